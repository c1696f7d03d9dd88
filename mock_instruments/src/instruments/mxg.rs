//! A Keysight N5183B, behind a combiner and an amplifier.

use super::Instrument;
use crate::scpi::{Command, Outcome, UNDEFINED_HEADER};
use crate::world::World;

/// From the source to the gate, in dB.
const GAIN: f64 = 20.0;

pub(crate) struct Mxg {
    /// Which of the two tones it makes.
    tone: usize,
    frequency: f64,
    dbm: f64,
    is_on: bool,
}

impl Mxg {
    pub(crate) fn new(tone: usize) -> Self {
        Self { tone, frequency: 20e9, dbm: -130.0, is_on: false }
    }
}

impl Instrument for Mxg {
    fn identity(&self) -> &'static str {
        "Agilent Technologies, N5183B, SIMULATED, B.01.96"
    }

    fn reset(&mut self) {
        *self = Self::new(self.tone);
    }

    fn execute(&mut self, command: &Command, _: &mut World) -> Outcome {
        match command {
            c if c.is("[SOURce]:FREQuency:[CW]") => c.number(&mut self.frequency, 9e3, 20e9),
            c if c.orders("[SOURce]:FREQuency:MODE") => c.choice(0, &["CW"]).map(|_| None),
            c if c.is("[SOURce]:POWer:[AMPLitude]") => c.number(&mut self.dbm, -130.0, 19.0),
            c if c.is("OUTPut:[STATe]") => c.switch(&mut self.is_on),
            c if c.is("OUTPut:MODulation") => c.switch(&mut false),
            _ => Err(UNDEFINED_HEADER),
        }
    }

    fn drive(&mut self, world: &mut World) {
        world.stimulus.tones[self.tone] = self.is_on.then_some((self.frequency, self.dbm + GAIN));
        world.settle();
    }
}
