//! The error that a user sees: a cause, the place in their file, and what to do next.

use std::fmt;
use std::io;
use std::path::Path;

pub type Result<T> = std::result::Result<T, Error>;

/// A line of a user's file.
#[derive(Debug, Clone)]
pub struct Place {
    pub file: String,
    pub line: usize,
    /// The line's text, and the characters of it that are meant.
    pub excerpt: Option<(String, std::ops::Range<usize>)>,
}

#[derive(Debug, Clone)]
pub struct Error(Box<Details>);

#[derive(Debug, Clone)]
struct Details {
    message: String,
    place: Option<Place>,
    help: Option<String>,
    kind: Kind,
}

/// What can be done about an error.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    /// Something that the user gave is wrong.
    BadInput,
    /// It may pass: trying again is safe, and worth it.
    Transient,
    /// This device must be left alone. Others may be measured.
    BadDevice,
    /// Nothing more may be measured until somebody has looked.
    NeedsOperator,
    /// The operator asked for it.
    Stopped,
    Other,
}

impl Kind {
    pub fn is_about_the_device(self) -> bool {
        matches!(self, Self::BadDevice | Self::NeedsOperator)
    }
}

impl Error {
    pub fn new(kind: Kind, message: impl Into<String>) -> Self {
        Self(Box::new(Details { message: message.into(), place: None, help: None, kind }))
    }

    pub fn input(message: impl Into<String>) -> Self {
        Self::new(Kind::BadInput, message)
    }

    pub fn failure(message: impl Into<String>) -> Self {
        Self::new(Kind::Other, message)
    }

    pub fn reading(path: &Path, cause: impl fmt::Display) -> Self {
        Self::input(format!("cannot read {}: {cause}", path.display()))
    }

    pub fn writing(path: &Path, cause: impl fmt::Display) -> Self {
        Self::failure(format!("cannot write {}: {cause}", path.display()))
    }

    pub fn parsing(path: &Path, error: rf::text::ParseError) -> Self {
        Self::input(error.message).on_line(path, error.line)
    }

    pub fn at(mut self, place: Place) -> Self {
        self.0.place = Some(place);
        self
    }

    pub fn on_line(self, path: &Path, line: usize) -> Self {
        self.at(Place { file: path.display().to_string(), line, excerpt: None })
    }

    pub fn with_message(mut self, reword: impl FnOnce(&str) -> String) -> Self {
        self.0.message = reword(self.message());
        self
    }

    pub fn help(mut self, help: impl Into<String>) -> Self {
        self.0.help = Some(help.into());
        self
    }

    pub fn message(&self) -> &str {
        &self.0.message
    }

    pub fn advice(&self) -> Option<&str> {
        self.0.help.as_deref()
    }

    pub fn of_kind(mut self, kind: Kind) -> Self {
        self.0.kind = kind;
        self
    }

    pub fn place(&self) -> Option<&Place> {
        self.0.place.as_ref()
    }

    pub fn kind(&self) -> Kind {
        self.0.kind
    }

    pub fn exit_code(&self) -> u8 {
        if self.0.kind == Kind::BadInput { 2 } else { 1 }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "error: {}", self.0.message)?;
        match &self.0.place {
            Some(Place { file, line, excerpt: Some((text, meant)) }) => {
                let marks = " ".repeat(meant.start) + &"^".repeat(meant.len().max(1));
                write!(f, "\n  ┌─ {file}:{line}:{}\n  │ {text}\n  │ {marks}", meant.start + 1)?;
            }
            Some(Place { file, line, excerpt: None }) => write!(f, "\n  ┌─ {file}:{line}")?,
            None => {}
        }
        self.0.help.iter().try_for_each(|help| write!(f, "\n  help: {help}"))
    }
}

/// Reads a file that the user named.
pub fn read_file(path: &Path) -> Result<Vec<u8>> {
    const MOST_BYTES: u64 = 1 << 30;
    match std::fs::metadata(path) {
        Ok(file) if file.len() > MOST_BYTES => {
            return Err(Error::reading(path, "it is larger than 1 GiB"));
        }
        _ => {}
    }
    std::fs::read(path).map_err(|cause| match cause.kind() {
        io::ErrorKind::NotFound => Error::reading(path, "there is no such file"),
        _ => Error::reading(path, cause),
    })
}

/// "did you mean `x`?", if one of `known` is close to `word`.
pub fn suggestion<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<String> {
    let likeness = |name: &str| strsim::jaro_winkler(&word.to_lowercase(), &name.to_lowercase());
    let closest = known.into_iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)))?;
    (likeness(closest) > 0.8).then(|| format!("did you mean `{closest}`?"))
}

/// The error for a name that is not among `known`.
pub fn unknown_name(kind: &str, name: &str, known: &[&str]) -> Error {
    let listed = || format!("choose from: {}", known.join(", "));
    Error::input(format!("there is no {kind} `{name}`"))
        .help(suggestion(name, known.iter().copied()).unwrap_or_else(listed))
}
