//! A model's errors in each region of the bias plane, at points that its fit has not seen.

use super::IvPoint;
use super::shape::Shape;
use crate::extraction::{Extraction, TableBuilder};
use crate::large_signal::Model;
use crate::statistics::{GOLDEN_STEP, largest, median, rms};
use crate::wording::all_of;

pub(super) const NAMES: [&str; 5] = ["pinch-off", "class AB", "knee", "saturation", "forward gate"];
const PINCH_OFF: usize = 0;
const FORWARD_GATE: usize = 4;

/// The gate conducts above this share of the peak drain current.
pub(super) const CONDUCTING: f64 = 1e-4;
/// Above this median `s_error`, or median relative error of the current, a region is fitted poorly.
const POOR_FIT: f64 = 0.10;

/// The place of a point's region among [`NAMES`].
pub(super) fn region_of(point: &IvPoint, shape: &Shape) -> usize {
    match point.id / shape.peak {
        _ if point.ig > CONDUCTING * shape.peak && point.vgs > 0.0 => FORWARD_GATE,
        _ if shape.current_at(point.vgs) < 0.01 * shape.peak && point.id < 0.01 * shape.peak => {
            PINCH_OFF
        }
        _ if point.vds < 1.5 * shape.knee_or_guess() => 2,
        ..0.01 => PINCH_OFF,
        ..0.2 => 1,
        _ => 3,
    }
}

/// A point that was held out.
pub(super) struct Judged {
    point: IvPoint,
    id_model: f64,
    /// NaN without S-parameters.
    s_error: f64,
}

impl Judged {
    pub(super) fn new(point: IvPoint, model: &Model, s_error: f64) -> Self {
        let at = model.at_ambient(point.celsius).operating_point(point.vgs, point.vds);
        Self { point, id_model: at.map_or(f64::NAN, |at| at.id), s_error }
    }
}

/// Three in ten are held out. Every n-th point of a grid could lie on one line of it, and steps
/// of the golden ratio never do.
pub(super) fn is_held_out(index: usize) -> bool {
    (index as f64 * GOLDEN_STEP).fract() >= 0.7
}

/// The points that a second fit sees, and those that it is judged on.
pub(super) fn split(points: &[IvPoint]) -> (Vec<IvPoint>, Vec<IvPoint>) {
    let part = |unseen: bool| {
        let indices = (0..points.len()).filter(|index| is_held_out(*index) == unseen);
        indices.map(|index| points[index]).collect()
    };
    (part(false), part(true))
}

/// Adds the tables `held_out` and `regions`.
pub(super) fn report(judged: &[Judged], shape: &Shape, remedy: &str, result: &mut Extraction) {
    let miss = |one: &Judged| (one.id_model - one.point.id) / shape.peak;
    let mut table = TableBuilder::new(judged);
    table.column("vgs", "V", |one| one.point.vgs);
    table.column("vds", "V", |one| one.point.vds);
    table.words("region", &NAMES, |one| region_of(&one.point, shape));
    table.column("id", "A", |one| one.point.id);
    table.column("id_error", "", miss);
    table.column("s_error", "", |one| one.s_error);
    result.tables.insert("held_out".into(), table.table);
    result.set_metrics([("id_error_held_out", rms(judged.iter().map(miss)))]);

    let regions: Vec<usize> = (0..NAMES.len()).collect();
    let within = |region: &usize| {
        let region = *region;
        judged.iter().filter(move |one| region_of(&one.point, shape) == region)
    };
    let s_errors =
        |region: &usize| within(region).map(|one| one.s_error).filter(|error| error.is_finite());
    let relative = |region: &usize| match *region {
        PINCH_OFF => f64::NAN,
        _ => median(within(region).map(|one| (one.id_model / one.point.id - 1.0).abs())),
    };
    let mut table = TableBuilder::new(&regions);
    table.words("region", &NAMES, |region| *region);
    table.column("biases", "", |region| s_errors(region).count() as f64);
    table.column("s_error_median", "", |region| median(s_errors(region)));
    table.column("s_error_max", "", |region| largest(s_errors(region)));
    table.column("points", "", |region| within(region).count() as f64);
    table.column("id_error", "", |region| rms(within(region).map(miss)));
    table.column("id_error_relative", "", relative);
    result.tables.insert("regions".into(), table.table);

    let describe = |region: &usize| {
        let (s, id) = (median(s_errors(region)), relative(region));
        let (what, error) = if s > POOR_FIT { ("s_error", s) } else { ("current", id) };
        (error > POOR_FIT).then(|| format!("{} ({what} {:.0} %)", NAMES[*region], 100.0 * error))
    };
    let poor: Vec<String> = regions.iter().filter_map(describe).collect();
    if !poor.is_empty() {
        let places = all_of(&Vec::from_iter(poor.iter().map(String::as_str)));
        result.warnings.push(format!("the model misses held-out points in {places}; {remedy}"));
    }
}
