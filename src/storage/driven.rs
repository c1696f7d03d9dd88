//! What a point with a drive records. The serde names are part of the stored formats.

use rf::Complex;
use serde::{Deserialize, Serialize};

/// What a point's low-frequency tones really were, in peak volts.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct ToneReading {
    pub vg_peak: f64,
    pub vd_peak: f64,
    /// The gate's tone, as the resonator leaves it at the drain.
    pub vd_leak: f64,
    /// From the DC currents on either side of the bias.
    pub gm: f64,
}

/// One line of a spectrum. RF levels are those at the drain.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Line {
    pub frequency: f64,
    pub state: LineState,
    pub level_dbm: Option<f64>,
    pub noise_dbm: Option<f64>,
    pub bandwidth: f64,
    pub attenuation: f64,
    /// What the drain sees at a low frequency.
    pub z_re: Option<f64>,
    pub z_im: Option<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LineState {
    Measured,
    /// It is in the noise, and its level is the most that it can be.
    UpperBound,
    /// Its level changes with the attenuation.
    Overdriven,
    /// The analyzer gave 9.91E37.
    NoValue,
}

/// Where the tuners stood, in steps, and what their calibrations make of that at the device.
#[derive(Debug, Clone, Copy, PartialEq, Default, Serialize, Deserialize)]
pub struct Tuning {
    pub load_re: f64,
    pub load_im: f64,
    pub load_gain_db: f64,
    pub load_carriage: f64,
    pub load_low_probe: f64,
    pub load_high_probe: f64,
    pub source_re: f64,
    pub source_im: f64,
    pub source_gain_db: f64,
    pub source_carriage: Option<f64>,
    pub source_low_probe: Option<f64>,
    pub source_high_probe: Option<f64>,
}

impl Tuning {
    pub fn load(&self) -> Complex {
        Complex::new(self.load_re, self.load_im)
    }
}

/// One step of a power sweep. Powers in dBm are at the device, but for the source's `set_dbm`.
#[derive(Debug, Clone, Copy, PartialEq, Default, Serialize, Deserialize)]
pub struct PowerReading {
    pub set_dbm: f64,
    pub pavs_dbm: f64,
    /// `None` if it is in the noise.
    pub pout_dbm: Option<f64>,
    /// What the meters read, in a scalar measurement.
    pub input_watts: Option<f64>,
    pub output_watts: Option<f64>,
    /// What a vector measurement has besides. The phase is the output's, against the source's wave.
    pub pin_dbm: Option<f64>,
    pub phase_deg: Option<f64>,
    pub load_re: Option<f64>,
    pub load_im: Option<f64>,
    pub input_re: Option<f64>,
    pub input_im: Option<f64>,
    pub vgs: f64,
    pub vds: f64,
    pub ig: f64,
    pub id: f64,
}

impl PowerReading {
    pub fn load(&self) -> Option<Complex> {
        Some(Complex::new(self.load_re?, self.load_im?))
    }
}
