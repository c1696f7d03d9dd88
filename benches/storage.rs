//! What a durable point costs, beside a bare write and QCoDeS; and the memory of a long run.
//!
//! `PYTHON` names an interpreter that has QCoDeS. Memory is read from /proc, so on Linux only.

mod timing;

use fetbench::benchmark::PointWriter;
use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;
use timing::{Fallible, median, output_of, python, timed};

const FREQUENCIES: usize = 401;
const POINTS: usize = 10_000;
const PEER_POINTS: usize = 300;
const PROGRAM: &str = env!("CARGO_BIN_EXE_fetbench");

/// In turns, so that both meet the disk in the same mood.
fn cost_of_a_point(folder: &Path) -> Fallible<()> {
    let mut writer = PointWriter::new(folder, FREQUENCIES)?;
    let (bytes, mut file) = (writer.bytes(), File::create(folder.join("bare"))?);
    let (mut own, mut bare) = (Vec::new(), Vec::new());
    for _ in 0..POINTS {
        timed(&mut own, || Ok(writer.append()?))?;
        timed(&mut bare, || Ok(file.write_all(&bytes).and_then(|()| file.sync_data())?))?;
    }
    let mut peer = python();
    peer.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/benches/storage_peer.py")).arg(folder);
    let output = output_of(peer.args([PEER_POINTS, FREQUENCIES].map(|count| count.to_string())))?;
    let qcodes: f64 = output.lines().last().ok_or("QCoDeS has failed")?.parse()?;

    println!("A point of {FREQUENCIES} frequencies, {} bytes (medians):", bytes.len());
    for (name, seconds) in [
        ("write and fdatasync", median(&bare)),
        ("fetbench", median(&own)),
        ("  its first 1,000 points", median(&own[..1000])),
        ("  its last 1,000 points", median(&own[POINTS - 1000..])),
        ("QCoDeS, flushing each", qcodes),
    ] {
        println!("  {name:26} {:7.3} ms  {:5.2} ×", 1e3 * seconds, seconds / median(&bare));
    }
    Ok(())
}

/// The most memory that a process has held so far, in MB.
fn peak(process: &Child) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{}/status", process.id())).ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(kibibytes.split_whitespace().next()?.parse::<f64>().ok()? * 1024.0 / 1e6)
}

fn start(folder: &Path, arguments: &str) -> Fallible<Child> {
    let mut command = Command::new(PROGRAM);
    Ok(command
        .args(arguments.split(' '))
        .current_dir(folder)
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .spawn()?)
}

/// The program itself, through the simulator's sockets.
fn memory_of_a_run(folder: &Path) -> Fallible<()> {
    // A hundred points more than are watched, so that it is still measuring at the last.
    let recipe = format!(
        "recipe = 'small-signal'\n\
         vna = {{ start = '1 GHz', stop = '20 GHz', points = {FREQUENCIES}, power = '-15 dBm' }}\n\
         cold = {{ pinched_vgs = '-6 V', gate_currents = ['10 mA', '40 mA'] }}\n\
         [hot]\n\
         vgs = {{ start = '-2.5 V', stop = '-1.5 V', points = 101 }}\n\
         vds = {{ start = '4 V', stop = '14 V', points = 100 }}\n"
    );
    std::fs::write(folder.join("recipe.toml"), recipe)?;
    while !folder.join("bench.toml").exists() {
        std::thread::sleep(Duration::from_millis(10));
    }
    let mut run = start(folder, "run recipe.toml --bench bench.toml --data data --progress json")?;
    let progress = BufReader::new(run.stderr.take().ok_or("no pipe")?);
    let mut peaks = Vec::new();
    for (number, line) in (1..).zip(progress.lines()) {
        line?;
        if [POINTS / 10, POINTS].contains(&number) {
            peaks.extend(peak(&run));
        }
        if number == POINTS {
            run.kill()?;
        }
    }
    run.wait()?;
    let [early, late] = peaks[..] else { return Err("the run has ended early".into()) };

    // `runs` writes the HDF5 file of a killed run, and does nothing else of any size.
    let (mut writer, mut writing) = (start(folder, "runs --data data")?, 0.0);
    while let Some(megabytes) = peak(&writer) {
        writing = megabytes;
        std::thread::sleep(Duration::from_millis(1));
    }
    writer.wait()?.success().then_some(()).ok_or("the file was not written")?;
    let array = (POINTS * FREQUENCIES * size_of::<rf::Matrix2>()) as f64 / 1e6;
    println!("Peak memory:");
    println!("  measuring, at point 1,000  {early:7.1} MB");
    println!("  measuring, at point 10,000 {late:7.1} MB  {:5.2} × that", late / early);
    println!(
        "  writing the HDF5 file      {writing:7.1} MB  {:5.2} × its array of {array:.0} MB",
        writing / array
    );
    Ok(())
}

fn main() -> Fallible<()> {
    // Not the system's temporary folder, which may lie in memory.
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    cost_of_a_point(folder.path())?;
    let mut simulator = start(folder.path(), "sim --write-bench bench.toml")?;
    let outcome = memory_of_a_run(folder.path());
    simulator.kill()?;
    simulator.wait()?;
    outcome
}
