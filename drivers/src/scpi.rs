//! A conversation with a SCPI instrument.

use crate::socket::Socket;
use crate::{Address, DriverError};
use std::io;
use std::time::Duration;
use tokio::time::timeout;

/// The `tracing` target of every message and reply, at the trace level.
pub const TRAFFIC: &str = "traffic";

/// From this magnitude on, a number is SCPI's mark for "no value" or infinity.
const NOT_A_NUMBER: f64 = 9e37;
/// An instrument that keeps reporting errors must not hold the program for ever.
const MOST_ERRORS: usize = 32;

/// How long to look for a reply that may be minutes away.
const GLANCE: Duration = Duration::from_millis(20);

/// A link to one instrument.
///
/// After any failure of the link, and after a call that was dropped half-way, the next call
/// connects anew. A late reply is thus never taken for the answer to a later query.
pub struct Scpi {
    address: Address,
    timeout: Duration,
    /// What each new connection sends first. It gets no reply.
    greeting: &'static str,
    socket: Option<Socket>,
    terminator: u8,
    /// What ends a message to the instrument.
    line_ending: &'static str,
    /// A query whose reply has not been read yet.
    pending: Option<&'static str>,
}

impl Scpi {
    /// A link that connects at its first use, and waits `timeout` for each reply.
    pub fn new(address: Address, timeout: Duration) -> Self {
        // Errors left by an earlier client would be blamed on our first command.
        Self {
            address,
            timeout,
            greeting: "*CLS",
            socket: None,
            terminator: b'\n',
            line_ending: "\n",
            pending: None,
        }
    }

    pub(crate) fn with_greeting(self, greeting: &'static str) -> Self {
        Self { greeting, ..self }
    }

    pub(crate) fn with_line_ending(self, line_ending: &'static str) -> Self {
        Self { line_ending, terminator: line_ending.bytes().last().unwrap_or(b'\n'), ..self }
    }

    /// For Keithley's KXCI, whose messages end in NUL, and are all answered.
    pub(crate) fn for_kxci(self) -> Self {
        Self { greeting: "", terminator: 0, line_ending: "\0", ..self }
    }

    /// Sends a command, and returns once the instrument has accepted it.
    pub async fn command(&mut self, command: &str) -> Result<(), DriverError> {
        let asking = async |socket: &mut Socket| {
            socket.send("SYST:ERR?").await?;
            socket.read_line().await
        };
        let entry = self.exchange(command, asking).await?;
        self.log('>', "SYST:ERR?");
        self.log('<', &entry);
        self.drain_errors(command, entry).await
    }

    /// Fails if the error queue holds anything, which is blamed on `command`.
    pub(crate) async fn check(&mut self, command: &str) -> Result<(), DriverError> {
        let entry = self.query("SYST:ERR?").await?;
        self.drain_errors(command, entry).await
    }

    async fn drain_errors(&mut self, command: &str, mut entry: String) -> Result<(), DriverError> {
        let mut errors = Vec::new();
        while errors.len() < MOST_ERRORS {
            match entry.split(',').next().and_then(|code| code.trim().parse::<i32>().ok()) {
                Some(0) => break,
                Some(_) => errors.push(entry.replace(char::is_control, "?")),
                None => return Err(self.out_of_step("SYST:ERR?", &entry, "an error-queue entry")),
            }
            entry = self.query("SYST:ERR?").await?;
        }
        match errors.is_empty() {
            true => Ok(()),
            false => {
                Err(DriverError::Refused { command: brief(command), errors: errors.join("; ") })
            }
        }
    }

    /// Sends a message, and awaits nothing.
    pub(crate) async fn send(&mut self, message: &str) -> Result<(), DriverError> {
        self.exchange(message, async |_: &mut Socket| Ok(())).await
    }

    /// Sends a query that is answered with 1 once slow work has ended. Any other message gives it up.
    pub(crate) async fn start_query(&mut self, query: &'static str) -> Result<(), DriverError> {
        self.send(query).await.map(|()| self.pending = Some(query))
    }

    /// Whether that answer has come, now or before.
    pub(crate) async fn has_completed(&mut self) -> Result<bool, DriverError> {
        let (Some(query), Some(socket)) = (self.pending, &mut self.socket) else { return Ok(true) };
        if timeout(GLANCE, socket.skip_terminators()).await.is_err() {
            return Ok(false);
        }
        let reply =
            timeout(self.timeout, socket.read_line()).await.unwrap_or_else(|late| Err(late.into()));
        self.pending = None;
        match reply {
            Ok(reply) if reply.trim_start_matches('+') == "1" => {
                self.log('<', &reply);
                Ok(true)
            }
            Ok(reply) => Err(self.out_of_step(query, &reply, "1")),
            Err(source) => {
                self.hang_up();
                Err(self.failed(DriverError::Link { command: query.into(), source }))
            }
        }
    }

    /// For an instrument that ends each block of text with a prompt: returns the first block that `is_wanted`.
    pub(crate) async fn converse(
        &mut self,
        message: &str,
        prompt: &str,
        is_wanted: impl Fn(&str) -> bool,
    ) -> Result<String, DriverError> {
        let read = async |socket: &mut Socket| loop {
            let block = socket.read_up_to(prompt).await?;
            if is_wanted(&block) {
                return Ok(block);
            }
        };
        let block = self.exchange(message, read).await?;
        self.log('<', &block);
        Ok(block)
    }

    /// The next call connects anew.
    pub(crate) fn hang_up(&mut self) {
        self.socket = None;
    }

    /// Sends each command in turn, and stops at the first that fails.
    pub async fn commands(&mut self, commands: &[String]) -> Result<(), DriverError> {
        for command in commands {
            self.command(command).await?;
        }
        Ok(())
    }

    /// Sends a query, and returns its reply without the terminator.
    pub async fn query(&mut self, query: &str) -> Result<String, DriverError> {
        let reply =
            self.exchange(query, async |socket: &mut Socket| socket.read_line().await).await?;
        self.log('<', &reply);
        Ok(reply)
    }

    /// Queries a list of exactly `N` numbers. "No value" is an error.
    pub async fn numbers<const N: usize>(&mut self, query: &str) -> Result<[f64; N], DriverError> {
        let reply = self.query(query).await?;
        let number = |word: &str| word.trim().parse().ok().filter(|x: &f64| x.abs() < NOT_A_NUMBER);
        let numbers: Option<Vec<f64>> = reply.split(',').map(number).collect();
        let expected = if N == 1 { "a number" } else { "the expected list of numbers" };
        numbers
            .and_then(|list| list.try_into().ok())
            .ok_or_else(|| self.out_of_step(query, &reply, expected))
    }

    /// Queries one number.
    pub async fn number(&mut self, query: &str) -> Result<f64, DriverError> {
        Ok(self.numbers::<1>(query).await?[0])
    }

    /// Queries a setting that is on or off.
    pub async fn is_on(&mut self, query: &str) -> Result<bool, DriverError> {
        match self.query(query).await?.trim_start_matches('+') {
            "1" | "ON" => Ok(true),
            "0" | "OFF" => Ok(false),
            other => Err(self.out_of_step(query, other, "0 or 1")),
        }
    }

    /// Queries a block of `count` little-endian 64-bit numbers. "No value" becomes NaN.
    pub async fn block(&mut self, query: &str, count: usize) -> Result<Vec<f64>, DriverError> {
        let bytes = self.bytes(query, count.saturating_mul(8)).await?;
        let numbers = bytes.as_chunks().0.iter().map(|bytes| f64::from_le_bytes(*bytes));
        Ok(numbers.map(|x| if x.abs() < NOT_A_NUMBER { x } else { f64::NAN }).collect())
    }

    /// Queries a block of `length` bytes.
    pub(crate) async fn bytes(
        &mut self,
        query: &str,
        length: usize,
    ) -> Result<Vec<u8>, DriverError> {
        let bytes = self
            .exchange(query, async |socket: &mut Socket| socket.read_block(length).await)
            .await?;
        self.log('<', &format!("#{length} bytes"));
        Ok(bytes)
    }

    /// Switches an output with `command`, and confirms it with `query`.
    pub(crate) async fn switch(
        &mut self,
        command: &str,
        query: &str,
        on: bool,
    ) -> Result<(), DriverError> {
        self.command(command).await?;
        DriverError::verify("its output", on.into(), self.is_on(query).await?.into(), 0.0)
    }

    /// Sets a protective limit with `command`, and confirms it with `query`.
    pub(crate) async fn limit(
        &mut self,
        name: &'static str,
        command: &str,
        query: &str,
        value: f64,
    ) -> Result<(), DriverError> {
        self.command(command).await?;
        DriverError::verify(name, value, self.number(query).await?, 0.02 * value)
    }

    /// Returns the identity, if its model field begins with one of `models`.
    pub(crate) async fn identify(
        &mut self,
        models: &[&str],
        expected: &'static str,
    ) -> Result<String, DriverError> {
        let identity = self.query("*IDN?").await?;
        let model = identity.split(',').nth(1).unwrap_or_default().trim();
        match models.iter().any(|prefix| model.starts_with(prefix)) {
            true => Ok(identity.replace(char::is_control, "?")),
            false => Err(DriverError::bad_reply("*IDN?", &identity, expected)),
        }
    }

    /// A reply of the wrong kind may belong to another query, so the link starts afresh.
    pub(crate) fn out_of_step(
        &mut self,
        query: &str,
        reply: &str,
        expected: &'static str,
    ) -> DriverError {
        self.hang_up();
        DriverError::bad_reply(query, reply, expected)
    }

    async fn exchange<T>(
        &mut self,
        message: &str,
        read: impl AsyncFnOnce(&mut Socket) -> io::Result<T>,
    ) -> Result<T, DriverError> {
        if self.pending.take().is_some() {
            self.hang_up();
        }
        let mut socket = match self.socket.take() {
            Some(socket) => socket,
            None => self
                .connect()
                .await
                .map_err(|cause| self.failed(DriverError::Unreachable(cause)))?,
        };
        self.log('>', message);
        let talk = async {
            socket.send(message).await?;
            read(&mut socket).await
        };
        let error = match timeout(self.timeout, talk).await {
            Ok(Ok(reply)) => {
                self.socket = Some(socket);
                return Ok(reply);
            }
            Ok(Err(source)) => DriverError::Link { command: brief(message), source },
            Err(_) => DriverError::Timeout { command: brief(message), waited: self.timeout },
        };
        socket.abandon();
        Err(self.failed(error))
    }

    fn failed(&self, error: DriverError) -> DriverError {
        self.log('!', &error.to_string());
        error
    }

    fn log(&self, direction: char, text: &str) {
        let Address { host, port } = &self.address;
        tracing::trace!(target: TRAFFIC, "{host}:{port} {direction} {}", brief(text).replace(char::is_control, "?"));
    }

    async fn connect(&self) -> io::Result<Socket> {
        let mut socket = timeout(
            self.timeout,
            Socket::connect(&self.address, self.terminator, self.line_ending),
        )
        .await??;
        if !self.greeting.is_empty() {
            self.log('>', self.greeting);
            socket.send(self.greeting).await?;
        }
        Ok(socket)
    }
}

/// A waveform would fill the log and the terminal.
fn brief(message: &str) -> String {
    match message.char_indices().nth(400) {
        Some((end, _)) => format!("{}… ({} bytes)", &message[..end], message.len()),
        None => message.into(),
    }
}
