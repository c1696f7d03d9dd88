//! A serial line, as a pseudo-terminal.

use super::conversation::Conversation;
use std::io;

/// Returns the path for a client.
#[cfg(unix)]
pub(super) fn serve(opening: Conversation) -> io::Result<String> {
    let (mut ours, theirs) = tokio_serial::SerialStream::pair()?;
    let path = tokio_serial::SerialPort::name(&theirs).ok_or(io::ErrorKind::NotFound)?;
    tokio::spawn(async move {
        // Our end would fail whenever nobody has the other open.
        let _theirs = theirs;
        // A cable cannot hang up: what ends a connection only loses what was on its way.
        while super::conversation::over_stream(&mut ours, opening.clone()).await.is_err() {
            tokio::time::sleep(std::time::Duration::from_millis(10)).await;
        }
    });
    Ok(path)
}

#[cfg(not(unix))]
pub(super) fn serve(_: Conversation) -> io::Result<String> {
    Err(io::Error::other("this system has no pseudo-terminals"))
}
