//! A Keithley 2400 on the gate, as a voltage source.

use super::Instrument;
use crate::scpi::{Command, ILLEGAL_VALUE, Outcome, ScpiError, UNDEFINED_HEADER, reply};
use crate::world::{Drive, World};

const OUTPUT_OFF: ScpiError = ScpiError(803, "Not permitted with OUTPUT off");
const ELEMENTS: [&str; 5] = ["VOLTage", "CURRent", "RESistance", "TIME", "STATus"];

pub(crate) struct Keithley2400 {
    on: bool,
    voltage: f64,
    compliance: f64,
    line_cycles: f64,
    senses_voltage: bool,
    /// It is kept and reported, but changes nothing here.
    remote_sense: bool,
    elements: Vec<&'static str>,
}

impl Default for Keithley2400 {
    fn default() -> Self {
        Self {
            on: false,
            voltage: 0.0,
            compliance: 105e-6,
            line_cycles: 1.0,
            senses_voltage: false,
            remote_sense: false,
            elements: vec!["VOLT", "CURR", "RES", "TIME", "STAT"],
        }
    }
}

impl Keithley2400 {
    /// What is not sensed comes back as it was set.
    fn read(&self, world: &mut World) -> Outcome {
        self.on.then_some(()).ok_or(OUTPUT_OFF)?;
        world.spend(self.line_cycles / 50.0);
        let volts =
            if self.senses_voltage { world.metered(world.point.vgs, 2e-5) } else { self.voltage };
        let values = [
            ("VOLT", volts),
            ("CURR", world.metered(world.point.ig, 2e-10)),
            ("RES", 9.91e37),
            ("TIME", 0.0),
            ("STAT", 0.0),
        ];
        let chosen = values.iter().filter(|(name, _)| self.elements.contains(name));
        reply(Vec::from_iter(chosen.map(|(_, value)| format!("{value:+.6E}"))).join(","))
    }
}

impl Instrument for Keithley2400 {
    fn identity(&self) -> &'static str {
        "KEITHLEY INSTRUMENTS INC.,MODEL 2400,SIMULATED,C30   Mar 17 2006 09:29:29/A02  /K/J"
    }

    fn reset(&mut self) {
        *self = Self::default();
    }

    fn execute(&mut self, command: &Command, world: &mut World) -> Outcome {
        match command {
            c if c.is("OUTPut1:[STATe]") => c.switch(&mut self.on),
            c if c.is("SOURce1:FUNCtion:[MODE]") => c.keyword(&mut "VOLT", &["VOLTage"]),
            c if c.is("SOURce1:VOLTage:MODE") => c.keyword(&mut "FIX", &["FIXed"]),
            c if c.is("SOURce1:VOLTage:[LEVel]") => c.number(&mut self.voltage, -210.0, 210.0),
            c if c.is("SENSe1:CURRent:[DC]:PROTection:[LEVel]") => {
                c.number(&mut self.compliance, 1e-9, 1.05)
            }
            c if c.asks("SENSe1:CURRent:[DC]:PROTection:TRIPped") => {
                c.switch(&mut (self.on && world.point.vgs != self.voltage))
            }
            c if c.is("SENSe1:CURRent:[DC]:NPLCycles") => {
                c.number(&mut self.line_cycles, 0.01, 10.0)
            }
            c if c.is("SOURce1:VOLTage:RANGe:AUTO") || c.is("SENSe1:CURRent:[DC]:RANGe:AUTO") => {
                c.switch(&mut true)
            }
            c if c.is("SOURce1:CLEar:AUTO") => c.switch(&mut false),
            c if c.is("SYSTem:RSENse") => c.switch(&mut self.remote_sense),
            c if c.is("TRIGger:COUNt") => c.count(&mut 1, 1),
            c if c.asks("SENSe1:FUNCtion:[ON]") => {
                reply(if self.senses_voltage { "\"VOLT:DC\",\"CURR:DC\"" } else { "\"CURR:DC\"" })
            }
            c if c.orders("SENSe1:FUNCtion:[ON]") => match c.string(0)?.trim_end_matches(":DC") {
                function @ ("VOLT" | "CURR") => {
                    self.senses_voltage |= function == "VOLT";
                    Ok(None)
                }
                _ => Err(ILLEGAL_VALUE),
            },
            c if c.orders("FORMat:ELEMents") => {
                self.elements = (0..c.arguments.len().max(1))
                    .map(|index| c.choice(index, &ELEMENTS))
                    .collect::<Result<_, _>>()?;
                Ok(None)
            }
            c if c.asks("READ") => self.read(world),
            _ => Err(UNDEFINED_HEADER),
        }
    }

    fn drive(&mut self, world: &mut World) {
        world.gate = if self.on {
            Drive { voltage: self.voltage, current_limit: self.compliance }
        } else {
            Drive::OFF
        };
        world.settle();
    }
}
