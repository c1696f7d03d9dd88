//! A model as text for a circuit simulator. Its terminals are drain, gate and source, in that order.

mod formula;
mod spice;
mod verilog_a;

use crate::large_signal::{Model, ModelError, Part};
use rf::units::format;
pub use spice::{resistor_spice, spice};
pub use verilog_a::{resistor_verilog_a, verilog_a};

/// The bodies of the two functions of `x` that the equations call. Both languages read them.
const FUNCTIONS: [(&str, &str); 2] = [
    ("softplus", "x > 35.0 ? x : ln(1.0 + exp(x))"),
    ("exp_then_line", "x > 0.0 ? 1.0 + x : exp(x)"),
];

/// Those of Verilog-A that somebody might take for a name.
const KEYWORDS: &str = "analog branch cell design electrical function ground input instance module nmos output parameter pmos real table";

fn check_name(name: &str) -> Result<(), ModelError> {
    let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    let is_plain = is_plain && !KEYWORDS.split(' ').any(|keyword| keyword == name);
    match is_plain && name.starts_with(|c: char| c.is_ascii_alphabetic()) {
        true => Ok(()),
        false => Err(ModelError(format!(
            "`{}` cannot name a model: use a letter, and then letters, digits and `_`, but no keyword",
            name.escape_debug()
        ))),
    }
}

/// The opening comment, each line behind `marker`.
fn heading(model: &Model, notes: &[String], marker: &str) -> String {
    let coverage = model.coverage;
    let ranges = [
        ("vgs", coverage.vgs, "V"),
        ("vds", coverage.vds, "V"),
        ("frequency", coverage.frequency, "Hz"),
    ];
    let fitted = ranges.into_iter().filter_map(|(name, range, unit)| {
        range.map(|(least, most)| {
            format!("Fitted for {name} from {} to {}.", format(least, unit), format(most, unit))
        })
    });
    let ambient = match coverage.celsius {
        Some((least, most)) => {
            format!("is at the ambient Tamb, which was fitted from {least:.0} to {most:.0} deg C")
        }
        None => "does not follow the ambient temperature".into(),
    };
    let lines = [
        format!(
            "A FET, by the {} equations. Written by fetbench {}.",
            model.kind().name(),
            env!("CARGO_PKG_VERSION")
        ),
        format!("Terminals: drain, gate, source. It has no noise, and {ambient}."),
    ];
    comments(lines.into_iter().chain(fitted), notes, marker)
}

fn resistor_heading(notes: &[String], marker: &str) -> String {
    let line = format!(
        "A saturating resistor that heats itself, at Tamb in deg C. Written by fetbench {}.",
        env!("CARGO_PKG_VERSION")
    );
    comments([line].into_iter(), notes, marker)
}

/// The parts whose parameters an export has.
fn parts(model: &Model) -> impl Iterator<Item = Part> {
    Part::ALL.iter().copied().filter(|part| match part {
        Part::Traps | Part::Heat | Part::Temperature => model.has_memory(),
        Part::Corrections => model.has(*part),
        _ => true,
    })
}

fn comments(lines: impl Iterator<Item = String>, notes: &[String], marker: &str) -> String {
    // Old simulators read ASCII only, and take a backslash to continue the line.
    let plain = |c: char| match c {
        'µ' => 'u',
        '\\' => '/',
        ' '..='~' => c,
        _ => ' ',
    };
    let comment = |line: String| {
        let line = line.replace('±', "+-").replace('Ω', "ohm");
        format!("{marker} {}\n", line.chars().map(plain).collect::<String>().trim_end())
    };
    lines.chain(notes.iter().map(|note| format!("Note: {note}"))).map(comment).collect()
}
