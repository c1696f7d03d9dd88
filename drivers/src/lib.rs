//! Instrument links, one small trait for each role, and a driver for each instrument.
//!
//! No driver resets an instrument or changes an output by connecting to it: the bench may be
//! biased, and the VNA calibrated. None has been tried on hardware.

mod address;
mod clock;
mod error;
mod focus;
mod keithley_pmu;
mod keysight;
mod lake_shore;
mod load_pull;
mod maury;
mod power_meters;
mod pulser;
mod registry;
mod roles;
mod scpi;
mod sentio;
mod signals;
mod socket;

pub use address::{Address, AddressError};
pub use clock::Clock;
pub use error::DriverError;
pub use load_pull::{Destination, Motion, PowerMeter, Side, Tuner, TunerDriver, TunerSetup};
pub use pulser::{Level, PULSE_GRID, Pulser, PulserDriver, PulserSetup, Spot, Train};
pub use registry::{
    ANALYZERS, Connection, DC_SOURCES, DcDriver, Driver, GENERATORS, POWER_METERS, PROBERS,
    PULSERS, RF_SOURCES, THERMOSTATS, TUNERS, VNAS,
};
pub use roles::{
    DcReading, DcSetup, DcSource, HeaterRange, OutputState, Prober, Site, SweepGate, SweepGrid,
    SweepSetup, Thermostat, Vna, Waves,
};
pub use scpi::{Scpi, TRAFFIC};
pub use signals::{
    Analyzer, Generator, GeneratorDriver, Peak, RfSource, Shot, Trace, Tuning, Wave,
};
