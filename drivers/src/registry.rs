//! Drivers by the names that bench profiles use.

use crate::keysight::{n6700, pna};
use crate::tables::{Key, analyzer, dc_source, rf_source, vna, wave_source};
use crate::waveforms::{self, generator, pulser};
use crate::{
    Address, Analyzer, Commands, DcSource, GeneratorDriver, PowerMeter, Prober, PulserDriver,
    RfSource, Scpi, Thermostat, TunerDriver, Vna, focus, keithley_2600b, keithley_pmu, lake_shore,
    maury, power_meters, sentio,
};
use std::time::Duration;

/// The name of the driver whose commands are in the bench profile.
pub const DESCRIBED: &str = "scpi";
/// The keys of those commands, for a DC source.
pub const DC_SOURCE_KEYS: &[Key] = dc_source::KEYS;
/// For an RF source.
pub const RF_SOURCE_KEYS: &[Key] = rf_source::KEYS;
/// For a spectrum analyzer.
pub const ANALYZER_KEYS: &[Key] = analyzer::KEYS;
/// For a network analyzer.
pub const VNA_KEYS: &[Key] = vna::KEYS;
/// For a waveform generator, which makes pulses or tones.
pub const WAVE_SOURCE_KEYS: &[Key] = wave_source::KEYS;

/// The texts of these built-in tables.
macro_rules! tables {
    ($($name:literal),*) => { &[$(include_str!(concat!("tables/commands/", $name, ".toml"))),*] };
}

/// A driver that is a table: its role's module, its name, and any table that it changes.
macro_rules! listed {
    ($role:ident) => { Driver { name: DESCRIBED, open: |own| $role::open(own, &[]) } };
    ($role:ident, $name:literal $(, like $base:literal)?) => {
        Driver { name: $name, open: |own| $role::open(own, tables![$($base,)? $name]) }
    };
}

macro_rules! amplified {
    ($name:expr, $texts:expr) => {
        PulserDriver {
            name: $name,
            source_ohms: None,
            usual_edge: 200e-9,
            reach: |setup, terminal| waveforms::REACH * setup.gains[terminal].abs(),
            objection: pulser::objection,
            open: |setup| pulser::open(setup, $texts),
        }
    };
}

macro_rules! generator {
    ($name:expr, $texts:expr) => {
        GeneratorDriver {
            name: $name,
            reach: waveforms::REACH,
            open: |own, scope| generator::open(own, scope, $texts),
        }
    };
}

/// The drivers for DC sources.
pub const DC_SOURCES: &[DcDriver] = &[
    DcDriver {
        driver: listed!(dc_source, "keysight-b2900"),
        most_current: |volts| {
            dc_source::within(&[(6.0, 3.03), (21.0, 1.515), (210.0, 0.105)], volts)
        },
    },
    DcDriver {
        driver: Driver { name: "keysight-n6700", open: |own| n6700::open(own.link(), own.channel) },
        most_current: n6700::most_current,
    },
    DcDriver {
        driver: listed!(dc_source, "keithley-2400"),
        most_current: |volts| dc_source::within(&[(21.0, 1.05), (210.0, 0.105)], volts),
    },
    // The 2601B to 2604B, and above 40 V the others.
    DcDriver {
        driver: listed!(dc_source, "keithley-2600b"),
        most_current: |volts| dc_source::within(&[(6.0, 3.0), (40.0, 1.0), (200.0, 0.1)], volts),
    },
    DcDriver { driver: listed!(dc_source), most_current: |_| Some(f64::INFINITY) },
];

/// The drivers for network analyzers.
pub const VNAS: &[Driver<dyn Vna>] = &[
    Driver { name: "keysight-pna", open: pna::open },
    listed!(vna, "keysight-ena"),
    listed!(vna, "rs-znb"),
    listed!(vna, "copper-mountain", like "keysight-ena"),
    listed!(vna),
];

/// The drivers for pulsers.
pub const PULSERS: &[PulserDriver] = &[
    keithley_pmu::DRIVER,
    amplified!("keysight-33500", tables!["keysight-33500"]),
    amplified!("tektronix-afg", tables!["tektronix-afg"]),
    amplified!(DESCRIBED, &[]),
    keithley_2600b::DRIVER,
];

/// The drivers for function generators.
pub const GENERATORS: &[GeneratorDriver] = &[
    generator!("keysight-33500", tables!["keysight-33500"]),
    generator!("tektronix-afg", tables!["tektronix-afg"]),
    generator!(DESCRIBED, &[]),
];

/// The drivers for RF signal generators.
pub const RF_SOURCES: &[Driver<dyn RfSource>] =
    &[listed!(rf_source, "keysight-mxg"), listed!(rf_source, "rs-smb"), listed!(rf_source)];

/// The drivers for spectrum analyzers.
pub const ANALYZERS: &[Driver<dyn Analyzer>] = &[
    listed!(analyzer, "keysight-x-series"),
    listed!(analyzer, "rs-fsw"),
    listed!(analyzer, "siglent-ssa"),
    listed!(analyzer),
];

/// The drivers for tuners.
pub const TUNERS: &[TunerDriver] = &[focus::DRIVER, maury::xt::DRIVER, maury::mtune::DRIVER];

/// The drivers for power meters.
pub const POWER_METERS: &[Driver<dyn PowerMeter>] = &[
    Driver { name: "keysight-n191x", open: |own| power_meters::open_keysight(own.link()) },
    Driver { name: "rs-nrp", open: |own| power_meters::open_nrp(own.link()) },
];

/// The drivers for temperature controllers.
pub const THERMOSTATS: &[Driver<dyn Thermostat>] =
    &[Driver { name: "lakeshore-33x", open: |own| lake_shore::open(own.link(), own.channel) }];

/// The drivers for wafer probers.
pub const PROBERS: &[Driver<dyn Prober>] =
    &[Driver { name: "mpi-sentio", open: |own| sentio::open(own.link()) }];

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
    /// For the driver [`DESCRIBED`].
    pub commands: Commands,
}

impl Connection {
    /// Channel 1, with a time-out of 5 s.
    pub fn new(address: Address) -> Self {
        Self { address, channel: 1, timeout: Duration::from_secs(5), commands: Commands::new() }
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
    open: fn(&Connection) -> Box<Role>,
}

impl<Role: ?Sized> Driver<Role> {
    /// Makes the instrument's handle. Nothing is sent until its first call.
    pub fn open(&self, connection: &Connection) -> Box<Role> {
        (self.open)(connection)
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
