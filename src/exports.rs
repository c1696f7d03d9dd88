//! Runs and models in other programs' formats.

use crate::error::{Error, Result};
use crate::model_file::{ModelFile, Stored};
use crate::storage::listing::ListedRun;
use crate::storage::{Point, Run, name_of};
use modeling::export;
use modeling::small_signal::Z0;
use rf::Network;

/// A spreadsheet would run a cell that begins like a formula, in quotes or not.
fn text_cell(text: &str) -> String {
    let guard =
        if text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']) {
            "'"
        } else {
            ""
        };
    format!("\"{guard}{}\"", text.replace('"', "\"\""))
}

pub fn runs_csv(runs: &[ListedRun]) -> String {
    let row = |run: &ListedRun| {
        let instruments = Vec::from_iter(run.instruments.values().map(String::as_str)).join("; ");
        let texts = [
            &run.id,
            &run.started,
            &run.recipe,
            &run.status.to_string(),
            &run.sample,
            &run.notes,
            &instruments,
        ]
        .map(|text| text_cell(text));
        format!("{},{},{}\n", texts.join(","), run.points, run.planned)
    };
    format!(
        "id,started,recipe,status,sample,notes,instruments,points,planned\n{}",
        runs.iter().map(row).collect::<String>()
    )
}

pub fn points_csv(run: &Run) -> String {
    let sample = text_cell(&run.header.sample);
    let row = |point: &Point| {
        let reading = point.reading.map_or(",,,".into(), |at| {
            format!("{:?},{:?},{:?},{:?}", at.vgs, at.vds, at.ig, at.id)
        });
        let (kelvin, flags) = (
            point.temperature.map(|kelvin| kelvin.to_string()),
            Vec::from_iter(point.flags.iter().map(name_of)),
        );
        format!(
            "{},{:.3},{reading},{},{},{sample}\n",
            point.index,
            point.time,
            kelvin.unwrap_or_default(),
            flags.join(" ")
        )
    };
    format!(
        "point,time (s),vgs (V),vds (V),ig (A),id (A),temperature (K),flags,sample\n{}",
        run.points.iter().map(row).collect::<String>()
    )
}

/// The points that have S-parameters, each with its bias.
pub fn swept(run: &Run) -> impl Iterator<Item = (&Point, [(String, f64); 4])> {
    let has_s = |point: &&Point| !run.header.frequencies.is_empty() && point.tuning.is_none();
    run.points.iter().filter(has_s).filter_map(|point| {
        let at = point.reading?;
        // A cold state is known by its exact zero.
        let vds = if point.bias.vds == 0.0 { 0.0 } else { at.vds };
        Some((
            point,
            [("Vgs", at.vgs), ("Vds", vds), ("Ig", at.ig), ("Id", at.id)]
                .map(|(name, value)| (name.into(), value)),
        ))
    })
}

fn network(run: &Run, point: &Point) -> Result<Network> {
    Network::from_two_port(run.header.frequencies.clone(), &point.s, Z0)
        .map_err(|cause| Error::failure(format!("point {}: {cause}", point.index)))
}

pub fn touchstone(run: &Run, index: usize) -> Result<Vec<u8>> {
    let (point, bias) = swept(run)
        .find(|(point, _)| point.index == index)
        .ok_or_else(|| Error::input(format!("point {index} has no S-parameters")))?;
    let bias = Vec::from_iter(
        bias.iter()
            .zip(["V", "V", "A", "A"])
            .map(|((name, value), unit)| format!("{name} = {value:?} {unit}")),
    )
    .join(", ");
    let mut text = Vec::new();
    rf::touchstone::write(
        &network(run, point)?,
        &[&format!("Point {index} of the run {}", run.header.id), &bias],
        &mut text,
    )
    .map_err(|cause| Error::failure(cause.to_string()))?;
    Ok(text)
}

pub fn mdif(run: &Run) -> Result<Vec<u8>> {
    let mut text = Vec::new();
    for (point, bias) in swept(run) {
        rf::mdif::write_block(&bias, &network(run, point)?, &mut text)
            .map_err(|cause| Error::failure(cause.to_string()))?;
    }
    Some(text)
        .filter(|text| !text.is_empty())
        .ok_or_else(|| Error::input("this run has no S-parameters"))
}

/// As a SPICE subcircuit, or else as Verilog-A.
pub fn model(file: &ModelFile, is_spice: bool, name: Option<&str>) -> Result<String> {
    let text = match &file.model {
        Stored::Nonlinear(model) => (if is_spice { export::spice } else { export::verilog_a })(
            model,
            name.unwrap_or("fet"),
            &file.notes,
        ),
        Stored::Resistor(resistor) => {
            (if is_spice { export::resistor_spice } else { export::resistor_verilog_a })(
                resistor,
                name.unwrap_or("gaas_resistor"),
                &file.notes,
            )
        }
        _ => {
            return Err(Error::input(
                "Verilog-A and SPICE need a large-signal model, not a table model",
            ));
        }
    };
    text.map_err(|cause| Error::input(cause.to_string()))
}

/// A row for each point of each sweep, with the variables that are numbers first.
pub fn datasets_csv(all: &[rf::dataset::Dataset]) -> std::io::Result<String> {
    use rf::mdif::{Values, plain_name};
    let (mut head, mut rows) = (None, String::new());
    for one in all {
        let (table, variables) = (
            one.table()?,
            Vec::from_iter(one.variables.iter().filter(|(_, text)| text.parse::<f64>().is_ok())),
        );
        let of_columns = table.iter().flat_map(|column| match column.values {
            Values::Complex(_) => ["re", "im"]
                .map(|part| {
                    format!(
                        "{}_{part}",
                        plain_name(&column.name).replace(['[', ']', '(', ')', ','], "")
                    )
                })
                .into(),
            _ => vec![plain_name(&column.name)],
        });
        let names = Vec::from_iter(
            variables
                .iter()
                .map(|(name, _)| plain_name(name))
                .chain(of_columns)
                .map(|name| text_cell(&name)),
        )
        .join(",");
        if *head.get_or_insert_with(|| names.clone()) != names {
            return Err(std::io::Error::other(format!(
                "the block on line {} has other columns than the first",
                one.line
            )));
        }
        for row in 0..table.first().map_or(0, |column| column.values.len()) {
            let cells = table.iter().map(|column| match &column.values {
                Values::Real(cells) => format!("{:?}", cells[row]),
                Values::Complex(cells) => format!("{:?},{:?}", cells[row].re, cells[row].im),
                Values::Text(cells) => text_cell(&cells[row]),
                _ => String::new(),
            });
            rows += &(Vec::from_iter(variables.iter().map(|(_, text)| text.clone()).chain(cells))
                .join(",")
                + "\n");
        }
    }
    Ok(format!("{}\n{rows}", head.unwrap_or_default()))
}
