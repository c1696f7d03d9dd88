//! What all fits of model parameters share.

pub(crate) mod field;
pub(crate) mod search;
mod sum;
pub(crate) mod uncertainty;
