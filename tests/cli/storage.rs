//! No reported point is lost.

use crate::support::*;

#[cfg(unix)]
#[test]
fn a_killed_run_keeps_every_reported_point_and_gets_its_file() {
    let undisturbed = Lab::new();
    undisturbed.run().ok();
    let sweeps = undisturbed.states().into_iter().enumerate().filter(|(_, state)| state.rf_on);
    for (step, _) in sweeps.skip(4) {
        let lab = Lab::new();
        let reported = reported_points(&lab.run_with_signal("KILL", vec![step + 3])).len();
        let run = lab.files.last_run();
        assert_eq!(run["points"], reported);
        assert_eq!(run["status"], "interrupted");
        let result = lab
            .files
            .fetbench(&format!("extract small-signal {} --json", lab.files.run_file("run.h5")))
            .json();
        assert_eq!(4 + column(&result, "intrinsic", "gm").len(), reported);
        assert_has(result["warnings"][0].as_str().unwrap(), "not complete");
        lab.assert_orderly(0);
    }
}

#[cfg(unix)]
#[test]
fn a_run_in_progress_is_listed_as_running_and_left_alone() {
    use std::io::{BufRead, BufReader, Read};
    let lab = Lab::new();
    let stall = mock_instruments::Fault::Delay(std::time::Duration::from_secs(600));
    lab.files.edit("bench.toml", "[gate]", "timeout = \"600 s\"\n[gate]");
    lab.simulator.inject(mock_instruments::Role::Vna, "SWE:MODE GRO", 1, stall);
    let mut child = lab.files.spawn(RUN);
    let (mut progress, mut lines) = (BufReader::new(child.stderr.take().unwrap()), String::new());
    progress.read_line(&mut lines).unwrap();
    let run = lab.files.last_run();
    child.kill().unwrap();
    child.wait().unwrap();
    // The pipe ends with the guard, which must not outlive the simulator.
    progress.read_to_string(&mut lines).unwrap();
    assert_eq!(
        (&run["status"], &run["points"], run["file"].is_null()),
        (&"running".into(), &1.into(), true)
    );
    assert_has(&lines, run["id"].as_str().unwrap());
}

#[test]
fn a_failed_extraction_leaves_the_measurement_whole() {
    let lab = Lab::new();
    lab.files.write("recipe.toml", format!("{SHORT_RECIPE}[extract]\nfmax = \"1 GHz\"\n"));
    lab.run().fails(1, &["the measurement is complete, but its extraction failed"]);
    assert_eq!(lab.files.last_run()["status"], "complete");
    assert_true_extrinsics(
        &lab.files
            .fetbench(&format!("extract small-signal {} --json", lab.files.run_file("run.h5")))
            .json(),
    );
}

#[test]
fn the_journal_and_the_file_each_stand_in_for_the_other() {
    let lab = Lab::new();
    let result = lab.run().json();
    let (folder, file, journal) =
        (lab.files.run_file(""), lab.files.run_file("run.h5"), lab.files.run_file("journal"));
    std::fs::remove_file(lab.files.path(&file)).unwrap();
    assert!(lab.files.last_run()["file"].is_string());
    let bytes = std::fs::read(lab.files.path(&journal)).unwrap();
    lab.files.write(&journal, &bytes[..bytes.len() / 2]);
    assert_eq!(lab.files.fetbench(&format!("extract small-signal {folder} --json")).json(), result);
}

#[test]
fn a_damaged_hdf5_file_never_crashes_the_reader() {
    let lab = Lab::new();
    lab.run().ok();
    let bytes = std::fs::read(lab.files.path(&lab.files.run_file("run.h5"))).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    for turn in 0..40 {
        let mut damaged = bytes.clone();
        match turn % 2 {
            0 => damaged.truncate(random.usize(..bytes.len())),
            _ => (0..20).for_each(|_| damaged[random.usize(..bytes.len())] = random.u8(..)),
        }
        lab.files.write("damaged.h5", damaged);
        let finished = lab.files.fetbench("extract small-signal damaged.h5");
        assert!(matches!(finished.code, Some(0 | 2)), "turn {turn}: {}", finished.stderr);
    }
}

#[test]
fn a_kill_during_the_extraction_leaves_the_measurement_and_resume_extracts_it() {
    use std::io::{BufRead, BufReader};
    let lab = Lab::new();
    lab.files.edit("recipe.toml", "points = 40", "points = 4001");
    let mut child = lab.files.spawn(RUN);
    let mut progress = BufReader::new(child.stderr.take().unwrap()).lines();
    let first: serde_json::Value =
        serde_json::from_str(&progress.next().unwrap().unwrap()).unwrap();
    let path = |name: &str| {
        lab.files.path(&format!("fetbench-data/{}/{name}", first["run"].as_str().unwrap()))
    };
    wait_until("the measurement has its file", || path("run.h5").exists());
    let journal = std::fs::read(path("journal")).unwrap();
    child.kill().unwrap();
    child.wait().unwrap();
    assert_eq!(progress.count(), 7);
    // In case the extraction has won the race.
    std::fs::remove_file(path("report.html")).ok();
    let stored = lab
        .files
        .fetbench(&format!("extract small-signal {} --json", lab.files.run_file("run.h5")))
        .json();
    let states = lab.states().len();
    assert_eq!(lab.files.fetbench(&lab.resume()).json(), stored);
    assert!(std::fs::read(path("journal")).unwrap() == journal && lab.states().len() == states);
    assert!(path("report.html").exists());
}

/// Counted in bytes read and written, since a time would depend on the computer's load.
#[cfg(target_os = "linux")]
#[test]
fn a_late_point_costs_what_an_early_one_does() {
    let lab = Lab::new();
    let sweep = "[sweep]\nvgs = '-3 V'\nvds = { start = '1 V', stop = '2.2 V', points = 1201 }";
    lab.files.write("recipe.toml", format!("recipe = 'dc-iv'\n{sweep}"));
    let counts = lab.files.path("counts").display().to_string();
    // After the gate's ramp, each point is one state.
    lab.interfere(RUN, vec![100, 200, 1100, 1200], |owner| {
        format!("head -2 /proc/{owner}/io >> {counts}")
    })
    .ok();
    let numbers: Vec<f64> =
        lab.files.read("counts").split_whitespace().filter_map(|word| word.parse().ok()).collect();
    let bytes: Vec<f64> = numbers.chunks(2).map(|pair| pair[0] + pair[1]).collect();
    let ratio = (bytes[3] - bytes[2]) / (bytes[1] - bytes[0]);
    assert!((0.95..1.05).contains(&ratio), "{ratio}");
}

/// The only run's entry in `runs --json`, and how many bytes the program has read for it.
#[cfg(target_os = "linux")]
fn listing_and_its_cost(files: &Scratch) -> (serde_json::Value, u64) {
    // A shell's counts include those of the children that it has waited for.
    let script = r#""$0" runs --json --data fetbench-data >listed && cat /proc/$$/io"#;
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", script, env!("CARGO_BIN_EXE_fetbench")]).current_dir(files.path(""));
    let counts = String::from_utf8(shell.output().unwrap().stdout).unwrap();
    let bytes = counts.lines().find_map(|line| line.strip_prefix("rchar: ")).unwrap();
    let listed: serde_json::Value = serde_json::from_str(&files.read("listed")).unwrap();
    (listed[0].clone(), bytes.parse().unwrap())
}

#[cfg(target_os = "linux")]
#[test]
fn a_listing_reads_only_the_ends_of_a_journal() {
    for (status, points) in [("complete", 200), ("interrupted", 199), ("running", 199)] {
        let files = Scratch::new();
        let is_complete = status == "complete";
        let run = fetbench::benchmark::MadeUpRun { points: 200, frequencies: 201, is_complete };
        run.store(&files.path("fetbench-data"), "run").unwrap();
        let journal = std::fs::read(files.path("fetbench-data/run/journal")).unwrap();
        if !is_complete {
            files.write("fetbench-data/run/journal", &journal[..journal.len() - 100]);
            std::fs::remove_file(files.path("fetbench-data/run/run.h5")).unwrap();
        }
        let lock = std::fs::File::open(files.path("fetbench-data/run/lock")).unwrap();
        if status == "running" {
            lock.lock().unwrap();
        }
        // The first listing of a killed run writes its HDF5 file.
        let first = files.last_run();
        let (listed, bytes) = listing_and_its_cost(&files);
        assert_eq!(listed["status"], status);
        assert_eq!(listed["points"], points);
        assert_eq!(listed, first);
        assert!(bytes < journal.len() as u64 / 10, "{status}: {bytes} of {}", journal.len());
    }
}

#[test]
fn a_listing_counts_only_the_points_that_damage_has_left() {
    let files = Scratch::new();
    crate::released::copy_run("double-pulse", &files);
    let path = "fetbench-data/double-pulse/journal";
    let mut journal = std::fs::read(files.path(path)).unwrap();
    let opening = br#"{"point":{"index":20,"#;
    let point = journal.windows(opening.len()).position(|bytes| bytes == opening).unwrap();
    journal[point + 40] ^= 1;
    files.write(path, journal);
    assert_eq!(files.last_run()["points"], 48, "run.h5 has them all");
    std::fs::remove_file(files.path("fetbench-data/double-pulse/run.h5")).unwrap();
    for _ in 0..2 {
        let run = files.last_run();
        assert_eq!(run["points"], 20);
        assert_eq!(run["status"], "interrupted");
    }
}
