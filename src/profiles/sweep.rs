//! A swept setting: one value, a list, or a range.

use super::Source;
use super::quantity::{Kind, Quantity, Reader};
use crate::error::Result;
use serde::Deserialize;
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{self, Deserializer, MapAccess, SeqAccess, Visitor};
use std::fmt;
use std::marker::PhantomData;
use std::ops::Range;
use toml::Spanned;

const MOST_VALUES: usize = 100_000;

/// A value of a sweep, with the text that gave rise to it.
pub type Step = (f64, Range<usize>);

#[derive(Deserialize)]
#[serde(transparent, bound = "")]
pub struct Sweep<K: Kind>(Spanned<Form<K>>);

enum Form<K: Kind> {
    One(f64),
    List(Vec<Quantity<K>>),
    Range(Ends<K>),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, bound = "")]
struct Ends<K: Kind> {
    start: Quantity<K>,
    stop: Quantity<K>,
    step: Option<Quantity<K>>,
    points: Option<usize>,
}

impl<K: Kind> Sweep<K> {
    pub fn steps(&self, source: &Source) -> Result<Vec<Step>> {
        let refuse = |message: String| source.error(self.0.span(), message);
        match self.0.get_ref() {
            Form::One(value) => Ok(vec![(*value, self.0.span())]),
            Form::List(list) if list.is_empty() => Err(refuse("this list is empty".into())),
            Form::List(list) => {
                Ok(list.iter().map(|item| (item.value, item.span.clone())).collect())
            }
            Form::Range(ends) => ends.steps().map_err(refuse),
        }
    }
}

impl<K: Kind> Ends<K> {
    fn steps(&self) -> std::result::Result<Vec<Step>, String> {
        let (start, length) = (self.start.value, self.stop.value - self.start.value);
        let (count, step) = match (&self.step, self.points) {
            (Some(step), None) if step.value == 0.0 => return Err("`step` cannot be zero".into()),
            (Some(step), None) if length != 0.0 && step.value.abs() > 1.000_001 * length.abs() => {
                return Err("`step` is larger than the whole range".into());
            }
            // The margin keeps `stop` when rounding leaves it a hair beyond the last step.
            (Some(step), None) => {
                (((length / step.value).abs() + 1e-9).floor() + 1.0, step.value.copysign(length))
            }
            (None, Some(points)) if points >= 2 => (points as f64, length / (points - 1) as f64),
            _ => return Err("a range needs either a `step`, or two or more `points`".into()),
        };
        if count.is_nan() || count > MOST_VALUES as f64 {
            return Err(format!("this range has {count:.0} values, and {MOST_VALUES} is the most"));
        }
        let at = |index: usize| {
            // Without rounding, 0.1 V steps would pass a limit by 1e-16 V and miss zero.
            let value = ((start + index as f64 * step) * 1e12).round() / 1e12 + 0.0;
            (value, if index == 0 { self.start.span.clone() } else { self.stop.span.clone() })
        };
        Ok((0..count as usize).map(at).collect())
    }
}

impl<'de, K: Kind> Deserialize<'de> for Form<K> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        deserializer.deserialize_any(FormReader(Reader(PhantomData)))
    }
}

struct FormReader<K>(Reader<K>);

impl<'de, K: Kind> Visitor<'de> for FormReader<K> {
    type Value = Form<K>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}{}", K::expectation(), super::schema::OR_SWEEP)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> std::result::Result<Form<K>, E> {
        self.0.visit_str(text).map(Form::One)
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> std::result::Result<Form<K>, E> {
        self.0.visit_i64(number).map(Form::One)
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> std::result::Result<Form<K>, E> {
        self.0.visit_f64(number).map(Form::One)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> std::result::Result<Form<K>, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(list)).map(Form::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, table: A) -> std::result::Result<Form<K>, A::Error> {
        Ends::deserialize(MapAccessDeserializer::new(table)).map(Form::Range)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::profiles::quantity::Volt;
    use std::collections::BTreeMap;

    fn values(sweep: &str) -> Result<Vec<f64>> {
        let source = Source { name: "test".into(), text: format!("v = {sweep}") };
        let parsed: BTreeMap<String, Sweep<Volt>> = source.parse()?;
        Ok(parsed["v"].steps(&source)?.into_iter().map(|(value, _)| value).collect())
    }

    #[test]
    fn every_form_gives_exact_values_and_none_passes_stop() {
        for (sweep, wanted) in [
            ("'28V'", &[28.0][..]),
            ("['-8 V', 0, '500 mV']", &[-8.0, 0.0, 0.5]),
            ("{ start = '-0.3 V', stop = '0 V', step = '0.1 V' }", &[-0.3, -0.2, -0.1, 0.0]),
            ("{ start = '1 V', stop = '0 V', step = '0.4 V' }", &[1.0, 0.6, 0.2]),
            ("{ start = '0 V', stop = '1 V', points = 3 }", &[0.0, 0.5, 1.0]),
        ] {
            assert_eq!(values(sweep).unwrap(), wanted, "{sweep}");
        }
    }

    #[test]
    fn senseless_ranges_are_refused() {
        for (sweep, cause) in [
            ("[]", "empty"),
            ("28", "no unit"),
            ("{ start = 0, stop = '1 V', step = 0 }", "zero"),
            ("{ start = 0, stop = '1 V', step = '1 nV' }", "the most"),
            ("{ start = 0, stop = '1 V', step = '25 V' }", "larger"),
            ("{ start = 0, stop = '1 V' }", "either"),
            ("{ start = 0, stop = '1 V', stp = '1 V' }", "did you mean `st"),
        ] {
            let message = values(sweep).unwrap_err().to_string();
            assert!(message.contains(cause), "{sweep}: {message}");
        }
    }
}
