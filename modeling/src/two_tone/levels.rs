//! From an analyzer's levels to currents, and to the two values that each coefficient may have.

use super::series::{Spectrum, respond};
use super::{Coefficient, Line, PRODUCTS, TERMS, ToneBias, collision, frequency_of};
use crate::Extraction;
use crate::model_fit::FitError;
use crate::statistics::{largest, median};
use crate::wording::list;
use indexmap::IndexMap;
use rf::Complex;

/// Of a frequency, as files round it.
const SAME_FREQUENCY: f64 = 1e-4;
/// No analyzer reads a level better than this share.
const LEAST_SCATTER: f64 = 0.002;
/// A gate line that is off the known gm by this factor has not had its tone.
const MISSING: f64 = 2.0;

/// In a small-signal test, a tone is at least this far above the median of its products.
const TONE_OVER_PRODUCTS_DB: f64 = 20.0;
/// A sweep may lie mostly in pinch-off, so one bias in so many is enough for a signal.
const BIASES_PER_SIGNAL: usize = 10;

/// A line, in amperes.
#[derive(Clone, Copy)]
struct Level {
    amperes: f64,
    noise: f64,
    is_bound: bool,
}

pub(super) struct Reading<'a> {
    bias: &'a ToneBias,
    /// In the order of [`PRODUCTS`], as are the impedances.
    levels: [Option<Level>; 12],
    impedances: [Complex; 12],
}

/// The values of a coefficient that give its lines their size.
#[derive(Clone, Copy)]
pub(super) struct Candidates {
    /// The larger first.
    pub(super) values: [f64; 2],
    pub(super) stderr: f64,
    pub(super) is_bound: bool,
}

fn amplitude(dbm: f64) -> f64 {
    10f64.powf(dbm / 20.0)
}

fn fault_of(line: Option<&Line>) -> Option<&str> {
    match line {
        None => Some("it is not in the data"),
        Some(Line { fault: Some(cause), .. }) => Some(cause),
        Some(line) if line.level_dbm.abs() >= 1e30 => {
            Some("the analyzer gave 9.91E37, which means no value")
        }
        Some(line) if !(-300.0..100.0).contains(&line.level_dbm) => {
            Some("its level is no number of dBm")
        }
        Some(_) => None,
    }
}

/// Whether the spectra are only noise, in which the tones are no stronger than their products.
pub(super) fn are_noise(biases: &[ToneBias]) -> bool {
    let margins =
        Vec::from_iter(biases.iter().map(tone_margin_db).filter(|margin| !margin.is_nan()));
    let clear = margins.iter().filter(|margin| **margin > TONE_OVER_PRODUCTS_DB).count();
    clear < margins.len().div_ceil(BIASES_PER_SIGNAL)
}

/// How far the stronger tone is above the median product; NaN if the data lacks either.
fn tone_margin_db(bias: &ToneBias) -> f64 {
    let gap = SAME_FREQUENCY * bias.frequencies[0].max(bias.frequencies[1]);
    let levels = PRODUCTS.map(|product| {
        let frequency = frequency_of(product, bias.frequencies);
        let line = bias.lines.iter().find(|line| (line.frequency - frequency).abs() < gap);
        line.filter(|line| fault_of(Some(line)).is_none()).map_or(f64::NAN, |line| line.level_dbm)
    });
    let (tones, products) = levels.split_at(2);
    largest(tones.iter().copied()) - median(products.iter().copied())
}

impl<'a> Reading<'a> {
    /// Adds the probe's gain, and the causes of the lines that are left out, to `result`.
    pub(super) fn all(
        biases: &'a [ToneBias],
        result: &mut Extraction,
    ) -> Result<Vec<Self>, FitError> {
        let mut faults: IndexMap<String, Vec<String>> = IndexMap::new();
        let mut readings = biases
            .iter()
            .map(|bias| Self::new(bias, &mut faults))
            .collect::<Result<Vec<_>, _>>()?;
        let strongest = largest(
            readings
                .iter()
                .filter(|reading| reading.gain().is_finite())
                .map(|reading| reading.bias.gm),
        );
        let is_strong = |reading: &&Self| reading.bias.gm >= 0.2 * strongest;
        let gain = median(readings.iter().filter(is_strong).map(Self::gain));
        if gain.is_nan() {
            let causes: String = faults.keys().map(|cause| format!("; {cause}")).collect();
            return Err(FitError::TooFew(format!(
                "the probe's gain needs a bias with a known gm and a usable line at f_gate{causes}"
            )));
        }
        let (scatter, floor) = noise_of(&readings);
        let spread = 1.5
            * median(
                readings
                    .iter()
                    .filter(is_strong)
                    .map(|reading| (reading.gain() / gain - 1.0).abs()),
            );
        for reading in &mut readings {
            let own = reading.gain() / gain;
            let is_absent = |line: usize| reading.levels[line].is_some_and(|level| level.is_bound);
            if reading.bias.gm >= 0.02 * strongest
                && (own < MISSING.recip() || is_absent(0) || is_absent(1))
            {
                faults.entry("a tone is missing: its line is far weaker than gm explains, or in the noise".into()).or_default().push(reading.bias.name());
                reading.levels = [None; 12];
            }
            for level in reading.levels.iter_mut().flatten() {
                let noise = if level.noise.is_nan() { floor } else { level.noise };
                (level.amperes, level.noise) =
                    (level.amperes / gain, noise.hypot(scatter * level.amperes) / gain);
            }
        }
        result.set_parameter(
            "probe_gain_db",
            20.0 * gain.log10(),
            "dB",
            8.686 * spread / (readings.iter().filter(is_strong).count() as f64).sqrt(),
        );
        result.warnings.extend(
            faults
                .iter()
                .map(|(cause, places)| format!("no coefficient where {cause}: {}", list(places))),
        );
        if spread > 0.05 {
            result.warnings.push(format!("the gate's line follows the known gm only within {:.0} %, and so does the scale of all coefficients", 100.0 * spread));
        }
        Ok(readings)
    }

    fn new(
        bias: &'a ToneBias,
        faults: &mut IndexMap<String, Vec<String>>,
    ) -> Result<Self, FitError> {
        let gap = SAME_FREQUENCY * bias.frequencies[0].max(bias.frequencies[1]);
        let is_positive = bias.frequencies.iter().all(|hertz| *hertz > 0.0);
        if let Some(why) = collision(bias.frequencies, 2.0 * gap)
            .or((!is_positive).then(|| "a tone has no frequency".into()))
        {
            return Err(FitError::Invalid(format!("at {}, {why}", bias.name())));
        }
        let mut reading = Self { bias, levels: [None; 12], impedances: [Complex::ZERO; 12] };
        let silent = bias.amplitudes.iter().position(|volts| volts.is_nan() || *volts <= 0.0);
        if let Some(cause) =
            bias.fault.clone().or(silent
                .map(|terminal| format!("the {}'s tone is missing", ["gate", "drain"][terminal])))
        {
            faults.entry(cause).or_default().push(bias.name());
            return Ok(reading);
        }
        for (place, product) in PRODUCTS.into_iter().enumerate() {
            let frequency = frequency_of(product, bias.frequencies);
            let line = bias.lines.iter().find(|line| (line.frequency - frequency).abs() < gap);
            reading.impedances[place] = line.map_or(Complex::ZERO, |line| line.impedance);
            match fault_of(line) {
                Some(cause) => faults
                    .entry(format!("a line is unusable because {cause}"))
                    .or_default()
                    .push(format!("{} at {}", rf::units::format(frequency, "Hz"), bias.name())),
                None => {
                    reading.levels[place] = line.map(|line| Level {
                        amperes: amplitude(line.level_dbm),
                        noise: amplitude(line.noise_dbm),
                        is_bound: line.is_bound,
                    })
                }
            }
        }
        Ok(reading)
    }

    /// The level for each ampere that this bias alone gives, before the levels are scaled.
    fn gain(&self) -> f64 {
        let [gate, drain] = [0, 1].map(|k| {
            self.levels[k]
                .filter(|level| !level.is_bound)
                .map_or(f64::NAN, |level| level.amperes / self.bias.amplitudes[k])
        });
        // The drain's own conductance takes a little of the gate's line.
        let apparent = (drain / gate * self.bias.gm).max(0.0);
        let feedback = (0..20).fold(Complex::ONE, |feedback, _| {
            1.0 + apparent / feedback.norm() * self.impedances[0]
        });
        Some(gate * feedback.norm() / self.bias.gm).filter(|gain| *gain > 0.0).unwrap_or(f64::NAN)
    }

    /// The supply holds the drain at DC.
    fn impedance(&self, (m, n): (i32, i32)) -> Complex {
        let place = PRODUCTS.iter().position(|own| *own == (m, n) || *own == (-m, -n));
        let ohms = place.map_or(Complex::ZERO, |place| self.impedances[place]);
        if f64::from(m) * self.bias.frequencies[0] + f64::from(n) * self.bias.frequencies[1] < 0.0 {
            ohms.conj()
        } else {
            ohms
        }
    }

    /// A line is linear in its own coefficient, once those before it are `known`.
    pub(super) fn candidates(&self, term: usize, known: &[Coefficient; 9]) -> Option<Candidates> {
        let ((m, n), [vg, vd]) = (TERMS[term].1, self.bias.amplitudes);
        let [without, with] = [0.0, 1.0].map(|own| {
            let mut terms =
                known.map(|known| if known.likeliest.is_nan() { 0.0 } else { known.likeliest });
            terms[term] = own;
            let tones = [Spectrum::of_tones(&[((1, 0), vg)]), Spectrum::of_tones(&[((0, 1), vd)])];
            respond(&terms, &tones[0], &tones[1], |line| self.impedance(line))[(m + n - 1) as usize]
                .clone()
        });
        let own =
            PRODUCTS.iter().zip(self.levels).filter(|(line, _)| (line.0, line.1.abs()) == (m, n));
        let of_line = |(line, level): (&(i32, i32), Option<Level>)| {
            let (level, unit) = (level?, with.at(*line) - without.at(*line));
            let (offset, size) = (without.at(*line) / unit, level.amperes / unit.norm());
            let half = (size * size - offset.im * offset.im).max(0.0).sqrt();
            // Where the others' share is at right angles and as large, the line says little of this one.
            let stderr = level.noise / unit.norm() * (size / half.max(0.1 * size)).max(1.0);
            Some(Candidates {
                values: [half - offset.re, -half - offset.re],
                stderr: stderr.hypot(0.05 * offset.norm()),
                is_bound: level.is_bound,
            })
        };
        own.filter_map(of_line).reduce(|a, b| match (a.is_bound, b.is_bound) {
            (false, true) => a,
            (true, false) => b,
            _ => {
                let share = b.stderr.powi(2) / (a.stderr.powi(2) + b.stderr.powi(2));
                Candidates {
                    values: [0, 1].map(|k| share * a.values[k] + (1.0 - share) * b.values[k]),
                    stderr: a.stderr * share.sqrt(),
                    ..a
                }
            }
        })
    }
}

/// The scatter of a level as a share of it, and the floor, from how sum and difference lines disagree.
fn noise_of(readings: &[Reading]) -> (f64, f64) {
    let twins = |is_wanted: fn(&&Reading) -> bool| {
        let pairs = readings.iter().filter(is_wanted).flat_map(|reading| {
            [3, 7, 9].map(|k| Some((reading.levels[k]?.amperes, reading.levels[k + 1]?.amperes)))
        });
        let mut twins: Vec<(f64, f64)> =
            pairs.flatten().map(|(a, b)| ((a + b) / 2.0, (a - b).abs())).collect();
        twins.sort_by(|a, b| a.0.total_cmp(&b.0));
        twins
    };
    // An impedance parts strong twins, but in weak ones the floor outweighs it.
    let (all, shorted) = (
        twins(|_| true),
        twins(|reading| reading.impedances.iter().all(|ohms| *ohms == Complex::ZERO)),
    );
    let (weak, strong) = (&all[..all.len().div_ceil(5)], &shorted[shorted.len() / 2..]);
    // The median size of a difference is 0.95 of each one's RMS.
    let (scatter, floor) = (
        median(strong.iter().map(|(size, miss)| miss / size)),
        median(weak.iter().map(|(_, miss)| *miss)),
    );
    (
        (scatter / 0.95).max(if shorted.is_empty() { 0.005 } else { LEAST_SCATTER }),
        (floor / 0.95).max(0.0),
    )
}
