//! What the benchmarks share.
#![allow(dead_code, reason = "each benchmark uses only a part")]

use std::error::Error;
use std::time::Instant;

pub type Fallible<T> = Result<T, Box<dyn Error>>;

/// Does the work, and adds its time to `seconds`.
pub fn timed<T>(seconds: &mut Vec<f64>, work: impl FnOnce() -> Fallible<T>) -> Fallible<T> {
    let started = Instant::now();
    let outcome = work();
    seconds.push(started.elapsed().as_secs_f64());
    outcome
}

pub fn median(values: &[f64]) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[sorted.len() / 2]
}

/// The interpreter that has the peers.
pub fn python() -> std::process::Command {
    std::process::Command::new(std::env::var_os("PYTHON").unwrap_or("python3".into()))
}

/// The standard output of a command that must succeed.
pub fn output_of(command: &mut std::process::Command) -> Fallible<String> {
    let output = command.output()?;
    match output.status.success() {
        true => Ok(String::from_utf8(output.stdout)?),
        false => Err(String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into()),
    }
}
