//! The tables of `two-tone`: the coefficients, the sweet spots, and the IM3 that they predict.

use super::series::{Spectrum, respond};
use super::signs::curves;
use super::{Coefficient, Options, TERMS, ToneBias};
use crate::extraction::{Extraction, Table, TableBuilder};
use crate::statistics::median;

const GM3: usize = 5;

pub(super) fn report(
    biases: &[ToneBias],
    found: &[[Coefficient; 9]],
    options: &Options,
    result: &mut Extraction,
) {
    let rows: Vec<usize> = (0..biases.len()).collect();
    let mut table = by_bias(&rows, biases);
    for (term, (name, _, unit)) in TERMS.into_iter().enumerate() {
        table.column(name, unit, |row| found[*row][term].value());
        table.column(&format!("{name}_stderr"), unit, |row| {
            Some(found[*row][term]).filter(|own| own.is_decided).map_or(f64::NAN, |own| own.stderr)
        });
    }
    result.tables.insert("taylor".into(), table.table);
    let mut table = by_bias(&rows, biases);
    for (term, (name, _, unit)) in TERMS.into_iter().enumerate() {
        table.column(name, unit, |row| {
            found[*row][term].bound.unwrap_or(found[*row][term].likeliest.abs())
        });
        let open = || {
            found
                .iter()
                .map(|own| own[term])
                .filter(|own| !own.is_decided && !own.likeliest.is_nan())
        };
        let (lost, unsigned) = (
            open().filter(|own| own.bound.is_some()).count(),
            open().filter(|own| own.bound.is_none()).count(),
        );
        let need = if matches!(name, "Gd2" | "Gd3" | "Gmd2") {
            "more than one vds"
        } else {
            "a finer sweep of vgs"
        };
        result.warnings.extend((unsigned > 0).then(|| {
            format!(
                "the sign of {name} is undecided at {unsigned} of {} biases: it needs {need}",
                biases.len()
            )
        }));
        result.warnings.extend((lost > 0).then(|| {
            format!(
                "{name} is in the noise at {lost} of {} biases: `magnitudes` has its upper bound",
                biases.len()
            )
        }));
    }
    result.tables.insert("magnitudes".into(), table.table);

    let spots = sweet_spots(biases, found);
    let middle = median(biases.iter().map(|bias| bias.volts[1]));
    let main = spots
        .iter()
        .min_by(|a, b| (a[0] - middle).abs().total_cmp(&(b[0] - middle).abs()))
        .unwrap_or(&[f64::NAN; 3]);
    result.set_parameter("sweet_spot", main[1], "V", main[2]);
    result.set_parameter("load", options.load, "ohm", f64::NAN);
    let mut table = TableBuilder::new(&spots);
    ["vds", "vgs", "vgs_stderr"]
        .into_iter()
        .enumerate()
        .for_each(|(k, name)| table.column(name, "V", |spot| spot[k]));
    result.tables.insert("sweet_spots".into(), table.table);
    result.tables.insert("im3".into(), im3(&rows, biases, found, options));
    result.set_metrics([("biases", biases.len() as f64)]);
}

fn by_bias<'a>(rows: &'a [usize], biases: &[ToneBias]) -> TableBuilder<'a, usize> {
    let mut table = TableBuilder::new(rows);
    table.column("vgs", "V", |row| biases[*row].volts[0]);
    table.column("vds", "V", |row| biases[*row].volts[1]);
    table
}

/// vds, vgs and its error at each null of Gm3, between values that stand clear of their noise.
fn sweet_spots(biases: &[ToneBias], found: &[[Coefficient; 9]]) -> Vec<[f64; 3]> {
    let (own, mut spots) = (|row: usize| found[row][GM3], Vec::new());
    for curve in curves(biases, 0, |row| own(row).value().abs() > 3.0 * own(row).stderr) {
        for pair in
            curve.windows(2).filter(|pair| own(pair[0]).likeliest * own(pair[1]).likeliest < 0.0)
        {
            let ([from, vds], [to, _], a, b) =
                (biases[pair[0]].volts, biases[pair[1]].volts, own(pair[0]), own(pair[1]));
            let volts_per_unit = (to - from) / (a.likeliest - b.likeliest);
            // Between the two, the curve is not quite straight.
            spots.push([
                vds,
                from + a.likeliest * volts_per_unit,
                (volts_per_unit * a.stderr.max(b.stderr)).hypot(0.03 * (to - from)),
            ]);
        }
    }
    spots
}

/// Two equal tones at the gate, small enough for the third order to be all.
fn im3(
    rows: &[usize],
    biases: &[ToneBias],
    found: &[[Coefficient; 9]],
    options: &Options,
) -> Table {
    let usual =
        options.amplitude.unwrap_or_else(|| median(biases.iter().map(|bias| bias.amplitudes[0])));
    let tones = Spectrum::of_tones(&[((1, 0), usual), ((0, 1), usual)]);
    // The supply holds the drain at DC only.
    let load = |line| if line == (0, 0) { 0.0.into() } else { options.load.into() };
    let currents = |own: &[Coefficient; 9]| {
        let [first, _, third] =
            respond(&own.map(|own| own.value()), &tones, &Spectrum::default(), load);
        (first.at((1, 0)).norm(), third.at((2, -1)).norm())
    };
    let lines: Vec<(f64, f64)> = found.iter().map(currents).collect();
    let dbc = |row: &usize| 20.0 * (lines[*row].1 / lines[*row].0).log10();
    let pout = |row: &usize| 10.0 * (lines[*row].0.powi(2) * options.load / 2e-3).log10();
    let mut table = by_bias(rows, biases);
    table.column("vg_peak", "V", |_| usual);
    table.column("pout_dbm", "dBm", pout);
    table.column("im3_dbc", "dB", dbc);
    table.column("oip3_dbm", "dBm", |row| pout(row) - dbc(row) / 2.0);
    table.column("iip3_peak", "V", |row| usual * (lines[*row].0 / lines[*row].1).sqrt());
    table.table
}
