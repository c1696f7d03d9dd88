//! Runs that are killed, hang, or meet another, with nobody there.

use crate::support::*;
use mock_instruments::{Fault, Role};
use std::time::Duration;

/// The counts of states at the first sweep under drain bias, and at the end of a whole run.
fn landmarks() -> (usize, usize) {
    let lab = Lab::new();
    lab.run().ok();
    let states = lab.states();
    (states.iter().position(|state| state.rf_on && state.vds > 0.0).unwrap() + 1, states.len())
}

/// A shell expression for the guard's process id: the owner's only child.
#[cfg(target_os = "linux")]
fn guard_of(owner: u32) -> String {
    format!("$(grep -ls '^PPid:.{owner}$' /proc/[0-9]*/status | cut -d/ -f3)")
}

#[test]
fn a_run_that_hangs_is_ended_and_taken_down_by_its_guard() {
    let lab = Lab::new();
    lab.files.edit("bench.toml", "[simulation]", "[guard]\npatience = \"2 s\"\n[simulation]");
    let finished = lab.run_with_signal("STOP", vec![landmarks().0]);
    assert_has(&finished.stderr, "hung, and was ended; its guard has taken all outputs down");
    lab.assert_orderly(0);
    assert_eq!(lab.ask(Role::Drain, "OUTP:PROT:WDOG?"), "0");
}

#[cfg(target_os = "linux")]
#[test]
fn a_run_does_not_go_on_without_its_guard() {
    let lab = Lab::new();
    let finished =
        lab.interfere(RUN, vec![landmarks().0], |owner| format!("kill -9 {}", guard_of(owner)));
    finished.fails(1, &["the guard process is not running"]);
    lab.assert_orderly(0);
}

#[cfg(target_os = "linux")]
#[test]
fn if_the_guard_dies_too_the_watchdog_drops_the_drain_and_the_gate_holds() {
    let lab = Lab::new();
    lab.files.edit("bench.toml", "[simulation]", "[guard]\nwatchdog = \"3 s\"\n[simulation]");
    lab.interfere(RUN, vec![landmarks().0], |owner| format!("kill -9 {} {owner}", guard_of(owner)));
    wait_until("the drain falls", || lab.states().last().is_some_and(|state| state.vds == 0.0));
    assert_eq!(lab.states().last().unwrap().vgs, -2.0);
    assert_true_extrinsics(&lab.files.fetbench(&lab.resume()).json());
    assert_eq!(lab.damage(), [""; 0]);
}

#[test]
fn a_second_run_is_refused_and_touches_nothing_until_the_first_has_gone() {
    let lab = Lab::new();
    lab.files.edit("bench.toml", "[gate]", "timeout = \"600 s\"\n[gate]");
    lab.simulator.inject(Role::Vna, "SWE:MODE GRO", 4, Fault::Delay(Duration::from_secs(600)));
    let mut first = lab.files.spawn(RUN);
    wait_until("a hot sweep starts", || {
        lab.states().last().is_some_and(|state| state.rf_on && state.vds > 0.0)
    });
    let before = lab.states();
    let (second, resumed) = (lab.run(), lab.files.fetbench(&lab.resume()));
    let untouched = lab.states() == before;
    first.kill().unwrap();
    first.wait().unwrap();
    second.fails(1, &["in use by another fetbench"]);
    resumed.fails(2, &["is still running"]);
    assert!(untouched);
    // At once, while the first run's guard may still be ramping down.
    lab.run().ok();
    lab.assert_orderly(0);
}

#[test]
fn resuming_stops_if_the_reference_point_has_changed_unless_that_is_accepted() {
    let lab = Lab::new();
    lab.run_with_signal("INT", vec![landmarks().0 + 5])
        .fails(1, &["5 of 8 points", "fetbench resume"]);
    let leak = || {
        // A stored current is the median of three readings.
        for reading in (0..3).map(|later| READINGS_BEFORE_THE_REFERENCE + later) {
            lab.simulator.inject(Role::Drain, "MEAS:CURR?", reading, Fault::Reply("0.05"));
        }
    };
    leak();
    lab.files
        .fetbench(&lab.resume())
        .fails(1, &["no longer measures as before: id was", "and is 50 mA"]);
    assert_eq!(lab.files.last_run()["points"], 5);
    leak();
    let result = lab.files.fetbench(&format!("{} --accept-drift", lab.resume())).json();
    assert_has(&result["warnings"].to_string(), "resumed, although vgs = -2 V, vds = 8 V");
    lab.assert_orderly(0);
}

/// Three at power-up, then one for each step of the drain to 8 V and of the gate from -5 to -2 V.
const READINGS_BEFORE_THE_REFERENCE: usize = 3 + 8 + 30;

#[test]
fn a_torn_journal_resumes_from_its_last_whole_point_with_the_stored_profiles() {
    let lab = Lab::new();
    lab.run_with_signal("KILL", vec![landmarks().0 + 5]);
    let (resume, journal) = (lab.resume(), lab.files.run_file("journal"));
    std::fs::remove_file(lab.files.path(&lab.files.run_file("run.h5"))).unwrap();
    let bytes = std::fs::read(lab.files.path(&journal)).unwrap();
    lab.files.write(&journal, &bytes[..bytes.len() - 100]);
    ["recipe.toml", "bench.toml", "devices/gan-3mm.toml"]
        .iter()
        .for_each(|name| lab.files.write(name, "gone"));
    let finished = lab.files.fetbench(&resume);
    assert_eq!(reported_points(&finished), [5, 6, 7, 8]);
    assert_true_extrinsics(&finished.json());
    assert!(lab.files.path(&format!("{journal}.damaged-at-4")).exists());
    assert_has(&lab.files.fetbench(&resume).stderr, "complete already");
}

#[test]
fn a_full_disk_stops_the_run_safely_and_keeps_the_earlier_points() {
    use std::process::{Command, Stdio};
    let lab = Lab::new();
    // A file size limit of 40 blocks fails a write half-way, as a full disk does.
    let script = format!("trap '' XFSZ; ulimit -f 40; exec \"$0\" {RUN}");
    let mut command = Command::new("sh");
    command.args(["-c", &script, env!("CARGO_BIN_EXE_fetbench")]).current_dir(lab.files.path(""));
    lab.files.edit("recipe.toml", "points = 40", "points = 100");
    let finished =
        Finished::of(command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap());
    finished.fails(1, &["cannot write", "journal"]);
    lab.assert_orderly(0);
    let kept = reported_points(&finished).len();
    assert!((1..8).contains(&kept) && lab.files.last_run()["points"] == kept);
    assert_true_extrinsics(&lab.files.fetbench(&lab.resume()).json());
}
