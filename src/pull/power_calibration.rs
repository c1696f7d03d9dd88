//! The gains and losses outside the tuners, and their file. Its keys are a stored format.

use crate::error::{Error, Result};
use crate::profiles::Source;
use crate::profiles::bench::Bench;
use crate::profiles::quantity::{Decibel, Hertz, Quantity};
use crate::profiles::signals::RfSourceProfile;
use rf::units::format;
use serde::Deserialize;
use toml::Spanned;

const FORMAT: &str = "fetbench-power-calibration";
const VERSION: u32 = 1;

/// At one frequency, in dB.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct PowerCalibration {
    pub frequency: f64,
    /// From the RF source's setting to the power available at the source tuner.
    pub gain: f64,
    /// From that power down to the input meter.
    pub coupling: Option<f64>,
    /// From behind the load tuner down to the output meter.
    pub attenuation: f64,
    /// What the VNA's receivers lack.
    pub receivers: Option<f64>,
}

#[derive(Deserialize)]
struct Head {
    format: Option<String>,
    format_version: Option<Spanned<u32>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(rename = "format")]
    _format: String,
    #[serde(rename = "format_version")]
    _version: u32,
    at: Vec<Entry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    frequency: Quantity<Hertz>,
    gain: Quantity<Decibel>,
    coupling: Option<Quantity<Decibel>>,
    attenuation: Quantity<Decibel>,
    receivers: Option<Quantity<Decibel>>,
}

impl PowerCalibration {
    pub fn of(profile: &RfSourceProfile, bench: &Bench, frequency: f64) -> Result<Self> {
        let named = profile.calibration.as_ref().ok_or_else(|| {
            Error::input("the [rf_source] has no power `calibration`")
                .at(profile.links[0].place.clone())
                .help("`fetbench calibrate power` measures one")
        })?;
        let source = Source::read(&bench.path_of(named))
            .map_err(|error| error.at(bench.source.place(named.span())))?;
        let all = Self::parse(&source)?;
        all.iter().copied().find(|own| (own.frequency - frequency).abs() <= 1e4).ok_or_else(|| {
            let known: Vec<String> = all.iter().map(|own| format(own.frequency, "Hz")).collect();
            let message = format!(
                "the power is not calibrated at {}, only at {}",
                format(frequency, "Hz"),
                known.join(", ")
            );
            bench.source.error(named.span(), message).help("run `fetbench calibrate power`")
        })
    }

    fn parse(source: &Source) -> Result<Vec<Self>> {
        let head: Head = source.parse()?;
        match head.format_version.filter(|_| head.format.as_deref() == Some(FORMAT)) {
            None => return Err(source.error(0..0, "this is no power calibration")),
            Some(version) if *version.get_ref() > VERSION => {
                return Err(source.error(version.span(), "this file is from a newer fetbench"));
            }
            Some(_) => {}
        }
        let entry = |entry: &Entry| {
            let within = |given: &Quantity<Decibel>, key| given.within(-100.0..=120.0, key, source);
            Ok(Self {
                frequency: entry.frequency.value,
                gain: within(&entry.gain, "gain")?,
                coupling: entry
                    .coupling
                    .as_ref()
                    .map(|given| within(given, "coupling"))
                    .transpose()?,
                attenuation: within(&entry.attenuation, "attenuation")?,
                receivers: entry
                    .receivers
                    .as_ref()
                    .map(|given| within(given, "receivers"))
                    .transpose()?,
            })
        };
        source.parse::<File>()?.at.iter().map(entry).collect()
    }

    pub fn text(all: &[Self]) -> String {
        let mut text = format!("format = \"{FORMAT}\"\nformat_version = {VERSION}\n");
        for own in all {
            text += &format!("\n[[at]]\nfrequency = \"{} GHz\"\n", own.frequency / 1e9);
            for (key, decibels, meaning) in [
                ("gain", Some(own.gain), "from the RF source to the source tuner"),
                ("coupling", own.coupling, "from there down to the input meter"),
                (
                    "attenuation",
                    Some(own.attenuation),
                    "from behind the load tuner to the output meter",
                ),
                ("receivers", own.receivers, "what the VNA's receivers read too low"),
            ] {
                text.extend(decibels.map(|decibels| {
                    format!("{:<28}# {meaning}\n", format!("{key} = \"{decibels:.3} dB\""))
                }));
            }
        }
        text
    }
}
