//! The dialect of a Keysight PNA-X.

use super::{CAL_SET, CALIBRATED, PARAMETERS, Vna};
use crate::scpi::{Command, ILLEGAL_VALUE, Outcome, SETTINGS_CONFLICT, UNDEFINED_HEADER, reply};
use crate::world::World;
use std::time::Instant;

impl Vna {
    pub(super) fn as_pna(&mut self, command: &Command, world: &mut World) -> Outcome {
        const PORT_MODES: [&str; 3] = ["AUTO", "ON", "OFF"];
        match command {
            c if c.asks("*OPT") => reply("\"200\""),
            c if c.is("SENSe1:SWEep:MODE") => self.sweep_mode(c, world),
            c if c.is("SENSe1:SWEep:GROups:COUNt") => c.count(&mut self.group_count, 2_000_000),
            c if c.is("SENSe1:SWEep:TRIGger:MODE") => {
                c.keyword(&mut self.trigger_mode, &["CHANnel", "SWEep", "POINt", "TRACe"])
            }
            c if c.is("SENSe1:AVERage:MODE") => {
                c.keyword(&mut self.average_mode, &["POINt", "SWEep"])
            }
            c if c.is("SOURce1:POWer2:[LEVel]:[IMMediate]:[AMPLitude]") => self.port_power(c, 1),
            c if c.is("SOURce1:POWer1:MODE") => c.keyword(&mut self.port_mode[0], &PORT_MODES),
            c if c.is("SOURce1:POWer2:MODE") => c.keyword(&mut self.port_mode[1], &PORT_MODES),
            c if c.is("SOURce1:POWer:[LEVel]:SLOPe:STATe") => c.switch(&mut self.power_slope),
            c if c.is("SOURce1:POWer:COUPle") => c.switch(&mut self.power_coupled),
            c if c.is("TRIGger:[SEQuence]:SOURce") => {
                c.keyword(&mut self.trigger_source, &["IMMediate", "MANual", "EXTernal"])
            }
            c if c.is("FORMat:[DATA]") => self.data_format(c),
            c if c.orders("SYSTem:CHANnels:HOLD") => {
                self.sweep_mode = "HOLD";
                Ok(None)
            }
            c if c.orders("SYSTem:PRESet") => {
                *self = Self {
                    binary_bits: self.binary_bits,
                    byte_order: self.byte_order,
                    ..Self::default()
                };
                Ok(None)
            }
            c => self.gate.execute(c).unwrap_or_else(|| self.calculate(c, world)),
        }
    }

    fn sweep_mode(&mut self, command: &Command, world: &mut World) -> Outcome {
        let counted = |mode| matches!(mode, "SING" | "GRO");
        if counted(self.sweep_mode)
            && self.trigger_source == "IMM"
            && Instant::now() >= self.sweep_ends
            && !self.is_waiting
        {
            self.sweep_mode = "HOLD";
        }
        let outcome =
            command.keyword(&mut self.sweep_mode, &["HOLD", "CONTinuous", "SINGle", "GROups"])?;
        if !command.is_query && counted(self.sweep_mode) && self.trigger_source == "IMM" {
            self.sweep(world);
        }
        Ok(outcome)
    }

    fn calculate(&mut self, command: &Command, world: &mut World) -> Outcome {
        match command {
            c if c.orders("CALCulate1:PARameter:[DEFine]:EXTended") => {
                let (name, parameter) =
                    (c.string(0)?, Self::parameter(c.string(1).or(c.argument(1))?)?);
                if self.place_of(name).is_ok() {
                    return Err(SETTINGS_CONFLICT);
                }
                self.measurements.push((name.into(), parameter));
            }
            c if c.orders("CALCulate1:PARameter:DELete:[NAME]") => {
                self.measurements.remove(self.place_of(c.string(0)?)?);
            }
            c if c.orders("CALCulate1:PARameter:MODify:EXTended") => {
                let place = self.place_of(self.selected.as_deref().unwrap_or_default())?;
                self.measurements[place].1 = Self::parameter(c.string(0)?)?;
            }
            c if c.orders("CALCulate1:PARameter:SELect") => return self.select(c.string(0)?),
            c if c.asks("CALCulate1:PARameter:SELect") => {
                return reply(format!("\"{}\"", self.selected.as_deref().unwrap_or_default()));
            }
            c if c.is("CALCulate1:PARameter:MNUMber:[SELect]") => {
                let mut number = self
                    .place_of(self.selected.as_deref().unwrap_or_default())
                    .map_or(0, |place| place + 1);
                let answer = c.count(&mut number, self.measurements.len())?;
                self.selected =
                    number.checked_sub(1).map(|place| self.measurements[place].0.clone());
                return Ok(answer);
            }
            c if c.asks("CALCulate1:PARameter:CATalog:EXTended") => {
                let entries = self
                    .measurements
                    .iter()
                    .map(|(name, k)| format!("{name},{}", PARAMETERS[*k].replace(',', "_")));
                return reply(format!("\"{}\"", entries.collect::<Vec<_>>().join(",")));
            }
            c if c.asks("CALCulate1:X:[VALues]") => {
                return self.selected_parameter().and_then(|_| self.numbers(&self.frequencies()));
            }
            c if c.asks("CALCulate1:DATA") => {
                return self.trace(
                    self.selected_parameter()?,
                    c.choice(0, &["SDATA", "FDATA"])?,
                    world,
                );
            }
            _ => return self.correction(command),
        }
        Ok(None)
    }

    fn correction(&mut self, command: &Command) -> Outcome {
        match command {
            c if c.is("SENSe:CORRection:IMPedance:INPut:MAGNitude") => {
                c.number(&mut self.system_impedance, 1e-3, 1e3)
            }
            c if c.is("SENSe1:CORRection:EXTension:[STATe]") => c.switch(&mut self.port_extensions),
            c if c.is("CALCulate1:FSIMulator:STATe") => c.switch(&mut self.fixturing),
            c if c.asks("CALCulate1:CORRection:[STATe]:INDicator") => {
                self.selected_parameter().and(reply(if self.corrected { "INT" } else { "NONE" }))
            }
            c if c.asks("CALCulate1:CORRection:TYPE") => {
                reply(if self.corrected { "\"Full 2 Port(1,2)\"" } else { "\"\"" })
            }
            c if c.asks("CSET:CATalog") => reply(format!("\"{CAL_SET}\"")),
            c if c.asks("CSET:EXISts") => c.switch(&mut (c.string(0)? == CAL_SET)),
            c if c.asks("SENSe1:CORRection:CSET:ACTivate") => reply(format!(
                "\"{}\"",
                if self.cal_set_active { CAL_SET } else { "No Calset Selected" }
            )),
            c if c.orders("SENSe1:CORRection:CSET:ACTivate") => {
                if c.string(0)? != CAL_SET {
                    return Err(ILLEGAL_VALUE);
                }
                if matches!(c.choice(1, &["0", "OFF", "1", "ON"])?, "1" | "ON") {
                    (self.start, self.stop) = CALIBRATED.into_inner();
                }
                (self.cal_set_active, self.corrected) = (true, true);
                if self.can_correct() { Ok(None) } else { Err(SETTINGS_CONFLICT) }
            }
            _ => Err(UNDEFINED_HEADER),
        }
    }
}
