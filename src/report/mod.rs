//! The report: one HTML file that needs no network and runs no script.

pub mod campaign;
pub mod dc_iv;
pub mod driven;
pub mod load_pull;
pub mod model;
mod plot;
pub mod pulsed;
pub mod simulation;
pub mod small_signal;
mod svg;
mod wafer;

use crate::terminal::HEADLINES;
use crate::wording::{self, Scale};
use indexmap::IndexSet;
use modeling::{Extraction, Table};
use plot::{Panel, Section};

/// Everything that came from a user or an instrument passes through here.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// A remark on another result, whose own report is `page` if it has one.
pub struct Pointer {
    pub text: String,
    pub page: Option<String>,
}

pub fn page(
    kind: &str,
    result: &Extraction,
    facts: &[(String, String)],
    pointer: Option<Pointer>,
    sections: &[Section],
) -> String {
    let pointer = pointer.map_or_else(String::new, |Pointer { text, page }| {
        let link = page.map(|page| format!(" <a href=\"{}\">Its report</a>", escape(&page)));
        format!("<p>{}.{}</p>", escape(&text), link.unwrap_or_default())
    });
    let parameters =
        result.parameters.iter().map(|(name, value)| (name.clone(), wording::estimate(value)));
    let metrics =
        result.metrics.iter().map(|(name, value)| (name.clone(), wording::metric(name, *value)));
    let cards = [
        card("Parameters", parameters),
        card("Figures", metrics),
        card("Data", facts.iter().cloned().collect::<IndexSet<_>>().into_iter()),
    ]
    .concat();
    let sections: String = sections.iter().map(section).collect();
    let tables = |are_open: bool| -> String {
        let chosen = result.tables.iter().filter(|(name, columns)| {
            HEADLINES.contains(&&name[..]) == are_open
                && *name != "contours"
                && modeling::row_count(columns) > 0
        });
        chosen.map(|(name, columns)| table(name, columns, are_open)).collect()
    };
    let (headlines, tables) = (tables(true), tables(false));
    let tables = if tables.is_empty() { tables } else { format!("<h2>Tables</h2>{tables}") };
    document(
        &format!("{kind}: {}", result.method),
        &result.warnings,
        &format!("{pointer}{headlines}<div class=cards>{cards}</div>\n{sections}{tables}"),
        "± is one standard error; – is undetermined.",
    )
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
         <title>{title}</title><style>{}</style></head>\n<body><h1>{title}</h1>\n{warnings}\n\
         {body}\n<footer>fetbench {}. {footnote}</footer></body></html>\n",
        include_str!("style.css"),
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
        format!("<section><h2>{title}</h2><div class=cards>{tables}</div></section>")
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

/// A column's standard errors go beside its values.
fn table(title: &str, table: &Table, is_open: bool) -> String {
    const MOST_ROWS: usize = 3000;
    let columns = table.iter().filter(|(name, _)| !name.ends_with("_stderr"));
    let columns: Vec<_> = columns
        .map(|(name, column)| {
            (name, Scale::of_column(name, column), table.get(&format!("{name}_stderr")))
        })
        .collect();
    let head: String = columns
        .iter()
        .map(|(name, scale, ..)| format!("<th>{name}<br><small>{}</small>", scale.unit))
        .collect();
    let mut body = String::new();
    let rows = modeling::row_count(table);
    for row in 0..rows.min(MOST_ROWS) {
        body += "<tr>";
        for (name, scale, errors) in &columns {
            body += &format!("<td>{}", wording::cell(table, name, scale, row));
            if let Some(error) =
                errors.map(|errors| errors.values[row]).filter(|error| error.is_finite())
            {
                body +=
                    &format!(" <small>±{}</small>", rf::units::significant(scale.apply(error), 2));
            }
        }
    }
    let count = wording::count(rows, "row");
    let cut = if rows > MOST_ROWS {
        format!("; the first {MOST_ROWS} are here, and all in the CSV file")
    } else {
        String::new()
    };
    format!(
        "<details{}><summary>{title}, {count}{cut}</summary><div class=wide><table class=numbers><tr>{head}{body}</table></div></details>\n",
        if is_open { " open" } else { "" }
    )
}
