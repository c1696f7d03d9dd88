//! Datasets as nested sweeps, which is all that CITI and .mdm files can hold.

use super::Dataset;
use crate::mdif::{Column, Values};
use std::io;

type Axis = (String, Vec<f64>);

#[derive(Default)]
pub(crate) struct Grid {
    /// The last varies fastest.
    pub(crate) axes: Vec<Axis>,
    /// Over all points.
    pub(crate) columns: Vec<Column>,
    /// Texts that are the same throughout.
    pub(crate) notes: Vec<(String, String)>,
    pub(crate) left_out: Vec<String>,
}

/// The values of a variable that takes equal steps through each `period` datasets.
fn steps_within(values: &[f64], period: usize) -> Option<Vec<f64>> {
    let run = values.iter().take_while(|value| **value == values[0]).count();
    let steps = Vec::from_iter(values[..period].iter().copied().step_by(run.max(1)));
    let is_regular = run < period
        && period.is_multiple_of(run)
        && values.iter().enumerate().all(|(at, value)| *value == steps[at % period / run]);
    is_regular.then_some(steps)
}

impl Grid {
    /// The value of each of `axes` at that place in their sweep.
    pub(crate) fn settings(axes: &[Axis], mut index: usize) -> Vec<(&str, f64)> {
        let mut settings = Vec::new();
        for (name, values) in axes.iter().rev() {
            settings.insert(0, (&name[..], values[index % values.len()]));
            index /= values.len();
        }
        settings
    }

    /// Variables that make no grid become columns, under an axis that counts.
    pub(super) fn of(all: &[Dataset]) -> io::Result<Self> {
        let (mut grid, mut varying) = (Self::default(), Vec::new());
        grid.left_out.extend(all.iter().any(|one| !one.noise.is_empty()).then(|| "noise".into()));
        for (name, first) in &all[0].variables {
            let texts = || {
                all.iter().map(|one| {
                    one.variables.iter().find(|(own, _)| own == name).map(|(_, text)| text)
                })
            };
            let is_constant = texts().all(|text| text == Some(first));
            match texts().map(|text| text?.parse().ok()).collect::<Option<Vec<f64>>>() {
                Some(values) if is_constant => grid.axes.push((name.clone(), vec![values[0]])),
                Some(values) => varying.push((name.clone(), values)),
                None if is_constant => grid.notes.push((name.clone(), first.clone())),
                None => grid.left_out.push(name.clone()),
            }
        }
        let mut period = all.len();
        while period > 1 {
            // A current differs from bias to bias without having been swept.
            let swept = varying
                .iter()
                .enumerate()
                .filter(|(_, (name, _))| !crate::mdif::plain_name(name).starts_with('i'));
            let outermost = swept
                .filter_map(|(place, (_, values))| Some((place, steps_within(values, period)?)))
                .min_by_key(|(_, steps)| steps.len());
            let axis = outermost.map_or_else(
                || ("index".into(), (1..=period).map(|k| k as f64).collect()),
                |(place, steps)| (varying.remove(place).0, steps),
            );
            period /= axis.1.len();
            grid.axes.push(axis);
        }
        let rows = grid.add_tables(all)?;
        let repeated = |(name, values): Axis| Column {
            name,
            values: Values::Real(values.iter().flat_map(|value| vec![*value; rows]).collect()),
        };
        grid.columns.extend(varying.into_iter().map(repeated));
        Ok(grid)
    }

    /// Returns the rows of each.
    fn add_tables(&mut self, all: &[Dataset]) -> io::Result<usize> {
        let uneven = || {
            io::Error::other(
                "this format needs the same sweep and the same columns of numbers at every setting; MDIF does not",
            )
        };
        let mut columns = all[0].table()?;
        for one in &all[1..] {
            let table = Some(one.table()?)
                .filter(|table| table.len() == columns.len() && table.first() == columns.first())
                .ok_or_else(uneven)?;
            for (whole, part) in columns.iter_mut().zip(table).skip(1) {
                match (&mut whole.values, part.values) {
                    (Values::Real(cells), Values::Real(more)) if whole.name == part.name => {
                        cells.extend(more)
                    }
                    (Values::Complex(cells), Values::Complex(more)) if whole.name == part.name => {
                        cells.extend(more)
                    }
                    _ => return Err(uneven()),
                }
            }
        }
        self.left_out.extend(
            columns
                .extract_if(.., |column| matches!(column.values, Values::Text(_)))
                .map(|column| column.name),
        );
        let mut columns = columns.into_iter();
        let Some(Column { name, values: Values::Real(swept) }) = columns.next() else {
            return Err(uneven());
        };
        let rows = swept.len();
        self.axes.push((name, swept));
        self.columns.extend(columns);
        Ok(rows)
    }
}
