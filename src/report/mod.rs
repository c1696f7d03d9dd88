//! The report: one HTML file that needs no network and runs no script.

pub mod campaign;
pub mod dc_iv;
pub mod design;
pub mod driven;
pub mod load_pull;
pub mod measured;
pub mod model;
pub mod plan;
mod plot;
pub mod pulsed;
pub mod simulation;
pub mod small_signal;
mod svg;
mod view;
mod wafer;

pub use plot::{Panel, Section};
use view::{Card, TextTable};
pub use view::{Pointer, VIEW_FILE, View};

pub const STYLE: &str = include_str!("style.css");

/// Everything that came from a user or an instrument passes through here.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

pub fn page(view: &View) -> String {
    let pointer = view.pointer.as_ref().map_or_else(String::new, |Pointer { text, page }| {
        let link =
            page.as_ref().map(|page| format!(" <a href=\"{}\">Its report</a>", escape(page)));
        format!("<p>{}.{}</p>", escape(text), link.unwrap_or_default())
    });
    let cards: String =
        view.cards.iter().map(|Card { title, rows }| card(title, rows.iter().cloned())).collect();
    let sections: String = view.sections.iter().map(section).collect();
    let tables = |are_open: bool| -> String {
        view.tables.iter().filter(|own| own.is_headline == are_open).map(table).collect()
    };
    let (headlines, tables) = (tables(true), tables(false));
    let tables = if tables.is_empty() { tables } else { format!("<h2>Tables</h2>{tables}") };
    let body = format!("{pointer}{headlines}<div class=cards>{cards}</div>\n{sections}{tables}");
    document(&view.title, &view.warnings, &body, "± is one standard error; – is undetermined.")
}

/// Warnings come first.
fn document(title: &str, warnings: &[String], body: &str, footnote: &str) -> String {
    let items: String =
        warnings.iter().map(|warning| format!("<li>{}</li>", escape(warning))).collect();
    let warnings = match warnings.is_empty() {
        true => "<p class=clear>No warnings.</p>".into(),
        false => format!("<section class=warnings><h2>Warnings</h2><ul>{items}</ul></section>"),
    };
    format!(
        "<!doctype html>\n<html lang=en><head><meta charset=utf-8>\
         <meta name=viewport content=\"width=device-width, initial-scale=1\">\
         <title>{title}</title><style>{STYLE}</style></head>\n<body><h1>{title}</h1>\n{warnings}\n\
         {body}\n<footer>fetbench {}. {footnote}</footer></body></html>\n",
        env!("CARGO_PKG_VERSION"),
        title = escape(title),
    )
}

fn card(title: &str, rows: impl Iterator<Item = (String, String)>) -> String {
    const MOST_ROWS: usize = 16;
    let rows: Vec<String> = rows
        .map(|(name, text)| format!("<tr><th>{}<td>{}", escape(&name), escape(&text)))
        .collect();
    let tables: String =
        rows.chunks(MOST_ROWS).map(|rows| format!("<table>{}</table>", rows.concat())).collect();
    if rows.is_empty() {
        tables
    } else {
        format!("<section><h2>{}</h2><div class=cards>{tables}</div></section>", escape(title))
    }
}

fn section(section: &Section) -> String {
    let panels: String = section.panels.iter().map(panel).collect();
    format!("<h2>{}</h2><p>{}</p>\n{panels}", escape(&section.title), escape(&section.note))
}

fn panel(panel: &Panel) -> String {
    let entry = |(label, colour): &(String, plot::Colour)| {
        format!("<span><i style=\"background:{colour}\"></i>{}</span>", escape(label))
    };
    let legend: String = panel.legend.iter().map(entry).collect();
    let plots: String = panel.plots.iter().map(svg::draw).collect();
    let body = format!("<div class=legend>{legend}</div><div class=plots>{plots}</div>");
    match &panel.title {
        Some(title) => format!(
            "<details{}><summary>{}</summary>{body}</details>\n",
            if panel.open { " open" } else { "" },
            escape(title)
        ),
        None => body + "\n",
    }
}

fn table(table: &TextTable) -> String {
    let head: String = table
        .columns
        .iter()
        .map(|(name, unit)| format!("<th>{}<br><small>{}</small>", escape(name), escape(unit)))
        .collect();
    let cell = |text: &String| match text.split_once(" ±") {
        Some((value, error)) => format!("<td>{} <small>±{}</small>", escape(value), escape(error)),
        None => format!("<td>{}", escape(text)),
    };
    let body: String = table
        .rows
        .iter()
        .map(|row| format!("<tr>{}", row.iter().map(cell).collect::<String>()))
        .collect();
    format!(
        "<details{}><summary>{}</summary><div class=wide><table class=numbers><tr>{head}{body}</table></div></details>\n",
        if table.is_headline { " open" } else { "" },
        escape(&table.title)
    )
}
