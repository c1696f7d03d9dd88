//! From one measured cell to other layouts: a wider die, a package, a power bar, a common gate.

mod common_gate;
mod multicell;
pub(crate) mod networks;
mod package;
mod scaling;

use crate::circuit::{Circuit, CircuitError};
use crate::large_signal::Model;
use crate::simulate::{Design, PowerSweep};
use crate::small_signal::{NO_TRANSMISSION, Z0, transmits};
pub use common_gate::{CommonGate, common_gate};
pub use multicell::{Multicell, multicell};
pub use package::{PACKAGE_ELEMENTS, package};
use rf::{Complex, Matrix2, Network};
pub use scaling::{parameters_of, scaled};

/// A network, and what messages call it.
#[derive(Debug, Clone)]
pub struct Named {
    /// Such as its file's name.
    pub name: String,
    /// Its S-parameters.
    pub network: Network,
}

impl Named {
    /// Whether this is a transistor's sweep in which S21 and S12 are only noise.
    fn is_noise(&self) -> bool {
        /// Fewer frequencies show no scatter.
        const FEWEST_FREQUENCIES: usize = 5;
        let sweep = self.network.two_port(Z0).unwrap_or_default();
        sweep.len() >= FEWEST_FREQUENCIES && !transmits(&sweep)
    }
}

impl Design {
    /// For a design from S-parameters that are only noise: it has no figure, circuit or network.
    fn discarded(mut self) -> Self {
        self.result.discard_figures(NO_TRANSMISSION);
        Self { result: self.result, ..Self::default() }
    }
}

/// A large-signal model at a bias, and perhaps under drive.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Biased {
    /// The model.
    pub model: Model,
    /// In volts.
    pub vgs: f64,
    /// In volts.
    pub vds: f64,
    /// What to sweep by harmonic balance.
    pub sweep: Option<PowerSweep>,
    /// The source's reflection at each harmonic, and the load's.
    pub terminations: [Vec<Complex>; 2],
}

impl Biased {
    /// Without drive.
    pub fn new(model: Model, vgs: f64, vds: f64) -> Self {
        Self { model, vgs, vds, sweep: None, terminations: Default::default() }
    }

    pub(crate) fn operating_point(
        &self,
    ) -> Result<crate::large_signal::OperatingPoint, CircuitError> {
        let failure = || {
            CircuitError(format!(
                "the model has no DC solution at vgs = {} V, vds = {} V",
                self.vgs, self.vds
            ))
        };
        self.model.operating_point(self.vgs, self.vds).ok_or_else(failure)
    }

    fn s_parameters(&self, frequencies: &[f64]) -> Result<Vec<Matrix2>, CircuitError> {
        Ok(self.model.s_parameters(&self.operating_point()?, frequencies))
    }

    /// The ports and the supplies of a common-source stage, with no FET yet.
    fn terminals(&self) -> Circuit {
        let mut circuit = Circuit::common_source(self.model.clone(), self.vgs, self.vds);
        circuit.fets.clear();
        circuit
            .ports
            .iter_mut()
            .zip(&self.terminations)
            .for_each(|(port, own)| port.reflections.clone_from(own));
        circuit
    }
}
