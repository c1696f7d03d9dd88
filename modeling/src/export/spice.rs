//! A SPICE subcircuit of behavioural sources.

use super::formula::{Definition, VOLTAGES, definitions, number};
use super::{FUNCTIONS, check_name, heading};
use crate::large_signal::{Model, ModelError, Part};

const DELAY: &str = "
* The delay is a second-order all-pass: vgs, less twice the resistor's voltage.
Etau t1 0 gi xs 1
Rtau t1 t2 500
Ltau t2 t3 {1000.0 * tau / 12.0}
Ctau t3 0 {tau / 1000.0}
Edelayed t1 delayed t1 t2 2";

const DISPERSION: &str = "
* The dispersion adds shares of vgs and vds to the gate drive, through a high-pass.
Egg u1 0 gi xs {disp_gg}
Egd u2 u1 di si {disp_gd}
Cdisp u2 fast {tau_disp / 1e6}
Rdisp fast 0 1e6";

/// The subcircuit `name`, with `notes` in its opening comment.
pub fn spice(model: &Model, name: &str, notes: &[String]) -> Result<String, ModelError> {
    check_name(name)?;
    let mut lines = vec![format!(".subckt {name} d g s")];
    for part in Part::ALL {
        lines.push(format!("\n* {}", part.name()));
        lines.extend(
            model
                .entries(*part)
                .map(|(parameter, value)| format!(".param {}={}", parameter.name, number(value))),
        );
    }
    lines.push("\n* equations".into());
    lines.extend(FUNCTIONS.map(|(function, body)| format!(".func {function}(x) {{{body}}}")));
    let definitions = definitions(model.kind(), |definition| definition.call(VOLTAGES));
    lines.extend(definitions.iter().map(|definition| match definition.is_constant() {
        true => format!(".param {}={{{}}}", definition.name, definition.text),
        false => format!(".func {} {{{}}}", definition.call(VOLTAGES), definition.text),
    }));
    lines.extend(access(model));
    lines.extend(intrinsic(model, &definitions));
    Ok(format!("{}\n{}\n.ends {name}\n", heading(model, notes, "*"), lines.join("\n")))
}

fn is_zero(model: &Model, parameter: &str) -> bool {
    model.get(parameter) == Some(0.0)
}

fn access(model: &Model) -> Vec<String> {
    // SPICE turns a resistor of 0 Ω into one of 1 mΩ.
    let series = |(parameter, nodes): (&str, &str)| match is_zero(model, parameter) {
        true => format!("V{parameter}_zero {nodes} 0"),
        false => format!("{parameter}_ {nodes} {{{parameter}}}"),
    };
    let elements = [
        ("Lg", "g gl"),
        ("Rg", "gl gi"),
        ("Ld", "d dl"),
        ("Rd", "dl di"),
        ("Ls", "s sl"),
        ("Rs", "sl si"),
        ("Rgs", "xs si"),
        ("Rgd", "xd di"),
    ];
    let pads = ["Cpg_ g s {Cpg}", "Cpd_ d s {Cpd}"].map(String::from);
    ["\n* access and pads".into()].into_iter().chain(elements.map(series)).chain(pads).collect()
}

fn intrinsic(model: &Model, definitions: &[Definition]) -> Vec<String> {
    let (mut lines, mut drive) = (Vec::new(), "v(gi,xs)".to_owned());
    if !is_zero(model, "tau") {
        drive = "v(delayed)".into();
        lines.push(DELAY.into());
    }
    if model.has(Part::Dispersion) {
        drive += " + v(fast)";
        lines.push(DISPERSION.into());
    }
    let drive = format!("({drive})");
    let call = |name: &str| {
        let definition = definitions.iter().find(|definition| definition.name == name);
        definition
            .expect("the equations name every branch")
            .call(["v(gi,xs)", "v(gi,xd)", "v(di,si)", &drive])
    };
    let branches = [("gs", "gi xs"), ("gd", "gi xd"), ("ds", "di si")];
    lines.push("\n* currents".into());
    lines.extend(
        branches
            .map(|(name, nodes)| format!("Bi{name} {nodes} I={{{}}}", call(&format!("i{name}")))),
    );
    if model.has(Part::Charges) {
        // `ddt()` in a B source gives no capacitance in ngspice's small-signal analyses.
        lines.push(
            "\n* Each charge, in pC, drives 1 pF, whose current is copied into the branch.".into(),
        );
        lines.extend(branches.map(|(name, nodes)| {
            format!(
                "Bq{name} n{name}1 0 V={{1e12 * {}}}\nVq{name} n{name}1 n{name}2 0\nCq{name} n{name}2 0 1e-12\nFq{name} {nodes} Vq{name} 1",
                call(&format!("q{name}"))
            )
        }));
    }
    lines
}
