//! Times `extract small-signal` on 300 Touchstone files of 201 frequencies, beside SciPy.
//!
//! Both are timed as whole processes, in turns, and must agree. `PYTHON` names an interpreter
//! that has NumPy and SciPy.

mod timing;

use modeling::small_signal::{Extrinsic, Intrinsic, Z0};
use rf::{Complex, Matrix2, Network, touchstone};
use serde_json::Value;
use std::f64::consts::TAU;
use std::path::Path;
use std::process::Command;
use timing::{Fallible, median, output_of, python, timed};

const ROUNDS: usize = 5;
const OWN_RUNS_PER_ROUND: usize = 5;
const NOISE: f64 = 1e-3;
const OUTER: [f64; 8] = [1.29, 0.93, 0.09, 54.1e-12, 167.3e-12, 4.95e-12, 26.6e-15, 68.8e-15];

/// (vgs, vds, ig), and the intrinsic admittance at any frequency.
type State = ((f64, f64, f64), Box<dyn Fn(f64) -> Matrix2>);

fn lumped(vgs: f64, vds: f64, inner: Intrinsic) -> State {
    ((vgs, vds, 0.0), Box::new(move |frequency| inner.admittance(frequency)))
}

/// 6 cold states and 294 hot biases of a 3 mm GaN device.
fn states() -> Vec<State> {
    let mut states = Vec::new();
    for (vgs, cgd) in [(-8.0, 0.58e-12), (-6.0, 0.67e-12)] {
        states.push(lumped(
            vgs,
            0.0,
            Intrinsic { cgs: 2.88e-12, cgd, cds: 0.75e-12, ..Intrinsic::default() },
        ));
    }
    for ig in [0.005, 0.01, 0.02, 0.04] {
        let open = move |frequency: f64| {
            let (gate, rc) =
                (Complex::new(ig / 0.0465, TAU * frequency * 9e-12).inv(), Complex::from(0.8));
            Matrix2::new(rc / 3.0 + gate, rc / 2.0, rc / 2.0, rc).inverse()
        };
        states.push(((1.22 + 0.0465 * f64::ln(ig), 0.0, ig), Box::new(open)));
    }
    for step in 0..294 {
        let (vgs, vds) = (-2.5 + 0.125 * f64::from(step / 14), 4.0 + 3.0 * f64::from(step % 14));
        let on = 0.5 * (1.0 + (2.0 * (vgs + 2.2)).tanh());
        let cgd = (0.1 + 0.7 * (-vds / 10.0).exp()) * 1e-12;
        let values = [
            (5.0 + 3.0 * on) * 1e-12,
            cgd,
            (0.72 - vds / 200.0) * 1e-12,
            0.35,
            1.2,
            0.68 * on,
            on * (0.003 + 0.05 / vds),
            2.5e-12,
        ];
        states.push(lumped(vgs, vds, Intrinsic::from_values(values)));
    }
    states
}

fn write_files(folder: &Path) -> Fallible<()> {
    let mut random = fastrand::Rng::with_seed(1);
    let frequencies: Vec<f64> = (0..201).map(|step| 2e8 + 99e6 * f64::from(step)).collect();
    let mut table = String::from("file,vgs,vds,ig\n");
    for (index, ((vgs, vds, ig), admittance)) in states().into_iter().enumerate() {
        let mut measured = |s: Complex| {
            let noisy = s + Complex::from_polar(
                NOISE * (-(1.0 - random.f64()).ln()).sqrt(),
                TAU * random.f64(),
            );
            // As many digits as a VNA writes.
            Complex::new((noisy.re * 1e9).round() / 1e9, (noisy.im * 1e9).round() / 1e9)
        };
        let at = |&frequency: &f64| {
            let [a, b, c, d] = Extrinsic::from_values(OUTER)
                .embed(admittance(frequency), frequency)
                .entries()
                .map(&mut measured);
            Matrix2::new(a, b, c, d)
        };
        let s: Vec<Matrix2> = frequencies.iter().map(at).collect();
        let mut bytes = Vec::new();
        touchstone::write(&Network::from_two_port(frequencies.clone(), &s, Z0)?, &[], &mut bytes)?;
        std::fs::write(folder.join(format!("{index:03}.s2p")), bytes)?;
        table += &format!("{index:03}.s2p,{vgs},{vds},{ig}\n");
    }
    Ok(std::fs::write(folder.join("bias.csv"), table)?)
}

/// Runs `command`, adds its time to `seconds`, and returns its JSON.
fn result_of(command: &mut Command, seconds: &mut Vec<f64>) -> Fallible<Value> {
    Ok(serde_json::from_str(&timed(seconds, || output_of(command))?)?)
}

fn main() -> Fallible<()> {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("small-signal");
    std::fs::create_dir_all(&folder)?;
    write_files(&folder)?;
    let mut ours = Command::new(env!("CARGO_BIN_EXE_fetbench"));
    ours.args(["extract", "small-signal", "--json"]).arg(&folder);
    let mut peer = python();
    peer.arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/small_signal_peer.py"))
        .arg(&folder);

    // Its matrices are so small that threads in OpenBLAS would slow it down fourfold.
    peer.env("OPENBLAS_NUM_THREADS", "1");

    let (mut our_times, mut peer_times, mut fitting_times) = (Vec::new(), Vec::new(), Vec::new());
    let (mut our_result, mut peer_result) = (Value::Null, Value::Null);
    for _ in 0..ROUNDS {
        peer_result = result_of(&mut peer, &mut peer_times)?;
        fitting_times.extend(peer_result["seconds_after_imports"].as_f64());
        for _ in 0..OWN_RUNS_PER_ROUND {
            our_result = result_of(&mut ours, &mut our_times)?;
        }
    }
    for path in [
        "/metrics/s_error_median",
        "/parameters/Rg/value",
        "/parameters/Ld/value",
        "/tables/intrinsic/gm/293",
    ] {
        let [own, other] = [&our_result, &peer_result]
            .map(|result| result.pointer(path).and_then(Value::as_f64).unwrap_or(f64::NAN));
        println!("{path:28} fetbench {own:.4e}   SciPy {other:.4e}");
        if !(0.97..1.03).contains(&(own / other)) {
            return Err("the two results differ, so their times cannot be compared".into());
        }
    }
    let (own, other) = (median(&our_times), median(&peer_times));
    let fitting = median(&fitting_times);
    println!(
        "fetbench {:.1} ms, SciPy {:.0} ms: {:.0} times faster",
        1e3 * own,
        1e3 * other,
        other / own
    );
    println!(
        "SciPy without its start-up and imports {:.0} ms: {:.0} times faster",
        1e3 * fitting,
        fitting / own
    );
    Ok(())
}
