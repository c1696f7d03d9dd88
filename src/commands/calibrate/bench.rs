//! `fetbench calibrate vna` and `cables`

use super::files::{Definitions, Estimates, check_lengths, length};
use super::guided::{have_connected, make_sure_of, on_bench};
use super::present;
use crate::correction::{self, Kit};
use crate::error::{Error, Result};
use crate::plan::Inherited;
use crate::profiles::Source;
use crate::profiles::bench::Bench;
use crate::recipes;
use crate::safety::{Connection, Gatekeeper, RawPoint, Step};
use crate::terminal::{remark, say};
use drivers::SweepSetup;
use rf::calibration::Line;
use rf::units::format;
use std::path::{Path, PathBuf};

#[derive(clap::Subcommand)]
pub enum Arguments {
    /// Measure standards on the bench, by SOLT or with --line by TRL, and write the calibration
    Vna {
        /// The bench profile
        #[arg(long, value_name = "FILE")]
        bench: PathBuf,
        /// The recipes whose frequencies it is to have
        #[arg(long, required = true, num_args = 1.., value_name = "RECIPE")]
        recipe: Vec<PathBuf>,
        /// By how much each line is longer than the thru, such as 450um,3.2mm
        #[arg(long, value_name = "LENGTH", value_delimiter = ',', value_parser = length, conflicts_with = "kit")]
        line: Vec<f64>,
        #[command(flatten)]
        estimates: Estimates,
        #[command(flatten)]
        kit: Definitions,
        /// The file to write; one that exists is never replaced
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
    /// Measure the resistance from the DC sources to a short in the device's place
    Cables {
        /// The bench profile
        #[arg(long, value_name = "FILE")]
        bench: PathBuf,
    },
}

fn sweeps_of(recipes: &[PathBuf], bench: &mut Bench) -> Result<Vec<SweepSetup>> {
    // The calibration that it names may be the one that is about to be made.
    bench.vna.iter_mut().for_each(|vna| vna.correction = Default::default());
    let sweep = |path: &PathBuf| {
        let plan = recipes::plan(
            Source::find(path, Path::new(""), "recipes")?,
            bench,
            bench.device(None)?,
            &Inherited::default(),
        )?;
        let mut sweep = plan.sweep.ok_or_else(|| {
            Error::input(format!("{} measures no S-parameters", plan.recipe.name))
        })?;
        (sweep.is_raw, sweep.gate, sweep.cal_set, sweep.if_bandwidth) =
            (true, None, None, sweep.if_bandwidth.min(100.0));
        Ok(sweep)
    };
    recipes.iter().map(sweep).collect()
}

/// Any switch terms are measured with the first.
async fn measure(
    keeper: &mut Gatekeeper,
    standards: &[(Connection, String)],
    sweeps: &[SweepSetup],
    with_switch_terms: bool,
) -> Step<Vec<Vec<RawPoint>>> {
    let mut all = Vec::new();
    for (standard, words) in standards {
        have_connected(keeper, *standard, &format!("Connect {words}")).await?;
        let mut points = Vec::new();
        for sweep in sweeps {
            points.extend(keeper.sweep_raw(sweep, with_switch_terms && all.is_empty()).await?);
        }
        points.sort_by(|a, b| a.frequency.total_cmp(&b.frequency));
        points.dedup_by(|a, b| rf::is_same_frequency(a.frequency, b.frequency));
        all.push(points);
    }
    Ok(all)
}

pub async fn execute(arguments: &Arguments) -> Result<()> {
    let (bench, recipe, lengths, estimates, kit, out) = match arguments {
        Arguments::Vna { bench, recipe, line, estimates, kit, out } => {
            (bench, recipe, line, estimates, kit, out)
        }
        Arguments::Cables { bench } => return cables(&Bench::load(bench)?).await,
    };
    let (mut bench, kit, mut trl) =
        (Bench::load(bench)?, Kit::new(&kit.kit)?, estimates.standards(""));
    let (sweeps, lengths) = (sweeps_of(recipe, &mut bench)?, [&[0.0], &lengths[..]].concat());
    check_lengths(&lengths)?;
    sweeps.iter().try_for_each(|sweep| kit.check(&sweep.frequencies()))?;
    make_sure_of(out)?;
    let on_both = |standard, name: &str| (standard, format!("the {name} to both ports"));
    let (open, short, thru) = (
        on_both(Connection::Open, "open"),
        on_both(Connection::Short, "short"),
        (Connection::Thru, "the thru".to_owned()),
    );
    let lines = lengths[1..].iter().map(|metres| {
        (Connection::Line(*metres), format!("the line that is {} longer", format(*metres, "m")))
    });
    let is_trl = lengths.len() > 1;
    let standards = match is_trl {
        true => [thru]
            .into_iter()
            .chain(lines)
            .chain([if trl.is_open { open } else { short }])
            .collect(),
        false => vec![open, short, on_both(Connection::Match, "load"), thru],
    };
    let all =
        on_bench(&bench, async |keeper| measure(keeper, &standards, &sweeps, is_trl).await).await?;
    let measured =
        Vec::from_iter(all.iter().map(|points| Vec::from_iter(points.iter().map(|point| point.s))));
    trl.frequencies = all[0].iter().map(|point| point.frequency).collect();
    if !is_trl {
        return present(&correction::solt(&trl.frequencies, &measured, &kit)?, Some(out), false);
    }
    trl.switch_terms = all[0].iter().map(|point| point.switch_terms).collect();
    trl.reflect = measured[lengths.len()].iter().map(|s| [s.m11, s.m22]).collect();
    trl.lines = lengths
        .into_iter()
        .zip(measured)
        .map(|(length, measured)| Line { length, measured })
        .collect();
    present(&correction::trl(&trl)?, Some(out), false)
}

async fn cables(bench: &Bench) -> Result<()> {
    let work = async |keeper: &mut Gatekeeper| {
        have_connected(
            keeper,
            Connection::Short,
            "Take the device away, and short the gate's and the drain's probe to ground",
        )
        .await?;
        keeper.measure_cables().await
    };
    let [gate, drain] = on_bench(bench, work).await?;
    remark("Add these to the bench profile:");
    say(format_args!(
        "[gate]\nresistance = \"{gate:.4} ohm\"\n\n[drain]\nresistance = \"{drain:.4} ohm\""
    ));
    Ok(())
}
