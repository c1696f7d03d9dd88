//! Other makers' instruments, every link, ignored commands, `bench test` and `bench replay`.

use crate::load_pull::SWEEP;
use crate::support::*;
use mock_instruments::{Fault, Role, TunerKind};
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
    // The last trace is in the log twice, and both replies must still agree.
    let mut edited = whole.clone();
    for (start, header) in whole.rmatch_indices("< #3640").take(2) {
        let at = start + header.len();
        let is_escape = whole[at..].starts_with('\\');
        let length = if whole[at..].starts_with("\\x") { 4 } else { 1 + usize::from(is_escape) };
        edited.replace_range(at..at + length, if whole[at..].starts_with('a') { "b" } else { "a" });
    }
    sim.files.write(&log, edited);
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
    // An instrument is asked nothing that its table does not promise.
    let traffic = lab.files.read(&lab.files.run_file("traffic.log"));
    let gate = format!("::{}::", lab.simulator.address(Role::Gate).port());
    assert!(traffic.contains(&gate));
    assert!(!traffic.lines().any(|line| line.contains(&gate) && line.contains("*ESE")));

    lab.files.edit("bench.toml", "AUTO 0\"", "AUTO 1 ?\"");
    lab.simulator.inject_at_random(Role::Gate, "AUTO 1", 1.0, Fault::Ignore);
    lab.run().fails(1, &["was told `OUTP:ON:AUTO 1`, but reads back `0`"]);
    lab.files.edit("bench.toml", "AUTO 1 ?\"", "AUTO 0\"");
    lab.add_to_bench("receipts = 'no'\n");
    lab.run().fails(2, &["`receipts` is \"yes\", or is left out"]);
    lab.files.edit("bench.toml", "'no'", "'yes'");
    lab.simulator.inject_at_random(Role::Gate, "FORM:ELEM", 1.0, Fault::Ignore);
    lab.run().fails(1, &["has ignored `FORM:ELEM:SENS VOLT,CURR` twice"]);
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

#[test]
fn a_trace_is_never_stored_as_another_when_the_vna_ignores_its_selection() {
    let clean = Lab::new().run().json();
    let lab = Lab::new();
    lab.simulator.inject(Role::Vna, "PAR:SEL 'fetbench1_S21'", 6, Fault::Ignore);
    assert_alike(&clean, &lab.run().json(), "intrinsic", &["gm", "Cgs", "Cgd"], 0.01);
    assert_eq!(lab.simulator.faults_struck(Role::Vna), [Fault::Ignore]);

    lab.simulator.inject_at_random(Role::Vna, "PAR:SEL 'fetbench1_S21'", 1.0, Fault::Ignore);
    lab.run().fails(1, &["was told `CALC1:PAR:SEL 'fetbench1_S21'`, but reads back"]);
}

#[test]
fn a_power_meter_that_ignores_its_trigger_gives_no_stale_reading() {
    let [clean, struck] = [None, Some(Fault::Ignore)].map(|fault| {
        let lab = Lab::pulled(TunerKind::Focus, &[]);
        lab.files.write("recipe.toml", format!("recipe = 'power-sweep'\nload = '50'\n{SWEEP}"));
        if let Some(fault) = fault {
            lab.simulator.inject(Role::OutputMeter, "INIT:IMM", 8, fault);
        }
        let result = lab.run().json();
        assert_eq!(lab.simulator.faults_struck(Role::OutputMeter), fault.as_slice());
        result
    });
    assert_alike(&clean, &struck, "sweeps", &["pout_dbm"], 0.001);
}

/// Six biases, with tones low enough in frequency for AC coupling to weaken their products.
fn two_tone_lab() -> Lab {
    let lab = Lab::driven("mesfet", &[]);
    let sweep = "vgs = ['-1.9 V', '-1.85 V', '-1.8 V'], vds = ['3.3 V', '3.6 V']";
    lab.files.write("recipe.toml", format!("recipe = 'two-tone'\nsweep = {{ {sweep} }}"));
    lab
}

#[test]
fn an_analyzer_that_ignores_its_coupling_is_told_again_or_stops_the_run() {
    let lab = two_tone_lab();
    lab.simulator.inject(Role::Analyzer, ":INP:COUP DC", 0, Fault::Ignore);
    let struck = lab.run().json();
    assert_eq!(lab.ask(Role::Analyzer, ":INP:COUP?"), "DC");
    assert_alike(&two_tone_lab().run().json(), &struck, "taylor", &["Gm", "Gd"], 0.03);

    let lab = two_tone_lab();
    lab.simulator.inject_at_random(Role::Analyzer, ":INP:COUP DC", 1.0, Fault::Ignore);
    lab.run().fails(1, &["was told `:INP:COUP DC`, but reads back `AC`"]);
}

/// With 3 dB less drive, lines are read again to see whether they follow their orders. Without a
/// value for the tone itself that check would pass, and a drive that is too high would be kept.
#[test]
fn one_trace_without_a_value_does_not_change_the_drive() {
    let overdriven_lab = || {
        let lab = two_tone_lab();
        lab.files.edit("recipe.toml", "sweep", "vg_peak = '0.6 V'\nsweep");
        lab
    };
    let messages = messages_of_run(&overdriven_lab());
    let amplitudes = gate_amplitudes(&messages);
    assert_ne!(amplitudes[2], amplitudes[0], "the first check lowers the drive");
    let loud = messages.iter().take_while(|message| *message != amplitudes[1]);
    let loud_traces = loud.filter(|message| message.starts_with(":TRAC?")).count();
    let struck = overdriven_lab();
    struck.simulator.inject(Role::Analyzer, ":TRAC?", loud_traces, Fault::Reply("9.91E37"));
    assert_eq!(gate_amplitudes(&messages_of_run(&struck)), amplitudes);
    assert_eq!(struck.simulator.faults_struck(Role::Analyzer).len(), 1);
}

#[test]
fn a_drive_that_could_not_be_checked_is_flagged() {
    let messages = messages_of_run(&two_tone_lab());
    let lowered = gate_amplitudes(&messages)[1];
    let loud = messages.iter().take_while(|message| *message != lowered);
    let loud_traces = loud.filter(|message| message.starts_with(":TRAC?")).count();
    let lab = two_tone_lab();
    // Two such traces agree, so the analyzer really has no value.
    for trace in [loud_traces, loud_traces + 1] {
        lab.simulator.inject(Role::Analyzer, ":TRAC?", trace, Fault::Reply("9.91E37"));
    }
    lab.run().ok();
    let journal = std::fs::read(lab.files.path(&lab.files.run_file("journal"))).unwrap();
    assert_eq!(String::from_utf8_lossy(&journal).matches("analyzer_no_value").count(), 1);
}

/// Runs the recipe, and returns all that was sent.
fn messages_of_run(lab: &Lab) -> Vec<String> {
    lab.run().ok();
    let traffic = lab.files.read(&lab.files.run_file("traffic.log"));
    traffic.lines().filter_map(|line| Some(line.split_once("> ")?.1.into())).collect()
}

fn gate_amplitudes(messages: &[String]) -> Vec<&String> {
    messages.iter().filter(|message| message.starts_with("SOUR1:VOLT ")).collect()
}
