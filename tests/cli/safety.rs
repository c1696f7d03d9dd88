//! Whatever stops a run, the outputs go down in order and the device lives.

use crate::support::*;
use mock_instruments::{Fault, Role};

#[track_caller]
fn assert_points_kept(lab: &Lab, finished: &Finished, status: &str) {
    let run = lab.files.last_run();
    assert_eq!(
        (&run["status"], &run["points"]),
        (&status.into(), &reported_points(finished).len().into())
    );
    assert!(run["file"].is_string());
}

#[cfg(unix)]
#[test]
fn signals_at_any_step_and_again_during_the_ramp_down_end_in_order() {
    let undisturbed = Lab::new();
    undisturbed.run().ok();
    let last_sweep = undisturbed.states().iter().rposition(|state| state.rf_on).unwrap();
    let under_rf =
        undisturbed.states().iter().position(|state| state.rf_on && state.vds > 0.0).unwrap() + 1;
    for (turn, step) in (2..last_sweep - 20).step_by(23).chain([under_rf]).enumerate() {
        let lab = Lab::new();
        let finished = lab.run_with_signal(["INT", "TERM", "HUP"][turn % 3], vec![step, step + 4]);
        finished.fails(1, &["the run was stopped; all outputs are off"]);
        lab.assert_orderly(0);
        assert_points_kept(&lab, &finished, "aborted");
    }
}

#[test]
fn a_fault_in_any_instrument_ends_in_order_with_the_points_kept() {
    for (role, containing, after, fault, cause) in [
        (Role::Vna, "SWE:MODE GRO", 6, Fault::Refuse, "refused `SENS1:SWE:MODE GRO`"),
        (Role::Vna, "SDATA", 50, Fault::Disconnect, "lost the link"),
        (Role::Vna, "OUTP OFF", 6, Fault::Ignore, "was told to set its output to 0"),
        (Role::Drain, "VOLT 15.0", 0, Fault::Refuse, "refused `VOLT 15.0"),
        (Role::Drain, "VOLT 20.0", 0, Fault::Disconnect, "lost the link"),
        (Role::Gate, "VOLT -1.500", 2, Fault::Disconnect, "lost the link"),
    ] {
        let lab = Lab::new();
        lab.add_to_bench("[recovery]\nretries = 0\n");
        lab.simulator.inject(role, containing, after, fault);
        if fault == Fault::Ignore {
            // The driver sends it a second time.
            lab.simulator.inject(role, containing, after, fault);
        }
        let finished = lab.run();
        finished.fails(1, &[cause, "of 8 points are kept"]);
        assert!(reported_points(&finished).len() >= 4, "{containing}: the fault came too early");
        lab.assert_orderly(0);
        assert_points_kept(&lab, &finished, "failed");
    }
}

#[test]
fn a_limit_that_the_instrument_ignores_is_caught_before_any_output_goes_on() {
    for (role, command, setting) in [
        (Role::Gate, "CURR:PROT ", "its current limit"),
        (Role::Drain, "CURR 1", "its current limit"),
        (Role::Drain, "VOLT:PROT ", "its over-voltage protection"),
        (Role::Vna, "POW1 -15", "its power"),
    ] {
        let lab = Lab::new();
        lab.simulator.inject_at_random(role, command, 1.0, Fault::Ignore);
        lab.run().fails(1, &[setting, "but reads back"]);
        lab.assert_nothing_went_on();
    }
}

#[test]
fn a_voltage_that_the_source_ignores_is_never_recorded() {
    let lab = Lab::new();
    lab.simulator.inject(Role::Drain, "VOLT 20.0", 0, Fault::Ignore);
    let finished = lab.run();
    finished.fails(1, &["is set to 20 V, but measures 19"]);
    assert_eq!(reported_points(&finished).len(), 5);
}

#[test]
fn a_frozen_vna_does_not_keep_the_bias_on() {
    let lab = Lab::new();
    lab.shorten_timeout("vna");
    lab.add_to_bench("[recovery]\nretries = 0\n");
    lab.simulator.inject(Role::Vna, "SDATA", 40, Fault::Freeze);
    lab.run().fails(1, &["does not answer", "RF may still be on"]);
    lab.assert_off(&[Role::Gate, Role::Drain]);
    assert_eq!(lab.damage(), [""; 0]);
}

#[test]
fn while_the_drain_cannot_be_reached_the_gate_stays_on_and_pinched_off() {
    let lab = Lab::new();
    lab.shorten_timeout("drain");
    lab.add_to_bench("[recovery]\nretries = 0\n");
    lab.simulator.inject(Role::Drain, "VOLT 15.0", 0, Fault::Freeze);
    lab.run().fails(1, &["the drain may still be on", "left on, at -5 V", "fetbench safe"]);
    assert_eq!(lab.states().last(), Some(&State { vgs: -5.0, vds: 14.0, rf_on: false }));
}

#[test]
fn if_the_gate_source_restarts_the_drain_limit_saves_the_device() {
    let lab = Lab::new();
    lab.files.edit("recipe.toml", "[\"8 V\", \"20 V\"]", "\"48 V\"");
    // The gate falls to 0 V under 48 V, which without the limit would dissipate 70 W.
    lab.simulator.inject(Role::Gate, "VOLT -1.900", 3, Fault::Restart);
    lab.run().fails(1, &["the gate source", "its output is off"]);
    assert!(lab.states().iter().any(|state| state.vgs == 0.0 && state.vds > 0.0));
    assert!(lab.states().iter().any(|state| state.vds == 48.0));
    assert_eq!(lab.damage(), [""; 0]);
    lab.assert_off(&[Role::Vna, Role::Gate, Role::Drain]);
}

#[test]
fn a_device_that_dies_ends_the_run() {
    let lab = Lab::new();
    lab.expect_damage();
    lab.simulator.inject(Role::Drain, "VOLT 15.0", 0, Fault::DestroyDevice);
    let finished = lab.run();
    finished.fails(1, &["the gate cannot be pinched off", "may be damaged"]);
    lab.assert_off(&[Role::Vna, Role::Gate, Role::Drain]);
    assert_points_kept(&lab, &finished, "failed");
}

#[test]
fn a_wrong_pinch_off_voltage_is_caught_at_a_low_drain_voltage() {
    let lab = Lab::new();
    lab.files.edit("devices/gan-3mm.toml", "\"-5 V\"", "\"-1 V\"");
    lab.run().fails(1, &["conducts although pinched off"]);
    assert!(lab.states().iter().all(|state| state.vds <= 1.0));
}

#[test]
fn live_outputs_are_ramped_down_by_safe_and_by_a_new_run() {
    for arguments in ["safe --bench bench.toml", RUN] {
        let lab = Lab::new();
        lab.ask(Role::Gate, "VOLT -2;OUTP ON;*OPC?");
        lab.ask(Role::Drain, "CURR 3,(@1);VOLT 40,(@1);OUTP ON,(@1);*OPC?");
        lab.ask(Role::Vna, "OUTP ON;*OPC?");
        assert_eq!(lab.take_violations().len(), 1, "the drain was raised at an open gate");
        let found = lab.states().len() - 1;
        lab.files.fetbench(arguments).ok();
        lab.assert_orderly(found);
    }
}

#[test]
fn safe_needs_neither_the_device_profile_nor_the_vna() {
    let lab = Lab::new();
    lab.files.write("devices/gan-3mm.toml", "broken");
    lab.shorten_timeout("vna");
    lab.simulator.inject(Role::Vna, "", 0, Fault::Freeze);
    lab.ask(Role::Gate, "FUNC:MODE CURR;:CURR 0.001;OUTP ON;*OPC?");
    lab.files.fetbench("safe --bench bench.toml").fails(1, &["RF may still be on"]);
    lab.assert_off(&[Role::Gate, Role::Drain]);
}

#[test]
fn a_drain_that_stays_charged_keeps_the_gate_on() {
    let lab = Lab::new();
    lab.ask(Role::Gate, "VOLT -2;OUTP ON;*OPC?");
    (0..1000)
        .for_each(|_| lab.simulator.inject(Role::Drain, "MEAS:VOLT?", 0, Fault::Reply("+4.8E+01")));
    lab.files.fetbench("safe --bench bench.toml").fails(1, &["stays at 48 V", "left on, at -5 V"]);
    assert_eq!(lab.ask(Role::Gate, "OUTP?"), "1");
}

#[test]
fn a_moment_of_current_limiting_costs_no_point() {
    let lab = Lab::new();
    for after in [3, 40, 90] {
        lab.simulator.inject(Role::Drain, "STAT:OPER:COND?", after, Fault::Reply("+2"));
    }
    assert_eq!(column(&lab.run().json(), "intrinsic", "gm").len(), 4);
}

#[test]
fn a_run_that_cannot_start_says_what_it_found_on() {
    let lab = Lab::new();
    lab.ask(Role::Gate, "VOLT -5;OUTP ON;*OPC?");
    lab.ask(Role::Drain, "VOLT 48,(@1);OUTP ON,(@1);*OPC?");
    lab.simulator.inject(Role::Vna, "*IDN?", 0, Fault::Disconnect);
    lab.run().fails(1, &["the VNA", "the drain was found on, and still is"]);
}

#[test]
fn what_an_earlier_user_left_in_the_instruments_is_undone_or_refused() {
    for (role, left, words) in [
        (Role::Drain, "OUTP:COUP ON", "output coupling"),
        (Role::Vna, "SENS:CORR:IMP:INP:MAGN 75", "75 ohm"),
    ] {
        let lab = Lab::new();
        lab.ask(role, &format!("{left};*OPC?"));
        lab.run().fails(1, &[words]);
        lab.assert_nothing_went_on();
    }
    let lab = Lab::new();
    for _ in 0..2 {
        lab.simulator.inject(Role::Vna, "CORR:TYPE?", 0, Fault::Reply("\"Response(S21)\""));
    }
    lab.run().fails(1, &["no two-port calibration"]);
    lab.ask(Role::Vna, "SOUR:POW:SLOP:STAT ON;:SENS:CORR:EXT ON;*OPC?");
    lab.ask(Role::Drain, "VOLT:PROT 1,(@1);:VOLT 2,(@1);OUTP ON,(@1);*OPC?");
    lab.run().ok();
    assert_eq!(lab.ask(Role::Vna, "SOUR:POW:SLOP:STAT?"), "0");
    assert_has(
        &lab.files.read(&lab.files.run_file("report.html")),
        "ProbeTips, with port extensions",
    );
}

#[test]
fn each_source_is_really_off_even_if_it_ignores_the_first_command() {
    let lab = Lab::new();
    lab.ask(Role::Gate, "VOLT -2;OUTP ON;*OPC?");
    lab.ask(Role::Drain, "VOLT 5,(@1);OUTP ON,(@1);*OPC?");
    assert_eq!(lab.take_violations().len(), 1, "the drain was raised at an open gate");
    lab.ask(Role::Vna, "OUTP ON;*OPC?");
    for (role, off) in [(Role::Vna, "OUTP OFF"), (Role::Gate, "OUTP1 0"), (Role::Drain, "OUTP OFF")]
    {
        lab.simulator.inject(role, off, 0, Fault::Ignore);
    }
    lab.files.fetbench("safe --bench bench.toml").ok();
    lab.assert_off(&[Role::Vna, Role::Gate, Role::Drain]);
    assert_eq!(lab.states().last(), Some(&State { vgs: 0.0, vds: 0.0, rf_on: false }));
}
