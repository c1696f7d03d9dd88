//! A signal generator, as a source of one tone.

use super::{Key, Table, needed};
use crate::scpi::Wanted;
use crate::{Connection, DriverError, RfSource};
use async_trait::async_trait;

pub(crate) const KEYS: &[Key] = &[
    needed("set_frequency", &["hertz"]),
    needed("get_frequency", &[]),
    needed("set_power", &["dbm"]),
    needed("get_power", &[]),
    needed("on", &[]),
    needed("off", &[]),
    needed("is_on", &[]),
];

struct Source(Table);

pub(crate) fn open(connection: &Connection, texts: &[&str]) -> Box<dyn RfSource> {
    Box::new(Source(Table::new(connection, texts)))
}

#[async_trait]
impl RfSource for Source {
    async fn identify(&mut self) -> Result<String, DriverError> {
        self.0.identify().await
    }

    async fn set(&mut self, frequency: f64, dbm: f64) -> Result<(), DriverError> {
        self.0.set("prepare", &[]).await?;
        let hertz = format!("{frequency:.3}");
        let wanted = Wanted::new("its frequency", frequency, 0.02);
        if self.0.has_sent("set_frequency", &[("hertz", &hertz)]) {
            // A source that has lost it has been reset, so sending it again would not be enough.
            self.0.verify("get_frequency", wanted).await?;
        } else {
            self.0
                .set_number("set_frequency", "get_frequency", &[("hertz", &hertz)], wanted)
                .await?;
        }
        let wanted = Wanted::new("its power", dbm, 0.02);
        self.0.set_number("set_power", "get_power", &[("dbm", &format!("{dbm:.2}"))], wanted).await
    }

    async fn is_on(&mut self) -> Result<bool, DriverError> {
        self.0.is_on("is_on").await
    }

    async fn set_output(&mut self, on: bool) -> Result<(), DriverError> {
        self.0.switch(on).await
    }
}
