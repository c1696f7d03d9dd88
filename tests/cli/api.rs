//! Who may use the API, what it may name, and the daemon's settings.

use crate::support::*;
use serde_json::{Value, json};

const SIMULATE: &str = "serve --simulate --listen 127.0.0.1:0";
const TOKEN: &str = "0123456789012345678";

#[test]
fn another_origin_or_a_foreign_host_is_refused() {
    let files = Scratch::new();
    let server = Server::start(&files, SIMULATE);
    let own_origin = format!("Origin: http://{}", server.address);
    for (header, status) in [
        ("Origin: http://other.example", 403),
        ("Origin: http://127.0.0.1:1", 403),
        ("Origin: null", 403),
        ("Sec-Fetch-Site: cross-site", 403),
        ("Host: other.example", 403),
        ("Host: localhost.other.example:80", 403),
        ("Host: 192.0.2.1", 403),
        ("Host: localhost:8417", 200),
        (&own_origin, 200),
    ] {
        server.ask("POST /api/continue", "");
        for request in ["POST /api/pause", "GET /api/openapi.json"] {
            assert_eq!(http(&server.address, request, &[header], "").0, status, "{header}");
        }
        assert_eq!(server.ask("GET /api/queue", "").1.contains("paused"), status == 200);
    }
}

#[test]
fn any_address_but_loopback_needs_a_token_and_a_token_is_demanded() {
    let files = Scratch::new();
    files.fetbench("serve --simulate --listen 192.0.2.1:8417").fails(2, &["needs a token"]);
    files.write("short.toml", "token = 'secret'");
    files.fetbench(&format!("{SIMULATE} --config short.toml")).fails(2, &["16 or more"]);
    let server = Server::of(&files, files.command(SIMULATE).env("FETBENCH_TOKEN", TOKEN));
    for (token, status) in
        [("", 401), (&TOKEN[1..], 401), (&format!("{TOKEN}9"), 401), (TOKEN, 200)]
    {
        let header = format!("Authorization: Bearer {token}");
        assert_eq!(http(&server.address, "GET /api/runs", &[&header], "").0, status);
    }
    server.fetbench("status").fails(2, &["the token is missing or wrong"]);
    files.write("fetbench.toml", format!("token = '{TOKEN}'\nlisten = '{}'", server.address));
    assert_has(&files.fetbench("status").ok(), "no job is running");
}

#[test]
fn no_request_names_a_file_outside_the_folders_or_a_command() {
    let files = Scratch::new();
    let recipe = "recipe = 'bias-search'\nvds = '5 V'\nid = '10 mA'";
    files.write("profiles/recipes/mine.toml", recipe);
    files.write("secret.toml", recipe);
    files.write("fetbench-data/notes/secret.toml", recipe);
    let server = Server::start(&files, &format!("{SIMULATE} --profiles profiles"));
    let run =
        server.fetbench("submit mine --wait --json").json()["run"].as_str().unwrap().to_owned();
    #[cfg(unix)]
    for link in ["profiles/recipes/link.toml".into(), format!("fetbench-data/{run}/link.toml")] {
        std::os::unix::fs::symlink(files.path("secret.toml"), files.path(&link)).unwrap();
    }
    let absolute = files.path("secret.toml").display().to_string();
    for name in ["../../secret.toml", &absolute, "link", "secret.toml", "a\0b", ""] {
        let campaign =
            format!("recipe = 'campaign'\n[[step]]\nname = 'a'\nrecipe = {}", json!(name));
        for body in [
            json!({"recipe": name}),
            json!({"recipe": "mine", "device": name}),
            json!({"recipe": "c", "files": {"c": campaign}}),
        ] {
            let (status, reply) = server.ask("POST /api/jobs", &body.to_string());
            assert!(
                status == 400 && reply.contains("is not among the daemon's"),
                "{body}: {reply}"
            );
        }
    }
    for key in ["on_end", "webhook", "bench", "data"] {
        let (status, reply) =
            server.ask("POST /api/jobs", &json!({"recipe": "mine", key: "x"}).to_string());
        assert!(status == 400 && reply.contains("unknown field"), "{reply}");
    }
    for path in [
        "../secret.toml",
        "%2e%2e/secret.toml",
        "RUN/..%2f..%2fsecret.toml",
        "RUN/link.toml",
        "notes/secret.toml",
        "RUN/%00",
    ] {
        assert_eq!(
            server.ask(&format!("GET /api/runs/{}", path.replace("RUN", &run)), "").0,
            404,
            "{path}"
        );
    }
    assert_has(&server.ask(&format!("GET /api/runs/{run}/report.html"), "").1, "</html>");
}

#[test]
fn wrong_and_oversized_requests_get_their_cause_and_queue_nothing() {
    let files = Scratch::new();
    let server = Server::start(&files, SIMULATE);
    let sent = |text: String| json!({"recipe": "r.toml", "files": {"r.toml": text}}).to_string();
    let range = "{ start = '0 V', stop = '1 V', points = 5000 }";
    let sites = "x".repeat(10_001);
    for (body, status, words) in [
        ("{".into(), 400, "the body is wrong"),
        ("".into(), 400, "missing field `recipe`"),
        (sent("#".repeat(1 << 20)), 413, "at most 1 MiB"),
        (json!({"recipe": "dc-iv", "sample": "s".repeat(256)}).to_string(), 400, "at most 255"),
        (
            sent(format!("recipe = 'dc-iv'\n[sweep]\nvgs = {range}\nvds = {range}")),
            400,
            "1000000 is the most",
        ),
        (
            sent(format!(
                "recipe = 'campaign'\n[wafer]\ntop_left = [0, 0]\nmap = '{sites}'\n[[step]]\nrecipe = 'dc-iv'"
            )),
            400,
            "10000 is the most",
        ),
        (sent(SHORT_RECIPE.replace("20 V", "65 V")), 400, "\"file\":\"r.toml\",\"line\":12"),
    ] {
        let (found, reply) = server.ask("POST /api/jobs", &body);
        assert!(found == status && reply.contains(words), "{found}: {reply}");
    }
    assert_eq!(server.ask("GET /api/jobs/one", "").0, 404);
    assert_has(&server.ask("GET /api/queue", "").1, "\"jobs\":[]");
    files.write("r.toml", SHORT_RECIPE.replace("20 V", "65 V"));
    server
        .fetbench("submit r.toml")
        .fails(2, &["above this device's limit", "r.toml:12", "help: lower it"]);
}

#[test]
fn every_route_that_is_described_is_served() {
    let files = Scratch::new();
    let server = Server::start(&files, SIMULATE);
    let description: Value =
        serde_json::from_str(&server.ask("GET /api/openapi.json", "").1).unwrap();
    let paths = description["paths"].as_object().unwrap();
    assert!(paths.len() >= 15);
    for (path, methods) in
        paths.iter().filter(|(path, _)| !["/api/events", "/api/runs.csv"].contains(&&path[..]))
    {
        for method in methods.as_object().unwrap().keys() {
            let request = format!(
                "{} {}",
                method.to_uppercase(),
                path.replace("{id}", "1").replace("{name}", "a")
            );
            let (status, reply) = server.ask(&request, "");
            assert!(
                status < 500 && status != 405 && !reply.contains("no such route"),
                "{request}: {reply}"
            );
            serde_json::from_str::<Value>(&reply).unwrap();
        }
    }
}

#[test]
fn flags_overrule_the_environment_and_that_the_file() {
    let files = Scratch::new();
    files.write("etc/lab.toml", "data = 'by-file'\nlisten = '127.0.0.1:0'");
    let serve = "serve --simulate --config etc/lab.toml";
    for (variable, flag, folder) in [
        ("", "", "etc/by-file"),
        ("by-variable", "", "by-variable"),
        ("x", " --data by-flag", "by-flag"),
    ] {
        drop(Server::of(
            &files,
            files
                .command(&format!("{serve}{flag}"))
                .env("FETBENCH_DATA", variable)
                .env("FETBENCH_OTHER", "1"),
        ));
        assert!(files.path(folder).join("queue").exists(), "{folder}");
    }
    Finished::of(files.command(serve).env("FETBENCH_AUTO_RESUME", "maybe").spawn().unwrap())
        .fails(2, &["auto_resume"]);
    files.write("etc/lab.toml", "\nauto_resum = true");
    files.fetbench(serve).fails(2, &["lab.toml:2", "did you mean `auto_resume`"]);
    files.fetbench("serve").fails(2, &["needs a bench"]);
    files.fetbench("serve --seed 2").fails(2, &["--simulate"]);
}

#[test]
fn an_extraction_names_no_file_outside_its_own_folder() {
    let files = Scratch::new();
    files.write("secret/model.toml", include_str!("../../profiles/models/gan-3mm.toml"));
    let server = Server::start(&files, SIMULATE);
    let table = json!({"loads.csv": "AA=="});
    for (body, words) in [
        (json!({"method": "iv", "files": {"../a.csv": ""}}), "no plain name"),
        (json!({"method": "iv", "files": {"a.csv": "*"}}), "not in Base64"),
        (json!({"method": "iv", "runs": ["../secret"]}), "there is no run"),
        (json!({"method": "iv"}), "needs a run or a file"),
        (json!({"method": "--help"}), "there is no method"),
        (json!({"method": "iv", "files": table}), "loads.csv"),
        (json!({"method": "iv", "files": table, "options": {"out": ".."}}), "has no option"),
        (
            json!({"method": "load-pull", "files": table, "options": {"embed": "a"}}),
            "has no option",
        ),
        (
            json!({"method": "load-pull", "files": table, "options": {"model": "../secret"}}),
            "no run or extraction",
        ),
    ] {
        let (status, reply) = server.ask("POST /api/extractions", &body.to_string());
        assert!(status == 400 && reply.contains(words), "{body}: {reply}");
    }
    assert_eq!(server.ask("GET /api/extractions", "").1, "[]");
}

#[test]
fn every_built_in_recipe_has_a_form_and_a_plan_to_show() {
    let files = Scratch::new();
    let server = Server::start(&files, SIMULATE);
    let ask = |request: &str, body: Value| {
        serde_json::from_str::<Value>(&server.ask(request, &body.to_string()).1).unwrap()
    };
    for recipe in ask("GET /api/profiles", Value::Null)["recipes"].as_array().unwrap() {
        let device = if recipe == "resistor" { "gaas-6k" } else { "gan-3mm" };
        let checked = ask("POST /api/check", json!({"recipe": recipe, "device": device}));
        for key in checked["values"].as_object().unwrap().keys() {
            assert!(checked["schema"]["properties"][key].is_object(), "{recipe}: {key}");
        }
        // That one is only a step of campaigns.
        assert!(
            checked["sections"][0].is_object() || recipe == "quiescent-point",
            "{recipe}: {}",
            checked["problem"]
        );
    }
}

/// A table that is `levels` inline tables deep, each under a key of `levels` dots.
fn nested_table(levels: usize) -> String {
    format!("{{{}a=", "a.".repeat(levels)).repeat(levels) + "1" + &"}".repeat(levels)
}

#[test]
fn requests_that_would_overflow_or_exhaust_the_daemon_are_refused_while_a_job_runs() {
    let lab = Lab::pulsed("gan-3mm", mock_instruments::Role::Pmu, &[]);
    let server = Server::start(&lab.files, SERVE);
    let deep = |levels: usize| format!("recipe=\"dc-iv\"\na={}", nested_table(levels));
    let keys: String = (0..30_000).map(|key| format!("k{key}=1\n")).collect();
    let wide = format!("recipe=\"dc-iv\"\n[{}]\n{keys}", "a".repeat(400_000));
    let range = |points: usize| format!("{{ start = '0 V', stop = '0.1 V', points = {points} }}");
    let million = format!("recipe = 'dc-iv'\n[sweep]\nvgs = {0}\nvds = {0}", range(1000));
    // Had its second step been planned, that one's error would come first.
    let steps: String =
        (0..100).map(|step| format!("[[step]]\nname = 's{step}'\nrecipe = 'million'\n")).collect();
    let campaign = format!("recipe = 'campaign'\n{}", steps.replace("'s1'", "'s0'"));
    let presets = lab
        .files
        .read("recipes/double-pulse.toml")
        .replace(r#"["15 V", "25 V", "35 V", "45 V"]"#, &range(100_000));
    let submit = |text: &str| json!({"recipe": "r", "files": {"r": text, "million": million}});
    let check = |text: &str| json!({"recipe": "r", "text": text});
    let edit = |edits: Value| json!({"recipe": "dc-iv", "edits": edits});
    let extract = |runs: usize| json!({"method": "iv", "runs": vec!["a"; runs]});
    let requests = [
        ("jobs", submit(&deep(70)), "at most 16 deep"),
        ("jobs", json!({"recipe": "dc-iv", "device": "d", "files": {"d": deep(70)}}), "16 deep"),
        ("check", check(&deep(40)), "at most 16 deep"),
        ("check", edit(json!([{"path": "a", "value": nested_table(70)}])), "at most 16 deep"),
        ("check", check(&wide), "at most 255 bytes"),
        ("check", edit(json!([{"path": "a".repeat(400_000), "value": "1"}])), "at most 255 bytes"),
        ("check", edit(json!(vec![json!({"path": "a"}); 1001])), "at most 1000 edits"),
        ("jobs", submit(&campaign), "at least 100000000 points, and 10000000 is the most"),
        ("jobs", submit(&presets), "100000 presets, and 100 is the most"),
        ("extractions", extract(10_001), "at most 10000 runs and files"),
        ("extractions", extract(200_000), "at most 10000 runs and files"),
    ];

    // The bench stands still for a moment at each state, so the job outlasts the requests.
    let (hold_job, is_held) = std::sync::mpsc::channel::<()>();
    lab.set_hook(Some(Box::new(move |_| {
        is_held.recv_timeout(std::time::Duration::from_millis(500)).ok();
    })));
    server.fetbench("submit recipe.toml").ok();
    server.wait_for(1, "running");
    for (route, body, limit) in requests {
        let (status, reply) = server.ask(&format!("POST /api/{route}"), &body.to_string());
        let reply: Value = serde_json::from_str(&reply).unwrap();
        // A check's verdict is an answer, good or bad.
        let problem = if status == 200 { &reply["problem"] } else { &reply };
        assert!(status == 400 || (status == 200 && route == "check"), "{status}: {limit}");
        assert_has(problem["error"].as_str().unwrap(), limit);
    }
    assert_eq!(server.job(1)["state"], "running");
    drop(hold_job);
    assert_true_extrinsics(&server.result_of(1));
}
