//! A Prologix GPIB-ETHERNET adapter, with an instrument at each address from 1.

use super::conversation::Conversation;
use std::io;
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

const ESCAPE: u8 = 27;

pub(super) async fn serve(stream: TcpStream, mut bus: Vec<Conversation>) -> io::Result<()> {
    let (mut stream, mut unread) = (BufReader::new(stream), vec![Vec::new(); bus.len()]);
    let (mut place, mut has_mark, mut mark) = (0, false, b'\n');
    loop {
        let (mut line, mut is_order) = (Vec::new(), false);
        loop {
            match stream.read_u8().await? {
                b'\r' | b'\n' => break,
                ESCAPE => line.push(stream.read_u8().await?),
                b'+' if line.is_empty() => is_order = true,
                byte => line.push(byte),
            }
        }
        if !is_order {
            if let Some(talk) = bus.get_mut(place).filter(|_| !line.is_empty()) {
                unread[place].extend(talk.hear(&line, true).await?);
            }
            continue;
        }
        let order = String::from_utf8_lossy(&line);
        let (name, argument) = order.split_once(' ').unwrap_or((&order, ""));
        let mut take_unread = || unread.get_mut(place).map(std::mem::take).unwrap_or_default();
        match (name, argument.parse::<u8>()) {
            ("addr", Ok(address)) => place = usize::from(address).wrapping_sub(1),
            ("eot_enable", Ok(state)) => has_mark = state == 1,
            ("eot_char", Ok(byte)) => mark = byte,
            ("clr", _) => drop(take_unread()),
            ("read", _) => {
                let mut reply = take_unread();
                reply.extend((has_mark && !reply.is_empty()).then_some(mark));
                stream.write_all(&reply).await?;
            }
            ("ver", _) => {
                stream
                    .write_all(b"Prologix GPIB-ETHERNET Controller version 01.06.06.00\r\n")
                    .await?
            }
            ("savecfg" | "mode" | "auto" | "read_tmo_ms" | "eos" | "eoi", Ok(_)) => {}
            _ => stream.write_all(b"Unrecognized command\r\n").await?,
        }
    }
}
