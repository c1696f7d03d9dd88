//! `fetbench sim`

use crate::error::{Error, Result, unknown_name};
use crate::profiles::Source;
use crate::profiles::bench::Bench;
use crate::profiles::faults::Faults;
use crate::safety::termination;
use crate::storage::write_whole;
use crate::terminal::remark;
use drivers::Address;
use mock_instruments::{Device, Event, Role, Settings, Simulator};
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

pub const DEFAULT_DEVICE: &str = "gan-3mm";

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
    /// The simulated device: gan-3mm, gan-400um, mesfet or gaas-6k [default: gan-3mm]
    #[arg(long, value_name = "NAME")]
    device: Option<String>,
    /// The simulated pulser
    #[arg(long, value_enum, default_value_t)]
    pulser: Pulser,
    /// What goes wrong: a profile of faults, or the built-in rough-night
    #[arg(long, value_name = "FILE")]
    faults: Option<PathBuf>,
    /// Of the noise, the wafer's spread and the random faults [default: 1]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Append the device's states and any damage here, as JSON lines
    #[arg(long, value_name = "FILE")]
    events: Option<PathBuf>,
    /// 1 is real time; by default, as fast as possible
    #[arg(long, value_name = "X", value_parser = positive)]
    speed: Option<f64>,
}

#[derive(clap::ValueEnum, Clone, Copy, Default)]
enum Pulser {
    /// A waveform generator with amplifiers, and an oscilloscope
    #[default]
    Generator,
    /// A Keithley 4225-PMU, which suits gan-400um
    Pmu,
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
    let simulator = simulation.start()?;
    write_whole(path, bench_profile(&simulator, simulation).as_bytes())?;
    remark(format_args!(
        "Serving {}. Stop with Ctrl-C. Try:\n  fetbench run small-signal --bench {}",
        simulation.device(),
        path.display()
    ));
    stopped.await;
    Ok(())
}

impl Simulation {
    fn device(&self) -> &str {
        self.device.as_deref().unwrap_or(DEFAULT_DEVICE)
    }

    /// For this process's own use. The bench works while the simulator lives.
    pub fn start_bench(&self) -> Result<(Simulator, Bench)> {
        let simulator = self.start()?;
        let text = bench_profile(&simulator, self);
        Ok((
            simulator,
            Bench::new(Source { name: "the simulated bench".into(), text }, Path::new(""))?,
        ))
    }

    fn start(&self) -> Result<Simulator> {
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
        settings.flaws.clone_from(&faults.flaws);
        let simulator = start_observed(settings, self.events.as_deref())?;
        faults.inject_into(&simulator);
        Ok(simulator)
    }
}

fn start_observed(settings: Settings, events: Option<&Path>) -> Result<Simulator> {
    let open = |path| {
        File::options()
            .append(true)
            .create(true)
            .open(path)
            .map_err(|cause| Error::writing(path, cause))
    };
    let mut log = events.map(open).transpose()?;
    let observer = move |event: Event| {
        if let Event::Damage { reason } = &event {
            remark(format_args!("the simulated device is destroyed: {reason}"));
        }
        let line = || serde_json::to_string(&event).unwrap_or_default() + "\n";
        if let Some(Err(cause)) = log.as_mut().map(|file| file.write_all(line().as_bytes())) {
            tracing::warn!("an event could not be written: {cause}");
        }
    };
    Simulator::start(settings, observer)
        .map_err(|cause| Error::failure(format!("cannot start the simulator: {cause}")))
}

fn bench_profile(simulator: &Simulator, simulation: &Simulation) -> String {
    let device = simulation.device();
    let [pmu, generator, scope] = [Role::Pmu, Role::Generator, Role::Scope]
        .map(|role| Address::from(simulator.address(role)));
    let [function_generator, rf_source, second_rf_source, analyzer] =
        [Role::FunctionGenerator, Role::RfSource, Role::SecondRfSource, Role::Analyzer]
            .map(|role| Address::from(simulator.address(role)));
    let impedance = |megahertz: u8| {
        let ohms = mock_instruments::drain_impedance(1e6 * f64::from(megahertz));
        format!(
            "{}[\"{megahertz} MHz\", \"{:.3}{:+.3}j\"],",
            if megahertz % 4 == 1 { "\n  " } else { " " },
            ohms.re,
            ohms.im
        )
    };
    let impedances: String = (1..=100).map(impedance).collect();
    let pulser = match simulation.pulser {
        Pulser::Pmu => format!("driver = \"keithley-4225-pmu\"\naddress = \"{pmu}\""),
        Pulser::Generator => format!(
            r#"driver = "keysight-33500"
address = "{generator}"
scope = "{scope}"
gate = {{ gain = 2, resistance = "10 ohm", current_probe = "10 V/A" }}
drain = {{ gain = 20, resistance = "0.5 ohm", current_probe = "1 V/A" }}"#
        ),
    };
    let [vna, gate, drain, chuck, prober, clock] =
        [Role::Vna, Role::Gate, Role::Drain, Role::Chuck, Role::Prober, Role::Clock]
            .map(|role| Address::from(simulator.address(role)));
    format!(
        r#"# A simulated bench. Its addresses hold while the simulator that wrote them runs.

device = "{device}"

[vna]
driver = "keysight-pna"
address = "{vna}"
reference_plane = "probe tips"

[gate]
driver = "keysight-b2900"
address = "{gate}"

[drain]
driver = "keysight-n6700"
address = "{drain}"

[pulser]
{pulser}

[generator]
driver = "keysight-33500"
address = "{function_generator}"
scope = "{scope}"
gate_gain = 2
drain_gain = 20
current_probe = "1 V/A"
drain_impedance = [{impedances}
]

[rf_source]
driver = "keysight-mxg"
address = "{rf_source}"
second = "{second_rf_source}"
gain = "20 dB"

[analyzer]
driver = "keysight-x-series"
address = "{analyzer}"
coupling = "dc"
rf_loss = "40 dB"

[chuck]
driver = "lakeshore-33x"
address = "{chuck}"
heater_range = "high"

[prober]
driver = "mpi-sentio"
address = "{prober}"

[simulation]
clock = "{clock}"
"#
    )
}
