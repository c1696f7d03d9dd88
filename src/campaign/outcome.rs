//! What became of one step on one device. The serde names are part of the stored format.

use crate::health::Baseline;
use crate::model_file::{MODEL_FILE, read_nonlinear};
use crate::plan::Inherited;
use indexmap::IndexMap;
use modeling::Extraction;
use modeling::signal::Signal;
use modeling::small_signal::Extrinsic;
use serde::{Deserialize, Serialize};
use std::path::Path;

/// From best to worst. A device has the worst verdict of its steps.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Passed,
    /// A health check has found something, a step has no result, or the device draws no current.
    Flagged,
    /// Not measured yet, or not to the end.
    Pending,
    /// Given up as dead, or by a health check.
    Skipped,
}

impl Verdict {
    pub const ALL: [Self; 4] = [Self::Passed, Self::Flagged, Self::Pending, Self::Skipped];
}

#[derive(Clone, Serialize, Deserialize)]
pub struct StepOutcome {
    pub verdict: Verdict,
    /// `None` if the step was not begun.
    pub run: Option<String>,
    pub remarks: Vec<String>,
    /// Each determined value, with its unit.
    pub values: IndexMap<String, (f64, String)>,
    pub baseline: Option<Baseline>,
    /// `None` if the step cannot tell.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub draws_current: Option<bool>,
}

impl StepOutcome {
    pub fn not_run(verdict: Verdict, why: Option<String>) -> Self {
        Self {
            verdict,
            run: None,
            remarks: Vec::from_iter(why),
            values: IndexMap::new(),
            baseline: None,
            draws_current: None,
        }
    }

    /// False if its run has written no model.
    pub fn pass_model_on(&self, data: &Path, inherited: &mut Inherited) -> bool {
        inherited.model =
            self.run.as_ref().and_then(|run| read_nonlinear(&data.join(run).join(MODEL_FILE)).ok());
        inherited.model.is_some()
    }

    /// Adds what a later step can use. False if there is nothing, or only a part.
    pub fn pass_on(&self, inherited: &mut Inherited) -> bool {
        let value = |name: &str| self.values.get(name).map(|(value, _)| *value);
        if let Some(vgs) = value("Vgs") {
            inherited.vgs = Some(vgs);
            return true;
        }
        if let Some(imax) = value("Id_max") {
            inherited.knee = Some((value("Ron").unwrap_or(0.0), imax));
            return true;
        }
        let found =
            Extrinsic::ELEMENTS.iter().map(|(name, _)| Some((name.to_string(), value(name)?)));
        found.collect::<Option<_>>().map(|all| inherited.extrinsics = all).is_some()
    }
}

/// The values that stand for a device: the parameters that were not just handed down; and of a
/// single bias every intrinsic element, or of several, the best figures. Of steps, their constants.
pub fn values_of(result: &Extraction, inherited: &Inherited) -> IndexMap<String, (f64, String)> {
    if result.signal == Signal::Absent {
        return IndexMap::new();
    }
    let own = result.parameters.iter().filter(|(name, _)| {
        !inherited.extrinsics.contains_key(*name) && *name != "z0" && !name.starts_with("at_")
    });
    let mut values: Vec<_> =
        own.map(|(name, estimate)| (name.clone(), estimate.value, estimate.unit)).collect();
    for (name, column) in result.tables.get("intrinsic").into_iter().flatten() {
        match (&name[..], &column.values[..]) {
            ("vgs" | "vds" | "ig", _) => {}
            (name, _) if name.ends_with("_stderr") => {}
            (_, [only]) => values.push((name.clone(), *only, column.unit)),
            ("gm" | "fT" | "fmax", all) => {
                values.push((
                    format!("{name}_peak"),
                    all.iter().copied().fold(f64::NAN, f64::max),
                    column.unit,
                ));
            }
            _ => {}
        }
    }
    for (table, name) in [
        ("capture", "tau"),
        ("emission", "tau"),
        ("gate", "tau"),
        ("arrhenius", "activation_energy"),
    ] {
        let Some(column) = result.tables.get(table).map(|table| &table[name]) else { continue };
        let label = |rank: usize| {
            if name == "tau" { format!("{table}_tau{rank}") } else { format!("{name}{rank}") }
        };
        values.extend(
            (1..).zip(&column.values).map(|(rank, value)| (label(rank), *value, column.unit)),
        );
    }
    for (row, value) in result
        .tables
        .get("optima")
        .iter()
        .flat_map(|table| table["value"].values.iter().enumerate())
    {
        let name = result.tables["optima"]["quantity"].word(row).unwrap_or_default();
        values.push((format!("{name}_best"), *value, crate::wording::unit_of_quantity(name)));
    }
    let errors = result
        .metrics
        .iter()
        .filter(|(name, _)| ["pout_error_max_db", "efficiency_error_max"].contains(&&name[..]));
    values.extend(
        errors.map(|(name, value)| (name.clone(), *value, crate::wording::unit_of_quantity(name))),
    );
    let determined = values.into_iter().filter(|(_, value, _)| value.is_finite());
    determined.map(|(name, value, unit)| (name, (value, unit.into()))).collect()
}
