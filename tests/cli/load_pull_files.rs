//! One made-up amplifier, written in each format, must give one result.

use crate::load_pull::reflections;
use crate::support::*;
use modeling::load_pull::{disc, impedance_of};
use rf::Complex;
use serde_json::Value;

const BEST: Complex = Complex::new(-0.3, 0.2);
const VDS: f64 = 28.0;
const ID: f64 = 0.5;
const DRIVES: [f64; 3] = [10.0, 15.0, 20.0];

fn loads() -> Vec<Complex> {
    disc(Complex::new(-0.2, 0.1), 0.5, 40)
}

fn pout(load: Complex, drive: f64) -> f64 {
    drive + 20.0 - 0.02 * (drive - 10.0).powi(2) - 8.0 * (load - BEST).norm_sqr()
}

fn watts(dbm: f64) -> f64 {
    1e-3 * 10f64.powf(dbm / 10.0)
}

fn efficiency(load: Complex, drive: f64) -> f64 {
    watts(pout(load, drive)) / (VDS * ID)
}

fn in_ten_ohm(load: Complex) -> Complex {
    (impedance_of(load) - 10.0) / (impedance_of(load) + 10.0)
}

/// Peak waves, with the load's reflection in whatever reference.
fn waves(reflection: Complex, load: Complex, drive: f64) -> String {
    let (a1, b2) = (
        (2.0 * watts(drive)).sqrt(),
        (2.0 * watts(pout(load, drive)) / (1.0 - reflection.norm_sqr())).sqrt(),
    );
    format!("{a1} 0 0 {} {} {} {b2} 0", 0.6 * a1, reflection.re * b2, reflection.im * b2)
}

fn each(
    head: impl Fn(usize, Complex) -> String,
    row: impl Fn(usize, Complex, f64) -> String,
    end: &str,
) -> String {
    let sweep = |(k, load): (usize, Complex)| {
        head(k + 1, load) + &DRIVES.map(|drive| row(k + 1, load, drive) + "\n").concat() + end
    };
    loads().into_iter().enumerate().map(sweep).collect()
}

fn files() -> [(&'static str, String); 5] {
    let nothing = |_, _| String::new();
    let csv = each(
        nothing,
        |_, load, drive| {
            format!(
                "{};{};{drive};{};{}",
                load.re,
                load.im,
                pout(load, drive),
                100.0 * efficiency(load, drive)
            )
        },
        "",
    );
    let spl = |gigahertz: f64| {
        let row = |_, load: Complex, drive| {
            format!(
                "1 0 0 {} {} {gigahertz} {drive} {} {VDS} {} {}",
                load.re,
                load.im,
                pout(load, drive) + 2.0 - gigahertz,
                1e3 * ID,
                100.0 * efficiency(load, drive)
            )
        };
        format!(
            "Freq = {gigahertz} GHz\nnum_src_harmonics = 1, num_ld_harmonics = 1\nvalid gamma_src1 gamma_ld1 Freq Pin_avail_dBm Pout_dBm Vout_v Iout_mA Eff_col\n{}",
            each(nothing, row, "0\n")
        )
    };
    let cst = each(
        |_, _| {
            "#FUNDAMENTAL FREQUENCY: 2 GHz\n#HARMONICS: 1\n#Z0SOURCE: 50\n#Z0LOAD: 10\n#GAMMASOURCE: 0 0\n#QUIESCENT BIAS POINT: -2.5 0 28 0.1\n#Frequency V1 I1 V2 I2\n#BEGIN\n".into()
        },
        |_, load, drive| format!("2e9 -2.5 0 {VDS} {ID} {}", waves(in_ten_ohm(load), load, drive)),
        "#END\n",
    );
    let lpcwave = each(
        |k, load| {
            format!(
                "# {k:03} {} {}\n",
                in_ten_ohm(load).norm(),
                in_ten_ohm(load).arg().to_degrees()
            )
        },
        |_, load, drive| {
            format!("  {} {} {VDS} {}", pout(load, drive), pout(load, drive) - drive, 1e3 * ID)
        },
        "",
    );
    let awr = each(
        nothing,
        |k, load, drive| {
            format!(
                "\n{drive}\n{k}\n1 {} -2.5 0 {VDS} {ID}\n2 0 0 0 0 -1e-3 0 1e-3 0",
                waves(load, load, drive)
            )
        },
        "",
    );
    [
        (
            "a.csv",
            format!(
                "Gamma Re;Gamma Im;Pavs (dBm);Pout [dBm];Efficiency (%)\n{}",
                csv.replace('.', ",")
            ),
        ),
        (
            "a.spl",
            format!(
                "! sweep plan\nNumber of Frequencies = 2\nNumber of Variables = 2\nVAR=<F1 Load Gamma>, Units=<>\nVAR=<Pin_avail>, Units=<dBm>\n2 40 4\n3 40 4\nUser params= 1\nUser names: Eff_col\n{}{}",
                spl(2.0),
                spl(3.0)
            ),
        ),
        ("a.cst", format!("#VERSION 1\n{cst}")),
        (
            "a.lpcwave",
            format!(
                "! Frequency = 2 GHz\n! Char.Impedances = Source: 50 + 0j Ohm   Load: 10 + 0j Ohm\n!---\nPoint Gamma Phase[deg] PoutWaves[dBm] GainWavesTrd[dB] V2[V] I2[mA]\n!---\n{lpcwave}"
            ),
        ),
        (
            "a.mdf",
            format!(
                "BEGIN HEADER\n% index(0) NHARM(0) Z0(3) GammaS1(3) F1(1)\n1 2 50 0 0 0 2e9\nEND\nVAR<> iPower(0)\nVAR<> iGammaL1(0)\nBEGIN<> ABWAVES\n% harm(1) a1(3) b1(3) a2(3) b2(3) V1(1) I1(1) V2(1) I2(1)\nV V V V V V V V V\nV V V V V M M M M\nEND<>\n{awr}"
            ),
        ),
    ]
}

#[track_caller]
fn assert_optimum(result: &Value, quantity: &str, load: Complex, value: f64) {
    let row = result["tables"]["optima"]["quantity"]
        .as_array()
        .unwrap()
        .iter()
        .position(|name| name == quantity)
        .unwrap();
    let found = (reflections(result, "optima")[row], column(result, "optima", "value")[row]);
    assert!(
        (found.0 - load).norm() < 0.01 && (found.1 / value - 1.0).abs() < 0.003,
        "{quantity}: {found:?}"
    );
}

#[test]
fn every_format_and_what_we_write_give_the_same_optima() {
    let scratch = Scratch::new();
    for (name, text) in files() {
        scratch.write(name, text);
        for input in [
            format!("{name} --out out"),
            "out/load-pull.mdf".into(),
            "out/sweeps.csv".into(),
            "out/loads.csv".into(),
        ] {
            let result = scratch
                .fetbench(&format!("extract load-pull {input} --frequency 2GHz --json"))
                .json();
            assert_optimum(&result, "pout_dbm", BEST, 38.0);
            assert_optimum(&result, "gain_db", BEST, 18.0);
            assert_optimum(&result, "efficiency", BEST, efficiency(BEST, 20.0));
            assert_eq!(result["warnings"], serde_json::json!([]), "{name}: {input}");
        }
    }
    scratch
        .fetbench("extract load-pull a.spl")
        .fails(2, &["differ in their frequency: 2 GHz, 3 GHz", "--frequency"]);
}

#[test]
fn loads_are_compared_at_any_condition_plane_and_impedance() {
    let scratch = Scratch::new();
    scratch.write("a.csv", &files()[0].1);
    let extract =
        |options: &str| scratch.fetbench(&format!("extract load-pull a.csv --json {options}"));
    assert_optimum(&extract("--input-power 12.5dBm").json(), "pout_dbm", BEST, 32.25);
    assert_optimum(&extract("--compression 0.5dB").json(), "pout_dbm", BEST, 34.5);
    let result = extract("--output-power 34.5dBm").json();
    assert_eq!(result["tables"]["optima"]["quantity"][0], "gain_db");
    extract("--compression 3dB").fails(2, &["no load's sweep passes 3 dB of compression"]);
    assert_optimum(&extract("--z0 10ohm --out ten").json(), "pout_dbm", in_ten_ohm(BEST), 38.0);
    assert_optimum(
        &scratch.fetbench("extract load-pull ten/loads.csv --json").json(),
        "pout_dbm",
        BEST,
        38.0,
    );

    // A lossless line of 45 degrees turns a reflection by a right angle.
    scratch.write(
        "line.s2p",
        "# GHz S MA R 50\n1 0 0 1 -22.5 1 -22.5 0 0\n3 0 0 1 -67.5 1 -67.5 0 0\n",
    );
    assert_optimum(
        &extract("--deembed line.s2p --frequency 2GHz").json(),
        "pout_dbm",
        -BEST * Complex::I,
        38.0,
    );
    assert_optimum(
        &extract("--embed line.s2p --frequency 2GHz").json(),
        "pout_dbm",
        BEST * Complex::I,
        38.0,
    );
    extract("--deembed line.s2p").fails(2, &["--frequency"]);
    extract("--deembed line.s2p --frequency 4GHz").fails(2, &["do not reach 4 GHz"]);
}

#[test]
fn an_optimum_on_the_rim_and_a_doubtful_unit_are_warned_of() {
    let scratch = Scratch::new();
    let rows: String = loads()
        .iter()
        .map(|load| format!("{},{},{}\n", load.re, load.im, 50.0 + 20.0 * load.re))
        .collect();
    scratch.write("a.csv", format!("gamma_re,gamma_im,pae\n{rows}"));
    let result = scratch.fetbench("extract load-pull a.csv --json").json();
    assert_eq!(result["tables"]["optima"]["quantity"], serde_json::json!(["pae"]));
    assert!(column(&result, "optima", "value")[0] < 0.56);
    ["pae in a.csv was taken to be in per cent", "the optimum of pae is on the rim"]
        .into_iter()
        .for_each(|words| assert_has(&result["warnings"].to_string(), words));
    scratch.edit("a.csv", "pae", "Pout (W)");
    scratch
        .fetbench("extract load-pull a.csv")
        .fails(2, &["`Pout (W)` has a unit that is not known"]);
}

#[test]
fn a_damaged_file_gives_an_error_or_a_result_and_never_a_panic() {
    let (scratch, mut random) = (Scratch::new(), fastrand::Rng::with_seed(1));
    for (name, text) in files() {
        for _ in 0..16 {
            let mut lines: Vec<&str> = text.lines().take(random.usize(1..90)).collect();
            let (at, other) = (
                random.usize(..lines.len().min(16)),
                ["", "nan nan nan", "#BEGIN", "# 1 2 3", "END<>", "% a(3)", "1e999"]
                    [random.usize(..7)],
            );
            lines[at] = other;
            scratch.write(name, lines.join("\n"));
            let finished = scratch.fetbench(&format!("extract load-pull {name} --out out"));
            assert!(
                matches!(finished.code, Some(0 | 2)),
                "{name}, line {at} as `{other}`: {}",
                finished.stderr
            );
        }
    }
}

#[test]
fn the_class_b_estimate_gives_the_figures_for_the_device_of_the_thesis() {
    let result = Scratch::new()
        .fetbench("extract class-b --ron 0.12ohm --imax 60A --vds 28V --idq 2.3A --json")
        .json();
    let [dbm, share] =
        ["pout_max_dbm", "efficiency_max"].map(|name| result["metrics"][name].as_f64().unwrap());
    assert_eq!(format!("{dbm:.1} dBm, {:.1} %", 100.0 * share), "54.9 dBm, 67.3 %");
}

#[test]
fn a_table_that_does_not_compare_like_with_like_is_refused_or_warned_of() {
    let files = Scratch::new();
    let loads = modeling::load_pull::disc(rf::Complex::ZERO, 0.6, 40);
    let extract =
        |head: &str, drives: &[f64], cells: &dyn Fn(usize, f64, f64) -> String, flags: &str| {
            let rows = loads.iter().enumerate().flat_map(|(k, load)| {
                drives.iter().map(move |&drive| {
                    let (jitter, output) = (
                        1e-3 * drive.sin(),
                        30.0 + 8.0 * (drive / 10.0).tanh() - 5.0 * load.norm_sqr(),
                    );
                    format!("{},{},{}\n", load.re + jitter, load.im, cells(k, drive, output))
                })
            });
            files.write(
                "loads.csv",
                format!("gamma_re,gamma_im,pavs_dbm,pout_dbm{head}\n{}", rows.collect::<String>()),
            );
            files.fetbench(&format!("extract load-pull loads.csv --json{flags}"))
        };
    let plain = |_, drive, output| format!("{drive},{output}");
    let warnings = |finished: Finished| finished.json()["warnings"].to_string();
    assert_eq!(extract("", &[0.0, 1.0, 2.0], &plain, "").json()["metrics"]["loads"], 40.0);
    let coarse = warnings(extract("", &[4.0, 8.0, 12.0], &plain, " --compression 2dB"));
    assert_has(&coarse, "the gain falls from the first drive on");
    assert_has(&coarse, "a step of more than 2 dB");
    extract("", &[4.0, 8.0], &plain, " --input-power 1dBm").fails(2, &["40 starting above it"]);
    let spoilt =
        |k, drive, output| format!("{drive},{}", if k == 20 { output + 4.0 } else { output });
    assert_has(&warnings(extract("", &[0.0], &spoilt, "")), "far above all its neighbours");
    assert!(!warnings(extract("", &[0.0], &plain, "")).contains("neighbours"));
    let uneven = |k, _, output| format!("{},{output}", k % 3);
    assert_has(&warnings(extract("", &[0.0], &uneven, "")), "each load has one drive");
    let mixed = |k, drive, output| format!("{drive},{output},{}", [28, 48][k % 2]);
    extract(",vds", &[0.0], &mixed, "").fails(2, &["differ in their vds"]);
    extract(",freq (GHz)", &[0.0], &mixed, "").fails(2, &["differ in their frequency"]);
}
