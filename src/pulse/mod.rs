//! A pulsed bias: what the device goes through before and after it is measured.

pub mod doubts;
mod timeline;

use serde::{Deserialize, Serialize};
pub use timeline::{Levels, Timeline};

/// Times are in seconds.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Pulse {
    /// (vgs, vds) between the pulses.
    pub rest: [f64; 2],
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub preset: Option<Preset>,
    pub width: f64,
    pub period: f64,
    /// Whether it is a step, which is followed from its edge to its end.
    pub is_recorded: bool,
}

/// A drain pulse with the gate pinched off, just before the measuring pulse.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Preset {
    pub vds: f64,
    pub width: f64,
}

impl Pulse {
    pub fn single(rest: [f64; 2], width: f64, period: f64) -> Self {
        Self { rest, preset: None, width, period, is_recorded: false }
    }

    pub fn duty(&self) -> f64 {
        self.width / self.period
    }

    /// The highest drain voltage before the measuring pulse.
    pub fn highest_vds(&self) -> f64 {
        self.preset.map_or(self.rest[1], |preset| preset.vds.max(self.rest[1]))
    }
}

impl std::fmt::Display for Pulse {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match (self.preset, self.is_recorded) {
            (Some(preset), _) => write!(f, "after a preset of {} V", preset.vds),
            (None, is_recorded) => {
                let how = if is_recorded { "stepped" } else { "pulsed" };
                write!(f, "{how} from {} V, {} V", self.rest[0], self.rest[1])
            }
        }
    }
}
