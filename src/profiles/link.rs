//! How a bench profile names an instrument.

use super::Source;
use super::quantity::{Quantity, Second, or_default};
use crate::error::{Error, Kind, Place, Result, unknown_name};
use drivers::{Address, Connection, DESCRIBED, Key, check_commands};
use std::collections::BTreeMap;
use std::num::NonZeroU8;
use std::time::Duration;
use toml::Spanned;

/// One text, or several.
#[derive(serde::Deserialize)]
#[serde(untagged, expecting = "expected a text, or a list of texts")]
pub(super) enum Texts {
    One(String),
    Several(Vec<String>),
}

/// A section's `commands`.
pub(super) type Described = Option<BTreeMap<String, Spanned<Texts>>>;

/// One instrument's connection, and the line that gives its address.
#[derive(Clone)]
pub struct Link {
    /// Such as "gate source".
    pub role: &'static str,
    pub connection: Connection,
    pub place: Place,
}

impl Link {
    pub(super) fn new(
        role: &'static str,
        text: &Spanned<String>,
        channel: Option<NonZeroU8>,
        timeout: &Option<Quantity<Second>>,
        source: &Source,
    ) -> Result<Self> {
        let mut connection = Connection::new(address(text, source)?);
        connection.channel = channel.map_or(connection.channel, u8::from);
        let seconds =
            or_default(timeout, connection.timeout.as_secs_f64(), 0.01..=600.0, "timeout", source)?;
        connection.timeout = Duration::from_secs_f64(seconds);
        Ok(Self { role, connection, place: source.place(text.span()) })
    }

    /// With the commands of a driver that the profile describes.
    pub(super) fn described(
        mut self,
        driver: &Spanned<String>,
        given: &Described,
        keys: &[Key],
        source: &Source,
    ) -> Result<Self> {
        let refuse = |why: String| source.error(driver.span(), why);
        let given = match (driver.get_ref() == DESCRIBED, given) {
            (true, Some(given)) => given,
            (false, None) => return Ok(self),
            (true, None) => {
                return Err(refuse(format!(
                    "the driver `{DESCRIBED}` needs a table of `commands`"
                )));
            }
            (false, Some(_)) => {
                return Err(refuse(format!("only the driver `{DESCRIBED}` takes `commands`")));
            }
        };
        let texts = |own: &Spanned<Texts>| match own.get_ref() {
            Texts::One(text) => vec![text.clone()],
            Texts::Several(texts) => texts.clone(),
        };
        self.connection.commands =
            given.iter().map(|(key, own)| (key.clone(), texts(own))).collect();
        check_commands(&self.connection.commands, keys).map_err(|(key, why)| {
            source.error(key.map_or(driver.span(), |key| given[&key].span()), why)
        })?;
        Ok(self)
    }

    /// Such as "the gate source at TCPIP::…".
    pub fn name(&self) -> String {
        format!("the {} at {}", self.role, self.connection.address)
    }

    /// The address and the channel, as a name for files that all users of the instrument share.
    pub fn file_name(&self) -> String {
        let address = self.connection.address.to_string();
        let plain = address.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        format!("{plain}-{}", self.connection.channel)
    }

    pub fn refuse_placeholder(&self) -> Result<()> {
        if !self.connection.address.is_placeholder() {
            return Ok(());
        }
        Err(Error::input(format!("the {}'s address is still a placeholder", self.role))
            .at(self.place.clone())
            .help("put in your instrument's address, or try `fetbench sim --write-bench FILE`"))
    }

    pub fn failed(&self, cause: drivers::DriverError) -> Error {
        let kind = if cause.is_transient() { Kind::Transient } else { Kind::Other };
        let error = Error::new(kind, format!("{} {cause}", self.name()));
        match cause {
            drivers::DriverError::Uncalibrated => error.help(
                "calibrate over the recipe's band, name a `cal_set` in the bench, or set `allow_uncalibrated` in the recipe",
            ),
            _ if cause.is_link_failure() => error
                .at(self.place.clone())
                .help("check the address and the cable, and that the instrument is on with that link enabled"),
            _ => error.at(self.place.clone()),
        }
    }
}

pub(super) fn address(text: &Spanned<String>, source: &Source) -> Result<Address> {
    text.get_ref()
        .parse()
        .map_err(|cause: drivers::AddressError| source.error(text.span(), cause.to_string()))
}

pub(super) fn find_driver<T>(
    known: &'static [T],
    name_of: fn(&T) -> &str,
    wanted: &Spanned<String>,
    role: &str,
    source: &Source,
) -> Result<&'static T> {
    known.iter().find(|driver| name_of(driver) == wanted.get_ref()).ok_or_else(|| {
        let names: Vec<_> = known.iter().map(name_of).collect();
        unknown_name(&format!("{role} driver"), wanted.get_ref(), &names)
            .at(source.place(wanted.span()))
    })
}
