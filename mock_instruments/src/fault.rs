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
    /// It is carried out, but one digit of its reply is changed, or one bit of a binary block.
    /// The number chooses which. If its reply has no digit, the next reply that has one is struck.
    WrongDigit(u64),
    /// The same, but a number in the reply changes its sign.
    WrongSign(u64),
    /// For this long in the bench's time, each message closes its connection instead. Outputs stay.
    Outage(Duration),
}

#[derive(Default)]
pub(crate) struct Faults {
    /// The text that sets a fault off, and how many messages with it pass first.
    waiting: Vec<(String, usize, Fault)>,
    /// The same text, the chance for each message with it, and that chance's own dice.
    random: Vec<(String, f64, fastrand::Rng, Fault)>,
    frozen: bool,
    /// The bench's time at which the link comes back.
    outage_end_s: f64,
    /// A wrong digit or sign that is waiting for a reply to spoil.
    corruption: Option<Fault>,
    /// Those that have taken effect so far.
    pub(crate) struck: Vec<Fault>,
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
    pub(crate) fn strike(&mut self, message: &str, now_s: f64) -> Option<Fault> {
        if now_s < self.outage_end_s {
            return Some(Fault::Disconnect);
        }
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
        match struck {
            _ if self.frozen => {
                self.struck.extend(struck);
                Some(Fault::Freeze)
            }
            Some(Fault::WrongDigit(_) | Fault::WrongSign(_)) => {
                self.corruption = struck;
                None
            }
            Some(outage @ Fault::Outage(length)) => {
                self.outage_end_s = now_s + length.as_secs_f64();
                self.struck.push(outage);
                Some(Fault::Disconnect)
            }
            other => {
                self.struck.extend(other);
                other
            }
        }
    }

    /// Puts a wrong digit or sign into `reply`, if one is due.
    pub(crate) fn corrupt(&mut self, reply: &mut Vec<u8>) {
        // A fault that strikes again chooses another place.
        let earlier = self.struck.len() as u64;
        let is_spoilt = match self.corruption {
            Some(Fault::WrongDigit(choice)) => change_digit(reply, choice.wrapping_add(earlier)),
            Some(Fault::WrongSign(choice)) => change_sign(reply, choice.wrapping_add(earlier)),
            _ => false,
        };
        if is_spoilt {
            self.struck.extend(self.corruption.take());
        }
    }
}

/// Where the data of an IEEE 488.2 block lies, if `reply` is one.
fn block_data(reply: &[u8]) -> Option<std::ops::Range<usize>> {
    let [b'#', digits @ b'1'..=b'9', ..] = *reply else { return None };
    let start = 2 + usize::from(digits - b'0');
    let length: usize = str::from_utf8(reply.get(2..start)?).ok()?.parse().ok()?;
    (length > 0 && start + length <= reply.len()).then_some(start..start + length)
}

/// Returns whether there was a digit to change.
fn change_digit(reply: &mut [u8], choice: u64) -> bool {
    let mut dice = fastrand::Rng::with_seed(choice);
    if let Some(data) = block_data(reply) {
        reply[dice.usize(data)] ^= 1 << dice.u8(..8);
        return true;
    }
    let digits = Vec::from_iter((0..reply.len()).filter(|at| reply[*at].is_ascii_digit()));
    let Some(at) = dice.choice(digits) else { return false };
    // Half of the changes are of the lowest bit, which turns an output's 0 into 1.
    let digit = reply[at] - b'0';
    reply[at] = b'0' + if dice.bool() { digit ^ 1 } else { (digit + dice.u8(1..10)) % 10 };
    true
}

/// Returns whether there was a sign, or a number to put one before.
fn change_sign(reply: &mut Vec<u8>, choice: u64) -> bool {
    let mut dice = fastrand::Rng::with_seed(choice);
    if let Some(data) = block_data(reply) {
        // In little-endian numbers of 2, 4 or 8 bytes, each eighth byte has a sign bit.
        let last_bytes = Vec::from_iter(data.skip(7).step_by(8));
        return dice.choice(last_bytes).map(|at| reply[at] ^= 0x80).is_some();
    }
    let is_sign = |at: &usize| {
        matches!(reply[*at], b'+' | b'-') && reply.get(at + 1).is_some_and(u8::is_ascii_digit)
    };
    if let Some(at) = dice.choice(Vec::from_iter((0..reply.len()).filter(is_sign))) {
        reply[at] = if reply[at] == b'+' { b'-' } else { b'+' };
        return true;
    }
    reply.iter().position(u8::is_ascii_digit).map(|at| reply.insert(at, b'-')).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn corrupted(fault: Fault, replies: &[&[u8]]) -> Vec<Vec<u8>> {
        let mut faults = Faults::default();
        faults.add("", 0, fault);
        let answer = |reply: &&[u8]| {
            assert_eq!(faults.strike("", 0.0), None);
            let mut reply = reply.to_vec();
            faults.corrupt(&mut reply);
            reply
        };
        replies.iter().map(answer).collect()
    }

    #[test]
    fn one_character_of_the_next_reply_with_a_number_is_changed() {
        let clean: [&[u8]; 3] = [b"HOLD\n", b"-2.0E+00\n", b"1\n"];
        for choice in 0..50 {
            for fault in [Fault::WrongDigit(choice), Fault::WrongSign(choice)] {
                let replies = corrupted(fault, &clean);
                let changed = replies[1].iter().zip(clean[1]).filter(|(a, b)| a != b).count();
                assert_eq!((&replies[0][..], changed, &replies[2][..]), (clean[0], 1, clean[2]));
            }
        }
    }

    #[test]
    fn a_block_keeps_its_framing() {
        let block = [b"#18".as_slice(), &0.5f64.to_le_bytes(), b"\n"].concat();
        let negated = [b"#18".as_slice(), &(-0.5f64).to_le_bytes(), b"\n"].concat();
        assert_eq!(corrupted(Fault::WrongSign(1), &[&block]), [negated]);
    }

    #[test]
    fn an_outage_ends_by_the_bench_s_time() {
        let mut faults = Faults::default();
        faults.add("", 0, Fault::Outage(Duration::from_secs(15)));
        let struck = [100.0, 114.0, 115.0].map(|now_s| faults.strike("", now_s));
        assert_eq!(struck, [Some(Fault::Disconnect), Some(Fault::Disconnect), None]);
    }
}
