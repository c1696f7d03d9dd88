//! The program as users run it. One test binary, because each one costs a link.

mod api;
mod bad_input;
mod calibration;
mod campaigns;
mod conversion;
mod daemon;
mod designs;
mod driven;
mod files;
mod health;
mod layouts;
mod load_pull;
mod load_pull_files;
mod load_pull_safety;
mod makers;
mod manual;
mod measuring;
mod models;
mod neural;
mod noise;
mod pulsed;
mod pulsed_safety;
mod ramp_down;
mod real_data;
mod recovery;
mod released;
#[cfg(unix)]
mod removal;
mod repair;
mod safety;
#[cfg(unix)]
mod soak;
mod storage;
mod support;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod syncing;
#[cfg(unix)]
mod unattended;
mod unsafe_bench;
