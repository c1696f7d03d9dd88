//! A run whose files are taken away under it stops, and loses no point that it has reported.

use crate::support::*;
use std::process::Command;

/// Has a shell run `script` in the lab's folder, once, during the sweep of this number, from 1.
fn during_sweep(lab: &Lab, number: usize, script: &'static str) {
    let rehearsal = Lab::new();
    rehearsal.files.write("recipe.toml", lab.files.read("recipe.toml"));
    rehearsal.files.write("step.toml", SHORT_RECIPE);
    rehearsal.run().ok();
    let states = rehearsal.states();
    let mut sweeps = (1..states.len()).filter(|&at| states[at].rf_on && !states[at - 1].rf_on);
    let count_of_states = sweeps.nth(number - 1).unwrap() + 1;
    let folder = lab.files.path("");
    lab.set_hook(Some(Box::new(move |count| {
        if count == count_of_states {
            Command::new("sh").args(["-c", script]).current_dir(&folder).status().unwrap();
        }
    })));
}

#[track_caller]
fn assert_stops_after_five_points_and_resumes(lab: &Lab, words: &str) {
    let finished = lab.run();
    finished.fails(1, &["removed or replaced", words, "the run failed", "5 of 8 points are kept"]);
    assert_eq!(reported_points(&finished), [1, 2, 3, 4, 5]);
    lab.assert_orderly(0);
    let run = &lab.files.fetbench("runs --json").json()[0];
    assert_eq!(run["points"], 5);
    assert_eq!(run["status"], "failed");
    let id = run["id"].as_str().unwrap();
    let resumed = lab.files.fetbench(&format!("resume {id} --progress json --json"));
    assert_eq!(reported_points(&resumed), [6, 7, 8]);
    assert_true_extrinsics(&resumed.json());
}

#[test]
fn a_run_stops_at_the_next_point_and_gets_its_journal_back() {
    for script in ["rm -r fetbench-data", "rm fetbench-data/*/journal", "mv fetbench-data/* bin"] {
        let lab = Lab::new();
        during_sweep(&lab, 6, script);
        assert_stops_after_five_points_and_resumes(&lab, "is put back");
    }
}

#[test]
fn what_has_taken_a_runs_place_is_moved_aside_unharmed() {
    let lab = Lab::new();
    crate::released::copy_run("dc-iv", &lab.files);
    std::fs::rename(lab.files.path("fetbench-data/dc-iv"), lab.files.path("other")).unwrap();
    during_sweep(&lab, 6, "run=$(echo fetbench-data/*); rm -r $run; cp -r other $run");
    assert_stops_after_five_points_and_resumes(&lab, "what lay in its place is now in");
    for name in ["journal", "run.h5"] {
        let aside = lab.files.run_file(name);
        assert_has(&aside, ".replaced");
        let original = std::fs::read(lab.files.path(&format!("other/{name}"))).unwrap();
        assert!(std::fs::read(lab.files.path(&aside)).unwrap() == original);
    }
}

#[test]
fn a_journal_that_cannot_be_put_back_is_saved_elsewhere() {
    let lab = Lab::new();
    during_sweep(&lab, 6, "rm -r fetbench-data; touch fetbench-data");
    lab.files.write("temporary/empty", "");
    let mut run = lab.files.command(RUN);
    let finished = Finished::of(run.env("TMPDIR", lab.files.path("temporary")).spawn().unwrap());
    finished.fails(1, &["cannot be put back", "must be moved to", "5 of 8 points are kept in"]);
    let mut words = finished.stderr.split([' ', ';']);
    let kept = words.find(|word| word.ends_with("/run.h5")).unwrap();
    let result = lab.files.fetbench(&format!("extract small-signal {kept} --json")).json();
    assert_has(&result["warnings"].to_string(), "failed, 5 of 8 points");
}

#[test]
fn a_journal_that_is_overwritten_where_it_lies_is_not_said_to_be_kept() {
    for source in ["cp /dev/null fetbench-data/*/journal", "cp other fetbench-data/*/journal"] {
        let lab = Lab::new();
        lab.files.write("other", include_bytes!("../fixtures/format-1/journal"));
        during_sweep(&lab, 6, source);
        let finished = lab.run();
        finished.fails(1, &["another program has changed it", "none of its points are kept"]);
        assert_eq!(reported_points(&finished).len(), 5);
        assert!(!finished.stderr.contains("the journal has the points"), "{}", finished.stderr);
        lab.assert_orderly(0);
    }
}

#[test]
fn a_removal_after_the_last_point_loses_nothing() {
    let rehearsal = Lab::new();
    let result = rehearsal.run().json();
    let lab = Lab::new();
    let data = lab.files.path("fetbench-data");
    let in_the_ramp_down = vec![rehearsal.states().len() - 3];
    lab.interfere(RUN, in_the_ramp_down, |_| format!("rm -r {}", data.display()))
        .fails(1, &["is put back", "8 of 8 points are kept"]);
    let resumed = lab.files.fetbench(&lab.resume()).json();
    assert_eq!(resumed["parameters"], result["parameters"]);
}

#[test]
fn the_daemons_job_fails() {
    let lab = Lab::new();
    let server = Server::start(&lab.files, SERVE);
    during_sweep(&lab, 6, "rm -r fetbench-data");
    server.fetbench("submit recipe.toml").ok();
    wait_until("the job ends", || {
        ["failed", "complete"].contains(&server.job(1)["state"].as_str().unwrap())
    });
    let job = server.job(1);
    assert_eq!(job["state"], "failed");
    assert_has(&job["errors"].to_string(), "removed or replaced");
    assert_eq!(job["progress"]["points"], 5);
    assert_eq!(lab.files.last_run()["points"], 5);
    // The queue's own folder has gone too.
    server.fetbench("continue 1").ok();
    assert_true_extrinsics(&server.result_of(1));
}

#[test]
fn a_campaign_stops_says_what_is_lost_and_resumes() {
    let campaign = "recipe = 'campaign'\nwafer = { top_left = [0, 0], map = 'xx' }\n\
                    step = [{ name = 'fet', recipe = 'step.toml' }]";
    for (script, words, points) in [
        ("rm -r fetbench-data", "the points of 1 finished step are LOST", 5),
        ("rm -r fetbench-data/*-00002-fet", "the journal in", 5),
        ("rm -r fetbench-data/*-campaign", "-campaign was removed, and is put back", 8),
    ] {
        let lab = Lab::new();
        lab.files.write("recipe.toml", campaign);
        lab.files.write("step.toml", SHORT_RECIPE);
        during_sweep(&lab, 8 + 6, script);
        lab.run().fails(1, &[words, "the campaign failed", "1 of 2 steps are kept"]);
        assert_eq!(lab.files.last_run()["points"], points);
        let listed = lab.files.fetbench("runs --campaigns --json").json();
        let id = listed[0]["id"].as_str().unwrap();
        let resumed = lab.files.fetbench(&format!("resume {id} --progress json --json"));
        assert_eq!(reported_points(&resumed).len(), 8 - points);
        assert_eq!(resumed.json()["status"], "complete");
    }
}
