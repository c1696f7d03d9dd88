//! A Maury tuner: an XT by itself, or under MTune 3. The layouts of replies and the errors' words are made up.

use super::Endpoint;
use super::motors::Motors;
use crate::Flaw;
use crate::rf_path::TunerKind;
use crate::world::World;
use rf::Complex;
use rf::tuner::{Band, Table};

/// The frequencies that the simulated tuners come calibrated for.
pub const TUNER_FREQUENCIES: [f64; 3] = [2e9, 2.45e9, 3.5e9];

/// As a careful operator would have measured it, with the low-band probe.
pub fn tuner_calibration(kind: TunerKind, frequency: f64) -> Band {
    const RINGS: i32 = 14;
    const ALONG: i32 = 28;
    let ([carriage, probe, _], withdrawn) = (kind.travel(), kind.withdrawn());
    let turn = ((2e9 / frequency * 6500.0) as i32).min(carriage - 100);
    let position = |k: i32| {
        let gap = probe * (k / ALONG).pow(2) / RINGS.pow(2);
        [
            100 + turn * (k % ALONG) / (ALONG - 1),
            if kind == TunerKind::Focus { probe - gap } else { gap },
            withdrawn[2],
        ]
    };
    let positions = [withdrawn].into_iter().chain((0..RINGS * ALONG).map(position));
    Band { frequency, points: positions.map(|at| (at, kind.s_parameters(at, frequency))).collect() }
}

fn line(text: impl Into<Option<String>>) -> Vec<u8> {
    text.into().map(|text| (text + "\n").into_bytes()).unwrap_or_default()
}

pub(crate) struct Xt {
    motors: Motors,
    is_homed: bool,
}

impl Xt {
    pub(crate) fn new(side: usize) -> Self {
        Self { motors: Motors::new(side, TunerKind::MauryXt), is_homed: false }
    }
}

impl Endpoint for Xt {
    fn execute(&mut self, message: &str, world: &mut World) -> Vec<u8> {
        self.idle(world);
        let (motors, message) =
            (&mut self.motors, message.trim().trim_end_matches(';').to_ascii_uppercase());
        match message.split_whitespace().collect::<Vec<_>>()[..] {
            // Home is the worst mismatch.
            ["INIT"] => self.is_homed = motors.start([0; 3], world) > 0.0,
            ["POS", ref pairs @ ..] => {
                if let Some(to) = motors.aim(pairs).filter(|_| self.is_homed) {
                    motors.start(to, world);
                }
            }
            ["STOP"] => motors.stop(world),
            ["POS?"] => return line(motors.position.map(|steps| steps.to_string()).join(",")),
            ["STAT?"] => return line(motors.status().to_string()),
            ["STAT:INIT?"] => return line(u8::from(self.is_homed).to_string()),
            ["STAT:LIMIT?", "CARRIAGE"] => {
                return line(u8::from(motors.flaw == Some(Flaw::LimitSwitch)).to_string());
            }
            _ => {}
        }
        Vec::new()
    }

    fn refuse(&mut self) -> Vec<u8> {
        Vec::new()
    }

    fn restart(&mut self, world: &mut World) {
        self.motors.stop(world);
        self.is_homed = false;
    }

    fn idle(&mut self, world: &mut World) {
        self.motors.follow(world);
    }
}

pub(crate) struct MTune {
    motors: Motors,
    is_load: bool,
    /// At the frequency that was added.
    table: Option<Table>,
    is_initialized: bool,
    errors: Vec<&'static str>,
}

impl MTune {
    pub(crate) fn new(side: usize) -> Self {
        Self {
            motors: Motors::new(side, TunerKind::MauryMtune),
            is_load: side == 1,
            table: None,
            is_initialized: false,
            errors: Vec::new(),
        }
    }

    /// It answers nothing else meanwhile.
    fn go(&mut self, to: rf::tuner::Position, world: &mut World) -> Result<(), &'static str> {
        let seconds = self.motors.start(to, world);
        world.spend(seconds);
        match self.motors.flaw {
            Some(Flaw::LimitSwitch) => Err("The carriage has met a limit switch"),
            Some(_) => Err("The carriage motor has stalled"),
            None => Ok(()),
        }
    }

    fn on_port(
        &mut self,
        header: &str,
        arguments: &str,
        world: &mut World,
    ) -> Result<Option<String>, &'static str> {
        let numbers: Vec<f64> =
            arguments.split([',', ' ']).filter_map(|word| word.parse().ok()).collect();
        let is_load = self.is_load;
        let facing = |s: rf::Matrix2| if is_load { s.m11 } else { s.m22 };
        match (header, &numbers[..], self.table.as_ref().filter(|_| self.is_initialized)) {
            ("CLEAR" | "FREQUENCY:CLEAR", ..) => (self.table, self.is_initialized) = (None, false),
            (
                "ENABLED" | "TUNER:ADD" | "TUNER1:DRIVER" | "TUNER1:RESOURCE" | "TUNER1:CHAR:FILE"
                | "CONNECT",
                ..,
            ) => {}
            ("FREQUENCY:ADD", &[hertz], _) if TUNER_FREQUENCIES.contains(&hertz) => {
                self.table = Table::new(&tuner_calibration(self.motors.kind, hertz)).ok()
            }
            ("FREQUENCY:ADD", ..) => return Err("The frequency is not in the characterization"),
            ("INITIALIZE", ..) => {
                self.is_initialized = self.go(self.motors.kind.withdrawn(), world).map(|()| true)?
            }
            ("TUNE", &[size, degrees], Some(table)) => self.go(
                table.nearest(Complex::from_polar(size, degrees.to_radians()), facing),
                world,
            )?,
            ("GAMMA?", _, Some(table)) => {
                let (size, angle) = facing(table.at(self.motors.position)).to_polar();
                return Ok(Some(format!("{size:.4},{:.2}", angle.to_degrees())));
            }
            ("TUNE" | "GAMMA?", _, None) => return Err("The port is not initialized"),
            _ => return Err("Undefined header"),
        }
        Ok(None)
    }
}

impl Endpoint for MTune {
    fn execute(&mut self, message: &str, world: &mut World) -> Vec<u8> {
        self.idle(world);
        let message = message.trim().to_ascii_uppercase();
        let (header, arguments) = message.split_once(' ').unwrap_or((&message, ""));
        line(match header {
            "*OPC?" => Some("1".into()),
            "SYSTEM:TERMINAL" => None,
            "SYSTEM:ERROR:CLEAR" => {
                self.errors.clear();
                None
            }
            "SYSTEM:ERROR:COUNT?" => Some(self.errors.len().to_string()),
            "SYSTEM:ERROR?" => Some(self.errors.pop().unwrap_or("No error").into()),
            _ => {
                let own =
                    header.strip_prefix(if self.is_load { "PORT:LOAD:" } else { "PORT:SOURCE:" });
                self.on_port(own.unwrap_or_default(), arguments, world)
                    .map_err(|why| self.errors.push(why))
                    .unwrap_or_default()
            }
        })
    }

    fn refuse(&mut self) -> Vec<u8> {
        self.errors.push("Execution error");
        Vec::new()
    }

    fn restart(&mut self, _: &mut World) {
        (self.table, self.is_initialized) = (None, false);
    }

    fn idle(&mut self, world: &mut World) {
        self.motors.follow(world);
    }
}
