//! Each mistake gives one clear message, with its place, before any output goes on.

use crate::support::*;
use mock_instruments::{Fault, Role};

const DEVICE: &str = "devices/gan-3mm.toml";

#[test]
fn mistakes_in_profiles_name_their_file_line_and_cause() {
    for (file, old, new, words) in [
        (
            "recipe.toml",
            "power =",
            "powre =",
            &["unknown key `powre`", "recipe.toml:6:1", "did you mean `power`"][..],
        ),
        (
            "recipe.toml",
            "\"20 GHz\"",
            "\"20 mA\"",
            &["wrong unit", "a frequency", "recipe.toml:4:8"],
        ),
        ("recipe.toml", "\"8 V\"", "8", &["has no unit", "recipe.toml:12:8"]),
        ("recipe.toml", "\"-15 dBm\"", "-15 dBm", &["recipe.toml:6", "in quotes"]),
        (
            "recipe.toml",
            "\"20 V\"",
            "\"65 V\"",
            &[
                "vds = 65 V is above this device's limit of 55 V",
                "recipe.toml:12:15",
                "`vds_max` in devices/gan-3mm.toml",
            ],
        ),
        (
            "recipe.toml",
            "[\"-2 V\", \"-1.5 V\"]",
            "{ start = \"-12 V\", stop = 0, points = 3 }",
            &["vgs = -12 V is below", "recipe.toml:11:17"],
        ),
        ("recipe.toml", "40mA", "80mA", &["ig = 80 mA is above", "recipe.toml:9"]),
        ("recipe.toml", "-15 dBm", "100 mW", &["power = 20 dBm is above", "rf_power_max"]),
        ("recipe.toml", "\"20 GHz\"", "\"20 MHz\"", &["`stop` must be at least 500 MHz"]),
        (
            "recipe.toml",
            "small-signal",
            "smallsignal",
            &["recipe.toml:1", "did you mean `small-signal`"],
        ),
        ("recipe.toml", "points = 40\n", "", &["missing key `points`", "recipe.toml:2"]),
        (DEVICE, "vds_max = \"55 V\"", "vds_max = true", &["expected a voltage", "gan-3mm.toml:9"]),
        (
            DEVICE,
            "\"-5 V\"",
            "\"-50 V\"",
            &["`pinch_off` must be at least -10 V", "gan-3mm.toml:6"],
        ),
        (
            "bench.toml",
            "gan-3mm.toml",
            "missing.toml",
            &["missing.toml: there is no such file", "bench.toml:1"],
        ),
        (
            "bench.toml",
            "keysight-pna",
            "keysight-pnax",
            &["did you mean `keysight-pna`", "bench.toml:3"],
        ),
        (
            "bench.toml",
            "keysight-b2900",
            "keysight-n6700",
            &["the gate source (keysight-n6700) cannot reach -6 V"],
        ),
        ("bench.toml", "::SOCKET", "::INSTR", &["is not an address", "bench.toml:4"]),
        ("bench.toml", "127.0.0.1", "vna.example", &["the bench is simulated", "bench.toml:4"]),
    ] {
        let lab = Lab::new();
        lab.files.edit(file, old, new);
        for finished in [lab.run(), lab.files.fetbench("check recipe.toml --bench bench.toml")] {
            finished.fails(2, words);
            assert_eq!(finished.stderr.matches("error:").count(), 1, "{}", finished.stderr);
        }
        lab.assert_nothing_went_on();
        assert!(!lab.files.path("fetbench-data").exists());
    }
}

#[test]
fn missing_files_are_named() {
    let lab = Lab::new();
    for (arguments, words) in [
        (
            "run hot.toml --bench bench.toml",
            &["hot.toml: there is no such file", "cold-fet, common-gate, dc-iv"][..],
        ),
        ("run dc-iv --bench lab.toml", &["lab.toml: there is no such file"]),
        ("extract small-signal nothing", &["nothing: there is no such file, folder or run"]),
        ("runs --data nowhere", &["nowhere"]),
        ("sim --write-bench recipe.toml", &["is not a simulated bench"]),
    ] {
        lab.files.fetbench(arguments).fails(2, words);
    }
    lab.assert_nothing_went_on();
}

#[test]
fn an_instrument_that_does_not_answer_is_named_with_its_line() {
    let lab = Lab::new();
    lab.shorten_timeout("drain");
    lab.simulator.inject(Role::Drain, "", 0, Fault::Freeze);
    let finished = lab.run();
    finished.fails(
        1,
        &[
            "the drain source at TCPIP::127.0.0.1",
            "does not answer `*IDN?` within 1 s",
            "bench.toml:11",
        ],
    );
    assert_eq!(finished.stderr.matches("error:").count(), 1);
    assert_eq!(lab.states().len(), 1);
}

#[test]
fn swapped_addresses_are_caught_by_the_instruments_identities() {
    let lab = Lab::new();
    let [gate, drain] =
        [Role::Gate, Role::Drain].map(|role| format!("::{}::", lab.simulator.address(role).port()));
    let swapped = lab
        .files
        .read("bench.toml")
        .replace(&gate, "@")
        .replace(&drain, &gate)
        .replace('@', &drain);
    lab.files.write("bench.toml", swapped);
    lab.run().fails(1, &["N6700C", "is not a model that begins with B29", "bench.toml:7"]);
    lab.assert_nothing_went_on();
}

#[test]
fn a_data_folder_that_cannot_be_written_stops_the_run_first() {
    let lab = Lab::new();
    lab.files.write("fetbench-data", "a file");
    lab.run().fails(1, &["cannot write fetbench-data"]);
    lab.assert_nothing_went_on();
}

#[test]
fn a_channel_that_the_instrument_lacks_is_named() {
    for section in ["[gate]\n", "[drain]\n"] {
        let lab = Lab::new();
        lab.files.edit("bench.toml", section, &format!("{section}channel = 2\n"));
        lab.run().fails(1, &["has 1 channel(s), but `channel` is 2", "bench.toml:"]);
        lab.assert_nothing_went_on();
    }
}
