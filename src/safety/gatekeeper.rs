//! Brings the device from one bias to the next without passing its limits.
//!
//! The drain source's current limit is set for each point so that neither the current nor the
//! power limit can be passed, even if this program stops. Whatever raises the stress moves in
//! small steps, with a reading after each.

use super::envelope::{self, Drive, Overload};
use super::guard::Guard;
use super::station::{Position, Station, Waiting};
use super::{Claim, Control, Outputs};
use crate::error::{Error, Kind, Result};
use crate::plan::{Bias, Gate, Plan};
use crate::profiles::bench::Bench;
use crate::profiles::device::Device;
use crate::storage::Reading;
use drivers::{DcReading, SweepGrid};
use rf::Matrix2;
use rf::units::format;
use std::collections::BTreeMap;
use std::time::Duration;

/// The longest time for which a biased device goes unwatched during a wait.
const WATCH_INTERVAL: Duration = Duration::from_millis(250);
const SWEEP_POLL: Duration = Duration::from_millis(20);

/// An output needs up to 50 ms to come on, and a capacitor as long to stop drawing current.
const TRANSIENT: Duration = Duration::from_millis(60);

/// Why a step was not completed.
pub enum Halt {
    /// The device is at a limit, and must [`Gatekeeper::retreat`].
    Overload(Overload),
    Stopped,
    Paused,
    Failed(Error),
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

pub type Step<T> = std::result::Result<T, Halt>;

#[derive(Clone, Copy)]
enum Terminal {
    Gate,
    Drain,
}

pub struct Gatekeeper {
    pub(super) outputs: Outputs,
    pub(super) station: Station,
    guard: Guard,
    pub(super) device: Device,
    pub control: Control,
    /// Whether an output may be on; `None` until the instruments have been reached.
    is_live: Option<bool>,
    /// The gate's current limit is being used to force a current, so reaching it is no overload.
    forcing_gate_current: bool,
    /// What the drain source reads when no current flows.
    id_offset: f64,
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
                Some(self.outputs.ask_vna(async |vna| vna.configure(setup).await).await?)
            }
            None => None,
        };
        self.reach(position, waiting).await?;
        let biases = plan.points.iter().copied().chain(plan.health.biases());
        let highest_vds = biases.map(|bias| bias.vds).fold(0.0, f64::max);
        let (ig, id) = (self.gate_limit(), self.drain_limit(0.0));
        self.outputs.gate.prepare(self.device.vgs_max, ig).await?;
        Ok(self.outputs.drain.prepare(highest_vds, id).await?)
    }

    /// The drain goes on only after the gate is pinched off: at 0 V a normally-on channel is a short.
    pub async fn power_up(&mut self) -> Step<()> {
        self.heed_operator()?;
        self.guard.arm()?;
        self.is_live = Some(true);
        self.outputs.gate.switch(true).await?;
        self.pinch_off().await?;
        if self.outputs.watchdog.is_some() {
            self.outputs.drain.set_watchdog(self.outputs.watchdog).await?;
        }
        self.outputs.drain.switch(true).await?;
        self.outputs.clock.wait(TRANSIENT).await;
        self.id_offset = self.outputs.drain.read().await?.current;
        Ok(())
    }

    pub(super) async fn take_down(&mut self) -> Result<()> {
        self.is_live = Some(true);
        self.outputs.take_down(Some(self.device.pinch_off)).await?;
        self.guard.disarm();
        self.is_live = Some(false);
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

    /// Lowers what must fall, sets the limits, then raises the drain and last the gate. No bias
    /// on that way dissipates more than both of its ends. For a wanted drain current, the gate
    /// stays pinched off until [`Self::seek_drain_current`].
    pub async fn move_to(&mut self, bias: Bias) -> Step<()> {
        self.heed_operator()?;
        self.admit(bias)?;
        // A forward current is approached from no lower than 0 V, where leakage cannot pass for it.
        let vgs = match bias.gate {
            Gate::Voltage(vgs) => vgs,
            Gate::Current(_) => self.outputs.gate.level.max(0.0),
            Gate::DrainCurrent(_) => self.device.pinch_off,
        };
        let Outputs { gate, drain, clock, .. } = &mut self.outputs;
        gate.ramp_to(vgs.min(gate.level), clock).await?;
        if bias.vds < drain.level {
            drain.ramp_to(bias.vds, clock).await?;
            drain.wait_for_fall(clock).await?;
        }
        if self.outputs.drain.level == 0.0 && bias.vds > 0.0 {
            self.pinch_off().await?;
        }
        let id = self.drain_limit(bias.vds);
        self.outputs.drain.limit_current(id).await?;
        if !(self.forcing_gate_current && matches!(bias.gate, Gate::Current(_))) {
            self.hold_gate_voltage().await?;
        }
        self.raise(Terminal::Drain, bias.vds).await?;
        self.raise(Terminal::Gate, vgs).await?;
        if let Gate::Current(ig) = bias.gate {
            self.force_gate_current(ig).await?;
        }
        Ok(())
    }

    /// After an overload: back to no drain voltage and a closed channel.
    pub async fn retreat(&mut self) -> Result<()> {
        if self.grid.is_some() {
            self.switch_rf(false).await?;
        }
        let Outputs { drain, clock, .. } = &mut self.outputs;
        drain.ramp_to(0.0, clock).await?;
        drain.wait_for_fall(clock).await?;
        self.pinch_off().await
    }

    /// Holds the bias for `duration`, watching it.
    pub async fn dwell(&mut self, mut duration: Duration) -> Step<()> {
        while duration > WATCH_INTERVAL {
            self.outputs.clock.wait(WATCH_INTERVAL).await;
            duration -= WATCH_INTERVAL;
            self.watch().await?;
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

    /// Reads a settled bias, and makes sure that it is the one that was set.
    pub async fn read(&mut self) -> Step<Reading> {
        let (gate, drain) = self.read_within_limits().await?;
        self.outputs.gate.confirm(&gate)?;
        self.outputs.drain.confirm(&drain)?;
        Ok(Reading { vgs: gate.voltage, vds: drain.voltage, ig: gate.current, id: drain.current })
    }

    /// Measures S-parameters, if the plan has any. RF is on for the sweep alone.
    pub async fn sweep(&mut self) -> Step<Vec<Matrix2>> {
        let Some(expected) = self.grid.as_ref().map(|grid| grid.duration) else {
            return Ok(Vec::new());
        };
        self.switch_rf(true).await?;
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
                self.watch().await?;
            }
        }
        self.switch_rf(false).await?;
        // A bias that gave way during the sweep would make the data a lie.
        self.read().await?;
        Ok(self.outputs.ask_vna(async |vna| vna.read_sweep().await).await?)
    }

    async fn switch_rf(&mut self, on: bool) -> Result<()> {
        self.outputs.ask_vna(async |vna| vna.set_rf(on).await).await
    }

    /// The planner has checked this already; a mistake there must still not reach the device.
    fn admit(&self, bias: Bias) -> Result<()> {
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

    fn gate_limit(&self) -> f64 {
        let extreme = self.device.vgs_max.max(self.device.pinch_off.abs());
        self.device.ig_max.min(self.outputs.gate.profile.most_current(extreme))
    }

    fn drain_limit(&self, vds: f64) -> f64 {
        self.device
            .id_max
            .min(self.device.power_max / vds)
            .min(self.outputs.drain.profile.most_current(vds))
    }

    async fn hold_gate_voltage(&mut self) -> Result<()> {
        self.forcing_gate_current = false;
        let ig = self.gate_limit();
        self.outputs.gate.limit_current(ig).await
    }

    /// With the drain at 0 V: closes the channel, and makes sure that the gate follows.
    async fn pinch_off(&mut self) -> Result<()> {
        self.outputs.gate.ramp_to(self.device.pinch_off, &mut self.outputs.clock).await?;
        self.hold_gate_voltage().await?;
        self.outputs.clock.wait(TRANSIENT).await;
        let reading = self.outputs.gate.read().await?;
        if reading.limited {
            let message = format!(
                "the gate cannot be pinched off: it draws {} at {}",
                format(reading.current, "A"),
                format(reading.voltage, "V")
            );
            return Err(Error::new(Kind::BadDevice, message)
                .help("the device may be damaged, or the gate line shorted"));
        }
        self.outputs.gate.confirm(&reading)
    }

    /// Raises the voltage until the source's limit holds the current, or the voltage is at its
    /// own limit. That way the source never changes mode with the device attached.
    async fn force_gate_current(&mut self, ig: f64) -> Step<()> {
        self.forcing_gate_current = true;
        self.outputs.gate.limit_current(ig).await?;
        let gate = &self.outputs.gate;
        for level in gate.profile.ramp.levels(gate.level, self.device.vgs_max) {
            if self.watch().await?.0.limited {
                break;
            }
            self.outputs.gate.step_to(level, &mut self.outputs.clock).await?;
        }
        Ok(())
    }

    async fn raise(&mut self, terminal: Terminal, to: f64) -> Step<()> {
        let supply = match terminal {
            Terminal::Gate => &self.outputs.gate,
            Terminal::Drain => &self.outputs.drain,
        };
        for level in supply.profile.ramp.levels(supply.level, to) {
            let Outputs { gate, drain, clock, .. } = &mut self.outputs;
            match terminal {
                Terminal::Gate => gate.step_to(level, clock).await?,
                Terminal::Drain => drain.step_to(level, clock).await?,
            }
            self.watch().await?;
        }
        Ok(())
    }

    pub(super) fn heed_operator(&mut self) -> Step<()> {
        self.guard.check()?;
        match (self.control.is_stopped(), self.control.is_paused()) {
            (true, _) => Err(Halt::Stopped),
            (_, true) => Err(Halt::Paused),
            _ => Ok(()),
        }
    }

    pub(super) async fn watch(&mut self) -> Step<(DcReading, DcReading)> {
        self.heed_operator()?;
        self.read_within_limits().await
    }

    /// Bad news is read twice, since charging a capacitor looks like an overload for a moment.
    /// The sources clamp meanwhile.
    async fn read_within_limits(&mut self) -> Step<(DcReading, DcReading)> {
        let (readings, verdict) = self.read_and_judge().await?;
        if verdict.is_ok() {
            return Ok(readings);
        }
        self.outputs.clock.wait(TRANSIENT).await;
        let (readings, verdict) = self.read_and_judge().await?;
        verdict.map(|()| readings)
    }

    async fn read_and_judge(&mut self) -> Result<((DcReading, DcReading), Step<()>)> {
        let Outputs { gate, drain, .. } = &mut self.outputs;
        let readings = (gate.read().await?, drain.read().await?);
        let drive = Drive {
            vgs: gate.level,
            vds: drain.level,
            forcing_gate_current: self.forcing_gate_current,
            limit_is_for_power: drain.current_limit
                < self.device.id_max.min(drain.profile.most_current(drain.level)),
            id_offset: self.id_offset,
        };
        let verdict = match envelope::judge(&self.device, &drive, &readings.0, &readings.1) {
            Ok(None) => Ok(()),
            Ok(Some(overload)) => Err(Halt::Overload(overload)),
            Err(error) => Err(Halt::Failed(error)),
        };
        Ok((readings, verdict))
    }
}
