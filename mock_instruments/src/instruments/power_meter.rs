//! A Keysight N1913A on the input's coupler, and an R&S NRP18S behind the output's attenuator.

use super::Instrument;
use crate::scpi::{Command, Outcome, ScpiError, UNDEFINED_HEADER, reply, scientific};
use crate::world::World;
use modeling::simulate::dbm;

/// In watts.
const NOISE: f64 = 2e-10;
const UNZEROED: f64 = 3e-8;
const MOST: f64 = 0.2;
/// The sensor's response changes by this share for each GHz that its setting is off.
const SLOPE: f64 = 0.012;

pub(crate) struct PowerMeter {
    is_nrp: bool,
    frequency: f64,
    unit: &'static str,
    is_continuous: bool,
    averages: usize,
    /// Left on by the last user, with 10 dB.
    has_offset: bool,
    zero_error: f64,
    result: Option<f64>,
    /// An error that is queued with a valid reply.
    complaint: Option<ScpiError>,
}

impl PowerMeter {
    pub(crate) fn new(is_nrp: bool) -> Self {
        let unit = if is_nrp { "W" } else { "DBM" };
        Self {
            is_nrp,
            frequency: 50e6,
            unit,
            is_continuous: !is_nrp,
            averages: 4,
            has_offset: true,
            zero_error: UNZEROED,
            result: None,
            complaint: None,
        }
    }

    fn true_watts(&self, world: &World) -> f64 {
        world.tone().map_or(0.0, |tone| {
            tone.at_meters[usize::from(self.is_nrp)]
                * (1.0 + SLOPE * (self.frequency - tone.frequency) / 1e9)
        })
    }

    fn measure(&mut self, world: &mut World) -> Result<(), ScpiError> {
        if self.is_continuous {
            return Err(ScpiError(-213, "Init ignored"));
        }
        world.spend(0.05 * self.averages as f64);
        let watts = self.true_watts(world);
        self.complaint =
            (watts > MOST).then_some(ScpiError(-231, "Data questionable;Input Overload"));
        let read = world.metered(watts.min(MOST) + self.zero_error, NOISE + 3e-4 * watts);
        self.result = Some(if self.has_offset { 10.0 * read } else { read });
        Ok(())
    }

    fn fetch(&self) -> Outcome {
        let watts = self.result.ok_or(ScpiError(-230, "Data corrupt or stale"))?;
        reply(scientific(if self.unit == "W" { watts } else { dbm(watts).max(-200.0) }))
    }
}

impl Instrument for PowerMeter {
    fn identity(&self) -> &'static str {
        if self.is_nrp {
            "ROHDE&SCHWARZ,NRP18S,SIMULATED,03.20"
        } else {
            "Keysight Technologies,N1913A,SIMULATED,A2.01.06"
        }
    }

    fn reset(&mut self) {
        *self = Self::new(self.is_nrp);
    }

    fn execute(&mut self, command: &Command, world: &mut World) -> Outcome {
        match (command, self.is_nrp) {
            (c, _) if c.is("[SENSe1]:FREQuency") => {
                c.number(&mut self.frequency, 1e7, 18e9).inspect(|_| self.result = None)
            }
            (c, _) if c.is("UNIT:POWer") => c.keyword(&mut self.unit, &["W", "DBM"]),
            (c, _) if c.is("INITiate:CONTinuous") => c.switch(&mut self.is_continuous),
            (c, _) if c.orders("INITiate:[IMMediate]") => self.measure(world).map(|()| None),
            (c, _) if c.asks("FETCh") => self.fetch(),
            (c, _) if c.is("TRIGger:SOURce") => c.only("IMMediate"),
            (c, _) if c.is("FORMat") => c.only("ASCii"),
            (c, _) if c.is("[SENSe1]:AVERage:COUNt") => c.count(&mut self.averages, 1024),
            (c, _)
                if c.is("[SENSe1]:AVERage:COUNt:AUTO")
                    || c.is("[SENSe1]:CORRection:DCYCle:STATe") =>
            {
                c.switch(&mut false)
            }
            (c, _) if c.orders("CALibration:ZERO:AUTO") => {
                c.choice(0, &["ONCE"])?;
                world.spend(7.0);
                if self.true_watts(world) > UNZEROED {
                    return Err(ScpiError(-231, "Data questionable;ZERO ERROR"));
                }
                self.zero_error = 0.0;
                Ok(None)
            }
            (c, false) if c.asks("READ") => self.measure(world).and_then(|()| self.fetch()),
            (c, false) if c.is("[SENSe1]:CORRection:GAIN2:STATe") => c.switch(&mut self.has_offset),
            (c, false) if c.is("[SENSe1]:MRATe") => c.only("NORMal"),
            (c, false) if c.is("TRIGger:DELay:AUTO") => c.switch(&mut true),
            (c, false) if c.asks("STATus:OPERation:CALibrating:CONDition") => reply("+0"),
            (c, true) if c.orders("[SENSe1]:FUNCtion") && c.string(0) == Ok("POW:AVG") => Ok(None),
            (c, true) if c.is("[SENSe1]:CORRection:OFFSet:STATe") => c.switch(&mut self.has_offset),
            (c, true) if c.is("[SENSe1]:AVERage:STATe") => c.switch(&mut true),
            (c, true) if c.is("[SENSe1]:AVERage:TCONtrol") => c.only("REPeat"),
            (c, true) if c.asks("STATus:OPERation:CONDition") => reply("0"),
            _ => Err(UNDEFINED_HEADER),
        }
    }

    fn drive(&mut self, _: &mut World) {}

    fn complaint(&mut self) -> Option<ScpiError> {
        self.complaint.take()
    }
}
