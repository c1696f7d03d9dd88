//! Values as they are typed on the command line: quantities, sweeps and impedances.

use modeling::circuit::reflection_of;
use modeling::large_signal::Parameter;
use rf::Complex;
use rf::units::Unit;

type Parsed<T> = Result<T, String>;

const MOST_VALUES: f64 = 1e6;

fn bare(text: &str) -> Option<f64> {
    text.trim().replace('\u{2212}', "-").parse().ok().filter(|number: &f64| number.is_finite())
}

/// A bare number is in the unit itself, as scripts write it: `5e9`.
pub fn quantity(text: &str, unit: Unit) -> Parsed<f64> {
    bare(text).map_or_else(|| unit.parse(text).map_err(|cause| cause.to_string()), Ok)
}

/// The parser of a flag.
pub fn of_unit(unit: Unit) -> impl Fn(&str) -> Parsed<f64> + Clone {
    move |text| quantity(text, unit)
}

pub fn above_zero(unit: Unit) -> impl Fn(&str) -> Parsed<f64> + Clone {
    move |text| {
        Some(quantity(text, unit)?)
            .filter(|value| *value > 0.0)
            .ok_or_else(|| "it must be above zero".into())
    }
}

/// A ratio above 0 dB.
pub fn decibels(text: &str) -> Parsed<f64> {
    bare(text.trim().trim_end_matches("dB"))
        .filter(|decibels| *decibels > 0.0)
        .ok_or_else(|| "expected decibels above zero, such as 3dB".into())
}

/// A value for a model's parameter: in SI units, or with its own.
pub fn parameter_value(parameter: &Parameter, text: &str) -> Parsed<f64> {
    let units = [Unit::Volt, Unit::Ampere, Unit::Ohm, Unit::Farad, Unit::Henry, Unit::Second];
    let unit = units.into_iter().find(|unit| unit.symbol() == parameter.unit);
    // "2.9" for a capacitance means picofarads to its writer.
    let is_tiny = matches!(unit, Some(Unit::Farad | Unit::Henry)) || parameter.name == "tau";
    let value = match (bare(text), unit) {
        (Some(number), _) if !is_tiny || number.abs() < 1e-4 => Ok(number),
        (_, Some(unit)) => unit.parse(text).map_err(|cause| cause.to_string()),
        (_, None) => Err(format!("\"{}\" is not a plain number", text.trim())),
    };
    value.map_err(|why| format!("{}: {why}", parameter.name))
}

/// Values and ranges, parted by commas. A range is `START:STOP:STEP` or `START:STOP:N/dec`.
pub fn sweep(text: &str, unit: Unit) -> Parsed<Vec<f64>> {
    let mut values = Vec::new();
    for part in text.split(',') {
        match part.split(':').collect::<Vec<_>>()[..] {
            [one] => values.push(quantity(one, unit)?),
            [start, stop, step] => {
                values.extend(range(quantity(start, unit)?, quantity(stop, unit)?, step, unit)?)
            }
            _ => return Err(format!("`{part}` is neither a value nor START:STOP:STEP")),
        }
    }
    Ok(values)
}

fn range(start: f64, stop: f64, step: &str, unit: Unit) -> Parsed<Vec<f64>> {
    let per_decade = step
        .trim()
        .strip_suffix("/dec")
        .map(|count| bare(count).filter(|_| start > 0.0 && stop > 0.0));
    let (length, step) = match per_decade {
        Some(Some(count)) => ((stop / start).log10(), count.recip()),
        Some(None) => return Err("a range by decades needs a count, and ends above zero".into()),
        None if unit == Unit::Dbm && step.trim().ends_with('W') => {
            return Err("a step of power is in dB".into());
        }
        None if unit == Unit::Dbm => {
            (stop - start, quantity(step.trim().trim_end_matches("dB"), unit)?)
        }
        None => (stop - start, quantity(step, unit)?),
    };
    // The margin keeps `stop` when rounding leaves it a hair beyond the last step.
    let steps = ((length / step).abs() + 1e-9).floor();
    if steps.is_nan() || steps >= MOST_VALUES {
        return Err("the step is too small for its range".into());
    }
    if steps == 0.0 && length != 0.0 {
        return Err("the step is larger than the whole range: the order is START:STOP:STEP".into());
    }
    let value = |index: usize| {
        let offset = index as f64 * step.copysign(length);
        let value = if per_decade.is_some() { start * 10f64.powf(offset) } else { start + offset };
        // Without rounding, steps of 0.1 would miss zero.
        let is_zero = per_decade.is_none() && value.abs() < 1e-9 * step.abs();
        if is_zero { 0.0 } else { format!("{value:.11e}").parse().unwrap_or(value) }
    };
    Ok((0..=steps as usize).map(value).collect())
}

/// The reflection in 50 Ω of `20+10j` (ohms), `0.5@120` (a reflection, in degrees), `short` or `open`.
pub fn reflection(text: &str) -> Parsed<Complex> {
    let plain = text.to_lowercase().replace('\u{2212}', "-").replace(char::is_whitespace, "");
    let plain = ["ohms", "ohm", "ω", "deg", "°"]
        .iter()
        .fold(&plain[..], |text, unit| text.trim_end_matches(unit));
    let polar =
        |(size, degrees)| Some(Complex::from_polar(bare(size)?, bare(degrees)?.to_radians()));
    let found = match plain {
        "short" => Some(-Complex::ONE),
        "open" => Some(Complex::ONE),
        _ => plain.split_once('@').map_or_else(|| impedance(plain).map(reflection_of), polar),
    };
    match found {
        Some(reflection) if reflection.norm() <= 1.0 + 1e-12 => Ok(reflection),
        Some(_) => Err(format!("`{}` has a negative resistance", text.trim())),
        None => Err(format!(
            "`{}` is not an impedance: write 50, 20+10j, 0.5@120, short or open",
            text.trim()
        )),
    }
}

fn impedance(text: &str) -> Option<Complex> {
    if !text.contains('j') {
        return bare(text).map(Complex::from);
    }
    let is_sign = |(at, _): &(usize, &str)| *at > 0 && !text[..*at].ends_with('e');
    let (real, imaginary) =
        text.split_at(text.rmatch_indices(['+', '-']).find(is_sign).map_or(0, |(at, _)| at));
    let (sign, size) = imaginary
        .strip_prefix('-')
        .map_or((1.0, imaginary.trim_start_matches('+')), |size| (-1.0, size));
    let size = bare(size.strip_prefix('j').or(size.strip_suffix('j'))?)?;
    Some(Complex::new(if real.is_empty() { 0.0 } else { bare(real)? }, sign * size))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sweeps_give_exact_values() {
        for (text, unit, wanted) in [
            ("-0.3:0:0.1,28V", Unit::Volt, &[-0.3, -0.2, -0.1, 0.0, 28.0][..]),
            ("1:0:400mV", Unit::Volt, &[1.0, 0.6, 0.2]),
            ("1MHz:0.1GHz:1/dec", Unit::Hertz, &[1e6, 1e7, 1e8]),
            ("0dBm:1W:15dB", Unit::Dbm, &[0.0, 15.0, 30.0]),
        ] {
            assert_eq!(sweep(text, unit).unwrap(), wanted, "{text}");
        }
        for (text, cause) in [
            ("0:1", "neither"),
            ("0:1:0", "too small"),
            ("0:0.1:5", "larger"),
            ("0:1:3/dec", "above zero"),
            ("nan", "number"),
        ] {
            assert!(sweep(text, Unit::Volt).unwrap_err().contains(cause), "{text}");
        }
    }

    #[test]
    fn every_spelling_of_an_impedance_gives_its_reflection() {
        for (text, re, im) in [
            ("50", 0.0, 0.0),
            ("50 + j100 Ω", 0.5, 0.5),
            ("5e+1-1e2j ohm", 0.5, -0.5),
            ("-50j", 0.0, -1.0),
            ("0.5@90", 0.0, 0.5),
            ("Short", -1.0, 0.0),
        ] {
            assert!((reflection(text).unwrap() - Complex::new(re, im)).norm() < 1e-15, "{text}");
        }
        for (text, cause) in [
            ("-5+2j", "negative"),
            ("-50", "negative"),
            ("1.2@0", "negative"),
            ("5+", "not an"),
            ("1j5", "not an"),
        ] {
            assert!(reflection(text).unwrap_err().contains(cause), "{text}");
        }
    }
}
