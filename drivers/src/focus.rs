//! Focus iTuners, on their telnet port.
//!
//! The commands are from three public drivers, which agree. Replies are known by their markers
//! only. Unconfirmed: the prompt of models other than the CCMT, and what a limit switch reports.

use crate::load_pull::arrival;
use crate::scpi::Replies;
use crate::{Destination, DriverError, Motion, Scpi, Tuner, TunerDriver};
use async_trait::async_trait;
use rf::tuner::Position;

const PROMPT: &str = "CCMT->";
/// A bit for each axis, in the status.
const MOVING: u32 = 0b111;

pub(crate) const DRIVER: TunerDriver = TunerDriver {
    name: "focus-ituner",
    counts_inward: true,
    takes_positions: true,
    open: |setup| {
        let link = setup.connection.link().with_greeting("ECHO OFF").with_line_ending("\r\n");
        Box::new(Focus { link, wanted: None, has_third_axis: false, is_homing: false })
    },
};

struct Focus {
    link: Scpi,
    wanted: Option<Position>,
    has_third_axis: bool,
    is_homing: bool,
}

/// Whether the result's code is negative. A stray sign before a 0 is no refusal.
fn is_refusal(block: &str) -> bool {
    block.split("Result=-").skip(1).any(|code| !code.starts_with('0'))
}

impl Focus {
    /// Returns what follows `marker` in the reply. The welcome, the answer to the greeting and the
    /// news of a finished job each have a prompt of their own, so prompts cannot be counted.
    async fn ask(&mut self, query: &str, marker: &str) -> Result<String, DriverError> {
        let has_ended = |block: &str| block.contains(marker) || is_refusal(block);
        let last = self.link.converse(query, PROMPT, has_ended).await?;
        match last.split_once(marker) {
            Some((_, rest)) if !is_refusal(&last) => Ok(rest.into()),
            _ => Err(DriverError::Refused {
                command: query.replace("\r\nSTATUS?", ""),
                errors: last
                    .split_whitespace()
                    .collect::<Vec<_>>()
                    .join(" ")
                    .replace(char::is_control, "?"),
            }),
        }
    }

    async fn bits(&mut self, query: &str, marker: &str) -> Result<u32, DriverError> {
        let reply = self.ask(query, marker).await?;
        let digits = reply.split_whitespace().next().and_then(|word| word.strip_prefix("0x"));
        let bits = digits.and_then(|digits| u32::from_str_radix(digits, 16).ok());
        bits.ok_or_else(|| self.link.out_of_step(query, &reply, "a status word"))
    }

    /// The status that follows marks the end of the command's own reply.
    async fn order(&mut self, command: &str) -> Result<(), DriverError> {
        let outcome = self.ask(&format!("{command}\r\nSTATUS?"), "STATUS:").await;
        outcome.map(drop).inspect_err(|_| self.link.hang_up())
    }

    /// Whether these bits are clear in two replies in a row.
    async fn is_idle(&mut self, query: &str, marker: &str, bits: u32) -> Result<bool, DriverError> {
        Ok(self.bits(query, marker).await? & bits == 0
            && self.bits(query, marker).await? & bits == 0)
    }

    async fn stands_still(&mut self) -> Result<bool, DriverError> {
        self.is_idle("STATUS?", "STATUS:", MOVING).await
    }

    /// A command that was ignored shows only in motors that do not start. It is sent once more.
    async fn start(&mut self, command: &str) -> Result<(), DriverError> {
        self.order(command).await?;
        if self.stands_still().await?
            && (self.is_homing || Some(self.resting_position().await?) != self.wanted)
        {
            self.order(command).await?;
        }
        Ok(())
    }

    async fn resting_position(&mut self) -> Result<Position, DriverError> {
        let mut replies = Replies::to("POS?");
        loop {
            let reply = self.position().await?;
            if let Some(position) = replies.add(reply, &mut self.link)? {
                return Ok(position);
            }
        }
    }

    /// The text from the serial number on, without the result's line, whose count changes.
    async fn configuration(&mut self) -> Result<String, DriverError> {
        let mut replies = Replies::to("CONFIG?");
        loop {
            let reply = self.ask("CONFIG?", "SN#:").await?;
            let text = reply.split("Result=").next().unwrap_or_default().to_owned();
            if let Some(text) = replies.add(text, &mut self.link)? {
                return Ok(text);
            }
        }
    }

    async fn position(&mut self) -> Result<Position, DriverError> {
        let reply = self.ask("POS?", "POS:").await?;
        let steps = |axis: &str| {
            reply.split_whitespace().find_map(|word| word.strip_prefix(axis)?.parse().ok())
        };
        match ["A1=", "A2=", "A3="].map(steps) {
            [Some(carriage), Some(low), high] => {
                self.has_third_axis |= high.is_some();
                Ok([carriage, low, high.unwrap_or(0)])
            }
            _ => Err(self.link.out_of_step("POS?", &reply, "a position")),
        }
    }
}

#[async_trait]
impl Tuner for Focus {
    async fn identify(&mut self) -> Result<String, DriverError> {
        let reply = self.configuration().await?;
        let serial =
            reply.split_whitespace().next().unwrap_or_default().replace(char::is_control, "?");
        self.position().await.map(|_| format!("Focus iTuner, serial number {serial}"))
    }

    async fn start_homing(&mut self, _: f64) -> Result<(), DriverError> {
        (self.wanted, self.is_homing) = (Some([0; 3]), true);
        self.start("INIT").await
    }

    async fn start_move(&mut self, to: Destination) -> Result<(), DriverError> {
        (self.wanted, self.is_homing) = (Some(to.position), false);
        if !self.has_third_axis {
            // The position shows how many axes there are, and one wrong reply must not hide one.
            self.position().await?;
            self.position().await?;
        }
        let count = if self.has_third_axis { 3 } else { 2 };
        let axes: String = (1..)
            .zip(&to.position[..count])
            .map(|(axis, steps)| format!(" {axis} {steps}"))
            .collect();
        self.start(&format!("POS{axes}")).await
    }

    async fn motion(&mut self) -> Result<Motion, DriverError> {
        // The count means nothing until the tuner has found its home.
        if self.is_homing && !self.is_idle("INIT?", "INIT:", u32::MAX).await? {
            return Ok(Motion::Moving(None));
        }
        if self.stands_still().await? {
            arrival(self.wanted, self.resting_position().await?)
        } else {
            Ok(Motion::Moving(Some(self.position().await?)))
        }
    }

    async fn stop(&mut self) -> Result<(), DriverError> {
        self.order("STOP").await?;
        if !self.stands_still().await? {
            self.order("STOP").await?;
        }
        Ok(())
    }

    async fn travel(&mut self) -> Result<Option<Position>, DriverError> {
        let reply = self.configuration().await?;
        // Firmware versions differ in the columns of their table of axes.
        let column =
            reply.lines().find_map(|line| line.split_whitespace().position(|word| word == "Limit"));
        let limit = |axis: &str| {
            let row = reply.lines().find(|line| line.split_whitespace().next() == Some(axis))?;
            row.split_whitespace().nth(column?)?.parse().ok()
        };
        Ok(limit("#1")
            .zip(limit("#2"))
            .map(|(carriage, low)| [carriage, low, limit("#3").unwrap_or(0)]))
    }
}
