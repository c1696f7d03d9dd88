//! Load-pull on the simulated bench, against what its device really saw.

use crate::support::*;
use mock_instruments::{Role, TunerKind};
use modeling::large_signal::Part;
use rf::Complex;
use serde_json::Value;

pub const SWEEP: &str = r#"frequency = "2 GHz"
vds = "25 V"
vgs = "-2.3 V"
source = "20+10j"
power = { start = "15 dBm", stop = "27 dBm", step = "1 dBm" }
compression = "2 dB"
"#;
const MEASURED: &str = "[stability]\nvna_power = '-10 dBm'\n";
const LIST: [&str; 6] = ["50", "0.3@170", "0.55@-150", "0.7@-60", "0.45@60", "0.72@175"];

fn true_model() -> String {
    let device = mock_instruments::Device::gan_3mm();
    let model = device.model().unwrap();
    let section = |part: &Part| {
        let lines: String = model
            .entries(*part)
            .map(|(parameter, value)| format!("{} = {value:e}\n", parameter.name))
            .collect();
        format!("[{}]\n{lines}", part.name())
    };
    let sections: String = Part::ALL.iter().filter(|part| model.has(**part)).map(section).collect();
    format!("format = 'fetbench-model'\nformat_version = 1\nmodel = 'fager-pedro'\n{sections}")
}

pub fn list_recipe(keys: &str) -> String {
    format!("recipe = 'load-pull'\n{keys}\n{SWEEP}[loads]\npattern = 'list'\nlist = {LIST:?}\n")
}

pub fn reflections(result: &Value, table: &str) -> Vec<Complex> {
    let [re, im] = ["gamma_re", "gamma_im"].map(|name| column(result, table, name));
    re.into_iter().zip(im).map(|(re, im)| Complex::new(re, im)).collect()
}

/// Every wanted load was reached within 0.01, and every power is right within 0.05 dB.
#[track_caller]
fn assert_true(lab: &Lab, result: &Value) {
    let tones = lab.tones();
    let wanted = LIST.map(|text| {
        text.split_once('@').map_or(Complex::ZERO, |(size, degrees)| {
            Complex::from_polar(size.parse().unwrap(), degrees.parse::<f64>().unwrap().to_radians())
        })
    });
    let miss =
        |load: &Complex| tones.iter().map(|tone| (tone.load - load).norm()).fold(1.0, f64::min);
    let (mut worst, [pavs, pout]) = (
        [wanted.iter().map(miss).fold(0.0, f64::max), 0.0, 0.0],
        ["pavs_dbm", "pout_dbm"].map(|name| column(result, "sweeps", name)),
    );
    for (row, load) in reflections(result, "sweeps").iter().enumerate() {
        let distance =
            |tone: &&Tone| (tone.pavs_dbm - pavs[row]).abs() + 100.0 * (tone.load - load).norm();
        let truth = tones.iter().min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap();
        let misses = [
            (truth.load - load).norm(),
            (truth.pavs_dbm - pavs[row]).abs(),
            (truth.pout_dbm - pout[row]).abs(),
        ];
        worst = [0, 1, 2].map(|k| worst[k].max(misses[k]));
    }
    println!("reflection, available power and output are off by {worst:?}");
    assert!(pavs.len() > 40 && worst[0] < 0.01 && worst[1] < 0.05 && worst[2] < 0.05, "{worst:?}");
}

#[test]
fn each_tuner_reaches_its_loads_and_the_powers_are_those_at_the_device() {
    for kind in [TunerKind::Focus, TunerKind::MauryXt, TunerKind::MauryMtune] {
        let lab = Lab::pulled(kind, &[]);
        lab.files.write("recipe.toml", list_recipe(""));
        let result = lab.run().json();
        assert_true(&lab, &result);
        assert_has(&result["warnings"].to_string(), "no load was checked for stability");
        assert!(
            lab.moves()
                .iter()
                .all(|(state, _)| !state.rf_on && (state.vds == 0.0 || state.vgs == -5.0)),
            "{:?}",
            lab.moves()
        );
        lab.assert_orderly(0);
        lab.assert_off(&[Role::RfSource]);
    }
}

#[test]
fn waves_add_the_delivered_power_and_the_phase_that_the_device_has() {
    let lab = Lab::pulled(TunerKind::Focus, &[]);
    lab.files.write("recipe.toml", list_recipe("method = 'vector'") + MEASURED);
    assert_true(&lab, &lab.run().json());
    let run = lab.files.run_file("run.h5");
    lab.files.write("model.toml", true_model());
    let result =
        lab.files.fetbench(&format!("extract load-pull {run} --model model.toml --json")).json();
    for (name, least_span, tolerance) in [("am_pm_deg", 3.0, 0.3), ("power_gain_db", 2.0, 0.1)] {
        let [measured, modelled] = [name.into(), format!("{name}_model")]
            .map(|name: String| column(&result, "sweeps", &name));
        let span = measured.iter().copied().fold(f64::MIN, f64::max)
            - measured.iter().copied().fold(f64::MAX, f64::min);
        let worst = measured.iter().zip(&modelled).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
        assert!(
            span > least_span && worst < tolerance,
            "{name} spans {span}, and is off by {worst}"
        );
    }
}

#[test]
fn our_own_calibrations_serve_as_well() {
    let lab = Lab::pulled(TunerKind::Focus, &[]);
    let calibrate = |what: &str, file: &str| {
        lab.files
            .fetbench(&format!("calibrate {what} --bench bench.toml --frequency 2GHz --out {file}"))
            .ok();
        lab.files.edit("bench.toml", &format!("sim-simulated-calibration/{file}"), file);
    };
    calibrate("tuner load", "load.tun");
    calibrate("tuner source", "source.tun");
    calibrate("power --vector", "power.toml");
    assert!(lab.states().iter().all(|state| state.vds == 0.0));
    for method in ["scalar", "vector"] {
        lab.files.write("recipe.toml", list_recipe(&format!("method = '{method}'")));
        assert_true(&lab, &lab.run().json());
    }
    lab.files
        .fetbench("calibrate power --bench bench.toml --frequency 2GHz --out power.toml")
        .fails(2, &["cannot create power.toml"]);
    lab.files.edit("bench.toml", "fixture = \"sim-simulated-calibration/load-fixture.s2p\"", "");
    lab.files
        .fetbench("calibrate power --vector --bench bench.toml --frequency 2GHz --out again.toml")
        .fails(1, &["off those of a thru"]);
    lab.assert_off(&[Role::RfSource]);
    lab.run().fails(1, &["from the tuner's calibration"]);
    assert_eq!(lab.damage(), [""; 0]);
}

fn best(result: &Value, name: &str) -> f64 {
    result["tables"]["loads"][name]
        .as_array()
        .unwrap()
        .iter()
        .filter_map(Value::as_f64)
        .fold(f64::MIN, f64::max)
}

#[test]
fn a_search_of_25_loads_finds_what_a_grid_of_200_does() {
    let lab = Lab::pulled(TunerKind::Focus, &[]);
    let run = |loads: &str| {
        lab.files.write("recipe.toml", format!("recipe = 'load-pull'\n{SWEEP}{MEASURED}[estimate]\nron = '2 ohm'\nimax = '2 A'\n[loads]\n{loads}"));
        lab.run().json()
    };
    let grid = run("pattern = 'disc'\ncentre = '0.25@120'\nradius = 0.48\ncount = 200");
    let travel: f64 = lab.moves().iter().map(|(_, seconds)| seconds).sum();
    let search = run("pattern = 'search'");
    let [lost_db, lost_pae] =
        ["pout_dbm", "pae"].map(|name| best(&grid, name) - best(&search, name));
    let count = reflections(&search, "loads").len();
    println!(
        "{count} loads are {lost_db} dB and {lost_pae} below the grid, whose moves took {travel} s"
    );
    assert!(count <= 25 && lost_db < 0.1 && lost_pae < 0.01);
    assert!(!grid["warnings"].to_string().contains("pae is on the rim"), "{}", grid["warnings"]);
    assert_has(&grid["warnings"].to_string(), "skipped as unstable");
    // In the pattern's own order, each move would take about 4 s.
    assert!(travel < 1.5 * 200.0, "{travel} s");
    assert_eq!(lab.damage(), [""; 0]);
}

#[test]
fn a_dc_iv_step_gives_the_estimate_its_figures() {
    let lab = Lab::pulled(TunerKind::Focus, &[]);
    lab.files.write("iv.toml", "recipe = 'dc-iv'\n[sweep]\nvgs = ['-2.4 V', '-2.2 V', '0 V']\nvds = ['0 V', '0.5 V', '1 V', '2 V', '25 V']");
    lab.files.write("sweep.toml", format!("recipe = 'power-sweep'\n{SWEEP}"));
    lab.files.write("recipe.toml", "recipe = 'campaign'\n[[step]]\nrecipe = 'iv.toml'\n[[step]]\nrecipe = 'sweep.toml'\nuses = ['iv']");
    let id = lab.run().json()["id"].as_str().unwrap().to_owned();
    let estimate = lab
        .files
        .fetbench(&format!("extract class-b {id}-00001-iv --vds 25V --vgs -2.3V --json"))
        .json();
    let [ohms, idq] = ["load_for_power", "Idq"]
        .map(|name| estimate["parameters"][name]["value"].as_f64().unwrap());
    let load = lab.tones().last().unwrap().load;
    assert!(
        (load - (ohms - 50.0) / (ohms + 50.0)).norm() < 0.01 && (0.02..0.08).contains(&idq),
        "{load}, {ohms}, {idq}"
    );
}

#[test]
fn traps_cost_efficiency_under_load_modulation() {
    let scratch = Scratch::new();
    scratch.write("model.toml", true_model());
    let result = scratch.fetbench("simulate load-modulation model.toml --frequency 2GHz --vds 28V --idq 20mA,150mA --ratios 1,2 --json --out out").json();
    let [traps, ratio, pout, efficiency] = ["traps", "ratio", "pout_dbm", "efficiency"]
        .map(|name| column(&result, "load_modulation", name));
    assert_eq!((&traps[..4], &ratio[..4]), (&[1.0, 1.0, 0.0, 0.0][..], &[1.0, 2.0, 1.0, 2.0][..]));
    for row in [0, 2, 4, 6] {
        assert!(
            efficiency[row + 1] > efficiency[row] && pout[row + 1] < pout[row],
            "{efficiency:?}, {pout:?}"
        );
    }
    assert!(pout[0] < pout[2] && pout[4] < pout[6], "{pout:?}");
    assert_has(&scratch.read("out/report.html"), "With the traps held");
}
