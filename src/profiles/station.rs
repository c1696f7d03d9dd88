//! The bench profile's thermal chuck and wafer prober.

use super::Source;
use super::link::{Link, find_driver};
use super::quantity::{Quantity, Second, TemperatureDifference, or_default};
use crate::error::Result;
use drivers::{Driver, HeaterRange, PROBERS, Prober, THERMOSTATS, Thermostat};
use serde::Deserialize;
use std::num::NonZeroU8;
use std::time::Duration;
use toml::Spanned;

/// A prober answers only when its move has ended.
const PROBER_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ChuckSection {
    driver: Spanned<String>,
    address: Spanned<String>,
    channel: Option<NonZeroU8>,
    timeout: Option<Quantity<Second>>,
    heater_range: Option<Range>,
    tolerance: Option<Quantity<TemperatureDifference>>,
    soak: Option<Quantity<Second>>,
    patience: Option<Quantity<Second>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Range {
    Low,
    Medium,
    High,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ProberSection {
    driver: Spanned<String>,
    address: Spanned<String>,
    timeout: Option<Quantity<Second>>,
}

#[derive(Clone)]
pub struct ChuckProfile {
    pub link: Link,
    pub driver: &'static Driver<dyn Thermostat>,
    pub heater_range: Option<HeaterRange>,
    /// The temperature has settled after `soak` within `tolerance` kelvin of its set point.
    pub tolerance: f64,
    pub soak: Duration,
    /// How long that may take, besides the soak itself.
    pub patience: Duration,
}

pub struct ProberProfile {
    pub link: Link,
    pub driver: &'static Driver<dyn Prober>,
}

impl ChuckSection {
    pub(super) fn resolve(self, source: &Source) -> Result<ChuckProfile> {
        let role = "temperature controller";
        let time = |given, default, key| {
            or_default(given, default, 0.0..=86_400.0, key, source).map(Duration::from_secs_f64)
        };
        Ok(ChuckProfile {
            link: Link::new(role, &self.address, self.channel, &self.timeout, source)?,
            driver: find_driver(THERMOSTATS, |driver| driver.name, &self.driver, role, source)?,
            heater_range: self.heater_range.map(|range| match range {
                Range::Low => HeaterRange::Low,
                Range::Medium => HeaterRange::Medium,
                Range::High => HeaterRange::High,
            }),
            tolerance: or_default(&self.tolerance, 0.5, 0.001..=20.0, "tolerance", source)?,
            soak: time(&self.soak, 60.0, "soak")?,
            patience: time(&self.patience, 3600.0, "patience")?,
        })
    }
}

impl ProberSection {
    pub(super) fn resolve(self, source: &Source) -> Result<ProberProfile> {
        let mut link = Link::new("prober", &self.address, None, &self.timeout, source)?;
        if self.timeout.is_none() {
            link.connection.timeout = PROBER_TIMEOUT;
        }
        let driver = find_driver(PROBERS, |driver| driver.name, &self.driver, "prober", source)?;
        Ok(ProberProfile { link, driver })
    }
}
