//! Finds the pulser's levels at which the device has the voltages that were asked for.

use crate::profiles::device::Device;
use crate::profiles::pulser::PulserProfile;
use crate::pulse::Levels;
use crate::safety::limits::LOWEST_PULSED_DRAIN_VOLTS;
use drivers::Spot;

/// Of the gate and the drain: in volts, and as a share of the voltage.
const TOLERANCE: [(f64, f64); 2] = [(0.008, 0.001), (0.02, 0.005)];
/// Of the highest drain voltage, which sets an oscilloscope's range and so its noise.
const RESOLUTION: f64 = 5e-4;
/// How far the gate's level may be from its voltage, in volts.
const MOST_GATE_CORRECTION: f64 = 0.3;

pub(super) struct Aim {
    pub(super) levels: Levels,
    asked: Levels,
    /// Of each level of the drain: the last try, and the voltage that it gave.
    tried: [Option<(f64, f64)>; 3],
    gate_ohms: f64,
    /// The lowest and the highest level of each terminal. If the device stops conducting, it
    /// gets the whole level.
    bounds: [(f64, f64); 2],
}

impl Aim {
    /// `currents` are the drain's at each level, and must not be overestimates.
    pub(super) fn new(
        asked: Levels,
        currents: [f64; 3],
        pulser: &PulserProfile,
        device: &Device,
    ) -> Self {
        let bounds = [
            (device.vgs_min.max(-pulser.reach(0)), device.vgs_max.min(pulser.reach(0))),
            (LOWEST_PULSED_DRAIN_VOLTS, device.vds_max.min(pulser.reach(1))),
        ];
        let level = |k: usize| {
            [asked[k][0], (asked[k][1] + pulser.ohms[1] * currents[k].max(0.0)).min(bounds[1].1)]
        };
        Self {
            levels: [0, 1, 2].map(level),
            asked,
            tried: [None; 3],
            gate_ohms: pulser.ohms[0],
            bounds,
        }
    }

    /// What each terminal lacks, in its tolerances. A conducting gate is left its drop, which
    /// is all that limits its current.
    fn lacks(&self, level: usize, spot: &Spot) -> [(f64, f64); 2] {
        let highest = self.asked.iter().map(|[_, vds]| *vds).fold(0.0, f64::max);
        [0, 1].map(|terminal| {
            let (asked, (volts, share)) = (self.asked[level][terminal], TOLERANCE[terminal]);
            let lack = asked - spot.volts[terminal];
            match terminal {
                0 => (lack - self.gate_ohms * spot.amperes[0], volts + share * asked.abs()),
                _ => (lack, volts + share * asked + RESOLUTION * highest),
            }
        })
    }

    /// Twice the tolerance, since noise may have moved a reading that was just within it.
    pub(super) fn is_met<'a>(&self, mut spots: impl Iterator<Item = (usize, &'a Spot)>) -> bool {
        spots.all(|(level, spot)| {
            self.lacks(level, spot).iter().all(|(lack, tolerance)| lack.abs() <= 2.0 * tolerance)
        })
    }

    /// Returns whether a level has changed.
    pub(super) fn correct<'a>(&mut self, spots: impl Iterator<Item = (usize, &'a Spot)>) -> bool {
        let before = self.levels;
        for (level, spot) in spots {
            let [gate, drain] = self
                .lacks(level, spot)
                .map(|(lack, tolerance)| (lack.abs() > tolerance).then_some(lack));
            let [vgs, vds] = &mut self.levels[level];
            if let Some(lack) = gate {
                let asked = self.asked[level][0];
                *vgs = (*vgs + lack)
                    .clamp(asked - MOST_GATE_CORRECTION, asked + MOST_GATE_CORRECTION)
                    .clamp(self.bounds[0].0, self.bounds[0].1);
            }
            if let Some(lack) = drain {
                // Below the knee, most of a change is lost in the source's resistance.
                let last = self.tried[level]
                    .replace((*vds, spot.volts[1]))
                    .filter(|(last, _)| last != vds);
                let slope =
                    last.map_or(1.0, |(last, volts)| (spot.volts[1] - volts) / (*vds - last));
                *vds =
                    (*vds + lack / slope.clamp(0.1, 1.0)).clamp(self.bounds[1].0, self.bounds[1].1);
            }
        }
        self.levels != before
    }
}
