//! A vendor's VISA library, loaded when it is first needed. Its calls block, so each session has a thread.

use super::{Wire, check_length};
use async_trait::async_trait;
use std::ffi::CString;
use std::io::{self, Read, Write};
use std::sync::{OnceLock, mpsc};
use std::time::Duration;
use tokio::sync::oneshot;
use visa_rs::enums::attribute::{AttrTermcharEn, AttrTmoValue, HasAttribute};
use visa_rs::flags::AccessMode;
use visa_rs::{AsResourceManager, DefaultRM, Instrument};

const LIBRARY_VARIABLE: &str = "FETBENCH_VISA_LIBRARY";
const CHUNK: usize = 1 << 16;

type Call = Box<dyn FnOnce(&mut Instrument) + Send>;

pub(super) struct Session {
    calls: mpsc::Sender<Call>,
    /// Whether the end of a read is the end of a reply.
    has_end_flag: bool,
}

fn manager() -> io::Result<&'static DefaultRM> {
    static MANAGER: OnceLock<Result<DefaultRM, String>> = OnceLock::new();
    let load = || {
        let loaded = match std::env::var_os(LIBRARY_VARIABLE) {
            Some(path) => visa_sys::load_visa_library_from_path(path),
            None => visa_sys::load_visa_library(),
        };
        loaded.map_err(|cause| {
            format!(
                "this address needs a VISA library: install NI-VISA, Keysight IO Libraries or R&S VISA, \
                 or set {LIBRARY_VARIABLE} to the path of one ({cause})"
            )
        })?;
        DefaultRM::new().map_err(|cause| format!("the VISA library does not start: {cause}"))
    };
    MANAGER.get_or_init(load).as_ref().map_err(|why| io::Error::other(why.clone()))
}

fn instrument(name: &str, timeout: Duration, has_end_flag: bool) -> io::Result<Instrument> {
    let instrument = manager()?
        .open(&CString::new(name)?.into(), AccessMode::NO_LOCK, timeout)
        .map_err(io::Error::other)?;
    AttrTmoValue::new_checked(timeout.as_millis() as _)
        .map(|limit| instrument.set_attr(limit))
        .transpose()
        .map_err(io::Error::other)?;
    // A block may hold the terminator, so it ends reads only where nothing else does.
    let ends_at_terminator =
        if has_end_flag { AttrTermcharEn::VI_FALSE } else { AttrTermcharEn::VI_TRUE };
    instrument.set_attr(ends_at_terminator).map_err(io::Error::other)?;
    if has_end_flag {
        // It may hold a reply that nobody has read. Not every instrument can be cleared.
        instrument.clear().ok();
    }
    Ok(instrument)
}

fn gone(_: impl Sized) -> io::Error {
    io::Error::other("the VISA library has failed")
}

impl Session {
    pub(super) async fn open(name: &str, timeout: Duration) -> io::Result<Self> {
        let ((calls, waiting), (report, opened)) = (mpsc::channel::<Call>(), oneshot::channel());
        let (upper, name) = (name.to_ascii_uppercase(), name.to_owned());
        let has_end_flag = !upper.ends_with("SOCKET") && !upper.starts_with("ASRL");
        std::thread::Builder::new().name("visa".into()).spawn(move || {
            match instrument(&name, timeout, has_end_flag) {
                Ok(mut instrument) => {
                    report.send(Ok(())).ok();
                    waiting.iter().for_each(|call| call(&mut instrument));
                }
                Err(cause) => drop(report.send(Err(cause))),
            }
        })?;
        opened.await.map_err(gone)?.map(|()| Self { calls, has_end_flag })
    }

    async fn call<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&mut Instrument) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let (report, outcome) = oneshot::channel();
        self.calls
            .send(Box::new(|instrument| drop(report.send(work(instrument)))))
            .map_err(gone)?;
        outcome.await.map_err(gone)?
    }
}

#[async_trait]
impl Wire for Session {
    async fn send(&mut self, message: &[u8]) -> io::Result<()> {
        let message = message.to_vec();
        self.call(move |instrument| instrument.write_all(&message)).await
    }

    /// The caller's time-out is the one that counts.
    async fn receive(&mut self, buffer: &mut Vec<u8>) -> io::Result<bool> {
        loop {
            let read = |instrument: &mut Instrument| {
                let mut chunk = vec![0; CHUNK];
                let count = instrument.read(&mut chunk)?;
                chunk.truncate(count);
                Ok(chunk)
            };
            let chunk = match self.call(read).await {
                Err(cause) if cause.kind() == io::ErrorKind::TimedOut => continue,
                other => other?,
            };
            check_length(buffer.len(), chunk.len() as u64)?;
            buffer.extend(&chunk);
            return Ok(self.has_end_flag && chunk.len() < CHUNK);
        }
    }
}
