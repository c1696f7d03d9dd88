//! The console's files, from inside the binary.

use crate::report;
use axum::Router;
use axum::http::header;
use axum::routing::get;

/// Its own scripts and styles, and nothing from elsewhere. No other page may frame its buttons.
const POLICY: &str =
    "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

macro_rules! embedded {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../../console/", $name)))),*]
    };
}

const FILES: &[(&str, &str)] = embedded![
    "api.js",
    "bench.js",
    "console.css",
    "dom.js",
    "extract.js",
    "form.js",
    "frames.js",
    "icon.svg",
    "index.html",
    "launch.js",
    "live.js",
    "main.js",
    "numbers.js",
    "overlay.js",
    "plot.js",
    "queue.js",
    "result.js",
    "results.js",
    "sections.js",
    "wafer.js",
];

pub(super) fn router<S: Clone + Send + Sync + 'static>() -> Router<S> {
    FILES.iter().chain(&[("report.css", report::STYLE)]).fold(
        Router::new(),
        |router, &(name, text)| {
            let (path, kind) = match name.rsplit('.').next() {
                Some("html") => ("/".into(), "text/html; charset=utf-8"),
                Some("css") => (format!("/console/{name}"), "text/css; charset=utf-8"),
                Some("svg") => (format!("/console/{name}"), "image/svg+xml"),
                _ => (format!("/console/{name}"), "text/javascript; charset=utf-8"),
            };
            router.route(
                &path,
                get((
                    [(header::CONTENT_TYPE, kind), (header::CONTENT_SECURITY_POLICY, POLICY)],
                    text,
                )),
            )
        },
    )
}
