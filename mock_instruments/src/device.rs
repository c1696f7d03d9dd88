//! The simulated transistor: its operating point, its S-parameters, and what destroys it.
//!
//! S-parameters come from nodal analysis, which shares no algebra with the extractor.

use modeling::large_signal::{self, Kind, Memory, Model};
use modeling::resistor::{REFERENCE_CELSIUS, Resistor};
use nalgebra::SMatrix;
use rf::{Complex, Matrix2};
use std::f64::consts::TAU;

/// A nonlinear FET with parasitics, gate diodes, traps and heat; or a resistor from drain to source.
#[derive(Debug, Clone)]
pub struct Device {
    body: Body,
    ratings: Ratings,
}

#[derive(Debug, Clone)]
enum Body {
    Fet(Model),
    /// With the chuck's temperature, in °C.
    Resistor(Resistor, f64),
}

/// The steady conditions beyond which the device dies.
#[derive(Debug, Clone)]
struct Ratings {
    vds: f64,
    reverse_vgs: f64,
    forward_vgs: f64,
    id: f64,
    ig: f64,
    power: f64,
    /// The rise in temperature that `power` makes.
    rise: f64,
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
    fn of(solved: Option<large_signal::OperatingPoint>, vgs: f64, vds: f64) -> Self {
        solved.map_or(Self::at(vgs, vds, f64::NAN, f64::NAN), |at| Self {
            vgs,
            vds,
            ig: at.ig,
            id: at.id,
            inside: at,
        })
    }

    pub(crate) fn memory(&self) -> Memory {
        self.inside.memory
    }

    /// The state of something that is no transistor.
    pub(crate) fn at(vgs: f64, vds: f64, ig: f64, id: f64) -> Self {
        Self { vgs, vds, ig, id, inside: Default::default() }
    }
}

/// The 3 mm GaN die of Nunes' thesis (tables 2.2 to 2.4). The thesis gives no diodes, charging
/// resistors, delay, trap laws or thermal resistance, and not all of the current's parameters:
/// those are typical values. Its threshold of -2.36 V holds here for traps filled to 27 V.
#[rustfmt::skip]
const GAN_3MM: &[(&str, f64)] = &[
    ("beta", 1.165), ("VT0", -2.6), ("gamma", -0.3), ("alphaT", 0.02), ("VST", 0.095),
    ("VK", 3.95), ("Delta", 0.96), ("VL", 0.786), ("plin", 1.219),
    ("alpha", 0.4), ("psat", 1.228), ("lambda", 0.002),
    ("Cgs0", 2.878e-12), ("Ags0", 4.395e-12), ("Kgs0", 3.625), ("VCgs0", -2.748),
    ("Ags1", 2.768e-12), ("Kgs1", 1.159), ("VCgs1", -0.285),
    ("Cgd0", 0.1e-12), ("Agd0", 1.162e-12), ("Kgd0", -0.0756), ("VCgd0", 5.738),
    ("Cds0", 0.398e-12), ("Ads0", 1.123e-12), ("Kds0", -0.0156), ("VCds0", -24.975),
    ("Rgs", 0.35), ("Rgd", 1.0), ("tau", 2.5e-12), ("Isat", 2e-12), ("nVt", 0.0465),
    ("Rg", 1.29), ("Rd", 0.93), ("Rs", 0.09), ("Cpg", 26.6e-15), ("Cpd", 68.8e-15),
    ("Lg", 54.1e-12), ("Ld", 167.3e-12), ("Ls", 4.95e-12),
    ("AVT", 0.45), ("KVT", 0.05), ("VVT", 26.0), ("Aa", -0.12), ("Ka", 0.06), ("Va", 30.0),
    ("weight1", 1.0), ("capture1", 30e-6), ("emission1", 300e-6),
    ("weight2", 1.0), ("capture2", 2e-3), ("emission2", 70e-3),
    ("Rth", 5.0), ("Cth", 0.026), ("betaTh", -1.3014e-3),
];

/// A GaAs MESFET with the threshold and the gm of that of Kim and others. The rest is typical.
#[rustfmt::skip]
const MESFET: &[(&str, f64)] = &[
    ("Ipk0", 0.2), ("Vpks", -1.55), ("Dvpks", -0.25), ("P1", 1.25), ("P2", -0.1), ("P3", 0.15),
    ("Alphar", 0.5), ("Alphas", 0.15), ("Lambda", 0.03),
    ("Cgspi", 0.5e-12), ("Cgs0", 0.3e-12), ("P10", 2.5), ("P11", 1.4), ("P20", 0.2), ("P21", 0.3),
    ("Cgdpi", 0.08e-12), ("Cgd0", 0.1e-12), ("P40", 1.0), ("P41", 0.4), ("P30", 0.0), ("P31", 0.2),
    ("Cds", 0.2e-12), ("Rgs", 1.5), ("Rgd", 3.0), ("tau", 3e-12), ("Isat", 1e-12), ("nVt", 0.033),
    ("Rg", 1.0), ("Rd", 0.8), ("Rs", 0.5), ("Lg", 80e-12), ("Ld", 80e-12), ("Ls", 10e-12),
    ("Cpg", 30e-15), ("Cpd", 30e-15),
];

/// A 10 W LDMOS, with typical values.
#[rustfmt::skip]
const LDMOS: &[(&str, f64)] = &[
    ("beta", 1.2), ("VT0", 2.0), ("gamma", 0.0), ("alphaT", 0.02), ("VST", 0.1), ("VK", 2.4),
    ("Delta", 0.6), ("VL", 0.8), ("plin", 1.0), ("alpha", 0.5), ("psat", 0.6), ("lambda", 0.001),
    ("Cgs0", 10e-12), ("Ags0", 1.5e-12), ("Kgs0", 1.5), ("VCgs0", 1.9),
    ("Ags1", 0.0), ("Kgs1", 1.0), ("VCgs1", 0.0),
    ("Cgd0", 80e-15), ("Agd0", 200e-15), ("Kgd0", -0.15), ("VCgd0", 0.0),
    ("Cds0", 3.8e-12), ("Ads0", 10e-12), ("Kds0", -0.07), ("VCds0", -2.0),
    ("Rgs", 0.4), ("tau", 5e-12), ("Rg", 0.6), ("Rd", 0.5), ("Rs", 0.03),
    ("Lg", 60e-12), ("Ld", 60e-12), ("Ls", 3e-12), ("Cpg", 50e-15), ("Cpd", 50e-15),
];

/// The 6 kΩ resistor of Zhu and others, with typical temperature laws.
#[rustfmt::skip]
const GAAS_6K: &[(&str, f64)] = &[
    ("R0", 6000.0), ("Is", 2.4e-3), ("tc_R0", 2.6e-3), ("tc_Is", -1.9e-3),
    ("Rth", 4200.0), ("Cth", 2.2e-7), ("Ib", 5e-11), ("alpha_b", 0.42),
];

/// The activation energies of the two trap cells' emission, in electronvolts.
const ENERGIES: [(&str, f64); 2] = [("emission1", 0.35), ("emission2", 0.57)];
/// For less than this many seconds, a device bears twice its rated currents.
const BRIEF: f64 = 500e-6;

impl Device {
    pub(crate) const NOMINAL_KELVIN: f64 = 298.15;

    /// The names that [`Device::named`] knows.
    pub const NAMES: &[&str] = &["gan-3mm", "gan-400um", "gaas-6k", "ldmos", "mesfet"];

    /// The device of that name.
    pub fn named(name: &str) -> Option<Self> {
        match name {
            "gan-3mm" => Some(Self::gan_3mm()),
            "gan-400um" => Some(Self::gan_3mm().scaled(0.4 / 3.0)),
            "mesfet" => Some(Self {
                body: Body::Fet(Model::new(Kind::Angelov, MESFET).ok()?),
                ratings: Ratings {
                    vds: 12.0,
                    reverse_vgs: 8.0,
                    forward_vgs: 2.0,
                    id: 0.6,
                    ig: 0.02,
                    power: 2.5,
                    rise: 150.0,
                },
            }),
            "ldmos" => Some(Self {
                body: Body::Fet(Model::new(Kind::FagerPedro, LDMOS).ok()?),
                ratings: Ratings {
                    vds: 75.0,
                    reverse_vgs: 6.0,
                    forward_vgs: 13.0,
                    id: 2.2,
                    ig: 0.01,
                    power: 27.0,
                    rise: 150.0,
                },
            }),
            "gaas-6k" => Some(Self {
                body: Body::Resistor(Resistor::new(GAAS_6K).ok()?, REFERENCE_CELSIUS),
                ratings: Ratings {
                    vds: 50.0,
                    reverse_vgs: 50.0,
                    forward_vgs: 50.0,
                    id: 0.01,
                    ig: 0.1,
                    power: 0.05,
                    rise: 210.0,
                },
            }),
            _ => None,
        }
    }

    /// The 3 mm GaN die of Nunes' thesis, with typical ratings.
    pub fn gan_3mm() -> Self {
        Self {
            body: Body::Fet(
                Model::new(Kind::FagerPedro, GAN_3MM).expect("the die has every parameter"),
            ),
            ratings: Ratings {
                vds: 90.0,
                reverse_vgs: 15.0,
                forward_vgs: 3.0,
                id: 1.4,
                ig: 0.1,
                power: 27.0,
                rise: 135.0,
            },
        }
    }

    /// As the thesis's tables have it, so that a model without them can fit it exactly.
    pub fn without_traps_or_heat(mut self) -> Self {
        ["AVT", "Aa", "Rth"].into_iter().for_each(|name| self.change(name, |_| 0.0));
        self.change("VT0", |_| -2.36);
        self
    }

    /// With this share of the gate's width, between the same pads and leads.
    fn scaled(mut self, share: f64) -> Self {
        for name in "beta betaTh Cth Isat Cgs0 Ags0 Ags1 Cgd0 Agd0 Cds0 Ads0".split(' ') {
            self.change(name, |value| value * share);
        }
        "Rth Rgs Rgd Rd Rs".split(' ').for_each(|name| self.change(name, |value| value / share));
        (self.ratings.id, self.ratings.power) =
            (self.ratings.id * share, self.ratings.power * share);
        self
    }

    /// The equations behind it, for checking what is extracted; `None` for a resistor.
    pub fn model(&self) -> Option<&Model> {
        if let Body::Fet(model) = &self.body { Some(model) } else { None }
    }

    /// A resistor stays as it is.
    fn change(&mut self, name: &str, change: impl FnOnce(f64) -> f64) {
        if let Body::Fet(model) = &mut self.body {
            let name = match (model.kind(), name) {
                (Kind::Angelov, "VT0") => "Vpks",
                (Kind::Angelov, "beta") => "Ipk0",
                _ => name,
            };
            let changed = change(model.get(name).unwrap_or(f64::NAN));
            model.set(name, changed).expect("the change is a small one, of a known parameter");
        }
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
        self.change("beta", |beta| beta * (1.0 - 1.3014e-3 / 1.165 * rise));
        for (name, energy) in ENERGIES {
            let exponent = energy / 8.617_333e-5 * (kelvin.recip() - Self::NOMINAL_KELVIN.recip());
            self.change(name, |seconds| {
                seconds
                    * exponent.clamp(-30.0, 30.0).exp()
                    * (Self::NOMINAL_KELVIN / kelvin).powi(2)
            });
        }
        if let Body::Resistor(_, celsius) = &mut self.body {
            *celsius = REFERENCE_CELSIUS + rise;
        }
        for name in ["Rg", "Rd", "Rs"] {
            self.change(name, |ohms| ohms * (0.003 * rise).exp());
        }
        self
    }

    /// Why the device does not survive `at`, if it does not.
    pub(crate) fn damage(&self, at: &OperatingPoint) -> Option<String> {
        self.overstress(at, at.vds * at.id)
    }

    /// `watts` are the mean dissipation.
    pub(crate) fn overstress(&self, at: &OperatingPoint, watts: f64) -> Option<String> {
        let most = &self.ratings;
        let stresses = [
            ("drain voltage", at.vds, most.vds, "V"),
            ("reverse gate voltage", -at.vgs, most.reverse_vgs, "V"),
            ("gate current", at.ig.abs(), most.ig, "A"),
            ("forward gate voltage", at.vgs, most.forward_vgs, "V"),
            ("dissipated power", watts, most.power, "W"),
            ("drain current", at.id, most.id, "A"),
        ];
        let (what, found, most, unit) =
            stresses.into_iter().find(|(_, found, most, _)| found > most)?;
        Some(format!("{what} of {found:.3} {unit} exceeds {most} {unit}"))
    }

    /// Why it does not survive having been at `at` for `seconds`, if it does not.
    pub(crate) fn pulse_damage(
        &self,
        at: &OperatingPoint,
        memory: &Memory,
        seconds: f64,
    ) -> Option<String> {
        let share = if seconds < BRIEF { 0.5 } else { 1.0 };
        self.overstress(&OperatingPoint { id: at.id * share, ig: at.ig * share, ..*at }, 0.0)
            .or_else(|| {
                (memory.rise > self.ratings.rise)
                    .then(|| format!("it has heated itself by {:.0} K", memory.rise))
            })
    }

    /// The currents at these terminal voltages, once traps and heat have settled.
    pub(crate) fn operating_point(&self, vgs: f64, vds: f64) -> OperatingPoint {
        match &self.body {
            Body::Fet(model) => OperatingPoint::of(model.operating_point(vgs, vds), vgs, vds),
            Body::Resistor(resistor, celsius) => {
                OperatingPoint::at(vgs, vds, 0.0, resistor.dc_current(vds, *celsius).min(1.0))
            }
        }
    }

    /// The state at this moment, behind sources of these `volts` and `ohms`.
    pub(crate) fn respond(
        &self,
        memory: &Memory,
        [gate, drain]: [f64; 2],
        ohms: [f64; 2],
    ) -> OperatingPoint {
        let mut point = match &self.body {
            Body::Fet(model) => {
                let mut frozen = model.frozen(memory);
                let outer = model.extrinsic();
                let wired =
                    frozen.set("Rg", outer.rg + ohms[0]).and(frozen.set("Rd", outer.rd + ohms[1]));
                OperatingPoint::of(
                    wired.ok().and_then(|()| frozen.operating_point(gate, drain)),
                    gate,
                    drain,
                )
            }
            Body::Resistor(resistor, celsius) => {
                // The source is far stiffer than the resistor.
                let id = (0..30).fold(0.0, |id: f64, _| {
                    resistor.current(drain - ohms[1] * id, celsius + memory.rise).min(0.1)
                });
                OperatingPoint::at(gate, drain, 0.0, id)
            }
        };
        (point.vgs, point.vds, point.inside.memory) =
            (gate - ohms[0] * point.ig, drain - ohms[1] * point.id, *memory);
        point
    }

    /// Lets time pass at `at`. Returns what is left of each cell's and of the heat's old state.
    pub(crate) fn relax(&self, memory: &mut Memory, at: &OperatingPoint, seconds: f64) -> [f64; 4] {
        match &self.body {
            Body::Fet(model) => {
                model.relax(memory, at.inside.inner[2], at.inside.inner[2] * at.id, seconds)
            }
            Body::Resistor(resistor, _) => {
                [0.0, 0.0, 0.0, resistor.relax(&mut memory.rise, at.vds * at.id, seconds)]
            }
        }
    }

    /// The S-parameters at the terminals, in 50 Ω.
    pub(crate) fn s_parameters(&self, at: &OperatingPoint, frequency: f64) -> Matrix2 {
        let model = match &self.body {
            Body::Fet(model) => model,
            Body::Resistor(resistor, celsius) => {
                let [low, high] = [-1e-3, 1e-3]
                    .map(|step| resistor.current(at.vds + step, celsius + at.memory().rise));
                return Matrix2::diagonal(0.0.into(), ((high - low) / 2e-3).into()).y_to_s(50.0);
            }
        };
        let [gate_pad, drain_pad, gate, drain, source, behind_cgs, behind_cgd, ground] =
            [0, 1, 2, 3, 4, 5, 6, 7];
        let (e, jw) = (model.extrinsic(), Complex::new(0.0, TAU * frequency));
        let inner = model.linearized(&at.inside);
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
    use super::{Device, Memory};

    fn quick_die() -> Device {
        Device::gan_3mm().without_traps_or_heat()
    }

    /// The expected current is that of the independent `small-signal-gan` reference case.
    #[test]
    fn the_operating_point_includes_the_access_resistors() {
        assert!((quick_die().operating_point(-1.05, 22.0).id / 0.768549 - 1.0).abs() < 1e-5);
    }

    #[test]
    fn held_for_long_enough_a_pulse_ends_at_the_dc_point() {
        let (device, mut memory) = (Device::gan_3mm(), Memory::default());
        let respond = |memory: &Memory| device.respond(memory, [-1.5, 20.0], [0.0; 2]);
        let (first, settled) = (respond(&memory).id, device.operating_point(-1.5, 20.0).id);
        for _ in 0..100 {
            let at = respond(&memory);
            device.relax(&mut memory, &at, 0.03);
        }
        assert!(first > 1.15 * settled && (respond(&memory).id / settled - 1.0).abs() < 1e-6);
    }

    #[test]
    fn slow_s_parameters_are_the_slopes_of_the_dc_curves() {
        let (device, h) = (quick_die(), 1e-5);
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
