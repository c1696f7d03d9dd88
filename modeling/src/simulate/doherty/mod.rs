//! A Doherty amplifier from its devices' passive load-pulls, by chapter 4 of Nunes' thesis.

mod circuit;
mod table;

use super::{Design, dbm, watts};
use crate::circuit::CircuitError;
use crate::extraction::TableBuilder;
use crate::layout::Named;
use crate::layout::networks::{Matrix, divided};
use crate::least_squares::{Bounds, Quadratic, minimize};
use crate::small_signal::Z0;
use crate::statistics::largest;
use crate::wording::list;
pub use circuit::{Devices, from_models};
use nalgebra::DVector;
use rayon::prelude::*;
use rf::{Complex, Matrix2};
use table::Surface;
pub use table::{LoadPullTable, Sample};

/// A load may lie this far outside a table, as a reflection.
const MARGIN: f64 = 0.05;
/// With less of the carrier's current than this, the peaking device hardly depends on its load.
const FAINT: f64 = 0.3;

/// How the devices are driven and joined.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Doherty {
    /// In Hz.
    pub frequency: f64,
    /// The power available to all devices together, in dBm, rising.
    pub powers: Vec<f64>,
    /// Its ports are the carrier, the peaking device, the load of 50 Ω, and any second peaking device.
    pub combiner: Option<Named>,
    /// Each peaking device's drive against the carrier's, as an amplitude with a phase.
    pub split: Complex,
    /// The peaking device's output admittance while it is off, in siemens.
    pub off_admittance: Option<Complex>,
}

impl Doherty {
    /// With equal drives, of which the peaking one lags by 90°.
    pub fn new(frequency: f64, powers: Vec<f64>) -> Self {
        Self { frequency, powers, combiner: None, split: -Complex::I, off_admittance: None }
    }

    fn checked_combiner(&self) -> Result<&Named, CircuitError> {
        let combiner =
            self.combiner.as_ref().ok_or_else(|| CircuitError("tables need a combiner".into()))?;
        combiner
            .with_ports(
                |ports| (3..=4).contains(&ports),
                "3 or 4: carrier, peaking, load, and a second peaking",
            )?
            .passive()
    }

    /// In dB against the whole drive: the carrier's, and each peaking device's.
    fn shares(&self, peakers: usize) -> [f64; 2] {
        [1.0, self.split.norm_sqr()]
            .map(|own| 10.0 * (own / (1.0 + peakers as f64 * self.split.norm_sqr())).log10())
    }
}

/// The combiner as the two current sources see it, with `off` in it and a second peaking device folded in.
struct Folded {
    impedance: Matrix2,
    /// The load's voltage for each current.
    transfer: [Complex; 2],
    /// By how much of its voltage a second peaking device differs from the first.
    asymmetry: f64,
}

impl Folded {
    /// In waves, since an ideal combiner may have no Z matrix.
    fn new(s: &Matrix, off: Complex) -> Self {
        let (ports, identity) = (s.nrows(), Matrix::identity(s.nrows(), s.nrows()));
        let shunts = Matrix::from_diagonal(&DVector::from_fn(ports, |port, _| {
            [Complex::ZERO, off, Z0.recip().into(), off][port]
        }));
        let currents = Matrix::from_fn(ports, 2, |port, source| {
            f64::from([0, 1, 2, 1][port] == source).into()
        });
        let volts = (&identity + s)
            * divided((&identity - s).unscale(Z0) + shunts * (&identity + s), &currents);
        let asymmetry = if ports == 4 {
            (volts.row(3) - volts.row(1)).norm() / volts.row(1).norm()
        } else {
            0.0
        };
        Self {
            impedance: crate::layout::networks::two_port_of(&volts),
            transfer: [volts[(2, 0)], volts[(2, 1)]],
            asymmetry,
        }
    }

    fn volts(&self, [carrier, peaking]: [Complex; 2]) -> [Complex; 2] {
        let z = self.impedance;
        [z.m11 * carrier + z.m12 * peaking, z.m21 * carrier + z.m22 * peaking]
    }

    /// The currents at which each device gives what its load asks of it. The peaking one's phase is `turn`.
    fn balance(
        &self,
        surfaces: &[Surface; 2],
        turn: Complex,
        from: [Complex; 2],
    ) -> Option<[Complex; 2]> {
        let scale = surfaces[0].most_current;
        let currents =
            |x: &[f64]| [Complex::new(x[0], x[1]) * scale, Complex::new(x[2], x[3]) * scale];
        let misses = |x: &[f64]| {
            let (amperes, volts) = (currents(x), self.volts(currents(x)));
            let [a, b] = [0, 1].map(|k| {
                (amperes[k] - surfaces[k].at(volts[k], amperes[k]).0 * [Complex::ONE, turn][k])
                    / scale
            });
            DVector::from_vec(vec![a.re, a.im, b.re, b.im])
        };
        let linearize = |x: &[f64]| Quadratic::differenced(x, misses);
        let middle = [
            surfaces[0].at(Complex::ZERO, Complex::ZERO).0,
            surfaces[1].at(Complex::ZERO, Complex::ZERO).0 * turn,
        ];
        let solve = |[a, b]: [Complex; 2]| {
            minimize(
                &[a.re, a.im, b.re, b.im].map(|part| part / scale),
                &[Bounds { lower: -1e3, upper: 1e3 }; 4],
                1e-12,
                linearize,
            )
            .values
        };
        [middle, from]
            .into_iter()
            .map(solve)
            .find(|x| misses(x).norm() < 1e-3)
            .map(|x| currents(&x))
    }
}

/// The amplifier at one drive.
#[derive(Clone, Copy)]
struct State {
    /// At the load.
    volts: Complex,
    supplied: f64,
    /// What each current source sees, in ohms.
    loads: [Complex; 2],
    currents: [f64; 2],
}

/// A point that fails says why.
fn states(
    plan: &Doherty,
    tables: [&LoadPullTable; 2],
    s: &Matrix,
    off: Complex,
) -> Vec<Result<State, String>> {
    let (folded, peakers, turn) =
        (Folded::new(s, off), s.nrows() - 2, Complex::cis(plan.split.arg()));
    let surfaces = |dbm: &f64| {
        let of = |k: usize| {
            tables[k]
                .at(dbm + plan.shares(peakers)[k], [Complex::ZERO, off][k])
                .ok_or_else(|| format!("the drive is outside the sweeps of {}", tables[k].name))
        };
        Ok([of(0)?, of(1)?])
    };
    let mut last = [Complex::ZERO; 2];
    let state = |surfaces: Result<[Surface; 2], String>| {
        let surfaces = surfaces?;
        last = folded.balance(&surfaces, turn, last).ok_or("the tables have no solution")?;
        let volts = folded.volts(last);
        let found = [0, 1].map(|k| surfaces[k].at(volts[k], last[k]));
        match (0..2).find(|k| found[*k].2 > MARGIN && last[*k].norm() > FAINT * last[0].norm()) {
            Some(k) => Err(format!("the load is outside those of {}", tables[k].name)),
            None => Ok(State {
                volts: folded.transfer[0] * last[0] + folded.transfer[1] * last[1],
                supplied: found[0].1 + peakers as f64 * found[1].1,
                loads: [0, 1].map(|k| volts[k] / last[k]),
                currents: last.map(Complex::norm),
            }),
        }
    };
    plan.powers.par_iter().map(surfaces).collect::<Vec<_>>().into_iter().map(state).collect()
}

/// The table `doherty`, with columns `…_without_off` for the same without the off admittance.
pub fn from_tables(
    plan: &Doherty,
    carrier: &LoadPullTable,
    peaking: &LoadPullTable,
) -> Result<Design, CircuitError> {
    super::check_rows([plan.powers.len(), 1000])?;
    let (combiner, mut design) = (plan.checked_combiner()?, Design::new("doherty"));
    let (s, off) =
        (combiner.at(&[plan.frequency])?.remove(0), plan.off_admittance.unwrap_or_default());
    if Folded::new(&s, off).asymmetry > 0.05 {
        return Err(combiner.fault(
            "its ports 2 and 4 differ, so the two peaking devices cannot be folded into one",
        ));
    }
    let [all, naive] = [off, Complex::ZERO].map(|off| states(plan, [carrier, peaking], &s, off));
    let mut failures = indexmap::IndexMap::<&String, Vec<String>>::new();
    all.iter().zip(&plan.powers).for_each(|(state, dbm)| {
        state
            .as_ref()
            .err()
            .into_iter()
            .for_each(|why| failures.entry(why).or_default().push(format!("{dbm} dBm")))
    });
    design
        .result
        .warnings
        .extend(failures.iter().map(|(why, drives)| format!("{why} at {}", list(drives))));
    if all.iter().all(Result::is_err) {
        return Err(CircuitError(design.result.warnings.join("; ")));
    }
    design.result.warnings.extend(plan.off_admittance.is_none().then(|| "without its off admittance, the peaking device is taken as an open circuit while it is off".into()));
    let rows = Vec::from_iter(0..all.len());
    let mut table = TableBuilder::new(&rows);
    table.column("pavs_dbm", "dBm", |at| plan.powers[*at]);
    for (suffix, states) in [("", &all), ("_without_off", &naive)] {
        let gain =
            |at: usize, state: &State| state.volts / (2.0 * Z0 * watts(plan.powers[at])).sqrt();
        let first = states
            .iter()
            .enumerate()
            .find_map(|(at, state)| Some(gain(at, state.as_ref().ok()?)))
            .unwrap_or_default();
        let mut add = |name: &str, unit, figure: &dyn Fn(usize, &State) -> f64| {
            table.column(&format!("{name}{suffix}"), unit, |at| {
                states[*at].as_ref().map_or(f64::NAN, |state| figure(*at, state))
            })
        };
        add("pout_dbm", "dBm", &|_, state| dbm(state.volts.norm_sqr() / (2.0 * Z0)));
        add("gain_db", "dB", &|at, state| 20.0 * gain(at, state).norm().log10());
        add("am_am_db", "dB", &|at, state| 20.0 * (gain(at, state) / first).norm().log10());
        add("am_pm_deg", "deg", &|at, state| (gain(at, state) / first).arg().to_degrees());
        add("efficiency", "", &|_, state| state.volts.norm_sqr() / (2.0 * Z0) / state.supplied);
        for (k, device) in
            ["carrier", "peaking"].into_iter().enumerate().filter(|_| suffix.is_empty())
        {
            add(&format!("{device}_current"), "A", &|_, state| state.currents[k]);
            add(&format!("{device}_z_re"), "ohm", &|_, state| state.loads[k].re);
            add(&format!("{device}_z_im"), "ohm", &|_, state| state.loads[k].im);
        }
    }
    let most = |name: &str| {
        largest(
            table.table[name]
                .values
                .iter()
                .map(|value| if name == "am_pm_deg" { value.abs() } else { *value }),
        )
    };
    design.result.set_metrics([
        ("pout_max_dbm", most("pout_dbm")),
        ("efficiency_max", most("efficiency")),
        ("am_pm_max_deg", most("am_pm_deg")),
        ("frequency", plan.frequency),
    ]);
    [("G_off", off.re), ("B_off", off.im)]
        .into_iter()
        .for_each(|(name, siemens)| design.result.set_parameter(name, siemens, "S", f64::NAN));
    design.result.tables.insert("doherty".into(), table.table);
    Ok(design)
}
