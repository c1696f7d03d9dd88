//! A Keysight N5183B or an R&S SMB100A, behind a combiner and an amplifier.

use super::Instrument;
use crate::scpi::{Command, Outcome, UNDEFINED_HEADER};
use crate::world::World;

/// From the source to the gate, in dB.
const GAIN: f64 = 20.0;

pub(crate) struct RfSource {
    /// Which of the two tones it makes.
    tone: usize,
    is_smb: bool,
    frequency: f64,
    dbm: f64,
    is_on: bool,
}

impl RfSource {
    pub(crate) fn new(tone: usize, is_smb: bool) -> Self {
        Self { tone, is_smb, frequency: 20e9, dbm: -130.0, is_on: false }
    }
}

impl Instrument for RfSource {
    fn identity(&self) -> &'static str {
        if self.is_smb {
            "Rohde&Schwarz,SMB100A,SIMULATED,3.1.19.15"
        } else {
            "Agilent Technologies, N5183B, SIMULATED, B.01.96"
        }
    }

    fn reset(&mut self) {
        *self = Self::new(self.tone, self.is_smb);
    }

    fn execute(&mut self, command: &Command, _: &mut World) -> Outcome {
        match command {
            c if c.is("[SOURce]:FREQuency:[CW]") => c.number(&mut self.frequency, 9e3, 20e9),
            c if c.orders("[SOURce]:FREQuency:MODE") => c.choice(0, &["CW"]).map(|_| None),
            c if c.is(if self.is_smb {
                "[SOURce]:POWer:[POWer]"
            } else {
                "[SOURce]:POWer:[AMPLitude]"
            }) =>
            {
                c.number(&mut self.dbm, -130.0, 19.0)
            }
            c if c.is("OUTPut:[STATe]") => c.switch(&mut self.is_on),
            c if c.is(if self.is_smb { "[SOURce]:PULM:STATe" } else { "OUTPut:MODulation" }) => {
                c.switch(&mut false)
            }
            _ => Err(UNDEFINED_HEADER),
        }
    }

    fn drive(&mut self, world: &mut World) {
        world.stimulus.tones[self.tone] = self.is_on.then_some((self.frequency, self.dbm + GAIN));
        world.settle();
    }
}
