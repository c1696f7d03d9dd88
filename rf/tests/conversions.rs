//! Conversions against circuits whose answer is known by hand.

use rf::{Complex, Matrix2, Network, NetworkError, Parameter, Reference, Waves};

fn real(values: &[f64]) -> Vec<Complex> {
    values.iter().map(Complex::from).collect()
}

fn at_1_ghz(parameter: Parameter, values: Vec<Complex>, reference: Reference) -> Network {
    Network::new(parameter, values.len().isqrt(), vec![1e9], values, reference).unwrap()
}

#[track_caller]
fn assert_close(found: &[Complex], wanted: &[Complex]) {
    assert_eq!(found.len(), wanted.len());
    let close = found.iter().zip(wanted).all(|(f, w)| (f - w).norm() < 1e-12 * (1.0 + w.norm()));
    assert!(close, "{found:?} is not {wanted:?}");
}

#[test]
fn a_series_resistor_has_y_and_h_but_no_z() {
    let y = real(&[0.01, -0.01, -0.01, 0.01]);
    let network = at_1_ghz(Parameter::Y, y, Reference::Uniform(50.0));
    assert_close(network.s(), &real(&[0.5, 0.5, 0.5, 0.5]));
    assert_close(&network.to(Parameter::H).unwrap(), &real(&[100.0, 1.0, -1.0, 0.0]));
    assert_close(
        network.renormalized(25.0).unwrap().s(),
        &real(&[2.0, 1.0, 1.0, 2.0].map(|s| s / 3.0)),
    );
    let exact = at_1_ghz(Parameter::S, real(&[0.5; 4]), Reference::Uniform(1.0));
    assert_eq!(exact.to(Parameter::Z), Err(NetworkError::Singular(Parameter::Z, 1e9)));
}

#[test]
fn a_transconductance_has_its_gain_in_s21() {
    let network = at_1_ghz(Parameter::Y, real(&[0.0, 0.0, 0.1, 0.0]), Reference::Uniform(50.0));
    let s = network.two_port(50.0).unwrap()[0];
    assert_close(&[s.m21, s.m12], &real(&[-10.0, 0.0]));
}

#[test]
fn a_resistive_divider_is_matched_at_three_ports() {
    let (own, mutual) = (0.04, -0.02);
    let y = real(&[own, mutual, mutual, mutual, own, mutual, mutual, mutual, own]);
    let network = at_1_ghz(Parameter::Y, y, Reference::Uniform(50.0));
    assert_close(network.s(), &real(&[0.0, 0.5, 0.5, 0.5, 0.0, 0.5, 0.5, 0.5, 0.0]));
}

#[test]
fn power_waves_vanish_at_the_conjugate_and_travelling_waves_at_the_line_impedance() {
    let z0 = Complex::new(30.0, -10.0);
    for (waves, load) in [(Waves::Power, z0.conj()), (Waves::Traveling, z0)] {
        let network = at_1_ghz(Parameter::Z, vec![load], Reference::PerFrequency(vec![z0], waves));
        assert_close(network.s(), &[Complex::ZERO]);
        assert_close(network.renormalized(50.0).unwrap().s(), &[(load - 50.0) / (load + 50.0)]);
    }
}

#[test]
fn fixed_size_algebra_agrees_with_the_general_conversions() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..50 {
        let mut entry = || Complex::new(random.f64() - 0.5, random.f64() - 0.5);
        let s = Matrix2::new(entry(), entry(), entry(), entry());
        let network = Network::from_two_port(vec![1e9], &[s], 50.0).unwrap();
        assert_close(&s.s_to_y(50.0).entries(), &network.to(Parameter::Y).unwrap());
        assert_close(&s.s_to_z(50.0).entries(), &network.to(Parameter::Z).unwrap());
        assert_close(&s.s_to_y(50.0).y_to_s(50.0).entries(), network.s());
        assert_close(&s.s_to_z(50.0).z_to_s(50.0).entries(), network.s());
        assert_close(&s.s_to_abcd(50.0).abcd_to_s(50.0).entries(), network.s());
        let g = network.to(Parameter::G).unwrap();
        assert_close(at_1_ghz(Parameter::G, g, Reference::Uniform(50.0)).s(), network.s());
    }
}

#[test]
fn two_pads_cascade_to_their_product_and_are_stable() {
    let pad = Matrix2::new(0.0.into(), 0.5.into(), 0.5.into(), 0.0.into());
    let both = (pad.s_to_abcd(50.0) * pad.s_to_abcd(50.0)).abcd_to_s(50.0);
    assert_close(&both.entries(), &real(&[0.0, 0.25, 0.25, 0.0]));
    assert_eq!(pad.stability_factor(), (1.0 + 0.0625) / 0.5);
    assert_eq!(pad.largest_gain(), 0.5);
}
