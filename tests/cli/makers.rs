//! Other makers' instruments, every link, `bench test` and `bench replay`.

use crate::support::*;
use mock_instruments::{Fault, Role};
use serde_json::Value;

const OTHERS: &str = "rs-znb,keithley-2400,rs-fsw,rs-smb,tektronix-afg,tektronix-mso";
const YET_OTHERS: &str = "keysight-ena,keithley-2600b,siglent-ssa";
const TEST: &str = "bench test --bench bench.toml";
const SLOW_PULSES: &str = r#"recipe = "pulsed-iv"
quiescent = [{ vgs = "0 V", vds = "0 V" }]
pulse = { width = "2 ms", period = "200 ms" }
sweep = { vgs = ["-2 V", "-1 V"], vds = ["1 V", "3 V", "6 V"] }
"#;

#[track_caller]
fn assert_alike(a: &Value, b: &Value, table: &str, names: &[&str], share: f64) {
    for name in names {
        let (a, b) = (column(a, table, name), column(b, table, name));
        let peak = a.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
        assert!(
            !a.is_empty()
                && a.len() == b.len()
                && a.iter().zip(&b).all(|(a, b)| (a - b).abs() <= share * peak),
            "{name}: {a:?} {b:?}"
        );
    }
}

#[test]
fn every_maker_over_every_link_gives_the_same_model_and_replays() {
    let usual = Sim::start("").measure("recipe.toml");
    let serial = if cfg!(unix) { "serial" } else { "socket" };
    for (instruments, link) in [
        (OTHERS, "vxi11"),
        (YET_OTHERS, "hislip"),
        ("copper-mountain", serial),
        ("keithley-2400", "prologix"),
    ] {
        let sim = Sim::start(&format!("--instruments {instruments} --link {link}"));
        let result = sim.measure("recipe.toml");
        assert_true_extrinsics(&result);
        assert_alike(&usual, &result, "intrinsic", &["gm", "Cgs", "Cgd", "id"], 0.01);
        let replay = format!("bench replay {}", sim.files.run_file(""));
        assert_has(&sim.files.fetbench(&replay).ok(), "all 8 points");
    }
}

#[test]
fn bench_test_passes_on_every_driver_and_link_with_nothing_switched_on() {
    let others = [
        format!("--instruments {OTHERS} --link hislip --tuner maury-xt"),
        format!("--instruments {YET_OTHERS} --pulser keithley-2600b --link vxi11"),
    ];
    let links =
        ["socket", "vxi11", "hislip", "prologix", if cfg!(unix) { "serial" } else { "socket" }];
    for arguments in others
        .into_iter()
        .chain(links.map(|link| format!("--pulser pmu --link {link}")))
        .chain(["--tuner maury-mtune --instruments copper-mountain".into()])
    {
        let sim = Sim::start(&arguments);
        let finished = sim.files.fetbench(TEST);
        assert!(
            finished.code == Some(0) && finished.stdout.matches(" ok").count() > 40,
            "{arguments}\n{}{}",
            finished.stdout,
            finished.stderr
        );
        assert_eq!(sim.files.read("events").lines().count(), 1, "{arguments}");
    }
}

#[test]
fn bench_test_names_each_failure_goes_on_and_leaves_a_live_bench_alone() {
    let lab = Lab::new();
    lab.simulator.inject(Role::Gate, "NPLC", 0, Fault::Refuse);
    lab.files.edit("bench.toml", "keysight-pna", "rs-znb");
    let finished = lab.files.fetbench(TEST);
    finished.fails(1, &["2 steps failed", "not tried"]);
    ["refused `:SENS1:CURR:NPLC 1`", "begins with ZNB", "prober"]
        .iter()
        .for_each(|words| assert_has(&finished.stdout, words));
    assert_eq!(lab.ask(Role::Gate, "VOLT -5;:OUTP 1;:OUTP?"), "1");
    lab.files.fetbench(TEST).fails(1, &["the gate source is on"]);
    assert_eq!(lab.states().last().unwrap().vgs, -5.0);
}

#[test]
fn a_replay_notices_another_command_and_another_number() {
    let sim = Sim::start("");
    sim.measure("recipe.toml");
    let (log, replay) =
        (sim.files.run_file("traffic.log"), format!("bench replay {}", sim.files.run_file("")));
    let whole = sim.files.read(&log);
    sim.files.edit(&log, "NPLC 1", "NPLC 2");
    sim.files.fetbench(&replay).fails(1, &["was sent `:SENS1:CURR:NPLC 1`", "NPLC 2"]);
    let at = whole.rfind("< #3640").unwrap() + "< #3640".len();
    let is_escape = whole[at..].starts_with('\\');
    let length = if whole[at..].starts_with("\\x") { 4 } else { 1 + usize::from(is_escape) };
    sim.files.write(
        &log,
        format!(
            "{}{}{}",
            &whole[..at],
            if whole[at..].starts_with('a') { 'b' } else { 'a' },
            &whole[at + length..]
        ),
    );
    sim.files.fetbench(&replay).fails(1, &["point 7 comes out otherwise"]);
}

#[test]
fn other_makers_signal_instruments_measure_the_same_distortion() {
    let [usual, others, siglent] = ["keysight-ena", OTHERS, "siglent-ssa"].map(|instruments| {
        let sim = Sim::start(&format!("--device mesfet --instruments {instruments}"));
        sim.files.write("recipe.toml", "recipe = 'two-tone'\nsweep = { vgs = { start = '-2 V', stop = '-1.7 V', step = '0.05 V' }, vds = '3.6 V' }");
sim.measure("recipe.toml")
    });
    assert_alike(&usual, &others, "taylor", &["Gm", "Gd"], 0.03);
    assert_alike(&usual, &siglent, "taylor", &["Gm", "Gd"], 0.03);
}

#[test]
fn every_pulser_measures_the_same_currents() {
    let [usual, tektronix, keithley] = [
        "--pulser generator",
        "--instruments tektronix-afg,tektronix-mso",
        "--pulser keithley-2600b",
    ]
    .map(|arguments| {
        let sim = Sim::start(&format!("--device gan-400um {arguments}"));
        sim.files.edit("devices/gan-400um.toml", "width_max = \"400 us", "width_max = \"4 ms");
        sim.files.write("recipe.toml", SLOW_PULSES);
        sim.measure("recipe.toml --device devices/gan-400um.toml")
    });
    assert_alike(&usual, &tektronix, "curves", &["id"], 0.01);
    assert_alike(&usual, &keithley, "curves", &["id"], 0.02);
}

#[test]
fn a_source_that_only_the_profile_describes_does_the_job() {
    let lab = Lab::new();
    lab.files.edit("bench.toml", "keysight-b2900", "scpi");
    lab.run().fails(2, &["needs a table of `commands`"]);
    lab.add_to_bench(
        r#"[gate.commands]
models = "B29"
prepare = ["OUTP:ON:AUTO 0", "FORM:ELEM:SENS VOLT,CURR"]
set_voltage = "VOLT {volt}"
get_voltage = "VOLT?"
set_limit = "SENS:CURR:PROT {amperes}"
get_limit = "SENS:CURR:PROT?"
on = "OUTP 1"
off = "OUTP 0"
is_on = "OUTP?"
measure = "MEAS?"
"#,
    );
    lab.run().fails(2, &["`set_voltage` has no value {volt}", "bench.toml:"]);
    lab.files.edit("bench.toml", "{volt}", "{volts}");
    assert_true_extrinsics(&lab.run().json());
    lab.assert_orderly(0);
}

#[test]
fn without_a_visa_library_the_message_says_what_to_install() {
    let lab = Lab::new();
    lab.files.edit("bench.toml", "\"TCPIP", "\"VISA::TCPIP");
    let run = lab
        .files
        .command(RUN)
        .env("FETBENCH_VISA_LIBRARY", lab.files.path("none.so"))
        .spawn()
        .unwrap();
    Finished::of(run).fails(1, &["needs a VISA library: install NI-VISA"]);
}
