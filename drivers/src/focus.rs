//! Focus iTuners, on their telnet port.
//!
//! The commands are from three public drivers, which agree. Replies are known by their markers
//! only. Unconfirmed: the prompt of models other than the CCMT, and what a limit switch reports.

use crate::load_pull::arrival;
use crate::{Destination, DriverError, Motion, Scpi, Tuner, TunerDriver};
use async_trait::async_trait;
use rf::tuner::Position;

const PROMPT: &str = "CCMT->";

pub(crate) const DRIVER: TunerDriver = TunerDriver {
    name: "focus-ituner",
    counts_inward: true,
    takes_positions: true,
    open: |setup| {
        let link = setup.connection.link().with_greeting("ECHO OFF").with_line_ending("\r\n");
        Box::new(Focus { link, wanted: None, axes: 3, is_homing: false })
    },
};

struct Focus {
    link: Scpi,
    wanted: Option<Position>,
    axes: usize,
    is_homing: bool,
}

impl Focus {
    /// Returns what follows `marker` in the reply. The welcome, the answer to the greeting and the
    /// news of a finished job each have a prompt of their own, so prompts cannot be counted.
    async fn ask(&mut self, query: &str, marker: &str) -> Result<String, DriverError> {
        let has_ended = |block: &str| block.contains(marker) || block.contains("Result=-");
        let last = self.link.converse(query, PROMPT, has_ended).await?;
        match last.split_once(marker) {
            Some((_, rest)) if !last.contains("Result=-") => Ok(rest.into()),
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

    async fn position(&mut self) -> Result<Position, DriverError> {
        let reply = self.ask("POS?", "POS:").await?;
        let steps = |axis: &str| {
            reply.split_whitespace().find_map(|word| word.strip_prefix(axis)?.parse().ok())
        };
        match ["A1=", "A2=", "A3="].map(steps) {
            [Some(carriage), Some(low), high] => {
                self.axes = 2 + usize::from(high.is_some());
                Ok([carriage, low, high.unwrap_or(0)])
            }
            _ => Err(self.link.out_of_step("POS?", &reply, "a position")),
        }
    }
}

#[async_trait]
impl Tuner for Focus {
    async fn identify(&mut self) -> Result<String, DriverError> {
        let reply = self.ask("CONFIG?", "SN#:").await?;
        let serial =
            reply.split_whitespace().next().unwrap_or_default().replace(char::is_control, "?");
        self.position().await.map(|_| format!("Focus iTuner, serial number {serial}"))
    }

    async fn start_homing(&mut self, _: f64) -> Result<(), DriverError> {
        (self.wanted, self.is_homing) = (Some([0; 3]), true);
        self.order("INIT").await
    }

    async fn start_move(&mut self, to: Destination) -> Result<(), DriverError> {
        (self.wanted, self.is_homing) = (Some(to.position), false);
        let axes: String = (1..)
            .zip(&to.position[..self.axes])
            .map(|(axis, steps)| format!(" {axis} {steps}"))
            .collect();
        self.order(&format!("POS{axes}")).await
    }

    async fn motion(&mut self) -> Result<Motion, DriverError> {
        // The count means nothing until the tuner has found its home.
        if self.is_homing && self.bits("INIT?", "INIT:").await? != 0 {
            return Ok(Motion::Moving(None));
        }
        let is_moving = self.bits("STATUS?", "STATUS:").await? & 0b111 != 0;
        let position = self.position().await?;
        if is_moving { Ok(Motion::Moving(Some(position))) } else { arrival(self.wanted, position) }
    }

    async fn stop(&mut self) -> Result<(), DriverError> {
        self.order("STOP").await
    }

    async fn travel(&mut self) -> Result<Option<Position>, DriverError> {
        let reply = self.ask("CONFIG?", "SN#:").await?;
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
