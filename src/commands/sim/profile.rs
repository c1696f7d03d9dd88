//! The profile of a simulated bench, with the calibrations that an operator would have made.

use crate::error::{Error, Result};
use crate::pull::PowerCalibration;
use crate::storage::write_whole;
use mock_instruments::{
    Fixture, Losses, Model, Role, Settings, Simulator, TUNER_FREQUENCIES, TunerKind,
    tuner_calibration,
};
use modeling::small_signal::Z0;
use std::io;
use std::path::Path;

/// What the profile of a running simulator is made from.
pub struct SimulatedBench<'a> {
    /// It gives the addresses.
    pub simulator: &'a Simulator,
    /// Those that it was started with.
    pub settings: &'a Settings,
    /// The name or the path of the device's profile.
    pub device: &'a str,
    /// `Role::Generator`, `Role::Pmu`, or `Role::Gate` for a 2602B.
    pub pulser: Role,
}

/// The driver of the first of `others` that the bench has, or else `usual`.
fn driver(
    settings: &Settings,
    usual: &'static str,
    others: &[(Model, &'static str)],
) -> &'static str {
    let driver_of = |model: &Model| others.iter().find(|(other, _)| other == model);
    settings.models.iter().find_map(driver_of).map_or(usual, |(_, name)| name)
}

fn power_calibration() -> String {
    PowerCalibration::text(&TUNER_FREQUENCIES.map(|frequency| {
        let Losses { gain, coupling, attenuation, receivers, .. } = Losses::at(frequency);
        PowerCalibration {
            frequency,
            gain,
            coupling: Some(coupling),
            attenuation,
            receivers: Some(receivers),
        }
    }))
}

/// A tuner's calibration, and its fixture's Touchstone file.
fn files_of(kind: TunerKind, fixture: Fixture) -> io::Result<[Vec<u8>; 2]> {
    let [mut calibration, mut network] = [Vec::new(), Vec::new()];
    rf::tuner::write(
        &TUNER_FREQUENCIES.map(|frequency| tuner_calibration(kind, frequency)),
        ["simulated"; 3],
        &mut calibration,
    )?;
    let frequencies: Vec<f64> = (5..=80).map(|step| 1e8 * f64::from(step)).collect();
    let s: Vec<_> = frequencies.iter().map(|frequency| fixture.s_parameters(*frequency)).collect();
    rf::touchstone::write(
        &rf::Network::from_two_port(frequencies, &s, Z0).map_err(io::Error::other)?,
        &[],
        &mut network,
    )?;
    Ok([calibration, network])
}

/// Writes the calibrations, whose names begin with `stem`, into `folder`, and returns the profile that names them.
pub(super) fn write(bench: &SimulatedBench, folder: &Path, stem: &str) -> Result<String> {
    let &SimulatedBench { simulator, settings, device, pulser } = bench;
    let name = |file: &str| format!("{stem}-calibration/{file}");
    let calibrations = folder.join(name(""));
    std::fs::create_dir_all(&calibrations).map_err(|cause| Error::writing(&calibrations, cause))?;
    let keep = |file: &str, text: Vec<u8>| {
        write_whole(&calibrations.join(file), &text).map(|()| toml::Value::from(name(file)))
    };
    let power = keep("power.toml", power_calibration().into())?;
    let mut tuners = String::new();
    for (side, role, kind, fixture) in [
        ("source", Role::SourceTuner, settings.tuners[0], Fixture::SOURCE),
        ("load", Role::LoadTuner, settings.tuners[1], Fixture::LOAD),
    ] {
        let [calibration, network] =
            files_of(kind, fixture).map_err(|cause| Error::writing(&calibrations, cause))?;
        let (calibration, network) = (
            keep(&format!("{side}.tun"), calibration)?,
            keep(&format!("{side}-fixture.s2p"), network)?,
        );
        let [termination, second, third] =
            [fixture.termination, fixture.harmonics[0], fixture.harmonics[1]]
                .map(|own| format!("\"{:.4}@{:.2}\"", own.norm(), own.arg().to_degrees()));
        let driver = match kind {
            TunerKind::Focus => "\"focus-ituner\"".into(),
            TunerKind::MauryXt => format!("\"maury-xt\"\ntravel = {:?}", kind.travel()),
            _ => "\"maury-mtune\"\nserial = \"1\"\nremote_calibration = 'C:\\load.tun'".into(),
        };
        let address = simulator.resource(role);
        tuners += &format!(
            "[{side}_tuner]\ndriver = {driver}\naddress = \"{address}\"\ncalibration = {calibration}\nfixture = {network}\ntermination = {termination}\nharmonics = [{second}, {third}]\n\n"
        );
    }
    let [input_meter, output_meter] =
        [Role::InputMeter, Role::OutputMeter].map(|role| simulator.resource(role));
    let [pmu, generator, scope] =
        [Role::Pmu, Role::Generator, Role::Scope].map(|role| simulator.resource(role));
    let [function_generator, rf_source, second_rf_source, analyzer] =
        [Role::FunctionGenerator, Role::RfSource, Role::SecondRfSource, Role::Analyzer]
            .map(|role| simulator.resource(role));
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
    let [vna, gate, drain, chuck, prober, clock] =
        [Role::Vna, Role::Gate, Role::Drain, Role::Chuck, Role::Prober, Role::Clock]
            .map(|role| simulator.resource(role));
    let other_vnas = [
        (Model::Ena, "keysight-ena"),
        (Model::Znb, "rs-znb"),
        (Model::CopperMountain, "copper-mountain"),
    ];
    let vna_driver = driver(settings, "keysight-pna", &other_vnas);
    let generator_driver = driver(settings, "keysight-33500", &[(Model::Afg, "tektronix-afg")]);
    let rf_driver = driver(settings, "keysight-mxg", &[(Model::Smb, "rs-smb")]);
    let other_analyzers = [(Model::Fsw, "rs-fsw"), (Model::Ssa, "siglent-ssa")];
    let analyzer_driver = driver(settings, "keysight-x-series", &other_analyzers);
    let single_smu = driver(settings, "keysight-b2900", &[(Model::Keithley2400, "keithley-2400")]);
    let gate_driver = driver(settings, single_smu, &[(Model::Keithley2602b, "keithley-2600b")]);
    let drain = match gate_driver {
        "keithley-2600b" => {
            format!("driver = \"{gate_driver}\"\naddress = \"{gate}\"\nchannel = 2")
        }
        _ => format!("driver = \"keysight-n6700\"\naddress = \"{drain}\""),
    };
    let pulser = match pulser {
        Role::Pmu => format!("driver = \"keithley-4225-pmu\"\naddress = \"{pmu}\""),
        Role::Gate => format!("driver = \"{gate_driver}\"\naddress = \"{gate}\""),
        _ => format!(
            r#"driver = "{generator_driver}"
address = "{generator}"
scope = "{scope}"
gate = {{ gain = 2, resistance = "10 ohm", current_probe = "10 V/A" }}
drain = {{ gain = 20, resistance = "0.5 ohm", current_probe = "1 V/A" }}"#
        ),
    };
    Ok(format!(
        r#"# A simulated bench. Its addresses hold while the simulator that wrote them runs.

device = "{device}"

[vna]
driver = "{vna_driver}"
address = "{vna}"
reference_plane = "probe tips"

[gate]
driver = "{gate_driver}"
address = "{gate}"

[drain]
{drain}

[pulser]
{pulser}

[generator]
driver = "{generator_driver}"
address = "{function_generator}"
scope = "{scope}"
gate_gain = 2
drain_gain = 20
current_probe = "1 V/A"
drain_impedance = [{impedances}
]

[rf_source]
driver = "{rf_driver}"
address = "{rf_source}"
second = "{second_rf_source}"
gain = "20 dB"
calibration = {power}

{tuners}[input_meter]
driver = "keysight-n191x"
address = "{input_meter}"

[output_meter]
driver = "rs-nrp"
address = "{output_meter}"

[analyzer]
driver = "{analyzer_driver}"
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
    ))
}
