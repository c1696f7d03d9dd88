//! Bench, device and recipe profiles: strict TOML, with errors that point into the file.

pub mod bench;
pub mod device;
pub mod editing;
pub mod faults;
mod link;
pub mod load_pull;
mod nesting;
pub mod pulser;
pub mod quantity;
pub mod schema;
pub mod signals;
pub mod station;
pub mod sweep;
pub mod vna;

pub use link::Link;

use crate::error::{Error, Place, Result, read_file, suggestion};
use serde::de::DeserializeOwned;
use std::ops::Range;
use std::path::Path;

/// The profiles inside the binary, by their path under `profiles/`. `build.rs` lists them.
pub const BUILT_IN: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/profiles.rs"));

/// Serde's words for integers, and ours.
const INTEGER_TYPES: [(&str, &str); 6] = [
    ("expected u16", "expected a whole number from 0 to 65535"),
    ("expected usize", "expected a whole number"),
    ("expected i32", "expected a whole number"),
    ("expected u32", "expected a whole number"),
    ("a nonzero u8", "a whole number from 1 to 255"),
    ("a nonzero u16", "a whole number from 1 to 65535"),
];

/// The text of a profile, and what to call it.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub struct Source {
    pub name: String,
    pub text: String,
}

impl Source {
    pub fn read(path: &Path) -> Result<Self> {
        let text = rf::text::decode(&read_file(path)?).into_owned();
        Ok(Self { name: path.display().to_string(), text })
    }

    /// The built-in profile of that name in `folder`.
    pub fn built_in(folder: &str, name: &str) -> Result<Self> {
        let in_folder = BUILT_IN.iter().filter_map(|(path, text)| {
            Some((path.strip_prefix(folder)?.strip_prefix('/')?.strip_suffix(".toml")?, *text))
        });
        let found = in_folder.clone().find(|(known, _)| *known == name);
        found
            .map(|(_, text)| Self { name: format!("the built-in {name}"), text: text.into() })
            .ok_or_else(|| {
                let names: Vec<_> = in_folder.map(|(name, _)| name).collect();
                Error::input(format!("the built-in {folder} are {}", names.join(", ")))
            })
    }

    /// The file `wanted`, seen from `base`, or else the built-in of that name in `folder`.
    pub fn find(wanted: &Path, base: &Path, folder: &str) -> Result<Self> {
        let path = base.join(wanted);
        match Self::built_in(folder, &wanted.to_string_lossy()) {
            _ if path.is_file() => Self::read(&path),
            Ok(source) => Ok(source),
            Err(listing) => Self::read(&path).map_err(|error| error.help(listing.message())),
        }
    }

    /// Refuses a text that is nested too deeply, or whose keys are too long. Whatever parses the
    /// text must call this first.
    fn check_nesting(&self) -> Result<()> {
        nesting::check_document(&self.text).map_err(|excess| {
            // Such a line may be the whole file, and too long to show.
            let place = Place { excerpt: None, ..self.place(excess.span) };
            Error::input(excess.message).at(place)
        })
    }

    pub fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        self.check_nesting()?;
        toml::from_str(&self.text).map_err(|cause| {
            let span = cause.span().unwrap_or_default();
            let message = cause.message().trim().replace("field `", "key `");
            let message =
                INTEGER_TYPES.iter().fold(message, |text, (name, words)| text.replace(name, words));
            // Serde words it "unknown field `typed`, expected one of `a`, `b`".
            let mut quoted = message.split('`').skip(1).step_by(2);
            let mut hint = (message.starts_with("unknown").then(|| quoted.next()).flatten())
                .and_then(|typed| suggestion(typed, quoted));
            let place = self.place(span);
            if place.excerpt.as_ref().is_some_and(|(line, _)| has_unquoted_quantity(line)) {
                hint = hint.or(Some("put a value and its unit in quotes, such as \"28 V\"".into()));
            }
            let error = Error::input(&message).at(place);
            hint.into_iter().fold(error, Error::help)
        })
    }

    /// The place of these bytes of the text.
    pub fn place(&self, span: Range<usize>) -> Place {
        let before = self.text.get(..span.start).unwrap_or_default();
        let line_start = before.rfind('\n').map_or(0, |at| at + 1);
        let text = self.text[line_start..].lines().next().unwrap_or_default();
        let first = before[line_start..].chars().count();
        let marked =
            self.text.get(span).and_then(|marked| marked.lines().next()).unwrap_or_default();
        Place {
            file: self.name.clone(),
            line: before.matches('\n').count() + 1,
            excerpt: Some((text.replace('\t', " "), first..first + marked.chars().count())),
        }
    }

    pub fn error(&self, span: Range<usize>, message: impl Into<String>) -> Error {
        Error::input(message).at(self.place(span))
    }
}

/// Whether a line is like `vds_max = 28 V`.
fn has_unquoted_quantity(line: &str) -> bool {
    let value = line
        .split('#')
        .next()
        .and_then(|code| code.split_once('='))
        .map_or("", |(_, value)| value.trim());
    value.starts_with(|c: char| c == '-' || c.is_ascii_digit())
        && value.ends_with(char::is_alphabetic)
}
