//! Files as format 1 stored them, which must never be written again. `models.rs` opens its models.

use crate::support::{Scratch, Server, Sim, assert_has, assert_true_extrinsics};
use std::path::Path;

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1");
/// A run of each kind, and how many points it has.
const RUNS: [(&str, u64); 18] = [
    ("bias-search", 1),
    ("campaign-step", 9),
    ("cold-fet", 3),
    ("common-gate", 2),
    ("corrected", 3),
    ("dc-iv", 9),
    ("double-pulse", 48),
    ("load-line", 30),
    ("load-pull", 4),
    ("no-points", 0),
    ("power-sweep", 2),
    ("pulsed-iv", 12),
    ("resistor", 14),
    ("small-signal", 7),
    ("thermal-step", 1),
    ("tone-spacing", 4),
    ("trap-step", 2),
    ("two-tone", 3),
];

/// Puts a released run into the data folder.
pub fn copy_run(id: &str, files: &Scratch) {
    copy(&format!("../format-1-runs/{id}"), files, &format!("fetbench-data/{id}"));
}

/// Returns the files' names.
fn copy(folder: &str, files: &Scratch, to: &str) -> Vec<String> {
    let copied = |entry: std::io::Result<std::fs::DirEntry>| {
        let entry = entry.unwrap();
        let name = entry.file_name().into_string().unwrap();
        files.write(&format!("{to}/{name}"), std::fs::read(entry.path()).unwrap());
        name
    };
    std::fs::read_dir(Path::new(FIXTURES).join(folder)).unwrap().map(copied).collect()
}

#[test]
fn a_run_opens_whole() {
    for (name, bytes) in [
        ("journal", &include_bytes!("../fixtures/format-1/journal")[..]),
        ("run.h5", include_bytes!("../fixtures/format-1/run.h5")),
    ] {
        let scratch = Scratch::new();
        scratch.write(&format!("fetbench-data/old/{name}"), bytes);
        let run = scratch.last_run();
        assert_eq!(
            (&run["status"], &run["points"], &run["sample"]),
            (&"complete".into(), &5.into(), &"Format 1 – µ".into())
        );
        let result = scratch.fetbench("extract small-signal old --json").json();
        assert_true_extrinsics(&result);
        assert_has(&result["warnings"].to_string(), "1 of 5 points were skipped");
    }
}

#[test]
fn each_kind_of_run_is_listed_repaired_and_extracted_from_its_new_file() {
    let files = Scratch::new();
    RUNS.iter().for_each(|(id, _)| copy_run(id, &files));
    let listed = files.fetbench("runs --json").json();
    let repaired = files.fetbench("repair").ok();
    assert_eq!(files.fetbench("runs --json").json(), listed);
    for (row, (id, points)) in RUNS.into_iter().enumerate() {
        let status = if points == 0 { "failed" } else { "complete" };
        assert_eq!(listed[row]["id"], id);
        assert_eq!(listed[row]["points"], points);
        assert_eq!(listed[row]["status"], status);
        assert_has(&repaired, &format!("{id}: wrote run.h5 with {points} point"));
        std::fs::remove_file(files.path(&format!("fetbench-data/{id}/journal"))).unwrap();
        // `report` would need the campaign, or the bench's calibration files.
        let extraction = match id {
            "no-points" => continue,
            "campaign-step" => "extract dc-iv",
            "corrected" => "extract small-signal",
            "load-pull" | "power-sweep" => "extract load-pull",
            _ => "report",
        };
        files.fetbench(&format!("{extraction} {id} --out out/{id}")).ok();
    }
    assert_eq!(files.fetbench("runs --json").json(), listed);
}

#[test]
fn a_queue_goes_on() {
    let files = Scratch::new();
    copy("queue", &files, "fetbench-data/queue");
    let server = Server::start(&files, "serve --simulate --listen 127.0.0.1:0");
    let listed = server.fetbench("queue").ok();
    ["complete", "Format 1 – µ", "step 0/30", "paused by the operator"]
        .iter()
        .for_each(|words| assert_has(&listed, words));
    server.fetbench("cancel 3").ok();
    server.fetbench("continue").ok();
    assert_true_extrinsics(&server.result_of(2));
}

#[test]
fn profiles_are_accepted() {
    let sim = Sim::start(&format!("--faults {FIXTURES}/profiles/faults/rough-night.toml"));
    let files = &sim.files;
    let [_, _, devices, recipes] = ["benches", "circuits", "devices", "recipes"]
        .map(|folder| copy(&format!("profiles/{folder}"), files, folder));
    assert_has(
        &files.fetbench("check recipes/small-signal.toml --bench benches/example.toml").ok(),
        "points",
    );
    files.fetbench("simulate s-parameters circuits/amplifier.toml --frequency 2GHz").ok();
    // That one is only a step of campaigns.
    for recipe in recipes.iter().filter(|name| *name != "quiescent-point.toml") {
        let device = if recipe == "resistor.toml" { "gaas-6k" } else { "gan-3mm" };
        files
            .fetbench(&format!(
                "check recipes/{recipe} --bench bench.toml --device devices/{device}.toml"
            ))
            .ok();
    }
    files.write("rest.toml", "recipe = 'dc-iv'\n[sweep]\nvgs = 0\nvds = 0");
    for device in devices {
        files
            .fetbench(&format!("check rest.toml --bench bench.toml --device devices/{device}"))
            .ok();
    }
}
