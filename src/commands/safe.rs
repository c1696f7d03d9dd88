//! `fetbench safe`, and the guard, which does the same unasked.

use crate::error::Result;
use crate::profiles::bench::Bench;
use crate::safety::{Claim, Control, Outputs, guard};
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
    Control::on_signals()?;
    let bench = Bench::load(&arguments.bench)?;
    Outputs::new(&bench)?.take_down(bench.pinch_off()).await?;
    say("all outputs are off");
    if Claim::is_taken(&bench) {
        remark(
            "warning: another fetbench has this bench, and may switch them on again: stop it, or `fetbench pause`",
        );
    }
    Ok(())
}

pub async fn guard() -> Result<()> {
    if let Some(what_happened) = guard::keep_watch().await? {
        remark(format_args!("fetbench {what_happened}; its guard has taken all outputs down"));
    }
    Ok(())
}
