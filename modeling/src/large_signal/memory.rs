//! Traps and heat: what a device remembers of the last microseconds to seconds.

use super::equations::{apply_heat, apply_traps, cell_times, trap_state};
use super::{Model, Part};
use crate::statistics::extent;

/// The slow state of a device.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[non_exhaustive]
pub struct Memory {
    /// The voltage of each trap cell.
    pub cells: [f64; 3],
    /// The channel's temperature above the chuck, in kelvin.
    pub rise: f64,
}

impl Model {
    /// Whether it has traps or self-heating.
    pub fn has_memory(&self) -> bool {
        [Part::Traps, Part::Heat, Part::Temperature].into_iter().any(|part| self.has(part))
    }

    /// The state after a long time at this intrinsic voltage and dissipation.
    pub fn settled(&self, vds: f64, watts: f64) -> Memory {
        Memory { cells: [vds; 3], rise: self.part(Part::Heat)[0] * watts }
    }

    /// The steady state under a waveform that is too fast to follow, given as (vds, ids) over its period.
    pub fn periodic(&self, period: &[[f64; 2]]) -> Memory {
        let mut memory = self.settled(
            0.0,
            period.iter().map(|[vds, ids]| vds * ids).sum::<f64>() / period.len() as f64,
        );
        for (k, cell) in memory.cells.iter_mut().enumerate().take(self.cell_count()) {
            *cell = balance_point(
                period.iter().map(|[vds, _]| *vds),
                cell_times(self.part(Part::Traps), k),
            );
        }
        memory
    }

    /// The trap state vC, in volts.
    pub fn trap_state(&self, memory: &Memory) -> f64 {
        trap_state(self.part(Part::Traps), memory.cells)
    }

    /// Lets time pass at a steady intrinsic voltage and dissipation. Returns, for each cell and
    /// for the rise, the share of its distance from the settled value that is left.
    pub fn relax(&self, memory: &mut Memory, vds: f64, watts: f64, seconds: f64) -> [f64; 4] {
        let [rth, cth, _] = self.array(Part::Heat);
        let mut left = [0.0; 4];
        for (k, cell) in memory.cells.iter_mut().enumerate() {
            left[k] =
                (-seconds / cell_times(self.part(Part::Traps), k)[usize::from(vds <= *cell)]).exp();
            *cell = vds + (*cell - vds) * left[k];
        }
        left[3] = if rth > 0.0 { (-seconds / (rth * cth)).exp() } else { 0.0 };
        memory.rise = rth * watts + (memory.rise - rth * watts) * left[3];
        left
    }

    /// The device as signals see it that are too fast to change `memory`. It has none itself.
    pub fn frozen(&self, memory: &Memory) -> Self {
        let mut model = self.with_still_traps(memory);
        apply_heat(self.kind, &mut model.values, memory.rise);
        model.remove(Part::Heat);
        model.remove(Part::Temperature);
        model
    }

    /// With its traps held in this state. It still heats itself.
    pub fn with_still_traps(&self, memory: &Memory) -> Self {
        let mut model = self.clone();
        apply_traps(self.kind, &mut model.values, self.trap_state(memory));
        model.remove(Part::Traps);
        model
    }

    /// How many cells have a part in the trap state, up to the last that has.
    pub(crate) fn cell_count(&self) -> usize {
        let weights = self.part(Part::Traps)[6..].iter().step_by(3);
        weights
            .enumerate()
            .filter(|(_, weight)| self.has(Part::Traps) && **weight > 0.0)
            .map(|(k, _)| k + 1)
            .max()
            .unwrap_or(0)
    }

    /// The trap state that a fast, periodic `vds` sets. Each cell gains by capture what it loses
    /// by emission, which holds it near the peak.
    pub(crate) fn periodic_trap_state(&self, vds: impl Iterator<Item = f64> + Clone) -> f64 {
        let mut cells = [0.0; 3];
        for (k, cell) in cells.iter_mut().enumerate().take(self.cell_count()) {
            *cell = balance_point(vds.clone(), cell_times(self.part(Part::Traps), k));
        }
        trap_state(self.part(Part::Traps), cells)
    }

    /// The steady course of the memory under an envelope that lasts for `seconds`. Each of
    /// `periods` is a period of the carrier, as (vgs, vds, ids), at an even instant of that.
    pub(crate) fn periodic_memory(&self, periods: &[&[[f64; 3]]], seconds: f64) -> Vec<Memory> {
        let (half, mut course) =
            (seconds / periods.len() as f64 / 2.0, vec![Memory::default(); periods.len()]);
        let drain = |k: usize| periods[k].iter().map(|inside| inside[1]);
        for cell in 0..self.cell_count() {
            let times = cell_times(self.part(Part::Traps), cell);
            let balanced: Vec<f64> =
                (0..periods.len()).map(|k| balance_point(drain(k), times)).collect();
            let advance = |k: usize, volts: f64| {
                let (target, rate) = pull(drain(k), times, volts);
                let next = volts - (target - volts) * (-rate * half).exp_m1();
                next.clamp(volts.min(balanced[k]), volts.max(balanced[k]))
            };
            course
                .iter_mut()
                .zip(cycle(&balanced, advance))
                .for_each(|(memory, volts)| memory.cells[cell] = volts);
        }
        let [rth, cth, _] = self.array(Part::Heat);
        if rth > 0.0 {
            let held = |period: &&[[f64; 3]]| {
                rth * period.iter().map(|[_, vds, ids]| vds * ids).sum::<f64>()
                    / period.len() as f64
            };
            let (settled, share): (Vec<f64>, _) =
                (periods.iter().map(held).collect(), -(-half / (rth * cth)).exp_m1());
            let rises = cycle(&settled, |k, rise| rise + (settled[k] - rise) * share);
            course.iter_mut().zip(rises).for_each(|(memory, rise)| memory.rise = rise);
        }
        course
    }
}

/// Where a waveform draws a cell that stands at `cell`, and at what rate.
fn pull(vds: impl Iterator<Item = f64>, times: [f64; 2], cell: f64) -> (f64, f64) {
    let rates = times.map(f64::recip);
    let (sum, weight, count) = vds.fold((0.0, 0.0, 0.0), |(sum, weight, count), volts| {
        let rate = rates[usize::from(volts <= cell)];
        (sum + rate * volts, weight + rate, count + 1.0)
    });
    (sum / weight, weight / count)
}

/// Newton's method on a broken line ends once it has found the right piece.
fn balance_point(vds: impl Iterator<Item = f64> + Clone, times: [f64; 2]) -> f64 {
    let mut cell = vds.clone().fold(f64::NEG_INFINITY, f64::max);
    for _ in 0..50 {
        let target = pull(vds.clone(), times, cell).0;
        if std::mem::replace(&mut cell, target) == target {
            break;
        }
    }
    cell
}

/// A state that is drawn to each of `targets` in turn, in the middle of each turn, once it repeats.
/// `advance` takes it through half a turn.
fn cycle(targets: &[f64], advance: impl Fn(usize, f64) -> f64) -> Vec<f64> {
    let round = |start: f64| {
        let mut state = start;
        let middle = |k: usize| {
            let middle = advance(k, state);
            state = advance(k, middle);
            middle
        };
        ((0..targets.len()).map(middle).collect::<Vec<_>>(), state)
    };
    let (mut low, mut high) = extent(targets.iter().copied()).unwrap_or_default();
    while high - low > 1e-6 * (1.0 + high.abs()) {
        let start = (low + high) / 2.0;
        if round(start).1 > start { low = start } else { high = start }
    }
    round(low).0
}
