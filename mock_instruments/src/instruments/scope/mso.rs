//! The dialect of a Tektronix MSO.

use super::{CHANNELS, Scope};
use crate::scpi::{Command, Outcome, UNDEFINED_HEADER, reply};
use crate::world::World;
use std::time::Instant;

impl Scope {
    pub(super) fn as_mso(&mut self, command: &Command, world: &mut World) -> Outcome {
        let (channel, number) = (self.channel(), |value: f64| reply(format!("{value:.12E}")));
        match command {
            // Keywords come back in their long form.
            c if c.asks("DATa:SOUrce") => return reply(format!("CH{}", channel + 1)),
            c if c.asks("DATa:ENCdg") => {
                return reply(if self.byte_order == "LSBF" { "SRIBINARY" } else { "RIBINARY" });
            }
            c if c.asks("TRIGger:A:EDGE:SOUrce") => {
                return reply(if self.trigger == "EXT" { "AUXILIARY" } else { "CH1" });
            }
            c if c.asks("ACQuire:MODe") => {
                return reply(match self.acquisition {
                    "NORM" => "SAMPLE",
                    "HRES" => "HIRES",
                    _ => "AVERAGE",
                });
            }
            c if c.orders("DATa:SOUrce") => {
                let name = c.choice(0, &["CH1", "CH2", "CH3", "CH4"])?;
                self.source = CHANNELS[usize::from(name.as_bytes()[2] - b'1')];
            }
            c if c.orders("DATa:ENCdg") => {
                self.byte_order =
                    if c.choice(0, &["SRIbinary", "RIBinary"])? == "SRI" { "LSBF" } else { "MSBF" };
                self.is_unsigned = false;
            }
            c if c.orders("DATa:WIDth") => {
                self.format = if c.choice(0, &["1", "2"])? == "2" { "WORD" } else { "BYTE" }
            }
            c if c.orders("TRIGger:A:EDGE:SOUrce") => {
                self.trigger =
                    if c.choice(0, &["AUXiliary", "CH1"])? == "AUX" { "EXT" } else { "CHAN1" }
            }
            c if c.orders("ACQuire:MODe") => {
                self.acquisition = match c.choice(0, &["SAMple", "HIRes", "AVErage"])? {
                    "SAM" => "NORM",
                    "HIR" => "HRES",
                    _ => "AVER",
                }
            }
            c if c.orders("ACQuire:STATE") => {
                self.is_armed = c.choice(0, &["RUN", "STOP"])? == "RUN";
                self.try_to_acquire(world, true);
            }
            c if c.asks("ACQuire:STATE") => {
                self.try_to_acquire(world, true);
                return c.switch(&mut (self.is_armed || Instant::now() < self.ends));
            }
            c if c.is("HORizontal:SCAle") => {
                let mut division = self.range / 10.0;
                return c
                    .number(&mut division, 1e-9, 1e3)
                    .inspect(|_| self.range = 10.0 * division);
            }
            c => {
                return match c {
                    c if c.asks("CURVe") => self.data(),
                    c if c.asks("WFMOutpre:NR_Pt") => reply(self.points.to_string()),
                    c if c.asks("WFMOutpre:XINcr") => number(self.range / self.points as f64),
                    c if c.asks("WFMOutpre:XZEro") => number(self.position),
                    c if c.asks("WFMOutpre:PT_Off") => number(self.points as f64 / 2.0),
                    c if c.asks("WFMOutpre:YMUlt") => number(self.scales[channel] / 8192.0),
                    c if c.asks("WFMOutpre:YZEro") => number(self.offsets[channel]),
                    c if c.asks("WFMOutpre:YOFf") => number(0.0),
                    c if c.is("HORizontal:RECOrdlength") => c
                        .count(&mut self.points, 62_500)
                        .inspect(|_| self.points = self.points.max(1000)),
                    c if c.is("HORizontal:DELay:TIMe") => {
                        c.number(&mut self.position, -500.0, 500.0)
                    }
                    c if c.is("ACQuire:NUMAVg") => c.count(&mut self.count, 10_240),
                    c if c.is("TRIGger:A:MODe") => c.keyword(&mut self.sweep, &["NORMal", "AUTO"]),
                    c if c.is("DATa:STARt") || c.is("DATa:STOP") => c.count(&mut 1, usize::MAX),
                    c if c.is("HEADer") => c.only_off(),
                    c if c.is("HORizontal:DELay:MODe") => c.switch(&mut true),
                    c if c.is("ACQuire:STOPAfter") => c.only("SEQuence"),
                    c if c.is("TRIGger:A:EDGE:SLOpe") => c.only("RISe"),
                    c => self.set_mso_channel(c),
                };
            }
        }
        Ok(None)
    }

    fn set_mso_channel(&mut self, command: &Command) -> Outcome {
        for channel in 0..4 {
            let is = |name: &str| command.is(&format!("CH{}:{name}", channel + 1));
            return match command {
                c if is("SCAle") => c.number(&mut self.scales[channel], 1e-4, 100.0),
                c if is("OFFSet") => c.number(&mut self.offsets[channel], -500.0, 500.0),
                c if is("POSition") => c.number(&mut 0.0, 0.0, 0.0),
                c if is("COUPling") => c.keyword(&mut self.couplings[channel], &["DC", "AC"]),
                c if c.is(&format!("SELect:CH{}", channel + 1)) => c.switch(&mut true),
                _ => continue,
            };
        }
        Err(UNDEFINED_HEADER)
    }
}
