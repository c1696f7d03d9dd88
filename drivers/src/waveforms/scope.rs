//! An oscilloscope, triggered at its external input. Channels 1 to 4 have the gate's and the drain's voltage, and then their currents.

use super::scope_dialects::{DIALECTS, Dialect, Setting};
use crate::pulser::{Spot, Train};
use crate::{DriverError, Scpi, Shot, Trace};
use std::collections::HashMap;

const POINTS: usize = 1000;
/// One acquisition spans at most this many times its shortest window.
const MOST_SPAN: f64 = 150.0;
/// It may block the link, so averaging is for acquisitions no longer than this, in seconds.
const LONGEST_BLOCK: f64 = 0.3;

pub(super) struct Scope {
    link: Scpi,
    /// As its identity has shown.
    dialect: &'static Dialect,
    /// The last value that was accepted for each header.
    settings: HashMap<String, String>,
    /// The current probes' volts for each ampere.
    probes: [f64; 2],
}

/// How many of the first `windows` one acquisition can resolve.
pub(super) fn group(windows: &[(f64, f64)]) -> usize {
    let fits = |count: &usize| {
        let shortest =
            windows[..*count].iter().map(|(start, end)| end - start).fold(f64::INFINITY, f64::min);
        windows[count - 1].1 - windows[0].0 <= MOST_SPAN * shortest
    };
    (1..=windows.len()).take_while(fits).last().unwrap_or(1)
}

impl Scope {
    pub(super) fn new(link: Scpi, probes: [f64; 2]) -> Self {
        Self { link, dialect: &DIALECTS[0], settings: HashMap::new(), probes }
    }

    pub(super) async fn identify(&mut self) -> Result<String, DriverError> {
        self.settings.clear();
        let identity = self
            .link
            .identify(
                &["DSO", "MSO", "EDUX", "MDO", "DPO"],
                "an InfiniiVision or a Tektronix oscilloscope",
            )
            .await?;
        self.dialect = &DIALECTS[usize::from(identity.to_uppercase().starts_with("TEKTRONIX"))];
        self.link.set_error_query(self.dialect.error_query);
        Ok(identity)
    }

    async fn set(&mut self, settings: Vec<Setting>) -> Result<(), DriverError> {
        for (header, value) in settings {
            if self.settings.remove(&header).as_ref() != Some(&value) {
                let command = format!("{header} {value}");
                // An oscilloscope rounds its numbers, and the preamble tells what it made of them.
                if value.parse::<f64>().is_ok() {
                    self.link.order(&command).await?;
                } else {
                    self.link.set(&command).await?;
                }
            }
            self.settings.insert(header, value);
        }
        Ok(())
    }

    pub(super) async fn capture(&mut self, shot: &Shot) -> Result<[Trace; 4], DriverError> {
        let dialect = self.dialect;
        self.set(
            [
                (dialect.transfer)(2 * POINTS),
                (dialect.trigger)(false),
                (dialect.acquisition)(None),
                (dialect.time)(0.0, shot.seconds),
            ]
            .concat(),
        )
        .await?;
        let wanted =
            || (1..).zip(shot.ranges).filter_map(|(channel, range)| Some((channel, range?)));
        for (channel, (least, most)) in wanted() {
            self.set((dialect.input)(
                channel,
                (most - least) / 8.0,
                (most + least) / 2.0,
                shot.is_ac_coupled,
            ))
            .await?;
        }
        self.link
            .order(&(dialect.digitize)(&Vec::from_iter(wanted().map(|(channel, _)| channel))))
            .await?;
        let mut traces: [Trace; 4] = Default::default();
        for (channel, _) in wanted() {
            let samples = self.samples(channel).await?;
            traces[channel - 1] = Trace {
                is_clipped: samples.iter().any(|sample| sample.2),
                samples: samples.iter().map(|sample| (sample.0, sample.1)).collect(),
            };
        }
        Ok(traces)
    }

    /// Seconds, volts, and whether that is at the end of the range.
    async fn samples(&mut self, channel: usize) -> Result<Vec<(f64, f64, bool)>, DriverError> {
        self.link.set(&format!("{}{channel}", self.dialect.source)).await?;
        let mut scales = Vec::new();
        for query in self.dialect.preamble {
            scales.extend(self.link.list(query).await?);
        }
        let known = (self.dialect.scales)(&scales)
            .filter(|all| all.iter().all(|number| number.is_finite()));
        let [points, x_step, x_origin, x_reference, y_step, y_origin, y_reference] = known
            .ok_or_else(|| {
                self.link.out_of_step(
                    self.dialect.preamble[0],
                    &format!("{scales:?}"),
                    "the preamble of 16-bit data",
                )
            })?;
        let bytes =
            self.link.agreed_bytes(self.dialect.data, 2 * (points as usize).min(1 << 24)).await?;
        let sample = |(index, code): (usize, &[u8; 2])| {
            let code = i16::from_le_bytes(*code);
            (
                (index as f64 - x_reference) * x_step + x_origin,
                (f64::from(code) - y_reference) * y_step + y_origin,
                code.unsigned_abs() >= 0x7f00,
            )
        };
        Ok(bytes.as_chunks().0.iter().enumerate().map(sample).collect())
    }

    pub(super) async fn prepare(&mut self, train: &Train) -> Result<(), DriverError> {
        self.set([(self.dialect.transfer)(POINTS), (self.dialect.trigger)(true)].concat()).await?;
        for terminal in 0..2 {
            // In powers of two, so that the ranges seldom change.
            let (low, high) = train.swing(terminal);
            let volts = (1.1 * low.abs().max(high.abs()).max(1.0)).log2().ceil().exp2();
            let amperes = 1.05 * train.current_ranges[terminal] * self.probes[terminal];
            for (channel, reach) in [(1 + terminal, volts), (3 + terminal, amperes)] {
                // The drain goes one way only, and so gets seven of the eight divisions.
                let (scale, offset) = if terminal == 0 {
                    (reach / 4.0, 0.0)
                } else {
                    (reach / 7.0, 3.0 * reach / 7.0)
                };
                self.set((self.dialect.input)(channel, scale, offset, false)).await?;
            }
        }
        Ok(())
    }

    pub(super) async fn arm(
        &mut self,
        train: &Train,
        windows: &[(f64, f64)],
    ) -> Result<(), DriverError> {
        let (start, end) = (windows[0].0, windows[windows.len() - 1].1);
        let averages = train.averages.min((LONGEST_BLOCK / train.period()) as u32);
        self.set(
            [
                (self.dialect.time)((start + end) / 2.0, 1.02 * (end - start)),
                (self.dialect.acquisition)(Some(averages)),
            ]
            .concat(),
        )
        .await?;
        // Without a receipt, the record before would pass for this one.
        self.link.order(self.dialect.arm[usize::from(averages > 1)]).await
    }

    pub(super) async fn is_acquiring(&mut self) -> Result<bool, DriverError> {
        let (query, bit) = self.dialect.is_running;
        Ok(!self.link.is_idle(query, bit).await?)
    }

    pub(super) async fn spots(&mut self, windows: &[(f64, f64)]) -> Result<Vec<Spot>, DriverError> {
        let mut spots = vec![Spot::default(); windows.len()];
        for channel in 0..4 {
            let samples = self.samples(channel + 1).await?;
            for (spot, (start, end)) in spots.iter_mut().zip(windows) {
                let [first, last] =
                    [start, end].map(|time| samples.partition_point(|sample| sample.0 < *time));
                if first == 0 || first >= last || last == samples.len() {
                    return Err(DriverError::Unable(
                        "has not recorded the time that was asked for".into(),
                    ));
                }
                let (inside, terminal) = (&samples[first..last], channel % 2);
                let volts = inside.iter().map(|sample| sample.1).sum::<f64>() / inside.len() as f64;
                spot.is_clipped[terminal] |= inside.iter().any(|sample| sample.2);
                match channel {
                    0 | 1 => spot.volts[terminal] = volts,
                    _ => spot.amperes[terminal] = volts / self.probes[terminal],
                }
            }
        }
        Ok(spots)
    }
}
