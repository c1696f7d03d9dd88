//! The settings of an installation. Flags overrule the environment, and that the file.

use crate::error::{Error, Result};
use crate::profiles::Source;
use config::{Config, Environment};
use serde::{Deserialize, Serialize};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use tracing::level_filters::LevelFilter;

const USUAL_FILE: &str = "fetbench.toml";
const USUAL_ADDRESS: &str = "127.0.0.1:8417";
const SHORTEST_TOKEN: usize = 16;

#[derive(Default, Serialize, Deserialize, clap::Args)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    /// The bench profile
    #[arg(long, value_name = "FILE")]
    pub bench: Option<PathBuf>,
    /// The folder that holds the runs and the queue [default: fetbench-data]
    #[arg(long, value_name = "DIR")]
    pub data: Option<PathBuf>,
    /// The folder whose recipes/ and devices/ requests may name [default: .]
    #[arg(long, value_name = "DIR")]
    pub profiles: Option<PathBuf>,
    /// Any address but loopback needs a token [default: 127.0.0.1:8417]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<String>,
    /// No flag, since every user of the computer can see those.
    #[arg(skip)]
    token: Option<String>,
    /// The name by which other computers reach this one
    #[arg(long, value_name = "NAME")]
    pub host_name: Option<String>,
    /// At the start, go on with the job that was running when the daemon ended
    #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true")]
    pub auto_resume: Option<bool>,
    /// Post the end of each job here, as JSON
    #[arg(long, value_name = "URL")]
    pub webhook: Option<String>,
    /// Run this at the end of each job, with the same JSON as its input
    #[arg(long, value_name = "PROGRAM")]
    pub on_end: Option<PathBuf>,
    /// error, warn, info, debug or trace [default: info]
    #[arg(long, value_name = "LEVEL")]
    log_level: Option<String>,
}

impl Settings {
    pub fn load(file: Option<&Path>, flags: &Self) -> Result<Self> {
        let file = file.or(Some(Path::new(USUAL_FILE)).filter(|path| path.exists()));
        let from_file = file.map_or(Ok(Self::default()), Self::read)?;
        // Other variables with our prefix are none of our business, and need not even be text.
        let keys = serde_json::to_value(Self::default()).unwrap_or_default();
        let names = keys
            .as_object()
            .into_iter()
            .flatten()
            .map(|(key, _)| format!("FETBENCH_{}", key.to_uppercase()));
        let variables =
            names.filter_map(|name| std::env::var(&name).ok().map(|value| (name, value)));
        let environment = Environment::with_prefix("FETBENCH")
            .ignore_empty(true)
            .source(Some(variables.collect()));
        let merge = || {
            let layers = Config::builder().add_source(from_file.layer()?).add_source(environment);
            layers.add_source(flags.layer()?).build()?.try_deserialize()
        };
        merge().map_err(|cause| Error::input(format!("a setting is wrong: {cause}")))
    }

    /// Only what is set, so that the rest shows through from below.
    fn layer(&self) -> std::result::Result<Config, config::ConfigError> {
        let mut keys = serde_json::to_value(self)
            .map_err(|cause| config::ConfigError::Message(cause.to_string()))?;
        keys.as_object_mut().into_iter().for_each(|keys| keys.retain(|_, value| !value.is_null()));
        Config::try_from(&keys)
    }

    /// Strictly, for errors that point into the file. Its paths start from its folder.
    fn read(path: &Path) -> Result<Self> {
        let mut settings: Self = Source::read(path)?.parse()?;
        let Self { bench, data, profiles, on_end, .. } = &mut settings;
        let folder =
            path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
        // A program that is not there is sought on the PATH.
        let program = on_end
            .as_mut()
            .filter(|program| program.components().count() > 1 || folder.join(program).is_file());
        for given in
            [bench.as_mut(), data.as_mut(), profiles.as_mut(), program].into_iter().flatten()
        {
            *given = folder.join(&*given);
        }
        Ok(settings)
    }

    pub fn with_data(data: Option<PathBuf>) -> Self {
        Self { data, ..Self::default() }
    }

    pub fn data(&self) -> &Path {
        self.data.as_deref().unwrap_or(Path::new("fetbench-data"))
    }

    pub fn listen(&self) -> Result<SocketAddr> {
        let text = self.listen.as_deref().unwrap_or(USUAL_ADDRESS);
        text.replace("localhost:", "127.0.0.1:").parse().map_err(|_| {
            Error::input(format!(
                "`listen` is \"{text}\", not an IP address and a port, such as \"{USUAL_ADDRESS}\""
            ))
        })
    }

    pub fn token(&self) -> Result<Option<&str>> {
        let is_sound = |token: &str| {
            token.len() >= SHORTEST_TOKEN && token.bytes().all(|byte| byte.is_ascii_graphic())
        };
        match self.token.as_deref() {
            Some(token) if !is_sound(token) => Err(Error::input(format!(
                "the `token` must be {SHORTEST_TOKEN} or more ASCII characters, without blanks"
            ))),
            token => Ok(token),
        }
    }

    pub fn log_level(&self) -> Result<Option<LevelFilter>> {
        let refuse = |text| {
            Error::input(format!(
                "`log_level` is \"{text}\", not error, warn, info, debug or trace"
            ))
        };
        self.log_level.as_ref().map(|text| text.parse().map_err(|_| refuse(text))).transpose()
    }
}
