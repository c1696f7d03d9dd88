//! Everything that touches an output. No other module can set a bias or switch RF.

mod gatekeeper;
mod outputs;
mod stop;
mod supply;

pub use gatekeeper::{Gatekeeper, Halt, Overload};
pub use outputs::Outputs;
pub use stop::{Stop, termination};
