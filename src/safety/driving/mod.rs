//! Measures points whose DC bias has signals on it. The DC sources watch over the device meanwhile.

mod instruments;
mod load_line;
mod spectrum;
mod tones;

use super::limits::check_waves;
use super::{Gatekeeper, Step};
use crate::drive::Drive;
use crate::error::{Error, Result};
use crate::plan::Gate;
use crate::storage::{Flag, LineState, Point};
use drivers::Wave;
pub(super) use instruments::Signals;
use modeling::simulate::watts;
use std::time::Duration;

/// RF power rises in steps of at most this many dB, from this far below the device's limit.
const POWER_STEP: f64 = 3.0;
const POWER_START: f64 = 25.0;

/// What the points since the outputs came on have shown.
#[derive(Default)]
pub(super) struct Driven {
    /// By how many steps each low-frequency tone has had to be lowered.
    reductions: [i32; 2],
    /// A bias, and the RF power of each tone that it has borne.
    borne: Option<((Gate, f64), f64)>,
}

impl Gatekeeper {
    pub(super) async fn switch_signals_off(&mut self) -> Result<()> {
        self.outputs.signals.switch_all_off().await
    }

    /// Plays a wave on top of each terminal's DC bias, unless a peak would pass the device's limits.
    async fn play_waves(&mut self, waves: &[Wave; 2]) -> Result<()> {
        let gains = self.outputs.signals.generator()?.gains;
        let (gate, drain, _) = self.outputs.supplies()?;
        check_waves(&self.device, [gate.level, drain.level], gains, waves)?;
        let waves = waves.each_ref().map(Some);
        self.outputs.signals.ask_generator(async |generator| generator.play(waves).await).await
    }

    /// Adds to `point`, whose bias has settled, what `drive` shows. The signals are off again after it.
    pub async fn drive(&mut self, drive: Drive, settle: Duration, point: &mut Point) -> Step<()> {
        let Gate::Voltage(vgs) = point.bias.gate else {
            return Err(Error::failure("a drive needs a gate voltage").into());
        };
        match drive {
            Drive::Tones { f_gate, f_drain, vg_peak, vd_peak, bandwidth_min } => {
                self.measure_tones(
                    vgs,
                    [f_gate, f_drain],
                    [vg_peak, vd_peak],
                    bandwidth_min,
                    settle,
                    point,
                )
                .await?;
            }
            Drive::RfTones { frequency, spacing, pavs_dbm } => {
                self.measure_rf_tones(frequency, spacing, pavs_dbm, settle, point).await?
            }
            Drive::LoadLine { class, frequency, vgs_peak, vds_min } => {
                self.measure_load_line(
                    class,
                    frequency,
                    [vgs, point.bias.vds],
                    [vgs_peak, vds_min],
                    settle,
                    point,
                )
                .await?;
            }
            Drive::Load { .. } | Drive::LoadSearch { .. } => {
                return Err(Error::failure("a load needs its tuner").into());
            }
        }
        for (state, flag) in [
            (LineState::Overdriven, Flag::AnalyzerOverdriven),
            (LineState::NoValue, Flag::AnalyzerNoValue),
        ] {
            if point.spectrum.iter().any(|line| line.state == state) && !point.flags.contains(&flag)
            {
                point.flags.push(flag);
            }
        }
        Ok(self.switch_signals_off().await?)
    }

    async fn measure_rf_tones(
        &mut self,
        frequency: f64,
        spacing: f64,
        dbm: f64,
        settle: Duration,
        point: &mut Point,
    ) -> Step<()> {
        // The planner has checked this already; a mistake there must still not reach the device.
        if dbm + 6.0 > self.device.drive_max + 1e-9 {
            return Err(Error::failure(format!(
                "two tones of {dbm} dBm are outside the device's limits"
            ))
            .into());
        }
        let (bias, gain) =
            ((point.bias.gate, point.bias.vds), self.outputs.signals.sources()?.gain);
        let borne = self
            .driven
            .borne
            .filter(|(known, _)| *known == bias)
            .map_or(self.device.drive_max - POWER_START, |(_, dbm)| dbm);
        let steps = ((dbm - borne) / POWER_STEP).ceil().max(1.0);
        for left in (0..steps as usize).rev() {
            let level = dbm - left as f64 * POWER_STEP;
            for (tone, side) in [-0.5, 0.5].into_iter().enumerate() {
                let (hertz, signals) = (frequency + side * spacing, &mut self.outputs.signals);
                signals
                    .ask_source(tone, async |source| source.set(hertz, level - gain).await)
                    .await?;
                signals.ask_source(tone, async |source| source.set_output(true).await).await?;
            }
            self.watch().await?;
            self.driven.borne = Some((bias, borne.max(level)));
        }
        self.dwell(settle).await?;
        let wanted = [-0.5, 0.5, -1.5, 1.5, -2.5, 2.5].map(|place| frequency + place * spacing);
        point.spectrum = self.measure_spectrum(&wanted, spacing, 1.0).await?;
        point.reading = Some(self.read().await?);
        let loss = self.outputs.signals.analyzer()?.rf_loss.unwrap_or(0.0);
        for line in &mut point.spectrum {
            [&mut line.level_dbm, &mut line.noise_dbm]
                .into_iter()
                .flatten()
                .for_each(|dbm| *dbm += loss);
        }
        let output: f64 = point.spectrum.iter().filter_map(|line| line.level_dbm).map(watts).sum();
        if point.reading.is_some_and(|at| output > at.vds * at.id + 2.0 * watts(dbm)) {
            let message = "the tones measure more than the supply and the drive give together";
            return Err(Error::failure(message)
                .help("check `rf_loss` and `gain` in the bench profile")
                .into());
        }
        // Two equal tones never come out this far apart.
        let [lower, upper] = [point.spectrum[0], point.spectrum[1]];
        let is_lopsided =
            lower.level_dbm.zip(upper.level_dbm).is_some_and(|(a, b)| (a - b).abs() > 6.0);
        point.flags.extend(
            (is_lopsided || [lower.state, upper.state].contains(&LineState::UpperBound))
                .then_some(Flag::MissingTone),
        );
        Ok(())
    }
}
