//! The motors of a tuner, whatever language operates them.

use crate::rf_path::TunerKind;
use crate::world::World;
use crate::{Event, Flaw};
use rf::tuner::Position;

const STEPS_PER_SECOND: f64 = 500.0;
const LEAST_SECONDS: f64 = 0.3;
/// The move at which a flaw shows.
const FLAWED_MOVE: usize = 4;

pub(super) struct Motors {
    /// 0 is the source's tuner, and 1 the load's.
    side: usize,
    pub(super) kind: TunerKind,
    pub(super) position: Position,
    from: Position,
    to: Position,
    /// The simulated times at which the move began and ends.
    span: Option<(f64, f64)>,
    moves: usize,
    pub(super) flaw: Option<Flaw>,
}

impl Motors {
    pub(super) fn new(side: usize, kind: TunerKind) -> Self {
        let position = kind.withdrawn();
        Self {
            side,
            kind,
            position,
            from: position,
            to: position,
            span: None,
            moves: 0,
            flaw: None,
        }
    }

    pub(super) fn is_in_reach(&self, to: Position) -> bool {
        to.iter().zip(self.kind.travel()).all(|(steps, most)| (0..=most).contains(steps))
    }

    /// Returns how long it takes.
    pub(super) fn start(&mut self, to: Position, world: &mut World) -> f64 {
        self.follow(world);
        let steps = (0..3).map(|axis| (to[axis] - self.position[axis]).abs()).max().unwrap_or(0);
        let (now, seconds) =
            (world.time.now(), LEAST_SECONDS + f64::from(steps) / STEPS_PER_SECOND);
        (self.from, self.to, self.span, self.moves) =
            (self.position, to, Some((now, now + seconds)), self.moves + 1);
        let is_due = self.side == 1 && self.moves == FLAWED_MOVE;
        self.flaw = [Flaw::StalledMotor, Flaw::LimitSwitch]
            .into_iter()
            .find(|flaw| is_due && world.has(*flaw));
        world.tell(Event::TunerMoves { is_load: self.side == 1, seconds });
        world.run_tuner_until(self.side, now + seconds);
        seconds
    }

    pub(super) fn stop(&mut self, world: &mut World) {
        self.span = None;
        world.run_tuner_until(self.side, 0.0);
    }

    /// A bit for each axis that is still driven.
    pub(super) fn status(&self) -> u8 {
        let is_driven = |axis: &usize| {
            self.span.is_some() && (*axis == 0 || self.position[*axis] != self.to[*axis])
        };
        (0..3).filter(is_driven).map(|axis| 1 << axis).sum()
    }

    /// Catches up with the time. Returns whether a move has just ended.
    pub(super) fn follow(&mut self, world: &mut World) -> bool {
        let Some((start, end)) = self.span else { return false };
        let share = ((world.time.now() - start) / (end - start)).min(1.0);
        let shares = [if self.flaw.is_some() { share.min(0.5) } else { share }, share, share];
        self.position = [0, 1, 2].map(|axis| {
            self.from[axis] + (f64::from(self.to[axis] - self.from[axis]) * shares[axis]) as i32
        });
        world.stimulus.path.tuners[self.side].1 = self.position;
        world.settle();
        self.span.take_if(|_| share == 1.0 && self.flaw != Some(Flaw::StalledMotor)).is_some()
    }

    /// Where `POS`, with these pairs of an axis and its steps, leads.
    pub(super) fn aim(&self, arguments: &[&str]) -> Option<Position> {
        let mut to = self.position;
        for pair in arguments.chunks(2) {
            *to.get_mut(pair[0].parse::<usize>().ok()?.checked_sub(1)?)? =
                pair.get(1)?.parse().ok()?;
        }
        (!arguments.is_empty() && self.is_in_reach(to)).then_some(to)
    }
}
