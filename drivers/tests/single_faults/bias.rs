//! DC sources and pulsers.

use crate::bench::{Bench, Outcome, until};
use crate::strikes::Trial;
use drivers::{DC_SOURCES, DcSetup, DcSource, Level, PULSERS, Pulser, PulserSetup, Train};
use mock_instruments::{Model, Role};
use std::time::Duration;

/// On the gate, 2 V run into the limit.
async fn set_levels(source: &mut Box<dyn DcSource>, bench: &mut Bench) -> Outcome {
    bench.note_exactly(source.identify().await?);
    source.set_output(false).await?;
    source.prepare(DcSetup::new(5.0)).await?;
    bench.note_exactly(source.read().await?);
    bench.note_device();
    source.set_watchdog(Some(Duration::from_secs(600))).await?;
    for (limit, volts) in [(0.01, 2.0), (0.02, 0.004), (0.005, 1.5)] {
        source.set_current_limit(limit).await?;
        source.set_output(true).await?;
        // The driver leaves steps and fresh readings to its caller, who repeats them.
        source.set_voltage(volts).await?;
        source.set_voltage(volts).await?;
        bench.note_exactly(source.state().await?);
        bench.note_exactly(source.read().await?.map(|reading| reading.limited));
        bench.note_device();
    }
    source.set_watchdog(None).await?;
    source.set_output(false).await?;
    bench.note_exactly(source.state().await?);
    bench.note_device();
    Ok(())
}

fn try_dc_source(name: &str, models: &[Model], role: Role) {
    let driver = &DC_SOURCES.iter().find(|own| own.driver.name == name).unwrap().driver;
    Trial::new(name, models, &[role])
        .strike_each_message(|bench| driver.open(&bench.connection(role)), set_levels);
}

#[test]
fn keysight_b2900() {
    try_dc_source("keysight-b2900", &[], Role::Gate);
}

#[test]
fn keysight_n6700() {
    try_dc_source("keysight-n6700", &[], Role::Drain);
}

#[test]
fn keithley_2400() {
    try_dc_source("keithley-2400", &[Model::Keithley2400], Role::Gate);
}

#[test]
fn keithley_2600b_as_a_source() {
    try_dc_source("keithley-2600b", &[Model::Keithley2602b], Role::Gate);
}

/// One pulse from a closed channel to `top`. Each level is a whole number of `slot` seconds.
fn train(top: [f64; 2], slot: f64, averages: u32) -> Train {
    let rest = [-5.0, top[1] / 2.0];
    let mut train = Train::default();
    train.levels = [(rest, 4.0), (top, 2.0), (rest, 34.0)]
        .map(|(volts, slots)| Level { volts, seconds: slots * slot })
        .into();
    train.edge = slot / 5.0;
    train.closed_gate = -5.0;
    train.windows = vec![(2.0 * slot, 3.0 * slot), (4.6 * slot, 5.6 * slot)];
    train.averages = averages;
    train.current_ranges = [0.01, 0.8];
    train
}

async fn play_trains(pulser: &mut dyn Pulser, bench: &mut Bench, slot: f64) -> Outcome {
    pulser.stop().await?;
    bench.note_exactly(pulser.identify().await?);
    for train in [train([-2.0, 4.0], slot, 1), train([-1.6, 8.0], 2.0 * slot, 4)] {
        pulser.start(&train).await?;
        let mut spots = None;
        let has_spots = async || {
            spots = pulser.poll().await?;
            Ok(spots.is_some())
        };
        until(&mut bench.clock(), Duration::from_millis(50), has_spots).await?;
        for spot in spots.unwrap() {
            bench.note("a spot's volts", spot.volts, 0.03);
            bench.note("a spot's amperes", spot.amperes, 3e-3);
            bench.note_exactly(spot.is_clipped);
        }
        pulser.stop().await?;
        bench.note_device();
    }
    Ok(())
}

fn try_pulser(name: &str, models: &[Model], roles: &[Role], slot: f64) {
    let driver = PULSERS.iter().find(|own| own.name == name).unwrap();
    let open = |bench: &Bench| {
        let mut setup = PulserSetup::new(bench.connection(roles[0]));
        setup.scope = roles.get(1).map(|scope| bench.connection(*scope));
        setup.gains = [2.0, 20.0];
        setup.probes = [10.0, 1.0];
        (driver.open)(&setup)
    };
    Trial::new(name, models, roles).strike_each_message(open, async |pulser, bench| {
        play_trains(pulser.as_mut(), bench, slot).await
    });
}

#[test]
fn keithley_4225_pmu() {
    try_pulser("keithley-4225-pmu", &[], &[Role::Pmu], 1e-6);
}

#[test]
fn keithley_2600b_as_a_pulser() {
    try_pulser("keithley-2600b", &[Model::Keithley2602b], &[Role::Gate], 1e-3);
}

#[test]
fn keysight_33500_as_a_pulser() {
    try_pulser("keysight-33500", &[], &[Role::Generator, Role::Scope], 1e-6);
}

#[test]
fn tektronix_afg_as_a_pulser() {
    try_pulser("tektronix-afg", &[Model::Afg, Model::Mso], &[Role::Generator, Role::Scope], 1e-6);
}
