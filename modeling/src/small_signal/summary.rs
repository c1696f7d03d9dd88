//! Turns the fits into the result that users see: values, tables and warnings.

use super::BiasPoint;
use super::bias_fit::{HotFit, is_determined};
use super::circuit::{Extrinsic, Intrinsic, Z0};
use super::cold_state::{Channel, ColdState};
use super::extrinsic_fit::ExtrinsicFit;
use super::figures::Figures;
use super::sensitivity::{Circuit, Core, EXTRINSIC, Element};
use super::target::Misfit;
use crate::extraction::{Extraction, TableBuilder};
use crate::statistics::{largest, median};
use crate::wording::list;
use rf::units::format;
use std::f64::consts::TAU;

/// Above this systematic error, the circuit does not describe the device.
const POOR_FIT: f64 = 0.05;
/// Above this total error, noise alone deserves a warning.
const NOISY: f64 = 0.10;

/// An element whose standard error is above this share of it is only loosely known.
const LOOSE: f64 = 0.1;

pub(super) struct HotRow<'a> {
    pub(super) point: &'a BiasPoint,
    pub(super) fit: HotFit,
    pub(super) figures: Figures,
}

pub(super) struct ColdRow<'a> {
    pub(super) state: &'a ColdState<'a>,
    pub(super) circuit: Circuit,
    pub(super) misfit: Misfit,
}

pub(super) struct Summary<'a> {
    pub(super) outer: &'a ExtrinsicFit,
    pub(super) given: &'a [Option<f64>; 8],
    pub(super) hot: &'a [HotRow<'a>],
    pub(super) cold: &'a [ColdRow<'a>],
    pub(super) band: (f64, f64),
    pub(super) k_frequency: f64,
}

impl Summary<'_> {
    pub(super) fn into_result(self, screening_warnings: Vec<String>) -> Extraction {
        let mut result = Extraction::new("small-signal");
        self.warn_of_fit(&mut result.warnings);
        result.warnings.extend(screening_warnings);
        match &self.outer.stand_ins {
            Some(pairs) => result.warnings.push(self.doubt_of_hot_biases(pairs)),
            None => self.warn_of_cold_states(&mut result.warnings),
        }
        self.add_extrinsic(&mut result);
        self.add_intrinsic(&mut result);
        self.add_cold(&mut result);
        self.add_metrics(&mut result);
        result
    }

    /// With every element undetermined, and only those warnings that are about the data itself.
    pub(super) fn into_result_of_noise(self, mut warnings: Vec<String>) -> Extraction {
        self.warn_of_fit(&mut warnings);
        let mut result = self.into_result(Vec::new());
        result.discard_figures(super::NO_TRANSMISSION);
        result.warnings.extend(warnings);
        result
    }

    fn used_cold(&self) -> impl Iterator<Item = &ColdRow<'_>> {
        self.cold.iter().filter(|row| row.state.used)
    }

    fn add_extrinsic(&self, result: &mut Extraction) {
        let circuit = Circuit::new(Core::Lumped, &self.outer.extrinsic, &[]);
        for (k, (name, unit)) in Extrinsic::ELEMENTS.into_iter().enumerate() {
            let (mut value, unit) = (circuit[EXTRINSIC[k]], unit.symbol());
            let mut stderr = self.outer.covariance[(k, k)].sqrt();
            if self.given[k].is_some() {
                stderr = f64::NAN;
            } else if !is_determined(&circuit, EXTRINSIC[k], stderr, TAU * self.band.1) {
                value = f64::NAN;
                result.warnings.push(format!(
                    "{name} is undetermined: give its value, or measure to a higher frequency"
                ));
            } else if value == 0.0 {
                result.warnings.push(format!("{name} is at its lower bound"));
            } else if stderr > value / 2.0 {
                let (value, stderr) = (format(value, unit), format(stderr, unit));
                result.warnings.push(format!("{name} is poorly determined: {value} ± {stderr}"));
            }
            result.set_parameter(name, value, unit, stderr);
        }
    }

    fn add_intrinsic(&self, result: &mut Extraction) {
        let mut table = TableBuilder::new(self.hot);
        table.column("vgs", "V", |row| row.point.vgs);
        table.column("vds", "V", |row| row.point.vds);
        table.column("ig", "A", |row| row.point.ig.unwrap_or(f64::NAN));
        table.column("id", "A", |row| row.point.id.unwrap_or(f64::NAN));
        for (k, (name, unit)) in Intrinsic::ELEMENTS.into_iter().enumerate() {
            let value = |row: &HotRow| match row.fit.determined[k] {
                true => row.fit.circuit.intrinsic().values()[k],
                false => f64::NAN,
            };
            table.column(name, unit, value);
            let count =
                |test: fn(f64) -> bool| self.hot.iter().filter(|row| test(value(row))).count();
            for (count, state) in
                [(count(f64::is_nan), "undetermined"), (count(|v| v == 0.0), "at its lower bound")]
            {
                if count > 0 {
                    result
                        .warnings
                        .push(format!("{name} is {state} at {count} of {} biases", self.hot.len()));
                }
            }
        }
        table.column("fT", "Hz", |row| row.figures.ft);
        table.column("fmax", "Hz", |row| row.figures.fmax);
        table.column("K", "", |row| row.figures.k);
        table.column("s_error", "", |row| row.fit.misfit.s_error());
        for (k, (name, unit)) in Intrinsic::ELEMENTS.into_iter().enumerate() {
            let stderr =
                |row: &HotRow| if row.fit.determined[k] { row.fit.stderr[k] } else { f64::NAN };
            table.column(&format!("{name}_stderr"), unit, stderr);
        }
        result.tables.insert("intrinsic".into(), table.table);
    }

    fn add_cold(&self, result: &mut Extraction) {
        let mut table = TableBuilder::new(self.cold);
        table.column("vgs", "V", |row| row.state.point.vgs);
        table.column("ig", "A", |row| row.state.point.ig.unwrap_or(f64::NAN));
        table.column("pinched", "", |row| f64::from(row.state.channel == Channel::Pinched));
        table.column("used", "", |row| f64::from(row.state.used));
        table.column("s_error", "", |row| row.misfit.s_error());
        result.tables.insert("cold".into(), table.table);
    }

    fn add_metrics(&self, result: &mut Extraction) {
        let errors = || self.hot.iter().map(|row| row.fit.misfit.s_error());
        let has_open = self.used_cold().any(|row| row.state.channel == Channel::Open);
        let distributed =
            if has_open { f64::from(self.outer.form == Core::Distributed) } else { f64::NAN };
        let metrics = [
            ("s_error_median", median(errors())),
            ("s_error_max", largest(errors())),
            ("cold_s_error_max", largest(self.used_cold().map(|row| row.misfit.s_error()))),
            ("hot_biases", self.hot.len() as f64),
            ("cold_biases", self.cold.len() as f64),
            ("distributed_channel", distributed),
            ("frequency_min", self.band.0),
            ("frequency_max", self.band.1),
            ("k_frequency", self.k_frequency),
        ];
        result.set_metrics(metrics);
    }

    fn warn_of_fit(&self, warnings: &mut Vec<String>) {
        let hot: Vec<_> = self.hot.iter().map(|row| (row.point, row.fit.misfit)).collect();
        let cold: Vec<_> = self.used_cold().map(|row| (row.state.point, row.misfit)).collect();
        for (fits, kind) in [(hot, "hot"), (cold, "cold")] {
            let (poor, rest): (Vec<_>, Vec<_>) =
                fits.iter().partition(|(_, m)| m.systematic_error() > POOR_FIT);
            let noisy = rest.into_iter().filter(|(_, misfit)| misfit.s_error() > NOISY).collect();
            let (missed, remedy) = match 2 * poor.len() > fits.len() {
                true => (
                    "poor fit",
                    "the circuit does not describe the device over this band; try a lower fmax",
                ),
                false => ("larger errors", "trust those biases less"),
            };
            for (found, what, advice) in [
                (poor, missed, remedy),
                (
                    noisy,
                    "scattered data",
                    "look for spikes, or measure with a narrower IF bandwidth",
                ),
            ] {
                if let Some((point, worst)) =
                    found.iter().max_by(|a, b| a.1.s_error().total_cmp(&b.1.s_error()))
                {
                    warnings.push(format!(
                        "{what} at {} of {} {kind} biases, with s_error up to {:.1} % ({}): {advice}",
                        found.len(), fits.len(), 100.0 * worst.s_error(), point.label
                    ));
                }
            }
        }
        if !self.outer.converged {
            warnings.push("the fit of the extrinsic elements did not converge".into());
        }
        let stuck: Vec<_> = self
            .hot
            .iter()
            .filter(|row| !row.fit.converged)
            .map(|row| row.point.label.clone())
            .collect();
        if !stuck.is_empty() {
            warnings.push(format!("the fit did not converge at {}", list(&stuck)));
        }
    }

    fn doubt_of_hot_biases(&self, stand_ins: &[[Element; 2]]) -> String {
        let is_loose = |element: Element| {
            let k = element as usize;
            self.outer.covariance[(k, k)].sqrt() > LOOSE * self.outer.extrinsic.values()[k]
        };
        let mut pairs: Vec<[Element; 2]> = Vec::new();
        for &[own, other] in stand_ins.iter().filter(|[own, _]| is_loose(*own)) {
            if !pairs.contains(&[other, own]) {
                pairs.push([own, other]);
            }
        }
        let names: Vec<&str> = Extrinsic::ELEMENTS
            .map(|(name, _)| name)
            .into_iter()
            .chain(Intrinsic::ELEMENTS.map(|(name, _)| name))
            .collect();
        let pair = |[own, other]: &[Element; 2]| {
            format!("{} from {}", names[*own as usize], names[*other as usize])
        };
        let opening = "the extrinsic elements are from hot biases alone";
        match &Vec::from_iter(pairs.iter().map(pair)).join(", ")[..] {
            "" => format!(
                "{opening}, so they take up whatever the circuit lacks; cold states would check them"
            ),
            pairs => format!(
                "{opening}, which cannot separate {pairs}: each pair holds only together; fix one of it, or add cold states"
            ),
        }
    }

    fn warn_of_cold_states(&self, warnings: &mut Vec<String>) {
        for (channel, name, consequence) in [
            (Channel::Pinched, "pinched off", "the pads and the split of the resistors"),
            (Channel::Open, "an open channel", "the resistors and inductors"),
        ] {
            if self.given.contains(&None)
                && !self.cold.iter().any(|row| row.state.channel == channel)
            {
                warnings
                    .push(format!("no cold state is {name}, so {consequence} are less certain"));
            }
        }
        let active = self.used_cold().filter(|row| {
            let point = row.state.point;
            let upper_half = point.frequencies.iter().zip(&point.s).skip(point.s.len() / 2);
            median(
                upper_half
                    .map(|(f, s)| self.outer.extrinsic.de_embed(*s, *f).y_to_s(Z0).largest_gain()),
            ) > 1.01 + 3.0 * largest(row.misfit.noise())
        });
        let labels: Vec<String> = active.map(|row| row.state.point.label.clone()).collect();
        if !labels.is_empty() {
            warnings.push(format!(
                "the de-embedded cold device is not passive, so the resistors may be too large: {}",
                list(&labels)
            ));
        }
    }
}
