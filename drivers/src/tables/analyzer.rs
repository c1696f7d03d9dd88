//! A swept spectrum analyzer.

use super::{Key, Table, Values, needed, optional};
use crate::scpi::Wanted;
use crate::{Analyzer, Connection, DriverError, Peak, Tuning};
use async_trait::async_trait;
use std::time::Duration;
use tokio::time::Instant;

pub(crate) const KEYS: &[Key] = &[
    optional("set_coupling", &["coupling"]),
    needed("set_attenuation", &["db"]),
    needed("get_attenuation", &[]),
    optional("most_attenuation", &[]),
    needed("set_span", &["hertz"]),
    needed("get_span", &[]),
    needed("set_center", &["hertz"]),
    needed("get_center", &[]),
    needed("set_bandwidth", &["hertz"]),
    needed("get_bandwidth", &[]),
    optional("least_bandwidth", &[]),
    optional("get_sweep_time", &[]),
    needed("start", &[]),
    needed("trace", &[]),
];

/// The span, in bandwidths.
const WIDTH: f64 = 20.0;
const FEWEST_POINTS: usize = 101;

struct Swept {
    table: Table,
    /// When the sweep can have ended at the earliest.
    due: Instant,
}

pub(crate) fn open(connection: &Connection, texts: &[&str]) -> Box<dyn Analyzer> {
    Box::new(Swept { table: Table::new(connection, texts), due: Instant::now() })
}

#[async_trait]
impl Analyzer for Swept {
    async fn identify(&mut self) -> Result<String, DriverError> {
        self.table.identify().await
    }

    fn limits(&self) -> (f64, f64) {
        let given = |key: &str| self.table.texts(key, &[]).first()?.parse().ok();
        (given("least_bandwidth").unwrap_or(1.0), given("most_attenuation").unwrap_or(70.0))
    }

    async fn configure(&mut self, is_dc_coupled: bool) -> Result<(), DriverError> {
        self.table.forget();
        self.table.run("prepare", &[]).await?;
        self.table
            .run("set_coupling", &[("coupling", &if is_dc_coupled { "DC" } else { "AC" })])
            .await
    }

    async fn start(
        &mut self,
        Tuning { frequency, bandwidth, attenuation }: Tuning,
    ) -> Result<(), DriverError> {
        let table = &mut self.table;
        for (set, get, name, value, tolerance) in [
            ("set_attenuation", "get_attenuation", "its attenuation", attenuation, 0.1),
            ("set_span", "get_span", "its span", WIDTH * bandwidth, 2.0 * bandwidth),
            ("set_center", "get_center", "its frequency", frequency, 0.2 * bandwidth),
            ("set_bandwidth", "get_bandwidth", "its bandwidth", bandwidth, 0.1 * bandwidth),
        ] {
            // Values out of reach are clipped in silence.
            let values: Values = &[("db", &value), ("hertz", &value)];
            if !table.has_sent(set, values) {
                table.set_number(set, get, values, Wanted::new(name, value, tolerance)).await?;
            }
        }
        let seconds =
            if table.has("get_sweep_time") { table.number("get_sweep_time").await? } else { 0.0 };
        self.due = Instant::now() + Duration::from_secs_f64(seconds.clamp(0.0, 10.0));
        table.start("start").await
    }

    async fn has_finished(&mut self) -> Result<bool, DriverError> {
        self.table.link.has_operation_ended().await
    }

    async fn peak(&mut self) -> Result<Option<Peak>, DriverError> {
        // Some firmware reports the end too early.
        if Instant::now() < self.due {
            tokio::time::sleep_until(self.due).await;
        }
        let query = self.table.lead_up_to("trace", &[]).await?;
        let levels = self.table.link.list(&query).await?;
        if levels.iter().any(|dbm| dbm.is_nan()) {
            return Ok(None);
        }
        if levels.len() < FEWEST_POINTS {
            return Err(self.table.link.out_of_step(&query, &format!("{levels:?}"), "a trace"));
        }
        let points = || {
            let distance =
                |point: usize| WIDTH * (point as f64 / (levels.len() - 1) as f64 - 0.5).abs();
            levels.iter().enumerate().map(move |(point, dbm)| (distance(point), *dbm))
        };
        let beside: Vec<f64> = points()
            .filter(|(bandwidths, _)| *bandwidths > 5.01)
            .map(|(_, dbm)| 10f64.powf(dbm / 10.0))
            .collect();
        let level = points()
            .filter(|(bandwidths, _)| *bandwidths < 2.01)
            .fold(f64::MIN, |most, (_, dbm)| most.max(dbm));
        Ok(Some(Peak {
            level,
            noise: 10.0 * (beside.iter().sum::<f64>() / beside.len() as f64).log10(),
        }))
    }
}
