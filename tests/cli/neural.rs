//! The `neural` family wherever a model goes, and fits from hot biases alone.

use crate::support::*;
use serde_json::Value;

const SWEEP: &str =
    "--idq 100mA --vds 25 --frequency 2GHz --power 10,24 --source 8+10j --load 25+8j";

/// With `m.toml`, the demo's model.
fn with_example() -> Scratch {
    let files = Scratch::new();
    files.fetbench("init").ok();
    files.write("m.toml", files.read("models/gan-hemt.toml"));
    files
}

fn output_dbm(files: &Scratch, model: &str) -> Vec<f64> {
    let result = files.fetbench(&format!("simulate power-sweep {model} {SWEEP} --json")).json();
    column(&result, "sweep", "pout_dbm")
}

#[test]
fn it_runs_in_every_analysis() {
    let files = with_example();
    for arguments in [
        "dc m.toml --vgs -3:1:1 --vds 0:28:4",
        "s-parameters m.toml --vgs -2 --vds 25 --frequency 1GHz:3GHz:1GHz",
        "transient m.toml --vgs -2 --waveform vds=1us:25,1.1us:45 --times 1us:1ms:5/dec",
        "transient m.toml --vgs -2 --vds 25 --times 0:1ns:20ps --frequency 2GHz --power 20",
    ] {
        let result = files.fetbench(&format!("simulate {arguments} --json")).json();
        assert_eq!(metric(&result, "unconverged"), 0.0, "{arguments}");
    }
    assert!(output_dbm(&files, "m.toml")[1] > 35.0);
}

#[test]
fn a_scaled_network_has_twice_the_current_and_the_admittance() {
    let files = with_example();
    files.fetbench("extract scale m.toml --finger-count 2 --out twice").ok();
    let [id, y21] = [
        ("dc {} --vgs -1.5 --vds 3,20", "dc", "id"),
        ("s-parameters {} --vgs -5 --vds 20 --frequency 1MHz", "s_parameters", "s21_im"),
    ]
    .map(|(command, table, name)| {
        let [one, two] = ["m.toml", "twice"].map(|model| {
            let command = command.replace("{}", model);
            column(&files.fetbench(&format!("simulate {command} --json")).json(), table, name)[0]
        });
        two / one
    });
    assert!((id - 2.0).abs() < 1e-6 && (y21 - 2.0).abs() < 0.01, "{id}, {y21}");
}

#[test]
fn steady_measurements_give_a_model_whose_heat_later_steps_refine() {
    let lab = Lab::whole("gan-hemt", mock_instruments::Role::Generator, Default::default());
    let files = &lab.files;
    files.fetbench("init").ok();
    files.edit("recipes/small-signal.toml", "# model = \"fager-pedro\"", "model = \"neural\"");
    files.edit(
        "recipes/small-signal.toml",
        "start = \"-2.5 V\", stop = \"-1 V\"",
        "start = \"-3.25 V\", stop = \"-0.75 V\"",
    );
    let run = |recipe: &str| {
        files.fetbench(&format!("run {recipe} --bench bench.toml")).ok();
        files.last_run()["id"].as_str().unwrap().to_owned()
    };
    let steady = run("recipes/small-signal.toml");
    let stored: Value =
        serde_json::from_str(&files.read(&files.run_file("model-result.json"))).unwrap();
    assert!(metric(&stored, "s_error_median_held_out") < 0.02, "{}", stored["metrics"]);
    assert_has(&stored["warnings"].to_string(), "the self-heating assumes Rth");
    assert_has(&stored["warnings"].to_string(), "does not reach the open channel");
    assert!(!stored["parameters"].to_string().contains("w_id"));
    assert_has(&files.read(&files.run_file("model-report.html")), "Map of the held-out errors");

    let step = run("thermal-step");
    let heat =
        files.fetbench(&format!("extract thermal {step} --into {steady} --out warm --json")).json();
    let seconds = heat["parameters"]["tau_th"]["value"].as_f64().unwrap();
    assert!((seconds / 0.13 - 1.0).abs() < 0.3, "{seconds}");
    let [before, after] = [&steady[..], "warm"].map(|model| output_dbm(files, model)[0]);
    assert!((before - after).abs() < 1e-3, "{before} dBm became {after} dBm");
}

#[test]
fn load_lines_still_correct_a_model_that_was_fitted_with_heat() {
    let lab = Lab::driven("gan-3mm", &[]);
    let files = &lab.files;
    files.fetbench("init").ok();
    files.fetbench("run load-line --bench bench.toml").ok();
    let run = files.last_run()["id"].as_str().unwrap().to_owned();
    files.fetbench(&format!("extract iv {run} --fix Rth=5 --out warm")).ok();
    assert_has(&files.read("warm/model.toml"), "[temperature]");
    let result = files
        .fetbench(&format!("extract dispersion {run} --into warm --out corrected --json"))
        .json();
    assert!(metric(&result, "id_error_held_out") < metric(&result, "id_error_dc_held_out"));
    let text = files.read("corrected/model.toml");
    assert!(text.contains("[corrections]") && !text.contains("[heat]"));
}

#[test]
fn a_vendor_s_files_need_neither_cold_states_nor_gate_voltages() {
    let files = with_example();
    std::fs::create_dir(files.path("vendor")).unwrap();
    for (vds, milliamperes) in [(12, 50), (28, 50), (28, 300)] {
        let bias = format!("--idq {milliamperes}mA --vds {vds} --frequency 0.5GHz:20GHz:0.5GHz");
        files.fetbench(&format!("export models/gan-3mm.toml one.s2p {bias}")).ok();
        let text = files.read("one.s2p");
        let bare = Vec::from_iter(text.lines().filter(|line| !line.starts_with('!'))).join("\n");
        files.write(&format!("vendor/FET_{vds}V_{milliamperes}mA.s2p"), bare);
    }
    files.fetbench("extract small-signal vendor").fails(2, &["vgs", "--hot-only"]);
    let result = files.fetbench("extract small-signal vendor --hot-only --out fit --json").json();
    assert_eq!(column(&result, "intrinsic", "id"), [0.05, 0.3, 0.05]);
    assert!(metric(&result, "s_error_max") < 1e-3, "{}", result["metrics"]);
    assert!((result["parameters"]["Ld"]["value"].as_f64().unwrap() / 167.3e-12 - 1.0).abs() < 0.02);
    assert_has(&result["warnings"].to_string(), "from hot biases alone");
    assert_has(&files.read("fit/report.html"), "id = 300 mA, vds = 28 V");

    files.write("vendor/bias.csv", "file,vds,id (mA)\nFET_12V_50mA.s2p,12,50\n");
    files.fetbench("extract small-signal vendor").fails(2, &["bias.csv:2", "--hot-only"]);
    let listed = files.fetbench("extract small-signal vendor --hot-only --json").json();
    assert_eq!(column(&listed, "intrinsic", "vds"), [12.0]);
}
