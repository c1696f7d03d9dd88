//! What may be unsafe is stored, holds the queue, and is tried again until it is cleared.

use crate::load_pull::SWEEP;
use crate::support::*;
use mock_instruments::{Event, Fault, Flaw, Model, Role, Settings, TunerKind};
use serde_json::Value;

const SAFE: &str = "safe --bench bench.toml";
const ONE_POINT: &str = "recipe = 'dc-iv'\nsweep = { vgs = '-2 V', vds = '28 V' }";
const TWO_POINTS: &str = "recipe = 'dc-iv'\nsweep = { vgs = '-2 V', vds = ['2 V', '5 V'] }";

/// A source without a watchdog, whose link is cut when the drain reaches 28 V.
fn lab_with_outage() -> (Lab, Relay) {
    let mut settings = Settings::default();
    settings.models = vec![Model::Keithley2602b];
    let lab = Lab::whole("gan-3mm", Role::Pmu, settings);
    lab.files.write("recipe.toml", ONE_POINT);
    let relay = Relay::to(&lab, Role::Gate);
    cut_at(&lab, &relay, 28.0);
    (lab, relay)
}

fn is_biased(lab: &Lab) -> bool {
    lab.states().last().is_some_and(|state| state.vgs != 0.0 || state.vds != 0.0)
}

fn queue(server: &Server) -> Value {
    server.fetbench("queue --json").json()
}

fn hazards(server: &Server) -> String {
    queue(server)["may_be_unsafe"].to_string()
}

#[cfg(unix)]
fn signal(process: u32, name: &str) {
    let order = format!("kill -{name} {process}");
    std::process::Command::new("sh").args(["-c", &order]).status().unwrap();
}

#[test]
fn after_an_outage_the_daemon_takes_the_bias_down_and_only_then_goes_on() {
    let (lab, relay) = lab_with_outage();
    let webhook = Webhook::start();
    let server = Server::start(&lab.files, &format!("{SERVE} --webhook {}", webhook.url));
    lab.files.write("next.toml", TWO_POINTS);
    server.fetbench("submit recipe.toml").ok();
    server.fetbench("submit next.toml").ok();
    server.wait_for(1, "failed");
    server.fetbench("pause").fails(1, &["the bench may be unsafe", "the drain may still be on"]);
    assert_has(
        &server.fetbench("continue").ok(),
        "the queue is held while the bench may be unsafe",
    );
    let notice = webhook.notice("may_be_unsafe");
    assert_has(notice["text"].as_str().unwrap(), "the drain may still be on");
    assert_eq!(notice["outputs_off"], false);
    assert!(is_biased(&lab) && queue(&server)["held"].is_string());
    assert_eq!(server.job(2)["state"], "queued");

    relay.mend();
    assert_eq!(webhook.notice("safe")["outputs_off"], true);
    server.wait_for(2, "complete");
    assert!(!is_biased(&lab));
    server.fetbench("pause").ok();
}

#[cfg(unix)]
#[test]
fn a_shutdown_with_the_bias_on_fails_and_a_restarted_daemon_knows_of_it() {
    let (lab, relay) = lab_with_outage();
    let server = Server::start(&lab.files, SERVE);
    server.fetbench("submit recipe.toml").ok();
    server.wait_for(1, "failed");
    signal(server.process_id(), "TERM");
    server.ended().fails(1, &["the bench may be unsafe", "the drain may still be on"]);

    // With another data folder, only the bench's own state can tell it.
    let server = Server::start(&lab.files, &format!("{SERVE} --data other"));
    assert_has(&hazards(&server), "the drain may still be on");
    wait_until("the console shows it", || {
        server.ask("GET /api/live", "").1.contains("\"outputs_on\":true")
    });
    relay.mend();
    wait_until("it is cleared", || hazards(&server) == "[]");
    assert!(!is_biased(&lab));
    signal(server.process_id(), "TERM");
    server.ended().ok();
}

#[test]
fn a_run_that_has_given_up_leaves_a_guard_that_keeps_trying() {
    let (lab, relay) = lab_with_outage();
    lab.run().fails(1, &["SOME OUTPUTS MAY STILL BE ON"]);
    assert!(is_biased(&lab));
    relay.mend();
    wait_until("the bias is down", || !is_biased(&lab));
}

#[cfg(unix)]
#[test]
fn after_a_kill_in_an_outage_the_guard_keeps_trying() {
    let (lab, relay) = lab_with_outage();
    lab.add_to_bench("[recovery]\nretries = 10\nwait = '10 min'\n");
    let mut run = lab.files.spawn(RUN);
    wait_until("the link is cut", || lab.states().last().unwrap().vds == 28.0);
    run.kill().unwrap();
    run.wait().unwrap();
    let killed = lab.simulator.stopwatch().seconds();
    wait_until("15 s have passed", || lab.simulator.stopwatch().seconds() > killed + 15.0);
    relay.mend();
    assert_has(&Finished::of(run).stderr, "its guard has taken all outputs down");
    assert!(!is_biased(&lab));
}

#[test]
fn what_is_confirmed_off_is_left_alone_while_the_rest_is_tried_again() {
    let lab = Lab::new();
    let relay = Relay::to(&lab, Role::Vna);
    relay.cut();
    lab.files.fetbench(SAFE).fails(1, &["RF may still be on"]);
    lab.ask(Role::Gate, "VOLT -2;OUTP ON;*OPC?");
    lab.ask(Role::Vna, "SOUR:POW -10;:OUTP ON;*OPC?");
    relay.mend();
    wait_until("RF is off", || lab.ask(Role::Vna, "OUTP?") == "0");
    assert_eq!(lab.ask(Role::Gate, "OUTP?"), "1");
}

#[test]
fn an_instrument_that_is_gone_for_good_is_cleared_only_on_the_operator_s_word() {
    let lab = Lab::new();
    lab.files.write("recipe.toml", TWO_POINTS);
    Relay::to(&lab, Role::Vna).cut();
    lab.files.fetbench(SAFE).fails(1, &["RF may still be on"]);
    let mut bench: toml::Table = lab.files.read("bench.toml").parse().unwrap();
    bench.remove("vna");
    lab.files.write("bench.toml", bench.to_string());
    lab.run().fails(1, &["RF may still be on", "fetbench safe --checked"]);
    lab.assert_nothing_went_on();
    assert_has(&lab.files.fetbench(&format!("{SAFE} --checked")).ok(), "on your word");
    lab.run().ok();
}

/// A full pipe blocks the program at its first message, as a long fit would.
#[cfg(target_os = "linux")]
#[test]
fn a_silence_after_a_failed_ramp_down_is_not_taken_for_a_hang() {
    use std::io::Write;
    const PIPE_BYTES: usize = 65_536;
    let lab = Lab::new();
    lab.files.write("recipe.toml", TWO_POINTS);
    lab.add_to_bench("[guard]\npatience = '2 s'\n[recovery]\nretries = 0\n");
    cut_at(&lab, &Relay::to(&lab, Role::Gate), 4.0);
    let (errors, mut pipe) = std::io::pipe().unwrap();
    pipe.write_all(&[b' '; PIPE_BYTES]).unwrap();
    let arguments = "run recipe.toml --bench bench.toml --progress none";
    let mut run = lab.files.command(arguments).stderr(pipe).spawn().unwrap();
    wait_until("the drain has been up, and is down", || {
        let states = lab.states();
        states.iter().any(|state| state.vds >= 4.0) && states.last().unwrap().vds == 0.0
    });
    std::thread::sleep(std::time::Duration::from_secs(4));
    assert_has(&std::io::read_to_string(errors).unwrap(), "the gate may still be on");
    assert_eq!(run.wait().unwrap().code(), Some(1));
}

fn pulled(flaws: &[Flaw]) -> Lab {
    let lab = Lab::pulled(TunerKind::Focus, flaws);
    lab.files.write("recipe.toml", format!("recipe = 'power-sweep'\nload = '0.7@160'\n{SWEEP}"));
    lab.files.write("next.toml", TWO_POINTS);
    lab
}

/// The Focus tuner's probe is withdrawn at step 0.
fn is_withdrawn(lab: &Lab) -> bool {
    use std::io::{BufRead, BufReader, Write};
    let mut tuner = std::net::TcpStream::connect(lab.simulator.address(Role::LoadTuner)).unwrap();
    tuner.write_all(b"STATUS?\r\nPOS?\r\n").unwrap();
    let replies = BufReader::new(tuner).lines().map(Result::unwrap);
    let replies = replies.filter(|line| line.contains("STATUS:") || line.contains("POS:"));
    let text: String = replies.take(2).collect();
    text.contains("STATUS: 0x0000") && text.contains("A2=0 ")
}

fn when_rf_comes_on(lab: &Lab, action: impl FnOnce() + Send + 'static) {
    let mut action = Some(action);
    lab.set_event_hook(Some(Box::new(move |event| {
        if let (Event::Tone { .. }, true) = (event, action.is_some()) {
            action.take().unwrap()();
        }
    })));
}

#[test]
fn an_abort_and_a_pause_end_only_once_the_tuner_is_withdrawn() {
    for (request, state) in [("POST /api/abort", "aborted"), ("POST /api/pause", "paused")] {
        let lab = pulled(&[]);
        let server = Server::start(&lab.files, SERVE);
        let address = server.address.clone();
        when_rf_comes_on(&lab, move || drop(http(&address, request, &[], "")));
        server.fetbench("submit recipe.toml").ok();
        server.wait_for(1, state);
        assert!(is_withdrawn(&lab), "{request}");
    }
}

#[cfg(unix)]
#[test]
fn after_a_kill_the_guard_withdraws_the_tuner() {
    let lab = pulled(&[]);
    let run = lab.files.spawn(RUN);
    let process = run.id();
    when_rf_comes_on(&lab, move || signal(process, "KILL"));
    assert_eq!(Finished::of(run).code, None);
    assert!(is_withdrawn(&lab));
}

#[test]
fn a_set_up_that_fails_while_homing_withdraws_the_tuner_before_it_ends() {
    let lab = pulled(&[]);
    lab.simulator.inject(Role::LoadTuner, "STATUS?", 0, Fault::Reply("\u{1}garbage"));
    let finished = lab.files.fetbench(RUN);
    assert_eq!(finished.code, Some(1), "{}", finished.stderr);
    assert!(!finished.stderr.contains("a guard keeps trying"), "{}", finished.stderr);
    assert_eq!(lab.simulator.left_undone(), [""; 0]);
}

#[test]
fn no_job_is_biased_into_a_tuner_that_is_out_of_reach() {
    let lab = pulled(&[]);
    let relay = Relay::to(&lab, Role::LoadTuner);
    let server = Server::start(&lab.files, SERVE);
    let cutting = relay.clone();
    when_rf_comes_on(&lab, move || cutting.cut());
    server.fetbench("submit recipe.toml").ok();
    server.fetbench("submit next.toml").ok();
    let job = server.wait_for(1, "complete");
    assert_has(&job["errors"].to_string(), "the load tuner's probe is not withdrawn");
    server.fetbench("pause").fails(1, &["the load tuner's probe is not withdrawn"]);
    server.fetbench("continue").ok();
    assert_eq!(server.job(2)["state"], "queued");
    let states = lab.states().len();
    drop(server);

    lab.files.fetbench("run next.toml --bench bench.toml").fails(1, &["is not withdrawn"]);
    assert_eq!(lab.states().len(), states);
    let server = Server::start(&lab.files, SERVE);
    relay.mend();
    server.wait_for(2, "complete");
    assert!(is_withdrawn(&lab));
}

#[test]
fn a_motor_that_stalls_while_withdrawing_is_an_error_and_is_homed_before_the_next_job() {
    let lab = pulled(&[Flaw::StalledMotor]);
    let server = Server::start(&lab.files, SERVE);
    server.fetbench("submit recipe.toml").ok();
    server.fetbench("submit next.toml").ok();
    server.wait_for(2, "complete");
    assert_has(&server.job(1)["errors"].to_string(), "not withdrawn: the load tuner");
    assert!(is_withdrawn(&lab));
}

fn campaign(lines: &str) -> String {
    format!("recipe = 'campaign'\n{lines}\n[[step]]\nrecipe = 'next.toml'\n")
}

const WAFER: &str = "[wafer]\nsites = [[0, 0]]";

/// With a second device, which bears no more than 85 °C.
fn lab_with_chuck(first_job: &str) -> Lab {
    let lab = Lab::new();
    lab.files.write("next.toml", TWO_POINTS);
    lab.files.write("recipe.toml", campaign(first_job));
    lab.files.write("wafer.toml", campaign(WAFER));
    lab.files.write("cool.toml", lab.files.read("devices/gan-3mm.toml").replace("150 °C", "85 °C"));
    lab
}

fn without_prober(lab: &Lab) {
    let mut bench: toml::Table = lab.files.read("bench.toml").parse().unwrap();
    bench.remove("prober");
    lab.files.write("bench.toml", bench.to_string());
}

#[track_caller]
fn assert_both_points_were_at(celsius: f64, server: &Server) {
    let stored = server.stored("temperature");
    let is_right = |kelvin: &f64| (kelvin - 273.15 - celsius).abs() < 0.5;
    assert!(stored.len() == 2 && stored.iter().all(is_right), "{stored:?}");
}

#[test]
fn a_job_waits_until_the_chuck_is_within_its_device_s_range_and_stores_the_temperature() {
    let lab = lab_with_chuck(&format!("temperatures = ['150 C']\n{WAFER}"));
    let server = Server::start(&lab.files, SERVE);
    server.fetbench("submit recipe.toml --wait").ok();
    let touchdowns = lab.probes().len();
    server.fetbench("submit wafer.toml --device cool.toml").ok();
    wait_until("the queue holds, or the job ends", || {
        hazards(&server).contains("above the limit of 85 °C")
            || server.job(2)["state"] == "complete"
    });
    assert_eq!((&server.job(2)["state"], lab.probes().len()), (&"queued".into(), touchdowns));

    lab.ask(Role::Chuck, "SETP 1,40;*OPC?");
    server.wait_for(2, "complete");
    assert_both_points_were_at(40.0, &server);
}

#[test]
fn a_run_refuses_a_chuck_beyond_its_device_s_limit_unless_it_cools_that_itself() {
    let lab = lab_with_chuck(&format!("temperatures = ['150 C']\n{WAFER}"));
    lab.run().ok();
    let before = (lab.states(), lab.probes());
    for recipe in ["wafer.toml", "next.toml"] {
        let run = format!("run {recipe} --bench bench.toml --device cool.toml");
        lab.files.fetbench(&run).fails(1, &["the chuck is at 1", "above the limit of 85 °C"]);
    }
    assert_eq!((lab.states(), lab.probes()), before);
    lab.files.edit("recipe.toml", "150 C", "50 C");
    lab.files.fetbench(&format!("{RUN} --device cool.toml")).ok();
}

#[test]
fn a_plain_job_waits_for_a_chuck_that_a_campaign_has_left_cooling() {
    for through_the_daemon in [true, false] {
        let lab = lab_with_chuck("temperatures = ['85 C']\nfinal_temperature = '25 C'");
        without_prober(&lab);
        lab.run().ok();
        if !through_the_daemon {
            lab.files.fetbench("run next.toml --bench bench.toml").ok();
        }
        let server = Server::start(&lab.files, SERVE);
        if through_the_daemon {
            server.fetbench("submit next.toml --wait").ok();
        }
        assert_both_points_were_at(25.0, &server);
    }
}

#[test]
fn a_final_temperature_that_could_not_be_set_is_named_and_is_set_as_soon_as_it_can_be() {
    let lab = lab_with_chuck("temperatures = ['125 C']\nfinal_temperature = '25 C'");
    lab.add_to_bench("[recovery]\nretries = 0\n");
    let relay = Relay::to(&lab, Role::Vna);
    cut_at(&lab, &relay, 2.0);
    lab.run().fails(1, &["the chuck is not set to its `final_temperature` of 25 °C"]);
    assert_eq!(lab.ask(Role::Chuck, "SETP? 1"), "+125.000");
    relay.mend();
    wait_until("the chuck is parked", || lab.ask(Role::Chuck, "SETP? 1") == "+25.000");
    assert_eq!(lab.probes().last(), Some(&None));
}

#[test]
fn a_plain_run_does_without_a_chuck_whose_controller_is_off() {
    let lab = lab_with_chuck("");
    Relay::to(&lab, Role::Chuck).cut();
    let finished = lab.files.fetbench("run next.toml --bench bench.toml --json");
    assert_has(&finished.stderr, "the chuck's temperature is not checked");
    assert_has(&finished.json()["warnings"].to_string(), "so points lack their temperature");
}

#[test]
fn a_chuck_that_somebody_moves_during_a_plain_run_is_named_in_its_result() {
    let lab = lab_with_chuck("");
    lab.ask(Role::Chuck, "SETP 1,60;RANGE 1,3;*OPC?");
    lab.files.write(
        "recipe.toml",
        TWO_POINTS
            .replace("sweep", "settle = '30 s'\nsweep")
            .replace("'5 V'", "'5 V', '6 V', '7 V'"),
    );
    assert_has(&lab.run().json()["warnings"].to_string(), "the chuck moved between ");
}
