//! The one way in which the outputs go down.
//!
//! The order belongs to physical outputs, and not to roles: one instrument may serve two sections
//! of the bench profile, even under two addresses. No gate goes off before every drain that may
//! share its instrument is confirmed off.

use super::outputs::{Outputs, Supplies};
use super::stored_state::Output;
use super::supply::Supply;
use crate::error::{Error, Kind, Result};
use crate::profiles::bench::Bench;
use drivers::Clock;
use std::collections::BTreeMap;
use std::time::Duration;
use tokio::time::timeout;

/// Each step of a ramp-down is tried again, on a new connection, before it is given up.
const ATTEMPTS: usize = 2;
/// A source of RF, signals or pulses that does not answer must not keep the drain on for longer than this.
const RF_OFF_TIMEOUT: Duration = Duration::from_millis(800);
/// The time allowed for a drain to discharge when it was switched off without a ramp.
const DISCHARGE: Duration = Duration::from_secs(1);

/// The help for a part of the bench that cannot be made safe from here.
pub(super) const CHECK_BY_HAND: &str =
    "if you have made it safe by hand, say so with `fetbench safe --checked`";

/// Which other role the pulser's outputs may have. That is judged by the kind of instrument,
/// since addresses that differ prove nothing.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum PulserSharing {
    None,
    /// It is a waveform generator, and may be the function generator too.
    WithGenerator,
    /// It is a source-measure unit, and may give DC bias too. `is_crossed` if the channel that
    /// pulses the gate is the drain's DC source.
    WithDcSources {
        is_crossed: bool,
    },
}

impl PulserSharing {
    pub(super) fn of(bench: &Bench) -> Self {
        let Some(pulser) = &bench.pulser else { return Self::None };
        if pulser.driver.source_ohms.is_none() {
            return Self::WithGenerator;
        }
        let Some(dc) = &bench.dc else { return Self::None };
        let [shares_gate, shares_drain] =
            [&dc.gate, &dc.drain].map(|source| source.driver.driver.name == pulser.driver.name);
        if !shares_gate && !shares_drain {
            return Self::None;
        }
        Self::WithDcSources { is_crossed: shares_drain && dc.drain.link.connection.channel == 1 }
    }
}

/// The outputs that are not confirmed off yet, each with the reason once it has been tried.
struct Unconfirmed(BTreeMap<Output, Option<String>>);

impl Unconfirmed {
    fn has(&self, output: Output) -> bool {
        self.0.contains_key(&output)
    }

    fn record(&mut self, output: Output, switched_off: Result<()>) {
        match switched_off {
            Ok(()) => self.0.remove(&output),
            Err(cause) => {
                self.0.insert(output, Some(format!("{}: {}", output.warning(), cause.message())))
            }
        };
    }
}

impl Outputs {
    /// Takes RF, signals and pulses, then the drain, then the gate down, from whatever state they are in.
    ///
    /// One instrument's failure does not spare the others, with one exception: unless the drain
    /// is known to be down, the gate stays on, at `pinch_off` if that is known. At 0 V it would
    /// open a normally-on channel. What may still be on is stored, and the error names it.
    pub(super) async fn take_down(&mut self) -> Result<()> {
        let all = self.present.union(&self.state.outputs).map(|output| (*output, None));
        self.take_down_these(Unconfirmed(all.collect())).await
    }

    /// Leaves alone what has been confirmed off: somebody may be using that by hand by now.
    pub(super) async fn take_down_unconfirmed(&mut self) -> Result<()> {
        let stored = self.state.outputs.iter().map(|output| (*output, None));
        self.take_down_these(Unconfirmed(stored.collect())).await
    }

    async fn take_down_these(&mut self, mut left: Unconfirmed) -> Result<()> {
        use Output::{Drain, Gate, Generator, Pulser, RfSource, SecondRfSource, Vna};
        let shares_dc = matches!(self.sharing, PulserSharing::WithDcSources { .. });
        let was_pulsing = self.state.was_pulsing;

        let ahead_of_the_drain: &[Output] = if !shares_dc {
            &[Vna, RfSource, SecondRfSource, Pulser, Generator]
        } else if was_pulsing {
            &[Vna, RfSource, SecondRfSource, Generator, Pulser]
        } else {
            // To stop the pulser would be to switch the DC gate off.
            &[Vna, RfSource, SecondRfSource, Generator]
        };
        for &output in ahead_of_the_drain {
            timeout(RF_OFF_TIMEOUT, self.try_switching_off(output, &mut left)).await.ok();
        }

        let is_crossed = self.sharing == PulserSharing::WithDcSources { is_crossed: true };
        if is_crossed && was_pulsing {
            self.try_switching_off(Pulser, &mut left).await;
        }
        let drain_source_pulses_the_gate = is_crossed && was_pulsing && left.has(Pulser);
        if !drain_source_pulses_the_gate {
            self.try_switching_off(Drain, &mut left).await;
        }

        let pulser_holds_the_gate = shares_dc && !was_pulsing && left.has(Drain);
        if !pulser_holds_the_gate {
            self.try_switching_off(Pulser, &mut left).await;
        }
        for output in [Generator, RfSource, SecondRfSource, Vna] {
            self.try_switching_off(output, &mut left).await;
        }

        let gate_source_holds_a_train = shares_dc && left.has(Pulser);
        if left.has(Drain) && !(gate_source_holds_a_train && was_pulsing) {
            let pinch_off = self.limits().map(|limits| limits.pinch_off);
            if let Some(dc) = &mut self.dc {
                left.0.insert(Gate, Some(dc.hold_gate(pinch_off, &mut self.clock).await));
            }
        } else if !gate_source_holds_a_train {
            self.try_switching_off(Gate, &mut left).await;
        }
        self.store_and_report(left)
    }

    fn store_and_report(&mut self, left: Unconfirmed) -> Result<()> {
        let limits = self.limits();
        self.state.change(|state| {
            state.outputs = left.0.keys().copied().collect();
            state.was_pulsing &= left.has(Output::Pulser);
            if !state.outputs.is_empty() {
                state.device = limits;
            }
        });
        if left.0.is_empty() {
            return Ok(());
        }
        let help = if left.0.keys().all(|output| self.present.contains(output)) {
            "switch off by hand in the order RF, drain, gate, or mend the link and run `fetbench safe`"
        } else {
            CHECK_BY_HAND
        };
        let problems = left.0.into_iter().map(|(output, why)| why.unwrap_or(output.warning()));
        Err(Error::new(Kind::Transient, Vec::from_iter(problems).join("; ")).help(help))
    }

    /// Does nothing to an output that is confirmed off.
    async fn try_switching_off(&mut self, output: Output, left: &mut Unconfirmed) {
        if !left.has(output) {
            return;
        }
        let may_be_pulsing =
            self.sharing == PulserSharing::WithGenerator && left.has(Output::Pulser);
        let switched_off = match (output, &mut self.dc) {
            _ if !self.present.contains(&output) => {
                Err(Error::failure("this bench profile does not have that instrument"))
            }
            (Output::Drain, Some(dc)) => dc.drain_down(&mut self.clock).await,
            (Output::Gate, Some(dc)) => ramp_off(&mut dc.gate, false, &mut self.clock).await,
            _ => retry(async || self.switch_signal_off(output, may_be_pulsing).await).await,
        };
        left.record(output, switched_off);
    }

    async fn switch_signal_off(&mut self, output: Output, may_be_pulsing: bool) -> Result<()> {
        match output {
            Output::Vna => self.ask_vna(async |vna| vna.set_rf(false).await).await,
            Output::RfSource => self.signals.switch_source_off(0).await,
            Output::SecondRfSource => self.signals.switch_source_off(1).await,
            Output::Generator => self.signals.switch_generator_off(may_be_pulsing).await,
            Output::Pulser => self.ask_pulser(async |pulser| pulser.stop().await).await,
            Output::Drain | Output::Gate => Err(Error::failure("a DC source needs a ramp")),
        }
    }
}

impl Supplies {
    /// Off is not enough: a capacitor can keep a pinched-off drain at full voltage.
    async fn drain_down(&mut self, clock: &mut Clock) -> Result<()> {
        ramp_off(&mut self.drain, true, clock).await?;
        self.drain.level = 0.0;
        retry(async || self.drain.wait_for_fall(clock).await).await?;
        // Left armed, it would switch off the instrument's other channels in a while.
        if self.watchdog.is_some()
            && let Err(cause) = retry(async || self.drain.set_watchdog(None).await).await
        {
            tracing::warn!("the watchdog is still armed, because {}", cause.message());
        }
        Ok(())
    }

    /// For as long as the drain may be on. Returns a sentence on how the gate was left.
    async fn hold_gate(&mut self, pinch_off: Option<f64>, clock: &mut Clock) -> String {
        match retry(async || self.pinch(pinch_off, clock).await).await {
            Ok(Some(vgs)) => format!("the gate was therefore left on, at {vgs} V"),
            Ok(None) => "the gate is not holding a voltage".into(),
            Err(cause) => format!("the gate could not be pinched off: {}", cause.message()),
        }
    }

    /// Returns the voltage at which the gate stays.
    async fn pinch(&mut self, pinch_off: Option<f64>, clock: &mut Clock) -> Result<Option<f64>> {
        let Some(found) = self.gate.find_level().await? else { return Ok(None) };
        let Some(pinch_off) = pinch_off else { return Ok(Some(found.measured)) };
        if found.is_confirmed {
            self.gate.level = found.programmed.min(*self.gate.allowed.end());
            self.gate.ramp_to(pinch_off.min(self.gate.level), clock).await?;
        } else {
            // A ramp from a wrong level could open the channel. One step to `pinch_off` cannot.
            self.gate.step_to(pinch_off, clock).await?;
        }
        Ok(Some(self.gate.level))
    }
}

/// Ramps to 0 V and switches off. If the ramp fails, off without a ramp is still better than on.
async fn ramp_off(supply: &mut Supply, must_discharge: bool, clock: &mut Clock) -> Result<()> {
    let ramped = retry(async || {
        if supply.ramp_down_from_any_level(clock).await? && must_discharge {
            supply.wait_for_fall(clock).await?;
        }
        Ok(())
    })
    .await;
    retry(async || supply.switch(false).await).await?;
    if let Err(cause) = ramped {
        tracing::warn!("switched off without a full ramp, because {}", cause.message());
        clock.wait(DISCHARGE).await;
    }
    Ok(())
}

async fn retry<T>(mut attempt: impl AsyncFnMut() -> Result<T>) -> Result<T> {
    for _ in 1..ATTEMPTS {
        if let Ok(value) = attempt().await {
            return Ok(value);
        }
    }
    attempt().await
}
