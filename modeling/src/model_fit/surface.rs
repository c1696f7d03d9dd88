//! A device equation at many measured points, with its derivatives by a fit's unknowns.
//!
//! The measured currents give the drops on the resistors and the heat. So no point needs a
//! circuit to be solved, and the derivatives by the resistors are exact too.

use super::IvPoint;
use crate::dc_iv::DcPoint;
use crate::fitting::field::Field;
use crate::fitting::search::{Found, Search, Sum};
use crate::fitting::uncertainty::Estimates;
use crate::large_signal::equations::{Controls, apply_heat, charges, current, pass_trap_state};
use crate::large_signal::{Kind, Model, Part};
use crate::numbers::{Dual, Lanes, Program, Real, Tape, Traced, WIDTH};
use multiversion::multiversion;
use nalgebra::DMatrix;

/// After a model's parameters, an equation takes vgs, vds, ig, id and the ambient temperature,
const READINGS: usize = 5;
/// and then two small changes of its voltages, by which its slopes are found.
const PROBES: usize = 2;

/// The voltages across the two gate charges and the channel, after the measured currents' drops.
pub(crate) fn inner_voltages(point: &DcPoint, model: &Model) -> [f64; 3] {
    let ig = if point.ig.is_finite() { point.ig } else { 0.0 };
    behind_resistors(model.kind(), model.values(), [point.vgs, point.vds, ig, point.id])
}

fn behind_resistors<T: Real>(kind: Kind, parameters: &[T], [vgs, vds, ig, id]: [T; 4]) -> [T; 3] {
    let (outer, rgs) = (
        &parameters[kind.range_of(Part::Parasitics)],
        parameters[kind.range_of(Part::Delays).start],
    );
    let (rg, rd, rs) = (outer[0], outer[1], outer[2]);
    let source = rs * (ig + id);
    let (vgs, vds) = (vgs - rg * ig - source, vds - rd * id - source);
    [vgs - rgs * ig, vgs - vds, vds]
}

/// Some of a model's parameters, as the unknowns of a search.
#[derive(Clone)]
pub(crate) struct Unknowns {
    pub(crate) search: Search,
    /// Where each stands among the model's parameters.
    places: Vec<usize>,
    /// For each parameter of the model, the unknown that it is, unless it is held.
    at_place: Vec<Option<usize>>,
}

/// A model at one step of a search.
pub(crate) struct Trial<'a> {
    pub(crate) model: Model,
    pub(crate) unknowns: &'a Unknowns,
}

impl Unknowns {
    pub(crate) fn new(kind: Kind, search: Search) -> Self {
        let all: Vec<_> = kind.parameters().collect();
        let (mut places, mut at_place) = (Vec::new(), vec![None; all.len()]);
        for (index, unknown) in search.0.iter().enumerate() {
            let place = all.iter().position(|own| own.name == unknown.parameter.name);
            let place = place.expect("a fit searches its own model's parameters");
            at_place[place] = (!unknown.is_fixed()).then_some(index);
            places.push(place);
        }
        Self { search, places, at_place }
    }

    /// The same, with derivatives by these of the unknowns even if they are held.
    pub(crate) fn with_slopes_by(&self, unknowns: &[usize]) -> Self {
        let mut wider = self.clone();
        unknowns.iter().for_each(|unknown| wider.at_place[self.places[*unknown]] = Some(*unknown));
        wider
    }

    pub(crate) fn values_in(&self, model: &Model) -> Vec<f64> {
        self.places.iter().map(|place| model.values()[*place]).collect()
    }

    pub(crate) fn trial(&self, model: &Model, values: &[f64]) -> Trial<'_> {
        let mut model = model.clone();
        self.places.iter().zip(values).for_each(|(place, x)| model.values_mut()[*place] = *x);
        Trial { model, unknowns: self }
    }

    /// The unknown that the parameter at this place is.
    pub(crate) fn at(&self, place: usize) -> Option<usize> {
        self.at_place[place]
    }

    /// Improves `model` in at most `most` steps.
    pub(crate) fn descend(
        &self,
        model: &mut Model,
        most: usize,
        add: &(impl Fn(&Trial, &mut Sum) + Sync),
    ) -> Found {
        let residuals = |values: &[f64], sum: &mut Sum| add(&self.trial(model, values), sum);
        let found = self.search.descend(&self.values_in(model), most, &residuals);
        *model = self.trial(model, &found.values).model;
        found
    }

    pub(crate) fn estimates(
        &self,
        model: &Model,
        add: &(impl Fn(&Trial, &mut Sum) + Sync),
    ) -> Estimates {
        let residuals = |values: &[f64], sum: &mut Sum| add(&self.trial(model, values), sum);
        let all = Estimates::new(&self.search, &self.values_in(model), &residuals);
        all.only(|parameter| !model.kind().is_of_network(parameter))
    }
}

impl Trial<'_> {
    /// The parameter at this place, at each of `count` points.
    pub(super) fn uniform(&self, place: usize, count: usize) -> Field {
        Field::uniform(self.model.values()[place], self.unknowns.at(place), count)
    }
}

/// Measured points, in blocks that are evaluated at once.
pub(crate) struct Sites {
    blocks: Vec<[Lanes; READINGS]>,
    count: usize,
}

impl Sites {
    /// A point whose temperature is not known is at `model`'s ambient.
    pub(crate) fn new(points: &[IvPoint], model: &Model) -> Self {
        let readings = |IvPoint { dc, celsius }: &IvPoint| {
            let ig = if dc.ig.is_finite() { dc.ig } else { 0.0 };
            [dc.vgs, dc.vds, ig, dc.id, celsius.unwrap_or(model.ambient())]
        };
        let block = |points: &[IvPoint]| {
            let rows: [_; WIDTH] =
                std::array::from_fn(|lane| readings(&points[lane.min(points.len() - 1)]));
            std::array::from_fn(|k| Lanes(rows.map(|row| row[k])))
        };
        Self { blocks: points.chunks(WIDTH).map(block).collect(), count: points.len() }
    }
}

/// A recorded equation of a model, at the inner voltages and the temperature of a site.
pub(crate) struct Surface {
    program: Program,
    parameter_count: usize,
}

impl Surface {
    /// `equation` takes the parameters, the inner voltages and the two probes.
    fn record(
        kind: Kind,
        equation: impl for<'t> Fn(&[Traced<'t>], [Traced<'t>; 3], [Traced<'t>; 2]) -> Traced<'t>,
    ) -> Self {
        let (tape, parameter_count) = (Tape::default(), kind.parameters().count());
        let mut parameters = tape.inputs(parameter_count + READINGS + PROBES);
        let &[vgs, vds, ig, id, ambient, first, second] = &parameters[parameter_count..] else {
            unreachable!("the tape has just these inputs")
        };
        let inner = behind_resistors(kind, &parameters, [vgs, vds, ig, id]);
        let rise = parameters[kind.range_of(Part::Heat).start] * inner[2] * id;
        parameters[kind.place_of_ambient()] = ambient;
        pass_trap_state(kind, &mut parameters, inner[2]);
        apply_heat(kind, &mut parameters, rise);
        Self { program: equation(&parameters, inner, [first, second]).program(), parameter_count }
    }

    /// Its slopes are gm and gds at a steady temperature.
    pub(crate) fn current(kind: Kind) -> Self {
        Self::record(kind, |parameters, [vgs, _, vds], [gate, drain]| {
            current(kind, &parameters[kind.range_of(Part::Current)], vgs + gate, vds + drain)
        })
    }

    /// Its slopes are gm and gds at RF, with the dispersion.
    pub(super) fn fast_current(kind: Kind) -> Self {
        Self::record(kind, |parameters, [vgs, _, vds], [gate, drain]| {
            let shares = &parameters[kind.range_of(Part::Dispersion)];
            let drive = vgs + gate * (shares[0] + 1.0) + drain * shares[1];
            current(kind, &parameters[kind.range_of(Part::Current)], drive, vds + drain)
        })
    }

    /// The slopes of each charge are by the gate voltage across it, and by vds.
    pub(super) fn charges(kind: Kind) -> [Self; 3] {
        [0, 1, 2].map(|branch| {
            Self::record(kind, |parameters, [vgs, vgd, vds], [gate, drain]| {
                let at =
                    Controls { vgs: vgs + gate, vgd: vgd + gate, vds: vds + drain, drive: vgs };
                charges(kind, parameters, at)[branch]
            })
        })
    }

    /// Their second slopes are the Cgs, Cgd and Cds that an equivalent circuit would find.
    pub(super) fn apparent_charges(kind: Kind) -> [Self; 3] {
        [0, 1, 2].map(|element| {
            Self::record(kind, |parameters, [vgs, vgd, vds], [_, drain]| {
                let [vgs, vgd] = if element == 0 { [vgs + drain, vgd] } else { [vgs, vgd - drain] };
                let at = Controls { vgs, vgd, vds: vds + drain, drive: vgs };
                let [gs, gd, ds] = charges(kind, parameters, at);
                [gs + gd, -(gs + gd), gs + ds][element]
            })
        })
    }

    /// The whole charge at the drain. Its slopes are by vgs and by vds.
    pub(super) fn drain_charge(kind: Kind) -> Self {
        Self::record(kind, |parameters, [vgs, vgd, vds], [gate, drain]| {
            let vgd = vgd + gate - drain;
            let at = Controls { vgs: vgs + gate, vgd, vds: vds + drain, drive: vgs };
            let [_, gd, ds] = charges(kind, parameters, at);
            ds - gd
        })
    }

    pub(crate) fn values(&self, trial: &Trial, sites: &Sites) -> Field {
        evaluate::<0>(self, trial, sites).0
    }

    pub(super) fn slopes(&self, trial: &Trial, sites: &Sites) -> [Field; PROBES] {
        evaluate(self, trial, sites).1
    }
}

/// The values, and the slopes by the first `N` probes.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn evaluate<const N: usize>(
    surface: &Surface,
    trial: &Trial,
    sites: &Sites,
) -> (Field, [Field; N]) {
    let Surface { program, parameter_count } = surface;
    let mut registers = program.registers::<Dual<Lanes, N>>();
    let (mut readings, mut varied, mut unknowns) = (Vec::new(), Vec::new(), Vec::new());
    for (register, &input) in program.inputs.iter().enumerate() {
        match input.checked_sub(*parameter_count) {
            None => {
                registers.values[register].value = Lanes::splat(trial.model.values()[input]);
                if let Some(unknown) = trial.unknowns.at(input) {
                    varied.push(register);
                    unknowns.push(unknown);
                }
            }
            Some(reading @ ..READINGS) => readings.push((register, reading)),
            Some(later) => {
                if let Some(slope) = registers.values[register].slopes.get_mut(later - READINGS) {
                    *slope = Lanes::splat(1.0);
                }
            }
        }
    }
    let count = sites.count;
    let blank = |is_wanted: bool| Field {
        values: vec![0.0; count],
        unknowns: if is_wanted { unknowns.clone() } else { Vec::new() },
        slopes: DMatrix::zeros(count, if is_wanted { unknowns.len() } else { 0 }),
    };
    let (mut plain, mut sloped) = (blank(N == 0), std::array::from_fn(|_| blank(true)));
    for (first, block) in (0..).step_by(WIDTH).zip(&sites.blocks) {
        for &(register, reading) in &readings {
            registers.values[register].value = block[reading];
        }
        let (result, taken) = (program.run(&mut registers), WIDTH.min(count - first));
        let store = |target: &mut [f64], at: usize, lanes: Lanes| match target[at..]
            .first_chunk_mut()
            .filter(|_| taken == WIDTH)
        {
            Some(whole) => *whole = lanes.0,
            None => target[at..at + taken].copy_from_slice(&lanes.0[..taken]),
        };
        store(&mut plain.values, first, result.value);
        for (field, slope) in sloped.iter_mut().zip(result.slopes) {
            store(&mut field.values, first, slope);
        }
        for (column, register) in varied.iter().enumerate() {
            let (at, derivative) = (column * count + first, &registers.derivatives[*register]);
            if N == 0 {
                store(plain.slopes.as_mut_slice(), at, derivative.value);
            }
            for (field, slope) in sloped.iter_mut().zip(derivative.slopes) {
                store(field.slopes.as_mut_slice(), at, slope);
            }
        }
    }
    (plain, sloped)
}
