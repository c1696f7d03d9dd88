//! How long a plan takes on real instruments.

use super::{Gate, Plan};
use crate::drive::Drive;
use crate::profiles::bench::{Bench, DcProfiles, SourceProfile};
use crate::pulse::Pulse;
use std::time::Duration;

impl Plan {
    /// About how long the run takes on real instruments, if no point is skipped.
    pub fn duration(&self, bench: &Bench) -> Duration {
        let pulsed = self.pulsing.as_ref().zip(bench.pulser.as_ref());
        let seconds = match (pulsed, &bench.dc) {
            (Some((pulsing, pulser)), _) => {
                self.pulsed_seconds(pulsing.averages, pulser.scope.is_some())
            }
            (None, dc) => dc.as_ref().map_or(0.0, |dc| self.steady_seconds(dc)),
        };
        Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)
    }

    fn pulsed_seconds(&self, averages: u32, has_scope: bool) -> f64 {
        /// Loading a waveform, and fetching what was measured.
        const OVERHEAD: f64 = 0.3;
        /// How often a train is played until its voltages are right.
        const TRIES: f64 = 2.0;
        let of_point = |pulse: Pulse| {
            if pulse.is_recorded {
                // An oscilloscope takes a step in again for each decade.
                let passes = if has_scope { (pulse.width / 2e-6).log10().ceil() } else { 1.0 };
                return 10.0 * OVERHEAD + pulse.period * (1.0 + passes);
            }
            let train = OVERHEAD + self.settle.as_secs_f64() + pulse.period * f64::from(averages);
            let readings = self
                .sweep
                .as_ref()
                .map(|sweep| 2.0 * sweep.points as f64 * f64::from(sweep.averages));
            TRIES * train + readings.map_or(0.0, |readings| train + readings * pulse.period)
        };
        self.points.iter().filter_map(|bias| bias.pulse).map(of_point).sum()
    }

    fn steady_seconds(&self, dc: &DcProfiles) -> f64 {
        /// A reading of both sources, and the commands round it.
        const READING: f64 = 0.09;
        /// What is stored is the median of three.
        const STORED_READING: f64 = 3.0 * READING;
        /// Setting a level, and checking for an error.
        const STEP: f64 = 0.008;
        /// Switching RF, and fetching four traces.
        const VNA_OVERHEAD: f64 = 0.03;
        /// Where a Schottky gate usually conducts.
        const FORWARD_VGS: f64 = 1.0;
        let ramp = |source: &SourceProfile, from: f64, to: f64| {
            let per_step = if to > from { STEP + READING } else { STEP };
            // Counting the levels one by one would take minutes for a large plan with fine ramps.
            let (levels, _) = source.ramp.levels(from, to).size_hint();
            (to - from).abs() / source.ramp.rate + per_step * levels as f64
        };
        let sweep = self.sweep.as_ref().map_or(0.0, |sweep| {
            VNA_OVERHEAD
                + STORED_READING
                + 2.0 * sweep.points as f64 * f64::from(sweep.averages) / sweep.if_bandwidth
        });
        let (mut vgs, mut vds) = (self.device.pinch_off, 0.0);
        let mut seconds = 2.0 * ramp(&dc.gate, vgs.abs(), 0.0);
        let steps = self.pull.as_ref().map_or(0, |pull| pull.powers.len());
        let checks = || self.health.biases().map(|bias| (bias, 0.0));
        let points = self
            .points
            .iter()
            .map(|bias| (*bias, bias.drive.map_or(sweep, |drive| driven_seconds(drive, steps))));
        for (bias, sweep) in checks().chain(points).chain(checks()) {
            if (vds == 0.0 && bias.vds > 0.0)
                || matches!(bias.gate, Gate::DrainCurrent(_))
                || bias.drive.is_some_and(Drive::is_tuned)
            {
                seconds += ramp(&dc.gate, vgs, self.device.pinch_off) + READING;
                vgs = self.device.pinch_off;
            }
            let next_vgs = match bias.gate {
                Gate::Voltage(vgs) => vgs,
                Gate::Current(_) => FORWARD_VGS,
                Gate::DrainCurrent(_) => (self.device.pinch_off + self.device.vgs_max) / 2.0,
            };
            seconds += ramp(&dc.gate, vgs, next_vgs) + ramp(&dc.drain, vds, bias.vds);
            seconds += self.settle.as_secs_f64() + STORED_READING + sweep;
            (vgs, vds) = (next_vgs, bias.vds);
        }
        seconds
    }
}

/// Mostly an analyzer's sweeps, of which about one in three is at its narrowest bandwidth.
fn driven_seconds(drive: Drive, power_steps: usize) -> f64 {
    match drive {
        Drive::Tones { bandwidth_min, .. } => 4.0 + 12.0 * 2.0 / bandwidth_min,
        Drive::RfTones { spacing, .. } => 3.0 + 14.0 * 50.0 / spacing,
        Drive::LoadLine { .. } => 3.0,
        // A short move, and every step of the sweep.
        Drive::Load { .. } | Drive::LoadSearch { .. } => 4.0 + 0.6 * power_steps as f64,
    }
}
