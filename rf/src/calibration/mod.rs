//! A two-port VNA's errors, and what lies between its reference plane and a device. Each function is for one frequency.

mod trl;

use crate::{Complex, Matrix2};
pub use trl::{Line, TrlPoint, TrlStandards, multiline_trl};

/// The error terms while one port drives. Crosstalk is taken as none.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Direction {
    /// What a perfect load reads as.
    pub directivity: Complex,
    /// The reflection of the driving port.
    pub source_match: Complex,
    /// The way to the device and back.
    pub reflection_tracking: Complex,
    /// The reflection of the other port.
    pub load_match: Complex,
    /// The way to the other port's receiver.
    pub transmission_tracking: Complex,
}

/// The twelve-term model, without its two terms of crosstalk.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ErrorTerms {
    /// While port 1 drives.
    pub forward: Direction,
    /// While port 2 drives.
    pub reverse: Direction,
}

/// A standard as the VNA has read it, and as it is.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Standard<T> {
    /// Without correction.
    pub measured: T,
    /// Its definition.
    pub actual: T,
}

impl Direction {
    /// Both boxes have their port 1 toward the source.
    fn of_boxes(near: Matrix2, far: Matrix2, switch_term: Complex) -> Self {
        Self {
            directivity: near.m11,
            source_match: near.m22,
            reflection_tracking: near.m12 * near.m21,
            load_match: far.input_reflection(switch_term),
            transmission_tracking: near.m21 * far.m21 / (1.0 - far.m22 * switch_term),
        }
    }

    fn of_standards(reflects: [Standard<Complex>; 3], thru: Standard<Matrix2>) -> Self {
        // Each gives directivity + Γ m source_match − Γ Δ = m, with Δ the error box's determinant.
        let [first, second, third] =
            reflects.map(|Standard { measured, actual }| [actual * measured, -actual, measured]);
        let [a, b] = [second, third].map(|row| [0, 1, 2].map(|k| row[k] - first[k]));
        let inverse = Matrix2::new(a[0], a[1], b[0], b[1]).inverse();
        let (source_match, delta) =
            (inverse.m11 * a[2] + inverse.m12 * b[2], inverse.m21 * a[2] + inverse.m22 * b[2]);
        let directivity = first[2] - first[0] * source_match - first[1] * delta;
        let reflection_tracking = directivity * source_match - delta;
        let near = Matrix2::new(directivity, reflection_tracking, Complex::ONE, source_match)
            .cascaded(thru.actual);
        let load_match = near.load_behind(thru.measured.m11);
        let transmission_tracking = thru.measured.m21 * (1.0 - near.m22 * load_match) / near.m21;
        Self { directivity, source_match, reflection_tracking, load_match, transmission_tracking }
    }

    /// The true reflection of a one-port.
    pub fn corrected(&self, measured: Complex) -> Complex {
        (measured - self.directivity)
            / (self.reflection_tracking + self.source_match * (measured - self.directivity))
    }
}

impl ErrorTerms {
    /// From three different reflections on each port, in any order, and a known thru.
    pub fn solt(reflects: [[Standard<Complex>; 3]; 2], thru: Standard<Matrix2>) -> Self {
        let flipped = Standard { measured: thru.measured.flipped(), actual: thru.actual.flipped() };
        Self {
            forward: Direction::of_standards(reflects[0], thru),
            reverse: Direction::of_standards(reflects[1], flipped),
        }
    }

    /// From the two-ports before and behind the device, and the forward and the reverse switch term.
    pub fn of_boxes(before: Matrix2, behind: Matrix2, switch_terms: [Complex; 2]) -> Self {
        Self {
            forward: Direction::of_boxes(before, behind, switch_terms[0]),
            reverse: Direction::of_boxes(behind.flipped(), before.flipped(), switch_terms[1]),
        }
    }

    /// The true S-parameters.
    pub fn corrected(&self, raw: Matrix2) -> Matrix2 {
        let Self { forward, reverse } = self;
        // The waves at the device in both directions: those that leave it, and those that meet it.
        let leaving = Matrix2::new(
            (raw.m11 - forward.directivity) / forward.reflection_tracking,
            raw.m12 / reverse.transmission_tracking,
            raw.m21 / forward.transmission_tracking,
            (raw.m22 - reverse.directivity) / reverse.reflection_tracking,
        );
        let meeting = Matrix2::new(
            1.0 + leaving.m11 * forward.source_match,
            leaving.m12 * reverse.load_match,
            leaving.m21 * forward.load_match,
            1.0 + leaving.m22 * reverse.source_match,
        );
        leaving * meeting.inverse()
    }
}

/// Takes away pads in parallel and then leads in series, given the S-parameters of their open and their short.
pub fn open_short(measured: Matrix2, open: Matrix2, short: Matrix2) -> Matrix2 {
    let [whole, pads, shorted] = [measured, open, short].map(|s| s.s_to_y(1.0));
    // Z − Zs, without inverting the Y of a device that may be an open itself.
    let inner = whole - pads;
    ((Matrix2::IDENTITY - inner * (shorted - pads).inverse()).inverse() * inner).y_to_s(1.0)
}
