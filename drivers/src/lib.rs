//! Instrument links, one small trait for each role, and a driver for each instrument.
//!
//! No driver resets an instrument or changes an output by connecting to it: the bench may be
//! biased, and the VNA calibrated. None has been tried on hardware.

mod clock;
mod error;
mod focus;
mod keithley_2600b;
mod keithley_pmu;
mod keysight;
mod lake_shore;
mod link;
mod load_pull;
mod maury;
mod power_meters;
mod pulser;
mod registry;
mod roles;
mod scpi;
mod sentio;
mod signals;
mod tables;
mod waveforms;

pub use clock::Clock;
pub use error::DriverError;
pub use link::{Address, AddressError, TRAFFIC};
pub use load_pull::{Destination, Motion, PowerMeter, Side, Tuner, TunerDriver, TunerSetup};
pub use pulser::{Level, PULSE_GRID, Pulser, PulserDriver, PulserSetup, Spot, Train};
pub use registry::{
    ANALYZER_KEYS, ANALYZERS, Connection, DC_SOURCE_KEYS, DC_SOURCES, DESCRIBED, DcDriver, Driver,
    GENERATORS, POWER_METERS, PROBERS, PULSERS, RF_SOURCE_KEYS, RF_SOURCES, THERMOSTATS, TUNERS,
    VNA_KEYS, VNAS, WAVE_SOURCE_KEYS,
};
pub use roles::{
    DcReading, DcSetup, DcSource, HeaterRange, OutputState, Prober, Site, SweepGate, SweepGrid,
    SweepSetup, Thermostat, Vna, Waves,
};
pub use scpi::Scpi;
pub use signals::{
    Analyzer, Generator, GeneratorDriver, Peak, RfSource, Shot, Trace, Tuning, Wave,
};
pub use tables::{Commands, Key, check_commands};
