//! The result of data that holds no signal.

use super::Signal;
use crate::Extraction;
use crate::large_signal::Parameter;
use crate::model_fit::FitError;

/// The columns, parameters and metrics that were set, read or counted, and so are no figures.
const AS_MEASURED: [&str; 35] = [
    "at_compression",
    "at_drain_current",
    "at_input_power",
    "at_output_power",
    "biases",
    "cold_biases",
    "frequency",
    "frequency_max",
    "frequency_min",
    "gamma_im",
    "gamma_re",
    "hot_biases",
    "id",
    "ig",
    "k_frequency",
    "load",
    "pavs_dbm",
    "pin_dbm",
    "points",
    "pout_dbm",
    "record",
    "records",
    "set",
    "spacing",
    "temperature",
    "time",
    "vds",
    "vds_quiescent",
    "vg_peak",
    "vgs",
    "vgs_compared",
    "vgs_quiescent",
    "z0",
    "z_im",
    "z_re",
];

/// The tables whose very rows are findings.
const FINDINGS: [&str; 5] = ["contours", "front", "optima", "spectrum", "sweet_spots"];

impl Extraction {
    /// Makes every figure undetermined, and keeps what was measured. `why` becomes the only
    /// warning, since the others were about the figures.
    pub fn discard_figures(&mut self, why: &str) {
        let is_figure = |name: &str| !AS_MEASURED.contains(&name);
        for (_, estimate) in self.parameters.iter_mut().filter(|(name, _)| is_figure(name)) {
            estimate.value = f64::NAN;
            estimate.stderr = f64::NAN;
        }
        for (_, value) in self.metrics.iter_mut().filter(|(name, _)| is_figure(name)) {
            *value = f64::NAN;
        }
        for (table_name, table) in &mut self.tables {
            for (name, column) in table {
                if FINDINGS.contains(&table_name.as_str()) {
                    column.values.clear();
                } else if is_figure(name) {
                    column.values.fill(f64::NAN);
                }
            }
        }
        self.warnings = vec![why.into()];
        self.signal = Signal::Absent;
    }
}

/// Why a fit gives no model: its data is noise.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{why}")]
pub struct NoSignal {
    method: &'static str,
    parameters: Vec<&'static Parameter>,
    why: &'static str,
}

impl NoSignal {
    /// The error of `method`, which would have fitted `parameters`.
    pub(crate) fn error(
        method: &'static str,
        parameters: impl IntoIterator<Item = &'static Parameter>,
        why: &'static str,
    ) -> FitError {
        FitError::NoSignal(Self { method, parameters: parameters.into_iter().collect(), why })
    }

    /// The same cause, for a `method` that builds on this fit and would add `parameters` to it.
    pub(crate) fn within(
        self,
        method: &'static str,
        parameters: impl IntoIterator<Item = &'static Parameter>,
    ) -> FitError {
        Self::error(method, parameters.into_iter().chain(self.parameters), self.why)
    }

    /// A result in which each parameter of the fit is undetermined, with the cause as its warning.
    pub fn result(&self) -> Extraction {
        let mut result = Extraction::new(self.method);
        for parameter in &self.parameters {
            result.set_parameter(parameter.name, f64::NAN, parameter.unit, f64::NAN);
        }
        result.discard_figures(self.why);
        result
    }
}
