//! `fetbench calibrate`

mod bench;
mod files;
mod guided;
mod load_pull;

use super::runtime;
use crate::correction::Solved;
use crate::error::Result;
use crate::storage::json_file;
use crate::terminal::{remark, say_json};
use serde_json::json;
use std::path::Path;

#[derive(clap::Subcommand)]
pub enum Arguments {
    #[command(flatten)]
    Bench(bench::Arguments),
    #[command(flatten)]
    LoadPull(load_pull::Arguments),
    #[command(flatten)]
    Files(files::Arguments),
}

pub fn execute(arguments: &Arguments, data: &Path) -> Result<()> {
    match arguments {
        Arguments::Bench(given) => runtime()?.block_on(bench::execute(given)),
        Arguments::LoadPull(given) => runtime()?.block_on(load_pull::execute(given)),
        Arguments::Files(given) => files::execute(given, data),
    }
}

fn present(solved: &Solved, save: Option<&Path>, is_json: bool) -> Result<()> {
    let Solved { calibration, lines, warnings } = solved;
    if is_json {
        let column = |cell: fn(&(f64, rf::calibration::TrlPoint)) -> f64| {
            Vec::from_iter(lines.iter().map(cell))
        };
        say_json(&json!({
            "method": calibration.method,
            "parameters": {},
            "tables": {"lines": {
                "frequency": column(|row| row.0),
                "eps_re": column(|row| row.1.permittivity.re),
                "eps_im": column(|row| row.1.permittivity.im),
                "loss_db_per_m": column(|row| row.1.loss),
                "phase_margin_deg": column(|row| row.1.phase_margin),
            }},
            "metrics": {},
            "warnings": warnings,
        }));
    }
    warnings.iter().for_each(|warning| remark(format_args!("warning: {warning}")));
    remark(format_args!(
        "{}; the reference plane is {}",
        calibration.method, calibration.reference_plane
    ));
    if let Some((hertz, point)) =
        lines.get(lines.len() / 2).filter(|(_, point)| point.permittivity.is_finite())
    {
        remark(format_args!(
            "at {} the effective permittivity is {:.3}",
            rf::units::format(*hertz, "Hz"),
            point.permittivity
        ));
    }
    if let Some(path) = save {
        json_file::write(path, calibration)?;
        remark(format_args!(
            "wrote {}; name it as `calibration` under [vna] in the bench profile",
            path.display()
        ));
    }
    Ok(())
}
