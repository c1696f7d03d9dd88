//! A one-channel Keysight B2900 source-measure unit on the gate.

use super::Instrument;
use crate::scpi::{
    Command, ILLEGAL_VALUE, OUT_OF_RANGE, Outcome, UNDEFINED_HEADER, reply, scientific,
};
use crate::world::{Drive, World};

/// Replies keep this order, whatever order was asked for.
const ELEMENTS: [&str; 6] = ["VOLTage", "CURRent", "RESistance", "TIME", "STATus", "SOURce"];
const NO_DATA: f64 = 9.91e37;

pub(crate) struct B2900 {
    on: bool,
    on_by_measuring: bool,
    off_at_compliance: bool,
    function: &'static str,
    voltage: f64,
    current: f64,
    current_compliance: f64,
    voltage_compliance: f64,
    line_cycles: f64,
    elements: Vec<&'static str>,
    // These are kept and reported, but change nothing here.
    voltage_mode: &'static str,
    off_mode: &'static str,
    remote_sense: bool,
    auto_range: bool,
    source_auto_range: bool,
}

impl Default for B2900 {
    fn default() -> Self {
        Self {
            on: false,
            on_by_measuring: true,
            off_at_compliance: false,
            function: "VOLT",
            voltage: 0.0,
            current: 0.0,
            current_compliance: 100e-6,
            voltage_compliance: 2.0,
            line_cycles: 0.1,
            elements: vec!["VOLT", "CURR", "RES", "TIME", "STAT", "SOUR"],
            voltage_mode: "FIX",
            off_mode: "NORM",
            remote_sense: false,
            auto_range: true,
            source_auto_range: true,
        }
    }
}

impl B2900 {
    fn in_compliance(&self, world: &World) -> bool {
        let current_limited = world.point.vgs != world.gate.voltage;
        self.on && current_limited == (self.function == "VOLT")
    }

    fn measure(&mut self, command: &Command, wanted: &[&str], world: &mut World) -> Outcome {
        if command.arguments.first().is_some_and(|channels| channels != "(@1)") {
            return Err(OUT_OF_RANGE);
        }
        self.on |= self.on_by_measuring;
        self.drive(world);
        world.spend(self.line_cycles / 50.0);
        let (volts, amperes) =
            (world.metered(world.point.vgs, 2e-5), world.metered(world.point.ig, 2e-10));
        let values = [
            ("VOLT", volts),
            ("CURR", amperes),
            ("RES", NO_DATA),
            ("TIME", 0.0),
            ("STAT", 0.0),
            ("SOUR", self.voltage),
        ];
        let chosen = values.iter().filter(|(name, _)| wanted.contains(name));
        let texts: Vec<_> =
            chosen.map(|(_, value)| scientific(if self.on { *value } else { NO_DATA })).collect();
        reply(texts.join(","))
    }
}

impl Instrument for B2900 {
    fn identity(&self) -> &'static str {
        "Keysight Technologies,B2901A,SIMULATED,3.4.2011.5100"
    }

    fn reset(&mut self) {
        *self = Self::default();
    }

    fn execute(&mut self, command: &Command, world: &mut World) -> Outcome {
        match command {
            c if c.is("OUTPut1:[STATe]") => c.switch(&mut self.on),
            c if c.is("OUTPut1:ON:AUTO") => c.switch(&mut self.on_by_measuring),
            c if c.is("OUTPut1:PROTection:[STATe]") => c.switch(&mut self.off_at_compliance),
            c if c.is("OUTPut1:OFF:MODE") => {
                c.keyword(&mut self.off_mode, &["NORMal", "HIZ", "ZERO"])
            }
            c if c.is("[SOURce1]:FUNCtion:MODE") => {
                c.keyword(&mut self.function, &["VOLTage", "CURRent"])
            }
            c if c.is("[SOURce1]:VOLTage:MODE") => c.keyword(&mut self.voltage_mode, &["FIXed"]),
            c if c.is("[SOURce1]:VOLTage:[LEVel]:[IMMediate]:[AMPLitude]") => {
                c.number(&mut self.voltage, -210.0, 210.0)
            }
            c if c.is("[SOURce1]:CURRent:[LEVel]:[IMMediate]:[AMPLitude]") => {
                c.number(&mut self.current, -3.03, 3.03)
            }
            c if c.is("SENSe1:CURRent:[DC]:PROTection:[LEVel]") => {
                c.number(&mut self.current_compliance, 1e-9, 3.03)
            }
            c if c.is("SENSe1:VOLTage:[DC]:PROTection:[LEVel]") => {
                c.number(&mut self.voltage_compliance, 0.02, 210.0)
            }
            c if c.is("SENSe1:CURRent:[DC]:NPLCycles") => {
                c.number(&mut self.line_cycles, 4e-4, 100.0)
            }
            c if c.is("SENSe1:CURRent:[DC]:RANGe:AUTO") => c.switch(&mut self.auto_range),
            c if c.is("[SOURce1]:VOLTage:RANGe:AUTO") => c.switch(&mut self.source_auto_range),
            c if c.is("[SOURce1]:FUNCtion:[SHAPe]") => c.keyword(&mut "DC", &["DC"]),
            c if c.is("FORMat:[DATA]") => c.keyword(&mut "ASC", &["ASCii"]),
            c if c.is("SENSe1:REMote") => c.switch(&mut self.remote_sense),
            c if c.asks("SENSe1:CURRent:[DC]:PROTection:TRIPped") => {
                c.switch(&mut (self.function == "VOLT" && self.in_compliance(world)))
            }
            c if c.orders("SENSe1:FUNCtion:[ON]") => match c.string(0)? {
                "VOLT" | "CURR" | "RES" => Ok(None),
                _ => Err(ILLEGAL_VALUE),
            },
            c if c.orders("FORMat:ELEMents:SENSe") => {
                let named = (0..c.arguments.len().max(1)).map(|index| c.choice(index, &ELEMENTS));
                self.elements = named.collect::<Result<_, _>>()?;
                Ok(None)
            }
            c if c.asks("MEASure") => self.measure(c, &self.elements.clone(), world),
            c if c.asks("MEASure:VOLTage:[DC]") => self.measure(c, &["VOLT"], world),
            c if c.asks("MEASure:CURRent:[DC]") => self.measure(c, &["CURR"], world),
            _ => Err(UNDEFINED_HEADER),
        }
    }

    fn drive(&mut self, world: &mut World) {
        world.forces_gate_current = self.function != "VOLT";
        world.gate = match (self.on, self.function) {
            (false, _) => Drive::OFF,
            (true, "VOLT") => {
                Drive { voltage: self.voltage, current_limit: self.current_compliance }
            }
            (true, _) => Drive {
                voltage: self.voltage_compliance.copysign(self.current),
                current_limit: self.current.abs(),
            },
        };
        world.settle();
        if self.off_at_compliance && self.in_compliance(world) {
            (self.on, self.voltage) = (false, 0.0);
            self.drive(world);
        }
    }
}
