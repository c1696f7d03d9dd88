//! A Lake Shore 336 whose output 1 holds the chuck, by input A. That input prefers °C.

use super::Endpoint;
use crate::world::World;

/// Bits of the standard event register.
const EXECUTION_ERROR: u8 = 16;
const COMMAND_ERROR: u8 = 32;
const POWER_ON: u8 = 128;

const ZERO_CELSIUS: f64 = 273.15;
const REPLY_TIME: f64 = 0.01;

pub(crate) struct LakeShore {
    /// In the preferred unit.
    set_point: f64,
    prefers_celsius: bool,
    range: u8,
    events: u8,
}

impl Default for LakeShore {
    fn default() -> Self {
        Self { set_point: 25.0, prefers_celsius: true, range: 0, events: 0 }
    }
}

impl LakeShore {
    fn execute_one(&mut self, command: &str, world: &mut World) -> Result<Option<String>, u8> {
        let (header, arguments) = command.split_once(' ').unwrap_or((command, ""));
        let arguments: Vec<_> =
            arguments.split(',').map(str::trim).filter(|word| !word.is_empty()).collect();
        let mut reading = |zero: f64| format!("{:+.3}", world.metered(world.kelvin(), 0.0) - zero);
        Ok(Some(match (header, &arguments[..]) {
            ("*IDN?", []) => "LSCI,MODEL336,SIMULATED/#######,2.9".into(),
            ("*ESR?", []) => format!("{:03}", std::mem::take(&mut self.events)),
            ("*OPC?", []) => "1".into(),
            ("KRDG?", ["A"]) => reading(0.0),
            ("CRDG?", ["A"]) => reading(ZERO_CELSIUS),
            ("KRDG?", ["B" | "C" | "D"]) => "+0.000".into(),
            ("RDGST?", ["A"]) => "000".into(),
            ("RDGST?", ["B" | "C" | "D"]) => "064".into(),
            ("INTYPE?", ["A"]) => format!("2,1,4,1,{}", 1 + u8::from(self.prefers_celsius)),
            ("OUTMODE?", ["1"]) => "1,1,0".into(),
            ("OUTMODE?", ["2" | "3" | "4"]) => "0,0,0".into(),
            ("SETP?", ["1"]) => format!("{:+.3}", self.set_point),
            ("RANGE?", ["1"]) => self.range.to_string(),
            ("RAMPST?" | "HTRST?", ["1" | "2"]) => "0".into(),
            _ => return self.set(header, &arguments).map(|()| None),
        }))
    }

    fn set(&mut self, header: &str, arguments: &[&str]) -> Result<(), u8> {
        match (header, arguments) {
            ("*CLS", []) => self.events = 0,
            ("INTYPE", ["A", _, _, _, _, unit @ ("1" | "2")]) => {
                self.prefers_celsius = *unit == "2"
            }
            ("SETP", ["1", value]) => {
                let value = value.parse().ok().filter(|value: &f64| value.abs() < 1e4);
                self.set_point = value.ok_or(EXECUTION_ERROR)?;
            }
            ("RANGE", ["1", range]) => {
                self.range =
                    range.parse().ok().filter(|range| *range <= 3).ok_or(EXECUTION_ERROR)?;
            }
            _ => return Err(COMMAND_ERROR),
        }
        Ok(())
    }

    fn drive(&self, world: &mut World) {
        let kelvin = self.set_point + if self.prefers_celsius { ZERO_CELSIUS } else { 0.0 };
        world.chuck.aim((self.range > 0).then_some(kelvin), world.time.now());
    }
}

impl Endpoint for LakeShore {
    fn execute(&mut self, message: &str, world: &mut World) -> Vec<u8> {
        world.spend(REPLY_TIME);
        let mut answers = Vec::new();
        let message = message.to_ascii_uppercase();
        let commands = message.split(';').map(|command| command.trim().trim_start_matches(':'));
        for command in commands.filter(|command| !command.is_empty()) {
            match self.execute_one(command, world) {
                Ok(answer) => answers.extend(answer),
                Err(bit) => self.events |= bit,
            }
        }
        self.drive(world);
        if answers.is_empty() { Vec::new() } else { (answers.join(";") + "\r\n").into() }
    }

    fn refuse(&mut self) -> Vec<u8> {
        format!("{EXECUTION_ERROR:03}\r\n").into()
    }

    /// The settings stay, but the heater comes back off.
    fn restart(&mut self, world: &mut World) {
        (self.range, self.events) = (0, POWER_ON);
        self.drive(world);
    }
}
