//! N6700 and N6705 modular power systems.
//!
//! The commands are from the N6700C and N6705C guides, the N6705 programming reference, and the
//! QCoDeS and SweepMe! drivers; `STAT:OPER:COND?` and `SYST:CHAN:COUN?` are from public lab code.
//! Unconfirmed: TCP port 5025 on these models.

use crate::scpi::Wanted;
use crate::{DcReading, DcSetup, DcSource, DriverError, OutputState, Scpi};
use async_trait::async_trait;
use std::time::Duration;

/// Bits of the operation register.
const CONSTANT_CURRENT: u32 = 2;
const OFF: u32 = 4;

/// The bits of the questionable register that mean a dead output.
const TRIPS: [(u32, &str); 7] = [
    (1, "its over-voltage protection has tripped"),
    (2, "its over-current protection has tripped"),
    (4, "its mains supply has failed"),
    (16, "it has overheated"),
    (512, "its inhibit input is active"),
    (2048, "its watchdog or a coupled channel has switched it off"),
    (4096, "it has detected oscillation"),
];

struct N6700 {
    scpi: Scpi,
    number: u8,
    /// Such as `(@1)`.
    channel: String,
}

pub(crate) fn open(scpi: Scpi, channel: u8) -> Box<dyn DcSource> {
    Box::new(N6700 { scpi, number: channel, channel: format!("(@{channel})") })
}

/// The ratings depend on the module, which refuses what it cannot do; none goes negative.
pub(crate) fn most_current(volts: f64) -> Option<f64> {
    (volts >= 0.0).then_some(f64::INFINITY)
}

impl N6700 {
    async fn measure(&mut self, header: &str) -> Result<f64, DriverError> {
        self.scpi.number(&format!("{header}? {}", self.channel)).await
    }

    /// A setting or a status, from two replies that agree.
    async fn held(&mut self, header: &str) -> Result<f64, DriverError> {
        self.scpi.agreed_number(&format!("{header}? {}", self.channel)).await
    }

    async fn set_number(&mut self, header: &str, wanted: Wanted) -> Result<(), DriverError> {
        let command = format!("{header} {:e},{}", wanted.value, self.channel);
        self.scpi.set_number(&[command], &format!("{header}? {}", self.channel), wanted).await
    }
}

/// A protective limit, which the module rounds to its own steps.
fn limit(setting: &'static str, value: f64) -> Wanted {
    Wanted::new(setting, value, 0.02 * value)
}

#[async_trait]
impl DcSource for N6700 {
    async fn identify(&mut self) -> Result<String, DriverError> {
        let mainframe = self.scpi.identify(&["N670"], "an N6700 or N6705 power system").await?;
        let channels = self.scpi.agreed_number("SYST:CHAN:COUN?").await?;
        DriverError::verify_channel(self.number, channels as u8)?;
        let module = self.scpi.agreed(&format!("SYST:CHAN:MOD? {}", self.channel)).await?;
        match module.contains("N678") {
            true => Err(DriverError::Unable("has an N678xA module, which is not supported".into())),
            false => Ok(format!("{mainframe}; module {}", module.replace(char::is_control, "?"))),
        }
    }

    async fn state(&mut self) -> Result<OutputState, DriverError> {
        match self.scpi.is_on(&format!("OUTP? {}", self.channel)).await? {
            true => Ok(OutputState::Voltage(self.held("VOLT").await?)),
            false => Ok(OutputState::Off),
        }
    }

    async fn prepare(&mut self, setup: DcSetup) -> Result<(), DriverError> {
        if self.scpi.is_on("OUTP:COUP?").await? {
            let why = "has output coupling on, so other channels could switch with this one";
            return Err(DriverError::Unable(why.into()));
        }
        // Clearing a trip restores the former output, so that must be off first.
        self.set_output(false).await?;
        self.set_number("VOLT", Wanted::new("its voltage", 0.0, 0.05)).await?;
        let c = &self.channel;
        // Only option 760 has the relays that could have been left reversed.
        if self.scpi.agreed(&format!("SYST:CHAN:OPT? {c}")).await?.contains("760") {
            self.scpi.set(&format!("OUTP:REL:POL NORM,{c}")).await?;
        }
        self.scpi.order(&format!("OUTP:PROT:CLE {c}")).await?;
        let settings = [
            format!("OUTP:DEL:RISE 0,{c}"),
            format!("OUTP:DEL:FALL 0,{c}"),
            format!("CURR:PROT:STAT OFF,{c}"),
            format!("VOLT:SENS:SOUR {},{c}", if setup.remote_sense { "EXT" } else { "INT" }),
        ];
        self.scpi.set_all(&settings).await?;
        self.set_number("VOLT:PROT", limit("its over-voltage protection", setup.trip_voltage)).await
    }

    async fn set_current_limit(&mut self, amperes: f64) -> Result<(), DriverError> {
        self.set_number("CURR", limit("its current limit", amperes)).await
    }

    async fn set_voltage(&mut self, volts: f64) -> Result<(), DriverError> {
        self.scpi.command(&format!("VOLT {volts:.6},{}", self.channel)).await
    }

    async fn set_output(&mut self, on: bool) -> Result<(), DriverError> {
        let (c, state) = (&self.channel, if on { "ON" } else { "OFF" });
        self.scpi.switch(&format!("OUTP {state},{c}"), &format!("OUTP? {c}"), on).await
    }

    async fn read(&mut self) -> Result<Result<DcReading, &'static str>, DriverError> {
        let voltage = self.measure("MEAS:VOLT").await?;
        let current = self.measure("MEAS:CURR").await?;
        // `OUTP?` cannot show a trip: the programmed state stays on.
        let questionable = self.held("STAT:QUES:COND").await? as u32;
        let operation = self.held("STAT:OPER:COND").await? as u32;
        Ok(match TRIPS.iter().find(|(bit, _)| questionable & bit != 0) {
            Some((_, why)) => Err(why),
            None if operation & OFF != 0 => Err("its output is off"),
            None => Ok(DcReading { voltage, current, limited: operation & CONSTANT_CURRENT != 0 }),
        })
    }

    async fn set_watchdog(&mut self, silence: Option<Duration>) -> Result<(), DriverError> {
        let Some(silence) = silence else { return self.scpi.set("OUTP:PROT:WDOG OFF").await };
        let seconds = silence.as_secs_f64().ceil();
        self.scpi.set(&format!("OUTP:PROT:WDOG:DEL {seconds}")).await?;
        self.scpi.set("OUTP:PROT:WDOG ON").await
    }

    async fn terminal_voltage(&mut self) -> Result<Option<f64>, DriverError> {
        self.measure("MEAS:VOLT").await.map(Some)
    }
}
