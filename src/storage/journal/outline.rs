//! A run's header, status and count of points, from the two ends of its journal alone.

use super::{LENGTHS_BYTES, Opened, next_parts, open};
use crate::error::{Error, Result};
use crate::storage::record::{Header, Record, Run, Status};
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

/// How the JSON of these records begins. Inside a JSON string, the quotes would be escaped.
const POINT_OPENING: &[u8] = br#"{"point":"#;
const END_OPENING: &[u8] = br#"{"end":"#;
/// More than any end record takes.
const END_RECORD_BYTES: u64 = 128;
const SEARCH_BLOCK_BYTES: u64 = 16 * 1024;

/// What a list of runs shows of each.
pub struct Outline {
    pub header: Header,
    pub status: Status,
    pub points: usize,
}

impl From<Run> for Outline {
    fn from(run: Run) -> Self {
        Self { status: run.status, points: run.points.len(), header: run.header }
    }
}

/// Reads the first record and the last few. A torn end is allowed for, but damage in the middle
/// goes unseen.
pub fn outline(path: &Path) -> Result<Outline> {
    let Opened { header, mut reader, records } = open(path)?;
    let unreadable = |cause: io::Error| Error::reading(path, cause);
    let tail = records.end.saturating_sub(END_RECORD_BYTES).max(records.start)..records.end;
    let status = match last_record(&mut reader, tail, END_OPENING).map_err(unreadable)? {
        Some(Record::End { status, .. }) => status,
        _ => Status::Interrupted,
    };
    if status == Status::Complete {
        return Ok(Outline { points: header.planned, header, status });
    }
    // Points are appended in the order of the plan, and skipped ones too.
    let points = match last_record(&mut reader, records, POINT_OPENING).map_err(unreadable)? {
        Some(Record::Point(point)) => point.index.saturating_add(1),
        _ => 0,
    };
    Ok(Outline { header, status, points })
}

/// The last whole record in `range` whose JSON begins with `opening`, without any S-parameters.
/// Records do not point back, so this searches backwards for the opening, and lets the checksum
/// confirm it.
fn last_record(
    reader: &mut BufReader<File>,
    range: Range<u64>,
    opening: &[u8],
) -> io::Result<Option<Record>> {
    let first_json = range.start + LENGTHS_BYTES as u64;
    let mut block_end = range.end;
    while block_end > first_json {
        let block_start = block_end.saturating_sub(SEARCH_BLOCK_BYTES).max(first_json);
        // Blocks overlap, since an opening may lie across two.
        let overlap_end = range.end.min(block_end + opening.len() as u64 - 1);
        let mut block = vec![0; (overlap_end - block_start) as usize];
        reader.seek(SeekFrom::Start(block_start))?;
        reader.read_exact(&mut block)?;
        let mut offset = block.len();
        while offset > 0 {
            offset -= 1;
            if block[offset] != opening[0] || !block[offset..].starts_with(opening) {
                continue;
            }
            let record_start = block_start + offset as u64 - LENGTHS_BYTES as u64;
            reader.seek(SeekFrom::Start(record_start))?;
            if let Some((record, _)) = next_parts(reader, &mut (range.end - record_start))? {
                return Ok(Some(record));
            }
        }
        block_end = block_start;
    }
    Ok(None)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::storage::journal::{Journal, read};
    use crate::storage::record::tests::sample_run;

    #[track_caller]
    fn assert_agrees_with_a_whole_reading(path: &Path) {
        let progress = |outline: Outline| (outline.status, outline.points);
        let whole = read(path, |_, _| {}).ok().map(Outline::from).map(progress);
        let length = std::fs::metadata(path).unwrap().len();
        assert_eq!(outline(path).ok().map(progress), whole, "at a length of {length}");
    }

    #[test]
    fn a_journal_cut_anywhere_has_the_outline_of_its_whole_reading() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("journal");
        let mut run = sample_run();
        run.log.push((0.5, r#"{"point":{"index":9}} {"end":{"status":"complete"}}"#.into()));
        for status in [Status::Complete, Status::Aborted] {
            let mut journal = Journal::create(&path, &run).unwrap();
            journal.append(&Record::End { time: 1.0 / 3.0, status }).unwrap();
            for length in (0..=journal.length).rev() {
                journal.file.set_len(length).unwrap();
                assert_agrees_with_a_whole_reading(&path);
            }
        }
    }

    /// A power cut can leave zeros in the place of the last record.
    #[test]
    fn the_last_point_is_found_wherever_the_search_blocks_divide_it() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("journal");
        let run = Run { log: Vec::new(), ..sample_run() };
        let journal = Journal::create(&path, &run).unwrap();
        let last_point = super::super::encode(&Record::Point(run.points[3].clone()));
        let last_json = journal.length - (last_point.len() - LENGTHS_BYTES) as u64;
        for shift in 0..2 * POINT_OPENING.len() as u64 {
            journal.file.set_len(last_json + 2 * SEARCH_BLOCK_BYTES + shift - 2).unwrap();
            assert_eq!(outline(&path).unwrap().points, 4, "shifted by {shift}");
        }
    }
}
