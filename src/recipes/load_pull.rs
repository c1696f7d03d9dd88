//! `power-sweep` and `load-pull`: a power sweep at one load, or at each of many.

use super::load_patterns::{EstimateSection, LoadsSection, reached};
use super::{HealthSection, Procedure, sections};
use crate::analysis::{Driven, LoadPull};
use crate::drive::Drive;
use crate::error::Result;
use crate::plan::{Bias, Gate, Planner};
use crate::profiles::load_pull::TunerProfile;
use crate::profiles::quantity::{Ampere, Dbm, Decibel, Hertz, Quantity, Second, Volt, or_default};
use crate::profiles::sweep::Sweep;
use crate::pull::{PowerCalibration, Pull, TunedSide, UNCHECKED};
use drivers::SweepSetup;
use modeling::simulate::gate_voltage_for;
use rf::{Complex, Matrix2};
use serde::Deserialize;
use serde::de::IgnoredAny;
use toml::Spanned;

const MOST_POWERS: usize = 200;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct LoadPullFile {
    #[serde(rename = "recipe")]
    _kind: IgnoredAny,
    settle: Option<Quantity<Second>>,
    method: Option<Spanned<Method>>,
    frequency: Quantity<Hertz>,
    vgs: Option<Quantity<Volt>>,
    id: Option<Quantity<Ampere>>,
    vds: Quantity<Volt>,
    source: Option<Spanned<String>>,
    power: Sweep<Dbm>,
    compression: Option<Quantity<Decibel>>,
    gate_current: Option<Quantity<Ampere>>,
    load: Option<Spanned<String>>,
    loads: Option<Spanned<LoadsSection>>,
    estimate: Option<Spanned<EstimateSection>>,
    stability: Option<Spanned<StabilitySection>>,
    #[serde(default)]
    health: HealthSection,
}

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
enum Method {
    Scalar,
    Vector,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct StabilitySection {
    vna_power: Option<Quantity<Dbm>>,
    /// S11, S21, S12 and S22, each as magnitude and degrees.
    s: Option<[[f64; 2]; 4]>,
}

pub fn power_sweep(planner: &mut Planner) -> Result<Procedure> {
    let (file, recipe) = (planner.recipe.parse::<LoadPullFile>()?, planner.recipe);
    if let Some(loads) = &file.loads {
        return Err(recipe
            .error(loads.span(), "a power sweep has one `load`")
            .help("for more, make it a `load-pull`"));
    }
    file.plan(planner)
}

pub fn load_pull(planner: &mut Planner) -> Result<Procedure> {
    let (file, recipe) = (planner.recipe.parse::<LoadPullFile>()?, planner.recipe);
    if file.loads.is_none() || file.load.is_some() {
        let span = file.load.map_or(0..0, |load| load.span());
        return Err(recipe
            .error(span, "a load-pull has a section [loads]")
            .help("for one `load`, make it a `power-sweep`"));
    }
    file.plan(planner)
}

impl LoadPullFile {
    fn plan(&self, planner: &mut Planner) -> Result<Procedure> {
        let (recipe, bias, mut pull) = (planner.recipe, self.bias(planner)?, self.pull(planner)?);
        let (frequency, model) =
            (pull.frequency, planner.inherited.model.as_ref().map(|(model, _)| model));
        let modelled = model.and_then(|model| match bias.gate {
            Gate::Voltage(vgs) => Some((model, vgs)),
            _ => Some((model, gate_voltage_for(model, self.id.as_ref()?.value, bias.vds)?)),
        });
        pull.s = modelled.and_then(|(model, vgs)| {
            Some(model.s_parameters(&model.operating_point(vgs, bias.vds)?, &[frequency])[0])
        });
        let sweep = self.stability(&mut pull, planner)?;
        planner.points.extend(sweep.as_ref().map(|_| bias));

        let compression_db = self
            .compression
            .as_ref()
            .map(|given| given.within(0.05..=20.0, "compression", recipe))
            .transpose()?;
        let into = |load: Complex| Drive::Load {
            frequency,
            gamma_re: load.re,
            gamma_im: load.im,
            compression_db,
        };
        let estimated =
            EstimateSection::load(self.estimate.as_ref(), modelled, bias.vds, frequency, planner)?;
        let drives = match (&self.loads, &self.load) {
            (Some(loads), _) => match LoadsSection::search(loads, estimated, recipe)? {
                Some((search, count)) => {
                    pull.search = Some(search);
                    vec![Drive::LoadSearch { frequency, compression_db }; count]
                }
                None => LoadsSection::ordered(loads, estimated, &pull.load, recipe)?
                    .into_iter()
                    .map(into)
                    .collect(),
            },
            (None, Some(text)) => vec![into(reached(text, &pull.load, recipe)?)],
            (None, None) => vec![into(estimated)],
        };
        planner.points.extend(drives.into_iter().map(|drive| Bias { drive: Some(drive), ..bias }));
        planner.pull = Some(Box::new(pull));
        let mut method = LoadPull::default();
        method.options.model = model.cloned();
        Ok(Procedure {
            sweep,
            ..sections::driven_procedure(
                &self.settle,
                Driven::LoadPull(Box::new(method)),
                &self.health,
                planner,
            )?
        })
    }

    fn bias(&self, planner: &mut Planner) -> Result<Bias> {
        let vds = [self.vds.step()];
        match (&self.vgs, &self.id) {
            (Some(vgs), None) => planner.add_driven(
                &[vgs.step()],
                &vds,
                Drive::LoadSearch { frequency: 0.0, compression_db: None },
            )?,
            (None, Some(id)) => planner.add_drain_currents(&[id.step()], &vds)?,
            _ => {
                return Err(planner
                    .recipe
                    .error(self.vds.span.clone(), "beside `vds`, give either `vgs` or `id`"));
            }
        }
        Ok(Bias { drive: None, ..planner.points.remove(0) })
    }

    fn pull(&self, planner: &Planner) -> Result<Pull> {
        let (recipe, bench, device) = (planner.recipe, planner.bench, planner.device);
        let frequency = self.frequency.within(1e7..=2e11, "frequency", recipe)?;
        let rf_source = bench.rf_source.as_ref().ok_or_else(|| planner.lacks("an [rf_source]"))?;
        let [source, load] = &bench.tuners;
        let load = TunedSide::new(
            load.as_ref().ok_or_else(|| planner.lacks("a [load_tuner]"))?,
            bench,
            frequency,
        )?;
        let source = match (
            source.as_ref().map(|own| TunedSide::new(own, bench, frequency)).transpose()?,
            &self.source,
        ) {
            (Some(side), Some(text)) => {
                let setting = side.nearest(reached(text, &side, recipe)?);
                Some((side, setting))
            }
            (Some(side), None) => Some((side.clone(), side.withdrawn())),
            (None, Some(_)) => return Err(planner.lacks("a [source_tuner] for its `source`")),
            (None, None) => None,
        };
        let calibration = PowerCalibration::of(rf_source, bench, frequency)?;
        let is_vector =
            self.method.as_ref().is_some_and(|method| *method.get_ref() == Method::Vector);
        let receivers = match (is_vector, &bench.vna) {
            (true, Some(vna)) if calibration.receivers.is_some() => Some(vna.cal_set.clone()),
            (true, _) => {
                return Err(planner.lacks("a [vna], and a power calibration with its `receivers`"));
            }
            _ if bench.meters.iter().all(Option::is_some) && calibration.coupling.is_some() => None,
            _ => {
                return Err(planner.lacks(
                    "an [input_meter] and an [output_meter], and a power calibration with both",
                ));
            }
        };
        let mut powers = self.power.steps(recipe)?;
        powers.sort_by(|a, b| a.0.total_cmp(&b.0));
        if powers.len() > MOST_POWERS || powers.windows(2).any(|pair| pair[1].0 - pair[0].0 < 0.099)
        {
            return Err(recipe.error(
                powers[0].1.clone(),
                format!("`power` takes up to {MOST_POWERS} values, at least 0.1 dB apart"),
            ));
        }
        if let Some(given) = self.compression.as_ref().filter(|_| powers.len() < 3) {
            return Err(recipe.error(
                given.span.clone(),
                "to find the compression, `power` must be a sweep from a small signal on",
            ));
        }
        for (dbm, span) in &powers {
            planner.check_limit(
                "power",
                *dbm,
                "dBm",
                span,
                ("drive_max", device.drive_max),
                true,
            )?;
        }
        let lacks_fixture = |own: &&TunerProfile| own.fixture.is_none();
        let doubts = bench
            .tuners
            .iter()
            .flatten()
            .filter(lacks_fixture)
            .map(|own| {
                format!(
                    "the {} has no `fixture`, so the device is taken to be right at its port",
                    own.link.role
                )
            })
            .collect();
        Ok(Pull {
            frequency,
            source,
            load,
            calibration,
            powers: powers.into_iter().map(|(dbm, _)| dbm).collect(),
            gate_current: or_default(
                &self.gate_current,
                device.ig_max / 10.0,
                1e-9..=device.ig_max,
                "gate_current",
                recipe,
            )?,
            receivers,
            s: None,
            search: None,
            doubts,
        })
    }

    /// Returns the sweep of a first point that is to measure the S-parameters.
    fn stability(&self, pull: &mut Pull, planner: &Planner) -> Result<Option<SweepSetup>> {
        let Some(section) = &self.stability else {
            pull.doubts.extend(pull.s.is_none().then(|| UNCHECKED.into()));
            return Ok(None);
        };
        match section.get_ref() {
            StabilitySection { vna_power: Some(power), s: None } => {
                let vna = planner
                    .bench
                    .vna
                    .as_ref()
                    .ok_or_else(|| planner.lacks("a [vna] for its [stability]"))?;
                let mut setup = SweepSetup::new(
                    pull.frequency,
                    pull.frequency,
                    1,
                    planner.check_rf_power(power)?,
                );
                setup.cal_set.clone_from(&vna.cal_set);
                Ok(Some(setup))
            }
            StabilitySection { vna_power: None, s: Some(given) }
                if given.as_flattened().iter().all(|number| number.is_finite()) =>
            {
                let [s11, s21, s12, s22] =
                    given.map(|[size, degrees]| Complex::from_polar(size, degrees.to_radians()));
                if s12.norm() > s21.norm() {
                    return Err(planner.recipe.error(
                        section.span(),
                        "S12 is larger than S21: the order is S11, S21, S12, S22",
                    ));
                }
                pull.s = Some(Matrix2::new(s11, s12, s21, s22));
                Ok(None)
            }
            _ => Err(planner
                .recipe
                .error(section.span(), "[stability] has either a `vna_power`, or the numbers `s`")),
        }
    }
}
