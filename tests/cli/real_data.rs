//! Other people's measurements, which are not in this repository. To run these tests, set
//! `FETBENCH_REAL_DATA` to their folder and pass `--ignored`.

use crate::support::*;
use serde_json::Value;

fn data() -> std::path::PathBuf {
    std::fs::canonicalize(
        std::env::var_os("FETBENCH_REAL_DATA").expect("FETBENCH_REAL_DATA names the data folder"),
    )
    .unwrap()
}

/// In which `data` leads to that folder.
pub fn with_data() -> Scratch {
    let files = Scratch::new();
    #[cfg(unix)]
    std::os::unix::fs::symlink(data(), files.path("data")).unwrap();
    #[cfg(windows)]
    std::os::windows::fs::symlink_dir(data(), files.path("data")).unwrap();
    files
}

fn extract(set: &str, options: &[&str]) -> Finished {
    extract_by("small-signal", set, options)
}

fn extract_by(method: &str, set: &str, options: &[&str]) -> Finished {
    let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_fetbench"));
    command.args(["extract", method, "--json"]).arg(data().join(set)).args(options);
    Finished::of(
        command
            .stdout(std::process::Stdio::piped())
            .stderr(std::process::Stdio::piped())
            .spawn()
            .unwrap(),
    )
}

#[track_caller]
fn assert_physical(result: &Value) {
    for (name, estimate) in result["parameters"].as_object().unwrap() {
        assert!(estimate["value"].as_f64().unwrap() >= 0.0, "{name}");
    }
    for name in ["Cgs", "Cgd", "Cds"] {
        assert!(
            column(result, "intrinsic", name).iter().all(|farads| (1e-15..1e-11).contains(farads)),
            "{name}"
        );
    }
    for name in ["gm", "gds"] {
        assert!(column(result, "intrinsic", name).iter().all(|siemens| *siemens >= 0.0), "{name}");
    }
}

#[test]
#[ignore = "needs FETBENCH_REAL_DATA"]
fn the_chalmers_gan_hemt_fits_to_50_ghz() {
    let result = extract("gan-hemt-chalmers/FP1.mdif", &[]).json();
    assert_physical(&result);
    assert_eq!(
        (column(&result, "intrinsic", "s_error").len(), metric(&result, "frequency_max")),
        (72, 50e9)
    );
    assert!(
        metric(&result, "s_error_median") <= 0.021 && metric(&result, "s_error_max") <= 0.028,
        "{}",
        result["metrics"]
    );
}

#[test]
#[ignore = "needs FETBENCH_REAL_DATA"]
fn the_ldmos_fits_to_5_ghz_and_warns_above() {
    const FILE: &str = "ldmos-and-hemt-hftools/MDIFTest.mdif";
    let (narrow, whole) = (extract(FILE, &["--fmax", "5GHz"]).json(), extract(FILE, &[]).json());
    assert_physical(&narrow);
    assert!(metric(&narrow, "s_error_median") <= 0.04, "{}", narrow["metrics"]);
    assert!(!narrow["warnings"].to_string().contains("poor fit"));
    // What is known of the file comes first, and then the worst of the fit.
    assert_has(whole["warnings"][0].as_str().unwrap(), "also holds h");
    assert_has(whole["warnings"][1].as_str().unwrap(), "poor fit");
    for result in [narrow, whole] {
        assert_has(&result["warnings"].to_string(), "not passive there: 10 MHz\"");
        assert!(metric(&result, "frequency_min") > 1e8);
    }
}

#[test]
#[ignore = "needs FETBENCH_REAL_DATA"]
fn the_4f50_hemt_is_told_that_its_ports_look_reversed() {
    extract("hemt-4f50", &[]).fails(2, &["ports look reversed", "--swap-ports"]);
    // Its authors' values, from another measurement.
    let given = "Cpg=18.5fF,Cpd=14.6fF,Lg=35.5pH,Ld=37.5pH,Ls=2.5pH,Rg=1.22ohm,Rd=1ohm,Rs=0.8ohm";
    let result = extract("hemt-4f50", &["--swap-ports", "--fix", given]).json();
    assert_eq!(column(&result, "intrinsic", "vds"), [0.1, 0.2, 0.4, 0.6, 0.8, 1.0]);
    assert_eq!(column(&result, "intrinsic", "vgs"), [-0.01; 6]);
    assert!(column(&result, "intrinsic", "gm")[..4].is_sorted());
}

#[test]
#[ignore = "needs FETBENCH_REAL_DATA"]
fn the_vendor_gan_die_has_its_bias_in_a_comment() {
    let result =
        extract("gan-tgf2023", &["--fix", "Rg=0,Rd=0,Rs=0,Lg=0,Ld=0,Ls=0,Cpg=0,Cpd=0"]).json();
    assert_eq!(
        (column(&result, "intrinsic", "vgs")[0], column(&result, "intrinsic", "vds")[0]),
        (-2.82, 12.1)
    );
}

#[test]
#[ignore = "needs FETBENCH_REAL_DATA"]
fn both_currents_fit_a_measured_matrix() {
    for (model, most) in [("fager-pedro", 0.005), ("angelov", 0.012)] {
        let result = extract_by("iv", "dc-iv-hemt/id_vgvd.csv", &["--model", model]).json();
        assert!(
            metric(&result, "id_error") <= most && metric(&result, "points") == 1196.0,
            "{model}"
        );
    }
}

#[test]
#[ignore = "needs FETBENCH_REAL_DATA"]
fn one_model_holds_for_gan_biases_that_it_has_not_seen() {
    for model in ["fager-pedro", "angelov"] {
        let result = extract_by("model", "gan-hemt-chalmers/FP1.mdif", &["--model", model]).json();
        assert!(
            metric(&result, "s_error_median_held_out") < 0.05 && metric(&result, "id_error") < 0.02,
            "{model}"
        );
        let unseen = column(&result, "biases", "s_error_held_out");
        assert_eq!(
            (unseen.len(), unseen.iter().filter(|error| error.is_finite()).count()),
            (72, 22)
        );
        assert_has(&result["warnings"].to_string(), "no knee region");
    }
}

/// Its recorded drain voltages wander by volts, and it has no reference values.
#[test]
#[ignore = "needs FETBENCH_REAL_DATA"]
fn the_pulsed_cold_fet_gives_plausible_elements_and_its_warnings() {
    let set = "pulsed-cold-fet-mps/data.mps";
    extract(set, &[]).fails(2, &["no bias has vds = 0", "--cold"]);
    let result = extract(set, &["--cold", "--fmin", "2GHz", "--fmax", "25GHz"]).json();
    assert_eq!(metric(&result, "cold_biases"), 19.0);
    for (name, plausible) in
        [("Rg", 0.5..3.0), ("Rd", 0.5..3.0), ("Lg", 2e-11..1e-10), ("Ld", 2e-11..1e-10)]
    {
        assert!(
            plausible.contains(&result["parameters"][name]["value"].as_f64().unwrap()),
            "{name}"
        );
    }
    assert_has(&result["warnings"].to_string(), "up to 4.731 V were taken as 0 V");
}

#[test]
#[ignore = "needs FETBENCH_REAL_DATA"]
fn the_gan_load_pulls_have_their_optima_where_the_authors_mark_them() {
    for (file, marked) in [
        ("pout_vna.csv", rf::Complex::new(-0.34, 0.198)),
        ("pout_oscilloscope.csv", rf::Complex::new(-0.31, 0.18)),
    ] {
        let result = extract_by("load-pull", &format!("loadpull-gan-cicese/{file}"), &[]).json();
        let miss = (crate::load_pull::reflections(&result, "optima")[0] - marked).norm();
        println!("{file}: {miss} from the mark");
        assert!(miss < 0.06, "{file}: {miss}");
    }
}

#[test]
#[ignore = "needs FETBENCH_REAL_DATA"]
fn the_awr_file_reads_and_draws() {
    let scratch = Scratch::new();
    let result = extract_by(
        "load-pull",
        "loadpull-awr-simulated/UTD_LP_File_1.mdf",
        &["--out", scratch.path("out").to_str().unwrap()],
    )
    .json();
    let drives = column(&result, "sweeps", "pavs_dbm");
    // Its header has -26 dBW to -18 dBW.
    assert!(
        drives.len() == 549 && (drives[0] - 4.0).abs() < 1e-3 && (drives[8] - 12.0).abs() < 1e-3
    );
    assert_eq!((metric(&result, "loads"), column(&result, "optima", "value").len()), (61.0, 4));
    assert!(scratch.read("out/report.html").matches("class=line").count() > 20);
}

/// Its rings are too few to leave one out, so every other position of the densest is.
#[test]
#[ignore = "needs FETBENCH_REAL_DATA"]
fn a_real_tuner_is_interpolated_between_its_positions() {
    let path = std::path::Path::new(&std::env::var_os("FETBENCH_REAL_DATA").unwrap())
        .join("tuner-maury/dataLoadTuner1.tunx");
    let whole = rf::tuner::parse(&std::fs::read(path).unwrap()).unwrap().remove(0);
    assert_eq!((whole.frequency, whole.points.len()), (3e9, 51));
    let (mut thinned, is_held_out) =
        (whole.clone(), |[carriage, probe, _]: [i32; 3]| probe == 0 && (carriage - 100) % 612 != 0);
    thinned.points.retain(|(position, _)| !is_held_out(*position));
    let table = rf::tuner::Table::new(&thinned).unwrap();
    let misses =
        whole.points.iter().filter(|(position, _)| is_held_out(*position)).map(|(_, s)| {
            let position = table.nearest(s.m11, |s| s.m11);
            (rf::tuner::Table::new(&whole).unwrap().at(position).m11 - s.m11).norm()
        });
    let misses: Vec<f64> = misses.collect();
    println!("{misses:?}");
    assert!(
        !table.counts_inward() && misses.len() == 9 && misses.iter().all(|miss| *miss < 0.01),
        "{misses:?}"
    );
}

#[test]
#[ignore = "needs FETBENCH_REAL_DATA"]
fn a_network_holds_for_measured_biases_that_it_has_not_seen() {
    let unseen = |set: &str, options: &[&str]| {
        let result = extract_by("model", set, &[&["--model", "neural"], options].concat()).json();
        let mut errors = column(&result, "biases", "s_error_held_out");
        errors.retain(|error| error.is_finite());
        errors.sort_by(f64::total_cmp);
        let [median, most] = [5, 9].map(|tenths| errors[errors.len() * tenths / 10]);
        println!("{set}: median {median}, 90 % within {most}, id {}", metric(&result, "id_error"));
        (median, most)
    };
    let (median, most) = unseen("fet-chalmers-208/dummy_SP.mdif", &[]);
    assert!(median <= 0.03 && most <= 0.06);
    assert!(unseen("gan-hemt-chalmers/FP1.mdif", &[]).0 <= 0.026);
}

#[test]
#[ignore = "needs FETBENCH_REAL_DATA"]
fn a_rigid_family_admits_its_poor_fit_of_the_power_phemt() {
    let result = extract_by("model", "fet-chalmers-208/dummy_SP.mdif", &[]).json();
    let first = result["warnings"][0].as_str().unwrap();
    assert!(first.starts_with("poor fit") && first.ends_with("--model neural"), "{first}");
    // At 0.9 V and 15 V, the last hot bias, the gate draws -7 µA.
    let last = column(&result, "biases", "vgs").len() - 1;
    assert_eq!(["vgs", "vds"].map(|name| column(&result, "fit", name)[last]), [0.9, 15.0]);
    assert!(column(&result, "fit", "ig_model")[last].abs() < 5e-5);
    assert!(column(&result, "biases", "gds_model")[last] > 0.0);
}

#[test]
#[ignore = "needs FETBENCH_REAL_DATA"]
fn the_current_is_right_in_class_ab_and_not_only_at_its_peak() {
    for (model, most) in [("neural", 0.02), ("fager-pedro", 0.04)] {
        let options = ["--model", model, "--columns", "vgs=vg,vds=vd,id=id_meas"];
        let result = extract_by("iv", "gan-4x50-asm-dc/id_gm_meas_data.csv", &options).json();
        let [vds, id, modelled] =
            ["vds", "id", "id_model"].map(|name| column(&result, "fit", name));
        let is_ab = |k: &usize| {
            vds[*k] > 5.0 && (0.01..0.1).contains(&(id[*k] / metric(&result, "id_peak")))
        };
        let mut misses =
            Vec::from_iter((0..id.len()).filter(is_ab).map(|k| (modelled[k] / id[k] - 1.0).abs()));
        misses.sort_by(f64::total_cmp);
        let (median, overall) = (misses[misses.len() / 2], metric(&result, "id_error"));
        println!("{model}: {median} in class AB, {overall} overall");
        assert!(median <= most && overall <= 0.007);
    }
}

#[test]
#[ignore = "needs FETBENCH_REAL_DATA"]
fn hot_biases_alone_give_circuits_and_a_model() {
    extract("gan-tgf2023", &[]).fails(2, &["no bias has vds = 0", "--hot-only"]);
    for (set, options, most) in [
        ("gan-tgf2023", &["--hot-only"][..], 0.032),
        ("hemt-4f50", &["--hot-only", "--swap-ports"], 0.023),
    ] {
        let result = extract(set, options).json();
        println!("{set}: {}, {}", result["metrics"], result["warnings"]);
        assert!(metric(&result, "s_error_median") <= most);
        assert_has(&result["warnings"].to_string(), "from hot biases alone");
    }
    let options = ["--hot-only", "--model", "neural"];
    let result =
        extract_by("model", "ldmos-and-hemt-hftools/multi_dim_sweep.citi", &options).json();
    println!("{}, {}", result["metrics"], result["warnings"]);
    assert!(metric(&result, "s_error_median") < 0.05);
}
