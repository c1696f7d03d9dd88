//! Keysight's N191x meters and U2000 sensors, on their first channel, and R&S's NRP sensors.
//!
//! The commands are from the makers' programming guides and examples. Unconfirmed: port 5025.

use crate::scpi::{Receipt, Replies, Wanted, ignored};
use crate::{DriverError, PowerMeter, Scpi};
use async_trait::async_trait;

/// Of `STAT:OPER:COND?`.
const MEASURING: u32 = 16;
const MOST_POLLS: usize = 1000;
const FETCH: &str = "FETC?";
const ZERO: &str = "CAL:ZERO:AUTO ONCE";

#[derive(PartialEq)]
enum Maker {
    Keysight,
    RohdeSchwarz,
}

struct Meter {
    link: Scpi,
    maker: Maker,
    /// Of a zeroing that has not been confirmed yet.
    zeroing: Option<Receipt>,
    has_repeated_zeroing: bool,
}

pub(crate) fn open_keysight(link: Scpi) -> Box<dyn PowerMeter> {
    Box::new(Meter::new(link, Maker::Keysight))
}

pub(crate) fn open_nrp(link: Scpi) -> Box<dyn PowerMeter> {
    Box::new(Meter::new(link, Maker::RohdeSchwarz))
}

impl Meter {
    fn new(link: Scpi, maker: Maker) -> Self {
        Self { link, maker, zeroing: None, has_repeated_zeroing: false }
    }

    /// The meter answers nothing while it zeroes, so the receipt is checked afterwards.
    async fn send_zeroing(&mut self) -> Result<(), DriverError> {
        let receipt = self.link.new_receipt().await?;
        self.link.send(&format!("{}{ZERO}", receipt.prefix)).await?;
        self.zeroing = Some(receipt);
        self.link.start_query("*OPC?").await
    }

    /// Without the receipt, `FETC?` could give the reading before.
    async fn measure_on_nrp(&mut self) -> Result<(), DriverError> {
        self.link.order("INIT:IMM").await?;
        for _ in 0..MOST_POLLS {
            if self.link.is_idle("STAT:OPER:COND?", MEASURING).await? {
                return Ok(());
            }
            tokio::time::sleep(std::time::Duration::from_millis(2)).await;
        }
        Err(DriverError::Unable("does not finish its reading".into()))
    }
}

#[async_trait]
impl PowerMeter for Meter {
    async fn identify(&mut self) -> Result<String, DriverError> {
        match self.maker {
            Maker::Keysight => {
                self.link.identify(&["N191", "U200"], "an N191x or U2000 power meter").await
            }
            Maker::RohdeSchwarz => self.link.identify(&["NRP"], "an NRP power sensor").await,
        }
    }

    async fn configure(&mut self, frequency: f64) -> Result<(), DriverError> {
        if self.maker == Maker::RohdeSchwarz {
            // Its query may give the long form of the name.
            self.link.order("SENS:FUNC \"POW:AVG\"").await?;
        }
        let own: &[&str] = match self.maker {
            Maker::Keysight => &["SENS:MRAT NORM", "SENS:CORR:GAIN2:STAT 0", "TRIG:DEL:AUTO ON"],
            // A moving average would mix in the power of the step before.
            Maker::RohdeSchwarz => {
                &["SENS:CORR:OFFS:STAT OFF", "SENS:AVER:STAT ON", "SENS:AVER:TCON REP"]
            }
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
            self.link.set(command).await?;
        }
        let wanted = Wanted::new("its frequency", frequency, 1e3);
        self.link.set_number(&[format!("SENS:FREQ {frequency:.0}")], "SENS:FREQ?", wanted).await
    }

    async fn start_zeroing(&mut self) -> Result<(), DriverError> {
        self.has_repeated_zeroing = false;
        self.send_zeroing().await
    }

    async fn has_zeroed(&mut self) -> Result<bool, DriverError> {
        let has_ended = self.link.has_completed().await?
            && (self.maker == Maker::RohdeSchwarz
                || self.link.is_idle("STAT:OPER:CAL:COND?", u32::MAX).await?);
        if !has_ended {
            return Ok(false);
        }
        self.link.check(ZERO).await?;
        if let Some(receipt) = &self.zeroing
            && !self.link.has_arrived(receipt).await?
        {
            if std::mem::replace(&mut self.has_repeated_zeroing, true) {
                return Err(ignored(ZERO));
            }
            return self.send_zeroing().await.map(|()| false);
        }
        self.zeroing = None;
        Ok(true)
    }

    async fn read(&mut self) -> Result<f64, DriverError> {
        let mut replies = Replies::to(FETCH);
        let mut reply = match self.maker {
            Maker::Keysight => self.link.query("READ?").await?,
            Maker::RohdeSchwarz => {
                self.measure_on_nrp().await?;
                self.link.query(FETCH).await?
            }
        };
        // An overloaded sensor still gives a number, and says so only in its queue.
        self.link.check("a reading").await?;
        // The meter keeps the reading, so it can be confirmed without measuring again.
        let reply = loop {
            match replies.add(reply, &mut self.link)? {
                Some(agreed) => break agreed,
                None => reply = self.link.query(FETCH).await?,
            }
        };
        let watts = reply.split(',').next().and_then(|word| word.trim().parse().ok());
        let watts = watts.filter(|watts: &f64| watts.abs() < 1e6);
        watts.ok_or_else(|| self.link.out_of_step(FETCH, &reply, "a power"))
    }
}
