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
    /// Such as `a voltage, such as "28 V"`.
    fn expectation() -> String;
    fn parse(text: &str) -> std::result::Result<f64, String>;
    fn show(value: f64) -> String;
}

macro_rules! kinds {
    ($($name:ident),*) => {$(
        pub enum $name {}
        impl Kind for $name {
            fn expectation() -> String {
                Unit::$name.expectation()
            }

            fn parse(text: &str) -> std::result::Result<f64, String> {
                Unit::$name.parse(text).map_err(|cause| cause.to_string())
            }

            fn show(value: f64) -> String {
                units::format(value, Unit::$name.symbol())
            }
        }
    )*};
}
kinds!(Volt, Ampere, Watt, Dbm, Hertz, Second, Ohm, Farad, Henry);

fn wrong_unit<K: Kind>(text: &str) -> String {
    format!("\"{text}\" has the wrong unit: expected {}", K::expectation())
}

/// The number before one of `symbols`.
fn number_before(text: &str, symbols: &[&str]) -> Option<f64> {
    let number = symbols.iter().find_map(|symbol| text.trim().strip_suffix(symbol))?;
    number
        .trim()
        .replace(['\u{2212}', '\u{2013}'], "-")
        .parse()
        .ok()
        .filter(|x: &f64| x.is_finite())
}

pub enum VoltPerSecond {}
impl Kind for VoltPerSecond {
    fn expectation() -> String {
        "a rate, such as \"10 V/s\"".into()
    }

    fn parse(text: &str) -> std::result::Result<f64, String> {
        Volt::parse(text.trim().strip_suffix("/s").ok_or_else(|| wrong_unit::<Self>(text))?)
    }

    fn show(value: f64) -> String {
        Volt::show(value) + "/s"
    }
}

pub enum VoltPerAmpere {}
impl Kind for VoltPerAmpere {
    fn expectation() -> String {
        "a sensitivity, such as \"100 mV/A\"".into()
    }

    fn parse(text: &str) -> std::result::Result<f64, String> {
        Volt::parse(text.trim().strip_suffix("/A").ok_or_else(|| wrong_unit::<Self>(text))?)
    }

    fn show(value: f64) -> String {
        Volt::show(value) + "/A"
    }
}

pub enum Decibel {}
impl Kind for Decibel {
    fn expectation() -> String {
        "a ratio, such as \"20 dB\"".into()
    }

    fn parse(text: &str) -> std::result::Result<f64, String> {
        number_before(text, &["dB"]).ok_or_else(|| wrong_unit::<Self>(text))
    }

    fn show(value: f64) -> String {
        format!("{value} dB")
    }
}

pub enum Joule {}
impl Kind for Joule {
    fn expectation() -> String {
        "an energy, such as \"20 mJ\"".into()
    }

    fn parse(text: &str) -> std::result::Result<f64, String> {
        let watts = text
            .trim()
            .strip_suffix('J')
            .and_then(|number| Watt::parse(&format!("{number}W")).ok());
        watts.ok_or_else(|| wrong_unit::<Self>(text))
    }

    fn show(value: f64) -> String {
        units::format(value, "J")
    }
}

pub const ZERO_CELSIUS: f64 = 273.15;
const CELSIUS: [&str; 5] = ["°C", "ºC", "℃", "degC", "C"];

/// In kelvin.
pub enum Temperature {}
impl Kind for Temperature {
    fn expectation() -> String {
        "a temperature, such as \"85 °C\", \"85 C\" or \"300 K\"".into()
    }

    fn parse(text: &str) -> std::result::Result<f64, String> {
        let celsius = number_before(text, &CELSIUS).map(|degrees| degrees + ZERO_CELSIUS);
        celsius.or(number_before(text, &["K"])).ok_or_else(|| wrong_unit::<Self>(text))
    }

    fn show(kelvin: f64) -> String {
        format!("{} °C", ((kelvin - ZERO_CELSIUS) * 100.0).round() / 100.0 + 0.0)
    }
}

pub enum TemperatureDifference {}
impl Kind for TemperatureDifference {
    fn expectation() -> String {
        "a difference of temperature, such as \"0.5 K\"".into()
    }

    fn parse(text: &str) -> std::result::Result<f64, String> {
        number_before(text, &CELSIUS)
            .or(number_before(text, &["K"]))
            .ok_or_else(|| wrong_unit::<Self>(text))
    }

    fn show(kelvin: f64) -> String {
        format!("{kelvin} K")
    }
}

/// Typed in per cent, and held as a fraction.
pub enum Share {}
impl Kind for Share {
    fn expectation() -> String {
        "a share, such as \"5 %\"".into()
    }

    fn parse(text: &str) -> std::result::Result<f64, String> {
        Ok(number_before(text, &["%"]).ok_or_else(|| wrong_unit::<Self>(text))? / 100.0)
    }

    fn show(share: f64) -> String {
        units::format(100.0 * share, "%")
    }
}

/// A value in SI units, and where in the file it stands.
pub struct Quantity<K> {
    pub value: f64,
    pub span: Range<usize>,
    kind: PhantomData<K>,
}

impl<K: Kind> Quantity<K> {
    /// As the only value of a sweep.
    pub fn step(&self) -> super::sweep::Step {
        (self.value, self.span.clone())
    }

    /// The value, if it lies in `allowed`.
    pub fn within(&self, allowed: RangeInclusive<f64>, key: &str, source: &Source) -> Result<f64> {
        if allowed.contains(&self.value) {
            return Ok(self.value);
        }

        let (word, bound) = match self.value < *allowed.start() {
            true => ("at least", *allowed.start()),
            false => ("at most", *allowed.end()),
        };
        Err(source.error(
            self.span.clone(),
            format!("`{key}` must be {word} {}, not {}", K::show(bound), K::show(self.value)),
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
        f.write_str(&K::expectation())
    }

    fn visit_str<E: de::Error>(self, text: &str) -> std::result::Result<f64, E> {
        K::parse(text).map_err(E::custom)
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> std::result::Result<f64, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> std::result::Result<f64, E> {
        self.visit_str(&number.to_string())
    }
}
