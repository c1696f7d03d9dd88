//! AWR's generalized load-pull MDIF: a header, one template, and then bare records of waves.

use super::{Parsed, Pulled, in_50_ohm, level_of_waves, numbers, waves_in};
use indexmap::IndexMap;
use modeling::load_pull::{Conditions, LoadSweep};
use modeling::small_signal::Z0;
use rf::Complex;
use rf::text::ParseError;

/// Each line's number, and its text.
type Line<'a> = (usize, &'a str);
/// The numbers of each column, by its name in lower case.
type Cells = IndexMap<String, Vec<f64>>;

/// Each name of `% harm(1) a1(3)`, and how many numbers its type takes.
fn columns(text: &str) -> Vec<(String, usize)> {
    let column = |word: &str| {
        word.split_once('(')
            .map(|(name, kind)| (name.to_lowercase(), 1 + usize::from(kind == "3)")))
    };
    text.split_whitespace().filter_map(column).collect()
}

fn cells<'a>(
    columns: impl Iterator<Item = &'a (String, usize)>,
    (line, text): Line,
) -> Parsed<Cells> {
    let mut rest = numbers(text, line)?.into_iter();
    let found: Option<Cells> = columns
        .map(|(name, width)| {
            Some((name.clone(), (0..*width).map(|_| rest.next()).collect::<Option<_>>()?))
        })
        .collect();
    found.filter(|_| rest.next().is_none()).ok_or_else(|| {
        ParseError::new(line, "this row does not have the numbers that its columns declare")
    })
}

fn complex(cells: &Cells, name: &str) -> Option<Complex> {
    cells.get(name).map(|parts| Complex::new(parts[0], parts.get(1).copied().unwrap_or(0.0)))
}

pub(super) fn parse(text: &str) -> Parsed<Vec<Pulled>> {
    let lines: Vec<Line> = (1..)
        .zip(text.lines().map(|line| line.split('!').next().unwrap_or_default().trim()))
        .filter(|(_, text)| !text.is_empty())
        .collect();
    let find = |opening: &str| {
        lines
            .iter()
            .position(|(_, text)| text.starts_with(opening))
            .ok_or_else(|| ParseError::new(1, format!("it lacks `{opening}`")))
    };
    let (header, begin, end) = (find("BEGIN HEADER")?, find("BEGIN<>")?, find("END<>")?);
    if header + 3 > begin || begin + 3 > end {
        return Err(ParseError::new(
            lines[begin].0,
            "expected a header with its values, and then a template with its rows",
        ));
    }
    let header = cells(columns(lines[header + 1].1).iter(), lines[header + 2])?;
    let variables: Vec<(String, usize)> = lines[..begin]
        .iter()
        .filter(|(_, text)| text.starts_with("VAR<>"))
        .flat_map(|(_, text)| columns(text))
        .collect();
    let (declared, masks) = (columns(lines[begin + 1].1), &lines[begin + 2..end]);
    let reference = complex(&header, "z0").unwrap_or(Z0.into());
    let source = complex(&header, "gammas1").unwrap_or_default();

    let mut all: IndexMap<Vec<u64>, Pulled> = IndexMap::new();
    let mut first: Option<Cells> = None;
    for record in lines[end + 1..].chunks(variables.len() + masks.len()) {
        let here = |why: String| ParseError::new(record[0].0, why);
        if record.len() < variables.len() + masks.len() {
            return Err(here("this record is cut short".into()));
        }
        let mut place = Cells::new();
        for (variable, line) in variables.iter().zip(record) {
            place.extend(cells([variable].into_iter(), *line)?);
        }
        place.shift_remove("ipower");
        let known = first.get_or_insert_with(|| place.clone());
        if let Some(name) = place
            .keys()
            .find(|name| !["igammal1", "f1"].contains(&&name[..]) && known[*name] != place[*name])
        {
            return Err(here(format!(
                "`{}` is swept too: save a file for each of its values",
                name.escape_debug()
            )));
        }
        let row = |(mask, line): (&Line, &Line)| {
            cells(
                declared
                    .iter()
                    .zip(mask.1.split_whitespace())
                    .filter(|(_, mark)| *mark == "V")
                    .map(|(column, _)| column),
                *line,
            )
        };
        let rows: Vec<Cells> =
            masks.iter().zip(&record[variables.len()..]).map(row).collect::<Parsed<_>>()?;
        let parts: Vec<f64> = ["a1", "b1", "a2", "b2"]
            .iter()
            .filter_map(|name| rows[0].get(*name))
            .flatten()
            .copied()
            .collect();
        if parts.len() != 8 {
            return Err(here("the fundamental lacks one of the waves a1, b1, a2 and b2".into()));
        }
        let supplies = ["v1", "i1", "v2", "i2"]
            .map(|name| complex(&rows[0], name).map_or(f64::NAN, |value| value.re));
        let load = |row: &Cells| {
            Some(in_50_ohm(complex(row, "a2")? / complex(row, "b2")?, reference))
                .filter(|load| load.is_finite())
        };
        let key = place.values().flatten().map(|value| value.to_bits()).collect();
        let (sweep, conditions) = all
            .entry(key)
            .or_insert_with(|| (LoadSweep::new(Complex::ZERO, Vec::new()), Conditions::default()));
        (sweep.load, sweep.source) =
            (load(&rows[0]).unwrap_or(Complex::ONE), in_50_ohm(source, reference));
        sweep.levels.push(level_of_waves(waves_in(&parts), source, supplies));
        conditions.frequency =
            complex(&place, "f1").or(complex(&header, "f1")).map(|hertz| hertz.re);
        [conditions.vgs, conditions.vds] =
            [supplies[0], supplies[2]].map(|volts| volts.is_finite().then_some(volts));
        conditions.load_harmonics = rows[1..].iter().map_while(load).collect();
        conditions.source_harmonics = (2..=5)
            .map_while(|harmonic| {
                Some(in_50_ohm(complex(&header, &format!("gammas{harmonic}"))?, reference))
            })
            .collect();
    }
    Ok(all.into_values().collect())
}
