//! Recipes in sequence, over a wafer and over temperature.

use crate::support::*;
use mock_instruments::{Die, Fault, Flaw, Role};
use serde_json::{Value, json};

const CAMPAIGN: &str = r#"recipe = "campaign"
temperatures = ["25 °C", "358.15 K"]
final_temperature = "30 C"
[wafer]
sites = [[0, 0], [1, 0], [-2, 3]]
[health]
contact = { vgs = "-1.5 V", vds = "0.3 V", resistance_max = "10 ohm", action = "skip" }
[[step]]
name = "cold"
recipe = "cold-fet"
[[step]]
recipe = "bias-search"
[[step]]
name = "hot"
recipe = "quiescent-point"
uses = ["cold", "bias-search"]
"#;

/// One quick step at each of four sites.
const ROW: &str = "recipe = 'campaign'\n[wafer]\ntop_left = [0, 0]\nmap = 'xxxx'\n[[step]]\nrecipe = 'bias-search'\n";

fn lab_with(campaign: &str, flaws: &[(Option<Die>, Flaw)]) -> Lab {
    let lab = Lab::with_flaws(flaws);
    lab.files.write("recipe.toml", campaign);
    lab
}

fn campaign_id(lab: &Lab) -> String {
    lab.files.fetbench("runs --campaigns --json").json()[0]["id"].as_str().unwrap().into()
}

fn resume(lab: &Lab) -> String {
    format!("resume {} --progress json --json", campaign_id(lab))
}

fn verdicts(summary: &Value) -> Vec<&str> {
    let passes = summary["passes"].as_array().unwrap();
    let devices = passes.iter().flat_map(|pass| pass["devices"].as_array().unwrap());
    devices.map(|device| device["verdict"].as_str().unwrap()).collect()
}

/// The mock's resistors rise by 0.3 % for each kelvin, so Rd tells the temperature of the points.
#[track_caller]
fn assert_true_values(summary: &Value) {
    let value = |pass: usize, name: &str| {
        summary["passes"][pass]["devices"][0]["values"][name].as_f64().unwrap()
    };
    for (pass, rd) in [(0, 0.93), (1, 0.93 * (0.003f64 * 60.0).exp())] {
        assert!((value(pass, "cold.Rd") / rd - 1.0).abs() < 0.02, "{}", value(pass, "cold.Rd"));
        assert!((value(pass, "hot.id") / 0.1 - 1.0).abs() < 0.01);
        // The VNA's noise, against a small S12, accounts for about 1.8 %.
        assert!(value(pass, "hot.s_error") < 0.025);
    }
}

#[test]
fn a_wafer_is_measured_at_each_temperature_and_a_dead_device_does_not_end_it() {
    let lab = lab_with(CAMPAIGN, &[(Some((1, 0)), Flaw::Dead)]);
    let summary = lab.files.fetbench(&format!("{RUN} --sample <i>")).json();
    assert_eq!(verdicts(&summary), ["passed", "skipped", "passed"].repeat(2));
    assert_true_values(&summary);
    let pass = &summary["passes"][0];
    let [a, b] =
        [0, 2].map(|site| pass["devices"][site]["values"]["bias-search.Vgs"].as_f64().unwrap());
    let spread = &pass["spread"]["bias-search.Vgs"];
    assert!((a - b).abs() > 0.005 && spread["count"] == 2);
    assert!((spread["std"].as_f64().unwrap() - (a - b).abs() / 2f64.sqrt()).abs() < 1e-12);

    // The mock destroys a device whose probes move under bias, or stay down while the chuck heats.
    assert_eq!(lab.damage(), [""; 0]);
    assert_eq!(
        Vec::from_iter(lab.probes().into_iter().flatten()),
        [(0, 0), (1, 0), (-2, 3)].repeat(2)
    );
    assert_eq!(
        (lab.probes().last(), &lab.ask(Role::Chuck, "SETP? 1")[..]),
        (Some(&None), "+30.000")
    );

    let folder = format!("fetbench-data/{}", campaign_id(&lab));
    let report = lab.files.read(&format!("{folder}/report.html"));
    ["Wafer map", "site (1, 0) at 85 °C: skipped", "&lt;i&gt;", "hot.fT (GHz)"]
        .iter()
        .for_each(|words| assert_has(&report, words));
    let table = lab.files.read(&format!("{folder}/summary.csv"));
    assert_has(&table, "\n-2,3,0,358.15,passed,");
    assert!(table.lines().all(|line| line.matches(',').count() == table.matches(',').count() / 7));
    let step = lab.files.last_run()["id"].as_str().unwrap().to_owned();
    lab.files.fetbench(&format!("resume {step}")).fails(2, &["is a step of a campaign"]);
}

#[cfg(unix)]
#[test]
fn a_campaign_that_is_killed_again_and_again_has_every_point_once() {
    let lab = lab_with(&CAMPAIGN.replace(", [-2, 3]", ""), &[]);
    let (mut arguments, mut random) = (RUN.to_owned(), fastrand::Rng::with_seed(3));
    let mut reported = Vec::new();
    let summary = loop {
        let kill_at = vec![lab.states().len() + random.usize(200..1100)];
        let finished = lab.interfere(&arguments, kill_at, |owner| format!("kill -9 {owner}"));
        reported
            .extend(finished.stderr.lines().filter(|line| line.starts_with('{')).map(String::from));
        if finished.code.is_some() {
            break finished.json();
        }
        // As after a power cut: the heater is off, and the prober must be told everything again.
        lab.ask(Role::Prober, "*RCS 1\nmove_chuck_separation");
        lab.simulator.inject(Role::Chuck, "", 0, Fault::Restart);
        lab.simulator.inject(Role::Prober, "", 0, Fault::Restart);
        arguments = resume(&lab);
    };
    assert_ne!(arguments, RUN);
    assert_eq!((verdicts(&summary), lab.damage()), (vec!["passed"; 4], vec![]));
    assert_true_values(&summary);
    let runs = lab.files.fetbench("runs --json").json();
    let points: Vec<_> =
        runs.as_array().unwrap().iter().map(|run| run["points"].as_u64().unwrap()).collect();
    assert_eq!(points, [6, 1, 1].repeat(4));
    assert_eq!(reported.len(), reported.iter().collect::<std::collections::HashSet<_>>().len());
}

#[test]
fn many_skips_in_a_row_stop_the_wafer_and_going_on_tries_them_again() {
    let campaign = ROW.replace("[[step]]", "skips_max = 2\n[[step]]");
    let lab = lab_with(&campaign, &[(Some((1, 0)), Flaw::Dead)]);
    // The first device only seems dead, as with a fault in the gate's cable.
    (0..4).for_each(|_| lab.simulator.inject(Role::Gate, "TRIP?", 0, Fault::Reply("1")));
    lab.run().fails(1, &["2 devices in a row were skipped"]);
    assert_eq!(
        verdicts(&lab.files.fetbench(&resume(&lab)).json()),
        ["passed", "skipped", "passed", "passed"]
    );
}

#[test]
fn a_check_can_flag_a_device_or_stop_the_whole_campaign() {
    let leak = "[health]\ngate_leakage = { vds = '5 V', current_max = '1 mA', action = 'flag' }\n";
    let lab = lab_with(&format!("{ROW}{leak}"), &[(Some((2, 0)), Flaw::LeakyGate)]);
    assert_eq!(verdicts(&lab.run().json()), ["passed", "passed", "flagged", "passed"]);
    lab.files.edit("recipe.toml", "flag", "stop");
    let finished = lab.run();
    finished
        .fails(1, &["the gate leaks", "the campaign failed; all outputs are off", "2 of 4 steps"]);
    assert_eq!(
        verdicts(&serde_json::from_str(&finished.stdout).unwrap()),
        ["passed", "passed", "pending", "pending"]
    );
    let id =
        lab.files.fetbench("runs --campaigns --json").json()[1]["id"].as_str().unwrap().to_owned();
    let summary = lab.files.fetbench(&format!("resume {id} --skip-device --json")).json();
    assert_eq!(verdicts(&summary), ["passed", "passed", "skipped", "passed"]);
}

#[test]
fn drift_is_counted_from_the_first_step_on_a_device() {
    // One step wears the device by about 30 %, so only their sum passes this.
    let drift =
        "[health]\ndrift = { vgs = '-2 V', vds = '10 V', change_max = '45 %', action = 'skip' }\n";
    let steps: String =
        (1..=8).map(|n| format!("[[step]]\nname = 's{n}'\nrecipe = 'bias-search'\n")).collect();
    let campaign = format!("recipe = 'campaign'\n[wafer]\nsites = [[0, 0]]\n{drift}{steps}");
    let summary = lab_with(&campaign, &[(None, Flaw::Degrading)]).run().json();
    let device = &summary["passes"][0]["devices"][0];
    assert_eq!((&device["verdict"], &device["values"]), (&json!("skipped"), &json!({})));
    assert!((2..8).contains(&device["runs"].as_object().unwrap().len()), "{device}");
}

#[test]
fn faults_of_the_chuck_and_the_prober_are_recovered_from() {
    let campaign = ROW.replace("[wafer]", "temperatures = ['85 C']\n[wafer]");
    let lab = lab_with(&campaign, &[]);
    lab.ask(Role::Chuck, "INTYPE A,2,1,4,1,1;*OPC?");
    lab.simulator.inject(Role::Prober, "map:step_die 1", 0, Fault::Disconnect);
    lab.simulator.inject(Role::Prober, "map:step_die 2", 0, Fault::Reply("0,0,3,0,0"));
    lab.simulator.inject(Role::Prober, "move_chuck_contact", 3, Fault::Reply("3072,0,10500.0"));
    lab.simulator.inject(Role::Chuck, "KRDG?", 30, Fault::PowerCycle);
    let summary = lab.run().json();
    assert_eq!(lab.ask(Role::Chuck, "SETP? 1"), "+358.150");
    assert_eq!(lab.damage(), [""; 0]);
    // The contact that was only claimed gives no current, and so no number.
    let found = |site: usize| {
        summary["passes"][0]["devices"][site]["values"]["bias-search.Vgs"].is_number()
    };
    assert_eq!([0, 1, 2, 3].map(found), [true, true, true, false]);
    assert_eq!(verdicts(&summary), ["passed", "passed", "passed", "flagged"]);
}

#[test]
fn no_point_is_taken_at_a_temperature_that_has_not_settled() {
    let campaign =
        "recipe = 'campaign'\ntemperatures = ['125 C']\n[[step]]\nrecipe = 'bias-search'\n";
    let lab = lab_with(campaign, &[]);
    lab.files.edit("bench.toml", "[chuck]\n", "[chuck]\npatience = '1 min'\n");
    lab.run().fails(1, &["has not settled at 125 °C"]);
    lab.assert_nothing_went_on();

    // Once the bias is up, the sensor shows an excursion.
    let lab = lab_with(campaign, &[]);
    let slow = Fault::Delay(std::time::Duration::from_secs(2));
    lab.simulator.inject(Role::Drain, "VOLT 5.0", 0, slow);
    let run = lab.files.spawn("run recipe.toml --bench bench.toml");
    wait_until("the drain rises", || !lab.simulator.faults_struck(Role::Drain).is_empty());
    let excursion = Fault::Reply("+399.000;000;0;000");
    (0..2).for_each(|_| lab.simulator.inject(Role::Chuck, "KRDG?", 0, excursion));
    let finished = Finished::of(run);
    assert_has(&finished.stderr, "the chuck has moved from 125 °C to 125.85 °C; retry 1");
    finished.ok();
}

#[test]
fn a_wrong_campaign_is_refused_before_anything_moves() {
    for (old, new, words) in [
        ("358.15 K", "200 °C", &["above this device's limit of 150 °C", "recipe.toml:2"][..]),
        ("358.15 K", "25 K", &["below this device's limit of -65 °C"]),
        ("358.15 K", "85", &["expected a temperature"]),
        ("[-2, 3]", "[1, 0]", &["site (1, 0) is listed twice"]),
        ("[-2, 3]", "[1, 1, 4]", &["the prober's map has no site (1, 1, 4)"]),
        ("[-2, 3]", "[40, 3]", &["the prober's map has no site (40, 3)"]),
        ("[\"cold\", ", "[\"colt\", ", &["no earlier step `colt`", "did you mean `cold`"]),
        ("[\"cold\", ", "[", &["no [cold] states"]),
        (", \"bias-search\"]", "]", &["`vgs_offset` has no gate voltage"]),
        ("\"hot\"", "\"../hot\"", &["a step's name"]),
        ("\"cold-fet\"", "\"cold.toml\"", &["no such file", "recipe.toml:10"]),
        ("\"cold-fet\"", "\"campaign\"", &["cannot be a step of another"]),
        ("\"skip\"", "\"ignore\"", &["expected one of `stop`, `skip`, `flag`"]),
        ("\"0.3 V\"", "\"60 V\"", &["above this device's limit of 55 V"]),
    ] {
        let lab = lab_with(CAMPAIGN, &[]);
        lab.files.edit("recipe.toml", old, new);
        lab.run().fails(2, words);
        lab.assert_nothing_went_on();
        assert_eq!(lab.probes(), []);
    }
}

#[test]
fn probes_wait_for_a_chuck_that_an_earlier_job_left_cooling() {
    let hot = "recipe = 'campaign'\ntemperatures = ['125 C']\nfinal_temperature = '25 C'\n[[step]]\nrecipe = 'bias-search'";
    let lab = lab_with(hot, &[]);
    lab.files.write("row.toml", ROW);
    let server = Server::start(&lab.files, SERVE);
    for recipe in ["recipe.toml", "row.toml", "dc-iv"] {
        server.fetbench(&format!("submit {recipe}")).ok();
    }
    server.wait_for(2, "complete");
    assert_eq!(lab.damage(), [""; 0]);
    wait_until("the queue holds", || {
        server.fetbench("status").ok().contains("set them down for job 3")
    });
}

#[test]
fn a_chuck_that_overheats_has_its_heater_switched_off() {
    let lab = lab_with(CAMPAIGN, &[]);
    let too_hot = Fault::Reply("+430.000;000;0;000");
    (0..3).for_each(|_| lab.simulator.inject(Role::Chuck, "KRDG?", 15, too_hot));
    lab.run().fails(1, &["has passed the device's limit", "156.85 °C; its heater is now off"]);
    assert_eq!(lab.ask(Role::Chuck, "RANGE? 1"), "0");
}

#[test]
fn a_device_that_its_last_check_gave_up_stays_skipped_when_the_campaign_goes_on() {
    let drift =
        "[health]\ndrift = { vgs = '-2 V', vds = '10 V', change_max = '1 %', action = 'skip' }\n";
    let lab = lab_with(
        &(ROW.replace("[[step]]", "skips_max = 2\n[[step]]") + drift),
        &[(Some((0, 0)), Flaw::Degrading), (Some((1, 0)), Flaw::Degrading)],
    );
    lab.run().fails(1, &["2 devices in a row"]);
    assert_eq!(
        verdicts(&lab.files.fetbench(&resume(&lab)).json()),
        ["skipped", "skipped", "passed", "passed"]
    );
}

#[cfg(unix)]
#[test]
fn an_aborted_campaign_lifts_its_probes_even_over_a_dropped_link() {
    let lab = lab_with(ROW, &[]);
    lab.simulator.inject(Role::Prober, "move_chuck_separation", 2, Fault::Disconnect);
    lab.run_with_signal("INT", vec![60]).fails(1, &["the campaign was stopped"]);
    assert_eq!(lab.probes(), [None, Some((0, 0)), None]);
}
