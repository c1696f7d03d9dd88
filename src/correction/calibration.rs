//! A VNA's error terms, as a file.

use super::Traces;
use crate::error::{Error, Result};
use crate::storage::json_file;
use rf::calibration::{Direction, ErrorTerms};
use rf::{Complex, is_same_frequency};
use serde::{Deserialize, Serialize};
use std::path::Path;

const TERMS: [&str; 5] =
    ["directivity", "source_match", "reflection_tracking", "load_match", "transmission_tracking"];

#[derive(Serialize, Deserialize)]
pub struct Calibration {
    pub method: String,
    /// RFC 3339, in UTC.
    pub made: String,
    pub reference_plane: String,
    frequencies: Vec<f64>,
    error_terms: Traces,
    /// As the VNA has read them.
    #[serde(default)]
    pub(super) standards: Traces,
}

fn names() -> impl Iterator<Item = String> {
    ["forward", "reverse"].into_iter().flat_map(|way| TERMS.map(|term| format!("{way}_{term}")))
}

pub(super) fn traces_of(all: &[ErrorTerms]) -> Traces {
    let term = |terms: &ErrorTerms, k: usize| {
        let own = if k < TERMS.len() { terms.forward } else { terms.reverse };
        let value = [
            own.directivity,
            own.source_match,
            own.reflection_tracking,
            own.load_match,
            own.transmission_tracking,
        ][k % TERMS.len()];
        [value.re, value.im]
    };
    names()
        .enumerate()
        .map(|(k, name)| (name, all.iter().map(|terms| term(terms, k)).collect()))
        .collect()
}

impl Calibration {
    pub(super) fn new(
        method: &str,
        reference_plane: &str,
        frequencies: &[f64],
        terms: &[ErrorTerms],
    ) -> Self {
        Self {
            method: method.into(),
            made: format!("{:.0}", jiff::Timestamp::now()),
            reference_plane: reference_plane.into(),
            frequencies: frequencies.into(),
            error_terms: traces_of(terms),
            standards: Traces::new(),
        }
    }

    pub fn read(path: &Path) -> Result<Self> {
        let own: Self = json_file::read(path)?;
        match names().find(|name| {
            own.error_terms.get(name).is_none_or(|trace| trace.len() != own.frequencies.len())
        }) {
            Some(name) => Err(Error::reading(path, format!("it lacks {name} at some frequency"))),
            None => Ok(own),
        }
    }

    /// Error terms turn too fast behind a cable to be interpolated.
    pub(super) fn at(&self, frequencies: &[f64]) -> Result<Vec<ErrorTerms>> {
        let traces = Vec::from_iter(names().map(|name| &self.error_terms[&name]));
        let terms = |&hertz: &f64| {
            let at = self
                .frequencies
                .partition_point(|own| *own < hertz && !is_same_frequency(hertz, *own));
            if !self.frequencies.get(at).is_some_and(|own| is_same_frequency(hertz, *own)) {
                return Err(Error::input(format!("the {} calibration has no point at {}", self.method, rf::units::format(hertz, "Hz")))
                    .help("calibrate at the frequencies that are measured: `fetbench calibrate vna` takes several recipes"));
            }
            let [forward, reverse] = [0, TERMS.len()].map(|first| {
                let [
                    directivity,
                    source_match,
                    reflection_tracking,
                    load_match,
                    transmission_tracking,
                ] = std::array::from_fn(|k| {
                    Complex::new(traces[first + k][at][0], traces[first + k][at][1])
                });
                Direction {
                    directivity,
                    source_match,
                    reflection_tracking,
                    load_match,
                    transmission_tracking,
                }
            });
            Ok(ErrorTerms { forward, reverse })
        };
        frequencies.iter().map(terms).collect()
    }
}
