//! One FET under periodic voltages: the harmonics of its currents, and their derivatives.
//!
//! A spectrum is a list of real numbers: the mean, then the real and the imaginary part of each
//! harmonic's peak phasor. With so few harmonics, plain sums beat a fast Fourier transform.

use super::corrections::Corrections;
use super::reduced::SHUNT_SIEMENS;
use crate::large_signal::equations::{Controls, apply_memory, branches, slow_places};
use crate::large_signal::{Kind, Model, Part, drive_factors, seeded};
use crate::newton::Jacobian;
use crate::numbers::{Dual, Lanes, WIDTH, operator};
use multiversion::multiversion;
use rf::Complex;
use std::f64::consts::TAU;
use std::ops::Add;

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
    /// The whole model, if it has traps or heat. They move three of `parameters`.
    with_memory: Option<Model>,
    /// Whether the traps and the heat are set from outside, instead of by the waveform.
    is_held: bool,
    pub(super) corrections: Option<Corrections>,
    omega: f64,
    parameters: Vec<Lanes>,
    dual_parameters: Vec<Dual<Lanes, 2>>,
    /// At each harmonic, from vgs and from vds to `drive`.
    factors: Vec<[Complex; 2]>,
    drive: Vec<f64>,
    /// The three currents, then the three charges.
    values: Vec<[Lanes; 6]>,
    value_spectra: [Vec<f64>; 6],
    /// ggs, ggd, gm, gds; Cgs, Cgd, Cds; Cgs and Cgd by vds.
    slopes: Vec<[Lanes; 9]>,
    slope_spectra: [Vec<f64>; 9],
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
            corrections: Corrections::of(model, omega, sampling),
            omega,
            dual_parameters: parameters.iter().map(|value| Dual::fixed(*value)).collect(),
            parameters,
            factors: (0..=sampling.harmonics)
                .map(|k| drive_factors(k as f64 * omega, tau, model.array(Part::Dispersion)))
                .collect(),
            drive: vec![0.0; sampling.length()],
            values: vec![[Lanes::ZERO; 6]; sampling.blocks],
            value_spectra: std::array::from_fn(|_| room.clone()),
            slopes: vec![[Lanes::ZERO; 9]; sampling.blocks],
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
        for place in slow_places(self.kind) {
            self.parameters[place] = Lanes::splat(values[place]);
            self.dual_parameters[place] = Dual::fixed(self.parameters[place]);
        }
    }

    /// Fills the traps as the waveform of vds does, in a cold channel. Returns their state.
    fn fill_traps(&mut self, vds: &[Lanes]) -> f64 {
        let state = self
            .with_memory
            .as_ref()
            .map_or(0.0, |model| model.periodic_trap_state(vds.iter().flat_map(|block| block.0)));
        self.remember(state, 0.0);
        state
    }

    /// Scales the cold channel's current, in `values`, by the heat that it then makes.
    fn heat_up(&mut self, vds: &[Lanes], trap_state: f64) {
        let Some(model) = &self.with_memory else { return };
        let ([rth, _, by_kelvin], scale) =
            (model.array(Part::Heat), model.values()[slow_places(self.kind)[2]]);
        let energy: f64 =
            vds.iter().zip(&self.values).map(|(volts, values)| (*volts * values[2]).sum()).sum();
        let cold_rise = rth * energy / (vds.len() * WIDTH) as f64;
        let factor = (1.0 - cold_rise * by_kelvin / scale).recip();
        self.values.iter_mut().for_each(|values| values[2] = values[2] * factor);
        self.remember(trap_state, cold_rise * factor);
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

/// From the spectra of the three branches' voltages to those of their currents, less the shunts'.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub(super) fn currents(
    fet: &mut PeriodicFet,
    sampling: &Sampling,
    voltages: &[f64],
    currents: &mut [f64],
) {
    fet.find_drive(voltages);
    let settles = fet.with_memory.is_some() && !fet.is_held;
    let drain = |block| sampling.synthesize(&voltages[2 * sampling.length()..], block);
    let vds: Vec<Lanes> = (0..if settles { sampling.blocks } else { 0 }).map(drain).collect();
    let trap_state = settles.then(|| fet.fill_traps(&vds));
    for block in 0..sampling.blocks {
        let [gs, gd, ds] =
            branches(fet.kind, &fet.parameters, fet.voltages(sampling, voltages, block));
        fet.values[block] = [gs.current, gd.current, ds.current, gs.charge, gd.charge, ds.charge];
    }
    if let Some(trap_state) = trap_state {
        fet.heat_up(&vds, trap_state);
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
        let (ggs, ggd, [gm, gds]) = (gs.current.slopes[0], gd.current.slopes[0], ds.current.slopes);
        fet.slopes[block] =
            [ggs, ggd, gm, gds, cgs, cgd, ds.charge.slopes[1], cgs_by_vds, cgd_by_vds];
    }
    let length = sampling.length();
    sampling.analyze(&fet.slopes, 2 * length - 1, &mut fet.slope_spectra);
    let [ggs, ggd, gm, gds, cgs, cgd, cds, cgs_by_vds, cgd_by_vds] = &fet.slope_spectra;
    for k in 0..=sampling.harmonics {
        let jw = Complex::new(0.0, k as f64 * fet.omega);
        let mut rows = Rows { matrix: &mut *matrix, first, length, k };
        for l in 0..=sampling.harmonics {
            let [ggs, ggd, gm, gds] =
                [mixing(ggs, k, l), mixing(ggd, k, l), mixing(gm, k, l), mixing(gds, k, l)];
            let [by_gate, by_drain] = fet.factors[l];
            rows.put(0, 0, l, ggs + mixing(cgs, k, l).then(jw));
            rows.put(0, 2, l, mixing(cgs_by_vds, k, l).then(jw));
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
