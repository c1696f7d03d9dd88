//! The queue: what operators do to it, and what it survives.

use crate::support::*;
use mock_instruments::{Fault, Flaw, Role};
use serde_json::Value;
use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// The count of states at the fifth point's sweep, which is the first under drain bias.
fn first_hot_sweep() -> usize {
    let lab = Lab::new();
    lab.run().ok();
    lab.states().iter().position(|state| state.rf_on && state.vds > 0.0).unwrap() + 1
}

/// Sends these requests at these counts of states, while the bench stands still.
fn ask_at(lab: &Lab, server: &Server, requests: Vec<(usize, &'static str)>) {
    let address = server.address.clone();
    lab.set_hook(Some(Box::new(move |count| {
        for (_, request) in requests.iter().filter(|(at, _)| *at == count) {
            assert_eq!(http(&address, request, &[], "").0, 200);
        }
    })));
}

#[cfg(unix)]
fn signal_at(lab: &Lab, server: &Server, at: usize, signal: &'static str) {
    let daemon = server.process_id().to_string();
    lab.set_hook(Some(Box::new(move |count| {
        if count == at {
            std::process::Command::new("sh")
                .args(["-c", &format!("kill -{signal} {daemon}")])
                .status()
                .unwrap();
        }
    })));
}

fn states(server: &Server) -> String {
    let queue = server.fetbench("queue --json").json();
    let job = |job: &Value| format!("{}:{}", job["id"], job["state"].as_str().unwrap());
    queue["jobs"].as_array().unwrap().iter().map(job).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_queue_is_edited_survives_a_kill_and_runs_in_its_order_with_the_texts_as_submitted() {
    let lab = Lab::new();
    let server = Server::start(&lab.files, SERVE);
    server.fetbench("pause").ok();
    for recipe in ["recipe.toml --sample first", "bias-search", "dc-iv", "cold-fet"] {
        assert_has(&server.fetbench(&format!("submit {recipe}")).stderr, "the queue is held");
    }
    server.fetbench("reorder 4 1").ok();
    server.fetbench("cancel 3").ok();
    server.fetbench("cancel 3").fails(2, &["job 3 is cancelled, and cannot be cancelled"]);
    server.fetbench("abort").fails(2, &["no job is running"]);
    server.fetbench("status 9").fails(2, &["there is no job 9"]);
    lab.run().fails(1, &["in use by another fetbench", "fetbench submit"]);
    lab.files.fetbench(&format!("{SERVE} --data other")).fails(1, &["in use by another fetbench"]);
    lab.files
        .fetbench("serve --simulate --listen 127.0.0.1:0")
        .fails(1, &["another daemon is using"]);
    drop(server);
    lab.files.write("recipe.toml", "gone");

    let server = Server::start(&lab.files, SERVE);
    assert_eq!(states(&server), "3:cancelled 4:queued 1:queued 2:queued");
    lab.assert_nothing_went_on();
    server.fetbench("continue").ok();
    server.wait_for(2, "complete");
    assert_eq!(states(&server), "3:cancelled 4:complete 1:complete 2:complete");
    assert_true_extrinsics(&server.result_of(1));
    assert_has(&server.fetbench("queue").ok(), "recipe.toml  first   8/8 points");
    lab.assert_orderly(0);
}

#[test]
fn the_event_stream_tells_of_each_point_and_each_state() {
    let lab = Lab::new();
    let server = Server::start(&lab.files, SERVE);
    let mut events = server.events();
    assert_eq!(events.next().unwrap().0, "queue");
    server.fetbench("submit recipe.toml").ok();
    let word = |(name, data): (String, Value)| match &name[..] {
        "point" => {
            format!("{}@{:.0}", data["point"], data["reading"]["vds"].as_f64().unwrap().abs())
        }
        _ => data["jobs"][0]["state"].as_str().unwrap().into(),
    };
    let mut told: Vec<_> = events.map(word).take_while(|word| word != "complete").collect();
    told.dedup();
    assert_eq!(told.join(" "), "queued running 1@0 2@0 3@0 4@0 5@8 6@20 7@8 8@20");
}

#[test]
fn pausing_at_any_step_switches_off_and_changes_neither_data_nor_settling() {
    let settle = "recipe = \"small-signal\"\nsettle = \"0.7 s\"";
    let [plain, lab] = [Lab::new(), Lab::new()].map(|lab| {
        lab.files.edit("recipe.toml", "recipe = \"small-signal\"", settle);
        // At `pinch_off` itself a point has been waiting since the outputs came on.
        lab.files.edit("recipe.toml", "-5 V", "-7 V");
        lab
    });
    let expected = plain.run().json();
    let server = Server::start(&lab.files, SERVE);
    // First at the very first change of an output, and then a little later each time.
    let next = Arc::new(AtomicUsize::new(2));
    let (address, due) = (server.address.clone(), next.clone());
    lab.set_hook(Some(Box::new(move |count| {
        if count == due.load(Ordering::SeqCst) {
            http(&address, "POST /api/pause", &[], "");
        }
    })));
    server.fetbench("submit recipe.toml").ok();
    let mut paused_after = Vec::new();
    loop {
        wait_until("it rests", || {
            ["paused", "complete"].contains(&server.job(1)["state"].as_str().unwrap())
        });
        lab.assert_orderly(0);
        if server.job(1)["state"] == "complete" {
            break;
        }
        paused_after.push(server.job(1)["progress"]["points"].as_u64().unwrap());
        next.store(lab.states().len() + 5 * paused_after.len(), Ordering::SeqCst);
        server.ask("POST /api/continue", "");
    }
    assert!(
        paused_after.len() > 20 && paused_after[0] == 0 && paused_after.last() > Some(&4),
        "{paused_after:?}"
    );
    let result = server.result_of(1);
    for name in ["vgs", "vds", "id", "gm", "Cgs"] {
        let (found, wanted) =
            (column(&result, "intrinsic", name), column(&expected, "intrinsic", name));
        assert!(
            found.len() == 4 && found.iter().zip(wanted).all(|(a, b)| (a / b - 1.0).abs() < 0.01),
            "{name}"
        );
    }
    // From the last change of bias to the sweep, in the bench's own time.
    let waits = |lab: &Lab| {
        let (states, times) = (lab.states(), lab.times());
        Vec::from_iter(
            (1..states.len()).filter(|&at| states[at].rf_on).map(|at| times[at] - times[at - 1]),
        )
    };
    let ends = |waits: Vec<f64>| {
        waits
            .into_iter()
            .fold((f64::MAX, 0.0), |(least, most), wait| (wait.min(least), wait.max(most)))
    };
    let (usual, found) = (ends(waits(&plain)), ends(waits(&lab)));
    assert!(
        usual.0 > 0.7 && (found.0 - usual.0).abs() + (found.1 - usual.1).abs() < 0.001,
        "{usual:?} {found:?}"
    );
}

#[test]
fn a_second_abort_lets_the_ramp_down_finish_and_the_next_job_start() {
    let (lab, hot) = (Lab::new(), first_hot_sweep());
    let server = Server::start(&lab.files, SERVE);
    ask_at(
        &lab,
        &server,
        vec![
            (hot, "POST /api/abort"),
            (hot + 9, "POST /api/abort"),
            (hot + 20, "POST /api/jobs/1/abort"),
        ],
    );
    server.fetbench("pause").ok();
    (0..2).for_each(|_| drop(server.fetbench("submit recipe.toml").ok()));
    server.fetbench("continue").ok();
    assert_true_extrinsics(&server.result_of(2));
    assert_eq!(states(&server), "1:aborted 2:complete");
    // No lock is left on the aborted run either.
    server.fetbench("continue 1").ok();
    assert_true_extrinsics(&server.result_of(1));
    assert_eq!(lab.files.fetbench("runs --json").json().as_array().unwrap().len(), 2);
    lab.assert_orderly(0);
}

#[cfg(unix)]
#[test]
fn after_a_kill_or_a_shutdown_the_job_is_resumed_unasked_only_if_that_is_set() {
    let hot = first_hot_sweep();
    for (signal, code, auto_resume) in
        [("KILL", None, true), ("TERM", Some(0), true), ("KILL", None, false)]
    {
        let lab = Lab::new();
        let server = Server::start(&lab.files, SERVE);
        signal_at(&lab, &server, hot + 5, signal);
        server.ask(
            "POST /api/jobs",
            &serde_json::json!({"recipe": "a", "files": {"a": SHORT_RECIPE}}).to_string(),
        );
        assert_eq!(server.ended().code, code);
        lab.assert_orderly(0);
        assert_eq!(lab.files.last_run()["points"], 5);

        lab.files.write("fetbench.toml", format!("auto_resume = {auto_resume}"));
        let server = Server::start(&lab.files, SERVE);
        if !auto_resume {
            wait_until("it is counted", || server.job(1)["progress"]["points"] == 5);
            assert_has(&server.fetbench("status").ok(), "`fetbench continue 1` goes on with it");
            server.fetbench("continue 1").ok();
        }
        assert_eq!(column(&server.result_of(1), "intrinsic", "vds"), [8.0, 20.0, 8.0, 20.0]);
        assert_eq!(lab.files.fetbench("runs --json").json().as_array().unwrap().len(), 1);
        lab.assert_orderly(0);
    }
}

#[test]
fn a_sick_device_holds_the_queue_and_a_wrong_recipe_does_not() {
    let lab = Lab::with_flaws(&[(None, Flaw::LeakyGate)]);
    lab.files.write("wide.toml", SHORT_RECIPE.replace("20 GHz", "43 GHz"));
    let check = "[health]\ngate_leakage = { vds = '0 V', current_max = '1 mA', action = 'stop' }";
    lab.files.write("recipe.toml", format!("{SHORT_RECIPE}{check}"));
    let server = Server::start(&lab.files, SERVE);
    for recipe in ["wide.toml", "recipe.toml", "dc-iv"] {
        server.fetbench(&format!("submit {recipe}")).ok();
    }
    server.wait_for(2, "failed");
    assert_has(&server.fetbench("status 1").ok(), "no two-port calibration");
    assert_has(
        &server.fetbench("status").ok(),
        "held until `fetbench continue`: job 2: health check: the gate leaks",
    );
    assert_eq!(states(&server), "1:failed 2:failed 3:queued");
}

#[test]
fn safe_aborts_the_job_holds_the_queue_and_takes_down_what_others_left_on() {
    let lab = Lab::new();
    let server = Server::start(&lab.files, SERVE);
    lab.files
        .write("slow.toml", "recipe = 'bias-search'\nsettle = '1 h'\nvds = '28 V'\nid = '50 mA'");
    (0..2).for_each(|_| drop(server.fetbench("submit slow.toml").ok()));
    wait_until("the drain is up", || lab.states().last().unwrap().vds == 28.0);
    assert_eq!(server.ask("POST /api/safe", "").0, 200);
    lab.assert_orderly(0);
    assert_eq!(states(&server), "1:aborted 2:queued");
    lab.ask(Role::Gate, "VOLT -2;OUTP ON;*OPC?");
    (0..4).for_each(|_| lab.simulator.inject(Role::Gate, "OUTP1 0", 0, Fault::Ignore));
    assert_has(&server.ask("POST /api/safe", "").1, "the gate may still be on");
    assert_eq!(server.ask("POST /api/safe", "").0, 200);
    lab.assert_off(&[Role::Gate]);
    assert_has(&lab.files.fetbench("safe --bench bench.toml").stderr, "may switch them on again");
}

#[test]
fn a_webhook_hears_of_each_end_even_if_it_fails_at_first() {
    let (lab, listener) = (Lab::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let server = Server::start(
        &lab.files,
        &format!("{SERVE} --webhook http://{}/hook", listener.local_addr().unwrap()),
    );
    server.fetbench("submit bias-search --sample W7 --wait").ok();
    let notice = receive(&listener, "503 Busy");
    assert_eq!(notice, receive(&listener, "200 OK"));
    assert_eq!(
        [&notice["status"], &notice["sample"], &notice["id"]],
        [&"complete".into(), &"W7".into(), &server.job(1)["run"]]
    );
    lab.simulator.inject(Role::Drain, "VOLT 15.0", 0, Fault::Refuse);
    server.fetbench("submit bias-search --wait").fails(1, &["job 2 did not end cleanly"]);
    let notice = receive(&listener, "200 OK");
    assert_has(notice["text"].as_str().unwrap(), "failed; the drain source at");
    assert_eq!(notice["outputs_off"], true);
}

#[cfg(unix)]
#[test]
fn a_program_gets_the_end_of_a_run_as_its_input() {
    let lab = Lab::new();
    lab.files.write("script", "#!/bin/sh\ncat > told\n");
    // By another process: a file that this one has had open for writing may not be executable yet.
    assert!(
        std::process::Command::new("install")
            .args([lab.files.path("script"), lab.files.path("tell")])
            .status()
            .unwrap()
            .success()
    );
    lab.files.write("fetbench.toml", "on_end = 'tell'");
    lab.files.fetbench(&format!("{RUN} --sample $(touch${{IFS}}harm)")).json();
    let notice: Value = serde_json::from_str(&lab.files.read("told")).unwrap();
    assert_eq!(notice["sample"], "$(touch${IFS}harm)");
    assert!(
        std::path::Path::new(notice["report"].as_str().unwrap()).exists()
            && !lab.files.path("harm").exists()
    );
}

#[test]
fn a_campaign_is_sent_with_its_recipes() {
    let files = Scratch::new();
    files.write(
        "night/all.toml",
        "recipe = 'campaign'\n[wafer]\nsites = [[0, 0], [1, 1, 2]]\n[[step]]\nrecipe = 'idq.toml'",
    );
    files.write("night/idq.toml", "recipe = 'bias-search'\nvds = '10 V'\nid = '50 mA'");
    let server = Server::start(&files, "serve --simulate --listen 127.0.0.1:0");
    let job = server.fetbench("submit night/all.toml --wait --json").json();
    let (status, table) =
        server.ask(&format!("GET /api/runs/{}/summary.csv", job["run"].as_str().unwrap()), "");
    assert!(status == 200 && table.contains("\n1,1,2,,passed,-2."), "{table}");
    assert_has(&server.ask("GET /api/campaigns", "").1, "\"steps\":2");
}

#[test]
fn a_damaged_or_newer_queue_is_named_and_left_as_it_is() {
    for (text, words) in [
        ("{\"format_version\": 1, \"jo", "it is damaged"),
        ("{\"format_version\": 2}", "newer fetbench"),
    ] {
        let files = Scratch::new();
        files.write("fetbench-data/queue/queue.json", text);
        files.fetbench("serve --simulate --listen 127.0.0.1:0").fails(2, &["queue.json", words]);
        assert_eq!(files.read("fetbench-data/queue/queue.json"), text);
    }
}
