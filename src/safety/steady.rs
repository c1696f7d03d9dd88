//! Brings the device from one DC bias to the next without passing its limits.
//!
//! The drain source's current limit is set for each point so that neither the current nor the
//! power limit can be passed, even if this program stops. Whatever raises the stress moves in
//! small steps, with a reading after each.

use super::envelope::{self, Drive};

use super::supply::Supply;
use super::{Gatekeeper, Halt, Step};
use crate::error::Result;
use crate::plan::{Bias, Gate};
use crate::profiles::device::Device;
use crate::storage::Reading;
use drivers::DcReading;

use std::time::Duration;

/// An output needs up to 50 ms to come on, and a capacitor as long to stop drawing current.
const TRANSIENT: Duration = Duration::from_millis(60);

#[derive(Clone, Copy)]
enum Terminal {
    Gate,
    Drain,
}

/// One sample is enough to watch a ramp, since the sources clamp. What is stored takes three.
#[derive(Clone, Copy)]
enum Samples {
    One,
    MedianOfThree,
}

fn gate_limit(device: &Device, gate: &Supply) -> f64 {
    device.ig_max.min(gate.profile.most_current(device.vgs_max.max(device.pinch_off.abs())))
}

fn drain_limit(device: &Device, drain: &Supply, vds: f64, output_watts: f64) -> f64 {
    device.id_max.min((device.power_max + output_watts) / vds).min(drain.profile.most_current(vds))
}

impl Gatekeeper {
    pub(super) async fn prepare_supplies(&mut self, highest_vds: f64) -> Result<()> {
        let (gate, drain, _) = self.outputs.supplies()?;
        gate.prepare(self.device.vgs_max, gate_limit(&self.device, gate)).await?;
        drain.prepare(highest_vds, drain_limit(&self.device, drain, 0.0, 0.0)).await
    }

    /// The drain goes on only after the gate is pinched off: at 0 V a normally-on channel is a short.
    pub(super) async fn switch_supplies_on(&mut self) -> Result<()> {
        self.outputs.supplies()?.0.switch(true).await?;
        self.pinch_off().await?;
        let watchdog = self.outputs.dc.as_ref().and_then(|dc| dc.watchdog);
        let (_, drain, clock) = self.outputs.supplies()?;
        if watchdog.is_some() {
            drain.set_watchdog(watchdog).await?;
        }
        drain.switch(true).await?;
        clock.wait(TRANSIENT).await;
        self.id_offset = drain.read_median().await?.current;
        Ok(())
    }

    /// Lowers what must fall, sets the limits, then raises the drain and last the gate. No bias
    /// on that way dissipates more than both of its ends. For a wanted drain current, the gate
    /// stays pinched off until [`Self::seek_drain_current`].
    pub async fn move_to(&mut self, bias: Bias) -> Step<()> {
        self.heed_operator()?;
        self.admit(bias)?;
        let (gate, drain, clock) = self.outputs.supplies()?;
        // A forward current is approached from no lower than 0 V, where leakage cannot pass for it.
        let vgs = match bias.gate {
            Gate::Voltage(vgs) => vgs,
            Gate::Current(_) => gate.level.max(0.0),
            Gate::DrainCurrent(_) => self.device.pinch_off,
        };
        gate.ramp_to(vgs.min(gate.level), clock).await?;
        if bias.vds < drain.level {
            drain.ramp_to(bias.vds, clock).await?;
            drain.wait_for_fall(clock).await?;
        }
        if drain.level == 0.0 && bias.vds > 0.0 {
            self.pinch_off().await?;
        }
        self.limit_drain_current(bias.vds).await?;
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

    /// What leaves as RF does not heat the device, so the supply may give that much more.
    pub(super) async fn limit_drain_current(&mut self, vds: f64) -> Result<()> {
        let drain = self.outputs.supplies()?.1;
        drain.limit_current(drain_limit(&self.device, drain, vds, self.pulled.output_watts)).await
    }

    /// Back to no drain voltage and a closed channel.
    pub(super) async fn lower_supplies(&mut self) -> Result<()> {
        let (_, drain, clock) = self.outputs.supplies()?;
        drain.ramp_to(0.0, clock).await?;
        drain.wait_for_fall(clock).await?;
        self.pinch_off().await
    }

    /// Reads a settled bias, and makes sure that it is the one that was set. Its voltages are those behind the cables.
    pub async fn read(&mut self) -> Step<Reading> {
        self.read_settled(Samples::MedianOfThree).await
    }

    /// The same from one sample, for a caller that looks at the scatter.
    pub async fn read_once(&mut self) -> Step<Reading> {
        self.read_settled(Samples::One).await
    }

    async fn read_settled(&mut self, samples: Samples) -> Step<Reading> {
        let (gate, drain) = self.read_within_limits(samples).await?;
        let sources = self.outputs.supplies()?;
        sources.0.confirm(&gate)?;
        sources.1.confirm(&drain)?;
        sources.0.read_level_back().await?;
        sources.1.read_level_back().await?;
        let at = Reading::of(&gate, &drain);
        Ok(Reading {
            vgs: at.vgs - sources.0.profile.ohms * at.ig,
            vds: at.vds - sources.1.profile.ohms * at.id,
            ..at
        })
    }

    async fn hold_gate_voltage(&mut self) -> Result<()> {
        self.forcing_gate_current = false;
        let gate = self.outputs.supplies()?.0;
        gate.limit_current(gate_limit(&self.device, gate)).await
    }

    /// With the drain at 0 V: closes the channel, and makes sure that the gate follows.
    async fn pinch_off(&mut self) -> Result<()> {
        let (gate, _, clock) = self.outputs.supplies()?;
        gate.ramp_to(self.device.pinch_off, clock).await?;
        self.hold_gate_voltage().await?;
        let (gate, _, clock) = self.outputs.supplies()?;
        clock.wait(TRANSIENT).await;
        let reading = gate.read_median().await?;
        if reading.limited {
            return Err(envelope::gate_does_not_close(reading.voltage, reading.current));
        }
        gate.confirm(&reading)
    }

    /// Raises the voltage until the source's limit holds the current, or the voltage is at its
    /// own limit. That way the source never changes mode with the device attached.
    async fn force_gate_current(&mut self, ig: f64) -> Step<()> {
        self.forcing_gate_current = true;
        let gate = self.outputs.supplies()?.0;
        gate.limit_current(ig).await?;
        for level in gate.profile.ramp.levels(gate.level, self.device.vgs_max) {
            if self.watch().await?.0.limited {
                break;
            }
            let (gate, _, clock) = self.outputs.supplies()?;
            gate.step_to(level, clock).await?;
        }
        Ok(())
    }

    async fn raise(&mut self, terminal: Terminal, to: f64) -> Step<()> {
        let (gate, drain, _) = self.outputs.supplies()?;
        let supply = terminal.of(gate, drain);
        for level in supply.profile.ramp.levels(supply.level, to) {
            let (gate, drain, clock) = self.outputs.supplies()?;
            terminal.of(gate, drain).step_to(level, clock).await?;
            self.watch().await?;
        }
        Ok(())
    }

    pub(super) async fn watch(&mut self) -> Step<(DcReading, DcReading)> {
        self.heed_operator()?;
        self.read_within_limits(Samples::One).await
    }

    /// For a reading that decides the next level.
    pub(super) async fn watch_closely(&mut self) -> Step<(DcReading, DcReading)> {
        self.heed_operator()?;
        self.read_within_limits(Samples::MedianOfThree).await
    }

    /// Bad news is read twice, since charging a capacitor looks like an overload for a moment.
    /// The sources clamp meanwhile.
    async fn read_within_limits(&mut self, samples: Samples) -> Step<(DcReading, DcReading)> {
        let (readings, verdict) = self.read_and_judge(samples).await?;
        if verdict.is_ok() {
            return Ok(readings);
        }
        self.outputs.clock.wait(TRANSIENT).await;
        let (readings, verdict) = self.read_and_judge(samples).await?;
        verdict.map(|()| readings)
    }

    async fn read_and_judge(
        &mut self,
        samples: Samples,
    ) -> Result<((DcReading, DcReading), Step<()>)> {
        let (gate, drain, _) = self.outputs.supplies()?;
        let readings = match samples {
            Samples::One => (gate.read().await?, drain.read().await?),
            Samples::MedianOfThree => (gate.read_median().await?, drain.read_median().await?),
        };
        self.control.show_reading(Reading::of(&readings.0, &readings.1));
        let drive = Drive {
            vgs: gate.level,
            vds: drain.level,
            forcing_gate_current: self.forcing_gate_current,
            limit_is_for_power: drain.current_limit
                < self.device.id_max.min(drain.profile.most_current(drain.level)),
            id_offset: self.id_offset,
            output_watts: self.pulled.output_watts,
        };
        Ok((
            readings,
            Halt::unless_sound(envelope::judge(&self.device, &drive, &readings.0, &readings.1)),
        ))
    }
}

impl Reading {
    pub(super) fn of(gate: &DcReading, drain: &DcReading) -> Self {
        Self { vgs: gate.voltage, vds: drain.voltage, ig: gate.current, id: drain.current }
    }
}

impl Terminal {
    fn of<T>(self, gate: T, drain: T) -> T {
        match self {
            Self::Gate => gate,
            Self::Drain => drain,
        }
    }
}
