//! The simulated transistor: its operating point, its S-parameters, and what destroys it.
//!
//! S-parameters come from nodal analysis, which shares no algebra with the extractor.

use crate::dies::{GAAS_6K, GAN_3MM, GAN_HEMT, LDMOS, MESFET};
use modeling::large_signal::{self, Kind, Memory, Model, Part};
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

/// The activation energies of the two trap cells' emission, in electronvolts.
const ENERGIES: [(&str, f64); 2] = [("emission1", 0.35), ("emission2", 0.57)];
/// For less than this many seconds, a device bears twice its rated currents.
const BRIEF: f64 = 500e-6;

/// The last trap cell has no weight in any die, so it holds the gate voltage that a lag remembers.
const GATE_CELL: usize = 2;

/// The share of a gate step that adds to it at first, and the time in which that fades.
fn gate_lag(model: &Model) -> Option<[f64; 2]> {
    let has_lag = model.kind() == Kind::SimulatedHemt;
    Some([model.get("disp_gg").filter(|_| has_lag)?, model.get("tau_disp")?])
}

impl Device {
    pub(crate) const NOMINAL_KELVIN: f64 = 298.15;

    /// The names that [`Device::named`] knows.
    pub const NAMES: &[&str] = &["gan-3mm", "gan-400um", "gan-hemt", "gaas-6k", "ldmos", "mesfet"];

    /// The device of that name.
    pub fn named(name: &str) -> Option<Self> {
        match name {
            "gan-3mm" => Some(Self::gan_3mm()),
            "gan-400um" => Some(Self::gan_3mm().scaled(0.4 / 3.0)),
            "gan-hemt" => Some(Self {
                body: Body::Fet(Model::new(Kind::SimulatedHemt, GAN_HEMT).ok()?),
                ..Self::gan_3mm()
            }),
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
                (Kind::SimulatedHemt, "VT0") => "VT",
                (Kind::SimulatedHemt, "beta") => "gain",
                (Kind::SimulatedHemt, "Cgs0") => "Csheet",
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
        match self.model().is_some_and(|model| model.has(Part::Temperature)) {
            true => self.change("Tamb", |celsius| celsius + rise),
            false => self.change("beta", |beta| beta * (1.0 - 1.3014e-3 / 1.165 * rise)),
        }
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
            Body::Fet(model) => {
                let mut point = OperatingPoint::of(model.operating_point(vgs, vds), vgs, vds);
                if gate_lag(model).is_some() {
                    point.inside.memory.cells[GATE_CELL] = vgs;
                }
                point
            }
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
                if let Some([share, _]) = gate_lag(model) {
                    let shift = share * (gate - memory.cells[GATE_CELL]);
                    frozen.set("VT", frozen.get("VT").unwrap_or_default() - shift).ok();
                }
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
                let (lagging, vds) = (memory.cells[GATE_CELL], at.inside.inner[2]);
                let mut left = model.relax(memory, vds, vds * at.id, seconds);
                if let Some([_, time]) = gate_lag(model) {
                    left[GATE_CELL] = (-seconds / time).exp();
                    memory.cells[GATE_CELL] = at.vgs + (lagging - at.vgs) * left[GATE_CELL];
                }
                left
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
        stamp((gate, behind_cgs), (drain, source), inner.ggs_by_vds + jw * inner.cgs_by_vds);
        stamp((gate, behind_cgd), (drain, source), jw * inner.cgd_by_vds);
        let lag = gate_lag(model)
            .map_or(Complex::ZERO, |[share, time]| share * jw * time / (1.0 + jw * time));
        stamp((drain, source), (gate, behind_cgs), inner.gm * ((-jw * inner.tau).exp() + lag));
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
    fn the_physics_style_die_lags_behind_a_gate_step_and_ends_at_its_dc_point() {
        let device = Device::named("gan-hemt").unwrap();
        let mut memory = device.operating_point(-5.0, 10.0).memory();
        let mut after = |seconds: f64| {
            for _ in 0..100 {
                let at = device.respond(&memory, [-1.5, 10.0], [0.0; 2]);
                device.relax(&mut memory, &at, seconds / 100.0);
            }
            device.respond(&memory, [-1.5, 10.0], [0.0; 2]).id
        };
        let (first, cool, hot) = (after(1e-7), after(2e-4), after(5.0));
        assert!(cool > 1.08 * first && hot < 0.99 * cool, "{first}, {cool}, {hot}");
        assert!((hot / device.operating_point(-1.5, 10.0).id - 1.0).abs() < 1e-6);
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
