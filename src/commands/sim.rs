//! `fetbench sim`

use crate::error::{Error, Result, unknown_name};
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
    /// The simulated device
    #[arg(long, value_name = "NAME", default_value = DEFAULT_DEVICE)]
    device: String,
    /// Append the device's states and any damage here, as JSON lines
    #[arg(long, value_name = "FILE")]
    events: Option<PathBuf>,
    /// 1 is real time; by default, as fast as possible
    #[arg(long, value_name = "X", value_parser = positive)]
    speed: Option<f64>,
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
    let simulator = start(&arguments.device, arguments.speed, arguments.events.as_deref())?;
    write_whole(path, bench_profile(&simulator, &arguments.device).as_bytes())?;
    remark(format_args!(
        "Serving {}. Stop with Ctrl-C. Try:\n  fetbench run small-signal --bench {}",
        arguments.device,
        path.display()
    ));
    stopped.await;
    Ok(())
}

pub fn start(device: &str, speed: Option<f64>, events: Option<&Path>) -> Result<Simulator> {
    let mut settings = Settings::default();
    settings.device = Device::named(device)
        .ok_or_else(|| unknown_name("simulated device", device, Device::NAMES))?;
    settings.speed = speed;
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

pub fn bench_profile(simulator: &Simulator, device: &str) -> String {
    let [vna, gate, drain, clock] = [Role::Vna, Role::Gate, Role::Drain, Role::Clock]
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

[simulation]
clock = "{clock}"
"#
    )
}
