//! The one way in which the program makes HTTP requests.

use crate::error::{Error, Result};
use std::net::IpAddr;
use std::time::Duration;
use ureq::Agent;
use ureq::http::Uri;

pub fn parse_url(text: &str, what: &str) -> Result<Uri> {
    let is_web =
        |url: &Uri| matches!(url.scheme_str(), Some("http" | "https")) && url.host().is_some();
    // The text is not shown: a webhook's address is its password.
    let refusal =
        || Error::input(format!("{what} is not an address that begins with http:// or https://"));
    text.parse().ok().filter(is_web).ok_or_else(refusal)
}

pub fn is_loopback(host: &str) -> bool {
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    host.eq_ignore_ascii_case("localhost") || address.is_ok_and(|address| address.is_loopback())
}

/// It follows no redirection, and leaves every status to the caller.
pub fn agent(timeout: Duration, may_use_proxy: bool) -> Agent {
    #[allow(
        deprecated,
        reason = "it lacks post-quantum key exchange, which a webhook can do without"
    )]
    let provider = rustls::crypto::ring::default_provider();
    // It fails only if it has been done before.
    provider.install_default().ok();
    let config = Agent::config_builder()
        .timeout_global(Some(timeout))
        .http_status_as_error(false)
        .max_redirects(0);
    // A kept connection may have been closed meanwhile, and a request must not be sent twice.
    let config = config.max_idle_connections(0);
    if may_use_proxy { config } else { config.proxy(None) }.build().into()
}
