//! VXI-11's core channel, over ONC RPC. The layouts are from python-vxi11 and pyvisa-py.

use super::stream::{dial, discard_unsent};
use super::{Wire, check_length, malformed};
use async_trait::async_trait;
use std::io;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

/// Each program's number and version.
const PORT_MAPPER: [u32; 2] = [100_000, 2];
const CORE: [u32; 2] = [0x0006_07af, 1];
const GET_PORT: u32 = 3;
const CREATE_LINK: u32 = 10;
const WRITE: u32 = 11;
const READ: u32 = 12;
const CLEAR: u32 = 15;
const DESTROY_LINK: u32 = 23;
const LAST_FRAGMENT: u32 = 1 << 31;
const END_FLAG: u32 = 8;
const END_REASON: u32 = 4;
const TIMED_OUT: u32 = 15;

struct Rpc {
    stream: BufReader<TcpStream>,
    program: [u32; 2],
    last_call: u32,
}

/// What is left of a reply.
struct Results(std::vec::IntoIter<u8>);

impl Results {
    fn bytes(&mut self, count: usize) -> io::Result<Vec<u8>> {
        let bytes = self
            .0
            .as_slice()
            .get(..count)
            .ok_or_else(|| malformed("a VXI-11 reply is cut short"))?
            .to_vec();
        count.checked_sub(1).map(|last| self.0.nth(last));
        Ok(bytes)
    }

    fn word(&mut self) -> io::Result<u32> {
        Ok(self.bytes(4)?.iter().fold(0, |word, byte| word << 8 | u32::from(*byte)))
    }

    fn counted(&mut self) -> io::Result<Vec<u8>> {
        let count = self.word()? as usize;
        self.bytes(count)
    }
}

fn verdict(code: u32) -> io::Result<()> {
    let meaning = match code {
        0 => return Ok(()),
        3 | 21 => "it has no device of that name",
        9 => "it has no link to spare",
        11 => "another program has locked it",
        TIMED_OUT => "it has timed out",
        _ => "it has failed",
    };
    Err(io::Error::other(format!("{meaning} (VXI-11 error {code})")))
}

impl Rpc {
    async fn open(host: &str, port: u16, program: [u32; 2]) -> io::Result<Self> {
        Ok(Self { stream: BufReader::new(dial(host, port).await?), program, last_call: 0 })
    }

    fn record(&mut self, procedure: u32, words: &[u32], data: Option<&[u8]>) -> Vec<u8> {
        self.last_call = self.last_call.wrapping_add(1);
        let head = [self.last_call, 0, 2, self.program[0], self.program[1], procedure, 0, 0, 0, 0];
        let words =
            head.into_iter().chain(words.iter().copied()).chain(data.map(|data| data.len() as u32));
        let mut body: Vec<u8> = words.flat_map(u32::to_be_bytes).collect();
        body.extend(data.unwrap_or_default());
        body.resize(body.len().next_multiple_of(4), 0);
        [&(LAST_FRAGMENT | body.len() as u32).to_be_bytes(), &body[..]].concat()
    }

    async fn call(
        &mut self,
        procedure: u32,
        words: &[u32],
        data: Option<&[u8]>,
    ) -> io::Result<Results> {
        let record = self.record(procedure, words, data);
        self.stream.write_all(&record).await?;
        let (mut reply, mut mark) = (Vec::new(), 0);
        while mark & LAST_FRAGMENT == 0 {
            mark = self.stream.read_u32().await?;
            let known = reply.len();
            reply.resize(known + check_length(known, (mark & !LAST_FRAGMENT).into())?, 0);
            self.stream.read_exact(&mut reply[known..]).await?;
        }
        let mut results = Results(reply.into_iter());
        let head = [results.word()?, results.word()?, results.word()?];
        let (_flavour, verifier) = (results.word()?, results.word()?);
        results.bytes((verifier as usize).next_multiple_of(4))?;
        match (head == [self.last_call, 1, 0], results.word()?) {
            (true, 0) => Ok(results),
            _ => Err(malformed("this port does not speak VXI-11")),
        }
    }
}

pub(super) struct Vxi11 {
    rpc: Rpc,
    link: u32,
    most_written: usize,
    milliseconds: u32,
}

impl Vxi11 {
    pub(super) async fn open(
        host: &str,
        port: Option<u16>,
        device: &str,
        timeout: Duration,
    ) -> io::Result<Self> {
        const TCP: u32 = 6;
        let port = match port {
            Some(port) => port,
            None => Rpc::open(host, 111, PORT_MAPPER)
                .await?
                .call(GET_PORT, &[CORE[0], CORE[1], TCP, 0], None)
                .await?
                .word()? as u16,
        };
        if port == 0 {
            return Err(io::Error::other("it has no VXI-11 server"));
        }
        let (mut rpc, milliseconds) =
            (Rpc::open(host, port, CORE).await?, timeout.as_millis() as u32);
        let mut results =
            rpc.call(CREATE_LINK, &[std::process::id(), 0, 0], Some(device.as_bytes())).await?;
        verdict(results.word()?)?;
        let (link, _abort_port, most_written) = (results.word()?, results.word()?, results.word()?);
        // It may hold a reply that nobody has read. Not every instrument can be cleared.
        rpc.call(CLEAR, &[link, 0, 0, milliseconds], None).await?;
        Ok(Self {
            rpc,
            link,
            most_written: (most_written as usize).clamp(1, 1 << 20),
            milliseconds,
        })
    }
}

#[async_trait]
impl Wire for Vxi11 {
    async fn send(&mut self, mut message: &[u8]) -> io::Result<()> {
        while !message.is_empty() {
            let part = &message[..message.len().min(self.most_written)];
            let flags = if part.len() == message.len() { END_FLAG } else { 0 };
            let mut results =
                self.rpc.call(WRITE, &[self.link, self.milliseconds, 0, flags], Some(part)).await?;
            verdict(results.word()?)?;
            message = &message[(results.word()? as usize).min(part.len())..];
        }
        Ok(())
    }

    /// The caller's time-out is the one that counts.
    async fn receive(&mut self, buffer: &mut Vec<u8>) -> io::Result<bool> {
        loop {
            let mut results = self
                .rpc
                .call(READ, &[self.link, 1 << 20, self.milliseconds, 0, 0, 0], None)
                .await?;
            let code = results.word()?;
            verdict(if code == TIMED_OUT { 0 } else { code })?;
            let reason = results.word()?;
            buffer.extend(results.counted()?);
            check_length(buffer.len(), 0)?;
            if code == 0 && reason & END_REASON != 0 {
                return Ok(true);
            }
        }
    }

    fn abandon(&self) {
        discard_unsent(self.rpc.stream.get_ref());
    }
}

/// Instruments have few links, and not all free one when its connection closes.
impl Drop for Vxi11 {
    fn drop(&mut self) {
        let record = self.rpc.record(DESTROY_LINK, &[self.link], None);
        self.rpc.stream.get_ref().try_write(&record).ok();
    }
}
