//! A GaAs resistor, whose current saturates, and which heats itself.

mod fit;
mod harmonic;

use crate::large_signal::{ModelError, Parameter, parameters};
use crate::numbers::{Dual, Real};
pub use fit::{ResistorData, ResistorSample, fit_resistor};

/// The temperature at which `R0` and `Is` hold, in °C.
pub const REFERENCE_CELSIUS: f64 = 25.0;

/// The parameters, in the order of [`Resistor::entries`].
pub const PARAMETERS: &[Parameter] = parameters! {
    "R0", "ohm", Positive, "resistance at low voltage and 25 deg C";
    "Is", "A", Positive, "saturated current at 25 deg C";
    "tc_R0", "1/K", Any, "share by which R0 changes for each kelvin";
    "tc_Is", "1/K", Any, "share by which Is changes for each kelvin";
    "Rth", "K/W", NotNegative, "thermal resistance";
    "Cth", "J/K", Positive, "heat capacity";
    "Ib", "A", NotNegative, "scale of the breakdown current";
    "alpha_b", "1/V", NotNegative, "steepness of the breakdown";
};

/// The current, at so many kelvin above the reference.
pub(crate) fn current<T: Real>(parameters: &[T], volts: T, warmer: T) -> T {
    let [r0, is, tc_r0, tc_is, _, _, ib, alpha_b] = std::array::from_fn(|k| parameters[k]);
    let resistance = (r0 * (tc_r0 * warmer + 1.0)).named("resistance");
    let saturation = (is * (tc_is * warmer + 1.0)).named("saturation");
    let breakdown = ib * 0.5 * ((alpha_b * volts).exp() - (-alpha_b * volts).exp());
    saturation * (volts / (resistance * saturation)).tanh() + breakdown
}

/// A valid value for each of [`PARAMETERS`].
#[derive(Debug, Clone, PartialEq)]
pub struct Resistor([f64; 8]);

impl Resistor {
    /// Takes every parameter, by name.
    pub fn new(values: &[(&str, f64)]) -> Result<Self, ModelError> {
        let mut all = [0.0; 8];
        for (slot, parameter) in all.iter_mut().zip(PARAMETERS) {
            let given = values.iter().find(|(name, _)| *name == parameter.name);
            *slot = given
                .ok_or_else(|| {
                    ModelError(format!("the resistor cannot do without {}", parameter.name))
                })?
                .1;
            parameter.objection(*slot).map_or(Ok(()), |why| Err(ModelError(why)))?;
        }
        Ok(Self(all))
    }

    /// The parameters, with their values.
    pub fn entries(&self) -> impl Iterator<Item = (&'static Parameter, f64)> {
        PARAMETERS.iter().zip(self.0)
    }

    /// The current while the resistor itself is at this temperature.
    pub fn current(&self, volts: f64, celsius: f64) -> f64 {
        current(&self.0, volts, celsius - REFERENCE_CELSIUS)
    }

    /// Lets the rise in temperature follow a steady dissipation. Returns the share of its
    /// distance from the settled value that is left.
    pub fn relax(&self, rise: &mut f64, watts: f64, seconds: f64) -> f64 {
        let [.., rth, cth, _, _] = self.0;
        let left = if rth > 0.0 { (-seconds / (rth * cth)).exp() } else { 0.0 };
        *rise = rth * watts + (*rise - rth * watts) * left;
        left
    }

    /// The rise in temperature that the mean dissipation of these `voltages` holds; NaN if it runs away.
    pub fn settled_rise(&self, voltages: &[f64], ambient: f64) -> f64 {
        let (parameters, mut rise) = (self.0.map(Dual::<f64, 1>::fixed), 0.0);
        for _ in 0..50 {
            let warmer = Dual::variable(ambient - REFERENCE_CELSIUS + rise, 0);
            let watts = voltages
                .iter()
                .map(|volts| current(&parameters, Dual::fixed(*volts), warmer) * *volts);
            let held = watts.fold(Dual::fixed(0.0), |sum, watts| sum + watts)
                * (self.0[4] / voltages.len() as f64);
            let step = (held.value - rise) / (1.0 - held.slopes[0]);
            rise += step;
            if step.abs() < 1e-9 {
                return rise;
            }
        }
        f64::NAN
    }

    /// The current once the heat has settled.
    pub fn dc_current(&self, volts: f64, ambient: f64) -> f64 {
        self.current(volts, ambient + self.settled_rise(&[volts], ambient))
    }
}
