//! Limits on the shape of TOML, checked before any of it is built.
//!
//! The TOML parser limits dotted keys and brackets separately, so their depths multiply, and
//! whatever then walks or drops the tables overflows its stack. This check listens to the same
//! parser's events, keeps nothing but a few counts, and stops the parser from going deeper.

use std::ops::Range;
use toml_parser::decoder::Encoding;
use toml_parser::lexer::Token;
use toml_parser::parser::{self, EventReceiver};
use toml_parser::{ErrorSink, Span};

/// The most keys and lists on the way to one value.
pub(super) const DEEPEST_PATH: usize = 16;
/// The most bytes in the keys on that way, with their dots.
pub(super) const LONGEST_PATH: usize = 255;

/// The first place at which a text passes a limit.
pub(super) struct Excess {
    pub(super) span: Range<usize>,
    pub(super) message: String,
}

pub(super) fn check_document(text: &str) -> Result<(), Excess> {
    check(text, parser::parse_document)
}

pub(super) fn check_value(text: &str) -> Result<(), Excess> {
    check(text, parser::parse_value)
}

type Parse = fn(&[Token], &mut dyn EventReceiver, &mut dyn ErrorSink);

fn check(text: &str, parse: Parse) -> Result<(), Excess> {
    let tokens = toml_parser::Source::new(text).lex().into_vec();
    let mut gauge = Gauge::default();
    // Errors of syntax are left to the parse that follows.
    parse(&tokens, &mut gauge, &mut ());
    gauge.excess.map_or(Ok(()), Err)
}

#[derive(Default, Clone, Copy)]
struct PathSize {
    depth: usize,
    bytes: usize,
}

#[derive(Default)]
struct Gauge {
    /// Of the last `[heading]`.
    heading: PathSize,
    /// Of each inline table or list that is open, outermost first.
    open: Vec<PathSize>,
    /// Up to the last key that was read.
    current: PathSize,
    excess: Option<Excess>,
}

impl Gauge {
    fn descend(&mut self, key_bytes: usize, span: Span) {
        self.current.depth += 1;
        self.current.bytes += key_bytes;
        if self.excess.is_some() {
            return;
        }
        let message = if self.current.depth > DEEPEST_PATH {
            format!("tables and lists are nested at most {DEEPEST_PATH} deep")
        } else if self.current.bytes > LONGEST_PATH {
            format!("a key holds at most {LONGEST_PATH} bytes, with those of the tables round it")
        } else {
            return;
        };
        self.excess = Some(Excess { span: span.start()..span.end(), message });
    }

    /// Returns whether the parser may go inside.
    fn enter(&mut self) -> bool {
        self.open.push(self.current);
        // Broken syntax can open a table without a key, which adds nothing to the path.
        self.excess.is_none() && self.open.len() <= DEEPEST_PATH
    }

    fn leave(&mut self) {
        self.open.pop();
        self.end_value();
    }

    fn end_value(&mut self) {
        self.current = self.open.last().copied().unwrap_or(self.heading);
    }
}

impl EventReceiver for Gauge {
    fn std_table_open(&mut self, _: Span, _: &mut dyn ErrorSink) {
        self.current = PathSize::default();
    }

    fn std_table_close(&mut self, _: Span, _: &mut dyn ErrorSink) {
        self.heading = self.current;
    }

    fn array_table_open(&mut self, _: Span, _: &mut dyn ErrorSink) {
        self.current = PathSize::default();
    }

    fn array_table_close(&mut self, span: Span, _: &mut dyn ErrorSink) {
        self.descend(0, span);
        self.heading = self.current;
    }

    fn inline_table_open(&mut self, _: Span, _: &mut dyn ErrorSink) -> bool {
        self.enter()
    }

    fn inline_table_close(&mut self, _: Span, _: &mut dyn ErrorSink) {
        self.leave();
    }

    fn array_open(&mut self, span: Span, _: &mut dyn ErrorSink) -> bool {
        self.descend(0, span);
        self.enter()
    }

    fn array_close(&mut self, _: Span, _: &mut dyn ErrorSink) {
        self.leave();
    }

    fn simple_key(&mut self, span: Span, _: Option<Encoding>, _: &mut dyn ErrorSink) {
        let dot = usize::from(self.current.bytes > 0);
        self.descend(dot + span.len(), span);
    }

    fn scalar(&mut self, _: Span, _: Option<Encoding>, _: &mut dyn ErrorSink) {
        self.end_value();
    }

    fn newline(&mut self, _: Span, _: &mut dyn ErrorSink) {
        // A line without a value must not add to the next one's depth.
        if self.open.is_empty() {
            self.end_value();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(text: &str) -> String {
        check_document(text).err().map(|excess| excess.message).unwrap_or_default()
    }

    #[test]
    fn headings_dots_and_brackets_count_together() {
        let nested = |lists: usize| {
            let value = "[".repeat(lists) + &"]".repeat(lists);
            format!("x.y = [[1], {{ z = 2 }}]\n[[a.b]]\nc.d = {{ e = 1, f.g = {value} }}\nh = 1")
        };
        assert_eq!(refusal(&nested(9)), "");
        assert!(refusal(&nested(10)).contains("at most 16 deep"));
        assert!(refusal(&nested(100_000)).contains("at most 16 deep"));
    }

    #[test]
    fn a_key_counts_with_its_tables() {
        let keyed =
            |bytes: usize| format!("[{}]\nb = 1\n{} = 1", "a".repeat(200), "c".repeat(bytes));
        assert_eq!(refusal(&keyed(54)), "");
        assert!(refusal(&keyed(55)).contains("at most 255 bytes"));
    }

    #[test]
    fn strings_comments_and_siblings_do_not_count() {
        let brackets = "[{a.".repeat(100);
        let siblings = "{ a.b = [1] },".repeat(100);
        assert_eq!(refusal(&format!("a = '{brackets}' # {brackets}\nb = [{siblings}]")), "");
        assert_eq!(refusal(&"no value\n".repeat(100)), "");
    }

    /// The parser recovers from errors and builds on, so broken text needs the limit too.
    #[test]
    fn damaged_text_that_passes_builds_no_deep_table() {
        use toml::de::{DeTable, DeValue};
        fn depth(value: &DeValue) -> usize {
            let inner = match value {
                DeValue::Table(table) => table.values().map(|own| depth(own.get_ref())).max(),
                DeValue::Array(list) => list.iter().map(|own| depth(own.get_ref())).max(),
                _ => None,
            };
            inner.map_or(0, |inner| inner + 1)
        }
        let pieces =
            ["a.a.a.a.a", "b", ".", "=", "={", "{", "}", "[", "]", ",", "\n", "1", " ", "#"];
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let motif: String =
                (0..random.usize(2..8)).map(|_| pieces[random.usize(..pieces.len())]).collect();
            let text = format!("a={}", motif.repeat(40));
            if check_document(&text).is_ok() {
                let table = DeTable::parse_recoverable(&text).0.into_inner();
                let found = depth(&DeValue::Table(table));
                assert!(found <= 100, "{found}: {motif:?}");
            }
        }
    }
}
