//! Times the extractions from pulsed data on their reference cases, beside SciPy.
//!
//! Both are timed as whole processes, in turns, and must agree. `PYTHON` names an interpreter
//! that has NumPy and SciPy, and `FETBENCH_REFERENCE` the folder of the cases.

mod timing;

use serde_json::Value;
use std::path::{Path, PathBuf};
use std::process::Command;
use timing::{Fallible, median, output_of, python, timed};

const ROUNDS: usize = 7;
const OWN_RUNS_PER_ROUND: usize = 5;
/// The method, its input, and a value on which both must agree.
const CASES: [(&str, &str, &str); 4] = [
    ("iso-dynamic", "iso-dynamic/pulsed.csv", "/tables/trap_states/vt_shift/6"),
    ("trap-step", "trap-step/steps.csv", "/tables/emission/tau/1"),
    ("trap-step", "trap-arrhenius/steps.csv", "/tables/arrhenius/activation_energy/0"),
    ("resistor", "resistor", "/parameters/Cth/value"),
];

fn main() -> Fallible<()> {
    let cases = PathBuf::from(
        std::env::var_os("FETBENCH_REFERENCE")
            .ok_or("FETBENCH_REFERENCE must name the folder of the cases")?,
    );
    for (method, input, compared) in CASES {
        let (mut ours, mut peer) = (Command::new(env!("CARGO_BIN_EXE_fetbench")), python());
        ours.args(["extract", method, "--json"]).arg(cases.join(input));
        peer.arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/pulsed_peer.py"))
            .arg(method)
            .arg(cases.join(input));
        peer.env("OPENBLAS_NUM_THREADS", "1");
        let (mut our_times, mut peer_times, mut fitting_times) =
            (Vec::new(), Vec::new(), Vec::new());
        for _ in 0..ROUNDS {
            let other: Value =
                serde_json::from_str(&timed(&mut peer_times, || output_of(&mut peer))?)?;
            fitting_times.extend(other["seconds_after_imports"].as_f64());
            for _ in 0..OWN_RUNS_PER_ROUND {
                let own: Value =
                    serde_json::from_str(&timed(&mut our_times, || output_of(&mut ours))?)?;
                let [own, other] = [&own, &other].map(|result| {
                    result.pointer(compared).and_then(Value::as_f64).unwrap_or(f64::NAN)
                });
                if !(0.99..1.01).contains(&(own / other)) {
                    return Err(format!("{compared} is {own} here, and {other} in SciPy").into());
                }
            }
        }
        let [own, other, fitting] =
            [our_times, peer_times, fitting_times].map(|times| 1e3 * median(&times));
        println!(
            "{input:26} fetbench {own:5.1} ms, SciPy {other:4.0} ms: {:3.0} times faster; without its imports {fitting:4.0} ms: {:4.1}",
            other / own,
            fitting / own
        );
    }
    Ok(())
}
