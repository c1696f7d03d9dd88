//! Checks that the device and its contact are sound, and what a recipe wants done if not.

use crate::error::{Error, Kind};
use crate::plan::Bias;
use crate::profiles::device::Device;
use crate::safety::{Gatekeeper, Halt, Step};
use crate::storage::Reading;
use rf::units::format;
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// How every finding begins in a run's log.
pub const FINDING: &str = "health check:";

/// A current or a drift below this share of `id_max` is taken for noise.
const NOISE_FLOOR: f64 = 2e-4;
pub const NEGLIGIBLE_CURRENT: &str = "the drain current is only noise, below 0.02 % of the device's `id_max`: check the contacts and the gate voltages";
/// The readings of a point in which an oscillation can show.
pub const OSCILLATION_READINGS: usize = 4;
/// Of `ig_max`: forward current in a reverse-biased gate, which only rectified RF explains.
const RECTIFIED: f64 = 1e-3;
/// How far the drain current may go both up and down: of itself, and of `id_max`.
const WANDER: (f64, f64) = (0.02, 1e-3);

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Stop,
    Skip,
    Flag,
}

/// A check that has a bias of its own.
#[derive(Clone, Copy)]
pub struct Probe {
    pub bias: Bias,
    pub limit: f64,
    pub action: Action,
}

#[derive(Clone, Copy, Default)]
pub struct Health {
    pub gate_leakage: Option<Probe>,
    pub contact: Option<Probe>,
    pub drift: Option<Probe>,
    pub compliance: Option<Action>,
    pub oscillation: Option<Action>,
}

/// The drain current that the drift check first found on this device.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Baseline {
    bias: Bias,
    id: f64,
}

pub struct Finding {
    pub action: Action,
    pub message: String,
}

impl Finding {
    pub fn new(action: Action, what: impl std::fmt::Display) -> Self {
        Self { action, message: format!("{FINDING} {what}") }
    }

    /// What ends the run, unless the finding is only to be flagged.
    pub fn error(&self) -> Option<Error> {
        match self.action {
            Action::Stop => Some(Error::new(Kind::NeedsOperator, &self.message)),
            Action::Skip => Some(Error::new(Kind::BadDevice, &self.message)),
            Action::Flag => None,
        }
    }
}

impl Health {
    /// With the checks of `other` that this lacks.
    pub fn or(self, other: Self) -> Self {
        Self {
            gate_leakage: self.gate_leakage.or(other.gate_leakage),
            contact: self.contact.or(other.contact),
            drift: self.drift.or(other.drift),
            compliance: self.compliance.or(other.compliance),
            oscillation: self.oscillation.or(other.oscillation),
        }
    }

    pub fn biases(&self) -> impl Iterator<Item = Bias> {
        [self.gate_leakage, self.contact, self.drift].into_iter().flatten().map(|probe| probe.bias)
    }

    /// Runs the checks that have a bias, gentlest first, up to the first that ends the run.
    pub async fn examine(
        &self,
        keeper: &mut Gatekeeper,
        settle: Duration,
        baseline: &mut Option<Baseline>,
        device: &Device,
    ) -> Step<Vec<Finding>> {
        type Judge<'a> = &'a mut dyn FnMut(Probe, Option<Reading>) -> Option<String>;
        let checks: [(_, Judge); 3] = [
            (self.gate_leakage, &mut leakage),
            (self.contact, &mut bad_contact),
            (self.drift, &mut |probe, reading| drift(probe, reading, baseline, device)),
        ];
        let mut findings = Vec::new();
        for (probe, judge) in checks {
            let Some(probe) = probe else { continue };
            if let Some(what) = judge(probe, read_at(probe.bias, keeper, settle).await?) {
                findings.push(Finding::new(probe.action, what));
                if probe.action != Action::Flag {
                    break;
                }
            }
        }
        Ok(findings)
    }
}

/// `None` if the bias is beyond a limit.
async fn read_at(bias: Bias, keeper: &mut Gatekeeper, settle: Duration) -> Step<Option<Reading>> {
    let reading = async {
        keeper.move_to(bias).await?;
        keeper.dwell(settle).await?;
        keeper.read().await
    };
    match reading.await {
        Err(Halt::Overload(_)) => Ok(keeper.retreat().await.map(|()| None)?),
        other => other.map(Some),
    }
}

fn leakage(probe: Probe, reading: Option<Reading>) -> Option<String> {
    let Some(Reading { ig, .. }) = reading else {
        return Some(format!("the pinched-off device runs into a limit at {}", probe.bias));
    };
    let (found, most) = (format(ig.abs(), "A"), format(probe.limit, "A"));
    (ig.abs() > probe.limit)
        .then(|| format!("the gate leaks {found} at {}, above {most}", probe.bias))
}

fn bad_contact(probe: Probe, reading: Option<Reading>) -> Option<String> {
    let Some(Reading { vds, id, .. }) = reading else {
        return Some(format!("the contact cannot be judged: {} is beyond a limit", probe.bias));
    };
    let found = if id > 0.0 { format(vds / id, "Ω") } else { "an open circuit".into() };
    let most = format(probe.limit, "Ω");
    (vds > probe.limit * id)
        .then(|| format!("bad contact: {found} at {}, above {most}", probe.bias))
}

fn drift(
    probe: Probe,
    reading: Option<Reading>,
    baseline: &mut Option<Baseline>,
    device: &Device,
) -> Option<String> {
    let Some(Reading { id, .. }) = reading else {
        return Some(format!("the reference point, {}, is beyond a limit", probe.bias));
    };
    baseline.take_if(|baseline| baseline.bias != probe.bias);
    let first = baseline.get_or_insert(Baseline { bias: probe.bias, id }).id;
    let has_drifted = (id - first).abs() > probe.limit * first.abs() + NOISE_FLOOR * device.id_max;
    let (first, now) = (format(first, "A"), format(id, "A"));
    has_drifted.then(|| format!("id has drifted from {first} to {now} at {}", probe.bias))
}

/// Whether a drain current is as good as none for this device. This is for data that has no
/// scatter of its own to judge it by.
pub fn is_negligible(id: f64, device: &Device) -> bool {
    id.abs() < NOISE_FLOOR * device.id_max
}

/// The sign of oscillation, if any, in readings of one bias. Heating and traps move the current
/// one way only, so just a change both ways counts.
pub fn oscillation(readings: &[Reading], device: &Device) -> Option<String> {
    let first = readings.first()?;
    let rectifies = |at: &Reading| at.vgs <= 0.0 && at.ig > RECTIFIED * device.ig_max;
    if readings.iter().all(rectifies) {
        return Some(format!("the reverse-biased gate passes {} forward", format(first.ig, "A")));
    }
    let moved = |sign: f64| -> f64 {
        readings.windows(2).map(|pair| (sign * (pair[1].id - pair[0].id)).max(0.0)).sum()
    };
    let wander = moved(1.0).min(moved(-1.0));
    (wander > WANDER.0 * first.id.abs() + WANDER.1 * device.id_max)
        .then(|| format!("the drain current wanders by {}", format(wander, "A")))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::profiles::Source;

    #[test]
    fn a_current_that_droops_is_heat_and_one_that_wanders_is_oscillation() {
        let device = Device::new(Source::built_in("devices", "gan-3mm").unwrap()).unwrap();
        let sign = |currents: [f64; 4], ig| {
            oscillation(&currents.map(|id| Reading { vgs: -2.0, vds: 28.0, ig, id }), &device)
        };
        assert_eq!(sign([0.30, 0.27, 0.26, 0.2601], -1e-3), None);
        assert!(sign([0.30, 0.27, 0.29, 0.28], 0.0).unwrap().contains("wanders by 20 mA"));
        assert!(sign([0.3; 4], 2e-4).unwrap().contains("forward"));
    }
}
