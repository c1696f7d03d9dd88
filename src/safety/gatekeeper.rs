//! Brings the device from one bias to the next without passing its limits.
//!
//! The drain source's current limit is set for each point so that neither the current nor the
//! power limit can be passed, even if this program stops. Whatever raises the stress moves in
//! small steps, with a reading after each.

use super::envelope::{self, Drive, Overload};
use super::guard::Guard;
use super::{Outputs, Stop};
use crate::error::{Error, Result};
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
    Failed(Error),
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

type Step<T> = std::result::Result<T, Halt>;

#[derive(Clone, Copy)]
enum Terminal {
    Gate,
    Drain,
}

pub struct Gatekeeper {
    outputs: Outputs,
    guard: Guard,
    device: Device,
    stop: Stop,
    /// The gate's current limit is being used to force a current, so reaching it is no overload.
    forcing_gate_current: bool,
    /// What the drain source reads when no current flows.
    id_offset: f64,
    pub identities: BTreeMap<String, String>,
    pub grid: Option<SweepGrid>,
}

impl Gatekeeper {
    /// Claims the bench, identifies the instruments, takes down whatever is on, and sets them up
    /// for `plan`. Switches nothing on.
    pub async fn connect(bench: &Bench, plan: &Plan, stop: Stop) -> Result<Self> {
        let mut outputs = Outputs::new(bench)?;
        let guard = Guard::start(bench, plan.device.pinch_off)?;
        let identities = outputs.identify().await?;
        outputs.take_down(Some(plan.device.pinch_off)).await?;
        let grid = match &plan.sweep {
            Some(setup) => Some(outputs.ask_vna(async |vna| vna.configure(setup).await).await?),
            None => None,
        };
        let device = plan.device.clone();
        let mut keeper = Self {
            outputs,
            guard,
            device,
            stop,
            forcing_gate_current: false,
            id_offset: 0.0,
            identities,
            grid,
        };
        let highest_vds = plan.points.iter().map(|bias| bias.vds).fold(0.0, f64::max);
        let (ig, id) = (keeper.gate_limit(), keeper.drain_limit(0.0));
        keeper.outputs.gate.prepare(keeper.device.vgs_max, ig).await?;
        keeper.outputs.drain.prepare(highest_vds, id).await?;
        Ok(keeper)
    }

    /// The drain goes on only after the gate is pinched off: at 0 V a normally-on channel is a short.
    pub async fn power_up(&mut self) -> Step<()> {
        self.heed_stop()?;
        self.guard.arm()?;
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

    pub async fn take_down(&mut self) -> Result<()> {
        let outcome = self.outputs.take_down(Some(self.device.pinch_off)).await;
        // Whatever could not be taken down here, the guard could not either.
        self.guard.disarm();
        outcome
    }

    /// Lowers what must fall, sets the limits, then raises the drain and last the gate. No bias
    /// on that way dissipates more than both of its ends.
    pub async fn move_to(&mut self, bias: Bias) -> Step<()> {
        self.heed_stop()?;
        self.admit(bias)?;
        // A forward current is approached from no lower than 0 V, where leakage cannot pass for it.
        let vgs = match bias.gate {
            Gate::Voltage(vgs) => vgs,
            Gate::Current(_) => self.outputs.gate.level.max(0.0),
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
            return Err(
                Error::failure(message).help("the device may be damaged, or the gate line shorted")
            );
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

    fn heed_stop(&mut self) -> Step<()> {
        self.guard.check()?;
        if self.stop.is_requested() { Err(Halt::Stopped) } else { Ok(()) }
    }

    async fn watch(&mut self) -> Step<(DcReading, DcReading)> {
        self.heed_stop()?;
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
