//! `fetbench safe`, and the guard, which does the same unasked.

use crate::error::Result;
use crate::profiles::bench::Bench;
use crate::safety::{Outputs, Stop, guard};
use crate::terminal::{remark, say};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    /// The bench profile
    #[arg(long, value_name = "FILE")]
    bench: PathBuf,
}

pub async fn execute(arguments: Arguments) -> Result<()> {
    // Ctrl-C must not cut a ramp-down short.
    Stop::on_signals()?;
    let bench = Bench::load(&arguments.bench)?;
    // Nor must a fault in the device's profile prevent one.
    let pinch_off = bench.device(None).ok().map(|device| device.pinch_off);
    Outputs::new(&bench)?.take_down(pinch_off).await?;
    say("all outputs are off");
    Ok(())
}

pub async fn guard() -> Result<()> {
    if let Some(what_happened) = guard::keep_watch().await? {
        remark(format_args!("fetbench {what_happened}; its guard has taken all outputs down"));
    }
    Ok(())
}
