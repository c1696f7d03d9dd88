//! `resistor`: short pulses give the curve and its temperature laws, DC gives Rth, a step Cth.

use super::{PARAMETERS, REFERENCE_CELSIUS, Resistor, harmonic};
use crate::extraction::{Extraction, TableBuilder};
use crate::fitting::search::{Guess, Search, Sum, variables};
use crate::fitting::uncertainty::Estimates;
use crate::model_fit::{FitError, Limit};
use crate::numbers::{Gradient, Numeric, Real};
use crate::signal::{NoSignal, Signal, Trend};
use crate::statistics::{extent, largest, median, rms, straight_line};

/// One reading of a resistor.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ResistorSample {
    /// The chuck's temperature, in °C.
    pub celsius: f64,
    /// Seconds since the voltage came on. Only a transient's count.
    pub time: f64,
    /// The voltage across it.
    pub v: f64,
    /// The current through it.
    pub i: f64,
}

/// The three measurements of a resistor.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct ResistorData {
    /// In pulses too short to heat it.
    pub pulsed: Vec<ResistorSample>,
    /// Once the heat has settled.
    pub dc: Vec<ResistorSample>,
    /// While it warms up from cold. A time that falls starts another step.
    pub transient: Vec<ResistorSample>,
}

impl ResistorData {
    fn parts(&self) -> [(&'static str, &Vec<ResistorSample>); 3] {
        [("pulsed", &self.pulsed), ("dc", &self.dc), ("transient", &self.transient)]
    }

    /// Calls `take` with each sample and the modelled current, whose gradient is by all parameters.
    fn each(&self, values: &[f64], mut take: impl FnMut(&ResistorSample, Gradient)) {
        let parameters = variables(values);
        let (rth, cth) = (parameters[4], parameters[5]);
        let at = |sample: &ResistorSample, rise: Gradient| {
            super::current(
                &parameters,
                Gradient::constant(sample.v),
                rise + (sample.celsius - REFERENCE_CELSIUS),
            )
        };
        // The measured dissipation heats, which spares solving for the temperature.
        self.pulsed.iter().for_each(|sample| take(sample, at(sample, Gradient::constant(0.0))));
        self.dc.iter().for_each(|sample| take(sample, at(sample, rth * (sample.v * sample.i))));
        for step in self.transient.chunk_by(|a, b| a.time < b.time) {
            let (mut rise, mut last) =
                (Gradient::constant(0.0), ResistorSample { time: 0.0, ..step[0] });
            for sample in step {
                let settled = rth * ((sample.v * sample.i + last.v * last.i) / 2.0);
                let left =
                    (Gradient::constant(last.time - sample.time) / (rth * cth + 1e-30)).exp();
                (rise, last) = (settled + (rise - settled) * left, *sample);
                take(sample, at(sample, rise));
            }
        }
    }
}

/// Fits everything together. What the data cannot give is undetermined in the result, and has no
/// effect in the model.
pub fn fit_resistor(
    data: &ResistorData,
    limits: &[Limit],
) -> Result<(Extraction, Resistor), FitError> {
    Limit::check_all(limits, |name| {
        PARAMETERS
            .iter()
            .find(|parameter| parameter.name == name)
            .ok_or(format!("a resistor has no parameter {name}"))
    })?;
    let (mut result, mut data) = (Extraction::new("resistor"), data.clone());
    for (name, samples) in
        [("pulsed", &mut data.pulsed), ("DC", &mut data.dc), ("transient", &mut data.transient)]
    {
        let count = samples.len();
        samples.retain(|sample| (sample.celsius + sample.v + sample.i).is_finite());
        result.warnings.extend(
            (samples.len() < count).then(|| {
                format!("{} {name} points are NaN, and are left out", count - samples.len())
            }),
        );
    }
    data.transient.retain(|sample| sample.time >= 0.0);
    if is_noise(&data.pulsed) {
        let why = "the current is only noise, and does not follow the voltage: check the contacts";
        return Err(NoSignal::error("resistor", PARAMETERS, why));
    }
    if is_noise(&data.dc) {
        result.warnings.push("the DC current is only noise, and is left out".into());
        data.dc.clear();
    }
    let (mut guesses, peak) =
        (guesses(&data)?, largest(data.pulsed.iter().map(|sample| sample.i.abs())));
    let is_given =
        |name: &str| limits.iter().any(|limit| limit.name == name && limit.fixed_value().is_some());
    let has_laws = extent(data.pulsed.iter().map(|sample| sample.celsius))
        .is_some_and(|(low, high)| high - low > 5.0);
    let has_heat = (has_laws || is_given("tc_R0")) && data.dc.len() + data.transient.len() >= 5;
    let mut open = Vec::new();
    for (places, is_known, why) in [
        (&[2, 3][..], has_laws, "tc_R0 and tc_Is need pulses at two temperatures"),
        (&[4], has_heat, "Rth needs the temperature laws, and DC points"),
        (&[5], has_heat && data.transient.len() >= 5, "Cth needs Rth, and a transient"),
    ] {
        let lacking: Vec<usize> = places
            .iter()
            .copied()
            .filter(|k| !is_known && !is_given(PARAMETERS[*k].name))
            .collect();
        result.warnings.extend((!lacking.is_empty()).then(|| format!("undetermined: {why}")));
        open.extend(lacking);
    }
    let celsius = median(data.pulsed.iter().map(|sample| sample.celsius));
    if open.contains(&2) && (celsius - REFERENCE_CELSIUS).abs() > 1.0 {
        result
            .warnings
            .push(format!("R0 and Is are those at {celsius:.0} °C, not at {REFERENCE_CELSIUS} °C"));
    }
    if open.contains(&4) {
        (data.dc, data.transient) = (Vec::new(), Vec::new());
    }
    let residuals = |values: &[f64], sum: &mut Sum| {
        data.each(values, |sample, modelled| {
            sum.add_gradient((modelled + -sample.i) * peak.recip());
            sum.end_group();
        });
    };
    let mut solve = |held: &[usize]| {
        held.iter().for_each(|&k| {
            guesses[k] =
                Guess::linear(0.0, 1.0, PARAMETERS[k].neutral * 1e-9, PARAMETERS[k].neutral * 1e-9)
        });
        let mut search = Search::of(PARAMETERS, &guesses, limits);
        search.0[6].is_drawn = false;
        let found = search.descend(&search.guesses(), 300, &residuals);
        (Estimates::new(&search, &found.values, &residuals), found)
    };
    let (mut estimates, mut found) = solve(&open);
    let reach = largest(data.pulsed.iter().map(|sample| sample.v.abs()));
    let noise = peak * (found.cost / data.pulsed.len() as f64).sqrt();
    let is_sharp = found.values[7] > 4.0 / reach;
    if !(is_given("Ib")
        || is_sharp && found.values[6] * (found.values[7] * reach).sinh() > 10.0 * noise)
    {
        open.extend([6, 7]);
        (estimates, found) = solve(&open);
        result.warnings.push(format!(
            "there is no breakdown up to {}, so Ib and alpha_b are undetermined",
            rf::units::format(reach, "V")
        ));
    }
    estimates.report(&mut result);
    open.iter().for_each(|k| result.parameters[*k].value = f64::NAN);
    let resistor = Resistor(std::array::from_fn(|k| found.values[k]));
    compare(&data, &found.values, peak, &mut result);
    if !open.contains(&4) {
        let most = largest(data.dc.iter().chain(&data.transient).map(|sample| sample.v.abs()));
        result.tables.insert("harmonics".into(), harmonic::table(&resistor, most));
    }
    Ok((result, resistor))
}

/// Whether the current fails to follow the voltage, at each temperature.
fn is_noise(samples: &[ResistorSample]) -> bool {
    /// In kelvin. A chuck's readings at one set point differ by less.
    const SAME_TEMPERATURE: f64 = 2.0;
    let mut sorted = samples.to_vec();
    sorted.sort_by(|a, b| a.celsius.total_cmp(&b.celsius));
    let curves: Vec<Vec<f64>> = sorted
        .chunk_by_mut(|a, b| b.celsius - a.celsius < SAME_TEMPERATURE)
        .map(|curve| {
            curve.sort_by(|a, b| a.v.total_cmp(&b.v));
            curve.iter().map(|sample| sample.i).collect()
        })
        .collect();
    Trend::of(&curves).signal() == Signal::Absent
}

fn guesses(data: &ResistorData) -> Result<Vec<Guess>, FitError> {
    let mut flowing: Vec<&ResistorSample> =
        data.pulsed.iter().filter(|sample| sample.v.abs() > 0.01).collect();
    if flowing.len() < 10 {
        return Err(FitError::TooFew(format!(
            "{} pulses have a voltage and a current, and a fit needs 10",
            flowing.len()
        )));
    }
    flowing.sort_by(|a, b| a.v.abs().total_cmp(&b.v.abs()));
    let (low, reach) = (&flowing[..flowing.len().div_ceil(5)], flowing[flowing.len() - 1].v.abs());
    let r0 = median(low.iter().map(|sample| sample.v / sample.i));
    if !(1e-3..1e12).contains(&r0) {
        return Err(FitError::Implausible(
            "the current does not follow the voltage: is its sign reversed, or the resistor open?"
                .into(),
        ));
    }
    let tc = straight_line(
        &low.iter().map(|sample| (sample.celsius, sample.v / sample.i / r0)).collect::<Vec<_>>(),
    )
    .1;
    let near = |share: f64| {
        median(
            flowing
                .iter()
                .filter(|sample| (sample.v.abs() / reach - share).abs() < 0.1)
                .map(|sample| sample.i.abs()),
        )
    };
    let peak = largest(flowing.iter().map(|sample| sample.i.abs()));
    let is = Some(1.1 * near(0.7)).filter(|amperes| amperes.is_finite()).unwrap_or(peak);
    let (alpha_b, watts) = (
        15.0 / reach,
        largest(data.dc.iter().chain(&data.transient).map(|sample| sample.v * sample.i)),
    );
    let rth = Some(30.0 / watts).filter(|rth| *rth > 0.0).unwrap_or(1.0);
    let cth = Some(largest(data.transient.iter().map(|sample| sample.time)) / 4.0 / rth)
        .filter(|cth| *cth > 0.0)
        .unwrap_or(1.0);
    let wide = |value: f64| Guess::positive(value, 1e-4 * value, 1e4 * value);
    Ok(vec![
        wide(r0),
        wide(is),
        Guess::linear(if tc.is_finite() { tc } else { 0.0 }, 2e-3, -0.05, 0.05),
        Guess::linear(0.0, 2e-3, -0.05, 0.05),
        wide(rth),
        wide(cth),
        Guess::positive((peak - is).max(0.03 * peak) / (alpha_b * reach).sinh(), 1e-60, peak),
        Guess::positive(alpha_b, 2.0 / reach, 100.0 / reach),
    ])
}

/// Adds a table for each of the three measurements.
fn compare(data: &ResistorData, values: &[f64], peak: f64, result: &mut Extraction) {
    let mut rows = Vec::new();
    data.each(values, |sample, modelled| rows.push((*sample, modelled.value)));
    let error = rms(rows.iter().map(|(sample, modelled)| modelled - sample.i)) / peak;
    result.set_metrics([("i_error", error), ("points", rows.len() as f64)]);
    if error > 0.02 || error.is_nan() {
        result.warnings.insert(
            0,
            format!("poor fit: the current is off by {:.1} % of its peak, RMS", 100.0 * error),
        );
    }
    for (name, samples) in data.parts() {
        let own: Vec<_> = rows.drain(..samples.len()).collect();
        let mut table = TableBuilder::new(&own);
        table.column("temperature", "°C", |(sample, _)| sample.celsius);
        if name == "transient" {
            table.column("time", "s", |(sample, _)| sample.time);
        }
        table.column("v", "V", |(sample, _)| sample.v);
        table.column("i", "A", |(sample, _)| sample.i);
        table.column("i_model", "A", |(_, modelled)| *modelled);
        result.tables.insert(name.into(), table.table);
    }
}
