//! Everything that touches an output. No other module can set a bias, switch RF or move the probes.

mod caretaker;
mod chuck;
mod control;
mod driving;
mod envelope;
mod gatekeeper;
pub mod guard;
mod limits;
mod outputs;
mod ownership;
mod pulling;
mod pulsing;
pub mod rehearsal;
mod safe_request;
mod seek;
mod shutdown;
mod standards;
mod station;
mod steady;
mod stored_state;
mod supply;
pub mod survey;

pub use caretaker::Caretaker;
pub use control::{Control, termination};
pub use envelope::Overload;
pub use gatekeeper::{Gatekeeper, Halt, Step};
pub use ownership::Claim;
pub use pulsing::PulsedReading;
pub use safe_request::SafeRequests;
pub use standards::{Connection, RawPoint};
pub use station::Position;
