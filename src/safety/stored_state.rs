//! What may be unsafe on a bench. It is on disk, so that it outlives the program that caused it.
//!
//! The file is named by the bench's addresses, and not kept in a data folder, since `safe`, the
//! guard and other users' runs must find it too. Only the holder of the guard's lock changes it.

use super::limits::VoltageLimits;
use super::pulling::Withdrawal;
use crate::platform::{self, Lifetime};
use crate::profiles::bench::Bench;
use crate::profiles::quantity::{Kind, Temperature};
use crate::storage::json_file;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};

const FORMAT_VERSION: u32 = 1;

/// Something on the bench that can be on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Output {
    Vna,
    RfSource,
    SecondRfSource,
    Generator,
    Pulser,
    Drain,
    Gate,
}

impl Output {
    pub(super) fn all_of(bench: &Bench) -> BTreeSet<Self> {
        let rf_sources = bench.rf_source.as_ref().map_or(0, |source| source.links.len());
        let outputs = [
            (Self::Vna, bench.vna.is_some()),
            (Self::RfSource, rf_sources > 0),
            (Self::SecondRfSource, rf_sources > 1),
            (Self::Generator, bench.generator.is_some()),
            (Self::Pulser, bench.pulser.is_some()),
            (Self::Drain, bench.dc.is_some()),
            (Self::Gate, bench.dc.is_some()),
        ];
        outputs.into_iter().filter(|(_, is_there)| *is_there).map(|(output, _)| output).collect()
    }

    /// Such as "the drain may still be on".
    pub(super) fn warning(self) -> String {
        let name = match self {
            Self::Vna => "the VNA's RF",
            Self::RfSource => "the RF source's signal",
            Self::SecondRfSource => "the second RF source's signal",
            Self::Generator => "the function generator's signal",
            Self::Pulser => "the pulser",
            Self::Drain => "the drain",
            Self::Gate => "the gate",
        };
        format!("{name} may still be on")
    }
}

/// The serde names are a stored format.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct BenchState {
    /// The limits of the device that was last on the bench.
    pub(super) device: Option<VoltageLimits>,
    /// The outputs that have not been confirmed off.
    pub(super) outputs: BTreeSet<Output>,
    /// Whether it is the pulser, and not the DC sources, that may have been left on.
    pub(super) was_pulsing: bool,
    /// The tuners whose probes may be lowered.
    pub(super) tuners: Vec<Withdrawal>,
    /// The set point in kelvin that a campaign has promised to leave the chuck with.
    pub(super) final_temperature: Option<f64>,
    /// The chuck has a new set point, and has not been seen to settle. By this Unix time it must have.
    pub(super) chuck_moves_until: Option<i64>,
}

impl BenchState {
    pub(super) fn is_chuck_moving(&self) -> bool {
        self.chuck_moves_until.is_some_and(|end| jiff::Timestamp::now().as_second() < end)
    }

    /// A sentence for each thing that must be done. A chuck settles by itself, and is not among them.
    pub(super) fn hazards(&self) -> Vec<String> {
        let outputs = self.outputs.iter().map(|output| output.warning());
        let tuners = self.tuners.iter().map(Withdrawal::warning);
        outputs.chain(tuners).chain(self.final_temperature.map(not_parked)).collect()
    }
}

pub(super) fn not_parked(kelvin: f64) -> String {
    format!("the chuck is not set to its `final_temperature` of {}", Temperature::show(kelvin))
}

/// A bench's state, and its file.
pub(super) struct StoredState {
    path: PathBuf,
    state: BenchState,
}

impl std::ops::Deref for StoredState {
    type Target = BenchState;

    fn deref(&self) -> &BenchState {
        &self.state
    }
}

impl StoredState {
    /// If the file cannot be understood, every output counts as on.
    pub(super) fn load(bench: &Bench) -> Self {
        let path = file_of(bench, "json");
        if !path.exists() {
            return Self { path, state: BenchState::default() };
        }
        let state = json_file::read(&path).unwrap_or_else(|error| {
            tracing::warn!("the bench's state is unknown: {}", error.message());
            BenchState { outputs: Output::all_of(bench), ..BenchState::default() }
        });
        Self { path, state }
    }

    /// A disk that fails must not prevent a ramp-down, so that is only logged.
    pub(super) fn change(&mut self, change: impl FnOnce(&mut BenchState)) {
        let before = self.state.clone();
        change(&mut self.state);
        if self.state != before
            && let Err(cause) = save(&self.path, &self.state)
        {
            tracing::warn!("cannot store the bench's state in {}: {cause}", self.path.display());
        }
    }
}

fn save(path: &Path, state: &BenchState) -> io::Result<()> {
    let mut json = serde_json::to_value(state)?;
    json["format_version"] = FORMAT_VERSION.into();
    platform::replace_shared_file(path, format!("{json:#}\n").as_bytes())
}

/// Two profiles are of one bench if they have the same sources of bias. A simulated bench also has
/// its clock in the name, because a later simulator may be given some of the same ports.
pub(super) fn file_of(bench: &Bench, extension: &str) -> PathBuf {
    let sources = match &bench.dc {
        Some(dc) => vec![&dc.gate.link, &dc.drain.link],
        None => Vec::from_iter(bench.pulser.iter().map(|pulser| &pulser.link)),
    };
    let mut addresses = Vec::from_iter(sources.into_iter().map(|link| link.file_name()));
    let last = addresses.pop().unwrap_or_default();
    addresses.extend(bench.simulated_clock.iter().map(ToString::to_string));
    // Two whole addresses could be too long for a file name.
    let others = crc32fast::hash(addresses.concat().as_bytes());
    let lifetime =
        if bench.simulated_clock.is_some() { Lifetime::UntilReboot } else { Lifetime::Lasting };
    platform::shared_folder(lifetime).join(format!("{last}-{others:08x}.{extension}"))
}
