//! A conversation with a SCPI instrument.

mod agreement;
mod confirmation;
mod operation;

pub(crate) use agreement::Replies;
pub(crate) use confirmation::{Receipt, Wanted, ignored};

use crate::link::{Framer, Manners, Port, log};
use crate::{Address, DriverError};
use operation::Operation;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;
use tokio::time::timeout;

/// From this magnitude on, a number is SCPI's mark for "no value" or infinity.
const NOT_A_NUMBER: f64 = 9e37;
/// An instrument that keeps reporting errors must not hold the program for ever.
const MOST_ERRORS: usize = 32;

/// The texts of an empty error queue, in lower case. They outvote a wrong digit in its code.
const NO_ERROR: [&str; 2] = ["no error", "queue is empty"];
/// SCPI's error codes are 16-bit numbers.
const LARGEST_ERROR_CODE: f64 = 32_768.0;

/// How long to look for a reply that may be minutes away.
const GLANCE: Duration = Duration::from_millis(20);

/// Stands for the event register, where an instrument has no error queue.
pub(crate) const EVENT_REGISTER: &str = "*ESR?";
/// Its bits of query, device, execution and command errors.
const ERROR_EVENTS: u8 = 0b11_1100;

/// The wait for a slow reply. It has the connection meanwhile.
type Waiting = Pin<Box<dyn Future<Output = io::Result<(Framer, String)>> + Send>>;

/// A link to one instrument.
///
/// After any failure of the link, and after a call that was dropped half-way, the next call
/// connects anew. A late reply is thus never taken for the answer to a later query.
pub struct Scpi {
    address: Address,
    timeout: Duration,
    port: Arc<Port>,
    manners: Manners,
    /// What is asked after each command.
    error_query: String,
    /// Those that were read from the event register, which reading clears.
    events: u8,
    operation: Option<Operation>,
    pending: Option<(&'static str, Waiting)>,
}

impl Scpi {
    /// A link that connects at its first use, and waits `timeout` for each reply.
    pub fn new(address: Address, timeout: Duration) -> Self {
        // Errors left by an earlier client would be blamed on our first command.
        let manners = Manners { line_ending: "\n", greeting: "*CLS" };
        Self {
            port: Port::of(&address),
            address,
            timeout,
            manners,
            error_query: "SYST:ERR?".into(),
            events: 0,
            operation: None,
            pending: None,
        }
    }

    pub(crate) fn with_greeting(mut self, greeting: &'static str) -> Self {
        self.manners.greeting = greeting;
        self
    }

    pub(crate) fn with_line_ending(mut self, line_ending: &'static str) -> Self {
        self.manners.line_ending = line_ending;
        self
    }

    /// Its reply begins with the oldest error's code, unless it is [`EVENT_REGISTER`].
    pub(crate) fn set_error_query(&mut self, query: &str) {
        self.error_query = query.into();
    }

    /// Sends a command, and returns once the instrument has accepted it.
    pub async fn command(&mut self, command: &str) -> Result<(), DriverError> {
        self.binary_command(command.as_bytes()).await
    }

    pub(crate) async fn binary_command(&mut self, command: &[u8]) -> Result<(), DriverError> {
        self.prefixed_command("", command).await
    }

    /// An error names the command without its prefix.
    async fn prefixed_command(&mut self, prefix: &str, command: &[u8]) -> Result<(), DriverError> {
        match self.command_once(prefix, command).await {
            // The register is a bare number, and reading clears it. Only a true error comes again.
            Err(DriverError::Refused { .. }) if self.error_query == EVENT_REGISTER => {
                self.command_once(prefix, command).await
            }
            outcome => outcome,
        }
    }

    async fn command_once(&mut self, prefix: &str, command: &[u8]) -> Result<(), DriverError> {
        let query = self.error_query.clone();
        let asking = async |link: &mut Framer| {
            link.send(query.as_bytes()).await?;
            link.read_line().await
        };
        let entry = self.exchange(&[prefix.as_bytes(), command].concat(), asking).await?;
        self.drain_errors(command, entry).await
    }

    /// Fails if the error queue holds anything, which is blamed on `command`.
    pub(crate) async fn check(&mut self, command: &str) -> Result<(), DriverError> {
        let entry = self.query(&self.error_query.clone()).await?;
        self.drain_errors(command.as_bytes(), entry).await
    }

    async fn drain_errors(&mut self, command: &[u8], mut entry: String) -> Result<(), DriverError> {
        let (mut errors, query) = (Vec::new(), self.error_query.clone());
        while errors.len() < MOST_ERRORS && !says_no_error(&entry) {
            let code =
                entry.split([',', '\t']).next().and_then(|code| code.trim().parse::<f64>().ok());
            match code.filter(|code| code.fract() == 0.0 && code.abs() <= LARGEST_ERROR_CODE) {
                Some(bits) if query == EVENT_REGISTER => {
                    self.events |= bits as u8;
                    errors.extend(
                        (bits as u8 & ERROR_EVENTS != 0)
                            .then(|| format!("its event register is {bits}")),
                    );
                    break;
                }
                Some(0.0) => break,
                Some(_) => errors.push(entry.replace('\t', " ").replace(char::is_control, "?")),
                None => return Err(self.out_of_step(&query, &entry, "an error-queue entry")),
            }
            entry = self.query(&query).await?;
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
        self.exchange(message.as_bytes(), async |_: &mut Framer| Ok(())).await
    }

    /// Sends a query that is answered with 1 once slow work has ended. Any other message gives it up.
    pub(crate) async fn start_query(&mut self, query: &'static str) -> Result<(), DriverError> {
        self.send(query).await?;
        let link = self.port.connection.lock().await.take();
        let waiting = async move {
            let mut link = link.ok_or(io::ErrorKind::NotConnected)?;
            link.read_line().await.map(|reply| (link, reply))
        };
        self.pending = Some((query, Box::pin(waiting)));
        Ok(())
    }

    /// Whether that answer has come, now or before.
    pub(crate) async fn has_completed(&mut self) -> Result<bool, DriverError> {
        let Some((query, waiting)) = &mut self.pending else { return Ok(true) };
        let (query, Ok(outcome)) = (*query, timeout(GLANCE, waiting).await) else {
            return Ok(false);
        };
        self.pending = None;
        match outcome {
            Ok((link, reply)) if reply.trim_start_matches('+') == "1" => {
                *self.port.connection.lock().await = Some(link);
                Ok(true)
            }
            Ok((_, reply)) => Err(self.out_of_step(query, &reply, "1")),
            Err(source) => Err(self.failed(DriverError::Link { command: query.into(), source })),
        }
    }

    /// For an instrument that ends each block of text with a prompt: returns the first block that `is_wanted`.
    pub(crate) async fn converse(
        &mut self,
        message: &str,
        prompt: &str,
        is_wanted: impl Fn(&str) -> bool,
    ) -> Result<String, DriverError> {
        let read = async |link: &mut Framer| loop {
            let block = link.read_up_to(prompt.as_bytes()).await?;
            if is_wanted(&block) {
                return Ok(block);
            }
        };
        self.exchange(message.as_bytes(), read).await
    }

    /// The next call connects anew.
    pub(crate) fn hang_up(&mut self) {
        self.port.is_spoilt.store(true, Ordering::Relaxed);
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
        self.exchange(query.as_bytes(), async |link: &mut Framer| link.read_line().await).await
    }

    /// Queries a list of exactly `N` numbers. "No value" is an error.
    pub async fn numbers<const N: usize>(&mut self, query: &str) -> Result<[f64; N], DriverError> {
        let reply = self.query(query).await?;
        self.parse_numbers(query, &reply)
    }

    fn parse_numbers<const N: usize>(
        &mut self,
        query: &str,
        reply: &str,
    ) -> Result<[f64; N], DriverError> {
        let number = |word: &str| word.trim().parse().ok().filter(|x: &f64| x.abs() < NOT_A_NUMBER);
        let numbers: Option<Vec<f64>> = reply.split(',').map(number).collect();
        let expected = if N == 1 { "a number" } else { "the expected list of numbers" };
        numbers
            .and_then(|list| list.try_into().ok())
            .ok_or_else(|| self.out_of_step(query, reply, expected))
    }

    /// Queries one number.
    pub async fn number(&mut self, query: &str) -> Result<f64, DriverError> {
        Ok(self.numbers::<1>(query).await?[0])
    }

    /// Queries a block of `count` little-endian 64-bit numbers. "No value" becomes NaN.
    pub async fn block(&mut self, query: &str, count: usize) -> Result<Vec<f64>, DriverError> {
        let bytes = self.bytes(query, count.saturating_mul(8)).await?;
        Ok(doubles(&bytes))
    }

    /// Queries a block of `length` bytes.
    async fn bytes(&mut self, query: &str, length: usize) -> Result<Vec<u8>, DriverError> {
        self.exchange(query.as_bytes(), async |link: &mut Framer| link.read_block(length).await)
            .await
    }

    /// Returns the identity, if its model field begins with one of `models`.
    pub(crate) async fn identify(
        &mut self,
        models: &[&str],
        expected: &str,
    ) -> Result<String, DriverError> {
        let identity = self.agreed("*IDN?").await?;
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
        message: &[u8],
        read: impl AsyncFnOnce(&mut Framer) -> io::Result<T>,
    ) -> Result<T, DriverError> {
        self.pending = None;
        let port = self.port.clone();
        let mut connection = port.connection.lock().await;
        let is_spoilt = port.is_spoilt.swap(false, Ordering::Relaxed);
        let open = connection.take().filter(|_| !is_spoilt);
        let (address, manners, patience) = (&self.address, self.manners, self.timeout);
        let ready = async {
            let mut link = match open {
                Some(link) => link,
                None => Framer::connect(address, patience).await?,
            };
            link.turn_to(address, manners).await.map(|()| link)
        };
        let ready = timeout(patience, ready).await.unwrap_or_else(|late| Err(late.into()));
        let mut link = ready.map_err(|cause| self.failed(DriverError::Unreachable(cause)))?;
        let talk = async {
            link.send(message).await?;
            read(&mut link).await
        };
        let error = match timeout(patience, talk).await {
            Ok(Ok(reply)) => {
                *connection = Some(link);
                return Ok(reply);
            }
            Ok(Err(source)) => DriverError::Link { command: brief(message), source },
            Err(_) => DriverError::Timeout { command: brief(message), waited: patience },
        };
        link.abandon();
        Err(self.failed(error))
    }

    fn failed(&self, error: DriverError) -> DriverError {
        log(&self.address, '!', error.to_string().as_bytes());
        error
    }
}

fn says_no_error(entry: &str) -> bool {
    let text = entry.split([',', '\t']).nth(1).unwrap_or_default();
    NO_ERROR.contains(&text.trim().trim_matches('"').to_ascii_lowercase().as_str())
}

/// Little-endian 64-bit numbers.
fn doubles(bytes: &[u8]) -> Vec<f64> {
    bytes.as_chunks().0.iter().map(|bytes| unless_missing(f64::from_le_bytes(*bytes))).collect()
}

fn unless_missing(number: f64) -> f64 {
    if number.abs() < NOT_A_NUMBER { number } else { f64::NAN }
}

/// A waveform would fill the terminal.
fn brief(message: &[u8]) -> String {
    let start =
        String::from_utf8_lossy(&message[..message.len().min(400)]).replace(char::is_control, "?");
    if message.len() > 400 { format!("{start}… ({} bytes)", message.len()) } else { start }
}
