//! The command line's end of the API.

use super::api::Problem;
use crate::error::{Error, Kind, Result};
use crate::http_client;
use crate::settings::Settings;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::net::Ipv4Addr;
use std::time::Duration;
use ureq::http::{Method, Request};

const PATIENCE: Duration = Duration::from_secs(60);

pub struct Client {
    agent: ureq::Agent,
    server: String,
    token: Option<String>,
}

impl Client {
    pub fn new(server: Option<&str>, settings: &Settings) -> Result<Self> {
        let server = match server {
            Some(url) if url.contains("://") => url.trim_end_matches('/').into(),
            Some(address) => format!("http://{address}"),
            None => {
                let mut address = settings.listen()?;
                if address.ip().is_unspecified() {
                    address.set_ip(Ipv4Addr::LOCALHOST.into());
                }
                format!("http://{address}")
            }
        };
        http_client::parse_url(&server, "--server")?;
        // No proxy: it would see the token.
        Ok(Self {
            agent: http_client::agent(PATIENCE, false),
            server,
            token: settings.token()?.map(String::from),
        })
    }

    pub fn get<T: DeserializeOwned>(&self, route: &str) -> Result<T> {
        self.ask(Method::GET, route, String::new())
    }

    pub fn post<T: DeserializeOwned>(&self, route: &str, body: &impl Serialize) -> Result<T> {
        let json = serde_json::to_string(body).expect("bodies have only string keys");
        self.ask(Method::POST, route, if json == "null" { String::new() } else { json })
    }

    fn ask<T: DeserializeOwned>(&self, method: Method, route: &str, body: String) -> Result<T> {
        let server = &self.server;
        // The daemon would hang up in mid-body, and its reason would be lost.
        if body.len() > super::api::LARGEST_BODY {
            return Err(Error::input(
                "the profiles are larger than the 1 MiB that a request holds",
            ));
        }
        let mut request = Request::builder().method(&method).uri(format!("{server}/api/{route}"));
        if let Some(token) = &self.token {
            request = request.header("authorization", format!("Bearer {token}"));
        }
        let exchange = || -> std::result::Result<_, ureq::Error> {
            let mut response = match method {
                Method::GET => self.agent.run(request.body(())?)?,
                _ => self
                    .agent
                    .run(request.header("content-type", "application/json").body(body)?)?,
            };
            Ok((response.status(), response.body_mut().read_to_string()?))
        };
        let (status, text) = exchange().map_err(|cause| {
            Error::failure(format!("no daemon answers at {server}: {cause}"))
                .help("start `fetbench serve`, or give --server URL")
        })?;
        let foreign = |_| {
            Error::failure(format!("what answers at {server} is no fetbench daemon ({status})"))
        };
        if status.is_success() {
            return serde_json::from_str(&text).map_err(foreign);
        }
        let problem: Problem = serde_json::from_str(&text).map_err(foreign)?;
        let kind = if status.is_client_error() { Kind::BadInput } else { Kind::Other };
        Err(Error::new(kind, problem.text.strip_prefix("error: ").unwrap_or(&problem.error)))
    }
}
