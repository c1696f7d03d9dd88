//! Many runs with random faults and kills. `FETBENCH_SOAK` is the number of runs.

use crate::support::*;
use mock_instruments::{Fault, Role};
use std::time::Duration;

const KILLS_PER_RUN: usize = 3;
const FAULTS: [Fault; 6] = [
    Fault::Stall(Duration::from_millis(650)),
    Fault::Disconnect,
    Fault::Reply("\u{1}garbage"),
    Fault::Ignore,
    Fault::Refuse,
    Fault::PowerCycle,
];

fn prepared_lab() -> Lab {
    let lab = Lab::new();
    lab.files.edit("recipe.toml", "[\"-2 V\", \"-1.5 V\"]", "[\"-2.5 V\", \"-2.25 V\"]");
    lab.files.edit("recipe.toml", "20 V", "55 V");
    // A VNA comes back from a power cycle without its calibration.
    lab.files.edit("bench.toml", "[vna]\n", "[vna]\ncal_set = \"ProbeTips\"\n");
    for section in ["[vna]\n", "[gate]\n", "[drain]\n"] {
        lab.files.edit("bench.toml", section, &format!("{section}timeout = \"0.5 s\"\n"));
    }
    lab
}

/// The bench's own time from a kill at state `count` until the drain is at 0 V.
fn time_to_fall(lab: &Lab, count: usize) -> Option<f64> {
    let (states, times) = (lab.states(), lab.times());
    let killed = times.get(count - 1)?;
    let down = (count - 1..states.len()).find(|&at| states[at].vds == 0.0);
    Some(times[down.expect("the drain is still up")] - killed)
}

/// Returns the time that the drain took to fall after each kill.
fn trial(seed: u64, length: usize) -> Vec<f64> {
    let (lab, mut random) = (prepared_lab(), fastrand::Rng::with_seed(seed));
    for (role, messages) in [(Role::Vna, 500), (Role::Gate, 4000), (Role::Drain, 4000)] {
        lab.simulator.inject(
            role,
            "",
            random.usize(..messages),
            FAULTS[random.usize(..FAULTS.len())],
        );
    }
    let (mut reported, mut falls) = (Vec::new(), Vec::new());
    let runs = || lab.files.path("fetbench-data").exists().then(|| lab.files.last_run());
    for attempt in 0..KILLS_PER_RUN + 5 {
        let arguments = runs().map_or(RUN.into(), |_| lab.resume());
        let kill_at = Vec::from_iter(
            (attempt < KILLS_PER_RUN).then(|| lab.states().len() + random.usize(2..length)),
        );
        let finished =
            lab.interfere(&arguments, kill_at.clone(), |owner| format!("kill -9 {owner}"));
        reported.extend(reported_points(&finished));
        falls.extend(kill_at.iter().filter_map(|&count| time_to_fall(&lab, count)));
        assert_eq!(
            lab.states().last().map(|state| state.vds),
            Some(0.0),
            "seed {seed}: {}",
            finished.stderr
        );
        let kept = runs().and_then(|run| run["points"].as_u64());
        assert!(kept >= reported.last().copied(), "seed {seed}: a point is lost");
        if finished.code == Some(0) {
            break;
        }
    }
    assert!(reported.is_sorted_by(|a, b| a < b), "seed {seed}: {reported:?}");
    assert_eq!(lab.damage(), [""; 0], "seed {seed}");
    assert_eq!(lab.files.last_run()["status"], "complete", "seed {seed}");
    let result = lab
        .files
        .fetbench(&format!("extract small-signal {} --json", lab.files.run_file("run.h5")))
        .json();
    assert_eq!(column(&result, "intrinsic", "vds"), [8.0, 55.0, 8.0, 55.0], "seed {seed}");
    assert_eq!(column(&result, "cold", "vgs").len(), 4, "seed {seed}");
    assert_true_extrinsics(&result);
    falls
}

#[test]
fn runs_with_random_faults_and_kills_lose_no_point_and_no_device() {
    let undisturbed = prepared_lab();
    undisturbed.run().ok();
    let runs = std::env::var("FETBENCH_SOAK").map_or(8, |count| count.parse().unwrap());
    let falls: Vec<f64> =
        (0..runs).flat_map(|seed| trial(seed, undisturbed.states().len())).collect();
    let slowest = falls.iter().copied().fold(0.0, f64::max);
    println!("{runs} runs, {} kills; the drain was down within {slowest:.2} s", falls.len());
    assert!(slowest > 0.0 && slowest < 2.0);
}
