//! GPIB through a Prologix adapter. The commands are from its manual, pyvisa-py and PyMeasure.

use super::address::{Carrier, Route};
use super::stream::Stream;
use super::{Address, Wire};
use async_trait::async_trait;
use std::io;
use std::time::Duration;
use tokio::time::timeout;

const SET_UP: &str = "\n++savecfg 0\n++mode 1\n++auto 0\n++read_tmo_ms 3000\n++eos 3\n++eoi 1\n++eot_enable 1\n++ver\n";
/// By then the adapter has given a read up, and in silence.
const EXPIRY: Duration = Duration::from_millis(3200);
const ESCAPE: u8 = 27;

pub(super) struct Prologix {
    stream: Stream,
    /// The instrument that is addressed, and all that have been.
    target: String,
    cleared: Vec<String>,
    is_reading: bool,
}

impl Prologix {
    pub(super) async fn open(adapter: &Carrier) -> io::Result<Self> {
        let (mut stream, mut stale) = (Stream::open(adapter).await?, Vec::new());
        stream.send(SET_UP.as_bytes()).await?;
        // Whatever an earlier read has left comes before the version.
        while !(stale.ends_with(b"\n") && stale.windows(4).any(|word| word == b"GPIB")) {
            stream.receive(&mut stale).await?;
            super::check_length(stale.len(), 0)?;
        }
        Ok(Self { stream, target: String::new(), cleared: Vec::new(), is_reading: false })
    }
}

#[async_trait]
impl Wire for Prologix {
    async fn select(&mut self, address: &Address, terminator: u8) -> io::Result<()> {
        let Route::Prologix(_, target) = &address.route else { return Ok(()) };
        if *target == self.target {
            return Ok(());
        }
        let mut orders = format!("++addr {target}\n++eot_char {terminator}\n");
        if !self.cleared.contains(target) {
            // It may hold a reply that nobody has read.
            orders += "++clr\n";
            self.cleared.push(target.clone());
        }
        self.target.clone_from(target);
        self.stream.send(orders.as_bytes()).await
    }

    async fn send(&mut self, message: &[u8]) -> io::Result<()> {
        self.is_reading = false;
        let escaped = |&byte: &u8| {
            [ESCAPE, byte]
                .into_iter()
                .skip(usize::from(!matches!(byte, b'\r' | b'\n' | ESCAPE | b'+')))
        };
        self.stream.send(&Vec::from_iter(message.iter().flat_map(escaped).chain([b'\n']))).await
    }

    async fn receive(&mut self, buffer: &mut Vec<u8>) -> io::Result<bool> {
        loop {
            if !std::mem::replace(&mut self.is_reading, true) {
                self.stream.send(b"++read eoi\n").await?;
            }
            match timeout(EXPIRY, self.stream.receive(buffer)).await {
                Ok(outcome) => return outcome,
                Err(_) => self.is_reading = false,
            }
        }
    }

    fn abandon(&self) {
        self.stream.abandon();
    }
}
