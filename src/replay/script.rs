//! What one instrument was sent and has answered, and a server that acts that out again.

use crate::logging::CUT;
use std::collections::{BTreeMap, VecDeque};
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

#[derive(Default)]
struct Exchange {
    line: usize,
    sent: Vec<u8>,
    reply: Vec<u8>,
    hangs_up: bool,
}

#[derive(Default)]
pub(super) struct Script {
    exchanges: VecDeque<Exchange>,
    /// What new connections were sent. A replay need not connect as often.
    greetings: Vec<Vec<u8>>,
    /// Lets time pass at once, whatever is asked.
    pub(super) is_clock: bool,
    pub(super) fault: Option<String>,
}

fn is_ending(byte: &u8) -> bool {
    matches!(byte, b'\r' | b'\n' | 0)
}

fn unescaped(text: &str) -> Option<Vec<u8>> {
    let (mut bytes, mut rest) = (Vec::new(), text.bytes());
    while let Some(byte) = rest.next() {
        bytes.push(match (byte == b'\\').then(|| rest.next()) {
            None => byte,
            Some(Some(b'n')) => b'\n',
            Some(Some(b'x')) => {
                u8::from_str_radix(str::from_utf8(&[rest.next()?, rest.next()?]).ok()?, 16).ok()?
            }
            Some(other) => other?,
        });
    }
    Some(bytes)
}

/// By address.
pub(super) fn scripts(log: &str) -> Result<BTreeMap<String, Script>, String> {
    let mut all = BTreeMap::<String, Script>::new();
    for (line, text) in (1..).zip(log.lines()) {
        if text.ends_with(CUT.trim_end()) {
            return Err(format!(
                "line {line} was cut, because the run is long or part of a campaign; record a shorter one"
            ));
        }
        let [_time, address, mark, rest] = Vec::from_iter(text.splitn(4, ' '))[..] else {
            return Err(format!("line {line} is not traffic"));
        };
        let (script, mut bytes) =
            (all.entry(address.into()).or_default(), unescaped(rest).unwrap_or_default());
        while mark != "<" && bytes.pop_if(|byte| is_ending(byte)).is_some() {}
        match (mark, script.exchanges.back_mut()) {
            (">", _) => {
                script.exchanges.push_back(Exchange { line, sent: bytes, ..Exchange::default() })
            }
            ("^", _) => script.greetings.push(bytes),
            ("<", Some(last)) => last.reply.extend(bytes),
            ("!", Some(last)) => last.hangs_up = true,
            _ => {}
        }
    }
    Ok(all)
}

impl Script {
    pub(super) fn unsent(&self) -> Option<String> {
        let next = self.exchanges.front()?;
        Some(format!(
            "was never sent `{}`, of line {}",
            next.sent[..next.sent.len().min(80)].escape_ascii(),
            next.line
        ))
    }

    /// Takes a whole message off `input`, if there is one, and returns the reply. An error ends the connection.
    fn answer(&mut self, input: &mut Vec<u8>) -> io::Result<Option<Vec<u8>>> {
        input.drain(..input.iter().take_while(|byte| is_ending(byte)).count());
        let Some(end) = input.iter().position(is_ending) else { return Ok(None) };
        if self.is_clock {
            return Ok(Some(if input.drain(..end).next_back() == Some(b'?') {
                "0\n".into()
            } else {
                Vec::new()
            }));
        }
        let is_whole =
            |sent: &[u8]| input.starts_with(sent) && input.get(sent.len()).is_some_and(is_ending);
        if let Some(Exchange { sent, mut reply, hangs_up, .. }) =
            self.exchanges.pop_front_if(|next| is_whole(&next.sent))
        {
            input.drain(..sent.len());
            // A serial line may end its replies otherwise than a socket.
            reply.extend(reply.ends_with(b"\r").then_some(b'\n'));
            return if hangs_up {
                Err(io::ErrorKind::ConnectionReset.into())
            } else {
                Ok(Some(reply))
            };
        }
        if let Some(length) =
            self.greetings.iter().find(|greeting| is_whole(greeting)).map(Vec::len)
        {
            input.drain(..length);
            return Ok(Some(Vec::new()));
        }
        // A block may hold an ending.
        if self.exchanges.front().is_some_and(|next| next.sent.starts_with(input)) {
            return Ok(None);
        }
        let fault = format!(
            "was sent `{}`, and {}",
            input[..end.min(80)].escape_ascii(),
            self.unsent().unwrap_or("the record has ended".into())
        );
        self.fault.get_or_insert(fault);
        Err(io::ErrorKind::InvalidData.into())
    }
}

#[derive(Clone)]
pub(super) struct Actor(Arc<Mutex<Script>>);

impl Actor {
    /// Serves on a loopback port until the process ends.
    pub(super) fn start(script: Script) -> io::Result<(Self, SocketAddr)> {
        let (listener, actor) =
            (TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?, Self(Arc::new(Mutex::new(script))));
        let (address, own) = (listener.local_addr()?, actor.clone());
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let own = own.clone();
                std::thread::spawn(move || own.act(stream));
            }
        });
        Ok((actor, address))
    }

    pub(super) fn script(&self) -> MutexGuard<'_, Script> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn act(&self, mut stream: TcpStream) -> io::Result<()> {
        let (mut input, mut chunk) = (Vec::new(), vec![0; 1 << 16]);
        stream.set_nodelay(true)?;
        while let count @ 1.. = stream.read(&mut chunk)? {
            input.extend(&chunk[..count]);
            while let Some(reply) = self.script().answer(&mut input)? {
                stream.write_all(&reply)?;
            }
        }
        Ok(())
    }
}
