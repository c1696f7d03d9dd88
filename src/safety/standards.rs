//! Measures standards, which an operator has put in the device's place.

use super::{Gatekeeper, Step};
use crate::error::{Error, Result};
use drivers::{Side, SweepSetup};
use rf::{Complex, Matrix2};
use std::time::Duration;

/// Harmless even if the device is still there.
const CABLE_VOLTS: f64 = 0.3;
const READINGS: u8 = 32;

/// What an operator is to connect.
#[derive(Clone, Copy)]
pub enum Connection {
    Tuner(Side),
    Sensor,
    Thru,
    Device,
    Open,
    Short,
    Match,
    /// So many metres longer than the thru.
    Line(f64),
}

pub struct RawPoint {
    pub frequency: f64,
    pub s: Matrix2,
    /// Zero unless they were asked for.
    pub switch_terms: [Complex; 2],
}

impl Gatekeeper {
    /// On a simulated bench, that happens at once. False on a real one.
    pub async fn connect_simulated(&mut self, what: Connection) -> Result<bool> {
        let word = match what {
            Connection::Tuner(Side::Source) => "SOURCE",
            Connection::Tuner(Side::Load) => "LOAD",
            Connection::Sensor => "SENSOR",
            Connection::Thru => "THRU",
            Connection::Device => "DEVICE",
            Connection::Open => "OPEN",
            Connection::Short => "SHORT",
            Connection::Match => "MATCH",
            Connection::Line(metres) => &format!("LINE,{metres}"),
        };
        self.outputs
            .clock
            .connect(word)
            .await
            .map_err(|cause| Error::failure(format!("the simulator {cause}")))
    }

    pub async fn sweep_raw(
        &mut self,
        setup: &SweepSetup,
        with_switch_terms: bool,
    ) -> Step<Vec<RawPoint>> {
        let grid = self.outputs.ask_vna(async |vna| vna.configure(setup).await).await?;
        if with_switch_terms {
            self.outputs.ask_vna(async |vna| vna.add_switch_terms().await).await?;
        }
        let frequencies = self.grid.insert(grid).frequencies.clone();
        self.arm()?;
        let s = self.sweep().await?;
        let terms = if with_switch_terms {
            self.outputs.ask_vna(async |vna| vna.read_switch_terms().await).await?
        } else {
            Default::default()
        };
        let point = |(at, (frequency, s))| RawPoint {
            frequency,
            s,
            switch_terms: terms
                .each_ref()
                .map(|all: &Vec<Complex>| all.get(at).copied().unwrap_or_default()),
        };
        Ok(frequencies.into_iter().zip(s).enumerate().map(point).collect())
    }

    /// From the slope between two currents, which leaves the meters' offsets out. The gate comes first: a device's would not conduct.
    pub async fn measure_cables(&mut self) -> Step<[f64; 2]> {
        self.prepare_supplies(CABLE_VOLTS).await?;
        self.arm()?;
        let gate_volts = if self.device.pinch_off < -CABLE_VOLTS {
            -CABLE_VOLTS
        } else {
            CABLE_VOLTS.min(self.device.vgs_max)
        };
        let drives = [
            (gate_volts, self.device.ig_max.min(0.01)),
            (CABLE_VOLTS, self.device.id_max.min(0.2)),
        ];
        let ((gate, drain, clock), mut ohms) = (self.outputs.supplies()?, [0.0; 2]);
        for ((supply, (volts, most)), ohms) in [gate, drain].into_iter().zip(drives).zip(&mut ohms)
        {
            let (mut rise, mut run) = (0.0, 0.0);
            supply.limit_current(most / 4.0).await?;
            supply.switch(true).await?;
            supply.ramp_to(volts, clock).await?;
            for (amperes, sign) in [(most / 4.0, -1.0), (most, 1.0)] {
                supply.limit_current(amperes).await?;
                clock.wait(Duration::from_millis(200)).await;
                for _ in 0..READINGS {
                    let reading = supply.read().await?;
                    (rise, run) = (rise + sign * reading.voltage, run + sign * reading.current);
                    if sign < 0.0 && !reading.limited {
                        return Err(Error::failure(format!(
                            "{} sees no short",
                            supply.profile.link.name()
                        ))
                        .into());
                    }
                }
            }
            supply.ramp_to(0.0, clock).await?;
            *ohms = f64::max(rise / run, 0.0);
        }
        Ok(ohms)
    }
}
