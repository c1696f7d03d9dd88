//! Two tones and load lines through the simulated instruments, and envelope simulation.

use crate::support::*;
use mock_instruments::{Device, Fault, Flaw, Role};
use modeling::large_signal::Model;
use modeling::two_tone::TERMS;
use rf::Complex;
use serde_json::Value;
use std::f64::consts::TAU;

const TRAP_MODEL: &str = include_str!("../fixtures/format-1/trap-model.toml");
const FEW_BIASES: &str = "recipe = 'two-tone'\n[sweep]\nvgs = ['-1.9 V', '-1.85 V', '-1.8 V']\nvds = ['3.3 V', '3.6 V']\n";

fn id(model: &Model, vgs: f64, vds: f64) -> f64 {
    model.operating_point(vgs, vds).unwrap().id
}

fn coefficient(model: &Model, (m, n): (i32, i32), vgs: f64, vds: f64) -> f64 {
    match (m, n) {
        (0, 0) => id(model, vgs, vds),
        (0, n) => {
            (coefficient(model, (0, n - 1), vgs, vds + 0.05)
                - coefficient(model, (0, n - 1), vgs, vds - 0.05))
                / 0.1
                / f64::from(n)
        }
        (m, n) => {
            (coefficient(model, (m - 1, n), vgs + 0.01, vds)
                - coefficient(model, (m - 1, n), vgs - 0.01, vds))
                / 0.02
                / f64::from(m)
        }
    }
}

/// Of two tones of 10 mV into 50 Ω, from the device's whole current over both their periods.
fn simulated_im3(model: &Model, vgs: f64, vds: f64) -> f64 {
    let (idle, turn) = (id(model, vgs, vds), |m: f64, n: f64, k: u32| {
        Complex::cis(TAU * (m * f64::from(k % 8) + n * f64::from(k / 8)) / 8.0)
    });
    let current = |k: u32| {
        let vgs = vgs + 0.01 * (turn(1.0, 0.0, k).re + turn(0.0, 1.0, k).re);
        (0..40).fold(idle, |now, _| (now + id(model, vgs, vds - 50.0 * (now - idle))) / 2.0)
    };
    let currents: Vec<f64> = (0..64).map(current).collect();
    let line = |m, n| (0..64).map(|k| turn(m, n, k) * currents[k as usize]).sum::<Complex>().norm();
    20.0 * (line(2.0, -1.0) / line(1.0, 0.0)).log10()
}

#[test]
fn two_tones_give_the_mesfets_coefficients_sweet_spot_and_im3() {
    // Under other noise, the sign of Gm3 may be left undecided at the one bias next to its null.
    let mut settings = mock_instruments::Settings::default();
    settings.seed = 2;
    let lab = Lab::whole("mesfet", Role::Generator, settings);
    let device = Device::named("mesfet").unwrap();
    let model = device.model().unwrap();
    let result = lab.files.fetbench("run two-tone --bench bench.toml --json").json();
    let biases: Vec<_> = column(&result, "taylor", "vgs")
        .into_iter()
        .zip(column(&result, "taylor", "vds"))
        .collect();
    for (name, orders, _) in TERMS {
        let truth: Vec<f64> =
            biases.iter().map(|(vgs, vds)| coefficient(model, orders, *vgs, *vds)).collect();
        let (peak, mut worst) = (truth.iter().map(|value| value.abs()).fold(0.0, f64::max), 0f64);
        for (found, truth) in column(&result, "taylor", name).into_iter().zip(truth) {
            assert!(
                (found - truth).abs() < 0.05 * peak
                    && (found * truth > 0.0 || truth.abs() < 0.01 * peak),
                "{name}: {found} for {truth}"
            );
            worst = worst.max((found - truth).abs() / peak);
        }
        println!("{name}: at most {:.2} % of its peak off", 100.0 * worst);
    }
    let spot = result["parameters"]["sweet_spot"]["value"].as_f64().unwrap();
    let [below, above] = [-0.02, 0.02].map(|step| coefficient(model, (3, 0), spot + step, 3.6));
    println!("sweet spot: {:.1} mV off", 20.0 * (below + above) / (below - above));
    assert!(below > 0.0 && above < 0.0);

    let file = lab.files.run_file("run.h5");
    let small =
        lab.files.fetbench(&format!("extract two-tone {file} --amplitude 10mV --json")).json();
    assert_eq!(small["tables"]["taylor"], result["tables"]["taylor"]);
    let (predicted, mut worst) = (column(&small, "im3", "im3_dbc"), 0f64);
    // The null is at -2.55 V.
    for row in (29..58).step_by(2).filter(|row| (biases[*row].0 + 2.55).abs() > 0.12) {
        let miss = (predicted[row] - simulated_im3(model, biases[row].0, biases[row].1)).abs();
        assert!(miss < 1.0, "{:?}: {miss} dB", biases[row]);
        worst = worst.max(miss);
    }
    println!("IM3: at most {worst:.2} dB off");
    assert_has(&lab.files.read(&lab.files.run_file("report.html")), "Predicted intermodulation");
    assert_eq!(lab.damage(), [""; 0]);

    // The other family of equations does not have these derivatives unless it is told to.
    let grid = (0..100).map(|k| (-3.0 + 0.3 * f64::from(k / 10), 0.6 * f64::from(k % 10 + 1)));
    lab.files.write(
        "iv.csv",
        "vgs,vds,id\n".to_owned()
            + &grid
                .map(|(vgs, vds)| format!("{vgs},{vds},{}\n", id(model, vgs, vds)))
                .collect::<String>(),
    );
    let told = lab.files.fetbench(&format!("extract iv iv.csv --taylor {file} --json")).json();
    lab.files.fetbench("extract iv iv.csv --out plain").ok();
    let plain: Value = serde_json::from_str(&lab.files.read("plain/result.json")).unwrap();
    let held: Vec<String> = plain["parameters"]
        .as_object()
        .unwrap()
        .iter()
        .map(|(name, own)| format!("{name}={}", own["value"]))
        .collect();
    let untold = lab
        .files
        .fetbench(&format!("extract iv iv.csv --taylor {file} --json --fix {}", held.join(",")))
        .json();
    println!(
        "taylor_error: {:.3} with the targets, {:.3} without",
        metric(&told, "taylor_error"),
        metric(&untold, "taylor_error")
    );
    assert!(metric(&told, "taylor_error") < 0.7 * metric(&untold, "taylor_error"));
}

#[test]
fn a_faulty_bench_gives_a_flag_with_its_cause_and_never_a_coefficient() {
    for (flaw, cause) in [
        (Flaw::OverdrivenAnalyzer, "overdriven"),
        (Flaw::MissingTone, "with a tone missing"),
        (Flaw::DetunedResonator, "with the resonator failing to short"),
    ] {
        let lab = Lab::driven("mesfet", &[(None, flaw)]);
        lab.files.write("recipe.toml", FEW_BIASES);
        let finished = lab.run();
        match finished.code {
            Some(0) => {
                let result = finished.json();
                assert_has(&result["warnings"].to_string(), cause);
                assert!(
                    ["Gm2", "Gm3"]
                        .iter()
                        .flat_map(|name| column(&result, "taylor", name))
                        .all(f64::is_nan),
                    "{result}"
                );
            }
            _ => finished.fails(1, &[cause, "6 of 6 points"]),
        }
        lab.assert_off(&[Role::Gate, Role::Drain]);
    }
    let lab = Lab::driven("mesfet", &[]);
    lab.files.write("recipe.toml", FEW_BIASES);
    lab.simulator.inject_at_random(Role::Analyzer, ":TRAC?", 0.15, Fault::Reply("9.91E37"));
    let result = lab.run().json();
    assert_has(&result["warnings"].to_string(), "because the analyzer gave 9.91E37");
    let found =
        TERMS.iter().flat_map(|(name, ..)| column(&result, "taylor", name)).collect::<Vec<_>>();
    assert!(
        found.iter().any(|value| value.is_nan())
            && found.iter().all(|value| value.is_nan() || value.abs() < 0.3)
    );
}

#[test]
fn tones_that_cannot_work_are_refused_before_anything_is_on() {
    for (keys, bench, words) in [
        ("f_gate = '20 MHz'\nf_drain = '10 MHz'", ("", ""), "collide at 20 MHz"),
        ("f_gate = '47 MHz'", ("", ""), "beyond the `drain_impedance`"),
        ("vg_peak = '3 V'", ("", ""), "with the tone's peak"),
        ("", ("\"dc\"", "\"ac\""), "reads the line at 4 MHz low"),
    ] {
        let lab = Lab::driven("mesfet", &[]);
        lab.files.write("recipe.toml", format!("{keys}\n{FEW_BIASES}"));
        lab.files.edit("bench.toml", bench.0, bench.1);
        lab.run().fails(2, &[words]);
        lab.assert_nothing_went_on();
    }
}

#[test]
fn the_corrections_halve_the_error_on_the_load_lines_that_they_have_not_seen() {
    let lab = Lab::driven("gan-3mm", &[]);
    let result = lab.files.fetbench("run load-line --bench bench.toml --json").json();
    let [corrected, dc] =
        ["id_error_held_out", "id_error_dc_held_out"].map(|name| metric(&result, name));
    println!("inverse F: {corrected:.4} against {dc:.4}");
    assert!(corrected <= 0.5 * dc);
    assert_eq!(column(&result, "load_lines", "held_out").iter().sum::<f64>(), 3.0 * 64.0);
    assert_eq!(
        lab.files
            .fetbench(&format!("extract dispersion {} --json", lab.files.run_file("run.h5")))
            .json(),
        result
    );
    let (table, model) = (lab.files.run_file("load_lines.csv"), lab.files.run_file("model.toml"));
    let again =
        lab.files.fetbench(&format!("extract dispersion {table} --into {model} --json")).json();
    assert!((metric(&again, "id_error_held_out") / corrected - 1.0).abs() < 1e-3);
    assert_has(
        &lab.files.fetbench(&format!("export {model} --format verilog-a")).ok(),
        "disp_power",
    );
    assert_eq!(lab.damage(), [""; 0]);
}

#[test]
fn a_wrong_gain_or_too_much_drive_does_no_harm() {
    for (old, new) in
        [("drain_gain = 20", "drain_gain = -20"), ("gate_gain = 2", "gate_gain = 0.5")]
    {
        let lab = Lab::driven("gan-3mm", &[]);
        lab.files.edit("bench.toml", old, new);
        lab.files.edit(
            "recipes/load-line.toml",
            r#"{ start = "-3.2 V", stop = "-0.5 V", step = "0.3 V" }"#,
            "\"-2 V\"",
        );
        lab.files
            .fetbench("run recipes/load-line.toml --bench bench.toml")
            .fails(1, &["should have moved by", "all outputs are off"]);
        assert_eq!(lab.damage(), [""; 0]);
    }
    let lab = Lab::driven("gan-3mm", &[]);
    lab.files.edit("recipes/tone-spacing.toml", "16 dBm", "24 dBm");
    lab.files
        .fetbench("run recipes/tone-spacing.toml --bench bench.toml")
        .fails(2, &["`drive_max`"]);
}

#[cfg(unix)]
#[test]
fn a_kill_under_drive_takes_the_signals_down_before_the_bias() {
    let recipe = "recipe = 'tone-spacing'\nvgs = '-2.1 V'\nvds = '10 V'\nfrequency = '2 GHz'\nspacing = '1 kHz'\npower = '10 dBm'";
    let [whole, broken] = [(); 2].map(|()| Lab::driven("gan-3mm", &[]));
    [&whole, &broken].iter().for_each(|lab| lab.files.write("recipe.toml", recipe));
    whole.run().ok();
    let under_drive = 1 + whole.states().iter().position(|state| state.rf_on).unwrap();
    assert_has(
        &broken.run_with_signal("KILL", vec![under_drive]).stderr,
        "its guard has taken all outputs down",
    );
    broken.assert_orderly(0);
    broken.assert_off(&[Role::RfSource, Role::SecondRfSource]);
}

#[test]
fn a_model_from_pulses_predicts_the_measured_tone_spacing() {
    let lab = Lab::driven("gan-3mm", &[]);
    lab.files.write("model.toml", TRAP_MODEL);
    lab.files.fetbench("run tone-spacing --bench bench.toml").ok();
    let result = lab
        .files
        .fetbench(&format!(
            "extract tone-spacing {} --model model.toml --json",
            lab.files.run_file("run.h5")
        ))
        .json();
    println!(
        "gain {:.3} dB, IM3 {:.3} dB",
        metric(&result, "gain_miss_db"),
        metric(&result, "im3_miss_db")
    );
    assert!(metric(&result, "gain_miss_db") < 0.1 && metric(&result, "im3_miss_db") < 0.5);
    let im3 = column(&result, "tones", "im3_lower_dbc");
    assert!(im3[0] > im3[20] + 3.0, "slow tones, which the traps follow, distort more: {im3:?}");
}

/// Section 2.2.5 of Nunes' thesis: the traps push a class AB amplifier toward class C as its peaks grow.
#[test]
fn only_traps_give_soft_compression_and_a_gain_that_depends_on_the_spacing() {
    let files = Scratch::new();
    let cold = &TRAP_MODEL[..TRAP_MODEL.find("[heat]").unwrap()];
    files.write("traps.toml", cold);
    files.write("none.toml", &cold[..cold.find("[traps]").unwrap()]);
    let [with, without] = ["traps.toml", "none.toml"].map(|model| {
        // The bias at which the device itself is most linear.
let options = "--idq 36mA --vds 28 --frequency 2GHz --spacing 0.1,1MHz --power -20,16 --json";
        let result = files.fetbench(&format!("simulate envelope {model} {options}")).json();
        // The gain near the envelope's null: slow tones of either power, then fast ones.
        let gains: Vec<f64> = column(&result, "dynamic_gain", "gain_db").into_iter().step_by(64).collect();
        let steady = files.fetbench(&format!("simulate power-sweep {model} --idq 36mA --vds 28 --frequency 2GHz --power 16 --json")).json();
        [column(&steady, "sweep", "am_am_db")[0], gains[3] - gains[2], gains[3] - gains[1]]
    });
    println!(
        "dB of steady compression, of loss at the null, and between the spacings: {with:.2?} with traps, {without:.2?} without"
    );
    assert!(with[0] < -0.5 && with[1] < -1.0 && with[2] < -1.0);
    assert!(without[0].abs() < 0.1 && without[1].abs() < 0.02 && without[2].abs() < 1e-3);
}
