//! What `benches/` needs of the program's inside. No interface.

use crate::plan::{Bias, Gate};
use crate::storage::{Header, Journal, Point, Reading, Record, RunFolder, encode};
use rf::{Complex, Matrix2};
use std::path::Path;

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
        let matrix = |k| Matrix2::IDENTITY * Complex::from_polar(0.7, k as f64);
        let record = Record::Point(Point {
            index: 1234,
            time: 1234.0 / 7.0,
            bias: Bias::steady(Gate::Voltage(-2.25), 28.0),
            waveform: Vec::new(),
            tones: None,
            tuning: None,
            powers: Vec::new(),
            spectrum: Vec::new(),
            reading: Some(Reading { vgs: -2.250013, vds: 28.000412, ig: -1.2e-10, id: 0.1234567 }),
            temperature: None,
            flags: Vec::new(),
            raw_s: Vec::new(),
            s: (0..frequencies).map(matrix).collect(),
        });
        Ok(Self { journal, record })
    }

    /// What `append` puts on the disk.
    pub fn bytes(&self) -> Vec<u8> {
        encode(&self.record)
    }

    pub fn append(&mut self) -> Result<(), String> {
        self.journal.append(&self.record).map_err(|error| error.to_string())
    }
}
