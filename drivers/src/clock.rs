//! Waiting, on a real bench or a simulated one.

use crate::{Address, DriverError, Scpi};
use std::time::Duration;

/// Long waits go to the simulator in slices, so that no slice outlasts the link's time-out.
const SLICE: Duration = Duration::from_millis(250);
const TIMEOUT: Duration = Duration::from_secs(30);

/// The bench's time. A simulated bench is told of each wait, and may grant it at once.
pub struct Clock {
    simulator: Option<Scpi>,
}

impl Clock {
    /// The simulated time served at `simulator`, or without one, real time.
    pub fn new(simulator: Option<Address>) -> Self {
        Self { simulator: simulator.map(|address| Scpi::new(address, TIMEOUT)) }
    }

    /// Whether it still follows a simulator: one that has failed a wait is not asked again.
    pub fn is_simulated(&self) -> bool {
        self.simulator.is_some()
    }

    /// Has a simulated bench connect `what`, as an operator would. False on a real bench.
    pub async fn connect(&mut self, what: &str) -> Result<bool, DriverError> {
        let Some(simulator) = &mut self.simulator else { return Ok(false) };
        simulator.command(&format!("CONNECT {what}")).await.map(|()| true)
    }

    /// Lets `duration` pass. If the simulator fails, it passes in real time: a ramp-down must
    /// not depend on it.
    pub async fn wait(&mut self, mut duration: Duration) {
        while let (Some(simulator), false) = (&mut self.simulator, duration.is_zero()) {
            let slice = duration.min(SLICE);
            match simulator.command(&format!("WAIT {}", slice.as_secs_f64())).await {
                Ok(()) => duration -= slice,
                Err(_) => self.simulator = None,
            }
        }
        if !duration.is_zero() {
            tokio::time::sleep(duration).await;
        }
    }
}
