//! What `benches/` needs of the program's inside. No interface.

use crate::plan::{Bias, Gate};
use crate::storage::{Header, Journal, Point, Reading, Record, RunFolder, Status, encode};
use rf::{Complex, Matrix2};
use std::path::Path;

fn point(index: usize, frequencies: usize) -> Record {
    let matrix = |k| Matrix2::IDENTITY * Complex::from_polar(0.7, k as f64);
    let bias = Bias::steady(Gate::Voltage(-2.25), 28.0);
    let reading = Reading { vgs: -2.250013, vds: 28.000412, ig: -1.2e-10, id: 0.1234567 };
    Record::Point(Point {
        s: (0..frequencies).map(matrix).collect(),
        ..Point::new(index, index as f64 / 7.0, bias, Some(reading))
    })
}

/// A run's journal, and one point to append to it again and again.
pub struct PointWriter {
    journal: Journal,
    record: Record,
}

impl PointWriter {
    pub fn new(data: &Path, frequencies: usize) -> Result<Self, String> {
        let mut header = Header { id: "benchmark".into(), ..Header::default() };
        let (_, journal) =
            RunFolder::create(data, &mut header).map_err(|error| error.to_string())?;
        Ok(Self { journal, record: point(1234, frequencies) })
    }

    /// What `append` puts on the disk.
    pub fn bytes(&self) -> Vec<u8> {
        encode(&self.record)
    }

    pub fn append(&mut self) -> Result<(), String> {
        self.journal.append(&self.record).map_err(|error| error.to_string())
    }
}

/// A run of S-parameters to be stored.
#[derive(Clone, Copy)]
pub struct MadeUpRun {
    pub points: usize,
    pub frequencies: usize,
    /// Otherwise it was killed before its last point.
    pub is_complete: bool,
}

impl MadeUpRun {
    /// Writes its journal and its HDF5 file into the folder `id` in `data`.
    pub fn store(self, data: &Path, id: &str) -> Result<(), String> {
        self.write(data, id).map_err(|error| error.to_string())
    }

    fn write(self, data: &Path, id: &str) -> crate::error::Result<()> {
        let bench = include_str!("../profiles/benches/example.toml");
        let mut header = Header {
            id: id.into(),
            planned: self.points + usize::from(!self.is_complete),
            profiles: [("bench".into(), bench.into())].into(),
            frequencies: (1..=self.frequencies).map(|k| 50e6 * k as f64).collect(),
            ..Header::default()
        };
        let (folder, mut journal) = RunFolder::create(data, &mut header)?;
        for index in 0..self.points {
            journal.append(&point(index, self.frequencies))?;
        }
        if self.is_complete {
            journal.append(&Record::End { time: 1e3, status: Status::Complete })?;
        }
        folder.write_file(&[]).map(drop)
    }
}
