//! What the terminal shows. A closed pipe or terminal is never a reason to panic.

use crate::engine::Event;
use crate::wording::{self, Scale};
use indicatif::{ProgressBar, ProgressStyle};
use modeling::{Extraction, Table};
use std::fmt::Display;
use std::io::{Write, stderr, stdout};
use std::time::Instant;

/// Writes a line of results.
pub fn say(text: impl Display) {
    stdout().write_all(format!("{text}\n").as_bytes()).ok();
}

/// Writes a line of progress or diagnosis.
pub fn remark(text: impl Display) {
    stderr().write_all(format!("{text}\n").as_bytes()).ok();
}

pub fn say_json(value: &impl serde::Serialize) {
    say(serde_json::to_string_pretty(value).expect("results have only string keys"));
}

pub fn say_table<const N: usize>(head: [&str; N], rows: impl Iterator<Item = [String; N]>) {
    let rows = rows.map(|row| row.iter().map(|cell| printable(cell)).collect());
    say(aligned(
        &[head.map(String::from).to_vec()].into_iter().chain(rows).collect::<Vec<_>>(),
        false,
    ));
}

/// Others' text must not move the cursor.
pub fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

/// Lays rows out in columns.
pub fn aligned(rows: &[Vec<String>], to_the_right: bool) -> String {
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
    let line = |row: &Vec<String>| {
        let pad = |(cell, width): (&String, &usize)| {
            if to_the_right { format!("{cell:>width$}") } else { format!("{cell:<width$}") }
        };
        row.iter().zip(&widths).map(pad).collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// The short tables that are the point of their results.
pub const HEADLINES: [&str; 13] = [
    "regions",
    "causes",
    "cells",
    "optima",
    "quiescent",
    "trap_states",
    "capture",
    "emission",
    "gate",
    "arrhenius",
    "steps",
    "sweet_spots",
    "tones",
];

/// Any such table, then the warnings, the parameters and the metrics.
pub fn summary(result: &Extraction) -> String {
    let warnings: String =
        result.warnings.iter().map(|warning| format!("warning: {warning}\n")).collect();
    let parameters =
        result.parameters.iter().map(|(name, value)| vec![name.clone(), wording::estimate(value)]);
    let metrics = result.metrics.iter().filter(|(_, value)| !value.is_nan());
    let metrics = metrics.map(|(name, value)| vec![name.clone(), wording::metric(name, *value)]);
    let tables = HEADLINES.iter().filter_map(|name| {
        Some((name, result.tables.get(*name).filter(|rows| modeling::row_count(rows) > 0)?))
    });
    let tables = tables.map(|(name, rows)| format!("{name}\n{}", table(rows)));
    let blocks = [
        tables.collect::<Vec<_>>().join("\n\n"),
        warnings.trim_end().into(),
        aligned(&Vec::from_iter(parameters), false),
        aligned(&Vec::from_iter(metrics), false),
    ];
    blocks.into_iter().filter(|block| !block.is_empty()).collect::<Vec<_>>().join("\n\n")
}

/// A table without its standard errors, which would not fit.
pub fn table(table: &Table) -> String {
    let shown = table.iter().filter(|(name, column)| {
        !name.ends_with("_stderr") && column.values.iter().any(|v| v.is_finite())
    });
    let columns: Vec<_> =
        shown.map(|(name, column)| (name, Scale::of_column(name, column))).collect();
    let mut rows = vec![
        columns.iter().map(|(name, _)| name.to_string()).collect(),
        columns.iter().map(|(_, scale)| scale.unit.clone()).collect(),
    ];
    rows.extend((0..modeling::row_count(table)).map(|row| {
        columns.iter().map(|(name, scale)| wording::cell(table, name, scale, row)).collect()
    }));
    aligned(&rows, true)
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum ProgressKind {
    /// A bar with the time left; in a log, a line for every tenth of the run
    Bar,
    /// A JSON line for each point, once it is on disk
    Json,
    /// Nothing
    None,
}

pub struct Progress {
    kind: ProgressKind,
    bar: ProgressBar,
    run: String,
    planned: usize,
    started: Instant,
    /// The points that were there before `started`.
    earlier: usize,
    /// A campaign has a line for each step, which is enough for a log.
    is_campaign: bool,
}

impl Progress {
    pub fn new(kind: ProgressKind) -> Self {
        let (bar, run, started) = (ProgressBar::hidden(), String::new(), Instant::now());
        Self { kind, bar, run, planned: 0, started, earlier: 0, is_campaign: false }
    }

    fn begin(&mut self, run: &str, done: usize, planned: usize) {
        (self.run, self.earlier, self.planned, self.started) =
            (run.into(), done, planned, Instant::now());
        if self.kind == ProgressKind::Bar {
            let style = ProgressStyle::with_template("{bar:24} {pos}/{len}  {wide_msg}");
            self.bar = ProgressBar::new(planned as u64).with_position(done as u64);
            self.bar.set_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
            self.bar.set_message("starting");
        }
    }

    pub fn show(&mut self, event: Event) {
        match (self.kind, event) {
            (_, Event::Run { id, done, planned, .. }) => self.begin(id, done, planned),
            (_, Event::Problem(error)) => self.bar.suspend(|| remark(error)),
            (ProgressKind::Bar, Event::Step { number, steps, label }) => {
                self.bar.finish_and_clear();
                self.is_campaign = true;
                remark(format_args!("step {number}/{steps}: {label}"));
            }
            (ProgressKind::Json, Event::Point { number, .. }) => {
                remark(
                    serde_json::json!({"run": self.run, "point": number, "planned": self.planned}),
                );
            }
            (ProgressKind::Bar, Event::Point { number, point }) => {
                let left = self
                    .started
                    .elapsed()
                    .mul_f64((self.planned - number) as f64 / (number - self.earlier) as f64);
                let message = format!("{} left  {}", wording::duration(left), point.bias);
                if self.bar.is_hidden()
                    && !self.is_campaign
                    && 10 * number / self.planned > 10 * (number - 1) / self.planned
                {
                    remark(format_args!("{number}/{}  {message}", self.planned));
                }
                self.bar.set_message(message);
                self.bar.set_position(number as u64);
            }
            (ProgressKind::Bar, Event::Note(note)) => self.bar.suspend(|| remark(note)),
            (ProgressKind::Bar, Event::Waiting(what)) => {
                self.bar.suspend(|| remark(format_args!("waiting {what}")))
            }
            _ => {}
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
