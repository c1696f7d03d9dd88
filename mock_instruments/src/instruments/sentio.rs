//! An MPI prober under SENTIO, with a round wafer loaded and its home and contact height set.

use super::Endpoint;
use crate::world::World;

/// The wafer's radius, in dies.
const RADIUS: f64 = 12.5;
const SUBSITES: u32 = 4;
const CONTACT_HEIGHT: &str = "10500.0";
const SEPARATION_HEIGHT: &str = "10200.0";
const LIFT_TIME: f64 = 0.4;
const STEP_TIME: f64 = 0.8;

type Refusal = (u32, &'static str);
const INTERNAL: Refusal = (1, "Internal error");
const BAD_COMMAND: Refusal = (4, "Invalid command");
const BAD_PARAMETER: Refusal = (6, "Invalid parameter");
const WRONG_COUNT: Refusal = (7, "Invalid number of parameters");

#[derive(Default, Clone, Copy, PartialEq)]
enum Stepping {
    #[default]
    BackToContact,
    StepToSeparation,
    LockContact,
}

#[derive(Default)]
pub(crate) struct Sentio {
    speaks_native: bool,
    stepping: Stepping,
    /// All of a die's subsites hold the same device.
    subsite: u32,
}

fn number<T: std::str::FromStr>(word: &str) -> Result<T, Refusal> {
    word.parse().map_err(|_| BAD_PARAMETER)
}

fn on_wafer(column: i32, row: i32) -> bool {
    f64::from(column).hypot(row.into()) <= RADIUS
}

fn line(outcome: Result<String, Refusal>) -> Vec<u8> {
    match outcome {
        Ok(text) => format!("0,0,{text}\n").into(),
        Err((code, text)) => format!("{code},0,{text}\n").into(),
    }
}

impl Sentio {
    fn answer(&mut self, message: &str, world: &mut World) -> Result<String, Refusal> {
        let (header, arguments) = message.split_once(' ').unwrap_or((message, ""));
        let arguments: Vec<_> =
            arguments.split(',').map(str::trim).filter(|word| !word.is_empty()).collect();
        Ok(match (header, &arguments[..]) {
            ("status:get_version", []) => "SENTIO Version: 25.1.0.0".into(),
            ("status:get_machine_id", []) => "SIMULATED".into(),
            ("get_chuck_site_status", ["Wafer"]) => "1,1,0,1".into(),
            ("set_stepping_contact_mode", [mode]) => {
                self.stepping = match *mode {
                    "BackToContact" => Stepping::BackToContact,
                    "StepToSeparation" => Stepping::StepToSeparation,
                    "LockContact" => Stepping::LockContact,
                    _ => return Err(BAD_PARAMETER),
                };
                "ok".into()
            }
            ("move_chuck_contact" | "move_chuck_separation", []) => {
                world.spend(LIFT_TIME);
                world.touch(header == "move_chuck_contact");
                if world.in_contact { CONTACT_HEIGHT } else { SEPARATION_HEIGHT }.into()
            }
            ("map:step_die", [column, row, subsite]) => {
                self.step(number(column)?, number(row)?, number(subsite)?, world)?
            }
            ("map:step_die", _) => return Err(WRONG_COUNT),
            ("map:die:get_status", [column, row]) => {
                if on_wafer(number(column)?, number(row)?) { "1" } else { "3" }.into()
            }
            ("map:die:get_current_index", []) => {
                let (column, row) = world.die;
                format!("{},{column},{row}", 25 * (row + 12) + column + 12)
            }
            ("map:subsite:get_num", []) => SUBSITES.to_string(),
            ("map:die:get_current_subsite", []) => self.subsite.to_string(),
            _ => return Err(BAD_COMMAND),
        })
    }

    fn step(
        &mut self,
        column: i32,
        row: i32,
        subsite: u32,
        world: &mut World,
    ) -> Result<String, Refusal> {
        let was_in_contact = world.in_contact;
        if !on_wafer(column, row) || subsite >= SUBSITES {
            return Err(BAD_PARAMETER);
        }
        if was_in_contact && self.stepping == Stepping::LockContact {
            return Err(INTERNAL);
        }
        world.touch(false);
        world.spend(STEP_TIME);
        world.step_to((column, row));
        self.subsite = subsite;
        world.touch(was_in_contact && self.stepping == Stepping::BackToContact);
        Ok(format!("{column},{row},{subsite}"))
    }
}

impl Endpoint for Sentio {
    fn execute(&mut self, message: &str, world: &mut World) -> Vec<u8> {
        match message.trim() {
            "*RCS 1" => self.speaks_native = true,
            "*LOCAL" | "" => {}
            message if self.speaks_native => return line(self.answer(message, world)),
            _ => return line(Err(BAD_COMMAND)),
        }
        Vec::new()
    }

    fn refuse(&mut self) -> Vec<u8> {
        line(Err(INTERNAL))
    }

    fn restart(&mut self, _: &mut World) {
        *self = Self { subsite: self.subsite, ..Self::default() };
    }
}
