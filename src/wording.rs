//! How results read, in the terminal and in reports alike.

use crate::analysis::metric_unit;
use modeling::{Column, Estimate, Table};
use rf::units::{format, prefix_for, scale, significant};
use std::time::Duration;

const UNDETERMINED: &str = "–";

/// Ω for "ohm", which results keep in ASCII.
fn symbol(unit: &str) -> &str {
    if unit == "ohm" { "Ω" } else { unit }
}

/// "1.2913 ± 0.0017 Ω": two digits of the error, and the value to the same place.
pub fn estimate(estimate: &Estimate) -> String {
    if estimate.value.is_nan() {
        return "undetermined".into();
    }
    // An error of another order must not turn the value into 0.
    let is_swamped = estimate.value != 0.0 && estimate.stderr > 10.0 * estimate.value.abs();
    let shown =
        Scale::of(estimate.unit, &[estimate.value, if is_swamped { 0.0 } else { estimate.stderr }]);
    let (value, error) = (shown.apply(estimate.value), shown.apply(estimate.stderr));
    if error.is_nan() {
        return format!("{} {}", significant(value, 4), shown.unit);
    }
    if is_swamped || error.is_infinite() {
        let error = if error.is_finite() { significant(error, 2) } else { "∞".into() };
        return format!("{} ± {error} {}", significant(value, 3), shown.unit);
    }
    let decimals = (1.0 - error.log10().floor()).clamp(0.0, 6.0) as usize;
    format!("{value:.decimals$} ± {error:.decimals$} {}", shown.unit)
}

/// Results keep errors and efficiencies as fractions, and people read them in per cent.
pub fn shown_unit<'a>(name: &str, unit: &'a str) -> &'a str {
    let is_share = ["s_error", "id_error", "i_error", "integration_error", "taylor_error"]
        .iter()
        .any(|error| name.contains(error))
        || name.split('_').any(|word| ["efficiency", "pae", "slump", "share"].contains(&word));
    if is_share && unit.is_empty() { "%" } else { unit }
}

/// Of a load-pull's quantity, by its name.
pub fn unit_of_quantity(name: &str) -> &'static str {
    match name.rsplit('_').next() {
        Some("dbm") => "dBm",
        Some("db") => "dB",
        _ => "%",
    }
}

/// A cell as people read it. In a table of several quantities, each row's values have their own unit.
pub fn cell(table: &Table, name: &str, scale: &Scale, row: usize) -> String {
    let value = table[name].values[row];
    match table.get("quantity").and_then(|column| column.word(row)) {
        Some(quantity) if name.starts_with("value") || name == "level" => {
            quantity_value(quantity, value)
        }
        _ => table[name].word(row).map_or_else(|| scale.cell(value), String::from),
    }
}

pub fn quantity_value(quantity: &str, value: f64) -> String {
    let scale = Scale::of(unit_of_quantity(quantity), &[]);
    format!("{} {}", scale.cell(value), scale.unit)
}

pub fn metric(name: &str, value: f64) -> String {
    match metric_unit(name) {
        _ if value.is_nan() => UNDETERMINED.into(),
        Some(unit) => format(value, unit),
        None if shown_unit(name, "") == "%" => format!("{:.2} %", 100.0 * value),
        None if name.ends_with("_db") || name.ends_with("_dbm") || name.ends_with("_deg") => {
            significant(value, 4)
        }
        None => significant(value, 7),
    }
}

pub fn duration(duration: Duration) -> String {
    match duration.as_secs_f64().ceil() as u64 {
        seconds @ ..90 => format!("{seconds} s"),
        seconds @ ..3600 => format!("{} min {} s", seconds / 60, seconds % 60),
        seconds => format!("{} h {} min", seconds / 3600, seconds % 3600 / 60),
    }
}

/// "1 point", "2 points".
pub fn count(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The id of a run or a campaign. Ids sort by their start.
pub fn dated(start: jiff::Timestamp, kind: &str) -> String {
    format!("{}-{kind}", start.strftime("%Y%m%d-%H%M%S"))
}

/// "(3, -1)", and a third number for any subsite but the first.
pub fn site(site: drivers::Site) -> String {
    match site.subsite {
        0 => format!("({}, {})", site.column, site.row),
        subsite => format!("({}, {}, {subsite})", site.column, site.row),
    }
}

/// One prefix for a whole column or axis, so that its numbers can be compared at a glance.
pub struct Scale {
    exponent: i32,
    pub unit: String,
}

impl Scale {
    pub fn of(unit: &str, values: &[f64]) -> Self {
        let largest = values
            .iter()
            .filter(|value| value.is_finite())
            .fold(0.0, |most, value| value.abs().max(most));
        let (prefix, exponent) = match unit {
            "" | "dB" | "dBm" | "deg" | "°C" | "eV" => ("", 0),
            _ if unit.starts_with("1/") => ("", 0),
            "%" => ("", -2),
            // Engineers say 0.09 Ω and 0.5 V.
            "ohm" | "V" if (1e-2..1e3).contains(&largest) => ("", 0),
            _ => prefix_for(largest),
        };
        Self { exponent, unit: format!("{prefix}{}", symbol(unit)) }
    }

    pub fn of_column(name: &str, column: &Column) -> Self {
        Self::of(shown_unit(name, column.unit), &column.values)
    }

    pub fn apply(&self, value: f64) -> f64 {
        scale(value, -self.exponent)
    }

    pub fn cell(&self, value: f64) -> String {
        if value.is_finite() { significant(self.apply(value), 4) } else { UNDETERMINED.into() }
    }
}
