//! A device as its passive load-pull: the current that it gives, over drive and load.

use crate::circuit::CircuitError;
use crate::load_pull::LoadSweep;
use crate::simulate::watts;
use crate::small_signal::Z0;
use nalgebra::{DMatrix, DVector};
use rf::Complex;
use std::f64::consts::TAU;

const FEWEST_LOADS: usize = 6;
const MOST_LOADS: usize = 1000;
/// Keeps two loads that nearly coincide from tearing the surface.
const SMOOTHING: f64 = 1e-6;

/// What was measured at one load and one drive.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sample {
    /// The power available from the source.
    pub pavs_dbm: f64,
    /// The peak voltage wave toward the load, in 50 Ω, with its phase against the source's.
    pub wave: Complex,
    /// The DC power, in watts.
    pub supplied: f64,
}

/// A load-pull.
#[derive(Debug, Clone)]
pub struct LoadPullTable {
    /// What messages call it.
    pub name: String,
    /// Each load's reflection, and its samples by rising drive.
    pub loads: Vec<(Complex, Vec<Sample>)>,
}

impl LoadPullTable {
    /// The DC power is from the efficiency, or else from the drain current at `vds`.
    pub fn of_sweeps(
        name: &str,
        sweeps: &[LoadSweep],
        vds: Option<f64>,
    ) -> Result<Self, CircuitError> {
        let samples = |sweep: &LoadSweep| {
            let sample = |level: &crate::load_pull::DriveLevel| Sample {
                pavs_dbm: level.pavs_dbm,
                wave: Complex::from_polar(
                    (2.0 * Z0 * watts(level.pout_dbm) / (1.0 - sweep.load.norm_sqr())).sqrt(),
                    level.phase_deg.to_radians(),
                ),
                supplied: Some(level.id * vds.unwrap_or(f64::NAN))
                    .filter(|own| own.is_finite())
                    .unwrap_or(watts(level.pout_dbm) / level.efficiency),
            };
            (
                sweep.load,
                Vec::from_iter(
                    sweep
                        .levels
                        .iter()
                        .map(sample)
                        .filter(|own| own.wave.is_finite() && own.pavs_dbm.is_finite()),
                ),
            )
        };
        let loads =
            Vec::from_iter(sweeps.iter().map(samples).filter(|(_, samples)| !samples.is_empty()));
        let why = match loads.len() {
            count if !(FEWEST_LOADS..=MOST_LOADS).contains(&count) => format!("it has {count} loads with pavs_dbm, pout_dbm and phase_deg, and needs {FEWEST_LOADS} to {MOST_LOADS}"),
            _ if loads.iter().all(|(_, samples)| samples[0].wave.im == 0.0) => "its phases count from each sweep's start, and must count from the source, as in a vector run".into(),
            _ => return Ok(Self { name: name.into(), loads }),
        };
        Err(CircuitError(format!("{name}: {why}")))
    }

    /// The surface at one drive, of the device with `off` siemens taken out of it. `None` if too few sweeps have that drive.
    pub(super) fn at(&self, dbm: f64, off: Complex) -> Option<Surface> {
        let known = |(load, samples): &(Complex, Vec<Sample>)| {
            let next = samples.partition_point(|own| own.pavs_dbm < dbm - 1e-6);
            let (after, before) = (samples.get(next)?, samples[next.saturating_sub(1)]);
            let [from, to, wanted] =
                [before.pavs_dbm, after.pavs_dbm, dbm].map(|own| watts(own).sqrt());
            let share =
                if after.pavs_dbm < dbm + 1e-6 { 1.0 } else { (wanted - from) / (to - from) };
            let wave = before.wave + (after.wave - before.wave) * share;
            // What a passive load is to the device, the load and `off` together are to its current source.
            let admittance = (1.0 - load) / (1.0 + load) / Z0 + off;
            Some((
                admittance,
                wave * (1.0 + load) * admittance,
                before.supplied + (after.supplied - before.supplied) * share,
            ))
            .filter(|own| own.1.is_finite())
        };
        let points = Some(Vec::from_iter(self.loads.iter().filter_map(known)))
            .filter(|points| points.len() >= FEWEST_LOADS)?;
        let reference =
            (points.iter().map(|own| own.0.norm().ln()).sum::<f64>() / points.len() as f64).exp();
        let places =
            Vec::from_iter(points.iter().map(|own| (reference - own.0) / (reference + own.0)));
        let size = places.len() + 3;
        let mut matrix = DMatrix::zeros(size, size);
        for (row, place) in places.iter().enumerate() {
            let terms = terms(&places, *place);
            matrix.set_row(row, &terms.transpose());
            matrix.set_column(row, &terms);
            matrix[(row, row)] = SMOOTHING;
        }
        let values = DMatrix::from_fn(size, 3, |row, column| {
            points.get(row).map_or(0.0, |own| [own.1.re, own.1.im, own.2][column])
        });
        let reaches =
            Vec::from_iter((0..48).map(|k| Complex::cis(TAU * f64::from(k) / 48.0)).map(|way| {
                (way, places.iter().map(|own| (own * way.conj()).re).fold(f64::MIN, f64::max))
            }));
        Some(Surface {
            weights: matrix.lu().solve(&values)?,
            most_current: points.iter().map(|own| own.1.norm()).fold(0.0, f64::max),
            places,
            reference,
            reaches,
        })
    }
}

/// Of a thin-plate spline.
fn terms(places: &[Complex], at: Complex) -> DVector<f64> {
    let bend = |place: &Complex| (at - place).norm_sqr() * (at - place).norm_sqr().max(1e-300).ln();
    DVector::from_iterator(places.len() + 3, places.iter().map(bend).chain([1.0, at.re, at.im]))
}

pub(super) struct Surface {
    /// The loads, as reflections in `reference` siemens.
    places: Vec<Complex>,
    reference: f64,
    weights: DMatrix<f64>,
    /// How far the loads reach in each of many directions.
    reaches: Vec<(Complex, f64)>,
    pub(super) most_current: f64,
}

impl Surface {
    /// At the load `volts` / `amperes`, or the nearest that is covered: the current, the DC power, and how far off that was.
    pub(super) fn at(&self, volts: Complex, amperes: Complex) -> (Complex, f64, f64) {
        let wanted = Some((volts * self.reference - amperes) / (volts * self.reference + amperes))
            .filter(|own| own.is_finite())
            .unwrap_or_default();
        let inward = |place: Complex, _| {
            let beyond = self
                .reaches
                .iter()
                .map(|(way, reach)| way * ((place * way.conj()).re - reach).max(0.0));
            place - beyond.max_by(|a, b| a.norm_sqr().total_cmp(&b.norm_sqr())).unwrap_or_default()
        };
        let place = (0..6).fold(wanted, inward);
        let values = self.weights.tr_mul(&terms(&self.places, place));
        (Complex::new(values[0], values[1]), values[2], (place - wanted).norm())
    }
}
