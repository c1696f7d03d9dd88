//! What the program asks of signal sources and spectrum analyzers. Index 0 is the gate, and 1 the drain.

use crate::{Connection, DriverError};
use async_trait::async_trait;

/// What one channel of a function generator plays, in volts into 50 Ω.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Wave {
    /// A sine.
    Sine {
        /// In Hz.
        frequency: f64,
        /// Its peak.
        volts: f64,
    },
    /// Any shape. Two of them run in step.
    Samples {
        /// Periods a second.
        frequency: f64,
        /// Evenly spaced over one period.
        volts: Vec<f64>,
    },
}

/// What an oscilloscope is to record of vgs, vds, ig and id.
#[derive(Debug, Clone, PartialEq)]
pub struct Shot {
    /// The length of the record.
    pub seconds: f64,
    /// Whether the means are blocked, so that small signals can be seen beside a bias.
    pub is_ac_coupled: bool,
    /// For each input that is wanted, the least and the most volts there.
    pub ranges: [Option<(f64, f64)>; 4],
}

/// One input's record.
#[derive(Debug, Clone, PartialEq, Default)]
#[non_exhaustive]
pub struct Trace {
    /// Seconds and volts; empty if it was not wanted.
    pub samples: Vec<(f64, f64)>,
    /// Whether it has left its range.
    pub is_clipped: bool,
}

/// A two-channel function generator, with an oscilloscope on the device.
#[async_trait]
pub trait Generator: Send {
    /// Returns the identities of both instruments, or an error if this driver does not suit them.
    async fn identify(&mut self) -> Result<String, DriverError>;

    /// From any state: switches both channels off, and makes these waves ready.
    async fn load(&mut self, waves: [Option<&Wave>; 2]) -> Result<(), DriverError>;

    /// From any state: plays these waves, the drain's first. A channel without one is off.
    async fn play(&mut self, waves: [Option<&Wave>; 2]) -> Result<(), DriverError>;

    /// From any state: switches the drain's channel off, and once that is confirmed, the gate's.
    /// That is the order for an instrument that may be playing a pulser's train.
    async fn stop_drain_first(&mut self) -> Result<(), DriverError> {
        Err(DriverError::Unable("cannot switch its channels off one by one".into()))
    }

    /// Records once, without waiting for a trigger.
    async fn capture(&mut self, shot: &Shot) -> Result<[Trace; 4], DriverError>;
}

/// A named way to operate a function generator and its oscilloscope.
#[non_exhaustive]
pub struct GeneratorDriver {
    /// The name in bench profiles.
    pub name: &'static str,
    /// The highest voltage of either sign, into 50 Ω.
    pub reach: f64,
    /// Makes the handle from the generator's and the oscilloscope's connection. Sends nothing.
    pub open: fn(&Connection, &Connection) -> Box<dyn Generator>,
}

/// A source of one RF tone.
#[async_trait]
pub trait RfSource: Send {
    /// Returns the identity, or an error if this driver does not suit the instrument.
    async fn identify(&mut self) -> Result<String, DriverError>;

    /// Sets an unmodulated tone, and fails unless it reads back. Switches nothing.
    async fn set(&mut self, frequency: f64, dbm: f64) -> Result<(), DriverError>;

    /// Switches the output, and fails unless it reads back.
    async fn set_output(&mut self, on: bool) -> Result<(), DriverError>;

    /// Whether the output is on.
    async fn is_on(&mut self) -> Result<bool, DriverError>;
}

/// How an analyzer looks at one line.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Tuning {
    /// In Hz.
    pub frequency: f64,
    /// The resolution bandwidth. Twelve times as much must be clear on either side.
    pub bandwidth: f64,
    /// In dB.
    pub attenuation: f64,
}

/// What an analyzer has found, in dBm.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Peak {
    /// The highest reading near the frequency, noise included.
    pub level: f64,
    /// The mean reading beside it.
    pub noise: f64,
}

/// A spectrum analyzer.
#[async_trait]
pub trait Analyzer: Send {
    /// Returns the identity, or an error if this driver does not suit the instrument.
    async fn identify(&mut self) -> Result<String, DriverError>;

    /// Its narrowest bandwidth in Hz, and its most attenuation in dB.
    fn limits(&self) -> (f64, f64);

    /// Sets it up for single sweeps. DC coupling bears almost no DC voltage.
    async fn configure(&mut self, is_dc_coupled: bool) -> Result<(), DriverError>;

    /// Starts one sweep, and returns at once.
    async fn start(&mut self, tuning: Tuning) -> Result<(), DriverError>;

    /// Whether that sweep has ended. It says so only once.
    async fn has_finished(&mut self) -> Result<bool, DriverError>;

    /// Of the last sweep; `None` if the analyzer has no value.
    async fn peak(&mut self) -> Result<Option<Peak>, DriverError>;
}
