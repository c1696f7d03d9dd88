//! The summary of a campaign, as a page.

use super::plot::{Axes, Cell, Colour, Panel, Plot, Series, Stroke};
use super::svg::with_unit;
use super::view::{Card, TextTable};
use super::{Section, View, card, document, escape, section, table};
use crate::campaign::Verdict;
use crate::campaign::summary::{Pass, Summary, Visit};
use crate::profiles::quantity::ZERO_CELSIUS;
use crate::storage::{Status, name_of};
use indexmap::IndexMap;

/// Without the links to its runs.
pub fn view(summary: &Summary) -> View {
    let progress = format!("{}, {} of {} steps", summary.status, summary.steps, summary.planned);
    let facts = [
        ("Campaign", &summary.id),
        ("Sample", &summary.sample),
        ("Notes", &summary.notes),
        ("Status", &progress),
    ];
    let facts = facts
        .into_iter()
        .filter(|(_, text)| !text.is_empty())
        .map(|(name, text)| (name.into(), text.clone()));
    let mut sections = wafer_maps(summary, true);
    let measured = || summary.passes.iter().filter(|pass| !pass.spread.is_empty());
    sections.extend((measured().count() > 1).then(|| Section {
        title: "Against temperature".into(),
        note: "A dot for each device, and a line through the means.".into(),
        panels: vec![trends(summary)],
    }));
    let spread = |pass: &Pass| {
        let mut rows = summary.spread_rows(pass);
        let columns = rows.remove(0).into_iter().map(|name| (name, String::new())).collect();
        TextTable { title: pass.title(), is_headline: true, columns, rows }
    };
    let mut warnings = [summary.errors.clone(), remarks(summary)].concat();
    if summary.status != Status::Complete {
        warnings.insert(0, format!("the campaign is not complete: {progress}"));
    }
    let joint = summary
        .over_temperature
        .iter()
        .map(|result| Card { title: result.title.clone(), rows: result.rows().collect() });
    let cards =
        [Card { title: "Data".into(), rows: facts.collect() }].into_iter().chain(joint).collect();
    View {
        title: "Campaign".into(),
        warnings,
        pointer: None,
        cards,
        sections,
        tables: measured().map(spread).collect(),
    }
}

/// One for each temperature, if there is a wafer.
pub fn wafer_maps(summary: &Summary, with_values: bool) -> Vec<Section> {
    let of_pass = |pass: &Pass| {
        let panels: Vec<Panel> = maps(summary, pass, with_values)
            .into_iter()
            .filter(|maps| !maps.plots.is_empty())
            .collect();
        (!panels.is_empty()).then(|| Section { title: pass.title(), note: String::new(), panels })
    };
    summary.passes.iter().filter_map(of_pass).collect()
}

pub fn page(summary: &Summary, view: &View) -> String {
    let mut body =
        format!("<div class=cards>{}</div>\n", card("Data", view.cards[0].rows.iter().cloned()));
    body.extend(view.sections.iter().map(section).chain(view.tables.iter().map(table)));
    for result in &summary.over_temperature {
        let link = result
            .folder
            .as_ref()
            .map(|folder| format!("<a href=\"{}/report.html\">Its report</a>", escape(folder)));
        let remarks: String = result
            .remarks
            .iter()
            .map(|remark| format!("<p>Warning: {}.</p>", escape(remark)))
            .collect();
        body += &format!(
            "<div class=cards>{}</div>{remarks}<p>{}</p>",
            card(&result.title, result.rows()),
            link.unwrap_or_default()
        );
    }
    let footnote = "Skipped devices have no values. std is the sample's standard deviation.";
    document(&view.title, &view.warnings, &(body + &devices(summary)), footnote)
}

/// Each remark once, with where it was made.
fn remarks(summary: &Summary) -> Vec<String> {
    const MOST_NAMED: usize = 4;
    let mut places: IndexMap<&String, Vec<String>> = IndexMap::new();
    for visit in summary.visits() {
        visit
            .remarks
            .iter()
            .for_each(|remark| places.entry(remark).or_default().push(visit.position.to_string()));
    }
    let line = |(remark, places): (&String, Vec<String>)| match places.len() {
        ..=MOST_NAMED => format!("{}: {remark}", places.join(", ")),
        count => format!("{} and {} more: {remark}", places[0], count - 1),
    };
    places.into_iter().map(line).collect()
}

fn look(verdict: Verdict) -> (Colour, &'static str) {
    match verdict {
        Verdict::Passed => (Colour([0x7c, 0xc5, 0x94]), ""),
        Verdict::Flagged => (Colour([0xf2, 0xb8, 0x4b]), "!"),
        Verdict::Pending => (Colour::GREY, ""),
        Verdict::Skipped => (Colour([0xe8, 0x7c, 0x72]), "×"),
    }
}

/// The verdicts, and then each value.
fn maps(summary: &Summary, pass: &Pass, with_values: bool) -> Vec<Panel> {
    let map = |title: String, range, paint: &dyn Fn(&Visit) -> (Colour, String)| {
        let cell = |visit: &Visit| {
            let (colour, text) = paint(visit);
            let tip = format!("{}: {text}", visit.position);
            Some(Cell { site: visit.position.site?, colour, mark: look(visit.verdict).1, tip })
        };
        let cells: Vec<Cell> = pass.devices.iter().map(cell).collect::<Option<_>>()?;
        Some(Plot { title, axes: Axes::Wafer { cells, range }, series: Vec::new() })
    };
    let Some(verdicts) =
        map("Wafer map".into(), None, &|visit| (look(visit.verdict).0, name_of(&visit.verdict)))
    else {
        return Vec::new();
    };
    let values = pass.spread.iter().filter(|_| with_values).filter_map(|(name, spread)| {
        let scale = summary.scale(name);
        // A nearly constant value is shown as such, not as its magnified noise.
        let half = ((spread.max - spread.min) / 2.0).max(0.01 * spread.mean.abs()).max(1e-300);
        let least = (spread.min + spread.max) / 2.0 - half;
        let paint = |visit: &Visit| match visit.values.get(name) {
            Some(value) => {
                let share = (value - least) / (2.0 * half);
                (Colour::on_ramp(share), format!("{} {}", scale.cell(*value), scale.unit))
            }
            None => (Colour::GREY, "no value".into()),
        };
        map(
            with_unit(name, &scale.unit),
            Some((scale.cell(least), scale.cell(least + 2.0 * half))),
            &paint,
        )
    });
    let entry = |verdict| (format!("{} {}", name_of(&verdict), look(verdict).1), look(verdict).0);
    vec![
        Panel {
            title: None,
            open: true,
            legend: Verdict::ALL.map(entry).into(),
            plots: vec![verdicts],
        },
        Panel {
            title: Some("A map of each parameter".into()),
            open: false,
            legend: Vec::new(),
            plots: values.collect(),
        },
    ]
}

fn trends(summary: &Summary) -> Panel {
    let celsius = |kelvin: Option<f64>| kelvin.map_or(f64::NAN, |kelvin| kelvin - ZERO_CELSIUS);
    let plot = |name: &String| {
        let each = summary
            .visits()
            .filter_map(|visit| Some((celsius(visit.position.kelvin), *visit.values.get(name)?)));
        let means = summary
            .passes
            .iter()
            .filter_map(|pass| Some((celsius(pass.temperature), pass.spread.get(name)?.mean)));
        Plot {
            title: name.clone(),
            axes: Axes::cartesian("temperature", "°C", summary.unit(name)),
            series: vec![
                Series { points: each.collect(), colour: Colour::BLUE, dots: true, line: None },
                Series {
                    points: means.collect(),
                    colour: Colour::INK,
                    dots: false,
                    line: Some(Stroke::Solid),
                },
            ],
        }
    };
    Panel {
        title: None,
        open: true,
        legend: Vec::new(),
        plots: summary.units.keys().map(plot).collect(),
    }
}

/// With links to the reports of the runs, which lie beside the campaign's folder.
fn devices(summary: &Summary) -> String {
    let row = |visit: &Visit| {
        let link = |(step, run): (&String, &String)| match visit.reported.contains(step) {
            true => format!("<a href=\"../{}/report.html\">{}</a> ", escape(run), escape(step)),
            false => format!("<span title=\"{}\">{}</span> ", escape(run), escape(step)),
        };
        let links: String = visit.runs.iter().map(link).collect();
        format!("<tr><td>{}<td>{}<td>{links}", visit.position, name_of(&visit.verdict))
    };
    format!("<h2>Devices</h2><table>{}</table>", summary.visits().map(row).collect::<String>())
}
