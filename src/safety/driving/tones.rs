//! The low-frequency two-tone test at one bias.

use crate::error::Error;
use crate::plan::{Bias, Gate};
use crate::safety::{Gatekeeper, Step};
use crate::storage::{Flag, Line, LineState, Point, ToneReading};
use drivers::{Shot, Trace, Wave};
use modeling::two_tone::{PRODUCTS, frequency_of};
use rf::Complex;
use std::f64::consts::{FRAC_1_SQRT_2, PI, TAU};
use std::time::Duration;

/// Of each terminal's tone alone, the places in [`PRODUCTS`] of the first, second and third order.
const OWN_LINES: [[usize; 3]; 2] = [[0, 2, 6], [1, 5, 11]];
/// Each is by 3 dB.
const MOST_REDUCTIONS: i32 = 8;
/// How far a line may be from its order's law over 3 dB. Higher orders then make twice as much of it.
const LAW_TOLERANCE: f64 = 0.012;
/// An oscilloscope's record has this many periods of the slowest tone or beat.
const PERIODS: f64 = 16.0;

fn size(dbm: Option<f64>) -> f64 {
    dbm.map_or(f64::NAN, |dbm| 10f64.powf(dbm / 20.0))
}

/// The peak of a tone, through a Hann window.
fn peak_in(trace: &Trace, frequency: f64) -> f64 {
    let count = trace.samples.len() as f64;
    let term = |(k, (time, volts)): (usize, &(f64, f64))| {
        Complex::cis(TAU * frequency * time) * volts * (PI * k as f64 / count).sin().powi(2)
    };
    4.0 * trace.samples.iter().enumerate().map(term).sum::<Complex>().norm() / count
}

/// Whether a tone's second and third harmonic follow their laws. Near its null a line never does,
/// so each is judged by the size that the others suggest for it.
fn follows_its_orders(loud: [Line; 3], soft: [Line; 3]) -> bool {
    let ([first, second, third], ratio) =
        (loud.map(|line| size(line.level_dbm)), size(loud[0].level_dbm) / size(soft[0].level_dbm));
    [(1, second.max((first * third).sqrt())), (2, third.max(second * second / first))]
        .into_iter()
        .all(|(k, usual)| {
            let (law, are_lines) = (
                ratio.powi(k as i32 + 1),
                [loud[k], soft[k]].iter().all(|line| line.state == LineState::Measured),
            );
            let miss = (size(loud[k].level_dbm) - law * size(soft[k].level_dbm)).abs();
            !(are_lines && miss > LAW_TOLERANCE * usual + 2.0 * law * size(soft[k].noise_dbm))
        })
}

impl Gatekeeper {
    pub(super) async fn measure_tones(
        &mut self,
        vgs: f64,
        frequencies: [f64; 2],
        most: [f64; 2],
        narrowest: f64,
        settle: Duration,
        point: &mut Point,
    ) -> Step<()> {
        let gm = self.measure_gm(point.bias, vgs, most[0] / 2.0, settle).await?;
        let wanted = PRODUCTS.map(|product| frequency_of(product, frequencies));
        let mut failures = 0;
        loop {
            let peaks = [0, 1].map(|k| most[k] * FRAC_1_SQRT_2.powi(self.driven.reductions[k]));
            self.play_tones(frequencies, peaks).await?;
            let [vg_peak, vd_peak, vd_leak] = self.measure_peaks(frequencies, peaks).await?;
            point.tones = Some(ToneReading { vg_peak, vd_peak, vd_leak, gm });
            if vg_peak < 0.3 * peaks[0] || vd_peak < 0.3 * peaks[1] {
                point.flags.push(Flag::MissingTone);
                return Ok(());
            }
            point.spectrum = self.measure_spectrum(&wanted, f64::INFINITY, narrowest).await?;
            self.read().await?;
            self.play_tones(frequencies, peaks.map(|volts| volts * FRAC_1_SQRT_2)).await?;
            let mut is_linear = [true; 2];
            let mut is_unchecked = false;
            for (terminal, places) in OWN_LINES.into_iter().enumerate() {
                let loud = places.map(|place| point.spectrum[place]);
                let soft = [
                    self.measure_again(loud[0]).await?,
                    self.measure_again(loud[1]).await?,
                    self.measure_again(loud[2]).await?,
                ];
                is_linear[terminal] = follows_its_orders(loud, soft);
                is_unchecked |= soft.iter().any(|line| line.state == LineState::NoValue);
            }
            if is_linear == [true; 2] {
                // A line without a value passes any law, so the drive may be too high after all.
                if is_unchecked {
                    point.flags.push(Flag::AnalyzerNoValue);
                }
                break;
            }
            if self.driven.reductions.contains(&MOST_REDUCTIONS) {
                point.flags.push(Flag::DriveTooHigh);
                self.driven.reductions = [0; 2];
                break;
            }
            // The other tone may be what bends these lines.
            failures += 1;
            (0..2)
                .filter(|k| !is_linear[*k] || failures % 3 == 0)
                .for_each(|k| self.driven.reductions[k] += 1);
        }
        let generator = self.outputs.signals.generator()?;
        for line in &mut point.spectrum {
            (line.z_re, line.z_im) =
                generator.drain_impedance(line.frequency).map(|ohms| (ohms.re, ohms.im)).unzip();
        }
        let expected = generator.drain_impedance(frequencies[0]).unwrap_or_default().norm();
        let leaks = |tones: ToneReading| {
            tones.vd_leak > (2.0 * expected + 0.5) * gm.abs() * tones.vg_peak + 2e-3 * tones.vd_peak
        };
        point.flags.extend(point.tones.is_some_and(leaks).then_some(Flag::ResonatorLeak));
        Ok(())
    }

    /// The one figure that fixes the probe's gain.
    async fn measure_gm(&mut self, bias: Bias, vgs: f64, step: f64, settle: Duration) -> Step<f64> {
        let mut readings = Vec::new();
        for volts in [vgs - step, vgs + step, vgs] {
            self.move_to(Bias::steady(Gate::Voltage(volts), bias.vds)).await?;
            self.dwell(settle).await?;
            readings.push(self.read().await?);
        }
        Ok((readings[1].id - readings[0].id) / (readings[1].vgs - readings[0].vgs))
    }

    async fn play_tones(&mut self, frequencies: [f64; 2], peaks: [f64; 2]) -> Step<()> {
        let gains = self.outputs.signals.generator()?.gains;
        let waves = [0, 1]
            .map(|k| Wave::Sine { frequency: frequencies[k], volts: peaks[k] / gains[k].abs() });
        self.play_waves(&waves).await?;
        self.watch().await.map(drop)
    }

    /// The gate's tone, the drain's, and the gate's at the drain.
    async fn measure_peaks(&mut self, [gate, drain]: [f64; 2], asked: [f64; 2]) -> Step<[f64; 3]> {
        let ranges = [
            Some((-2.5 * asked[0], 2.5 * asked[0])),
            Some((-4.0 * asked[1], 4.0 * asked[1])),
            None,
            None,
        ];
        let shot = Shot {
            seconds: PERIODS / gate.min(drain).min((gate - drain).abs()),
            is_ac_coupled: true,
            ranges,
        };
        let [vg, vd, ..] = self
            .outputs
            .signals
            .ask_generator(async |generator| generator.capture(&shot).await)
            .await?;
        if vg.is_clipped || vd.is_clipped {
            let help = "check `gate_gain` and `drain_gain`, the oscilloscope's probes, and the drain's resonator";
            return Err(Error::failure(
                "a tone at the device is several times as large as was asked for",
            )
            .help(help)
            .into());
        }
        Ok([peak_in(&vg, gate), peak_in(&vd, drain), peak_in(&vd, gate)])
    }
}
