//! A pulser has no current limit, and the device must live all the same.

use crate::support::*;
use mock_instruments::{Fault, Flaw, Role};

const RECIPE: &str = r#"recipe = "double-pulse"
presets = ["20 V", "34 V"]
[pulse]
preset_width = "450 us"
width = "2 us"
period = "500 us"
[sweep]
vgs = ["-1.5 V", "-0.5 V"]
vds = ["8 V", "20 V"]
[vna]
start = "1 GHz"
stop = "10 GHz"
points = 5
power = "-10 dBm"
[cold]
pinched_vgs = "-5 V"
open_vgs = "0.1 V"
"#;

fn lab(pulser: Role, recipe: &str) -> Lab {
    let lab = Lab::pulsed(if pulser == Role::Pmu { "gan-400um" } else { "gan-3mm" }, pulser, &[]);
    lab.files.write("recipe.toml", recipe);
    lab
}

#[track_caller]
fn assert_safe(lab: &Lab) {
    assert_eq!(lab.take_violations(), []);
    assert_eq!(lab.damage(), [""; 0]);
    assert_eq!(lab.states().last(), Some(&State { vgs: 0.0, vds: 0.0, rf_on: false }));
    assert_eq!(lab.ask(Role::Generator, "OUTP1?;:OUTP2?"), "0;0");
}

/// The device would survive a gate that lets go a few milliseconds early, so the order is judged too.
#[cfg(unix)]
#[test]
fn an_abort_or_a_kill_in_the_middle_of_a_train_leaves_the_device_whole() {
    let recipe =
        RECIPE.replace("[pulse]", "quiescent = [{ vgs = '-2.3 V', vds = '20 V' }]\n[pulse]");
    for pulser in [Role::Generator, Role::Pmu] {
        let whole = lab(pulser, &recipe);
        whole.run();
        let states = whole.states();
        let in_trains: Vec<usize> =
            (1..=states.len()).filter(|count| states[count - 1].vds > 15.0).collect();
        let under_rf = *in_trains.iter().find(|count| states[*count - 1].rf_on).unwrap();
        for (at, signal) in [
            (in_trains[0], "KILL"),
            (under_rf, "KILL"),
            (under_rf, "INT"),
            (in_trains[in_trains.len() / 2], "TERM"),
        ] {
            let lab = lab(pulser, &recipe);
            let broken = lab.run_with_signal(signal, vec![at]);
            assert_has(
                &broken.stderr,
                if signal == "KILL" {
                    "its guard has taken all outputs down"
                } else {
                    "all outputs are off"
                },
            );
            assert_safe(&lab);
            if at == under_rf && signal == "KILL" {
                lab.files.fetbench(&lab.resume());
                assert_eq!(lab.files.last_run()["status"], "complete");
                assert_safe(&lab);
            }
        }
    }
}

/// Plants the fault that the test above is there to find. The device survives it.
#[test]
#[should_panic(expected = "while the gate's source is off")]
fn a_pulser_that_switches_the_gate_off_first_does_not_pass_for_safe() {
    let lab = lab(Role::Generator, &grid("2 us", "1 ms", "{ vgs = '-5 V', vds = '3 V' }"));
    lab.files.edit("recipe.toml", ", '3 V', '5 V', '50 V'", "");
    let commands = include_str!("../../drivers/src/tables/commands/keysight-33500.toml");
    lab.add_to_bench(&format!("[pulser.commands]\n{commands}"));
    lab.files.edit("bench.toml", "\"keysight-33500\"", "\"scpi\"");
    lab.files.edit("bench.toml", "\"OUTP{channel} 0\"", "['OUTP1 0', 'OUTP{channel} 0']");
    lab.files.edit("recipe.toml", "['-2 V', '1 V']", "'-2 V'");
    lab.run();
    assert_eq!(lab.damage(), [""; 0]);
    assert_safe(&lab);
}

fn grid(width: &str, period: &str, quiescent: &str) -> String {
    format!(
        "recipe = 'pulsed-iv'\nquiescent = [{quiescent}]\n[pulse]\nwidth = '{width}'\nperiod = '{period}'\n\
         [sweep]\nvgs = ['-2 V', '1 V']\nvds = ['1 V', '3 V', '5 V', '50 V']\n"
    )
}

#[test]
fn points_beyond_a_limit_are_skipped_before_they_can_do_harm() {
    let closed = "{ vgs = '-5 V', vds = 0 }";
    for (recipe, (old, new), why) in [
        (grid("2 us", "1 ms", closed), ("2.2 A", "1.3 A"), "above the drain current limit"),
        (grid("400 us", "10 ms", closed), ("25 mJ", "10 mJ"), "above the energy limit of a pulse"),
        // At 33 % this would overheat the device, and at 1 ms its current would burn it.
        (grid("2 us", "6 us", closed), ("", ""), "above the power limit"),
        (grid("1 ms", "100 ms", closed), ("", ""), "so its limits for DC hold"),
        (
            grid("2 us", "1 ms", &format!("{closed}, {{ vgs = 0, vds = '30 V' }}")),
            ("", ""),
            "8 of 16 points were skipped as resting at a bias beyond",
        ),
    ] {
        let lab = lab(Role::Generator, &recipe);
        lab.files.edit("devices/gan-3mm.toml", old, new);
        assert_has(&lab.run().ok(), why);
        assert_safe(&lab);
    }
    let lab = lab(
        Role::Generator,
        "recipe = 'thermal-step'\nduration = '1 s'\nvgs = ['-1.9 V', '0 V']\nvds = '48 V'",
    );
    assert_has(&lab.run().ok(), "1 of 2 points were skipped as above the power limit");
    assert_safe(&lab);
}

#[test]
fn a_wrong_gain_shows_in_the_first_small_pulse() {
    for (old, new, terminal) in [
        ("gain = 2,", "gain = -2,", "gate"),
        ("gain = 2,", "gain = 1,", "gate"),
        ("gain = 20,", "gain = 8,", "drain"),
    ] {
        let lab = lab(Role::Generator, RECIPE);
        lab.files.edit("bench.toml", old, new);
        lab.run().fails(1, &[&format!("the pulser should give the {terminal}"), "0 of 10 points"]);
        assert_safe(&lab);
    }
}

#[test]
fn a_dead_device_and_breakdown_are_found_in_short_pulses() {
    let dead = Lab::pulsed("gan-3mm", Role::Generator, &[(None, Flaw::Dead)]);
    dead.files.write("recipe.toml", RECIPE);
    dead.run().fails(1, &["the gate cannot be pinched off"]);
    let weak = Lab::pulsed("gan-3mm", Role::Generator, &[(None, Flaw::Breakdown)]);
    weak.files.write("recipe.toml", RECIPE.replace("34 V", "50 V"));
    assert_has(
        &weak.files.fetbench("run recipe.toml --bench bench.toml").stderr,
        "after a preset of 50 V and the points beyond",
    );
    assert_eq!(weak.files.last_run()["status"], "complete");
    weak.files
        .fetbench("run trap-step --bench bench.toml")
        .fails(1, &["2 of 2 points were skipped"]);
    assert_safe(&weak);
}

#[test]
fn a_command_that_the_pmu_acknowledges_but_refuses_stops_the_run() {
    let lab = lab(Role::Pmu, RECIPE);
    lab.simulator.inject(Role::Pmu, ":PMU:LOAD 2", 20, Fault::Refuse);
    lab.run().fails(1, &["refused `:PMU:LOAD 2", "all outputs are off"]);
    assert_safe(&lab);
}

#[test]
fn a_dropped_link_loses_no_point() {
    for (pulser, role, message) in
        [(Role::Pmu, Role::Pmu, ":PMU:DATA:GET"), (Role::Generator, Role::Scope, ":WAV:DATA?")]
    {
        let lab = lab(
            pulser,
            &grid("600 ns", "100 us", "{ vgs = '-5 V', vds = '20 V' }").replace("50 V", "9 V"),
        );
        lab.simulator.inject(role, message, 90, Fault::Disconnect);
        let finished = lab.files.fetbench("run recipe.toml --bench bench.toml --json");
        assert_has(&finished.stderr, "retry 1 of 3");
        assert_eq!(column(&finished.json(), "curves", "id").len(), 8);
        assert_safe(&lab);
    }
}

#[test]
fn a_recipe_that_the_bench_cannot_play_is_refused_at_its_line() {
    for (pulser, (old, new), words) in [
        (Role::Pmu, ("34 V", "45 V"), "cannot reach 45 V, only 40 V"),
        (Role::Generator, ("500 us", "50 ms"), "it holds 65536"),
        (Role::Generator, ("500 us", "451 us"), "`period` must be at least"),
        (Role::Generator, ("\"2 us", "\"100 ns"), "the pulser's `edge` is 200 ns"),
        (
            Role::Generator,
            ("points = 5", "points = 5\nif_bandwidth = '1 kHz'"),
            "a reading must fit into the pulse",
        ),
        (
            Role::Generator,
            ("open_vgs = \"0.1 V\"", "gate_currents = '5 mA'"),
            "cannot force a gate current",
        ),
        (Role::Generator, ("34 V", "70 V"), "above this device's limit of 55 V"),
    ] {
        let lab = lab(pulser, &RECIPE.replace(old, new));
        lab.run().fails(2, &[words, "recipe.toml:"]);
        lab.assert_nothing_went_on();
    }
    Lab::new().files.fetbench("run trap-step --bench bench.toml").fails(2, &["needs a [pulser]"]);
}
