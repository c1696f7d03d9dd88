//! B2900 source-measure units.
//!
//! The commands are from the B2961A/B2962A SCPI reference and from the QCoDeS and SweepMe!
//! drivers. Unconfirmed: `:FORM:DATA ASC`, the channel number in `:SENS<c>:CURR:PROT:TRIP?` and
//! `:SOUR<c>:FUNC DC`, and `"VOLT"` as an argument of `:SENS<c>:FUNC`.

use crate::{DcReading, DcSetup, DcSource, DriverError, OutputState, Scpi};
use async_trait::async_trait;

struct B2900 {
    scpi: Scpi,
    channel: u8,
}

pub(crate) fn open(scpi: Scpi, channel: u8) -> Box<dyn DcSource> {
    Box::new(B2900 { scpi, channel })
}

pub(crate) fn most_current(volts: f64) -> Option<f64> {
    let ranges = [(6.0, 3.03), (21.0, 1.515), (210.0, 0.105)];
    ranges.into_iter().find(|(most, _)| volts.abs() <= *most).map(|(_, amperes)| amperes)
}

#[async_trait]
impl DcSource for B2900 {
    async fn identify(&mut self) -> Result<String, DriverError> {
        let identity = self.scpi.identify(&["B29"], "a B2900 source").await?;
        let has_one = ["B2901", "B2911", "B2961"].iter().any(|model| identity.contains(model));
        DriverError::verify_channel(self.channel, if has_one { 1 } else { 2 }).map(|()| identity)
    }

    async fn state(&mut self) -> Result<OutputState, DriverError> {
        let c = self.channel;
        if !self.scpi.is_on(&format!(":OUTP{c}?")).await? {
            return Ok(OutputState::Off);
        }
        if self.scpi.query(&format!(":SOUR{c}:FUNC:MODE?")).await?.starts_with("CURR") {
            return Ok(OutputState::Current);
        }
        Ok(OutputState::Voltage(self.scpi.number(&format!(":SOUR{c}:VOLT?")).await?))
    }

    async fn prepare(&mut self, setup: DcSetup) -> Result<(), DriverError> {
        let c = self.channel;
        let commands = [
            // By default a measurement switches the output on.
            format!(":OUTP{c}:ON:AUTO 0"),
            // With protection on, reaching the limit would drop a gate to 0 V.
            format!(":OUTP{c}:PROT OFF"),
            format!(":SOUR{c}:FUNC:MODE VOLT"),
            format!(":SOUR{c}:FUNC DC"),
            format!(":SOUR{c}:VOLT:MODE FIX"),
            format!(":SOUR{c}:VOLT:RANG:AUTO ON"),
            format!(":SOUR{c}:VOLT 0"),
            format!(":SENS{c}:REM {}", u8::from(setup.remote_sense)),
            format!(":SENS{c}:FUNC \"VOLT\""),
            format!(":SENS{c}:FUNC \"CURR\""),
            format!(":SENS{c}:CURR:RANG:AUTO ON"),
            format!(":SENS{c}:CURR:NPLC 1"),
        ];
        self.scpi.commands(&commands).await?;
        DriverError::verify(
            "its voltage",
            0.0,
            self.scpi.number(&format!(":SOUR{c}:VOLT?")).await?,
            1e-3,
        )
    }

    async fn set_current_limit(&mut self, amperes: f64) -> Result<(), DriverError> {
        let header = format!(":SENS{}:CURR:PROT", self.channel);
        let (command, query) = (format!("{header} {amperes:e}"), format!("{header}?"));
        self.scpi.limit("its current limit", &command, &query, amperes).await
    }

    async fn set_voltage(&mut self, volts: f64) -> Result<(), DriverError> {
        self.scpi.command(&format!(":SOUR{}:VOLT {volts:.6}", self.channel)).await
    }

    async fn set_output(&mut self, on: bool) -> Result<(), DriverError> {
        let c = self.channel;
        self.scpi.switch(&format!(":OUTP{c} {}", u8::from(on)), &format!(":OUTP{c}?"), on).await
    }

    async fn read(&mut self) -> Result<Result<DcReading, &'static str>, DriverError> {
        let c = self.channel;
        if !self.scpi.is_on(&format!(":OUTP{c}?")).await? {
            return Ok(Err("its output is off"));
        }
        // Sent each time because a ramp-down reads sources that were never prepared.
        self.scpi.command(":FORM:DATA ASC;:FORM:ELEM:SENS VOLT,CURR").await?;
        let [voltage, current] = self.scpi.numbers(&format!(":MEAS? (@{c})")).await?;
        let limited = self.scpi.is_on(&format!(":SENS{c}:CURR:PROT:TRIP?")).await?;
        Ok(Ok(DcReading { voltage, current, limited }))
    }

    async fn terminal_voltage(&mut self) -> Result<Option<f64>, DriverError> {
        Ok(self.read().await?.ok().map(|reading| reading.voltage))
    }
}
