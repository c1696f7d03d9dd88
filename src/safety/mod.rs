//! Everything that touches an output. No other module can set a bias, switch RF or move the probes.

mod control;
mod driving;
mod envelope;
mod gatekeeper;
pub mod guard;
mod outputs;
mod ownership;
mod pulling;
mod pulsing;
mod seek;
mod station;
mod steady;
mod supply;
pub mod survey;

pub use control::{Control, termination};
pub use envelope::Overload;
pub use gatekeeper::{Gatekeeper, Halt, Step};
pub use outputs::Outputs;
pub use ownership::Claim;
pub use pulling::Connection;
pub use pulsing::PulsedReading;
pub use station::Position;
