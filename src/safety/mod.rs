//! Everything that touches an output. No other module can set a bias or switch RF.

mod envelope;
mod gatekeeper;
pub mod guard;
mod outputs;
mod ownership;
mod stop;
mod supply;

pub use envelope::Overload;
pub use gatekeeper::{Gatekeeper, Halt};
pub use outputs::Outputs;
pub use stop::{Stop, termination};
