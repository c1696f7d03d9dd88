//! Keysight's N191x meters and U2000 sensors, on their first channel, and R&S's NRP sensors.
//!
//! The commands are from the makers' programming guides and examples. Unconfirmed: port 5025.

use crate::{DriverError, PowerMeter, Scpi};
use async_trait::async_trait;

/// Of `STAT:OPER:COND?`.
const MEASURING: u32 = 16;
const MOST_POLLS: usize = 1000;

#[derive(PartialEq)]
enum Maker {
    Keysight,
    RohdeSchwarz,
}

struct Meter(Scpi, Maker);

pub(crate) fn open_keysight(scpi: Scpi) -> Box<dyn PowerMeter> {
    Box::new(Meter(scpi, Maker::Keysight))
}

pub(crate) fn open_nrp(scpi: Scpi) -> Box<dyn PowerMeter> {
    Box::new(Meter(scpi, Maker::RohdeSchwarz))
}

impl Meter {
    async fn fetch_from_nrp(&mut self) -> Result<f64, DriverError> {
        self.0.command("INIT:IMM").await?;
        for _ in 0..MOST_POLLS {
            if self.0.number("STAT:OPER:COND?").await? as u32 & MEASURING == 0 {
                let reply = self.0.query("FETC?").await?;
                let first = reply.split(',').next().and_then(|word| word.trim().parse().ok());
                let watts = first.filter(|watts: &f64| watts.abs() < 1e6);
                return watts.ok_or_else(|| self.0.out_of_step("FETC?", &reply, "a power"));
            }
            tokio::time::sleep(std::time::Duration::from_millis(2)).await;
        }
        Err(DriverError::Unable("does not finish its reading".into()))
    }
}

#[async_trait]
impl PowerMeter for Meter {
    async fn identify(&mut self) -> Result<String, DriverError> {
        match self.1 {
            Maker::Keysight => {
                self.0.identify(&["N191", "U200"], "an N191x or U2000 power meter").await
            }
            Maker::RohdeSchwarz => self.0.identify(&["NRP"], "an NRP power sensor").await,
        }
    }

    async fn configure(&mut self, frequency: f64) -> Result<(), DriverError> {
        let own: &[&str] = match self.1 {
            Maker::Keysight => &["SENS:MRAT NORM", "SENS:CORR:GAIN2:STAT 0", "TRIG:DEL:AUTO ON"],
            // A moving average would mix in the power of the step before.
            Maker::RohdeSchwarz => &[
                "SENS:FUNC \"POW:AVG\"",
                "SENS:CORR:OFFS:STAT OFF",
                "SENS:AVER:STAT ON",
                "SENS:AVER:TCON REP",
            ],
        };
        let shared = [
            "INIT:CONT OFF",
            "TRIG:SOUR IMM",
            "FORM ASC",
            "UNIT:POW W",
            "SENS:CORR:DCYC:STAT 0",
            "SENS:AVER:COUN:AUTO 0",
            "SENS:AVER:COUN 4",
        ];
        for command in own.iter().chain(&shared) {
            self.0.command(command).await?;
        }
        self.0.command(&format!("SENS:FREQ {frequency:.0}")).await?;
        DriverError::verify("its frequency", frequency, self.0.number("SENS:FREQ?").await?, 1e3)?;
        let unit = self.0.query("UNIT:POW?").await?;
        if unit == "W" { Ok(()) } else { Err(self.0.out_of_step("UNIT:POW?", &unit, "W")) }
    }

    async fn start_zeroing(&mut self) -> Result<(), DriverError> {
        self.0.send("CAL:ZERO:AUTO ONCE").await?;
        self.0.start_query("*OPC?").await
    }

    async fn has_zeroed(&mut self) -> Result<bool, DriverError> {
        let has_ended = self.0.has_completed().await?
            && (self.1 == Maker::RohdeSchwarz
                || self.0.number("STAT:OPER:CAL:COND?").await? == 0.0);
        if has_ended {
            self.0.check("CAL:ZERO:AUTO ONCE").await?;
        }
        Ok(has_ended)
    }

    async fn read(&mut self) -> Result<f64, DriverError> {
        let watts = match self.1 {
            Maker::Keysight => self.0.number("READ?").await?,
            Maker::RohdeSchwarz => self.fetch_from_nrp().await?,
        };
        // An overloaded sensor still gives a number, and says so only in its queue.
        self.0.check("a reading").await.map(|()| watts)
    }
}
