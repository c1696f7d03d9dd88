//! The channel's current under periodic voltages, for a model with corrections.

use super::harmonics::{Sampling, phasor, set_phasor};
use crate::large_signal::equations::{current, power_factor};
use crate::large_signal::{Model, Part, high_pass};
use crate::numbers::{Lanes, WIDTH};
use rf::Complex;

pub(super) struct Corrections {
    model: Model,
    /// At each harmonic, the share of a voltage that counts as fast.
    fast: Vec<Complex>,
    /// Of the latest waveforms: the spectrum of the drain drive, and the mean dissipation.
    pub(super) drain_drive: Vec<f64>,
    usual_watts: f64,
}

impl Corrections {
    pub(super) fn of(model: &Model, omega: f64, sampling: &Sampling) -> Option<Self> {
        let fast = |k: usize| high_pass(k as f64 * omega, model.part(Part::Dispersion)[2]);
        model.has(Part::Corrections).then(|| Self {
            model: model.clone(),
            fast: (0..=sampling.harmonics).map(fast).collect(),
            drain_drive: vec![0.0; sampling.length()],
            usual_watts: 0.0,
        })
    }

    /// The current without its factor, and what the DC curves would dissipate.
    fn parts(&self, [vgs, vds, gate_drive, drain_drive]: [f64; 4]) -> (f64, f64) {
        let at = |vgs, vds| current(self.model.kind(), self.model.part(Part::Current), vgs, vds);
        (at(gate_drive, drain_drive), vds * at(vgs, vds))
    }

    /// At vgs, vds and the two drives, which must be of the latest waveforms.
    pub(super) fn current(&self, volts: [f64; 4]) -> f64 {
        let (plain, watts) = self.parts(volts);
        plain * power_factor(self.model.part(Part::Corrections), watts, self.usual_watts)
    }

    pub(super) fn currents(
        &mut self,
        sampling: &Sampling,
        voltages: &[f64],
        gate_drive: &[f64],
    ) -> Vec<Lanes> {
        let ([by_gate, by_drain, by_watt], vds) =
            (self.model.array(Part::Corrections), &voltages[2 * sampling.length()..]);
        for (k, fast) in self.fast.iter().enumerate() {
            let shift = fast * (by_gate * phasor(voltages, k) + by_drain * phasor(vds, k));
            set_phasor(&mut self.drain_drive, k, phasor(vds, k) + shift);
        }
        let spectra = [voltages, vds, gate_drive, &self.drain_drive]
            .map(|spectrum| &spectrum[..sampling.length()]);
        let blocks = (0..sampling.blocks)
            .map(|block| spectra.map(|spectrum| sampling.synthesize(spectrum, block)));
        let samples: Vec<[f64; 4]> = blocks
            .flat_map(|block| (0..WIDTH).map(move |lane| block.map(|lanes| lanes.0[lane])))
            .collect();
        let parts: Vec<(f64, f64)> = samples.iter().map(|volts| self.parts(*volts)).collect();
        let mean = |weight: &dyn Fn(f64) -> f64| {
            samples
                .iter()
                .zip(&parts)
                .map(|(volts, (plain, watts))| volts[1] * plain * weight(*watts))
                .sum::<f64>()
                / samples.len() as f64
        };
        // The mean dissipation is linear in itself.
        self.usual_watts = mean(&|watts| 1.0 + by_watt * watts) / (1.0 + by_watt * mean(&|_| 1.0));
        let ids = |(plain, watts): (f64, f64)| {
            plain * power_factor(self.model.part(Part::Corrections), watts, self.usual_watts)
        };
        parts
            .chunks_exact(WIDTH)
            .map(|block| Lanes(std::array::from_fn(|lane| ids(block[lane]))))
            .collect()
    }
}
