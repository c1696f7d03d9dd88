//! Flawed devices, and what a recipe chooses to do about them.

use crate::support::*;
use mock_instruments::{Flaw, Role};

const CHECKS: &str = r#"[health]
gate_leakage = { vds = "10 V", current_max = "1 mA", action = "ACTION" }
contact = { vgs = "-1.5 V", vds = "0.3 V", resistance_max = "10 ohm", action = "ACTION" }
drift = { vgs = "-2 V", vds = "10 V", change_max = "5 %", action = "ACTION" }
compliance = { action = "ACTION" }
oscillation = { action = "ACTION" }
"#;

fn lab_with(flaw: Option<Flaw>, action: &str) -> Lab {
    let lab = Lab::with_flaws(&Vec::from_iter(flaw.map(|flaw| (None, flaw))));
    let recipe = SHORT_RECIPE.replace("[\"8 V\", \"20 V\"]", "[\"4 V\", \"45 V\"]");
    lab.files.write("recipe.toml", recipe + &CHECKS.replace("ACTION", action));
    lab
}

#[test]
fn a_sound_device_passes_every_check() {
    let lab = lab_with(None, "stop");
    assert!(!lab.run().json()["warnings"].to_string().contains("health check"));
    assert_eq!(lab.damage(), [""; 0]);
}

#[test]
fn each_flaw_is_found_and_stops_the_run_or_is_flagged() {
    for (flaw, finding, points_at_the_stop) in [
        (Flaw::LeakyGate, "the gate leaks 2.5 mA", 0),
        (Flaw::BadContact, "bad contact: 2", 0),
        (Flaw::Oscillating, "it may oscillate at vgs = -2 V, vds = 45 V", 5),
        (Flaw::Breakdown, "vgs = -2 V, vds = 45 V is above the gate current limit", 6),
        (Flaw::Degrading, "id has drifted from", 8),
    ] {
        let lab = lab_with(Some(flaw), "stop");
        lab.run().fails(1, &[finding, "all outputs are off"]);
        assert_eq!(lab.files.last_run()["points"], points_at_the_stop, "{flaw:?}");
        assert_eq!(lab.damage(), [""; 0]);

        let lab = lab_with(Some(flaw), "flag");
        let result = lab.run().json();
        assert_has(&result["warnings"].to_string(), finding);
        if flaw == Flaw::Oscillating {
            assert_eq!(
                column(&result, "intrinsic", "vds"),
                [4.0, 4.0],
                "oscillating points are left out"
            );
        }
        lab.assert_off(&[Role::Vna, Role::Gate, Role::Drain]);
    }
}

#[test]
fn a_curve_that_runs_into_breakdown_ends_there_and_is_flagged() {
    let lab = Lab::with_flaws(&[(None, Flaw::Breakdown)]);
    let sweep =
        "[sweep]\nvgs = ['-6 V', '-5 V']\nvds = { start = '0 V', stop = '55 V', step = '0.5 V' }";
    lab.files.write("recipe.toml", format!("recipe = 'dc-iv'\n{sweep}"));
    let result = lab.run().json();
    // The avalanche passes `id_off_max`, 24 mA, at 43.2 V from drain to gate.
    assert_eq!(column(&result, "curves", "vds").into_iter().fold(0.0, f64::max), 37.0);
    assert_has(&result["warnings"].to_string(), "72 of 222 points were skipped as in breakdown");
    assert!(lab.states().iter().all(|state| state.vds <= 38.0));
    assert_eq!(lab.damage(), [""; 0]);
}

#[test]
fn the_gate_voltage_is_found_for_any_drain_current_within_reach() {
    for (vds, milliamperes) in [(28, 2.0), (28, 100.0), (28, 520.0), (8, 900.0)] {
        let lab = Lab::new();
        lab.files.write(
            "recipe.toml",
            format!("recipe = 'bias-search'\nvds = '{vds} V'\nid = '{milliamperes} mA'"),
        );
        let found = lab.run().json()["parameters"]["Vgs"]["value"].as_f64().unwrap();
        assert!(lab.states().iter().all(|state| state.vgs < found + 0.1 || state.vds == 0.0));
        // Checked by setting that voltage in another recipe.
        lab.files.write(
            "recipe.toml",
            format!("recipe = 'dc-iv'\n[sweep]\nvds = '{vds} V'\nvgs = '{found} V'"),
        );
        let id = column(&lab.run().json(), "curves", "id")[0];
        assert!((1e3 * id / milliamperes - 1.0).abs() < 0.02, "{id} A at {found} V");
    }
    let lab = Lab::new();
    lab.files.write("recipe.toml", "recipe = 'bias-search'\nvds = '0.5 V'\nid = '1 A'");
    let result = lab.run().json();
    assert!(result["parameters"]["Vgs"]["value"].is_null());
    assert_eq!(lab.damage(), [""; 0]);
    lab.files.write("recipe.toml", "recipe = 'bias-search'\nvds = '50 V'\nid = '1 A'");
    lab.run().fails(2, &["id × vds = 50 W is above", "recipe.toml:3"]);
}

#[cfg(unix)]
#[test]
fn a_resumed_run_remembers_its_breakdown_and_its_first_reading() {
    let lab = Lab::with_flaws(&[(None, Flaw::Breakdown)]);
    lab.files.write(
        "recipe.toml",
        "recipe = 'dc-iv'\n[sweep]\nvgs = ['-6 V', '-7 V']\nvds = ['10 V', '50 V']",
    );
    let broken_down = || lab.states().iter().filter(|state| state.vds > 37.0).count();
    lab.run().ok();
    let (length, once) = (lab.states().len(), broken_down());
    let last_point = lab.states().iter().position(|state| state.vgs == -7.0).unwrap();
    lab.run_with_signal("KILL", vec![length + last_point]);
    lab.files.fetbench(&lab.resume()).ok();
    assert_eq!(broken_down(), 2 * once);

    let lab = lab_with(Some(Flaw::Degrading), "flag");
    let first = |finished: Finished| {
        finished.json()["warnings"].to_string().split("drifted from ").nth(1).unwrap()[..3]
            .to_owned()
    };
    let (unbroken, length) = (first(lab.run()), lab.states().len());
    let lab = lab_with(Some(Flaw::Degrading), "flag");
    lab.run_with_signal("KILL", vec![length * 3 / 4]);
    assert_eq!(first(lab.files.fetbench(&lab.resume())), unbroken);
}
