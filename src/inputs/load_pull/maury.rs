//! Maury's `.spl` files, by their published layout. No vendor's file was at hand.

use super::{Named, Parsed, Pulled, check_width, hertz, numbers};
use modeling::load_pull::{Conditions, LoadSweep};
use rf::Complex;
use rf::text::ParseError;

pub(super) fn parse(text: &str) -> Parsed<Vec<Pulled>> {
    let (mut all, mut names, mut frequency) = (Vec::<Pulled>::new(), Vec::new(), None);
    for (line, text) in (1..)
        .zip(text.lines().map(str::trim))
        .filter(|(_, text)| !text.is_empty() && !text.starts_with('!'))
    {
        if let Some(value) =
            text.strip_prefix("Freq").filter(|rest| rest.trim_start().starts_with('='))
        {
            frequency =
                Some(hertz(value).ok_or_else(|| ParseError::new(line, "expected a frequency"))?);
            names.clear();
        } else if text.split_whitespace().any(|name| name == "gamma_ld1") {
            // A reflection has one name and two numbers.
            let parts = |name: &str| {
                if name.starts_with("gamma_") {
                    vec![name.to_owned(), format!("{name}_im")]
                } else {
                    vec![name.into()]
                }
            };
            let named =
                text.split_whitespace().skip_while(|name| name.eq_ignore_ascii_case("valid"));
            names = ["valid".into()].into_iter().chain(named.flat_map(parts)).collect();
        } else if !names.is_empty() && !text.contains('=') {
            let row = Named { names: &names, cells: numbers(text, line)? };
            if row.cells[0] == 0.0 {
                continue;
            }
            check_width(&row.cells, names.len(), line)?;
            let reflection = |name: &str| {
                Some(Complex::new(row.known(&[name])?, row.known(&[&format!("{name}_im")])?))
            };
            let (load, source) = (
                reflection("gamma_ld1")
                    .ok_or_else(|| ParseError::new(line, "the load is no number"))?,
                reflection("gamma_src1").unwrap_or_default(),
            );
            match all.last_mut().filter(|(last, own)| {
                (last.load, last.source, own.frequency) == (load, source, frequency)
            }) {
                Some((last, _)) => last.levels.push(row.level()),
                None => {
                    let (mut sweep, mut conditions) =
                        (LoadSweep::new(load, vec![row.level()]), Conditions::default());
                    (sweep.source, conditions.frequency) = (source, frequency);
                    row.bias_into(&mut conditions);
                    [conditions.source_harmonics, conditions.load_harmonics] =
                        ["src", "ld"].map(|side| {
                            (2..=5)
                                .map_while(|harmonic| {
                                    reflection(&format!("gamma_{side}{harmonic}"))
                                })
                                .collect()
                        });
                    all.push((sweep, conditions));
                }
            }
        }
    }
    Ok(all)
}
