//! From measured standards to a calibration, and what is doubtful about it.

use super::{Calibration, Part, traces_of};
use crate::error::{Error, Result, unknown_name};
use modeling::circuit::reflection_of;
use modeling::small_signal::Z0;
use rf::calibration::{ErrorTerms, Standard, TrlPoint, TrlStandards, multiline_trl};
use rf::units::{Unit, format};
use rf::{Complex, Matrix2};
use std::f64::consts::TAU;
use std::path::Path;

const LEAST_MARGIN: f64 = 20.0;
const NAMES: [&str; 4] = ["open", "short", "load", "thru"];

pub struct Solved {
    pub calibration: Calibration,
    /// Of a TRL, for each frequency.
    pub lines: Vec<(f64, TrlPoint)>,
    pub warnings: Vec<String>,
}

/// What SOLT's standards really are: a file, or else a capacitance, two inductances and a delay.
pub struct Kit([std::result::Result<f64, Part>; 4]);

impl Kit {
    /// From `NAME=FILE` or `NAME=VALUE`. What is not named is ideal.
    pub fn new(entries: &[String]) -> Result<Self> {
        let mut kit = Self([Ok(0.0), Ok(0.0), Ok(0.0), Ok(0.0)]);
        for entry in entries {
            let (name, text) = entry.split_once('=').ok_or_else(|| {
                Error::input(format!("--kit needs NAME=FILE or NAME=VALUE, not `{entry}`"))
            })?;
            let place = NAMES
                .iter()
                .position(|known| *known == name)
                .ok_or_else(|| unknown_name("standard", name, &NAMES))?;
            kit.0[place] =
                match [Unit::Farad, Unit::Henry, Unit::Henry, Unit::Second][place].parse(text) {
                    Ok(value) => Ok(value),
                    Err(_) if Path::new(text).exists() => Err(Part::read(Path::new(text))?),
                    Err(cause) => {
                        return Err(Error::input(format!(
                            "--kit {name}: there is no such file, and {cause}"
                        )));
                    }
                };
        }
        Ok(kit)
    }

    /// For before the standards are measured.
    pub fn check(&self, frequencies: &[f64]) -> Result<()> {
        (0..NAMES.len()).try_for_each(|place| self.at(place, frequencies).map(drop))
    }

    fn at(&self, place: usize, frequencies: &[f64]) -> Result<Vec<Matrix2>> {
        let lumped = |value: f64, hertz: &f64| {
            let jx = Complex::new(0.0, TAU * hertz * value);
            match place {
                0 => Matrix2::IDENTITY * ((1.0 - jx * Z0) / (1.0 + jx * Z0)),
                3 => Matrix2::THRU * (-jx).exp(),
                _ => Matrix2::IDENTITY * reflection_of(jx + if place == 2 { Z0 } else { 0.0 }),
            }
        };
        match &self.0[place] {
            Ok(value) => Ok(frequencies.iter().map(|hertz| lumped(*value, hertz)).collect()),
            Err(part) if part.network.ports() == 1 && place < 3 => {
                Ok(part.at(frequencies)?.s().iter().map(|own| Matrix2::IDENTITY * *own).collect())
            }
            Err(part) => part.two_port_at(frequencies),
        }
    }
}

/// Such as "1 GHz to 2 GHz, 5 GHz".
fn stretches(frequencies: &[f64], is_in: impl Fn(usize) -> bool) -> Option<String> {
    let places = Vec::from_iter((0..frequencies.len()).filter(|at| is_in(*at)));
    let shown = |run: &[usize]| {
        let mut ends = vec![run[0], run[run.len() - 1]];
        ends.dedup();
        Vec::from_iter(ends.into_iter().map(|at| format(frequencies[at], "Hz"))).join(" to ")
    };
    let runs = Vec::from_iter(places.chunk_by(|a, b| a + 1 == *b).map(shown));
    (!runs.is_empty()).then(|| {
        runs[..runs.len().min(8)].join(", ") + if runs.len() > 8 { " and more" } else { "" }
    })
}

/// No VNA's port reflects more than it is sent.
fn judged(method: &str, plane: &str, frequencies: &[f64], terms: &[ErrorTerms]) -> Result<Solved> {
    let is_bad = |at: usize| {
        [terms[at].forward, terms[at].reverse].iter().any(|own| {
            !(own.source_match.norm() < 1.0
                && own.load_match.norm() < 1.0
                && own.transmission_tracking.is_normal())
        })
    };
    let doubt = stretches(frequencies, is_bad)
        .map(|bands| format!("the standards give impossible error terms at {bands}"));
    let is_finite = terms.iter().all(|own| own.corrected(Matrix2::THRU).is_finite());
    match doubt {
        Some(doubt)
            if !is_finite
                || 5 * (0..terms.len()).filter(|at| is_bad(*at)).count() > terms.len() =>
        {
            Err(Error::input(doubt).help(
                "check that each standard is the one named, and that the data is uncorrected",
            ))
        }
        _ => Ok(Solved {
            calibration: Calibration::new(method, plane, frequencies, terms),
            lines: Vec::new(),
            warnings: Vec::from_iter(doubt),
        }),
    }
}

/// `measured` has the open, the short and the load, each on both ports, and the thru.
pub fn solt(frequencies: &[f64], measured: &[Vec<Matrix2>], kit: &Kit) -> Result<Solved> {
    let actual: Vec<_> = (0..4).map(|place| kit.at(place, frequencies)).collect::<Result<_>>()?;
    let terms = |at: usize| {
        let on = |entry: usize| {
            [0, 1, 2].map(|k| Standard {
                measured: measured[k][at].entries()[entry],
                actual: actual[k][at].entries()[entry],
            })
        };
        ErrorTerms::solt(
            [on(0), on(3)],
            Standard { measured: measured[3][at], actual: actual[3][at] },
        )
    };
    let mut solved = judged(
        "SOLT",
        "where the standards were",
        frequencies,
        &Vec::from_iter((0..frequencies.len()).map(terms)),
    )?;
    solved.calibration.standards =
        NAMES.iter().zip(measured).flat_map(|(name, all)| traces_of(name, all)).collect();
    let ideal = Vec::from_iter(
        NAMES
            .into_iter()
            .zip(&kit.0)
            .filter(|(_, own)| matches!(own, Ok(0.0)))
            .map(|(name, _)| name),
    );
    solved.warnings.extend(
        (!ideal.is_empty())
            .then(|| format!("taken as ideal, for want of --kit: {}", ideal.join(", "))),
    );
    Ok(solved)
}

pub fn trl(standards: &TrlStandards) -> Result<Solved> {
    let (points, frequencies) = (multiline_trl(standards), &standards.frequencies);
    let method = if standards.lines.len() > 2 { "multiline TRL" } else { "TRL" };
    if points.iter().all(|point| point.phase_margin < LEAST_MARGIN / 4.0) {
        return Err(Error::input("no line differs from the thru in phase")
            .help("check the files, or use a longer line"));
    }
    let terms = Vec::from_iter(points.iter().map(|point| point.terms));
    let mut solved =
        judged(method, "the middle of the thru, in the lines' own impedance", frequencies, &terms)?;
    let weak = stretches(frequencies, |at| points[at].phase_margin < LEAST_MARGIN);
    solved.warnings.extend(weak.map(|bands| format!("the lines are within {LEAST_MARGIN}° of a multiple of 180° at {bands}, where noise is magnified")));
    solved.warnings.extend(
        standards
            .switch_terms
            .is_empty()
            .then(|| "no switch terms were given, so the data must be free of them".into()),
    );
    let diagonal =
        |all: &[[Complex; 2]]| Vec::from_iter(all.iter().map(|[a, b]| Matrix2::diagonal(*a, *b)));
    let lines = standards
        .lines
        .iter()
        .flat_map(|line| traces_of(&format!("line_{}m", line.length), &line.measured));
    solved.calibration.standards = lines
        .chain(traces_of("reflect", &diagonal(&standards.reflect)))
        .chain(traces_of("switch", &diagonal(&standards.switch_terms)))
        .collect();
    solved.lines = frequencies.iter().copied().zip(points).collect();
    Ok(solved)
}
