//! What can go wrong between the program and an instrument.

use std::io;
use std::time::Duration;

/// A failure of a link or an instrument.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DriverError {
    /// No connection could be made.
    #[error("does not answer: {0}")]
    Unreachable(#[source] io::Error),
    /// The connection stands, but no reply came.
    #[error("does not answer `{command}` within {} s", .waited.as_secs_f64())]
    Timeout {
        /// What was sent.
        command: String,
        /// How long the reply was awaited.
        waited: Duration,
    },
    /// The connection broke, or a reply's framing made no sense.
    #[error("lost the link during `{command}`: {source}")]
    Link {
        /// What was sent.
        command: String,
        /// The cause.
        source: io::Error,
    },
    /// The instrument put an error in its queue.
    #[error("refused `{command}`: {errors}")]
    Refused {
        /// What was sent.
        command: String,
        /// The queue's entries, as the instrument wrote them.
        errors: String,
    },
    /// The reply is not of the kind that the query calls for.
    #[error("answered `{command}` with `{reply}`, which is not {expected}")]
    BadReply {
        /// What was sent.
        command: String,
        /// The start of what came back.
        reply: String,
        /// What should have.
        expected: String,
    },
    /// A setting was accepted, but reads back as something else.
    #[error("was told to set {setting} to {asked}, but reads back {found}")]
    ReadBack {
        /// The setting.
        setting: &'static str,
        /// The value sent.
        asked: f64,
        /// The value read.
        found: f64,
    },
    /// The VNA has no calibration for the sweep.
    #[error("has no two-port calibration that covers this sweep")]
    Uncalibrated,
    /// The instrument cannot do what was asked.
    #[error("{0}")]
    Unable(String),
}

impl DriverError {
    /// Whether the link failed, as against the instrument objecting.
    pub fn is_link_failure(&self) -> bool {
        matches!(self, Self::Unreachable(_) | Self::Timeout { .. } | Self::Link { .. })
    }

    /// Whether the same call may well succeed on a new connection.
    pub fn is_transient(&self) -> bool {
        self.is_link_failure() || matches!(self, Self::BadReply { .. })
    }

    pub(crate) fn bad_reply(command: &str, reply: &str, expected: &str) -> Self {
        // Replies end up on terminals, so control characters must not pass.
        let reply = reply.chars().take(80).map(|c| if c.is_control() { '?' } else { c }).collect();
        Self::BadReply { command: command.to_owned(), reply, expected: expected.into() }
    }

    /// An output that was to be switched `on`, or off, reads back as the other.
    pub(crate) fn not_switched(on: bool) -> Self {
        Self::ReadBack { setting: "its output", asked: on.into(), found: (!on).into() }
    }

    /// Passes if an instrument with `count` channels has `channel`.
    pub(crate) fn verify_channel(channel: u8, count: u8) -> Result<(), Self> {
        match channel <= count {
            true => Ok(()),
            false => {
                Err(Self::Unable(format!("has {count} channel(s), but `channel` is {channel}")))
            }
        }
    }

    /// Passes if `found` is within `tolerance` of `asked`.
    pub(crate) fn verify(
        setting: &'static str,
        asked: f64,
        found: f64,
        tolerance: f64,
    ) -> Result<(), Self> {
        match (found - asked).abs() <= tolerance {
            true => Ok(()),
            false => Err(Self::ReadBack { setting, asked, found }),
        }
    }
}
