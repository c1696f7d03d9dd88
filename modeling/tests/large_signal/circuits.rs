//! The solvers against theory, and against each other where they share no algebra.

use crate::devices::*;
use modeling::Extraction;
use modeling::circuit::*;
use modeling::large_signal::{Kind, Model};
use modeling::simulate::*;
use rf::{Complex, Matrix2, Network};
use std::f64::consts::{PI, TAU};

const GROUND: Node = Node::GROUND;

fn ohms(re: f64, im: f64) -> Complex {
    reflection_of(Complex::new(re, im))
}

fn amplifier(model: Model) -> Circuit {
    let mut circuit = Circuit::common_source(model, -2.0, 28.0);
    (circuit.ports[0].reflections, circuit.ports[1].reflections) =
        (vec![ohms(10.0, 0.0)], vec![ohms(30.0, 0.0)]);
    circuit
}

fn swept(circuit: &Circuit, harmonics: usize, powers: &[f64]) -> Extraction {
    let mut plan = PowerSweep::new(2e9, powers.into());
    plan.harmonics = harmonics;
    power_sweep(circuit, &plan).unwrap()
}

#[test]
fn nodal_analysis_gives_the_closed_form_and_a_weak_drive_the_transducer_gain() {
    for kind in PUBLISHED {
        let mut circuit = amplifier(whole(kind));
        let (source, load) = (ohms(6.0, 9.0), ohms(20.0, 15.0));
        (circuit.ports[0].reflections, circuit.ports[1].reflections) = (vec![source], vec![load]);
        let (model, frequencies) = (&circuit.fets[0].model, [1e4, 2e9, 4e10]);
        let wanted = model.s_parameters(&model.operating_point(-2.0, 28.0).unwrap(), &frequencies);
        let found =
            s_parameters(&circuit, &[], &frequencies).unwrap().biases.remove(0).network.unwrap();
        for (found, wanted) in found.s().iter().zip(wanted.iter().flat_map(|s| s.entries())) {
            assert!((found - wanted).norm() < 1e-7, "{kind:?}: {found} is not {wanted}");
        }
        let s = wanted[1];
        let loops = (1.0 - s.m11 * source) * (1.0 - s.m22 * load) - s.m12 * s.m21 * source * load;
        let gain = (1.0 - source.norm_sqr()) * s.m21.norm_sqr() * (1.0 - load.norm_sqr())
            / loops.norm_sqr();
        let result = swept(&circuit, 3, &[-60.0]);
        assert_near(column(&result, "sweep", "gain_db"), &[10.0 * gain.log10()], 1e-5);
        assert_near(column(&result, "loads", "small_signal_gain_db"), &[10.0 * gain.log10()], 1e-5);
    }
}

#[test]
fn an_ideal_class_b_stage_has_the_textbooks_power_and_efficiency() {
    // 0.1 S above a threshold of zero, with a sharp knee.
    #[rustfmt::skip]
    let values = [
        ("beta", 1e4), ("VL", 1e-5), ("plin", 1.0), ("VT0", 0.0), ("gamma", 0.0), ("alphaT", 0.0),
        ("VST", 1e-3), ("VK", 1e3), ("Delta", 0.1), ("alpha", 30.0), ("psat", 0.0), ("lambda", 0.0),
    ];
    let mut circuit =
        Circuit::common_source(Model::new(Kind::FagerPedro, &values).unwrap(), 0.0, 20.0);
    circuit.ports[1].reflections = vec![ohms(40.0, 0.0), -Complex::ONE];
    // The gate is open, so it sees the source's whole voltage. 10 V would swing the drain to zero.
    let volts = [5.0, 9.9];
    let result = swept(&circuit, 15, &volts.map(|volts: f64| 10.0 * (volts * volts / 0.4).log10()));
    let watts = volts.map(|volts| (0.05 * volts).powi(2) * 20.0);
    assert_near(
        column(&result, "sweep", "pout_dbm"),
        &watts.map(|watts| 10.0 * watts.log10() + 30.0),
        0.005,
    );
    assert_near(
        column(&result, "sweep", "efficiency"),
        &volts.map(|volts| PI / 4.0 * volts / 10.0),
        0.001,
    );
    assert_near(column(&result, "sweep", "pae"), column(&result, "sweep", "efficiency"), 1e-9);
    assert_near(column(&result, "sweep", "am_pm_deg"), &[0.0; 2], 1e-4);
}

#[test]
fn two_fets_side_by_side_give_twice_the_power_of_one() {
    let one = amplifier(whole(Kind::Angelov));
    let mut two = one.clone();
    two.fets.push(Fet::new("twin", two.fets[0].nodes, whole(Kind::Angelov)));
    (two.ports[0].reflections, two.ports[1].reflections) =
        (vec![ohms(5.0, 0.0)], vec![ohms(15.0, 0.0)]);
    let powers = [10.0, 28.0];
    let (one, two) =
        (swept(&one, 5, &powers), swept(&two, 5, &powers.map(|dbm| dbm + 10.0 * 2f64.log10())));
    for name in ["gain_db", "am_pm_deg", "pae"] {
        assert_near(column(&two, "sweep", name), column(&one, "sweep", name), 1e-6);
    }
    assert!(column(&one, "sweep", "am_am_db")[1] < -1.0);
}

/// A common-gate FET above a common-source one. Only channels reach the node between them.
#[test]
fn a_stack_settles_in_time_to_its_harmonic_balance() {
    let mut model = whole(Kind::FagerPedro);
    model.set("tau_disp", 1e-9).unwrap();
    let mut circuit = amplifier(model.clone());
    let [gate, drain, middle, upper, bias] =
        ["gate", "drain", "middle", "upper", "bias"].map(|name| circuit.node(name));
    circuit.fets = vec![
        Fet::new("low", [gate, middle, GROUND], model.clone()),
        Fet::new("high", [upper, drain, middle], model),
    ];
    circuit.lumped =
        vec![([upper, GROUND], Lumped::Capacitor(4e-12)), ([upper, bias], Lumped::Resistor(100.0))];
    circuit.supplies.push(Supply::new("upper", 12.0, Feed::Between([bias, GROUND])));
    let balanced = swept(&circuit, 20, &[20.0]);
    assert!(column(&balanced, "sweep", "am_am_db")[0].abs() > 1.0);

    let mut timing = Timing::new((0..64).map(|k| (120.0 + f64::from(k) / 64.0) / 2e9).collect());
    timing.drive = Some((2e9, 20.0));
    let settled = transient(&circuit, &timing).unwrap();
    let volts = column(&settled, "transient", "node_drain").iter().zip(&timing.times);
    let fundamental: Complex =
        volts.map(|(volts, time)| Complex::cis(-TAU * 2e9 * time) * volts / 32.0).sum();
    assert_near(
        &[10.0 * (fundamental.norm_sqr() / 0.06).log10()],
        column(&balanced, "sweep", "pout_dbm"),
        0.03,
    );
    let mean = column(&settled, "transient", "id").iter().sum::<f64>() / 64.0;
    assert_near(&[mean], column(&balanced, "sweep", "id"), 0.005 * mean);
}

fn two_port(s_at: impl Fn(f64) -> Matrix2) -> Network {
    let frequencies: Vec<f64> = (0..=200).map(|k| f64::from(k) * 1e8).collect();
    let s: Vec<Matrix2> = frequencies.iter().map(|frequency| s_at(*frequency)).collect();
    Network::from_two_port(frequencies, &s, 50.0).unwrap()
}

#[test]
fn a_network_acts_as_the_elements_that_it_was_made_of_in_every_analysis() {
    let mut lumped = amplifier(whole(Kind::FagerPedro));
    let [drain, inner, out] = ["drain", "inner", "out"].map(|name| lumped.node(name));
    lumped.ports[1].nodes[0] = out;
    let mut boxed = amplifier(whole(Kind::FagerPedro));
    boxed.ports[1].nodes[0] = boxed.node("out");
    lumped.lumped = vec![
        ([drain, inner], Lumped::Inductor(1e-9)),
        ([inner, out], Lumped::Resistor(2.0)),
        ([out, GROUND], Lumped::Capacitor(1e-12)),
    ];
    let network = two_port(|frequency| {
        let (z, y) =
            (Complex::new(2.0, TAU * frequency * 1e-9), Complex::new(0.0, TAU * frequency * 1e-12));
        Matrix2::new(1.0 + z * y, z, y, Complex::ONE).abcd_to_s(50.0)
    });
    boxed
        .networks
        .push(NPort::new("match", vec![drain, boxed.ports[1].nodes[0]], &network, None).unwrap());

    let mut timing = Timing::new((0..40).map(|k| f64::from(k) * 3e-11).collect());
    timing.drive = Some((2e9, 22.0));
    let results = [&lumped, &boxed].map(|circuit| {
        let dc = dc(circuit, &[("vgs".into(), vec![-2.0, 0.0])]).unwrap();
        [
            dc,
            s_parameters(circuit, &[], &[1e9, 7e9]).unwrap().result,
            swept(circuit, 7, &[25.0]),
            transient(circuit, &timing).unwrap(),
        ]
    });
    let checks = [
        ("dc", "id", 1e-8),
        ("s_parameters", "s21_im", 1e-6),
        ("sweep", "pout_dbm", 1e-6),
        ("transient", "node_out", 0.02),
    ];
    for (k, (table, name, tolerance)) in checks.into_iter().enumerate() {
        assert_near(
            column(&results[1][k], table, name),
            column(&results[0][k], table, name),
            tolerance,
        );
    }
    let beyond = power_sweep(&boxed, &PowerSweep::new(5e9, vec![0.0])).unwrap_err();
    assert_eq!(beyond.to_string(), "match has data from 0 Hz to 20 GHz, and is needed at 25 GHz");
}

#[test]
fn a_line_delays_a_ramp_and_a_capacitor_charges_as_theory_says() {
    let mut circuit = Circuit::default();
    let [source, near, far, held] =
        ["source", "near", "far", "held"].map(|name| circuit.node(name));
    let line = two_port(|frequency| {
        let through = Complex::cis(-TAU * frequency * 2e-10) * 0.98;
        Matrix2::new(Complex::ZERO, through, through, Complex::ZERO)
    });
    circuit.networks.push(NPort::new("line", vec![near, far], &line, None).unwrap());
    circuit.lumped = vec![
        ([source, near], Lumped::Resistor(50.0)),
        ([far, GROUND], Lumped::Resistor(50.0)),
        ([source, held], Lumped::Resistor(1e6)),
        ([held, GROUND], Lumped::Capacitor(1e-6)),
    ];
    circuit.supplies.push(Supply::new("step", 0.0, Feed::Between([source, GROUND])));
    circuit.supplies[0].waveform = vec![(0.0, 0.0), (1e-9, 2.0)];
    let result =
        transient(&circuit, &Timing::new(vec![1e-10, 5e-10, 1e-9, 2e-9, 1.0, 3.0])).unwrap();
    assert_near(
        column(&result, "transient", "node_far"),
        &[0.0, 0.3, 0.8, 1.0, 1.0, 1.0].map(|x| 0.98 * x),
        0.003,
    );
    assert_near(
        &column(&result, "transient", "node_held")[4..],
        &[1.0, 3.0].map(|t: f64| 2.0 * (1.0 - (-t).exp())),
        2e-4,
    );
}

#[test]
fn every_passive_load_converges_far_into_compression_whatever_the_steps() {
    for kind in PUBLISHED {
        let (mut circuit, mut plan) = (
            amplifier(whole(kind)),
            PowerSweep::new(2e9, (0..19).map(|k| f64::from(k) * 2.0).collect()),
        );
        circuit.ports[1].reflections.push(Complex::ONE);
        plan.loads = (0..60)
            .map(|k| Complex::from_polar(0.95 * (f64::from(k) / 59.0).sqrt(), 2.4 * f64::from(k)))
            .collect();
        let fine = power_sweep(&circuit, &plan).unwrap();
        assert_eq!(fine.metrics["unconverged"], 0.0, "{kind:?}: {:?}", fine.warnings);
        plan.powers = vec![36.0];
        let last: Vec<f64> =
            column(&fine, "sweep", "pout_dbm").iter().skip(18).step_by(19).copied().collect();
        assert_near(
            column(&power_sweep(&circuit, &plan).unwrap(), "sweep", "pout_dbm"),
            &last,
            1e-5,
        );
    }
}

/// Beyond 10 V this channel gives current back, ever more, so a strong drive has no steady state.
#[test]
fn a_point_that_does_not_converge_has_no_numbers() {
    let mut model = Model::new(Kind::Angelov, &inside(Kind::Angelov)[..9]).unwrap();
    model.set("Lambda", -0.1).unwrap();
    let result = swept(&Circuit::common_source(model, -3.5, 20.0), 5, &[-20.0, 20.0]);
    assert_eq!(column(&result, "sweep", "converged"), [1.0, 0.0]);
    assert!(
        result.warnings[0].starts_with("1 of 2 points did not converge"),
        "{:?}",
        result.warnings
    );
    let numbers = result.tables["sweep"].iter().filter(|(_, column)| column.values[1].is_finite());
    assert_eq!(
        numbers.map(|(name, _)| name).collect::<Vec<_>>(),
        ["gamma_re", "gamma_im", "pavs_dbm", "converged"]
    );
}

#[test]
fn slips_in_a_circuit_are_named() {
    type Slip = fn(&mut Circuit);
    let slips: [(Slip, &str); 5] = [
        (|circuit| _ = circuit.supplies.remove(0), "the gate of `fet` has no DC path"),
        (
            |circuit| circuit.fets[0].nodes[1] = circuit.node("drian"),
            "only one element is connected to the node `drain`",
        ),
        (
            |circuit| circuit.lumped.push((circuit.ports[1].nodes, Lumped::Inductor(1e-9))),
            "`vds` is shorted at DC",
        ),
        (|circuit| circuit.ports[0].reflections = vec![Complex::I], "no power is available"),
        (|circuit| circuit.supplies[0].waveform = vec![(0.0, 0.0), (0.0, 1.0)], "must rise"),
    ];
    for (slip, words) in slips {
        let mut circuit = amplifier(whole(Kind::Angelov));
        slip(&mut circuit);
        let message = dc(&circuit, &[]).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn an_oscillator_is_not_taken_for_stable_however_seldom_it_is_looked_at() {
    let mut circuit = Circuit::default();
    let [gate, drain, vgs, vds] = ["gate", "drain", "vgs", "vds"].map(|name| circuit.node(name));
    circuit.fets.push(Fet::new("q", [gate, drain, GROUND], whole(Kind::FagerPedro)));
    circuit.supplies = vec![
        Supply::new("vgs", -2.0, Feed::Between([vgs, GROUND])),
        Supply::new("vds", 28.0, Feed::Between([vds, GROUND])),
    ];
    circuit.supplies[0].waveform = vec![(0.0, -2.001), (1e-7, -2.0)];
    for (element, swings) in [(Lumped::Inductor(5e-9), true), (Lumped::Resistor(20.0), false)] {
        circuit.lumped = vec![([vgs, gate], element), ([vds, drain], element)];
        let result = transient(&circuit, &Timing::new(vec![5e-8, 6e-8, 7e-8])).unwrap();
        let volts = column(&result, "transient", "node_drain");
        assert_eq!(
            (volts[0] - volts[1]).abs() + (volts[1] - volts[2]).abs() > 1.0,
            swings,
            "{volts:?}"
        );
        assert_eq!(result.warnings.concat().contains("unstable at"), swings);
    }
}

#[test]
fn figures_that_the_sweep_cannot_give_are_left_out_with_a_reason() {
    let circuit = amplifier(whole(Kind::FagerPedro));
    let fine = swept(&circuit, 5, &(0..60).map(|k| f64::from(k) * 0.5).collect::<Vec<_>>());
    let usual = swept(&circuit, 5, &(0..15).map(|k| f64::from(k) * 2.0).collect::<Vec<_>>());
    assert_near(column(&usual, "loads", "p3db_dbm"), column(&fine, "loads", "p3db_dbm"), 0.15);
    let coarse = swept(&circuit, 5, &[-20.0, 30.0]);
    assert!(
        column(&coarse, "loads", "p1db_dbm")[0].is_nan()
            && coarse.warnings[0].contains("steps of 2 dB")
    );
}
