//! Network analyzers.

use crate::bench::{Bench, Outcome, PATIENT, until};
use crate::strikes::Trial;
use drivers::{Level, PULSERS, PulserSetup, SweepGate, SweepSetup, Train, VNAS, Vna};
use mock_instruments::{Model, Role};
use rf::Complex;
use std::time::Duration;

fn parts(values: impl IntoIterator<Item = Complex>) -> impl Iterator<Item = f64> {
    values.into_iter().flat_map(|value| [value.re, value.im])
}

async fn sweep(vna: &mut dyn Vna, bench: &Bench) -> Outcome {
    vna.start_sweep().await?;
    until(&mut bench.clock(), Duration::from_secs(1), async || vna.sweep_finished().await).await
}

async fn note_s_parameters(vna: &mut dyn Vna, bench: &mut Bench, tolerance: f64) -> Outcome {
    vna.set_rf(true).await?;
    bench.note_exactly(vna.is_on().await?);
    sweep(vna, bench).await?;
    vna.set_rf(false).await?;
    bench.note_device();
    let matrices = vna.read_sweep().await?;
    bench.note("S-parameters", parts(matrices.iter().flat_map(|s| s.entries())), tolerance);
    Ok(())
}

async fn sweep_two_biases(vna: &mut Box<dyn Vna>, bench: &mut Bench) -> Outcome {
    bench.note_exactly(vna.identify().await?);
    vna.set_rf(false).await?;
    let mut setup = SweepSetup::new(1e9, 8e9, 4, -12.0);
    setup.logarithmic = true;
    setup.averages = 2;
    setup.if_bandwidth = 10.0;
    bench.note_exactly(vna.configure(&setup).await?);
    for vgs in [-2.2, -1.8] {
        bench.bias(vgs, 8.0).await;
        note_s_parameters(vna.as_mut(), bench, 2e-3).await?;
    }
    Ok(())
}

async fn sweep_raw(vna: &mut Box<dyn Vna>, bench: &mut Bench) -> Outcome {
    vna.set_rf(false).await?;
    bench.bias(-2.0, 8.0).await;
    let mut setup = SweepSetup::new(2e9, 4e9, 3, -12.0);
    setup.is_raw = true;
    bench.note_exactly(vna.configure(&setup).await?);
    vna.add_switch_terms().await?;
    note_s_parameters(vna.as_mut(), bench, 4e-3).await?;
    let terms = vna.read_switch_terms().await?;
    bench.note("switch terms", parts(terms.concat()), 1e-9);
    Ok(())
}

async fn measure_waves(vna: &mut Box<dyn Vna>, bench: &mut Bench) -> Outcome {
    bench.bias(-2.0, 15.0).await;
    vna.tune_receivers(2e9, Some("ProbeTips")).await?;
    for dbm in [-10.0, -4.0] {
        bench.drive(dbm).await;
        sweep(vna.as_mut(), bench).await?;
        let waves = vna.read_waves().await?;
        let ratios = [waves.b1, waves.a2, waves.b2].map(|wave| wave / waves.a1);
        bench.note("a1, in dB", [20.0 * waves.a1.log10()], 0.05);
        bench.note("the waves' ratios", parts(ratios), 0.03);
    }
    Ok(())
}

async fn sweep_within_pulses(vna: &mut Box<dyn Vna>, bench: &mut Bench) -> Outcome {
    let mut pmu = bench.connection(Role::Pmu);
    pmu.timeout = PATIENT;
    let mut pulser = (PULSERS[0].open)(&PulserSetup::new(pmu));
    pulser.stop().await?;
    vna.set_rf(false).await?;
    let mut setup = SweepSetup::new(2e9, 4e9, 3, 0.0);
    setup.if_bandwidth = 1e6;
    setup.averages = 16;
    setup.gate = Some(SweepGate { delay: 5e-6, width: 1e-6, period: 100e-6 });
    bench.note_exactly(vna.configure(&setup).await?);
    let mut train = Train::default();
    train.levels = [(-5.0, 4e-6), (-2.0, 3e-6), (-5.0, 93e-6)]
        .map(|(vgs, seconds)| Level { volts: [vgs, 15.0], seconds })
        .into();
    train.edge = 200e-9;
    train.closed_gate = -5.0;
    train.windows = vec![(5e-6, 6e-6)];
    train.averages = 1;
    train.hold = 60.0;
    train.current_ranges = [0.01, 0.8];
    pulser.start(&train).await?;
    note_s_parameters(vna.as_mut(), bench, 0.01).await?;
    pulser.stop().await
}

fn try_vna(trial: &Trial, script: impl AsyncFn(&mut Box<dyn Vna>, &mut Bench) -> Outcome + Sync) {
    let driver = VNAS.iter().find(|own| own.name == trial.driver).unwrap();
    trial.strike_each_message(|bench| driver.open(&bench.connection(Role::Vna)), script);
}

fn trial<'a>(driver: &'a str, models: &[Model]) -> Trial<'a> {
    Trial::new(driver, models, &[Role::Vna])
}

/// On this bench a sweep takes real time, so that a wrong status can end the wait too early.
fn slow_trial<'a>(driver: &'a str, models: &[Model]) -> Trial<'a> {
    let mut trial = trial(driver, models);
    trial.settings.speed = Some(40.0);
    trial
}

#[test]
fn keysight_pna() {
    try_vna(&trial("keysight-pna", &[]), sweep_two_biases);
}

#[test]
fn keysight_pna_with_switch_terms() {
    try_vna(&trial("keysight-pna", &[]), sweep_raw);
}

#[test]
fn keysight_pna_with_waves() {
    try_vna(&trial("keysight-pna", &[]), measure_waves);
}

#[test]
fn keysight_pna_within_pulses() {
    try_vna(&trial("keysight-pna", &[]), sweep_within_pulses);
}

#[test]
fn keysight_ena() {
    try_vna(&slow_trial("keysight-ena", &[Model::Ena]), sweep_two_biases);
}

#[test]
fn copper_mountain() {
    try_vna(&trial("copper-mountain", &[Model::CopperMountain]), sweep_two_biases);
}

#[test]
fn rs_znb() {
    try_vna(&slow_trial("rs-znb", &[Model::Znb]), sweep_two_biases);
}

#[test]
fn rs_znb_with_switch_terms() {
    try_vna(&trial("rs-znb", &[Model::Znb]), sweep_raw);
}
