//! Simulated instruments on loopback sockets, all wired to one simulated transistor.
//!
//! This crate does not use `drivers`, so a misspelt command cannot agree with itself.

mod chuck;
mod device;
mod dies;
mod fault;
mod instruments;
mod monitor;
mod pulses;
mod rf_path;
mod roles;
mod scpi;
mod server;
mod signals;
mod specimen;
mod time;
mod world;

pub use device::Device;
pub use fault::Fault;
pub use instruments::{TUNER_FREQUENCIES, tuner_calibration};
pub use monitor::{Limits, Rule, Violation};
pub use rf_path::{Fixture, Losses, TunerKind};
pub use roles::{Model, Role};
pub use server::{Link, Settings, Simulator};
pub use signals::drain_impedance;
pub use specimen::Flaw;
pub use time::Stopwatch;
pub use world::{Die, Event};
