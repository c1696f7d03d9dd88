//! For tests that start a simulator themselves: the profile and the limits that `sim` would give it.

pub use super::profile::SimulatedBench;
use crate::profiles::Source;
use mock_instruments::Limits;
use std::path::Path;

/// Writes the calibrations, whose names begin with `stem`, into `folder`, and returns the profile.
pub fn bench_profile(bench: &SimulatedBench, folder: &Path, stem: &str) -> Result<String, String> {
    super::profile::write(bench, folder, stem).map_err(|error| error.to_string())
}

/// The limits of `device`: a profile's path from `folder`, or a built-in name.
pub fn limits(folder: &Path, device: &str) -> Result<Limits, String> {
    let profile = Source::find(Path::new(device), folder, "devices");
    profile.and_then(super::limits_of).map_err(|error| error.to_string())
}
