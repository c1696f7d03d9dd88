//! The one owner of the outputs while a job runs. `steady` sets DC biases, and `pulsing` pulses.

use super::driving::Driven;
use super::envelope::Overload;
use super::guard::Guard;
use super::pulling::Pulled;
use super::pulsing::Pulsed;
use super::station::{Position, Station, Waiting};
use super::{Claim, Control, Outputs};
use crate::drive::Drive;
use crate::error::{Error, Result};
use crate::plan::{Bias, Gate, Plan};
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
    pub(super) station: Station,
    guard: Guard,
    pub(super) device: Device,
    pub control: Control,
    /// Whether an output may be on; `None` until the instruments have been reached.
    is_live: Option<bool>,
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
        Ok(Self {
            outputs: Outputs::new(bench)?,
            station: Station::new(bench),
            guard: Guard::start(bench, claim, device.pinch_off)?,
            device,
            control,
            is_live: None,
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
        self.take_down().await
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
        self.grid = match &plan.sweep {
            Some(setup) => {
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
        self.is_live = Some(true);
        self.control.show_outputs(self.is_live);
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
        (self.is_live, self.is_biased) = (Some(true), false);
        self.outputs.take_down(Some(self.device.pinch_off)).await?;
        self.guard.disarm();
        self.is_live = Some(false);
        self.control.show_outputs(self.is_live);
        Ok(())
    }

    /// Takes down what this job may have on. Instruments that it has not reached are left alone.
    pub async fn rest(&mut self) -> Result<()> {
        if self.is_live == Some(true) { self.take_down().await } else { Ok(()) }
    }

    /// Succeeds only if all outputs are known to be off.
    pub async fn make_sure_of_rest(&mut self) -> Result<()> {
        if self.is_live.is_none() { self.identify_and_take_down().await } else { self.rest().await }
    }

    /// `None` if the instruments have not been reached.
    pub fn outputs_are_off(&self) -> Option<bool> {
        self.is_live.map(|is_live| !is_live)
    }

    /// At the very end. Whatever could not be taken down here, the guard could not either.
    pub fn dismiss(self) {
        self.guard.disarm();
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
