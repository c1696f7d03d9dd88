//! A power sweep at one load. It ends before the next step would pass a limit.

use crate::error::{Error, Result};
use crate::profiles::device::Device;
use crate::pull::{Pull, Setting};
use crate::safety::{Gatekeeper, Halt, Overload, Step};
use crate::storage::{Flag, Point, PowerReading, Tuning};
use drivers::Waves;
use modeling::load_pull::{At, impedance_of};
use modeling::simulate::{dbm, watts};
use rf::{Complex, Matrix2};
use std::time::Duration;

/// The drive rises in steps of at most this many dB, from this far below the device's limit.
const LONGEST_STEP: f64 = 3.0;
const START: f64 = 25.0;
/// By how many dB the drive may be off before the bench is taken to be other than calibrated.
const MOST_OFFSET: f64 = 3.0;
/// By how many dB levelling may set the source above what gives `drive_max` through a linear amplifier.
const MOST_EXCESS: f64 = 0.5;
/// At a meter, and at the device for a VNA. Below this many watts, a reading is mostly noise.
const LEAST_WATTS: f64 = 2e-8;
/// Between the VNA's reflection and the calibration's.
const MOST_MISMATCH: f64 = 0.03;
/// So far off, what was checked of a load no longer holds. It is judged from this output on, in dBm.
const WRONG_LOAD: f64 = 0.1;
const CLEAR_OUTPUT: f64 = -20.0;
/// In dB: between the gains of two steps that are linear, and between theirs and the S-parameters'.
const LINEAR: f64 = 0.6;
const MOST_GAIN_MISS: f64 = 1.5;

/// Each drive on the way, and whether the recipe has asked for it.
fn staircase(asked: &[f64], start: f64) -> Vec<(f64, bool)> {
    let lower = [start - LONGEST_STEP].into_iter().chain(asked.iter().copied());
    let climb = |(from, &to): (f64, &f64)| {
        let steps = ((to - from) / LONGEST_STEP - 1e-9).ceil().max(1.0) as u16;
        (0..steps)
            .rev()
            .map(move |left| (to - (to - from) * f64::from(left) / f64::from(steps), left == 0))
    };
    lower.zip(asked).flat_map(climb).collect()
}

fn output_of(step: &PowerReading) -> f64 {
    step.pout_dbm.map_or(0.0, watts)
}

/// In watts at a drive of `next` dBm, if the gain falls on as it has.
fn output_ahead([before, last]: [&PowerReading; 2], next: f64) -> f64 {
    let slope = before
        .pout_dbm
        .zip(last.pout_dbm)
        .map_or(0.0, |(from, to)| (to - from) / (last.pavs_dbm - before.pavs_dbm));
    output_of(last) * 10f64.powf(slope.clamp(0.0, 1.0).max(0.0) * (next - last.pavs_dbm) / 10.0)
}

/// Which limit a drive of `next` dBm would pass, if the last two steps' trend goes on in the drive's amplitude.
fn limit_ahead(
    device: &Device,
    [before, last]: [&PowerReading; 2],
    next: f64,
    load: Complex,
    most_current: f64,
) -> Option<Flag> {
    let amplitudes = [before.pavs_dbm, last.pavs_dbm, next].map(|dbm| watts(dbm).sqrt());
    let further = ((amplitudes[2] - amplitudes[1]) / (amplitudes[1] - amplitudes[0]))
        .clamp(0.0, 10.0)
        .max(0.0);
    let ahead = |figure: &dyn Fn(&PowerReading) -> f64| {
        figure(last) + further * (figure(last) - figure(before)).max(0.0)
    };
    let heat = |at: &PowerReading| {
        at.vds * at.id + watts(at.pin_dbm.unwrap_or(at.pavs_dbm)) - output_of(at)
    };
    // Of the fundamental alone.
    let siemens = impedance_of(last.load().unwrap_or(load)).inv().re;
    let peak = |at: &PowerReading| at.vds + (2.0 * output_of(at) / siemens).sqrt();
    [
        (ahead(&|at| at.id) > most_current, Flag::EndedByDrainCurrent),
        (ahead(&heat) > device.power_max, Flag::EndedByDissipation),
        (ahead(&peak) > device.vds_peak_max, Flag::EndedByPeakVoltage),
    ]
    .into_iter()
    .find_map(|(is_passed, flag)| is_passed.then_some(flag))
}

/// The limits rest on the calibrations. This ends a run whose steps so far contradict them.
fn check_calibrations(steps: &[PowerReading], tuning: &Tuning, s: Option<Matrix2>) -> Result<()> {
    let Some(step) = steps.last() else { return Ok(()) };
    let fail = |why: String| {
        Err(Error::failure(why)
            .help("check each tuner's `fixture`, the attenuator, and the calibrations"))
    };
    if output_of(step) > step.vds * step.id + watts(step.pavs_dbm) {
        return fail("the output measures more than the supply and the drive give together".into());
    }
    let miss = step.load().map_or(0.0, |found| (found - tuning.load()).norm());
    if miss > WRONG_LOAD && step.pout_dbm > Some(CLEAR_OUTPUT) {
        return fail(format!(
            "the VNA measures a load that is {miss:.2} from the tuner's calibration"
        ));
    }
    let (Some(s), [first, second]) = (s, steps) else { return Ok(()) };
    let source = Complex::new(tuning.source_re, tuning.source_im);
    let wanted = 10.0 * s.transducer_gain(source, tuning.load()).log10();
    let [first, second] = [first, second].map(|own| own.level().gain_db);
    if (second - first).abs() < LINEAR && (first - wanted).abs() > MOST_GAIN_MISS {
        return fail(format!(
            "the gain at low drive is {first:.1} dB, but the S-parameters give {wanted:.1} dB"
        ));
    }
    Ok(())
}

impl Gatekeeper {
    /// Adds the sweep to `point`, whose bias has settled with the tuner at `load`. RF is off again after it.
    /// `s` is what the VNA has measured at that bias.
    pub async fn sweep_power(
        &mut self,
        pull: &Pull,
        load: Setting,
        s: Option<Matrix2>,
        settle: Duration,
        point: &mut Point,
    ) -> Step<()> {
        if let (Some(cal_set), false) = (&pull.receivers, self.pulled.are_receivers_tuned) {
            self.outputs
                .ask_vna(async |vna| vna.tune_receivers(pull.frequency, cal_set.as_deref()).await)
                .await?;
            self.pulled.are_receivers_tuned = true;
        }
        let tuning = *point.tuning.insert(pull.tuning(load));
        let ending = self.climb(pull, &tuning, s, settle, point).await;
        let switched = self.switch_signals_off().await;
        self.pulled.output_watts = 0.0;
        point.flags.extend(match ending {
            Err(Halt::Overload(Overload::GateCurrent { .. })) => Some(Flag::EndedByGateCurrent),
            Err(Halt::Overload(Overload::DrainCurrent)) => Some(Flag::EndedByDrainCurrent),
            Err(Halt::Overload(Overload::Power)) => Some(Flag::EndedByDissipation),
            other => other?,
        });
        switched?;
        self.limit_drain_current(point.bias.vds).await?;
        let measured = point.powers.last().and_then(PowerReading::load);
        point.flags.extend(
            measured
                .filter(|found| (found - load.reflection).norm() > MOST_MISMATCH)
                .map(|_| Flag::LoadMismatch),
        );
        // A device that the drive has killed must not pass for one at its limit.
        self.read().await.map(drop)
    }

    /// Returns the limit that has ended it, if any.
    async fn climb(
        &mut self,
        pull: &Pull,
        tuning: &Tuning,
        s: Option<Matrix2>,
        settle: Duration,
        point: &mut Point,
    ) -> Step<Option<Flag>> {
        let (most, vds) = (self.device.drive_max, point.bias.vds);
        let most_current =
            self.device.id_max.min(self.outputs.supplies()?.1.profile.most_current(vds));
        let (mut steps, mut correction): (Vec<PowerReading>, f64) = (Vec::new(), 0.0);
        for (drive, is_asked) in staircase(&pull.powers, most - START) {
            if let [.., before, last] = &steps[..] {
                if let Some(limit) =
                    limit_ahead(&self.device, [before, last], drive, tuning.load(), most_current)
                {
                    return Ok(Some(limit));
                }
                self.pulled.output_watts = output_ahead([before, last], drive);
                self.limit_drain_current(vds).await?;
            }
            // The planner has checked the drive already; a mistake there must still not reach the device.
            let set_dbm = (drive + correction).min(most + MOST_EXCESS)
                - tuning.source_gain_db
                - pull.calibration.gain;
            let signals = &mut self.outputs.signals;
            signals.ask_source(0, async |source| source.set(pull.frequency, set_dbm).await).await?;
            if steps.is_empty() {
                signals.ask_source(0, async |source| source.set_output(true).await).await?;
            }
            self.watch().await?;
            self.dwell(if is_asked { settle } else { Duration::ZERO }).await?;
            let step = PowerReading { set_dbm, ..self.read_powers(pull, tuning).await? };
            correction += drive - step.pavs_dbm;
            if correction.is_nan() || correction.abs() > MOST_OFFSET {
                let found = if correction.is_nan() {
                    "nothing".into()
                } else {
                    format!("{:.1} dBm", step.pavs_dbm)
                };
                let help = "check that the amplifier is on and not saturated, and the cables; or calibrate the power again";
                return Err(Error::failure(format!(
                    "the drive should be {drive:.1} dBm, but {found} is measured"
                ))
                .help(help)
                .into());
            }
            steps.push(step);
            check_calibrations(&steps, tuning, s)?;
            point.powers.extend(is_asked.then_some(step));
            self.pulled.output_watts = output_of(&step);
            self.limit_drain_current(vds).await?;
            let levels: Vec<_> = point.powers.iter().map(PowerReading::level).collect();
            if point
                .bias
                .drive
                .and_then(|drive| At::Compression(drive.compression()?).of(&levels))
                .is_some()
            {
                break;
            }
            if step.ig.abs() >= pull.gate_current {
                return Ok(Some(Flag::EndedByGateCurrent));
            }
        }
        Ok(None)
    }

    async fn read_powers(&mut self, pull: &Pull, tuning: &Tuning) -> Step<PowerReading> {
        let (calibration, mut step) = (&pull.calibration, PowerReading::default());
        let above_noise = |watts: f64| (watts > LEAST_WATTS).then(|| dbm(watts));
        if pull.receivers.is_some() {
            let (Waves { a1, b1, a2, b2 }, source) =
                (self.read_waves().await?, pull.source_reflection());
            let (offered, lack) = (a1 - source * b1, calibration.receivers.unwrap_or(0.0));
            step.pavs_dbm = dbm(offered.norm_sqr() / (1.0 - source.norm_sqr())) + lack;
            [step.pin_dbm, step.pout_dbm] =
                [a1 * a1 - b1.norm_sqr(), b2.norm_sqr() - a2.norm_sqr()]
                    .map(|watts| Some(above_noise(watts)? + lack));
            if step.pout_dbm.is_some() {
                (step.phase_deg, step.load_re, step.load_im) = (
                    Some((b2 / offered).arg().to_degrees()),
                    Some((a2 / b2).re),
                    Some((a2 / b2).im),
                );
            }
            (step.input_re, step.input_im) = (Some(b1.re / a1), Some(b1.im / a1));
        } else {
            let [input, output] = [self.read_meter(0).await?, self.read_meter(1).await?];
            (step.input_watts, step.output_watts) = (Some(input), Some(output));
            step.pavs_dbm =
                dbm(input) + calibration.coupling.unwrap_or(0.0) + tuning.source_gain_db;
            step.pout_dbm =
                above_noise(output).map(|dbm| dbm + calibration.attenuation - tuning.load_gain_db);
        }
        let reading = self.read().await?;
        Ok(PowerReading {
            vgs: reading.vgs,
            vds: reading.vds,
            ig: reading.ig,
            id: reading.id,
            ..step
        })
    }

    pub(super) async fn read_meter(&mut self, meter: usize) -> Step<f64> {
        Ok(self.outputs.pull.ask_meter(meter, async |own| own.read().await).await?)
    }

    pub(super) async fn read_waves(&mut self) -> Step<Waves> {
        self.run_sweep(Duration::ZERO).await?;
        Ok(self.outputs.ask_vna(async |vna| vna.read_waves().await).await?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_drive_starts_low_and_never_jumps() {
        let steps = staircase(&[10.0, 11.0, 18.0], 2.0);
        assert!(
            steps[0].0 <= 2.0
                && steps.windows(2).all(|pair| (0.0..=3.0).contains(&(pair[1].0 - pair[0].0)))
        );
        assert_eq!(
            Vec::from_iter(steps.iter().filter(|step| step.1).map(|step| step.0)),
            [10.0, 11.0, 18.0]
        );
        assert_eq!(staircase(&[-20.0], 2.0), [(-20.0, true)]);
    }
}
