//! The limits of the device under test.

use super::Source;
use super::quantity::{
    Ampere, Dbm, Joule, Quantity, Second, Share, Temperature, Volt, Watt, ZERO_CELSIUS, or_default,
};
use crate::error::Result;
use serde::Deserialize;
use toml::Spanned;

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
    drive_max: Option<Quantity<Dbm>>,
    vds_peak_max: Option<Quantity<Volt>>,
    temperature_min: Option<Quantity<Temperature>>,
    temperature_max: Option<Quantity<Temperature>>,
    pulse: Option<PulseSection>,
    time_constants: Option<Spanned<ConstantsSection>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PulseSection {
    id_max: Quantity<Ampere>,
    energy_max: Quantity<Joule>,
    width_max: Quantity<Second>,
    duty_max: Quantity<Share>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ConstantsSection {
    #[serde(default)]
    capture: Vec<Quantity<Second>>,
    #[serde(default)]
    emission: Vec<Quantity<Second>>,
    thermal: Option<Quantity<Second>>,
}

/// How far a pulse may go beyond the limits for DC.
#[derive(Debug, Clone, Copy)]
pub struct PulseLimits {
    pub id_max: f64,
    pub energy_max: f64,
    pub width_max: f64,
    pub duty_max: f64,
}

/// What is known of the device's traps and heat, in seconds.
#[derive(Debug, Clone, Default)]
pub struct TimeConstants {
    /// Capture and emission, of each trap.
    pub traps: Vec<(f64, f64)>,
    pub thermal: Option<f64>,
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
    /// The peak of the power that RF sources make available at the gate.
    pub drive_max: f64,
    /// The peak of a waveform at the drain.
    pub vds_peak_max: f64,
    /// The coldest and the hottest chuck, in kelvin.
    pub temperature_min: f64,
    pub temperature_max: Option<f64>,
    /// If not, `temperature_min` is only a default that catches slips in a campaign.
    pub states_temperature_min: bool,
    pub pulse: Option<PulseLimits>,
    pub time_constants: TimeConstants,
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
            drive_max: file.drive_max.map_or(file.rf_power_max.value, |dbm| dbm.value),
            vds_peak_max: or_default(
                &file.vds_peak_max,
                file.vds_max.value,
                file.vds_max.value..=4e3,
                "vds_peak_max",
                &source,
            )?,
            // By default -65 °C, so that "25 K" for "25 C" is caught.
            temperature_min: or_default(
                &file.temperature_min,
                ZERO_CELSIUS - 65.0,
                1e-3..=1e3,
                "temperature_min",
                &source,
            )?,
            states_temperature_min: file.temperature_min.is_some(),
            temperature_max: file.temperature_max.map(|kelvin| kelvin.value),
            pulse: file.pulse.map(|section| section.resolve(id_max, &source)).transpose()?,
            time_constants: file
                .time_constants
                .map_or(Ok(TimeConstants::default()), |section| {
                    time_constants(&section, &source)
                })?,
            source,
        })
    }
}

impl PulseSection {
    fn resolve(self, steady_id_max: f64, source: &Source) -> Result<PulseLimits> {
        Ok(PulseLimits {
            id_max: self.id_max.within(steady_id_max..=1e3, "id_max", source)?,
            energy_max: self.energy_max.within(1e-15..=1e3, "energy_max", source)?,
            width_max: self.width_max.within(1e-8..=10.0, "width_max", source)?,
            duty_max: self.duty_max.within(1e-6..=1.0, "duty_max", source)?,
        })
    }
}

fn time_constants(section: &Spanned<ConstantsSection>, source: &Source) -> Result<TimeConstants> {
    let ConstantsSection { capture, emission, thermal } = section.get_ref();
    if capture.len() != emission.len() {
        return Err(source
            .error(section.span(), "`capture` and `emission` need one value each for every trap"));
    }
    let seconds = |given: &Quantity<Second>, key| given.within(1e-12..=1e6, key, source);
    let trap =
        |(capture, emission)| Ok((seconds(capture, "capture")?, seconds(emission, "emission")?));
    Ok(TimeConstants {
        traps: capture.iter().zip(emission).map(trap).collect::<Result<_>>()?,
        thermal: thermal.as_ref().map(|given| seconds(given, "thermal")).transpose()?,
    })
}

pub fn schema() -> serde_json::Value {
    crate::profiles::schema::of::<DeviceFile>()
}
