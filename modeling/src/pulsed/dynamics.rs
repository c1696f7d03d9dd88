//! The time constants of a model: its trap and heat equations, run through the measured voltages.

use super::exponentials::Decay;
use super::trap_step::Fitted;
use super::{Record, Step};
use crate::dc_iv::DcPoint;
use crate::extraction::{Column, Extraction};
use crate::fitting::search::{Guess, Search, Sum};
use crate::fitting::uncertainty::Estimates;
use crate::large_signal::equations::{apply_memory, current, slow_places};
use crate::large_signal::{Model, Part};
use crate::model_fit::FitError;
use crate::model_fit::surface::inner_voltages;
use crate::signal::NoSignal;
use crate::statistics::{rms, straight_line};

/// The change of the current for each kelvin in Nunes' GaN die, for lack of a measured one.
const USUAL_COEFFICIENT: f64 = -1.117e-3;
/// Of a cell in the trap state.
const LEAST_SHARE: f64 = 0.02;
const CELLS: std::ops::Range<usize> = 6..15;

/// A record at the intrinsic plane.
struct Trace<'a> {
    record: &'a Record,
    before: DcPoint,
    /// Time, and what was measured then.
    after: Vec<(f64, DcPoint)>,
    decay: Decay,
}

impl<'a> Trace<'a> {
    fn new(record: &'a Record, model: &Model) -> Result<Self, FitError> {
        let inside = |point: &DcPoint| {
            let [vgs, _, vds] = inner_voltages(point, model);
            DcPoint { vgs, vds, ..*point }
        };
        let (before, gate) = (inside(&record.level(false)), record.level(true).vgs);
        if !(before.vds + gate).is_finite() {
            return Err(FitError::TooFew(format!(
                "for a model, record {} needs vgs, and samples before its step",
                record.number
            )));
        }
        // The gate stands still after the step, and its noise would only be amplified.
        let after = record
            .side(true)
            .map(|(time, point)| (*time, inside(&DcPoint { vgs: gate, ..*point })))
            .collect();
        Ok(Self { record, before, after, decay: Fitted::new(record, 3)?.decay })
    }

    fn currents(&self, model: &Model) -> Vec<f64> {
        let mut memory = model.settled(self.before.vds, self.before.vds * self.before.id);
        let (mut last, mut values) = ((0.0, self.after[0].1), model.values().to_vec());
        let advance = |&(time, point): &(f64, DcPoint)| {
            let (vds, id) = ((last.1.vds + point.vds) / 2.0, (last.1.id + point.id) / 2.0);
            model.relax(&mut memory, vds, vds * id, time - last.0);
            last = (time, point);
            values.copy_from_slice(model.values());
            apply_memory(model.kind(), &mut values, model.trap_state(&memory), memory.rise);
            current(
                model.kind(),
                &values[model.kind().range_of(Part::Current)],
                point.vgs,
                point.vds,
            )
        };
        self.after.iter().map(advance).collect()
    }

    /// Near the threshold, a few millivolts of error in the static model would bend the constants.
    /// So a step of the drain has its own offset and gain, and one of the gate its own gain.
    fn matched(&self, model: &Model) -> Vec<f64> {
        let pairs: Vec<(f64, f64)> = self
            .currents(model)
            .into_iter()
            .zip(self.after.iter().map(|(_, point)| point.id))
            .collect();
        let (offset, gain) = match self.record.step() {
            Some(Step::Drain(_)) => straight_line(&pairs),
            _ => (
                0.0,
                pairs.iter().map(|(x, y)| x * y).sum::<f64>()
                    / pairs.iter().map(|(x, _)| x * x).sum::<f64>(),
            ),
        };
        pairs.iter().map(|(modelled, _)| offset + gain * modelled).collect()
    }

    fn misses(&self, model: &Model) -> impl Iterator<Item = f64> {
        let size = self.decay.noise.max(1e-4 * self.decay.settled.abs());
        self.matched(model)
            .into_iter()
            .zip(&self.after)
            .map(move |(modelled, (_, point))| (modelled - point.id) / size)
    }
}

/// Adds the constants of `model`'s trap cells to `result`, if `records` step the drain both ways.
/// With `heat`, also its self-heating from the steps up of the gate; inside it is the share by
/// which the current changes for each kelvin, if known. Returns the model with these values.
pub fn fit_dynamics(
    model: &Model,
    records: &[Record],
    heat: Option<Option<f64>>,
    result: &mut Extraction,
) -> Result<Model, FitError> {
    let mut model = model.clone();
    let cut = heat.map(|_| super::thermal::without_gate_lag(records).0);
    let records = cut.as_deref().unwrap_or(records);
    let has = |step| records.iter().any(|record| record.step() == Some(step));
    let with_traps = has(Step::Drain(true)) && has(Step::Drain(false));
    if !with_traps && heat.is_none() {
        return Err(FitError::TooFew(
            "a model's trap cells need a step up and a step down of the drain".into(),
        ));
    }
    if with_traps && !model.has(Part::Traps) {
        return Err(FitError::Invalid(
            "the model does not say what traps do to its current: start from that of `iso-dynamic`"
                .into(),
        ));
    }
    let is_used = |record: &&Record| match record.step() {
        Some(Step::Drain(_)) => with_traps,
        step => heat.is_some() && step == Some(Step::Gate(true)),
    };
    let traces = records
        .iter()
        .filter(is_used)
        .map(|record| Trace::new(record, &model))
        .collect::<Result<Vec<_>, _>>()?;
    let temperatures =
        crate::statistics::extent(traces.iter().filter_map(|trace| trace.record.celsius));
    if traces.is_empty() || temperatures.is_some_and(|(low, high)| high - low > 5.0) {
        return Err(FitError::Invalid(
            "a model needs steps from one temperature, with samples before them".into(),
        ));
    }
    let has_constant = |step: Step| {
        traces.iter().any(|own| own.record.step() == Some(step) && !own.decay.terms.is_empty())
    };
    if with_traps && !(has_constant(Step::Drain(true)) && has_constant(Step::Drain(false))) {
        return Err(NoSignal::error(
            "trap-step",
            &model.kind().parameters_of(Part::Traps)[CELLS],
            "a step up and a step down must each show a time constant above the noise",
        ));
    }
    let heating = heat.map(|by_kelvin| start_heat(&mut model, by_kelvin, result)).transpose()?;

    let tries = if with_traps { 1..=3 } else { 0..=0 };
    let mut best: Option<(f64, Model, Estimates)> = None;
    for cells in tries {
        let (found, estimates) = fit_with(cells, heating.as_ref(), &model, &traces);
        let misfit = rms(traces.iter().flat_map(|trace| trace.misses(&found)));
        // Another cell must do clearly better, not just take up an error of the static model.
        let weights: Vec<f64> =
            found.part(Part::Traps)[CELLS].iter().step_by(3).take(cells).copied().collect();
        let is_slight =
            weights.iter().any(|weight| *weight < LEAST_SHARE * weights.iter().sum::<f64>());
        if best
            .as_ref()
            .is_some_and(|(before, ..)| misfit.is_nan() || misfit > 0.8 * before || is_slight)
        {
            break;
        }
        best = Some((misfit, found, estimates));
    }
    let (misfit, model, estimates) =
        best.ok_or_else(|| FitError::TooFew("there is nothing to fit".into()))?;
    estimates.report(result);
    result.warnings.retain(|warning| warning != super::trap_step::BENT);
    if heat.is_some() {
        let [rth, cth, by_kelvin] = model.array(Part::Heat);
        let share = result.parameters["Cth"].stderr / cth;
        result.set_parameter("tau_th", rth * cth, "s", rth * cth * share);
        result.set_parameter("betaTh", by_kelvin, "", f64::NAN);
    }
    result.set_metrics([("misfit_over_noise", misfit)]);
    if misfit > 3.0 || misfit.is_nan() {
        result.warnings.insert(
            0,
            format!("poor fit: the model misses the records by {misfit:.0} times their noise"),
        );
    }
    add_simulated(&model, records, result);
    Ok(model)
}

/// Sets what a kelvin does, and returns guesses of `Rth` and `Cth` from the plain fit in `result`.
fn start_heat(
    model: &mut Model,
    by_kelvin: Option<f64>,
    result: &mut Extraction,
) -> Result<[Guess; 2], FitError> {
    let [per_watt, tau] = ["droop_per_watt", "tau_th"]
        .map(|name| result.parameters.get(name).map_or(f64::NAN, |found| found.value));
    if !(per_watt * tau).is_finite() {
        return Err(NoSignal::error(
            "thermal",
            model.kind().parameters_of(Part::Heat),
            "no current droops, so there is no heating to fit",
        ));
    }
    let (scale, own) = (model.values()[slow_places(model.kind())[2]], model.part(Part::Heat)[2]);
    let known = by_kelvin.or((own != 0.0).then(|| own / scale));
    result.warnings.retain(|warning| !warning.starts_with("Rth and Cth are undetermined"));
    let knows_rth = model.coverage.celsius.is_some() && model.has(Part::Heat);
    if known.is_none() && !knows_rth {
        result.warnings.push(format!(
            "Rth and Cth take the current to change by {:.2} % for each kelvin, as in a GaN HEMT; the model's currents hold whatever that is",
            100.0 * USUAL_COEFFICIENT
        ));
    }
    let coefficient = known.unwrap_or(USUAL_COEFFICIENT);
    let rth = (per_watt / coefficient).abs();
    let free = |value: f64| Guess::positive(value, value / 100.0, value * 100.0);
    let ([assumed, ..], mut laws) =
        (model.array::<3>(Part::Heat), model.array::<5>(Part::Temperature));
    if laws[..3] == [0.0; 3] || assumed == 0.0 {
        model.set_part(Part::Heat, &[rth, tau / rth, coefficient * scale]);
        return Ok([rth, tau / rth].map(free));
    }
    // The model's DC curves say what a watt does, and must stay. Only the kelvin is new.
    let rth = if knows_rth { assumed } else { rth };
    laws[..3].iter_mut().for_each(|per_kelvin| *per_kelvin *= assumed / rth);
    model.set_part(Part::Temperature, &laws);
    model.set_part(Part::Heat, &[rth, tau / rth, own * assumed / rth]);
    Ok([Guess::positive(rth, rth, rth), free(tau / rth)])
}

fn fit_with(
    cells: usize,
    heating: Option<&[Guess; 2]>,
    model: &Model,
    traces: &[Trace],
) -> (Model, Estimates) {
    let (kind, mut model) = (model.kind(), model.clone());
    let (first_cell, first_heat) =
        (kind.range_of(Part::Traps).start + CELLS.start, kind.range_of(Part::Heat).start);
    // The largest of the current's own constants, in their order, start the cells.
    let constants = |is_up: bool| {
        let trace = traces.iter().find(|trace| trace.record.step() == Some(Step::Drain(is_up)));
        let mut terms = trace.map(|trace| trace.decay.terms.clone()).unwrap_or_default();
        terms.sort_by(|a, b| b.amplitude.abs().total_cmp(&a.amplitude.abs()));
        let mut taus: Vec<f64> = terms.iter().take(cells).map(|term| term.tau).collect();
        while taus.len() < cells {
            taus.push(taus.last().map_or(1e-3, |tau| 10.0 * tau));
        }
        taus.sort_by(f64::total_cmp);
        taus
    };
    let (mut places, mut guesses) = (Vec::new(), Vec::new());
    for (cell, (capture, emission)) in constants(true).into_iter().zip(constants(false)).enumerate()
    {
        // Only the ratios of the weights count.
        let weight = if cell == 0 {
            Guess::positive(1.0, 1.0, 1.0)
        } else {
            Guess::positive(1.0, 1e-3, 1e3)
        };
        guesses.extend([
            weight,
            Guess::positive(capture, 1e-9, 1e4),
            Guess::positive(emission, 1e-9, 1e4),
        ]);
        places.extend(first_cell + 3 * cell..first_cell + 3 * cell + 3);
    }
    let parameters: Vec<_> = kind.parameters().collect();
    for place in (first_cell + 3 * cells..first_cell + CELLS.len()).filter(|_| cells > 0) {
        model.values_mut()[place] = parameters[place].neutral;
    }
    guesses.extend(heating.into_iter().flatten());
    places.extend((first_heat..first_heat + 2).filter(|_| heating.is_some()));

    let search = Search::of(places.iter().map(|place| parameters[*place]), &guesses, &[]);
    let with = |values: &[f64]| {
        let mut trial = model.clone();
        places.iter().zip(values).for_each(|(place, value)| trial.values_mut()[*place] = *value);
        trial
    };
    let misses = |values: &[f64]| {
        let trial = with(values);
        traces.iter().flat_map(|trace| trace.misses(&trial)).collect()
    };
    let residuals =
        |values: &[f64], sum: &mut Sum| sum.add_differenced(values, &search.steps(values), misses);
    let found = search.descend(&search.guesses(), 60, &residuals);
    (with(&found.values), Estimates::new(&search, &found.values, &residuals))
}

/// Adds to the table `fit` what the model itself gives, with no offset or gain.
fn add_simulated(model: &Model, records: &[Record], result: &mut Extraction) {
    let Some(table) = result.tables.get_mut("fit") else { return };
    let mut values = Vec::new();
    for rows in table["record"].values.chunk_by(|a, b| a == b) {
        let record = records.iter().find(|record| record.number as f64 == rows[0]);
        let currents = record
            .and_then(|record| Trace::new(record, model).ok())
            .map(|trace| trace.currents(model));
        values.extend(currents.unwrap_or_else(|| vec![f64::NAN; rows.len()]));
    }
    table.insert("id_simulated".into(), Column { words: &[], unit: "A", values });
}
