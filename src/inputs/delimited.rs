//! Tables of text, as people and spreadsheets write them.

use rf::units::{Unit, scale};

pub(super) type Parsed<T> = Result<T, String>;

pub(super) const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b' '];

/// vgs, vds, ig and id: the names that each column may have, and its unit.
pub(super) const QUANTITIES: [(&[&str], Unit); 4] = [
    (&["vgs", "vg", "vgate", "gatev", "gatevoltage"], Unit::Volt),
    (&["vds", "vd", "vdrain", "drainv", "drainvoltage"], Unit::Volt),
    (&["ig", "igs", "igate", "gatei", "gatecurrent"], Unit::Ampere),
    (&["id", "ids", "idrain", "draini", "draincurrent"], Unit::Ampere),
];

/// The lines that are not comments, each with its number.
pub(super) fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    const SPREADSHEET_ERRORS: [&str; 6] = ["#N/A", "#DIV/", "#VALUE", "#REF!", "#NUM!", "#NAME"];
    let is_comment = |line: &str| {
        line.starts_with(['#', '!'])
            && !SPREADSHEET_ERRORS.iter().any(|error| line.starts_with(error))
    };
    (1..).zip(text.lines()).filter(move |(_, line)| !is_comment(line.trim_start()))
}

/// Splits at `delimiter` outside double quotes, and trims each cell.
pub(super) fn split(line: &str, delimiter: u8) -> Vec<String> {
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

#[derive(Clone, Copy)]
pub(super) struct Column {
    pub(super) index: usize,
    /// The power of ten of its unit, if the table states one.
    pub(super) exponent: Option<i32>,
}

/// Where a table keeps each of [`QUANTITIES`].
pub(super) struct Layout {
    pub(super) delimiter: u8,
    pub(super) width: usize,
    pub(super) columns: [Option<Column>; 4],
}

impl Layout {
    /// `None` unless `cells` name the first two quantities.
    pub(super) fn of_header(cells: &[String], delimiter: u8) -> Option<Parsed<Self>> {
        Self::naming(cells, delimiter, [0, 1])
    }

    /// `None` unless `cells` name these two quantities.
    pub(super) fn naming(
        cells: &[String],
        delimiter: u8,
        needed: [usize; 2],
    ) -> Option<Parsed<Self>> {
        let found = QUANTITIES.map(|(names, _)| {
            let headings = cells.iter().enumerate();
            headings
                .filter_map(|(index, cell)| Some((index, unit_after(cell, names)?)))
                .collect::<Vec<_>>()
        });
        if needed.iter().any(|quantity| found[*quantity].is_empty()) {
            return None;
        }
        let mut columns = [None; 4];
        for ((column, found), (_, unit)) in columns.iter_mut().zip(found).zip(QUANTITIES) {
            let usable = |(index, symbol): &(usize, String)| {
                let exponent =
                    if symbol.is_empty() { None } else { Some(unit.exponent_of(symbol)?) };
                Some(Column { index: *index, exponent })
            };
            match (&found.iter().filter_map(usable).collect::<Vec<_>>()[..], found.first()) {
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
                        cells[a.index], cells[b.index]
                    )));
                }
            }
        }
        Some(Ok(Self { delimiter, width: cells.len(), columns }))
    }

    /// Takes a second header line that holds the units, such as `,V,V,mA`. False for any other.
    pub(super) fn take_units(&mut self, cells: &[String]) -> bool {
        let (mut columns, mut has_units) = (self.columns, false);
        for (column, (_, unit)) in columns.iter_mut().zip(QUANTITIES) {
            let Some(Column { index, exponent }) = column else { continue };
            let symbol =
                cells.get(*index).map_or("", |cell| cell.trim_matches(['(', ')', '[', ']']));
            match unit.exponent_of(symbol) {
                Some(found) => (*exponent, has_units) = (Some(found), true),
                None if symbol.is_empty() => {}
                None => return false,
            }
        }
        self.columns = columns;
        has_units
    }

    /// The quantities of a row. A current whose unit is not stated is in 10^`bare_current` A.
    pub(super) fn values(&self, cells: &[String], bare_current: i32) -> Parsed<[Option<f64>; 4]> {
        if cells.iter().skip(self.width).any(|cell| !cell.is_empty()) {
            return Err(format!(
                "this row has more than the header's {} cells: is there a decimal comma?",
                self.width
            ));
        }
        let mut values = [None; 4];
        for ((value, column), (names, unit)) in values.iter_mut().zip(self.columns).zip(QUANTITIES)
        {
            let Some(Column { index, exponent }) = column else { continue };
            let exponent = exponent.unwrap_or(if unit == Unit::Ampere { bare_current } else { 0 });
            let cell = cells.get(index).map_or("", String::as_str);
            *value = number(cell, self.delimiter, exponent, unit)
                .map_err(|why| format!("{}: {why}", names[0]))?;
        }
        Ok(values)
    }
}

/// `None` for a cell that says there is no value. Instruments say so with 9.9e37 and above.
pub(super) fn number(cell: &str, delimiter: u8, exponent: i32, unit: Unit) -> Parsed<Option<f64>> {
    let lowered = cell.to_lowercase();
    if matches!(
        lowered.trim_start_matches(['-', '+']),
        "" | "na" | "n/a" | "#n/a" | "nan" | "inf" | "null" | "none"
    ) {
        return Ok(None);
    }
    let mut text = cell.replace('\u{2212}', "-");
    // Where commas do not part the cells, they are decimal marks.
    if delimiter != b',' && !text.contains('.') {
        text = text.replacen(',', ".", 1);
    }
    match text.parse::<f64>() {
        Ok(number) => Ok((number.abs() < 9e37).then(|| scale(number, exponent))),
        _ => unit.parse(&text).map(Some).map_err(|cause| cause.to_string()),
    }
}

/// What follows one of `names` in a heading: `mA` in `Id (mA)`, `id_mA` or `I_D/mA`.
pub(super) fn unit_after(heading: &str, names: &[&str]) -> Option<String> {
    let words: Vec<&str> =
        heading.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let name_length = (1..=words.len().min(2))
        .rev()
        .find(|count| names.contains(&&words[..*count].concat().to_lowercase()[..]))?;
    Some(words[name_length..].join(" "))
}

/// The text with its header reworded as `NAME=COLUMN` says, by heading or number. A unit in brackets stays.
pub(super) fn renamed(text: &str, assignments: &[String]) -> Parsed<String> {
    let pair = |entry: &'_ String| {
        entry
            .split_once('=')
            .map(|(name, column)| (name.trim().to_owned(), column.trim().to_owned()))
            .ok_or(format!("--columns needs NAME=COLUMN, not `{entry}`"))
    };
    let chosen: Vec<_> = assignments.iter().map(pair).collect::<Parsed<_>>()?;
    let reworded = |line: &str, delimiter: u8| {
        let old = Some(split(line.trim_start_matches(['#', ' ']), delimiter))
            .filter(|cells| cells.len() > 1)?;
        let mut cells = old.clone();
        for (name, column) in &chosen {
            let by_heading = old.iter().position(|cell| {
                cell.eq_ignore_ascii_case(column)
                    || cell
                        .split(['(', '['])
                        .next()
                        .is_some_and(|bare| bare.trim().eq_ignore_ascii_case(column))
            });
            let place = by_heading.or_else(|| column.parse::<usize>().ok()?.checked_sub(1))?;
            let heading = old.get(place).filter(|cell| cell.starts_with(char::is_alphabetic))?;
            cells[place] =
                format!("{name}{}", heading.find(['(', '[']).map_or("", |at| &heading[at..]));
        }
        Some(
            Vec::from_iter(cells.iter().map(|cell| format!("\"{}\"", cell.replace('"', ""))))
                .join(&char::from(delimiter).to_string()),
        )
    };
    let mut lines = Vec::from_iter(text.lines());
    // A title may have as many words, but not as many delimiters.
    let head = lines.iter().take(1000).take_while(|line| {
        !line.trim_start().starts_with(|c: char| c == '-' || c.is_ascii_digit())
    });
    let found = head.enumerate().flat_map(|(at, line)| {
        [b';', b'\t', b',', b' ']
            .into_iter()
            .find_map(|delimiter| Some((at, reworded(line, delimiter)?)))
    });
    let (at, header) = found
        .min_by_key(|(at, _)| std::cmp::Reverse(lines[*at].matches([',', ';', '\t']).count()))
        .ok_or("no line has all the columns that --columns names")?;
    lines[at] = &header;
    Ok(lines.join("\n"))
}
