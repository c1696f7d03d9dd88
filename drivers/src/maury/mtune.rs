//! Any Maury tuner, through the MTune 3 program.
//!
//! The commands are from one lab's public scripts. Unconfirmed: the layout of `GAMMA?`, which must
//! hold a magnitude and degrees, and how a stall or a limit switch is reported.

use super::numbers_in;
use crate::{Destination, DriverError, Motion, Scpi, Side, Tuner, TunerDriver, TunerSetup};
use async_trait::async_trait;
use rf::Complex;
use rf::tuner::Position;

/// Between its interpolation and ours.
const TOLERANCE: f64 = 0.01;

pub(crate) const DRIVER: TunerDriver = TunerDriver {
    name: "maury-mtune",
    counts_inward: false,
    takes_positions: false,
    open: |setup| {
        let link = setup.connection.link().with_greeting("SYSTEM:TERMINAL OFF\nSYSTEM:ERROR:CLEAR");
        Box::new(MTune { link, setup: setup.clone(), last: String::new(), wanted: None })
    },
};

struct MTune {
    link: Scpi,
    setup: TunerSetup,
    /// The command whose end is awaited.
    last: String,
    wanted: Option<Complex>,
}

impl MTune {
    fn on_port(&self, command: &str) -> String {
        format!("PORT:{}:{command}", if self.setup.side == Side::Load { "LOAD" } else { "SOURCE" })
    }

    async fn check(&mut self) -> Result<(), DriverError> {
        // Not `agreed`: its new connection would clear the errors.
        let mut clean = 0;
        for _ in 0..3 {
            clean += usize::from(self.link.number("SYSTEM:ERROR:COUNT?").await? == 0.0);
            if clean == 2 {
                return Ok(());
            }
        }
        let errors = self.link.query("SYSTEM:ERROR?").await?.replace(char::is_control, "?");
        // The next connection clears the rest.
        self.link.hang_up();
        Err(DriverError::Refused { command: self.last.clone(), errors })
    }

    async fn begin(&mut self, command: &str) -> Result<(), DriverError> {
        self.last = self.on_port(command);
        self.link.send(&self.last).await
    }
}

#[async_trait]
impl Tuner for MTune {
    async fn identify(&mut self) -> Result<String, DriverError> {
        self.link.number("SYSTEM:ERROR:COUNT?").await?;
        Ok(format!("Maury MTune 3, serial number {}", self.setup.serial))
    }

    async fn start_homing(&mut self, frequency: f64) -> Result<(), DriverError> {
        let TunerSetup { serial, remote_calibration, .. } = &self.setup;
        if [serial, remote_calibration]
            .iter()
            .any(|text| text.contains(|c: char| c == ';' || c.is_control()))
        {
            return Err(DriverError::Unable(
                "cannot be sent a name with `;` or a line break in it".into(),
            ));
        }
        for command in [
            "CLEAR".into(),
            "ENABLED TRUE".into(),
            "TUNER:ADD".into(),
            "TUNER1:DRIVER MauryMicrowave_Legacy, FTD2XX".into(),
            format!("TUNER1:RESOURCE {serial}"),
            format!("TUNER1:CHAR:FILE {remote_calibration}"),
            "FREQUENCY:CLEAR".into(),
            format!("FREQUENCY:ADD {frequency:e}"),
            "CONNECT".into(),
        ] {
            self.begin(&command).await?;
            self.check().await?;
        }
        self.wanted = None;
        self.begin("INITIALIZE").await?;
        self.link.start_query("*OPC?").await
    }

    async fn start_move(&mut self, to: Destination) -> Result<(), DriverError> {
        let (size, angle) = self.wanted.insert(to.reflection).to_polar();
        self.begin(&format!("TUNE {size:.5}, {:.3}", angle.to_degrees())).await?;
        self.link.start_query("*OPC?").await
    }

    async fn motion(&mut self) -> Result<Motion, DriverError> {
        if !self.link.has_completed().await? {
            return Ok(Motion::Moving(None));
        }
        self.check().await?;
        // After homing, a reply shows that the port has not missed a step of its set-up.
        let query = self.on_port("GAMMA?");
        let reply = self.link.agreed(&query).await?;
        let Some(wanted) = self.wanted else { return Ok(Motion::Arrived) };
        let is_wanted = |pair: &[f64]| {
            (Complex::from_polar(pair[0], pair[1].to_radians()) - wanted).norm() <= TOLERANCE
        };
        match numbers_in(&reply).windows(2).any(is_wanted) {
            true => Ok(Motion::Arrived),
            false => {
                Err(self.link.out_of_step(&query, &reply, "the reflection that was asked for"))
            }
        }
    }

    /// No such command is public.
    async fn stop(&mut self) -> Result<(), DriverError> {
        Ok(())
    }

    async fn travel(&mut self) -> Result<Option<Position>, DriverError> {
        Ok(None)
    }
}
