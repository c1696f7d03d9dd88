//! What the option line and the `[Keywords]` say about the data that follows.

use super::MAX_PORTS;
use crate::option_line::OptionLine;
use crate::text::push_numbers;
use crate::{Complex, Reference};

#[derive(Clone, Copy, PartialEq, Default)]
enum Triangle {
    #[default]
    Both,
    Lower,
    Upper,
}

/// The part of the file that the next line belongs to.
#[derive(Clone, Copy, PartialEq, Default)]
pub(super) enum Section {
    #[default]
    Network,
    Reference,
    Information,
    Noise,
    Ended,
}

#[derive(Default)]
pub(super) struct Header {
    pub(super) version_2: bool,
    pub(super) options: Option<OptionLine>,
    pub(super) ports: Option<usize>,
    pub(super) frequency_count: Option<usize>,
    pub(super) mixed_mode_order: Vec<String>,
    s12_first: Option<bool>,
    triangle: Triangle,
    resistances: Vec<f64>,
}

impl Header {
    /// Takes a `[Keyword] argument` line, given without its `[`.
    pub(super) fn take_keyword(&mut self, line: &str) -> Result<Section, String> {
        let (keyword, argument) = line.split_once(']').ok_or("this keyword lacks its `]`")?;
        let argument = argument.trim();
        let refuse = |wanted: &str| format!("[{keyword}] must be {wanted}, not `{argument}`");
        let count = || argument.parse::<usize>().map_err(|_| refuse("a whole number"));
        match keyword.trim().to_ascii_lowercase().as_str() {
            "version" if argument.starts_with('2') => self.version_2 = true,
            "version" => return Err(refuse("2.0 or 2.1")),
            "number of ports" => self.ports = Some(count()?),
            "number of frequencies" => self.frequency_count = Some(count()?),
            "two-port data order" => match argument {
                "12_21" | "21_12" => self.s12_first = Some(argument == "12_21"),
                _ => return Err(refuse("12_21 or 21_12")),
            },
            "matrix format" => {
                self.triangle = match argument.to_ascii_lowercase().as_str() {
                    "full" => Triangle::Both,
                    "lower" => Triangle::Lower,
                    "upper" => Triangle::Upper,
                    _ => return Err(refuse("Full, Lower or Upper")),
                }
            }
            "mixed-mode order" => {
                self.mixed_mode_order = argument.split_whitespace().map(str::to_owned).collect();
            }
            "reference" => return self.take_resistances(argument),
            "begin information" => return Ok(Section::Information),
            "noise data" => return Ok(Section::Noise),
            "end" => return Ok(Section::Ended),
            "network data" | "number of noise frequencies" => {}
            _ => return Err(format!("the keyword [{keyword}] is not supported")),
        }
        Ok(Section::Network)
    }

    /// Takes one line of the `[Reference]` list, which may run over several.
    pub(super) fn take_resistances(&mut self, line: &str) -> Result<Section, String> {
        let ports = self.ports.ok_or("[Number of Ports] must come before [Reference]")?;
        push_numbers(line, &mut self.resistances)?;
        let positive = self.resistances.iter().all(|r| r.is_finite() && *r > 0.0);
        if self.resistances.len() > ports || !positive {
            return Err(format!("[Reference] needs {ports} resistances above zero"));
        }
        Ok(if self.resistances.len() < ports { Section::Reference } else { Section::Network })
    }

    /// Fixes the layout at the first data line, which holds `first_line` numbers.
    pub(super) fn layout(&self, first_line: usize) -> Result<Layout, String> {
        let options =
            self.options.ok_or("data comes before the option line, such as `# GHz S RI R 50`")?;
        let ports = match (self.ports, first_line) {
            (Some(ports), _) => ports,
            (None, 3) => 1,
            (None, 9) => 2,
            _ => return Err("the number of ports is unknown: name the file *.sNp".into()),
        };
        if !(1..=MAX_PORTS).contains(&ports) {
            return Err(format!("a file can have 1 to {MAX_PORTS} ports, not {ports}"));
        }
        let full_two_port = ports == 2 && self.triangle == Triangle::Both;
        if full_two_port && self.version_2 && self.s12_first.is_none() {
            return Err("[Two-Port Data Order] is missing: S21 cannot be told from S12".into());
        }
        let by_columns = full_two_port && self.s12_first != Some(true);
        let cells = (0..ports * ports)
            .map(|index| (index / ports, index % ports))
            .map(|(row, column)| if by_columns { (column, row) } else { (row, column) })
            .filter(|(row, column)| match self.triangle {
                Triangle::Both => true,
                Triangle::Lower => column <= row,
                Triangle::Upper => column >= row,
            })
            .collect();
        let reference = self.reference(&options, ports)?;
        Ok(Layout { options, ports, cells, mirrored: self.triangle != Triangle::Both, reference })
    }

    fn reference(&self, options: &OptionLine, ports: usize) -> Result<Reference, String> {
        let single_ended = match self.resistances.len() {
            0 => vec![options.z0; ports],
            count if count == ports => self.resistances.iter().map(Complex::from).collect(),
            _ => return Err(format!("[Reference] needs {ports} resistances")),
        };
        if self.mixed_mode_order.is_empty() {
            return Ok(Reference::of_ports(single_ended));
        }
        let of_mode = |mode: &String| {
            let (kind, members) = mode.split_at_checked(1)?;
            let port = members.split(',').next()?.parse::<usize>().ok()?.checked_sub(1)?;
            let factor = match kind {
                "D" | "d" => 2.0,
                "C" | "c" => 0.5,
                "S" | "s" => 1.0,
                _ => return None,
            };
            Some(single_ended.get(port)? * factor)
        };
        (self.mixed_mode_order.iter().map(of_mode).collect::<Option<Vec<_>>>())
            .filter(|modes| modes.len() == ports)
            .map(Reference::of_ports)
            .ok_or(format!("[Mixed-Mode Order] needs {ports} entries such as D1,2 C1,2 S3"))
    }
}

/// Where the numbers of one frequency go.
pub(super) struct Layout {
    pub(super) options: OptionLine,
    pub(super) ports: usize,
    pub(super) reference: Reference,
    cells: Vec<(usize, usize)>,
    mirrored: bool,
}

impl Layout {
    /// The count of numbers for one frequency, that frequency included.
    pub(super) fn record_length(&self) -> usize {
        1 + 2 * self.cells.len()
    }

    pub(super) fn push_matrix(&self, pairs: &[f64], values: &mut Vec<Complex>) {
        let start = values.len();
        values.resize(start + self.ports * self.ports, Complex::ZERO);
        for (&(row, column), pair) in self.cells.iter().zip(pairs.chunks_exact(2)) {
            let value = self.options.format.complex(pair[0], pair[1]);
            values[start + row * self.ports + column] = value;
            if self.mirrored {
                values[start + column * self.ports + row] = value;
            }
        }
    }
}
