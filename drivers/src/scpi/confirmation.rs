//! Commands that cannot be ignored in silence: an empty error queue does not show that one arrived.
//!
//! A setting is read back. A command without a query, or whose value the instrument may round,
//! gets a receipt instead: the same message changes a harmless register, which is read back.
//! Either is sent a second time before the call fails.

use super::{Scpi, brief};
use crate::DriverError;

const ATTEMPTS: usize = 2;

/// A number that reads back is off by at most this share, plus the resolution. Such numbers are
/// counts, and frequencies of generators, which resolve 1 µHz and reply with ten digits or more.
const RELATIVE_TOLERANCE: f64 = 1e-8;
const RESOLUTION: f64 = 1e-6;

/// A number that must read back.
#[derive(Clone, Copy)]
pub(crate) struct Wanted {
    /// As an error message names it.
    pub(crate) setting: &'static str,
    pub(crate) value: f64,
    pub(crate) tolerance: f64,
}

impl Wanted {
    pub(crate) fn new(setting: &'static str, value: f64, tolerance: f64) -> Self {
        Self { setting, value, tolerance }
    }

    fn compare(self, found: f64) -> Result<(), DriverError> {
        DriverError::verify(self.setting, self.value, found, self.tolerance)
    }
}

/// What shows that a message has arrived.
pub(crate) struct Receipt {
    /// Goes before the command, in the same message.
    pub(crate) prefix: String,
    query: &'static str,
    mark: f64,
}

impl Scpi {
    /// In SCPI the register is the event status enable mask of IEEE 488.2, which goes between 0
    /// and 4 (query errors). In TSP it is a variable of our own.
    pub(crate) async fn new_receipt(&mut self) -> Result<Receipt, DriverError> {
        let is_tsp = self.error_query.starts_with("print(");
        let query = if is_tsp { "print(fetbench_receipt)" } else { "*ESE?" };
        let mark = if self.query(query).await?.parse() == Ok(4.0) { 0.0 } else { 4.0 };
        let prefix =
            if is_tsp { format!("fetbench_receipt = {mark}; ") } else { format!("*ESE {mark};") };
        Ok(Receipt { prefix, query, mark })
    }

    /// Whether the message that began with this receipt's prefix has arrived.
    pub(crate) async fn has_arrived(&mut self, receipt: &Receipt) -> Result<bool, DriverError> {
        if self.query(receipt.query).await?.parse() == Ok(receipt.mark) {
            return Ok(true);
        }
        Ok(self.agreed(receipt.query).await?.parse() == Ok(receipt.mark))
    }

    /// Sends a command with a receipt.
    pub(crate) async fn order(&mut self, command: &str) -> Result<(), DriverError> {
        self.binary_order(command.as_bytes()).await
    }

    pub(crate) async fn binary_order(&mut self, command: &[u8]) -> Result<(), DriverError> {
        for _ in 0..ATTEMPTS {
            let receipt = self.new_receipt().await?;
            self.prefixed_command(&receipt.prefix, command).await?;
            if self.has_arrived(&receipt).await? {
                return Ok(());
            }
        }
        Err(ignored(&brief(command)))
    }

    /// Sends `HEADER value`, and reads it back with `HEADER?`.
    pub(crate) async fn set(&mut self, command: &str) -> Result<(), DriverError> {
        let (header, value) = command.split_once(' ').unwrap_or((command, ""));
        // A channel list goes with the query.
        let (value, query) = match value.split_once(",(@") {
            Some((value, channels)) => (value, format!("{header}? (@{channels}")),
            None => (value, format!("{header}?")),
        };
        let mut reply = String::new();
        for _ in 0..ATTEMPTS {
            self.command(command).await?;
            if means(&self.query(&query).await?, value) {
                return Ok(());
            }
            reply = self.agreed(&query).await?;
            if means(&reply, value) {
                return Ok(());
            }
        }
        let found = brief(reply.as_bytes());
        Err(DriverError::Unable(format!("was told `{command}`, but reads back `{found}`")))
    }

    /// Sets each in turn, and stops at the first that fails.
    pub(crate) async fn set_all(&mut self, commands: &[String]) -> Result<(), DriverError> {
        for command in commands {
            self.set(command).await?;
        }
        Ok(())
    }

    /// Fails unless `query` gives the number that is wanted. Only two replies can fail it.
    pub(crate) async fn verify(&mut self, query: &str, wanted: Wanted) -> Result<(), DriverError> {
        let reply = self.query(query).await?;
        if reply.parse().is_ok_and(|found| wanted.compare(found).is_ok()) {
            return Ok(());
        }
        wanted.compare(self.agreed_number(query).await?)
    }

    /// Sets a number with `commands`, and reads it back with `query`.
    pub(crate) async fn set_number(
        &mut self,
        commands: &[String],
        query: &str,
        wanted: Wanted,
    ) -> Result<(), DriverError> {
        self.commands(commands).await?;
        match self.verify(query, wanted).await {
            Err(DriverError::ReadBack { .. }) => {
                self.commands(commands).await?;
                self.verify(query, wanted).await
            }
            outcome => outcome,
        }
    }

    /// Switches an output with `command`, and confirms it with `query`.
    pub(crate) async fn switch(
        &mut self,
        command: &str,
        query: &str,
        on: bool,
    ) -> Result<(), DriverError> {
        for _ in 0..ATTEMPTS {
            self.command(command).await?;
            if self.is_on(query).await? == on {
                return Ok(());
            }
        }
        Err(DriverError::not_switched(on))
    }
}

pub(crate) fn ignored(command: &str) -> DriverError {
    DriverError::Unable(format!("has ignored `{command}` twice, without an error"))
}

/// Whether a reply stands for the value that was sent. It may have more fields, as `ASC,+0` has.
fn means(reply: &str, value: &str) -> bool {
    let mut found = reply.split(',');
    value.split(',').all(|sent| found.next().is_some_and(|found| is_same_field(found, sent)))
}

fn is_same_field(found: &str, sent: &str) -> bool {
    const QUOTES: [char; 2] = ['"', '\''];
    let found = found.trim().trim_matches(QUOTES).to_ascii_uppercase();
    let sent = sent.trim().to_ascii_uppercase();
    if sent.starts_with(QUOTES) {
        return found == sent.trim_matches(QUOTES);
    }
    match (number_in(&found), number_in(&sent)) {
        (Some(found), Some(sent)) => {
            (found - sent).abs() <= RESOLUTION + RELATIVE_TOLERANCE * sent.abs()
        }
        (None, None) => is_same_keyword(&found, &sent),
        _ => false,
    }
}

/// A switch counts as 0 or 1, and a unit is dropped.
fn number_in(word: &str) -> Option<f64> {
    match word {
        "ON" => Some(1.0),
        "OFF" => Some(0.0),
        _ => word.trim_end_matches(|c: char| c.is_ascii_alphabetic()).parse().ok(),
    }
}

/// Either may be the short form, and a suffix of 1 may be left out.
fn is_same_keyword(found: &str, sent: &str) -> bool {
    let (found_name, found_suffix) = split_suffix(found);
    let (sent_name, sent_suffix) = split_suffix(sent);
    let is_short_form = found_name.len() >= 3 && sent_name.starts_with(found_name);
    // One letter more is another word: SINC is not SIN.
    let is_long_form = found_name.len() > sent_name.len() + 1 && found_name.starts_with(sent_name);
    found_suffix == sent_suffix && (found_name == sent_name || is_short_form || is_long_form)
}

fn split_suffix(keyword: &str) -> (&str, &str) {
    let name = keyword.trim_end_matches(|c: char| c.is_ascii_digit());
    let suffix = &keyword[name.len()..];
    (name, if suffix.is_empty() { "1" } else { suffix })
}

#[cfg(test)]
mod tests {
    use super::means;

    #[test]
    fn a_reply_may_spell_a_value_in_any_of_its_forms() {
        for (reply, value) in [
            ("1", "ON"),
            ("OFF", "0"),
            ("+5.000000000000000E+01", "50OHM"),
            ("3.333333333E+05", "3.33333333333e5"),
            ("REAL,+64", "REAL,64"),
            ("ASC,0", "ASC"),
            ("ASCii", "ASC"),
            ("SRIBINARY", "SRI"),
            ("RIS", "RISE"),
            ("EMEM", "EMEM1"),
            ("'FETBENCH1_2'", "'fetbench1_2'"),
            ("\"fetbench1_S11\"", "'fetbench1_S11'"),
        ] {
            assert!(means(reply, value), "{reply} {value}");
        }
    }

    #[test]
    fn a_similar_value_is_not_the_same() {
        for (reply, value) in [
            ("0", "ON"),
            ("", "DC"),
            ("AC", "DC"),
            ("SINC", "SIN"),
            ("CHAN1", "CHAN2"),
            ("S12", "S21"),
            ("REAL32", "REAL"),
            ("REAL,+32", "REAL,64"),
            ("REAL", "REAL,64"),
            ("+1.0000100E+07", "10000000"),
            ("'fetbench1_a1_1_old'", "'fetbench1_a1_1'"),
        ] {
            assert!(!means(reply, value), "{reply} {value}");
        }
    }
}
