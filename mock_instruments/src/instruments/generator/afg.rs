//! The dialect of a Tektronix AFG, which plays a whole memory at a frequency.

use super::{Channel, Generator, Runs};
use crate::scpi::{Command, DATA_TYPE, OUT_OF_RANGE, Outcome, UNDEFINED_HEADER, reply, scientific};

const MEMORIES: [&str; 2] = ["EMEM1", "EMEM2"];
const MIDDLE: i32 = 8191;

/// From 14-bit codes with the high byte first.
fn runs_of(block: &[u8]) -> Option<Runs> {
    let run = |same: &[[u8; 2]]| {
        let code =
            Some(i32::from(u16::from_be_bytes(same[0]))).filter(|code| *code <= 2 * MIDDLE)?;
        Some(((code - MIDDLE) * 32767 / MIDDLE, same.len()))
    };
    block.as_chunks().0.chunk_by(|a, b| a == b).map(run).collect()
}

impl Channel {
    fn as_afg(&mut self, command: &Command, number: usize) -> Outcome {
        let is = |path: &str| command.is(&format!("SOURce{number}:{path}"));
        let one_of = |choices| command.choice(0, choices).map(|_| None);
        let answer = match command {
            c if c.is(&format!("OUTPut{number}:[STATe]")) => c.switch(&mut self.is_on),
            c if c.asks(&format!("OUTPut{number}:IMPedance")) => reply(scientific(self.load)),
            c if c.is(&format!("OUTPut{number}:IMPedance")) => one_of(&["50OHM", "50"]),
            c if is("VOLTage:[LEVel]:[IMMediate]:[AMPLitude]") => self.set_amplitude(c),
            c if is("VOLTage:[LEVel]:[IMMediate]:OFFSet") => self.set_offset(c),
            c if is("FREQuency:[FIXed]") => c.number(&mut self.frequency, 1e-6, 250e6),
            c if is("FUNCtion:[SHAPe]") && c.is_query => {
                reply(if self.function == "SIN" { "SIN" } else { MEMORIES[number - 1] })
            }
            c if is("FUNCtion:[SHAPe]") => {
                let shape = c.choice(0, &["SINusoid", MEMORIES[number - 1]])?;
                self.function = if shape == "SIN" { shape } else { "ARB" };
                Ok(None)
            }
            c if is("VOLTage:UNIT") => c.only("VPP"),
            _ if is("PHASe:[ADJust]") => one_of(&["0DEG", "0"]),
            c if is("BURSt:STATe")
                || is("FREQuency:CONCurrent:[STATe]")
                || is("VOLTage:CONCurrent:[STATe]") =>
            {
                c.only_off()
            }
            _ => Err(UNDEFINED_HEADER),
        };
        self.rate =
            self.frequency * self.selected.iter().map(|(_, count)| count).sum::<usize>() as f64;
        answer
    }
}

impl Generator {
    pub(super) fn as_afg(&mut self, command: &Command) -> Outcome {
        let memory = || command.choice(0, &MEMORIES).map(|name| usize::from(name == MEMORIES[1]));
        match command {
            c if c.orders("SOURce1:PHASe:INITiate") => self.is_in_step = true,
            c if c.orders("DATA:DEFine") => {
                let count = c.argument(1)?.parse().map_err(|_| DATA_TYPE)?;
                self.channels[memory()?].selected = vec![(
                    0,
                    Some(count)
                        .filter(|count| (2..=131_072).contains(count))
                        .ok_or(OUT_OF_RANGE)?,
                )];
            }
            c if c.orders("DATA:[DATA]") => {
                self.channels[memory()?].selected = runs_of(&c.block(1)?).ok_or(OUT_OF_RANGE)?;
                self.is_in_step = false;
            }
            c => {
                return match self.channels[0].as_afg(c, 1) {
                    Err(UNDEFINED_HEADER) => self.channels[1].as_afg(c, 2),
                    outcome => outcome,
                };
            }
        }
        Ok(None)
    }
}
