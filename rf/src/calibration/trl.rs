//! TRL, with one line or many.
//!
//! As cascade matrices, a line reads as A·diag(e^−γl, e^γl)·B. For any two lines, M·N⁻¹ − N·M⁻¹ is then
//! 2 sinh(γ·Δl) · A·diag(−1, 1)·A⁻¹. All pairs are summed, each weighted by its own sinh, so that a pair
//! that is half a wave apart counts for nothing, and the sum's eigenvectors give A. B follows likewise.

use super::ErrorTerms;
use crate::{Complex, Matrix2};
use std::f64::consts::TAU;

const LIGHT: f64 = 299_792_458.0;
/// Estimates come from this many earlier frequencies, so that one bad one decides nothing.
const MEMORY: usize = 5;
const QUORUM: usize = 3;
/// The sine of the least phase between two lines at which a frequency is trusted to guide later ones.
const TRUSTED: f64 = 0.25;

/// A line, without correction.
#[derive(Debug, Clone, PartialEq)]
pub struct Line {
    /// In metres. NaN will do for a single line, whose permittivity then stays unknown.
    pub length: f64,
    /// At each frequency.
    pub measured: Vec<Matrix2>,
}

/// What was measured. All lists have an entry for each frequency.
#[derive(Debug, Clone, PartialEq, Default)]
#[non_exhaustive]
pub struct TrlStandards {
    /// In Hz, rising.
    pub frequencies: Vec<f64>,
    /// The first is the thru, whose middle becomes the reference plane.
    pub lines: Vec<Line>,
    /// One reflect, on port 1 and on port 2.
    pub reflect: Vec<[Complex; 2]>,
    /// If not, it is a short.
    pub is_open: bool,
    /// In metres from the reference plane; negative toward the VNA.
    pub reflect_offset: f64,
    /// Forward and reverse; empty for data that is free of them.
    pub switch_terms: Vec<[Complex; 2]>,
    /// About the lines' effective permittivity. Without it, the shortest must begin under half a wave.
    pub permittivity: Option<f64>,
}

/// The calibration at one frequency. It refers to the lines' own impedance.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct TrlPoint {
    /// The switch terms are in them.
    pub terms: ErrorTerms,
    /// The lines' effective permittivity.
    pub permittivity: Complex,
    /// In dB a metre.
    pub loss: f64,
    /// How far the best pair of lines is from a multiple of 180°, in degrees. Below 20, noise is magnified.
    pub phase_margin: f64,
}

fn without_switch_terms(s: Matrix2, [forward, reverse]: [Complex; 2]) -> Matrix2 {
    s * Matrix2::new(Complex::ONE, s.m12 * reverse, s.m21 * forward, Complex::ONE).inverse()
}

fn to_cascade(s: Matrix2) -> Matrix2 {
    Matrix2::new(-s.determinant(), s.m11, -s.m22, Complex::ONE) * s.m21.inv()
}

fn to_scattering(t: Matrix2) -> Matrix2 {
    Matrix2::new(t.m12, t.determinant(), Complex::ONE, -t.m21) * t.m22.inv()
}

/// For two multiples of one matrix whose square is the identity, the product of their factors.
fn overlap(a: Matrix2, b: Matrix2) -> Complex {
    let product = a * b;
    (product.m11 + product.m22) / 2.0 - (a.m11 + a.m22) * (b.m11 + b.m22) / 4.0
}

/// Two lines, as seen from either port, and the difference of their lengths.
struct Pair {
    seen: [Matrix2; 2],
    length: f64,
}

fn pairs_of(lines: &[(f64, Matrix2)]) -> Vec<Pair> {
    let all = lines.iter().enumerate().flat_map(|(k, a)| lines[..k].iter().map(move |b| (a, b)));
    all.map(|(&(long, m), &(short, n))| {
        let (over_m, over_n) = (m.inverse(), n.inverse());
        Pair { seen: [m * over_n - n * over_m, over_n * m - over_m * n], length: long - short }
    })
    .collect()
}

/// A and B, each with ones on its diagonal, and the sine of the phase margin.
fn shapes(pairs: &[Pair], expected: Complex) -> ([Matrix2; 2], f64) {
    let size = |pair: &Pair| overlap(pair.seen[0], pair.seen[0]).norm().sqrt();
    let Some(best) = pairs.iter().max_by(|a, b| size(a).total_cmp(&size(b))) else {
        return ([Matrix2::IDENTITY; 2], 0.0);
    };
    let sum = |side: usize| {
        pairs.iter().fold(Matrix2::default(), |sum, pair| {
            sum + pair.seen[side] * overlap(pair.seen[0], best.seen[0]).conj()
        })
    };
    let [left, right] = [sum(0), sum(1)];
    let (half_difference, mut root) =
        (|m: Matrix2| (m.m11 - m.m22) / 2.0, overlap(left, left).sqrt());
    // The other root would exchange the forward and the backward wave.
    let sinhs = pairs
        .iter()
        .map(|pair| (overlap(pair.seen[0], left) / root / 2.0, (expected * pair.length).sinh()));
    let (agreement, weight) = sinhs.fold((0.0, 0.0), |(sum, weight), (found, wanted)| {
        (sum + (found * wanted.conj()).re, weight + found.norm_sqr())
    });
    let is_decisive = size(best) > 2.0 * TRUSTED && agreement.abs() > 0.5 * weight;
    // Failing that, an error box reflects less than it passes.
    if if is_decisive { agreement < 0.0 } else { (root * half_difference(left).conj()).re > 0.0 } {
        root = -root;
    }
    let shape = |m: Matrix2, sign: f64| {
        let own = overlap(m, m).sqrt();
        let gap =
            (if (own * root.conj()).re < 0.0 { -own } else { own } - half_difference(m)) * sign;
        Matrix2::new(Complex::ONE, m.m12 / gap, -m.m21 / gap, Complex::ONE)
    };
    ([shape(left, 1.0), shape(right, -1.0)], size(best) / 2.0)
}

/// The slope through (length, e^γl), by rising length, each unwrapped by the slope so far.
fn propagation(lines: impl Iterator<Item = (f64, Complex)>, mut gamma: Complex) -> Complex {
    let (mut count, mut lengths, mut squares, mut logs, mut products) =
        (1.0, 0.0, 0.0, Complex::ZERO, Complex::ZERO);
    for (length, growth) in lines {
        let (mut log, wanted) = (
            growth.ln(),
            if gamma.is_finite() { gamma.im * length } else { 2.0f64.copysign(length) },
        );
        log.im += TAU * ((wanted - log.im) / TAU).round();
        (count, lengths, squares, logs, products) = (
            count + 1.0,
            lengths + length,
            squares + length * length,
            logs + log,
            products + log * length,
        );
        gamma = (products * count - logs * lengths) / (squares * count - lengths * lengths);
    }
    gamma
}

fn remember<T>(recent: &mut Vec<T>, newest: T) {
    recent.drain(..recent.len().saturating_sub(MEMORY - 1));
    recent.push(newest);
}

/// Returns a point for each frequency that all lists reach.
pub fn multiline_trl(standards: &TrlStandards) -> Vec<TrlPoint> {
    let TrlStandards { frequencies, lines, reflect, reflect_offset, switch_terms, .. } = standards;
    let Some(thru) = lines.first() else { return Vec::new() };
    let mut lines =
        Vec::from_iter(lines.iter().map(|line| (line.length - thru.length, &line.measured)));
    lines[1..].sort_by(|a, b| a.0.abs().total_cmp(&b.0.abs()));
    let mut indices =
        standards.permittivity.map_or(Vec::new(), |estimate| vec![estimate.sqrt(); QUORUM]);
    let (mut reflections, mut last_shapes) =
        (vec![Complex::from(if standards.is_open { 1.0 } else { -1.0 })], [Matrix2::IDENTITY; 2]);
    let point = |(k, (hertz, [first, second])): (usize, (&f64, &[Complex; 2]))| {
        let (switched, wavenumber) =
            (switch_terms.get(k).copied().unwrap_or_default(), TAU * hertz / LIGHT);
        let cascade = |(length, all): &(f64, &Vec<Matrix2>)| {
            Some((*length, to_cascade(without_switch_terms(*all.get(k)?, switched))))
        };
        let lines: Vec<_> = lines.iter().map(cascade).collect::<Option<_>>()?;
        let mut sorted = indices.clone();
        sorted.sort_by(f64::total_cmp);
        let expected = Complex::I
            * wavenumber
            * sorted.get(sorted.len() / 2).filter(|_| sorted.len() >= QUORUM).unwrap_or(&f64::NAN);
        let (found, sine) = shapes(&pairs_of(&lines), expected);
        // Perfect lines that are exactly half a wave apart say nothing at all.
        if sine > 1e-7 && found.iter().all(|shape| shape.is_finite()) {
            last_shapes = found;
        }
        let [a, b] = last_shapes;
        let inner = |m: Matrix2| a.inverse() * m * b.inverse();
        let scale = inner(lines[0].1);
        let growth = |(length, m): &(f64, Matrix2)| {
            (*length, (inner(*m).m22 / scale.m22 + scale.m11 / inner(*m).m11) / 2.0)
        };
        let gamma = propagation(lines[1..].iter().map(growth), expected);
        // The reflect's two readings share the thru's scale out between A and B.
        let near = (first - a.m12) / (1.0 - a.m21 * first);
        let mut reflection =
            (near * scale.m22 * (b.m21 + second) / (1.0 + b.m12 * second) / scale.m11).sqrt();
        let moved = Some((gamma * 2.0 * reflect_offset).exp())
            .filter(|turn| turn.is_finite())
            .unwrap_or(Complex::ONE);
        if (reflection * moved * reflections.iter().sum::<Complex>().conj()).re < 0.0 {
            reflection = -reflection;
        }
        if sine > TRUSTED && reflection.is_normal() {
            remember(&mut reflections, Complex::cis((reflection * moved).arg()));
            Some(gamma.im / wavenumber)
                .filter(|index| index.is_normal())
                .into_iter()
                .for_each(|index| remember(&mut indices, index));
        }
        let share = near / reflection;
        let boxes = [
            a * Matrix2::diagonal(share, Complex::ONE),
            Matrix2::diagonal(scale.m11 / share, scale.m22) * b,
        ]
        .map(to_scattering);
        Some(TrlPoint {
            terms: ErrorTerms::of_boxes(boxes[0], boxes[1], switched),
            permittivity: -(gamma / wavenumber).powi(2),
            loss: gamma.re * 20.0 / std::f64::consts::LN_10,
            phase_margin: sine.min(1.0).asin().to_degrees(),
        })
    };
    frequencies.iter().zip(reflect).enumerate().map_while(point).collect()
}
