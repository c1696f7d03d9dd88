//! Extraction of a FET's small-signal equivalent circuit from multi-bias S-parameters.
//!
//! Closed-form estimates start a joint fit of the cold states, which a few hot biases then
//! refine. With those extrinsic elements held, each hot bias is fitted by itself.

mod bias_fit;
mod circuit;
mod closed_form;
mod cold_state;
mod extrinsic_fit;
mod figures;
mod hot_only;
mod joint;
mod rival;
mod screening;
mod sensitivity;
pub(crate) mod shell;
mod summary;
mod table;
mod target;
mod transmission;
pub(crate) mod wide;

use crate::Extraction;
pub use circuit::{Extrinsic, Intrinsic, Z0};
use cold_state::ColdState;
use extrinsic_fit::ExtrinsicFit;
use figures::Figures;
use rayon::prelude::*;
use rf::Matrix2;
use sensitivity::Circuit;
use summary::{ColdRow, HotRow, Summary};
pub use table::{TableModel, TableRow};
use target::{Misfit, Target};
pub(crate) use transmission::{NO_TRANSMISSION, shows_a_device, transmits};

/// A drain voltage within this of zero is a cold state; measured zeros are never exact.
const COLD_VDS: f64 = 0.01;

/// S-parameters at one bias, with the gate on port 1.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct BiasPoint {
    /// What messages call this bias, such as its file's name.
    pub label: String,
    /// Gate voltage. It may be NaN if the drain current is known.
    pub vgs: f64,
    /// Drain voltage.
    pub vds: f64,
    /// Gate current, if known.
    pub ig: Option<f64>,
    /// Drain current, if known.
    pub id: Option<f64>,
    /// The ambient temperature in degrees Celsius, if known.
    pub celsius: Option<f64>,
    /// Rising frequencies, in Hz.
    pub frequencies: Vec<f64>,
    /// An S matrix for each frequency, referred to [`Z0`].
    pub s: Vec<Matrix2>,
}

impl BiasPoint {
    /// A bias whose currents are not known.
    pub fn new(label: String, vgs: f64, vds: f64, frequencies: Vec<f64>, s: Vec<Matrix2>) -> Self {
        Self { label, vgs, vds, ig: None, id: None, celsius: None, frequencies, s }
    }

    /// Whether the drain is at zero volts.
    pub fn is_cold(&self) -> bool {
        self.vds.abs() < COLD_VDS
    }

    /// The first and the last frequency. Screening has made sure that there are some.
    pub(crate) fn band(&self) -> (f64, f64) {
        (self.frequencies[0], self.frequencies[self.frequencies.len() - 1])
    }

    /// At most `most` rows, spread over the band. A logarithmic sweep crowds its points where
    /// the parasitics do not show, so the frequency counts for more than the row number.
    pub(crate) fn spread_rows(&self, most: usize) -> Vec<usize> {
        let (count, (lowest, highest)) = (self.s.len(), self.band());
        if count <= most {
            return (0..count).collect();
        }
        let per_row = 0.25 * (most - 1) as f64 / (count - 1) as f64;
        let per_hertz = 0.75 * (most - 1) as f64 / (highest - lowest).max(1.0);
        let mut rows = Vec::with_capacity(most);
        let mut next_place = 0.0;
        for (row, frequency) in self.frequencies.iter().enumerate() {
            // The margin keeps the last row from rounding short of its place.
            let place = row as f64 * per_row + (frequency - lowest) * per_hertz + 1e-9;
            if place >= next_place {
                rows.push(row);
                next_place = place.floor() + 1.0;
            }
        }
        rows
    }

    /// Keeps the frequencies that pass, and returns how many did not.
    fn retain(&mut self, keep: impl Fn(f64, &Matrix2) -> bool) -> usize {
        let before = self.s.len();
        let mut kept =
            self.frequencies.iter().zip(&self.s).take_while(|(f, s)| keep(**f, s)).count();
        for row in kept + 1..before {
            if keep(self.frequencies[row], &self.s[row]) {
                (self.frequencies[kept], self.s[kept]) = (self.frequencies[row], self.s[row]);
                kept += 1;
            }
        }
        self.frequencies.truncate(kept);
        self.s.truncate(kept);
        before - kept
    }
}

/// Choices for [`extract`]. The default needs cold states and uses the whole band.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// The lowest frequency to use, in Hz.
    pub fmin: Option<f64>,
    /// The highest frequency to use, in Hz.
    pub fmax: Option<f64>,
    /// Extrinsic elements to hold, in the order of [`Extrinsic::ELEMENTS`].
    pub given: [Option<f64>; 8],
    /// The data has the gate on port 2.
    pub swap_ports: bool,
    /// Where to report K, in Hz; by default the middle of the band.
    pub k_frequency: Option<f64>,
    /// Fit the extrinsic elements to the hot biases alone. Any cold states only check them.
    pub hot_only: bool,
}

/// Why there is no result.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ExtractionError {
    /// Nothing is left to fit; the text says what was left out.
    #[error("there are no usable S-parameters{}{}", if .0.is_empty() { "" } else { ": " }, .0)]
    NoData(String),
    /// The input or the options contradict themselves.
    #[error("{0}")]
    Invalid(String),
    /// The band holds too little of one bias.
    #[error(
        "{label} has {count} frequencies in the band, and a fit needs {}",
        screening::FEWEST_FREQUENCIES
    )]
    TooFewFrequencies {
        /// The label of that bias.
        label: String,
        /// How many it has.
        count: usize,
    },
    /// The gain is in S12.
    #[error("the ports look reversed: the gain is in S12, so the gate seems to be on port 2")]
    PortsReversed,
    /// There is no cold state, and these elements were not given.
    #[error("no bias has vds = 0, so these extrinsic elements cannot be found: {}", .0.join(", "))]
    MissingExtrinsics(Vec<&'static str>),
}

/// The result, and the curves behind it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Fit {
    /// What to report and store.
    pub result: Extraction,
    /// The hot biases in input order, then the cold ones by rising gate voltage. There are none if
    /// the data is only noise.
    pub biases: Vec<FittedBias>,
    /// The extrinsic elements as they were fitted, the undetermined ones too.
    pub extrinsic: Extrinsic,
}

/// One bias as it was fitted.
#[derive(Debug, Clone)]
pub struct FittedBias {
    /// The measurement, without the frequencies that were left out.
    pub measured: BiasPoint,
    /// The RMS of model minus measurement, each Sij relative to its own RMS.
    pub s_error: f64,
    circuit: Circuit,
}

impl Fit {
    /// The hot biases whose gate voltage is known, as a model; `None` if there is none.
    pub fn table_model(&self) -> Option<TableModel> {
        let row = |bias: &FittedBias| {
            let BiasPoint { vgs, vds, .. } = bias.measured;
            vgs.is_finite().then_some(TableRow { vgs, vds, intrinsic: bias.intrinsic()? })
        };
        let mut model =
            TableModel::new(self.extrinsic, self.biases.iter().filter_map(row).collect());
        model.band = crate::statistics::extent(
            self.biases.iter().flat_map(|bias| <[f64; 2]>::from(bias.measured.band())),
        );
        (!model.rows.is_empty()).then_some(model)
    }
}

impl FittedBias {
    /// The elements of a hot bias as they were fitted, the undetermined ones too.
    pub fn intrinsic(&self) -> Option<Intrinsic> {
        (!self.measured.is_cold()).then(|| self.circuit.intrinsic())
    }

    /// The model's S-parameters at the measured frequencies.
    pub fn modelled(&self) -> Vec<Matrix2> {
        Target::new(&self.measured, usize::MAX).modelled(&self.circuit)
    }
}

/// Extracts the extrinsic elements, and the intrinsic ones at every bias with vds > 0.
pub fn extract(points: Vec<BiasPoint>, options: &Options) -> Result<Fit, ExtractionError> {
    let mut warnings = Vec::new();
    let points = screening::screen(points, options, &mut warnings)?;
    let has_signal = shows_a_device(&points);
    let band = points
        .iter()
        .map(BiasPoint::band)
        .fold((f64::INFINITY, 0.0f64), |all, own| (all.0.min(own.0), all.1.max(own.1)));
    let (lowest, highest) = screening::usual_band(&points);
    let k_frequency = options.k_frequency.unwrap_or((lowest + highest) / 2.0);
    if !(lowest..=highest).contains(&k_frequency) {
        warnings.push("K is at a frequency outside the band, so it is an extrapolation".into());
    }
    let (mut cold_points, hot_points): (Vec<_>, Vec<_>) =
        points.into_iter().partition(BiasPoint::is_cold);
    cold_points.sort_by(|a, b| a.vgs.total_cmp(&b.vgs));
    check_given(&options.given, options.hot_only || !cold_points.is_empty())?;
    if options.hot_only && hot_points.is_empty() {
        return Err(ExtractionError::Invalid(
            "every bias has vds = 0, so there is no hot one to fit".into(),
        ));
    }

    let mut states = cold_state::classify(&cold_points);
    let outer = if options.hot_only {
        states.iter_mut().for_each(|state| state.used = false);
        hot_only::fit(&hot_points, &options.given)
    } else {
        extrinsic_fit::fit(&states, &hot_points, &options.given)
    };
    let cold = cold_rows(&states, &outer);
    let hot_row = |point| {
        let fit = bias_fit::fit(point, &outer);
        let figures =
            Figures::of(&outer.extrinsic, &fit.circuit.intrinsic(), fit.has_gain, k_frequency);
        HotRow { point, fit, figures }
    };
    let hot: Vec<HotRow> = hot_points.par_iter().map(hot_row).collect();
    let summary =
        Summary { outer: &outer, given: &options.given, hot: &hot, cold: &cold, band, k_frequency };
    if !has_signal {
        let result = summary.into_result_of_noise(warnings);
        return Ok(Fit { result, biases: Vec::new(), extrinsic: Extrinsic::default() });
    }
    let result = summary.into_result(warnings);

    let fits: Vec<(Circuit, Misfit)> = (hot.iter().map(|row| (row.fit.circuit, row.fit.misfit)))
        .chain(cold.iter().map(|row| (row.circuit, row.misfit)))
        .collect();
    let biases = (hot_points.into_iter().chain(cold_points).zip(fits))
        .map(|(measured, (circuit, misfit))| FittedBias {
            measured,
            s_error: misfit.s_error(),
            circuit,
        })
        .collect();
    Ok(Fit { result, biases, extrinsic: outer.extrinsic })
}

fn check_given(given: &[Option<f64>; 8], have_cold: bool) -> Result<(), ExtractionError> {
    let mut missing = Vec::new();
    for ((name, _), value) in Extrinsic::ELEMENTS.into_iter().zip(given) {
        match value {
            None => missing.push(name),
            Some(value) if value.is_finite() && *value >= 0.0 => {}
            Some(value) => {
                return Err(ExtractionError::Invalid(format!("{name} cannot be {value}")));
            }
        }
    }
    if have_cold || missing.is_empty() {
        Ok(())
    } else {
        Err(ExtractionError::MissingExtrinsics(missing))
    }
}

/// Every cold state with its circuit. One that was not in the joint fit is fitted behind the
/// extrinsic elements, as a check on them.
fn cold_rows<'a>(states: &'a [ColdState<'a>], outer: &ExtrinsicFit) -> Vec<ColdRow<'a>> {
    let mut fitted = outer.cold.iter().copied();
    let row = |state: &'a ColdState<'a>| {
        let target = Target::new(state.point, usize::MAX);
        let circuit = state
            .used
            .then(|| fitted.next())
            .flatten()
            .unwrap_or_else(|| outer.fit_unused(state, &target));
        ColdRow { state, circuit, misfit: target.misfit(&circuit) }
    };
    states.iter().map(row).collect()
}
