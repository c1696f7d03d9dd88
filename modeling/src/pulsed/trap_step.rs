//! `trap-step`: the time constants of the current after a step, and their activation energies.

use super::exponentials::{Decay, MOST_TERMS, Term, doubts};
use super::{Record, Step, significance};
use crate::extraction::{Extraction, Table, TableBuilder};
use crate::model_fit::FitError;
use crate::signal::{NO_CURRENT, Signal};
use crate::statistics::straight_line;
use rayon::prelude::*;

/// In electronvolts for each kelvin.
const BOLTZMANN: f64 = 8.617_333_262e-5;
const ZERO_CELSIUS: f64 = 273.15;
pub(super) const BENT: &str = "the current is not linear in the traps' state, so its constants are not quite theirs: a fit into a model gives those";

pub(super) struct Fitted<'a> {
    pub(super) record: &'a Record,
    pub(super) response: Vec<(f64, f64)>,
    pub(super) decay: Decay,
}

impl<'a> Fitted<'a> {
    pub(super) fn all(records: &[&'a Record], most_terms: usize) -> Result<Vec<Self>, FitError> {
        if records.is_empty() {
            return Err(FitError::TooFew("there is no record of a step".into()));
        }
        let fits: Vec<_> = records.par_iter().map(|record| Self::new(record, most_terms)).collect();
        fits.into_iter().collect()
    }

    pub(super) fn new(record: &'a Record, most_terms: usize) -> Result<Self, FitError> {
        let response = record.response()?;
        let mut decay = Decay::fit(&response, most_terms);
        if significance::is_open_circuit(record, &response, &decay) {
            decay = Decay::fit(&response, 0);
        }
        Ok(Self { record, response, decay })
    }

    /// Says in `result` whether any record has a signal. This is the last step, since without one
    /// it discards the figures.
    pub(super) fn judge(all: &[Self], result: &mut Extraction) {
        let signals =
            Vec::from_iter(all.iter().map(|own| significance::signal_of(own.record, &own.decay)));
        if signals.iter().all(|signal| *signal == Signal::Absent) {
            result.discard_figures(NO_CURRENT);
        } else if !signals.contains(&Signal::Present) {
            result.signal = Signal::Uncertain;
        }
    }

    /// Without a sample before the step, a falling current shows capture.
    fn step(&self) -> Step {
        let falls = self.decay.terms.iter().map(|term| term.amplitude).sum::<f64>() > 0.0;
        self.record.step().unwrap_or(Step::Drain(falls))
    }

    /// The table `fit`, and the warnings about each record.
    pub(super) fn report(all: &[Self], result: &mut Extraction) {
        let rows: Vec<_> = all
            .iter()
            .flat_map(|fitted| fitted.response.iter().map(move |sample| (fitted, *sample)))
            .collect();
        let mut table = TableBuilder::new(&rows);
        table.column("record", "", |(fitted, _)| fitted.record.number as f64);
        table.column("time", "s", |(_, (time, _))| *time);
        table.column("id", "A", |(_, (_, current))| *current);
        table.column("id_model", "A", |(fitted, (time, _))| fitted.decay.at(*time));
        result.tables.insert("fit".into(), table.table);
        result.warnings.extend(
            all.iter()
                .flat_map(|fitted| doubts(fitted.record.number, &fitted.response, &fitted.decay)),
        );
        result.set_metrics([("records", all.len() as f64)]);
    }
}

/// Fits each record by itself. These are the constants of the current, which is not linear in the
/// trap state; [`super::fit_dynamics`] gives those of a model.
pub fn trap_step(records: &[Record]) -> Result<Extraction, FitError> {
    let all = Fitted::all(&records.iter().collect::<Vec<_>>(), MOST_TERMS)?;
    let mut result = Extraction::new("trap-step");
    let of = |test: fn(Step) -> bool| {
        all.iter().filter(move |fitted| test(fitted.step())).collect::<Vec<_>>()
    };
    let emission = of(|step| step == Step::Drain(false));
    result.tables.insert("capture".into(), terms_table(&of(|step| step == Step::Drain(true))));
    result.tables.insert("emission".into(), terms_table(&emission));
    result.tables.insert("gate".into(), terms_table(&of(|step| matches!(step, Step::Gate(_)))));
    let arrhenius = arrhenius(&emission, &mut result.warnings);
    result.tables.insert("arrhenius".into(), arrhenius);

    let spectra: Vec<_> = all.par_iter().map(|fitted| Decay::spectrum(&fitted.response)).collect();
    let rows: Vec<_> = all
        .iter()
        .zip(&spectra)
        // The spectrum of noise has peaks too.
        .filter(|(fitted, _)| !fitted.decay.terms.is_empty())
        .flat_map(|(fitted, lines)| lines.iter().map(|line| (fitted.record.number, *line)))
        .collect();
    let mut table = TableBuilder::new(&rows);
    table.column("record", "", |(number, _)| *number as f64);
    table.column("tau", "s", |(_, (tau, _))| *tau);
    table.column("amplitude", "A", |(_, (_, amplitude))| *amplitude);
    result.tables.insert("spectrum".into(), table.table);
    Fitted::report(&all, &mut result);
    result.warnings.extend(all.iter().any(|fitted| fitted.decay.is_bent).then(|| BENT.into()));
    for fitted in
        all.iter().filter(|fitted| fitted.record.step().is_none() && !fitted.decay.terms.is_empty())
    {
        let number = fitted.record.number;
        result.warnings.push(format!(
            "record {number} shows no step of a voltage, so its direction is taken from the current"
        ));
    }
    Fitted::judge(&all, &mut result);
    Ok(result)
}

fn terms_table(records: &[&Fitted]) -> Table {
    let rows: Vec<(&Fitted, &Term)> = records
        .iter()
        .flat_map(|fitted| fitted.decay.terms.iter().map(|term| (*fitted, term)))
        .collect();
    let mut table = TableBuilder::new(&rows);
    table.column("record", "", |(fitted, _)| fitted.record.number as f64);
    table.column("temperature", "°C", |(fitted, _)| fitted.record.celsius.unwrap_or(f64::NAN));
    table.column("tau", "s", |(_, term)| term.tau);
    table.column("amplitude", "A", |(_, term)| term.amplitude);
    table.column("id_settled", "A", |(fitted, _)| fitted.decay.settled);
    table.column("tau_stderr", "s", |(_, term)| term.tau_stderr);
    table.column("amplitude_stderr", "A", |(_, term)| term.amplitude_stderr);
    table.table
}

/// The slope of ln(τ T²) against 1/kT, for each trap by the rank of its constant.
fn arrhenius(emission: &[&Fitted], warnings: &mut Vec<String>) -> Table {
    let known: Vec<(f64, &Decay)> = emission
        .iter()
        .filter_map(|fitted| Some((fitted.record.celsius? + ZERO_CELSIUS, &fitted.decay)))
        .collect();
    let having = |count: usize| known.iter().filter(move |(_, decay)| decay.terms.len() == count);
    let usual = (1..=MOST_TERMS).rev().max_by_key(|count| having(*count).count()).unwrap_or(1);
    let spans = |records: &mut dyn Iterator<Item = &(f64, &Decay)>| {
        crate::statistics::extent(records.map(|(kelvin, _)| *kelvin))
            .is_some_and(|(low, high)| high - low > 5.0)
    };
    let odd = known.len() - having(usual).count();
    if odd > 0 && spans(&mut known.iter()) {
        warnings.push(format!("{odd} steps down have another number of constants than the rest, and give no activation energy"));
    }
    let line = |rank: usize| {
        let points: Vec<(f64, f64)> = having(usual)
            .map(|(kelvin, decay)| {
                ((BOLTZMANN * kelvin).recip(), (decay.terms[rank].tau * kelvin * kelvin).ln())
            })
            .collect();
        let ((intercept, slope), count) = (straight_line(&points), points.len() as f64);
        let mean = points.iter().map(|(x, _)| x).sum::<f64>() / count;
        let scatter = points.iter().map(|(x, y)| (y - intercept - slope * x).powi(2)).sum::<f64>()
            / (count - 2.0).max(1.0);
        let own = having(usual)
            .map(|(_, decay)| (decay.terms[rank].tau_stderr / decay.terms[rank].tau).powi(2))
            .sum::<f64>()
            / count;
        let stderr =
            (scatter.max(own) / points.iter().map(|(x, _)| (x - mean).powi(2)).sum::<f64>()).sqrt();
        let room = 25.0 + ZERO_CELSIUS;
        [slope, stderr, (intercept + slope / (BOLTZMANN * room)).exp() / (room * room)]
    };
    let lines: Vec<[f64; 3]> = (0..usual).filter(|_| spans(&mut having(usual))).map(line).collect();
    let mut table = TableBuilder::new(&lines);
    table.column("activation_energy", "eV", |line| line[0]);
    table.column("tau_25c", "s", |line| line[2]);
    table.column("activation_energy_stderr", "eV", |line| line[1]);
    table.table
}
