//! The instruments, and what all of them have in common.

mod analyzer;
mod b2900;
mod focus;
mod generator;
mod keithley_2400;
mod keithley_2602b;
mod lake_shore;
mod maury;
mod motors;
mod n6700;
mod pmu;
mod power_meter;
mod rf_source;
mod scope;
mod sentio;
mod vna;

use crate::rf_path::Wiring;
use crate::scpi::{self, Command, Outcome, QUEUE_OVERFLOW, ScpiError, UNDEFINED_HEADER, reply};
use crate::world::World;
pub use maury::{TUNER_FREQUENCIES, tuner_calibration};
use std::collections::VecDeque;
pub(crate) use {
    analyzer::Analyzer,
    b2900::B2900,
    focus::Focus,
    generator::Generator,
    keithley_2400::Keithley2400,
    keithley_2602b::Keithley2602b,
    lake_shore::LakeShore,
    maury::{MTune, Xt},
    n6700::N6700,
    pmu::Pmu,
    power_meter::PowerMeter,
    rf_source::RfSource,
    scope::Scope,
    sentio::Sentio,
    vna::Vna,
};

const QUEUE_LENGTH: usize = 20;
/// The time that any command takes, in seconds.
const COMMAND_TIME: f64 = 1e-3;

/// What answers on one port, in whatever language.
pub(crate) trait Endpoint: Send {
    /// Returns the reply with its terminator, if there is one.
    fn execute(&mut self, message: &str, world: &mut World) -> Vec<u8>;

    /// Reports an error instead of carrying a message out.
    fn refuse(&mut self) -> Vec<u8>;

    /// Returns to the power-on state.
    fn restart(&mut self, world: &mut World);

    /// Called now and then, for what happens without a command.
    fn idle(&mut self, _: &mut World) {}

    /// What a new connection is sent.
    fn welcome(&self) -> String {
        String::new()
    }
}

/// The part of a SCPI instrument that is its own.
pub(crate) trait Instrument: Send {
    fn identity(&self) -> &'static str;

    fn reset(&mut self);

    fn execute(&mut self, command: &Command, world: &mut World) -> Outcome;

    /// Applies the present settings to the device, and reacts to what it does.
    fn drive(&mut self, world: &mut World);

    /// Called now and then, for what happens without a command.
    fn idle(&mut self, _: &mut World) {}

    /// Whether overlapped work is going on.
    fn is_busy(&self) -> bool {
        false
    }

    /// Holds the reply back until overlapped work has ended.
    fn wait(&self, _: &mut World) {}

    /// An error that the last command has queued, although it was carried out.
    fn complaint(&mut self) -> Option<ScpiError> {
        None
    }
}

/// An instrument with its error queue and the IEEE 488.2 commands.
pub(crate) struct Mainframe {
    instrument: Box<dyn Instrument>,
    errors: VecDeque<ScpiError>,
    /// The event register.
    events: u8,
    /// Its mask is kept and reported, but changes nothing here.
    event_mask: f64,
    reports_end: bool,
}

impl Mainframe {
    pub(crate) fn new(instrument: impl Instrument + 'static) -> Self {
        Self {
            instrument: Box::new(instrument),
            errors: VecDeque::new(),
            events: 0,
            event_mask: 0.0,
            reports_end: false,
        }
    }

    fn queue(&mut self, error: ScpiError) {
        self.events |= if error.0 > -200 { 32 } else { 16 };
        let full = self.errors.len() >= QUEUE_LENGTH;
        self.errors.truncate(QUEUE_LENGTH - 1);
        self.errors.push_back(if full { QUEUE_OVERFLOW } else { error });
    }

    fn execute_one(&mut self, command: &Command, world: &mut World) -> Outcome {
        match command {
            c if c.asks("*IDN") => return reply(self.instrument.identity()),
            c if c.asks("SYSTem:ERRor:[NEXT]") => {
                let ScpiError(code, text) =
                    self.errors.pop_front().unwrap_or(ScpiError(0, "No error"));
                return reply(format!("{code:+},\"{text}\""));
            }
            c if c.asks("*OPC") => {
                self.instrument.wait(world);
                return reply("1");
            }
            c if c.orders("*WAI") => self.instrument.wait(world),
            c if c.orders("*OPC") => self.reports_end = true,
            c if c.asks("*ESR") => {
                let has_ended = !self.instrument.is_busy() && std::mem::take(&mut self.reports_end);
                return reply((std::mem::take(&mut self.events) | u8::from(has_ended)).to_string());
            }
            c if c.asks("*ESE") => return reply(format!("{:+}", self.event_mask)),
            c if c.orders("*ESE") => return c.number(&mut self.event_mask, 0.0, 255.0),
            c if c.orders("*CLS") => {
                (self.errors, self.events, self.reports_end) = Default::default()
            }
            c if c.orders("*RST") => self.instrument.reset(),
            c => return self.instrument.execute(c, world),
        }
        Ok(None)
    }
}

impl Endpoint for Mainframe {
    /// A faulty query gets no reply.
    fn execute(&mut self, message: &str, world: &mut World) -> Vec<u8> {
        let mut answers = Vec::new();
        for command in scpi::parse(message) {
            world.spend(COMMAND_TIME);
            match self.execute_one(&command, world) {
                Ok(answer) => answers.extend(answer),
                Err(error) => self.queue(error),
            }
            if let Some(error) = self.instrument.complaint() {
                self.queue(error);
            }
            self.instrument.drive(world);
        }
        let mut reply = answers.join(&b';');
        reply.extend((!answers.is_empty()).then_some(b'\n'));
        reply
    }

    fn refuse(&mut self) -> Vec<u8> {
        self.queue(scpi::EXECUTION);
        Vec::new()
    }

    fn restart(&mut self, world: &mut World) {
        self.execute("*RST;*CLS;*ESE 0", world);
    }

    fn idle(&mut self, world: &mut World) {
        self.instrument.idle(world);
    }
}

/// Lets a client spend simulated time, and ask for what an operator would connect.
pub(crate) struct Clock;

impl Instrument for Clock {
    fn identity(&self) -> &'static str {
        "fetbench,simulated clock,0,1"
    }

    fn reset(&mut self) {}

    fn execute(&mut self, command: &Command, world: &mut World) -> Outcome {
        if command.orders("CONNECT") {
            world.stimulus.path.wiring = match command.choice(
                0,
                &["DEVICE", "THRU", "SENSOR", "SOURCE", "LOAD", "OPEN", "SHORT", "MATCH", "LINE"],
            )? {
                "DEVICE" => Wiring::Device,
                "THRU" => Wiring::Thru,
                "SENSOR" => Wiring::Sensor,
                "OPEN" => Wiring::Reflect(1.0),
                "SHORT" => Wiring::Reflect(-1.0),
                "MATCH" => Wiring::Reflect(0.0),
                "LINE" => Wiring::Line(command.argument(1)?.parse().map_err(|_| scpi::DATA_TYPE)?),
                side => Wiring::Tuner(usize::from(side == "LOAD")),
            };
            world.settle();
            return Ok(None);
        }
        if !command.orders("WAIT") {
            return Err(UNDEFINED_HEADER);
        }
        let mut seconds = 0.0;
        command.number(&mut seconds, 0.0, 86_400.0)?;
        world.spend(seconds);
        Ok(None)
    }

    fn drive(&mut self, _: &mut World) {}
}
