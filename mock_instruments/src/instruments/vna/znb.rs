//! The dialect of a Rohde & Schwarz ZNB.

use super::{CAL_SET, CALIBRATED, PARAMETERS, Vna};
use crate::scpi::{Command, ILLEGAL_VALUE, Outcome, UNDEFINED_HEADER, reply, scientific};
use crate::world::World;

fn parameter(word: &str) -> Result<usize, crate::scpi::ScpiError> {
    ["A2D1/B2D1", "A1D2/B1D2"]
        .iter()
        .position(|known| *known == word)
        .map_or_else(|| Vna::parameter(word), |direction| Ok(8 + direction))
}

impl Vna {
    pub(super) fn as_znb(&mut self, command: &Command, world: &mut World) -> Outcome {
        match command {
            c if c.is("FORMat:[DATA]") => return self.data_format(c),
            c if c.asks("INSTrument:PORT:COUNt") => return reply("2"),
            c if c.is("SENSe1:SWEep:COUNt") => return c.count(&mut self.group_count, 100_000),
            c if c.is("SENSe1:SWEep:TIME:AUTO") || c.is("CONFigure:CHANnel1:MEASure:[STATe]") => {
                return c.switch(&mut true);
            }
            c if c.is("TRIGger1:[SEQuence]:SOURce") => {
                return c.keyword(&mut self.trigger_source, &["IMMediate"]);
            }
            c if c.orders("INITiate1:CONTinuous:[ALL]") => {
                self.sweep_mode = if matches!(c.choice(0, &["ON", "1", "OFF", "0"])?, "ON" | "1") {
                    "CONT"
                } else {
                    "HOLD"
                }
            }
            c if c.orders("INITiate1:[IMMediate]") => self.sweep(world),
            c if c.orders("DISPlay:LAYout:[GRID]") || c.orders("SYSTem:DISPlay:UPDate") => {}
            c if c.orders("CALCulate1:PARameter:DELete:ALL") => self.measurements.clear(),
            c if c.orders("CALCulate1:PARameter:SDEFine") => {
                let (name, parameter) = (c.string(0)?, parameter(c.string(1)?)?);
                self.measurements.retain(|(known, _)| known != name);
                self.measurements.push((name.into(), parameter));
                return self.select(name);
            }
            c if c.orders("CALCulate1:PARameter:SELect") => return self.select(c.string(0)?),
            c if c.asks("CALCulate1:PARameter:SELect") => {
                return reply(format!("'{}'", self.selected.as_deref().unwrap_or_default()));
            }
            c if c.asks("CALCulate1:PARameter:MEASure") => {
                return reply(format!(
                    "'{}'",
                    PARAMETERS[self.measurements[self.place_of(c.string(0)?)?].1]
                ));
            }
            c if c.asks("CALCulate1:PARameter:CATalog") => {
                let entries = self.measurements.iter().map(|(name, k)| {
                    format!("{},{}", name.to_uppercase(), PARAMETERS[*k].replace(',', "_"))
                });
                return reply(format!("'{}'", Vec::from_iter(entries).join(",")));
            }
            c if c.asks("CALCulate1:DATA:STIMulus") => return self.numbers(&self.frequencies()),
            c if c.asks("CALCulate1:DATA") => {
                return self.trace(
                    self.selected_parameter()?,
                    c.choice(0, &["SDATa", "FDATa"])?,
                    world,
                );
            }
            c if c.asks("SENSe1:CORRection:SSTate") => {
                return reply(if self.corrected { "'CAI'" } else { "'CAL OFF'" });
            }
            c if c.asks("SENSe1:CORRection:DATA:PARameter") => {
                return match c.choice(0, &["TYPE", "STARt", "STOP"])? {
                    "TYPE" => reply("TOSM"),
                    "STAR" => reply(scientific(*CALIBRATED.start())),
                    _ => reply(scientific(*CALIBRATED.end())),
                };
            }
            c if c.orders("MMEMory:LOAD:CORRection") => {
                (c.string(1)?.trim_end_matches(".cal") == CAL_SET)
                    .then_some(())
                    .ok_or(ILLEGAL_VALUE)?;
                (self.cal_set_active, self.corrected) = (true, true);
            }
            _ => return Err(UNDEFINED_HEADER),
        }
        Ok(None)
    }
}
