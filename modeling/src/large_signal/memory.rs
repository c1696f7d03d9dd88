//! Traps and heat: what a device remembers of the last microseconds to seconds.

use super::equations::{apply_memory, cell_times, trap_state};
use super::{Model, Part};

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
        self.has(Part::Traps) || self.has(Part::Heat)
    }

    /// The state after a long time at this intrinsic voltage and dissipation.
    pub fn settled(&self, vds: f64, watts: f64) -> Memory {
        Memory { cells: [vds; 3], rise: self.part(Part::Heat)[0] * watts }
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
        let mut model = self.clone();
        apply_memory(self.kind, &mut model.values, self.trap_state(memory), memory.rise);
        for part in [Part::Traps, Part::Heat] {
            let values = &mut model.values[self.kind.range_of(part)];
            values
                .iter_mut()
                .zip(self.kind.parameters_of(part))
                .for_each(|(value, parameter)| *value = parameter.neutral);
        }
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
            let rates = cell_times(self.part(Part::Traps), k).map(f64::recip);
            *cell = vds.clone().fold(f64::NEG_INFINITY, f64::max);
            // Newton's method on a broken line ends once it has found the right piece.
            for _ in 0..50 {
                let terms = vds.clone().map(|volts| (volts, rates[usize::from(volts <= *cell)]));
                let (sum, weight) = terms.fold((0.0, 0.0), |(sum, weight), (volts, rate)| {
                    (sum + rate * volts, weight + rate)
                });
                if std::mem::replace(cell, sum / weight) == sum / weight {
                    break;
                }
            }
        }
        trap_state(self.part(Part::Traps), cells)
    }
}
