//! bias.csv, as people and spreadsheets write it.

use super::FileBias;
use crate::error::{Error, Result, read_file};
use rf::text::ParseError;
use rf::units::{Unit, scale};
use std::path::Path;

type Parsed<T> = std::result::Result<T, String>;

const FILE_NAMES: [&str; 6] = ["file", "filename", "files", "name", "path", "s2p"];
/// vgs, vds, ig and id: the names that each column may have, and its unit.
const QUANTITIES: [([&str; 2], Unit); 4] = [
    (["vgs", "vg"], Unit::Volt),
    (["vds", "vd"], Unit::Volt),
    (["igs", "ig"], Unit::Ampere),
    (["ids", "id"], Unit::Ampere),
];

#[derive(Debug, PartialEq)]
pub(super) struct Row {
    pub(super) line: usize,
    pub(super) file: String,
    pub(super) bias: FileBias,
}

pub(super) fn read(path: &Path) -> Result<Vec<Row>> {
    parse(&rf::text::decode(&read_file(path)?)).map_err(|cause| Error::parsing(path, cause))
}

fn parse(text: &str) -> std::result::Result<Vec<Row>, ParseError> {
    let mut lines =
        (1..).zip(text.lines()).filter(|(_, line)| !line.trim_start().starts_with(['#', '!']));
    // Whatever stands above the header is a title. The header also shows the delimiter.
    let (number, header) = lines
        .find_map(|(number, line)| {
            Some((
                number,
                [b',', b';', b'\t', b' '].into_iter().find_map(|d| Header::read(line, d))?,
            ))
        })
        .ok_or_else(|| ParseError::new(1, "no line names the columns `file`, `vgs` and `vds`"))?;
    let mut header = header.map_err(|why| ParseError::new(number, why))?;
    let mut rows: Vec<Row> = Vec::new();
    for (line, text) in lines {
        let cells = split(text, header.delimiter);
        let is_units_row = rows.is_empty() && header.take_units(&cells);
        if !is_units_row && cells.iter().any(|cell| !cell.is_empty()) {
            rows.push(header.row(&cells, line).map_err(|why| ParseError::new(line, why))?);
        }
    }
    let mut seen = std::collections::HashMap::new();
    for row in &rows {
        if let Some(first) = seen.insert(&row.file, row.line) {
            return Err(ParseError::new(
                row.line,
                format!("{} is listed on line {first} already", row.file),
            ));
        }
    }
    if rows.is_empty() {
        Err(ParseError::new(number, "no row follows the header"))
    } else {
        Ok(rows)
    }
}

/// Splits at `delimiter` outside double quotes, and trims each cell.
fn split(line: &str, delimiter: u8) -> Vec<String> {
    let mut quoted = false;
    let splits = |c: char| {
        quoted ^= c == '"';
        !quoted && c == char::from(delimiter)
    };
    let unquote = |cell: &str| match cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"'))
    {
        Some(inside) => inside.trim().replace("\"\"", "\""),
        None => cell.to_owned(),
    };
    line.split(splits)
        .map(str::trim)
        .filter(|cell| delimiter != b' ' || !cell.is_empty())
        .map(unquote)
        .collect()
}

struct Header {
    delimiter: u8,
    width: usize,
    file: usize,
    /// For each of `QUANTITIES`: its column, and the power of ten of the unit in its heading.
    columns: [Option<(usize, i32)>; 4],
}

impl Header {
    /// `None` if `line` is not the header.
    fn read(line: &str, delimiter: u8) -> Option<Parsed<Self>> {
        let cells = split(line, delimiter);
        let letters =
            |cell: &String| cell.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
        let file = FILE_NAMES
            .iter()
            .find_map(|name| cells.iter().position(|cell| letters(cell) == *name))?;
        let found = QUANTITIES.map(|(names, _)| {
            let headings = cells.iter().enumerate();
            headings
                .filter_map(|(index, cell)| Some((index, unit_after(cell, &names)?)))
                .collect::<Vec<_>>()
        });
        if found[0].is_empty() || found[1].is_empty() {
            return None;
        }
        let mut columns = [None; 4];
        for ((column, found), (_, unit)) in columns.iter_mut().zip(found).zip(QUANTITIES) {
            let exponent =
                |symbol: &str| if symbol.is_empty() { Some(0) } else { unit.exponent_of(symbol) };
            let usable: Vec<_> = found
                .iter()
                .filter_map(|(index, symbol)| Some((*index, exponent(symbol)?)))
                .collect();
            match (&usable[..], found.first()) {
                ([], None) => {}
                ([only], _) => *column = Some(*only),
                ([], Some((index, _))) => {
                    return Some(Err(format!(
                        "the column `{}` must be in {}",
                        cells[*index],
                        unit.symbol()
                    )));
                }
                ([a, b, ..], _) => {
                    return Some(Err(format!(
                        "the columns `{}` and `{}` mean the same",
                        cells[a.0], cells[b.0]
                    )));
                }
            }
        }
        Some(Ok(Self { delimiter, width: cells.len(), file, columns }))
    }

    /// Takes a second header line that holds the units, such as `,V,V,mA`. False for any other.
    fn take_units(&mut self, cells: &[String]) -> bool {
        let mut columns = self.columns;
        for (column, (_, unit)) in columns.iter_mut().zip(QUANTITIES) {
            let Some((index, exponent)) = column else { continue };
            let symbol =
                cells.get(*index).map_or("", |cell| cell.trim_matches(['(', ')', '[', ']']));
            match unit.exponent_of(symbol) {
                Some(found) => *exponent = found,
                None => return false,
            }
        }
        self.columns = columns;
        true
    }

    fn row(&self, cells: &[String], line: usize) -> Parsed<Row> {
        if cells.iter().skip(self.width).any(|cell| !cell.is_empty()) {
            return Err(format!(
                "this row has more than the header's {} cells: is there a decimal comma?",
                self.width
            ));
        }
        let cell = |index: usize| cells.get(index).map_or("", String::as_str);
        let mut values = [None; 4];
        for ((value, column), (names, unit)) in values.iter_mut().zip(self.columns).zip(QUANTITIES)
        {
            if let Some((index, exponent)) = column {
                *value = self
                    .number(cell(index), exponent, unit)
                    .map_err(|why| format!("{}: {why}", names[0]))?;
            }
        }
        match (cell(self.file), values) {
            ("", _) => Err("this row names no file".into()),
            (file, [Some(vgs), Some(vds), ig, id]) => {
                Ok(Row { line, file: file.replace('\\', "/"), bias: FileBias { vgs, vds, ig, id } })
            }
            _ => Err("this row lacks its vgs or its vds".into()),
        }
    }

    /// `None` for a cell that says there is no value.
    fn number(&self, cell: &str, exponent: i32, unit: Unit) -> Parsed<Option<f64>> {
        if matches!(
            &cell.to_lowercase()[..],
            "" | "-" | "na" | "n/a" | "#n/a" | "nan" | "null" | "none"
        ) {
            return Ok(None);
        }
        let mut text = cell.replace('\u{2212}', "-");
        // Where commas do not part the cells, they are decimal marks.
        if self.delimiter != b',' && !text.contains('.') {
            text = text.replacen(',', ".", 1);
        }
        match text.parse::<f64>() {
            Ok(number) if number.is_finite() => Ok(Some(scale(number, exponent))),
            _ => unit.parse(&text).map(Some).map_err(|cause| cause.to_string()),
        }
    }
}

/// What follows one of `names` in a heading: `mA` in `Id (mA)`, `id_mA` or `I_D/mA`.
fn unit_after(heading: &str, names: &[&str]) -> Option<String> {
    let words: Vec<&str> =
        heading.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let name_length = (1..=words.len().min(2))
        .find(|count| names.contains(&&words[..*count].concat().to_lowercase()[..]))?;
    Some(words[name_length..].join(" "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spreadsheet_dialects_give_the_same_row() {
        let wanted = FileBias { vgs: -1.75, vds: 9.0, ig: None, id: Some(0.25) };
        for text in [
            "file,vgs,vds,ig,id\nsub/a.s2p,-1.75,9,,0.25\n",
            "sep=;\nWafer 7\n\nVd [V];Vg [V];File name;Id (mA);\n9;-1,75;sub\\a.s2p;250;\n;;;;\n",
            "\"File\", \"V_GS\", \"V_DS\", note, ids\n\"sub/a.s2p\", \u{2212}1750 mV, 9V, \"x, y\", 250mA\n",
            "file\tvgs\tvds\tid\n\tV\t(V)\tmA\nsub/a.s2p\t-1.75\t9\t250\n",
            "# typed by hand\nfile   vgs  vds  id_A\nsub/a.s2p  -1.75  9  2.5E-1\n",
        ] {
            let rows = parse(text).unwrap();
            assert_eq!(
                (rows.len(), &rows[0].file[..], rows[0].bias),
                (1, "sub/a.s2p", wanted),
                "{text}"
            );
        }
    }

    #[test]
    fn faults_name_their_line_and_cause() {
        for (text, line, cause) in [
            ("a.s2p,1,2\n", 1, "names the columns"),
            ("file,vgs,vds\na.s2p,-1,75,9\n", 2, "decimal comma"),
            ("file,vgs,vds\n\na.s2p,low,9\n", 3, "vgs: \"low\""),
            ("file,vgs,vds\na.s2p,1\n", 2, "lacks"),
            ("file,vgs,vds (mA)\n", 1, "must be in V"),
            ("file,vgs,vg,vds\n", 1, "mean the same"),
            ("file,vgs,vds\na.s2p,1,2\na.s2p,1,3\n", 3, "line 2 already"),
        ] {
            let error = parse(text).unwrap_err();
            assert!(error.line == line && error.message.contains(cause), "{text}: {error}");
        }
    }
}
