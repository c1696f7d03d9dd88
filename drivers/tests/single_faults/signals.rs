//! Function generators, RF sources, spectrum analyzers and power meters.

use crate::bench::{Bench, Outcome, until};
use crate::strikes::Trial;
use drivers::{
    ANALYZERS, Analyzer, GENERATORS, Generator, POWER_METERS, PowerMeter, RF_SOURCES, RfSource,
    Shot, Trace, Tuning, Wave,
};
use mock_instruments::{Model, Role};
use rf::Complex;
use std::f64::consts::TAU;
use std::time::Duration;

const POLL: Duration = Duration::from_millis(200);

/// The phasor at one frequency, of a record with whole periods.
fn line_in(trace: &Trace, frequency: f64) -> Complex {
    let turned =
        trace.samples.iter().map(|(time, volts)| Complex::cis(-TAU * frequency * time) * volts);
    turned.sum::<Complex>() * 2.0 / trace.samples.len() as f64
}

fn sampled_sine(frequency: f64, peak: f64, count: u32) -> Wave {
    let volts = (0..count).map(|k| peak * (TAU * f64::from(k) / f64::from(count)).sin());
    Wave::Samples { frequency, volts: volts.collect() }
}

async fn play_waves(generator: &mut Box<dyn Generator>, bench: &mut Bench) -> Outcome {
    bench.bias(-2.2, 10.0).await;
    bench.note_exactly(generator.identify().await?);
    let sine = |frequency, volts| Wave::Sine { frequency, volts };
    for (frequency, waves) in [
        (2e6, [sampled_sine(2e6, 0.1, 32), sampled_sine(2e6, -0.05, 32)]),
        (1e6, [sine(1e6, 0.05), sine(3e6, 0.02)]),
        (4e6, [sampled_sine(4e6, -0.08, 48), sampled_sine(4e6, -0.04, 48)]),
    ] {
        generator.play(waves.each_ref().map(Some)).await?;
        let ranges = [Some((-0.5, 0.5)), Some((-3.0, 3.0)), None, None];
        let shot = Shot { seconds: 10e-6, is_ac_coupled: true, ranges };
        let [gate, drain, ..] = generator.capture(&shot).await?;
        // A record starts at any phase, so only the phase between the channels repeats.
        let gate_line = line_in(&gate, frequency);
        let drain_line = line_in(&drain, frequency) * Complex::cis(-gate_line.arg());
        let third = line_in(&drain, 3.0 * frequency).norm();
        bench.note("lines", [gate_line.norm(), drain_line.re, drain_line.im, third], 5e-3);
        for trace in [gate, drain] {
            let highest = trace.samples.iter().map(|(_, volts)| volts.abs()).fold(0.0, f64::max);
            bench.note("the highest sample", [highest], 0.05);
            bench.note_exactly((trace.samples.last().map(|(time, _)| time), trace.is_clipped));
        }
        bench.note_device();
    }
    generator.play([None, None]).await?;
    bench.note_device();
    Ok(())
}

fn try_generator(name: &str, models: &[Model]) {
    let driver = GENERATORS.iter().find(|own| own.name == name).unwrap();
    let open = |bench: &Bench| {
        (driver.open)(&bench.connection(Role::FunctionGenerator), &bench.connection(Role::Scope))
    };
    Trial::new(name, models, &[Role::FunctionGenerator, Role::Scope])
        .strike_each_message(open, play_waves);
}

#[test]
fn keysight_33500() {
    try_generator("keysight-33500", &[]);
}

#[test]
fn tektronix_afg() {
    try_generator("tektronix-afg", &[Model::Afg, Model::Mso]);
}

async fn set_tones(source: &mut Box<dyn RfSource>, bench: &mut Bench) -> Outcome {
    bench.bias(-2.2, 15.0).await;
    bench.note_exactly(source.identify().await?);
    for (frequency, dbm) in [(2e9, -15.0), (2e9, -10.0), (2.45e9, -12.0)] {
        source.set(frequency, dbm).await?;
        source.set_output(true).await?;
        bench.note_exactly(source.is_on().await?);
        bench.note_tone();
    }
    source.set_output(false).await?;
    bench.note_exactly(source.is_on().await?);
    bench.note_device();
    Ok(())
}

#[test]
fn rf_sources() {
    for (name, models) in [("keysight-mxg", &[][..]), ("rs-smb", &[Model::Smb])] {
        let driver = RF_SOURCES.iter().find(|own| own.name == name).unwrap();
        Trial::new(name, models, &[Role::RfSource])
            .strike_each_message(|bench| driver.open(&bench.connection(Role::RfSource)), set_tones);
    }
}

/// The lines are low enough in frequency for AC coupling to weaken them.
async fn read_lines(analyzer: &mut Box<dyn Analyzer>, bench: &mut Bench) -> Outcome {
    bench.bias(-2.0, 10.0).await;
    bench.note_exactly(analyzer.identify().await?);
    analyzer.configure(true).await?;
    for (volts, frequency, bandwidth, attenuation) in
        [(0.02, 3e6, 100.0, 20.0), (0.04, 3e6, 100.0, 20.0), (0.03, 4e6, 1e3, 30.0)]
    {
        let tone = format!("SOUR1:FREQ {frequency};:SOUR1:VOLT {volts};:OUTP1 1");
        bench.tell(Role::FunctionGenerator, &tone).await;
        analyzer.start(Tuning { frequency, bandwidth, attenuation }).await?;
        until(&mut bench.clock(), POLL, async || analyzer.has_finished().await).await?;
        let peak = analyzer.peak().await?;
        bench.note("the line's level", peak.map(|peak| peak.level), 0.1);
        bench.note("the noise", peak.map(|peak| peak.noise), 1.5);
    }
    Ok(())
}

fn try_analyzer(name: &str, models: &[Model]) {
    let driver = ANALYZERS.iter().find(|own| own.name == name).unwrap();
    Trial::new(name, models, &[Role::Analyzer])
        .strike_each_message(|bench| driver.open(&bench.connection(Role::Analyzer)), read_lines);
}

#[test]
fn keysight_x_series() {
    try_analyzer("keysight-x-series", &[]);
}

#[test]
fn rs_fsw() {
    try_analyzer("rs-fsw", &[Model::Fsw]);
}

#[test]
fn siglent_ssa() {
    try_analyzer("siglent-ssa", &[Model::Ssa]);
}

async fn read_powers(meter: &mut Box<dyn PowerMeter>, bench: &mut Bench) -> Outcome {
    bench.tell(Role::RfSource, "OUTP OFF").await;
    bench.bias(-2.2, 15.0).await;
    bench.note_exactly(meter.identify().await?);
    meter.configure(2e9).await?;
    meter.start_zeroing().await?;
    until(&mut bench.clock(), POLL, async || meter.has_zeroed().await).await?;
    bench.note("watts without a tone", [meter.read().await?], 2e-9);
    for dbm in [-8.0, -6.0] {
        bench.drive(dbm).await;
        bench.note("the power, in dBW", [10.0 * meter.read().await?.log10()], 0.02);
    }
    Ok(())
}

fn try_meter(name: &str, role: Role) {
    let driver = POWER_METERS.iter().find(|own| own.name == name).unwrap();
    Trial::new(name, &[], &[role])
        .strike_each_message(|bench| driver.open(&bench.connection(role)), read_powers);
}

#[test]
fn keysight_n191x() {
    try_meter("keysight-n191x", Role::InputMeter);
}

#[test]
fn rs_nrp() {
    try_meter("rs-nrp", Role::OutputMeter);
}
