//! `fetbench check`

use super::{Job, Label};
use crate::error::Result;
use crate::terminal::{aligned, remark, say};

pub fn execute(job: Job) -> Result<()> {
    let (bench, order) = job.order(&Label::default())?;
    let work = order.plan(&bench)?;
    say(aligned(
        &work
            .description(&bench)
            .into_iter()
            .map(|(name, text)| vec![name.into(), text])
            .collect::<Vec<_>>(),
        false,
    ));
    work.doubts().iter().for_each(|doubt| remark(format_args!("warning: {doubt}")));
    if let Some(link) = bench.links().find(|link| link.connection.address.is_placeholder()) {
        remark(format_args!(
            "note: {}:{} still has a placeholder address",
            link.place.file, link.place.line
        ));
    }
    Ok(())
}
