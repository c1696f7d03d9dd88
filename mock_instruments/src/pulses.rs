//! Plays a pulser's waveform into the device, and follows its traps and its heat through time.

use crate::device::OperatingPoint;
use crate::specimen::Specimen;
use modeling::large_signal::Memory;

/// A straight stretch of the open-circuit voltages of the gate and the drain.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Piece {
    pub(crate) seconds: f64,
    pub(crate) from: [f64; 2],
    pub(crate) to: [f64; 2],
}

impl Piece {
    pub(crate) fn steady(volts: [f64; 2], seconds: f64) -> Self {
        Self { seconds, from: volts, to: volts }
    }
}

/// A waveform, and what stands between its source and the device.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Waveform {
    pub(crate) pieces: Vec<Piece>,
    /// Whether the gate's output is on, and the drain's.
    pub(crate) outputs_on: [bool; 2],
    pub(crate) ohms: [f64; 2],
    /// The time constant with which the source follows.
    pub(crate) settling: f64,
}

impl Waveform {
    pub(crate) fn seconds(&self) -> f64 {
        self.pieces.iter().map(|piece| piece.seconds).sum()
    }
}

/// Where a device and its sources stand.
#[derive(Debug, Clone, Default)]
pub(crate) struct Course {
    pub(crate) memory: Memory,
    applied: [f64; 2],
    /// The first thing that the device has not survived.
    pub(crate) damage: Option<String>,
}

fn numbers(memory: &mut Memory) -> impl Iterator<Item = &mut f64> {
    memory.cells.iter_mut().chain([&mut memory.rise])
}

impl Course {
    /// Plays the waveform once. Returns the device at each of the rising `instants`, and for each
    /// cell and the heat, the share of its old state that is left.
    pub(crate) fn play(
        &mut self,
        specimen: &Specimen,
        waveform: &Waveform,
        instants: &[f64],
    ) -> (Vec<OperatingPoint>, [f64; 4]) {
        let (mut seen, mut left, mut start) = (Vec::new(), [1.0; 4], 0.0);
        for piece in &waveform.pieces {
            let is_ramp = piece.from != piece.to;
            let (mut time, mut stride) =
                (0.0, if is_ramp { piece.seconds / 3.0 } else { waveform.settling / 2.0 });
            while time < piece.seconds {
                let wanted = instants
                    .get(seen.len())
                    .map_or(f64::INFINITY, |instant| (instant - start).max(time));
                let next = (time + stride).min(piece.seconds).min(wanted);
                for (k, applied) in self.applied.iter_mut().enumerate() {
                    let target =
                        piece.from[k] + (piece.to[k] - piece.from[k]) * next / piece.seconds;
                    *applied =
                        target + (*applied - target) * (-(next - time) / waveform.settling).exp();
                }
                let point = specimen.respond(&self.memory, self.applied, waveform.ohms);
                let shares = specimen.relax(&mut self.memory, &point, next - time);
                left.iter_mut().zip(shares).for_each(|(left, share)| *left *= share);
                self.damage = self
                    .damage
                    .take()
                    .or_else(|| specimen.pulse_damage(&point, &self.memory, next));
                if next == wanted {
                    seen.push(specimen.respond(&self.memory, self.applied, waveform.ohms));
                }
                // Short after an edge, and then ever longer, but short enough for heat to feed back.
                (time, stride) = (
                    next,
                    if is_ramp { stride } else { stride.max(0.7 * next).min(5e-3 + 0.1 * next) },
                );
            }
            start += piece.seconds;
        }
        let last = specimen.respond(&self.memory, self.applied, waveform.ohms);
        seen.resize(instants.len(), last);
        (seen, left)
    }

    /// Plays it so many times. Between whole passes it leaps, as each state is a geometric series.
    pub(crate) fn repeat(&mut self, specimen: &Specimen, waveform: &Waveform, mut count: u64) {
        let mut leap = 0;
        while count > 0 && self.damage.is_none() {
            let mut before = self.memory;
            let (_, left) = self.play(specimen, waveform, &[]);
            let skipped = leap.min(count.saturating_sub(2));
            for ((now, before), left) in
                numbers(&mut self.memory).zip(numbers(&mut before)).zip(left)
            {
                let series = if left < 1.0 {
                    left * (1.0 - left.powf(skipped as f64)) / (1.0 - left)
                } else {
                    skipped as f64
                };
                *now += (*now - *before) * series;
            }
            (count, leap) = (count - 1 - skipped, 4 * leap + 2);
        }
    }
}
