//! Tuners and power sweeps. A tuner moves only with RF off and the channel closed.

mod calibrating;
mod instruments;
mod sweep;

use super::{Gatekeeper, Step};
use crate::error::{Error, Result};
use crate::pull::{Pull, Setting};
use drivers::{Destination, Motion, Side};
pub(super) use instruments::PullInstruments;
use std::time::Duration;

const POLL: Duration = Duration::from_millis(200);
/// For how long the motors may run without getting anywhere, and at all.
const STALL: Duration = Duration::from_secs(4);
const PATIENCE: Duration = Duration::from_secs(180);
const ZEROING_PATIENCE: Duration = Duration::from_secs(60);

/// What is known since the instruments were last set up.
#[derive(Default)]
pub(super) struct Pulled {
    /// Where each tuner is known to stand.
    standing: [Option<Destination>; 2],
    /// Where each is to be left, unless it has failed.
    withdrawn: [Option<Destination>; 2],
    are_receivers_tuned: bool,
    /// What the load has last taken, which the device does not dissipate.
    pub(super) output_watts: f64,
}

impl Gatekeeper {
    /// With all outputs off.
    pub(super) async fn set_pull_up(&mut self, pull: &Pull) -> Step<()> {
        for tuner in pull.source.iter().map(|(tuner, _)| tuner).chain([&pull.load]) {
            self.home(tuner.side, pull.frequency).await?;
            self.move_tuner(tuner.side, tuner.withdrawn().destination).await?;
            self.pulled.withdrawn[tuner.side as usize] = Some(tuner.withdrawn().destination);
        }
        if pull.receivers.is_none() {
            self.set_meter_up(0, pull.frequency).await?;
            self.set_meter_up(1, pull.frequency).await?;
        }
        Ok(())
    }

    async fn home(&mut self, side: Side, frequency: f64) -> Step<()> {
        let identity =
            self.outputs.pull.ask_tuner(side, async |tuner| tuner.identify().await).await?;
        self.identities.insert(["source_tuner", "load_tuner"][side as usize].into(), identity);
        self.outputs
            .pull
            .ask_tuner(side, async |tuner| tuner.start_homing(frequency).await)
            .await?;
        self.await_tuner(side).await
    }

    async fn set_meter_up(&mut self, meter: usize, frequency: f64) -> Step<()> {
        let identity = self.outputs.pull.ask_meter(meter, async |own| own.identify().await).await?;
        self.identities.insert(["input_meter", "output_meter"][meter].into(), identity);
        self.outputs.pull.ask_meter(meter, async |own| own.configure(frequency).await).await?;
        self.outputs.pull.ask_meter(meter, async |own| own.start_zeroing().await).await?;
        let mut waited = Duration::ZERO;
        while !self.outputs.pull.ask_meter(meter, async |own| own.has_zeroed().await).await? {
            if waited > ZEROING_PATIENCE {
                return Err(Error::failure("a power meter does not finish its zeroing").into());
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
        if let Some((_, source)) = &pull.source {
            self.move_tuner(Side::Source, source.destination).await?;
        }
        self.move_tuner(Side::Load, load.destination).await
    }

    async fn move_tuner(&mut self, side: Side, to: Destination) -> Step<()> {
        if self.pulled.standing[side as usize].take() != Some(to) {
            self.outputs.pull.ask_tuner(side, async |tuner| tuner.start_move(to).await).await?;
            self.await_tuner(side).await?;
        }
        self.pulled.standing[side as usize] = Some(to);
        Ok(())
    }

    /// A tuner that fails here is stopped, and not moved again.
    async fn await_tuner(&mut self, side: Side) -> Step<()> {
        let (mut last, mut still, mut waited) = (None, Duration::ZERO, Duration::ZERO);
        let failure = loop {
            let position =
                match self.outputs.pull.ask_tuner(side, async |tuner| tuner.motion().await).await {
                    Ok(Motion::Arrived) => return Ok(()),
                    Ok(Motion::Moving(position)) => position,
                    Err(error) => break error,
                };
            still =
                if position.is_some() && position == last { still + POLL } else { Duration::ZERO };
            match position {
                Some(at) if still >= STALL => {
                    break self.outputs.pull.tuner_fault(
                        side,
                        &format!("has stalled at {at:?}: its motors run, but get nowhere"),
                    );
                }
                _ if waited > PATIENCE => {
                    break self.outputs.pull.tuner_fault(
                        side,
                        &format!("has not arrived after {} s", waited.as_secs()),
                    );
                }
                _ => (last, waited) = (position, waited + POLL),
            }
            self.outputs.clock.wait(POLL).await;
            self.look().await?;
        };
        self.pulled.withdrawn[side as usize] = None;
        self.outputs.pull.ask_tuner(side, async |tuner| tuner.stop().await).await.ok();
        Err(failure.into())
    }

    /// With the outputs down: withdraws the probes, so that no later recipe meets their reflection.
    /// After a stop, the tuners finish that by themselves.
    pub async fn release_tuners(&mut self) -> Result<()> {
        for side in [Side::Source, Side::Load] {
            let Some(to) = self.pulled.withdrawn[side as usize].take() else { continue };
            if self.pulled.standing[side as usize].is_none() {
                self.outputs.pull.ask_tuner(side, async |tuner| tuner.stop().await).await?;
            }
            if let Err(super::Halt::Failed(error)) = self.move_tuner(side, to).await {
                return Err(error);
            }
        }
        Ok(())
    }
}
