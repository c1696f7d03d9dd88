//! Times de-embedding a folder and multiline TRL beside scikit-rf, and a binary block beside PyVISA-py.
//!
//! `PYTHON` names an interpreter that has them. Both sides must get the same numbers.

mod timing;

use rf::{Complex, Matrix2, Network, touchstone};
use std::f64::consts::TAU;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::Command;
use std::time::Duration;
use timing::{Fallible, median, output_of, python, timed};

const ROUNDS: usize = 3;
const LENGTHS: [u32; 6] = [200, 450, 900, 1800, 3500, 5250];
const BLOCK_NUMBERS: usize = 12_500;

fn peer(task: &str, argument: impl AsRef<std::ffi::OsStr>) -> Command {
    let mut command = python();
    command
        .arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/lab_peer.py"))
        .arg(task)
        .arg(argument);
    command
}

fn write(path: &Path, points: usize, mut s: impl FnMut(f64) -> Matrix2) -> Fallible<()> {
    let (frequencies, mut bytes) =
        (Vec::from_iter((1..=points).map(|step| 2e8 * step as f64)), Vec::new());
    // With the digits that a VNA writes.
    let rounded = |value: Complex| {
        Complex::new((value.re * 1e9).round() / 1e9, (value.im * 1e9).round() / 1e9)
    };
    let all = Vec::from_iter(
        frequencies
            .iter()
            .map(|hertz| s(*hertz).entries().map(rounded))
            .map(|[a, b, c, d]| Matrix2::new(a, b, c, d)),
    );
    touchstone::write(&Network::from_two_port(frequencies, &all, 50.0)?, &[], &mut bytes)?;
    Ok(std::fs::write(path, bytes)?)
}

fn write_inputs(folder: &Path) -> Fallible<()> {
    let jw = |hertz: f64, size: f64| Complex::new(0.0, TAU * hertz * size);
    let pads = |hertz| Matrix2::IDENTITY * jw(hertz, 20e-15);
    let padded = |hertz, z: Matrix2| {
        ((z + Matrix2::IDENTITY * (1.0 + jw(hertz, 30e-12))).inverse() + pads(hertz)).y_to_s(50.0)
    };
    write(&folder.join("open.s2p"), 201, |hertz| pads(hertz).y_to_s(50.0))?;
    write(&folder.join("short.s2p"), 201, |hertz| padded(hertz, Matrix2::default()))?;
    std::fs::create_dir(folder.join("raw"))?;
    for bias in 0..1000 {
        let fet = |hertz| {
            Matrix2::new(
                jw(hertz, 3e-13),
                jw(hertz, -4e-14),
                jw(hertz, -4e-14) + 1e-4 * f64::from(bias),
                jw(hertz, 1e-13) + 5e-3,
            )
        };
        write(&folder.join(format!("raw/{bias:04}.s2p")), 201, |hertz| {
            padded(hertz, fet(hertz).inverse())
        })?;
    }
    let cable = |hertz| {
        Matrix2::new(
            0.05.into(),
            (-jw(hertz, 1e-9)).exp() * 0.8,
            (-jw(hertz, 1e-9)).exp() * 0.7,
            jw(hertz, 2e-10).exp() * 0.1,
        )
    };
    let seen = |hertz, s: Matrix2| cable(hertz).cascaded(s).cascaded(cable(hertz).flipped());
    for length in LENGTHS {
        let line = |hertz| {
            Matrix2::THRU * (-(jw(hertz, 7.5e-9) + 30.0) * f64::from(length - 200) * 1e-6).exp()
        };
        write(&folder.join(format!("{length}.s2p")), 750, |hertz| seen(hertz, line(hertz)))?;
    }
    write(&folder.join("reflect.s2p"), 750, |hertz| seen(hertz, Matrix2::IDENTITY * -1.0))
}

fn compare(
    title: &str,
    folder: &Path,
    arguments: &str,
    task: &str,
    results: [&str; 2],
) -> Fallible<()> {
    let (mut ours, mut theirs, mut working) = (Vec::new(), Vec::new(), Vec::new());
    // Both write into a new folder: to replace a file, ext4 waits for the disk.
    let clear = |name| std::fs::remove_dir_all(folder.join(name)).ok();
    for _ in 0..ROUNDS {
        clear("theirs");
        working.push(timed(&mut theirs, || output_of(&mut peer(task, folder)))?.trim().parse()?);
        for _ in 0..3 {
            clear("ours");
            timed(&mut ours, || {
                output_of(
                    Command::new(env!("CARGO_BIN_EXE_fetbench"))
                        .args(arguments.split(' '))
                        .current_dir(folder),
                )
            })?;
        }
    }
    let [own, other] = results.map(|name| -> Fallible<_> {
        Ok(touchstone::parse(&std::fs::read(folder.join(name))?, Some(2))?.network)
    });
    if !own?.s().iter().zip(other?.s()).all(|(a, b)| (a - b).norm() < 1e-5) {
        return Err(format!("{title}: the results differ").into());
    }
    let [own, other, working] = [ours, theirs, working].map(|times| 1e3 * median(&times));
    println!(
        "{title}: fetbench {own:.1} ms, scikit-rf {other:.0} ms: {:.0} times faster; without its imports {:.0}",
        other / own,
        working / own
    );
    Ok(())
}

/// From a server that only sends, so that the clients are what is timed.
async fn compare_blocks() -> Fallible<()> {
    let listener = std::net::TcpListener::bind("127.0.0.1:0")?;
    let (address, numbers) = (
        drivers::Address::from(listener.local_addr()?),
        Vec::from_iter((0..BLOCK_NUMBERS).map(|k| (k as f64).sin())),
    );
    let reply = Vec::from_iter(
        format!("#6{}", 8 * BLOCK_NUMBERS)
            .bytes()
            .chain(numbers.iter().flat_map(|x| x.to_le_bytes()))
            .chain([b'\n']),
    );
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            stream.set_nodelay(true).ok();
            BufReader::new(&stream)
                .lines()
                .map_while(Result::ok)
                .filter(|line| line.ends_with('?'))
                .try_for_each(|_| (&stream).write_all(&reply))
                .ok();
        }
    });
    let theirs: f64 = output_of(&mut peer("block", address.to_string()))?.trim().parse()?;
    let (mut link, mut ours) = (drivers::Scpi::new(address, Duration::from_secs(5)), Vec::new());
    for _ in 0..500 {
        let started = std::time::Instant::now();
        let block = link.block("DATA?", BLOCK_NUMBERS).await?;
        ours.push(started.elapsed().as_secs_f64());
        (block == numbers).then_some(()).ok_or("the block has changed")?;
    }
    println!(
        "a block of 100 kB: fetbench {:.3} ms, PyVISA-py {:.2} ms: {:.0} times faster",
        1e3 * median(&ours),
        1e3 * theirs,
        theirs / median(&ours)
    );
    Ok(())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Fallible<()> {
    let folder = tempfile::tempdir()?;
    write_inputs(folder.path())?;
    let arguments =
        "calibrate open-short --open open.s2p --short short.s2p --apply raw --out ours --to ts";
    compare("1,000 files", folder.path(), arguments, "files", ["ours/0500.ts", "theirs/0500.ts"])?;
    let lines =
        Vec::from_iter(LENGTHS[1..].iter().map(|length| format!("{length}.s2p={length}um")))
            .join(" ");
    let arguments = format!(
        "calibrate trl --thru 200.s2p=200um --line {lines} --reflect reflect.s2p --eps 5 --apply 5250.s2p --out ours.s2p"
    );
    compare("multiline TRL", folder.path(), &arguments, "trl", ["ours.s2p", "theirs.s2p"])?;
    compare_blocks().await
}
