//! The instruments that can put a device at risk, and what is stored of their state.

use super::chuck::Chuck;
use super::driving::Signals;
use super::limits::VoltageLimits;
use super::pulling::PullInstruments;
use super::shutdown::PulserSharing;
use super::stored_state::{Output, StoredState};
use super::supply::Supply;
use crate::error::{Error, Result};
use crate::profiles::Link;
use crate::profiles::bench::Bench;
use crate::profiles::pulser::PulserProfile;
use drivers::{Clock, DriverError, OutputState, Prober, Pulser, Vna};
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

/// How far a reading may be from its level, besides 0.5 % of that.
const GATE_TOLERANCE_VOLTS: f64 = 0.03;
const DRAIN_TOLERANCE_VOLTS: f64 = 0.15;

pub(super) struct Outputs {
    pub(super) dc: Option<Supplies>,
    pub(super) pulser: Option<(PulserProfile, Box<dyn Pulser>)>,
    pub(super) vna: Option<(Link, Box<dyn Vna>)>,
    pub(super) signals: Signals,
    pub(super) pull: PullInstruments,
    pub(super) chuck: Option<Chuck>,
    pub(super) prober: Option<(Link, Box<dyn Prober>)>,
    /// Whether this program has lifted the probes, and not set them down again.
    pub(super) probes_are_up: bool,
    pub(super) clock: Clock,
    pub(super) state: StoredState,
    /// The outputs that the bench profile has.
    pub(super) present: BTreeSet<Output>,
    pub(super) sharing: PulserSharing,
    /// Those of the device that the outputs are connected to, if that is known.
    limits: Option<VoltageLimits>,
}

pub(super) struct Supplies {
    pub(super) gate: Supply,
    pub(super) drain: Supply,
    pub(super) watchdog: Option<Duration>,
}

impl Outputs {
    /// Sends nothing yet. If an earlier program has left outputs on, they are still on its device,
    /// and so that device's limits hold in the place of `limits`.
    pub(super) fn new(bench: &Bench, limits: Option<VoltageLimits>) -> Result<Self> {
        bench.output_links().try_for_each(Link::refuse_placeholder)?;
        let state = StoredState::load(bench);
        let limits = state.device.filter(|_| !state.outputs.is_empty()).or(limits);
        let mut outputs = Self {
            dc: bench.dc.as_ref().map(|dc| Supplies {
                gate: Supply::new(&dc.gate, GATE_TOLERANCE_VOLTS),
                drain: Supply::new(&dc.drain, DRAIN_TOLERANCE_VOLTS),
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
            chuck: Chuck::of(bench),
            prober: bench
                .prober
                .as_ref()
                .map(|prober| (prober.link.clone(), prober.driver.open(&prober.link.connection))),
            probes_are_up: false,
            clock: Clock::new(bench.simulated_clock.clone()),
            state,
            present: Output::all_of(bench),
            sharing: PulserSharing::of(bench),
            limits: None,
        };
        if let Some(limits) = limits {
            outputs.keep_within(limits);
        }
        Ok(outputs)
    }

    /// With the limits of the device that was last on the bench, or else of the one that its profile names.
    pub(super) fn of_last_device(bench: &Bench) -> Result<Self> {
        // A fault in the device's profile must not prevent a ramp-down.
        let named = || bench.device(None).ok().map(|device| VoltageLimits::of(&device));
        Self::new(bench, StoredState::load(bench).device.or_else(named))
    }

    pub(super) fn limits(&self) -> Option<VoltageLimits> {
        self.limits
    }

    /// From now on, the DC sources refuse any level beyond `limits`.
    pub(super) fn keep_within(&mut self, limits: VoltageLimits) {
        self.limits = Some(limits);
        if let Some(Supplies { gate, drain, .. }) = &mut self.dc {
            gate.allowed = limits.gate();
            drain.allowed = limits.drain();
        }
    }

    /// Before any output goes on: stores that all of them may be, and on which device.
    pub(super) fn record_switching_on(&mut self, is_pulsing: bool) {
        self.state.change(|state| {
            state.device = self.limits;
            state.outputs.extend(&self.present);
            state.was_pulsing = is_pulsing;
        });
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
}
