//! Who may use the API. A web page that an operator happens to visit must not.

use super::Problem;
use crate::error::{Error, Result};
use crate::http_client::is_loopback;
use crate::settings::Settings;
use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use std::net::IpAddr;
use std::sync::Arc;

pub struct Access {
    listening_on: IpAddr,
    host_name: Option<String>,
    token: Option<String>,
}

impl Access {
    pub fn new(settings: &Settings) -> Result<Self> {
        let (listening_on, token) = (settings.listen()?.ip(), settings.token()?);
        // A host name on loopback means a proxy in front, which opens it to others just the same.
        if token.is_none() && (!listening_on.is_loopback() || settings.host_name.is_some()) {
            return Err(Error::input(
                "to be reached from other computers, the daemon needs a token",
            )
            .help("set FETBENCH_TOKEN, or `token` in the settings file"));
        }
        Ok(Self {
            listening_on,
            host_name: settings.host_name.clone(),
            token: token.map(String::from),
        })
    }

    /// Any other name could be a stranger's, made to resolve to this computer.
    fn is_own_host(&self, host: &str) -> bool {
        let Some(authority) = host.parse::<Authority>().ok().filter(|_| !host.contains('@')) else {
            return false;
        };
        let (name, own) = (authority.host(), self.listening_on);
        is_loopback(name)
            || self.host_name.as_ref().is_some_and(|known| known.eq_ignore_ascii_case(name))
            || name
                .trim_matches(['[', ']'])
                .parse()
                .is_ok_and(|ip: IpAddr| ip == own || own.is_unspecified())
    }

    fn admit(
        &self,
        method: &Method,
        path: &str,
        headers: &HeaderMap,
    ) -> std::result::Result<(), (StatusCode, &'static str)> {
        let text = |name: &str| headers.get(name).map(|value| value.to_str().unwrap_or("?"));
        let host = text("host").filter(|host| self.is_own_host(host));
        let host = host.ok_or((
            StatusCode::FORBIDDEN,
            "the Host is not this daemon's; see its `host_name` setting",
        ))?;
        let is_own_origin = |origin: &str| {
            origin.split_once("://").is_some_and(|(_, from)| from.eq_ignore_ascii_case(host))
        };
        // Browsers leave the Origin out of some requests, but then say where those come from.
        let follows_a_link = method == Method::GET && text("sec-fetch-dest") == Some("document");
        let is_foreign =
            matches!(text("sec-fetch-site"), Some("cross-site" | "same-site")) && !follows_a_link;
        if is_foreign || !text("origin").is_none_or(is_own_origin) {
            return Err((StatusCode::FORBIDDEN, "requests from another origin are refused"));
        }
        let shown = text("authorization").and_then(|value| value.split_once(' '));
        let shown = shown
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
            .map_or("", |(_, token)| token);
        // The console's own files hold nothing of the bench, and it is they that ask for the token.
        let is_public = path == "/" || path.starts_with("/console/");
        match is_public || self.token.as_ref().is_none_or(|token| is_same_secret(token, shown)) {
            true => Ok(()),
            false => Err((StatusCode::UNAUTHORIZED, "the token is missing or wrong")),
        }
    }
}

/// Takes as long wherever the first difference is.
fn is_same_secret(a: &str, b: &str) -> bool {
    let differences =
        a.bytes().zip(b.bytes()).fold(0, |all, (a, b)| std::hint::black_box(all | (a ^ b)));
    a.len() == b.len() && differences == 0
}

pub(super) async fn check(
    State(access): State<Arc<Access>>,
    request: Request,
    next: Next,
) -> Response {
    let mut response = match access.admit(request.method(), request.uri().path(), request.headers())
    {
        Ok(()) => next.run(request).await,
        Err((status, why)) => Problem::new(status, why).into_response(),
    };
    if response.status() == StatusCode::UNAUTHORIZED {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    for (name, value) in
        [(header::X_CONTENT_TYPE_OPTIONS, "nosniff"), (header::CACHE_CONTROL, "no-store")]
    {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn beyond_loopback_only_its_own_address_and_name_are_hosts() {
        let access = |ip: &str| Access {
            listening_on: ip.parse().unwrap(),
            host_name: Some("Bench.example".into()),
            token: None,
        };
        for (host, on_one, on_all) in [
            ("192.0.2.5:8417", true, true),
            ("192.0.2.6:8417", false, true),
            ("bench.example", true, true),
            ("[::1]:8417", true, true),
            ("bench.example.invalid", false, false),
            ("other.example@localhost", false, false),
            ("", false, false),
        ] {
            assert_eq!(
                (access("192.0.2.5").is_own_host(host), access("0.0.0.0").is_own_host(host)),
                (on_one, on_all),
                "{host}"
            );
        }
    }
}
