//! A supply or a source-measure unit.

use super::{Key, Table, needed, optional};
use crate::scpi::Wanted;
use crate::{Connection, DcReading, DcSetup, DcSource, DriverError, OutputState};
use async_trait::async_trait;

pub(crate) const KEYS: &[Key] = &[
    optional("one_channel", &[]),
    optional("set_sense", &["remote"]),
    optional("set_trip", &["volts"]),
    needed("set_voltage", &["volts"]),
    needed("get_voltage", &[]),
    needed("set_limit", &["amperes"]),
    needed("get_limit", &[]),
    needed("on", &[]),
    needed("off", &[]),
    needed("is_on", &[]),
    optional("get_function", &[]),
    needed("measure", &[]),
    optional("measure_current", &[]),
    optional("is_limited", &[]),
];

struct Source {
    table: Table,
    limit: f64,
}

pub(crate) fn open(connection: &Connection, texts: &[&str]) -> Box<dyn DcSource> {
    Box::new(Source { table: Table::new(connection, texts), limit: f64::INFINITY })
}

/// From each range's highest voltage and its current.
pub(crate) fn within(ranges: &[(f64, f64)], volts: f64) -> Option<f64> {
    ranges.iter().find(|(most, _)| volts.abs() <= *most).map(|(_, amperes)| *amperes)
}

#[async_trait]
impl DcSource for Source {
    async fn identify(&mut self) -> Result<String, DriverError> {
        let identity = self.table.identify().await?;
        let has_one =
            self.table.texts("one_channel", &[]).iter().any(|model| identity.contains(model));
        let count = match (has_one, self.table.has("one_channel")) {
            (true, _) => 1,
            (_, true) => 2,
            _ if ["channel", "letter"]
                .iter()
                .any(|value| self.table.uses("set_voltage", value)) =>
            {
                u8::MAX
            }
            _ => 1,
        };
        DriverError::verify_channel(self.table.channel, count).map(|()| identity)
    }

    async fn state(&mut self) -> Result<OutputState, DriverError> {
        if !self.table.is_on("is_on").await? {
            return Ok(OutputState::Off);
        }
        if self.table.has("get_function") {
            let function = self.table.query("get_function").await?;
            if function.starts_with("CURR") || function.parse() == Ok(0.0) {
                return Ok(OutputState::Current);
            }
        }
        self.table.number("get_voltage").await.map(OutputState::Voltage)
    }

    async fn prepare(&mut self, setup: DcSetup) -> Result<(), DriverError> {
        if setup.remote_sense && !self.table.has("set_sense") {
            return Err(DriverError::Unable("has no command for `remote_sense`".into()));
        }
        self.table.run("prepare", &[]).await?;
        self.table.run("set_sense", &[("remote", &u8::from(setup.remote_sense))]).await?;
        let zero = Wanted::new("its voltage", 0.0, 1e-3);
        self.table
            .set_number("set_voltage", "get_voltage", &[("volts", &"0.000000")], zero)
            .await?;
        self.table.run("set_trip", &[("volts", &setup.trip_voltage)]).await
    }

    async fn set_current_limit(&mut self, amperes: f64) -> Result<(), DriverError> {
        self.limit = amperes;
        let wanted = Wanted::new("its current limit", amperes, 0.02 * amperes);
        let text = format!("{amperes:e}");
        self.table.set_number("set_limit", "get_limit", &[("amperes", &text)], wanted).await
    }

    /// A ramp has too many steps to confirm each; the caller measures at its end.
    async fn set_voltage(&mut self, volts: f64) -> Result<(), DriverError> {
        let commands = self.table.plain_texts("set_voltage", &[("volts", &format!("{volts:.6}"))]);
        self.table.link.commands(&commands).await
    }

    async fn set_output(&mut self, on: bool) -> Result<(), DriverError> {
        self.table.switch(on).await
    }

    async fn read(&mut self) -> Result<Result<DcReading, &'static str>, DriverError> {
        let table = &mut self.table;
        // On some instruments, a measurement switches the output on.
        if !table.is_on("is_on").await? {
            return Ok(Err("its output is off"));
        }
        let [voltage, current] = if table.has("measure_current") {
            let [voltage] = table.measure("measure").await?;
            let [current] = table.measure("measure_current").await?;
            [voltage, current]
        } else {
            table.measure("measure").await?
        };
        let limited = match table.has("is_limited") {
            true => table.is_on("is_limited").await?,
            false => current.abs() > 0.98 * self.limit,
        };
        Ok(Ok(DcReading { voltage, current, limited }))
    }

    async fn terminal_voltage(&mut self) -> Result<Option<f64>, DriverError> {
        Ok(self.read().await?.ok().map(|reading| reading.voltage))
    }
}
