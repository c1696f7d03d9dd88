//! The Touchstone reader.

use super::header::{Header, Layout, Section};
use super::{NoisePoint, Touchstone};
use crate::option_line::{OptionLine, PairFormat};
use crate::text::{
    ParseError, commented_lines, decode, push_numbers, strip_prefix_ignoring_case,
    without_separators,
};
use crate::{Complex, Network, Reference, Waves};

const NOISE_RECORD_LENGTH: usize = 5;

/// Reads a Touchstone file. `ports` is the count in its extension, which version 1 relies on.
pub fn parse(bytes: &[u8], ports: Option<usize>) -> Result<Touchstone, ParseError> {
    let text = decode(bytes);
    let mut reader = Reader::default();
    reader.header.ports = ports;
    for (content, comment) in commented_lines(&text) {
        reader.line += 1;
        reader
            .take_line(content.trim(), comment)
            .map_err(|message| ParseError::new(reader.line, message))?;
    }
    let line = if reader.record.is_empty() { reader.line.max(1) } else { reader.record_line };
    reader.finish().map_err(|message| ParseError::new(line, message))
}

#[derive(Default)]
struct Reader {
    line: usize,
    header: Header,
    section: Section,
    layout: Option<Layout>,
    /// The numbers of the frequency being read, and the line on which they began.
    record: Vec<f64>,
    record_line: usize,
    frequencies: Vec<f64>,
    values: Vec<Complex>,
    noise: Vec<NoisePoint>,
    comments: Vec<String>,
    /// The numbers of the `! Port Impedance` comments that HFSS puts after each frequency.
    impedance_comments: Vec<Vec<f64>>,
    in_impedance_comment: bool,
}

impl Reader {
    fn take_line(&mut self, content: &str, comment: &str) -> Result<(), String> {
        let content =
            content.trim_matches(|c: char| matches!(c, ',' | ';' | '"') || c.is_whitespace());
        if content.is_empty() {
            self.take_comment(comment.trim());
            return Ok(());
        }
        self.in_impedance_comment = false;
        match (self.section, content.as_bytes()[0]) {
            (Section::Ended, _) => {}
            (Section::Information, _) => {
                if strip_prefix_ignoring_case(content, "[End Information]").is_some() {
                    self.section = Section::Network;
                }
            }
            (_, b'[') => self.section = self.header.take_keyword(&content[1..])?,
            // The standard ignores every option line but the first.
            (_, b'#') if self.header.options.is_some() => {}
            (_, b'#') => {
                self.header.options = Some(OptionLine::parse(&without_separators(&content[1..]))?)
            }
            (Section::Reference, _) => self.section = self.header.take_resistances(content)?,
            // A title.
            _ if self.header.options.is_none() && content.starts_with(char::is_alphabetic) => {
                self.comments.push(content.into())
            }
            (Section::Network | Section::Noise, _) => self.take_data(content)?,
        }
        Ok(())
    }

    fn take_comment(&mut self, comment: &str) {
        if self.layout.is_none() {
            self.comments.extend((!comment.is_empty()).then(|| comment.to_owned()));
            return;
        }
        let opening = strip_prefix_ignoring_case(comment, "Port Impedance");
        if opening.is_some() {
            self.impedance_comments.push(Vec::new());
            self.in_impedance_comment = true;
        }
        if let (true, Some(list)) = (self.in_impedance_comment, self.impedance_comments.last_mut())
        {
            self.in_impedance_comment = push_numbers(opening.unwrap_or(comment), list).is_ok();
        }
    }

    fn take_data(&mut self, content: &str) -> Result<(), String> {
        let opens_record = self.record.is_empty();
        if opens_record {
            self.record_line = self.line;
        }
        let known = self.record.len();
        if push_numbers(content, &mut self.record).is_err() {
            self.record.truncate(known);
            push_numbers(&without_separators(content), &mut self.record)?;
        }
        let Some(&first) = self.record.first() else { return Ok(()) };
        let layout = match &mut self.layout {
            Some(layout) => layout,
            unset => unset.insert(self.header.layout(self.record.len())?),
        };
        let frequency = first * layout.options.hertz_per_unit;
        if !(frequency.is_finite() && frequency >= 0.0) {
            return Err(format!("{first} is not a frequency"));
        }
        let previous = self.frequencies.last().copied().unwrap_or(f64::NEG_INFINITY);
        // In version 1 the noise block begins where the frequency stops rising.
        let looks_like_noise = layout.ports == 2 && self.record.len() == NOISE_RECORD_LENGTH;
        if !self.header.version_2 && opens_record && looks_like_noise && frequency <= previous {
            self.section = Section::Noise;
        }
        if self.section == Section::Noise {
            let [_, figure_db, magnitude, angle, resistance] = self.record[..] else {
                return Err(format!("a noise line needs {NOISE_RECORD_LENGTH} numbers"));
            };
            let ohms = if self.header.version_2 { 1.0 } else { layout.options.z0.re };
            let gamma_opt = PairFormat::MagnitudeAngle.complex(magnitude, angle);
            let resistance = resistance * ohms;
            self.noise.push(NoisePoint { frequency, figure_db, gamma_opt, resistance });
        } else if self.record.len() < layout.record_length() {
            return Ok(());
        } else if self.record.len() > layout.record_length() {
            self.line = self.record_line;
            return Err(wrong_length(layout));
        } else if frequency < previous {
            self.line = self.record_line;
            return Err(format!("the frequency falls from {previous} Hz to {frequency} Hz"));
        } else {
            self.frequencies.push(frequency);
            layout.push_matrix(&self.record[1..], &mut self.values);
        }
        self.record.clear();
        Ok(())
    }

    fn finish(mut self) -> Result<Touchstone, String> {
        let layout = self.layout.take().ok_or("the file holds no network data")?;
        if !self.record.is_empty() {
            return Err(format!("the file is cut short: {}", wrong_length(&layout)));
        }
        let count = self.frequencies.len();
        if let Some(declared) = self.header.frequency_count.filter(|&declared| declared != count) {
            return Err(format!("[Number of Frequencies] is {declared}, but {count} follow"));
        }
        if !self.header.version_2 {
            layout.options.denormalize(layout.ports, &mut self.values);
        }
        let reference = self.commented_reference(layout.ports)?.unwrap_or(layout.reference);
        let parameter = layout.options.parameter;
        let network =
            Network::new(parameter, layout.ports, self.frequencies, self.values, reference)
                .map_err(|error| error.to_string())?;
        Ok(Touchstone {
            network,
            noise: self.noise,
            comments: self.comments,
            mixed_mode_order: self.header.mixed_mode_order,
        })
    }

    fn commented_reference(&self, ports: usize) -> Result<Option<Reference>, String> {
        if self.impedance_comments.iter().all(Vec::is_empty) {
            return Ok(None);
        }
        let mut z0 = Vec::new();
        for list in &self.impedance_comments {
            // Terminal data has a whole matrix, of which the diagonal is the reference.
            let stride = if list.len() == 2 * ports * ports { ports + 1 } else { 1 };
            z0.extend(list.chunks_exact(2).step_by(stride).map(|z| Complex::new(z[0], z[1])));
        }
        if z0.len() != ports * self.frequencies.len() {
            return Err("the `! Port Impedance` comments miss a port or a frequency".into());
        }
        let power = self.comments.iter().any(|comment| comment.contains("power definition"));
        Ok(Some(Reference::PerFrequency(z0, if power { Waves::Power } else { Waves::Traveling })))
    }
}

fn wrong_length(layout: &Layout) -> String {
    format!(
        "each frequency of a {}-port needs {} numbers, and the one that starts here has another count",
        layout.ports,
        layout.record_length()
    )
}
