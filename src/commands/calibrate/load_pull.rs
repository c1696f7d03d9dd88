//! `fetbench calibrate tuner` and `power`

use super::guided::{have_connected, make_sure_of, on_bench};
use crate::commands::subject::sweep;
use crate::error::{Error, Result};
use crate::inputs::typed;
use crate::profiles::bench::Bench;
use crate::pull::{PowerCalibration, TunedSide};
use crate::safety::{Connection, Gatekeeper, Step};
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
    make_sure_of(&common.out)?;
    on_bench(&bench, async |keeper| match *arguments {
        Arguments::Tuner { side, probe, power, .. } => {
            tuner(keeper, &bench, side, probe, power, &frequencies, common).await
        }
        Arguments::Power { vector, .. } => {
            power(keeper, &bench, vector, &frequencies, common).await
        }
    })
    .await?;
    remark(format_args!(
        "wrote {}; name it as `calibration` in the bench profile",
        common.out.display()
    ));
    Ok(())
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
