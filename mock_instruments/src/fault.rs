//! Ways in which an instrument can be told to fail.

use std::time::Duration;

/// What goes wrong with a message.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// It is not carried out, and no error says so.
    Ignore,
    /// It is not carried out, and an error is queued.
    Refuse,
    /// It is carried out this much later, and other connections overtake it.
    Delay(Duration),
    /// The instrument is busy for this long first, on every connection.
    Stall(Duration),
    /// This is the reply, and the message is not carried out.
    Reply(&'static str),
    /// The connection is closed instead.
    Disconnect,
    /// Neither it nor any later message is carried out, on any connection. Outputs stay.
    Freeze,
    /// The instrument returns to its power-on state first, as after a power cut.
    Restart,
    /// The instrument returns to its power-on state instead, and the connection is closed.
    PowerCycle,
    /// The transistor fails as a short circuit first.
    DestroyDevice,
}

#[derive(Default)]
pub(crate) struct Faults {
    /// The text that sets a fault off, and how many messages with it pass first.
    waiting: Vec<(String, usize, Fault)>,
    /// The same text, the chance for each message with it, and that chance's own dice.
    random: Vec<(String, f64, fastrand::Rng, Fault)>,
    frozen: bool,
}

impl Faults {
    pub(crate) fn add(&mut self, containing: &str, after: usize, fault: Fault) {
        self.waiting.push((containing.to_ascii_uppercase(), after, fault));
    }

    pub(crate) fn add_chance(&mut self, containing: &str, chance: f64, seed: u64, fault: Fault) {
        let dice = fastrand::Rng::with_seed(seed.wrapping_add(self.random.len() as u64));
        self.random.push((containing.to_ascii_uppercase(), chance, dice, fault));
    }

    /// The fault, if any, that strikes `message`. One that was counted down to strikes once.
    pub(crate) fn strike(&mut self, message: &str) -> Option<Fault> {
        let (mut struck, message) = (None, message.to_ascii_uppercase());
        self.waiting.retain_mut(|(text, after, fault)| {
            let matches = message.contains(text.as_str());
            if matches && *after == 0 && struck.is_none() {
                struck = Some(*fault);
                return false;
            }
            *after = after.saturating_sub(matches.into());
            true
        });
        for (text, chance, dice, fault) in &mut self.random {
            if message.contains(text.as_str()) && dice.f64() < *chance {
                struck = struck.or(Some(*fault));
            }
        }
        self.frozen |= struck == Some(Fault::Freeze);
        if self.frozen { Some(Fault::Freeze) } else { struck }
    }
}
