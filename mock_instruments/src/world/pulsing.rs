//! The world's share in pulses: the device's traps and heat are brought up to date on demand.

use super::{Drive, World};
use crate::device::OperatingPoint;
use crate::monitor::Train;
use crate::pulses::{Course, Piece, Waveform};

#[derive(Default)]
pub(super) struct Pulsing {
    course: Course,
    /// The bench's time up to which `course` is known.
    known_until: f64,
    /// One period of what is playing, and the course at its start if that is not to go on.
    playing: Option<(Waveform, Option<Course>)>,
    has_trigger: bool,
    /// All that the pulser was last told to play, for the monitor.
    pub(super) train: Option<Train>,
}

impl Pulsing {
    pub(super) fn resting(&self) -> Option<[f64; 2]> {
        Some(self.playing.as_ref()?.0.pieces.first()?.from)
    }
}

impl World {
    /// The DC sources are slow enough for everything to settle.
    pub(super) fn follow_dc(&mut self) {
        if self.drain != Drive::OFF {
            (self.pulsing.course.memory, self.pulsing.known_until) =
                (self.point.memory(), self.time.passed());
        }
    }

    /// Runs `work` on the device's course, and destroys the device if it has not survived.
    fn follow<T>(&mut self, work: impl FnOnce(&mut Course, &crate::specimen::Specimen) -> T) -> T {
        let outcome = work(&mut self.pulsing.course, &self.specimen);
        if let Some(reason) = self.pulsing.course.damage.take().filter(|_| self.in_contact) {
            self.destroy(reason);
        }
        outcome
    }

    /// Plays the time that has passed. A period that has begun is played whole.
    fn catch_up(&mut self) {
        let seconds = (self.time.passed() - self.pulsing.known_until).max(0.0);
        self.pulsing.known_until += seconds;
        let (waveform, count) = match &self.pulsing.playing {
            Some((waveform, None)) => {
                (waveform.clone(), (seconds / waveform.seconds()).ceil() as u64)
            }
            _ => (
                Waveform {
                    pieces: vec![Piece::steady([0.0; 2], seconds)],
                    outputs_on: [false; 2],
                    ohms: [0.0; 2],
                    settling: 1e-7,
                },
                1,
            ),
        };
        self.follow(|course, specimen| course.repeat(specimen, &waveform, count));
    }

    /// A train heats the device while no message comes, too.
    pub(crate) fn follow_train(&mut self) {
        if let Some((waveform, None)) = &self.pulsing.playing
            && self.time.passed() - self.pulsing.known_until >= waveform.seconds()
        {
            self.catch_up();
        }
    }

    /// Switches the outputs of a train that was played ahead, and has not ended.
    pub(crate) fn switch_train(&mut self, outputs_on: [bool; 2]) {
        if let Some(train) = &mut self.pulsing.train {
            train.outputs_on = outputs_on;
        }
    }

    /// Repeats a waveform from now on, or with `None`, holds both terminals at 0 V.
    pub(crate) fn play_forever(&mut self, waveform: Option<Waveform>, has_trigger: bool) {
        self.pulsing.has_trigger = has_trigger;
        if self.pulsing.playing.as_ref().map(|(playing, _)| playing) != waveform.as_ref() {
            self.catch_up();
            self.pulsing.train = waveform.as_ref().map(|own| Train::new([own], f64::INFINITY));
            self.pulsing.playing = waveform.map(|waveform| (waveform, None));
            self.report_state();
            self.watch();
        }
    }

    /// Plays each waveform so many times, ahead of the bench's time, and returns the device at
    /// its `instants` of each pass. The last with a trigger stays on show until `play_forever`.
    pub(crate) fn play_through(
        &mut self,
        parts: &[(Waveform, u64, Vec<f64>, bool)],
    ) -> Vec<OperatingPoint> {
        self.play_forever(None, false);
        self.catch_up();
        let seconds: f64 = parts.iter().map(|(own, count, ..)| own.seconds() * *count as f64).sum();
        let waveforms = parts.iter().map(|(waveform, ..)| waveform);
        self.pulsing.train = Some(Train::new(waveforms, self.time.now() + seconds));
        self.watch();
        let mut seen = Vec::new();
        for (waveform, count, instants, has_trigger) in parts {
            self.follow(|course, specimen| match instants.is_empty() {
                true => course.repeat(specimen, waveform, *count),
                false => (0..*count)
                    .for_each(|_| seen.extend(course.play(specimen, waveform, instants).0)),
            });
            self.pulsing.known_until += waveform.seconds() * *count as f64;
            if *has_trigger {
                (self.pulsing.playing, self.pulsing.has_trigger) =
                    (Some((waveform.clone(), Some(self.pulsing.course.clone()))), true);
            }
        }
        self.report_state();
        let ohms = parts.first().map_or([0.0; 2], |(waveform, ..)| waveform.ohms);
        seen.into_iter().map(|point| as_contacted(point, self.in_contact, ohms)).collect()
    }

    /// Forgets the rest of a run that was played ahead.
    pub(crate) fn cut_short(&mut self) {
        self.pulsing.known_until = self.pulsing.known_until.min(self.time.passed());
        self.pulsing.train = None;
        self.play_forever(None, false);
        self.watch();
    }

    /// The time from one trigger to the next; `None` if there is none.
    pub(crate) fn trigger_period(&self) -> Option<f64> {
        self.pulsing
            .playing
            .as_ref()
            .filter(|_| self.pulsing.has_trigger)
            .map(|(waveform, _)| waveform.seconds())
    }

    /// The device at these rising instants of a period. Without pulses, it is at its DC point.
    pub(crate) fn observe(&mut self, instants: &[f64]) -> Vec<OperatingPoint> {
        if matches!(self.pulsing.playing, Some((_, None))) {
            self.catch_up();
        }
        let Some((waveform, held)) = &self.pulsing.playing else {
            return vec![self.point; instants.len()];
        };
        let seen = held
            .as_ref()
            .unwrap_or(&self.pulsing.course)
            .clone()
            .play(&self.specimen, waveform, instants)
            .0;
        seen.into_iter().map(|point| as_contacted(point, self.in_contact, waveform.ohms)).collect()
    }
}

/// Without contact, no current flows, and so none drops a voltage.
fn as_contacted(
    point: OperatingPoint,
    in_contact: bool,
    [gate, drain]: [f64; 2],
) -> OperatingPoint {
    match in_contact {
        true => point,
        false => {
            OperatingPoint::at(point.vgs + gate * point.ig, point.vds + drain * point.id, 0.0, 0.0)
        }
    }
}
