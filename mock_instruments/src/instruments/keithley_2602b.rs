//! A Keithley 2602B with `smua` on the gate and `smub` on the drain. Of TSP, it knows assignments and calls.

use super::{COMMAND_TIME, Endpoint};
use crate::pulses::{Piece, Waveform};
use crate::scpi::ScpiError;
use crate::world::{Drive, World};
use std::collections::{HashMap, VecDeque};

const SYNTAX: ScpiError = ScpiError(-285, "Program syntax");
const RUNTIME: ScpiError = ScpiError(-286, "Runtime error");
const TOO_BIG: ScpiError = ScpiError(1101, "Parameter too big");
const UNITS: [&str; 2] = ["smua", "smub"];
const SETTLING: f64 = 15e-6;

/// Of a unit: each one's value after a reset, and its largest size.
const ATTRIBUTES: [(&str, f64, f64); 25] = [
    ("sense", 0.0, 1.0),
    ("source.func", 1.0, 1.0),
    ("source.output", 0.0, 1.0),
    ("source.levelv", 0.0, 40.4),
    ("source.limiti", 1.0, 3.0),
    ("source.rangev", 0.1, 40.4),
    ("source.autorangev", 1.0, 1.0),
    ("measure.autorangei", 1.0, 1.0),
    ("measure.rangei", 0.1, 3.0),
    ("measure.count", 1.0, 1.0),
    ("measure.nplc", 1.0, 25.0),
    ("measure.autozero", 2.0, 2.0),
    ("measure.delay", 0.0, 4000.0),
    ("trigger.count", 1.0, 1e9),
    ("trigger.arm.count", 1.0, 1.0),
    ("trigger.arm.stimulus", 0.0, 99.0),
    ("trigger.source.limiti", 0.0, 10.0),
    ("trigger.source.action", 0.0, 1.0),
    ("trigger.source.stimulus", 0.0, 99.0),
    ("trigger.measure.action", 0.0, 1.0),
    ("trigger.measure.stimulus", 0.0, 99.0),
    ("trigger.endpulse.action", 1.0, 1.0),
    ("trigger.endpulse.stimulus", 0.0, 99.0),
    ("trigger.endsweep.action", 0.0, 1.0),
    ("measure.autorangev", 1.0, 1.0),
];
const ARMED: f64 = 48.0;
const TIMERS: [f64; 2] = [20.0, 21.0];

#[derive(Default)]
pub(crate) struct Keithley2602b {
    /// What has been assigned since a reset.
    values: HashMap<String, f64>,
    levels: [Vec<f64>; 2],
    delays: [Vec<f64>; 2],
    /// Amperes and volts.
    buffers: [Vec<[f64; 2]>; 2],
    drain_waits: bool,
    ends: f64,
    errors: VecDeque<ScpiError>,
}

fn unit_of(text: &str) -> Option<(usize, &str)> {
    let (unit, rest) = text.split_once('.')?;
    Some((UNITS.iter().position(|known| *known == unit)?, rest))
}

fn timer_of(text: &str) -> Option<(usize, &str)> {
    let (number, rest) = text.strip_prefix("trigger.timer[")?.split_once("].")?;
    Some((["1", "2"].iter().position(|known| *known == number)?, rest))
}

/// Whether this is the name of a global variable.
fn is_variable(text: &str) -> bool {
    let is_name = text.chars().all(|c| c.is_ascii_alphabetic() || c == '_');
    is_name && !["", "true", "false"].contains(&text)
}

fn list(text: &str) -> Result<Vec<f64>, ScpiError> {
    let inside = text.strip_prefix('{').and_then(|text| text.strip_suffix('}')).ok_or(RUNTIME)?;
    inside.split(',').map(|word| word.parse().map_err(|_| SYNTAX)).collect()
}

impl Keithley2602b {
    fn get(&self, unit: usize, name: &str) -> f64 {
        let usual = || ATTRIBUTES.iter().find(|own| own.0 == name).map_or(f64::NAN, |own| own.1);
        self.values.get(&format!("{}.{name}", UNITS[unit])).copied().unwrap_or_else(usual)
    }

    fn is_limited(&self, unit: usize, world: &World) -> bool {
        self.get(unit, "source.output") == 1.0
            && [world.point.vgs, world.point.vds][unit] != self.get(unit, "source.levelv")
    }

    fn number(&self, text: &str, world: &mut World) -> Result<f64, ScpiError> {
        let status = |unit: usize| {
            text == format!("status.measurement.instrument.{}.condition", UNITS[unit])
        };
        Ok(match (unit_of(text), timer_of(text)) {
            (Some((unit, reading @ ("measure.v()" | "measure.i()"))), _) => {
                world.spend(self.get(unit, "measure.nplc") / 50.0);
                match reading {
                    "measure.v()" => world.metered([world.point.vgs, world.point.vds][unit], 2e-5),
                    _ => {
                        let amperes =
                            if unit == 0 { world.point.ig } else { world.drain_current() };
                        world.metered(amperes, 2e-10)
                    }
                }
            }
            (Some((_, "OUTPUT_OFF" | "SOURCE_IDLE" | "DISABLE")), _) => 0.0,
            (
                Some((
                    _,
                    "OUTPUT_ON" | "OUTPUT_DCVOLTS" | "AUTORANGE_ON" | "AUTOZERO_ONCE" | "ENABLE"
                    | "SOURCE_HOLD",
                )),
                _,
            ) => 1.0,
            (Some((0, "trigger.ARMED_EVENT_ID")), _) => ARMED,
            (Some((unit, name)), _) => {
                Some(self.get(unit, name)).filter(|value| !value.is_nan()).ok_or(RUNTIME)?
            }
            (_, Some((timer, "EVENT_ID"))) => TIMERS[timer],
            _ if text == "status.operation.sweeping.condition" => {
                if world.time.now() < self.ends {
                    6.0
                } else {
                    0.0
                }
            }
            _ if status(0) || status(1) => {
                2.0 * f64::from(self.is_limited(usize::from(status(1)), world))
            }
            _ if text == "true" || text == "false" => f64::from(text == "true"),
            _ => text.parse().map_err(|_| RUNTIME)?,
        })
    }

    fn print(&mut self, text: &str, world: &mut World) -> Result<String, ScpiError> {
        Ok(match (text, unit_of(text)) {
            ("localnode.model", _) => "2602B".into(),
            ("errorqueue.next()", _) => {
                let ScpiError(code, text) =
                    self.errors.pop_front().unwrap_or(ScpiError(0, "Queue Is Empty"));
                format!("{:.5e}\t{text}\t0.00000e+00\t1.00000e+00", f64::from(code))
            }
            (_, Some((unit, "source.compliance"))) => self.is_limited(unit, world).to_string(),
            _ if is_variable(text) => {
                self.values.get(text).map_or("nil".into(), |value| format!("{value:.5e}"))
            }
            _ => format!("{:.5e}", self.number(text, world)?),
        })
    }

    fn assign(&mut self, name: &str, text: &str, world: &mut World) -> Result<(), ScpiError> {
        let most = match (unit_of(name), timer_of(name)) {
            (Some((_, own)), _) => ATTRIBUTES.iter().find(|known| known.0 == own).ok_or(RUNTIME)?.2,
            (_, Some((timer, "delaylist"))) => {
                return list(text).map(|delays| self.delays[timer] = delays);
            }
            (_, Some((_, "count" | "passthrough" | "stimulus"))) => f64::INFINITY,
            _ if (name, text) == ("format.data", "format.ASCII") => return Ok(()),
            _ if is_variable(name) => f64::INFINITY,
            _ => return Err(RUNTIME),
        };
        let value =
            Some(self.number(text, world)?).filter(|value| value.abs() <= most).ok_or(TOO_BIG)?;
        self.values.insert(name.into(), value);
        Ok(())
    }

    /// Only the one wiring of events in which timer 1 steps both units, and timer 2 starts their readings.
    fn sweep(&mut self, world: &mut World) -> Result<(), ScpiError> {
        let (steps, count) = (self.delays[0].len(), self.get(0, "trigger.count"));
        let is_ready = |unit: usize| {
            let settings = [
                "source.output",
                "trigger.source.action",
                "trigger.measure.action",
                "trigger.source.stimulus",
                "trigger.measure.stimulus",
                "trigger.count",
            ];
            settings.map(|name| self.get(unit, name))
                == [1.0, 1.0, 1.0, TIMERS[0], TIMERS[1], count]
                && self.levels[unit].len() == steps
        };
        let timers = ["1].stimulus", "1].passthrough", "1].count", "2].stimulus"]
            .map(|name| self.values.get(&format!("trigger.timer[{name}")).copied());
        if !(self.drain_waits
            && steps > 0
            && is_ready(0)
            && is_ready(1)
            && self.delays[1].len() == steps
            && timers == [ARMED, 1.0, count - 1.0, TIMERS[0]].map(Some))
        {
            return Err(RUNTIME);
        }
        let pieces = (0..steps)
            .map(|k| Piece::steady([self.levels[0][k], self.levels[1][k]], self.delays[0][k]))
            .collect();
        let (waveform, half) = (
            Waveform { pieces, outputs_on: [true; 2], ohms: [0.0; 2], settling: SETTLING },
            self.get(0, "measure.nplc") / 100.0,
        );
        let instants = (0..steps)
            .map(|k| self.delays[0][..k].iter().sum::<f64>() + self.delays[1][k] + half)
            .collect();
        let periods = count as u64 / steps as u64;
        (self.ends, self.drain_waits) =
            (world.time.now() + waveform.seconds() * periods as f64, false);
        let seen = world.play_through(&[(waveform, periods, instants, false)]);
        for unit in 0..2 {
            let range = self.get(unit, "measure.rangei");
            self.buffers[unit].extend(seen.iter().map(|at| {
                let amperes = world.metered([at.ig, at.id][unit], 2e-5 * range);
                [
                    if amperes.abs() > 1.01 * range { 9.91e37 } else { amperes },
                    world.metered([at.vgs, at.vds][unit], 2e-4),
                ]
            }));
        }
        Ok(())
    }

    fn print_buffers(&self, arguments: &str) -> Option<String> {
        let [first, last, amperes, volts] = Vec::from_iter(arguments.split(','))[..] else {
            return None;
        };
        let (unit, name) = unit_of(amperes)?;
        let readings = self.buffers[unit]
            .get(first.parse::<usize>().ok()?.checked_sub(1)?..last.parse().ok()?)?;
        let texts = readings.as_flattened().iter().map(|value| format!("{value:.5e}"));
        (name == "nvbuffer1.readings" && unit_of(volts)? == (unit, "nvbuffer2.readings"))
            .then(|| Vec::from_iter(texts).join(", "))
    }

    fn statement(&mut self, text: &str, world: &mut World) -> Result<Option<String>, ScpiError> {
        if let Some((name, value)) = text.split_once('=') {
            return self.assign(name, value, world).map(|()| None);
        }
        let (function, arguments) =
            text.strip_suffix(')').and_then(|call| call.split_once('(')).unwrap_or((text, ""));
        match (function, unit_of(function), timer_of(function)) {
            ("*IDN?", ..) => {
                return Ok(Some("Keithley Instruments Inc., Model 2602B, SIMULATED, 3.2.2".into()));
            }
            ("print", ..) => {
                return Ok(Some(
                    arguments
                        .split(',')
                        .map(|one| self.print(one, world))
                        .collect::<Result<Vec<_>, _>>()?
                        .join("\t"),
                ));
            }
            ("printbuffer", ..) => return self.print_buffers(arguments).map(Some).ok_or(RUNTIME),
            ("*CLS", ..) => self.errors.clear(),
            (_, Some((unit, "nvbuffer1.clear" | "nvbuffer2.clear")), _) => {
                self.buffers[unit].clear()
            }
            (_, Some((unit, "trigger.source.listv")), _) => self.levels[unit] = list(arguments)?,
            (_, Some((1, "trigger.initiate")), _) => self.drain_waits = true,
            (_, Some((0, "trigger.initiate")), _) => self.sweep(world)?,
            (_, Some((_, "abort")), _) => {
                self.ends = 0.0;
                world.cut_short();
            }
            (_, _, Some((timer, "reset"))) => self.delays[timer].clear(),
            ("", ..) | (_, Some((_, "trigger.measure.iv")), _) => {}
            _ => return Err(SYNTAX),
        }
        Ok(None)
    }

    fn drive(&self, world: &mut World) {
        let drive = |unit: usize| match self.get(unit, "source.output") == 1.0 {
            true => Drive {
                voltage: self.get(unit, "source.levelv"),
                current_limit: self.get(unit, "source.limiti"),
            },
            false => Drive::OFF,
        };
        (world.gate, world.drain) = (drive(0), drive(1));
        if world.time.now() < self.ends {
            world.switch_train([drive(0) != Drive::OFF, drive(1) != Drive::OFF]);
        }
        world.settle();
    }
}

impl Endpoint for Keithley2602b {
    fn execute(&mut self, message: &str, world: &mut World) -> Vec<u8> {
        world.spend(COMMAND_TIME);
        let outcome = message
            .replace(char::is_whitespace, "")
            .split(';')
            .try_fold(None, |printed, text| Ok(self.statement(text, world)?.or(printed)));
        self.drive(world);
        self.errors.extend(outcome.as_ref().err());
        outcome.ok().flatten().map(|reply| reply + "\n").unwrap_or_default().into()
    }

    fn refuse(&mut self) -> Vec<u8> {
        self.errors.push_back(RUNTIME);
        Vec::new()
    }

    fn restart(&mut self, world: &mut World) {
        *self = Self { ends: self.ends, ..Self::default() };
        self.drive(world);
        self.ends = 0.0;
    }
}
