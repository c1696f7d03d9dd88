//! Text as instruments, editors and spreadsheets save it.

use std::borrow::Cow;

/// A fault in a text file.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {message}")]
#[non_exhaustive]
pub struct ParseError {
    /// The line at fault, from 1.
    pub line: usize,
    /// What is wrong there.
    pub message: String,
}

impl ParseError {
    /// A fault on `line`, counted from 1.
    pub fn new(line: usize, message: impl Into<String>) -> Self {
        Self { line, message: message.into() }
    }
}

/// Decodes UTF-8 or UTF-16, else Windows-1252, and ends every line with LF.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let encoding = match bytes {
        [first, 0, ..] if *first != 0 => encoding_rs::UTF_16LE,
        [0, second, ..] if *second != 0 => encoding_rs::UTF_16BE,
        _ => encoding_rs::UTF_8,
    };
    // `decode` lets a byte-order mark overrule the guess.
    let (mut text, used, malformed) = encoding.decode(bytes);
    if malformed && used == encoding_rs::UTF_8 {
        text = encoding_rs::WINDOWS_1252.decode(bytes).0;
    }
    // DOS programs end a file with Ctrl-Z.
    if text.contains('\r') || text.ends_with('\x1a') {
        let unmarked = text.trim_end_matches('\x1a');
        text = unmarked.replace("\r\n", "\n").replace('\r', "\n").into();
    }
    text
}

/// Appends the blank-separated numbers of `line` to `numbers`.
pub(crate) fn push_numbers(line: &str, numbers: &mut Vec<f64>) -> Result<(), String> {
    let mut rest = line.as_bytes().trim_ascii_start();
    while !rest.is_empty() {
        match fast_float2::parse_partial(rest) {
            Ok((number, used)) if rest.get(used).is_none_or(u8::is_ascii_whitespace) => {
                numbers.push(number);
                rest = rest[used..].trim_ascii_start();
            }
            _ => return Err(not_a_number(rest)),
        }
    }
    Ok(())
}

/// A row that a spreadsheet has saved, with blanks between its cells and points in its numbers.
pub(crate) fn without_separators(line: &str) -> String {
    let line =
        line.trim_end_matches([',', ';', '\t', ' ']).replace('"', " ").replace('\u{2212}', "-");
    let is_parted_otherwise =
        line.contains([';', '\t']) || (line.contains(' ') && !line.contains(", "));
    let has_point = line.contains('.');
    let is_decimal = |at: usize| {
        is_parted_otherwise && !has_point && line[..at].ends_with(|c: char| c.is_ascii_digit())
    };
    let plain = |(at, c): (usize, char)| match c {
        ',' if is_decimal(at) => '.',
        ',' | ';' => ' ',
        _ => c,
    };
    line.char_indices().map(plain).collect()
}

/// Appends a blank, and the shortest text that reads back as `number`.
pub(crate) fn write_number(number: f64, out: &mut impl std::io::Write) -> std::io::Result<()> {
    out.write_all(b" ")?;
    out.write_all(zmij::Buffer::new().format(number).as_bytes())
}

/// The lines of decoded text, each as what stands before its first `!` and what follows it.
pub(crate) fn commented_lines(text: &str) -> impl Iterator<Item = (&str, &str)> {
    let mut rest = text;
    std::iter::from_fn(move || {
        let end = memchr::memchr2(b'\n', b'!', rest.as_bytes()).unwrap_or(rest.len());
        let (content, tail) = Some(rest).filter(|rest| !rest.is_empty())?.split_at(end);
        let comment;
        (comment, rest) = match tail.strip_prefix('!') {
            Some(tail) => tail.split_once('\n').unwrap_or((tail, "")),
            None => ("", tail.get(1..).unwrap_or_default()),
        };
        Some((content, comment))
    })
}

#[cold]
fn not_a_number(rest: &[u8]) -> String {
    let word = rest.split(u8::is_ascii_whitespace).next().unwrap_or_default();
    let word: String = String::from_utf8_lossy(word).chars().take(40).collect();
    let hint = match word.contains(',') {
        true => ": write a decimal point, and blanks between numbers",
        false => "",
    };
    format!("`{}` is not a number{hint}", word.escape_debug())
}

/// `text` without `prefix`, whatever the case of its ASCII letters.
pub(crate) fn strip_prefix_ignoring_case<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    let (head, rest) = text.split_at_checked(prefix.len())?;
    head.eq_ignore_ascii_case(prefix).then_some(rest)
}

#[cfg(test)]
mod tests {
    use super::decode;

    #[test]
    fn every_common_encoding_gives_the_same_text() {
        let wanted = "! 5 µm\n1 2\n";
        let utf16: Vec<u8> =
            "! 5 µm\r\n1 2\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(decode(&utf16), wanted);
        assert_eq!(decode(&[&[0xff, 0xfe], &utf16[..]].concat()), wanted);
        assert_eq!(decode(b"! 5 \xb5m\r1 2\r\x1a"), wanted);
        assert_eq!(decode("\u{feff}! 5 µm\n1 2\n".as_bytes()), wanted);
    }
}
