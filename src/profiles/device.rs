//! The limits of the device under test.

use super::Source;
use super::quantity::{Ampere, Dbm, Quantity, Temperature, Volt, Watt, ZERO_CELSIUS, or_default};
use crate::error::Result;
use serde::Deserialize;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct DeviceFile {
    name: Option<String>,
    pinch_off: Quantity<Volt>,
    vgs_min: Quantity<Volt>,
    vgs_max: Quantity<Volt>,
    vds_max: Quantity<Volt>,
    ig_max: Quantity<Ampere>,
    id_max: Quantity<Ampere>,
    id_off_max: Option<Quantity<Ampere>>,
    power_max: Quantity<Watt>,
    rf_power_max: Quantity<Dbm>,
    temperature_min: Option<Quantity<Temperature>>,
    temperature_max: Option<Quantity<Temperature>>,
}

/// Limits that agree with each other, in SI units and dBm.
#[derive(Debug, Clone)]
pub struct Device {
    pub source: Source,
    pub name: String,
    pub pinch_off: f64,
    pub vgs_min: f64,
    pub vgs_max: f64,
    pub vds_max: f64,
    pub ig_max: f64,
    pub id_max: f64,
    /// The most drain current of a channel that is pinched off.
    pub id_off_max: f64,
    pub power_max: f64,
    pub rf_power_max: f64,
    /// The coldest and the hottest chuck, in kelvin.
    pub temperature_min: f64,
    pub temperature_max: Option<f64>,
}

impl Device {
    pub fn new(source: Source) -> Result<Self> {
        let file: DeviceFile = source.parse()?;
        // A gate source starts and ends at 0 V, so the device must bear that.
        let vgs_min = file.vgs_min.within(-200.0..=0.0, "vgs_min", &source)?;
        let vgs_max = file.vgs_max.within(0.0..=200.0, "vgs_max", &source)?;
        let id_max = file.id_max.within(1e-9..=1e3, "id_max", &source)?;
        Ok(Self {
            name: file.name.unwrap_or_else(|| source.name.clone()),
            pinch_off: file.pinch_off.within(vgs_min..=vgs_max, "pinch_off", &source)?,
            vgs_min,
            vgs_max,
            vds_max: file.vds_max.within(1e-3..=2e3, "vds_max", &source)?,
            ig_max: file.ig_max.within(1e-9..=10.0, "ig_max", &source)?,
            id_max,
            id_off_max: or_default(
                &file.id_off_max,
                0.02 * id_max,
                0.0..=id_max,
                "id_off_max",
                &source,
            )?,
            power_max: file.power_max.within(1e-9..=1e4, "power_max", &source)?,
            rf_power_max: file.rf_power_max.value,
            // By default -65 °C, so that "25 K" for "25 C" is caught.
            temperature_min: or_default(
                &file.temperature_min,
                ZERO_CELSIUS - 65.0,
                1e-3..=1e3,
                "temperature_min",
                &source,
            )?,
            temperature_max: file.temperature_max.map(|kelvin| kelvin.value),
            source,
        })
    }
}
