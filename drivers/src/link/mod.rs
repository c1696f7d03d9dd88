//! The ways to an instrument. Each moves bytes, and `framing` finds the replies in them.

mod address;
mod framing;
mod hislip;
mod prologix;
mod stream;
mod visa;
mod vxi11;

pub use address::{Address, AddressError};
pub use framing::TRAFFIC;
pub(crate) use framing::{Framer, Manners, log};

use address::Route;
use async_trait::async_trait;
use std::collections::BTreeMap;
use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

/// The longest line, block or message that is accepted, in bytes.
const MOST_BYTES: usize = 64 << 20;

/// An open connection. After an error, or a call that was dropped, it must not be used again.
#[async_trait]
trait Wire: Send {
    /// Before each message, on a bus: which instrument it is for, and what ends its replies.
    async fn select(&mut self, _address: &Address, _terminator: u8) -> io::Result<()> {
        Ok(())
    }

    async fn send(&mut self, message: &[u8]) -> io::Result<()>;

    /// Waits for more bytes, and appends them. True if the link has marked the end of a reply.
    async fn receive(&mut self, buffer: &mut Vec<u8>) -> io::Result<bool>;

    /// Whether replies to an earlier connection may still come.
    fn may_be_stale(&self) -> bool {
        false
    }

    /// Before closing: discards what has not been delivered.
    fn abandon(&self) {}
}

async fn connect(address: &Address, timeout: Duration) -> io::Result<Box<dyn Wire>> {
    Ok(match &address.route {
        Route::Stream(carrier) => Box::new(stream::Stream::open(carrier).await?),
        Route::Prologix(adapter, _) => Box::new(prologix::Prologix::open(adapter).await?),
        Route::Vxi11 { host, port, device } => {
            Box::new(vxi11::Vxi11::open(host, *port, device, timeout).await?)
        }
        Route::Hislip { host, port, device } => {
            Box::new(hislip::Hislip::open(host, *port, device).await?)
        }
        Route::Library(name) => Box::new(visa::Session::open(name, timeout).await?),
    })
}

/// A connection that all of this process's handles to it share: many instruments and adapters take only one.
#[derive(Default)]
pub(crate) struct Port {
    pub(crate) connection: tokio::sync::Mutex<Option<Framer>>,
    /// The next to use it must connect anew.
    pub(crate) is_spoilt: AtomicBool,
}

impl Port {
    pub(crate) fn of(address: &Address) -> Arc<Self> {
        static OPEN: Mutex<BTreeMap<String, Weak<Port>>> = Mutex::new(BTreeMap::new());
        let mut open = OPEN.lock().unwrap_or_else(PoisonError::into_inner);
        open.retain(|_, port| port.strong_count() > 0);
        let known = open.entry(address.port_name()).or_default();
        let port = known.upgrade().unwrap_or_default();
        *known = Arc::downgrade(&port);
        port
    }
}

fn malformed(why: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, why.into())
}

/// Before memory is taken for `more` bytes.
fn check_length(held: usize, more: u64) -> io::Result<usize> {
    match more.saturating_add(held as u64) <= MOST_BYTES as u64 {
        true => Ok(more as usize),
        false => Err(malformed(format!("the reply is longer than {} MiB", MOST_BYTES >> 20))),
    }
}
