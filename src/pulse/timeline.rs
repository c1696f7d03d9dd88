//! From a pulse to the waveform that a pulser plays, and the windows in which it measures.

use super::Pulse;
use drivers::{Level, PULSE_GRID, SweepGate, Train};

/// Where in a pulse it is measured, as shares of its width.
const WINDOW: (f64, f64) = (0.5, 0.9);
/// A step's first window is this many edges after it.
const FIRST_AFTER_EDGES: f64 = 10.0;
const WINDOWS_PER_DECADE: f64 = 12.0;
/// In seconds.
const LONGEST_WINDOW: f64 = 0.4;
/// A generator has a sample for each tick.
const MOST_TICKS: f64 = 60_000.0;
/// So that rounding to ticks changes a long pulse by a quarter of a per cent at most.
const FEWEST_TICKS_OF_PULSE: f64 = 200.0;

/// The open-circuit voltages of the gate and the drain: at rest, in the preset, and in the pulse.
pub type Levels = [[f64; 2]; 3];

/// A period: a short rest, any preset, the pulse, and the remaining rest. The pulse comes soon
/// after the trigger, because the clocks of two instruments drift apart.
pub struct Timeline {
    pulse: Pulse,
    edge: f64,
    /// The unit of all durations.
    tick: f64,
}

fn on_grid(seconds: f64) -> f64 {
    (seconds / PULSE_GRID).round() * PULSE_GRID
}

impl Timeline {
    pub fn new(pulse: Pulse, edge: f64) -> Self {
        let coarsest = (pulse.width / FEWEST_TICKS_OF_PULSE / edge).floor().max(1.0);
        Self {
            pulse,
            edge,
            tick: edge * (pulse.period / MOST_TICKS / edge).ceil().clamp(1.0, coarsest),
        }
    }

    fn whole(&self, seconds: f64) -> f64 {
        (seconds / self.tick).round().max(1.0) * self.tick
    }

    /// What lies between two levels. A step has none, so that its time starts at its edge.
    fn gap(&self) -> f64 {
        if self.pulse.is_recorded { 0.0 } else { self.tick }
    }

    /// A level's last tick may hold the edge that ends it.
    fn first_rest(&self) -> f64 {
        if self.pulse.is_recorded {
            2.0 * self.tick
        } else {
            self.whole(self.pulse.width) + self.tick
        }
    }

    fn preset(&self) -> Option<f64> {
        self.pulse.preset.map(|preset| self.whole(preset.width))
    }

    /// From the trigger to the measuring pulse.
    pub fn delay(&self) -> f64 {
        self.first_rest() + self.gap() + self.preset().map_or(0.0, |seconds| seconds + self.gap())
    }

    fn top(&self) -> f64 {
        self.whole(self.pulse.width) + self.tick
    }

    /// The period that leaves one tick of rest after the pulse.
    pub fn shortest_period(&self) -> f64 {
        self.delay() + self.top() + self.gap() + self.tick
    }

    /// Between two levels, whatever falls goes first, so that no moment is worse than both.
    fn levels(&self, [rest, preset, top]: Levels) -> Vec<Level> {
        let last_rest = self.whole(self.pulse.period - self.shortest_period() + self.tick);
        let stays = [
            Some((rest, self.first_rest())),
            self.preset().map(|seconds| (preset, seconds)),
            Some((top, self.top())),
            Some((rest, last_rest)),
        ];
        let mut levels: Vec<Level> = Vec::new();
        for (volts, seconds) in stays.into_iter().flatten() {
            if let Some(last) = levels.last().filter(|_| self.gap() > 0.0) {
                let lower = [0, 1].map(|terminal| last.volts[terminal].min(volts[terminal]));
                levels.push(Level { volts: lower, seconds: self.gap() });
            }
            levels.push(Level { volts, seconds });
        }
        levels
    }

    /// The window of a level that has lasted for a pulse's width when it ends at `end`.
    fn window_before(&self, end: f64) -> (f64, f64) {
        let width = self.whole(self.pulse.width);
        let start = end - self.tick - width;
        (on_grid(start + WINDOW.0 * width), on_grid(start + WINDOW.1 * width))
    }

    /// Of a pulse: at rest, in any preset, and in the pulse. Of a step: all through it, then at rest.
    fn windows(&self, period: f64) -> Vec<(f64, f64)> {
        let delay = self.delay();
        if !self.pulse.is_recorded {
            let ends = [
                Some(self.first_rest()),
                self.preset().map(|_| delay - self.gap()),
                Some(delay + self.top()),
            ];
            return ends.into_iter().flatten().map(|end| self.window_before(end)).collect();
        }
        let (first, last) = (FIRST_AFTER_EDGES * self.edge, self.whole(self.pulse.width));
        let count = ((last / first).log10() * WINDOWS_PER_DECADE).ceil().max(1.0);
        let bound = |k: u32| first * (last / first).powf(f64::from(k) / count);
        let ending =
            |end: f64, room: f64| (on_grid(end - (0.8 * room).min(LONGEST_WINDOW)), on_grid(end));
        let resting = period - delay - self.top();
        (0..count as u32)
            .map(|k| ending(delay + bound(k + 1), bound(k + 1) - bound(k)))
            .chain([ending(period - 2.0 * self.tick, 0.05 * resting)])
            .collect()
    }

    /// With nothing set but the waveform and its windows.
    pub fn train(&self, levels: Levels) -> Train {
        let mut train = Train::default();
        (train.levels, train.edge, train.averages) = (self.levels(levels), self.edge, 1);
        train.windows = self.windows(train.period());
        train
    }

    /// The middle of each of the train's windows, from the pulse's start. Those at rest are negative.
    pub fn times(&self, train: &Train) -> Vec<f64> {
        let time = |(start, end): &(f64, f64)| match (start + end) / 2.0 - self.delay() {
            late if late > self.top() => late - train.period(),
            time => time,
        };
        train.windows.iter().map(time).collect()
    }

    pub fn sweep_gate(&self) -> SweepGate {
        let (start, end) = self.window_before(self.delay() + self.top());
        SweepGate { delay: start, width: end - start, period: self.pulse.period }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pulse::Preset;

    #[test]
    fn the_gate_never_opens_at_the_preset_voltage() {
        let preset = Some(Preset { vds: 45.0, width: 450e-6 });
        let timeline =
            Timeline::new(Pulse { preset, ..Pulse::single([0.0; 2], 2e-6, 500e-6) }, 200e-9);
        let train = timeline.train([[0.0, 0.0], [-5.0, 45.0], [1.0, 8.0]]);
        let volts: Vec<_> = train.levels.iter().map(|level| level.volts).collect();
        assert_eq!(
            volts,
            [
                [0.0, 0.0],
                [-5.0, 0.0],
                [-5.0, 45.0],
                [-5.0, 8.0],
                [1.0, 8.0],
                [0.0, 0.0],
                [0.0, 0.0]
            ]
        );
        assert!((train.period() - 500e-6).abs() < 1e-12);
        assert!((timeline.times(&train)[2] - 1.4e-6).abs() < 1e-12);
    }

    #[test]
    fn every_fast_pulser_can_follow_a_step_from_microseconds_to_a_minute() {
        for width in [1e-4, 4e-3, 1.0, 60.0] {
            let step = Pulse { is_recorded: true, ..Pulse::single([0.0; 2], width, 2.0 * width) };
            let timeline = Timeline::new(step, 200e-9);
            let train = timeline.train([[-2.0, 25.0], [0.0; 2], [-2.0, 45.0]]);
            drivers::PULSERS
                .iter()
                .filter(|driver| driver.usual_edge < 1e-6)
                .for_each(|driver| assert_eq!((driver.objection)(&train), None));
            assert!(train.windows.windows(2).all(|pair| pair[0].1 < pair[1].0));
            let [first, .., last, before] = timeline.times(&train)[..] else { panic!() };
            assert!(first < 2.5e-6 && last > 0.9 * width && before < 0.0);
        }
    }
}
