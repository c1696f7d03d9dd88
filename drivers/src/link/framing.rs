//! Finds replies in what a link delivers: lines, and IEEE 488.2 blocks.

use super::{Address, Wire, check_length, malformed};
use std::fmt::Write;
use std::io;
use std::time::Duration;

/// The `tracing` target of all bytes to and from instruments, at the trace level. A line is
/// `ADDRESS MARK BYTES`: `>` is sent, `<` received, `^` sent to a new connection, and `!` a failure.
pub const TRAFFIC: &str = "traffic";

/// What the replies of any instrument may end with.
const TERMINATORS: &[u8] = b"\n\r\0";

/// A serial line that is silent for so long has nothing more to say.
const QUIET: Duration = Duration::from_millis(60);

/// How an instrument's messages end, and what a new connection sends it first. That gets no reply.
#[derive(Clone, Copy)]
pub(crate) struct Manners {
    pub(crate) line_ending: &'static str,
    pub(crate) greeting: &'static str,
}

pub(crate) struct Framer {
    wire: Box<dyn Wire>,
    buffer: Vec<u8>,
    /// The instrument that is being talked to, and all that have been.
    address: Address,
    greeted: Vec<Address>,
    line_ending: &'static str,
}

pub(crate) fn log(address: &Address, mark: char, bytes: &[u8]) {
    let escaped = || {
        bytes.iter().fold(String::new(), |mut text, &byte| {
            match byte {
                b'\\' => text += r"\\",
                b'\n' => text += r"\n",
                b' '..=b'~' => text.push(byte.into()),
                _ => write!(text, r"\x{byte:02x}").unwrap_or_default(),
            }
            text
        })
    };
    tracing::trace!(target: TRAFFIC, "{address} {mark} {}", escaped());
}

impl Framer {
    pub(crate) async fn connect(address: &Address, timeout: Duration) -> io::Result<Self> {
        let wire = super::connect(address, timeout).await?;
        Ok(Self {
            wire,
            buffer: Vec::new(),
            address: address.clone(),
            greeted: Vec::new(),
            line_ending: "\n",
        })
    }

    fn terminator(&self) -> u8 {
        self.line_ending.bytes().last().unwrap_or(b'\n')
    }

    /// Before each exchange.
    pub(crate) async fn turn_to(&mut self, address: &Address, manners: Manners) -> io::Result<()> {
        self.address.clone_from(address);
        self.line_ending = address.line_ending().unwrap_or(manners.line_ending);
        self.wire.select(address, self.terminator()).await?;
        if self.greeted.contains(address) {
            return Ok(());
        }
        if self.wire.may_be_stale() {
            self.get_in_step(manners.greeting == "*CLS").await?;
        }
        self.greeted.push(address.clone());
        if manners.greeting.is_empty() {
            Ok(())
        } else {
            self.transmit('^', manners.greeting.as_bytes()).await
        }
    }

    /// An instrument answers in order, so whatever is late comes before its identity.
    async fn get_in_step(&mut self, is_scpi: bool) -> io::Result<()> {
        let (mut stale, terminator) = (Vec::new(), self.terminator());
        if is_scpi {
            // The first ending finishes any message that was cut short.
            self.wire.send(format!("{0}*IDN?{0}", self.line_ending).as_bytes()).await?;
            let is_identity = |line: &[u8]| {
                line.trim_ascii().first().is_some_and(u8::is_ascii_alphabetic)
                    && line.split(|byte| *byte == b',').count() > 3
            };
            while !stale.split(|byte| *byte == terminator).rev().skip(1).any(is_identity) {
                self.wire.receive(&mut stale).await?;
                check_length(stale.len(), 0)?;
            }
        }
        while let Ok(more) = tokio::time::timeout(QUIET, self.wire.receive(&mut stale)).await {
            more?;
            stale.clear();
        }
        Ok(())
    }

    pub(crate) fn abandon(self) {
        self.wire.abandon();
    }

    async fn transmit(&mut self, mark: char, message: &[u8]) -> io::Result<()> {
        let whole = [message, self.line_ending.as_bytes()].concat();
        log(&self.address, mark, &whole);
        self.wire.send(&whole).await
    }

    pub(crate) async fn send(&mut self, message: &[u8]) -> io::Result<()> {
        self.transmit('>', message).await
    }

    async fn fill(&mut self) -> io::Result<()> {
        let known = self.buffer.len();
        check_length(known, 0)?;
        if self.wire.receive(&mut self.buffer).await?
            && self.buffer.last() != Some(&self.terminator())
        {
            self.buffer.push(self.terminator());
        }
        log(&self.address, '<', &self.buffer[known..]);
        Ok(())
    }

    async fn take(&mut self, length: usize) -> io::Result<Vec<u8>> {
        while self.buffer.len() < length {
            self.fill().await?;
        }
        Ok(self.buffer.drain(..length).as_slice().into())
    }

    /// Returns what comes before the next `end`.
    pub(crate) async fn read_up_to(&mut self, end: &[u8]) -> io::Result<String> {
        let mut searched = 0;
        loop {
            if let Some(at) =
                self.buffer[searched..].windows(end.len()).position(|window| window == end)
            {
                let bytes = self.take(searched + at + end.len()).await?;
                return Ok(String::from_utf8_lossy(&bytes[..searched + at]).into());
            }
            searched = self.buffer.len().saturating_sub(end.len());
            self.fill().await?;
        }
    }

    pub(crate) async fn read_line(&mut self) -> io::Result<String> {
        self.skip_terminators().await?;
        Ok(self.read_up_to(&[self.terminator()]).await?.trim().into())
    }

    /// Reads a block that must hold `length` bytes. A socket has no end flag, so knowing the
    /// length is also the only way to read the open-ended `#0` form.
    pub(crate) async fn read_block(&mut self, length: usize) -> io::Result<Vec<u8>> {
        check_length(0, length as u64)?;
        self.skip_terminators().await?;
        let [b'#', digits @ b'0'..=b'9'] = self.take(2).await?[..] else {
            return Err(malformed("the reply is not a binary block"));
        };
        let declared = self.take(usize::from(digits - b'0')).await?;
        let declared = String::from_utf8_lossy(&declared);
        if !declared.is_empty() && declared.parse() != Ok(length) {
            return Err(malformed(format!(
                "the block declares {} bytes, not {length}",
                declared.escape_debug()
            )));
        }
        self.take(length).await
    }

    /// A block may or may not have a terminator after it, so the next read drops it. On a shared
    /// bus, that can be another instrument's terminator.
    async fn skip_terminators(&mut self) -> io::Result<()> {
        loop {
            let count = self.buffer.iter().take_while(|byte| TERMINATORS.contains(byte)).count();
            self.buffer.drain(..count);
            if !self.buffer.is_empty() {
                return Ok(());
            }
            self.fill().await?;
        }
    }
}
