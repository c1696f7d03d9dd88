//! The bench profile's function generator, RF sources and spectrum analyzer.

use super::Source;
use super::link::{Described, Link, find_driver};
use super::quantity::{Decibel, Hertz, Quantity, Second, VoltPerAmpere};
use crate::error::Result;
use drivers::{
    ANALYZER_KEYS, ANALYZERS, Analyzer, Driver, GENERATORS, GeneratorDriver, RF_SOURCE_KEYS,
    RF_SOURCES, RfSource, WAVE_SOURCE_KEYS,
};
use modeling::small_signal::Z0;
use rf::Complex;
use serde::Deserialize;
use std::path::PathBuf;
use toml::Spanned;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct GeneratorSection {
    driver: Spanned<String>,
    address: Spanned<String>,
    scope: Spanned<String>,
    timeout: Option<Quantity<Second>>,
    commands: Described,
    gate_gain: Spanned<f64>,
    drain_gain: Spanned<f64>,
    current_probe: Option<Quantity<VoltPerAmpere>>,
    #[serde(default)]
    drain_impedance: Vec<(Quantity<Hertz>, Spanned<String>)>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct RfSourceSection {
    driver: Spanned<String>,
    address: Spanned<String>,
    second: Option<Spanned<String>>,
    timeout: Option<Quantity<Second>>,
    commands: Described,
    gain: Quantity<Decibel>,
    calibration: Option<Spanned<PathBuf>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct AnalyzerSection {
    driver: Spanned<String>,
    address: Spanned<String>,
    timeout: Option<Quantity<Second>>,
    commands: Described,
    coupling: Coupling,
    rf_loss: Option<Quantity<Decibel>>,
}

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
enum Coupling {
    Ac,
    Dc,
}

#[derive(Clone)]
pub struct GeneratorProfile {
    pub link: Link,
    pub scope: Link,
    pub driver: &'static GeneratorDriver,
    /// Volts at the gate and at the drain, for each volt of the generator into 50 Ω.
    pub gains: [f64; 2],
    /// The oscilloscope's volts for each ampere into the drain.
    pub current_probe: Option<f64>,
    /// By rising frequency.
    drain_impedance: Vec<(f64, Complex)>,
}

#[derive(Clone)]
pub struct RfSourceProfile {
    /// One for each tone.
    pub links: Vec<Link>,
    pub driver: &'static Driver<dyn RfSource>,
    /// From a source to the gate, in dB.
    pub gain: f64,
    /// What `calibrate power` has written.
    pub calibration: Option<Spanned<PathBuf>>,
}

#[derive(Clone)]
pub struct AnalyzerProfile {
    pub link: Link,
    pub driver: &'static Driver<dyn Analyzer>,
    pub is_dc_coupled: bool,
    /// From the drain to the analyzer, in dB.
    pub rf_loss: Option<f64>,
}

impl GeneratorSection {
    pub(super) fn resolve(self, source: &Source) -> Result<GeneratorProfile> {
        let gain = |given: &Spanned<f64>| match (0.001..=1e3).contains(&given.get_ref().abs()) {
            true => Ok(*given.get_ref()),
            false => {
                Err(source.error(given.span(), "a gain must be 0.001 to 1000, of either sign"))
            }
        };
        let entry = |(frequency, text): &(Quantity<Hertz>, Spanned<String>)| {
            let reflection = super::load_pull::reflection(text, source)?;
            let ohms =
                Some(Z0 * (1.0 + reflection) / (1.0 - reflection)).filter(|ohms| ohms.is_finite());
            Ok((
                frequency.value,
                ohms.ok_or_else(|| source.error(text.span(), "the drain cannot be open"))?,
            ))
        };
        let mut drain_impedance: Vec<_> =
            self.drain_impedance.iter().map(entry).collect::<Result<_>>()?;
        drain_impedance.sort_by(|a, b| a.0.total_cmp(&b.0));
        let role = "function generator";
        Ok(GeneratorProfile {
            link: Link::new(role, &self.address, None, &self.timeout, source)?.described(
                &self.driver,
                &self.commands,
                WAVE_SOURCE_KEYS,
                source,
            )?,
            scope: Link::new("oscilloscope", &self.scope, None, &self.timeout, source)?,
            driver: find_driver(GENERATORS, |driver| driver.name, &self.driver, role, source)?,
            gains: [gain(&self.gate_gain)?, gain(&self.drain_gain)?],
            current_probe: self
                .current_probe
                .map(|given| given.within(1e-3..=1e6, "current_probe", source))
                .transpose()?,
            drain_impedance,
        })
    }
}

impl GeneratorProfile {
    /// A short if the profile gives none, and `None` outside the frequencies that it gives.
    pub fn drain_impedance(&self, frequency: f64) -> Option<Complex> {
        let table = &self.drain_impedance;
        let after = table.partition_point(|(known, _)| *known < frequency - 0.5);
        match (after.checked_sub(1).map(|before| table[before]), table.get(after)) {
            _ if table.is_empty() => Some(Complex::ZERO),
            (_, Some(&(known, ohms))) if known < frequency + 0.5 => Some(ohms),
            (Some((low, a)), Some(&(high, b))) => {
                Some(a + (b - a) * ((frequency - low) / (high - low)))
            }
            _ => None,
        }
    }

    /// The highest peak that a terminal can get.
    pub fn reach(&self, terminal: usize) -> f64 {
        self.driver.reach * self.gains[terminal].abs()
    }
}

impl RfSourceSection {
    pub(super) fn resolve(self, source: &Source) -> Result<RfSourceProfile> {
        let addresses =
            [("RF source", Some(&self.address)), ("second RF source", self.second.as_ref())];
        let link = |(role, address): (_, Option<_>)| {
            Some(Link::new(role, address?, None, &self.timeout, source).and_then(|link| {
                link.described(&self.driver, &self.commands, RF_SOURCE_KEYS, source)
            }))
        };
        if let Some(second) =
            self.second.as_ref().filter(|second| second.get_ref() == self.address.get_ref())
        {
            return Err(source.error(second.span(), "the second tone needs a source of its own"));
        }
        Ok(RfSourceProfile {
            links: addresses.into_iter().filter_map(link).collect::<Result<_>>()?,
            driver: find_driver(
                RF_SOURCES,
                |driver| driver.name,
                &self.driver,
                "RF source",
                source,
            )?,
            gain: self.gain.within(-100.0..=80.0, "gain", source)?,
            calibration: self.calibration,
        })
    }
}

impl AnalyzerSection {
    pub(super) fn resolve(self, source: &Source) -> Result<AnalyzerProfile> {
        Ok(AnalyzerProfile {
            link: Link::new("analyzer", &self.address, None, &self.timeout, source)?.described(
                &self.driver,
                &self.commands,
                ANALYZER_KEYS,
                source,
            )?,
            driver: find_driver(ANALYZERS, |driver| driver.name, &self.driver, "analyzer", source)?,
            is_dc_coupled: self.coupling == Coupling::Dc,
            rf_loss: self
                .rf_loss
                .map(|given| given.within(0.0..=120.0, "rf_loss", source))
                .transpose()?,
        })
    }
}
