//! The simulated transistor: its operating point, its S-parameters, and what destroys it.
//!
//! S-parameters come from nodal analysis, which shares no algebra with the extractor.

use modeling::large_signal::{Diode, FagerPedro, TanhStep};
use modeling::small_signal::Extrinsic;
use nalgebra::{Matrix3, SMatrix, Vector3};
use rf::{Complex, Matrix2};
use std::f64::consts::TAU;

/// A nonlinear FET with parasitics and gate diodes.
#[derive(Debug, Clone)]
pub struct Device {
    extrinsic: Extrinsic,
    channel: FagerPedro,
    diode: Diode,
    cgs: Capacitance,
    cgd: Capacitance,
    cds: Capacitance,
    rgs: f64,
    rgd: f64,
    tau: f64,
    ratings: Ratings,
}

#[derive(Debug, Clone)]
struct Capacitance {
    picofarads: f64,
    steps: Vec<TanhStep>,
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
    /// Across the gate-source junction, the gate-drain junction and the channel.
    inner: [f64; 3],
}

impl OperatingPoint {
    /// The state of something that is no transistor.
    pub(crate) fn at(vgs: f64, vds: f64, ig: f64, id: f64) -> Self {
        Self { vgs, vds, ig, id, inner: [0.0; 3] }
    }
}

impl Capacitance {
    fn new(picofarads: f64, steps: &[(f64, f64, f64)]) -> Self {
        let steps = steps.iter().map(|&(height, slope, centre)| TanhStep { height, slope, centre });
        Self { picofarads, steps: steps.collect() }
    }

    fn at(&self, voltage: f64) -> f64 {
        1e-12 * (self.picofarads + self.steps.iter().map(|step| step.at(voltage)).sum::<f64>())
    }
}

impl Device {
    pub(crate) const NOMINAL_KELVIN: f64 = 298.15;

    /// The names that [`Device::named`] knows.
    pub const NAMES: &[&str] = &["gan-3mm"];

    /// The device of that name.
    pub fn named(name: &str) -> Option<Self> {
        (name == "gan-3mm").then(Self::gan_3mm)
    }

    /// The 3 mm GaN die of Nunes' thesis (tables 2.2 to 2.4). The thesis gives no diodes,
    /// charging resistors, delay or ratings, and not all of the current's parameters: those
    /// are typical values.
    pub fn gan_3mm() -> Self {
        Self {
            extrinsic: Extrinsic::from_values([
                1.29, 0.93, 0.09, 54.1e-12, 167.3e-12, 4.95e-12, 26.6e-15, 68.8e-15,
            ]),
            channel: FagerPedro {
                vt0: -2.36,
                gamma: -0.3,
                alpha_t: 0.02,
                vk: 3.95,
                delta: 0.96,
                vst: 0.095,
                beta: 1.165,
                plin: 1.219,
                vl: 0.786,
                lambda: 0.002,
                alpha: 0.4,
                psat: 1.228,
            },
            diode: Diode { saturation_current: 2e-12, slope_voltage: 0.0465 },
            cgs: Capacitance::new(2.878, &[(4.395, 3.625, -2.748), (2.768, 1.159, -0.285)]),
            cgd: Capacitance::new(0.1, &[(1.162, -0.0756, 5.738)]),
            cds: Capacitance::new(0.398, &[(1.123, -0.0156, -24.975)]),
            rgs: 0.35,
            rgd: 1.0,
            tau: 2.5e-12,
            ratings: Ratings { vds: 90.0, reverse_vgs: 15.0, id: 1.4, ig: 0.1, power: 27.0 },
        }
    }

    /// Another die of the same wafer.
    pub(crate) fn varied(mut self, random: &mut fastrand::Rng) -> Self {
        let mut within = |spread: f64| spread * (2.0 * random.f64() - 1.0);
        self.channel.vt0 += within(0.08);
        self.channel.beta *= 1.0 + within(0.05);
        self.extrinsic.rg *= 1.0 + within(0.05);
        self.extrinsic.rd *= 1.0 + within(0.05);
        self.cgs.picofarads *= 1.0 + within(0.03);
        self
    }

    pub(crate) fn with_drain_contact(mut self, ohms: f64) -> Self {
        self.extrinsic.rd += ohms;
        self
    }

    /// The slope of `beta` is the thesis's; that of the resistors is a typical one.
    pub(crate) fn heated_and_shifted(mut self, kelvin: f64, threshold_shift: f64) -> Self {
        let rise = kelvin - Self::NOMINAL_KELVIN;
        self.channel.beta -= 1.3014e-3 * rise;
        self.channel.vt0 += threshold_shift;
        let Extrinsic { rg, rd, rs, .. } = &mut self.extrinsic;
        [rg, rd, rs].into_iter().for_each(|ohms| *ohms *= (0.003 * rise).exp());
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

    /// Solves for the currents at these terminal voltages, by Newton's method.
    pub(crate) fn operating_point(&self, vgs: f64, vds: f64) -> OperatingPoint {
        // From here up the diodes are so steep that a full Newton step would overflow.
        const KNEE: f64 = 0.8;
        let Extrinsic { rg, rd, rs, .. } = self.extrinsic;
        // The three loop equations are linear in the inner voltages and in (igs, igd, ids).
        let by_voltage = Matrix3::new(1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0, -1.0, -1.0);
        let by_current =
            Matrix3::new(rg + self.rgs + rs, rg, rs, rs, -rd, rd + rs, self.rgs, -self.rgd, 0.0);
        let currents = |v: &Vector3<f64>| {
            Vector3::new(
                self.diode.current(v[0]),
                self.diode.current(v[1]),
                self.channel.ids(v[0], v[2]),
            )
        };
        let mut v = Vector3::new(vgs.min(KNEE), (vgs - vds).min(KNEE), vds);
        for _ in 0..200 {
            let (gm, gds) = self.channel.conductances(v[0], v[2]);
            let (ggs, ggd) = (self.diode.conductance(v[0]), self.diode.conductance(v[1]));
            let jacobian =
                by_voltage + by_current * Matrix3::new(ggs, 0.0, 0.0, 0.0, ggd, 0.0, gm, 0.0, gds);
            let miss = Vector3::new(vgs, vds, 0.0) - by_voltage * v - by_current * currents(&v);
            let step = jacobian.try_inverse().unwrap_or_default() * miss;
            for junction in 0..2 {
                v[junction] = (v[junction] + step[junction]).min(v[junction].max(KNEE) + 0.1);
            }
            v[2] += step[2];
            if step.amax() < 1e-11 {
                break;
            }
        }
        let i = currents(&v);
        OperatingPoint { vgs, vds, ig: i[0] + i[1], id: i[2] - i[1], inner: v.into() }
    }

    /// The S-parameters at the terminals, in 50 Ω.
    pub(crate) fn s_parameters(&self, at: &OperatingPoint, frequency: f64) -> Matrix2 {
        let [gate_pad, drain_pad, gate, drain, source, behind_cgs, behind_cgd, ground] =
            [0, 1, 2, 3, 4, 5, 6, 7];
        let (e, jw) = (&self.extrinsic, Complex::new(0.0, TAU * frequency));
        let [vgs, vgd, vds] = at.inner;
        let (gm, gds) = self.channel.conductances(vgs, vds);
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
            ((gate, behind_cgs), self.diode.conductance(vgs) + jw * self.cgs.at(vgs)),
            ((behind_cgs, source), self.rgs.recip().into()),
            ((gate, behind_cgd), self.diode.conductance(vgd) + jw * self.cgd.at(-vgd)),
            ((behind_cgd, drain), self.rgd.recip().into()),
            ((drain, source), gds + jw * self.cds.at(vds)),
        ] {
            stamp(branch, branch, y);
        }
        stamp((drain, source), (gate, behind_cgs), gm * (-jw * self.tau).exp());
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
