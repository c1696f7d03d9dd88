//! How much twenty viewers of the console slow a run. One of them never reads.

mod timing;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use timing::{Fallible, median, timed};

const VIEWERS: u32 = 20;
const ROUNDS: usize = 7;
/// As in the console.
const INTERVAL: Duration = Duration::from_millis(400);
const RECIPE: &str = "recipe = 'dc-iv'\n[sweep]\n\
    vgs = { start = '-3 V', stop = '-2 V', points = 20 }\n\
    vds = { start = '0 V', stop = '10 V', points = 250 }";

fn send(address: &str, request: &str, body: &str) -> std::io::Result<TcpStream> {
    let mut stream = TcpStream::connect(address)?;
    let length = body.len();
    let text =
        format!("{request} HTTP/1.0\r\nHost: {address}\r\nContent-Length: {length}\r\n\r\n{body}");
    stream.write_all(text.as_bytes()).map(|()| stream)
}

fn ask(address: &str, request: &str, body: &str) -> std::io::Result<String> {
    let mut reply = String::new();
    send(address, request, body)?.read_to_string(&mut reply).map(|_| reply)
}

fn view(address: &str, is_over: &AtomicBool) {
    let mut seen = String::new();
    while !is_over.load(Ordering::Relaxed) {
        let reply = ask(address, &format!("GET /api/live?plots=true&seen={seen}"), "")
            .expect("the daemon answers");
        seen = reply
            .split("\"seen\":\"")
            .nth(1)
            .and_then(|rest| rest.split('"').next())
            .expect("it has `seen`")
            .into();
        std::thread::sleep(INTERVAL);
    }
}

fn run(address: &str) -> Fallible<()> {
    let job = serde_json::json!({"recipe": "r", "files": {"r": RECIPE}});
    let reply = ask(address, "POST /api/jobs", &job.to_string())?;
    let id = serde_json::from_str::<serde_json::Value>(
        reply.split("\r\n\r\n").last().unwrap_or_default(),
    )?["id"]
        .to_string();
    let started = Instant::now();
    while !ask(address, &format!("GET /api/jobs/{id}"), "")?.contains("\"complete\"") {
        if started.elapsed() > Duration::from_secs(300) {
            return Err("the run does not end".into());
        }
        std::thread::sleep(Duration::from_millis(25));
    }
    Ok(())
}

fn main() -> Fallible<()> {
    let folder = tempfile::tempdir()?;
    let mut daemon = Command::new(env!("CARGO_BIN_EXE_fetbench"))
        .args(["serve", "--simulate", "--listen=127.0.0.1:0", "--log-level=error"])
        .current_dir(folder.path())
        .stdout(Stdio::piped())
        .spawn()?;
    let line = BufReader::new(daemon.stdout.take().ok_or("no output")?)
        .lines()
        .next()
        .ok_or("no daemon")??;
    let address = line.rsplit('/').next().unwrap_or_default();
    let (mut alone, mut watched) = (Vec::new(), Vec::new());
    let outcome = (0..ROUNDS).try_for_each(|_| {
        timed(&mut alone, || run(address))?;
        let _stalled =
            [send(address, "GET /api/events", "")?, send(address, "GET /api/live?plots=true", "")?];
        let is_over = &AtomicBool::new(false);
        std::thread::scope(|scope| {
            for _ in 1..VIEWERS {
                scope.spawn(|| view(address, is_over));
                std::thread::sleep(INTERVAL / VIEWERS);
            }
            let outcome = timed(&mut watched, || run(address));
            is_over.store(true, Ordering::Relaxed);
            outcome
        })
    });
    daemon.kill().and_then(|()| daemon.wait())?;
    outcome?;
    let ratios = Vec::from_iter(watched.iter().zip(&alone).map(|(watched, alone)| watched / alone));
    println!("5,000 points, with no waits (medians of {ROUNDS}):");
    println!(
        "  alone {:.2} s, with {VIEWERS} viewers {:.2} s: {:.3} ×",
        median(&alone),
        median(&watched),
        median(&ratios)
    );
    Ok(())
}
