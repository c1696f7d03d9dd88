//! Touchstone files, versions 1 and 2.

mod header;
mod read;
mod write;

use crate::{Complex, Network};
pub use read::parse;
pub use write::{Style, write, write_styled};

/// The most ports that a file may declare.
pub const MAX_PORTS: usize = 1024;

/// The contents of a Touchstone file.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Touchstone {
    /// The network, as S-parameters whatever the file held.
    pub network: Network,
    /// The noise block of a two-port; empty if there is none.
    pub noise: Vec<NoisePoint>,
    /// The comments before the first data line, without their `!`.
    pub comments: Vec<String>,
    /// For mixed-mode data, what each row of the matrix is (`D1,2`, `C1,2`, `S3`); else empty.
    pub mixed_mode_order: Vec<String>,
}

/// Noise parameters at one frequency.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct NoisePoint {
    /// In Hz.
    pub frequency: f64,
    /// The minimum noise figure, in dB.
    pub figure_db: f64,
    /// The source reflection that gives that figure.
    pub gamma_opt: Complex,
    /// The equivalent noise resistance, in ohms.
    pub resistance: f64,
}

/// The number of ports that an extension such as `s2p` stands for.
pub fn ports_in_extension(extension: &str) -> Option<usize> {
    let lowered = extension.to_ascii_lowercase();
    lowered.strip_prefix(['s', 'y', 'z', 'h', 'g'])?.strip_suffix('p')?.parse().ok()
}

impl NoisePoint {
    /// With its best source as a reflection in `to` ohms, instead of `from`.
    pub(crate) fn referred(self, from: f64, to: f64) -> Self {
        let step = (to - from) / (to + from);
        Self { gamma_opt: (self.gamma_opt - step) / (1.0 - self.gamma_opt * step), ..self }
    }
}
