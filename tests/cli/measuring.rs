//! The main job, through the real sockets.

use crate::support::*;
use mock_instruments::Role;
use std::time::{Duration, Instant};

#[test]
fn a_die_that_obeys_the_equations_is_predicted_at_every_drive() {
    let lab = Lab::whole("gan-3mm", mock_instruments::Role::Generator, Default::default());
    lab.files.fetbench("run whole-chain --bench bench.toml").ok();
    let result: serde_json::Value =
        serde_json::from_str(&lab.files.read(&lab.files.run_file("result.json"))).unwrap();
    assert!(metric(&result, "compared_loads") > 30.0);
    for prefix in ["", "sweep_"] {
        let [power, efficiency] = ["pout_error_max_db", "efficiency_error_max"]
            .map(|name| metric(&result, &format!("{prefix}{name}")));
        assert!(power < 0.3 && efficiency < 0.03, "{}", result["metrics"]);
    }
}

#[test]
fn the_demo_predicts_its_load_pull_and_names_its_files() {
    let scratch = Scratch::new();
    let printed = scratch.fetbench("demo").ok();
    let named =
        |label: &str| printed.lines().find_map(|line| line.strip_prefix(label)).unwrap().trim();
    assert_has(&scratch.read(named("model ")), "emission2");
    assert_has(&scratch.read(named("report ")), "laws.AVT");
    assert_has(&scratch.read(named("contours ")), "class=dashed");
    let result: serde_json::Value = serde_json::from_str(
        &scratch.read(&named("contours ").replace("report.html", "result.json")),
    )
    .unwrap();
    let metric = |name: &str| result["metrics"][name].as_f64().unwrap();
    assert!(metric("compared_loads") > 20.0);
    let step = named("contours ").replace("report.html", "");
    scratch
        .fetbench(&format!("report {step} --out again"))
        .fails(2, &["step of a campaign", "extract"]);
    let is_close = metric("pout_error_max_db") < 0.3 && metric("efficiency_error_max") < 0.03;
    assert!(is_close, "{}", result["metrics"]);
    assert_has(&scratch.read(named("model ")), "model = \"neural\"");
    // The presets reach the load-pull's peak drain voltage.
    assert!(!result["warnings"].to_string().contains("vds is"), "{}", result["warnings"]);
}

#[test]
fn sim_serves_a_bench_on_which_the_built_in_recipes_run() {
    let scratch = Scratch::new();
    let mut sim = scratch.spawn("sim --write-bench sim.toml --events events.jsonl");
    let deadline = Instant::now() + Duration::from_secs(60);
    while !scratch.path("sim.toml").exists() && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(10));
    }
    let [cold, small_signal, dc, sweep] = ["cold-fet", "small-signal", "dc-iv", "power-sweep"]
        .map(|name| scratch.fetbench(&format!("run {name} --bench sim.toml --json")));
    sim.kill().unwrap();
    sim.wait().unwrap();
    assert_true_extrinsics(&cold.json());
    let result = small_signal.json();
    assert_true_extrinsics(&result);
    // The thesis has Cgs = 7.4 pF here; the delay is the simulated device's.
    let row = column(&result, "intrinsic", "vgs").iter().position(|vgs| *vgs == -1.75).unwrap();
    assert!((column(&result, "intrinsic", "Cgs")[row] / 7.35e-12 - 1.0).abs() < 0.02);
    assert!((column(&result, "intrinsic", "tau")[row] / 2.5e-12 - 1.0).abs() < 0.02);
    assert!(sweep.json()["parameters"]["p3db_dbm"]["value"].as_f64().unwrap() > 36.0);
    let threshold = dc.json()["parameters"]["Vth"]["value"].as_f64().unwrap();
    assert!((threshold + 2.36).abs() < 0.2, "{threshold}");
    let events = scratch.read("events.jsonl");
    assert!(!events.contains("damage"));
    assert_eq!(
        events.lines().last(),
        Some(r#"{"event":"state","vgs":0.0,"vds":0.0,"rf_on":false}"#)
    );
}

#[test]
fn a_run_is_orderly_reports_each_point_and_extracts_the_same_again() {
    let lab = Lab::new();
    let finished = lab.run();
    assert_eq!(reported_points(&finished), Vec::from_iter(1..=8));
    let result = finished.json();
    lab.assert_orderly(0);
    for (found, wanted) in column(&result, "cold", "ig")[2..].iter().zip([0.01, 0.04]) {
        assert!((found / wanted - 1.0).abs() < 1e-3, "{found}");
    }
    let id = lab.files.last_run()["id"].as_str().unwrap().to_owned();
    for input in [id, lab.files.run_file(""), lab.files.run_file("run.h5")] {
        assert_eq!(
            lab.files.fetbench(&format!("extract small-signal {input} --json")).json(),
            result
        );
    }
    lab.files
        .fetbench(&format!("extract small-signal {0} --out {0}", lab.files.run_file("")))
        .fails(2, &["is a run"]);
    assert_eq!(lab.ask(Role::Vna, "SENS:CORR?"), "1", "the calibration survives");
}

#[test]
fn report_draws_a_run_again_and_says_if_that_is_unfinished() {
    let lab = Lab::new();
    let result = lab.run().json();
    let report = format!("report {} --json", lab.files.last_run()["id"].as_str().unwrap());
    assert_eq!(lab.files.fetbench(&format!("{report} --out again")).json(), result);
    assert_eq!(
        lab.files.read("again/report.html"),
        lab.files.read(&lab.files.run_file("report.html"))
    );
    lab.files.fetbench(&report).fails(2, &["--out"]);
    lab.files.fetbench("report nothing --out again").fails(2, &["nothing", "no such run"]);

    // As after a kill in the last point.
    let (journal, file) = (lab.files.run_file("journal"), lab.files.run_file("run.h5"));
    let bytes = std::fs::read(lab.files.path(&journal)).unwrap();
    lab.files.write(&journal, &bytes[..bytes.len() - 1000]);
    std::fs::remove_file(lab.files.path(&file)).unwrap();
    let partial = lab.files.fetbench(&format!("{report} --out partial")).json();
    assert_has(&partial["warnings"].to_string(), "7 of 8");
}

#[test]
fn points_above_the_power_limit_are_skipped_and_never_dissipated() {
    let lab = Lab::new();
    lab.files.edit("devices/gan-3mm.toml", "\"15 W\"", "\"6 W\"");
    lab.files.edit("recipe.toml", "\"20 V\"]", "\"20 V\", \"50 V\", \"10 V\"]");
    let result = lab.run().json();
    // At -2 V the device draws 0.1 to 0.25 A, and at -1.5 V 0.42 A or more.
    assert_eq!(column(&result, "intrinsic", "vds"), [8.0, 20.0, 10.0, 8.0, 10.0]);
    assert_has(
        &result["warnings"].to_string(),
        "3 of 12 points were skipped as above the power limit",
    );
    assert!(lab.states().iter().all(|state| state.vgs < -1.51 || state.vds < 6.0 / 0.42));
    assert_eq!(lab.files.last_run()["points"], 12);
    assert_eq!(lab.damage(), [""; 0]);
}

#[test]
fn a_gate_that_cannot_pass_the_current_stops_at_its_voltage_limit() {
    let lab = Lab::new();
    lab.files.edit("devices/gan-3mm.toml", "\"1.5 V\"", "\"1.05 V\"");
    assert_has(&lab.run().json()["warnings"].to_string(), "1 of 8 points were measured at vgs_max");
    assert!(lab.states().iter().all(|state| state.vgs <= 1.05));
}

#[test]
fn a_gate_voltage_that_draws_too_much_is_skipped() {
    let lab = Lab::new();
    lab.files.edit("recipe.toml", "[hot]", "open_vgs = [\"0.8 V\", \"1.4 V\", \"1.5 V\"]\n[hot]");
    assert_has(
        &lab.run().json()["warnings"].to_string(),
        "2 of 11 points were skipped as above the gate current limit",
    );
    assert_eq!(lab.damage(), [""; 0]);
}

#[test]
fn a_band_outside_the_calibration_stops_the_run_and_leaves_the_calibration() {
    let lab = Lab::new();
    lab.files.edit("recipe.toml", "20 GHz", "45 GHz");
    lab.run().fails(1, &["no two-port calibration that covers this sweep"]);
    lab.assert_nothing_went_on();
    assert_eq!(lab.ask(Role::Vna, "SENS:CORR?;FREQ:STOP?"), "1;+4.00000000000E+010");

    lab.files.edit("recipe.toml", "[cold]", "allow_uncalibrated = true\n[cold]");
    assert_has(lab.run().json()["warnings"][0].as_str().unwrap(), "not calibrated");
}

#[test]
fn a_named_cal_set_is_applied_after_a_preset() {
    let lab = Lab::new();
    lab.ask(Role::Vna, "*RST;*OPC?");
    lab.files.edit("bench.toml", "[gate]", "cal_set = 'Probe\";*RST'\n[gate]");
    lab.run().fails(1, &["has no cal set named"]);
    lab.files.edit("bench.toml", "Probe\";*RST", "ProbeTips");
    assert_true_extrinsics(&lab.run().json());
}

#[test]
fn init_writes_profiles_that_check_and_keeps_edits() {
    let scratch = Scratch::new();
    scratch.fetbench("init lab").ok();
    for (recipe, points) in
        [("cold-fet", "6, all"), ("small-signal", "55, all"), ("dc-iv", "403, all")]
    {
        let printed = scratch
            .fetbench(&format!("check lab/recipes/{recipe}.toml --bench lab/benches/example.toml"))
            .ok();
        assert_has(&printed, points);
        assert_has(&printed, "duration");
    }
    scratch.edit("lab/devices/gan-3mm.toml", "55 V", "40 V");
    assert_has(&scratch.fetbench("init lab").ok(), "kept");
    assert_has(&scratch.read("lab/devices/gan-3mm.toml"), "40 V");
    scratch
        .fetbench("run dc-iv --bench lab/benches/example.toml")
        .fails(2, &["placeholder", "example.toml:10"]);
}

#[test]
fn the_report_stands_alone_puts_warnings_first_and_keeps_text_as_text() {
    let lab = Lab::new();
    lab.files.edit("devices/gan-3mm.toml", "\"15 W\"", "\"6 W\"");
    lab.files.fetbench(&format!("{RUN} --sample <script>alert(1)</script>")).ok();
    let page = lab.files.read(&lab.files.run_file("report.html"));
    assert_has(&page, "&lt;script&gt;alert(1)");
    for outside in ["<script", "src=", "href=", "url(", "NaN"] {
        assert!(!page.contains(outside), "{outside}");
    }
    let order =
        ["above the power limit", "Parameters", "aria-label=\"S11\"", "aria-label=\"gm (mS)\""];
    assert!(order.map(|words| page.find(words).unwrap()).is_sorted());
}
