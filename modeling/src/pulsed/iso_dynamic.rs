//! `iso-dynamic`: one current for all presets, of which only the threshold and the knee differ.

use super::{PulsedPoint, circuits_of, proof, trap_laws};
use crate::extraction::{Extraction, TableBuilder};
use crate::fitting::search::{Guess, Search, Sum};
use crate::fitting::uncertainty::Estimates;
use crate::large_signal::equations::slow_places;
use crate::large_signal::{Memory, Model, Parameter, Part, parameters};
use crate::model_fit::current::{CurrentFit, Currents};
use crate::model_fit::shape::Shape;
use crate::model_fit::{self, FitError, IvPoint, Limit, ModelFit, Options, verdict};
use crate::signal::Signal;
use crate::small_signal::{self, BiasPoint, Extrinsic, Fit};
use crate::statistics::{largest, rms};
use rayon::prelude::*;

/// A fit needs twice as many points as this, and as the presets have unknowns of their own.
const SHARED: usize = 12;
/// Of each preset after the lowest.
const OWN: &[Parameter] = parameters! {
    "vt_shift", "V", Any, "threshold, against the lowest preset";
    "alpha_ratio", "", Positive, "sharpness of the knee, against the lowest preset";
};
/// Above this disagreement of the integrals, as a share of the peak, the traps have moved.
const NOT_ISO_DYNAMIC: f64 = 0.02;

/// The points of one preset that do not rise above it.
struct Set<'a> {
    preset: f64,
    points: Vec<&'a PulsedPoint>,
}

fn is_iso_dynamic(point: &PulsedPoint) -> bool {
    point.preset.is_some_and(|preset| point.nominal.1 <= preset + 1e-9)
}

/// Fits the Fager-Pedro current, and the laws by which the trap state moves it.
///
/// With S-parameters, and extrinsic elements in `band` or `cold` states, it also gives each
/// preset's equivalent circuits and the integration proof, and the model gets its charges.
pub fn iso_dynamic(
    points: &[PulsedPoint],
    cold: &[BiasPoint],
    band: &small_signal::Options,
    limits: &[Limit],
) -> Result<ModelFit, FitError> {
    iso_dynamic_with(points, cold, band, &Options { limits: limits.into(), ..Options::default() })
}

/// As [`iso_dynamic`], for the family and within the limits of `options`.
pub fn iso_dynamic_with(
    points: &[PulsedPoint],
    cold: &[BiasPoint],
    band: &small_signal::Options,
    options: &Options,
) -> Result<ModelFit, FitError> {
    let kind = options.kind;
    options.check()?;
    let heat = [Part::Heat, Part::Temperature].map(|part| kind.parameters_of(part)).concat();
    if let Some(limit) =
        options.limits.iter().find(|limit| heat.iter().any(|own| own.name == limit.name))
    {
        return Err(FitError::Invalid(format!(
            "{} belongs to the heat, and cannot be set in this fit",
            limit.name
        )));
    }
    let mut result = Extraction::new("iso-dynamic");
    let preset: Vec<&PulsedPoint> = points.iter().filter(|point| point.preset.is_some()).collect();
    verdict::require_signal(
        &Vec::from_iter(preset.iter().map(|point| point.on_grid().into())),
        "iso-dynamic",
        kind.parameters_of(Part::Current),
    )?;
    verdict::usable(
        &preset.iter().map(|point| point.measured.into()).collect::<Vec<_>>(),
        &mut result.warnings,
    )?;
    let sets = sets_of(&preset)?;
    let circuits = sets
        .par_iter()
        .map(|set| Ok(circuits_of(&set.points, cold, band)?.map(|fit| (set.preset, fit))));
    let mut circuits: Vec<(f64, Fit)> =
        circuits.collect::<Result<Vec<_>, FitError>>()?.into_iter().flatten().collect();
    for (preset, _) in circuits.extract_if(.., |(_, fit)| fit.result.signal == Signal::Absent) {
        result.warnings.push(format!("preset {preset} V: {}", small_signal::NO_TRANSMISSION));
    }
    let mut model = shell(circuits.last().map(|(_, fit)| fit), band, options, &mut result.warnings);

    let states = fit_states(&sets, options, &mut model, &mut result)?;
    let [threshold, knee, _] = slow_places(kind);
    let all: Vec<_> = kind.parameters().collect();
    let first_law = kind.range_of(Part::Traps).start;
    for (place, law, size) in
        [(threshold, first_law, 0.3), (knee, first_law + 3, states[0].1[knee])]
    {
        let values: Vec<(f64, f64)> =
            states.iter().map(|(preset, values)| (*preset, values[place])).collect();
        let [base, step @ ..] = trap_laws::fit(
            &values,
            size,
            [place, law, law + 1, law + 2].map(|k| all[k]),
            &mut result,
        );
        model.values_mut()[place] = base;
        model.values_mut()[law..law + 3].copy_from_slice(&step);
    }
    if sets.len() < 4 {
        result.warnings.push(
            "with fewer than 4 presets, the shape of the trap laws between them is a guess".into(),
        );
    }
    // Typical of GaN: they set how near the trap state comes to the peak of a waveform.
    model.values_mut()[first_law + 7..first_law + 9].copy_from_slice(&[1e-4, 1e-2]);
    result.warnings.push(super::PLACEHOLDERS.into());
    model.coverage = verdict::coverage(
        &sets
            .iter()
            .flat_map(|set| &set.points)
            .map(|point| point.measured.into())
            .collect::<Vec<_>>(),
        &[],
    );
    model.coverage.frequency = circuits.last().and_then(|(_, fit)| fit.table_model()?.band);

    compare(&preset, &model, &mut result);
    add_proof(&sets, &circuits, &mut result);
    Ok(ModelFit { result, model, s_errors: Vec::new() })
}

fn sets_of<'a>(points: &[&'a PulsedPoint]) -> Result<Vec<Set<'a>>, FitError> {
    let mut usable: Vec<&PulsedPoint> = points
        .iter()
        .filter(|point| {
            is_iso_dynamic(point) && point.measured.id.is_finite() && point.nominal.1 > 0.0
        })
        .copied()
        .collect();
    usable.sort_by(|a, b| a.preset.partial_cmp(&b.preset).unwrap_or(std::cmp::Ordering::Equal));
    let set = |points: &[&'a PulsedPoint]| Set {
        preset: points[0].preset.unwrap_or_default(),
        points: points.into(),
    };
    let sets: Vec<Set> = usable.chunk_by(|a, b| a.preset == b.preset).map(set).collect();
    let lack = match sets.iter().find(|set| set.points.len() < 6) {
        _ if sets.len() < 2 => format!(
            "a fit needs 2 presets with points at or below them, and the data has {}",
            sets.len()
        ),
        _ if usable.len() < 2 * (SHARED + 2 * sets.len()) => {
            format!("{} have a vds between zero and their preset", usable.len())
        }
        Some(set) => format!(
            "the preset {} V has {} at or below it, and needs 6",
            set.preset,
            set.points.len()
        ),
        None => return Ok(sets),
    };
    Err(FitError::TooFew(lack))
}

/// All but the current: from the S-parameters of the highest preset, or what the user has given.
fn shell(
    circuits: Option<&Fit>,
    band: &small_signal::Options,
    options: &Options,
    warnings: &mut Vec<String>,
) -> Model {
    let mut model = Model::neutral(options.kind);
    let fixed = |name| options.limits.iter().find(|limit| limit.name == name)?.fixed_value();
    let given = Extrinsic::ELEMENTS
        .iter()
        .zip(band.given)
        .map(|((name, _), given)| fixed(*name).or(given).unwrap_or(0.0));
    model.set_part(Part::Parasitics, &given.collect::<Vec<_>>());
    let Some(circuits) = circuits else { return model };
    model.set_part(Part::Parasitics, &circuits.extrinsic.values());
    // In one state of the traps there is no dispersion left, and short pulses make no heat.
    let mut options = options.clone();
    options.limits.retain(|limit| !limit.name.starts_with("disp_"));
    options.limits.extend(["disp_gg", "disp_gd", "Rth"].map(|name| Limit::fixed(name, 0.0)));
    match model_fit::fit_model(circuits, &[], band, &options) {
        Ok(fit) => [Part::Charges, Part::Delays, Part::Diodes, Part::Gate, Part::Parasitics]
            .into_iter()
            .for_each(|part| model.set_part(part, fit.model.part(part))),
        Err(cause) => warnings.push(format!("the model has no charges: {cause}")),
    }
    model
}

/// The current's parameters at each preset. Adds the shared ones, and the table `trap_states`.
fn fit_states(
    sets: &[Set],
    options: &Options,
    model: &mut Model,
    result: &mut Extraction,
) -> Result<Vec<(f64, Vec<f64>)>, FitError> {
    let measured =
        |set: &Set| Vec::from_iter(set.points.iter().map(|point| IvPoint::from(point.measured)));
    // The highest preset has the widest range of vds.
    let widest = measured(&sets[sets.len() - 1]);
    let (kind, shape) = (options.kind, Shape::of(&widest)?);
    let targets: Vec<Currents> =
        sets.iter().map(|set| Currents::new(&measured(set), usize::MAX, model, &shape)).collect();
    let alone = CurrentFit::new(model, &shape, &widest, &[], &Search(Vec::new()), options);
    let shared = alone.unknowns.search.0.len();
    let span = shape.span();
    let own = [
        Guess::linear(0.0, 0.3 * span, -2.0 * span, 2.0 * span),
        Guess::positive(1.0, 0.01, 100.0),
    ];
    let mut search = alone.unknowns.search.clone();
    (1..sets.len()).for_each(|_| search.0.extend(Search::of(OWN, &own, &[]).0));

    let [threshold, knee, _] = slow_places(kind);
    let own_of = |values: &[f64], set: usize| {
        if set == 0 {
            (0.0, 1.0)
        } else {
            (values[shared + 2 * set - 2], values[shared + 2 * set - 1])
        }
    };
    let state = |values: &[f64], set: usize| {
        let (mut state, (shift, ratio)) = (values[..shared].to_vec(), own_of(values, set));
        (state[threshold], state[knee]) = (state[threshold] + shift, state[knee] * ratio);
        state
    };
    // A preset moves the threshold and the knee even where the user holds those of the lowest.
    let moved = alone.unknowns.with_slopes_by(&[threshold, knee]);
    let residuals = |values: &[f64], sum: &mut Sum| {
        sum.add_apart(&targets, |set, targets, sum| {
            let trial = moved.trial(model, &state(values, set));
            let mut currents = alone.surface.values(&trial, &targets.sites);
            if set > 0 {
                currents.follow(shared + 2 * set - 2, threshold, 1.0);
                currents.follow(shared + 2 * set - 1, knee, values[knee]);
                currents.follow(knee, knee, own_of(values, set).1);
            }
            targets.add(&currents, 1.0, sum);
            if set == 0 {
                alone.add_fences(&trial, sum);
            }
        });
    };
    let (_, lowest) = alone.solve_from(4);
    let start = [lowest.values, search.guesses()[shared..].to_vec()].concat();
    let found = search.descend(&start, 200, &residuals);
    let estimates = Estimates::new(&search, &found.values, &residuals);

    let rows: Vec<usize> = (0..sets.len()).collect();
    let stderr = |set: usize, k: usize| {
        if set == 0 { f64::NAN } else { estimates.stderr(shared + 2 * set - 2 + k) }
    };
    let mut table = TableBuilder::new(&rows);
    table.column("preset", "V", |set| sets[*set].preset);
    table.column("VT", "V", |set| state(&found.values, *set)[threshold]);
    table.column("alpha", "", |set| state(&found.values, *set)[knee]);
    table.column("vt_shift", "V", |set| own_of(&found.values, *set).0);
    table.column("alpha_ratio", "", |set| own_of(&found.values, *set).1);
    table.column("vt_shift_stderr", "V", |set| stderr(*set, 0));
    table.column("alpha_ratio_stderr", "", |set| stderr(*set, 1));
    result.tables.insert("trap_states".into(), table.table);

    let mut estimates =
        estimates.only(|parameter| !OWN.contains(parameter) && !kind.is_of_network(parameter));
    model.set_part(Part::Current, &state(&found.values, sets.len() - 1));
    verdict::warn_of_reach(&widest, &shape, &alone, model, &mut estimates, &mut result.warnings);
    verdict::warn_of_convergence(kind, &found, &mut result.warnings);
    estimates.report(result);
    Ok(rows.iter().map(|set| (sets[*set].preset, state(&found.values, *set))).collect())
}

/// Adds the table `fit`. A point above its preset is in it, with `excluded` = 1.
fn compare(points: &[&PulsedPoint], model: &Model, result: &mut Extraction) {
    let modelled = |point: &&PulsedPoint| {
        let frozen = model.frozen(&Memory { cells: [point.preset?; 3], rise: 0.0 });
        Some(
            frozen
                .operating_point(point.measured.vgs, point.measured.vds)
                .filter(|_| is_iso_dynamic(point))?
                .id,
        )
    };
    let rows: Vec<(&PulsedPoint, f64)> =
        points.par_iter().map(|point| (*point, modelled(point).unwrap_or(f64::NAN))).collect();
    let mut table = TableBuilder::new(&rows);
    table.column("preset", "V", |(point, _)| point.preset.unwrap_or(f64::NAN));
    table.column("vgs", "V", |(point, _)| point.nominal.0);
    table.column("vds", "V", |(point, _)| point.measured.vds);
    table.column("id", "A", |(point, _)| point.measured.id);
    table.column("id_model", "A", |(_, id)| *id);
    table.column("excluded", "", |(point, _)| f64::from(!is_iso_dynamic(point)));
    result.tables.insert("fit".into(), table.table);
    let peak = largest(points.iter().map(|point| point.measured.id));
    let error = rms(rows.iter().map(|(point, id)| id - point.measured.id)) / peak;
    let excluded = points.iter().filter(|point| !is_iso_dynamic(point)).count();
    result.set_metrics([
        ("id_error", error),
        ("id_peak", peak),
        ("points", (points.len() - excluded) as f64),
        ("excluded_points", excluded as f64),
    ]);
    if error > 0.03 {
        result.warnings.insert(
            0,
            format!("poor fit: the current is off by {:.1} % of its peak, RMS", 100.0 * error),
        );
    }
}

fn add_proof(sets: &[Set], circuits: &[(f64, Fit)], result: &mut Extraction) {
    let Some((_, highest)) = circuits.last() else { return };
    for (name, estimate) in &highest.result.parameters {
        result.parameters.insert(name.clone(), *estimate);
    }
    let of_set = |(preset, fit): &(f64, Fit)| {
        sets.iter()
            .filter(|set| set.preset == *preset)
            .flat_map(|set| proof::integrate(*preset, &set.points, fit))
            .collect::<Vec<_>>()
    };
    let rows: Vec<proof::Row> = circuits.iter().flat_map(of_set).collect();
    result.set_metrics(proof::disagreement(&rows));
    result.tables.insert("intrinsic".into(), proof::joined_elements(circuits, "preset", "V"));
    result.tables.insert("proof".into(), proof::table(&rows, "preset", "V"));
    let error = result.metrics["integration_error"];
    if error > NOT_ISO_DYNAMIC {
        result.warnings.insert(0, format!(
            "the currents from gm and from gds differ by {:.1} % of the peak: the set is not iso-dynamic, or its grid is too coarse",
            100.0 * error
        ));
    }
}
