//! The one owner of the outputs while a job runs. `steady` sets DC biases, and `pulsing` pulses.

use super::driving::Driven;
use super::envelope::Overload;
use super::guard::{self, Guard, Phase};
use super::limits::VoltageLimits;
use super::outputs::Outputs;
use super::pulling::Pulled;
use super::pulsing::Pulsed;
use super::station::{Position, Waiting};
use super::{Claim, Control};
use crate::drive::Drive;
use crate::error::{Error, Result};
use crate::plan::{Bias, Gate, Plan};
use crate::profiles::Source;
use crate::profiles::bench::Bench;
use crate::profiles::device::Device;

use drivers::SweepGrid;
use rf::Matrix2;

use std::collections::BTreeMap;
use std::time::Duration;

/// The longest time for which a biased device goes unwatched during a wait.
const WATCH_INTERVAL: Duration = Duration::from_millis(250);
const SWEEP_POLL: Duration = Duration::from_millis(20);

/// Why a step was not completed.
pub enum Halt {
    /// The device is at a limit, and must [`Gatekeeper::retreat`].
    Overload(Overload),
    Stopped,
    Paused,
    Failed(Error),
}

impl Halt {
    pub(super) fn unless_sound(verdict: Result<Option<Overload>>) -> Step<()> {
        verdict?.map_or(Ok(()), |overload| Err(Self::Overload(overload)))
    }
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

pub type Step<T> = std::result::Result<T, Halt>;

pub struct Gatekeeper {
    pub(super) outputs: Outputs,
    guard: Guard,
    /// The bench's profile, for a guard that has to go on alone.
    bench: Source,
    pub(super) device: Device,
    pub control: Control,
    /// Whether this job has sent the instruments anything but a request for their identity.
    has_reached_the_bench: bool,
    /// The set point in kelvin that this job is to leave the chuck with.
    pub(super) final_temperature: Option<f64>,
    /// The gate's current limit is being used to force a current, so reaching it is no overload.
    pub(super) forcing_gate_current: bool,
    /// What the drain source reads when no current flows.
    pub(super) id_offset: f64,
    /// `None` unless the plan is one of pulses.
    pub(super) pulsed: Option<Pulsed>,
    pub(super) driven: Driven,
    pub(super) pulled: Pulled,
    /// Whether the DC sources are on.
    is_biased: bool,
    pub identities: BTreeMap<String, String>,
    pub grid: Option<SweepGrid>,
}

impl Gatekeeper {
    /// Starts the guard. Sends nothing yet.
    pub fn new(bench: &Bench, claim: &Claim, device: Device, control: Control) -> Result<Self> {
        let limits = VoltageLimits::of(&device);
        // The guard takes the lock under which the bench's stored state is read.
        let guard = Guard::start(bench, claim, limits)?;
        Ok(Self {
            outputs: Outputs::new(bench, Some(limits))?,
            guard,
            bench: bench.source.clone(),
            device,
            control,
            has_reached_the_bench: false,
            final_temperature: None,
            forcing_gate_current: false,
            id_offset: 0.0,
            pulsed: None,
            driven: Driven::default(),
            pulled: Pulled::default(),
            is_biased: false,
            identities: BTreeMap::new(),
            grid: None,
        })
    }

    /// Identifies the instruments, and takes down whatever is on.
    pub async fn take_over(&mut self) -> Step<()> {
        self.heed_operator()?;
        Ok(self.identify_and_take_down().await?)
    }

    async fn identify_and_take_down(&mut self) -> Result<()> {
        self.identities = self.outputs.identify().await?;
        self.take_down().await?;
        self.outputs.keep_within(VoltageLimits::of(&self.device));
        Ok(())
    }

    /// From any state: sets the instruments up for `plan`, and brings the device to `position`.
    /// Switches nothing on.
    pub async fn set_up(
        &mut self,
        plan: &Plan,
        position: Position,
        waiting: Waiting<'_>,
    ) -> Step<()> {
        self.take_over().await?;
        if let Some(error) = self.withdraw_tuners(plan.pull.as_deref()).await.into_iter().next() {
            return Err(error.into());
        }
        self.grid = match &plan.sweep {
            Some(setup) => {
                self.admit_vna_power(setup.power_dbm)?;
                let mut grid = self.outputs.ask_vna(async |vna| vna.configure(setup).await).await?;
                // De-embedding does not make up for a missing calibration.
                if grid.calibration.is_some() || setup.is_raw {
                    let stages = grid
                        .calibration
                        .take()
                        .into_iter()
                        .chain(plan.correction.iter().map(|stage| stage.description()));
                    grid.calibration = Some(Vec::from_iter(stages).join(", "));
                }
                Some(grid)
            }
            None => None,
        };
        if plan
            .points
            .iter()
            .any(|bias| matches!(bias.drive, Some(Drive::Tones { .. } | Drive::RfTones { .. })))
        {
            let identity = self.outputs.signals.set_analyzer_up().await?;
            self.identities.insert("analyzer".into(), identity);
        }
        (self.driven, self.pulled) = Default::default();
        self.reach(position, waiting).await?;
        if let Some(pull) = &plan.pull {
            self.set_pull_up(pull).await?;
        }
        self.pulsed =
            plan.pulsing.as_ref().map(|pulsing| Pulsed::new(pulsing, &self.outputs)).transpose()?;
        if self.pulsed.is_none() {
            let biases = plan.points.iter().copied().chain(plan.health.biases());
            self.prepare_supplies(biases.map(|bias| bias.vds).fold(0.0, f64::max)).await?;
        }
        Ok(())
    }

    /// Before any output goes on.
    pub(super) fn arm(&mut self) -> Step<()> {
        self.heed_operator()?;
        self.guard.arm()?;
        self.outputs.record_switching_on(self.pulsed.is_some());
        self.control.show_outputs(Some(true));
        Ok(())
    }

    pub async fn power_up(&mut self) -> Step<()> {
        self.arm()?;
        self.is_biased = self.pulsed.is_none();
        match self.pulsed {
            Some(_) => self.check_pulser().await,
            None => Ok(self.switch_supplies_on().await?),
        }
    }

    pub(super) async fn take_down(&mut self) -> Result<()> {
        self.has_reached_the_bench = true;
        self.is_biased = false;
        self.guard.tell(Phase::RampingDown);
        let outcome = self.outputs.take_down().await;
        self.guard.tell(if outcome.is_ok() { Phase::Idle } else { Phase::Armed });
        self.control.show_outputs(Some(outcome.is_err()));
        outcome
    }

    /// Takes down what this job may have on. Instruments that it has not reached are left alone.
    pub async fn rest(&mut self) -> Result<()> {
        if self.outputs_are_off() == Some(false) { self.take_down().await } else { Ok(()) }
    }

    /// Succeeds only if all outputs are known to be off, and the tuners to be withdrawn.
    pub async fn make_sure_of_rest(&mut self) -> Result<()> {
        if self.has_reached_the_bench {
            self.rest().await?;
        } else {
            self.identify_and_take_down().await?;
        }
        self.withdraw_tuners(None).await.into_iter().next().map_or(Ok(()), Err)
    }

    /// At the end of a measurement: takes the outputs down, and withdraws the tuners. Returns what has failed.
    pub async fn wind_down(&mut self) -> Vec<Error> {
        let mut errors = Vec::from_iter(self.rest().await.err());
        if self.has_reached_the_bench {
            errors.extend(self.withdraw_tuners(None).await);
        }
        self.allow_silence();
        errors
    }

    /// After a set-up that has failed or was stopped. What stays out is left to [`Self::dismiss`].
    pub async fn withdraw_after_set_up(&mut self) {
        for tuner in self.outputs.state.tuners.clone() {
            if !tuner.is_resting() {
                self.outputs.withdraw(tuner).await.ok();
            }
        }
    }

    /// Before a computation. Even if outputs may still be on, the guard must not take that for a hang.
    pub fn allow_silence(&self) {
        let may_be_on = self.outputs_are_off() == Some(false);
        self.guard.tell(if may_be_on { Phase::GivenUp } else { Phase::Idle });
    }

    /// `None` if the instruments have not been reached.
    pub fn outputs_are_off(&self) -> Option<bool> {
        self.has_reached_the_bench.then(|| self.outputs.state.outputs.is_empty())
    }

    /// At the very end. If the bench may still be unsafe, a guard goes on trying in the background.
    pub fn dismiss(self) {
        let hazards = self.outputs.state.hazards().join("; ");
        if !hazards.is_empty() {
            match guard::start_in_background(&self.bench) {
                Ok(()) => tracing::warn!("{hazards}; a guard keeps trying in the background"),
                Err(error) => {
                    tracing::error!("{hazards}, and nothing keeps trying: {}", error.message())
                }
            }
        }
        self.guard.tell(Phase::Dismissed);
    }

    /// After an overload: back to no drain voltage and a closed channel.
    pub async fn retreat(&mut self) -> Result<()> {
        if self.grid.is_some() {
            self.switch_rf(false).await?;
        }
        match self.pulsed {
            Some(_) => {
                self.stop_pulses().await?;
                // The next step will heed the operator.
                match self.check_closing(Ok(())).await {
                    Err(Halt::Failed(error)) => Err(error),
                    _ => self.stop_pulses().await,
                }
            }
            None => {
                self.switch_signals_off().await?;
                self.lower_supplies().await
            }
        }
    }

    /// Pulses are read only once their train has run, so they are tried beforehand instead.
    pub(super) async fn look(&mut self) -> Step<()> {
        if self.is_biased { self.watch().await.map(drop) } else { self.heed_operator() }
    }

    /// Holds the bias for `duration`, watching it.
    pub async fn dwell(&mut self, mut duration: Duration) -> Step<()> {
        while duration > WATCH_INTERVAL {
            self.outputs.clock.wait(WATCH_INTERVAL).await;
            duration -= WATCH_INTERVAL;
            self.look().await?;
        }
        self.outputs.clock.wait(duration).await;
        Ok(())
    }

    /// Lets time pass with the outputs down.
    pub async fn idle(&mut self, mut duration: Duration) -> Step<()> {
        while !duration.is_zero() {
            self.heed_operator()?;
            let slice = duration.min(WATCH_INTERVAL);
            self.outputs.clock.wait(slice).await;
            duration -= slice;
        }
        Ok(())
    }

    /// Measures S-parameters, if the plan has any. RF is on for the sweep alone.
    pub async fn sweep(&mut self) -> Step<Vec<Matrix2>> {
        let Some(expected) = self.grid.as_ref().map(|grid| grid.duration) else {
            return Ok(Vec::new());
        };
        self.switch_rf(true).await?;
        self.run_sweep(expected).await?;
        self.switch_rf(false).await?;
        // A bias that gave way during the sweep would make the data a lie.
        if self.is_biased {
            self.read().await?;
        }
        Ok(self.outputs.ask_vna(async |vna| vna.read_sweep().await).await?)
    }

    pub(super) async fn run_sweep(&mut self, expected: Duration) -> Step<()> {
        self.outputs.ask_vna(async |vna| vna.start_sweep().await).await?;
        let patience = 3 * expected + Duration::from_secs(10);
        let (mut waited, mut watched) = (Duration::ZERO, Duration::ZERO);
        while !self.outputs.ask_vna(async |vna| vna.sweep_finished().await).await? {
            if waited > patience {
                let message = format!("the VNA's sweep has not ended after {} s", waited.as_secs());
                return Err(Error::failure(message)
                    .help("check that it is not waiting for a trigger")
                    .into());
            }
            self.outputs.clock.wait(SWEEP_POLL).await;
            waited += SWEEP_POLL;
            if waited - watched >= WATCH_INTERVAL {
                watched = waited;
                self.look().await?;
            }
        }
        Ok(())
    }

    async fn switch_rf(&mut self, on: bool) -> Result<()> {
        self.outputs.ask_vna(async |vna| vna.set_rf(on).await).await
    }

    fn admit_vna_power(&self, dbm: f64) -> Result<()> {
        if dbm <= self.device.rf_power_max {
            return Ok(());
        }
        Err(Error::failure(format!("a VNA power of {dbm} dBm is outside the device's limits")))
    }

    /// The planner has checked this already; a mistake there must still not reach the device.
    pub(super) fn admit(&self, bias: Bias) -> Result<()> {
        let device = &self.device;
        let gate_is_allowed = match bias.gate {
            Gate::Voltage(vgs) => (device.vgs_min..=device.vgs_max).contains(&vgs),
            Gate::Current(ig) => ig > 0.0 && ig <= device.ig_max && bias.vds == 0.0,
            Gate::DrainCurrent(id) => id > 0.0 && id <= device.id_max,
        };
        match gate_is_allowed && (0.0..=device.vds_max).contains(&bias.vds) {
            true => Ok(()),
            false => Err(Error::failure(format!("{bias} is outside the device's limits"))),
        }
    }

    pub(super) fn heed_operator(&mut self) -> Step<()> {
        self.guard.check()?;
        match (self.control.is_stopped(), self.control.is_paused()) {
            (true, _) => Err(Halt::Stopped),
            (_, true) => Err(Halt::Paused),
            _ => Ok(()),
        }
    }
}
