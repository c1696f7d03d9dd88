//! Load-pull data, from runs and from users' files.

mod amcad;
mod awr;
mod focus;
mod maury;
mod table;

use super::{Hints, Measurements};
use crate::drive::Drive;
use crate::error::{Error, Result, read_file};
use crate::plan::Gate;
use crate::profiles::Source;
use crate::profiles::bench::Bench;
use crate::storage::{Header, Point, PowerReading, Reading};
use modeling::circuit::reflection_of;
use modeling::load_pull::{Conditions, DriveLevel, LoadSweep};
use modeling::simulate::dbm;
use rf::Complex;
use rf::text::ParseError;
use std::path::Path;

/// A load's sweep, and how it was measured.
pub type Pulled = (LoadSweep, Conditions);
type Parsed<T> = std::result::Result<T, ParseError>;

pub(super) const EXTENSIONS: [&str; 5] = ["spl", "cst", "lpcwave", "mdf", "mdif"];

/// The terminations above the fundamental, by the bench profile that a run has kept.
pub(super) fn harmonics_of(header: &Header) -> Conditions {
    let text = header.profiles.get("bench").cloned().unwrap_or_default();
    let tuners = Bench::new(Source { name: String::new(), text }, Path::new(""))
        .map(|bench| bench.tuners)
        .unwrap_or_default();
    let mut conditions = Conditions::default();
    [conditions.source_harmonics, conditions.load_harmonics] =
        tuners.map(|own| own.map(|own| own.harmonics).unwrap_or_default());
    conditions
}

impl Measurements {
    pub(super) fn add_load(
        &mut self,
        point: &Point,
        drive: Drive,
        reading: Reading,
        harmonics: &Conditions,
    ) {
        let (Some(tuning), Drive::Load { frequency, .. } | Drive::LoadSearch { frequency, .. }) =
            (point.tuning, drive)
        else {
            return;
        };
        // The strongest signal shows the load best.
        let load = point.powers.last().and_then(PowerReading::load).unwrap_or(tuning.load());
        let mut sweep =
            LoadSweep::new(load, point.powers.iter().map(PowerReading::level).collect());
        sweep.source = Complex::new(tuning.source_re, tuning.source_im);
        let (mut conditions, vgs) = (
            harmonics.clone(),
            if let Gate::Voltage(vgs) = point.bias.gate { vgs } else { reading.vgs },
        );
        (conditions.frequency, conditions.vgs, conditions.vds) =
            (Some(frequency), Some(vgs), Some(point.bias.vds));
        self.compression = drive.compression();
        self.loads.push((sweep, conditions));
    }

    pub(super) fn add_load_pull_file(&mut self, path: &Path, hints: &Hints) -> Result<()> {
        let bytes = read_file(path)?;
        let text = rf::text::decode(&bytes);
        let found = match &super::extension(path)[..] {
            "spl" => maury::parse(&text),
            "cst" => amcad::parse(&text),
            "lpcwave" => focus::parse(&text),
            "mdf" | "mdif" if text.contains("ABWAVES") => awr::parse(&text),
            "mdf" | "mdif" => table::of_mdif(&bytes),
            _ => Ok(table::read(path, hints, &mut self.warnings)?),
        };
        let mut found = found.map_err(|error| Error::parsing(path, error))?;
        found.retain(|(sweep, _)| !sweep.levels.is_empty());
        if found.is_empty() {
            return Err(Error::reading(path, "it has no measured load"));
        }
        found
            .iter_mut()
            .for_each(|(sweep, _)| sweep.levels.sort_by(|a, b| a.drive().total_cmp(&b.drive())));
        self.loads.extend(found);
        Ok(())
    }
}

fn numbers(text: &str, line: usize) -> Parsed<Vec<f64>> {
    let number = |word: &str| {
        word.parse().map_err(|_| {
            ParseError::new(
                line,
                format!(
                    "`{}` is not a number",
                    word.chars().take(40).flat_map(char::escape_debug).collect::<String>()
                ),
            )
        })
    };
    text.split_whitespace().map(number).collect()
}

/// The numbers among the words and signs of a header's line.
fn numbers_in(text: &str) -> Vec<f64> {
    text.split(|c: char| c.is_whitespace() || ",;:=<()".contains(c))
        .filter_map(|word| word.parse().ok())
        .filter(|number: &f64| number.is_finite())
        .collect()
}

fn polar(size: f64, degrees: f64) -> Complex {
    Complex::from_polar(size, degrees.to_radians())
}

/// A frequency with its unit. A small bare number is in GHz.
fn hertz(text: &str) -> Option<f64> {
    let text = text.trim_matches([' ', '\t', ':', '=']);
    rf::units::Unit::Hertz
        .parse(text)
        .ok()
        .or(text.parse().ok().map(|number: f64| if number < 1e4 { number * 1e9 } else { number }))
}

/// The reflection in 50 Ω of one that power waves have in `reference`.
fn in_50_ohm(reflection: Complex, reference: Complex) -> Complex {
    reflection_of((reference + reflection * reference.conj()) / (1.0 - reflection))
}

/// From a1, b1, a2 and b2 as peak power waves, the source's reflection in their reference, and V1, I1, V2 and I2.
fn level_of_waves(
    [a1, b1, a2, b2]: [Complex; 4],
    source: Complex,
    [vgs, ig, vds, id]: [f64; 4],
) -> DriveLevel {
    let offered = a1 - source * b1;
    let [pavs, pin, pout] = [
        offered.norm_sqr() / (1.0 - source.norm_sqr()),
        a1.norm_sqr() - b1.norm_sqr(),
        b2.norm_sqr() - a2.norm_sqr(),
    ]
    .map(|twice| dbm(twice / 2.0));
    let mut level = DriveLevel::of_powers(pavs, pin, pout, vds * id + vgs * ig);
    (level.ig, level.id, level.phase_deg) = (ig, id, (b2 / offered).arg().to_degrees());
    // An input that gives power back has no level in dBm, but still counts here.
    level.pae = level.efficiency
        * (1.0 - (a1.norm_sqr() - b1.norm_sqr()) / (b2.norm_sqr() - a2.norm_sqr()));
    level
}

fn waves_in(row: &[f64]) -> [Complex; 4] {
    std::array::from_fn(|k| Complex::new(row[2 * k], row[2 * k + 1]))
}

/// A row of a table whose columns the operator has chosen.
struct Named<'a> {
    names: &'a [String],
    cells: Vec<f64>,
}

impl Named<'_> {
    /// The first of these columns that is there, or NaN.
    fn get(&self, names: &[&str]) -> f64 {
        let place = |name: &&str| self.names.iter().position(|own| own.eq_ignore_ascii_case(name));
        names.iter().find_map(place).map_or(f64::NAN, |place| self.cells[place])
    }

    fn known(&self, names: &[&str]) -> Option<f64> {
        Some(self.get(names)).filter(|value| value.is_finite())
    }

    /// By Maury's and Focus's names, which files that were converted from one to the other mix.
    fn level(&self) -> DriveLevel {
        let (pout, gain) = (
            self.get(&["Pout_dBm", "PoutWaves[dBm]", "Pout[dBm]"]),
            self.known(&["Gt_dB", "GainWavesTrd[dB]", "Gain[dB]"]),
        );
        let pavs = gain
            .map(|gain| pout - gain)
            .or(self.known(&["Pin_avail_dBm", "Psource[dBm]", "Pin[dBm]"]))
            .unwrap_or(f64::NAN);
        let id = self
            .known(&["Iout_mA", "I2[mA]"])
            .map_or(self.get(&["Iout_A", "I2[A]"]), |milliamperes| milliamperes / 1e3);
        let mut level = DriveLevel::of_powers(
            pavs,
            self.get(&["Pin_deliv_dBm", "PinWaves[dBm]"]),
            pout,
            self.get(&["Vout_v", "V2[V]"]) * id,
        );
        let share = |names: &[&str], derived: f64| {
            self.known(names).map_or(derived, |percent| percent / 100.0)
        };
        level.efficiency = share(&["Eff_col", "OutEffWaves[%]"], level.efficiency);
        level.pae = share(&["Eff_%", "Eff_%%", "PAEffWaves[%]"], level.pae);
        (level.id, level.ig) = (id, self.get(&["Iin_mA", "I1[mA]"]) / 1e3);
        level
    }

    fn bias_into(&self, conditions: &mut Conditions) {
        (conditions.vgs, conditions.vds) =
            (self.known(&["Vin_v", "V1[V]"]), self.known(&["Vout_v", "V2[V]"]));
    }
}

fn check_width(cells: &[f64], width: usize, line: usize) -> Parsed<()> {
    match cells.len() == width {
        true => Ok(()),
        false => Err(ParseError::new(
            line,
            format!("this row has {} numbers, and its columns need {width}", cells.len()),
        )),
    }
}
