//! What the program asks of a pulser. Index 0 is the gate, and 1 the drain.

use crate::{Connection, DriverError};
use async_trait::async_trait;

/// Times are whole multiples of this, in seconds.
pub const PULSE_GRID: f64 = 10e-9;

/// Two voltages, as an open circuit would get them, and how long they last. The edge to the next
/// level lies within the last [`Train::edge`] of that time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Level {
    /// Of the gate and the drain.
    pub volts: [f64; 2],
    /// The duration.
    pub seconds: f64,
}

/// A waveform that repeats, and what to measure of it. Times are in seconds.
#[derive(Debug, Clone, PartialEq, Default)]
#[non_exhaustive]
pub struct Train {
    /// One period, from the level at which the device rests. The trigger output rises at its start.
    pub levels: Vec<Level>,
    /// The duration of each edge.
    pub edge: f64,
    /// The gate voltage behind which the drain comes up from 0 V, and goes back.
    pub closed_gate: f64,
    /// How long the train runs before anything is measured.
    pub lead_in: f64,
    /// The stretches of a period whose means are wanted: rising, apart, and each within a level.
    pub windows: Vec<(f64, f64)>,
    /// Over how many periods they are averaged.
    pub averages: u32,
    /// How long the train goes on after that, for a network analyzer.
    pub hold: f64,
    /// The largest currents to be measured.
    pub current_ranges: [f64; 2],
}

impl Train {
    /// The length of a period.
    pub fn period(&self) -> f64 {
        self.levels.iter().map(|level| level.seconds).sum()
    }

    /// Fails with what `objection` has against it.
    pub(crate) fn unless(&self, objection: fn(&Self) -> Option<String>) -> Result<(), DriverError> {
        objection(self)
            .map_or(Ok(()), |why| Err(DriverError::Unable(format!("cannot play this: {why}"))))
    }

    /// The lowest and the highest level of a terminal.
    pub(crate) fn swing(&self, terminal: usize) -> (f64, f64) {
        let volts = self.levels.iter().map(|level| level.volts[terminal]);
        volts.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), volts| {
            (low.min(volts), high.max(volts))
        })
    }
}

/// The means over one window, at the device.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[non_exhaustive]
pub struct Spot {
    /// Of the gate and the drain.
    pub volts: [f64; 2],
    /// Into the gate and the drain.
    pub amperes: [f64; 2],
    /// Whether each terminal's reading has left its range, and is only a bound.
    pub is_clipped: [bool; 2],
}

/// A source of gate and drain pulses that measures them too. It has no current limit.
#[async_trait]
pub trait Pulser: Send {
    /// Returns the identities of its instruments, or an error if this driver does not suit them.
    async fn identify(&mut self) -> Result<String, DriverError>;

    /// With the outputs off, and leaving them so: sends all that it can of what `start` and `poll` would.
    async fn rehearse(&mut self, train: &Train) -> Result<(), DriverError>;

    /// With the outputs off: starts a train, gate first, and returns at once.
    async fn start(&mut self, train: &Train) -> Result<(), DriverError>;

    /// After the lead-in: carries the measurement on, and gives a spot for each window once it is done.
    async fn poll(&mut self) -> Result<Option<Vec<Spot>>, DriverError>;

    /// From any state: switches both outputs off, the gate no earlier than the drain.
    async fn stop(&mut self) -> Result<(), DriverError>;
}

/// How a pulser is reached, and what stands between it and the device.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct PulserSetup {
    /// The source of the pulses.
    pub connection: Connection,
    /// The oscilloscope, for a source that does not measure.
    pub scope: Option<Connection>,
    /// The amplifiers' volts into an open circuit, for each volt of the generator into 50 Ω.
    pub gains: [f64; 2],
    /// The current probes' volts for each ampere.
    pub probes: [f64; 2],
}

impl PulserSetup {
    /// Without an oscilloscope or amplifiers.
    pub fn new(connection: Connection) -> Self {
        Self { connection, scope: None, gains: [1.0; 2], probes: [1.0; 2] }
    }
}

/// A named way to operate a pulser.
#[non_exhaustive]
pub struct PulserDriver {
    /// The name in bench profiles.
    pub name: &'static str,
    /// The resistance in series with each output, if that is the instrument's own. Without one,
    /// it drives amplifiers, and needs an oscilloscope.
    pub source_ohms: Option<f64>,
    /// How long a change of level takes unless the bench says otherwise, in seconds.
    pub usual_edge: f64,
    /// The highest open-circuit voltage of either sign, of a terminal.
    pub reach: fn(&PulserSetup, usize) -> f64,
    /// Why the pulser cannot play a train's timing, if it cannot. Sends nothing.
    pub objection: fn(&Train) -> Option<String>,
    /// Makes the handle. Nothing is sent until its first call.
    pub open: fn(&PulserSetup) -> Box<dyn Pulser>,
}
