//! The signals that a point adds to its DC bias. The serde names are part of the stored formats.

use rf::units::format;
use serde::{Deserialize, Serialize};
use std::f64::consts::TAU;

/// In SI units and dBm.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Drive {
    /// A low-frequency tone on each terminal, of at most these peaks.
    Tones { f_gate: f64, f_drain: f64, vg_peak: f64, vd_peak: f64, bandwidth_min: f64 },
    /// Two RF tones of equal power at the gate.
    RfTones { frequency: f64, spacing: f64, pavs_dbm: f64 },
    /// A sine on the gate, and the waveform of a class of amplifier on the drain.
    LoadLine { class: Class, frequency: f64, vgs_peak: f64, vds_min: f64 },
    /// A power sweep into this reflection, until the gain has fallen by any `compression_db`.
    Load { frequency: f64, gamma_re: f64, gamma_im: f64, compression_db: Option<f64> },
    /// The same, into the load that the points before suggest.
    LoadSearch { frequency: f64, compression_db: Option<f64> },
}

impl Drive {
    pub fn is_tuned(self) -> bool {
        matches!(self, Self::Load { .. } | Self::LoadSearch { .. })
    }

    pub fn compression(self) -> Option<f64> {
        match self {
            Self::Load { compression_db, .. } | Self::LoadSearch { compression_db, .. } => {
                compression_db
            }
            _ => None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Class {
    #[serde(rename = "AB")]
    Ab,
    B,
    C,
    F,
    #[serde(rename = "inverse_F")]
    InverseF,
}

impl Class {
    /// How far the drain is below its mean, as a share of the most, so many periods after the gate's peak.
    /// The two classes F are maximally flat there.
    pub fn dip(self, periods: f64) -> f64 {
        let harmonic = |k: f64| (k * TAU * periods).cos();
        match self {
            Self::Ab | Self::B | Self::C => harmonic(1.0),
            Self::F => (9.0 * harmonic(1.0) - harmonic(3.0)) / 8.0,
            Self::InverseF => (4.0 * harmonic(1.0) - harmonic(2.0)) / 3.0,
        }
    }
}

impl std::fmt::Display for Drive {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match *self {
            Self::Tones { .. } => f.write_str("with two tones"),
            Self::RfTones { spacing, pavs_dbm, .. } => {
                write!(f, "with tones of {pavs_dbm} dBm, {} apart", format(spacing, "Hz"))
            }
            Self::Load { gamma_re, gamma_im, .. } => {
                write!(f, "into Γ = {gamma_re:.3}{gamma_im:+.3}j")
            }
            Self::LoadSearch { .. } => f.write_str("into the search's next load"),
            Self::LoadLine { class, .. } => {
                write!(f, "in class {}", crate::storage::name_of(&class))
            }
        }
    }
}
