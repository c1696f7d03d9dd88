//! The bench profile's pulser.

use super::Source;
use super::link::{Described, Link, find_driver};
use super::quantity::{Ohm, Quantity, Second, VoltPerAmpere, or_default};
use crate::error::{Error, Result};
use drivers::{PULSE_GRID, PULSERS, PulserDriver, PulserSetup, WAVE_SOURCE_KEYS};
use serde::Deserialize;
use toml::Spanned;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PulserSection {
    driver: Spanned<String>,
    address: Spanned<String>,
    timeout: Option<Quantity<Second>>,
    edge: Option<Quantity<Second>>,
    commands: Described,
    scope: Option<Spanned<String>>,
    gate: Option<AmplifierSection>,
    drain: Option<AmplifierSection>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct AmplifierSection {
    gain: Spanned<f64>,
    resistance: Quantity<Ohm>,
    current_probe: Quantity<VoltPerAmpere>,
}

/// Index 0 is the gate, and 1 the drain.
#[derive(Clone)]
pub struct PulserProfile {
    pub link: Link,
    pub scope: Option<Link>,
    pub driver: &'static PulserDriver,
    pub setup: PulserSetup,
    /// The resistance between each source and the device.
    pub ohms: [f64; 2],
    /// How long a change of level takes, in seconds.
    pub edge: f64,
}

impl PulserSection {
    pub(super) fn resolve(self, source: &Source) -> Result<PulserProfile> {
        let driver = find_driver(PULSERS, |driver| driver.name, &self.driver, "pulser", source)?;
        let link = Link::new("pulser", &self.address, None, &self.timeout, source)?.described(
            &self.driver,
            &self.commands,
            WAVE_SOURCE_KEYS,
            source,
        )?;
        let edge = or_default(
            &self.edge,
            driver.usual_edge,
            20e-9..=25.0 * driver.usual_edge,
            "edge",
            source,
        )?;
        let mut profile = PulserProfile {
            setup: PulserSetup::new(link.connection.clone()),
            link,
            scope: None,
            driver,
            ohms: [driver.source_ohms.unwrap_or_default(); 2],
            edge: (edge / PULSE_GRID).round() * PULSE_GRID,
        };
        let refuse = |why: &str| source.error(self.driver.span(), format!("{} {why}", driver.name));
        match (driver.source_ohms, &self.scope, [&self.gate, &self.drain]) {
            (Some(_), None, [None, None]) => {}
            (Some(_), ..) => return Err(refuse("takes neither a `scope` nor amplifiers")),
            (None, Some(scope), [Some(gate), Some(drain)]) => {
                let scope = Link::new("oscilloscope", scope, None, &self.timeout, source)?;
                profile.setup.scope = Some(scope.connection.clone());
                profile.scope = Some(scope);
                gate.describe(0, &mut profile, source)?;
                drain.describe(1, &mut profile, source)?;
            }
            (None, ..) => {
                return Err(refuse("needs a `scope`, and a `gate` and a `drain` amplifier").help(
                    "such as drain = { gain = 20, resistance = \"0.5 ohm\", current_probe = \"1 V/A\" }",
                ));
            }
        }
        Ok(profile)
    }
}

impl AmplifierSection {
    fn describe(&self, terminal: usize, pulser: &mut PulserProfile, source: &Source) -> Result<()> {
        if !(0.01..=1e3).contains(&self.gain.get_ref().abs()) {
            return Err(
                source.error(self.gain.span(), "`gain` must be 0.01 to 1000, of either sign")
            );
        }
        pulser.setup.gains[terminal] = *self.gain.get_ref();
        pulser.setup.probes[terminal] =
            self.current_probe.within(1e-3..=1e6, "current_probe", source)?;
        pulser.ohms[terminal] = self.resistance.within(0.0..=1e4, "resistance", source)?;
        Ok(())
    }
}

impl PulserProfile {
    /// The highest open-circuit voltage of a terminal, of either sign.
    pub fn reach(&self, terminal: usize) -> f64 {
        (self.driver.reach)(&self.setup, terminal)
    }

    pub fn check_reach(&self, terminal: usize, volts: f64) -> Result<()> {
        let (name, reach) = (self.driver.name, self.reach(terminal));
        match volts.abs() <= reach {
            true => Ok(()),
            false => Err(Error::input(format!(
                "the pulser ({name}) cannot reach {volts} V, only {reach} V"
            ))),
        }
    }
}
