//! Drivers that are a table of commands. The built-in tables are in `commands/`, and a bench profile may hold its own.

pub(crate) mod analyzer;
pub(crate) mod dc_source;
pub(crate) mod rf_source;
pub(crate) mod vna;
pub(crate) mod wave_source;

use crate::scpi::Wanted;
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
const COMMON: [Key; 4] = [
    needed("models", &[]),
    optional("errors", &[]),
    optional("receipts", &[]),
    optional("prepare", &[]),
];

/// Ends a setting that is to be read back with its header's query: `:INP:COUP DC ?`.
const READ_BACK: &str = " ?";

/// The setting, if the text is one that asks to be read back.
fn setting_to_read_back(text: &str) -> Option<&str> {
    text.strip_suffix(READ_BACK).filter(|setting| setting.trim().contains(' '))
}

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
        if texts.iter().filter_map(|text| setting_to_read_back(text)).any(|text| text.contains(';'))
        {
            return refuse(format!("`{name}` can read back only one setting in each text"));
        }
        if name == "receipts" && texts != &["yes"] {
            return refuse("`receipts` is \"yes\", or is left out".into());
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

    /// Sends a key's commands, each confirmed as far as the table allows.
    pub(crate) async fn run(&mut self, key: &str, values: Values<'_>) -> Result<(), DriverError> {
        self.confirm_each(&self.texts(key, values)).await
    }

    async fn confirm_each(&mut self, texts: &[String]) -> Result<(), DriverError> {
        for text in texts {
            match setting_to_read_back(text) {
                Some(setting) => self.link.set(setting).await?,
                None => self.order(text.as_bytes()).await?,
            }
        }
        Ok(())
    }

    /// Sends a command with a receipt, if the instrument gives those.
    async fn order(&mut self, command: &[u8]) -> Result<(), DriverError> {
        if self.has("receipts") {
            self.link.binary_order(command).await
        } else {
            self.link.binary_command(command).await
        }
    }

    /// A key's commands, for a caller that confirms their effect itself.
    fn plain_texts(&self, key: &str, values: Values) -> Vec<String> {
        let texts = self.texts(key, values);
        texts.iter().map(|text| setting_to_read_back(text).unwrap_or(text).to_owned()).collect()
    }

    /// Starts the slow work of a key, whose end `has_operation_ended` reports.
    async fn start(&mut self, key: &str) -> Result<(), DriverError> {
        let command = self.lead_up_to(key, &[]).await?;
        let with_receipt = self.has("receipts");
        self.link.start_operation(&command, with_receipt).await
    }

    /// Spares the instrument a setting that it has already.
    pub(crate) async fn set(
        &mut self,
        key: &'static str,
        values: Values<'_>,
    ) -> Result<(), DriverError> {
        let (texts, place) = (self.texts(key, values), (key, self.channel));
        if self.sent.remove(&place).as_ref() != Some(&texts) {
            self.confirm_each(&texts).await?;
        }
        self.sent.insert(place, texts);
        Ok(())
    }

    /// Whether `set_number` was last given these values for this key.
    fn has_sent(&self, key: &'static str, values: Values) -> bool {
        self.sent.get(&(key, self.channel)) == Some(&self.plain_texts(key, values))
    }

    /// Sets a number with the key `set`, and reads it back with the key `get`.
    async fn set_number(
        &mut self,
        set: &'static str,
        get: &str,
        values: Values<'_>,
        wanted: Wanted,
    ) -> Result<(), DriverError> {
        let mut commands = self.plain_texts(set, values);
        let setting = commands.clone();
        commands.extend(self.plain_texts(get, &[]));
        let query = commands.pop().ok_or_else(|| lacks_command(get))?;
        self.link.set_number(&commands, &query, wanted).await.inspect_err(|_| self.forget())?;
        self.sent.insert((set, self.channel), setting);
        Ok(())
    }

    /// After anything that may have changed the instrument behind our back.
    pub(crate) fn forget(&mut self) {
        self.sent.clear();
    }

    /// Sends all texts of a key but the last, and returns that.
    async fn lead_up_to(&mut self, key: &str, values: Values<'_>) -> Result<String, DriverError> {
        let mut texts = self.texts(key, values);
        let last = texts.pop().ok_or_else(|| lacks_command(key))?;
        self.confirm_each(&texts).await.map(|()| last)
    }

    /// Asks for a new measurement, so only once. Its lead-up is sent too often to be confirmed.
    async fn measure<const N: usize>(&mut self, key: &str) -> Result<[f64; N], DriverError> {
        let mut texts = self.plain_texts(key, &[]);
        let query = texts.pop().ok_or_else(|| lacks_command(key))?;
        self.link.commands(&texts).await?;
        self.link.numbers(&query).await
    }

    /// This and the next two ask for what the instrument holds, until two replies agree.
    async fn query(&mut self, key: &str) -> Result<String, DriverError> {
        let query = self.lead_up_to(key, &[]).await?;
        self.link.agreed(&query).await
    }

    async fn number(&mut self, key: &str) -> Result<f64, DriverError> {
        let query = self.lead_up_to(key, &[]).await?;
        self.link.agreed_number(&query).await
    }

    async fn is_on(&mut self, key: &str) -> Result<bool, DriverError> {
        let query = self.lead_up_to(key, &[]).await?;
        self.link.is_on(&query).await
    }

    /// Fails unless `key` gives the number that is wanted.
    async fn verify(&mut self, key: &str, wanted: Wanted) -> Result<(), DriverError> {
        let query = self.lead_up_to(key, &[]).await?;
        self.link.verify(&query, wanted).await.inspect_err(|_| self.forget())
    }

    /// Switches the output, and confirms it. An ignored command is sent once more.
    pub(crate) async fn switch(&mut self, on: bool) -> Result<(), DriverError> {
        let commands = self.plain_texts(if on { "on" } else { "off" }, &[]);
        for _ in 0..2 {
            self.link.commands(&commands).await?;
            if self.is_on("is_on").await? == on {
                return Ok(());
            }
        }
        Err(DriverError::not_switched(on))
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

fn lacks_command(key: &str) -> DriverError {
    DriverError::Unable(format!("has no command for `{key}`"))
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
