//! What every driver of a role must do, against simulated instruments over every link.

use drivers::{
    ANALYZERS, Connection, DC_SOURCES, DESCRIBED, DcSetup, DriverError, OutputState, PULSERS,
    PulserSetup, RF_SOURCES, Scpi, SweepSetup, Tuning, VNAS,
};
use mock_instruments::{Link, Model, Role, Settings, Simulator};
use std::time::Duration;

const LINKS: &[Link] = &[
    Link::Socket,
    Link::Vxi11,
    Link::Hislip,
    Link::Prologix,
    if cfg!(unix) { Link::Serial } else { Link::Socket },
];

/// With the instrument that the driver of that name is for.
fn bench(driver: &str, link: Link) -> Simulator {
    let models = [
        ("keysight-ena", Model::Ena),
        ("rs-znb", Model::Znb),
        ("copper-mountain", Model::CopperMountain),
        ("keithley-2400", Model::Keithley2400),
        ("keithley-2600b", Model::Keithley2602b),
        ("rs-fsw", Model::Fsw),
        ("siglent-ssa", Model::Ssa),
        ("rs-smb", Model::Smb),
    ];
    let mut settings = Settings::default();
    settings
        .models
        .extend(models.iter().filter(|(name, _)| *name == driver).map(|(_, model)| model));
    settings.link = link;
    Simulator::start(settings, |_| {}).unwrap()
}

fn to(bench: &Simulator, role: Role) -> Connection {
    let mut connection = Connection::new(bench.resource(role).parse().unwrap());
    connection.timeout = Duration::from_secs(60);
    connection
}

fn over_every_link<T: Copy>(
    drivers: impl Iterator<Item = (&'static str, T)>,
) -> Vec<(T, Simulator)> {
    let built_in = drivers.filter(|(name, _)| *name != DESCRIBED);
    built_in
        .flat_map(|(name, driver)| LINKS.iter().map(move |link| (driver, bench(name, *link))))
        .collect()
}

#[tokio::test]
async fn every_dc_source_limits_its_current_and_never_switches_on_by_reading() {
    for (driver, bench) in over_every_link(DC_SOURCES.iter().map(|dc| (dc.driver.name, &dc.driver)))
    {
        let mut source = driver.open(&to(
            &bench,
            if driver.name == "keysight-n6700" { Role::Drain } else { Role::Gate },
        ));
        source.identify().await.unwrap();
        assert!(
            source.read().await.unwrap().is_err()
                && source.state().await.unwrap() == OutputState::Off
        );
        source.prepare(DcSetup::new(5.0)).await.unwrap();
        source.set_current_limit(0.01).await.unwrap();
        source.set_output(true).await.unwrap();
        source.set_voltage(2.0).await.unwrap();
        let reading = source.read().await.unwrap().unwrap();
        assert!(
            reading.limited && (reading.current - 0.01).abs() < 2e-4 && reading.voltage < 1.9,
            "{}: {reading:?}",
            driver.name
        );
        assert!(matches!(source.set_voltage(900.0).await, Err(DriverError::Refused { .. })));
        assert_eq!(source.state().await.unwrap(), OutputState::Voltage(2.0));
        source.set_output(false).await.unwrap();
        assert_eq!(source.state().await.unwrap(), OutputState::Off);
    }
}

#[tokio::test]
async fn a_reply_s_terminator_does_not_reach_the_next_instrument_on_the_bus() {
    let bench = bench("", Link::Prologix);
    let mut pulser = (PULSERS[0].open)(&PulserSetup::new(to(&bench, Role::Pmu)));
    let mut source = Scpi::new(to(&bench, Role::Gate).address, Duration::from_secs(60));
    pulser.identify().await.unwrap();
    let identity = source.query("*IDN?").await.unwrap();
    assert!(identity.starts_with(char::is_alphabetic), "{identity:?}");
}

#[tokio::test]
async fn every_vna_keeps_s21_apart_from_s12_and_its_calibration_through_a_refusal() {
    for (driver, bench) in over_every_link(VNAS.iter().map(|driver| (driver.name, driver))) {
        let [mut gate, mut drain] = [Role::Gate, Role::Drain]
            .map(|role| Scpi::new(bench.address(role).into(), Duration::from_secs(60)));
        gate.command("VOLT -2;:OUTP 1").await.unwrap();
        drain.command("CURR 1,(@1);:VOLT 10,(@1);:OUTP ON,(@1)").await.unwrap();
        let mut vna = driver.open(&to(&bench, Role::Vna));
        vna.identify().await.unwrap();
        assert!(
            matches!(
                vna.configure(&SweepSetup::new(1e9, 45e9, 5, -15.0)).await,
                Err(DriverError::Uncalibrated)
            ),
            "{}",
            driver.name
        );
        let grid = vna.configure(&SweepSetup::new(1e9, 2e9, 201, -15.0)).await.unwrap();
        assert!(grid.calibration.is_some() && grid.frequencies[100] == 1.5e9);
        vna.set_rf(true).await.unwrap();
        vna.start_sweep().await.unwrap();
        assert!(vna.sweep_finished().await.unwrap() && vna.is_on().await.unwrap());
        assert!(
            vna.read_sweep()
                .await
                .unwrap()
                .iter()
                .all(|s| s.m21.norm() > 2.0 && s.m12.norm() < 0.1)
        );
    }
}

#[tokio::test]
async fn every_rf_source_reads_back_and_every_analyzer_finds_its_noise() {
    for (driver, bench) in over_every_link(RF_SOURCES.iter().map(|driver| (driver.name, driver))) {
        let mut source = driver.open(&to(&bench, Role::RfSource));
        source.identify().await.unwrap();
        source.set(2e9, -30.0).await.unwrap();
        assert!(!source.is_on().await.unwrap() && source.set(2e9, 40.0).await.is_err());
        source.set_output(true).await.unwrap();
        assert!(source.is_on().await.unwrap());
    }
    for (driver, bench) in over_every_link(ANALYZERS.iter().map(|driver| (driver.name, driver))) {
        let mut analyzer = driver.open(&to(&bench, Role::Analyzer));
        analyzer.identify().await.unwrap();
        analyzer.configure(false).await.unwrap();
        analyzer
            .start(Tuning { frequency: 2e9, bandwidth: 100.0, attenuation: 10.0 })
            .await
            .unwrap();
        assert!(analyzer.has_finished().await.unwrap() && !analyzer.has_finished().await.unwrap());
        assert!(
            (analyzer.peak().await.unwrap().unwrap().noise + 130.0).abs() < 1.0,
            "{}",
            driver.name
        );
    }
}

#[tokio::test]
async fn twenty_thousand_points_arrive_bit_for_bit_over_every_link() {
    for link in LINKS {
        let bench = bench("keysight-pna", *link);
        let [mut ours, mut plain] =
            [to(&bench, Role::Vna).address, bench.address(Role::Vna).into()]
                .map(|address| Scpi::new(address, Duration::from_secs(60)));
        ours.command(
            "FORM REAL,64;:FORM:BORD SWAP;:SENS:SWE:POIN 20001;MODE SING;:CALC:PAR:SEL 'CH1_S11_1'",
        )
        .await
        .unwrap();
        let trace = ours.block("CALC:DATA? SDATA", 40_002).await.unwrap();
        assert!(
            trace[40_001] != 0.0 && trace == plain.block("CALC:DATA? SDATA", 40_002).await.unwrap()
        );
        assert_eq!(ours.number("SENS:SWE:POIN?").await.unwrap(), 20_001.0);
    }
}
