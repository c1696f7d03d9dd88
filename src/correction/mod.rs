//! From what a VNA has read to what the device does: calibrations, fixtures, and pads.

mod calibration;
mod standards;

use crate::error::{Error, Result};
use crate::inputs;
pub use calibration::Calibration;
use modeling::small_signal::Z0;
use rf::calibration::{ErrorTerms, open_short};
use rf::{Complex, Matrix2, Network};
pub use standards::{Kit, Solved, solt, trl};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

/// By name, a real and an imaginary part for each frequency.
pub type Traces = BTreeMap<String, Vec<[f64; 2]>>;

/// A file with one network.
#[derive(Clone)]
pub struct Part {
    pub path: PathBuf,
    pub network: Network,
}

impl Part {
    pub fn read(path: &Path) -> Result<Self> {
        let mut networks = inputs::datasets(path, None)?.into_iter().filter_map(|one| one.network);
        match (networks.next(), networks.next()) {
            (Some(network), None) => Ok(Self { path: path.into(), network }),
            _ => Err(Error::reading(path, "it must hold exactly one network")),
        }
    }

    pub fn fault(&self, cause: impl std::fmt::Display) -> Error {
        Error::input(format!("cannot use {}: {cause}", self.path.display()))
    }

    pub fn at(&self, frequencies: &[f64]) -> Result<Network> {
        self.network.interpolated(frequencies, Z0).map_err(|cause| self.fault(cause))
    }

    pub fn two_port_at(&self, frequencies: &[f64]) -> Result<Vec<Matrix2>> {
        self.at(frequencies)?.two_port(Z0).map_err(|cause| self.fault(cause))
    }

    pub fn fixture(path: &Path, frequency: f64) -> Result<Matrix2> {
        Ok(Self::read(path)?.fixture_at(&[frequency])?[0])
    }

    /// Refuses what has gain, or passes nothing.
    fn fixture_at(&self, frequencies: &[f64]) -> Result<Vec<Matrix2>> {
        let all = self.two_port_at(frequencies)?;
        match all.iter().position(|s| !(s.largest_gain() <= 1.02 && s.m21.norm() > 1e-3)) {
            Some(at) => Err(self.fault(format!(
                "at {} it has gain or passes nothing, so it is no fixture",
                rf::units::format(frequencies[at], "Hz")
            ))),
            None => Ok(all),
        }
    }

    fn name(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().into()
    }
}

pub enum Stage {
    Calibration(Calibration),
    /// Before the gate and behind the drain, each with its port 1 toward the VNA's.
    Fixtures([Option<Part>; 2]),
    OpenShort([Part; 2]),
}

fn traces_of(name: &str, all: &[Matrix2]) -> Traces {
    let trace = |k: usize| {
        all.iter().map(|s| <[f64; 2]>::from((s.entries()[k].re, s.entries()[k].im))).collect()
    };
    ["s11", "s12", "s21", "s22"]
        .iter()
        .enumerate()
        .map(|(k, entry)| (format!("{name}_{entry}"), trace(k)))
        .collect()
}

impl Stage {
    /// Fails for frequencies that it does not cover.
    pub fn apply(&self, frequencies: &[f64], all: &mut [Matrix2]) -> Result<()> {
        match self {
            Self::Calibration(own) => all
                .iter_mut()
                .zip(own.at(frequencies)?)
                .for_each(|(s, terms)| *s = terms.corrected(*s)),
            Self::Fixtures(sides) => {
                let side = |k: usize| {
                    sides[k].as_ref().map_or(Ok(vec![Matrix2::THRU; frequencies.len()]), |part| {
                        part.fixture_at(frequencies)
                    })
                };
                for ((s, before), behind) in all.iter_mut().zip(side(0)?).zip(side(1)?) {
                    *s = ErrorTerms::of_boxes(before, behind, [Complex::ZERO; 2]).corrected(*s);
                }
            }
            Self::OpenShort([open, short]) => {
                let (opens, shorts) =
                    (open.two_port_at(frequencies)?, short.two_port_at(frequencies)?);
                if opens
                    .first()
                    .zip(shorts.first())
                    .is_some_and(|(open, short)| open.m11.re <= short.m11.re)
                {
                    return Err(open.fault(format!(
                        "it is no more of an open than {}: are they exchanged?",
                        short.name()
                    )));
                }
                all.iter_mut()
                    .zip(opens)
                    .zip(shorts)
                    .for_each(|((s, open), short)| *s = open_short(*s, open, short))
            }
        }
        Ok(())
    }

    pub fn description(&self) -> String {
        match self {
            Self::Calibration(own) => format!("{} of {}", own.method, own.made),
            Self::Fixtures(sides) => format!(
                "without {}",
                Vec::from_iter(sides.iter().flatten().map(Part::name)).join(" and ")
            ),
            Self::OpenShort([open, short]) => {
                format!("open-short by {} and {}", open.name(), short.name())
            }
        }
    }

    /// All that it applies at these frequencies.
    pub fn traces(&self, frequencies: &[f64]) -> Result<Traces> {
        let parts = match self {
            Self::Calibration(own) => return Ok(calibration::traces_of(&own.at(frequencies)?)),
            Self::Fixtures([before, behind]) => {
                [("input_fixture", before.as_ref()), ("output_fixture", behind.as_ref())]
            }
            Self::OpenShort([open, short]) => [("open", Some(open)), ("short", Some(short))],
        };
        let mut traces = Traces::new();
        for (name, part) in parts.into_iter().filter_map(|(name, part)| Some((name, part?))) {
            traces.extend(traces_of(name, &part.two_port_at(frequencies)?));
        }
        Ok(traces)
    }
}
