//! Scaled dies, packages, power bars and common-gate devices.

use crate::support::{Scratch, Sim, column, metric};
use rf::Complex;
use serde_json::Value;

const BAND: &str = "--frequency 0.5GHz:20GHz:0.5GHz";
const CELL: &str = "--model models/gan-3mm.toml --vgs -2 --vds 28";

fn with_manifolds(circuit: &str, extension: &str, files: &Scratch) {
    for side in ["gate", "drain"] {
        files.fetbench(&format!("export {circuit} {side}-manifold.{extension} {BAND}")).ok();
    }
}

/// A branch of these picohenries to each port.
fn star(branches: &[u32]) -> String {
    let branch = |(k, own): (usize, &u32)| {
        format!(
            "[[port]]\nname = 'p{k}'\nnodes = ['n{k}', '0']\n[[inductor]]\nnodes = ['hub', 'n{k}']\nvalue = '{own} pH'\n"
        )
    };
    branches.iter().enumerate().map(branch).collect()
}

/// The largest difference between the S-parameters of two tables.
fn apart(a: (&Value, &str), b: (&Value, &str)) -> f64 {
    let parts = ["s11", "s12", "s21", "s22"]
        .into_iter()
        .flat_map(|s| ["re", "im"].map(|part| format!("{s}_{part}")));
    let pairs =
        parts.flat_map(|name| column(a.0, a.1, &name).into_iter().zip(column(b.0, b.1, &name)));
    pairs.map(|(a, b)| (a - b).abs()).reduce(f64::max).unwrap()
}

#[test]
fn twice_the_fingers_are_two_devices_in_parallel() {
    let files = Scratch::with_profiles();
    files.fetbench("extract scale models/gan-3mm.toml --finger-count 2 --out twice").ok();
    files.fetbench("extract scale models/gan-3mm.toml --finger-width 2 --out wider").ok();
    let fet = |name: &str| {
        format!(
            "[[fet]]\nname = '{name}'\nmodel = 'models/gan-3mm.toml'\ngate = 'g'\ndrain = 'd'\nsource = '0'\n"
        )
    };
    let side = |node: &str, volts: i32| {
        format!(
            "[[port]]\nname = '{node}'\nnodes = ['{node}', '0']\n[[supply]]\nname = 'v{node}s'\nvoltage = '{volts} V'\nport = '{node}'\n"
        )
    };
    files.write("pair.toml", [fet("a"), fet("b"), side("g", -2), side("d", 28)].concat());
    let [pair, twice] = ["pair.toml", "twice --vgs -2 --vds 28"].map(|subject| {
        files.fetbench(&format!("simulate s-parameters {subject} {BAND} --json")).json()
    });
    assert!(apart((&pair, "s_parameters"), (&twice, "s_parameters")) < 1e-6);
    let wider: Value = serde_json::from_str(&files.read("wider/result.json")).unwrap();
    assert!((wider["parameters"]["Rg"]["value"].as_f64().unwrap() / 1.29 - 2.0).abs() < 0.01);
    files.fetbench("extract scale models/gan-3mm.toml --finger-width 0").fails(2, &["factor"]);
}

#[test]
fn a_package_is_recovered_from_noisy_data() {
    let (files, mut random) = (Scratch::with_profiles(), fastrand::Rng::with_seed(1));
    files.fetbench("export circuits/packaged.toml clean.mdif --set vgs=-3,-2.2,-2 --frequency 0.2GHz:6GHz:0.05GHz").ok();
    let mut noisy =
        |line: &str| match line.split_whitespace().map(str::parse).collect::<Result<Vec<f64>, _>>()
        {
            Ok(numbers) if numbers.len() == 9 => {
                numbers[1..].iter().fold(numbers[0].to_string(), |row, own| {
                    format!("{row} {}", own + 0.004 * (random.f64() - 0.5))
                }) + "\n"
            }
            _ => format!("{line}\n"),
        };
    files.write("noisy.mdif", String::from_iter(files.read("clean.mdif").lines().map(&mut noisy)));
    let result =
        files.fetbench("extract package noisy.mdif --die models/gan-3mm.toml --json").json();
    assert!(metric(&result, "s_error_median") > 0.005, "there is no noise");
    let truth = [0.8e-12, 250e-12, 6e-12, 400e-12, 0.3, 350e-12, 0.25, 0.9e-12, 15e-12];
    for ((name, _), wanted) in modeling::layout::PACKAGE_ELEMENTS.into_iter().zip(truth) {
        let found = result["parameters"][name]["value"].as_f64().unwrap();
        assert!((found / wanted - 1.0).abs() < 0.05, "{name} is {found}");
    }
    let wrong = files
        .fetbench("extract package noisy.mdif --die models/gan-3mm.toml --finger-count 2 --json")
        .json();
    assert!(wrong["warnings"].to_string().contains("poor fit"));
}

#[test]
fn cells_that_are_fed_alike_are_one_cell() {
    let files = Scratch::with_profiles();
    files.write("star.toml", star(&[30, 50, 50, 50, 50]));
    with_manifolds("star.toml", "s5p", &files);
    let command = format!(
        "extract multicell {CELL} --frequency 3GHz --power 10:30:10 --source 2 --load 8+3j --json"
    );
    let result = files.fetbench(&command).json();
    assert!(
        metric(&result, "difference_max") < 1e-9
            && result["metrics"]["parting_frequency"].is_null()
    );
    assert!(
        (metric(&result, "pout_max_dbm") - metric(&result, "compact_pout_max_dbm")).abs() < 1e-4
    );
    let shares = column(&result, "cells", "power_share");
    assert!(shares.len() == 4 && shares.iter().all(|share| (share - 0.25).abs() < 1e-6));

    // Two fingers of 50 pH are one of 25 pH.
    let tied = files.fetbench(&format!("extract multicell {CELL} --fingers 2 --json")).json();
    let other = Scratch::with_profiles();
    other.write("star.toml", star(&[30, 25, 25]));
    with_manifolds("star.toml", "s3p", &other);
    let plain = other.fetbench(&format!("extract multicell {CELL} --json")).json();
    assert!(apart((&tied, "distributed"), (&plain, "distributed")) < 1e-7);
}

#[test]
fn a_bus_parts_the_models_and_favours_the_middle_cell() {
    let files = Scratch::with_profiles();
    with_manifolds("circuits/manifold.toml", "s6p", &files);
    files.write("loads.csv", "gamma_re,gamma_im\n-0.78,0.1\n0,0\n");
    let command = format!(
        "extract multicell {CELL} --frequency 3GHz --power 20:34:7 --source 2 --loads loads.csv --json --out bar"
    );
    let result = files.fetbench(&command).json();
    assert!((5e9..20e9).contains(&metric(&result, "parting_frequency")));
    let shares = column(&result, "cells", "power_share");
    assert!(shares[2] > 1.02 * shares[0] && (shares[0] - shares[4]).abs() < 1e-6);
    assert_eq!(
        (metric(&result, "best_gamma_re"), column(&result, "compact_loads", "gamma_re").len()),
        (-0.78, 2)
    );
    // Waves on one side, and the circuit solver on the other.
    for name in ["distributed", "compact"] {
        let again =
            files.fetbench(&format!("simulate s-parameters bar/{name}.toml {BAND} --json")).json();
        assert!(apart((&again, "s_parameters"), (&result, name)) < 1e-5);
    }
}

#[test]
fn bad_manifolds_are_named() {
    let (files, command) = (Scratch::with_profiles(), format!("extract multicell {CELL}"));
    files.fetbench(&command).fails(2, &["gate-manifold"]);
    with_manifolds("circuits/manifold.toml", "s6p", &files);
    files.fetbench(&format!("{command} --fingers 2")).fails(2, &["gate-manifold.s6p", "6 port(s)"]);
    files
        .fetbench(&format!("{command} --frequency 9GHz --power 0"))
        .fails(2, &["gate-manifold.s6p", "27 GHz"]);
    files.write("loud.s2p", "# GHz S RI R 50\n1 0 0 1 0 1 0 0 0\n2 0 0 1.2 0 1.2 0 0 0\n");
    files
        .fetbench(&format!("{command} --drain-manifold loud.s2p"))
        .fails(2, &["loud.s2p", "not passive", "2 GHz"]);
    files.write("one.s2p", files.read("loud.s2p").replace("1.2", "1"));
    files
        .fetbench(&format!("{command} --drain-manifold one.s2p"))
        .fails(2, &["one.s2p", "1 cell(s)"]);
    files
        .fetbench("export circuits/manifold.toml short.s6p --frequency 0.3GHz:10.2GHz:0.3GHz")
        .ok();
    let result = files.fetbench(&format!("{command} --drain-manifold short.s6p --json")).json();
    assert!(result["warnings"].to_string().contains("short.s6p does not reach 20"));
    assert_eq!(column(&result, "distributed", "frequency").len(), 20);
}

#[test]
fn a_common_gate_circuit_has_the_model_s_gain() {
    let files = Scratch::with_profiles();
    for (circuit, file) in [
        ("access", "source-access.s2p"),
        ("access", "drain-access.s2p"),
        ("gate-ground", "gate-ground.s1p"),
    ] {
        files
            .fetbench(&format!("export circuits/{circuit}.toml {file} --frequency 1GHz:90GHz:1GHz"))
            .ok();
    }
    // With the model's own resistances, the bias inside is the same.
    files.edit(
        "models/gaas-4x40.toml",
        "Rd = \"2.5 ohm\"\nRs = \"1.5 ohm\"",
        "Rd = \"2 ohm\"\nRs = \"2 ohm\"",
    );
    let command = "extract common-gate --model models/gaas-4x40.toml --idq 15mA --vds 3 --frequency 27GHz --power -30:10:5 --json";
    let result = files.fetbench(command).json();
    let [re, im] = ["s21_re", "s21_im"].map(|name| column(&result, "common_gate", name)[26]);
    let gains = column(&result, "sweep", "gain_db");
    assert!(
        (gains[0] - 20.0 * Complex::new(re, im).norm().log10()).abs() < 0.01
            && gains[8] < gains[0] - 0.5
    );
    files
        .fetbench(&format!("{command} --gate-ground source-access.s2p"))
        .fails(2, &["source-access.s2p", "2 port(s)"]);
}

#[test]
fn the_bench_measures_a_common_gate_device() {
    let sim = Sim::start("--common-gate");
    sim.measure("common-gate");
    let (files, run) = (&sim.files, sim.files.run_file(""));
    let pad =
        "[[port]]\nname = 'a'\nnodes = ['a', '0']\n[[port]]\nname = 'b'\nnodes = ['b', '0']\n";
    files.write("wire.toml", format!("{pad}[[inductor]]\nnodes = ['a', 'b']\nvalue = '1 pH'\n"));
    for (circuit, file) in [
        ("wire", "source-access.s2p"),
        ("wire", "drain-access.s2p"),
        ("circuits/gate-ground", "gate-ground.s1p"),
    ] {
        files
            .fetbench(&format!("export {circuit}.toml {file} --frequency 0.25GHz:20GHz:0.25GHz"))
            .ok();
    }
    let command = format!("extract common-gate {CELL} --measured {run} --json");
    let result = files.fetbench(&command).json();
    // The simulated device keeps its common-source parasitics, as the naive model does.
    assert!(
        metric(&result, "naive_s_error") < 0.05 && metric(&result, "s_error") > 0.1,
        "{}",
        result["metrics"]
    );
    files.fetbench(&command.replace("-2 ", "-1 ")).fails(2, &["0 of its biases"]);
}
