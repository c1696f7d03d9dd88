//! What lies between a VNA's receivers and the probe tips, and shows when correction is off.

use rf::{Complex, Matrix2};
use std::f64::consts::TAU;

fn delayed(size: f64, nanoseconds: f64, frequency: f64) -> Complex {
    Complex::from_polar(size, -TAU * frequency * nanoseconds * 1e-9)
}

/// The reflection of the port that is not driven, forward and then reverse.
pub(super) fn switch_terms(frequency: f64) -> [Complex; 2] {
    [delayed(0.14, 1.3, frequency), delayed(-0.11, 1.7, frequency)]
}

/// The coupler and the cable of a port, from the receivers outward. The receivers' gains differ.
fn error_box(port: f64, frequency: f64) -> Matrix2 {
    let cable = delayed(1.0 - 0.03 * (frequency / 1e9).sqrt(), 3.0 + 0.4 * port, frequency);
    Matrix2::new(
        delayed(0.05, 0.2 + 0.1 * port, frequency),
        cable * (0.9 + 0.15 * port),
        cable,
        delayed(0.12 - 0.03 * port, 0.5, frequency),
    )
}

pub(super) fn raw(s: Matrix2, frequency: f64) -> Matrix2 {
    let whole = error_box(0.0, frequency).cascaded(s).cascaded(error_box(1.0, frequency).flipped());
    let [forward, reverse] = switch_terms(frequency);
    Matrix2::new(
        whole.input_reflection(forward),
        whole.m12 / (1.0 - whole.m11 * reverse),
        whole.m21 / (1.0 - whole.m22 * forward),
        whole.flipped().input_reflection(reverse),
    )
}
