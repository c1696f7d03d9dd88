//! `fetbench sim`

pub mod for_tests;
mod profile;

use crate::error::{Error, Result, unknown_name};
use crate::profiles::Source;
use crate::profiles::bench::Bench;
use crate::profiles::faults::Faults;
use crate::safety::termination;
use crate::storage::write_whole;
use crate::terminal::remark;
use mock_instruments::{Device, Event, Limits, Role, Settings, Simulator, TunerKind};
use profile::SimulatedBench;
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

const DEFAULT_DEVICE: &str = "gan-3mm";

#[derive(clap::Args)]
pub struct Arguments {
    /// The bench profile to write; it appears once the instruments are ready
    #[arg(long, value_name = "FILE")]
    write_bench: PathBuf,
    #[command(flatten)]
    simulation: Simulation,
}

#[derive(clap::Args, Default)]
pub struct Simulation {
    /// The simulated device: gan-3mm, gan-400um, gan-hemt, ldmos, mesfet or gaas-6k [default: gan-3mm]
    #[arg(long, value_name = "NAME")]
    device: Option<String>,
    /// The simulated pulser
    #[arg(long, value_enum, default_value_t)]
    pulser: Pulser,
    /// The simulated load tuner
    #[arg(long, value_enum, default_value_t)]
    tuner: Tuner,
    /// Other makers' instruments, in the place of the usual ones
    #[arg(long, value_enum, value_name = "NAME", value_delimiter = ',')]
    instruments: Vec<Instrument>,
    /// How the instruments are reached
    #[arg(long, value_enum, default_value_t)]
    link: Link,
    /// One generator is both the [pulser] and the [generator]
    #[arg(long)]
    shared_generator: bool,
    /// The VNA has its port 1 on the source
    #[arg(long)]
    common_gate: bool,
    /// The resistance of each DC cable
    #[arg(long, value_name = "OHMS", value_parser = crate::inputs::typed::above_zero(rf::units::Unit::Ohm))]
    cables: Option<f64>,
    /// What goes wrong: a profile of faults, or the built-in rough-night
    #[arg(long, value_name = "FILE")]
    faults: Option<PathBuf>,
    /// Of the noise, the wafer's spread and the random faults [default: 1]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Append the device's states, broken safety rules and any damage here, as JSON lines
    #[arg(long, value_name = "FILE")]
    events: Option<PathBuf>,
    #[arg(skip)]
    shares_thread: bool,
    /// 1 is real time; by default, as fast as possible
    #[arg(long, value_name = "X", value_parser = positive)]
    speed: Option<f64>,
}

#[derive(clap::ValueEnum, Clone, Copy, Default, PartialEq)]
enum Pulser {
    /// A waveform generator with amplifiers, and an oscilloscope
    #[default]
    Generator,
    /// A Keithley 4225-PMU, which suits gan-400um
    Pmu,
    /// The Keithley 2602B that also gives the DC bias; its pulses take milliseconds
    #[value(name = "keithley-2600b")]
    Keithley2600b,
}

#[derive(clap::ValueEnum, Clone, Copy, Default)]
enum Tuner {
    /// A Focus iTuner
    #[default]
    Focus,
    /// A Maury XT
    MauryXt,
    /// A Maury tuner under MTune 3
    MauryMtune,
}

/// Each is named as its driver is.
#[derive(clap::ValueEnum, Clone, Copy, PartialEq)]
enum Instrument {
    KeysightEna,
    RsZnb,
    CopperMountain,
    #[value(name = "keithley-2400")]
    Keithley2400,
    #[value(name = "keithley-2600b")]
    Keithley2600b,
    RsFsw,
    SiglentSsa,
    RsSmb,
    TektronixAfg,
    TektronixMso,
}

#[derive(clap::ValueEnum, Clone, Copy, Default)]
enum Link {
    #[default]
    Socket,
    Vxi11,
    Hislip,
    Serial,
    Prologix,
}

impl From<Tuner> for TunerKind {
    fn from(tuner: Tuner) -> Self {
        [Self::Focus, Self::MauryXt, Self::MauryMtune][tuner as usize]
    }
}

fn positive(text: &str) -> std::result::Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|speed: &f64| speed.is_finite() && *speed > 0.0)
        .ok_or("it must be a number above zero")
}

pub async fn execute(arguments: Arguments) -> Result<()> {
    let stopped = termination()?;
    let path = &arguments.write_bench;
    // The file's old contents may be the only record of a real bench.
    if std::fs::read(path)
        .is_ok_and(|old| !old.is_empty() && !rf::text::decode(&old).contains("[simulation]"))
    {
        return Err(Error::input(format!(
            "{} exists, and is not a simulated bench",
            path.display()
        ))
        .help("choose another name"));
    }
    let simulation = &arguments.simulation;
    let (folder, stem) = (
        path.parent().unwrap_or(Path::new("")),
        path.file_stem().unwrap_or_default().to_string_lossy(),
    );
    let (_simulator, profile) = simulation.start(folder, &format!("{stem}-simulated"))?;
    write_whole(path, profile.as_bytes())?;
    remark(format_args!(
        "Serving {}. Stop with Ctrl-C. Try:\n  fetbench run small-signal --bench {}",
        simulation.device(),
        path.display()
    ));
    stopped.await;
    Ok(())
}

impl Simulation {
    /// The usual bench, on the caller's thread: faster, but deaf while that is busy.
    pub fn on_this_thread(device: &str) -> Self {
        Self { shares_thread: true, device: Some(device.into()), ..Self::default() }
    }

    fn device(&self) -> &str {
        self.device.as_deref().unwrap_or(DEFAULT_DEVICE)
    }

    fn instruments(&self) -> impl Iterator<Item = Instrument> {
        self.instruments
            .iter()
            .copied()
            .chain((self.pulser == Pulser::Keithley2600b).then_some(Instrument::Keithley2600b))
    }

    /// For this process's own use. The bench works while the simulator lives.
    pub fn start_bench(&self, data: &Path) -> Result<(Simulator, Bench)> {
        let (simulator, text) = self.start(data, "simulated")?;
        Ok((simulator, Bench::new(Source { name: "the simulated bench".into(), text }, data)?))
    }

    /// Also returns the bench's profile, whose calibrations are in `folder` and begin with `stem`.
    fn start(&self, folder: &Path, stem: &str) -> Result<(Simulator, String)> {
        let profile = self
            .faults
            .as_ref()
            .map(|path| Source::find(path, Path::new(""), "faults"))
            .transpose()?;
        let faults = profile.as_ref().map_or(Ok(Faults::default()), Faults::new)?;
        let mut settings = Settings::default();
        settings.device = Device::named(self.device())
            .ok_or_else(|| unknown_name("simulated device", self.device(), Device::NAMES))?;
        (settings.speed, settings.seed) = (self.speed, self.seed.unwrap_or(settings.seed));
        settings.tuners[1] = self.tuner.into();
        settings.models = {
            use mock_instruments::Model::*;
            let all =
                [Ena, Znb, CopperMountain, Keithley2400, Keithley2602b, Fsw, Ssa, Smb, Afg, Mso];
            self.instruments().map(|own| all[own as usize]).collect()
        };
        settings.link = {
            use mock_instruments::Link::*;
            [Socket, Vxi11, Hislip, Serial, Prologix][self.link as usize]
        };
        settings.cable_ohms = [self.cables.unwrap_or(0.0); 2];
        settings.is_common_gate = self.common_gate;
        settings.shares_generator = self.shared_generator;
        settings.limits = Some(limits_of(Source::built_in("devices", self.device())?)?);
        settings.flaws.clone_from(&faults.flaws);
        let start = if self.shares_thread { Simulator::start_here } else { Simulator::start };
        let simulator = start(settings.clone(), observer(self.events.as_deref())?)
            .map_err(|cause| Error::failure(format!("cannot start the simulator: {cause}")))?;
        faults.inject_into(&simulator);
        let pulser = match self.pulser {
            Pulser::Generator => Role::Generator,
            Pulser::Pmu => Role::Pmu,
            Pulser::Keithley2600b => Role::Gate,
        };
        let bench = SimulatedBench {
            simulator: &simulator,
            settings: &settings,
            device: self.device(),
            pulser,
        };
        let text = profile::write(&bench, folder, stem)?;
        Ok((simulator, text))
    }
}

/// What the simulator's monitor takes from a device's profile.
fn limits_of(profile: Source) -> Result<Limits> {
    let device = crate::profiles::device::Device::new(profile)?;
    let mut limits = Limits::default();
    limits.pinch_off = device.pinch_off;
    limits.vgs_min = device.vgs_min;
    limits.vgs_max = device.vgs_max;
    limits.vds_max = device.vds_max;
    limits.vds_peak_max = device.vds_peak_max;
    limits.rf_power_max = device.rf_power_max;
    limits.drive_max = device.drive_max;
    limits.temperature_min = device.temperature_min;
    limits.temperature_max = device.temperature_max.unwrap_or(f64::INFINITY);
    Ok(limits)
}

fn observer(events: Option<&Path>) -> Result<impl FnMut(Event) + Send + use<>> {
    let open = |path| {
        File::options()
            .append(true)
            .create(true)
            .open(path)
            .map_err(|cause| Error::writing(path, cause))
    };
    let mut log = events.map(open).transpose()?;
    Ok(move |event: Event| {
        match &event {
            Event::Damage { reason } => {
                remark(format_args!("the simulated device is destroyed: {reason}"))
            }
            Event::Violation(violation) => {
                remark(format_args!("a safety rule is broken: {violation}"))
            }
            _ => {}
        }
        // These would swamp the log, and say nothing of the device's well-being.
        if matches!(event, Event::Tone { .. } | Event::TunerMoves { .. }) {
            return;
        }
        let line = || serde_json::to_string(&event).unwrap_or_default() + "\n";
        if let Some(Err(cause)) = log.as_mut().map(|file| file.write_all(line().as_bytes())) {
            tracing::warn!("an event could not be written: {cause}");
        }
    })
}
