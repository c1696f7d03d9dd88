//! The low-frequency two-tone test: the drain current's Taylor coefficients from its spectrum.

mod levels;
mod series;
mod signs;
mod spacing;
mod targets;
mod verdict;

use crate::Extraction;
use crate::model_fit::FitError;
use levels::Reading;
use rf::Complex;
pub use spacing::{SpacedTones, tone_spacing};
pub use targets::{TaylorPoint, taylor_of};

const NO_TONES: &str = "the spectrum is only noise, and the tones do not stand out from it: check the contacts, the bias and the cables";

/// The coefficients of vg^m vd^n: their names, (m, n) and units.
pub const TERMS: [(&str, (i32, i32), &str); 9] = [
    ("Gm", (1, 0), "S"),
    ("Gd", (0, 1), "S"),
    ("Gm2", (2, 0), "A/V^2"),
    ("Gmd", (1, 1), "A/V^2"),
    ("Gd2", (0, 2), "A/V^2"),
    ("Gm3", (3, 0), "A/V^3"),
    ("Gm2d", (2, 1), "A/V^3"),
    ("Gmd2", (1, 2), "A/V^3"),
    ("Gd3", (0, 3), "A/V^3"),
];

/// The lines m f_gate + n f_drain up to third order, lowest order first.
pub const PRODUCTS: [(i32, i32); 12] = [
    (1, 0),
    (0, 1),
    (2, 0),
    (1, 1),
    (1, -1),
    (0, 2),
    (3, 0),
    (2, 1),
    (2, -1),
    (1, 2),
    (1, -2),
    (0, 3),
];

/// Where a product of the gate's and the drain's tone lies.
pub fn frequency_of((m, n): (i32, i32), [gate, drain]: [f64; 2]) -> f64 {
    (f64::from(m) * gate + f64::from(n) * drain).abs()
}

/// Says which of [`PRODUCTS`] lies within `gap` of DC, or of another product up to fifth order.
pub fn collision(frequencies: [f64; 2], gap: f64) -> Option<String> {
    let others = (0..=5)
        .flat_map(|m: i32| (m - 5..=5 - m).map(move |n| (m, n)))
        .filter(|(m, n)| *m > 0 || *n >= 0);
    let name = |(m, n): (i32, i32)| match (m, n) {
        (0, 0) => "DC".into(),
        (m, 0) => format!("{m} f_gate"),
        (0, n) => format!("{n} f_drain"),
        (m, n) => format!("{m} f_gate {} {} f_drain", if n < 0 { '-' } else { '+' }, n.abs()),
    };
    PRODUCTS.into_iter().find_map(|own| {
        let at = frequency_of(own, frequencies);
        let other = others
            .clone()
            .find(|other| *other != own && (frequency_of(*other, frequencies) - at).abs() < gap)?;
        Some(format!(
            "{} and {} collide at {}",
            name(own),
            name(other),
            rf::units::format(at, "Hz")
        ))
    })
}

/// One line of the drain current's spectrum.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Line {
    /// In Hz.
    pub frequency: f64,
    /// Behind a probe of unknown gain.
    pub level_dbm: f64,
    /// The noise in its bandwidth; NaN if unknown.
    pub noise_dbm: f64,
    /// Whether it is lost in the noise, and its level only an upper bound.
    pub is_bound: bool,
    /// What the drain sees at this frequency, in ohms.
    pub impedance: Complex,
    /// Why it cannot be used, if it cannot.
    pub fault: Option<String>,
}

impl Line {
    /// A sound one, into a short.
    pub fn new(frequency: f64, level_dbm: f64) -> Self {
        Self {
            frequency,
            level_dbm,
            noise_dbm: f64::NAN,
            is_bound: false,
            impedance: Complex::ZERO,
            fault: None,
        }
    }
}

/// The spectrum at one bias. Pairs are of the gate and the drain.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct ToneBias {
    /// The DC voltages.
    pub volts: [f64; 2],
    /// Of the two tones.
    pub frequencies: [f64; 2],
    /// Their peak voltages at the device.
    pub amplitudes: [f64; 2],
    /// The transconductance by some other measurement; NaN if there is none.
    pub gm: f64,
    /// In any order.
    pub lines: Vec<Line>,
    /// Why none of them can be used, if none can.
    pub fault: Option<String>,
}

impl ToneBias {
    /// Without lines.
    pub fn new(volts: [f64; 2], frequencies: [f64; 2], amplitudes: [f64; 2], gm: f64) -> Self {
        Self { volts, frequencies, amplitudes, gm, lines: Vec::new(), fault: None }
    }

    fn name(&self) -> String {
        crate::model_fit::verdict::bias_name(self.volts[0], self.volts[1])
    }
}

/// The amplifier for which IM3 is predicted.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// Its load in ohms, the same at every frequency.
    pub load: f64,
    /// The peak gate voltage of each of its two tones; by default, that of the measurement.
    pub amplitude: Option<f64>,
}

impl Default for Options {
    fn default() -> Self {
        Self { load: 50.0, amplitude: None }
    }
}

/// One coefficient at one bias.
#[derive(Clone, Copy)]
struct Coefficient {
    /// The likeliest value, even of an undecided sign; NaN without a usable line.
    likeliest: f64,
    stderr: f64,
    is_decided: bool,
    /// For a line in the noise, the most that its size can be.
    bound: Option<f64>,
}

impl Coefficient {
    const UNKNOWN: Self =
        Self { likeliest: f64::NAN, stderr: f64::NAN, is_decided: false, bound: None };

    fn value(&self) -> f64 {
        if self.is_decided { self.likeliest } else { f64::NAN }
    }
}

/// The tables `taylor`, `sweet_spots` and `im3`.
pub fn two_tone(biases: &[ToneBias], options: &Options) -> Result<Extraction, FitError> {
    if levels::are_noise(biases) {
        return Ok(undetermined(biases, options, NO_TONES));
    }
    let mut result = Extraction::new("two-tone");
    let readings = Reading::all(biases, &mut result)?;
    let mut found = vec![[Coefficient::UNKNOWN; 9]; biases.len()];
    // Within an order the drain's terms go first: through the drain's impedance, they reach the others' lines.
    for term in [1, 0, 4, 3, 2, 8, 7, 6, 5] {
        let candidates: Vec<_> = readings
            .iter()
            .zip(&found)
            .map(|(reading, known)| reading.candidates(term, known))
            .collect();
        let chosen = signs::choose(term, biases, &candidates, &found);
        found.iter_mut().zip(chosen).for_each(|(own, chosen)| own[term] = chosen);
    }
    verdict::report(biases, &found, options, &mut result);
    Ok(result)
}

/// The result of [`two_tone`] for biases that have no signal, with `why` as its warning.
pub fn undetermined(biases: &[ToneBias], options: &Options, why: &str) -> Extraction {
    let mut result = Extraction::new("two-tone");
    result.set_parameter("probe_gain_db", f64::NAN, "dB", f64::NAN);
    verdict::report(biases, &vec![[Coefficient::UNKNOWN; 9]; biases.len()], options, &mut result);
    result.discard_figures(why);
    result
}
