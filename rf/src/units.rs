//! Quantities as engineers type and read them: `2.4 GHz`, `10mA`, `-3 dBm`.

/// The unit that a quantity must have.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unit {
    /// Volts.
    Volt,
    /// Amperes.
    Ampere,
    /// Watts.
    Watt,
    /// RF power in dBm; watts are accepted and converted.
    Dbm,
    /// Hertz.
    Hertz,
    /// Seconds.
    Second,
    /// Ohms.
    Ohm,
    /// Farads.
    Farad,
    /// Henries.
    Henry,
    /// Metres.
    Metre,
}

const UNITS: [Unit; 10] = {
    use Unit::*;
    [Volt, Ampere, Watt, Dbm, Hertz, Second, Ohm, Farad, Henry, Metre]
};

const PREFIXES: [(&str, i32); 10] = [
    ("f", -15),
    ("p", -12),
    ("n", -9),
    ("u", -6),
    ("m", -3),
    ("", 0),
    ("k", 3),
    ("M", 6),
    ("G", 9),
    ("T", 12),
];

/// Why a text is not a quantity in the wanted unit.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct UnitError(String);

impl Unit {
    /// The symbol, in ASCII.
    pub fn symbol(self) -> &'static str {
        self.words().0
    }

    /// Symbol, kind of quantity and an example.
    fn words(self) -> (&'static str, &'static str, &'static str) {
        match self {
            Self::Volt => ("V", "a voltage", "28 V"),
            Self::Ampere => ("A", "a current", "10 mA"),
            Self::Watt => ("W", "a power in watts", "5 W"),
            Self::Dbm => ("dBm", "an RF power", "-10 dBm"),
            Self::Hertz => ("Hz", "a frequency", "2.4 GHz"),
            Self::Second => ("s", "a time", "50 ms"),
            Self::Ohm => ("ohm", "a resistance", "1.2 ohm"),
            Self::Farad => ("F", "a capacitance", "25 fF"),
            Self::Henry => ("H", "an inductance", "50 pH"),
            Self::Metre => ("m", "a length", "450 um"),
        }
    }

    /// What to write instead, for error messages: `a voltage, such as "28 V"`.
    pub fn expectation(self) -> String {
        let (_, kind, example) = self.words();
        format!("{kind}, such as \"{example}\"")
    }

    /// The power of ten that `symbol` stands for in this unit: −3 for `mA`.
    pub fn exponent_of(self, symbol: &str) -> Option<i32> {
        let symbol = symbol.replace(['µ', 'μ'], "u").replace(['\u{3a9}', '\u{2126}'], "ohm");
        let symbol = if self == Self::Ohm { symbol.trim_end_matches('s') } else { &symbol };
        let split = symbol.len().checked_sub(self.symbol().len())?;
        let (prefix, base) = symbol.split_at_checked(split)?;
        if !base.eq_ignore_ascii_case(self.symbol()) {
            return None;
        }
        let prefix = match (self, prefix) {
            (Self::Dbm, _) => return prefix.is_empty().then_some(0),
            (Self::Hertz, "m") if base == "hz" => "M",
            (Self::Hertz, "g") => "G",
            (_, "K") => "k",
            _ => prefix,
        };
        let (_, exponent) = PREFIXES.iter().find(|(name, _)| *name == prefix)?;
        // "10 MA" is a slip for milliamperes, and as a limit it would protect nothing.
        (*exponent <= 3 || matches!(self, Self::Hertz | Self::Ohm)).then_some(*exponent)
    }

    /// Reads a quantity into this unit, without a prefix. Only zero may go without a unit.
    pub fn parse(self, text: &str) -> Result<f64, UnitError> {
        let refuse = |why: &str| {
            UnitError(format!("\"{}\" {why}: expected {}", text.trim(), self.expectation()))
        };
        let plain = text.trim().replace(['\u{2212}', '\u{2013}'], "-");
        let (number, used) = fast_float2::parse_partial::<f64, _>(&plain)
            .ok()
            .filter(|(number, _)| number.is_finite())
            .ok_or_else(|| refuse("does not start with a number"))?;
        let symbol = plain[used..].trim();
        let value = if let Some(exponent) = self.exponent_of(symbol) {
            scale(number, exponent)
        } else if let (Self::Dbm, Some(exponent)) = (self, Self::Watt.exponent_of(symbol)) {
            10.0 * scale(number, exponent + 3).log10()
        } else if let (Self::Second, "min" | "h") = (self, symbol) {
            number * if symbol == "h" { 3600.0 } else { 60.0 }
        } else if symbol.is_empty() && number == 0.0 && self != Self::Dbm {
            0.0
        } else if symbol.is_empty() {
            return Err(refuse("has no unit"));
        } else if symbol.starts_with(',') {
            return Err(refuse("has a comma, where only a decimal point is understood"));
        } else if let Some(other) = UNITS.iter().find(|unit| unit.exponent_of(symbol).is_some()) {
            return Err(refuse(&format!("has the wrong unit (it is {})", other.words().1)));
        } else {
            return Err(refuse(&format!("has the unknown unit `{symbol}`")));
        };
        // Adding zero turns "-0 V" into plain zero, which divides to the right sign.
        if value.is_finite() { Ok(value + 0.0) } else { Err(refuse("is out of range")) }
    }
}

/// `number` × 10^`exponent`. Dividing keeps `10 mA` equal to `0.01 A` to the last bit.
pub fn scale(number: f64, exponent: i32) -> f64 {
    match exponent {
        0.. => number * 10f64.powi(exponent),
        _ => number / 10f64.powi(-exponent),
    }
}

/// The SI prefix, and its power of ten, that suits `magnitude`.
pub fn prefix_for(magnitude: f64) -> (&'static str, i32) {
    // The margin lets 999.96 print as 1 k, not as 1000.
    let fits = |exponent: i32| magnitude.abs() >= scale(0.99995, exponent);
    let found = PREFIXES.iter().rev().find(|(_, exponent)| fits(*exponent));
    match found {
        Some(("u", exponent)) => ("µ", *exponent),
        Some(prefix) => *prefix,
        None if magnitude == 0.0 => ("", 0),
        None => PREFIXES[0],
    }
}

/// Rounds to `digits` significant digits, without trailing zeros.
pub fn significant(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits.saturating_sub(1)).parse().unwrap_or(value);
    match rounded.abs() {
        0.0 => "0".into(),
        1e-4..1e7 => rounded.to_string(),
        _ => format!("{rounded:e}"),
    }
}

/// Writes a quantity to four significant digits, with an SI prefix where the unit takes one.
pub fn format(value: f64, symbol: &str) -> String {
    let takes_prefix = value.is_finite() && !matches!(symbol, "" | "dB" | "dBm" | "%");
    let (prefix, exponent) = if takes_prefix { prefix_for(value) } else { ("", 0) };
    format!("{} {prefix}{symbol}", significant(scale(value, -exponent), 4)).trim_end().into()
}

#[cfg(test)]
mod tests {
    use super::{Unit::*, format};

    #[test]
    fn reads_what_engineers_type() {
        for (unit, text, wanted) in [
            (Hertz, "2.4 GHz", 2.4e9),
            (Hertz, "250mhz", 250e6),
            (Second, "1.5 min", 90.0),
            (Hertz, "1e3 Hz", 1e3),
            (Ampere, "10mA", 0.01),
            (Ampere, "5\u{a0}µA", 5e-6),
            (Dbm, "-3 dBm", -3.0),
            (Dbm, "1 W", 30.0),
            (Volt, "\u{2212}2.5 V", -2.5),
            (Volt, "0", 0.0),
            (Volt, "-0 V", 0.0),
            (Ohm, "1.5 kΩ", 1500.0),
            (Ohm, "50 Ohms", 50.0),
            (Farad, "25 fF", 25e-15),
        ] {
            assert_eq!(unit.parse(text).map(f64::to_bits), Ok(f64::to_bits(wanted)), "{text}");
        }
    }

    #[test]
    fn names_the_cause_of_a_refusal() {
        for (unit, text, cause) in [
            (Volt, "28", "no unit"),
            (Dbm, "0", "no unit"),
            (Volt, "10 mA", "it is a current"),
            (Ampere, "10 MA", "unknown unit"),
            (Hertz, "2,4 GHz", "comma"),
            (Volt, "nan V", "number"),
            (Dbm, "0 W", "out of range"),
        ] {
            let message = unit.parse(text).unwrap_err().to_string();
            assert!(message.contains(cause), "{text}: {message}");
        }
    }

    #[test]
    fn writes_four_digits_with_a_prefix() {
        assert_eq!(format(54.123e-12, "H"), "54.12 pH");
        assert_eq!(format(0.99999, "V"), "1 V");
        assert_eq!(format(-0.0, "A"), "0 A");
        assert_eq!(format(-0.5, "dBm"), "-0.5 dBm");
    }
}
