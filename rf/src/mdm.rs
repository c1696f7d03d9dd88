//! IC-CAP's measured data files.

use crate::Complex;
use crate::dataset::Grid;
use crate::mdif::{Block, Column, Values};
use crate::text::{ParseError, decode, push_numbers, without_separators, write_number};
use std::io::{self, Write};

/// The most `ICCAP_VALUES`, which every block gets a copy of.
const MOST_VALUES: usize = 256;

struct OpenBlock {
    block: Block,
    names: Vec<String>,
    numbers: Vec<f64>,
}

impl OpenBlock {
    fn take(&mut self, content: &str) -> Result<(), String> {
        if let Some(names) = content.strip_prefix('#').filter(|_| self.names.is_empty()) {
            self.names = names.split_whitespace().map(String::from).collect();
            return Ok(());
        }
        let known = self.numbers.len();
        if push_numbers(content, &mut self.numbers).is_err() {
            self.numbers.truncate(known);
            push_numbers(&without_separators(content), &mut self.numbers)?;
        }
        match (self.numbers.len() - known, self.names.len()) {
            (_, 0) => Err("data comes before the `#` line of column names".into()),
            (count, wanted) if count != wanted => {
                Err(format!("this row has {count} numbers for {wanted} columns"))
            }
            _ => Ok(()),
        }
    }

    fn close(mut self) -> Result<Block, String> {
        let cells =
            |place: usize| self.numbers.iter().copied().skip(place).step_by(self.names.len());
        let mut names = self.names.iter().enumerate();
        while let Some((place, name)) = names.next() {
            self.block.columns.push(match name.strip_prefix("R:").or(name.strip_prefix("r:")) {
                Some(own)
                    if names.next().is_some_and(|(_, next)| {
                        next.eq_ignore_ascii_case(&format!("I:{own}"))
                    }) =>
                {
                    Column {
                        name: own.into(),
                        values: Values::Complex(
                            cells(place)
                                .zip(cells(place + 1))
                                .map(|(re, im)| Complex::new(re, im))
                                .collect(),
                        ),
                    }
                }
                Some(own) => {
                    return Err(format!(
                        "in the block that ends here, I:{own} does not follow {name}"
                    ));
                }
                None => Column { name: name.clone(), values: Values::Real(cells(place).collect()) },
            });
        }
        Ok(self.block)
    }
}

/// Reads every `BEGIN_DB` block. Its variables are its own, and then the header's `ICCAP_VALUES`.
pub fn parse(bytes: &[u8]) -> Result<Vec<Block>, ParseError> {
    let (text, mut blocks, mut values, mut in_values) =
        (decode(bytes), Vec::new(), Vec::new(), false);
    let mut open: Option<OpenBlock> = None;
    for (line, content) in (1..)
        .zip(text.lines().map(str::trim))
        .filter(|(_, text)| !text.is_empty() && !text.starts_with('!'))
    {
        let split = |text: &'_ str| {
            text.split_once(char::is_whitespace)
                .map_or((text.to_owned(), String::new()), |(name, value)| {
                    (name.into(), value.trim().trim_matches('"').into())
                })
        };
        let first = content.split_whitespace().next().unwrap_or_default();
        let (is, here) =
            (|keyword: &str| first.eq_ignore_ascii_case(keyword), |why| ParseError::new(line, why));
        match &mut open {
            Some(_) if is("BEGIN_DB") => break,
            Some(own) if is("ICCAP_VAR") || is("USER_VAR") => {
                own.block.variables.push(split(content[first.len()..].trim()))
            }
            Some(own) if is("END_DB") => {
                own.block.variables.extend_from_slice(&values);
                blocks.extend(open.take().map(OpenBlock::close).transpose().map_err(here)?);
            }
            Some(own) => own.take(content).map_err(here)?,
            None if is("BEGIN_DB") => {
                open = Some(OpenBlock {
                    block: Block::new("data", line, Vec::new(), Vec::new()),
                    names: Vec::new(),
                    numbers: Vec::new(),
                })
            }
            None if !blocks.is_empty() => return Err(here("expected BEGIN_DB".into())),
            None if first == content && first.contains('_') => in_values = is("ICCAP_VALUES"),
            None => {
                values.extend((in_values && values.len() < MOST_VALUES).then(|| split(content)))
            }
        }
    }
    match open {
        Some(own) => {
            Err(ParseError::new(own.block.line, "the block that begins here has no END_DB"))
        }
        None if blocks.is_empty() => {
            Err(ParseError::new(1, "the file has no BEGIN_DB … END_DB block"))
        }
        None => Ok(blocks),
    }
}

/// What a name's first letter makes of it. IC-CAP ties each to nodes and a unit, which other formats do not have.
fn declaration(name: &str, is_input: bool) -> String {
    match name.chars().next().map(|first| first.to_ascii_uppercase()) {
        Some('F') if is_input => "F".into(),
        Some(kind @ ('V' | 'I')) => {
            format!("{kind} {name} GROUND DEFAULT{}", if is_input { " 0" } else { "" })
        }
        _ if is_input => format!("P {name} DEFAULT"),
        _ => "U".into(),
    }
}

pub(crate) fn write(grid: &Grid, mut out: impl Write) -> io::Result<()> {
    writeln!(out, "! VERSION = 6.00\nBEGIN_HEADER\n ICCAP_INPUTS")?;
    for (order, (name, values)) in (1..).zip(grid.axes.iter().rev()) {
        let sweep =
            if values.len() == 1 { "CON".into() } else { format!("LIST {order} {}", values.len()) };
        write!(out, "  {name} {} {sweep}", declaration(name, true))?;
        values.iter().try_for_each(|value| write_number(*value, &mut out))?;
        writeln!(out)?;
    }
    writeln!(out, " ICCAP_OUTPUTS")?;
    let Some(((inner, rows), outer)) = grid.axes.split_last() else { return Ok(()) };
    let mut head = format!(" #{inner}");
    for Column { name, values } in &grid.columns {
        let name = name.replace('[', "(").replace(']', ")");
        match name.split_once('(') {
            Some((matrix, "1,1)")) => writeln!(out, "  {matrix} S 1 2 GROUND DEFAULT M")?,
            Some(_) => {}
            None => writeln!(out, "  {name} {} M", declaration(&name, false))?,
        }
        head += &if let Values::Complex(_) = values {
            format!(" R:{name} I:{name}")
        } else {
            format!(" {name}")
        };
    }
    writeln!(out, " ICCAP_VALUES")?;
    grid.notes.iter().try_for_each(|(name, text)| writeln!(out, "  {name} \"{text}\""))?;
    writeln!(out, "END_HEADER")?;
    for block in 0..outer.iter().map(|(_, values)| values.len()).product() {
        writeln!(out, "\nBEGIN_DB")?;
        Grid::settings(outer, block)
            .iter()
            .try_for_each(|(name, value)| writeln!(out, " ICCAP_VAR {name} {value}"))?;
        writeln!(out, "\n{head}")?;
        for (row, value) in (block * rows.len()..).zip(rows) {
            let numbers = grid.columns.iter().flat_map(|column| column.values.numbers(row));
            [*value]
                .into_iter()
                .chain(numbers)
                .try_for_each(|number| write_number(number, &mut out))?;
            writeln!(out)?;
        }
        writeln!(out, "END_DB")?;
    }
    Ok(())
}
