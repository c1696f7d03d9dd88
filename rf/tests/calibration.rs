//! Calibrations, on standards seen through error boxes that are known.

use rf::calibration::{ErrorTerms, Line, Standard, TrlStandards, multiline_trl, open_short};
use rf::{Complex, Matrix2, Network, NetworkError};
use std::f64::consts::TAU;

const TRANSISTOR: Matrix2 = Matrix2::new(
    Complex::new(-0.6, -0.5),
    Complex::new(0.02, 0.03),
    Complex::new(-3.0, 4.0),
    Complex::new(0.3, -0.4),
);
const LIGHT: f64 = 299_792_458.0;

fn any(random: &mut fastrand::Rng, size: f64) -> Complex {
    Complex::from_polar(size * (0.5 + 0.5 * random.f64()), TAU * random.f64())
}

/// Two error boxes and the switch terms.
struct Vna([Matrix2; 2], [Complex; 2]);

impl Vna {
    const PERFECT: Self = Self([Matrix2::THRU; 2], [Complex::ZERO; 2]);

    fn any(random: &mut fastrand::Rng) -> Self {
        let boxes = [(); 2].map(|()| {
            Matrix2::new(any(random, 0.2), any(random, 1.0), any(random, 1.0), any(random, 0.2))
        });
        Self(boxes, [any(random, 0.2), any(random, 0.2)])
    }

    fn reads(&self, s: Matrix2) -> Matrix2 {
        let (whole, [forward, reverse]) = (self.0[0].cascaded(s).cascaded(self.0[1]), self.1);
        let (s12, s21) =
            (whole.m12 / (1.0 - whole.m11 * reverse), whole.m21 / (1.0 - whole.m22 * forward));
        Matrix2::new(
            whole.input_reflection(forward),
            s12,
            s21,
            whole.flipped().input_reflection(reverse),
        )
    }
}

fn miss(a: Matrix2, b: Matrix2) -> f64 {
    (a - b).entries().iter().map(|entry| entry.norm()).sum()
}

/// With lines of permittivity 4, and a short whose phase turns by 40° over the band.
fn standards(
    vnas: &[Vna],
    lengths: &[f64],
    loss: f64,
    mut noise: impl FnMut() -> Complex,
) -> TrlStandards {
    let mut all = TrlStandards::default();
    all.frequencies = (1..=vnas.len()).map(|step| LIGHT * step as f64).collect();
    for &length in lengths {
        let line = |(vna, hertz): (&Vna, &f64)| {
            let read = vna.reads(
                Matrix2::THRU * (-Complex::new(loss, 2.0 * TAU * hertz / LIGHT) * length).exp(),
            );
            read + Matrix2::new(noise(), noise(), noise(), noise())
        };
        all.lines
            .push(Line { length, measured: vnas.iter().zip(&all.frequencies).map(line).collect() });
    }
    let short = |(step, vna): (usize, &Vna)| {
        vna.reads(Matrix2::IDENTITY * -Complex::cis(-0.7 * step as f64 / vnas.len() as f64))
    };
    all.reflect = vnas.iter().enumerate().map(short).map(|s| [s.m11, s.m22]).collect();
    all.switch_terms = vnas.iter().map(|vna| vna.1).collect();
    all
}

#[test]
fn solt_and_fixtures_give_the_device_back() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..500 {
        let vna = Vna::any(&mut random);
        let kit = [Complex::cis(-0.3), -Complex::cis(-0.2), any(&mut random, 0.05)];
        let on = |entry: usize| {
            kit.map(|actual| Standard {
                measured: vna.reads(Matrix2::IDENTITY * actual).entries()[entry],
                actual,
            })
        };
        let actual = Matrix2::new(
            any(&mut random, 0.1),
            Complex::cis(1.0),
            Complex::cis(1.0),
            any(&mut random, 0.1),
        );
        let solt =
            ErrorTerms::solt([on(0), on(3)], Standard { measured: vna.reads(actual), actual });
        for terms in [solt, ErrorTerms::of_boxes(vna.0[0], vna.0[1], vna.1)] {
            assert!(miss(terms.corrected(vna.reads(TRANSISTOR)), TRANSISTOR) < 1e-11);
        }
    }
}

#[test]
fn open_short_takes_pads_and_leads_away() {
    let j = |value: f64| Complex::new(0.0, value);
    let (pads, leads) = (
        Matrix2::new(j(2e-3), j(-2e-4), j(-2e-4), j(3e-3)),
        Matrix2::new(1.0 + j(4.0), j(1.0), j(1.0), 2.0 + j(5.0)),
    );
    let seen = |z: Matrix2| ((z + leads).inverse() + pads).y_to_s(50.0);
    let (open, short) = (pads.y_to_s(50.0), seen(Matrix2::default()));
    assert!(miss(open_short(seen(TRANSISTOR.s_to_z(50.0)), open, short), TRANSISTOR) < 1e-12);
    assert!(miss(open_short(open, open, short), Matrix2::IDENTITY) < 1e-12);
}

#[test]
fn trl_on_perfect_standards_has_no_nan_even_at_half_a_wave() {
    let vnas = [(); 60].map(|()| Vna::PERFECT);
    let points = multiline_trl(&standards(&vnas, &[0.0, 0.01], 0.0, || Complex::ZERO));
    assert!(points.len() == 60 && points[24].phase_margin < 1e-3);
    assert!(points.iter().all(|point| miss(point.terms.corrected(TRANSISTOR), TRANSISTOR) < 1e-9));
}

#[test]
fn one_bad_frequency_among_noise_spoils_no_other() {
    let mut random = fastrand::Rng::with_seed(2);
    for trial in 0..200 {
        let vnas = [(); 60].map(|()| Vna::any(&mut random));
        let lengths = if trial % 2 == 0 { &[1e-3, 0.009, 0.004, 0.032][..] } else { &[0.0, 0.01] };
        let mut all = standards(&vnas, lengths, 1.0, || any(&mut random, 1e-4));
        all.permittivity = (trial % 4 < 2).then_some(4.4);
        let bad = random.usize(..60);
        all.lines[1].measured[bad] = Matrix2::new(
            any(&mut random, 1.0),
            any(&mut random, 1.0),
            any(&mut random, 1.0),
            any(&mut random, 1.0),
        );
        all.reflect[bad][0] = any(&mut random, 1.0);
        for (step, point) in multiline_trl(&all)
            .iter()
            .enumerate()
            .filter(|(step, point)| *step != bad && point.phase_margin > 20.0)
        {
            // The reference plane is in the middle of the thru.
            let half = Matrix2::THRU
                * (-Complex::new(1.0, 2.0 * TAU * (step + 1) as f64) * lengths[0] / 2.0).exp();
            let found =
                point.terms.corrected(vnas[step].reads(half.cascaded(TRANSISTOR).cascaded(half)));
            assert!(
                miss(found, TRANSISTOR) < 0.1
                    && (point.permittivity.re + (TAU * (step + 1) as f64).powi(-2) - 4.0).abs()
                        < 0.02,
                "trial {trial}, step {step}, bad {bad}: {point:?}"
            );
        }
    }
}

#[test]
fn a_line_is_interpolated_but_never_extrapolated() {
    let line = |hertz: f64| Matrix2::THRU * Complex::cis(-hertz * 1e-9);
    let known = vec![1e9, 2e9, 5e9];
    let network =
        Network::from_two_port(known.clone(), &Vec::from_iter(known.into_iter().map(line)), 50.0)
            .unwrap();
    assert!(
        miss(network.interpolated(&[1.3e9], 50.0).unwrap().two_port(50.0).unwrap()[0], line(1.3e9))
            < 1e-12
    );
    assert_eq!(network.interpolated(&[3e9], 50.0), Err(NetworkError::TooCoarse(3e9)));
    assert_eq!(network.interpolated(&[5.1e9], 50.0), Err(NetworkError::OutOfBand(5.1e9)));
}
