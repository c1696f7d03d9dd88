//! Tuners, the chuck and the prober.

use crate::bench::{Bench, Outcome, until};
use crate::strikes::Trial;
use drivers::{
    Destination, HeaterRange, Motion, PROBERS, Prober, Side, Site, THERMOSTATS, TUNERS, Thermostat,
    Tuner, TunerSetup,
};
use mock_instruments::{Role, TunerKind, tuner_calibration};
use std::time::Duration;

async fn arrive(tuner: &mut dyn Tuner, bench: &Bench) -> Outcome {
    let has_arrived = async || Ok(tuner.motion().await? == Motion::Arrived);
    until(&mut bench.clock(), Duration::from_secs(4), has_arrived).await
}

async fn visit(tuner: &mut dyn Tuner, bench: &mut Bench, loads: &[Destination]) -> Outcome {
    bench.tell(Role::RfSource, "OUTP OFF").await;
    bench.bias(-5.0, 5.0).await;
    bench.note_exactly(tuner.identify().await?);
    bench.note_exactly(tuner.travel().await?);
    tuner.start_homing(2e9).await?;
    arrive(tuner, bench).await?;
    for load in loads {
        tuner.start_move(*load).await?;
        arrive(tuner, bench).await?;
        bench.drive(-20.0).await;
        bench.note_tone();
        bench.tell(Role::RfSource, "OUTP OFF").await;
    }
    Ok(())
}

fn try_tuner(name: &str, kind: TunerKind) {
    let driver = TUNERS.iter().find(|own| own.name == name).unwrap();
    let calibration = tuner_calibration(kind, 2e9);
    let loads = [150, 200].map(|index| {
        let (position, s) = calibration.points[index];
        Destination { position, reflection: s.m11 }
    });
    let mut trial = Trial::new(name, &[], &[Role::LoadTuner]);
    trial.settings.tuners[1] = kind;
    trial.strike_each_message(
        |bench| (driver.open)(&TunerSetup::new(bench.connection(Role::LoadTuner), Side::Load)),
        async |tuner, bench| visit(tuner.as_mut(), bench, &loads).await,
    );
}

#[test]
fn focus_ituner() {
    try_tuner("focus-ituner", TunerKind::Focus);
}

#[test]
fn maury_xt() {
    try_tuner("maury-xt", TunerKind::MauryXt);
}

#[test]
fn maury_mtune() {
    try_tuner("maury-mtune", TunerKind::MauryMtune);
}

async fn hold_temperatures(chuck: &mut Box<dyn Thermostat>, bench: &mut Bench) -> Outcome {
    const SETTLING: Duration = Duration::from_secs(600);
    let clock = &mut bench.clock();
    bench.note_exactly(chuck.identify(clock).await?);
    for (kelvin, range) in [(358.15, Some(HeaterRange::High)), (323.15, None)] {
        chuck.set(kelvin, range, clock).await?;
        bench.tell(Role::Clock, &format!("WAIT {}", SETTLING.as_secs())).await;
        bench.note("kelvin", [chuck.read(clock).await?], 0.06);
        bench.note_exactly(chuck.is_set_to(358.15, clock).await?);
    }
    chuck.switch_off(clock).await?;
    bench.note_exactly(chuck.is_set_to(323.15, clock).await?);
    Ok(())
}

#[test]
fn lakeshore_33x() {
    let open = |bench: &Bench| THERMOSTATS[0].open(&bench.connection(Role::Chuck));
    Trial::new(THERMOSTATS[0].name, &[], &[Role::Chuck])
        .strike_each_message(open, hold_temperatures);
}

async fn visit_sites(prober: &mut Box<dyn Prober>, bench: &mut Bench) -> Outcome {
    let site = |column, row, subsite| Site { column, row, subsite };
    bench.note_exactly(prober.identify().await?);
    bench.note_exactly(prober.has(site(40, 0, 0)).await?);
    bench.note_exactly(prober.has(site(1, 0, 4)).await?);
    for site in [site(1, -2, 0), site(3, 4, 3)] {
        bench.note_exactly(prober.has(site).await?);
        prober.separate().await?;
        prober.step_to(site).await?;
        bench.note_exactly(prober.is_at(site).await?);
        prober.contact().await?;
        bench.note_probes();
    }
    prober.separate().await?;
    bench.note_probes();
    Ok(())
}

#[test]
fn mpi_sentio() {
    let open = |bench: &Bench| PROBERS[0].open(&bench.connection(Role::Prober));
    Trial::new(PROBERS[0].name, &[], &[Role::Prober]).strike_each_message(open, visit_sites);
}
