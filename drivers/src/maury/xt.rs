//! XT and LXI tuners, without the maker's program.
//!
//! The commands are from one public driver for the XT981BL18. Unconfirmed: the port, the line
//! ending, the layout of `POS?`, and that a command gets no reply and no prompt.

use super::numbers_in;
use crate::load_pull::arrival;
use crate::{Destination, DriverError, Motion, Scpi, Tuner, TunerDriver};
use async_trait::async_trait;
use rf::tuner::Position;

pub(crate) const DRIVER: TunerDriver = TunerDriver {
    name: "maury-xt",
    counts_inward: false,
    takes_positions: true,
    open: |setup| {
        let link = setup.connection.link().with_greeting("").with_line_ending(setup.line_ending);
        Box::new(Xt { link, wanted: None })
    },
};

struct Xt {
    link: Scpi,
    /// `None` while it homes.
    wanted: Option<Position>,
}

impl Xt {
    async fn numbers<const N: usize>(&mut self, query: &str) -> Result<[i32; N], DriverError> {
        let reply = self.link.query(query).await?;
        self.parse(query, &reply)
    }

    /// For what does not change while the motors stand still.
    async fn agreed<const N: usize>(&mut self, query: &str) -> Result<[i32; N], DriverError> {
        let reply = self.link.agreed(query).await?;
        self.parse(query, &reply)
    }

    /// Whether two replies in a row say so.
    async fn stands_still(&mut self) -> Result<bool, DriverError> {
        Ok(self.numbers("STAT?").await? == [0] && self.numbers("STAT?").await? == [0])
    }

    /// A command that was ignored shows only in motors that do not start. It is sent once more.
    async fn start(&mut self, command: &str) -> Result<(), DriverError> {
        self.link.send(command).await?;
        if self.stands_still().await? && Some(self.agreed("POS?").await?) != self.wanted {
            self.link.send(command).await?;
        }
        Ok(())
    }

    fn parse<const N: usize>(&mut self, query: &str, reply: &str) -> Result<[i32; N], DriverError> {
        let numbers: Option<[f64; N]> = numbers_in(reply).try_into().ok();
        let expected = if N == 1 { "a number" } else { "three positions" };
        Ok(numbers
            .ok_or_else(|| self.link.out_of_step(query, reply, expected))?
            .map(|number| number as i32))
    }
}

#[async_trait]
impl Tuner for Xt {
    async fn identify(&mut self) -> Result<String, DriverError> {
        self.numbers::<3>("POS?").await.map(|_| "Maury XT".into())
    }

    async fn start_homing(&mut self, _: f64) -> Result<(), DriverError> {
        self.wanted = None;
        // A motor that has stalled since its last homing has lost count.
        self.start("INIT").await
    }

    async fn start_move(&mut self, to: Destination) -> Result<(), DriverError> {
        let [carriage, low, high] = *self.wanted.insert(to.position);
        self.start(&format!("POS 1 {carriage} 2 {low} 3 {high}")).await
    }

    async fn motion(&mut self) -> Result<Motion, DriverError> {
        let is_moving = !self.stands_still().await?;
        if self.wanted.is_none() {
            let is_home = !is_moving && self.agreed("STAT:INIT?").await? == [1];
            return Ok(if is_home { Motion::Arrived } else { Motion::Moving(None) });
        }
        if is_moving {
            return Ok(Motion::Moving(Some(self.numbers("POS?").await?)));
        }
        let position = self.agreed("POS?").await?;
        if Some(position) != self.wanted && self.agreed("STAT:LIMIT? carriage").await? == [1] {
            return Err(DriverError::Unable(format!(
                "has its carriage on a limit switch, at step {}",
                position[0]
            )));
        }
        arrival(self.wanted, position)
    }

    async fn stop(&mut self) -> Result<(), DriverError> {
        self.link.send("STOP;").await?;
        if !self.stands_still().await? {
            self.link.send("STOP;").await?;
        }
        Ok(())
    }

    async fn travel(&mut self) -> Result<Option<Position>, DriverError> {
        Ok(None)
    }
}
