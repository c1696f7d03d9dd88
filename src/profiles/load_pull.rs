//! The bench profile's tuners and power meters.

use super::Source;
use super::link::{Link, find_driver};
use super::quantity::{Quantity, Second};
use crate::error::Result;
use crate::inputs::typed;
use drivers::{Driver, POWER_METERS, PowerMeter, Side, TUNERS, TunerDriver, TunerSetup};
use rf::Complex;
use rf::tuner::Position;
use serde::Deserialize;
use std::path::PathBuf;
use toml::Spanned;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TunerSection {
    driver: Spanned<String>,
    address: Spanned<String>,
    timeout: Option<Quantity<Second>>,
    calibration: Option<Spanned<PathBuf>>,
    fixture: Option<Spanned<PathBuf>>,
    termination: Option<Spanned<String>>,
    #[serde(default)]
    harmonics: Vec<Spanned<String>>,
    travel: Option<Spanned<[u16; 3]>>,
    line_ending: Option<LineEnding>,
    serial: Option<String>,
    remote_calibration: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum LineEnding {
    Lf,
    Cr,
    Crlf,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct MeterSection {
    driver: Spanned<String>,
    address: Spanned<String>,
    timeout: Option<Quantity<Second>>,
}

/// Its files are read only by the recipes that tune, so that a missing one stops nothing else.
#[derive(Clone)]
pub struct TunerProfile {
    pub link: Link,
    pub driver: &'static TunerDriver,
    pub setup: TunerSetup,
    pub calibration: Option<Spanned<PathBuf>>,
    /// What lies between it and the device, with port 1 toward the RF source.
    pub fixture: Option<Spanned<PathBuf>>,
    /// The reflection behind it.
    pub termination: Complex,
    /// What the device sees from the second harmonic on.
    pub harmonics: Vec<Complex>,
    /// The most steps of each axis, where the tuner does not tell them.
    pub travel: Option<Position>,
}

#[derive(Clone)]
pub struct MeterProfile {
    pub link: Link,
    pub driver: &'static Driver<dyn PowerMeter>,
}

/// An impedance or a reflection in a profile.
pub fn reflection(text: &Spanned<String>, source: &Source) -> Result<Complex> {
    typed::reflection(text.get_ref()).map_err(|why| source.error(text.span(), why))
}

/// Such a value, which must take power.
pub fn lossy_reflection(text: &Spanned<String>, source: &Source) -> Result<Complex> {
    Some(reflection(text, source)?)
        .filter(|found| found.norm() < 0.9999)
        .ok_or_else(|| source.error(text.span(), "this impedance needs a resistance above zero"))
}

impl TunerSection {
    pub(super) fn resolve(self, side: Side, source: &Source) -> Result<TunerProfile> {
        let role = if side == Side::Load { "load tuner" } else { "source tuner" };
        let link = Link::new(role, &self.address, None, &self.timeout, source)?;
        let driver = find_driver(TUNERS, |driver| driver.name, &self.driver, "tuner", source)?;
        let mut setup = TunerSetup::new(link.connection.clone(), side);
        setup.line_ending = match self.line_ending {
            None | Some(LineEnding::Lf) => "\n",
            Some(LineEnding::Cr) => "\r",
            Some(LineEnding::Crlf) => "\r\n",
        };
        match (self.serial, self.remote_calibration) {
            (Some(serial), Some(path)) => (setup.serial, setup.remote_calibration) = (serial, path),
            _ if driver.takes_positions => {}
            _ => return Err(source.error(self.driver.span(), "this driver needs the tuner's `serial`, and a `remote_calibration` on the program's computer")),
        }
        if let Some(travel) = self
            .travel
            .as_ref()
            .filter(|travel| travel.get_ref()[..2].iter().any(|steps| *steps < 500))
        {
            return Err(source.error(travel.span(), "`travel` has the most steps of the carriage and of each probe, such as [9400, 5000, 5000]"));
        }
        Ok(TunerProfile {
            link,
            driver,
            setup,
            calibration: self.calibration,
            fixture: self.fixture,
            termination: self
                .termination
                .map_or(Ok(Complex::ZERO), |text| lossy_reflection(&text, source))?,
            harmonics: self
                .harmonics
                .iter()
                .map(|text| reflection(text, source))
                .collect::<Result<_>>()?,
            travel: self.travel.map(|travel| travel.into_inner().map(i32::from)),
        })
    }
}

impl MeterSection {
    pub(super) fn resolve(self, role: &'static str, source: &Source) -> Result<MeterProfile> {
        Ok(MeterProfile {
            link: Link::new(role, &self.address, None, &self.timeout, source)?,
            driver: find_driver(
                POWER_METERS,
                |driver| driver.name,
                &self.driver,
                "power meter",
                source,
            )?,
        })
    }
}
