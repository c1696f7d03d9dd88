//! A Verilog-A module, whose parameters default to the model's.

use super::formula::{Definition, VOLTAGES, definitions, number, resistor_definitions};
use super::{FUNCTIONS, check_name, heading, parts, resistor_heading};
use crate::large_signal::{Allowed, Model, ModelError, Parameter, Part};
use crate::resistor::Resistor;

const INCLUDE: &str = "\n`include \"disciplines.vams\"\n\n";

const NODES: &str = "\
    inout d, g, s;
    electrical d, g, s;
    electrical di, gi, si;  // behind the access elements
    electrical xs, xd;      // between each gate charge and its resistor
    electrical slow, lag;   // the delay's two states
    electrical fast;        // what the dispersion adds to the gate drive
";

const CIRCUIT: &str = "\
        I(gi, xs) <+ igs + ddt(qgs);
        I(gi, xd) <+ igd + ddt(qgd);
        I(di, si) <+ ids + ddt(qds);

        // The delay is a second-order all-pass, which every analysis can take.
        I(slow) <+ V(slow) + 0.5 * V(lag) + ddt(tau / 12.0 * V(lag)) - vgs;
        I(lag) <+ V(lag) - ddt(tau * V(slow));
        I(fast) <+ V(fast) + ddt(tau_disp * (V(fast) - disp_gg * vgs - disp_gd * vds));

        if (Rgs > 0.0) I(xs, si) <+ V(xs, si) / Rgs; else V(xs, si) <+ 0.0;
        if (Rgd > 0.0) I(xd, di) <+ V(xd, di) / Rgd; else V(xd, di) <+ 0.0;
        V(g, gi) <+ Rg * I(g, gi) + ddt(Lg * I(g, gi));
        V(d, di) <+ Rd * I(d, di) + ddt(Ld * I(d, di));
        V(s, si) <+ Rs * I(s, si) + ddt(Ls * I(s, si));
        I(g, s) <+ ddt(Cpg * V(g, s));
        I(d, s) <+ ddt(Cpd * V(d, s));
";

const MEMORY: &str = "
        // Each trap cell and the rise in temperature is the voltage of a node.
        I(c1) <+ ddt(emission1 * cell1) - drift1;
        I(c2) <+ ddt(emission2 * cell2) - drift2;
        I(c3) <+ ddt(emission3 * cell3) - drift3;
        I(th) <+ rise + ddt(Rth * Cth * rise) - Rth * vds * ids;
";

const CORRECTIONS: &str = "
        // What the corrections add to the drain drive, and the mean dissipation.
        I(shift) <+ V(shift) + ddt(tau_disp * (V(shift) - disp_dg * vgs - disp_dd * vds));
        I(usual) <+ usual_watts + ddt(tau_disp * usual_watts) - vds * ids;
";

const PROBES: [&str; 10] = [
    "V(gi, xs)",
    "V(gi, xd)",
    "V(di, si)",
    "vgs + V(fast, lag)",
    "V(c1)",
    "V(c2)",
    "V(c3)",
    "V(th)",
    "vds + V(shift)",
    "V(usual)",
];

/// The module `name`, with `notes` in its opening comment.
pub fn verilog_a(model: &Model, name: &str, notes: &[String]) -> Result<String, ModelError> {
    check_name(name)?;
    let (nodes, memory, used) = if model.has_memory() {
        ("    electrical c1, c2, c3, th;\n", MEMORY, 4..8)
    } else if model.has(Part::Corrections) {
        ("    electrical shift, usual;\n", CORRECTIONS, 8..10)
    } else {
        ("", "", 0..0)
    };
    let mut text = heading(model, notes, "//")
        + &format!("{INCLUDE}module {name}(d, g, s);\n    {NODES}{nodes}");
    for part in parts(model) {
        text += &format!("\n    // {}\n", part.name());
        text.extend(model.entries(part).map(declaration));
    }
    let probes: Vec<_> = (0..4).chain(used).map(|k| (VOLTAGES[k], PROBES[k])).collect();
    text += &equations(&probes, &definitions(model, |definition| definition.name.clone()));
    Ok(text + &format!("\n        {CIRCUIT}{memory}    end\nendmodule\n"))
}

/// The module `name`, between the terminals `p` and `n`.
pub fn resistor_verilog_a(
    resistor: &Resistor,
    name: &str,
    notes: &[String],
) -> Result<String, ModelError> {
    check_name(name)?;
    let mut text = resistor_heading(notes, "//");
    text += &format!(
        "{INCLUDE}module {name}(p, n);\n    inout p, n;\n    electrical p, n, th;\n\n    parameter real Tamb = 25.0;\n"
    );
    text.extend(resistor.entries().map(declaration));
    text += &equations(
        &[("vds", "V(p, n)"), ("rise", "V(th)")],
        &resistor_definitions(|definition| definition.name.clone()),
    );
    Ok(
        text + "        I(p, n) <+ current;\n        I(th) <+ rise + ddt(Rth * Cth * rise) - Rth * vds * current;\n    end\nendmodule\n"
    )
}

fn declaration((parameter, value): (&Parameter, f64)) -> String {
    let range = match parameter.allowed {
        Allowed::Any => "",
        Allowed::Positive => " from (0:inf)",
        Allowed::NotNegative => " from [0:inf)",
        Allowed::NotZero => " exclude 0",
    };
    let (Parameter { name, unit, meaning, .. }, value) = (parameter, number(value));
    format!(
        "    (* units=\"{unit}\", desc=\"{meaning}\" *) parameter real {name} = {value}{range};\n"
    )
}

/// The functions and the variables, and the analog block up to its first contribution.
fn equations(probes: &[(&str, &str)], definitions: &[Definition]) -> String {
    let function = |(function, body)| {
        format!(
            "\n    analog function real {function};\n        input x;\n        real x;\n        {function} = {body};\n    endfunction\n"
        )
    };
    let named = definitions.iter().map(|definition| (&definition.name[..], &definition.text[..]));
    let all: Vec<(&str, &str)> = probes.iter().copied().chain(named).collect();
    let names: Vec<&str> = all.iter().map(|(name, _)| *name).collect();
    let assignments: String =
        all.iter().map(|(name, value)| format!("        {name} = {value};\n")).collect();
    format!(
        "{}\n    real {};\n\n    analog begin\n{assignments}",
        FUNCTIONS.map(function).concat(),
        names.join(", ")
    )
}
