//! Nonlinear FET models.
//!
//! From the outside in: the pads and the series access of [`Extrinsic`]; then from the gate, a
//! charge beside a diode and behind a resistor to the source, and the same to the drain; and
//! from drain to source a charge, and a current. The gate voltage that drives this current is
//! delayed, and has a share of the fast changes of both voltages added.

pub(crate) mod equations;
mod memory;
pub(crate) mod neural;
mod operating_point;
mod parameters;
mod simulated_hemt;

use crate::small_signal::Extrinsic;
pub use memory::Memory;
pub use operating_point::{Linearized, OperatingPoint};
pub(crate) use operating_point::{drive_factors, high_pass, seeded};
pub(crate) use parameters::{Allowed, ROOM_TEMPERATURE, parameters};
pub use parameters::{Parameter, Part};
use std::borrow::Cow;

/// A family of equations.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Kind {
    /// The current of Fager and Pedro, with capacitances of one voltage each.
    #[default]
    FagerPedro,
    /// Angelov's current, with gate charges of two voltages each.
    Angelov,
    /// Small neural networks for the current and the charges, each of two voltages.
    Neural,
    /// The physics-style GaN HEMT of the simulated bench. It is never fitted, and not in [`Self::ALL`].
    SimulatedHemt,
}

impl Kind {
    /// Every kind that can be fitted and stored.
    pub const ALL: &[Self] = &[Self::FagerPedro, Self::Angelov, Self::Neural];

    /// The name on the command line and in model files.
    pub fn name(self) -> &'static str {
        match self {
            Self::FagerPedro => "fager-pedro",
            Self::Angelov => "angelov",
            Self::Neural => "neural",
            Self::SimulatedHemt => "simulated-hemt",
        }
    }

    /// The place of a parameter among all, and its description.
    pub(crate) fn find(self, name: &str) -> Result<(usize, &'static Parameter), ModelError> {
        let found = self.parameters().enumerate().find(|(_, parameter)| parameter.name == name);
        found.ok_or_else(|| ModelError(format!("{} has no parameter {name}", self.name())))
    }
}

/// Why values do not make a model.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ModelError(pub(crate) String);

/// The terminal voltages and the frequencies of the data behind a model, as (least, most).
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[non_exhaustive]
pub struct Coverage {
    /// Gate voltages.
    pub vgs: Option<(f64, f64)>,
    /// Drain voltages.
    pub vds: Option<(f64, f64)>,
    /// Frequencies.
    pub frequency: Option<(f64, f64)>,
    /// Ambient temperatures in degrees Celsius, if there were several.
    pub celsius: Option<(f64, f64)>,
}

/// A kind of model, with a valid value for each of its parameters.
#[derive(Debug, Clone, PartialEq)]
pub struct Model {
    kind: Kind,
    values: Vec<f64>,
    /// Where the model is backed by data, if that is known.
    pub coverage: Coverage,
}

impl Model {
    /// Takes the current's parameters, and all or none of each other part's. Those of
    /// the delays, the parasitics, the gate and the temperature may also be left out singly.
    pub fn new(kind: Kind, values: &[(&str, f64)]) -> Result<Self, ModelError> {
        let mut model = Self::neutral(kind);
        values.iter().try_for_each(|(name, value)| model.set(name, *value))?;
        for part in [
            Part::Current,
            Part::Charges,
            Part::Dispersion,
            Part::Diodes,
            Part::Traps,
            Part::Heat,
            Part::Corrections,
        ] {
            let is_given = |name: &str| values.iter().any(|(given, _)| *given == name);
            let names = kind.parameters_of(part).iter().map(|parameter| parameter.name);
            // The later cells of the traps may be left out, each as a whole.
            let names = names.filter(|name| match name.chars().last() {
                Some(cell @ ('2' | '3')) if part == Part::Traps => {
                    ["weight", "capture", "emission"]
                        .iter()
                        .any(|key| is_given(&format!("{key}{cell}")))
                }
                _ => true,
            });
            let (given, missing): (Vec<_>, Vec<_>) = names.partition(|name| is_given(name));
            if !missing.is_empty() && (part == Part::Current || !given.is_empty()) {
                let (part, missing) = (part.name(), crate::wording::all_of(&missing));
                return Err(ModelError(format!("the {part} cannot do without {missing}")));
            }
        }
        if model.has(Part::Corrections) && (model.has_memory() || !model.has(Part::Dispersion)) {
            let why = "the corrections need the dispersion, and stand for traps and heat, which a model cannot have too";
            return Err(ModelError(why.into()));
        }
        Ok(model)
    }

    pub(crate) fn neutral(kind: Kind) -> Self {
        let values = kind.parameters().map(|parameter| parameter.neutral).collect();
        Self { kind, values, coverage: Coverage::default() }
    }

    /// Its family of equations.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// The value of a parameter.
    pub fn get(&self, name: &str) -> Option<f64> {
        Some(self.values[self.kind.find(name).ok()?.0])
    }

    /// Changes a parameter, if the equations hold for the new value.
    pub fn set(&mut self, name: &str, value: f64) -> Result<(), ModelError> {
        let (place, parameter) = self.kind.find(name)?;
        parameter.objection(value).map_or(Ok(()), |why| Err(ModelError(why)))?;
        self.values[place] = value;
        Ok(())
    }

    /// Whether the part does anything.
    pub fn has(&self, part: Part) -> bool {
        part == Part::Current
            || self.entries(part).any(|(parameter, value)| value != parameter.neutral)
    }

    /// The parameters of a part, with their values.
    pub fn entries(&self, part: Part) -> impl Iterator<Item = (&'static Parameter, f64)> {
        self.kind.parameters_of(part).iter().zip(self.part(part).iter().copied())
    }

    /// The ambient temperature, in degrees Celsius.
    pub fn ambient(&self) -> f64 {
        self.values[self.kind.place_of_ambient()]
    }

    /// The model at that ambient temperature, if there is one.
    pub(crate) fn at_ambient(&self, celsius: Option<f64>) -> Cow<'_, Self> {
        let mut model = Cow::Borrowed(self);
        if let Some(celsius) = celsius.filter(|_| self.coverage.celsius.is_some()) {
            model.to_mut().values[self.kind.place_of_ambient()] = celsius;
        }
        model
    }

    /// The access elements and the pads.
    pub fn extrinsic(&self) -> Extrinsic {
        Extrinsic::from_values(self.array(Part::Parasitics))
    }

    pub(crate) fn values(&self) -> &[f64] {
        &self.values
    }

    pub(crate) fn values_mut(&mut self) -> &mut [f64] {
        &mut self.values
    }

    pub(crate) fn part(&self, part: Part) -> &[f64] {
        &self.values[self.kind.range_of(part)]
    }

    pub(crate) fn set_part(&mut self, part: Part, values: &[f64]) {
        self.values[self.kind.range_of(part)].copy_from_slice(values);
    }

    pub(crate) fn remove(&mut self, part: Part) {
        let neutral = self.kind.parameters_of(part).iter().map(|parameter| parameter.neutral);
        self.set_part(part, &Vec::from_iter(neutral));
    }

    /// A part that is the same in every kind.
    pub(crate) fn array<const N: usize>(&self, part: Part) -> [f64; N] {
        self.part(part).try_into().expect("the caller knows the size of the part")
    }
}
