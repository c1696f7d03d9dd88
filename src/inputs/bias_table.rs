//! bias.csv, as people and spreadsheets write it.

use super::FileBias;
use super::delimited::{DELIMITERS, Layout, Parsed, lines, split};
use crate::error::{Error, Result};
use rf::text::ParseError;
use std::path::Path;

const FILE_NAMES: [&str; 6] = ["file", "filename", "files", "name", "path", "s2p"];
/// A line is split into a string for each cell, which takes many times its own size.
const LONGEST_HEADER_BYTES: usize = 10_000;

#[derive(Debug, PartialEq)]
pub(super) struct Row {
    pub(super) line: usize,
    pub(super) file: String,
    pub(super) bias: FileBias,
}

pub(super) fn read(path: &Path, hints: &super::Hints) -> Result<Vec<Row>> {
    parse(&hints.text_of(path)?, hints.bare_current(), hints.may_lack_vgs)
        .map_err(|cause| Error::parsing(path, cause))
}

/// Whether the text has a header that names files.
pub(super) fn is_one(text: &str) -> bool {
    lines(text)
        .take(100)
        .any(|(_, line)| line.len() <= LONGEST_HEADER_BYTES && header(line).is_some())
}

/// The column of the files, and those of their biases; `None` if `line` is not the header.
fn header(line: &str) -> Option<(usize, Parsed<Layout>)> {
    DELIMITERS.into_iter().find_map(|delimiter| {
        let cells = split(line, delimiter);
        let letters =
            |cell: &String| cell.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
        let file = FILE_NAMES
            .iter()
            .find_map(|name| cells.iter().position(|cell| letters(cell) == *name))?;
        let by_current = || Layout::naming(&cells, delimiter, [1, 3]);
        Some((file, Layout::of_header(&cells, delimiter).or_else(by_current)?))
    })
}

fn parse(
    text: &str,
    bare_current: i32,
    may_lack_vgs: bool,
) -> std::result::Result<Vec<Row>, ParseError> {
    let mut lines = lines(text);
    // Whatever stands above the header is a title. The header also shows the delimiter.
    let (number, (file, layout)) = (lines.find_map(|(number, line)| Some((number, header(line)?))))
        .ok_or_else(|| ParseError::new(1, "no line names the columns `file`, `vgs` and `vds`"))?;
    let mut layout = layout.map_err(|why| ParseError::new(number, why))?;
    let mut rows: Vec<Row> = Vec::new();
    for (line, text) in lines {
        let cells = split(text, layout.delimiter);
        if cells.iter().all(String::is_empty) || (rows.is_empty() && layout.take_units(&cells)) {
            continue;
        }
        let values =
            layout.values(&cells, bare_current).map_err(|why| ParseError::new(line, why))?;
        rows.push(match (cells.get(file).map_or("", String::as_str), values) {
            ("", _) => return Err(ParseError::new(line, "this row names no file")),
            (file, [Some(vgs), Some(vds), ig, id]) => {
                Row { line, file: file.replace('\\', "/"), bias: FileBias { vgs, vds, ig, id } }
            }
            (file, [None, Some(vds), ig, id @ Some(_)]) if may_lack_vgs => Row {
                line,
                file: file.replace('\\', "/"),
                bias: FileBias { vgs: f64::NAN, vds, ig, id },
            },
            (_, [None, Some(_), _, Some(_)]) => {
                let why =
                    "this row lacks its vgs, for which id stands only in `small-signal --hot-only`";
                return Err(ParseError::new(line, why));
            }
            _ => return Err(ParseError::new(line, "this row lacks its vgs or its vds")),
        });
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
            let rows = parse(text, 0, false).unwrap();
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
            let error = parse(text, 0, false).unwrap_err();
            assert!(error.line == line && error.message.contains(cause), "{text}: {error}");
        }
    }
}
