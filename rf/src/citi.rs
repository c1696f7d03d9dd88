//! CITIfiles.

use crate::dataset::Grid;
use crate::mdif::{Block, Column, Values};
use crate::option_line::PairFormat;
use crate::text::{ParseError, decode, push_numbers};
use std::io::{self, Write};

/// The most points that a package may declare, over all its variables.
pub const MAX_POINTS: usize = 10_000_000;
const MOST_VARIABLES: usize = 64;

#[derive(Default)]
struct Package {
    name: String,
    line: usize,
    /// Each name, its declared count, and its values so far.
    variables: Vec<(String, usize, Vec<f64>)>,
    constants: Vec<(String, String)>,
    /// Real numbers have no format.
    arrays: Vec<(String, Option<PairFormat>, Vec<f64>)>,
    /// How many lists and arrays have begun.
    lists: usize,
    begun: usize,
    within: Option<Part>,
}

#[derive(Clone, Copy)]
enum Part {
    List,
    Array,
}

impl Package {
    fn points(&self) -> usize {
        self.variables
            .iter()
            .fold(1, |product: usize, (_, count, _)| product.saturating_mul(*count))
    }

    fn take(&mut self, content: &str) -> Result<(), String> {
        let words = Vec::from_iter(content.split_whitespace().take(5));
        match (self.within, &words[0].to_ascii_uppercase()[..], &words[1..]) {
            (Some(_), "END" | "VAR_LIST_END" | "SEG_LIST_END", _) => self.within = None,
            (Some(Part::List), "SEG", _) => {
                let ((_, wanted, values), mut numbers) =
                    (&mut self.variables[self.lists - 1], Vec::new());
                push_numbers(&content[3..], &mut numbers)?;
                let [start, stop, count] = numbers[..] else {
                    return Err("SEG needs a start, a stop and a count".into());
                };
                if count + values.len() as f64 > *wanted as f64 {
                    return Err(format!(
                        "the segments have more than the {wanted} values declared"
                    ));
                }
                values.extend(
                    (0..count as usize)
                        .map(|k| start + (stop - start) * k as f64 / (count - 1.0).max(1.0)),
                );
            }
            (Some(Part::List), ..) => push_numbers(content, &mut self.variables[self.lists - 1].2)?,
            (Some(Part::Array), ..) => {
                let (name, format, numbers) = &mut self.arrays[self.begun - 1];
                let (known, wanted) = (numbers.len(), 1 + usize::from(format.is_some()));
                content.split(',').try_for_each(|part| push_numbers(part, numbers))?;
                if numbers.len() - known != wanted {
                    return Err(format!("each line of {name} needs {wanted} number(s)"));
                }
            }
            (_, "NAME", [name, ..]) => self.name = (*name).into(),
            (_, "CONSTANT", [name, value]) if self.constants.len() < MOST_VARIABLES => {
                self.constants.push(((*name).into(), (*value).into()))
            }
            (_, "VAR", [name, _, count]) => {
                let count = count
                    .parse()
                    .ok()
                    .filter(|count| *count > 0)
                    .ok_or("VAR must end in a count above zero")?;
                self.variables.push(((*name).into(), count, Vec::new()));
                if self.points() > MAX_POINTS || self.variables.len() > MOST_VARIABLES {
                    return Err(format!(
                        "a sweep can have {MOST_VARIABLES} variables and {MAX_POINTS} points"
                    ));
                }
            }
            (_, "DATA", [name, format]) => {
                let format = match &format.to_ascii_uppercase()[..] {
                    "MAG" => None,
                    "RI" => Some(PairFormat::RealImaginary),
                    "MAGANGLE" | "MA" => Some(PairFormat::MagnitudeAngle),
                    "DBANGLE" | "DB" => Some(PairFormat::DecibelAngle),
                    _ => {
                        return Err(
                            "the format of DATA must be RI, MAG, MAGANGLE or DBANGLE".into()
                        );
                    }
                };
                self.arrays.push(((*name).into(), format, Vec::new()));
            }
            (_, "VAR_LIST_BEGIN" | "SEG_LIST_BEGIN", _) if self.lists < self.variables.len() => {
                (self.lists, self.within) = (self.lists + 1, Some(Part::List))
            }
            (_, "BEGIN", _) if self.begun < self.arrays.len() => {
                (self.begun, self.within) = (self.begun + 1, Some(Part::Array))
            }
            (_, "VAR_LIST_BEGIN" | "SEG_LIST_BEGIN" | "BEGIN", _) => {
                return Err("no VAR or DATA line is left for this list".into());
            }
            (_, "CONSTANT" | "COMMENT" | "NAME", _) => {}
            _ => {
                return Err(
                    "expected a line such as `VAR freq MAG 201`, `DATA S[1,1] RI` or `BEGIN`"
                        .into(),
                );
            }
        }
        Ok(())
    }

    /// One for each sweep of the last variable.
    fn blocks(mut self) -> Result<Vec<Block>, String> {
        if self.within.is_some() || self.begun < self.arrays.len() {
            return Err("the package that begins here is cut short".into());
        }
        if let Some((name, count, values)) =
            self.variables.iter().find(|(_, count, values)| values.len() != *count)
        {
            return Err(format!(
                "{name} is declared with {count} values, but {} follow",
                values.len()
            ));
        }
        self.arrays.retain(|(.., numbers)| !numbers.is_empty());
        let (points, axes) = (
            self.points(),
            Vec::from_iter(self.variables.into_iter().map(|(name, _, values)| (name, values))),
        );
        let ((inner, rows), outer) = axes
            .split_last()
            .filter(|_| !self.arrays.is_empty())
            .ok_or("the package that begins here has no VAR, or no data")?;
        let block = |index: usize| {
            let mut columns =
                vec![Column { name: inner.clone(), values: Values::Real(rows.clone()) }];
            let settings = Grid::settings(outer, index)
                .into_iter()
                .map(|(name, value)| (name.to_owned(), value.to_string()));
            let mut variables = Vec::from_iter(settings.chain(self.constants.iter().cloned()));
            for (name, format, numbers) in &self.arrays {
                let width = 1 + usize::from(format.is_some());
                let own = || &numbers[index * rows.len() * width..][..rows.len() * width];
                match (numbers.len() / width, format) {
                    (count, None) if count == points => columns
                        .push(Column { name: name.clone(), values: Values::Real(own().into()) }),
                    (count, Some(format)) if count == points => {
                        let values = Values::Complex(
                            own().chunks(2).map(|pair| format.complex(pair[0], pair[1])).collect(),
                        );
                        columns.push(Column { name: name.clone(), values })
                    }
                    // Such as a bias current, which does not depend on the frequency.
                    (count, None) if count * rows.len() == points => {
                        variables.push((name.clone(), numbers[index].to_string()))
                    }
                    (count, _) => {
                        return Err(format!("{name} has {count} values for {points} points"));
                    }
                }
            }
            Ok(Block::new(&self.name, self.line, variables, columns))
        };
        (0..points / rows.len()).map(block).collect()
    }
}

/// Reads every package. Each sweep of its last variable is a block, with the others as its variables.
pub fn parse(bytes: &[u8]) -> Result<Vec<Block>, ParseError> {
    let (text, mut blocks, mut open) = (decode(bytes), Vec::new(), None);
    let close = |package: Package| {
        let line = package.line;
        package.blocks().map_err(|why| ParseError::new(line, why))
    };
    for (line, content) in (1..)
        .zip(text.lines().map(str::trim))
        .filter(|(_, text)| !text.is_empty() && !text.starts_with(['!', '#']))
    {
        if crate::text::strip_prefix_ignoring_case(content, "CITIFILE").is_some() {
            blocks.extend(
                open.replace(Package { line, ..Package::default() })
                    .map(close)
                    .transpose()?
                    .unwrap_or_default(),
            );
        } else if let Some(package) = &mut open {
            package.take(content).map_err(|why| ParseError::new(line, why))?;
        }
    }
    blocks.extend(close(open.ok_or(ParseError::new(1, "the file has no CITIFILE line"))?)?);
    Ok(blocks)
}

pub(crate) fn write(grid: &Grid, mut out: impl Write) -> io::Result<()> {
    writeln!(out, "CITIFILE A.01.01")?;
    grid.notes.iter().try_for_each(|(name, text)| writeln!(out, "COMMENT {name} = {text}"))?;
    writeln!(out, "NAME DATA")?;
    grid.axes
        .iter()
        .try_for_each(|(name, values)| writeln!(out, "VAR {name} MAG {}", values.len()))?;
    for Column { name, values } in &grid.columns {
        writeln!(
            out,
            "DATA {name} {}",
            if let Values::Complex(_) = values { "RI" } else { "MAG" }
        )?;
    }
    for (_, values) in &grid.axes {
        writeln!(out, "VAR_LIST_BEGIN")?;
        values.iter().try_for_each(|value| writeln!(out, "{value:?}"))?;
        writeln!(out, "VAR_LIST_END")?;
    }
    for Column { values, .. } in &grid.columns {
        writeln!(out, "BEGIN")?;
        for row in 0..values.len() {
            writeln!(
                out,
                "{}",
                Vec::from_iter(values.numbers(row).iter().map(|number| format!("{number:?}")))
                    .join(",")
            )?;
        }
        writeln!(out, "END")?;
    }
    Ok(())
}
