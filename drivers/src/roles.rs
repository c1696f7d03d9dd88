//! What the program asks of each kind of instrument.
//!
//! A call that returns `Ok` has been accepted by the instrument. After an `Err` it may or may
//! not have taken effect: ask again, and assume nothing.

use crate::{Clock, DriverError};
use async_trait::async_trait;
use rf::Matrix2;
use std::time::Duration;

/// What a DC output is programmed to do.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum OutputState {
    /// Switched off.
    Off,
    /// On, and set to this voltage.
    Voltage(f64),
    /// On, and forcing a current; someone else left it so.
    Current,
}

/// How a DC source is set up before its output goes on.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct DcSetup {
    /// Where an instrument with over-voltage protection switches off.
    pub trip_voltage: f64,
    /// Whether sense leads are connected.
    pub remote_sense: bool,
}

impl DcSetup {
    /// A setup with two-wire sensing.
    pub fn new(trip_voltage: f64) -> Self {
        Self { trip_voltage, remote_sense: false }
    }
}

/// One measurement by a DC source.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct DcReading {
    /// In volts.
    pub voltage: f64,
    /// In amperes, positive out of the source.
    pub current: f64,
    /// The current limit is holding the voltage back.
    pub limited: bool,
}

impl DcReading {
    /// A reading from its three parts.
    pub fn new(voltage: f64, current: f64, limited: bool) -> Self {
        Self { voltage, current, limited }
    }
}

/// One channel of a supply or source-measure unit, used as a voltage source.
#[async_trait]
pub trait DcSource: Send {
    /// Returns the identity, or an error if this driver or channel does not suit the instrument.
    async fn identify(&mut self) -> Result<String, DriverError>;

    /// Reads the programmed state, and changes nothing.
    async fn state(&mut self) -> Result<OutputState, DriverError>;

    /// With the output off: selects 0 V, and a current limit that clamps instead of tripping.
    async fn prepare(&mut self, setup: DcSetup) -> Result<(), DriverError>;

    /// Sets the current limit, and fails unless it reads back.
    async fn set_current_limit(&mut self, amperes: f64) -> Result<(), DriverError>;

    /// Sets the voltage in one step. Ramps are the caller's work.
    async fn set_voltage(&mut self, volts: f64) -> Result<(), DriverError>;

    /// Switches the output, and fails unless it reads back.
    async fn set_output(&mut self, on: bool) -> Result<(), DriverError>;

    /// Measures, or returns why the output is dead: it is off, or a protection has tripped.
    /// Never switches the output on.
    async fn read(&mut self) -> Result<Result<DcReading, &'static str>, DriverError>;

    /// The voltage at the terminals, even of a dead output: a capacitor may hold it up. `None`
    /// if the instrument cannot measure without switching on.
    async fn terminal_voltage(&mut self) -> Result<Option<f64>, DriverError>;

    /// Has the instrument switch **all** its outputs off after `silence` without a command, or
    /// with `None`, stop doing so. An instrument without a watchdog does nothing.
    async fn set_watchdog(&mut self, _silence: Option<Duration>) -> Result<(), DriverError> {
        Ok(())
    }
}

/// A two-port frequency sweep.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct SweepSetup {
    /// The first frequency, in Hz.
    pub start: f64,
    /// The last frequency, in Hz.
    pub stop: f64,
    /// The number of frequencies.
    pub points: usize,
    /// Logarithmic spacing instead of linear.
    pub logarithmic: bool,
    /// The source power at both ports, in dBm.
    pub power_dbm: f64,
    /// The IF bandwidth, in Hz.
    pub if_bandwidth: f64,
    /// How many readings are averaged at each frequency.
    pub averages: u32,
    /// A stored calibration to apply, instead of the active one.
    pub cal_set: Option<String>,
    /// Whether to go on without error correction.
    pub allow_uncalibrated: bool,
    /// Whether to switch the VNA's own correction off, for a calibration that is applied later.
    pub is_raw: bool,
    /// For a measurement within pulses.
    pub gate: Option<SweepGate>,
}

impl SweepSetup {
    /// A linear sweep at 1 kHz bandwidth, without averaging, under the active calibration.
    pub fn new(start: f64, stop: f64, points: usize, power_dbm: f64) -> Self {
        Self {
            start,
            stop,
            points,
            logarithmic: false,
            power_dbm,
            if_bandwidth: 1e3,
            averages: 1,
            cal_set: None,
            allow_uncalibrated: false,
            is_raw: false,
            gate: None,
        }
    }

    /// In Hz.
    pub fn frequencies(&self) -> Vec<f64> {
        let at = |point: usize| {
            let share = point as f64 / (self.points.max(2) - 1) as f64;
            if self.logarithmic {
                self.start * (self.stop / self.start).powf(share)
            } else {
                self.start + (self.stop - self.start) * share
            }
        };
        (0..self.points).map(at).collect()
    }

    pub(crate) fn check_calibration(&self, is_corrected: bool) -> Result<(), DriverError> {
        match (self.is_raw, is_corrected) {
            (true, true) => {
                Err(DriverError::Unable("does not switch its own correction off".into()))
            }
            (false, false) if !self.allow_uncalibrated => Err(DriverError::Uncalibrated),
            _ => Ok(()),
        }
    }
}

/// When a VNA takes its one reading after each pulse at its trigger input, in seconds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct SweepGate {
    /// From the trigger to the start of the reading.
    pub delay: f64,
    /// Its length. The IF bandwidth must be at least the reciprocal.
    pub width: f64,
    /// From trigger to trigger.
    pub period: f64,
}

/// What a VNA will really sweep.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct SweepGrid {
    /// The frequencies, in Hz.
    pub frequencies: Vec<f64>,
    /// About how long a sweep takes.
    pub duration: Duration,
    /// The calibration in force, and whatever moves its plane; `None` without a full two-port one.
    pub calibration: Option<String>,
}

impl SweepGrid {
    /// Fails unless the frequencies are those of `setup`.
    pub(crate) fn checked(
        setup: &SweepSetup,
        frequencies: Vec<f64>,
        seconds: f64,
        calibration: Option<String>,
    ) -> Result<Self, DriverError> {
        for (name, asked, found) in [
            ("its start frequency", setup.start, frequencies.first()),
            ("its stop frequency", setup.stop, frequencies.last()),
        ] {
            DriverError::verify(
                name,
                asked,
                found.copied().unwrap_or(f64::NAN),
                1.0 + 1e-9 * asked,
            )?;
        }
        Ok(Self {
            frequencies,
            duration: Duration::from_secs_f64(seconds.clamp(0.0, 86_400.0)),
            calibration,
        })
    }
}

/// The waves at a two-port that another source drives, in the root of watts. Their phases count from `a1`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Waves {
    /// Into port 1.
    pub a1: f64,
    /// Out of port 1.
    pub b1: rf::Complex,
    /// Into port 2.
    pub a2: rf::Complex,
    /// Out of port 2.
    pub b2: rf::Complex,
}

/// A two-port vector network analyzer.
#[async_trait]
pub trait Vna: Send {
    /// Returns the identity, or an error if this driver does not suit the instrument.
    async fn identify(&mut self) -> Result<String, DriverError>;

    /// With RF off: sets the sweep up, and fails unless the power and the band read back.
    /// A calibration that does not cover the sweep is left as it was found.
    async fn configure(&mut self, setup: &SweepSetup) -> Result<SweepGrid, DriverError>;

    /// Switches all RF power, and fails unless it reads back.
    async fn set_rf(&mut self, on: bool) -> Result<(), DriverError>;

    /// Whether any RF power is on.
    async fn is_on(&mut self) -> Result<bool, DriverError>;

    /// Starts one sweep, and returns at once.
    async fn start_sweep(&mut self) -> Result<(), DriverError>;

    /// Whether that sweep has ended.
    async fn sweep_finished(&mut self) -> Result<bool, DriverError>;

    /// The S matrices of the last sweep. Fails if the calibration has gone since `configure`.
    async fn read_sweep(&mut self) -> Result<Vec<Matrix2>, DriverError>;

    /// After `configure`: has each sweep measure the switch terms too.
    async fn add_switch_terms(&mut self) -> Result<(), DriverError>;

    /// Of the last such sweep: a2/b2 while port 1 drives, and a1/b1 while port 2 does.
    async fn read_switch_terms(&mut self) -> Result<[Vec<rf::Complex>; 2], DriverError>;

    /// With RF off: tunes the receivers to another source's tone. A sweep then measures its waves.
    async fn tune_receivers(
        &mut self,
        frequency: f64,
        cal_set: Option<&str>,
    ) -> Result<(), DriverError>;

    /// Of the last such sweep.
    async fn read_waves(&mut self) -> Result<Waves, DriverError>;
}

/// How hard a heater may work.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum HeaterRange {
    /// The lowest range.
    Low,
    /// The middle one.
    Medium,
    /// Full power.
    High,
}

/// One control loop of a temperature controller. Its calls take the bench's clock, because
/// controllers need quiet between messages.
#[async_trait]
pub trait Thermostat: Send {
    /// Returns the identity, or an error if the loop is not set up to hold a temperature.
    async fn identify(&mut self, clock: &mut Clock) -> Result<String, DriverError>;

    /// Whether the heater is on, with this set point.
    async fn is_set_to(&mut self, kelvin: f64, clock: &mut Clock) -> Result<bool, DriverError>;

    /// Sets the set point, and returns at once. Without a `range`, the heater must be on already.
    async fn set(
        &mut self,
        kelvin: f64,
        range: Option<HeaterRange>,
        clock: &mut Clock,
    ) -> Result<(), DriverError>;

    /// Switches the heater off, and fails unless that reads back.
    async fn switch_off(&mut self, clock: &mut Clock) -> Result<(), DriverError>;

    /// The temperature in kelvin. Fails on a faulty sensor or heater.
    async fn read(&mut self, clock: &mut Clock) -> Result<f64, DriverError>;
}

/// A place on a prober's wafer map.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Site {
    /// The die's column.
    pub column: i32,
    /// The die's row.
    pub row: i32,
    /// The place within the die, from 0.
    pub subsite: u32,
}

/// A wafer prober with its map loaded. Every move is absolute, so none is harmed by a repeat.
/// The caller must have switched all outputs off.
#[async_trait]
pub trait Prober: Send {
    /// Returns the identity, or an error if the prober is not ready to make contact.
    async fn identify(&mut self) -> Result<String, DriverError>;

    /// Whether the map has that site.
    async fn has(&mut self, site: Site) -> Result<bool, DriverError>;

    /// Whether the prober still stands where `step_to(site)` left it.
    async fn is_at(&mut self, site: Site) -> Result<bool, DriverError>;

    /// Takes the probes off the wafer.
    async fn separate(&mut self) -> Result<(), DriverError>;

    /// Moves to `site`, and stays separated.
    async fn step_to(&mut self, site: Site) -> Result<(), DriverError>;

    /// Sets the probes down.
    async fn contact(&mut self) -> Result<(), DriverError>;
}
