//! A result as people read it. The report is made from this, and the console from its JSON.

use super::plot::Section;
use crate::terminal::HEADLINES;
use crate::wording::{self, Scale};
use indexmap::IndexSet;
use modeling::{Extraction, Table};
use serde::Serialize;

pub const VIEW_FILE: &str = "view.json";
const MOST_ROWS: usize = 3000;

#[derive(Serialize)]
pub struct View {
    pub title: String,
    pub warnings: Vec<String>,
    pub pointer: Option<Pointer>,
    pub cards: Vec<Card>,
    pub sections: Vec<Section>,
    pub tables: Vec<TextTable>,
}

/// A remark on another result, whose own report is `page` if it has one.
#[derive(Serialize)]
pub struct Pointer {
    pub text: String,
    pub page: Option<String>,
}

#[derive(Serialize)]
pub struct Card {
    pub title: String,
    pub rows: Vec<(String, String)>,
}

#[derive(Serialize)]
pub struct TextTable {
    pub title: String,
    /// Whether it is the point of its result, and so comes first.
    pub is_headline: bool,
    /// Names and units.
    pub columns: Vec<(String, String)>,
    pub rows: Vec<Vec<String>>,
}

impl View {
    pub fn new(
        kind: &str,
        result: &Extraction,
        facts: &[(String, String)],
        pointer: Option<Pointer>,
        sections: Vec<Section>,
    ) -> Self {
        let cards = [
            (
                "Parameters",
                result
                    .parameters
                    .iter()
                    .map(|(name, value)| (name.clone(), wording::estimate(value)))
                    .collect(),
            ),
            (
                "Figures",
                result
                    .metrics
                    .iter()
                    .map(|(name, value)| (name.clone(), wording::metric(name, *value)))
                    .collect(),
            ),
            ("Data", facts.iter().cloned().collect::<IndexSet<_>>().into_iter().collect()),
        ];
        let shown = result
            .tables
            .iter()
            .filter(|(name, table)| *name != "contours" && modeling::row_count(table) > 0);
        Self {
            title: format!("{kind}: {}", result.method),
            warnings: result.warnings.clone(),
            pointer,
            cards: cards.map(|(title, rows)| Card { title: title.into(), rows }).into(),
            sections,
            tables: shown.map(|(name, table)| TextTable::new(name, table)).collect(),
        }
    }

    pub fn json(&self) -> String {
        serde_json::to_string(self).expect("a view has only string keys")
    }
}

impl TextTable {
    /// A column's standard errors go beside its values.
    fn new(name: &str, table: &Table) -> Self {
        let columns = table.iter().filter(|(name, _)| !name.ends_with("_stderr"));
        let columns: Vec<_> = columns
            .map(|(name, column)| {
                (name, Scale::of_column(name, column), table.get(&format!("{name}_stderr")))
            })
            .collect();
        let row = |row: usize| {
            let cell = |(name, scale, errors): &(&String, Scale, Option<&modeling::Column>)| {
                let error = errors
                    .map(|errors| scale.apply(errors.values[row]))
                    .filter(|error| error.is_finite());
                wording::cell(table, name, scale, row)
                    + &error
                        .map(|error| format!(" ±{}", rf::units::significant(error, 2)))
                        .unwrap_or_default()
            };
            columns.iter().map(cell).collect()
        };
        let count = modeling::row_count(table);
        let cut = if count > MOST_ROWS {
            format!("; the first {MOST_ROWS} are here, and all in the CSV file")
        } else {
            String::new()
        };
        Self {
            title: format!("{name}, {}{cut}", wording::count(count, "row")),
            is_headline: HEADLINES.contains(&name),
            rows: (0..count.min(MOST_ROWS)).map(row).collect(),
            columns: columns
                .iter()
                .map(|(name, scale, _)| (name.to_string(), scale.unit.clone()))
                .collect(),
        }
    }
}
