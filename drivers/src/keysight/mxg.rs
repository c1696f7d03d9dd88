//! An MXG, EXG or PSG signal generator, as a CW source.
//!
//! The commands are from the QCoDeS and PyMeasure drivers. Unconfirmed: port 5025.

use crate::{DriverError, RfSource, Scpi};
use async_trait::async_trait;

struct Mxg(Scpi);

pub(crate) fn open(scpi: Scpi, _: u8) -> Box<dyn RfSource> {
    Box::new(Mxg(scpi))
}

#[async_trait]
impl RfSource for Mxg {
    async fn identify(&mut self) -> Result<String, DriverError> {
        self.0.identify(&["N517", "N518", "E825", "E826"], "an MXG, EXG or PSG").await
    }

    async fn set(&mut self, frequency: f64, dbm: f64) -> Result<(), DriverError> {
        self.0
            .command(&format!(
                ":OUTP:MOD OFF;:FREQ:MODE CW;:FREQ:CW {frequency:.3};:POW:AMPL {dbm:.2}"
            ))
            .await?;
        DriverError::verify("its frequency", frequency, self.0.number(":FREQ:CW?").await?, 0.02)?;
        DriverError::verify("its power", dbm, self.0.number(":POW:AMPL?").await?, 0.02)
    }

    async fn is_on(&mut self) -> Result<bool, DriverError> {
        self.0.is_on(":OUTP:STAT?").await
    }

    async fn set_output(&mut self, on: bool) -> Result<(), DriverError> {
        self.0
            .switch(&format!(":OUTP:STAT {}", if on { "ON" } else { "OFF" }), ":OUTP:STAT?", on)
            .await
    }
}
