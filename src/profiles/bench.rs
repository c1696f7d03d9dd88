//! The instruments of a bench, and how they are reached.

use super::Source;
use super::device::Device;
use super::link::{Described, Link, address, find_driver};
use super::load_pull::{MeterProfile, MeterSection, TunerProfile, TunerSection};
use super::pulser::{PulserProfile, PulserSection};
use super::quantity::{Ampere, Ohm, Quantity, Second, Volt, VoltPerSecond, or_default};
use super::signals::{
    AnalyzerProfile, AnalyzerSection, GeneratorProfile, GeneratorSection, RfSourceProfile,
    RfSourceSection,
};
use super::station::{ChuckProfile, ChuckSection, ProberProfile, ProberSection};
use super::vna::{VnaProfile, VnaSection};
use crate::error::{Error, Result};
use drivers::{Address, DC_SOURCE_KEYS, DC_SOURCES, DcDriver, Side};
use serde::Deserialize;
use std::num::NonZeroU8;
use std::path::{Path, PathBuf};
use std::time::Duration;
use toml::Spanned;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct BenchFile {
    folder: Option<PathBuf>,
    device: Option<Spanned<PathBuf>>,
    vna: Option<VnaSection>,
    gate: Option<SourceSection>,
    drain: Option<SourceSection>,
    pulser: Option<PulserSection>,
    generator: Option<GeneratorSection>,
    rf_source: Option<RfSourceSection>,
    analyzer: Option<AnalyzerSection>,
    source_tuner: Option<TunerSection>,
    load_tuner: Option<TunerSection>,
    input_meter: Option<MeterSection>,
    output_meter: Option<MeterSection>,
    chuck: Option<ChuckSection>,
    prober: Option<ProberSection>,
    #[serde(default)]
    guard: GuardSection,
    #[serde(default)]
    recovery: RecoverySection,
    simulation: Option<SimulationSection>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SourceSection {
    driver: Spanned<String>,
    address: Spanned<String>,
    channel: Option<NonZeroU8>,
    timeout: Option<Quantity<Second>>,
    current_max: Option<Quantity<Ampere>>,
    ramp_step: Option<Quantity<Volt>>,
    ramp_rate: Option<Quantity<VoltPerSecond>>,
    #[serde(default)]
    remote_sense: bool,
    resistance: Option<Quantity<Ohm>>,
    commands: Described,
}

#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields)]
struct GuardSection {
    patience: Option<Quantity<Second>>,
    watchdog: Option<Quantity<Second>>,
}

#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields)]
struct RecoverySection {
    retries: Option<Spanned<u32>>,
    wait: Option<Quantity<Second>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SimulationSection {
    clock: Spanned<String>,
}

#[derive(Clone)]
pub struct SourceProfile {
    pub link: Link,
    pub driver: &'static DcDriver,
    pub current_max: f64,
    pub ramp: Ramp,
    pub remote_sense: bool,
    /// From the source to the device.
    pub ohms: f64,
}

pub struct DcProfiles {
    pub gate: SourceProfile,
    pub drain: SourceProfile,
    /// How long the drain source waits for a command before it switches off by itself.
    pub watchdog: Option<Duration>,
}

/// How a voltage changes: in steps of at most `step` volts, at `rate` volts a second.
#[derive(Clone, Copy)]
pub struct Ramp {
    pub step: f64,
    pub rate: f64,
}

impl Ramp {
    /// The levels on the way, ending at exactly `to`.
    pub fn levels(self, from: f64, to: f64) -> impl Iterator<Item = f64> {
        let count = ((to - from).abs() / self.step * (1.0 - 1e-9)).ceil() as usize;
        (0..count).rev().map(move |left| to - (to - from) * left as f64 / count as f64)
    }
}

/// How often a run tries again without getting a point further.
#[derive(Clone, Copy)]
pub struct Retries {
    pub count: u32,
    /// Before the first; it doubles for each later one.
    pub wait: Duration,
}

pub struct Bench {
    pub source: Source,
    pub vna: Option<VnaProfile>,
    /// A bench has these, a pulser, or both.
    pub dc: Option<DcProfiles>,
    pub pulser: Option<PulserProfile>,
    pub generator: Option<GeneratorProfile>,
    pub rf_source: Option<RfSourceProfile>,
    pub analyzer: Option<AnalyzerProfile>,
    /// The source's, and the load's.
    pub tuners: [Option<TunerProfile>; 2],
    /// The input's, and the output's.
    pub meters: [Option<MeterProfile>; 2],
    pub chuck: Option<ChuckProfile>,
    pub prober: Option<ProberProfile>,
    pub retries: Retries,
    pub simulated_clock: Option<Address>,
    /// How long the guard lets the program hang.
    pub guard_patience: Duration,
    device: Option<Spanned<PathBuf>>,
    folder: PathBuf,
    names_its_folder: bool,
}

impl Bench {
    pub fn load(path: &Path) -> Result<Self> {
        Self::new(Source::read(path)?, path.parent().unwrap_or(Path::new("")))
    }

    /// `folder` is where the profile's own paths start.
    pub fn new(source: Source, folder: &Path) -> Result<Self> {
        let file: BenchFile = source.parse()?;
        let patience = or_default(&file.guard.patience, 10.0, 1.0..=3600.0, "patience", &source)?;
        let tuner = |section: Option<TunerSection>, side| {
            section.map(|own| own.resolve(side, &source)).transpose()
        };
        let meter = |section: Option<MeterSection>, role| {
            section.map(|own| own.resolve(role, &source)).transpose()
        };
        let mut bench = Self {
            tuners: [tuner(file.source_tuner, Side::Source)?, tuner(file.load_tuner, Side::Load)?],
            meters: [
                meter(file.input_meter, "input meter")?,
                meter(file.output_meter, "output meter")?,
            ],
            names_its_folder: file.folder.is_some(),
            guard_patience: Duration::from_secs_f64(patience),
            dc: None,
            retries: file.recovery.resolve(&source)?,
            chuck: file.chuck.map(|section| section.resolve(&source)).transpose()?,
            prober: file.prober.map(|section| section.resolve(&source)).transpose()?,
            vna: file.vna.map(|section| section.resolve(&source)).transpose()?,
            pulser: file.pulser.map(|section| section.resolve(&source)).transpose()?,
            generator: file.generator.map(|section| section.resolve(&source)).transpose()?,
            rf_source: file.rf_source.map(|section| section.resolve(&source)).transpose()?,
            analyzer: file.analyzer.map(|section| section.resolve(&source)).transpose()?,
            simulated_clock: file
                .simulation
                .map(|section| address(&section.clock, &source))
                .transpose()?,
            device: file.device,
            folder: folder.join(file.folder.unwrap_or_default()),
            source,
        };
        match (file.gate, file.drain) {
            (Some(gate), Some(drain)) => bench.add_dc_sources(gate, drain, &file.guard)?,
            (None, None) if bench.pulser.is_some() => {}
            (gate, _) => {
                let lacking = if gate.is_none() { "gate" } else { "drain" };
                return Err(bench
                    .source
                    .error(0..0, format!("this bench has no [{lacking}]"))
                    .help("it needs a [gate] and a [drain] source, or a [pulser], or all three"));
            }
        }
        // Simulated time would cut short the ramps and the settling of real instruments.
        let remote = bench.links().find(|link| !link.connection.address.is_loopback());
        if let (Some(link), Some(_)) = (remote, &bench.simulated_clock) {
            return Err(Error::input(format!(
                "the {} is not on this computer, but the bench is simulated",
                link.role
            ))
            .at(link.place.clone())
            .help("remove the [simulation] section from a real bench"));
        }
        Ok(bench)
    }

    fn add_dc_sources(
        &mut self,
        gate: SourceSection,
        drain: SourceSection,
        guard: &GuardSection,
    ) -> Result<()> {
        let gate = gate.resolve("gate source", Ramp { step: 0.1, rate: 10.0 }, &self.source)?;
        let drain = drain.resolve("drain source", Ramp { step: 1.0, rate: 100.0 }, &self.source)?;
        let is_one_instrument = gate.link.connection.address == drain.link.connection.address;
        if is_one_instrument && gate.link.connection.channel == drain.link.connection.channel {
            return Err(Error::input(
                "the gate and the drain are on the same channel of one instrument",
            )
            .at(drain.link.place));
        }
        // A watchdog drops all outputs of its instrument at once, and the gate must outlast the drain.
        let seconds = match is_one_instrument {
            true => 0.0,
            false => or_default(
                &guard.watchdog,
                self.longest_silence(&gate, &drain),
                0.0..=3600.0,
                "watchdog",
                &self.source,
            )?,
        };
        self.dc = Some(DcProfiles {
            gate,
            drain,
            watchdog: (seconds > 0.0).then(|| Duration::from_secs_f64(seconds)),
        });
        Ok(())
    }

    /// How long a healthy run may leave the drain source alone: for a whole gate ramp, or while
    /// four traces arrive slowly.
    fn longest_silence(&self, gate: &SourceProfile, drain: &SourceProfile) -> f64 {
        const GATE_RANGE: f64 = 20.0;
        let under_bias = (self.vna.iter().map(|vna| &vna.link))
            .chain([&gate.link, &drain.link])
            .chain(self.chuck.iter().map(|chuck| &chuck.link));
        let timeout = under_bias.map(|link| link.connection.timeout).max().unwrap_or_default();
        let gate_ramp = GATE_RANGE / gate.ramp.rate + 0.01 * GATE_RANGE / gate.ramp.step;
        (10.0 + gate_ramp + 4.0 * timeout.as_secs_f64()).min(3600.0)
    }

    pub fn links(&self) -> impl Iterator<Item = &Link> {
        let (chuck, prober) = (self.chuck.iter(), self.prober.iter());
        self.output_links()
            .chain(self.pulser.iter().flat_map(|pulser| &pulser.scope))
            .chain(self.generator.iter().map(|generator| &generator.scope))
            .chain(self.analyzer.iter().map(|analyzer| &analyzer.link))
            .chain(self.tuners.iter().flatten().map(|tuner| &tuner.link))
            .chain(self.meters.iter().flatten().map(|meter| &meter.link))
            .chain(chuck.map(|chuck| &chuck.link))
            .chain(prober.map(|prober| &prober.link))
    }

    /// The instruments that have an output to take down.
    pub fn output_links(&self) -> impl Iterator<Item = &Link> {
        (self.vna.iter().map(|vna| &vna.link))
            .chain(self.dc.iter().flat_map(|dc| [&dc.gate.link, &dc.drain.link]))
            .chain(self.pulser.iter().map(|pulser| &pulser.link))
            .chain(self.generator.iter().map(|generator| &generator.link))
            .chain(self.rf_source.iter().flat_map(|source| &source.links))
    }

    /// Where a file that the profile names is.
    pub fn path_of(&self, named: &Spanned<PathBuf>) -> PathBuf {
        self.folder.join(named.get_ref())
    }

    /// The profile as a run keeps it: it must still find its calibrations when the run is resumed.
    pub fn stored(&self) -> Source {
        let names_files = self.tuners.iter().any(Option::is_some)
            || self.vna.as_ref().is_some_and(|vna| vna.correction.names_files());
        let needs_folder = names_files && !self.names_its_folder;
        let folder = std::path::absolute(self.folder.join(".")).ok().filter(|_| needs_folder);
        let line = folder.map(|folder| {
            format!("folder = {}\n", toml::Value::from(folder.to_string_lossy().as_ref()))
        });
        Source {
            name: self.source.name.clone(),
            text: line.unwrap_or_default() + &self.source.text,
        }
    }

    /// The device named on the command line, or else by the profile.
    pub fn device(&self, chosen: Option<&Path>) -> Result<Device> {
        let source = match (chosen, &self.device) {
            (Some(path), _) => Source::find(path, Path::new(""), "devices")?,
            (None, Some(path)) => Source::find(path.get_ref(), &self.folder, "devices")
                .map_err(|error| error.at(self.source.place(path.span())))?,
            (None, None) => {
                return Err(Error::input(format!(
                    "{} names no device, so there are no limits to keep",
                    self.source.name
                ))
                .help("add `device = \"FILE\"` at its top, or give --device FILE"));
            }
        };
        Device::new(source)
    }
}

impl RecoverySection {
    fn resolve(self, source: &Source) -> Result<Retries> {
        if let Some(count) = self.retries.as_ref().filter(|count| *count.get_ref() > 10) {
            return Err(source.error(count.span(), "`retries` must be at most 10"));
        }
        let seconds = or_default(&self.wait, 2.0, 0.0..=600.0, "wait", source)?;
        let count = self.retries.map_or(3, Spanned::into_inner);
        Ok(Retries { count, wait: Duration::from_secs_f64(seconds) })
    }
}

impl SourceSection {
    fn resolve(self, role: &'static str, usual: Ramp, source: &Source) -> Result<SourceProfile> {
        if self.remote_sense && self.resistance.is_some() {
            return Err(source.error(
                self.driver.span(),
                "`remote_sense` and `resistance` would take the cable away twice",
            ));
        }
        Ok(SourceProfile {
            link: Link::new(role, &self.address, self.channel, &self.timeout, source)?.described(
                &self.driver,
                &self.commands,
                DC_SOURCE_KEYS,
                source,
            )?,
            ohms: or_default(&self.resistance, 0.0, 0.0..=1e4, "resistance", source)?,
            driver: find_driver(DC_SOURCES, |dc| dc.driver.name, &self.driver, role, source)?,
            current_max: or_default(
                &self.current_max,
                f64::INFINITY,
                1e-9..=1e3,
                "current_max",
                source,
            )?,
            ramp: Ramp {
                step: or_default(&self.ramp_step, usual.step, 1e-3..=10.0, "ramp_step", source)?,
                rate: or_default(&self.ramp_rate, usual.rate, 0.1..=1e4, "ramp_rate", source)?,
            },
            remote_sense: self.remote_sense,
        })
    }
}

impl SourceProfile {
    /// The most current that this source may be asked for at `volts`.
    pub fn most_current(&self, volts: f64) -> f64 {
        (self.driver.most_current)(volts).unwrap_or(0.0).min(self.current_max)
    }

    pub fn check_reach(&self, volts: f64) -> Result<()> {
        let refusal = || {
            format!("the {} ({}) cannot reach {volts} V", self.link.role, self.driver.driver.name)
        };
        (self.driver.most_current)(volts).map(drop).ok_or_else(|| Error::input(refusal()))
    }
}

pub fn schema() -> serde_json::Value {
    crate::profiles::schema::of::<BenchFile>()
}
