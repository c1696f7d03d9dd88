//! The program as users run it. One test binary, because each one costs a link.

mod bad_input;
mod files;
mod measuring;
mod real_data;
mod safety;
mod storage;
mod support;
#[cfg(unix)]
mod unattended;
