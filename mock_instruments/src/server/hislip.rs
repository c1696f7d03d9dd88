//! HiSLIP 1.0. A connection is either of a session's two channels.

use super::conversation::Conversation;
use std::io;
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

const DATA: u8 = 6;
const DATA_END: u8 = 7;
/// Small, so that a long trace takes several messages.
const MOST_PAYLOAD: usize = 1 << 16;

fn message(kind: u8, parameter: u32, payload: &[u8]) -> Vec<u8> {
    [
        &[b'H', b'S', kind, 0][..],
        &parameter.to_be_bytes(),
        &(payload.len() as u64).to_be_bytes(),
        payload,
    ]
    .concat()
}

pub(super) async fn serve(stream: TcpStream, mut talk: Conversation) -> io::Result<()> {
    let mut stream = BufReader::new(stream);
    loop {
        let (prologue, parameter, length) =
            (stream.read_u32().await?, stream.read_u32().await?, stream.read_u64().await?);
        let ([b'H', b'S', kind, _], true) = (prologue.to_be_bytes(), length <= MOST_PAYLOAD as u64)
        else {
            return stream.write_all(&message(2, 0, b"poorly formed message header")).await;
        };
        let mut payload = vec![0; length as usize];
        stream.read_exact(&mut payload).await?;
        let answer = match kind {
            // Initialize: the version, and a session's number.
            0 => message(1, 0x0100_0001, &[]),
            DATA | DATA_END => {
                let reply = talk.hear(&payload, kind == DATA_END).await?;
                let parts = reply.chunks(MOST_PAYLOAD).rev().enumerate().rev();
                Vec::from_iter(parts.map(|(left, part)| {
                    message(if left == 0 { DATA_END } else { DATA }, parameter, part)
                }))
                .concat()
            }
            15 => message(16, 0, &(MOST_PAYLOAD as u64).to_be_bytes()),
            // The end of a device clear, the second channel's opening, and a status query.
            8 | 17 | 21 => message(kind + 1, 0, &[]),
            19 => message(23, 0, &[]),
            _ => message(3, 0, b"unrecognized message type"),
        };
        stream.write_all(&answer).await?;
    }
}
