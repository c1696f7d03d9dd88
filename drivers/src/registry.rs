//! Drivers by the names that bench profiles use.

use crate::keysight::{b2900, generator, generator_pulser, mxg, n6700, pna, x_series};
use crate::{
    Address, Analyzer, DcSource, GeneratorDriver, PowerMeter, Prober, PulserDriver, RfSource, Scpi,
    Thermostat, TunerDriver, Vna, focus, keithley_pmu, lake_shore, maury, power_meters, sentio,
};
use std::time::Duration;

/// The drivers for DC sources.
pub const DC_SOURCES: &[DcDriver] = &[
    DcDriver {
        driver: Driver { name: "keysight-b2900", open: b2900::open },
        most_current: b2900::most_current,
    },
    DcDriver {
        driver: Driver { name: "keysight-n6700", open: n6700::open },
        most_current: n6700::most_current,
    },
];

/// The drivers for network analyzers.
pub const VNAS: &[Driver<dyn Vna>] = &[Driver { name: "keysight-pna", open: pna::open }];

/// The drivers for pulsers.
pub const PULSERS: &[PulserDriver] = &[keithley_pmu::DRIVER, generator_pulser::DRIVER];

/// The drivers for function generators.
pub const GENERATORS: &[GeneratorDriver] = &[generator::DRIVER];

/// The drivers for RF signal generators.
pub const RF_SOURCES: &[Driver<dyn RfSource>] = &[Driver { name: "keysight-mxg", open: mxg::open }];

/// The drivers for spectrum analyzers.
pub const ANALYZERS: &[Driver<dyn Analyzer>] =
    &[Driver { name: "keysight-x-series", open: x_series::open }];

/// The drivers for tuners.
pub const TUNERS: &[TunerDriver] = &[focus::DRIVER, maury::xt::DRIVER, maury::mtune::DRIVER];

/// The drivers for power meters.
pub const POWER_METERS: &[Driver<dyn PowerMeter>] = &[
    Driver { name: "keysight-n191x", open: power_meters::open_keysight },
    Driver { name: "rs-nrp", open: power_meters::open_nrp },
];

/// The drivers for temperature controllers.
pub const THERMOSTATS: &[Driver<dyn Thermostat>] =
    &[Driver { name: "lakeshore-33x", open: lake_shore::open }];

/// The drivers for wafer probers.
pub const PROBERS: &[Driver<dyn Prober>] = &[Driver { name: "mpi-sentio", open: sentio::open }];

/// How to reach one channel of an instrument.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Connection {
    /// Where the instrument is.
    pub address: Address,
    /// The channel, from 1.
    pub channel: u8,
    /// How long to wait for a reply.
    pub timeout: Duration,
}

impl Connection {
    /// Channel 1, with a time-out of 5 s.
    pub fn new(address: Address) -> Self {
        Self { address, channel: 1, timeout: Duration::from_secs(5) }
    }

    pub(crate) fn link(&self) -> Scpi {
        Scpi::new(self.address.clone(), self.timeout)
    }
}

/// A named way to operate an instrument in a role.
#[derive(Debug)]
pub struct Driver<Role: ?Sized> {
    /// The name in bench profiles.
    pub name: &'static str,
    open: fn(Scpi, u8) -> Box<Role>,
}

impl<Role: ?Sized> Driver<Role> {
    /// Makes the instrument's handle. Nothing is sent until its first call.
    pub fn open(&self, connection: &Connection) -> Box<Role> {
        (self.open)(connection.link(), connection.channel)
    }
}

/// A driver for a DC source, with what its family can deliver.
#[non_exhaustive]
pub struct DcDriver {
    /// The driver.
    pub driver: Driver<dyn DcSource>,
    /// The most current at a voltage, or `None` for a voltage out of reach.
    pub most_current: fn(f64) -> Option<f64>,
}
