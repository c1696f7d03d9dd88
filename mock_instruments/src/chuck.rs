//! A thermal chuck, which follows its set point with a lag.

use crate::Device;

const TIME_CONSTANT: f64 = 40.0;

pub(crate) struct Chuck {
    /// `None` with the heater off.
    target: Option<f64>,
    /// When the target was last changed, and the temperature then.
    since: (f64, f64),
}

impl Default for Chuck {
    fn default() -> Self {
        Self { target: None, since: (0.0, Device::NOMINAL_KELVIN) }
    }
}

impl Chuck {
    pub(crate) fn kelvin(&self, now: f64) -> f64 {
        let (target, (then, start)) = (self.target.unwrap_or(Device::NOMINAL_KELVIN), self.since);
        target + (start - target) * ((then - now) / TIME_CONSTANT).exp()
    }

    pub(crate) fn aim(&mut self, target: Option<f64>, now: f64) {
        if target != self.target {
            *self = Self { target, since: (now, self.kelvin(now)) };
        }
    }
}
