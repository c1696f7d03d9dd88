//! Stacks, the causes of distortion, and Doherty amplifiers.

use crate::support::{Scratch, column, metric};
use rf::Complex;
use std::f64::consts::{FRAC_PI_4, PI};

const DOHERTY: &str =
    "simulate doherty --carrier models/gan-3mm.toml --vds 28 --frequency 2GHz --json";

fn most(values: Vec<f64>) -> f64 {
    values.into_iter().map(f64::abs).reduce(f64::max).unwrap()
}

#[test]
fn a_stack_of_two_nearly_doubles_the_power() {
    let files = Scratch::with_profiles();
    let result = files.fetbench("simulate stack models/gaas-4x40.toml --idq 15mA --vds 3 --frequency 27GHz --json --out stack").json();
    assert!((2.3..3.0).contains(&metric(&result, "power_gained_db")), "{}", result["metrics"]);
    assert!(metric(&result, "mu_min") >= 1.0 && metric(&result, "most_devices") >= 2.0);
    let (drives, outputs) =
        (column(&result, "sweep", "pavs_dbm"), column(&result, "sweep", "pout_dbm"));
    let again = files.fetbench(&format!("simulate power-sweep stack/stack.toml --frequency 27GHz --harmonics 5 --power {} --json", drives[10])).json();
    assert!((column(&again, "sweep", "pout_dbm")[0] - outputs[10]).abs() < 0.01);
}

#[test]
fn a_tall_stack_says_how_far_it_falls_short() {
    let files = Scratch::with_profiles();
    let command = "simulate stack models/gaas-4x40.toml --idq 15mA --vds 3 --frequency 27GHz --json --devices";
    let result = files.fetbench(&format!("{command} 3")).json();
    let gained = metric(&result, "power_gained_db");
    assert!((3.0..4.8).contains(&gained) && metric(&result, "mu_min") > 1.0, "{gained}");
    assert_eq!(result["warnings"].to_string().contains("short of"), gained < 3.27);
    files.fetbench(&format!("{command} 6")).fails(2, &["more than 5"]);
    files.fetbench(&format!("{} 2", command.replace("GHz", ""))).fails(2, &["give a unit"]);
}

#[test]
fn distortion_has_other_causes_in_ldmos_than_in_gan() {
    let files = Scratch::with_profiles();
    for (model, frequency, cause) in [("ldmos", "1.8GHz", "Cds"), ("gan-3mm", "2GHz", "input")] {
        let result = files
            .fetbench(&format!(
                "simulate distortion models/{model}.toml --vds 28 --frequency {frequency} --json"
            ))
            .json();
        assert!(most(column(&result, "causes", "equations_error_db")) < 0.3);
        assert!(most(column(&result, "causes", "equations_error_deg")) < 1.5);
        let causes = &result["tables"]["causes"];
        assert_eq!(causes["am_pm_cause"], serde_json::json!([cause, cause, cause]), "{causes}");
        assert_eq!(causes["am_am_cause"], serde_json::json!(["current", "current", "current"]));
    }
}

/// A class-B current source on 25 V that gives `amperes` at each drive from 1 to 20.
fn ideal_load_pull(amperes: impl Fn(f64) -> f64) -> String {
    let mut text = String::from("gamma_re,gamma_im,pavs_dbm,pout_dbm,phase_deg,id\n");
    for (column, row, drive) in
        (-4..=7).flat_map(|a| (-1..=1).flat_map(move |b| (1..=20).map(move |c| (a, b, c))))
    {
        let (load, drive) =
            (Complex::new(f64::from(column) / 8.0, f64::from(row) / 8.0), f64::from(drive));
        let (ohms, current) = (50.0 * (1.0 + load) / (1.0 - load), amperes(drive).max(1e-6));
        let watts = current * current * ohms.re / 2.0;
        text += &format!(
            "{},{},{},{},{},{}\n",
            load.re,
            load.im,
            20.0 * drive.log10(),
            30.0 + 10.0 * watts.log10(),
            180.0 + (ohms + 50.0).arg().to_degrees(),
            current * 2.0 / PI
        );
    }
    text
}

#[test]
fn an_ideal_doherty_is_as_efficient_six_decibels_down() {
    let files = Scratch::new();
    files.write("carrier.csv", ideal_load_pull(|drive| drive / 40.0));
    files.write("peaking.csv", ideal_load_pull(|drive| (drive - 10.0) / 20.0));
    // A quarter wave of 50 Ω from the carrier, and one of 35 Ω to the load, each as a pi at 1 GHz.
    let quarter = |a: &str, b: &str, ohms: f64| {
        let shunt = |node| {
            format!(
                "[[capacitor]]\nnodes = ['{node}', '0']\nvalue = '{:e} F'\n",
                1.0 / (2e9 * PI * ohms)
            )
        };
        format!(
            "[[inductor]]\nnodes = ['{a}', '{b}']\nvalue = '{:e} H'\n{}{}",
            ohms / (2e9 * PI),
            shunt(a),
            shunt(b)
        )
    };
    let ports =
        ["c", "p", "l"].map(|node| format!("[[port]]\nname = '{node}'\nnodes = ['{node}', '0']\n"));
    files.write(
        "combiner.toml",
        ports.concat() + &quarter("c", "p", 50.0) + &quarter("p", "l", 1250f64.sqrt()),
    );
    files.fetbench("export combiner.toml combiner.s3p --frequency 0.9GHz:1.1GHz:0.1GHz").ok();
    let powers = [5.0, 10.0, 15.0, 20.0]
        .map(|drive: f64| (10.0 * (2.0 * drive * drive).log10()).to_string())
        .join(",");
    let command = format!(
        "simulate doherty --carrier carrier.csv --peaking peaking.csv --combiner combiner.s3p --frequency 1GHz --vds 25 --power {powers} --json"
    );
    let result = files.fetbench(&command).json();
    let of = |name| column(&result, "doherty", name);
    // Between the two peaks, the textbook has (π/2) x² / (3x − 1).
    for (found, wanted) in
        of("efficiency").into_iter().zip([PI / 8.0, FRAC_PI_4, PI / 2.0 * 0.5625 / 1.25, FRAC_PI_4])
    {
        assert!((found - wanted).abs() < 1e-3, "{found} for {wanted}");
    }
    assert!(
        (of("pout_dbm")[3] - of("pout_dbm")[1] - 6.02).abs() < 0.01 && most(of("am_am_db")) < 0.01
    );
    assert!(
        (of("carrier_z_re")[1] - 100.0).abs() < 0.1 && (of("carrier_z_re")[3] - 50.0).abs() < 0.1
    );

    let turned = files.fetbench(&format!("{command} --phase -20")).json();
    assert!(turned["warnings"].to_string().contains("the load is outside those of carrier.csv"));
    assert!(turned["tables"]["doherty"]["pout_dbm"][3].is_null());
    files.write("two.s2p", "# GHz S RI R 50\n1 0 0 1 0 1 0 0 0\n");
    files.fetbench(&command.replace("combiner.s3p", "two.s2p")).fails(2, &["two.s2p", "2 port(s)"]);
}

#[test]
fn tables_match_harmonic_balance_and_need_the_off_admittance() {
    let files = Scratch::with_profiles();
    let result = files.fetbench(DOHERTY).json();
    assert!(metric(&result, "table_error_db") < 0.5 && metric(&result, "table_error_deg") < 3.0);
    assert!(metric(&result, "table_error_without_off_deg") > 3.0);
    assert!(
        metric(&result, "table_error_without_off_db") > 5.0 * metric(&result, "table_error_db")
    );
    assert!(column(&result, "doherty", "pout_dbm").iter().all(|dbm| dbm.is_finite()));

    let without = |line: &str| match line.split_once(" = ") {
        Some((key @ ("Cgd0" | "Agd0"), _)) => format!("{key} = 1e-18\n"),
        _ => format!("{line}\n"),
    };
    files.write(
        "bare.toml",
        String::from_iter(files.read("models/gan-3mm.toml").lines().map(without)),
    );
    let bare = files
        .fetbench(&format!(
            "{} --peaking models/gan-3mm.toml",
            DOHERTY.replace("models/gan-3mm", "bare")
        ))
        .json();
    let [with, without] =
        [&result, &bare].map(|own| most(column(own, "doherty", "am_pm_deg_balance")));
    // What remains is from Cgs, and from the peaking device.
    assert!(without < with - 10.0, "{without}° against {with}°");
}

#[test]
fn two_peaking_devices_are_folded_into_one() {
    let files = Scratch::with_profiles();
    let ports = ["c", "p", "l", "q"]
        .map(|node| format!("[[port]]\nname = '{node}'\nnodes = ['{node}', '0']\n"));
    let coil = |a: &str, b: &str, nanohenries: f64| {
        format!("[[inductor]]\nnodes = ['{a}', '{b}']\nvalue = '{nanohenries} nH'\n")
    };
    let capacitor = |node: &str, picofarads: f64| {
        format!("[[capacitor]]\nnodes = ['{node}', '0']\nvalue = '{picofarads} pF'\n")
    };
    let parts = [
        coil("c", "hub", 3.0),
        coil("p", "hub", 0.05),
        coil("q", "hub", 0.05),
        coil("hub", "l", 2.0),
        capacitor("c", 0.6),
        capacitor("hub", 2.3),
        capacitor("l", 3.2),
    ];
    files.write("combiner.toml", ports.concat() + &parts.concat());
    let export = "export combiner.toml combiner.s4p --frequency 1GHz:10GHz:1GHz";
    files.fetbench(export).ok();
    // This combiner couples the harmonics, of which tables know nothing.
    let command = format!("{DOHERTY} --combiner combiner.s4p --harmonics 1");
    let result = files.fetbench(&command).json();

    assert!(metric(&result, "table_error_db") < 0.5 && metric(&result, "table_error_deg") < 3.0);
    assert!(most(column(&result, "doherty", "peaking_current")) > 0.2);
    files.edit("combiner.toml", "0.05 nH", "1.5 nH");
    files.fetbench(export).ok();
    files.fetbench(&command).fails(2, &["combiner.s4p", "ports 2 and 4 differ"]);
}
