//! The Keysight (formerly Agilent) instruments that need more than a table of commands.

pub(crate) mod n6700;
pub(crate) mod pna;
