//! Pulsed recipes through the simulated instruments. The expected values are the simulated die's.

use crate::support::*;
use mock_instruments::Role;
use serde_json::Value;

const SWEEP: &str = r#"
[sweep]
vgs = ["-2.7 V", "-2.3 V", "-1.9 V", "-1.4 V", "-0.8 V"]
vds = ["1 V", "3 V", "6 V", "11 V", "18 V", "26 V", "34 V"]
"#;
/// On the other grid, the integrals' own error is 1.3 %.
const FINE_SWEEP: &str = r#"
[sweep]
vgs = ["-2.7 V", "-2.35 V", "-2 V", "-1.6 V", "-1.2 V", "-0.8 V"]
vds = ["0.5 V", "1.5 V", "3 V", "5 V", "7.5 V", "11 V", "18 V", "26 V", "34 V"]
"#;
const VNA: &str = r#"
[vna]
start = "500 MHz"
stop = "20 GHz"
points = 16
power = "-10 dBm"
averages = 128
[cold]
pinched_vgs = ["-7 V", "-5 V"]
open_vgs = ["1.1 V", "1.3 V"]
"#;
const DOUBLE_PULSE: &str = r#"recipe = "double-pulse"
presets = ["11 V", "18 V", "26 V", "34 V"]
beyond_preset = false
[pulse]
preset_width = "450 us"
width = "2 us"
period = "500 us"
"#;

fn value(result: &Value, name: &str) -> f64 {
    result["parameters"][name]["value"].as_f64().unwrap()
}

#[track_caller]
fn assert_near(found: f64, wanted: f64, share: f64) {
    assert!((found / wanted - 1.0).abs() <= share, "{found} is not within {share} of {wanted}");
}

fn result_of(lab: &Lab, step: &str) -> Value {
    let runs = lab.files.fetbench("runs --json").json();
    let ids = runs.as_array().unwrap().iter().filter_map(|run| run["id"].as_str());
    let id = ids.into_iter().find(|id| id.ends_with(step)).unwrap();
    serde_json::from_str(&lab.files.read(&format!("fetbench-data/{id}/result.json"))).unwrap()
}

fn threshold(preset: f64) -> f64 {
    0.45 / 2.0 * (0.05 * (preset - 26.0)).tanh()
}

/// Returns the result of the double pulses.
fn finds_the_model(lab: &Lab, sweep: &str) -> Value {
    lab.files.write("recipes/double-pulse.toml", [DOUBLE_PULSE, sweep, VNA].concat());
    lab.files.edit("recipes/trap-step.toml", "45 V", "34 V");
    lab.files.edit("recipes/trap-step.toml", "25 V", "16 V");
    lab.files.edit("recipes/thermal-step.toml", "48 V", "34 V");
    for step in ["double-pulse", "trap-step", "thermal-step"] {
        lab.files.edit(
            "recipes/trap-model.toml",
            &format!("\"{step}\""),
            &format!("\"{step}.toml\""),
        );
    }
    lab.files.fetbench("run recipes/trap-model.toml --bench bench.toml").ok();
    let [laws, traps, heat] = ["laws", "traps", "heat"].map(|step| result_of(lab, step));

    let states = ["preset", "vt_shift"].map(|name| column(&laws, "trap_states", name));
    for (preset, shift) in states[0].iter().zip(&states[1]) {
        println!("{preset} V: {:.1} mV off", 1e3 * (shift - threshold(*preset) + threshold(11.0)));
        assert!(
            (shift - (threshold(*preset) - threshold(11.0))).abs() < 0.02,
            "{preset} V: {shift}"
        );
    }
    assert_eq!(states[0].len(), 4);
    for (result, name, wanted) in [
        (&traps, "capture1", 30e-6),
        (&traps, "capture2", 2e-3),
        (&traps, "emission1", 300e-6),
        (&traps, "emission2", 70e-3),
        (&heat, "tau_th", 130e-3),
    ] {
        println!("{name}: {:.1} % off", 100.0 * (value(result, name) / wanted - 1.0));
        assert_near(value(result, name), wanted, 0.1);
    }
    assert!(traps["parameters"]["capture3"].is_null());
    let model = lab.files.read(&lab.files.run_file("model.toml"));
    ["Cgs0", "AVT", "emission2", "Cth"].iter().for_each(|name| assert_has(&model, name));
    assert!(!model.contains("placeholders"));
    assert_eq!(lab.damage(), [""; 0]);
    laws
}

#[test]
fn the_pmu_finds_the_traps_and_the_heat() {
    finds_the_model(&Lab::pulsed("gan-400um", Role::Pmu, &[]), SWEEP);
}

#[test]
fn the_generator_finds_them_too_and_only_double_pulses_are_iso_dynamic() {
    let lab = Lab::pulsed("gan-3mm", Role::Generator, &[]);
    let double = finds_the_model(&lab, FINE_SWEEP);
    assert_true_extrinsics(&double);
    let single = "recipe = 'pulsed-iv'\nquiescent = [{ vgs = '-5 V', vds = 0 }]\n[pulse]\nwidth = '200 us'\nperiod = '10 ms'\n";
    lab.files.write("recipe.toml", [single, FINE_SWEEP, VNA].concat());
    let single = lab.run().json();
    let [double, single_error] =
        [&double, &single].map(|result| result["metrics"]["integration_error"].as_f64().unwrap());
    println!(
        "integration_error: {double:.4} with double pulses, {single_error:.4} with single ones"
    );
    assert!(double < 0.02 && single_error > 3.0 * double);
    assert_has(&single["warnings"].to_string(), "not iso-dynamic: shorten `width`");
}

#[test]
fn presets_that_are_too_short_give_a_wrong_shift_and_a_warning_beforehand() {
    let lab = Lab::pulsed("gan-3mm", Role::Generator, &[]);
    assert!(
        !lab.files.fetbench("check double-pulse --bench bench.toml").stderr.contains("warning")
    );
    let hurried = DOUBLE_PULSE.replace("450 us", "10 us").replace("\"18 V\", \"26 V\", ", "");
    lab.files.write("recipe.toml", hurried + SWEEP);
    assert_has(
        &lab.files.fetbench("check recipe.toml --bench bench.toml").stderr,
        "lengthen `preset_width`",
    );
    let result = lab.run().json();
    assert!(
        column(&result, "trap_states", "vt_shift")[1] < 0.6 * (threshold(34.0) - threshold(11.0))
    );
    assert_has(&result["warnings"].to_string(), "timing: the presets fill");
}

#[test]
fn a_bench_with_only_a_pulser_shows_drain_lag_at_the_voltages_asked_for() {
    let lab = Lab::pulsed("gan-400um", Role::Pmu, &[]);
    let bench = lab.files.read("bench.toml");
    lab.files.write(
        "bench.toml",
        format!("device = 'gan-400um'\n{}", &bench[bench.find("[simulation]").unwrap()..]),
    );
    lab.files
        .fetbench("run dc-iv --bench bench.toml")
        .fails(2, &["needs a [gate] and a [drain] source"]);
    lab.files.edit(
        "recipes/pulsed-iv.toml",
        r#"{ start = "-2 V", stop = "0 V", step = "0.5 V" }"#,
        "\"-0.5 V\"",
    );
    let result = lab.files.fetbench("run recipes/pulsed-iv.toml --bench bench.toml --json").json();
    assert!(value(&result, "gate_lag").abs() < 0.01 && value(&result, "drain_lag") > 0.08);
    assert!(value(&result, "Ron_ratio") > 1.05);
    // Behind 50 Ω, the source's own level is up to four times as high.
    let asked = [0.5, 1.0, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 16.0, 20.0];
    for (found, asked) in column(&result, "curves", "vds").iter().zip(asked.iter().cycle()) {
        assert!((found - asked).abs() < 0.04 + 0.005 * asked, "{found} V for {asked} V");
    }
    let from_file =
        lab.files.fetbench(&format!("extract pulsed-iv {} --json", lab.files.run_file("run.h5")));
    assert_eq!(from_file.json(), result);
    assert_has(&lab.files.read(&lab.files.run_file("report.html")), "from vgs = -5 V, vds = 28 V");
}

fn over_temperature(lab: &Lab, recipe: &str) -> Value {
    let campaign =
        "recipe = 'campaign'\ntemperatures = ['25 C', '45 C', '65 C']\n[[step]]\nrecipe = ";
    lab.files.write("recipe.toml", format!("{campaign}'recipes/{recipe}.toml'"));
    let summary = lab.run().json();
    let joint = &summary["over_temperature"][0];
    let folder = format!(
        "fetbench-data/{}/{}",
        summary["id"].as_str().unwrap(),
        joint["folder"].as_str().unwrap()
    );
    assert_has(&lab.files.read(&format!("{folder}/report.html")), "<svg");
    serde_json::from_str(&lab.files.read(&format!("{folder}/result.json"))).unwrap()
}

#[test]
fn steps_over_temperature_give_the_activation_energies() {
    let lab = Lab::pulsed("gan-3mm", Role::Generator, &[]);
    let recipe = lab.files.read("recipes/trap-step.toml");
    lab.files.write(
        "recipes/trap-step.toml",
        recipe + "[gate]\nvds = '8 V'\nlow = '-2.5 V'\nhigh = '-2.2 V'",
    );
    let result = over_temperature(&lab, "trap-step");
    let [fast, slow] = column(&result, "arrhenius", "activation_energy")[..] else {
        panic!("{result}")
    };
    assert!((fast - 0.35).abs() < 0.02 && (slow - 0.57).abs() < 0.02, "{fast} eV, {slow} eV");
    assert_eq!(
        (column(&result, "capture", "tau").len(), result["metrics"]["records"].as_f64()),
        (6, Some(12.0))
    );
}

#[test]
fn a_resistor_over_temperature_gives_its_whole_model() {
    let result = over_temperature(&Lab::pulsed("gaas-6k", Role::Pmu, &[]), "resistor");
    for (name, wanted) in [
        ("R0", 6e3),
        ("Is", 2.4e-3),
        ("tc_R0", 2.6e-3),
        ("tc_Is", -1.9e-3),
        ("Rth", 4200.0),
        ("Cth", 2.2e-7),
        ("alpha_b", 0.42),
    ] {
        assert_near(value(&result, name), wanted, 0.03);
    }
    let [dc_only, electrothermal] =
        ["h3_dc_only", "h3_electrothermal"].map(|name| column(&result, "harmonics", name));
    assert!(dc_only[0] > electrothermal[0] + 1.0);
}
