//! A point is on the disk before it is reported. A kill cannot show that, since the system keeps
//! what was only written, so these tests watch the program's system calls.

use crate::support::*;
use serde_json::Value;
use std::process::Command;

/// The run of the lab's recipe, with `support/watch_syncs.c` preloaded.
fn watched_run(lab: &Lab) -> Command {
    lab.files.write("watch.c", include_str!("support/watch_syncs.c"));
    let mut compiler = Command::new("cc");
    compiler.args(["-shared", "-fPIC", "-o", "watch.so", "watch.c"]);
    assert!(compiler.current_dir(lab.files.path("")).status().unwrap().success());
    let mut command = lab.files.command(RUN);
    command.env("LD_PRELOAD", lab.files.path("watch.so"));
    command
}

/// Where each point's record ends, by the format in docs/files.md.
fn ends_of_points(journal: &[u8]) -> Vec<usize> {
    let length_at = |at: usize| u32::from_le_bytes(*journal[at..].first_chunk().unwrap()) as usize;
    let mut ends = Vec::new();
    let mut start = 20;
    while start < journal.len() {
        let end = start + 8 + length_at(start) + length_at(start + 4) + 4;
        if journal[start + 8..].starts_with(br#"{"point":"#) {
            ends.push(end);
        }
        start = end;
    }
    ends
}

/// Returns how many points were reported.
#[track_caller]
fn assert_synced_before_reported(lab: &Lab, finished: &Finished) -> usize {
    let journal = std::fs::read(lab.files.path(&lab.files.run_file("journal"))).unwrap();
    let ends = ends_of_points(&journal);
    let mut synced_bytes = 0;
    let mut reported = 0;
    for line in finished.stderr.lines() {
        if let Some(bytes) = line.strip_prefix("synced ") {
            synced_bytes = bytes.parse().unwrap();
        } else if let Ok(report) = serde_json::from_str::<Value>(line) {
            reported += 1;
            assert_eq!(report["point"], reported);
            let is_durable = ends.get(reported - 1).is_some_and(|end| *end <= synced_bytes);
            assert!(is_durable, "point {reported} is reported unsynced:\n{}", finished.stderr);
        }
    }
    reported
}

#[test]
fn each_point_is_synced_before_it_is_reported() {
    let lab = Lab::new();
    let finished = Finished::of(watched_run(&lab).spawn().unwrap());
    assert_eq!(assert_synced_before_reported(&lab, &finished), 8);
    finished.ok();
}

#[test]
fn a_point_whose_sync_fails_is_not_reported_and_ends_the_run() {
    let lab = Lab::new();
    let finished = Finished::of(watched_run(&lab).env("FAILING_SYNC", "4").spawn().unwrap());
    let reported = assert_synced_before_reported(&lab, &finished);
    finished.fails(1, &["cannot write", &format!("{reported} of 8 points are kept")]);
    lab.assert_orderly(0);
}
