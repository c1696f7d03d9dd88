//! A die with other fingers, by Nunes' thesis, section 2.1.2.

use crate::circuit::CircuitError;
use crate::large_signal::{Model, Part};

/// With fingers that are `width` times as wide, and `count` times as many. They are taken not to heat each other.
pub fn scaled(model: &Model, width: f64, count: f64) -> Result<Model, CircuitError> {
    if ![width, count].iter().all(|factor| (1e-3..=1e3).contains(factor)) {
        return Err(CircuitError("a factor of scaling must be from 0.001 to 1000".into()));
    }
    let (mut larger, area) = (model.clone(), width * count);
    for (value, parameter) in larger.values_mut().iter_mut().zip(model.kind().parameters()) {
        *value *= match (parameter.name, parameter.unit) {
            ("Rg", _) | (_, "H") => width / count,
            // Without heat, its capacity only holds a place.
            ("Cth", _) if !model.has(Part::Heat) => 1.0,
            ("betaTh", _) | (_, "F" | "A" | "S" | "A/V^2" | "A/V^3" | "J/K") => area,
            (_, "ohm" | "K/W" | "1/W") => area.recip(),
            _ => 1.0,
        };
    }
    Ok(larger)
}

/// Those of each part that it has, as the result of `scale`.
pub fn parameters_of(model: &Model) -> crate::Extraction {
    let mut result = crate::Extraction::new("scale");
    let entries =
        Part::ALL.iter().filter(|part| model.has(**part)).flat_map(|part| model.entries(*part));
    entries.for_each(|(parameter, value)| {
        result.set_parameter(parameter.name, value, parameter.unit, f64::NAN)
    });
    result
}
