//! How `fetbench safe` tells the program that has the bench to stop.
//!
//! It writes a new text into a file for each of the bench's outputs, and the owner looks for a
//! change. Unlike a signal, that works between users and on Windows.

use crate::platform::{self, Lifetime};
use crate::profiles::bench::Bench;
use std::io;
use std::path::PathBuf;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::time::Duration;

const POLL: Duration = Duration::from_millis(50);

fn files_of(bench: &Bench) -> Vec<PathBuf> {
    let folder = platform::shared_folder(Lifetime::UntilReboot);
    bench.output_links().map(|link| folder.join(format!("{}.stop", link.file_name()))).collect()
}

pub(super) fn send(bench: &Bench) -> io::Result<()> {
    let text = format!("process {} at {}\n", std::process::id(), jiff::Timestamp::now());
    files_of(bench).iter().try_for_each(|path| platform::replace_shared_file(path, text.as_bytes()))
}

/// The requests that come after this was made.
pub struct SafeRequests {
    /// Each file, and its text when it was last read.
    files: Vec<(PathBuf, Option<Vec<u8>>)>,
}

/// Requests are heeded until this is dropped.
pub struct Listening {
    _end: Sender<()>,
}

impl SafeRequests {
    pub fn new(bench: &Bench) -> Self {
        let mut requests =
            Self { files: files_of(bench).into_iter().map(|path| (path, None)).collect() };
        requests.has_new();
        requests
    }

    pub(super) fn has_new(&mut self) -> bool {
        let mut has_new = false;
        for (path, seen) in &mut self.files {
            // A file that was cleaned away is no request.
            let Ok(text) = std::fs::read(path) else { continue };
            has_new |= seen.as_ref() != Some(&text);
            *seen = Some(text);
        }
        has_new
    }

    /// Calls `stop` at each request, from a thread of its own.
    pub fn listen(mut self, stop: impl Fn() + Send + 'static) -> Listening {
        let (end, ended) = channel();
        std::thread::spawn(move || {
            while ended.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) {
                if self.has_new() {
                    stop();
                }
            }
        });
        Listening { _end: end }
    }
}
