//! The program's log on standard error, and each run's instrument traffic in its folder.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

pub const TRAFFIC_FILE: &str = "traffic.log";
/// For the traces and waveforms of one run, in bytes.
pub const ROOM: usize = 32 << 20;
/// The most traffic that waits in memory for its run to get a folder, in bytes.
const MOST_HELD: usize = 4 << 20;

/// What ends a line that has been cut. No other line has such a character.
pub const CUT: &str = " …\n";
const SHORT_LINE: usize = 400;

enum Sink {
    Nowhere,
    Held(Vec<u8>),
    /// With the bytes that long lines may still take.
    File(File, usize),
}

/// One process has one bench, and so one run at a time.
static SINK: Mutex<Sink> = Mutex::new(Sink::Nowhere);

fn sink() -> MutexGuard<'static, Sink> {
    SINK.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn start(level: LevelFilter) {
    let terminal = tracing_subscriber::fmt::layer()
        .with_target(false)
        .with_writer(|| TerminalWriter)
        .log_internal_errors(false)
        .with_filter(level);
    let traffic = tracing_subscriber::fmt::layer()
        .with_target(false)
        .with_level(false)
        .with_writer(|| TrafficWriter)
        .log_internal_errors(false)
        .with_filter(Targets::new().with_target(drivers::TRAFFIC, LevelFilter::TRACE));
    tracing_subscriber::registry().with(terminal).with(traffic).init();
}

fn shortened(line: &[u8]) -> Vec<u8> {
    if line.len() > SHORT_LINE {
        [&line[..SHORT_LINE], CUT.as_bytes()].concat()
    } else {
        line.into()
    }
}

/// A trace would fill the terminal.
struct TerminalWriter;

impl Write for TerminalWriter {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let is_traffic = line.windows(5).take(40).any(|word| word == b"TRACE");
        io::stderr()
            .write_all(&if is_traffic { shortened(line) } else { line.into() })
            .map(|()| line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Unbuffered, since the last lines before a kill are the ones that are wanted.
struct TrafficWriter;

impl Write for TrafficWriter {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        match &mut *sink() {
            Sink::File(file, room) if line.len() > SHORT_LINE && line.len() <= *room => {
                *room -= line.len();
                file.write_all(line)?
            }
            Sink::File(file, _) => file.write_all(&shortened(line))?,
            Sink::Held(held) if held.len() < MOST_HELD => held.extend(line),
            _ => {}
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Records the traffic for as long as it lives.
pub struct Recording(());

impl Recording {
    pub fn start() -> Self {
        *sink() = Sink::Held(Vec::new());
        Self(())
    }

    /// Appends all so far, and all to come, to `path`. A run can do without this file. Long lines are cut once they have taken `room` bytes.
    pub fn keep_in(&self, path: &Path, room: usize) {
        let earlier = std::mem::replace(&mut *sink(), Sink::Nowhere);
        let held = if let Sink::Held(held) = earlier { held } else { Vec::new() };
        let file = File::options().append(true).create(true).open(path);
        match file.and_then(|mut file| file.write_all(&held).map(|()| file)) {
            Ok(file) => *sink() = Sink::File(file, room),
            Err(cause) => tracing::warn!("cannot write {}: {cause}", path.display()),
        }
    }
}

impl Drop for Recording {
    fn drop(&mut self) {
        *sink() = Sink::Nowhere;
    }
}
