//! `fetbench calibrate`

use super::subject::sweep;
use crate::error::{Error, Result};
use crate::inputs::typed;
use crate::profiles::bench::Bench;
use crate::pull::{PowerCalibration, TunedSide};
use crate::safety::{Claim, Connection, Control, Gatekeeper, Halt, Step};
use crate::storage::write_whole;
use crate::terminal::remark;
use drivers::SweepSetup;
use rf::units::{Unit, format};
use std::path::PathBuf;

#[derive(clap::Subcommand)]
pub enum Arguments {
    /// Measure a tuner with the VNA, and write its .tun file
    Tuner {
        /// Which tuner
        side: Side,
        #[command(flatten)]
        common: Common,
        /// The probe for these frequencies
        #[arg(long, value_enum, default_value = "low")]
        probe: Probe,
        /// The VNA's power
        #[arg(long, default_value = "-10dBm", allow_hyphen_values = true, value_parser = typed::of_unit(Unit::Dbm))]
        power: f64,
    },
    /// Measure the gains and losses outside the tuners, and write the power calibration
    Power {
        #[command(flatten)]
        common: Common,
        /// Also calibrate the VNA's receivers, for vector measurements
        #[arg(long)]
        vector: bool,
    },
}

#[derive(clap::Args)]
pub struct Common {
    /// The bench profile
    #[arg(long, value_name = "FILE")]
    bench: PathBuf,
    /// Frequencies, such as 2GHz,2.45GHz
    #[arg(long, value_name = "SWEEP")]
    frequency: String,
    /// The file to write; one that exists is never replaced
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

#[derive(clap::ValueEnum, Clone, Copy)]
pub enum Side {
    Source,
    Load,
}

#[derive(clap::ValueEnum, Clone, Copy)]
pub enum Probe {
    Low = 1,
    High = 2,
}

pub async fn execute(arguments: &Arguments) -> Result<()> {
    let (Arguments::Tuner { common, .. } | Arguments::Power { common, .. }) = arguments;
    let (bench, frequencies) =
        (Bench::load(&common.bench)?, sweep("frequency", &common.frequency, Unit::Hertz)?);
    if frequencies.len() > 1000 || !frequencies.is_sorted_by(|a, b| a < b) || frequencies[0] < 1e7 {
        return Err(Error::input("--frequency takes up to 1000 rising values from 10 MHz on"));
    }
    // Hours of measuring must not end at a file that cannot be written.
    std::fs::File::create_new(&common.out)
        .and_then(|_| std::fs::remove_file(&common.out))
        .map_err(|cause| {
            Error::input(format!("cannot create {}: {cause}", common.out.display()))
        })?;
    let claim = Claim::as_owner(&bench)?;
    let mut keeper = Gatekeeper::new(&bench, &claim, bench.device(None)?, Control::on_signals()?)?;
    let measured = match *arguments {
        Arguments::Tuner { side, probe, power, .. } => {
            tuner(&mut keeper, &bench, side, probe, power, &frequencies, common).await
        }
        Arguments::Power { vector, .. } => {
            power(&mut keeper, &bench, vector, &frequencies, common).await
        }
    };
    let rested = keeper.rest().await;
    keeper.connect_simulated(Connection::Device).await.ok();
    keeper.dismiss();
    rested?;
    measured.map_err(|halt| {
        if let Halt::Failed(error) = halt {
            error
        } else {
            Error::failure("it was stopped; all outputs are off")
        }
    })?;
    remark(format_args!(
        "wrote {}; name it as `calibration` in the bench profile",
        common.out.display()
    ));
    Ok(())
}

/// With all outputs off.
async fn have_connected(keeper: &mut Gatekeeper, what: Connection, instruction: &str) -> Step<()> {
    keeper.take_over().await?;
    if keeper.connect_simulated(what).await? {
        return Ok(());
    }
    remark(format_args!("All outputs are off. {instruction}, then press Enter."));
    let answer = std::thread::spawn(|| std::io::stdin().read_line(&mut String::new()));
    while !answer.is_finished() {
        keeper.idle(std::time::Duration::from_millis(100)).await?;
    }
    match answer.join() {
        Ok(Ok(1..)) => Ok(()),
        _ => Err(Error::input("nobody has confirmed the connection: the input has ended").into()),
    }
}

/// The file is written after each frequency, so that a fault costs only one.
async fn tuner(
    keeper: &mut Gatekeeper,
    bench: &Bench,
    side: Side,
    probe: Probe,
    dbm: f64,
    frequencies: &[f64],
    common: &Common,
) -> Step<()> {
    let lacks = |what: &str| Error::input(format!("{} has no {what}", bench.source.name));
    let profile = bench.tuners[side as usize]
        .as_ref()
        .ok_or_else(|| lacks(["[source_tuner]", "[load_tuner]"][side as usize]))?;
    let vna = bench.vna.as_ref().ok_or_else(|| lacks("[vna]"))?;
    if !profile.driver.takes_positions {
        return Err(Error::input(format!(
            "{} cannot be sent positions: calibrate the tuner in its own program",
            profile.driver.name
        ))
        .into());
    }
    let instruction =
        format!("Connect the calibrated VNA to the {} alone, port 1 to port 1", profile.link.role);
    have_connected(keeper, Connection::Tuner(profile.setup.side), &instruction).await?;
    let mut bands = Vec::new();
    for &frequency in frequencies {
        let mut setup = SweepSetup::new(frequency, frequency, 1, dbm);
        (setup.if_bandwidth, setup.cal_set) = (100.0, vna.cal_set.clone());
        let progress = &mut |done: usize, all: usize| {
            if done.is_multiple_of(all / 7) {
                remark(format_args!("{}: {done}/{all} positions", format(frequency, "Hz")));
            }
        };
        bands.push(keeper.characterize(profile, probe as usize, &setup, progress).await?);
        let (mut text, date) = (Vec::new(), format!("{:.0}", jiff::Timestamp::now()));
        rf::tuner::write(&bands, [profile.link.role, profile.driver.name, &date], &mut text)
            .map_err(|cause| Error::writing(&common.out, cause))?;
        write_whole(&common.out, &text)?;
    }
    Ok(())
}

async fn power(
    keeper: &mut Gatekeeper,
    bench: &Bench,
    is_vector: bool,
    frequencies: &[f64],
    common: &Common,
) -> Step<()> {
    let (Some(rf_source), [source, Some(load)], Some(_), true) =
        (&bench.rf_source, &bench.tuners, &bench.meters[1], !is_vector || bench.vna.is_some())
    else {
        return Err(Error::input("a power calibration needs an [rf_source], a [load_tuner] and an [output_meter], and with --vector a [vna]").into());
    };
    let sides = |frequency: &f64| {
        Ok((
            source.as_ref().map(|own| TunedSide::new(own, bench, *frequency)).transpose()?,
            TunedSide::new(load, bench, *frequency)?,
        ))
    };
    let sides: Vec<(Option<TunedSide>, TunedSide)> =
        frequencies.iter().map(sides).collect::<Result<_>>()?;
    let place = if source.is_some() { "the source tuner" } else { "the device" };
    have_connected(
        keeper,
        Connection::Sensor,
        &format!(
            "Connect the output meter's sensor, without any attenuator, in the place of {place}"
        ),
    )
    .await?;
    let mut all = Vec::new();
    for &frequency in frequencies {
        all.push(
            keeper.calibrate_drive(frequency, rf_source.gain, bench.meters[0].is_some()).await?,
        );
    }
    have_connected(keeper, Connection::Thru, "Put the sensor back behind its attenuator, and a thru of no length in the place of the device").await?;
    let receivers = bench.vna.as_ref().filter(|_| is_vector).map(|vna| vna.cal_set.as_deref());
    for (known, (source, load)) in all.iter_mut().zip(&sides) {
        keeper.calibrate_output(known, source.as_ref(), load, receivers).await?;
    }
    Ok(write_whole(&common.out, PowerCalibration::text(&all).as_bytes())?)
}
