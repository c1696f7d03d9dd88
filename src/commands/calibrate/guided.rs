//! Leads an operator through connections, with all outputs off between them.

use crate::error::{Error, Result};
use crate::profiles::bench::Bench;
use crate::safety::{Claim, Connection, Control, Gatekeeper, Halt, Step};
use crate::terminal::remark;
use std::path::Path;

/// Hours of measuring must not end at a file that cannot be written.
pub(super) fn make_sure_of(path: &Path) -> Result<()> {
    std::fs::File::create_new(path)
        .and_then(|_| std::fs::remove_file(path))
        .map_err(|cause| Error::input(format!("cannot create {}: {cause}", path.display())))
}

pub(super) async fn on_bench<T>(
    bench: &Bench,
    work: impl AsyncFnOnce(&mut Gatekeeper) -> Step<T>,
) -> Result<T> {
    let claim = Claim::as_owner(bench)?;
    let control = Control::on_signals()?;
    let _listening = control.stop_for_safe(bench);
    let mut keeper = Gatekeeper::new(bench, &claim, bench.device(None)?, control)?;
    let measured = work(&mut keeper).await;
    let left_unsafe = keeper.wind_down().await;
    keeper.connect_simulated(Connection::Device).await.ok();
    keeper.dismiss();
    left_unsafe.into_iter().next().map_or(Ok(()), Err)?;
    measured.map_err(|halt| {
        if let Halt::Failed(error) = halt {
            error
        } else {
            Error::failure("it was stopped; all outputs are off")
        }
    })
}

/// With all outputs off.
pub(super) async fn have_connected(
    keeper: &mut Gatekeeper,
    what: Connection,
    instruction: &str,
) -> Step<()> {
    keeper.take_over().await?;
    if keeper.connect_simulated(what).await? {
        return Ok(());
    }
    remark(format_args!("All outputs are off. {instruction}, then press Enter."));
    let answer = std::thread::spawn(|| std::io::stdin().read_line(&mut String::new()));
    while !answer.is_finished() {
        keeper.idle(std::time::Duration::from_millis(100)).await?;
    }
    match answer.join() {
        Ok(Ok(1..)) => Ok(()),
        _ => Err(Error::input("nobody has confirmed the connection: the input has ended").into()),
    }
}
