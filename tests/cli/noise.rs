//! Probes that do not touch, and devices that stay pinched off: noise is never a result.

use crate::support::*;
use mock_instruments::{Fault, Role, TunerKind};
use serde_json::{Value, json};

const DC_IV: &str = r#"recipe = "dc-iv"
[sweep]
vgs = ["-3 V", "-2.5 V", "-2 V"]
vds = ["0 V", "0.5 V", "1 V", "2 V", "4 V"]
"#;

const PULSED_IV: &str = r#"recipe = "pulsed-iv"
quiescent = [{ vgs = 0, vds = 0 }, { vgs = "-5 V", vds = 0 }, { vgs = "-5 V", vds = "28 V" }]
[pulse]
width = "600 ns"
period = "100 us"
[sweep]
vgs = "-1 V"
vds = ["0.5 V", "2 V", "4 V", "8 V"]
"#;

/// What a result repeats of its recipe.
const SETTINGS: [&str; 7] =
    ["vgs", "vds", "vgs_compared", "load", "z0", "at_input_power", "at_compression"];

fn lift_probes(lab: &Lab) {
    lab.ask(Role::Prober, "*RCS 1\nmove_chuck_separation");
}

/// The prober claims the next `count` contacts, and stays at its separation height. Each run asks for one.
fn miss_contacts(lab: &Lab, count: usize) {
    for earlier in (0..count).rev() {
        let claim = Fault::Reply("0,0,10500.0");
        lab.simulator.inject(Role::Prober, "move_chuck_contact", earlier, claim);
    }
}

#[track_caller]
fn assert_gives_no_figure(lab: &Lab, recipe: &str) {
    let result = lab.files.fetbench(&format!("run {recipe} --bench bench.toml --json")).json();
    assert_has(&result["warnings"].to_string(), "only noise");
    for (name, estimate) in result["parameters"].as_object().unwrap() {
        let is_setting = SETTINGS.contains(&name.as_str());
        assert!(is_setting || estimate["value"].is_null(), "{recipe}: {name} = {estimate}");
    }
    for (table, name) in [("capture", "tau"), ("emission", "tau"), ("optima", "value")] {
        let cells = result["tables"][table][name].as_array();
        assert!(cells.is_none_or(Vec::is_empty), "{recipe}: {table} has {cells:?}");
    }
    assert!(!lab.files.path(&lab.files.run_file("model.toml")).exists(), "{recipe}");
    assert_has(&lab.files.read(&lab.files.run_file("report.html")), "only noise");
}

fn devices(summary: &Value) -> &[Value] {
    summary["passes"][0]["devices"].as_array().unwrap()
}

fn verdicts(summary: &Value) -> Vec<&str> {
    devices(summary).iter().map(|device| device["verdict"].as_str().unwrap()).collect()
}

fn wafer_lab(map: &str, rest: &str) -> Lab {
    let lab = Lab::pulsed("gan-3mm", Role::Pmu, &[]);
    lab.files.write("dc.toml", DC_IV);
    lab.files.write("pulsed.toml", PULSED_IV);
    let wafer = format!("recipe = 'campaign'\n[wafer]\ntop_left = [0, 0]\nmap = '{map}'\n{rest}");
    lab.files.write("recipe.toml", wafer);
    lab
}

fn steps(recipes: &[&str]) -> String {
    recipes.iter().map(|recipe| format!("[[step]]\nrecipe = '{recipe}'\n")).collect()
}

#[test]
fn lifted_probes_give_no_figure_at_dc_or_in_s_parameters() {
    let lab = Lab::new();
    lift_probes(&lab);
    lab.files.write("dc.toml", DC_IV);
    for recipe in ["dc.toml", "cold-fet", "recipe.toml", "common-gate", "bias-search"] {
        assert_gives_no_figure(&lab, recipe);
    }
}

#[test]
fn lifted_probes_give_no_lag_and_no_time_constant() {
    for pulser in [Role::Pmu, Role::Generator] {
        let lab = Lab::pulsed("gan-3mm", pulser, &[]);
        lift_probes(&lab);
        lab.files.write("pulsed.toml", PULSED_IV);
        lab.files.edit("recipes/trap-step.toml", "\"45 V\"", "\"38 V\"");
        lab.files.edit("recipes/thermal-step.toml", "\"48 V\"", "\"38 V\"");
        for recipe in ["pulsed.toml", "recipes/trap-step.toml", "recipes/thermal-step.toml"] {
            assert_gives_no_figure(&lab, recipe);
        }
    }
    let lab = Lab::pulsed("gaas-6k", Role::Pmu, &[]);
    lift_probes(&lab);
    assert_gives_no_figure(&lab, "resistor");
}

#[test]
fn lifted_probes_give_no_distortion_and_no_output_power() {
    let lab = Lab::driven("gan-3mm", &[]);
    lift_probes(&lab);
    lab.files.edit("recipes/two-tone.toml", "\"0.05 V\"", "\"0.7 V\"");
    lab.files.edit("recipes/tone-spacing.toml", "\"4 dBm\"", "\"16 dBm\"");
    for recipe in ["recipes/two-tone.toml", "recipes/tone-spacing.toml"] {
        assert_gives_no_figure(&lab, recipe);
    }
    // The oscilloscope sees no waveform at the device, which ends this run after its DC curves.
    lab.files.fetbench("run load-line --bench bench.toml").fails(1, &["check the wiring"]);
    let extract = format!("extract dispersion {} --json", lab.files.run_file("run.h5"));
    let result = lab.files.fetbench(&extract).json();
    assert_has(&result["warnings"].to_string(), "only noise");
    assert_eq!(result["parameters"]["disp_gg"], json!({"value": null, "unit": "", "stderr": null}));

    let lab = Lab::pulled(TunerKind::Focus, &[]);
    lift_probes(&lab);
    assert_gives_no_figure(&lab, "power-sweep");
}

#[test]
fn a_pinched_off_device_gives_no_threshold_and_no_lag() {
    let lab = Lab::pulsed("gan-3mm", Role::Pmu, &[]);
    let pinched = DC_IV.replace(r#"["-3 V", "-2.5 V", "-2 V"]"#, r#"["-7 V", "-6.5 V", "-6 V"]"#);
    lab.files.write("dc.toml", pinched);
    lab.files.write("pulsed.toml", PULSED_IV.replace("\"-1 V\"", "\"-6 V\""));
    lab.files.edit("recipes/trap-step.toml", "\"-2.3 V\"", "\"-6 V\"");
    lab.files.edit("recipes/trap-step.toml", "\"45 V\"", "\"38 V\"");
    for recipe in ["dc.toml", "pulsed.toml", "recipes/trap-step.toml"] {
        assert_gives_no_figure(&lab, recipe);
    }
}

#[test]
fn a_table_of_noise_gives_no_model_and_one_of_clean_microamperes_does() {
    let files = Scratch::new();
    let mut random = fastrand::Rng::with_seed(1);
    for (name, peak, noise) in [("noise", 0.0, 1e-2), ("weak", 1e-6, 1e-10)] {
        let mut table = String::from("vgs,vds,id\n");
        for (gate, vds) in (0..8).flat_map(|gate| (0..10).map(move |vds| (gate, vds))) {
            let vgs = -3.5 + 0.5 * f64::from(gate);
            let id = peak * (1.0 + f64::tanh(vgs + 1.5)) * f64::tanh(f64::from(vds) / 2.0);
            table += &format!("{vgs},{vds},{:e}\n", id + noise * (3.0 + random.f64()));
        }
        files.write(&format!("{name}.csv"), table);
        let arguments = format!("extract iv {name}.csv --model angelov --out {name} --json");
        let result = files.fetbench(&arguments).json();
        let mut values =
            result["parameters"].as_object().unwrap().values().map(|own| &own["value"]);
        let has_signal = peak > 0.0;
        assert_eq!(values.any(Value::is_number), has_signal, "{name}");
        assert_eq!(files.path(&format!("{name}/model.toml")).exists(), has_signal);
        assert_eq!(result["warnings"].to_string().contains("only noise"), !has_signal);
    }
}

#[test]
fn layouts_of_an_open_circuit_give_no_element_and_no_circuit() {
    let lab = Lab::new();
    lab.files.fetbench("init").ok();
    lift_probes(&lab);
    lab.run().ok();
    let run = lab.files.run_file("run.h5");
    let mut random = fastrand::Rng::with_seed(1);
    let mut sweep = String::from("# GHz S RI R 50\n");
    for gigahertz in 1..=20 {
        let [a, b, c, d] = [(); 4].map(|()| 1e-3 * random.f64());
        sweep += &format!("{gigahertz} 0.9 0 {a} {b} {c} {d} 0.9 0\n");
    }
    lab.files.write("open.s2p", sweep);
    let thru = "# GHz S RI R 50\n1 0 0 1 0 1 0 0 0\n20 0 0 1 0 1 0 0 0\n";
    lab.files.write("thru.s2p", thru);
    lab.files.write("short.s1p", "# GHz S RI R 50\n1 -1 0\n20 -1 0\n");
    for arguments in [
        format!("package {run} --die models/gan-3mm.toml"),
        format!("class-b {run} --vds 28V --idq 10mA"),
        "common-gate --intrinsic open.s2p --source-access thru.s2p --drain-access thru.s2p --gate-ground short.s1p".into(),
    ] {
        let result = lab.files.fetbench(&format!("extract {arguments} --out out --json")).json();
        assert_has(&result["warnings"].to_string(), "only noise");
        let mut parameters = result["parameters"].as_object().unwrap().iter();
        assert!(parameters.all(|(name, own)| name == "vds" || own["value"].is_null()), "{result}");
    }
    assert!(!lab.files.path("out/packaged.toml").exists());
}

#[test]
fn a_device_whose_probes_never_touch_does_not_pass_and_has_no_values() {
    let all_steps = steps(&["dc.toml", "cold-fet", "pulsed.toml"]);
    let heir = "[[step]]\nrecipe = 'small.toml'\nuses = ['cold-fet']\n";
    for (rest, runs) in [(all_steps + heir, 3), (steps(&["pulsed.toml"]), 1)] {
        let lab = wafer_lab("xx", &rest);
        lab.files.write("small.toml", SHORT_RECIPE);
        miss_contacts(&lab, runs);
        let summary = lab.run().json();
        assert_eq!(verdicts(&summary), ["flagged", "passed"]);
        let open = &devices(&summary)[0];
        assert_eq!(open["values"], json!({}));
        assert_has(&open["remarks"].to_string(), "drew no current");
        assert!(open["runs"]["small"].is_null(), "it has inherited noise");
        let spread = summary["passes"][0]["spread"].as_object().unwrap();
        assert!(spread.contains_key("pulsed.gate_lag"));
        assert!(spread.values().all(|own| own["count"] == 1), "{spread:?}");
    }
}

#[test]
fn devices_without_current_stop_the_wafer_and_going_on_measures_them_anew() {
    let lab = wafer_lab("xxx", &format!("skips_max = 2\n{}", steps(&["pulsed.toml"])));
    miss_contacts(&lab, 2);
    lab.run().fails(1, &["2 devices in a row were skipped or drew no current", "check the probes"]);
    let campaigns = lab.files.fetbench("runs --campaigns --json").json();
    let resume = format!("resume {} --json", campaigns[0]["id"].as_str().unwrap());
    assert_eq!(verdicts(&lab.files.fetbench(&resume).json()), ["passed"; 3]);
    // The two runs without contact are kept.
    assert_eq!(lab.files.fetbench("runs --json").json().as_array().unwrap().len(), 5);
}

#[test]
fn a_step_at_pinch_off_does_not_condemn_a_device_that_conducts_in_another() {
    let lab = wafer_lab("xx", &format!("skips_max = 1\n{}", steps(&["off.toml", "dc.toml"])));
    lab.files.write("off.toml", "recipe = 'dc-iv'\n[sweep]\nvgs = '-6 V'\nvds = '5 V'");
    let summary = lab.run().json();
    assert_eq!(summary["passes"][0]["spread"]["dc.gm_max"]["count"], 2);
    assert!(summary["passes"][0]["spread"]["off.Id_max"].is_null());
}

/// The fixture is the first of two steps, from before outcomes said whether a device draws current.
#[test]
fn a_campaign_of_the_first_release_goes_on() {
    let lab = Lab::new();
    let start = include_str!("../fixtures/campaign-1/campaign.json");
    let first_outcome = include_str!("../fixtures/campaign-1/00001.json");
    lab.files.write("fetbench-data/old/campaign.json", start);
    lab.files.write("fetbench-data/old/steps/00001.json", first_outcome);
    let summary = lab.files.fetbench("resume old --bench bench.toml --json").json();
    assert_eq!(verdicts(&summary), ["passed", "passed"]);
    assert_eq!(devices(&summary)[0]["values"]["bias-search.Vgs"], -2.16309509088);
}
