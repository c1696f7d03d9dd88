//! After one wrong digit, one wrong sign or one ignored command, at any message, a driver gives
//! what it gives on a clean bench, or a transient error after which a second try does.
//!
//! By default a sample of the messages is struck; with `FETBENCH_EVERY_FAULT=1`, all of them.

mod bench;
mod bias;
mod networks;
mod signals;
mod station;
mod strikes;
