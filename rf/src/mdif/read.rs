//! The MDIF reader.

use super::{Block, Column, Values};
use crate::Complex;
use crate::option_line::OptionLine;
use crate::text::{ParseError, decode, push_numbers};

/// Reads every block of an MDIF file.
pub fn parse(bytes: &[u8]) -> Result<Vec<Block>, ParseError> {
    let text = decode(bytes);
    let mut blocks = Vec::new();
    let mut variables = Vec::new();
    let mut open: Option<OpenBlock> = None;
    for (index, line) in text.lines().enumerate() {
        let at_line = |message| ParseError::new(index + 1, message);
        let content = without_comment(line).trim();
        let (first, rest) = content.split_once(char::is_whitespace).unwrap_or((content, ""));
        let is = |keyword: &str| first.eq_ignore_ascii_case(keyword);
        match &mut open {
            _ if content.is_empty() || is("REM") => {}
            Some(_) if is("END") => blocks.extend(open.take().map(OpenBlock::close).transpose()?),
            Some(table) if is("BEGIN") || is("VAR") => return Err(table.unclosed()),
            Some(table) => table.take_line(content, index + 1)?,
            None if is("VAR") => assign(&mut variables, rest).map_err(at_line)?,
            None if is("BEGIN") => open = Some(OpenBlock::new(rest, index + 1, variables.clone())),
            None if content.starts_with('#') => {}
            None => {
                let found: String = first.chars().take(40).collect();
                return Err(at_line(format!(
                    "expected VAR or BEGIN, not `{}`",
                    found.escape_debug()
                )));
            }
        }
    }
    match open {
        Some(table) => Err(table.unclosed()),
        None if blocks.is_empty() => Err(ParseError::new(1, "the file has no BEGIN … END block")),
        None => Ok(blocks),
    }
}

fn without_comment(line: &str) -> &str {
    let unquoted = |&(at, _): &(usize, &str)| line[..at].matches('"').count().is_multiple_of(2);
    line.match_indices('!').find(unquoted).map_or(line, |(at, _)| &line[..at])
}

/// Splits `name(type)`; the type is optional.
fn name_and_type(word: &str) -> (&str, &str) {
    word.strip_suffix(')').and_then(|word| word.rsplit_once('(')).unwrap_or((word, ""))
}

fn assign(variables: &mut Vec<(String, String)>, assignment: &str) -> Result<(), String> {
    let (name, value) = assignment.split_once('=').ok_or("a variable needs `name = value`")?;
    let name = name_and_type(name.trim()).0.trim().trim_matches('"');
    variables.retain(|(known, _)| known != name);
    variables.push((name.to_owned(), value.trim().trim_matches('"').to_owned()));
    Ok(())
}

struct OpenBlock {
    block: Block,
    /// How many numbers and strings a row takes.
    width: (usize, usize),
    /// The row being read, which may run over several lines, and the line on which it began.
    numbers: Vec<f64>,
    texts: Vec<String>,
    row_line: usize,
}

impl OpenBlock {
    fn new(name: &str, line: usize, variables: Vec<(String, String)>) -> Self {
        let block = Block::new(name.trim(), line, variables, Vec::new());
        Self { block, width: (0, 0), numbers: Vec::new(), texts: Vec::new(), row_line: 0 }
    }

    fn take_line(&mut self, content: &str, line: usize) -> Result<(), ParseError> {
        let at_line = |message| ParseError::new(line, message);
        if let Some(names) = content.strip_prefix('%') {
            return self.declare_columns(names).map_err(at_line);
        }
        match content.strip_prefix('#') {
            Some(rest) if rest.contains('=') => {
                assign(&mut self.block.variables, rest).map_err(at_line)
            }
            Some(rest) => {
                // ADS also writes `# AC( GHz S MA R 50 FC 1 0 )`, where FC is a frequency conversion.
                let rest = rest.trim().trim_start_matches("AC");
                let words = rest.split_once(" FC ").map_or(rest, |(words, _)| words);
                self.block.options = Some(OptionLine::parse(words).map_err(at_line)?);
                Ok(())
            }
            None => self.take_cells(content, line),
        }
    }

    fn declare_columns(&mut self, names: &str) -> Result<(), String> {
        if self.row_line != 0 {
            return Err("column names come after data".into());
        }
        for word in names.split_whitespace() {
            let (mut name, kind) = name_and_type(word);
            let (values, numbers, texts) = match kind.to_ascii_lowercase().as_str() {
                "complex" | "3" => (Values::Complex(Vec::new()), 2, 0),
                "string" | "2" => (Values::Text(Vec::new()), 0, 1),
                "real" | "int" | "integer" | "0" | "1" => (Values::Real(Vec::new()), 1, 0),
                _ => {
                    name = word;
                    (Values::Real(Vec::new()), 1, 0)
                }
            };
            self.width = (self.width.0 + numbers, self.width.1 + texts);
            self.block.columns.push(Column { name: name.to_owned(), values });
        }
        Ok(())
    }

    fn take_cells(&mut self, content: &str, line: usize) -> Result<(), ParseError> {
        if self.block.columns.is_empty() {
            return Err(ParseError::new(line, "data comes before the `%` line of column names"));
        }
        if self.numbers.is_empty() && self.texts.is_empty() {
            self.row_line = line;
        }
        // Every second piece lies between quotes.
        for (index, piece) in content.split('"').enumerate() {
            if index % 2 == 1 {
                self.texts.push(piece.to_owned());
            } else {
                push_numbers(piece, &mut self.numbers).map_err(|why| ParseError::new(line, why))?;
            }
        }
        if self.numbers.len() > self.width.0 || self.texts.len() > self.width.1 {
            return Err(self.wrong_row());
        }
        if (self.numbers.len(), self.texts.len()) == self.width {
            let (mut numbers, mut texts) = (self.numbers.drain(..), self.texts.drain(..));
            for column in &mut self.block.columns {
                match &mut column.values {
                    Values::Real(cells) => cells.extend(numbers.next()),
                    Values::Text(cells) => cells.extend(texts.next()),
                    Values::Complex(cells) => {
                        let pair = numbers.next().zip(numbers.next());
                        cells.extend(pair.map(|(re, im)| Complex::new(re, im)));
                    }
                }
            }
        }
        Ok(())
    }

    fn close(self) -> Result<Block, ParseError> {
        match self.numbers.is_empty() && self.texts.is_empty() {
            true => Ok(self.block),
            false => Err(self.wrong_row()),
        }
    }

    fn wrong_row(&self) -> ParseError {
        let wanted = self.width.0 + self.width.1;
        let message = format!("the row that starts here does not have the {wanted} values named");
        ParseError::new(self.row_line, message)
    }

    fn unclosed(&self) -> ParseError {
        ParseError::new(self.block.line, "the block that begins here has no END")
    }
}
