//! One DC source, with its ramp and the level that it was last told to hold.

use crate::error::{Error, Result};
use crate::profiles::bench::SourceProfile;
use drivers::{Clock, DcReading, DcSetup, DcSource, DriverError, OutputState};
use rf::units::format;
use std::time::Duration;

/// How long an output capacitor may take to follow its source down.
const ARRIVAL_POLLS: usize = 100;
const ARRIVAL_INTERVAL: Duration = Duration::from_millis(50);

pub(super) struct Supply {
    pub(super) profile: SourceProfile,
    driver: Box<dyn DcSource>,
    pub(super) level: f64,
    pub(super) current_limit: f64,
    /// How far a reading may be from the level, besides 0.5 % of it.
    tolerance: f64,
}

impl Supply {
    pub(super) fn new(profile: &SourceProfile, tolerance: f64) -> Self {
        let driver = profile.driver.driver.open(&profile.link.connection);
        Self { profile: profile.clone(), driver, level: 0.0, current_limit: f64::NAN, tolerance }
    }

    fn named<T>(&self, outcome: std::result::Result<T, DriverError>) -> Result<T> {
        outcome.map_err(|cause| self.profile.link.failed(cause))
    }

    pub(super) async fn identify(&mut self) -> Result<String> {
        let identity = self.driver.identify().await;
        self.named(identity)
    }

    /// Asks the instrument, and takes its word for the level.
    pub(super) async fn state(&mut self) -> Result<OutputState> {
        let state = self.driver.state().await;
        if let Ok(OutputState::Voltage(level)) = state {
            self.level = level;
        }
        self.named(state)
    }

    /// With the output off: 0 V, and protections that have been read back.
    pub(super) async fn prepare(&mut self, highest_voltage: f64, current_limit: f64) -> Result<()> {
        let mut setup = DcSetup::new(highest_voltage + (0.05 * highest_voltage).max(0.5));
        setup.remote_sense = self.profile.remote_sense;
        let prepared = self.driver.prepare(setup).await;
        self.named(prepared)?;
        (self.level, self.current_limit) = (0.0, f64::NAN);
        self.limit_current(current_limit).await
    }

    pub(super) async fn limit_current(&mut self, amperes: f64) -> Result<()> {
        if amperes != self.current_limit {
            let set = self.driver.set_current_limit(amperes).await;
            self.named(set)?;
            self.current_limit = amperes;
        }
        Ok(())
    }

    pub(super) async fn switch(&mut self, on: bool) -> Result<()> {
        let switched = self.driver.set_output(on).await;
        self.named(switched)
    }

    pub(super) async fn set_watchdog(&mut self, silence: Option<Duration>) -> Result<()> {
        let set = self.driver.set_watchdog(silence).await;
        self.named(set)
    }

    /// One step of a ramp, and the time that it must take.
    pub(super) async fn step_to(&mut self, level: f64, clock: &mut Clock) -> Result<()> {
        let set = self.driver.set_voltage(level).await;
        self.named(set)?;
        let distance = (level - std::mem::replace(&mut self.level, level)).abs();
        clock.wait(Duration::from_secs_f64(distance / self.profile.ramp.rate)).await;
        Ok(())
    }

    /// Ramps without watching the currents: only for moves that lower the stress.
    pub(super) async fn ramp_to(&mut self, level: f64, clock: &mut Clock) -> Result<()> {
        for next in self.profile.ramp.levels(self.level, level) {
            self.step_to(next, clock).await?;
        }
        Ok(())
    }

    /// Measures. `limited` is also set if the source lets more than its limit through.
    pub(super) async fn read(&mut self) -> Result<DcReading> {
        let reading = self.driver.read().await;
        let dead = |why| Error::failure(format!("{} has stopped: {why}", self.profile.link.name()));
        let mut reading = self.named(reading)?.map_err(dead)?;
        reading.limited |= reading.current.abs() > 1.02 * self.current_limit;
        Ok(reading)
    }

    /// Fails if a source that is not limiting delivers another voltage than it was set to.
    pub(super) fn confirm(&self, reading: &DcReading) -> Result<()> {
        if reading.limited || (reading.voltage - self.level).abs() <= self.allowance() {
            return Ok(());
        }
        let (set, found) = (format(self.level, "V"), format(reading.voltage, "V"));
        Err(Error::failure(format!(
            "{} is set to {set}, but measures {found}",
            self.profile.link.name()
        ))
        .help("check the wiring and the sense leads, or give the recipe a longer `settle`"))
    }

    fn allowance(&self) -> f64 {
        self.tolerance + 0.005 * self.level.abs()
    }

    /// After a ramp down, or switching off: waits until the voltage has really fallen.
    pub(super) async fn wait_for_fall(&mut self, clock: &mut Clock) -> Result<()> {
        let mut volts = f64::NAN;
        for _ in 0..ARRIVAL_POLLS {
            let measured = self.driver.terminal_voltage().await;
            volts = self.named(measured)?.unwrap_or(self.level);
            if volts <= self.level + self.allowance() {
                return Ok(());
            }
            clock.wait(ARRIVAL_INTERVAL).await;
        }
        let (found, wanted) = (format(volts, "V"), format(self.level, "V"));
        Err(Error::failure(format!(
            "{} stays at {found}, and does not fall to {wanted}",
            self.profile.link.name()
        )))
    }
}
