//! The simulated transistor: its operating point, its S-parameters, and what destroys it.
//!
//! S-parameters come from nodal analysis, which shares no algebra with the extractor.

use modeling::large_signal::{self, Kind, Model};
use nalgebra::SMatrix;
use rf::{Complex, Matrix2};
use std::f64::consts::TAU;

/// A nonlinear FET with parasitics and gate diodes.
#[derive(Debug, Clone)]
pub struct Device {
    model: Model,
    ratings: Ratings,
}

/// The steady conditions beyond which the device dies.
#[derive(Debug, Clone)]
struct Ratings {
    vds: f64,
    reverse_vgs: f64,
    id: f64,
    ig: f64,
    power: f64,
}

/// A DC state: what the terminals see, and the voltages inside.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct OperatingPoint {
    pub(crate) vgs: f64,
    pub(crate) vds: f64,
    pub(crate) ig: f64,
    pub(crate) id: f64,
    inside: large_signal::OperatingPoint,
}

impl OperatingPoint {
    /// The state of something that is no transistor.
    pub(crate) fn at(vgs: f64, vds: f64, ig: f64, id: f64) -> Self {
        Self { vgs, vds, ig, id, inside: Default::default() }
    }
}

/// The 3 mm GaN die of Nunes' thesis (tables 2.2 to 2.4). The thesis gives no diodes, charging
/// resistors or delay, and not all of the current's parameters: those are typical values.
#[rustfmt::skip]
const GAN_3MM: &[(&str, f64)] = &[
    ("beta", 1.165), ("VT0", -2.36), ("gamma", -0.3), ("alphaT", 0.02), ("VST", 0.095),
    ("VK", 3.95), ("Delta", 0.96), ("VL", 0.786), ("plin", 1.219),
    ("alpha", 0.4), ("psat", 1.228), ("lambda", 0.002),
    ("Cgs0", 2.878e-12), ("Ags0", 4.395e-12), ("Kgs0", 3.625), ("VCgs0", -2.748),
    ("Ags1", 2.768e-12), ("Kgs1", 1.159), ("VCgs1", -0.285),
    ("Cgd0", 0.1e-12), ("Agd0", 1.162e-12), ("Kgd0", -0.0756), ("VCgd0", 5.738),
    ("Cds0", 0.398e-12), ("Ads0", 1.123e-12), ("Kds0", -0.0156), ("VCds0", -24.975),
    ("Rgs", 0.35), ("Rgd", 1.0), ("tau", 2.5e-12), ("Isat", 2e-12), ("nVt", 0.0465),
    ("Rg", 1.29), ("Rd", 0.93), ("Rs", 0.09), ("Cpg", 26.6e-15), ("Cpd", 68.8e-15),
    ("Lg", 54.1e-12), ("Ld", 167.3e-12), ("Ls", 4.95e-12),
];

impl Device {
    pub(crate) const NOMINAL_KELVIN: f64 = 298.15;

    /// The names that [`Device::named`] knows.
    pub const NAMES: &[&str] = &["gan-3mm"];

    /// The device of that name.
    pub fn named(name: &str) -> Option<Self> {
        (name == "gan-3mm").then(Self::gan_3mm)
    }

    /// The 3 mm GaN die of Nunes' thesis, with typical ratings.
    pub fn gan_3mm() -> Self {
        Self {
            model: Model::new(Kind::FagerPedro, GAN_3MM).expect("the die has every parameter"),
            ratings: Ratings { vds: 90.0, reverse_vgs: 15.0, id: 1.4, ig: 0.1, power: 27.0 },
        }
    }

    fn change(&mut self, name: &str, change: impl FnOnce(f64) -> f64) {
        let changed = change(self.model.get(name).unwrap_or(f64::NAN));
        self.model.set(name, changed).expect("the change is a small one, of a known parameter");
    }

    /// Another die of the same wafer.
    pub(crate) fn varied(mut self, random: &mut fastrand::Rng) -> Self {
        let mut within = |spread: f64| spread * (2.0 * random.f64() - 1.0);
        self.change("VT0", |volts| volts + within(0.08));
        for (name, spread) in [("beta", 0.05), ("Rg", 0.05), ("Rd", 0.05), ("Cgs0", 0.03)] {
            self.change(name, |value| value * (1.0 + within(spread)));
        }
        self
    }

    pub(crate) fn with_drain_contact(mut self, ohms: f64) -> Self {
        self.change("Rd", |own| own + ohms);
        self
    }

    /// The slope of `beta` is the thesis's; that of the resistors is a typical one.
    pub(crate) fn heated_and_shifted(mut self, kelvin: f64, threshold_shift: f64) -> Self {
        // Beyond any chuck's reach, and before `beta` would pass zero.
        let rise = (kelvin - Self::NOMINAL_KELVIN).min(700.0);
        self.change("VT0", |volts| volts + threshold_shift);
        self.change("beta", |beta| beta - 1.3014e-3 * rise);
        for name in ["Rg", "Rd", "Rs"] {
            self.change(name, |ohms| ohms * (0.003 * rise).exp());
        }
        self
    }

    /// Why the device does not survive `at`, if it does not.
    pub(crate) fn damage(&self, at: &OperatingPoint) -> Option<String> {
        let most = &self.ratings;
        let stresses = [
            ("drain voltage", at.vds, most.vds, "V"),
            ("reverse gate voltage", -at.vgs, most.reverse_vgs, "V"),
            ("gate current", at.ig.abs(), most.ig, "A"),
            ("dissipated power", at.vds * at.id, most.power, "W"),
            ("drain current", at.id, most.id, "A"),
        ];
        let (what, found, most, unit) =
            stresses.into_iter().find(|(_, found, most, _)| found > most)?;
        Some(format!("{what} of {found:.3} {unit} exceeds {most} {unit}"))
    }

    /// The currents at these terminal voltages.
    pub(crate) fn operating_point(&self, vgs: f64, vds: f64) -> OperatingPoint {
        match self.model.operating_point(vgs, vds) {
            Some(at) => OperatingPoint { vgs, vds, ig: at.ig, id: at.id, inside: at },
            None => OperatingPoint::at(vgs, vds, f64::NAN, f64::NAN),
        }
    }

    /// The S-parameters at the terminals, in 50 Ω.
    pub(crate) fn s_parameters(&self, at: &OperatingPoint, frequency: f64) -> Matrix2 {
        let [gate_pad, drain_pad, gate, drain, source, behind_cgs, behind_cgd, ground] =
            [0, 1, 2, 3, 4, 5, 6, 7];
        let (e, jw) = (self.model.extrinsic(), Complex::new(0.0, TAU * frequency));
        let inner = self.model.linearized(&at.inside);
        let mut nodal = SMatrix::<Complex, 8, 8>::zeros();
        // A current from `from` to `to`, of `y` times the voltage from `plus` to `minus`.
        let mut stamp = |(from, to), (plus, minus), y: Complex| {
            for (row, column, sign) in
                [(from, plus, 1.0), (from, minus, -1.0), (to, plus, -1.0), (to, minus, 1.0)]
            {
                nodal[(row, column)] += y * sign;
            }
        };
        for (branch, y) in [
            ((gate_pad, ground), 1.0 / 50.0 + jw * e.cpg),
            ((drain_pad, ground), 1.0 / 50.0 + jw * e.cpd),
            ((gate_pad, gate), (e.rg + jw * e.lg).inv()),
            ((drain_pad, drain), (e.rd + jw * e.ld).inv()),
            ((source, ground), (e.rs + jw * e.ls).inv()),
            ((gate, behind_cgs), inner.ggs + jw * inner.cgs),
            ((behind_cgs, source), inner.rgs.recip().into()),
            ((gate, behind_cgd), inner.ggd + jw * inner.cgd),
            ((behind_cgd, drain), inner.rgd.recip().into()),
            ((drain, source), inner.gds + jw * inner.cds),
        ] {
            stamp(branch, branch, y);
        }
        stamp((drain, source), (gate, behind_cgs), inner.gm * (-jw * inner.tau).exp());
        let z = nodal.fixed_view::<7, 7>(0, 0).into_owned().try_inverse().unwrap_or_default();
        Matrix2::new(z[(0, 0)], z[(0, 1)], z[(1, 0)], z[(1, 1)]) * (2.0 / 50.0) - Matrix2::IDENTITY
    }
}

#[cfg(test)]
mod tests {
    use super::Device;

    /// The expected current is that of the independent `small-signal-gan` reference case.
    #[test]
    fn the_operating_point_includes_the_access_resistors() {
        assert!((Device::gan_3mm().operating_point(-1.05, 22.0).id / 0.768549 - 1.0).abs() < 1e-5);
    }

    #[test]
    fn slow_s_parameters_are_the_slopes_of_the_dc_curves() {
        let (device, h) = (Device::gan_3mm(), 1e-5);
        for (vgs, vds) in [(-1.5, 20.0), (-0.5, 3.0), (1.05, 0.0)] {
            let y = device.s_parameters(&device.operating_point(vgs, vds), 1.0).s_to_y(50.0);
            let at = |dg, dd| device.operating_point(vgs + dg, vds + dd);
            let slopes = [
                at(h, 0.0).ig - at(-h, 0.0).ig,
                at(0.0, h).ig - at(0.0, -h).ig,
                at(h, 0.0).id - at(-h, 0.0).id,
                at(0.0, h).id - at(0.0, -h).id,
            ];
            for (found, slope) in y.entries().iter().zip(slopes) {
                assert!((found - slope / (2.0 * h)).norm() < 1e-6, "{vgs} V, {vds} V: {y:?}");
            }
        }
    }
}
