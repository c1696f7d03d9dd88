//! A profile's text as a form sees it: values by their paths. An edit keeps the comments.

use super::Source;
use super::nesting::{self, DEEPEST_PATH, LONGEST_PATH};
use crate::error::{Error, Result};
use serde::Deserialize;
use std::collections::BTreeMap;
use std::ops::Range;
use toml_edit::{Document, DocumentMut, Item, Table, Value};

const MOST_EDITS: usize = 1000;

#[derive(Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Edit {
    /// Keys and places in lists, parted by dots, such as `step.0.recipe`.
    pub path: String,
    /// In TOML, such as `"28 V"` with its quotes. Without one, the key is removed.
    pub value: Option<String>,
}

fn child<'a>(item: &'a mut Item, key: &str) -> Option<&'a mut Item> {
    match key.parse::<usize>() {
        Ok(place) if !item.is_table_like() => item.get_mut(place),
        _ => Some(item.as_table_like_mut()?.entry(key).or_insert(Item::Table(Table::new()))),
    }
}

fn set(parent: &mut Item, key: &str, value: Option<Value>) -> Option<()> {
    match (parent, key.parse::<usize>(), value) {
        (Item::ArrayOfTables(tables), Ok(place), None) if place < tables.len() => {
            drop(tables.remove(place))
        }
        (Item::ArrayOfTables(tables), Ok(_), Some(Value::InlineTable(new))) => {
            tables.push(new.into_table())
        }
        (Item::Value(Value::Array(list)), Ok(place), None) if place < list.len() => {
            drop(list.remove(place))
        }
        (Item::Value(Value::Array(list)), Ok(_), Some(new)) => list.push(new),
        (parent, _, None) => drop(parent.as_table_like_mut()?.remove(key)),
        (Item::Table(table), _, Some(Value::InlineTable(new))) if new.is_empty() => {
            drop(table.insert(key, Item::Table(Table::new())))
        }
        (parent, _, Some(mut new)) => {
            let slot = parent.as_table_like_mut()?.entry(key).or_insert(Item::None);
            *new.decor_mut() = slot.as_value().map(|old| old.decor().clone()).unwrap_or_default();
            *slot = Item::Value(new);
        }
    }
    Some(())
}

/// An item that [`walk`] has come to.
struct Visited<'a> {
    path: &'a str,
    item: &'a Item,
    /// Where its key stands in the text.
    key_span: Option<Range<usize>>,
}

/// Visits each item within `parent`, parents first. `path` is that of `parent`, and is lent to
/// every item in turn, so the walk needs no memory for each.
fn walk(parent: &Item, path: &mut String, visit: &mut impl FnMut(Visited)) {
    let keyed = parent.as_table_like().into_iter().flat_map(|table| {
        table
            .iter()
            .map(|(key, own)| (key.to_owned(), own, table.key(key).and_then(|key| key.span())))
    });
    let listed =
        (0..).map_while(|place: usize| Some((place.to_string(), parent.get(place)?, None)));
    let parent_length = path.len();
    for (key, item, key_span) in keyed.chain(listed) {
        if parent_length > 0 {
            path.push('.');
        }
        path.push_str(&key);
        visit(Visited { path, item, key_span });
        walk(item, path, visit);
        path.truncate(parent_length);
    }
}

/// The comment after a value or a heading.
fn comment_of(item: &Item) -> Option<String> {
    let decor = item.as_value().map(Value::decor).or(item.as_table().map(Table::decor))?;
    Some(decor.suffix()?.as_str()?.trim().strip_prefix('#')?.trim().to_owned())
}

impl Edit {
    fn apply(&self, document: &mut DocumentMut) -> Result<()> {
        let Self { path, value } = self;
        if path.len() > LONGEST_PATH || path.split('.').count() > DEEPEST_PATH {
            return Err(Error::input(format!(
                "an edit's path holds at most {LONGEST_PATH} bytes and {DEEPEST_PATH} keys"
            )));
        }
        let refuse = |why: &str| Error::input(format!("`{path}` {why}"));
        let value = match value {
            Some(text) => {
                nesting::check_value(text).map_err(|excess| {
                    refuse(&format!("cannot take this value: {}", excess.message))
                })?;
                Some(text.parse::<Value>().map_err(|_| refuse("cannot take this value"))?)
            }
            None => None,
        };
        let mut keys = path.split('.');
        let last = keys.next_back().unwrap_or_default();
        keys.try_fold(document.as_item_mut(), child)
            .and_then(|parent| set(parent, last, value))
            .ok_or_else(|| refuse("is no place in this profile"))
    }
}

impl Source {
    /// A place beyond a list's end adds to it.
    pub fn edited(&self, edits: &[Edit]) -> Result<Self> {
        if edits.is_empty() {
            return Ok(self.clone());
        }
        if edits.len() > MOST_EDITS {
            return Err(Error::input(format!("a request holds at most {MOST_EDITS} edits")));
        }
        self.parse::<toml::Table>()?;
        let mut document: DocumentMut =
            self.text.parse().map_err(|cause| Error::input(format!("{cause}")))?;
        for edit in edits {
            edit.apply(&mut document)?;
        }
        Ok(Self { name: self.name.clone(), text: document.to_string() })
    }

    /// The comment after each value or heading that has one, by its path.
    pub fn comments(&self) -> BTreeMap<String, String> {
        let mut comments = BTreeMap::new();
        let document =
            self.check_nesting().ok().and_then(|()| self.text.parse::<DocumentMut>().ok());
        if let Some(document) = document {
            walk(document.as_item(), &mut String::new(), &mut |Visited { path, item, .. }| {
                comments.extend(comment_of(item).map(|comment| (path.to_owned(), comment)));
            });
        }
        comments
    }

    /// The path of the value that an error in this profile is about.
    pub fn path_of(&self, error: &Error) -> Option<String> {
        let place = error.place().filter(|place| place.file == self.name)?;
        let line_start: usize =
            self.text.split_inclusive('\n').take(place.line - 1).map(str::len).sum();
        let (_, marked) = place.excerpt.as_ref()?;
        let offset = line_start
            + self.text[line_start..].chars().take(marked.start).map(char::len_utf8).sum::<usize>();
        self.check_nesting().ok()?;
        let document = Document::parse(&self.text).ok()?;
        let mut innermost = None;
        walk(document.as_item(), &mut String::new(), &mut |Visited { path, item, key_span }| {
            if [item.span(), key_span].into_iter().flatten().any(|span| span.contains(&offset)) {
                innermost = Some(path.to_owned());
            }
        });
        let path = innermost.filter(|_| offset > 0 || !marked.is_empty());
        match (
            path,
            error.message().strip_prefix("missing key `").map(|rest| rest.trim_end_matches('`')),
        ) {
            (Some(path), Some(key)) => Some(format!("{path}.{key}")),
            (path, key) => path.or(key.map(String::from)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn edits_keep_comments_and_errors_find_their_values() {
        let text =
            "a = '1 V'  # first\n[[step]]\nname = 'µ'\n[[step]]\nlist = [{ v = 1 }, { v = 2 }]\n";
        let edit = |path: &str, value: Option<&str>| Edit {
            path: path.into(),
            value: value.map(String::from),
        };
        let source = Source { name: "test".into(), text: text.into() };
        let edits = [
            edit("a", Some("'2 V'")),
            edit("step.0", None),
            edit("step.0.list.1.v", Some("7")),
            edit("step.1", Some("{}")),
            edit("new.key", Some("true")),
        ];
        let edited = source.edited(&edits).unwrap();
        let wanted = "a = '2 V'\nstep = [{ list = [{ v = 1 }, { v = 7 }] }, {}]\nnew.key = true";
        assert_eq!(edited.parse::<toml::Table>().unwrap(), wanted.parse().unwrap());
        assert_eq!(edited.comments()["a"], "first");
        assert!(
            source.edited(&[edit("a.b", Some("1"))]).is_err()
                && source.edited(&[edit("a", Some("1\nb = 2"))]).is_err()
        );
        let at = text.rfind('2').unwrap();
        assert_eq!(source.path_of(&source.error(at..at + 1, "")).unwrap(), "step.1.list.1.v");
    }
}
