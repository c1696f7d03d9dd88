//! `fetbench extract scale`, `package`, `multicell` and `common-gate`

use super::{Common, Labels};
use crate::analysis::{Analysis, Subject};
use crate::commands::design::{Bias, Driving, named};
use crate::commands::subject::refusal;
use crate::commands::{DataFolder, Output};
use crate::error::{Error, Result, unknown_name};
use crate::inputs::{self, Hints};
use crate::model_file;
use modeling::large_signal::Part;
use modeling::layout::{self, Biased, CommonGate, Multicell, Named, PACKAGE_ELEMENTS};
use modeling::small_signal::{Extrinsic, Z0};
use rf::units::Unit;
use std::path::{Path, PathBuf};

#[derive(clap::Subcommand)]
pub enum Arguments {
    /// A model of the same die with other fingers
    Scale {
        /// A model file, or the folder or the run that has it
        model: PathBuf,
        #[command(flatten)]
        scaling: Scaling,
        #[command(flatten)]
        output: Output,
        #[command(flatten)]
        folder: DataFolder,
    },
    /// The leads, bond wires and pre-match capacitor round a die, from the packaged device's S-parameters
    Package(Box<Package>),
    /// The distributed and the compact model of a power bar, from one cell and its manifolds
    Multicell(Box<Bar>),
    /// A common-gate model, from the common-source intrinsic one and the access structures
    CommonGate(Box<Grounded>),
}

#[derive(clap::Args)]
pub struct Scaling {
    /// How many times as wide each finger is
    #[arg(long, value_name = "FACTOR", default_value_t = 1.0, value_parser = factor)]
    finger_width: f64,
    /// How many times as many fingers there are
    #[arg(long, value_name = "FACTOR", default_value_t = 1.0, value_parser = factor)]
    finger_count: f64,
}

#[derive(clap::Args)]
pub struct Package {
    #[command(flatten)]
    common: Common,
    /// The die's model, before scaling
    #[arg(long, value_name = "MODEL")]
    die: PathBuf,
    #[command(flatten)]
    scaling: Scaling,
    /// Hold elements, such as C_match=0,L_source=10pH
    #[arg(long, value_name = "NAME=VALUE", value_delimiter = ',')]
    fix: Vec<String>,
    #[command(flatten)]
    labels: Labels,
}

/// What both layouts take.
#[derive(clap::Args)]
pub struct Shared {
    /// Where the files are that no option names, each named as its option is
    #[arg(value_name = "FOLDER", default_value = ".")]
    place: PathBuf,
    /// A large-signal model of the common-source cell, for circuits and power sweeps
    #[arg(long, value_name = "MODEL")]
    model: Option<PathBuf>,
    #[command(flatten)]
    bias: Bias,
    #[command(flatten)]
    driving: Driving,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    folder: DataFolder,
}

#[derive(clap::Args)]
pub struct Bar {
    #[command(flatten)]
    shared: Shared,
    /// One cell as measured: a two-port, or a run or a sweep that has the bias
    #[arg(long, value_name = "FILE")]
    unit_measured: Option<PathBuf>,
    /// What lies before it; port 1 is outward, and all others are tied
    #[arg(long, value_name = "FILE")]
    unit_gate: Option<PathBuf>,
    /// What lies behind it, likewise
    #[arg(long, value_name = "FILE")]
    unit_drain: Option<PathBuf>,
    /// Port 1 is outward, and the cells follow in order
    #[arg(long, value_name = "FILE")]
    gate_manifold: Option<PathBuf>,
    /// Likewise
    #[arg(long, value_name = "FILE")]
    drain_manifold: Option<PathBuf>,
    /// How many of a manifold's ports belong to each cell [default: as many as the unit cell has]
    #[arg(long, value_name = "GATE[,DRAIN]", value_delimiter = ',', value_parser = clap::value_parser!(u16).range(1..))]
    fingers: Vec<u16>,
    /// The difference of an S-parameter at which the models have parted
    #[arg(long, value_name = "X", default_value_t = 0.05)]
    tolerance: f64,
}

#[derive(clap::Args)]
pub struct Grounded {
    #[command(flatten)]
    shared: Shared,
    /// The intrinsic device, in common source
    #[arg(long, value_name = "FILE")]
    intrinsic: Option<PathBuf>,
    /// Port 1 is outward
    #[arg(long, value_name = "FILE")]
    source_access: Option<PathBuf>,
    /// Likewise
    #[arg(long, value_name = "FILE")]
    drain_access: Option<PathBuf>,
    /// The one-port from the gate to ground
    #[arg(long, value_name = "FILE")]
    gate_ground: Option<PathBuf>,
    /// The common-gate device as measured: a two-port, or a run or a sweep that has the bias
    #[arg(long, value_name = "FILE")]
    measured: Option<PathBuf>,
    /// The common-source parasitics for the naive model, as for `small-signal` [default: the model's]
    #[arg(long, value_name = "FILE")]
    extrinsics: Option<PathBuf>,
}

fn factor(text: &str) -> std::result::Result<f64, &'static str> {
    text.parse().map_err(|_| "expected the ratio of new to old, such as 1.5")
}

impl Shared {
    fn biased(&self, data: &Path) -> Result<Option<Biased>> {
        match model_file::read_given(&self.model, data)? {
            Some((model, _)) => self.driving.of(self.bias.of(model)?).map(Some),
            None if self.driving.is_asked() => Err(Error::input("a power sweep needs --model")),
            None => Ok(None),
        }
    }

    fn path(&self, given: &Option<PathBuf>, stem: &str) -> Result<Option<PathBuf>> {
        let entries =
            std::fs::read_dir(&self.place).map_err(|cause| Error::reading(&self.place, cause))?;
        let is_meant = |path: &PathBuf| {
            path.file_stem().is_some_and(|own| own.eq_ignore_ascii_case(stem))
                && rf::dataset::Format::of_extension(
                    &path.extension().unwrap_or_default().to_string_lossy(),
                )
                .is_some()
        };
        match (
            given,
            &Vec::from_iter(entries.flatten().map(|entry| entry.path()).filter(is_meant))[..],
        ) {
            (None, [_, _, ..]) => Err(Error::input(format!(
                "{} has several files named {stem}: choose with --{stem}",
                self.place.display()
            ))),
            (_, found) => Ok(given.as_ref().or(found.first()).cloned()),
        }
    }

    fn optional(&self, given: &Option<PathBuf>, stem: &str) -> Result<Option<Named>> {
        self.path(given, stem)?.as_deref().map(named).transpose()
    }

    fn needed(&self, given: &Option<PathBuf>, stem: &str) -> Result<Named> {
        self.optional(given, stem)?.ok_or_else(|| self.lacks(stem))
    }

    fn lacks(&self, stem: &str) -> Error {
        Error::input(format!("{} has no file named {stem}", self.place.display()))
            .help(format!("name it with --{stem}"))
    }

    /// Of several biases, the one that was asked for.
    fn measurement(
        &self,
        given: &Option<PathBuf>,
        stem: &str,
        model: Option<&Biased>,
        data: &Path,
    ) -> Result<Option<Named>> {
        let Some(path) = self.path(given, stem)? else { return Ok(None) };
        if matches!(
            rf::dataset::Format::of_extension(
                &path.extension().unwrap_or_default().to_string_lossy()
            ),
            Some(rf::dataset::Format::Touchstone(_))
        ) {
            return named(&path).map(Some);
        }
        let sweeps = inputs::load(std::slice::from_ref(&path), data, &Hints::default())?.sweeps;
        let is_near = |wanted: Option<f64>, own: f64| {
            wanted.is_none_or(|wanted| (wanted - own).abs() <= 0.01 + 0.01 * wanted.abs())
        };
        let vgs = model.map(|own| own.vgs).or(self.bias.vgs);
        match Vec::from_iter(
            sweeps.iter().filter(|own| is_near(vgs, own.vgs) && is_near(self.bias.vds, own.vds)),
        )[..]
        {
            [one] => Ok(rf::Network::from_two_port(one.frequencies.clone(), &one.s, Z0)
                .ok()
                .map(|network| Named { name: path.display().to_string(), network })),
            ref others => Err(Error::reading(&path, format!("{} of its biases fit", others.len()))
                .help("choose one with --vgs and --vds")),
        }
    }

    fn give(&self, design: modeling::simulate::Design) -> Result<()> {
        self.output.give(
            &Analysis::of_design(design, vec![("Input".into(), self.place.display().to_string())]),
            &[],
        )
    }
}

impl Bar {
    fn execute(&self, data: &Path) -> Result<()> {
        let shared = &self.shared;
        let mut bar = Multicell::new([
            shared.needed(&self.gate_manifold, "gate-manifold")?,
            shared.needed(&self.drain_manifold, "drain-manifold")?,
        ]);
        (bar.cell, bar.tolerance) = (shared.biased(data)?, self.tolerance);
        bar.unit =
            shared.measurement(&self.unit_measured, "unit-measured", bar.cell.as_ref(), data)?;
        bar.launchers = [
            shared.optional(&self.unit_gate, "unit-gate")?,
            shared.optional(&self.unit_drain, "unit-drain")?,
        ];
        if bar.unit.is_none() && bar.cell.is_none() {
            return Err(shared.lacks("unit-measured"));
        }
        if !(self.tolerance > 0.0 && self.fingers.len() <= 2) {
            return Err(Error::input(
                "--tolerance must be above zero, and --fingers takes one or two counts",
            ));
        }
        let of_unit =
            |side: usize| bar.launchers[side].as_ref().map_or(1, |own| own.network.ports() - 1);
        bar.fingers = [0, 1].map(|side| {
            self.fingers
                .get(side)
                .or(self.fingers.first())
                .map_or_else(|| of_unit(side), |count| usize::from(*count))
        });
        let mut design = layout::multicell(&bar).map_err(refusal)?;
        let missing = ["gate", "drain"]
            .into_iter()
            .zip(&bar.launchers)
            .filter(|(_, own)| own.is_none() && bar.unit.is_some());
        design.result.warnings.extend(missing.map(|(side, _)| {
            format!("there is no unit-{side}, so nothing is de-embedded from the cell's {side}")
        }));
        shared.give(design)
    }
}

impl Grounded {
    fn execute(&self, data: &Path) -> Result<()> {
        let shared = &self.shared;
        let access = [
            shared.needed(&self.source_access, "source-access")?,
            shared.needed(&self.drain_access, "drain-access")?,
        ];
        let mut parts = CommonGate::new(access, shared.needed(&self.gate_ground, "gate-ground")?);
        (parts.model, parts.intrinsic) =
            (shared.biased(data)?, shared.optional(&self.intrinsic, "intrinsic")?);
        if parts.model.is_none() && parts.intrinsic.is_none() {
            return Err(shared.lacks("intrinsic"));
        }
        parts.measured =
            shared.measurement(&self.measured, "measured", parts.model.as_ref(), data)?;
        let given = self
            .extrinsics
            .as_deref()
            .map(|path| inputs::extrinsics::load(Some(path), &[]))
            .transpose()?;
        parts.parasitics =
            given.map(|values| Extrinsic::from_values(values.map(Option::unwrap_or_default)));
        shared.give(layout::common_gate(&parts).map_err(refusal)?)
    }
}

impl Package {
    fn execute(self, data: &Path) -> Result<()> {
        let (names, mut fixed) =
            (PACKAGE_ELEMENTS.map(|(name, _)| name), [None; PACKAGE_ELEMENTS.len()]);
        for entry in &self.fix {
            let (name, text) = entry
                .split_once('=')
                .ok_or_else(|| Error::input(format!("--fix needs NAME=VALUE, not `{entry}`")))?;
            let place = names
                .iter()
                .position(|known| *known == name)
                .ok_or_else(|| unknown_name("element", name, &names))?;
            let unit = [Unit::Farad, Unit::Henry]
                .into_iter()
                .find(|unit| unit.symbol() == PACKAGE_ELEMENTS[place].1)
                .unwrap_or(Unit::Ohm);
            let value =
                unit.parse(text).map_err(|cause| Error::input(format!("{name}: {cause}")))?;
            fixed[place] = Some(
                Some(value)
                    .filter(|value| *value >= 0.0)
                    .ok_or_else(|| Error::input(format!("{name} cannot be negative")))?,
            );
        }
        let (die, _) = self.scaling.of(&self.die, data)?;
        let measured =
            inputs::load(&self.common.inputs, data, &self.common.hints(self.labels.hints()))?;
        let mut design = layout::package(&die, &measured.sweeps, fixed).map_err(refusal)?;
        design.result.warnings.extend(measured.warnings);
        self.common.output.give(&Analysis::of_design(design, measured.facts), &[])
    }
}

impl Scaling {
    fn of(&self, path: &Path, data: &Path) -> Result<(modeling::large_signal::Model, Vec<String>)> {
        let (model, notes) = model_file::read_nonlinear(&model_file::locate(path, data)?)?;
        Ok((layout::scaled(&model, self.finger_width, self.finger_count).map_err(refusal)?, notes))
    }
}

impl Arguments {
    fn parts(&self) -> (&Output, &DataFolder) {
        match self {
            Self::Scale { output, folder, .. } => (output, folder),
            Self::Package(given) => (&given.common.output, &given.common.folder),
            Self::Multicell(given) => (&given.shared.output, &given.shared.folder),
            Self::CommonGate(given) => (&given.shared.output, &given.shared.folder),
        }
    }

    pub(super) fn folder(&self) -> &DataFolder {
        self.parts().1
    }

    pub(super) fn execute(self, data: &Path) -> Result<()> {
        self.parts().0.check()?;
        match self {
            Self::Package(given) => given.execute(data),
            Self::Multicell(given) => given.execute(data),
            Self::CommonGate(given) => given.execute(data),
            Self::Scale { model, scaling, output, .. } => {
                let (model, notes) = scaling.of(&model, data)?;
                let mut result = layout::parameters_of(&model);
                result.warnings.extend(
                    model
                        .has(Part::Heat)
                        .then(|| "Rth is scaled as if the fingers did not heat each other".into()),
                );
                output.give(&Analysis::new(result, Subject::Tables(Some((model, notes)))), &[])
            }
        }
    }
}
