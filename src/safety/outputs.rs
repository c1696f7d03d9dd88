//! The bench's outputs, and the one way in which they go down.

use super::driving::Signals;
use super::pulling::PullInstruments;
use super::supply::Supply;
use crate::error::{Error, Kind, Result};
use crate::profiles::Link;
use crate::profiles::bench::Bench;
use crate::profiles::pulser::PulserProfile;
use drivers::{Clock, DriverError, OutputState, Pulser, Vna};
use std::collections::BTreeMap;
use std::time::Duration;
use tokio::time::timeout;

/// Each step of a ramp-down is tried again, on a new connection, before it is given up.
const ATTEMPTS: usize = 2;
/// A source of RF, signals or pulses that does not answer must not keep the drain on for longer than this.
const FIRST_PATIENCE: Duration = Duration::from_millis(800);
/// The time allowed for a drain to discharge when it was switched off without a ramp.
const DISCHARGE: Duration = Duration::from_secs(1);

pub struct Outputs {
    pub(super) dc: Option<Supplies>,
    pub(super) pulser: Option<(PulserProfile, Box<dyn Pulser>)>,
    pub(super) vna: Option<(Link, Box<dyn Vna>)>,
    pub(super) signals: Signals,
    pub(super) pull: PullInstruments,
    pub(super) clock: Clock,
}

pub(super) struct Supplies {
    pub(super) gate: Supply,
    pub(super) drain: Supply,
    pub(super) watchdog: Option<Duration>,
}

impl Outputs {
    /// Sends nothing yet.
    pub fn new(bench: &Bench) -> Result<Self> {
        bench.output_links().try_for_each(Link::refuse_placeholder)?;
        Ok(Self {
            dc: bench.dc.as_ref().map(|dc| Supplies {
                gate: Supply::new(&dc.gate, 0.03),
                drain: Supply::new(&dc.drain, 0.15),
                watchdog: dc.watchdog,
            }),
            pulser: bench
                .pulser
                .as_ref()
                .map(|pulser| (pulser.clone(), (pulser.driver.open)(&pulser.setup))),
            vna: bench
                .vna
                .as_ref()
                .map(|vna| (vna.link.clone(), vna.driver.open(&vna.link.connection))),

            signals: Signals::new(bench),
            pull: PullInstruments::new(bench),
            clock: Clock::new(bench.simulated_clock.clone()),
        })
    }

    /// Each instrument's identity, by its section in the bench profile. Changes nothing.
    pub(super) async fn identify(&mut self) -> Result<BTreeMap<String, String>> {
        let mut answers = Vec::new();
        if let Some(Supplies { gate, drain, .. }) = &mut self.dc {
            answers.extend([("gate", gate.identify().await), ("drain", drain.identify().await)]);
        }
        if self.pulser.is_some() {
            answers.push(("pulser", self.ask_pulser(async |pulser| pulser.identify().await).await));
        }
        if self.vna.is_some() {
            answers.push(("vna", self.ask_vna(async |vna| vna.identify().await).await));
        }
        answers.extend(self.signals.identify().await);
        let Some(error) = answers.iter().find_map(|(_, answer)| answer.clone().err()) else {
            return answers.into_iter().map(|(name, answer)| Ok((name.into(), answer?))).collect();
        };
        // With an instrument in doubt nothing is touched, but the operator must know what is on.
        let supplies =
            Vec::from_iter(self.dc.iter_mut().flat_map(|dc| [&mut dc.gate, &mut dc.drain]));
        for (supply, (name, answer)) in supplies.into_iter().zip(&answers).rev() {
            if answer.is_ok() && supply.state().await.is_ok_and(|state| state != OutputState::Off) {
                return Err(error
                    .help(format!("the {name} was found on, and still is: run `fetbench safe`")));
            }
        }
        Err(error)
    }

    pub(super) async fn ask_vna<T>(
        &mut self,
        ask: impl AsyncFnOnce(&mut dyn Vna) -> std::result::Result<T, DriverError>,
    ) -> Result<T> {
        let (link, vna) =
            self.vna.as_mut().ok_or_else(|| Error::input("this bench has no [vna]"))?;
        ask(vna.as_mut()).await.map_err(|cause| link.failed(cause))
    }

    pub(super) async fn ask_pulser<T>(
        &mut self,
        ask: impl AsyncFnOnce(&mut dyn Pulser) -> std::result::Result<T, DriverError>,
    ) -> Result<T> {
        let (profile, pulser) =
            self.pulser.as_mut().ok_or_else(|| Error::input("this bench has no [pulser]"))?;
        ask(pulser.as_mut()).await.map_err(|cause| profile.link.failed(cause))
    }

    /// The gate's source, the drain's, and the clock for their ramps.
    pub(super) fn supplies(&mut self) -> Result<(&mut Supply, &mut Supply, &mut Clock)> {
        let dc =
            self.dc.as_mut().ok_or_else(|| Error::input("this bench has no [gate] and [drain]"))?;
        Ok((&mut dc.gate, &mut dc.drain, &mut self.clock))
    }

    /// Takes RF and all signals, then pulses, then the drain, then the gate down, from whatever state the
    /// instruments report.
    ///
    /// One instrument's failure does not spare the others, with one exception: unless the drain
    /// is known to be down, the gate stays on, at `pinch_off` if that is known. At 0 V it would
    /// open a normally-on channel. The error says what may still be on.
    pub async fn take_down(&mut self, pinch_off: Option<f64>) -> Result<()> {
        let mut problems = Vec::new();
        let rf_is_off = matches!(timeout(FIRST_PATIENCE, self.rf_off()).await, Ok(Ok(())));
        let mut still_on = Vec::new();
        for output in 0..self.signals.output_count() {
            still_on.extend(
                (!matches!(
                    timeout(FIRST_PATIENCE, self.signals.switch_off(output)).await,
                    Ok(Ok(()))
                ))
                .then_some(output),
            );
        }
        let pulses_are_off = matches!(timeout(FIRST_PATIENCE, self.pulses_off()).await, Ok(Ok(())));
        let drain_is_down = match &mut self.dc {
            Some(dc) => dc.drain_down(&mut self.clock).await,
            None => Ok(()),
        };
        if !pulses_are_off && let Err(cause) = self.pulses_off().await {
            problems.push(format!("the pulser may still be on: {}", cause.message()));
        }
        for output in still_on {
            let off = retry(async || self.signals.switch_off(output).await).await;
            problems.extend(
                off.err().map(|cause| format!("a signal may still be on: {}", cause.message())),
            );
        }
        if !rf_is_off && let Err(cause) = self.rf_off().await {
            problems.push(format!("RF may still be on: {}", cause.message()));
        }
        if let Some(dc) = &mut self.dc {
            problems.extend(dc.gate_down(drain_is_down, pinch_off, &mut self.clock).await);
        }
        match problems.is_empty() {
            true => Ok(()),
            false => Err(Error::new(Kind::Transient, problems.join("; "))
                .help("switch off by hand in the order RF, drain, gate, or mend the link and run `fetbench safe`")),
        }
    }

    async fn pulses_off(&mut self) -> Result<()> {
        match self.pulser {
            Some(_) => {
                retry(async || self.ask_pulser(async |pulser| pulser.stop().await).await).await
            }
            None => Ok(()),
        }
    }

    async fn rf_off(&mut self) -> Result<()> {
        match self.vna {
            Some(_) => {
                retry(async || self.ask_vna(async |vna| vna.set_rf(false).await).await).await
            }
            None => Ok(()),
        }
    }
}

impl Supplies {
    /// Off is not enough: a capacitor can keep a pinched-off drain at full voltage.
    async fn drain_down(&mut self, clock: &mut Clock) -> Result<()> {
        switch_off(&mut self.drain, true, clock).await?;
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

    /// Returns what may still be on.
    async fn gate_down(
        &mut self,
        drain_is_down: Result<()>,
        pinch_off: Option<f64>,
        clock: &mut Clock,
    ) -> Vec<String> {
        let Err(cause) = drain_is_down else {
            let off = switch_off(&mut self.gate, false, clock).await;
            return Vec::from_iter(
                off.err().map(|cause| format!("the gate may still be on: {}", cause.message())),
            );
        };
        let gate = match retry(async || self.pinch(pinch_off, clock).await).await {
            Ok(Some(vgs)) => format!("the gate was therefore left on, at {vgs} V"),
            Ok(None) => "the gate is not holding a voltage".into(),
            Err(cause) => format!("the gate could not be pinched off: {}", cause.message()),
        };
        vec![format!("the drain may still be on: {}", cause.message()), gate]
    }

    /// Returns the voltage at which the gate stays.
    async fn pinch(&mut self, pinch_off: Option<f64>, clock: &mut Clock) -> Result<Option<f64>> {
        let OutputState::Voltage(level) = self.gate.state().await? else { return Ok(None) };
        self.gate.ramp_to(pinch_off.map_or(level, |vgs| vgs.min(level)), clock).await?;
        Ok(Some(self.gate.level))
    }
}

/// Ramps to 0 V and switches off. If the ramp fails, off without a ramp is still better than on.
async fn switch_off(supply: &mut Supply, must_discharge: bool, clock: &mut Clock) -> Result<()> {
    let ramped = retry(async || {
        if let OutputState::Voltage(_) = supply.state().await? {
            supply.ramp_to(0.0, clock).await?;
            if must_discharge {
                supply.wait_for_fall(clock).await?;
            }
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
