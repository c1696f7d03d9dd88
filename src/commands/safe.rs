//! `fetbench safe`, and the guard, which does the same unasked.

use crate::error::Result;
use crate::profiles::bench::Bench;
use crate::safety::{Caretaker, Claim, Control, guard};
use crate::terminal::{remark, say};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    /// The bench profile
    #[arg(long, value_name = "FILE")]
    bench: PathBuf,
    /// Do not give up at an instrument that fails, but try again until the bench is safe
    #[arg(long)]
    keep_trying: bool,
    /// Do nothing if another fetbench is using the bench, instead of stopping that
    #[arg(long)]
    unless_in_use: bool,
    /// You have made safe by hand whatever cannot be reached: store that the bench is safe
    #[arg(long, conflicts_with = "keep_trying")]
    checked: bool,
}

pub async fn execute(arguments: Arguments) -> Result<()> {
    // Ctrl-C must not cut a ramp-down short.
    let control = Control::on_signals()?;
    let bench = Bench::load(&arguments.bench)?;
    let was_in_use = Claim::is_taken(&bench);
    if was_in_use && arguments.unless_in_use {
        say("another fetbench is using this bench, and was left alone");
        return Ok(());
    }
    let mut caretaker = Caretaker::new(&bench);
    let mut outcome = caretaker.stop_owner_and_make_safe().await;
    while arguments.keep_trying
        && outcome.is_err()
        && !control.is_stopped()
        && !caretaker.stored_hazards().is_empty()
    {
        caretaker.wait().await;
        outcome = caretaker.try_again().await;
    }
    if arguments.checked {
        caretaker.forget_hazards()?;
    }
    match outcome {
        Ok(()) => say("all outputs are off"),
        Err(error) if arguments.checked => {
            say(format_args!("stored as safe on your word, although {}", error.message()));
        }
        Err(error) => {
            if !caretaker.stored_hazards().is_empty() {
                guard::start_in_background(&bench.source)?;
            }
            return Err(error);
        }
    }
    if let Some(moving) = caretaker.moving_chuck() {
        remark(format_args!("warning: {moving}"));
    }
    if was_in_use {
        remark(
            "the fetbench that had this bench was told to stop; only `fetbench resume` or `fetbench continue` may switch them on again",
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
