//! Costly requests take turns, so that many at once cannot use up the memory or the cores that a
//! running job needs. Requests that stop or pause a job never wait here.

use super::{Problem, in_background};
use axum::http::StatusCode;
use tokio::sync::{Semaphore, SemaphorePermit};

/// One plan can hold a million points.
pub(super) static PLANS: Turns = Turns::new("checks and submissions", 1, 32);
/// These read a whole run.
pub(super) static READINGS: Turns = Turns::new("requests that read a run", 2, 64);
/// Each holds its upload in memory while it waits.
pub(super) static EXTRACTIONS: Turns = Turns::new("extractions", 1, 4);

/// The line for one kind of request.
pub(super) struct Turns {
    what: &'static str,
    most_admitted: usize,
    /// A permit for each request that works or waits.
    admitted: Semaphore,
    working: Semaphore,
}

/// A place in the line.
pub(super) struct Ticket {
    turns: &'static Turns,
    admission: SemaphorePermit<'static>,
}

impl Turns {
    const fn new(what: &'static str, most_working: usize, most_admitted: usize) -> Self {
        let admitted = Semaphore::const_new(most_admitted);
        Self { what, most_admitted, admitted, working: Semaphore::const_new(most_working) }
    }

    /// Refuses the request if the line is full.
    pub(super) fn admit(&'static self) -> Result<Ticket, Problem> {
        let admission = self.admitted.try_acquire().map_err(|_| {
            let Self { what, most_admitted, .. } = self;
            let message =
                format!("at most {most_admitted} {what} can be under way; try again later");
            Problem::new(StatusCode::TOO_MANY_REQUESTS, message)
        })?;
        Ok(Ticket { turns: self, admission })
    }
}

impl Ticket {
    /// Waits for its turn, and does `work` on another thread.
    pub(super) async fn run<T: Send + 'static>(
        self,
        work: impl FnOnce() -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        let turn = self.turns.working.acquire().await;
        // The work goes on if its client hangs up, so the work holds the permits.
        in_background(move || {
            let _held = (turn, self.admission);
            work()
        })
        .await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn work_keeps_its_place_after_its_client_has_gone() {
        static LINE: Turns = Turns::new("tests", 1, 2);
        let (tell_begun, has_begun) = tokio::sync::oneshot::channel();
        let (release, is_released) = std::sync::mpsc::channel::<()>();
        let first = tokio::spawn(LINE.admit().ok().unwrap().run(move || {
            tell_begun.send(()).unwrap();
            Ok(is_released.recv())
        }));
        has_begun.await.unwrap();
        first.abort();
        assert!(first.await.is_err());

        let second = LINE.admit().ok().unwrap();
        assert_eq!(LINE.working.available_permits(), 0);
        assert!(LINE.admit().err().unwrap().error.contains("at most 2 tests"));
        release.send(()).unwrap();
        assert_eq!(second.run(|| Ok(7)).await.ok(), Some(7));
    }
}
