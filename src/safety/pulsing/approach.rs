//! Feels the way to a pulsed point with short, rare pulses.
//!
//! A gate voltage is tried with the drain at 0 V, where the gate draws the most. Then the drain
//! rises. A FET's current grows no faster than its drain voltage, which bounds each step's.

use super::Shot;
use crate::profiles::device::Device;
use crate::pulse::Pulse;
use crate::safety::envelope::{self, Overload};
use crate::safety::{Gatekeeper, Halt, Step};
use drivers::Spot;

/// A trial pulse lasts this many of the pulser's edges, unless the real one is shorter.
const TRIAL_EDGES: f64 = 20.0;
const TRIAL_DUTY: f64 = 0.01;
const TRIAL_AVERAGES: u32 = 8;
/// In seconds: enough to fill fast traps, so that the current is near the real one.
const TRIAL_LEAD_IN: f64 = 0.01;
/// The gate's steps, in volts, below and above zero.
const GATE_STEPS: (f64, f64) = (1.0, 0.1);
/// The drain's least and largest step, as shares of `vds_max`.
const DRAIN_STEPS: (f64, f64) = (0.02, 0.15);
/// The same behind a closed gate.
const CLOSED_STEPS: (f64, f64) = (0.01, 0.05);
/// How far the bound on a step's current may pass the limit, unless the step is the least.
const MOST_OVERSHOOT: f64 = 1.25;
/// The first pulses are this small, in volts, in case the bench's gains are wrong.
const FIRST_VOLTS: f64 = 0.5;

/// What the device has borne since the outputs last came on.
#[derive(Default)]
pub(super) struct Explored {
    /// The lowest and the highest gate voltage.
    gates: (f64, f64),
    /// The highest drain voltage behind a closed gate.
    closed: f64,
    /// Whether a current had begun to flow there.
    is_leaking: bool,
    /// The last voltages that were asked for, and the drain's voltage and current there.
    last: Option<([f64; 2], f64, f64)>,
    /// The last resting point, and its drain current.
    rest: Option<([f64; 2], f64)>,
}

impl Explored {
    pub(super) fn reached(&mut self, asked: [f64; 2], vds: f64, id: f64) {
        self.last = Some((asked, vds, id.max(0.0)));
    }
}

impl Gatekeeper {
    /// Before anything else: shows that both terminals get what they are sent, and that the gate closes.
    pub(in crate::safety) async fn check_pulser(&mut self) -> Step<()> {
        let (pinch_off, pulsed) = (self.device.pinch_off, self.pulsed()?);
        pulsed.explored = Explored::default();
        let like = self.longest_trial()?;
        let tried = async {
            self.try_pulse([0.0; 2], [pinch_off.clamp(-FIRST_VOLTS, 0.0), 0.0], &like).await?;
            self.explore_gate(pinch_off, &like).await
        }
        .await;
        self.check_closing(tried).await
    }

    /// Tells a device that has run into a limit from one that has died there. `before` is how any earlier trials went.
    pub(in crate::safety) async fn check_closing(&mut self, before: Step<()>) -> Step<()> {
        let (pinch_off, like) = (self.device.pinch_off, self.longest_trial()?);
        let tried = async {
            before?;
            self.try_pulse(
                [pinch_off, 0.0],
                [pinch_off, FIRST_VOLTS.min(self.device.vds_max)],
                &like,
            )
            .await
        };
        match tried.await {
            Err(Halt::Overload(Overload::GateCurrent { vgs, .. })) => {
                Err(envelope::gate_does_not_close(vgs, self.device.ig_max).into())
            }
            Err(Halt::Overload(_)) => Err(envelope::drain_is_shorted().into()),
            other => other.map(drop),
        }
    }

    /// Returns what the drain carries at least: at rest, in the preset, and in the pulse.
    pub(super) async fn approach(&mut self, shot: &Shot) -> Step<[f64; 3]> {
        let (pulse, [rest, _, top]) = (&shot.pulse, shot.asked);
        self.explore_gate(rest[0], pulse).await?;
        self.explore_gate(top[0], pulse).await?;
        // A gate below pinch-off adds to the voltage that breaks it down.
        let strain = |[vgs, vds]: [f64; 2]| {
            if vds > 0.0 { vds + (self.device.pinch_off - vgs).max(0.0) } else { 0.0 }
        };
        self.explore_closed(
            shot.asked.map(strain).into_iter().fold(0.0, f64::max).min(self.device.vds_max),
            pulse,
        )
        .await?;
        let resting = match self.pulsed()?.explored.rest {
            Some((known, id)) if known == rest => id,
            _ => self.explore_drain(rest, pulse, None).await.map_err(|halt| match halt {
                Halt::Overload(Overload::Power | Overload::DrainCurrent) => {
                    Halt::Overload(Overload::Quiescent)
                }
                other => other,
            })?,
        };
        self.pulsed()?.explored.rest = Some((rest, resting));
        Ok([resting, 0.0, self.explore_drain(top, pulse, Some(pulse)).await?])
    }

    async fn explore_gate(&mut self, vgs: f64, like: &Pulse) -> Step<()> {
        loop {
            let (low, high) = self.pulsed()?.explored.gates;
            let next = vgs.clamp(low - GATE_STEPS.0, high + GATE_STEPS.1);
            if (low..=high).contains(&next) {
                return Ok(());
            }
            self.try_pulse([0.0; 2], [next, 0.0], like).await.map_err(|halt| match halt {
                // It is tried at 0 V whatever the point's drain voltage, so it rules out all.
                Halt::Overload(Overload::GateCurrent { vgs, is_forward: true, .. }) => {
                    Halt::Overload(Overload::GateCurrent {
                        vgs,
                        vds: self.device.vds_max,
                        is_forward: true,
                    })
                }
                other => other,
            })?;
            self.pulsed()?.explored.gates = (low.min(next), high.max(next));
        }
    }

    /// Breakdown grows e-fold with a volt, and must not first be met in a large step or a long pulse.
    async fn explore_closed(&mut self, vds: f64, like: &Pulse) -> Step<()> {
        let Device { pinch_off, vds_max, ig_max, id_off_max, .. } = self.device;
        while self.pulsed()?.explored.closed < vds {
            let Explored { closed, is_leaking, .. } = self.pulsed()?.explored;
            let next = vds
                .min(closed + vds_max * if is_leaking { CLOSED_STEPS.0 } else { CLOSED_STEPS.1 });
            let [ig, id] = self.try_pulse([pinch_off, 0.0], [pinch_off, next], like).await?.amperes;
            let explored = &mut self.pulsed()?.explored;
            (explored.closed, explored.is_leaking) =
                (next, ig.abs() > 0.01 * ig_max || id > 0.3 * id_off_max);
        }
        Ok(())
    }

    /// Goes on until a pulse like `like` is safe at `target` under the limits of `judged_as`, or
    /// without that, those for DC. Returns what the drain carries there at least.
    async fn explore_drain(
        &mut self,
        target: [f64; 2],
        like: &Pulse,
        judged_as: Option<&Pulse>,
    ) -> Step<f64> {
        let ([vgs, vds], pinch_off, vds_max) = (target, self.device.pinch_off, self.device.vds_max);
        let (edge, longest) = (self.pulsed()?.pulser.edge, self.longest_trial()?);
        // A long pulse is never its own trial.
        let is_own_trial = judged_as.is_some()
            && !like.is_recorded
            && like.rest != target
            && like.width <= longest.width * 1.001;
        if vds == 0.0
            || (vgs <= pinch_off && vds <= self.pulsed()?.explored.closed && judged_as.is_none())
        {
            return Ok(0.0);
        }
        loop {
            let known =
                self.pulsed()?.explored.last.filter(|([gate, _], at, _)| *gate == vgs && *at > 0.0);
            let ([_, from], at, id) = known.unwrap_or(([vgs, 0.0], 0.0, 0.0));
            let at_least = |vds: f64| if vds < at { id * vds / at } else { id };
            let is_bounded = |next: &f64| {
                known.is_some()
                    && id * next / at
                        <= MOST_OVERSHOOT
                            * envelope::most_current(&self.device, judged_as, *next, 0.0).0
            };
            let least = vds.min(from + DRAIN_STEPS.0 * vds_max);
            let steps = (0..4)
                .map(|halvings| vds.min(from + DRAIN_STEPS.1 * vds_max / f64::from(1 << halvings)));
            let next = steps.into_iter().find(is_bounded).map_or(least, |next| next.max(least));
            if next == vds && is_own_trial {
                return Ok(at_least(vds));
            }
            let shot = Shot::new(
                trial([pinch_off, like.highest_vds()], like, longest),
                [vgs, next],
                pinch_off,
                edge,
            );
            let spot = self.try_shot(&shot, at_least(next), judged_as).await?;
            self.pulsed()?.explored.reached([vgs, next], spot.volts[1], spot.amperes[1]);
            // Behind a large resistance the device has not yet had the whole voltage.
            let has_arrived =
                spot.volts[1] > 0.98 * next - 0.05 || spot.amperes[1] < 1.02 * at_least(next);
            if next == vds && has_arrived {
                return Ok(spot.amperes[1]);
            }
        }
    }

    fn longest_trial(&mut self) -> Step<Pulse> {
        let edge = self.pulsed()?.pulser.edge;
        let allowed =
            self.device.pulse.map_or(TRIAL_EDGES, |limits| (limits.width_max / edge).floor());
        let width = edge * allowed.clamp(3.0, TRIAL_EDGES);
        Ok(Pulse::single([0.0; 2], width, width / TRIAL_DUTY))
    }

    async fn try_pulse(&mut self, rest: [f64; 2], top: [f64; 2], like: &Pulse) -> Step<Spot> {
        let (edge, longest) = (self.pulsed()?.pulser.edge, self.longest_trial()?);
        let pulse = trial(rest, like, longest);
        self.try_shot(&Shot::new(pulse, top, self.device.pinch_off, edge), 0.0, Some(&pulse)).await
    }

    /// Returns the spot in the pulse, where the drain carries at least `amperes`.
    async fn try_shot(
        &mut self,
        shot: &Shot,
        amperes: f64,
        judged_as: Option<&Pulse>,
    ) -> Step<Spot> {
        let pulser = self.pulsed()?.pulser.clone();
        let levels = super::Aim::new(shot.asked, [0.0, 0.0, amperes], &pulser, &self.device).levels;
        let mut train = self.train(shot, levels);
        (train.lead_in, train.averages) = (TRIAL_LEAD_IN, TRIAL_AVERAGES);
        if levels.iter().all(|[_, vds]| *vds == 0.0) {
            train.closed_gate = 0.0;
        }
        let spots = self.play(&train, false).await?.0;
        self.judge(shot, &train, &spots, judged_as)?;
        Ok(spots[spots.len() - 1])
    }
}

fn trial(rest: [f64; 2], like: &Pulse, longest: Pulse) -> Pulse {
    let width = like.width.min(longest.width);
    Pulse::single(rest, width, width / TRIAL_DUTY)
}
