//! VXI-11's core channel, with one link on each connection.

use super::conversation::Conversation;
use std::collections::VecDeque;
use std::io;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

const LAST_FRAGMENT: u32 = 1 << 31;
/// Small, as on real instruments, so that clients must split long messages.
const MOST_WRITTEN: u32 = 1 << 14;
const MOST_READ: u32 = 1 << 16;

async fn read_record(stream: &mut BufReader<TcpStream>) -> io::Result<Vec<u8>> {
    let (mut record, mut mark) = (Vec::new(), 0);
    while mark & LAST_FRAGMENT == 0 && record.len() < 1 << 20 {
        mark = stream.read_u32().await?;
        stream.take(u64::from(mark & !LAST_FRAGMENT).min(1 << 20)).read_to_end(&mut record).await?;
    }
    Ok(record)
}

pub(super) async fn serve(stream: TcpStream, mut talk: Conversation) -> io::Result<()> {
    let (mut stream, mut unread) = (BufReader::new(stream), VecDeque::new());
    loop {
        let call = read_record(&mut stream).await?;
        let word = |index: usize| {
            call.as_chunks()
                .0
                .get(index)
                .map(|bytes| u32::from_be_bytes(*bytes))
                .ok_or(io::ErrorKind::InvalidData)
        };
        // The arguments follow the credentials and the verifier.
        let verifier = 8 + word(7)?.div_ceil(4) as usize;
        let first = verifier + 2 + word(verifier + 1)?.div_ceil(4) as usize;
        let mut data = Vec::new();
        let results = match word(5)? {
            10 => vec![0, 1, 0, MOST_WRITTEN],
            11 => {
                let length = word(first + 4)?;
                let bytes = call[4 * (first + 5)..]
                    .get(..length as usize)
                    .ok_or(io::ErrorKind::InvalidData)?;
                unread.extend(talk.hear(bytes, word(first + 3)? & 8 != 0).await?);
                vec![0, length]
            }
            12 if unread.is_empty() => {
                tokio::time::sleep(Duration::from_millis(word(first + 2)?.into())).await;
                vec![15, 0, 0]
            }
            12 => {
                data.extend(
                    unread.drain(..unread.len().min(word(first + 1)?.min(MOST_READ) as usize)),
                );
                let is_as_asked = data.len() as u32 == word(first + 1)?;
                vec![0, if unread.is_empty() { 4 } else { is_as_asked.into() }, data.len() as u32]
            }
            15 | 23 => {
                unread.clear();
                vec![0]
            }
            // The operation is not supported.
            _ => vec![8, 0],
        };
        data.resize(data.len().next_multiple_of(4), 0);
        let length = LAST_FRAGMENT | (4 * (6 + results.len()) + data.len()) as u32;
        let words = [length, word(0)?, 1, 0, 0, 0, 0].into_iter().chain(results);
        stream
            .write_all(&[Vec::from_iter(words.flat_map(u32::to_be_bytes)), data].concat())
            .await?;
    }
}
