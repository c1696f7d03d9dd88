//! What the program asks of tuners and power meters.

use crate::{Connection, DriverError};
use async_trait::async_trait;
use rf::Complex;
use rf::tuner::Position;

/// Which port of the device a tuner is on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    /// Its port 2 faces the gate.
    Source,
    /// Its port 1 faces the drain.
    Load,
}

/// What a tuner's driver needs to know.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct TunerSetup {
    /// How it is reached.
    pub connection: Connection,
    /// Where it stands.
    pub side: Side,
    /// What ends a command, where the maker's manual is not public.
    pub line_ending: &'static str,
    /// For a program that operates the tuner: its serial number.
    pub serial: String,
    /// For such a program: the calibration, as a path on its computer.
    pub remote_calibration: String,
}

impl TunerSetup {
    /// With commands that end in LF.
    pub fn new(connection: Connection, side: Side) -> Self {
        Self {
            connection,
            side,
            line_ending: "\n",
            serial: String::new(),
            remote_calibration: String::new(),
        }
    }
}

/// Where a tuner is to go. A driver takes whichever of the two its tuner understands.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Destination {
    /// Of its motors.
    pub position: Position,
    /// What that gives at its port toward the device, with 50 Ω on the other.
    pub reflection: Complex,
}

/// How a move is getting on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Motion {
    /// With the motors' position, if the tuner tells it meanwhile.
    Moving(Option<Position>),
    /// It has ended where it was to.
    Arrived,
}

/// A passive tuner with one carriage.
#[async_trait]
pub trait Tuner: Send {
    /// Returns what identifies it, or an error if this driver does not suit the instrument.
    async fn identify(&mut self) -> Result<String, DriverError>;

    /// Starts whatever must come before the first move at this frequency, and returns at once.
    /// Homing passes through any reflection.
    async fn start_homing(&mut self, frequency: f64) -> Result<(), DriverError>;

    /// Starts a move, and returns at once.
    async fn start_move(&mut self, to: Destination) -> Result<(), DriverError>;

    /// Fails if the homing or the move has ended in the wrong place.
    async fn motion(&mut self) -> Result<Motion, DriverError>;

    /// Halts the motors, if it can be told to.
    async fn stop(&mut self) -> Result<(), DriverError>;

    /// The most steps of each axis, if it tells them.
    async fn travel(&mut self) -> Result<Option<Position>, DriverError>;
}

/// A named way to operate a tuner.
#[non_exhaustive]
pub struct TunerDriver {
    /// The name in bench profiles.
    pub name: &'static str,
    /// Whether a probe at 0 is withdrawn. If not, 0 gives the greatest reflection.
    pub counts_inward: bool,
    /// Whether it is sent positions. If not, a program with its own copy of the calibration is sent reflections.
    pub takes_positions: bool,
    /// Makes the handle. Sends nothing.
    pub open: fn(&TunerSetup) -> Box<dyn Tuner>,
}

/// The verdict on a move whose motors stand still.
pub(crate) fn arrival(wanted: Option<Position>, found: Position) -> Result<Motion, DriverError> {
    match wanted.filter(|wanted| *wanted != found) {
        None => Ok(Motion::Arrived),
        Some(wanted) => Err(DriverError::Unable(format!(
            "has stopped at {found:?} on its way to {wanted:?}: a motor has stalled, or met a limit switch"
        ))),
    }
}

/// A meter of average RF power.
#[async_trait]
pub trait PowerMeter: Send {
    /// Returns the identity, or an error if this driver does not suit the instrument.
    async fn identify(&mut self) -> Result<String, DriverError>;

    /// Sets it up for single readings at this frequency, without any offset of its own.
    async fn configure(&mut self, frequency: f64) -> Result<(), DriverError>;

    /// With RF off: starts zeroing, and returns at once.
    async fn start_zeroing(&mut self) -> Result<(), DriverError>;

    /// Whether that has ended. Fails if it has not succeeded.
    async fn has_zeroed(&mut self) -> Result<bool, DriverError>;

    /// A new reading, in watts. Near the noise it may be negative.
    async fn read(&mut self) -> Result<f64, DriverError>;
}
