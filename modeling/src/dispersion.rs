//! `dispersion`: how the current under low-frequency load lines differs from the DC curves.

use crate::dc_iv::DcPoint;
use crate::extraction::{Extraction, TableBuilder};
use crate::fitting::search::{Guess, Search, Sum};
use crate::fitting::uncertainty::Estimates;
use crate::large_signal::equations::{current, power_factor};
use crate::large_signal::{Kind, Model, Parameter, Part};
use crate::model_fit::surface::inner_voltages;
use crate::model_fit::{self, FitError, ModelFit};
use crate::signal::{NoSignal, Signal, Trend};
use crate::statistics::{largest, rms};

const FEWEST_SAMPLES: usize = 8;
const POOR_FIT: f64 = 0.06;
/// In seconds. It merely lies between a period of the load lines and a DC reading.
const FADING: f64 = 1e-4;

/// One period of the voltages and the drain current.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct LoadLine {
    /// Evenly spaced over the period.
    pub samples: Vec<DcPoint>,
    /// Whether it is only to judge the fit.
    pub is_held_out: bool,
}

impl LoadLine {
    /// From its two parts.
    pub fn new(samples: Vec<DcPoint>, is_held_out: bool) -> Self {
        Self { samples, is_held_out }
    }
}

/// A load line at the intrinsic plane.
struct Trace<'a> {
    line: &'a LoadLine,
    /// vgs and vds.
    volts: Vec<[f64; 2]>,
    means: [f64; 2],
    watts: f64,
}

impl<'a> Trace<'a> {
    fn new(line: &'a LoadLine, model: &Model) -> Self {
        let inside = |point| {
            // What flows into the gate here is its capacitance's current.
            let [vgs, _, vds] = inner_voltages(&DcPoint { ig: 0.0, ..point }, model);
            [vgs, vds]
        };
        let volts: Vec<[f64; 2]> = line.samples.iter().copied().map(inside).collect();
        let mean =
            |of: &dyn Fn(usize) -> f64| (0..volts.len()).map(of).sum::<f64>() / volts.len() as f64;
        let (means, watts) = (
            [mean(&|k| volts[k][0]), mean(&|k| volts[k][1])],
            mean(&|k| volts[k][1] * line.samples[k].id),
        );
        Self { line, volts, means, watts }
    }

    /// `values` are `disp_gg`, `disp_gd`, and the corrections.
    fn currents(&self, model: &Model, values: &[f64]) -> Vec<f64> {
        let dc = |vgs, vds| current(model.kind(), model.part(Part::Current), vgs, vds);
        let at = |&[vgs, vds]: &[f64; 2]| {
            let shift = |k: usize| {
                values[k] * (vgs - self.means[0]) + values[k + 1] * (vds - self.means[1])
            };
            dc(vgs + shift(0), vds + shift(2))
                * power_factor(&values[2..], vds * dc(vgs, vds), self.watts)
        };
        self.volts.iter().map(at).collect()
    }

    fn misses(&self, model: &Model, values: &[f64]) -> impl Iterator<Item = f64> {
        self.currents(model, values)
            .into_iter()
            .zip(&self.line.samples)
            .map(|(modelled, point)| modelled - point.id)
    }
}

fn corrections_of(kind: Kind) -> impl Iterator<Item = &'static Parameter> {
    kind.parameters_of(Part::Dispersion)[..2].iter().chain(kind.parameters_of(Part::Corrections))
}

/// Fits an Angelov model to DC curves, as the model that [`fit_dispersion`] is to correct.
pub fn fit_dc_curves(points: &[DcPoint]) -> Result<ModelFit, FitError> {
    let options = model_fit::Options { kind: Kind::Angelov, ..Default::default() };
    model_fit::fit_iv(points, &options).map_err(|error| match error {
        FitError::NoSignal(cause) => cause.within("dispersion", corrections_of(options.kind)),
        other => other,
    })
}

/// Fits the five corrections to a model of the DC curves, and returns it with them.
pub fn fit_dispersion(model: &Model, lines: &[LoadLine]) -> Result<(Extraction, Model), FitError> {
    let twin = (model.has_memory() && model.has_steady_memory_only()).then(|| model.dc_twin());
    let twin = twin.transpose()?;
    let model = twin.as_ref().unwrap_or(model);
    check(model, lines)?;
    let traces: Vec<Trace> = lines.iter().map(|line| Trace::new(line, model)).collect();
    let part = |is_held_out: bool| {
        traces.iter().filter(move |trace| trace.line.is_held_out == is_held_out)
    };
    let peak = largest(lines.iter().flat_map(|line| &line.samples).map(|point| point.id));
    let (kind, watts) = (model.kind(), largest(traces.iter().map(|trace| trace.watts)).max(1e-9));
    let parameters = corrections_of(kind);
    let currents: Vec<Vec<f64>> =
        lines.iter().map(|line| line.samples.iter().map(|point| point.id).collect()).collect();
    if Trend::of(&currents).signal() == Signal::Absent {
        let why = "the current of the load lines is only noise: check the contacts, the gate voltages and the current probe";
        return Err(NoSignal::error("dispersion", parameters, why));
    }
    let guesses = [(0.1, 0.8), (0.02, 0.3), (1.0, 20.0), (0.05, 0.8), (0.05 / watts, 0.5 / watts)];
    let search = Search::of(
        parameters,
        &guesses.map(|(scale, most)| Guess::linear(0.0, scale, -most, most)),
        &[],
    );
    // The samples of one line share the error of the DC model, so each line is one group.
    let residuals = |values: &[f64], sum: &mut Sum| {
        for trace in part(false) {
            let steps = search.steps(values);
            let misses = |values: &[f64]| {
                trace.misses(model, values).map(|miss| miss / peak).collect::<Vec<_>>()
            };
            sum.add_differenced_group(values, &steps, misses);
        }
    };
    let found = search.descend(&search.guesses(), 100, &residuals);
    let mut result = Extraction::new("dispersion");
    Estimates::new(&search, &found.values, &residuals).report(&mut result);
    if twin.is_some() {
        result.warnings.push(
            "the corrections stand for traps and heat, so the model's current is fitted anew to its own DC curves, without them".into(),
        );
    }

    let error = |traces: &mut dyn Iterator<Item = &Trace>, values: &[f64]| {
        rms(traces.flat_map(|trace| trace.misses(model, values))) / peak
    };
    result.set_metrics([
        ("id_error", error(&mut part(false), &found.values)),
        ("id_error_dc", error(&mut part(false), &[0.0; 5])),
        ("id_error_held_out", error(&mut part(true), &found.values)),
        ("id_error_dc_held_out", error(&mut part(true), &[0.0; 5])),
        ("id_peak", peak),
    ]);
    let [held_out, uncorrected] =
        ["id_error_held_out", "id_error_dc_held_out"].map(|name| result.metrics[name]);
    if held_out.is_nan() {
        result.warnings.push(
            "no load line is held out, so nothing has judged the corrections: add class inverse F"
                .into(),
        );
    } else if held_out > uncorrected {
        result.warnings.insert(
            0,
            "poor fit: on the held-out load lines, the corrections do worse than the DC model"
                .into(),
        );
    }
    let mean = |of: &dyn Fn(&Trace) -> f64| traces.iter().map(of).sum::<f64>();
    let ratio = mean(&|trace| trace.line.samples.iter().map(|point| point.id).sum())
        / mean(&|trace| trace.currents(model, &[0.0; 5]).iter().sum());
    if !(0.6..1.5).contains(&ratio) {
        result.warnings.insert(0, format!("the load lines carry {ratio:.2} times the DC model's current: check `current_probe`"));
    } else if result.metrics["id_error"] > POOR_FIT {
        result.warnings.insert(
            0,
            format!(
                "poor fit: the current is missed by {:.0} % of its peak",
                100.0 * result.metrics["id_error"]
            ),
        );
    }
    let rows: Vec<_> = traces
        .iter()
        .enumerate()
        .flat_map(|(number, trace)| {
            let modelled = trace
                .currents(model, &found.values)
                .into_iter()
                .zip(trace.currents(model, &[0.0; 5]));
            modelled.enumerate().map(move |(k, currents)| (number, trace.line, k, currents))
        })
        .collect();
    let mut table = TableBuilder::new(&rows);
    table.column("line", "", |(number, ..)| *number as f64);
    table.column("held_out", "", |(_, line, ..)| line.is_held_out.into());
    table.column("phase", "deg", |(_, line, k, _)| 360.0 * *k as f64 / line.samples.len() as f64);
    table.column("vgs", "V", |(_, line, k, _)| line.samples[*k].vgs);
    table.column("vds", "V", |(_, line, k, _)| line.samples[*k].vds);
    table.column("id", "A", |(_, line, k, _)| line.samples[*k].id);
    table.column("id_model", "A", |(.., currents)| currents.0);
    table.column("id_dc", "A", |(.., currents)| currents.1);
    result.tables.insert("load_lines".into(), table.table);

    let mut corrected = model.clone();
    corrected.set_part(Part::Dispersion, &[found.values[0], found.values[1], FADING]);
    corrected.set_part(Part::Corrections, &found.values[2..]);
    Ok((result, corrected))
}

fn check(model: &Model, lines: &[LoadLine]) -> Result<(), FitError> {
    let is_whole = |point: &DcPoint| (point.vgs + point.vds + point.id).is_finite();
    if model.has_memory() {
        Err(FitError::Invalid(
            "this model has traps or heat already, which the corrections would count twice".into(),
        ))
    } else if lines.iter().filter(|line| !line.is_held_out).count() < 3 {
        Err(FitError::TooFew("five corrections need three load lines that are not held out".into()))
    } else if let Some(number) = lines
        .iter()
        .position(|line| line.samples.len() < FEWEST_SAMPLES || !line.samples.iter().all(is_whole))
    {
        Err(FitError::TooFew(format!(
            "load line {number} needs {FEWEST_SAMPLES} samples over its period, and none of them NaN"
        )))
    } else {
        Ok(())
    }
}
