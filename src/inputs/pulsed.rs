//! Users' tables of pulsed points, of steps, and of a resistor.

use super::named_table::{Kind, Wanted, read};
use super::{Hints, Measurements, iv_table};
use crate::error::{Error, Result};
use modeling::dc_iv::DcPoint;
use modeling::pulsed::{PulsedPoint, Record};
use modeling::resistor::{REFERENCE_CELSIUS, ResistorSample};
use rf::units::Unit;
use std::path::Path;

pub(super) const fn volts(names: &'static [&'static str]) -> Wanted {
    Wanted::needed(names, Kind::Quantity(Unit::Volt))
}

fn dc(vgs: f64, vds: f64, id: f64) -> DcPoint {
    DcPoint { vgs, vds, ig: f64::NAN, id }
}

impl Measurements {
    pub(super) fn doubt_unit(
        &mut self,
        path: &Path,
        hints: &Hints,
        currents: impl Iterator<Item = f64>,
    ) -> Result<()> {
        if hints.current_exponent.is_some() {
            Ok(())
        } else {
            iv_table::doubt_unit(path, currents, &mut self.warnings)
        }
    }

    pub(super) fn add_presets(&mut self, path: &Path, hints: &Hints) -> Result<()> {
        let rows =
            read(path, [volts(&["preset", "vpre"]), Wanted::VGS, Wanted::VDS, Wanted::ID], hints)?;
        self.pulsed.extend(rows.iter().map(|&[preset, vgs, vds, id]| {
            let mut point = PulsedPoint::new(dc(vgs, vds, id));
            point.preset = Some(preset);
            point
        }));
        self.doubt_unit(path, hints, rows.iter().map(|row| row[3]))
    }

    pub(super) fn add_quiescents(&mut self, path: &Path, hints: &Hints) -> Result<()> {
        let [gate, drain] = [
            volts(&["vgs_quiescent", "vgsquiescent", "vgsq", "vgq"]),
            volts(&["vds_quiescent", "vdsquiescent", "vdsq", "vdq"]),
        ];
        let rows = read(path, [gate, drain, Wanted::VGS, Wanted::VDS, Wanted::ID], hints)?;
        self.pulsed.extend(rows.iter().map(|&[gate, drain, vgs, vds, id]| {
            let mut point = PulsedPoint::new(dc(vgs, vds, id));
            point.quiescent = (gate, drain);
            point
        }));
        self.doubt_unit(path, hints, rows.iter().map(|row| row[4]))
    }

    /// Without a column `record`, a new temperature or a time that falls starts the next.
    pub(super) fn add_records(&mut self, path: &Path, hints: &Hints) -> Result<()> {
        let number = Wanted::needed(&["record"], Kind::Plain).optional();
        let columns = [
            number,
            Wanted::TEMPERATURE,
            Wanted::TIME,
            Wanted::VGS.optional(),
            Wanted::VDS,
            Wanted::ID,
        ];
        let mut rows = read(path, columns, hints)?;
        rows.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let goes_on = |a: &[f64; 6], b: &[f64; 6]| {
            a[0] == b[0] || (a[0].is_nan() && a[2] <= b[2] && (a[1] - b[1]).abs().max(0.0) < 2.0)
        };
        let first_free = self.next_record();
        for (index, rows) in rows.chunk_by(goes_on).enumerate() {
            let [own, celsius, ..] = rows[0];
            if !(own.is_nan() || (own.fract() == 0.0 && (0.0..1e9).contains(&own)))
                || celsius < -273.15
            {
                return Err(Error::reading(
                    path,
                    "a record's number must be whole and not negative, and its temperature in °C",
                ));
            }
            let samples =
                rows.iter().map(|&[.., time, vgs, vds, id]| (time, dc(vgs, vds, id))).collect();
            let number = first_free + if own.is_nan() { index } else { own as usize };
            self.records.push(Record::new(
                number,
                Some(celsius).filter(|celsius| celsius.is_finite()),
                samples,
            ));
        }
        self.doubt_unit(path, hints, rows.iter().map(|row| row[5]))
    }

    pub(super) fn next_record(&self) -> usize {
        self.records.iter().map(|record| record.number + 1).max().unwrap_or(0)
    }

    /// `pulsed.csv`, `dc.csv` and `transient.csv`, of which only the first must be there.
    pub(super) fn add_resistor_folder(&mut self, folder: &Path, hints: &Hints) -> Result<()> {
        let paths = ["pulsed.csv", "dc.csv", "transient.csv"].map(|name| folder.join(name));
        let mut present =
            paths.iter().enumerate().filter(|(part, path)| *part == 0 || path.exists());
        present.try_for_each(|(part, path)| self.add_resistor_table(path, part, hints))
    }

    /// `part` is 0 for pulses, 1 for DC, and 2 for a transient.
    pub fn add_resistor_table(&mut self, path: &Path, part: usize, hints: &Hints) -> Result<()> {
        let time = if part == 2 { Wanted::TIME } else { Wanted::TIME.optional() };
        let current = Wanted::needed(&["i", "current", "id"], Kind::Quantity(Unit::Ampere));
        let rows = read(
            path,
            [Wanted::TEMPERATURE, time, volts(&["v", "voltage", "vds"]), current],
            hints,
        )?;
        let sample = |[celsius, time, v, i]: [f64; 4]| ResistorSample {
            celsius: if celsius.is_nan() { REFERENCE_CELSIUS } else { celsius },
            time,
            v,
            i,
        };
        let data = &mut self.resistor;
        [&mut data.pulsed, &mut data.dc, &mut data.transient][part]
            .extend(rows.into_iter().map(sample));
        Ok(())
    }
}
