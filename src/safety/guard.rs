//! A second process that takes the outputs down if this one is killed or hangs.
//!
//! It reads its orders as a JSON line on standard input, answers with a line when it is ready,
//! and then gets a byte five times a second that says whether outputs may be on.

use super::ownership::Claim;
use super::{Control, Outputs};
use crate::error::{Error, Result};
use crate::profiles::Source;
use crate::profiles::bench::Bench;
use serde::{Deserialize, Serialize};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{Child, ChildStdin, Stdio};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

const HEARTBEAT: Duration = Duration::from_millis(200);
const ARMED: u8 = b'!';
const IDLE: u8 = b'.';

/// The profile goes as text, so that editing its file in mid-run changes nothing.
#[derive(Serialize, Deserialize)]
struct Orders {
    bench_name: String,
    bench: String,
    pinch_off: f64,
    owner: u32,
}

/// The owner's end. Dropping it ends the guard, which acts first if it is armed.
pub(super) struct Guard {
    // In this order: the guard ends when its pipe closes, and only then can it be waited for.
    pulse: Arc<Mutex<Pulse>>,
    process: Reaped,
}

/// A daemon starts a guard for each job, and must not collect their remains.
struct Reaped(Child);

impl Drop for Reaped {
    fn drop(&mut self) {
        self.0.wait().ok();
    }
}

struct Pulse {
    pipe: ChildStdin,
    state: u8,
}

fn beat(pulse: &Mutex<Pulse>, new_state: Option<u8>) -> io::Result<()> {
    let Pulse { pipe, state } = &mut *pulse.lock().unwrap_or_else(PoisonError::into_inner);
    *state = new_state.unwrap_or(*state);
    pipe.write_all(&[*state])
}

fn lost(cause: impl std::fmt::Display) -> Error {
    Error::failure(format!("the guard process is not running: {cause}"))
}

impl Guard {
    /// Returns once the guard is watching.
    pub(super) fn start(bench: &Bench, _: &Claim, pinch_off: f64) -> Result<Self> {
        let Source { name, text } = bench.source.clone();
        let orders = Orders { bench_name: name, bench: text, pinch_off, owner: std::process::id() };
        let (process, pipe) = spawn(&orders).map_err(lost)?;
        let pulse = Arc::new(Mutex::new(Pulse { pipe, state: IDLE }));
        // The beat shares the engine's thread, so that it stops if the engine is stuck.
        let beating = Arc::downgrade(&pulse);
        tokio::spawn(async move {
            while beating.upgrade().is_some_and(|pulse| beat(&pulse, None).is_ok()) {
                tokio::time::sleep(HEARTBEAT).await;
            }
        });
        Ok(Self { pulse, process })
    }

    /// From now on, the guard acts if this process ends or hangs.
    pub(super) fn arm(&self) -> Result<()> {
        beat(&self.pulse, Some(ARMED)).map_err(lost)
    }

    pub(super) fn disarm(&self) {
        // A guard that has gone needs no telling.
        beat(&self.pulse, Some(IDLE)).ok();
    }

    /// Fails if the guard has gone: a run must not go on unguarded.
    pub(super) fn check(&mut self) -> Result<()> {
        self.process.0.try_wait().map_err(lost)?.map_or(Ok(()), |status| Err(lost(status)))
    }
}

fn spawn(orders: &Orders) -> io::Result<(Reaped, ChildStdin)> {
    let mut command = crate::platform::own_program()?;
    command.arg("guard").stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut process = Reaped(crate::platform::set_apart(&mut command).spawn()?);
    let (mut pipe, answer) =
        process.0.stdin.take().zip(process.0.stdout.take()).ok_or(io::ErrorKind::BrokenPipe)?;
    writeln!(pipe, "{}", serde_json::to_string(orders)?)?;
    match BufReader::new(answer).read_line(&mut String::new())? {
        0 => Err(io::Error::other("it ended at its start")),
        _ => Ok((process, pipe)),
    }
}

/// The guard's own life. Returns what it had to do, if anything.
pub async fn keep_watch() -> Result<Option<&'static str>> {
    // A shutdown signals every process; this one must stay until its owner has gone.
    Control::on_signals()?;
    let mut line = String::new();
    io::stdin().read_line(&mut line).map_err(lost)?;
    let orders: Orders = serde_json::from_str(&line)
        .map_err(|_| Error::input("only fetbench itself starts the guard"))?;
    let bench = Bench::new(Source { name: orders.bench_name, text: orders.bench }, Path::new(""))?;
    let _claim = Claim::as_guard(&bench)?;
    let mut outputs = Outputs::new(&bench)?;
    writeln!(io::stdout(), "ready").map_err(lost)?;

    let (sender, beats) = channel();
    std::thread::spawn(move || {
        io::stdin().lock().bytes().map_while(io::Result::ok).try_for_each(|byte| sender.send(byte))
    });
    let mut state = IDLE;
    let what_happened = loop {
        match beats.recv_timeout(bench.guard_patience) {
            Ok(byte) => state = byte,
            Err(RecvTimeoutError::Timeout) if state == IDLE => {}
            Err(RecvTimeoutError::Disconnected) if state == IDLE => return Ok(None),
            Err(RecvTimeoutError::Disconnected) => break "was killed",
            Err(RecvTimeoutError::Timeout) => {
                // It must not wake up in mid-ramp, nor keep an instrument's only connection.
                crate::platform::kill_parent(orders.owner);
                break "hung, and was ended";
            }
        }
    };
    outputs.take_down(Some(orders.pinch_off)).await.map(|()| Some(what_happened))
}
