//! Calibrations on the simulated bench, and on other people's measurements.

use crate::real_data::with_data;
use crate::support::*;
use rf::dataset::{Format, read};
use rf::{Matrix2, Network};

fn networks(files: &Scratch, name: &str, matrix: Option<&str>) -> Vec<Network> {
    let format = Format::of_extension(name.rsplit('.').next().unwrap()).unwrap();
    read(&std::fs::read(files.path(name)).unwrap(), format, matrix)
        .unwrap()
        .into_iter()
        .filter_map(|one| one.network)
        .collect()
}

fn worst_miss(a: &[Network], b: &[Network]) -> f64 {
    assert!(!a.is_empty() && a.len() == b.len());
    a.iter()
        .zip(b)
        .flat_map(|(a, b)| a.s().iter().zip(b.s()))
        .map(|(a, b)| (a - b).norm())
        .fold(0.0, f64::max)
}

#[test]
fn guided_solt_and_trl_give_the_true_device_and_the_run_keeps_the_raw_data() {
    for (vna, method, words) in [
        ("keysight-ena", "", "SOLT of"),
        ("rs-znb", " --line 2.5mm,9mm,40mm", "multiline TRL of"),
        ("rs-fsw", " --line 2.8mm,40mm --eps 5", "TRL of"),
    ] {
        let sim = Sim::start(&format!("--instruments {vna}"));
        let files = &sim.files;
        files.edit("bench.toml", "[vna]\n", "[vna]\ncalibration = \"tips.json\"\n");
        files
            .fetbench("check recipe.toml --bench bench.toml")
            .fails(2, &["tips.json", "no such file"]);
        files
            .fetbench(&format!(
                "calibrate vna --bench bench.toml --recipe recipe.toml --out tips.json{method}"
            ))
            .ok();
        assert_true_extrinsics(&sim.measure("recipe.toml"));
        let stored =
            String::from_utf8_lossy(&std::fs::read(files.path(&files.run_file("run.h5"))).unwrap())
                .into_owned();
        [words, "s_raw", "reverse_load_match"]
            .iter()
            .for_each(|words| assert!(stored.contains(words), "{words}"));
        files
            .fetbench("check small-signal --bench bench.toml")
            .fails(2, &["calibration has no point at"]);
    }
}

#[test]
fn measured_cables_are_taken_out_of_the_voltages() {
    let sim = Sim::start("--cables 0.8");
    let found: toml::Table =
        sim.files.fetbench("calibrate cables --bench bench.toml").ok().parse().unwrap();
    for terminal in ["gate", "drain"] {
        let text = found[terminal]["resistance"].as_str().unwrap();
        assert!((rf::units::Unit::Ohm.parse(text).unwrap() - 0.8).abs() < 0.01, "{text}");
        sim.files.edit(
            "bench.toml",
            &format!("[{terminal}]\n"),
            &format!("[{terminal}]\nresistance = \"{text}\"\n"),
        );
    }
    let result = sim.measure("recipe.toml");
    let (vds, id) = (column(&result, "intrinsic", "vds"), column(&result, "intrinsic", "id"));
    assert!(id[2] > 0.1 && (vds[2] + 0.8 * id[2] - 8.0).abs() < 0.005, "{vds:?} {id:?}");
}

#[test]
fn fixtures_come_out_of_files_and_out_of_a_run() {
    let sim = Sim::start("");
    let files = &sim.files;
    let write = |name: &str, stop: f64, s: Matrix2| {
        let mut bytes = Vec::new();
        rf::touchstone::write(
            &Network::from_two_port(vec![1e8, stop], &[s; 2], 50.0).unwrap(),
            &[],
            &mut bytes,
        )
        .unwrap();
        files.write(name, bytes);
    };
    write("pad.s2p", 3e10, Matrix2::THRU * 0.5);
    write("narrow.s2p", 1e10, Matrix2::THRU);
    write("gain.s2p", 3e10, Matrix2::THRU * 2.0);
    sim.measure("recipe.toml");
    let correct = |fixture: &str| {
        files.fetbench(&format!(
            "calibrate fixture --output {fixture} --apply {} --out bare.mdif",
            files.run_file("")
        ))
    };
    correct("narrow.s2p").fails(2, &["narrow.s2p", "do not reach 10.5 GHz"]);
    correct("gain.s2p").fails(2, &["gain.s2p", "has gain"]);
    correct("pad.s2p").ok();
    files.fetbench(&format!("convert {} whole.mdif", files.run_file(""))).ok();
    files.edit("bench.toml", "[vna]\n", "[vna]\noutput_fixture = \"pad.s2p\"\n");
    files.fetbench("run recipe.toml --bench bench.toml");
    files.fetbench(&format!("convert {} again.mdif", files.run_file(""))).ok();
    let [whole, bare, again] =
        ["whole.mdif", "bare.mdif", "again.mdif"].map(|name| networks(files, name, None));
    let [old, new] = [&whole, &bare].map(|all| all[7].two_port(50.0).unwrap()[3]);
    assert!(
        (new.m21 - old.m21 * 2.0).norm()
            + (new.m22 - old.m22 * 4.0).norm()
            + (new.m11 - old.m11).norm()
            < 1e-12
    );
    assert!(worst_miss(&bare, &again) < 0.02);
}

#[test]
#[ignore = "needs FETBENCH_REAL_DATA"]
fn open_short_gives_ihps_own_result() {
    let files = with_data();
    for name in ["spar_vb", "spar_vcb025"] {
        let dummies = "--open data/open-short-ihp/dummy_open_D53.mdm --short data/open-short-ihp/dummy_short_D63.mdm";
        files.fetbench(&format!("calibrate open-short {dummies} --apply data/open-short-ihp/{name}.mdm --out bare.mdm")).ok();
        let miss = worst_miss(
            &networks(&files, "bare.mdm", None),
            &networks(&files, &format!("data/open-short-ihp/{name}.mdm"), Some("S_deemb")),
        );
        println!("{name}: {miss:e}");
        assert!(miss < 2e-4, "{miss}");
    }
}

#[test]
#[ignore = "needs FETBENCH_REAL_DATA"]
fn solt_gives_the_verification_standard() {
    let (files, raw, kit) = (with_data(), "data/solt-coax/raw", "data/solt-coax/definitions");
    let both =
        |name: &str| format!("{raw}/{name}_p1_S_param_001.s2p,{raw}/{name}_p2_S_param_001.s2p");
    let standards = format!(
        "--open {} --short {} --load {} --thru {raw}/thru_S_param_001.s2p",
        both("open"),
        both("short"),
        both("match")
    );
    let definitions = format!(
        "open={kit}/open(f)_101165.s1p,short={kit}/short(f)_101180.s1p,load={kit}/match(f)_101170.s1p,thru={kit}/Thru(ff)_101504.s2p"
    );
    files
        .fetbench(&format!("calibrate solt {standards} --kit {definitions} --save coax.json"))
        .ok();
    let truth =
        networks(&files, &format!("{kit}/MISMATCH_FEMALE_ZVZ429_1319.1360.00_101170.s1p"), None)
            .remove(0);
    for (port, entry) in [(1, 0), (2, 3)] {
        files.fetbench(&format!("calibrate saved coax.json --apply {raw}/mismatch_p{port}_S_param_001.s2p --out found.s2p")).ok();
        let found = networks(&files, "found.s2p", None).remove(0);
        let wanted = truth.interpolated(&found.frequencies()[..400], 50.0).unwrap();
        let miss = wanted
            .s()
            .iter()
            .zip(found.s().chunks(4))
            .map(|(wanted, s)| (wanted - s[entry]).norm())
            .fold(0.0, f64::max);
        println!("port {port}: {miss}");
        assert!(miss < 0.005, "{miss}");
    }
    files
        .fetbench(&format!("calibrate solt {}", standards.replace("short_p", "open_p")))
        .fails(2, &["impossible error terms"]);
}

#[test]
#[ignore = "needs FETBENCH_REAL_DATA"]
fn multiline_trl_gives_the_permittivities_with_or_without_an_estimate() {
    let (files, at) = (with_data(), "data/mtrl-on-wafer");
    let lines = [450, 900, 1800, 3500, 5250]
        .map(|length| format!("{at}/MPI_line_{length:04}u.s2p={length}um"))
        .join(" ");
    for estimate in ["", " --eps 5"] {
        let standards = format!(
            "--thru {at}/MPI_line_0200u.s2p=200um --line {lines} --reflect {at}/MPI_short.s2p --switch-terms {at}/VNA_switch_term.s2p"
        );
        let result = files.fetbench(&format!("calibrate trl {standards} --json{estimate}")).json();
        for (row, re, im) in [(49, 5.153, -0.167), (249, 5.084, -0.089), (499, 5.120, -0.094)] {
            let found = ["eps_re", "eps_im"].map(|name| column(&result, "lines", name)[row]);
            println!("{found:?}");
            assert!((found[0] - re).hypot(found[1] - im) < 0.02, "{found:?}");
        }
    }
}
