//! Starts a tuner's motors, and follows them until they have arrived or stalled.

use super::PullInstruments;
use crate::error::{Kind, Result};
use drivers::{Clock, Destination, Motion, Side};
use rf::tuner::Position;
use std::time::Duration;

const POLL: Duration = Duration::from_millis(200);
/// For how long the motors may run without getting anywhere, and at all.
const STALL_TIME: Duration = Duration::from_secs(4);
const MOVE_TIMEOUT: Duration = Duration::from_secs(180);

/// What this program knows of a tuner's motors.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) enum Standing {
    /// They are moving or may have lost count, and must be homed first.
    #[default]
    Unknown,
    /// They are homed, and stand anywhere.
    Homed,
    At(Destination),
}

/// A homing or a move that has been started.
pub(super) struct Move {
    side: Side,
    arrival: Standing,
    last_position: Option<Position>,
    still_for: Duration,
    waited: Duration,
}

impl PullInstruments {
    pub(super) async fn start_homing(&mut self, side: Side, frequency: f64) -> Result<Move> {
        self.standing[side as usize] = Standing::Unknown;
        self.ask_tuner(side, async |tuner| tuner.start_homing(frequency).await).await?;
        Ok(Move::new(side, Standing::Homed))
    }

    pub(super) async fn start_move(&mut self, side: Side, to: Destination) -> Result<Move> {
        self.standing[side as usize] = Standing::Unknown;
        self.ask_tuner(side, async |tuner| tuner.start_move(to).await).await?;
        Ok(Move::new(side, Standing::At(to)))
    }

    pub(super) fn is_homed(&self, side: Side) -> bool {
        self.standing[side as usize] != Standing::Unknown
    }

    pub(super) fn stands_at(&self, side: Side, destination: Destination) -> bool {
        self.standing[side as usize] == Standing::At(destination)
    }
}

impl Move {
    fn new(side: Side, arrival: Standing) -> Self {
        Self {
            side,
            arrival,
            last_position: None,
            still_for: Duration::ZERO,
            waited: Duration::ZERO,
        }
    }

    /// Asks the tuner, and lets a moment pass if it is still moving. A tuner that fails is stopped.
    pub(super) async fn has_ended(
        &mut self,
        tuners: &mut PullInstruments,
        clock: &mut Clock,
    ) -> Result<bool> {
        let outcome = self.ask(tuners).await;
        match outcome {
            Ok(true) => tuners.standing[self.side as usize] = self.arrival,
            Ok(false) => clock.wait(POLL).await,
            Err(_) => drop(tuners.ask_tuner(self.side, async |tuner| tuner.stop().await).await),
        }
        outcome
    }

    /// Stops the motors. They keep their count, unless they were still looking for their home.
    pub(super) async fn cut_short(self, tuners: &mut PullInstruments) {
        let stopped = tuners.ask_tuner(self.side, async |tuner| tuner.stop().await).await;
        if stopped.is_ok() && self.arrival != Standing::Homed {
            tuners.standing[self.side as usize] = Standing::Homed;
        }
    }

    async fn ask(&mut self, tuners: &mut PullInstruments) -> Result<bool> {
        let motion = tuners.ask_tuner(self.side, async |tuner| tuner.motion().await).await?;
        let Motion::Moving(position) = motion else { return Ok(true) };
        let is_still = position.is_some() && position == self.last_position;
        self.still_for = if is_still { self.still_for + POLL } else { Duration::ZERO };
        if let Some(at) = position.filter(|_| self.still_for >= STALL_TIME) {
            let what = format!("has stalled at {at:?}: its motors run, but get nowhere");
            return Err(tuners.tuner_fault(self.side, &what));
        }
        if self.waited > MOVE_TIMEOUT {
            let what = format!("has not arrived after {} s", self.waited.as_secs());
            // Unlike a stall, this is also what a lost message looks like.
            return Err(tuners.tuner_fault(self.side, &what).of_kind(Kind::Transient));
        }
        self.last_position = position;
        self.waited += POLL;
        Ok(false)
    }
}
