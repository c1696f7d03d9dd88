//! The equivalent circuit: from the outside in, pads, series access, and the intrinsic device.

use rf::units::Unit;
use rf::{Complex, Matrix2};
use std::f64::consts::TAU;

/// The reference impedance of all S-parameters in this module, in ohms.
pub const Z0: f64 = 50.0;

/// The elements that do not change with bias, in SI units.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub struct Extrinsic {
    /// Gate resistance.
    pub rg: f64,
    /// Drain resistance.
    pub rd: f64,
    /// Source resistance.
    pub rs: f64,
    /// Gate inductance.
    pub lg: f64,
    /// Drain inductance.
    pub ld: f64,
    /// Source inductance.
    pub ls: f64,
    /// Gate pad capacitance.
    pub cpg: f64,
    /// Drain pad capacitance.
    pub cpd: f64,
}

impl Extrinsic {
    /// The elements' names in results and their units, in the order of [`Extrinsic::values`].
    pub const ELEMENTS: [(&str, Unit); 8] = [
        ("Rg", Unit::Ohm),
        ("Rd", Unit::Ohm),
        ("Rs", Unit::Ohm),
        ("Lg", Unit::Henry),
        ("Ld", Unit::Henry),
        ("Ls", Unit::Henry),
        ("Cpg", Unit::Farad),
        ("Cpd", Unit::Farad),
    ];

    /// The values, in the order of [`Extrinsic::ELEMENTS`].
    pub fn values(&self) -> [f64; 8] {
        [self.rg, self.rd, self.rs, self.lg, self.ld, self.ls, self.cpg, self.cpd]
    }

    /// The inverse of [`Extrinsic::values`].
    pub fn from_values([rg, rd, rs, lg, ld, ls, cpg, cpd]: [f64; 8]) -> Self {
        Self { rg, rd, rs, lg, ld, ls, cpg, cpd }
    }

    /// The S matrix at the terminals, round an intrinsic device with admittance `y`.
    pub fn embed(&self, y: Matrix2, frequency: f64) -> Matrix2 {
        let accessed = (Matrix2::IDENTITY + y * self.series(frequency)).inverse() * y;
        (accessed + self.pads(frequency)).y_to_s(Z0)
    }

    /// The intrinsic admittance behind the S matrix `s` at the terminals.
    pub fn de_embed(&self, s: Matrix2, frequency: f64) -> Matrix2 {
        let accessed = s.s_to_y(Z0) - self.pads(frequency);
        (Matrix2::IDENTITY - accessed * self.series(frequency)).inverse() * accessed
    }

    fn series(&self, frequency: f64) -> Matrix2 {
        let branch = |r, l: f64| Complex::new(r, TAU * frequency * l);
        let source = branch(self.rs, self.ls);
        let (gate, drain) = (branch(self.rg, self.lg), branch(self.rd, self.ld));
        Matrix2::new(gate + source, source, source, drain + source)
    }

    fn pads(&self, frequency: f64) -> Matrix2 {
        let pad = |c: f64| Complex::new(0.0, TAU * frequency * c);
        Matrix2::diagonal(pad(self.cpg), pad(self.cpd))
    }
}

/// The intrinsic device at one bias, in SI units.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub struct Intrinsic {
    /// Gate-source capacitance.
    pub cgs: f64,
    /// Gate-drain capacitance.
    pub cgd: f64,
    /// Drain-source capacitance.
    pub cds: f64,
    /// Resistance in series with `cgs`.
    pub rgs: f64,
    /// Resistance in series with `cgd`.
    pub rgd: f64,
    /// Transconductance, from the voltage across `cgs`.
    pub gm: f64,
    /// Output conductance.
    pub gds: f64,
    /// Delay of the transconductance.
    pub tau: f64,
}

impl Intrinsic {
    /// The elements' names in results and their units, in the order of [`Intrinsic::values`].
    pub const ELEMENTS: [(&str, &str); 8] = [
        ("Cgs", "F"),
        ("Cgd", "F"),
        ("Cds", "F"),
        ("Rgs", "ohm"),
        ("Rgd", "ohm"),
        ("gm", "S"),
        ("gds", "S"),
        ("tau", "s"),
    ];

    /// The values, in the order of [`Intrinsic::ELEMENTS`].
    pub fn values(&self) -> [f64; 8] {
        [self.cgs, self.cgd, self.cds, self.rgs, self.rgd, self.gm, self.gds, self.tau]
    }

    /// The inverse of [`Intrinsic::values`].
    pub fn from_values([cgs, cgd, cds, rgs, rgd, gm, gds, tau]: [f64; 8]) -> Self {
        Self { cgs, cgd, cds, rgs, rgd, gm, gds, tau }
    }

    /// The admittance matrix, with the source as the common terminal.
    pub fn admittance(&self, frequency: f64) -> Matrix2 {
        let jw = Complex::new(0.0, TAU * frequency);
        let divider = (1.0 + jw * self.rgs * self.cgs).inv();
        let ygs = jw * self.cgs * divider;
        let ygd = jw * self.cgd / (1.0 + jw * self.rgd * self.cgd);
        let ym = Complex::from_polar(self.gm, -jw.im * self.tau) * divider;
        Matrix2::new(ygs + ygd, -ygd, ym - ygd, self.gds + jw * self.cds + ygd)
    }
}
