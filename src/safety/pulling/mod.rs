//! Tuners and power sweeps. A tuner moves only with RF off and the channel closed.

mod calibrating;
mod instruments;
mod motion;
mod sweep;
mod withdrawal;

use super::{Gatekeeper, Step};
use crate::error::{Error, Kind};
use crate::pull::{Pull, Setting};
use drivers::{Destination, Side};
pub(super) use instruments::PullInstruments;
use motion::Move;
use std::time::Duration;
pub(super) use withdrawal::Withdrawal;

const POLL: Duration = Duration::from_millis(200);
const ZEROING_PATIENCE: Duration = Duration::from_secs(60);

/// What is known since the instruments were last set up.
#[derive(Default)]
pub(super) struct Pulled {
    are_receivers_tuned: bool,
    /// What the load has last taken, which the device does not dissipate.
    pub(super) output_watts: f64,
}

impl Gatekeeper {
    /// With all outputs off.
    pub(super) async fn set_pull_up(&mut self, pull: &Pull) -> Step<()> {
        for tuner in pull.source.iter().map(|(tuner, _)| tuner).chain([&pull.load]) {
            self.home(tuner.side, pull.frequency, tuner.withdrawn().destination).await?;
        }
        if pull.receivers.is_none() {
            self.set_meter_up(0, pull.frequency).await?;
            self.set_meter_up(1, pull.frequency).await?;
        }
        Ok(())
    }

    /// Homes a tuner, and moves it to where it is `withdrawn`. Whatever happens from here on, it is left there.
    async fn home(&mut self, side: Side, frequency: f64, withdrawn: Destination) -> Step<()> {
        let identity = self.outputs.pull.identify_tuner(side).await?;
        self.identities.insert(["source_tuner", "load_tuner"][side as usize].into(), identity);
        self.outputs.record_tuner_moving(Withdrawal::new(side, frequency, withdrawn));
        let homing = self.outputs.pull.start_homing(side, frequency).await?;
        self.await_tuner(homing).await?;
        self.move_tuner(side, withdrawn).await
    }

    async fn set_meter_up(&mut self, meter: usize, frequency: f64) -> Step<()> {
        let identity = self.outputs.pull.ask_meter(meter, async |own| own.identify().await).await?;
        self.identities.insert(["input_meter", "output_meter"][meter].into(), identity);
        self.outputs.pull.ask_meter(meter, async |own| own.configure(frequency).await).await?;
        self.outputs.pull.ask_meter(meter, async |own| own.start_zeroing().await).await?;
        let mut waited = Duration::ZERO;
        while !self.outputs.pull.ask_meter(meter, async |own| own.has_zeroed().await).await? {
            if waited > ZEROING_PATIENCE {
                return Err(Error::new(
                    Kind::Transient,
                    "a power meter does not finish its zeroing",
                )
                .into());
            }
            self.idle(POLL).await?;
            waited += POLL;
        }
        Ok(())
    }

    /// On its way, a tuner passes through reflections at which an open channel may oscillate.
    pub async fn tune(&mut self, pull: &Pull, load: Setting) -> Step<()> {
        self.switch_signals_off().await?;
        let (gate, _, clock) = self.outputs.supplies()?;
        gate.ramp_to(gate.level.min(self.device.pinch_off), clock).await?;
        gate.read_level_back().await?;
        if let Some((_, source)) = &pull.source {
            self.move_tuner(Side::Source, source.destination).await?;
        }
        self.move_tuner(Side::Load, load.destination).await
    }

    async fn move_tuner(&mut self, side: Side, to: Destination) -> Step<()> {
        if self.outputs.pull.stands_at(side, to) {
            return Ok(());
        }
        let tuner_move = self.outputs.pull.start_move(side, to).await?;
        self.await_tuner(tuner_move).await
    }

    async fn await_tuner(&mut self, mut tuner_move: Move) -> Step<()> {
        while !tuner_move.has_ended(&mut self.outputs.pull, &mut self.outputs.clock).await? {
            if let Err(halt) = self.look().await {
                // After an overload the run goes on, and must not meet a tuner that still moves.
                tuner_move.cut_short(&mut self.outputs.pull).await;
                return Err(halt);
            }
        }
        Ok(())
    }

    /// With the outputs down: withdraws each tuner that this job or an earlier one has moved,
    /// except those that `next` is about to home anyway.
    pub(super) async fn withdraw_tuners(&mut self, next: Option<&Pull>) -> Vec<Error> {
        let is_homed_next =
            |side| next.is_some_and(|pull| side == Side::Load || pull.source.is_some());
        let mut errors = Vec::new();
        for tuner in self.outputs.state.tuners.clone() {
            if !is_homed_next(tuner.side()) {
                errors.extend(self.outputs.withdraw(tuner).await.err());
            }
        }
        errors
    }
}
