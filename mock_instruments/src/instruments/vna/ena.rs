//! The dialect of a Keysight ENA, and of a Copper Mountain analyzer, whose socket carries no blocks.

use super::Vna;
use crate::Model;
use crate::scpi::{Command, Outcome, ScpiError, UNDEFINED_HEADER, reply};
use crate::world::World;

const TRIGGER_IGNORED: ScpiError = ScpiError(-211, "Trigger ignored");

impl Vna {
    pub(super) fn as_ena(&mut self, command: &Command, world: &mut World) -> Outcome {
        let has_blocks = self.model == Some(Model::Ena);
        match command {
            c if c.asks("FORMat:DATA") => {
                return reply(if self.binary_bits.is_some() { "REAL" } else { "ASC" });
            }
            c if c.orders("FORMat:DATA") => {
                let choices = if has_blocks { &["ASCii", "REAL"][..] } else { &["ASCii"] };
                self.binary_bits = (c.choice(0, choices)? == "REAL").then_some(64);
            }
            c if c.is("TRIGger:[SEQuence]:SOURce") => {
                let answer = c.keyword(&mut self.trigger_source, &["INTernal", "BUS"]);
                self.sweep_mode = if self.trigger_source == "BUS" { "HOLD" } else { "CONT" };
                return answer;
            }
            c if c.is("TRIGger:[SEQuence]:SCOPe") => {
                return c.keyword(&mut "ACT", &["ALL", "ACTive"]);
            }
            c if c.is("TRIGger:[SEQuence]:AVERage") || c.is("INITiate1:CONTinuous") => {
                return c.switch(&mut true);
            }
            c if c.orders("TRIGger:[SEQuence]:SINGle") && self.trigger_source != "BUS" => {
                return Err(TRIGGER_IGNORED);
            }
            c if c.orders("TRIGger:[SEQuence]:SINGle") => self.sweep(world),
            c if c.orders("DISPlay:WINDow1:ACTivate") => {}
            c if c.is("CALCulate1:PARameter:COUNt") => {
                let mut count = self.measurements.len();
                return c
                    .count(&mut count, 16)
                    .inspect(|_| self.measurements.resize(count, Default::default()));
            }
            c if c.asks("SENSe1:FREQuency:DATA") => return self.numbers(&self.frequencies()),
            c => return self.of_trace(c, world),
        }
        Ok(None)
    }

    fn of_trace(&mut self, command: &Command, world: &mut World) -> Outcome {
        for (number, place) in (1..).zip(0..self.measurements.len()) {
            if command.orders(&format!("CALCulate1:PARameter{number}:DEFine")) {
                self.measurements[place].1 =
                    Self::parameter(command.choice(0, &super::PARAMETERS[..4])?)?;
                return Ok(None);
            } else if command.asks(&format!("CALCulate1:PARameter{number}:DEFine")) {
                return reply(super::PARAMETERS[self.measurements[place].1]);
            } else if command.asks(&format!("CALCulate1:TRACe{number}:DATA:SDATa")) {
                return self.trace(self.measurements[place].1, "SDAT", world);
            } else if command.asks(&format!("SENSe1:CORRection:TYPE{number}")) {
                return reply(if self.corrected { "SOLT2,1,2,0,0" } else { "NONE,0,0,0,0" });
            }
        }
        Err(UNDEFINED_HEADER)
    }
}
