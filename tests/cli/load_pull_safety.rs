//! What ends a power sweep or a load-pull, and what is left afterwards.

use crate::load_pull::{SWEEP, list_recipe, reflections};
use crate::support::*;
use mock_instruments::{Fault, Flaw, Role, TunerKind};

fn assert_safe(lab: &Lab) {
    lab.assert_orderly(0);
    lab.assert_off(&[Role::RfSource]);
}

#[test]
fn a_stalled_motor_or_a_limit_switch_stops_the_run_with_its_points_kept() {
    for (kind, flaw, words) in [
        (TunerKind::Focus, Flaw::StalledMotor, "has stalled at"),
        (TunerKind::Focus, Flaw::LimitSwitch, "met a limit switch"),
        (TunerKind::MauryXt, Flaw::StalledMotor, "has stalled at"),
        (TunerKind::MauryXt, Flaw::LimitSwitch, "on a limit switch"),
        (TunerKind::MauryMtune, Flaw::StalledMotor, "has stalled"),
        (TunerKind::MauryMtune, Flaw::LimitSwitch, "limit switch"),
    ] {
        let lab = Lab::pulled(kind, &[flaw]);
        lab.files.write("recipe.toml", list_recipe(""));
        lab.run()
            .fails(1, &["the load tuner", words, "all outputs are off", "1 of 6 points are kept"]);
        assert_safe(&lab);
        if kind == TunerKind::Focus {
            assert_eq!(reflections(&lab.files.fetbench(&lab.resume()).json(), "loads").len(), 6);
        }
    }
}

#[test]
fn a_calibration_that_does_not_fit_is_refused_before_anything_is_on() {
    let lab = Lab::pulled(TunerKind::MauryMtune, &[]);
    let folder = "sim-simulated-calibration";
    for (file, old, new, words) in [
        (
            "recipe.toml",
            "2 GHz",
            "2.2 GHz",
            "the load tuner is not calibrated at 2.2 GHz, only at 2 GHz, 2.45 GHz, 3.5 GHz",
        ),
        (
            "recipe.toml",
            "0.7@-60",
            "0.95@-60",
            "does not reach 0.950@-60 at the device; the nearest is 0.85",
        ),
        ("recipe.toml", "27 dBm", "28 dBm", "drive_max"),
        ("recipe.toml", "list = ", "radius = 0.3\nlist = ", "this pattern has no `radius`"),
        ("bench.toml", "maury-xt", "focus-ituner", "of another make"),
        ("bench.toml", "load.tun\"", "lost.tun\"", "lost.tun"),
        (
            &format!("{folder}/power.toml"),
            "\"2 GHz",
            "\"2.1 GHz",
            "the power is not calibrated at 2 GHz",
        ),
        (&format!("{folder}/power.toml"), "version = 1", "version = 2", "newer fetbench"),
        (
            &format!("{folder}/load.tun"),
            "393 positions",
            "394 positions",
            "394 positions are declared, and 393 follow",
        ),
    ] {
        lab.files.write("recipe.toml", list_recipe(""));
        let whole = lab.files.read(file);
        lab.files.edit(file, old, new);
        lab.run().fails(2, &[words]);
        lab.files.write(file, whole);
    }
    // The program's own copy lacks a frequency that ours has.
    lab.files.edit("recipe.toml", "2 GHz", "2.1 GHz");
    lab.files.edit(&format!("{folder}/power.toml"), "\"2 GHz", "\"2.1 GHz");
    ["load", "source"].into_iter().for_each(|side| {
        lab.files.edit(&format!("{folder}/{side}.tun"), "Freq  2.000", "Freq  2.100")
    });
    lab.run().fails(1, &["FREQUENCY:ADD 2.1e9", "not in the characterization"]);
    lab.assert_nothing_went_on();
}

#[test]
fn each_limit_ends_a_sweep_before_it_is_passed() {
    let lab = Lab::pulled(TunerKind::Focus, &[]);
    let (recipe, limits) = (
        format!("recipe = 'power-sweep'\nload = '20'\n{}", SWEEP.replace("compression", "# ")),
        lab.files.read("devices/gan-3mm.toml"),
    );
    type Figure = fn(&dyn Fn(&str) -> f64) -> f64;
    fn watts(dbm: f64) -> f64 {
        1e-3 * 10f64.powf(dbm / 10.0)
    }
    let cases: [(&str, &str, &str, Figure, f64); 3] = [
        (
            "\"15 W\"",
            "\"5 W\"",
            "`power_max` ended",
            |cell| 25.0 * cell("id") - watts(cell("pout_dbm")),
            5.0,
        ),
        ("\"1.2 A\"", "\"0.4 A\"", "drain current limit ended", |cell| cell("id"), 0.4),
        (
            "\"55 V\"",
            "\"36 V\"",
            "`vds_peak_max` ended",
            |cell| 25.0 + (40.0 * watts(cell("pout_dbm"))).sqrt(),
            36.0,
        ),
    ];
    lab.files.write("recipe.toml", &recipe);
    for (old, new, words, figure, most) in cases {
        lab.files
            .write("devices/gan-3mm.toml", limits.replace(old, new).replace("vds_peak_max", "# "));
        let result = lab.run().json();
        assert_has(&result["warnings"].to_string(), words);
        let last = figure(&|name| *column(&result, "sweeps", name).last().unwrap());
        assert!((0.85 * most..most).contains(&last), "{words}: {last}");
    }
    lab.files.write("devices/gan-3mm.toml", limits);
    lab.files.write("recipe.toml", recipe + "gate_current = '0.2 mA'");
    let result = lab.run().json();
    assert_has(&result["warnings"].to_string(), "the gate current ended");
    assert_eq!(column(&result, "sweeps", "ig").iter().filter(|ig| **ig >= 2e-4).count(), 1);
    assert_safe(&lab);
}

#[test]
fn a_bench_that_is_not_as_calibrated_ends_the_run_at_a_low_drive() {
    for (old, new, words) in [
        ("gain = \"20.000", "gain = \"14.000", "the drive should be"),
        ("attenuation = \"40.", "attenuation = \"60.", "more than the supply and the drive give"),
        ("attenuation = \"40.", "attenuation = \"34.", "but the S-parameters give"),
    ] {
        let lab = Lab::pulled(TunerKind::Focus, &[]);
        lab.files.write("recipe.toml", list_recipe("") + "[stability]\nvna_power = '-10 dBm'");
        lab.files.edit("sim-simulated-calibration/power.toml", old, new);
        lab.run().fails(1, &[words]);
        assert!(lab.tones().iter().all(|tone| tone.pavs_dbm < 9.0), "{:?}", lab.tones());
        assert_safe(&lab);
    }
}

#[test]
fn a_forgotten_fixture_ends_the_run_before_the_device() {
    for (method, words) in
        [("scalar", "but the S-parameters give"), ("vector", "from the tuner's calibration")]
    {
        let lab = Lab::pulled(TunerKind::Focus, &[]);
        let recipe = format!(
            "recipe = 'power-sweep'\nmethod = '{method}'\nload = '0.6@170'\n{SWEEP}[stability]\nvna_power = '-10 dBm'"
        );
        lab.files.write("recipe.toml", recipe);
        lab.files.edit(
            "bench.toml",
            "fixture = \"sim-simulated-calibration/load-fixture.s2p\"",
            "",
        );
        let checked = lab.files.fetbench("check recipe.toml --bench bench.toml");
        assert_has(&(checked.stdout + &checked.stderr), "has no `fixture`");
        lab.run().fails(1, &[words]);
        assert!(lab.tones().iter().all(|tone| tone.pavs_dbm < 9.0), "{:?}", lab.tones());
        assert_safe(&lab);
    }
}

#[test]
fn a_search_gets_past_passing_faults_and_a_kill_to_the_same_end() {
    let recipe = format!(
        "recipe = 'load-pull'\n{SWEEP}[stability]\nvna_power = '-10 dBm'\n[loads]\npattern = 'search'\ngoal = 'power'"
    );
    let optimum = |result: &serde_json::Value| column(result, "optima", "value")[0];
    let lab = Lab::pulled(TunerKind::Focus, &[]);
    lab.files.write("recipe.toml", &recipe);
    let (undisturbed, states) = (optimum(&lab.run().json()), lab.states().len());

    lab.simulator.inject(Role::LoadTuner, "POS 1", 3, Fault::Disconnect);
    lab.simulator.inject(Role::OutputMeter, "FETC?", 40, Fault::Reply("9.91E37"));
    lab.simulator.inject(Role::InputMeter, "READ?", 90, Fault::Disconnect);
    assert!((optimum(&lab.run().json()) - undisturbed).abs() < 0.03);
    #[cfg(unix)]
    {
        lab.run_with_signal("KILL", vec![lab.states().len() + states / 2]);
        lab.assert_off(&[Role::RfSource, Role::Drain]);
        // From another folder, the stored bench must still find its calibrations.
        let mut resume = lab.files.command(&format!("{} --data ../fetbench-data", lab.resume()));
        let result =
            Finished::of(resume.current_dir(lab.files.path("recipes")).spawn().unwrap()).json();
        assert!((optimum(&result) - undisturbed).abs() < 0.03);
    }
    assert_eq!(lab.damage(), [""; 0]);
}
