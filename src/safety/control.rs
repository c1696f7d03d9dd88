//! The operator's requests to stop and to pause, and what the operator is shown of the outputs.

use super::safe_request::{Listening, SafeRequests};
use crate::error::{Error, Result};
use crate::profiles::bench::Bench;
use crate::storage::Reading;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

/// Set by a signal or the daemon, and looked at between steps. Nothing is ever cut off
/// half-way, and a ramp-down does not look at it, so a second Ctrl-C cannot interrupt that.
#[derive(Clone, Default)]
pub struct Control {
    stop: Arc<AtomicBool>,
    pause: Arc<AtomicBool>,
    known: Arc<Mutex<Known>>,
}

/// What was last seen, and when.
#[derive(Clone, Copy, Default)]
pub struct Known {
    /// Whether an output may be on.
    pub is_live: Option<(bool, Instant)>,
    pub reading: Option<(Reading, Instant)>,
}

impl Control {
    /// From now on, Ctrl-C and its kin no longer end the process, but ask for a stop.
    pub fn on_signals() -> Result<Self> {
        let (control, signal) = (Self::default(), termination()?);
        let signalled = control.clone();
        tokio::spawn(async move {
            signal.await;
            signalled.stop();
        });
        Ok(control)
    }

    /// Until the returned value is dropped, `fetbench safe` on this bench asks for a stop too.
    pub fn stop_for_safe(&self, bench: &Bench) -> Listening {
        let control = self.clone();
        SafeRequests::new(bench).listen(move || control.stop())
    }

    pub fn stop(&self) {
        self.stop.store(true, Ordering::SeqCst);
    }

    pub fn set_paused(&self, paused: bool) {
        self.pause.store(paused, Ordering::SeqCst);
    }

    pub fn known(&self) -> Known {
        *self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// `None` if that cannot be told.
    pub fn show_outputs(&self, are_live: Option<bool>) {
        let mut known = self.known.lock().unwrap_or_else(PoisonError::into_inner);
        *known = Known {
            is_live: are_live.map(|are_live| (are_live, Instant::now())),
            reading: known.reading.filter(|_| are_live == Some(true)),
        };
    }

    pub fn show_reading(&self, reading: Reading) {
        self.known.lock().unwrap_or_else(PoisonError::into_inner).reading =
            Some((reading, Instant::now()));
    }

    pub fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::SeqCst)
    }

    pub fn is_paused(&self) -> bool {
        self.pause.load(Ordering::SeqCst) && !self.is_stopped()
    }
}

/// Takes over the signals that ask a program to end, and returns the wait for the first.
pub fn termination() -> Result<impl Future<Output = ()>> {
    crate::platform::termination()
        .map_err(|cause| Error::failure(format!("cannot listen for Ctrl-C: {cause}")))
}
