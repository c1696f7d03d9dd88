//! What `fetbench runs` takes for long runs, beside as many short ones.

mod timing;

use fetbench::benchmark::MadeUpRun;
use std::path::Path;
use std::process::Command;
use timing::{Fallible, median, output_of, timed};

const RUNS: usize = 1000;
const ROUNDS: usize = 9;
const RATIO_MAX: f64 = 2.0;

/// Fills `data` with copies of one run, and returns the size of its journal in bytes.
fn fill(data: &Path, run: MadeUpRun) -> Fallible<u64> {
    run.store(data, "0")?;
    let first = data.join("0");
    for number in 1..RUNS {
        let copy = data.join(number.to_string());
        std::fs::create_dir(&copy)?;
        for name in ["journal", "lock", "run.h5"] {
            std::fs::copy(first.join(name), copy.join(name))?;
        }
    }
    Ok(std::fs::metadata(first.join("journal"))?.len())
}

fn list(data: &Path, run: MadeUpRun) -> Fallible<()> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_fetbench"));
    let table = output_of(command.args(["runs", "--data"]).arg(data))?;
    let listed = table.matches(&format!(" {}/", run.points)).count();
    if listed != RUNS {
        return Err(format!("{listed} of {RUNS} runs are listed with their points").into());
    }
    Ok(())
}

/// Returns how many times longer the long runs take.
fn compare(is_complete: bool) -> Fallible<f64> {
    // Not the system's temporary folder, which may lie in memory.
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    let short = MadeUpRun { points: 4, frequencies: 18, is_complete };
    let long = MadeUpRun { points: 93, frequencies: 401, is_complete };
    let short_data = folder.path().join("short");
    let long_data = folder.path().join("long");
    let short_bytes = fill(&short_data, short)?;
    let long_bytes = fill(&long_data, long)?;
    let mut short_seconds = Vec::new();
    let mut long_seconds = Vec::new();
    // In turns, so that both meet the same load.
    for _ in 0..ROUNDS {
        timed(&mut short_seconds, || list(&short_data, short))?;
        timed(&mut long_seconds, || list(&long_data, long))?;
    }
    let ratio = median(&long_seconds) / median(&short_seconds);
    let kind = if is_complete { "complete" } else { "killed" };
    println!("Listing {RUNS} {kind} runs (medians):");
    println!("  journals of {short_bytes:7} bytes  {:6.3} s", median(&short_seconds));
    println!("  journals of {long_bytes:7} bytes  {:6.3} s  {ratio:4.2} ×", median(&long_seconds));
    Ok(ratio)
}

fn main() -> Fallible<()> {
    let worst = compare(true)?.max(compare(false)?);
    if worst > RATIO_MAX {
        return Err(format!("long runs take {worst:.2} times as long, over {RATIO_MAX}").into());
    }
    Ok(())
}
