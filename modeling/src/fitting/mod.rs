//! What all fits of model parameters share.

pub(crate) mod search;
pub(crate) mod uncertainty;
