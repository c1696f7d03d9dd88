//! What differs between operating systems.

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
