//! Load-pull: what a transistor gives over its load, compared at one drive condition.

mod class_b;
mod contours;
mod doubts;
mod levels;
mod loads;
mod noise;
mod optimum;
mod search;
mod validation;
mod verdict;

use crate::Extraction;
use crate::large_signal::Model;
use crate::model_fit::FitError;
use crate::signal::Signal;
pub use class_b::{ClassB, class_b, class_b_of_noise};
pub use levels::{At, DriveLevel};
pub use loads::{at_ratio, disc, impedance_of, in_short_order, is_stable, load_pull_ratio, rings};
use rf::{Complex, Matrix2};
pub use search::{Goal, Search};
pub(crate) use validation::simulated_levels;

/// The figures that have contours and optima, as results name them.
pub const QUANTITIES: [&str; 4] = ["pout_dbm", "gain_db", "efficiency", "pae"];

/// One load's power sweep.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct LoadSweep {
    /// The reflection of the load, in 50 Ω.
    pub load: Complex,
    /// That of the source.
    pub source: Complex,
    /// By rising drive.
    pub levels: Vec<DriveLevel>,
}

impl LoadSweep {
    /// From a 50 Ω source.
    pub fn new(load: Complex, levels: Vec<DriveLevel>) -> Self {
        Self { load, source: Complex::ZERO, levels }
    }
}

/// How the sweeps were measured, as far as that is known.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Conditions {
    /// The fundamental, in Hz.
    pub frequency: Option<f64>,
    /// The gate's supply.
    pub vgs: Option<f64>,
    /// The drain's supply.
    pub vds: Option<f64>,
    /// The source's reflections from the second harmonic on. The last holds for all above.
    pub source_harmonics: Vec<Complex>,
    /// The load's, likewise.
    pub load_harmonics: Vec<Complex>,
}

/// How to compare the loads.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// By default, at the highest input power that nine loads in ten have reached.
    pub at: Option<At>,
    /// The S matrix of what lies between the wanted plane, at its port 1, and the measured one.
    pub deembed: Option<Matrix2>,
    /// The S matrix of what lies between the measured plane, at its port 1, and the wanted one.
    pub embed: Option<Matrix2>,
    /// The resistance in which results give reflections, if it is not 50 Ω.
    pub z0: Option<f64>,
    /// A model to simulate at each load and drive.
    pub model: Option<Model>,
}

/// The tables `sweeps` and `loads`; and over an area of loads, `optima`, `contours` and `front`.
pub fn load_pull(
    sweeps: &[LoadSweep],
    conditions: &Conditions,
    options: &Options,
) -> Result<Extraction, FitError> {
    let mut warnings = Vec::new();
    let moved: Vec<LoadSweep> =
        sweeps.iter().filter_map(|sweep| at_wanted_plane(sweep, options)).collect();
    if moved.len() < sweeps.len() {
        let count = sweeps.len() - moved.len();
        warnings.push(format!(
            "{count} of {} loads are left out: they have no output, as when a limit ends a sweep before its first drive, or a reflection of 1 or more",
            sweeps.len()
        ));
    }
    if moved.is_empty() {
        return Err(FitError::TooFew(
            warnings.pop().unwrap_or_else(|| "no input has a load".into()),
        ));
    }
    let signal = noise::signal_of(&moved);
    let mut result;
    if signal == Signal::Absent {
        // Noise reaches no level of compression or of output, and no model is compared with it.
        result = verdict::of(&moved, None, &Options { z0: options.z0, ..Options::default() })?;
        result.discard_figures(noise::NO_OUTPUT);
    } else {
        let simulated = options
            .model
            .as_ref()
            .map(|model| validation::simulate(model, &moved, conditions, &mut warnings))
            .transpose()?;
        result = verdict::of(&moved, simulated.as_deref(), options)?;
        result.signal = signal;
    }
    result.warnings.splice(..0, warnings);
    result.set_metrics(conditions.frequency.map(|hertz| ("frequency", hertz)));
    for (name, volts) in [("vgs", conditions.vgs), ("vds", conditions.vds)] {
        volts.into_iter().for_each(|volts| result.set_parameter(name, volts, "V", f64::NAN));
    }
    Ok(result)
}

fn at_wanted_plane(sweep: &LoadSweep, options: &Options) -> Option<LoadSweep> {
    let (mut load, mut factor) = (sweep.load, 1.0);
    if let Some(s) = options.deembed {
        (load, factor) = (s.input_reflection(load), s.power_gain(load).recip());
    }
    if let Some(s) = options.embed {
        load = s.load_behind(load);
        factor *= s.power_gain(load);
    }
    let levels: Vec<DriveLevel> = sweep
        .levels
        .iter()
        .map(|level| level.with_output_times(factor))
        .filter(DriveLevel::has_figure)
        .collect();
    (sweep.load.norm() < 1.0 && load.norm() < 1.0 && !levels.is_empty()).then_some(LoadSweep {
        load,
        levels,
        source: sweep.source,
    })
}
