//! A two-port network analyzer without pulses. Each S-parameter is a trace of its own, so that no order of columns can mislead.

use super::{Key, Table, Values, needed, optional};
use crate::scpi::Wanted;
use crate::{Connection, DriverError, SweepGrid, SweepSetup, Vna, Waves};
use async_trait::async_trait;
use rf::{Complex, Matrix2};

pub(crate) const KEYS: &[Key] = &[
    optional("traces", &[]),
    needed("add_trace", &["parameter", "trace"]),
    optional("switch_terms", &[]),
    needed("set_sweep", &["spacing", "start", "stop", "points"]),
    needed("get_sweep", &[]),
    needed("set_receiver", &["bandwidth", "averages", "averaging"]),
    needed("set_power", &["dbm"]),
    needed("get_power", &[]),
    optional("load_calibration", &["name"]),
    needed("correction_off", &[]),
    needed("correction_on", &[]),
    needed("get_correction", &[]),
    needed("corrected", &[]),
    needed("get_calibration", &[]),
    needed("two_port_calibrations", &[]),
    optional("get_calibrated_band", &[]),
    needed("frequencies", &[]),
    needed("get_sweep_time", &[]),
    needed("start", &[]),
    needed("read_trace", &["trace"]),
    optional("is_ascii", &[]),
    needed("on", &[]),
    needed("off", &[]),
    needed("is_on", &[]),
];

/// In the order of [`Matrix2::new`].
const PARAMETERS: [&str; 4] = ["S11", "S12", "S21", "S22"];

struct TraceVna {
    table: Table,
    points: usize,
    is_corrected: bool,
}

pub(crate) fn open(connection: &Connection, texts: &[&str]) -> Box<dyn Vna> {
    Box::new(TraceVna { table: Table::new(connection, texts), points: 0, is_corrected: false })
}

fn lacks(what: &str) -> DriverError {
    DriverError::Unable(format!("cannot {what} with this driver"))
}

impl TraceVna {
    /// Numbered from `first`. Where the instrument lists its traces, those that are there stay.
    async fn add_traces(&mut self, first: usize, parameters: &[String]) -> Result<(), DriverError> {
        let listed = if self.table.has("traces") {
            self.table.query("traces").await?
        } else {
            String::new()
        };
        for (trace, parameter) in (first..).zip(parameters) {
            if !listed.to_lowercase().contains(&format!("fetbench{}_{trace},", self.table.channel))
            {
                self.table.run("add_trace", &[("trace", &trace), ("parameter", parameter)]).await?;
            }
        }
        Ok(())
    }

    async fn numbers(
        &mut self,
        key: &str,
        values: Values<'_>,
        count: usize,
    ) -> Result<Vec<f64>, DriverError> {
        let (query, is_ascii) =
            (self.table.lead_up_to(key, values).await?, self.table.has("is_ascii"));
        let link = &mut self.table.link;
        let numbers = if is_ascii {
            link.list(&query).await?
        } else {
            link.agreed_block(&query, count).await?
        };
        match numbers.len() == count {
            true => Ok(numbers),
            false => Err(link.out_of_step(
                &query,
                &format!("{} numbers", numbers.len()),
                "the whole sweep",
            )),
        }
    }

    async fn trace(&mut self, trace: usize) -> Result<Vec<Complex>, DriverError> {
        let numbers = self.numbers("read_trace", &[("trace", &trace)], 2 * self.points).await?;
        Ok(numbers.as_chunks().0.iter().map(|[re, im]| Complex::new(*re, *im)).collect())
    }

    /// The reply to `key`, if its first field is among the table's `answers`.
    async fn answer_among(
        &mut self,
        key: &str,
        answers: &str,
    ) -> Result<Option<String>, DriverError> {
        let reply = self.table.query(key).await?;
        let word =
            reply.trim_matches(['\'', '"', '+']).split(',').next().unwrap_or_default().to_owned();
        Ok(self.table.texts(answers, &[]).contains(&word).then_some(word))
    }

    /// Its kind, if a full two-port calibration is in force and covers the sweep.
    async fn calibration(&mut self, setup: &SweepSetup) -> Result<Option<String>, DriverError> {
        if self.answer_among("get_correction", "corrected").await?.is_none() {
            return Ok(None);
        }
        if let [lowest, highest] = &self.table.texts("get_calibrated_band", &[])[..]
            && (setup.start < self.table.link.agreed_number(lowest).await? - 1.0
                || setup.stop > self.table.link.agreed_number(highest).await? + 1.0)
        {
            return Ok(None);
        }
        self.answer_among("get_calibration", "two_port_calibrations").await
    }

    async fn set_sweep(&mut self, values: &[String]) -> Result<(), DriverError> {
        let named = ["spacing", "start", "stop", "points"].into_iter().zip(values);
        let values = Vec::from_iter(
            named.map(|(name, value)| (name, value as &(dyn std::fmt::Display + Sync))),
        );
        self.table.run("set_sweep", &values).await
    }

    async fn apply(&mut self, setup: &SweepSetup) -> Result<SweepGrid, DriverError> {
        let spacing = if setup.logarithmic { "LOG" } else { "LIN" };
        let sweep = [
            spacing.into(),
            setup.start.to_string(),
            setup.stop.to_string(),
            setup.points.to_string(),
        ];
        self.set_sweep(&sweep).await?;
        if let Some(name) = &setup.cal_set {
            // A quote or a line break would end the string, and the rest would run as commands.
            if !self.table.has("load_calibration")
                || name.contains(|c: char| "'\"".contains(c) || c.is_control())
            {
                return Err(lacks(&format!("load the `cal_set` {name:?}")));
            }
            // The sweep comes before, since one outside the calibrated band switches correction off,
            // and again after, since loading may bring the calibration's own.
            self.table.run("load_calibration", &[("name", name)]).await?;
            self.set_sweep(&sweep).await?;
        }
        let averaging = if setup.averages > 1 { "ON" } else { "OFF" };
        self.table
            .run(
                "set_receiver",
                &[
                    ("bandwidth", &setup.if_bandwidth),
                    ("averages", &setup.averages),
                    ("averaging", &averaging),
                ],
            )
            .await?;
        let dbm = format!("{:.3}", setup.power_dbm);
        let wanted = Wanted::new("its power", setup.power_dbm, 0.05);
        self.table.set_number("set_power", "get_power", &[("dbm", &dbm)], wanted).await?;
        if setup.is_raw {
            self.table.run("correction_off", &[]).await?;
        }
        let calibration = self.calibration(setup).await?;
        setup.check_calibration(calibration.is_some())?;
        (self.points, self.is_corrected) = (setup.points, calibration.is_some());
        let frequencies = self.numbers("frequencies", &[], setup.points).await?;
        let seconds = 2.0 * f64::from(setup.averages) * self.table.number("get_sweep_time").await?;
        SweepGrid::checked(
            setup,
            frequencies,
            seconds,
            calibration.map(|kind| setup.cal_set.clone().unwrap_or(kind)),
        )
    }
}

#[async_trait]
impl Vna for TraceVna {
    async fn identify(&mut self) -> Result<String, DriverError> {
        self.table.identify().await
    }

    async fn configure(&mut self, setup: &SweepSetup) -> Result<SweepGrid, DriverError> {
        if setup.gate.is_some() {
            return Err(lacks("measure within pulses"));
        }
        self.table.run("prepare", &[]).await?;
        self.add_traces(1, &PARAMETERS.map(String::from)).await?;
        let (mut former, was_corrected) =
            (Vec::new(), self.answer_among("get_correction", "corrected").await?.is_some());
        for query in self.table.texts("get_sweep", &[]) {
            former.push(self.table.link.agreed(&query).await?);
        }
        let outcome = self.apply(setup).await;
        if outcome.as_ref().is_err_and(|error| !error.is_link_failure()) {
            let mut restored = self.set_sweep(&former).await;
            if was_corrected && restored.is_ok() {
                restored = self.table.run("correction_on", &[]).await;
            }
            restored.unwrap_or_else(|error| {
                tracing::warn!("the VNA's former sweep could not be put back: it {error}")
            });
        }
        outcome
    }

    async fn set_rf(&mut self, on: bool) -> Result<(), DriverError> {
        self.table.switch(on).await
    }

    async fn is_on(&mut self) -> Result<bool, DriverError> {
        self.table.is_on("is_on").await
    }

    async fn start_sweep(&mut self) -> Result<(), DriverError> {
        self.table.start("start").await
    }

    async fn sweep_finished(&mut self) -> Result<bool, DriverError> {
        self.table.link.has_operation_ended().await
    }

    async fn read_sweep(&mut self) -> Result<Vec<Matrix2>, DriverError> {
        let [s11, s12, s21, s22] = [
            self.trace(1).await?,
            self.trace(2).await?,
            self.trace(3).await?,
            self.trace(4).await?,
        ];
        if self.is_corrected && self.answer_among("get_correction", "corrected").await?.is_none() {
            return Err(DriverError::Uncalibrated);
        }
        Ok((0..self.points).map(|k| Matrix2::new(s11[k], s12[k], s21[k], s22[k])).collect())
    }

    async fn add_switch_terms(&mut self) -> Result<(), DriverError> {
        match self.table.texts("switch_terms", &[]) {
            ratios if ratios.is_empty() => Err(lacks("measure switch terms")),
            ratios => self.add_traces(5, &ratios).await,
        }
    }

    async fn read_switch_terms(&mut self) -> Result<[Vec<Complex>; 2], DriverError> {
        Ok([self.trace(5).await?, self.trace(6).await?])
    }

    async fn tune_receivers(&mut self, _: f64, _: Option<&str>) -> Result<(), DriverError> {
        Err(lacks("measure waves"))
    }

    async fn read_waves(&mut self) -> Result<Waves, DriverError> {
        Err(lacks("measure waves"))
    }
}
