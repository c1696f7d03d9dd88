//! One DC source, with its ramp and the level that it was last told to hold.

use super::limits::check_level;
use crate::error::{Error, Result};
use crate::profiles::bench::SourceProfile;
use drivers::{Clock, DcReading, DcSetup, DcSource, DriverError, OutputState};
use rf::units::format;
use std::ops::RangeInclusive;
use std::time::Duration;

/// How long an output capacitor may take to follow its source down.
const ARRIVAL_POLLS: usize = 100;
const ARRIVAL_INTERVAL: Duration = Duration::from_millis(50);
/// How closely a level must read back, as a fraction of what a measurement is allowed to miss it by.
const READ_BACK_FRACTION: f64 = 0.2;

/// The voltage of a source that was found on.
pub(super) struct FoundLevel {
    /// What the source says that it is set to.
    pub(super) programmed: f64,
    pub(super) measured: f64,
    /// Whether the two agree. They also differ at the current limit.
    pub(super) is_confirmed: bool,
}

pub(super) struct Supply {
    pub(super) profile: SourceProfile,
    driver: Box<dyn DcSource>,
    /// The level that was last sent. No reply changes it unless a measurement confirms that.
    pub(super) level: f64,
    is_level_read_back: bool,
    /// The device's limits. No level outside them is sent.
    pub(super) allowed: RangeInclusive<f64>,
    pub(super) current_limit: f64,
    /// How far a reading may be from the level, besides 0.5 % of it.
    tolerance: f64,
}

impl Supply {
    pub(super) fn new(profile: &SourceProfile, tolerance: f64) -> Self {
        let driver = profile.driver.driver.open(&profile.link.connection);
        Self {
            profile: profile.clone(),
            driver,
            level: 0.0,
            is_level_read_back: false,
            allowed: f64::NEG_INFINITY..=f64::INFINITY,
            current_limit: f64::NAN,
            tolerance,
        }
    }

    fn named<T>(&self, outcome: std::result::Result<T, DriverError>) -> Result<T> {
        outcome.map_err(|cause| self.profile.link.failed(cause))
    }

    pub(super) async fn identify(&mut self) -> Result<String> {
        let identity = self.driver.identify().await;
        self.named(identity)
    }

    pub(super) async fn state(&mut self) -> Result<OutputState> {
        let state = self.driver.state().await;
        self.named(state)
    }

    /// Asks for the level, and measures it. `None` if the source is off, or forces a current.
    pub(super) async fn find_level(&mut self) -> Result<Option<FoundLevel>> {
        let OutputState::Voltage(programmed) = self.state().await? else { return Ok(None) };
        let mut readings = [0.0; 3];
        for volts in &mut readings {
            let measured = self.driver.terminal_voltage().await;
            *volts = self.named(measured)?.unwrap_or(0.0);
        }
        let measured = median(readings);
        let is_confirmed = (measured - programmed).abs() <= self.allowance_at(programmed);
        Ok(Some(FoundLevel { programmed, measured, is_confirmed }))
    }

    /// Ramps to 0 V without ever raising the voltage's size, whatever a reply claims. Returns
    /// whether the source was holding a voltage.
    pub(super) async fn ramp_down_from_any_level(&mut self, clock: &mut Clock) -> Result<bool> {
        let Some(found) = self.find_level().await? else { return Ok(false) };
        let mut start = found.programmed;
        if !found.is_confirmed {
            start = start.clamp(found.measured.min(0.0), found.measured.max(0.0));
        }
        self.level = start.clamp(*self.allowed.start(), *self.allowed.end());
        // The ramp then has no step, but the source may well be set to something else.
        if self.level == 0.0 && found.programmed != 0.0 {
            self.step_to(0.0, clock).await?;
        }
        self.ramp_to(0.0, clock).await.map(|()| true)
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
        check_level(&format!("the {}'s level", self.profile.link.role), level, &self.allowed)?;
        self.is_level_read_back = false;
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

    /// The median of three readings, which no single wrong reply can change.
    pub(super) async fn read_median(&mut self) -> Result<DcReading> {
        let readings = [self.read().await?, self.read().await?, self.read().await?];
        Ok(DcReading::new(
            median(readings.map(|reading| reading.voltage)),
            median(readings.map(|reading| reading.current)),
            readings.iter().filter(|reading| reading.limited).count() >= 2,
        ))
    }

    /// Fails if the source has ignored its last level. [`Self::confirm`] cannot see that of a fine step.
    pub(super) async fn read_level_back(&mut self) -> Result<()> {
        if self.is_level_read_back {
            return Ok(());
        }
        let found = match self.state().await? {
            OutputState::Voltage(volts) => volts,
            _ => f64::NAN,
        };
        self.is_level_read_back =
            (found - self.level).abs() <= READ_BACK_FRACTION * self.allowance();
        if self.is_level_read_back {
            return Ok(());
        }
        self.named(Err(DriverError::ReadBack { setting: "its voltage", asked: self.level, found }))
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
        self.allowance_at(self.level)
    }

    fn allowance_at(&self, level: f64) -> f64 {
        self.tolerance + 0.005 * level.abs()
    }

    /// After a ramp down, or switching off: waits until two readings in a row show that the voltage has fallen.
    pub(super) async fn wait_for_fall(&mut self, clock: &mut Clock) -> Result<()> {
        let mut volts = f64::NAN;
        let mut had_fallen = false;
        for _ in 0..ARRIVAL_POLLS {
            let measured = self.driver.terminal_voltage().await;
            volts = self.named(measured)?.unwrap_or(self.level);
            let has_fallen = volts <= self.level + self.allowance();
            if has_fallen && had_fallen {
                return Ok(());
            }
            if !has_fallen {
                clock.wait(ARRIVAL_INTERVAL).await;
            }
            had_fallen = has_fallen;
        }
        let (found, wanted) = (format(volts, "V"), format(self.level, "V"));
        Err(Error::failure(format!(
            "{} stays at {found}, and does not fall to {wanted}",
            self.profile.link.name()
        )))
    }
}

fn median(mut values: [f64; 3]) -> f64 {
    values.sort_by(f64::total_cmp);
    values[1]
}
