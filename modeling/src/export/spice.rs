//! A SPICE subcircuit of behavioural sources.

use super::formula::{Definition, VOLTAGES, definitions, number, resistor_definitions};
use super::{FUNCTIONS, check_name, heading, parts, resistor_heading};
use crate::large_signal::{Model, ModelError, Parameter, Part};
use crate::resistor::Resistor;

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

const CORRECTIONS: &str = "
* The corrections do the same to the drain drive, and compare the dissipation with its mean.
Edg w1 0 gi xs {disp_dg}
Edd w2 w1 di si {disp_dd}
Cshift w2 shift {tau_disp / 1e6}
Rshift shift 0 1e6
Rusual usual 0 1
Cusual usual 0 {tau_disp}";

/// The subcircuit `name`, with `notes` in its opening comment.
pub fn spice(model: &Model, name: &str, notes: &[String]) -> Result<String, ModelError> {
    check_name(name)?;
    let mut lines = vec![format!(".subckt {name} d g s")];
    for part in parts(model) {
        lines.push(format!("\n* {}", part.name()));
        lines.extend(model.entries(part).map(declaration));
    }
    // SPICE copies a function into every place that calls it, so a costly one gets a node.
    let definitions = definitions(model, |definition| match definition.is_shared {
        true => format!("v(n_{})", definition.name),
        false => definition.call(VOLTAGES),
    });
    lines.extend(equations(&definitions));
    lines.extend(access(model));
    lines.extend(intrinsic(model, &definitions));
    Ok(format!("{}\n{}\n.ends {name}\n", heading(model, notes, "*"), lines.join("\n")))
}

/// The subcircuit `name`, between the terminals `p` and `n`.
pub fn resistor_spice(
    resistor: &Resistor,
    name: &str,
    notes: &[String],
) -> Result<String, ModelError> {
    check_name(name)?;
    let mut lines = vec![format!(".subckt {name} p n params: Tamb=25")];
    lines.extend(resistor.entries().map(declaration));
    lines.extend(equations(&resistor_definitions(|definition| definition.call(VOLTAGES))));
    lines.push("\nBi p n I={current(v(p,n), v(th))}".into());
    lines.push(heating("v(p,n) * current(v(p,n), v(th))"));
    Ok(format!("{}\n{}\n.ends {name}\n", resistor_heading(notes, "*"), lines.join("\n")))
}

fn declaration((parameter, value): (&Parameter, f64)) -> String {
    format!(".param {}={}", parameter.name, number(value))
}

fn equations(definitions: &[Definition]) -> impl Iterator<Item = String> {
    let functions = FUNCTIONS.map(|(function, body)| format!(".func {function}(x) {{{body}}}"));
    let named = definitions.iter().map(|definition| match definition.is_constant() {
        true => format!(".param {}={{{}}}", definition.name, definition.text),
        false => format!(".func {} {{{}}}", definition.call(VOLTAGES), definition.text),
    });
    ["\n* equations".into()].into_iter().chain(functions).chain(named)
}

/// The node `th`, whose voltage is the rise in temperature.
fn heating(watts: &str) -> String {
    format!("Bth 0 th I={{Rth * {watts}}}\nRth_ th 0 1\nCth_ th 0 {{Rth * Cth}}")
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
        definition.expect("the equations name every branch").call([
            "v(gi,xs)",
            "v(gi,xd)",
            "v(di,si)",
            &drive,
            "v(c1)",
            "v(c2)",
            "v(c3)",
            "v(th)",
            "(v(di,si) + v(shift))",
            "v(usual)",
        ])
    };
    let branches = [("gs", "gi xs"), ("gd", "gi xd"), ("ds", "di si")];
    lines.push("\n* currents".into());
    lines.extend(
        branches
            .map(|(name, nodes)| format!("Bi{name} {nodes} I={{{}}}", call(&format!("i{name}")))),
    );
    let shared = definitions.iter().filter(|definition| definition.is_shared);
    lines.extend(
        shared.map(|Definition { name, .. }| format!("Bn_{name} n_{name} 0 V={{{}}}", call(name))),
    );
    if model.has_memory() {
        lines.push(
            "\n* Each trap cell and the rise in temperature is the voltage of a node.".into(),
        );
        // The resistor gives the node a DC path, and the source makes up for it.
        let cell = |k| {
            format!(
                "Bc{k} 0 c{k} I={{{} + v(c{k})}}\nRc{k} c{k} 0 1\nCc{k} c{k} 0 {{emission{k}}}",
                call(&format!("drift{k}"))
            )
        };
        lines.extend([1, 2, 3].map(cell));
        lines.push(heating(&format!("v(di,si) * {}", call("ids"))));
    }
    if model.has(Part::Corrections) {
        lines.push(format!("{CORRECTIONS}\nBusual 0 usual I={{v(di,si) * {}}}", call("ids")));
    }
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
