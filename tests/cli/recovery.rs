//! Time-outs, dropped links and power cycles cost a ramp-down, and no point.

use crate::support::*;
use mock_instruments::{Fault, Role};
use std::time::Duration;

fn run_with_notes(lab: &Lab) -> Finished {
    lab.files.fetbench("run recipe.toml --bench bench.toml --json")
}

#[test]
fn a_passing_fault_is_retried_and_the_result_is_right() {
    let late = Fault::Stall(Duration::from_millis(1300));
    for (role, containing, after, fault, cause) in [
        (Role::Vna, "SDATA", 50, Fault::Disconnect, "lost the link"),
        (Role::Gate, ":MEAS?", 90, Fault::Reply("\u{1b}[2J"), "with `?[2J`"),
        (Role::Drain, "VOLT 15.0", 0, Fault::PowerCycle, "lost the link"),
        // The late reply is a voltage, and the next query would be for a current.
        (Role::Drain, "MEAS:VOLT?", 130, late, "does not answer `MEAS:VOLT? (@1)` within 1 s"),
    ] {
        let lab = Lab::new();
        lab.shorten_timeout("drain");
        lab.simulator.inject(role, containing, after, fault);
        let finished = run_with_notes(&lab);
        [cause, "retry 1 of 3", "measures as before"]
            .iter()
            .for_each(|words| assert_has(&finished.stderr, words));
        let result = finished.json();
        assert_true_extrinsics(&result);
        assert_eq!(column(&result, "intrinsic", "vds"), [8.0, 20.0, 8.0, 20.0]);
        assert!(column(&result, "intrinsic", "id").iter().all(|id| (0.05..0.7).contains(id)));
        assert_eq!(lab.damage(), [""; 0]);
        let traffic = lab.files.read(&lab.files.run_file("traffic.log"));
        ["> *IDN?", "< Keysight Technologies,N6700C", containing]
            .iter()
            .for_each(|words| assert_has(&traffic, words));
    }
}

#[test]
fn an_instrument_that_fails_at_the_last_point_but_one_is_given_up_and_the_rest_go_safe() {
    let lab = Lab::new();
    lab.simulator.inject(Role::Vna, "SWE:MODE GRO", 6, Fault::Disconnect);
    (0..100).for_each(|_| lab.simulator.inject(Role::Vna, "*IDN?", 2, Fault::Disconnect));
    let finished = run_with_notes(&lab);
    finished.fails(1, &["retry 3 of 3", "all outputs are off", "6 of 8 points are kept"]);
    assert_eq!(finished.stderr.matches("; retry").count(), 3);
    assert_eq!(lab.files.last_run()["status"], "failed");
    lab.assert_orderly(0);
}

#[test]
fn retries_on_a_frozen_gate_source_are_bounded_and_the_drain_goes_down() {
    let lab = Lab::new();
    lab.files.edit("bench.toml", "[gate]\n", "[gate]\ntimeout = \"0.3 s\"\n");
    lab.add_to_bench("[recovery]\nretries = 1\n");
    lab.simulator.inject(Role::Gate, "VOLT -1.500", 2, Fault::Freeze);
    run_with_notes(&lab).fails(1, &["retry 1 of 1", "the gate may still be on"]);
    lab.assert_off(&[Role::Vna, Role::Drain]);
    assert_eq!(lab.damage(), [""; 0]);
}

#[test]
fn a_vna_that_has_lost_its_calibration_in_a_power_cycle_ends_the_run() {
    let lab = Lab::new();
    lab.simulator.inject(Role::Vna, "SDATA", 40, Fault::PowerCycle);
    lab.run().fails(1, &["no two-port calibration", "all outputs are off", "5 of 8 points"]);
}

#[test]
fn an_output_that_somebody_switches_off_is_not_switched_on_again() {
    let lab = Lab::new();
    lab.simulator.inject(Role::Drain, "VOLT 15.0", 0, Fault::Restart);
    let finished = run_with_notes(&lab);
    finished.fails(1, &["its output is off"]);
    assert!(!finished.stderr.contains("retry"));
}

#[test]
fn faults_come_from_a_profile_and_a_seed_decides_them() {
    let files = Scratch::new();
    files.write("recipe.toml", SHORT_RECIPE);
    files.write("faults.toml", "[[fault]]\nkind = 'dropped-link'\ninstrument = 'vna'\ncontaining = 'SDATA'\nchance = '3 %'\n");
    let struck = |seed: u64| {
        let arguments = format!(
            "serve --simulate --listen 127.0.0.1:0 --faults faults.toml --seed {seed} --data {seed}"
        );
        let server = Server::start(&files, &arguments);
        let job = server.fetbench("submit recipe.toml --wait --json").json();
        let traffic = files.read(&format!("{seed}/{}/traffic.log", job["run"].as_str().unwrap()));
        let traces = traffic.lines().filter(|line| line.contains("SDATA")).enumerate();
        Vec::from_iter(
            traces.filter(|(_, line)| line.contains("lost the link")).map(|(number, _)| number),
        )
    };
    let first = struck(1);
    assert!(!first.is_empty() && first == struck(1) && first != struck(3), "{first:?}");
    files.write("faults.toml", "[[fault]]\nkind = 'garbage'\n");
    files
        .fetbench("sim --write-bench b.toml --faults faults.toml")
        .fails(2, &["either a `chance` or `after`", "faults.toml:2"]);
}
