//! A Keysight N6700 power system with one 100 V, 3 A module, on the drain.

use super::Instrument;
use crate::scpi::{
    Command, MISSING_PARAMETER, OUT_OF_RANGE, Outcome, UNDEFINED_HEADER, reply, scientific,
};
use crate::world::{Drive, World};
use std::time::Instant;

/// Bits of the questionable register.
const OVER_VOLTAGE: u32 = 1;
const OVER_CURRENT: u32 = 2;
const WATCHDOG: u32 = 2048;
/// 1,024 samples, 20.48 µs apart.
const MEASURING_TIME: f64 = 0.021;

pub(crate) struct N6700 {
    /// The programmed state, which a trip does not change.
    on: bool,
    voltage: f64,
    current: f64,
    over_voltage: f64,
    trip_on_current: bool,
    latched: u32,
    watchdog: bool,
    watchdog_delay: f64,
    last_command: Instant,
    // These are kept and reported, but change nothing here.
    sense: &'static str,
    coupled: bool,
    delays: [f64; 2],
}

impl Default for N6700 {
    fn default() -> Self {
        Self {
            on: false,
            voltage: 0.0,
            current: 0.08,
            over_voltage: 110.0,
            trip_on_current: false,
            latched: 0,
            watchdog: false,
            watchdog_delay: 60.0,
            last_command: Instant::now(),
            sense: "INT",
            coupled: false,
            delays: [0.0; 2],
        }
    }
}

impl N6700 {
    fn is_live(&self) -> bool {
        self.on && self.latched == 0
    }

    fn is_limiting(&self, world: &World) -> bool {
        self.is_live() && world.point.vds != self.voltage
    }

    fn measure(value: f64, floor: f64, world: &mut World) -> Outcome {
        world.spend(MEASURING_TIME);
        reply(scientific(world.metered(value, floor)))
    }
}

impl Instrument for N6700 {
    fn identity(&self) -> &'static str {
        "Keysight Technologies,N6700C,SIMULATED,E.02.07"
    }

    fn reset(&mut self) {
        *self = Self::default();
    }

    fn execute(&mut self, command: &Command, world: &mut World) -> Outcome {
        match command {
            c if c.is("OUTPut:PROTection:WDOG:[STATe]") => return c.switch(&mut self.watchdog),
            c if c.is("OUTPut:PROTection:WDOG:DELay") => {
                return c.number(&mut self.watchdog_delay, 1.0, 3600.0);
            }
            c if c.asks("SYSTem:CHANnel:[COUNt]") => return reply("+1"),
            c if c.is("OUTPut:[STATe]:COUPle:[STATe]") => return c.switch(&mut self.coupled),
            _ => {}
        }
        let mut command = command.clone();
        match command.arguments.pop() {
            Some(channels) if channels == "(@1)" => {}
            Some(channels) if channels.starts_with("(@") => return Err(OUT_OF_RANGE),
            _ => return Err(MISSING_PARAMETER),
        }
        match &command {
            c if c.is("OUTPut:[STATe]") => c.switch(&mut self.on),
            c if c.is("[SOURce]:VOLTage:[LEVel]:[IMMediate]:[AMPLitude]") => {
                c.number(&mut self.voltage, 0.0, 102.0)
            }
            c if c.is("[SOURce]:CURRent:[LEVel]:[IMMediate]:[AMPLitude]") => {
                c.number(&mut self.current, 0.0, 3.06)
            }
            c if c.is("[SOURce]:VOLTage:PROTection:[LEVel]") => {
                c.number(&mut self.over_voltage, 0.0, 110.0)
            }
            c if c.is("[SOURce]:CURRent:PROTection:STATe") => c.switch(&mut self.trip_on_current),
            c if c.is("[SOURce]:VOLTage:SENSe:SOURce") => {
                c.keyword(&mut self.sense, &["INTernal", "EXTernal"])
            }
            c if c.orders("OUTPut:PROTection:CLEar") => {
                self.latched = 0;
                Ok(None)
            }
            c if c.asks("MEASure:[SCALar]:VOLTage:[DC]") => {
                Self::measure(world.point.vds, 5e-4, world)
            }
            c if c.asks("MEASure:[SCALar]:CURRent:[DC]") => {
                Self::measure(world.drain_current(), 2e-5, world)
            }
            c if c.asks("STATus:QUEStionable:CONDition") => reply(format!("{:+}", self.latched)),
            c if c.asks("STATus:OPERation:CONDition") => {
                match (self.is_live(), self.is_limiting(world)) {
                    (false, _) => reply("+4"),
                    (true, true) => reply("+2"),
                    (true, false) => reply("+1"),
                }
            }
            c if c.is("OUTPut:[STATe]:DELay:RISE") => c.number(&mut self.delays[0], 0.0, 1023.0),
            c if c.is("OUTPut:[STATe]:DELay:FALL") => c.number(&mut self.delays[1], 0.0, 1023.0),
            c if c.asks("SYSTem:CHANnel:OPTion") => reply("\"\""),
            c if c.asks("SYSTem:CHANnel:MODel") => reply("N6776A"),
            _ => Err(UNDEFINED_HEADER),
        }
    }

    fn idle(&mut self, world: &mut World) {
        if self.watchdog && world.time.seconds_since(self.last_command) > self.watchdog_delay {
            self.latched |= WATCHDOG;
            self.drive(world);
        }
    }

    fn drive(&mut self, world: &mut World) {
        // Every command ends here, and any command feeds the watchdog.
        self.last_command = Instant::now();
        if self.is_live() && self.voltage > self.over_voltage {
            self.latched |= OVER_VOLTAGE;
        }
        let live = Drive { voltage: self.voltage, current_limit: self.current };
        world.drain = if self.is_live() { live } else { Drive::OFF };
        world.settle();
        if self.trip_on_current && self.is_limiting(world) {
            self.latched |= OVER_CURRENT;
            self.drive(world);
        }
    }
}
