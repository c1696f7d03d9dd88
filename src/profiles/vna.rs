//! The bench profile's network analyzer.

use super::Source;
use super::bench::Bench;
use super::link::{Described, Link, find_driver};
use super::quantity::{Quantity, Second};
use crate::correction::{Calibration, Part, Stage};
use crate::error::Result;
use drivers::{Driver, VNA_KEYS, VNAS, Vna};
use serde::Deserialize;
use std::num::NonZeroU8;
use std::path::PathBuf;
use toml::Spanned;

type Named = Option<Spanned<PathBuf>>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct VnaSection {
    driver: Spanned<String>,
    address: Spanned<String>,
    channel: Option<NonZeroU8>,
    timeout: Option<Quantity<Second>>,
    commands: Described,
    cal_set: Option<String>,
    calibration: Named,
    input_fixture: Named,
    output_fixture: Named,
    open: Named,
    short: Named,
    reference_plane: Option<String>,
}

pub struct VnaProfile {
    pub link: Link,
    pub driver: &'static Driver<dyn Vna>,
    pub cal_set: Option<String>,
    pub correction: CorrectionFiles,
    pub reference_plane: Option<String>,
}

/// They are read only when a recipe needs them, so that a missing one cannot stand in the way of a ramp-down.
#[derive(Default)]
pub struct CorrectionFiles {
    calibration: Named,
    fixtures: [Named; 2],
    dummies: [Named; 2],
}

impl VnaSection {
    pub(super) fn resolve(self, source: &Source) -> Result<VnaProfile> {
        if let (Some(own), Some(_)) = (&self.calibration, &self.cal_set) {
            return Err(source
                .error(own.span(), "give the VNA's `cal_set` or a `calibration` file, not both"));
        }
        if let (Some(one), None) | (None, Some(one)) = (&self.open, &self.short) {
            return Err(source.error(one.span(), "de-embedding needs both an `open` and a `short`"));
        }
        Ok(VnaProfile {
            link: Link::new("VNA", &self.address, self.channel, &self.timeout, source)?.described(
                &self.driver,
                &self.commands,
                VNA_KEYS,
                source,
            )?,
            driver: find_driver(VNAS, |driver| driver.name, &self.driver, "VNA", source)?,
            cal_set: self.cal_set,
            correction: CorrectionFiles {
                calibration: self.calibration,
                fixtures: [self.input_fixture, self.output_fixture],
                dummies: [self.open, self.short],
            },
            reference_plane: self.reference_plane,
        })
    }
}

impl CorrectionFiles {
    pub fn has_calibration(&self) -> bool {
        self.calibration.is_some()
    }

    pub(super) fn names_files(&self) -> bool {
        self.fixtures.iter().chain(&self.dummies).chain([&self.calibration]).any(Option::is_some)
    }

    /// From the VNA inward.
    pub fn load(&self, bench: &Bench) -> Result<Vec<Stage>> {
        let placed = |named: &Spanned<PathBuf>, error: crate::error::Error| {
            if error.place().is_some() { error } else { error.at(bench.source.place(named.span())) }
        };
        let part = |named: &Named| {
            named
                .as_ref()
                .map(|named| {
                    Part::read(&bench.path_of(named)).map_err(|error| placed(named, error))
                })
                .transpose()
        };
        let mut stages = Vec::new();
        if let Some(named) = &self.calibration {
            stages.push(Stage::Calibration(
                Calibration::read(&bench.path_of(named)).map_err(|error| placed(named, error))?,
            ));
        }
        if self.fixtures.iter().any(Option::is_some) {
            stages.push(Stage::Fixtures([part(&self.fixtures[0])?, part(&self.fixtures[1])?]));
        }
        stages.extend(
            part(&self.dummies[0])?
                .zip(part(&self.dummies[1])?)
                .map(|both| Stage::OpenShort(both.into())),
        );
        Ok(stages)
    }
}
