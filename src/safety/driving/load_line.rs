//! One low-frequency load line: both waveforms are played, and recorded with the drain current.

use crate::drive::Class;
use crate::error::Error;
use crate::safety::{Gatekeeper, Halt, Overload, Step};
use crate::storage::{Point, Reading};
use drivers::{Shot, Trace, Wave};
use rf::Complex;
use rf::units::format;
use std::f64::consts::TAU;
use std::time::Duration;

/// Of a period, as it is played and as it is stored.
const SAMPLES: usize = 64;
const PERIODS: f64 = 8.0;
const HARMONICS: usize = 20;
/// The waveforms grow in these steps, and each is looked at before the next.
const SHARES: [f64; 4] = [0.1, 0.4, 0.7, 1.0];

/// The mean, and the peak phasor of each harmonic, over the whole periods of a record.
fn harmonics(trace: &Trace, frequency: f64) -> Vec<Complex> {
    let [first, .., last] = trace.samples[..] else { return vec![f64::NAN.into(); HARMONICS + 1] };
    let step = (last.0 - first.0) / (trace.samples.len() - 1) as f64;
    let whole = ((last.0 - first.0 + 1.5 * step) * frequency).floor() / frequency;
    let samples = &trace.samples[..((whole / step).round() as usize).min(trace.samples.len())];
    let phasor = |k: usize| {
        samples
            .iter()
            .map(|(time, volts)| Complex::cis(-TAU * k as f64 * frequency * time) * volts)
            .sum::<Complex>()
    };
    (0..=HARMONICS)
        .map(|k| phasor(k) * if k == 0 { 1.0 } else { 2.0 } / samples.len() as f64)
        .collect()
}

impl Gatekeeper {
    /// `extremes` are the gate's highest voltage and the drain's lowest.
    pub(super) async fn measure_load_line(
        &mut self,
        class: Class,
        frequency: f64,
        bias: [f64; 2],
        extremes: [f64; 2],
        settle: Duration,
        point: &mut Point,
    ) -> Step<()> {
        let generator = self.outputs.signals.generator()?;
        let (gains, probe) = (generator.gains, generator.current_probe.unwrap_or(1.0));
        let shape = |terminal: usize, k: usize| {
            [Class::B, class][terminal].dip(k as f64 / SAMPLES as f64)
                * (extremes[terminal] - bias[terminal])
        };
        let id_max = self.device.pulse.map_or(self.device.id_max, |limits| limits.id_max);
        let reach = |terminal: usize| {
            1.3 * (0..SAMPLES).map(|k| shape(terminal, k).abs()).fold(0.0, f64::max)
        };
        let around = |terminal: usize| {
            Some((bias[terminal] - reach(terminal), bias[terminal] + reach(terminal)))
        };
        let shot = Shot {
            seconds: PERIODS / frequency,
            is_ac_coupled: false,
            ranges: [
                around(0),
                around(1),
                None,
                Some((-0.15 * id_max * probe, 1.1 * id_max * probe)),
            ],
        };
        for share in SHARES {
            let waves = [0, 1].map(|terminal| Wave::Samples {
                frequency,
                volts: (0..SAMPLES).map(|k| share * shape(terminal, k) / gains[terminal]).collect(),
            });
            self.play_waves(&waves).await?;
            self.watch().await?;
            self.dwell(if share == 1.0 { settle } else { Duration::ZERO }).await?;
            let traces = self
                .outputs
                .signals
                .ask_generator(async |generator| generator.capture(&shot).await)
                .await?;
            let spectra = [0, 1, 3].map(|input| harmonics(&traces[input], frequency));
            let turn = |k: usize, sample: usize| {
                Complex::cis(
                    k as f64 * (TAU * sample as f64 / SAMPLES as f64 - spectra[0][1].arg()),
                )
            };
            let at = |input: usize, sample: usize| {
                spectra[input]
                    .iter()
                    .enumerate()
                    .map(|(k, phasor)| (phasor * turn(k, sample)).re)
                    .sum::<f64>()
            };
            for (terminal, name) in ["gate", "drain"].into_iter().enumerate() {
                let (wanted, found) =
                    (share * shape(terminal, 0), at(terminal, 0) - spectra[terminal][0].re);
                // The drain's own current adds to its swing.
                if traces[terminal].is_clipped
                    || !(0.7..[1.15, 1.6][terminal]).contains(&(found / wanted))
                {
                    let message = format!(
                        "at the gate's peak the {name} should have moved by {}, but has by {}",
                        format(wanted, "V"),
                        format(found, "V")
                    );
                    return Err(Error::failure(message).help("check the wiring, the probes, and the gains in [generator] with their signs").into());
                }
            }
            if traces[3].is_clipped || (0..SAMPLES).any(|sample| at(2, sample) > id_max * probe) {
                return Err(Halt::Overload(Overload::DrainCurrent));
            }
            let means = self.read().await?;
            // The supply knows the mean current better than a probe, which may even block it.
            let sample = |k: usize| Reading {
                vgs: at(0, k),
                vds: at(1, k),
                ig: means.ig,
                id: (at(2, k) - spectra[2][0].re) / probe + means.id,
            };
            (point.reading, point.waveform) = (
                Some(means),
                (0..SAMPLES).map(|k| (k as f64 / SAMPLES as f64 / frequency, sample(k))).collect(),
            );
        }
        Ok(())
    }
}
