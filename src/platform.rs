//! What differs between operating systems.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

/// Starts this very program again.
pub fn own_program() -> std::io::Result<Command> {
    // Linux's own name for the program holds even after an upgrade has replaced its file.
    #[cfg_attr(not(unix), expect(unused_mut))]
    let mut command = match cfg!(target_os = "linux") {
        true => Command::new("/proc/self/exe"),
        false => Command::new(std::env::current_exe()?),
    };
    #[cfg(unix)]
    std::os::unix::process::CommandExt::arg0(&mut command, "fetbench");
    Ok(command)
}

/// Keeps whatever is sent to the whole job, Ctrl-Z and `kill -9` included, from this process.
pub fn set_apart(command: &mut Command) -> &mut Command {
    #[cfg(unix)]
    std::os::unix::process::CommandExt::process_group(command, 0);
    command
}

/// Ends the owner, but only while it is this process's parent: an id can be used again.
#[cfg(unix)]
pub fn kill_parent(owner: u32) {
    use rustix::process::{Signal, getppid, kill_process};
    if let Some(parent) = getppid().filter(|parent| parent.as_raw_nonzero().get() as u32 == owner) {
        kill_process(parent, Signal::KILL).ok();
    }
}

#[cfg(windows)]
pub fn kill_parent(owner: u32) {
    std::process::Command::new("taskkill").args(["/F", "/PID", &owner.to_string()]).output().ok();
}

/// Takes over the signals that ask a program to end.
#[cfg(unix)]
pub fn termination() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let (mut hangup, mut quit) = (signal(SignalKind::hangup())?, signal(SignalKind::quit())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
            _ = hangup.recv() => {}
            _ = quit.recv() => {}
        }
    })
}

#[cfg(windows)]
pub fn termination() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::windows::{ctrl_break, ctrl_c, ctrl_close};
    let (mut interrupt, mut pause, mut close) = (ctrl_c()?, ctrl_break()?, ctrl_close()?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = pause.recv() => {}
            _ = close.recv() => {}
        }
    })
}

/// Whether `path` still names this open file, which may have been removed, moved or replaced.
pub fn is_file_at(file: &File, path: &Path) -> bool {
    let (Ok(open), Ok(named)) = (file.metadata(), std::fs::metadata(path)) else { return false };
    #[cfg(unix)]
    {
        use std::os::unix::fs::MetadataExt;
        open.dev() == named.dev() && open.ino() == named.ino()
    }
    // Rust does not give a file's id on Windows.
    #[cfg(not(unix))]
    {
        open.len() == named.len() && open.created().ok() == named.created().ok()
    }
}

/// One folder for all users. Not `temp_dir`, which follows each user's TMPDIR.
#[cfg(unix)]
pub fn lock_folder() -> PathBuf {
    folder_with_mode("/tmp/fetbench-locks", 0o1777)
}

#[cfg(not(unix))]
pub fn lock_folder() -> PathBuf {
    std::env::temp_dir()
}

/// How long the files in a [`shared_folder`] must last.
#[derive(Clone, Copy)]
pub enum Lifetime {
    UntilReboot,
    Lasting,
}

/// A folder in which each user can replace the others' files.
#[cfg(unix)]
pub fn shared_folder(lifetime: Lifetime) -> PathBuf {
    let path = match lifetime {
        Lifetime::UntilReboot => "/tmp/fetbench-state",
        Lifetime::Lasting => "/var/tmp/fetbench-state",
    };
    folder_with_mode(path, 0o777)
}

#[cfg(not(unix))]
pub fn shared_folder(_: Lifetime) -> PathBuf {
    let base = std::env::var_os("ProgramData").map_or_else(std::env::temp_dir, PathBuf::from);
    let folder = base.join("fetbench-state");
    std::fs::create_dir(&folder).ok();
    folder
}

#[cfg(unix)]
fn folder_with_mode(path: &str, mode: u32) -> PathBuf {
    use std::os::unix::fs::PermissionsExt;
    // If this fails, so does opening a file in it, with a message that names the path.
    if std::fs::create_dir(path).is_ok() {
        std::fs::set_permissions(path, std::fs::Permissions::from_mode(mode)).ok();
    }
    path.into()
}

/// Replaces a file in a [`shared_folder`], whole. The draft has a new, random name, so that no
/// link left there by another user is followed.
pub fn replace_shared_file(path: &Path, contents: &[u8]) -> std::io::Result<()> {
    let folder = path.parent().unwrap_or(Path::new("."));
    let mut draft = tempfile::NamedTempFile::new_in(folder)?;
    #[cfg(unix)]
    draft.as_file().set_permissions(std::os::unix::fs::PermissionsExt::from_mode(0o644))?;
    draft.write_all(contents)?;
    draft.as_file().sync_all()?;
    draft.persist(path)?;
    // Windows cannot sync a folder.
    if cfg!(unix) { File::open(folder)?.sync_all() } else { Ok(()) }
}
