//! A second process that makes the bench safe if this one is killed or hangs, or has failed to.
//!
//! It reads its orders as a JSON line on standard input, answers with a line when it is ready,
//! and then gets a byte five times a second that says what its owner is doing.

use super::limits::VoltageLimits;
use super::outputs::Outputs;
use super::{Caretaker, Claim, Control, SafeRequests};
use crate::error::{Error, Result};
use crate::profiles::Source;
use crate::profiles::bench::Bench;
use serde::{Deserialize, Serialize};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{Child, ChildStdin, Stdio};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

const HEARTBEAT: Duration = Duration::from_millis(200);
/// For this long a guard keeps trying with its owner's terminal. Then it goes on in the
/// background, so that a script that waits for the end of the output is not held for ever.
const FOREGROUND_TIME: Duration = Duration::from_secs(60);

/// What the owner is doing.
#[derive(Clone, Copy, PartialEq)]
#[repr(u8)]
pub(super) enum Phase {
    /// The outputs are off.
    Idle,
    /// Outputs may be on, and the owner must keep beating.
    Armed,
    /// The same, but it is taking them down, as `safe` would.
    RampingDown,
    /// It has given up on some outputs, and may be silent while it computes.
    GivenUp,
    /// It has ended in order, and has seen to whatever is left.
    Dismissed,
}

impl Phase {
    fn of(byte: u8) -> Self {
        let all = [Self::Idle, Self::RampingDown, Self::GivenUp, Self::Dismissed];
        all.into_iter().find(|phase| *phase as u8 == byte).unwrap_or(Self::Armed)
    }
}

/// The profile goes as text, so that editing its file in mid-run changes nothing.
#[derive(Serialize, Deserialize)]
struct Orders {
    bench: Source,
    /// Without one, the guard goes straight to what the bench's stored state says is left to do.
    owner: Option<Owner>,
}

#[derive(Serialize, Deserialize)]
struct Owner {
    process: u32,
    limits: VoltageLimits,
}

/// The owner's end. Dropping it ends the guard, which acts first unless it was dismissed.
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
    phase: Phase,
}

fn beat(pulse: &Mutex<Pulse>, new_phase: Option<Phase>) -> io::Result<()> {
    let Pulse { pipe, phase } = &mut *pulse.lock().unwrap_or_else(PoisonError::into_inner);
    *phase = new_phase.unwrap_or(*phase);
    pipe.write_all(&[*phase as u8])
}

fn lost(cause: impl std::fmt::Display) -> Error {
    Error::failure(format!("the guard process is not running: {cause}"))
}

impl Guard {
    /// Returns once the guard is watching.
    pub(super) fn start(bench: &Bench, _: &Claim, limits: VoltageLimits) -> Result<Self> {
        let owner = Some(Owner { process: std::process::id(), limits });
        let orders = Orders { bench: bench.source.clone(), owner };
        let (process, pipe) = spawn(&orders, Stdio::inherit()).map_err(lost)?;
        let pulse = Arc::new(Mutex::new(Pulse { pipe, phase: Phase::Idle }));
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
        beat(&self.pulse, Some(Phase::Armed)).map_err(lost)
    }

    pub(super) fn tell(&self, phase: Phase) {
        // A guard that has gone needs no telling.
        beat(&self.pulse, Some(phase)).ok();
    }

    /// Fails if the guard has gone: a run must not go on unguarded.
    pub(super) fn check(&mut self) -> Result<()> {
        self.process.0.try_wait().map_err(lost)?.map_or(Ok(()), |status| Err(lost(status)))
    }
}

/// Starts a guard without an owner or a terminal, which keeps trying until the bench is safe.
pub fn start_in_background(bench: &Source) -> Result<()> {
    let orders = Orders { bench: bench.clone(), owner: None };
    let (process, _) = spawn(&orders, Stdio::null()).map_err(lost)?;
    std::thread::spawn(move || drop(process));
    Ok(())
}

fn spawn(orders: &Orders, errors: Stdio) -> io::Result<(Reaped, ChildStdin)> {
    let mut command = crate::platform::own_program()?;
    command.arg("guard").stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(errors);
    let mut process = Reaped(crate::platform::set_apart(&mut command).spawn()?);
    let (mut pipe, answer) =
        process.0.stdin.take().zip(process.0.stdout.take()).ok_or(io::ErrorKind::BrokenPipe)?;
    writeln!(pipe, "{}", serde_json::to_string(orders)?)?;
    match BufReader::new(answer).read_line(&mut String::new())? {
        0 => Err(io::Error::other("it ended at its start")),
        _ => Ok((process, pipe)),
    }
}

/// The guard's own life. Returns what had happened to its owner, if it had to act.
pub async fn keep_watch() -> Result<Option<&'static str>> {
    // A shutdown signals every process; this one must stay until its owner has gone.
    let control = Control::on_signals()?;
    let mut line = String::new();
    io::stdin().read_line(&mut line).map_err(lost)?;
    let orders: Orders = serde_json::from_str(&line)
        .map_err(|_| Error::input("only fetbench itself starts the guard"))?;
    let bench = Bench::new(orders.bench, Path::new(""))?;
    let mut caretaker = Caretaker::new(&bench);
    let Some(owner) = orders.owner else {
        writeln!(io::stdout(), "ready").map_err(lost)?;
        if let Some(_only_one) = Claim::as_background_guard(&bench) {
            keep_trying_in_background(&mut caretaker, &bench, &control).await;
        }
        return Ok(None);
    };
    let claim = Claim::as_guard(&bench)?;
    let requests = SafeRequests::new(&bench);
    writeln!(io::stdout(), "ready").map_err(lost)?;

    let (phase, what_happened) = follow_owner(owner.process, bench.guard_patience, requests);
    if phase == Phase::Dismissed || (phase == Phase::Idle && caretaker.stored_hazards().is_empty())
    {
        return Ok(None);
    }
    let mut outcome = Outputs::new(&bench, Some(owner.limits))?.make_safe().await;
    drop(claim);
    let deadline = Instant::now() + FOREGROUND_TIME;
    while let Err(error) = &outcome {
        caretaker.wait().await;
        if caretaker.has_simulator_gone().await {
            break;
        }
        if Instant::now() > deadline || Claim::is_taken(&bench) {
            start_in_background(&bench.source)?;
            return Err(error.clone().help("a guard keeps trying in the background"));
        }
        outcome = caretaker.try_again().await;
    }
    outcome.map(|()| Some(what_happened))
}

/// Returns when the owner has ended, with the last phase that it told of.
fn follow_owner(
    owner: u32,
    patience: Duration,
    mut requests: SafeRequests,
) -> (Phase, &'static str) {
    let (sender, beats) = channel();
    std::thread::spawn(move || {
        io::stdin().lock().bytes().map_while(io::Result::ok).try_for_each(|byte| sender.send(byte))
    });
    let mut phase = Phase::Idle;
    let mut told_to_stop: Option<Instant> = None;
    let what_happened = loop {
        match beats.recv_timeout(patience) {
            Ok(byte) => phase = Phase::of(byte),
            Err(RecvTimeoutError::Disconnected) => return (phase, "was killed"),
            Err(RecvTimeoutError::Timeout)
                if matches!(phase, Phase::Armed | Phase::RampingDown) =>
            {
                break "hung, and was ended";
            }
            Err(RecvTimeoutError::Timeout) => {}
        }
        if requests.has_new() {
            told_to_stop.get_or_insert_with(Instant::now);
        }
        told_to_stop = told_to_stop.filter(|_| phase == Phase::Armed);
        if told_to_stop.is_some_and(|moment| moment.elapsed() > patience) {
            break "did not stop for `fetbench safe`, and was ended";
        }
    };
    // It must not wake up in mid-ramp, nor keep an instrument's only connection.
    crate::platform::kill_parent(owner);
    (phase, what_happened)
}

/// A program that owns the bench sees to it itself, so this only stands by meanwhile.
async fn keep_trying_in_background(
    caretaker: &mut Caretaker<'_>,
    bench: &Bench,
    control: &Control,
) {
    while !caretaker.stored_hazards().is_empty() && !control.is_stopped() {
        if Claim::is_taken(bench) {
            tokio::time::sleep(HEARTBEAT).await;
        } else if caretaker.has_simulator_gone().await {
            return;
        } else if caretaker.try_again().await.is_err() {
            caretaker.wait().await;
        }
    }
}
