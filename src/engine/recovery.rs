//! Gets past a pause or a passing fault, with the outputs down meanwhile.

use super::{Event, Watcher};
use crate::error::{Kind, Result};
use crate::profiles::bench::Retries;
use crate::safety::{Gatekeeper, Halt, Step};
use std::time::Duration;

const PAUSE_POLL: Duration = Duration::from_millis(25);

#[derive(Clone, Copy)]
pub struct Recovery {
    retries: Retries,
    /// How many have been used since the run last got further, and how far that was.
    used: u32,
    progress: usize,
}

impl Recovery {
    pub fn new(retries: Retries) -> Self {
        Self { retries, used: 0, progress: 0 }
    }

    /// Returns once the work may be tried again, or else with the halt that ends it.
    pub async fn get_past(
        &mut self,
        mut halt: Halt,
        progress: usize,
        keeper: &mut Gatekeeper,
        tell: &mut dyn FnMut(Event) -> Result<()>,
    ) -> Step<()> {
        if progress > std::mem::replace(&mut self.progress, progress) {
            self.used = 0;
        }
        loop {
            let passed = match halt {
                Halt::Paused => pause(keeper, tell).await,
                Halt::Failed(error)
                    if error.kind() == Kind::Transient && self.used < self.retries.count =>
                {
                    self.used += 1;
                    self.back_off(error.message(), keeper, tell).await
                }
                last => return Err(last),
            };
            match passed {
                Ok(()) => return Ok(()),
                Err(next) => halt = next,
            }
        }
    }

    async fn back_off(
        &self,
        cause: &str,
        keeper: &mut Gatekeeper,
        tell: &mut dyn FnMut(Event) -> Result<()>,
    ) -> Step<()> {
        let left_on = keeper.rest().await.err();
        tell(Event::Note(&format!("{cause}; retry {} of {}", self.used, self.retries.count)))?;
        // The next attempt begins with another ramp-down.
        left_on.iter().try_for_each(|error| tell(Event::Note(error.message())))?;
        keeper.idle(self.retries.wait * (1 << (self.used - 1))).await
    }

    /// Repeats `attempt`, which must switch nothing on, until it succeeds or must be given up.
    pub async fn persist<T>(
        mut self,
        keeper: &mut Gatekeeper,
        watcher: Watcher<'_>,
        mut attempt: impl AsyncFnMut(&mut Gatekeeper, Watcher) -> Step<T>,
    ) -> Step<T> {
        loop {
            let halt = match attempt(keeper, watcher).await {
                Ok(value) => return Ok(value),
                Err(halt) => halt,
            };
            let mut tell = |event: Event| {
                watcher(event);
                Ok(())
            };
            self.get_past(halt, 0, keeper, &mut tell).await?;
        }
    }
}

/// The outputs go off, since whoever pauses may touch the probes.
async fn pause(keeper: &mut Gatekeeper, tell: &mut dyn FnMut(Event) -> Result<()>) -> Step<()> {
    keeper.make_sure_of_rest().await?;
    tell(Event::Note("paused, with the outputs off"))?;
    while keeper.control.is_paused() {
        tell(Event::Paused)?;
        tokio::time::sleep(PAUSE_POLL).await;
    }
    Ok(())
}
