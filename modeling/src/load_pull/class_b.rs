//! Power and efficiency over the intrinsic load from four figures of the I/V curves (Nunes, §4.4.1).

use crate::circuit::reflection_of;
use crate::dc_iv::DcPoint;
use crate::extraction::{Extraction, TableBuilder};
use crate::large_signal::Model;
use crate::model_fit::FitError;
use crate::signal::{CurrentSignal, NO_CURRENT, Signal};
use crate::simulate::dbm;
use crate::small_signal::Z0;
use crate::statistics::largest;
use rf::Complex;
use std::f64::consts::FRAC_2_PI;

/// A transistor in class B, in SI units.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ClassB {
    /// The drain's supply.
    pub vds: f64,
    /// The on-resistance.
    pub ron: f64,
    /// The most current.
    pub imax: f64,
    /// The quiescent current.
    pub idq: f64,
}

impl ClassB {
    /// The on-resistance and the most current in these curves. NaN if they have no current.
    pub fn knee_of(curves: &[DcPoint]) -> (f64, f64) {
        let conducting = || curves.iter().filter(|at| at.vds > 0.0 && at.id > 0.0);
        let imax = largest(conducting().map(|at| at.id));
        (
            largest(conducting().filter(|at| at.id > 0.05 * imax).map(|at| at.id / at.vds)).recip(),
            imax,
        )
    }

    /// The current of these curves at a bias, if the curves nearest to `vds` enclose `vgs`.
    pub fn current_in(curves: &[DcPoint], vgs: f64, vds: f64) -> Option<f64> {
        let near =
            curves.iter().filter(|at| (at.vds - vds).abs() <= 0.1 * vds && at.id.is_finite());
        let nearest = |side: f64| {
            let distance = |at: &&DcPoint| [(at.vgs - vgs).abs(), (at.vds - vds).abs()];
            near.clone().filter(|at| side * (at.vgs - vgs) >= 0.0).min_by(|a, b| {
                distance(a).partial_cmp(&distance(b)).unwrap_or(std::cmp::Ordering::Equal)
            })
        };
        let (below, above) = (nearest(-1.0)?, nearest(1.0)?);
        Some(
            below.id
                + (above.id - below.id) * ((vgs - below.vgs) / (above.vgs - below.vgs)).max(0.0),
        )
    }

    /// From the curve that fast signals see at this bias, with the gate at 0 V or 2 V above its bias.
    /// With it comes [`Self::load_at_terminals`].
    pub fn of_model(model: &Model, vgs: f64, vds: f64, frequency: f64) -> Option<(Self, Complex)> {
        let rest = model.operating_point(vgs, vds)?;
        let (fast, open) = (model.frozen(&rest.memory), (vgs + 2.0).max(0.0));
        let point = |vds: f64| {
            fast.operating_point(open, vds).map(|at| DcPoint {
                vgs: open,
                vds,
                ig: at.ig,
                id: at.id,
            })
        };
        let (ron, imax) = Self::knee_of(
            &(1..=20).filter_map(|k| point(vds * f64::from(k) / 50.0)).collect::<Vec<_>>(),
        );
        let estimate = Self { vds, ron, imax, idq: rest.id.max(0.0) };
        let susceptance = model.s_parameters(&rest, &[frequency])[0].s_to_y(Z0).m22.im;
        estimate.check().ok().map(|()| (estimate, estimate.load_at_terminals(susceptance)))
    }

    /// Fails for figures that no amplifier has.
    pub fn check(&self) -> Result<(), FitError> {
        let is_sound = self.vds > 0.0
            && self.ron >= 0.0
            && self.imax > 0.0
            && (0.0..self.imax).contains(&self.idq);
        match (is_sound, self.best_for_power() > 0.0) {
            (true, true) => Ok(()),
            (true, false) => Err(FitError::Invalid("the knee, Ron × Imax, lies above the supply voltage".into())),
            _ => Err(FitError::Invalid("the estimate needs a supply voltage and an Imax above zero, an Ron, and an Idq below Imax".into())),
        }
    }

    /// The output in dBm and the efficiency, with this impedance at the current source.
    pub fn at(&self, load: Complex) -> (f64, f64) {
        let first = (self.vds / (load.norm() + 2.0 * self.ron)).min(self.imax / 2.0);
        let mean = FRAC_2_PI * first + self.idq * self.idq / (first + self.idq);
        let output = load.re * first * first / 2.0;
        (dbm(output), output / (self.vds * mean))
    }

    /// The resistance at which voltage and current both reach their ends.
    pub fn best_for_power(&self) -> f64 {
        2.0 * (self.vds / self.imax - self.ron)
    }

    /// The reflection that gives that resistance, behind the output's own susceptance.
    pub fn load_at_terminals(&self, susceptance: f64) -> Complex {
        reflection_of(Complex::new(self.best_for_power().recip(), -susceptance).inv())
    }
}

/// The best power and efficiency with their loads, and the table `class_b` over the load-pull ratio.
pub fn class_b(device: &ClassB) -> Result<Extraction, FitError> {
    device.check()?;
    Ok(estimate(device))
}

/// If `curves` are only noise, the result of [`class_b`] with every figure undetermined.
pub fn class_b_of_noise(curves: &[DcPoint], vds: f64) -> Option<Extraction> {
    (CurrentSignal::of(curves).any == Signal::Absent).then(|| {
        let mut result = estimate(&ClassB { vds, ron: f64::NAN, imax: f64::NAN, idq: f64::NAN });
        result.discard_figures(NO_CURRENT);
        result
    })
}

fn estimate(device: &ClassB) -> Extraction {
    let at = |ratio: f64| device.at((ratio * device.best_for_power()).into());
    let ratios = |count: u16| (0..=count).map(move |k| 10f64.powf(f64::from(k) / f64::from(count)));
    let thriftiest = ratios(4000).max_by(|a, b| at(*a).1.total_cmp(&at(*b).1)).unwrap_or(1.0);
    let mut result = Extraction::new("class-b");
    for (name, value, unit) in [
        ("vds", device.vds, "V"),
        ("Ron", device.ron, "ohm"),
        ("Imax", device.imax, "A"),
        ("Idq", device.idq, "A"),
        ("load_for_power", device.best_for_power(), "ohm"),
        ("load_for_efficiency", thriftiest * device.best_for_power(), "ohm"),
        ("load_pull_ratio", thriftiest, ""),
    ] {
        result.set_parameter(name, value, unit, f64::NAN);
    }
    result.set_metrics([("pout_max_dbm", at(1.0).0), ("efficiency_max", at(thriftiest).1)]);
    if thriftiest > 9.99 {
        result.warnings.push(
            "the efficiency still rises at a load-pull ratio of 10, where the search ends".into(),
        );
    }
    let rows: Vec<f64> = ratios(40).collect();
    let mut table = TableBuilder::new(&rows);
    table.column("ratio", "", |ratio| *ratio);
    table.column("resistance", "ohm", |ratio| ratio * device.best_for_power());
    table.column("pout_dbm", "dBm", |ratio| at(*ratio).0);
    table.column("efficiency", "", |ratio| at(*ratio).1);
    result.tables.insert("class_b".into(), table.table);
    result
}
