//! HiSLIP 1.0, in synchronized mode. The layouts are from pyvisa-py and msl-equipment.

use super::stream::{dial, discard_unsent};
use super::{Wire, check_length, malformed};
use async_trait::async_trait;
use std::io;
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

const INITIALIZE: u8 = 0;
const FATAL_ERROR: u8 = 2;
const ERROR: u8 = 3;
const DATA: u8 = 6;
const DATA_END: u8 = 7;
const CLEAR_COMPLETE: u8 = 8;
const ASYNC_MAXIMUM_SIZE: u8 = 15;
const ASYNC_INITIALIZE: u8 = 17;
const ASYNC_CLEAR: u8 = 19;
const ASYNC_CLEAR_ACKNOWLEDGE: u8 = 23;
const HEADER: usize = 16;
const FIRST_ID: u32 = 0xffff_ff00;
const MOST_PAYLOAD: u64 = 1 << 20;

struct Channel(BufReader<TcpStream>);

struct Message {
    kind: u8,
    control: u8,
    parameter: u32,
    payload: Vec<u8>,
}

impl Channel {
    async fn send(
        &mut self,
        kind: u8,
        control: u8,
        parameter: u32,
        payload: &[u8],
    ) -> io::Result<()> {
        let length = (payload.len() as u64).to_be_bytes();
        self.0
            .write_all(
                &[&[b'H', b'S', kind, control][..], &parameter.to_be_bytes(), &length, payload]
                    .concat(),
            )
            .await
    }

    /// Skips messages of other kinds, such as service requests.
    async fn receive(&mut self, kinds: &[u8]) -> io::Result<Message> {
        loop {
            let [b'H', b'S', kind, control] = self.0.read_u32().await?.to_be_bytes() else {
                return Err(malformed("this port does not speak HiSLIP"));
            };
            let parameter = self.0.read_u32().await?;
            let mut payload = vec![0; check_length(0, self.0.read_u64().await?)?];
            self.0.read_exact(&mut payload).await?;
            if matches!(kind, FATAL_ERROR | ERROR) {
                let text = payload[..payload.len().min(80)].escape_ascii();
                return Err(io::Error::other(format!("HiSLIP error {control}: {text}")));
            }
            if kinds.contains(&kind) {
                return Ok(Message { kind, control, parameter, payload });
            }
        }
    }

    /// For a message whose response is of the next kind.
    async fn ask(&mut self, kind: u8, parameter: u32, payload: &[u8]) -> io::Result<Message> {
        self.send(kind, 0, parameter, payload).await?;
        self.receive(&[kind + 1]).await
    }
}

pub(super) struct Hislip {
    channel: Channel,
    _asynchronous: Channel,
    most_sent: usize,
    last_id: u32,
    has_delivered: bool,
}

impl Hislip {
    pub(super) async fn open(host: &str, port: u16, device: &str) -> io::Result<Self> {
        let mut channel = Channel(BufReader::new(dial(host, port).await?));
        let welcome = channel
            .ask(INITIALIZE, u32::from_be_bytes([1, 0, b'x', b'x']), device.as_bytes())
            .await?;
        let mut asynchronous = Channel(BufReader::new(dial(host, port).await?));
        asynchronous.ask(ASYNC_INITIALIZE, welcome.parameter & 0xffff, &[]).await?;
        let size =
            asynchronous.ask(ASYNC_MAXIMUM_SIZE, 0, &MOST_PAYLOAD.to_be_bytes()).await?.payload;
        let size = size.first_chunk().map_or(MOST_PAYLOAD, |bytes| u64::from_be_bytes(*bytes));
        // It prefers overlapped mode, which only a device clear can change.
        if welcome.control & 1 != 0 {
            asynchronous.send(ASYNC_CLEAR, 0, 0, &[]).await?;
            asynchronous.receive(&[ASYNC_CLEAR_ACKNOWLEDGE]).await?;
            channel.ask(CLEAR_COMPLETE, 0, &[]).await?;
        }
        let most_sent = size.clamp(2 * HEADER as u64, MOST_PAYLOAD) as usize - HEADER;
        Ok(Self {
            channel,
            _asynchronous: asynchronous,
            most_sent,
            last_id: FIRST_ID - 2,
            has_delivered: false,
        })
    }
}

#[async_trait]
impl Wire for Hislip {
    async fn send(&mut self, message: &[u8]) -> io::Result<()> {
        let mut parts = message.chunks(self.most_sent).peekable();
        while let Some(part) = parts.next() {
            self.last_id = self.last_id.wrapping_add(2);
            let kind = if parts.peek().is_some() { DATA } else { DATA_END };
            self.channel
                .send(kind, std::mem::take(&mut self.has_delivered).into(), self.last_id, part)
                .await?;
        }
        Ok(())
    }

    async fn receive(&mut self, buffer: &mut Vec<u8>) -> io::Result<bool> {
        let known = buffer.len();
        loop {
            let Message { kind, parameter, payload, .. } =
                self.channel.receive(&[DATA, DATA_END]).await?;
            // It answers an earlier message.
            if parameter != self.last_id && (kind, parameter) != (DATA, u32::MAX) {
                buffer.truncate(known);
                continue;
            }
            check_length(buffer.len(), payload.len() as u64)?;
            buffer.extend(payload);
            if kind == DATA_END {
                self.has_delivered = true;
                return Ok(true);
            }
        }
    }

    fn abandon(&self) {
        discard_unsent(self.channel.0.get_ref());
    }
}
