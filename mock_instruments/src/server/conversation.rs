//! One client's messages to an instrument, and the replies, whatever link carries them.

use super::Shared;
use crate::{Fault, Role};
use std::io;
use std::sync::Arc;
use std::time::Instant;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

#[derive(Clone)]
pub(super) struct Conversation {
    role: Role,
    bench: Shared,
    /// An instrument has one parser, at which its connections queue.
    parser: Arc<tokio::sync::Mutex<()>>,
    input: Vec<u8>,
}

/// The first whole message, with any block in it spelt in hexadecimal, and the bytes that it takes.
fn first_message(input: &[u8], terminator: u8) -> Option<(String, usize)> {
    let line = &input[..=input.iter().position(|byte| *byte == terminator)?];
    let Some(at) = line.windows(3).position(|bytes| matches!(bytes, [b',', b'#', b'1'..=b'9']))
    else {
        return Some((String::from_utf8_lossy(line).into(), line.len()));
    };
    let start = at + 3 + usize::from(line[at + 2] - b'0');
    let end = start + String::from_utf8_lossy(input.get(at + 3..start)?).parse().unwrap_or(0);
    let digits: String = input.get(start..end)?.iter().map(|byte| format!("{byte:02x}")).collect();
    let length = end + 1 + input[end..].iter().position(|byte| *byte == terminator)?;
    Some((format!("{},#H{digits}\n", String::from_utf8_lossy(&line[..at])), length))
}

impl Conversation {
    pub(super) fn new(role: Role, bench: Shared) -> Self {
        Self { role, bench, parser: Arc::default(), input: Vec::new() }
    }

    /// The reply to the next whole message, if there is such a message. An error ends the connection.
    async fn next_reply(&mut self) -> io::Result<Option<Vec<u8>>> {
        let (terminator, longest) = self.role.framing();
        let found = first_message(&self.input, terminator);
        if found.as_ref().map_or(self.input.len(), |(_, length)| *length) > longest {
            return Err(io::ErrorKind::InvalidData.into());
        }
        let Some((message, length)) = found else { return Ok(None) };
        self.input.drain(..length);
        let fault = self.bench.strike(self.role, &message);
        if let Some(Fault::Delay(delay)) = fault {
            tokio::time::sleep(delay).await;
        }
        let turn = self.parser.lock().await;
        if let Some(Fault::Stall(delay)) = fault {
            tokio::time::sleep(delay).await;
        }
        let (reply, due) = self.bench.execute(self.role, &message, fault);
        drop(turn);
        if let Some(Fault::Disconnect | Fault::PowerCycle) = fault {
            return Err(io::ErrorKind::ConnectionReset.into());
        }
        if due > Instant::now() {
            tokio::time::sleep_until(due.into()).await;
        }
        Ok(Some(reply))
    }

    /// For a link that marks the end of a message. Returns the replies.
    pub(super) async fn hear(&mut self, bytes: &[u8], is_end: bool) -> io::Result<Vec<u8>> {
        let (mut replies, terminator) = (Vec::new(), self.role.framing().0);
        self.input.extend(bytes);
        if is_end && bytes.last() != Some(&terminator) {
            self.input.push(terminator);
        }
        while let Some(reply) = self.next_reply().await? {
            replies.extend(reply);
        }
        Ok(replies)
    }
}

pub(super) async fn over_stream(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    mut talk: Conversation,
) -> io::Result<()> {
    let welcome = talk.bench.lock().instruments[talk.role as usize].0.welcome();
    stream.write_all(welcome.as_bytes()).await?;
    loop {
        talk.input.reserve(1 << 14);
        if stream.read_buf(&mut talk.input).await? == 0 {
            return Ok(());
        }
        while let Some(reply) = talk.next_reply().await? {
            stream.write_all(&reply).await?;
        }
    }
}
