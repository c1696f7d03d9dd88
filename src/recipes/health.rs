//! The `[health]` section of a recipe or a campaign.

use crate::error::Result;
use crate::health::{Action, Health, Probe};
use crate::plan::{Bias, Gate, Planner};
use crate::profiles::quantity::{Ampere, Ohm, Quantity, Share, Volt};
use crate::profiles::sweep::Step;
use serde::Deserialize;

#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields)]
pub struct HealthSection {
    gate_leakage: Option<Leakage>,
    contact: Option<Contact>,
    drift: Option<Drift>,
    compliance: Option<Choice>,
    oscillation: Option<Choice>,
}

/// The checks that need no DC source.
#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields)]
pub(super) struct PulsedHealthSection {
    compliance: Option<Choice>,
}

impl PulsedHealthSection {
    pub(super) fn checks(&self) -> Health {
        Health {
            compliance: self.compliance.as_ref().map(|choice| choice.action),
            ..Health::default()
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Leakage {
    vds: Quantity<Volt>,
    current_max: Quantity<Ampere>,
    action: Action,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Contact {
    vgs: Quantity<Volt>,
    vds: Quantity<Volt>,
    resistance_max: Quantity<Ohm>,
    action: Action,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Drift {
    vgs: Quantity<Volt>,
    vds: Quantity<Volt>,
    change_max: Quantity<Share>,
    action: Action,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Choice {
    action: Action,
}

impl HealthSection {
    pub fn checks(&self, planner: &Planner) -> Result<Health> {
        let (recipe, device) = (planner.recipe, planner.device);
        let probe = |vgs: Step, vds: &Quantity<Volt>, limit: f64, action| -> Result<Probe> {
            let bias = Bias::steady(Gate::Voltage(vgs.0), vds.value);
            planner.check_voltages(&[vgs], &[vds.step()])?;
            Ok(Probe { bias, limit, action })
        };
        let leakage = |check: &Leakage| {
            let limit = check.current_max.within(0.0..=device.ig_max, "current_max", recipe)?;
            probe((device.pinch_off, 0..0), &check.vds, limit, check.action)
        };
        let contact = |check: &Contact| {
            check.vds.within(0.01..=f64::INFINITY, "vds", recipe)?;
            let limit = check.resistance_max.within(1e-3..=1e9, "resistance_max", recipe)?;
            probe(check.vgs.step(), &check.vds, limit, check.action)
        };
        let drift = |check: &Drift| {
            check.vds.within(0.01..=f64::INFINITY, "vds", recipe)?;
            let limit = check.change_max.within(1e-4..=1.0, "change_max", recipe)?;
            probe(check.vgs.step(), &check.vds, limit, check.action)
        };
        Ok(Health {
            gate_leakage: self.gate_leakage.as_ref().map(leakage).transpose()?,
            contact: self.contact.as_ref().map(contact).transpose()?,
            drift: self.drift.as_ref().map(drift).transpose()?,
            compliance: self.compliance.as_ref().map(|choice| choice.action),
            oscillation: self.oscillation.as_ref().map(|choice| choice.action),
        })
    }
}
