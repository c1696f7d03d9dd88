//! Focus's `.lpcwave` files, by their published layout. No vendor's file was at hand.

use super::{Named, Parsed, Pulled, check_width, hertz, in_50_ohm, numbers, numbers_in, polar};
use crate::inputs::typed;
use modeling::load_pull::{Conditions, LoadSweep, impedance_of};
use modeling::small_signal::Z0;
use rf::Complex;
use rf::text::ParseError;

/// Of "Source: 50 + 0j Ohm   Load: 10 + 0j Ohm".
fn references(text: &str) -> Option<[Complex; 2]> {
    let (source, load) = text.split_once("Source:")?.1.split_once("Load:")?;
    let ohms = |text: &str| {
        typed::reflection(text.trim_matches([' ', '\t', ',']))
            .ok()
            .map(impedance_of)
            .filter(|ohms| ohms.re > 0.0)
    };
    Some([ohms(source)?, ohms(load)?])
}

pub(super) fn parse(text: &str) -> Parsed<Vec<Pulled>> {
    let (mut all, mut names) = (Vec::<Pulled>::new(), Vec::<String>::new());
    let (mut conditions, mut reference, mut source) =
        (Conditions::default(), [Complex::from(Z0); 2], Complex::ZERO);
    for (line, text) in (1..).zip(text.lines().map(str::trim)).filter(|(_, text)| !text.is_empty())
    {
        let here = |why: &str| ParseError::new(line, why);
        if let Some(comment) = text.strip_prefix('!') {
            match comment.split_once('=').map(|(key, value)| (key.trim(), value)) {
                Some(("Frequency", value)) => {
                    conditions.frequency =
                        Some(hertz(value).ok_or_else(|| here("expected a frequency"))?)
                }
                Some(("Char.Impedances", value)) => {
                    reference = references(value)
                        .ok_or_else(|| here("expected the impedances of `Source:` and `Load:`"))?
                }
                Some(("Source Impedance (Polar)" | "Source Impedances (Polar)", value)) => {
                    if let [size, degrees, ..] = numbers_in(value)[..] {
                        source = polar(size, degrees);
                    }
                }
                _ => {}
            }
        } else if text.starts_with("Point") {
            names = text.split_whitespace().skip(3).map(String::from).collect();
            if !text.split_whitespace().take(3).eq(["Point", "Gamma", "Phase[deg]"]) {
                return Err(here("expected the columns to begin with Point, Gamma and Phase[deg]"));
            }
        } else if let Some(point) = text.strip_prefix('#') {
            let [_, size, degrees] = numbers(point, line)?[..] else {
                return Err(here("expected a load's number, magnitude and degrees"));
            };
            let mut sweep =
                LoadSweep::new(in_50_ohm(polar(size, degrees), reference[1]), Vec::new());
            sweep.source = in_50_ohm(source, reference[0]);
            all.push((sweep, conditions.clone()));
        } else {
            let row = Named { names: &names, cells: numbers(text, line)? };
            check_width(&row.cells, names.len(), line)?;
            let (sweep, own) =
                all.last_mut().ok_or_else(|| here("no load comes before this row"))?;
            // The load that the waves show counts for more than the one that was asked for.
            let measured = |harmonic: u8| {
                let (size, degrees) = (
                    row.known(&[&format!("|GLWaves@F{harmonic}|")])?,
                    row.known(&[&format!("PhiLWaves@F{harmonic}[deg]")])?,
                );
                Some(in_50_ohm(polar(size, degrees), reference[1]))
            };
            (sweep.load, own.load_harmonics) =
                (measured(0).unwrap_or(sweep.load), (1..5).map_while(measured).collect());
            row.bias_into(own);
            sweep.levels.push(row.level());
        }
    }
    Ok(all)
}
