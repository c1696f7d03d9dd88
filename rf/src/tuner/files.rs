//! Maury's `.tun` and `.tunx` files.

use super::{Band, Position};
use crate::text::{ParseError, decode, push_numbers, strip_prefix_ignoring_case};
use crate::{Complex, Matrix2};
use std::io::{self, Write};

fn numbers(text: &str, line: usize) -> Result<Vec<f64>, ParseError> {
    let mut numbers = Vec::new();
    push_numbers(text, &mut numbers).map_err(|why| ParseError::new(line, why))?;
    match numbers.iter().all(|number| number.is_finite()) {
        true => Ok(numbers),
        false => Err(ParseError::new(line, "a number is not finite")),
    }
}

fn position(text: &str, line: usize) -> Result<Position, ParseError> {
    let steps = numbers(text, line)?;
    let is_whole = steps.iter().all(|steps| steps.fract() == 0.0 && steps.abs() < 1e9);
    match (&steps[..], is_whole) {
        (&[carriage, low], true) => Ok([carriage as i32, low as i32, 0]),
        (&[carriage, low, high], true) => Ok([carriage as i32, low as i32, high as i32]),
        _ => Err(ParseError::new(line, "expected the steps of one carriage and its probes")),
    }
}

/// The count in "…, 640 positions, …".
fn declared_count(text: &str) -> Option<usize> {
    text.split(',').find_map(|part| part.trim().strip_suffix("positions")?.trim().parse().ok())
}

/// Reads either format, by rising frequency.
///
/// A `.tunx` band with several frequencies gives only its first: in the one such file that is
/// public, the other phases are not in degrees.
pub fn parse(bytes: &[u8]) -> Result<Vec<Band>, ParseError> {
    let text = decode(bytes);
    // Each band with the line that opens it, and the count of positions that this declares.
    let mut bands: Vec<(Band, usize, usize)> = Vec::new();
    let mut awaited: Option<(Position, bool)> = None;
    for (line, text) in (1..).zip(text.lines().map(str::trim)).filter(|(_, text)| !text.is_empty())
    {
        let here = |why: &str| ParseError::new(line, why);
        if let Some((at, is_polar)) = awaited.take() {
            let row = numbers(text, line)?;
            let (band, ..) =
                bands.last_mut().ok_or_else(|| here("no frequency comes before this position"))?;
            if row.len() != 8 + usize::from(is_polar) {
                return Err(here("expected the four S-parameters of the position above"));
            }
            let entry = |k: usize| match is_polar {
                true => Complex::from_polar(row[2 * k + 1], row[2 * k + 2].to_radians()),
                false => Complex::new(row[2 * k], row[2 * k + 1]),
            };
            let s = Matrix2::new(entry(0), entry(2), entry(1), entry(3));
            if s.largest_gain() > 1.05 {
                return Err(here("these S-parameters have gain, which no tuner has"));
            }
            band.points.push((at, s));
        } else if let Some(rest) = strip_prefix_ignoring_case(text, "Position ") {
            awaited = Some((position(rest, line)?, false));
        } else if let Some((_, rest)) =
            text.split_once("Posn").and_then(|(_, rest)| rest.split_once(':'))
        {
            awaited = Some((position(rest, line)?, true));
        } else if let Some(count) = declared_count(text) {
            let rest = strip_prefix_ignoring_case(text, "Freq")
                .or(text.split_once(',').map(|(_, rest)| rest));
            let gigahertz =
                rest.and_then(|rest| rest.split_whitespace().next()?.parse::<f64>().ok());
            let gigahertz = gigahertz.filter(|gigahertz| *gigahertz > 0.0 && gigahertz.is_finite());
            let frequency = crate::units::scale(
                gigahertz.ok_or_else(|| here("expected a frequency in GHz"))?,
                9,
            );
            bands.push((Band { frequency, points: Vec::new() }, line, count));
        }
    }
    if let Some((band, line, count)) =
        bands.iter().find(|(band, _, count)| band.points.len() != *count)
    {
        let found = band.points.len();
        return Err(ParseError::new(
            *line,
            format!("{count} positions are declared, and {found} follow"),
        ));
    }
    if bands.is_empty() {
        return Err(ParseError::new(1, "this is no .tun or .tunx file: it declares no positions"));
    }
    let mut bands: Vec<Band> = bands.into_iter().map(|(band, ..)| band).collect();
    bands.sort_by(|a, b| a.frequency.total_cmp(&b.frequency));
    Ok(bands)
}

/// Writes a `.tun` file. `label`, `model` and `date` go into its header.
pub fn write(
    bands: &[Band],
    [label, model, date]: [&str; 3],
    mut out: impl Write,
) -> io::Result<()> {
    let [label, model, date] =
        [label, model, date].map(|text| text.replace(|c: char| c.is_control() || c == ',', " "));
    let gigahertz = |band: Option<&Band>| band.map_or(0.0, |band| band.frequency / 1e9);
    writeln!(
        out,
        "Tuner file Adaptive Modeling\n{label}\n{model}\nDate/time {date}\nEmbedding: none"
    )?;
    let (first, last) = (gigahertz(bands.first()), gigahertz(bands.last()));
    writeln!(
        out,
        "fstart,fstop,numfreq:  {first:.4} {last:.4} {}  (GHz)\n1 carriage, num_axis = 3",
        bands.len()
    )?;
    for band in bands {
        let (gigahertz, count) = (gigahertz(Some(band)), band.points.len());
        writeln!(
            out,
            "\nFreq  {gigahertz:.9} GHz,  {count} positions, default Gamma =  0.00000  0.00000"
        )?;
        let [l, p1, p2] =
            [0, 1, 2].map(|axis| band.points.iter().map(|(at, _)| at[axis]).max().unwrap_or(0));
        writeln!(out, "Range {l} {p1} {p2}, Cal Time = 0")?;
        for ([carriage, low, high], s) in &band.points {
            writeln!(out, "Position  {carriage}  {low}  {high}")?;
            let entries = [s.m11, s.m21, s.m12, s.m22]
                .map(|entry| format!("{:.6} {:.6}", entry.re, entry.im));
            writeln!(out, "{}", entries.join("  "))?;
        }
    }
    Ok(())
}
