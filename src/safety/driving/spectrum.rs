//! Reads lines with a spectrum analyzer, each at the attenuation and the bandwidth that it needs.

use crate::error::{Error, Kind};
use crate::safety::{Gatekeeper, Step};
use crate::storage::{Line, LineState};
use drivers::{Peak, Tuning};
use std::time::Duration;

const BANDWIDTHS: [f64; 7] = [1e3, 300.0, 100.0, 30.0, 10.0, 3.0, 1.0];
/// A neighbouring line is at least this many bandwidths away.
const CLEARANCE: f64 = 15.0;
/// In dB. The strongest lines are first sought behind this much.
const FIRST_ATTENUATION: f64 = 30.0;
/// What a line is checked with, beyond its own attenuation.
const CHECK_ATTENUATION: f64 = 10.0;
/// The strongest line at the mixer, in dBm, at which the analyzer's own products are 80 dB down.
const MIXER_LEVEL: f64 = -35.0;
/// Over the noise, in dB: what a line should have; what it needs to be checked; and to be a line at all.
const AMPLE: f64 = 40.0;
const CHECKABLE: f64 = 22.0;
const DISTINCT: f64 = 10.0;
const POLL: Duration = Duration::from_millis(20);

fn margin(peak: Peak) -> f64 {
    peak.level - peak.noise
}

impl Gatekeeper {
    /// The first two of `frequencies` are the strongest. No two are nearer than `gap`.
    pub(super) async fn measure_spectrum(
        &mut self,
        frequencies: &[f64],
        gap: f64,
        narrowest: f64,
    ) -> Step<Vec<Line>> {
        let (least, most) =
            self.outputs.signals.ask_analyzer(async |analyzer| Ok(analyzer.limits())).await?;
        let (narrowest, most) = (narrowest.max(least), most - CHECK_ATTENUATION);
        if least > 1.0 && least * CLEARANCE > gap {
            return Err(Error::input(format!("the analyzer's narrowest bandwidth, {least} Hz, cannot part lines that are {gap} Hz apart")).into());
        }
        let widest = BANDWIDTHS
            .into_iter()
            .find(|hertz| hertz * CLEARANCE <= gap)
            .unwrap_or(1.0)
            .max(narrowest);
        let mut strongest = f64::MIN;
        for &frequency in &frequencies[..2] {
            let peak = self
                .read_peak(Tuning { frequency, bandwidth: widest, attenuation: FIRST_ATTENUATION })
                .await?;
            strongest = peak.map_or(strongest, |peak| peak.level.max(strongest));
        }
        let attenuation = (2.0 * ((strongest - MIXER_LEVEL) / 2.0).ceil()).min(most).max(0.0) + 0.0;
        let mut lines = Vec::new();
        for &frequency in frequencies {
            lines.push(
                self.measure_line(
                    Tuning { frequency, bandwidth: widest, attenuation },
                    narrowest,
                    most,
                )
                .await?,
            );
        }
        Ok(lines)
    }

    async fn measure_line(
        &mut self,
        mut tuning: Tuning,
        narrowest: f64,
        most_attenuation: f64,
    ) -> Step<Line> {
        let mut found = self.read_peak(tuning).await?;
        if let Some(lack) = found
            .map(|peak| AMPLE - margin(peak))
            .filter(|lack| *lack > 0.0 && tuning.bandwidth > narrowest)
        {
            let enough = tuning.bandwidth * 10f64.powf(-lack / 10.0);
            tuning.bandwidth =
                BANDWIDTHS.into_iter().find(|hertz| *hertz <= enough).unwrap_or(0.0).max(narrowest);
            found = self.read_peak(tuning).await?;
        }
        // A true line keeps its level behind 10 dB more, and one that the analyzer makes falls.
        let mut is_suspect = false;
        while let Some(peak) = found
            .filter(|peak| margin(*peak) >= CHECKABLE && tuning.attenuation <= most_attenuation)
        {
            let quieter = Tuning { attenuation: tuning.attenuation + CHECK_ATTENUATION, ..tuning };
            let again = self.read_peak(quieter).await?;
            is_suspect = again.is_none_or(|again| {
                (again.level - peak.level).abs() > 0.1 + 15.0 * 10f64.powf(-margin(again) / 20.0)
            });
            if !is_suspect {
                break;
            }
            (tuning, found) = (quieter, again);
        }
        let line = line_of(tuning, found);
        Ok(if is_suspect && found.is_some() {
            Line { state: LineState::Overdriven, ..line }
        } else {
            line
        })
    }

    /// Once more, with the settings that were found for it.
    pub(super) async fn measure_again(&mut self, line: Line) -> Step<Line> {
        let tuning = Tuning {
            frequency: line.frequency,
            bandwidth: line.bandwidth,
            attenuation: line.attenuation,
        };
        Ok(line_of(tuning, self.read_peak(tuning).await?))
    }

    async fn read_peak(&mut self, tuning: Tuning) -> Step<Option<Peak>> {
        self.heed_operator()?;
        self.outputs.signals.ask_analyzer(async |analyzer| analyzer.start(tuning).await).await?;
        let (patience, mut waited) =
            (Duration::from_secs_f64(30.0 + 100.0 / tuning.bandwidth), Duration::ZERO);
        while !self
            .outputs
            .signals
            .ask_analyzer(async |analyzer| analyzer.has_finished().await)
            .await?
        {
            if waited > patience {
                return Err(Error::new(
                    Kind::Transient,
                    format!("the analyzer's sweep has not ended after {} s", waited.as_secs()),
                )
                .into());
            }
            self.dwell(POLL).await?;
            waited += POLL;
            if waited.as_millis().is_multiple_of(200) {
                self.watch().await?;
            }
        }
        Ok(self.outputs.signals.ask_analyzer(async |analyzer| analyzer.peak().await).await?)
    }
}

fn line_of(Tuning { frequency, bandwidth, attenuation }: Tuning, peak: Option<Peak>) -> Line {
    let (state, level_dbm) = match peak {
        None => (LineState::NoValue, None),
        // The noise may just have taken some of it away.
        Some(peak) if margin(peak) < DISTINCT => (LineState::UpperBound, Some(peak.level + 2.0)),
        Some(peak) => (
            LineState::Measured,
            Some(peak.level + 10.0 * (1.0 - 10f64.powf(-margin(peak) / 10.0)).log10()),
        ),
    };
    Line {
        frequency,
        state,
        level_dbm,
        noise_dbm: peak.map(|peak| peak.noise),
        bandwidth,
        attenuation,
        z_re: None,
        z_im: None,
    }
}
