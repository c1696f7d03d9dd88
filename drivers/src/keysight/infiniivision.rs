//! An InfiniiVision oscilloscope, triggered at its external input. Channels 1 to 4 have the gate's
//! and the drain's voltage, and then their currents.
//!
//! The commands are from public programs. Unconfirmed: the port, and that `:SING` does not block.

use super::settings::Settings;
use crate::pulser::{Spot, Train};
use crate::{DriverError, Scpi, Shot, Trace};

const POINTS: usize = 1000;
/// One acquisition spans at most this many times its shortest window.
const MOST_SPAN: f64 = 150.0;
/// `:DIG` blocks the link, so averaging is for acquisitions no longer than this, in seconds.
const LONGEST_BLOCK: f64 = 0.3;

pub(super) struct Scope {
    pub(super) link: Scpi,
    pub(super) settings: Settings,
    /// The current probes' volts for each ampere.
    pub(super) probes: [f64; 2],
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
        Self { link, settings: Settings::default(), probes }
    }

    async fn set(&mut self, header: &str, value: impl ToString) -> Result<(), DriverError> {
        self.settings.set(&mut self.link, header, value).await
    }

    async fn set_transfer(&mut self, points: usize) -> Result<(), DriverError> {
        for (header, value) in [
            (":WAV:FORM", "WORD"),
            (":WAV:BYT", "LSBF"),
            (":WAV:UNS", "OFF"),
            (":WAV:POIN:MODE", "NORM"),
        ] {
            self.set(header, value).await?;
        }
        self.set(":WAV:POIN", points).await
    }

    /// Leaves the probe's factor and impedance as the operator has set them.
    async fn set_input(
        &mut self,
        channel: usize,
        scale: f64,
        offset: f64,
        is_ac_coupled: bool,
    ) -> Result<(), DriverError> {
        self.set(&format!(":CHAN{channel}:DISP"), 1).await?;
        self.set(&format!(":CHAN{channel}:COUP"), if is_ac_coupled { "AC" } else { "DC" }).await?;
        self.set(&format!(":CHAN{channel}:SCAL"), format!("{scale:.4e}")).await?;
        self.set(&format!(":CHAN{channel}:OFFS"), format!("{offset:.4e}")).await
    }

    pub(super) async fn capture(&mut self, shot: &Shot) -> Result<[Trace; 4], DriverError> {
        self.set_transfer(2 * POINTS).await?;
        for (header, value) in [
            (":TRIG:SWE", "AUTO"),
            (":ACQ:TYPE", "NORM"),
            (":TIM:POS", "0"),
            (":TIM:RANG", &format!("{:.6e}", shot.seconds)),
        ] {
            self.set(header, value).await?;
        }
        let wanted =
            || (1..).zip(shot.ranges).filter_map(|(channel, range)| Some((channel, range?)));
        for (channel, (least, most)) in wanted() {
            self.set_input(channel, (most - least) / 8.0, (most + least) / 2.0, shot.is_ac_coupled)
                .await?;
        }
        let names: Vec<String> = wanted().map(|(channel, _)| format!("CHAN{channel}")).collect();
        self.link.command(&format!(":DIG {}", names.join(","))).await?;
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
        self.link.command(&format!(":WAV:SOUR CHAN{channel}")).await?;
        let [format, _, points, _, x_step, x_origin, x_reference, y_step, y_origin, y_reference] =
            self.link.numbers(":WAV:PRE?").await?;
        DriverError::verify("its data format", 1.0, format, 0.0)?;
        let bytes = self.link.bytes(":WAV:DATA?", 2 * (points as usize).min(1 << 24)).await?;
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
        for (header, value) in [
            (":TRIG:SOUR", "EXT"),
            (":TRIG:LEV", "1.5"),
            (":TRIG:EDGE:SLOP", "POS"),
            (":TRIG:SWE", "NORM"),
        ] {
            self.set(header, value).await?;
        }
        self.set_transfer(POINTS).await?;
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
                self.set_input(channel, scale, offset, false).await?;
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
        self.set(":TIM:RANG", format!("{:.6e}", 1.02 * (end - start))).await?;
        self.set(":TIM:POS", format!("{:.11e}", (start + end) / 2.0)).await?;
        let averages = train.averages.min((LONGEST_BLOCK / train.period()) as u32);
        self.set(":ACQ:TYPE", if averages > 1 { "AVER" } else { "HRES" }).await?;
        if averages <= 1 {
            return self.link.command(":SING").await;
        }
        self.set(":ACQ:COUN", averages).await?;
        self.link.command(":DIG CHAN1,CHAN2,CHAN3,CHAN4").await
    }

    pub(super) async fn is_acquiring(&mut self) -> Result<bool, DriverError> {
        Ok(self.link.number(":OPER:COND?").await? as u32 & 8 != 0)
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
