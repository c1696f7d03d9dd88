//! Withdraws the tuners' probes, so that no later recipe meets their reflection.

use super::motion::Move;
use crate::error::{Error, Kind, Result};
use crate::safety::outputs::Outputs;
use crate::safety::shutdown::CHECK_BY_HAND;
use drivers::{Destination, Side};
use rf::Complex;
use rf::tuner::Position;
use serde::{Deserialize, Serialize};

/// A motor that has stalled in its homing too is given this long before it is tried again unasked.
const STALL_REST_SECONDS: i64 = 600;

/// How to withdraw one tuner, without its calibration at hand. The serde names are a stored format.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(in crate::safety) struct Withdrawal {
    is_load: bool,
    /// In Hz. A tuner's own program needs it for homing.
    frequency: f64,
    position: Position,
    /// The real and the imaginary part.
    reflection: [f64; 2],
    /// The Unix time before which a stalled motor is left alone, unless somebody asks.
    rests_until: Option<i64>,
}

impl Withdrawal {
    pub(super) fn new(side: Side, frequency: f64, withdrawn: Destination) -> Self {
        Self {
            is_load: side == Side::Load,
            frequency,
            position: withdrawn.position,
            reflection: [withdrawn.reflection.re, withdrawn.reflection.im],
            rests_until: None,
        }
    }

    pub(super) fn side(&self) -> Side {
        if self.is_load { Side::Load } else { Side::Source }
    }

    pub(super) fn destination(&self) -> Destination {
        let [re, im] = self.reflection;
        Destination { position: self.position, reflection: Complex::new(re, im) }
    }

    pub(in crate::safety) fn is_resting(&self) -> bool {
        self.rests_until.is_some_and(|end| jiff::Timestamp::now().as_second() < end)
    }

    pub(in crate::safety) fn warning(&self) -> String {
        format!(
            "the {} tuner's probe is not withdrawn",
            if self.is_load { "load" } else { "source" }
        )
    }
}

impl Outputs {
    /// Before a tuner moves: stores how to withdraw it.
    pub(super) fn record_tuner_moving(&mut self, withdrawal: Withdrawal) {
        self.state.change(|state| {
            state.tuners.retain(|tuner| tuner.side() != withdrawal.side());
            state.tuners.push(withdrawal);
        });
    }

    fn forget_tuner(&mut self, side: Side) {
        self.state.change(|state| state.tuners.retain(|tuner| tuner.side() != side));
    }

    /// Like a ramp-down, it heeds no stop. A tuner moves only once all outputs are confirmed off.
    pub(in crate::safety) async fn withdraw(&mut self, tuner: Withdrawal) -> Result<()> {
        let failed = |cause: Error| cause.with_message(|why| format!("{}: {why}", tuner.warning()));
        if !self.state.outputs.is_empty() {
            return Err(Error::new(Kind::Transient, tuner.warning())
                .with_message(|what| format!("{what}, since it moves only with all outputs off")));
        }
        let side = tuner.side();
        if !self.pull.has_tuner(side) {
            let lacking = Error::failure("this bench profile does not have that tuner");
            return Err(failed(lacking).help(CHECK_BY_HAND));
        }
        if !self.pull.is_homed(side) {
            self.home_again(tuner).await.map_err(failed)?;
        }
        if !self.pull.stands_at(side, tuner.destination()) {
            let started = self.pull.start_move(side, tuner.destination()).await;
            self.finish(started.map_err(failed)?).await.map_err(failed)?;
        }
        self.forget_tuner(side);
        Ok(())
    }

    /// After a kill or a stall, the motors may have lost count.
    async fn home_again(&mut self, tuner: Withdrawal) -> Result<()> {
        let side = tuner.side();
        self.pull.identify_tuner(side).await?;
        // The tuner may have been out of reach for days, and an output switched on by hand since.
        self.take_down().await?;
        let homed = match self.pull.start_homing(side, tuner.frequency).await {
            Ok(homing) => self.finish(homing).await,
            Err(error) => Err(error),
        };
        if homed.as_ref().is_err_and(|error| error.kind() != Kind::Transient) {
            let rests_until = Some(jiff::Timestamp::now().as_second() + STALL_REST_SECONDS);
            self.record_tuner_moving(Withdrawal { rests_until, ..tuner });
        }
        homed
    }

    async fn finish(&mut self, mut tuner_move: Move) -> Result<()> {
        while !tuner_move.has_ended(&mut self.pull, &mut self.clock).await? {}
        Ok(())
    }
}
