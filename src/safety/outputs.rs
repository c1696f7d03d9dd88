//! The bench's outputs, and the one way in which they go down.

use super::supply::Supply;
use crate::error::{Error, Kind, Result};
use crate::profiles::Link;
use crate::profiles::bench::Bench;
use drivers::{Clock, DriverError, OutputState, Vna};
use std::collections::BTreeMap;
use std::time::Duration;

/// Each step of a ramp-down is tried again, on a new connection, before it is given up.
const ATTEMPTS: usize = 2;
/// A VNA that does not answer must not keep the drain on for longer than this.
const RF_PATIENCE: Duration = Duration::from_millis(800);
/// The time allowed for a drain to discharge when it was switched off without a ramp.
const DISCHARGE: Duration = Duration::from_secs(1);

pub struct Outputs {
    pub(super) gate: Supply,
    pub(super) drain: Supply,
    pub(super) vna: Option<(Link, Box<dyn Vna>)>,
    pub(super) clock: Clock,
    pub(super) watchdog: Option<Duration>,
}

impl Outputs {
    /// Sends nothing yet.
    pub fn new(bench: &Bench) -> Result<Self> {
        bench.output_links().try_for_each(Link::refuse_placeholder)?;
        Ok(Self {
            gate: Supply::new(&bench.gate, 0.03),
            drain: Supply::new(&bench.drain, 0.15),
            vna: bench
                .vna
                .as_ref()
                .map(|vna| (vna.link.clone(), vna.driver.open(&vna.link.connection))),
            watchdog: bench.watchdog,
            clock: Clock::new(bench.simulated_clock.clone()),
        })
    }

    /// Each instrument's identity, by its section in the bench profile. Changes nothing.
    pub(super) async fn identify(&mut self) -> Result<BTreeMap<String, String>> {
        let mut answers =
            vec![("gate", self.gate.identify().await), ("drain", self.drain.identify().await)];
        if self.vna.is_some() {
            answers.push(("vna", self.ask_vna(async |vna| vna.identify().await).await));
        }
        let Some(error) = answers.iter().find_map(|(_, answer)| answer.clone().err()) else {
            return answers.into_iter().map(|(name, answer)| Ok((name.into(), answer?))).collect();
        };
        // With an instrument in doubt nothing is touched, but the operator must know what is on.
        for (supply, (name, answer)) in
            [&mut self.gate, &mut self.drain].into_iter().zip(&answers).rev()
        {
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

    /// Takes RF, then the drain, then the gate down, from whatever state the instruments report.
    ///
    /// One instrument's failure does not spare the others, with one exception: unless the drain
    /// is known to be down, the gate stays on, at `pinch_off` if that is known. At 0 V it would
    /// open a normally-on channel. The error says what may still be on.
    pub async fn take_down(&mut self, pinch_off: Option<f64>) -> Result<()> {
        let mut problems = Vec::new();
        let rf_is_off =
            matches!(tokio::time::timeout(RF_PATIENCE, self.rf_off()).await, Ok(Ok(())));
        let drain_is_down = self.drain_down().await;
        if !rf_is_off && let Err(cause) = self.rf_off().await {
            problems.push(format!("RF may still be on: {}", cause.message()));
        }
        match drain_is_down {
            Ok(()) => {
                let off = switch_off(&mut self.gate, false, &mut self.clock).await;
                problems.extend(
                    off.err().map(|cause| format!("the gate may still be on: {}", cause.message())),
                );
            }
            Err(cause) => {
                problems.push(format!("the drain may still be on: {}", cause.message()));
                problems.push(match retry(async || self.pinch(pinch_off).await).await {
                    Ok(Some(vgs)) => format!("the gate was therefore left on, at {vgs} V"),
                    Ok(None) => "the gate is not holding a voltage".into(),
                    Err(cause) => format!("the gate could not be pinched off: {}", cause.message()),
                });
            }
        }
        match problems.is_empty() {
            true => Ok(()),
            false => Err(Error::new(Kind::Transient, problems.join("; "))
                .help("switch off by hand in the order RF, drain, gate, or mend the link and run `fetbench safe`")),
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

    /// Off is not enough: a capacitor can keep a pinched-off drain at full voltage.
    async fn drain_down(&mut self) -> Result<()> {
        switch_off(&mut self.drain, true, &mut self.clock).await?;
        self.drain.level = 0.0;
        retry(async || self.drain.wait_for_fall(&mut self.clock).await).await?;
        // Left armed, it would switch off the instrument's other channels in a while.
        if self.watchdog.is_some()
            && let Err(cause) = retry(async || self.drain.set_watchdog(None).await).await
        {
            tracing::warn!("the watchdog is still armed, because {}", cause.message());
        }
        Ok(())
    }

    /// Returns the voltage at which the gate stays.
    async fn pinch(&mut self, pinch_off: Option<f64>) -> Result<Option<f64>> {
        let OutputState::Voltage(level) = self.gate.state().await? else { return Ok(None) };
        self.gate.ramp_to(pinch_off.map_or(level, |vgs| vgs.min(level)), &mut self.clock).await?;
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
