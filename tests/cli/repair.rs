//! `fetbench repair`. That libhdf5 reads its files is for tests/judges to say.

use crate::released::copy_run;
use crate::support::*;

fn bytes_of(files: &Scratch, name: &str) -> Vec<u8> {
    std::fs::read(files.path(&format!("fetbench-data/{name}"))).unwrap()
}

fn cut(files: &Scratch, name: &str, lost_bytes: usize) {
    let bytes = bytes_of(files, name);
    files.write(&format!("fetbench-data/{name}"), &bytes[..bytes.len() - lost_bytes]);
}

#[test]
fn what_cannot_be_repaired_is_left_as_it_is_and_the_rest_goes_on() {
    let files = Scratch::new();
    let refused = [
        ("bias-search", "it is still running"),
        ("cold-fet", "it has no journal"),
        ("common-gate", "its journal and its run.h5 are of different runs"),
        (
            "dc-iv",
            "its journal is damaged after point 9, while run.h5 has 9 points and is complete",
        ),
        ("double-pulse", "its journal is damaged after point"),
        ("load-line", "cannot read fetbench-data/load-line/journal: it is not a fetbench journal"),
    ];
    refused.iter().for_each(|(id, _)| copy_run(id, &files));
    copy_run("two-tone", &files);
    let lock = std::fs::File::create(files.path("fetbench-data/bias-search/lock")).unwrap();
    lock.lock().unwrap();
    std::fs::remove_file(files.path("fetbench-data/cold-fet/journal")).unwrap();
    files.write("fetbench-data/common-gate/journal", bytes_of(&files, "two-tone/journal"));
    cut(&files, "dc-iv/journal", 1);
    cut(&files, "double-pulse/journal", 10_000);
    files.write("fetbench-data/load-line/journal", "");
    let contents = || refused.map(|(id, _)| bytes_of(&files, &format!("{id}/run.h5")));
    let before = contents();

    let finished = files.fetbench("repair --data fetbench-data");
    finished.fails(1, &["6 of 7 runs could not be repaired"]);
    for (id, cause) in refused {
        assert_has(&finished.stderr, &format!("{id}: left as it is: {cause}"));
    }
    assert!(contents() == before);
    let repaired = "two-tone: wrote run.h5 with 3 points and the results of two-tone\n";
    assert_eq!(finished.stdout, repaired);
}

#[test]
fn an_unreadable_file_is_kept_beside_the_new_one() {
    let files = Scratch::new();
    copy_run("dc-iv", &files);
    for backup in ["run.h5.before-repair", "run.h5.before-repair-2"] {
        cut(&files, "dc-iv/run.h5", 10_000);
        let damaged = bytes_of(&files, "dc-iv/run.h5");
        let told = files.fetbench("repair dc-iv").ok();
        assert_has(&told, "with 9 points; the old file cannot be read");
        assert_has(&told, backup);
        assert!(bytes_of(&files, &format!("dc-iv/{backup}")) == damaged);
        files.fetbench("extract dc-iv fetbench-data/dc-iv/run.h5").ok();
    }
}

#[test]
fn a_killed_run_gets_the_points_before_its_torn_record() {
    let files = Scratch::new();
    copy_run("dc-iv", &files);
    std::fs::remove_file(files.path("fetbench-data/dc-iv/run.h5")).unwrap();
    cut(&files, "dc-iv/journal", 1);
    for _ in 0..2 {
        let told = files.fetbench("repair fetbench-data/dc-iv/run.h5").ok();
        assert_has(&told, "dc-iv: wrote run.h5 with 9 points; the journal is torn");
        assert!(!told.contains("old file"), "{told}");
    }
}

#[cfg(unix)]
#[test]
fn a_write_that_fails_leaves_the_old_file() {
    let files = Scratch::new();
    copy_run("load-pull", &files);
    let before = bytes_of(&files, "load-pull/run.h5");
    // The limit on a file's size stands in for a full disk.
    let script = r#"trap '' XFSZ; ulimit -f 40; exec "$0" repair --data fetbench-data"#;
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", script, env!("CARGO_BIN_EXE_fetbench")]).current_dir(files.path(""));
    Finished::of(shell.stderr(std::process::Stdio::piped()).spawn().unwrap())
        .fails(1, &["load-pull: left as it is: cannot write"]);
    assert!(bytes_of(&files, "load-pull/run.h5") == before);
    let left = std::fs::read_dir(files.path("fetbench-data/load-pull")).unwrap();
    assert_eq!(left.count(), ["journal", "lock", "run.h5"].len());
}

#[test]
fn a_campaign_stands_for_its_steps_and_a_wrong_name_for_nothing() {
    let lab = Lab::new();
    let campaign = "recipe = 'campaign'\nwafer = { top_left = [0, 0], map = 'xx' }\n\
                    step = [{ recipe = 'bias-search' }]";
    lab.files.write("recipe.toml", campaign);
    let summary = lab.run().json();
    let id = summary["id"].as_str().unwrap();
    copy_run("dc-iv", &lab.files);
    let told = lab.files.fetbench(&format!("repair {id}")).ok();
    assert_eq!(told.lines().count(), 2, "{told}");
    assert_has(&told, &format!("{id}-00002-bias-search: wrote run.h5 with 1 point and the"));
    assert_eq!(lab.files.fetbench("repair").ok().lines().count(), 3);
    lab.files.fetbench("repair dc-iv dc-vi").fails(2, &["dc-vi", "there is no such run"]);
    lab.files.fetbench("repair --data devices").fails(2, &["there are no runs"]);
}
