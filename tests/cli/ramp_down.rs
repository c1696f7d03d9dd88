//! The ramp-down keeps its order on shared instruments, and its limits under wrong replies.

use crate::support::*;
use mock_instruments::{Fault, Model, Role, Settings};

const SAFE: &str = "safe --bench bench.toml";
const AT_REST: State = State { vgs: 0.0, vds: 0.0, rf_on: false };

/// One pulsed point, from a rest at which the drain is up.
const TRAIN: &str = r#"recipe = "pulsed-iv"
quiescent = [{ vgs = "-5 V", vds = "12 V" }]
pulse = { width = "2 us", period = "1 ms" }
sweep = { vgs = "-2 V", vds = "5 V" }
"#;

/// Holds 28 V behind an open gate until it is stopped.
const HOLD: &str = "recipe = 'dc-iv'\nsettle = '10 min'\nsweep = { vgs = '-2 V', vds = '28 V' }";

fn with_2602b(pulser: Role) -> Lab {
    let mut settings = Settings::default();
    settings.models = vec![Model::Keithley2602b];
    Lab::whole("gan-3mm", pulser, settings)
}

fn section_of(lab: &Lab, name: &str) -> toml::Table {
    let bench: toml::Table = lab.files.read("bench.toml").parse().unwrap();
    bench[name].as_table().unwrap().clone()
}

fn replace_section(lab: &Lab, name: &str, section: toml::Table) {
    let mut bench: toml::Table = lab.files.read("bench.toml").parse().unwrap();
    bench.insert(name.into(), section.into());
    lab.files.write("bench.toml", bench.to_string());
}

#[track_caller]
fn assert_gate_outlasted_drain(lab: &Lab) {
    let states = lab.states();
    let is_open = |state: &&State| state.vgs == 0.0 && state.vds > 1.0;
    assert_eq!(states.iter().find(is_open), None);
    assert_eq!(states.last(), Some(&AT_REST));
}

/// Sends the run `signal` when the drain first rests above 10 V.
#[cfg(unix)]
fn interrupt_under_bias(lab: &Lab, signal: &str) -> Finished {
    let run = lab.files.spawn(RUN);
    let mut order = Some(format!("kill -{signal} {}", run.id()));
    lab.set_event_hook(Some(Box::new(move |event| {
        if matches!(event, mock_instruments::Event::State { vds, .. } if *vds > 10.0)
            && let Some(order) = order.take()
        {
            std::process::Command::new("sh").args(["-c", &order]).status().unwrap();
        }
    })));
    Finished::of(run)
}

#[cfg(unix)]
#[test]
fn a_generator_that_is_also_the_pulser_loses_its_drain_first_under_any_address() {
    for (signal, host, models) in
        [("INT", "127.0.0.1", vec![]), ("KILL", "localhost", vec![Model::Afg, Model::Mso])]
    {
        let mut settings = Settings::default();
        settings.models = models;
        let lab = Lab::whole("gan-3mm", Role::Generator, settings);
        let mut generator = section_of(&lab, "generator");
        let pulser = section_of(&lab, "pulser");
        generator["address"] =
            pulser["address"].as_str().unwrap().replace("127.0.0.1", host).into();
        replace_section(&lab, "generator", generator);
        lab.files.write("recipe.toml", TRAIN);
        assert_ne!(interrupt_under_bias(&lab, signal).code, Some(0));
        assert_gate_outlasted_drain(&lab);
    }
}

#[cfg(unix)]
#[test]
fn a_shared_generator_whose_drain_will_not_go_off_keeps_its_gate_on() {
    let lab = Lab::whole("gan-3mm", Role::Generator, Settings::default());
    let mut generator = section_of(&lab, "generator");
    generator["address"] = section_of(&lab, "pulser")["address"].clone();
    replace_section(&lab, "generator", generator);
    let train = "SOUR1:FUNC DC;VOLT:OFFS -2.5;:OUTP1 1;:SOUR2:FUNC DC;VOLT:OFFS 1;:OUTP2 1";
    lab.ask(Role::Generator, &format!("{train};*OPC?"));
    lab.simulator.inject_at_random(Role::Generator, "OUTP2 0", 1.0, Fault::Ignore);
    lab.files.fetbench(SAFE).fails(1, &["the pulser may still be on"]);
    assert_eq!(lab.states().last(), Some(&State { vgs: -5.0, vds: 20.0, rf_on: false }));
}

#[cfg(unix)]
#[test]
fn a_pulser_that_also_biases_the_gate_does_not_drop_it_under_another_source_s_drain() {
    let lab = with_2602b(Role::Gate);
    let drain =
        format!("driver = 'keysight-n6700'\naddress = '{}'", lab.simulator.resource(Role::Drain));
    replace_section(&lab, "drain", drain.parse().unwrap());
    lab.files.write("recipe.toml", HOLD);
    interrupt_under_bias(&lab, "INT").fails(1, &["all outputs are off"]);
    assert_gate_outlasted_drain(&lab);
}

#[cfg(unix)]
#[test]
fn a_train_of_a_source_measure_unit_is_stopped_drain_first() {
    let lab = with_2602b(Role::Gate);
    lab.files.write("recipe.toml", TRAIN.replace("2 us", "2 ms").replace("1 ms", "200 ms"));
    assert_has(&interrupt_under_bias(&lab, "KILL").stderr, "its guard has taken all outputs down");
    assert_gate_outlasted_drain(&lab);
}

/// From state `first` on, neither voltage grows, and the gate keeps its sign.
#[track_caller]
fn assert_only_fell(lab: &Lab, first: usize) {
    for pair in lab.states()[first..].windows(2) {
        let [before, after] = [pair[0], pair[1]];
        assert!((before.vgs..=0.0).contains(&after.vgs) && after.vds <= before.vds, "{pair:?}");
    }
    assert_eq!(lab.states().last(), Some(&AT_REST));
}

fn bias_by_hand(lab: &Lab) -> usize {
    lab.ask(Role::Gate, "SENS:CURR:PROT 0.01;:VOLT -5;OUTP ON;*OPC?");
    lab.ask(Role::Drain, "CURR 1,(@1);VOLT 20,(@1);OUTP ON,(@1);*OPC?");
    lab.ask(Role::Gate, "VOLT -2;*OPC?");
    lab.states().len() - 1
}

#[test]
fn a_level_that_reads_back_wrong_however_often_it_is_asked_never_raises_a_voltage() {
    for (role, query, reply) in [
        (Role::Gate, "VOLT?", "-2.000000E+001"),
        (Role::Gate, "VOLT?", "+2.000000E+000"),
        (Role::Gate, "VOLT?", "-7.000000E+000"),
        (Role::Drain, "VOLT? (@1)", "+5.000000E+01"),
    ] {
        let lab = Lab::new();
        let first = bias_by_hand(&lab);
        // On the drain, the text is also in the query of a measurement, which comes later.
        let count = if role == Role::Drain { 2 } else { 100 };
        (0..count).for_each(|_| lab.simulator.inject(role, query, 0, Fault::Reply(reply)));
        lab.files.fetbench(SAFE).ok();
        assert_only_fell(&lab, first);
    }
}

#[test]
fn a_wrong_level_does_not_move_a_source_measure_unit_in_either_of_its_roles() {
    for pulser in [Role::Gate, Role::Pmu] {
        let lab = with_2602b(pulser);
        for statement in ["smua.source.levelv = -2", "smua.source.output = 1"] {
            lab.ask(Role::Gate, &format!("{statement}\nprint(smua.source.output)"));
        }
        let first = lab.states().len() - 1;
        let wrong = Fault::Reply("-2.00000e+01");
        lab.simulator.inject_at_random(Role::Gate, "print(smua.source.levelv)", 1.0, wrong);
        lab.files.fetbench(SAFE).ok();
        assert_only_fell(&lab, first);
    }
}

#[test]
fn a_gate_whose_level_is_in_doubt_goes_straight_to_pinch_off_while_the_drain_is_out_of_reach() {
    let lab = Lab::new();
    let first = bias_by_hand(&lab);
    Relay::to(&lab, Role::Drain).cut();
    lab.simulator.inject_at_random(Role::Gate, "VOLT?", 1.0, Fault::Reply("+1.000000E+000"));
    lab.files.fetbench(SAFE).fails(1, &["the gate was therefore left on, at -5 V"]);
    assert_eq!(lab.states()[first + 1..], [State { vgs: -5.0, vds: 20.0, rf_on: false }]);
}

#[test]
fn no_level_of_a_ramp_down_is_beyond_the_limits_even_if_the_first_was() {
    let lab = Lab::new();
    lab.ask(Role::Gate, "VOLT -12;OUTP ON;*OPC?");
    lab.ask(Role::Drain, "CURR 1,(@1);VOLT 60,(@1);OUTP ON,(@1);*OPC?");
    let first = lab.states().len();
    assert_ne!(lab.take_violations(), []);
    lab.files.fetbench(SAFE).ok();
    let states = lab.states().split_off(first);
    assert_eq!(states[0].vds, 54.0);
    assert_eq!(states.iter().map(|state| state.vgs).find(|vgs| *vgs != -12.0), Some(-9.9));
}

#[test]
fn one_wrong_reading_is_not_stored() {
    let recipe = "recipe = 'dc-iv'\nsweep = { vgs = '-2 V', vds = '2 V' }";
    let current = |wrong_reading: Option<usize>| {
        let lab = Lab::new();
        lab.files.write("recipe.toml", recipe);
        if let Some(after) = wrong_reading {
            lab.simulator.inject(Role::Drain, "MEAS:CURR?", after, Fault::Reply("+1.1E-02"));
        }
        lab.run();
        let readings =
            lab.files.read(&lab.files.run_file("traffic.log")).matches("> MEAS:CURR?").count();
        let reader = Server::start(&lab.files, "serve --simulate --listen 127.0.0.1:0");
        (reader.stored("id")[0], readings)
    };
    let (clean, readings) = current(None);
    for last_but in 1..=3 {
        let (found, _) = current(Some(readings - last_but));
        assert!((found / clean - 1.0).abs() < 0.01, "{found} A, and {clean} A without the fault");
    }
}

#[test]
fn a_fine_step_that_the_source_ignores_is_never_recorded() {
    let lab = Lab::new();
    lab.files.write(
        "recipe.toml",
        "recipe = 'dc-iv'\nsweep = { vgs = ['-2 V', '-1.98 V'], vds = '2 V' }",
    );
    lab.simulator.inject(Role::Gate, "VOLT -1.98", 0, Fault::Ignore);
    let finished = lab.run();
    finished.fails(1, &["its voltage to -1.98, but reads back -2"]);
    assert_eq!(reported_points(&finished), [1]);
}

#[test]
fn safe_keeps_the_limits_of_the_device_that_was_last_on_the_bench() {
    let lab = Lab::with_device("gan-3mm", mock_instruments::Device::named("ldmos").unwrap(), &[]);
    let relay = Relay::to(&lab, Role::Drain);
    lab.files.write("recipe.toml", HOLD.replace("-2 V", "2 V").replace("28 V", "5 V"));
    let server = Server::start(&lab.files, SERVE);
    lab.judge_by("ldmos");
    cut_at(&lab, &relay, 5.0);
    server.fetbench("submit recipe.toml --device ldmos").ok();
    server.wait_for(1, "failed");
    assert_has(&server.ask("POST /api/safe", "").1, "left on, at 0 V");
    lab.files.fetbench(SAFE).fails(1, &["left on, at 0 V"]);
    assert_eq!(lab.states().iter().find(|state| state.vgs < 0.0), None);
}

/// The run is held up by a slow reply, so that it cannot end by itself meanwhile.
#[test]
fn safe_stops_a_run_before_it_touches_the_outputs() {
    let lab = Lab::pulsed("gan-3mm", Role::Generator, &[]);
    lab.files.write("recipe.toml", TRAIN.replace("sweep", "settle = '10 min'\nsweep"));
    let slow = Fault::Delay(std::time::Duration::from_millis(20));
    lab.simulator.inject_at_random(Role::Clock, "WAIT 0.25", 1.0, slow);
    let run = lab.files.spawn(RUN);
    wait_until("the drain is up", || lab.states().last().is_some_and(|state| state.vds > 10.0));
    assert_has(&lab.files.fetbench(SAFE).ok(), "all outputs are off");
    let states = lab.states();
    Finished::of(run).fails(1, &["the run was stopped"]);
    assert_eq!(lab.states(), states);
    assert_gate_outlasted_drain(&lab);
}

#[test]
fn safe_has_the_guard_end_a_run_that_is_stuck_at_an_instrument() {
    let lab = Lab::new();
    lab.files.edit("bench.toml", "[gate]", "timeout = \"600 s\"\n[gate]");
    lab.add_to_bench("[guard]\npatience = '3 s'\n");
    let stuck = Fault::Delay(std::time::Duration::from_secs(600));
    lab.simulator.inject(Role::Vna, "SWE:MODE GRO", 4, stuck);
    let run = lab.files.spawn(RUN);
    wait_until("a hot sweep hangs", || !lab.simulator.faults_struck(Role::Vna).is_empty());
    lab.files.fetbench(SAFE).ok();
    lab.assert_orderly(0);
    assert_has(&Finished::of(run).stderr, "did not stop for `fetbench safe`, and was ended");
}

#[test]
fn safe_aborts_a_daemon_s_job_and_holds_its_queue_unless_it_is_to_leave_that_alone() {
    let lab = Lab::new();
    lab.files.write("recipe.toml", HOLD.replace("10 min", "1 h"));
    let server = Server::start(&lab.files, SERVE);
    (0..2).for_each(|_| drop(server.fetbench("submit recipe.toml").ok()));
    wait_until("the drain is up", || lab.states().last().unwrap().vds == 28.0);
    lab.files.fetbench(SAFE).ok();
    lab.assert_orderly(0);
    server.wait_for(1, "aborted");
    assert_has(&server.fetbench("status").ok(), "held until `fetbench continue`");
    assert_eq!(server.job(2)["state"], "queued");

    server.fetbench("continue").ok();
    wait_until("the drain is up again", || lab.states().last().unwrap().vds == 28.0);
    assert_has(&lab.files.fetbench(&format!("{SAFE} --unless-in-use")).ok(), "left alone");
    assert_eq!(server.job(2)["state"], "running");
}
