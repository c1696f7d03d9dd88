//! Framing on a raw SCPI socket: lines that end in LF, and IEEE 488.2 blocks.

use crate::Address;
use std::io;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

/// The longest line or block that is accepted, in bytes.
const MAX_REPLY: usize = 64 << 20;

/// With the byte that ends each reply, and what ends each message to the instrument.
pub(crate) struct Socket(BufReader<TcpStream>, u8, &'static str);

impl Socket {
    pub(crate) async fn connect(
        address: &Address,
        terminator: u8,
        line_ending: &'static str,
    ) -> io::Result<Self> {
        let stream = TcpStream::connect((address.host.as_str(), address.port)).await?;
        // Otherwise a write followed by a query waits for a delayed acknowledgement.
        stream.set_nodelay(true)?;
        Ok(Self(BufReader::new(stream), terminator, line_ending))
    }

    /// Closes, and discards what has not been delivered. After a plain close the system goes on
    /// trying, and a stale setting could arrive when a cable is plugged back in.
    pub(crate) fn abandon(self) {
        self.0.get_ref().set_zero_linger().ok();
    }

    pub(crate) async fn send(&mut self, message: &str) -> io::Result<()> {
        self.0.write_all(&[message.as_bytes(), self.2.as_bytes()].concat()).await
    }

    pub(crate) async fn read_line(&mut self) -> io::Result<String> {
        self.skip_terminators().await?;
        let mut line = Vec::new();
        (&mut self.0).take(MAX_REPLY as u64).read_until(self.1, &mut line).await?;
        match line.split_last() {
            Some((last, text)) if *last == self.1 => {
                Ok(String::from_utf8_lossy(text).trim().to_owned())
            }
            _ if line.len() >= MAX_REPLY => Err(malformed("the reply has no end".into())),
            _ => Err(io::ErrorKind::UnexpectedEof.into()),
        }
    }

    /// Reads up to the next `prompt`, and returns what came before it.
    pub(crate) async fn read_up_to(&mut self, prompt: &str) -> io::Result<String> {
        let mut block = Vec::new();
        while !block.ends_with(prompt.as_bytes()) {
            if block.len() >= MAX_REPLY {
                return Err(malformed("the reply has no end".into()));
            }
            block.push(self.0.read_u8().await?);
        }
        Ok(String::from_utf8_lossy(&block[..block.len() - prompt.len()]).into())
    }

    /// Reads a block that must hold `length` bytes. A socket has no end flag, so knowing the
    /// length is also the only way to read the open-ended `#0` form.
    pub(crate) async fn read_block(&mut self, length: usize) -> io::Result<Vec<u8>> {
        self.skip_terminators().await?;
        let mut opening = [0; 2];
        self.0.read_exact(&mut opening).await?;
        let [b'#', digits @ b'0'..=b'9'] = opening else {
            return Err(malformed("the reply is not a binary block".into()));
        };
        let mut declared = vec![0; usize::from(digits - b'0')];
        self.0.read_exact(&mut declared).await?;
        let declared = String::from_utf8_lossy(&declared);
        if length > MAX_REPLY || (!declared.is_empty() && declared.parse() != Ok(length)) {
            let declared = declared.escape_debug();
            return Err(malformed(format!("the block declares {declared} bytes, not {length}")));
        }
        let mut bytes = vec![0; length];
        self.0.read_exact(&mut bytes).await?;
        Ok(bytes)
    }

    /// A block may or may not have a terminator after it, so the next read drops it.
    pub(crate) async fn skip_terminators(&mut self) -> io::Result<()> {
        loop {
            match self.0.fill_buf().await?.first() {
                Some(b'\n' | b'\r') => self.0.consume(1),
                Some(_) => return Ok(()),
                None => {
                    return Err(io::Error::new(
                        io::ErrorKind::UnexpectedEof,
                        "the instrument hung up",
                    ));
                }
            }
        }
    }
}

fn malformed(why: String) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, why)
}
