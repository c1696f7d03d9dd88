//! Large-signal models, their fits and their simulation. One test binary, because each costs a link.

mod circuits;
mod devices;
mod equations;
mod fits;
mod foreign;
