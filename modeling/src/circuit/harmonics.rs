//! One FET under periodic voltages: the harmonics of its currents, and their derivatives.
//!
//! A spectrum is a list of real numbers: the mean, then the real and the imaginary part of each
//! harmonic's peak phasor. With so few harmonics, plain sums beat a fast Fourier transform.

use super::corrections::Corrections;
use super::reduced::SHUNT_SIEMENS;
use crate::large_signal::equations::{
    Controls, apply_heat, apply_memory, apply_traps, branches, branches_with, current,
};
use crate::large_signal::{Kind, Model, Part, drive_factors, seeded};
use crate::newton::Jacobian;
use crate::numbers::{Dual, Lanes, WIDTH, operator};
use multiversion::multiversion;
use rf::Complex;
use std::f64::consts::TAU;
use std::ops::Add;

/// In kelvin. A step of the temperature that is this small is taken along the tangent.
const LINEAR_STEP: f64 = 0.01;
const MOST_HEAT_STEPS: usize = 12;

/// The instants of one period, and the tables that go between them and spectra.
pub(super) struct Sampling {
    pub(super) harmonics: usize,
    /// The samples of a period, in lanes.
    pub(super) blocks: usize,
    /// For each block of samples, the waveform of each number of a spectrum.
    synthesis: Vec<Lanes>,
    /// For each lanes' worth of two-sided coefficients, up to twice the highest harmonic, the
    /// weight of each sample.
    analysis: Vec<Lanes>,
}

/// The waveform of the number at this place of a spectrum.
pub(super) fn wave(place: usize, angle: f64) -> f64 {
    let (sin, cos) = (place.div_ceil(2) as f64 * angle).sin_cos();
    if place > 0 && place.is_multiple_of(2) { -sin } else { cos }
}

#[inline(always)]
pub(super) fn phasor(spectrum: &[f64], harmonic: usize) -> Complex {
    match harmonic {
        0 => spectrum[0].into(),
        _ => Complex::new(spectrum[2 * harmonic - 1], spectrum[2 * harmonic]),
    }
}

#[inline(always)]
pub(super) fn set_phasor(spectrum: &mut [f64], harmonic: usize, value: Complex) {
    match harmonic {
        0 => spectrum[0] = value.re,
        _ => (spectrum[2 * harmonic - 1], spectrum[2 * harmonic]) = (value.re, value.im),
    }
}

impl Sampling {
    /// Three times as many samples as the least: only harmonics above five times the highest
    /// fold back onto the kept ones.
    pub(super) fn new(harmonics: usize) -> Self {
        let blocks = (6 * harmonics + 2).div_ceil(WIDTH);
        let (samples, length) = (blocks * WIDTH, 2 * harmonics + 1);
        let at = |place, sample: usize| wave(place, TAU * sample as f64 / samples as f64);
        let lanes = |value: &dyn Fn(usize) -> f64| Lanes(std::array::from_fn(value));
        let synthesis =
            (0..blocks * length).map(|k| lanes(&|lane| at(k % length, k / length * WIDTH + lane)));
        let analysis = (0..(2 * length - 1).div_ceil(WIDTH) * samples)
            .map(|k| lanes(&|lane| at(k / samples * WIDTH + lane, k % samples) / samples as f64));
        Self { harmonics, blocks, synthesis: synthesis.collect(), analysis: analysis.collect() }
    }

    /// The length of a spectrum.
    pub(super) fn length(&self) -> usize {
        2 * self.harmonics + 1
    }

    #[inline(always)]
    pub(super) fn synthesize(&self, spectrum: &[f64], block: usize) -> Lanes {
        let mut sum = Lanes::ZERO;
        for (wave, amount) in self.synthesis[block * self.length()..].iter().zip(spectrum) {
            sum = sum + *wave * *amount;
        }
        sum
    }

    /// The first `count` numbers of the two-sided spectra of `N` waveforms, which lie interleaved
    /// in `samples`. Summing all `N` together hides the time that each addition takes.
    #[inline(always)]
    fn analyze<const N: usize>(
        &self,
        samples: &[[Lanes; N]],
        count: usize,
        spectra: &mut [Vec<f64>; N],
    ) {
        let tables = self.analysis.chunks_exact(self.blocks * WIDTH);
        for (part, weights) in tables.take(count.div_ceil(WIDTH)).enumerate() {
            let mut sums = [Lanes::ZERO; N];
            for (block, weights) in samples.iter().zip(weights.chunks_exact(WIDTH)) {
                for (lane, weight) in weights.iter().enumerate() {
                    for (sum, waveform) in sums.iter_mut().zip(block) {
                        *sum = *sum + *weight * waveform.0[lane];
                    }
                }
            }
            for (spectrum, sum) in spectra.iter_mut().zip(sums) {
                spectrum[part * WIDTH..][..WIDTH].copy_from_slice(&sum.0);
            }
        }
    }
}

/// A FET, with room for its waveforms.
pub(super) struct PeriodicFet {
    kind: Kind,
    /// The whole model, if it has traps or heat. They move some parameters of the current.
    with_memory: Option<Model>,
    /// Whether the traps and the heat are set from outside, instead of by the waveform.
    is_held: bool,
    /// The latest rise in temperature, from which the search for the next starts.
    rise: f64,
    pub(super) corrections: Option<Corrections>,
    omega: f64,
    parameters: Vec<Lanes>,
    dual_parameters: Vec<Dual<Lanes, 2>>,
    /// At each harmonic, from vgs and from vds to `drive`.
    factors: Vec<[Complex; 2]>,
    drive: Vec<f64>,
    controls: Vec<Controls<Lanes>>,
    /// The three currents, then the three charges.
    values: Vec<[Lanes; 6]>,
    value_spectra: [Vec<f64>; 6],
    /// ggs, ggd, gm, gds; Cgs, Cgd, Cds; Cgs, Cgd and ggs by vds.
    slopes: Vec<[Lanes; 10]>,
    slope_spectra: [Vec<f64>; 10],
}

impl PeriodicFet {
    pub(super) fn new(model: &Model, omega: f64, sampling: &Sampling) -> Self {
        let parameters: Vec<Lanes> =
            model.values().iter().map(|value| Lanes::splat(*value)).collect();
        let [_, _, tau] = model.array(Part::Delays);
        let room = vec![0.0; (2 * sampling.length()).next_multiple_of(WIDTH)];
        Self {
            kind: model.kind(),
            with_memory: model.has_memory().then(|| model.clone()),
            is_held: false,
            rise: 0.0,
            corrections: Corrections::of(model, omega, sampling),
            omega,
            dual_parameters: parameters.iter().map(|value| Dual::fixed(*value)).collect(),
            parameters,
            factors: (0..=sampling.harmonics)
                .map(|k| drive_factors(k as f64 * omega, tau, model.array(Part::Dispersion)))
                .collect(),
            drive: vec![0.0; sampling.length()],
            controls: Vec::new(),
            values: vec![[Lanes::ZERO; 6]; sampling.blocks],
            value_spectra: std::array::from_fn(|_| room.clone()),
            slopes: vec![[Lanes::ZERO; 10]; sampling.blocks],
            slope_spectra: std::array::from_fn(|_| room.clone()),
        }
    }

    /// The spectrum of the gate voltage as the channel feels it.
    #[inline(always)]
    pub(super) fn find_drive(&mut self, voltages: &[f64]) -> &[f64] {
        let vds = &voltages[2 * self.drive.len()..];
        for (k, [by_gate, by_drain]) in self.factors.iter().enumerate() {
            set_phasor(
                &mut self.drive,
                k,
                phasor(voltages, k) * by_gate + phasor(vds, k) * by_drain,
            );
        }
        &self.drive
    }

    pub(super) fn hold(&mut self, trap_state: f64, rise: f64) {
        self.is_held = true;
        self.remember(trap_state, rise);
    }

    /// Sets the parameters for this trap state and rise in temperature.
    fn remember(&mut self, trap_state: f64, rise: f64) {
        let Some(model) = &self.with_memory else { return };
        let mut values = model.values().to_vec();
        apply_memory(self.kind, &mut values, trap_state, rise);
        for place in self.kind.range_of(Part::Current) {
            self.parameters[place] = Lanes::splat(values[place]);
            self.dual_parameters[place] = Dual::fixed(self.parameters[place]);
        }
    }

    /// Fills the traps as the waveform does, and finds the temperature at which the channel makes
    /// the heat that keeps it there. Leaves the channel's current in `values`.
    #[inline(always)]
    fn settle(&mut self) {
        let Some(model) = &self.with_memory else { return };
        let drain_volts = self.controls.iter().flat_map(|at| at.vds.0);
        let trap_state = model.periodic_trap_state(drain_volts);
        let mut trapped = model.values().to_vec();
        apply_traps(self.kind, &mut trapped, trap_state);
        let rth = model.part(Part::Heat)[0] / (self.controls.len() * WIDTH) as f64;
        let mut rise = if self.rise.is_finite() { self.rise } else { 0.0 };
        let mut currents = vec![Dual::<Lanes, 1>::fixed(Lanes::ZERO); self.controls.len()];
        let mut step = 0.0;
        for _ in 0..MOST_HEAT_STEPS {
            let parameters = seeded_by_rise(self.kind, &trapped, rise);
            let mut energy = Dual::fixed(Lanes::ZERO);
            for (ids, at) in currents.iter_mut().zip(&self.controls) {
                *ids = current(self.kind, &parameters, Dual::fixed(at.drive), Dual::fixed(at.vds));
                energy = energy + *ids * Dual::fixed(at.vds);
            }
            step = (rth * energy.value.sum() - rise) / (1.0 - rth * energy.slopes[0].sum());
            rise += step;
            if step.abs() < LINEAR_STEP || step.is_nan() {
                break;
            }
        }
        for (values, ids) in self.values.iter_mut().zip(currents) {
            values[2] = ids.value + ids.slopes[0] * step;
        }
        self.rise = rise;
        self.remember(trap_state, rise);
    }

    /// The parameters of the current, as the last call of [`currents`] has left them.
    pub(super) fn current_parameters(&self) -> Vec<f64> {
        self.parameters[self.kind.range_of(Part::Current)].iter().map(|lanes| lanes.0[0]).collect()
    }

    #[inline(always)]
    fn voltages(&self, sampling: &Sampling, spectra: &[f64], block: usize) -> Controls<Lanes> {
        let length = sampling.length();
        Controls {
            vgs: sampling.synthesize(&spectra[..length], block),
            vgd: sampling.synthesize(&spectra[length..2 * length], block),
            vds: sampling.synthesize(&spectra[2 * length..], block),
            drive: sampling.synthesize(&self.drive, block),
        }
    }
}

/// The current's parameters at this rise in temperature, with their derivatives by it.
fn seeded_by_rise(kind: Kind, values: &[f64], rise: f64) -> Vec<Dual<Lanes, 1>> {
    let mut all: Vec<Dual<f64, 1>> = values.iter().map(|value| Dual::fixed(*value)).collect();
    apply_heat(kind, &mut all, Dual::variable(rise, 0));
    let widened = |one: &Dual<f64, 1>| Dual {
        value: Lanes::splat(one.value),
        slopes: one.slopes.map(Lanes::splat),
    };
    all[kind.range_of(Part::Current)].iter().map(widened).collect()
}

/// From the spectra of the three branches' voltages to those of their currents, less the shunts'.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub(super) fn currents(
    fet: &mut PeriodicFet,
    sampling: &Sampling,
    voltages: &[f64],
    currents: &mut [f64],
) {
    fet.find_drive(voltages);
    fet.controls.clear();
    for block in 0..sampling.blocks {
        let at = fet.voltages(sampling, voltages, block);
        fet.controls.push(at);
    }
    let settles = fet.with_memory.is_some() && !fet.is_held;
    if settles {
        fet.settle();
    }
    let of_current = &fet.parameters[fet.kind.range_of(Part::Current)];
    for (values, at) in fet.values.iter_mut().zip(&fet.controls) {
        let ids = if settles { values[2] } else { current(fet.kind, of_current, at.drive, at.vds) };
        let [gs, gd, ds] = branches_with(ids, fet.kind, &fet.parameters, *at);
        *values = [gs.current, gd.current, ds.current, gs.charge, gd.charge, ds.charge];
    }
    if let Some(corrections) = &mut fet.corrections {
        let corrected = corrections.currents(sampling, voltages, &fet.drive);
        fet.values.iter_mut().zip(corrected).for_each(|(values, ids)| values[2] = ids);
    }
    let length = sampling.length();
    sampling.analyze(&fet.values, length, &mut fet.value_spectra);
    for (branch, spectrum) in currents.chunks_exact_mut(length).enumerate() {
        let (current, charge) = (&fet.value_spectra[branch], &fet.value_spectra[branch + 3]);
        spectrum[0] = current[0];
        for harmonic in 1..=sampling.harmonics {
            let jw = Complex::new(0.0, harmonic as f64 * fet.omega);
            set_phasor(
                spectrum,
                harmonic,
                2.0 * (phasor(current, harmonic) + jw * phasor(charge, harmonic)),
            );
        }
    }
    currents
        .iter_mut()
        .zip(voltages)
        .for_each(|(current, volts)| *current -= SHUNT_SIEMENS * volts);
}

/// Writes the derivatives of `currents` by `voltages`, from row and column `first` on.
/// Traps and heat stand still here, and the corrections are left out; Broyden's updates make up for that.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub(super) fn derivatives(
    fet: &mut PeriodicFet,
    sampling: &Sampling,
    voltages: &[f64],
    matrix: &mut Jacobian,
    first: usize,
) {
    fet.find_drive(voltages);
    for block in 0..sampling.blocks {
        let Controls { vgs, vgd, vds, drive } = fet.voltages(sampling, voltages, block);
        let [gs, gd, ds] = branches(fet.kind, &fet.dual_parameters, seeded([vgs, vgd, vds], drive));
        let ([cgs, cgs_by_vds], [cgd, cgd_by_vds]) = (gs.charge.slopes, gd.charge.slopes);
        let ([ggs, ggs_by_vds], [gm, gds]) = (gs.current.slopes, ds.current.slopes);
        let (ggd, cds) = (gd.current.slopes[0], ds.charge.slopes[1]);
        fet.slopes[block] = [ggs, ggd, gm, gds, cgs, cgd, cds, cgs_by_vds, cgd_by_vds, ggs_by_vds];
    }
    let length = sampling.length();
    sampling.analyze(&fet.slopes, 2 * length - 1, &mut fet.slope_spectra);
    let [ggs, ggd, gm, gds, cgs, cgd, cds, cgs_by_vds, cgd_by_vds, ggs_by_vds] = &fet.slope_spectra;
    for k in 0..=sampling.harmonics {
        let jw = Complex::new(0.0, k as f64 * fet.omega);
        let mut rows = Rows { matrix: &mut *matrix, first, length, k };
        for l in 0..=sampling.harmonics {
            let [ggs, ggd, gm, gds] =
                [mixing(ggs, k, l), mixing(ggd, k, l), mixing(gm, k, l), mixing(gds, k, l)];
            let [by_gate, by_drain] = fet.factors[l];
            rows.put(0, 0, l, ggs + mixing(cgs, k, l).then(jw));
            rows.put(0, 2, l, mixing(ggs_by_vds, k, l) + mixing(cgs_by_vds, k, l).then(jw));
            rows.put(1, 1, l, ggd + mixing(cgd, k, l).then(jw));
            rows.put(1, 2, l, mixing(cgd_by_vds, k, l).then(jw));
            rows.put(2, 0, l, gm.after(by_gate));
            rows.put(2, 2, l, gds + gm.after(by_drain) + mixing(cds, k, l).then(jw));
        }
    }
    (first..first + 3 * length).for_each(|k| matrix[(k, k)] -= SHUNT_SIEMENS);
}

/// What a phasor V adds to another: `direct` · V + `mirrored` · V*.
#[derive(Clone, Copy)]
struct Mixing {
    direct: Complex,
    mirrored: Complex,
}

operator!(Add::add(a: Mixing, b: Mixing) => Mixing { direct: a.direct + b.direct, mirrored: a.mirrored + b.mirrored });

impl Mixing {
    #[inline(always)]
    fn after(self, factor: Complex) -> Self {
        Self { direct: self.direct * factor, mirrored: self.mirrored * factor.conj() }
    }

    #[inline(always)]
    fn then(self, factor: Complex) -> Self {
        Self { direct: self.direct * factor, mirrored: self.mirrored * factor }
    }
}

/// Harmonic `l` of a voltage reaches harmonic `k` of a current through the slope's harmonics
/// k − l and k + l.
#[inline(always)]
fn mixing(slope: &[f64], k: usize, l: usize) -> Mixing {
    let direct = phasor(slope, k.abs_diff(l));
    Mixing { direct: if l > k { direct.conj() } else { direct }, mirrored: phasor(slope, k + l) }
}

/// The rows of harmonic `k` in one FET's block of a matrix.
struct Rows<'a> {
    matrix: &'a mut Jacobian,
    first: usize,
    length: usize,
    k: usize,
}

impl Rows<'_> {
    #[inline(always)]
    fn put(
        &mut self,
        branch: usize,
        control: usize,
        l: usize,
        Mixing { direct, mirrored }: Mixing,
    ) {
        let (row, column) =
            (self.first + branch * self.length, self.first + control * self.length + 2 * l);
        if l == 0 {
            self.set(row, column, direct + mirrored);
        } else {
            self.set(row, column - 1, direct + mirrored);
            self.set(row, column, Complex::new(mirrored.im - direct.im, direct.re - mirrored.re));
        }
    }

    #[inline(always)]
    fn set(&mut self, mean_row: usize, column: usize, value: Complex) {
        let row = mean_row + 2 * self.k;
        match self.k {
            0 => self.matrix[(row, column)] = value.re / 2.0,
            _ => {
                (self.matrix[(row - 1, column)], self.matrix[(row, column)]) = (value.re, value.im)
            }
        }
    }
}
