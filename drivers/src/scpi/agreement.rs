//! Queries that no single wrong reply can decide. Serial and GPIB links have no checksum.
//!
//! They are for what an instrument holds: settings, states and stored data. A query that takes
//! a new measurement, or that clears what it reads, cannot be asked twice.

use super::{Scpi, unless_missing};
use crate::DriverError;

/// One wrong reply costs a third. A state that changes meanwhile may cost a fourth.
const MOST_REPLIES: usize = 4;

/// The replies to one query so far.
pub(crate) struct Replies<'a, T> {
    query: &'a str,
    earlier: Vec<T>,
}

impl<'a, T: PartialEq> Replies<'a, T> {
    pub(crate) fn to(query: &'a str) -> Self {
        Self { query, earlier: Vec::new() }
    }

    /// Returns the reply if an earlier one was the same, and `None` if the query must be repeated.
    pub(crate) fn add(&mut self, reply: T, link: &mut Scpi) -> Result<Option<T>, DriverError> {
        if self.earlier.contains(&reply) {
            return Ok(Some(reply));
        }
        if !self.earlier.is_empty() {
            // A garbled reply may have been split in two, which would shift all later ones.
            link.hang_up();
        }
        self.earlier.push(reply);
        if self.earlier.len() < MOST_REPLIES {
            return Ok(None);
        }
        Err(DriverError::bad_reply(self.query, "something else each time", "a steady value"))
    }
}

impl Scpi {
    /// Asks until two replies are the same.
    pub(crate) async fn agreed(&mut self, query: &str) -> Result<String, DriverError> {
        let mut replies = Replies::to(query);
        loop {
            let reply = self.query(query).await?;
            if let Some(reply) = replies.add(reply, self)? {
                return Ok(reply);
            }
        }
    }

    /// One number, from two replies that are the same.
    pub(crate) async fn agreed_number(&mut self, query: &str) -> Result<f64, DriverError> {
        let reply = self.agreed(query).await?;
        Ok(self.parse_numbers::<1>(query, &reply)?[0])
    }

    /// A list of numbers, which may end in a comma, from two replies that are the same.
    /// "No value" becomes NaN.
    pub(crate) async fn list(&mut self, query: &str) -> Result<Vec<f64>, DriverError> {
        let reply = self.agreed(query).await?;
        let list: Option<_> = reply
            .split_terminator(',')
            .map(|word| word.trim().parse().ok().map(unless_missing))
            .collect();
        list.ok_or_else(|| self.out_of_step(query, &reply, "a list of numbers"))
    }

    /// Queries a setting that is on or off, until two replies are the same.
    pub async fn is_on(&mut self, query: &str) -> Result<bool, DriverError> {
        let reply = self.agreed(query).await?;
        match (&reply[..], reply.parse()) {
            ("ON" | "true", _) | (_, Ok(1.0)) => Ok(true),
            ("OFF" | "false", _) | (_, Ok(0.0)) => Ok(false),
            _ => Err(self.out_of_step(query, &reply, "0 or 1")),
        }
    }

    /// A block of `length` bytes, from two replies that are the same.
    pub(crate) async fn agreed_bytes(
        &mut self,
        query: &str,
        length: usize,
    ) -> Result<Vec<u8>, DriverError> {
        let mut replies = Replies::to(query);
        loop {
            let reply = self.bytes(query, length).await?;
            if let Some(reply) = replies.add(reply, self)? {
                return Ok(reply);
            }
        }
    }

    /// As [`Scpi::block`], from two replies that are the same.
    pub(crate) async fn agreed_block(
        &mut self,
        query: &str,
        count: usize,
    ) -> Result<Vec<f64>, DriverError> {
        let bytes = self.agreed_bytes(query, count.saturating_mul(8)).await?;
        Ok(super::doubles(&bytes))
    }

    /// Whether these bits of a status are clear in two replies in a row. One reply that says
    /// "busy" is enough, since it costs only another poll.
    pub(crate) async fn is_idle(&mut self, query: &str, bits: u32) -> Result<bool, DriverError> {
        for _ in 0..2 {
            if self.number(query).await?.abs() as u32 & bits != 0 {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
