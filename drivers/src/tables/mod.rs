//! Drivers that are a table of commands. The built-in tables are in `commands/`, and a bench profile may hold its own.

pub(crate) mod analyzer;
pub(crate) mod dc_source;
pub(crate) mod rf_source;
pub(crate) mod vna;
pub(crate) mod wave_source;

use crate::{Connection, DriverError, Scpi};
use std::collections::{BTreeMap, HashMap};
use std::fmt::Display;

/// For each key, one or more texts in which `{name}` stands for a value.
pub type Commands = BTreeMap<String, Vec<String>>;

/// One key of a role's table.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Key {
    /// As profiles spell it.
    pub name: &'static str,
    /// Whether a table must have it.
    pub is_needed: bool,
    /// The names that its texts may hold, beside `channel` and `letter`. If there are any, it must use one.
    pub values: &'static [&'static str],
}

const fn needed(name: &'static str, values: &'static [&'static str]) -> Key {
    Key { name, is_needed: true, values }
}

const fn optional(name: &'static str, values: &'static [&'static str]) -> Key {
    Key { name, is_needed: false, values }
}

/// Those of every role.
const COMMON: [Key; 3] = [needed("models", &[]), optional("errors", &[]), optional("prepare", &[])];

/// Checks a table against its role's keys. A fault comes with the key that it is in, if that is there.
pub fn check_commands(commands: &Commands, keys: &[Key]) -> Result<(), (Option<String>, String)> {
    let keys = || COMMON.iter().chain(keys);
    for (name, texts) in commands {
        let refuse = |why: String| Err((Some(name.clone()), why));
        let Some(key) = keys().find(|key| key.name == name) else {
            return refuse(format!(
                "there is no key `{name}`; there are: {}",
                Vec::from_iter(keys().map(|key| key.name)).join(", ")
            ));
        };
        if texts.is_empty()
            || texts.iter().any(|text| text.trim().is_empty() || text.contains(char::is_control))
        {
            return refuse(format!("`{name}` needs one or more texts, each of one line"));
        }
        let used: Vec<&str> = texts
            .iter()
            .flat_map(|text| text.split('{').skip(1))
            .filter_map(|rest| Some(rest.split_once('}')?.0))
            .collect();
        let known = || key.values.iter().chain(&["channel", "letter"]);
        let listed = Vec::from_iter(known().map(|value| format!("{{{value}}}"))).join(", ");
        if let Some(other) = used.iter().find(|value| !known().any(|own| own == *value)) {
            return refuse(format!("`{name}` has no value {{{other}}}, only {listed}"));
        }
        if let Some(first) =
            key.values.first().filter(|_| !key.values.iter().any(|value| used.contains(value)))
        {
            return refuse(format!("`{name}` must pass its value on, as {{{first}}}"));
        }
    }
    match keys().find(|key| key.is_needed && !commands.contains_key(key.name)) {
        Some(key) => Err((None, format!("the commands lack `{}`", key.name))),
        None => Ok(()),
    }
}

fn built_in(text: &str) -> Commands {
    let texts = |value: toml::Value| match value {
        toml::Value::String(text) => vec![text],
        list => list.try_into().expect("a built-in table has only texts, as a test shows"),
    };
    let table: toml::Table = text.parse().expect("a built-in table is TOML, as a test shows");
    table.into_iter().map(|(key, value)| (key, texts(value))).collect()
}

type Values<'a> = &'a [(&'a str, &'a (dyn Display + Sync))];

/// An instrument, and its commands.
pub(crate) struct Table {
    pub(crate) link: Scpi,
    pub(crate) channel: u8,
    commands: Commands,
    /// What `set` has last sent, by key and channel.
    sent: HashMap<(&'static str, u8), Vec<String>>,
}

impl Table {
    /// From the texts of built-in tables, of which the later count; or without any, from the connection's own.
    pub(crate) fn new(connection: &Connection, texts: &[&str]) -> Self {
        let commands: Commands = if texts.is_empty() {
            connection.commands.clone()
        } else {
            texts.iter().copied().flat_map(built_in).collect()
        };
        let mut link = connection.link();
        commands.get("errors").into_iter().flatten().for_each(|query| link.set_error_query(query));
        Self { link, channel: connection.channel, commands, sent: HashMap::new() }
    }

    pub(crate) fn has(&self, key: &str) -> bool {
        self.commands.contains_key(key)
    }

    fn uses(&self, key: &str, value: &str) -> bool {
        self.commands
            .get(key)
            .is_some_and(|texts| texts.iter().any(|text| text.contains(&format!("{{{value}}}"))))
    }

    /// None for a key that is not there.
    fn texts(&self, key: &str, values: Values) -> Vec<String> {
        let letter = char::from(b'a' + self.channel.clamp(1, 26) - 1);
        let fill = |text: &String| {
            let own: Values = &[("channel", &self.channel), ("letter", &letter)];
            own.iter().chain(values).fold(text.clone(), |text, (name, value)| {
                let mark = format!("{{{name}}}");
                if text.contains(&mark) { text.replace(&mark, &value.to_string()) } else { text }
            })
        };
        self.commands.get(key).into_iter().flatten().map(fill).collect()
    }

    pub(crate) async fn run(&mut self, key: &str, values: Values<'_>) -> Result<(), DriverError> {
        self.link.commands(&self.texts(key, values)).await
    }

    /// Spares the instrument a setting that it has already. Returns whether it was sent.
    pub(crate) async fn set(
        &mut self,
        key: &'static str,
        values: Values<'_>,
    ) -> Result<bool, DriverError> {
        let (texts, place) = (self.texts(key, values), (key, self.channel));
        let is_new = self.sent.remove(&place).as_ref() != Some(&texts);
        if is_new {
            self.link.commands(&texts).await?;
        }
        self.sent.insert(place, texts);
        Ok(is_new)
    }

    /// After anything that may have changed the instrument behind our back.
    pub(crate) fn forget(&mut self) {
        self.sent.clear();
    }

    /// Sends all texts of a key but the last, and returns that.
    async fn lead_up_to(&mut self, key: &str, values: Values<'_>) -> Result<String, DriverError> {
        let mut texts = self.texts(key, values);
        let last = texts
            .pop()
            .ok_or_else(|| DriverError::Unable(format!("has no command for `{key}`")))?;
        self.link.commands(&texts).await.map(|()| last)
    }

    async fn query(&mut self, key: &str) -> Result<String, DriverError> {
        let query = self.lead_up_to(key, &[]).await?;
        self.link.query(&query).await
    }

    async fn number(&mut self, key: &str) -> Result<f64, DriverError> {
        let query = self.lead_up_to(key, &[]).await?;
        self.link.number(&query).await
    }

    async fn is_on(&mut self, key: &str) -> Result<bool, DriverError> {
        let query = self.lead_up_to(key, &[]).await?;
        self.link.is_on(&query).await
    }

    /// Fails unless the number that `key` asks for is within `tolerance` of `wanted`.
    async fn verify(
        &mut self,
        key: &str,
        name: &'static str,
        wanted: f64,
        tolerance: f64,
    ) -> Result<(), DriverError> {
        DriverError::verify(name, wanted, self.number(key).await?, tolerance)
            .inspect_err(|_| self.forget())
    }

    /// Switches the output, and confirms it.
    pub(crate) async fn switch(&mut self, on: bool) -> Result<(), DriverError> {
        self.run(if on { "on" } else { "off" }, &[]).await?;
        DriverError::verify("its output", on.into(), self.is_on("is_on").await?.into(), 0.0)
    }

    /// Returns the identity, if its model field begins with one of the table's.
    pub(crate) async fn identify(&mut self) -> Result<String, DriverError> {
        self.forget();
        let models = self.texts("models", &[]);
        let models = Vec::from_iter(models.iter().map(String::as_str));
        self.link
            .identify(&models, &format!("a model that begins with {}", models.join(", ")))
            .await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_built_in_table_suits_one_role() {
        let roles =
            [analyzer::KEYS, dc_source::KEYS, rf_source::KEYS, vna::KEYS, wave_source::KEYS];
        for entry in
            std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/src/tables/commands")).unwrap()
        {
            let path = entry.unwrap().path();
            let base = if path.ends_with("copper-mountain.toml") {
                include_str!("commands/keysight-ena.toml")
            } else {
                ""
            };
            let commands = [base, &std::fs::read_to_string(&path).unwrap()]
                .into_iter()
                .flat_map(built_in)
                .collect();
            let verdicts = roles.map(|keys| check_commands(&commands, keys));
            assert_eq!(verdicts.iter().flatten().count(), 1, "{path:?}: {verdicts:?}");
        }
    }
}
