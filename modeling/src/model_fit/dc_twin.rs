//! A model whose current alone gives the DC curves that another has with its heat and drain lag.

use super::{FitError, Limit, Options, fit_iv};
use crate::dc_iv::DcPoint;
use crate::large_signal::{Model, Part};

const STEPS: usize = 30;
/// In kelvin. No data has been so far out.
const MOST_RISE: f64 = 120.0;

impl Model {
    /// Whether its memory is only what a fit of DC curves and S-parameters gives it.
    pub(crate) fn has_steady_memory_only(&self) -> bool {
        ["AVT", "Aa", "betaTh"].iter().all(|name| self.get(name) == Some(0.0))
            && self.coverage.vgs.and(self.coverage.vds).is_some()
    }

    /// Over the voltages of its data, which it must know.
    pub(crate) fn dc_twin(&self) -> Result<Self, FitError> {
        let ((low, high), (_, top)) =
            (self.coverage.vgs.unwrap_or_default(), self.coverage.vds.unwrap_or_default());
        let share = |step: usize| step as f64 / (STEPS - 1) as f64;
        let point = |index: usize| {
            let vgs = low + (high - low) * share(index / STEPS);
            let vds = top * share(index % STEPS).powi(2);
            let at = self.operating_point(vgs, vds).filter(|at| at.memory.rise <= MOST_RISE)?;
            Some(DcPoint { vgs, vds, ig: at.ig, id: at.id })
        };
        let held = |name| Limit::fixed(name, self.get(name).unwrap_or_default());
        let limits = ["Rg", "Rd", "Rs", "Rgs"].map(held).into();
        let options = Options { kind: self.kind(), limits, ..Options::default() };
        let fit = fit_iv(&Vec::from_iter((0..STEPS * STEPS).filter_map(point)), &options)?;
        let mut twin = self.clone();
        twin.set_part(Part::Current, fit.model.part(Part::Current));
        [Part::Traps, Part::Heat, Part::Temperature].into_iter().for_each(|part| twin.remove(part));
        twin.coverage.celsius = None;
        Ok(twin)
    }
}
