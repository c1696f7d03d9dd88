//! A daemon under test, and an HTTP client that shares no code with it.

use super::{Finished, Scratch, wait_until};
use serde_json::Value;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command};

pub const SERVE: &str = "serve --bench bench.toml --listen 127.0.0.1:0";

pub struct Server<'a> {
    files: &'a Scratch,
    process: Option<Child>,
    pub address: String,
}

/// Sends a request line and these headers. HTTP/1.0 keeps the reply free of chunks.
fn connect(address: &str, request: &str, headers: &[&str], body: &str) -> TcpStream {
    let mut stream = TcpStream::connect(address).unwrap();
    let has_host = headers.iter().any(|header| header.starts_with("Host"));
    let host = if has_host { String::new() } else { format!("Host: {address}\r\n") };
    let headers: String = headers.iter().map(|header| format!("{header}\r\n")).collect();
    let length = body.len();
    // The daemon may refuse a body before all of it is sent.
    write!(stream, "{request} HTTP/1.0\r\n{host}{headers}Content-Length: {length}\r\n\r\n{body}")
        .ok();
    stream
}

/// The status and the body.
pub fn http(address: &str, request: &str, headers: &[&str], body: &str) -> (u16, String) {
    let mut reply = Vec::new();
    connect(address, request, headers, body).read_to_end(&mut reply).ok();
    let reply = String::from_utf8_lossy(&reply);
    (reply[9..12].parse().unwrap(), reply.split_once("\r\n\r\n").unwrap().1.into())
}

impl<'a> Server<'a> {
    pub fn start(files: &'a Scratch, arguments: &str) -> Self {
        Self::of(files, files.command(arguments).arg("--log-level=warn"))
    }

    pub fn of(files: &'a Scratch, command: &mut Command) -> Self {
        let mut process = command.spawn().unwrap();
        let mut line = String::new();
        BufReader::new(process.stdout.take().unwrap()).read_line(&mut line).unwrap();
        let Some((_, address)) = line.trim().split_once("http://") else {
            panic!("it has not started: {}", Finished::of(process).stderr)
        };
        Self { files, process: Some(process), address: address.into() }
    }

    pub fn process_id(&self) -> u32 {
        self.process.as_ref().unwrap().id()
    }

    /// Returns when the daemon has ended, and its guard too.
    pub fn ended(mut self) -> Finished {
        Finished::of(self.process.take().unwrap())
    }

    pub fn fetbench(&self, arguments: &str) -> Finished {
        self.files.fetbench(&format!("{arguments} --server {}", self.address))
    }

    pub fn ask(&self, request: &str, body: &str) -> (u16, String) {
        http(&self.address, request, &[], body)
    }

    pub fn job(&self, id: u64) -> Value {
        serde_json::from_str(&self.ask(&format!("GET /api/jobs/{id}"), "").1).unwrap()
    }

    #[track_caller]
    pub fn wait_for(&self, id: u64, state: &str) -> Value {
        wait_until(&format!("job {id} is {state}"), || {
            let job = self.job(id);
            assert!(job["state"] != "failed" || state == "failed", "{job}");
            job["state"] == state
        });
        self.job(id)
    }

    pub fn result_of(&self, id: u64) -> Value {
        let run = self.wait_for(id, "complete")["run"].as_str().unwrap().to_owned();
        serde_json::from_str(&self.ask(&format!("GET /api/runs/{run}/result.json"), "").1).unwrap()
    }

    /// Each event's name and data.
    pub fn events(&self) -> impl Iterator<Item = (String, Value)> + use<> {
        let stream = connect(&self.address, "GET /api/events", &[], "");
        let mut lines = BufReader::new(stream).lines().map_while(Result::ok);
        std::iter::from_fn(move || {
            let name = lines.find_map(|line| line.strip_prefix("event: ").map(String::from))?;
            Some((name, serde_json::from_str(lines.next()?.strip_prefix("data: ")?).ok()?))
        })
    }
}

impl Drop for Server<'_> {
    fn drop(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().ok();
            Finished::of(process);
        }
    }
}

impl Server<'_> {
    /// A column of the newest run's points, by the start of its heading. Empty cells are left out.
    pub fn stored(&self, name: &str) -> Vec<f64> {
        let run = self.files.last_run()["id"].as_str().unwrap().to_owned();
        let table = self.ask(&format!("GET /api/runs/{run}/points.csv"), "").1;
        let mut rows = table.lines().map(|line| Vec::from_iter(line.split(',')));
        let column = rows.next().unwrap().iter().position(|cell| cell.starts_with(name)).unwrap();
        rows.filter_map(|row| row[column].parse().ok()).collect()
    }
}
