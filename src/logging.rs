//! The program's log on standard error, and each run's instrument traffic in its folder.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

/// The most traffic that waits in memory for its run to get a folder, in bytes.
const MOST_HELD: usize = 4 << 20;

enum Sink {
    Nowhere,
    Held(Vec<u8>),
    File(File),
}

/// One process has one bench, and so one run at a time.
static SINK: Mutex<Sink> = Mutex::new(Sink::Nowhere);

fn sink() -> MutexGuard<'static, Sink> {
    SINK.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn start(level: LevelFilter) {
    let terminal = tracing_subscriber::fmt::layer()
        .with_target(false)
        .with_writer(io::stderr)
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

/// Unbuffered, since the last lines before a kill are the ones that are wanted.
struct TrafficWriter;

impl Write for TrafficWriter {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        match &mut *sink() {
            Sink::File(file) => file.write_all(line)?,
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

    /// Appends all so far, and all to come, to `path`. A run can do without this file.
    pub fn keep_in(&self, path: &Path) {
        let earlier = std::mem::replace(&mut *sink(), Sink::Nowhere);
        let held = if let Sink::Held(held) = earlier { held } else { Vec::new() };
        let file = File::options().append(true).create(true).open(path);
        match file.and_then(|mut file| file.write_all(&held).map(|()| file)) {
            Ok(file) => *sink() = Sink::File(file),
            Err(cause) => tracing::warn!("cannot write {}: {cause}", path.display()),
        }
    }
}

impl Drop for Recording {
    fn drop(&mut self) {
        *sink() = Sink::Nowhere;
    }
}
