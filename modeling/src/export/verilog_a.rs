//! A Verilog-A module, whose parameters default to the model's.

use super::formula::{VOLTAGES, definitions, number};
use super::{FUNCTIONS, check_name, heading};
use crate::large_signal::{Allowed, Model, ModelError, Part};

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

/// The module `name`, with `notes` in its opening comment.
pub fn verilog_a(model: &Model, name: &str, notes: &[String]) -> Result<String, ModelError> {
    check_name(name)?;
    let mut text = heading(model, notes, "//");
    text += &format!("\n`include \"disciplines.vams\"\n\nmodule {name}(d, g, s);\n    {NODES}");
    for part in Part::ALL {
        text += &format!("\n    // {}\n", part.name());
        for (parameter, value) in model.entries(*part) {
            let range = match parameter.allowed {
                Allowed::Any => "",
                Allowed::Positive => " from (0:inf)",
                Allowed::NotNegative => " from [0:inf)",
                Allowed::NotZero => " exclude 0",
            };
            let (name, unit, meaning) = (parameter.name, parameter.unit, parameter.meaning);
            let value = number(value);
            text += &format!(
                "    (* units=\"{unit}\", desc=\"{meaning}\" *) parameter real {name} = {value}{range};\n"
            );
        }
    }
    for (function, body) in FUNCTIONS {
        text += &format!(
            "\n    analog function real {function};\n        input x;\n        real x;\n        {function} = {body};\n    endfunction\n"
        );
    }
    let definitions = definitions(model.kind(), |definition| definition.name.into());
    let names: Vec<&str> = definitions.iter().map(|definition| definition.name).collect();
    text += &format!(
        "\n    real {};\n    real {};\n\n    analog begin\n",
        VOLTAGES.join(", "),
        names.join(", ")
    );
    let voltages =
        VOLTAGES.into_iter().zip(["V(gi, xs)", "V(gi, xd)", "V(di, si)", "vgs + V(fast, lag)"]);
    for (name, value) in
        voltages.chain(definitions.iter().map(|definition| (definition.name, &definition.text[..])))
    {
        text += &format!("        {name} = {value};\n");
    }
    Ok(text + &format!("\n        {CIRCUIT}    end\nendmodule\n"))
}
