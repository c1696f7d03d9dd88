//! AMCAD's `.cst` files, by their published layout. No vendor's file was at hand.

use super::{
    Parsed, Pulled, check_width, hertz, in_50_ohm, level_of_waves, numbers, numbers_in, polar,
    waves_in,
};
use modeling::load_pull::{Conditions, LoadSweep};
use modeling::small_signal::Z0;
use rf::Complex;
use rf::text::ParseError;

/// The frequency, V1, I1, V2, I2, and four complex waves.
const WIDTH: usize = 13;

pub(super) fn parse(text: &str) -> Parsed<Vec<Pulled>> {
    let (mut all, mut conditions) = (Vec::<Pulled>::new(), Conditions::default());
    let (mut reference, mut source) = ([Complex::from(Z0); 2], Complex::ZERO);
    // The line of the open `#BEGIN`, and the frequency of its first row.
    let mut block: Option<(usize, Option<f64>)> = None;
    for (line, text) in (1..).zip(text.lines().map(str::trim)).filter(|(_, text)| !text.is_empty())
    {
        let here = |why: &str| ParseError::new(line, why);
        if let Some(header) = text.strip_prefix('#').map(str::trim_start) {
            let given = numbers_in(header);
            let ohms = || match given[..] {
                [re] | [re, _] if re > 0.0 => {
                    Ok(Complex::new(re, given.get(1).copied().unwrap_or(0.0)))
                }
                _ => Err(here("expected an impedance")),
            };
            match (header.split([' ', '\t', ':', '=']).next().unwrap_or_default(), &given[..]) {
                ("FUNDAMENTAL", _) => {
                    conditions.frequency =
                        header.split_once("FREQUENCY").and_then(|(_, value)| hertz(value))
                }
                ("Z0SOURCE", _) => reference[0] = ohms()?,
                ("Z0LOAD", _) => reference[1] = ohms()?,
                ("GAMMASOURCE", &[size, degrees, ..]) => source = polar(size, degrees),
                ("QUIESCENT", &[vgs, _, vds, _]) => {
                    (conditions.vgs, conditions.vds) = (Some(vgs), Some(vds))
                }
                ("BEGIN", _) => {
                    block = Some((line, None));
                    all.push((LoadSweep::new(Complex::ZERO, Vec::new()), conditions.clone()));
                }
                ("END", _) => block = None,
                _ => {}
            }
            continue;
        }
        let (Some((_, fundamental)), Some((sweep, _))) = (&mut block, all.last_mut()) else {
            return Err(here("this row is not between #BEGIN and #END"));
        };
        let row = numbers(text, line)?;
        check_width(&row, WIDTH, line)?;
        if row[0] == *fundamental.get_or_insert(row[0]) {
            let waves = waves_in(&row[5..]);
            (sweep.load, sweep.source) =
                (in_50_ohm(waves[2] / waves[3], reference[1]), in_50_ohm(source, reference[0]));
            sweep.levels.push(level_of_waves(waves, source, [row[1], row[2], row[3], row[4]]));
        }
    }
    block.map_or(Ok(all), |(line, _)| {
        Err(ParseError::new(line, "this sweep has no #END: is the file cut short?"))
    })
}
