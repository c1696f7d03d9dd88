//! Spectra and load lines, from runs and from users' tables.

use super::named_table::{Kind, Wanted, read};
use super::pulsed::volts;
use super::{Hints, Measurements};
use crate::drive::{Class, Drive};
use crate::error::Result;
use crate::plan::Gate;
use crate::storage::{self, Flag, LineState, Point, Reading};
use indexmap::IndexMap;
use modeling::dc_iv::DcPoint;
use modeling::dispersion::LoadLine;
use modeling::two_tone::{Line, SpacedTones, ToneBias};
use rf::Complex;
use rf::units::Unit;
use std::path::Path;

/// These spoil every line of their point.
const SPOILERS: [Flag; 3] = [Flag::MissingTone, Flag::ResonatorLeak, Flag::DriveTooHigh];

const fn hertz(names: &'static [&'static str]) -> Wanted {
    Wanted::needed(names, Kind::Quantity(Unit::Hertz))
}

const fn plain(names: &'static [&'static str]) -> Wanted {
    Wanted::needed(names, Kind::Plain).with_gaps()
}

fn line_of(stored: &storage::Line) -> Line {
    let mut line = Line::new(stored.frequency, stored.level_dbm.unwrap_or(f64::NAN));
    (line.noise_dbm, line.is_bound) =
        (stored.noise_dbm.unwrap_or(f64::NAN), stored.state == LineState::UpperBound);
    line.impedance = Complex::new(stored.z_re.unwrap_or(0.0), stored.z_im.unwrap_or(0.0));
    line.fault = match stored.state {
        LineState::Overdriven => Some("the analyzer was overdriven".into()),
        LineState::NoValue => Some("the analyzer gave 9.91E37, which means no value".into()),
        LineState::Measured | LineState::UpperBound => None,
    };
    line
}

impl Measurements {
    pub(super) fn add_driven(&mut self, point: &Point, drive: Drive, reading: Reading) {
        let volts = [
            if let Gate::Voltage(vgs) = point.bias.gate { vgs } else { reading.vgs },
            point.bias.vds,
        ];
        let spoiler = SPOILERS.into_iter().find(|flag| point.flags.contains(flag));
        match (drive, point.tones) {
            (Drive::Tones { f_gate, f_drain, .. }, Some(tones)) => {
                let mut bias = ToneBias::new(
                    volts,
                    [f_gate, f_drain],
                    [tones.vg_peak, tones.vd_peak],
                    tones.gm,
                );
                (bias.lines, bias.fault) = (
                    point.spectrum.iter().map(line_of).collect(),
                    spoiler.map(|flag| format!("it was measured {}", flag.meaning())),
                );
                self.tones.push(bias);
            }
            (Drive::RfTones { frequency, spacing, pavs_dbm }, _) => {
                let level = |place: f64| {
                    let is_it = |line: &&storage::Line| {
                        (line.frequency - frequency - place * spacing).abs() < 0.1 * spacing
                    };
                    point
                        .spectrum
                        .iter()
                        .find(is_it)
                        .filter(|line| line.state == LineState::Measured && spoiler.is_none())?
                        .level_dbm
                };
                let lines_dbm =
                    [-2.5, -1.5, -0.5, 0.5, 1.5, 2.5].map(|place| level(place).unwrap_or(f64::NAN));
                self.spaced_tones.push(SpacedTones {
                    volts,
                    id: reading.id,
                    frequency,
                    spacing,
                    dbm: pavs_dbm,
                    lines_dbm,
                });
            }
            (Drive::LoadLine { class, .. }, _) => {
                let samples = point
                    .waveform
                    .iter()
                    .map(|&(_, Reading { vgs, vds, ig, id })| DcPoint { vgs, vds, ig, id });
                self.load_lines.push(LoadLine::new(samples.collect(), class == Class::InverseF));
            }
            _ => {}
        }
    }

    /// A row for each line. Biases keep the order in which they first come.
    pub(super) fn add_tone_table(&mut self, path: &Path, hints: &Hints) -> Result<()> {
        let [vg, vd] = [volts(&["vgpeak"]).with_gaps(), volts(&["vdpeak"]).with_gaps()];
        let [noise, bound, z_re, z_im] =
            [plain(&["noisedbm"]), plain(&["upperbound"]), plain(&["zre"]), plain(&["zim"])]
                .map(Wanted::optional);
        let columns = [
            Wanted::VGS,
            Wanted::VDS,
            hertz(&["fgate"]),
            hertz(&["fdrain"]),
            vg,
            vd,
            plain(&["gm"]),
            hertz(&["frequency"]),
            plain(&["leveldbm"]),
            noise,
            bound,
            z_re,
            z_im,
        ];
        let mut biases: IndexMap<[u64; 2], ToneBias> = IndexMap::new();
        for [vgs, vds, f_gate, f_drain, vg, vd, gm, frequency, level, noise, bound, z_re, z_im] in
            read(path, columns, hints)?
        {
            let bias = biases
                .entry([vgs, vds].map(f64::to_bits))
                .or_insert_with(|| ToneBias::new([vgs, vds], [f_gate, f_drain], [vg, vd], gm));
            let (mut line, or_zero) =
                (Line::new(frequency, level), |ohms: f64| if ohms.is_nan() { 0.0 } else { ohms });
            (line.noise_dbm, line.is_bound, line.impedance) =
                (noise, bound > 0.0, Complex::new(or_zero(z_re), or_zero(z_im)));
            if bias.lines.iter().any(|known| known.frequency == frequency)
                || (bias.amplitudes != [vg, vd] && !(vg + vd).is_nan())
            {
                bias.fault = Some("a bias comes twice, or its rows differ in their tones".into());
            }
            bias.lines.push(line);
        }
        self.tones.extend(biases.into_values());
        Ok(())
    }

    /// A row for each sample, evenly over one period of each `line`.
    pub(super) fn add_load_line_table(&mut self, path: &Path, hints: &Hints) -> Result<()> {
        let columns = [
            Wanted::needed(&["line"], Kind::Plain),
            plain(&["heldout"]).optional(),
            Wanted::VGS,
            Wanted::VDS,
            Wanted::ID,
        ];
        let rows = read(path, columns, hints)?;
        for rows in rows.chunk_by(|a, b| a[0] == b[0]) {
            let samples =
                rows.iter().map(|&[.., vgs, vds, id]| DcPoint { vgs, vds, ig: f64::NAN, id });
            self.load_lines.push(LoadLine::new(samples.collect(), rows[0][1] > 0.0));
        }
        self.doubt_unit(path, hints, rows.iter().map(|row| row[4]))
    }
}
