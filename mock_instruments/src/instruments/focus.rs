//! A Focus CCMT-1808. Only the markers in its replies are known; the words round them are made up.

use super::Endpoint;
use super::motors::Motors;
use crate::rf_path::TunerKind;
use crate::world::World;

const PROMPT: &str = "\r\nCCMT->";

pub(crate) struct Focus {
    motors: Motors,
    echoes: bool,
    is_homing: bool,
    commands: usize,
    /// The news of a finished job, which goes out before the next reply.
    unasked: String,
}

impl Focus {
    pub(crate) fn new(side: usize) -> Self {
        Self {
            motors: Motors::new(side, TunerKind::Focus),
            echoes: true,
            is_homing: false,
            commands: 0,
            unasked: String::new(),
        }
    }

    fn answer(&mut self, words: &[&str], world: &mut World) -> Option<String> {
        let [carriage, low, high] = self.motors.position;
        Some(match words {
            ["ECHO", state @ ("ON" | "OFF")] => {
                self.echoes = *state == "ON";
                String::new()
            }
            ["CONFIG?"] => {
                let rows: String = (1..)
                    .zip(self.motors.kind.travel())
                    .map(|(axis, most)| format!("\r\n#{axis}\t{axis}\t{most}"))
                    .collect();
                format!(
                    "SN#: SIMULATED\r\nStep Size: 12.70 um/step\r\nCrossOver:3800\r\nMODE: LOAD\r\nAxis\tMotor\tLimit{rows}"
                )
            }
            ["INIT"] => {
                self.is_homing = self.motors.start([0; 3], world) > 0.0;
                String::new()
            }
            ["INIT?"] => {
                format!("INIT: 0x{:02x}", if self.is_homing { self.motors.status() } else { 0 })
            }
            ["POS", pairs @ ..] => {
                self.motors.start(self.motors.aim(pairs)?, world);
                self.is_homing = false;
                String::new()
            }
            ["POS?"] | ["POS?", "0"] => format!("POS: A1={carriage} A2={low} A3={high}"),
            ["STATUS?"] => format!("STATUS: 0x{:04x}", self.motors.status()),
            ["STOP"] => {
                self.motors.stop(world);
                String::new()
            }
            _ => return None,
        })
    }
}

impl Endpoint for Focus {
    fn execute(&mut self, message: &str, world: &mut World) -> Vec<u8> {
        self.idle(world);
        self.commands += 1;
        let echo = if self.echoes { message } else { "" };
        let reply = match self
            .answer(&message.to_ascii_uppercase().split_whitespace().collect::<Vec<_>>(), world)
        {
            Some(text) => format!("{text}\r\nResult=0 ID#{}{PROMPT}", self.commands).into_bytes(),
            None => self.refuse(),
        };
        [std::mem::take(&mut self.unasked).as_bytes(), echo.as_bytes(), &reply].concat()
    }

    fn refuse(&mut self) -> Vec<u8> {
        format!("Bad command or argument\r\nResult=-1 ID#{}{PROMPT}", self.commands).into_bytes()
    }

    fn restart(&mut self, world: &mut World) {
        self.motors.stop(world);
        self.echoes = true;
    }

    fn idle(&mut self, world: &mut World) {
        if self.motors.follow(world) {
            self.unasked = format!("JOB #{} completed{PROMPT}", self.commands);
        }
    }

    fn welcome(&self) -> String {
        format!("iTuner (simulated){PROMPT}")
    }
}
