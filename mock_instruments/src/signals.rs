//! What the device makes of the function generator's waves and the RF sources' tones.

use crate::device::OperatingPoint;
use crate::rf_path::{RfPath, Tone};
use modeling::circuit::Circuit;
use modeling::large_signal::Model;
use modeling::simulate::{TwoTones, dbm, envelope, watts};
use rf::Complex;
use std::f64::consts::TAU;

/// Of each tone's period. Only the seventh order and above folds onto the third.
const TONE_SAMPLES: usize = 10;
const RESONANCE: f64 = 24.9e6;

/// What the drain sees at low frequencies: the feed of its tone and the current probe, beside a
/// lossy series resonator that is a little off 25 MHz.
pub fn drain_impedance(frequency: f64) -> Complex {
    feed_and_resonator(frequency, RESONANCE).0
}

/// Also the share of the source's voltage that reaches an open drain.
fn feed_and_resonator(frequency: f64, resonance: f64) -> (Complex, Complex) {
    let feed = Complex::new(3.0, TAU * frequency * 5e-9);
    let resonator =
        Complex::new(0.4, TAU * 200e-9 * (frequency - resonance * resonance / frequency));
    (feed * resonator / (feed + resonator), resonator / (feed + resonator))
}

/// What a channel adds to its terminal's bias, into an open circuit.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Wave {
    /// The frequency and the peak.
    Sine(f64, f64),
    /// The frequency, and a period without its mean.
    Samples(f64, Vec<f64>),
}

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Stimulus {
    /// At the gate and the drain.
    pub(crate) waves: [Option<Wave>; 2],
    /// The frequency of each RF source, and its power behind the amplifier in dBm.
    pub(crate) tones: [Option<(f64, f64)>; 2],
    /// One tone alone takes this way. Two are cabled straight to the device.
    pub(crate) path: RfPath,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Response {
    /// The means of ig and id.
    pub(crate) means: [f64; 2],
    /// At each frequency, the peak phasors of vgs, vds, ig and id.
    pub(crate) lines: Vec<(f64, [Complex; 4])>,
    /// The RF lines in the load, in dBm.
    pub(crate) output: Vec<(f64, f64)>,
    pub(crate) tone: Option<Tone>,
    /// The extremes of the voltages, with the mean currents; and the mean dissipation.
    pub(crate) stress: (OperatingPoint, f64),
    /// The gate's other extreme; `stress` has its lowest voltage.
    pub(crate) highest_vgs: f64,
}

/// Over a grid of two phases, and the frequencies of the lines that it holds.
struct Grid {
    /// For each line and sample, exp(j phase).
    turns: Vec<Vec<Complex>>,
    frequencies: Vec<f64>,
}

impl Grid {
    fn new(counts: [usize; 2], frequencies: [f64; 2]) -> Self {
        let most = counts.map(|count| (count as i32 - 1) / 2);
        let all = (-most[0]..=most[0])
            .flat_map(|m| (-most[1]..=most[1]).map(move |n| [f64::from(m), f64::from(n)]));
        let lines: Vec<_> = all
            .map(|[m, n]| ([m, n], m * frequencies[0] + n * frequencies[1]))
            .filter(|(_, hertz)| *hertz > 0.0)
            .collect();
        let turn = |[m, n]: [f64; 2], k: usize| {
            Complex::cis(
                TAU * (m * (k % counts[0]) as f64 / counts[0] as f64
                    + n * (k / counts[0]) as f64 / counts[1] as f64),
            )
        };
        Self {
            turns: lines
                .iter()
                .map(|(line, _)| (0..counts[0] * counts[1]).map(|k| turn(*line, k)).collect())
                .collect(),
            frequencies: lines.iter().map(|(_, hertz)| *hertz).collect(),
        }
    }

    fn analyze(&self, samples: &[f64]) -> Vec<Complex> {
        let line = |turns: &Vec<Complex>| {
            turns.iter().zip(samples).map(|(turn, value)| turn.conj() * value).sum::<Complex>()
                * (2.0 / samples.len() as f64)
        };
        self.turns.iter().map(line).collect()
    }

    fn synthesize(&self, lines: &[Complex], sample: usize) -> f64 {
        self.turns.iter().zip(lines).map(|(turns, line)| (turns[sample] * line).re).sum()
    }
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

impl Stimulus {
    pub(crate) fn is_on(&self) -> bool {
        self.waves != [None, None] || self.tones != [None, None]
    }

    /// The peak of the RF power that is available at the gate; `None` with both sources off.
    pub(crate) fn peak_dbm(&self) -> Option<f64> {
        match self.tones {
            [Some((_, first)), Some((_, second))] => {
                Some(dbm((watts(first).sqrt() + watts(second).sqrt()).powi(2)))
            }
            [Some((frequency, level)), None] => Some(dbm(self.path.available(frequency, level))),
            [None, second] => second.map(|(_, level)| level),
        }
    }

    /// `None` if nothing is driven.
    pub(crate) fn respond(
        &self,
        fet: Option<&Model>,
        bias: [f64; 2],
        is_detuned: bool,
    ) -> Option<Response> {
        match self.tones {
            [Some(lower), Some(upper)] if lower.0 != upper.0 => {
                rf_response(fet?, bias, [lower, upper])
            }
            [Some(only), _] => self.path.respond(fet, bias, only),
            _ if self.waves == [None, None] => None,
            _ => {
                self.slow_response(fet?, bias, if is_detuned { 0.8 * RESONANCE } else { RESONANCE })
            }
        }
    }

    /// The grid, and each terminal's open-circuit voltage on it. Sampled waves share one period.
    fn sources(&self) -> (Grid, [Vec<f64>; 2]) {
        let shared = self.waves.iter().flatten().find_map(|wave| {
            if let Wave::Samples(hertz, volts) = wave { Some((*hertz, volts.len())) } else { None }
        });
        let frequency = |k: usize| {
            if let Some(Wave::Sine(hertz, _)) = self.waves[k] { hertz } else { [1e6, 1.1e5][k] }
        };
        let (counts, frequencies) = shared
            .map_or(([TONE_SAMPLES; 2], [frequency(0), frequency(1)]), |(hertz, count)| {
                ([count, 1], [hertz, 0.0])
            });
        let volts = |terminal: usize, k: usize| match &self.waves[terminal] {
            Some(Wave::Samples(_, volts)) => volts[k * volts.len() / counts[0]],
            Some(Wave::Sine(_, peak)) if shared.is_none() => {
                peak * (TAU * [k % counts[0], k / counts[0]][terminal] as f64 / TONE_SAMPLES as f64)
                    .cos()
            }
            _ => 0.0,
        };
        (
            Grid::new(counts, frequencies),
            [0, 1].map(|terminal| (0..counts[0] * counts[1]).map(|k| volts(terminal, k)).collect()),
        )
    }

    /// Too fast for traps and heat, and too slow for the charges.
    fn slow_response(&self, model: &Model, bias: [f64; 2], resonance: f64) -> Option<Response> {
        let (grid, [gate, drain]) = self.sources();
        let networks: Vec<_> =
            grid.frequencies.iter().map(|hertz| feed_and_resonator(*hertz, resonance)).collect();
        let open: Vec<Complex> = grid
            .analyze(&drain)
            .iter()
            .zip(&networks)
            .map(|(volts, (_, share))| volts * share)
            .collect();
        let (mut memory, mut vd) = (model.operating_point(bias[0], bias[1])?.memory, open.clone());
        let mut points = Vec::new();
        for round in 0..60 {
            let frozen = model.frozen(&memory);
            let at = |k: usize| {
                let volts = [bias[0] + gate[k], bias[1] + grid.synthesize(&vd, k)];
                Some((volts, frozen.operating_point(volts[0], volts[1])?))
            };
            points = (0..gate.len()).map(at).collect::<Option<Vec<_>>>()?;
            memory = model
                .periodic(&points.iter().map(|(_, at)| [at.inner[2], at.id]).collect::<Vec<_>>());
            let id = grid.analyze(&points.iter().map(|(_, at)| at.id).collect::<Vec<_>>());
            let mut change: f64 = 0.0;
            for (((vd, open), id), (ohms, _)) in vd.iter_mut().zip(&open).zip(id).zip(&networks) {
                // In the knee, the channel is a load that a whole step would overshoot.
                let step = (open - ohms * id - *vd) / (1.0 + ohms * 0.03);
                (*vd, change) = (*vd + step, change.max(step.norm()));
            }
            if round > 1 && change < 1e-7 * bias[1] {
                break;
            }
        }
        let value = |channel: usize| {
            points.iter().map(move |(volts, at)| [volts[0], volts[1], at.ig, at.id][channel])
        };
        let spectra = [0, 1, 2, 3].map(|channel| grid.analyze(&value(channel).collect::<Vec<_>>()));
        let means = [mean(value(2)), mean(value(3))];
        let extremes = OperatingPoint::at(
            value(0).fold(0.0, f64::min),
            value(1).fold(0.0, f64::max),
            means[0],
            means[1],
        );
        Some(Response {
            means,
            lines: grid
                .frequencies
                .iter()
                .enumerate()
                .map(|(line, hertz)| (*hertz, [0, 1, 2, 3].map(|channel| spectra[channel][line])))
                .collect(),
            output: Vec::new(),
            tone: None,
            stress: (extremes, mean(points.iter().map(|(volts, at)| volts[1] * at.id))),
            highest_vgs: value(0).fold(0.0, f64::max),
        })
    }
}

/// Between 50 Ω. Unequal tones count as two of their mean level.
fn rf_response(model: &Model, [vgs, vds]: [f64; 2], [a, b]: [(f64, f64); 2]) -> Option<Response> {
    let (middle, spacing) = ((a.0 + b.0) / 2.0, (a.0 - b.0).abs());
    let tones = TwoTones::new(middle, vec![spacing], vec![(a.1 + b.1) / 2.0]);
    let result = envelope(&Circuit::common_source(model.clone(), vgs, vds), &tones)
        .ok()
        .filter(|result| result.metrics["unconverged"] == 0.0)?;
    let cell = |name: &str| result.tables["tones"][name].values[0];
    let side = |(side, sign): (&str, f64)| {
        let (own, below) = (cell(&format!("pout_{side}_dbm")), |order: f64| {
            cell(&format!("im{order}_{side}_dbc"))
        });
        [(1.0, 0.0), (3.0, below(3.0)), (5.0, below(5.0))]
            .map(|(order, dbc)| (middle + sign * order * spacing / 2.0, own + dbc))
    };
    let (output, means) =
        ([("lower", -1.0), ("upper", 1.0)].map(side).concat(), [cell("ig"), cell("id")]);
    let delivered: f64 = output.iter().map(|(_, dbm)| 1e-3 * 10f64.powf(dbm / 10.0)).sum();
    let stress = (
        OperatingPoint::at(vgs, cell("fet_vds_peak"), means[0], means[1]),
        vds * means[1] - delivered,
    );
    Some(Response { means, lines: Vec::new(), output, tone: None, stress, highest_vgs: vgs })
}
