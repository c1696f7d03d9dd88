//! Profile values that carry a unit.

use super::Source;
use crate::error::Result;
use rf::units::{self, Unit};
use serde::de::{self, Deserialize, Deserializer, Visitor};
use std::fmt;
use std::marker::PhantomData;
use std::ops::{Range, RangeInclusive};
use toml::Spanned;

/// What kind of quantity a key takes.
pub trait Kind {
    const UNIT: Unit;
    /// What follows the unit, as in `V/s`.
    const PER: &str = "";
}

macro_rules! kinds {
    ($($name:ident),*) => {$(
        pub enum $name {}
        impl Kind for $name {
            const UNIT: Unit = Unit::$name;
        }
    )*};
}
kinds!(Volt, Ampere, Watt, Dbm, Hertz, Second);

pub enum VoltPerSecond {}
impl Kind for VoltPerSecond {
    const UNIT: Unit = Unit::Volt;
    const PER: &str = "/s";
}

/// A value in SI units, and where in the file it stands.
pub struct Quantity<K> {
    pub value: f64,
    pub span: Range<usize>,
    kind: PhantomData<K>,
}

impl<K: Kind> Quantity<K> {
    /// The value, if it lies in `allowed`.
    pub fn within(&self, allowed: RangeInclusive<f64>, key: &str, source: &Source) -> Result<f64> {
        if allowed.contains(&self.value) {
            return Ok(self.value);
        }
        let show = |value: f64| units::format(value, K::UNIT.symbol()) + K::PER;
        let (word, bound) = match self.value < *allowed.start() {
            true => ("at least", *allowed.start()),
            false => ("at most", *allowed.end()),
        };
        Err(source.error(
            self.span.clone(),
            format!("`{key}` must be {word} {}, not {}", show(bound), show(self.value)),
        ))
    }
}

/// [`Quantity::within`] for a key that may be left out.
pub fn or_default<K: Kind>(
    given: &Option<Quantity<K>>,
    default: f64,
    allowed: RangeInclusive<f64>,
    key: &str,
    source: &Source,
) -> Result<f64> {
    given.as_ref().map_or(Ok(default), |quantity| quantity.within(allowed, key, source))
}

impl<'de, K: Kind> Deserialize<'de> for Quantity<K> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        let spanned = Spanned::<Value<K>>::deserialize(deserializer)?;
        Ok(Self { value: spanned.get_ref().0, span: spanned.span(), kind: PhantomData })
    }
}

struct Value<K>(f64, PhantomData<K>);

impl<'de, K: Kind> Deserialize<'de> for Value<K> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        deserializer.deserialize_any(Reader::<K>(PhantomData)).map(|value| Self(value, PhantomData))
    }
}

/// Reads one quantity. A bare number goes the same way, so that its message asks for a unit.
pub struct Reader<K>(pub PhantomData<K>);

impl<K: Kind> Visitor<'_> for Reader<K> {
    type Value = f64;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&K::UNIT.expectation())
    }

    fn visit_str<E: de::Error>(self, text: &str) -> std::result::Result<f64, E> {
        let rate = || {
            E::custom(format!("\"{text}\" has the wrong unit: expected a rate, such as \"10 V/s\""))
        };
        K::UNIT.parse(text.trim().strip_suffix(K::PER).ok_or_else(rate)?).map_err(E::custom)
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> std::result::Result<f64, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> std::result::Result<f64, E> {
        self.visit_str(&number.to_string())
    }
}
