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
pub mod rehearsal;
mod seek;
mod standards;
mod station;
mod steady;
mod supply;
pub mod survey;

pub use control::{Control, termination};
pub use envelope::Overload;
pub use gatekeeper::{Gatekeeper, Halt, Step};
pub use outputs::Outputs;
pub use ownership::Claim;
pub use pulsing::PulsedReading;
pub use standards::{Connection, RawPoint};
pub use station::Position;
