//! The append-only file that a point must reach before it counts.
//!
//! After `MAGIC` and the version come the records, all little-endian: the lengths of the JSON
//! and of the binary part (u32 each), those two parts, and a CRC-32 of all four.

mod outline;

pub(super) use outline::{Outline, outline};

use super::atomic;
use super::record::{Header, Point, Record, Run};
use crate::error::{Error, Result};
use crate::platform::is_file_at;
use rf::{Complex, Matrix2};
use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

const MAGIC: &[u8; 16] = b"fetbench-journal";
const VERSION: u32 = 1;
/// How the note begins that a reader adds where it has to stop.
const DAMAGED: &str = "the journal is damaged";
/// The two lengths with which a record begins.
const LENGTHS_BYTES: usize = 8;

pub struct Journal {
    path: PathBuf,
    file: File,
    /// Where the last whole record ends.
    length: u64,
}

impl Journal {
    /// Writes a journal that holds `run` and has no end, in place of any other, and opens it to
    /// go on. Nothing can be appended behind a torn record, so an old one is not reused.
    pub(super) fn create(path: &Path, run: &Run) -> Result<Self> {
        let start = Record::Start(Box::new(run.header.clone()));
        let notes = run.log.iter().cloned().map(|(time, message)| Record::Note { time, message });
        let mut records = [start]
            .into_iter()
            .chain(run.points.iter().cloned().map(Record::Point))
            .chain(notes)
            .chain(run.lessons.iter().cloned().map(Record::Lesson));
        let unwritable = |cause| Error::writing(path, cause);
        atomic::replace(path, |draft| {
            let mut file = File::create(draft).map_err(unwritable)?;
            file.write_all(&[MAGIC, &VERSION.to_le_bytes()[..]].concat()).map_err(unwritable)?;
            records.try_for_each(|record| file.write_all(&encode(&record))).map_err(unwritable)
        })?;
        let file = File::options().append(true).open(path).map_err(unwritable)?;
        Ok(Self { path: path.to_owned(), length: file.metadata().map_err(unwritable)?.len(), file })
    }

    /// Returns once the record is on the disk; a point also only if the journal is still in its
    /// place. The records that close a run are appended regardless, to be rescued with the rest.
    pub fn append(&mut self, record: &Record) -> Result<()> {
        let length = self.file.metadata().map_err(|cause| Error::writing(&self.path, cause))?.len();
        if length != self.length {
            return Err(Error::writing(&self.path, "another program has changed it"));
        }
        let bytes = encode(record);
        let mut outcome = self.file.write_all(&bytes).and_then(|()| self.file.sync_data());
        if matches!(record, Record::Point(_)) && !is_file_at(&self.file, &self.path) {
            outcome = Err(io::Error::other("it has been removed or replaced"));
        }
        if let Err(cause) = outcome {
            // Half a record would hide any later one from readers.
            self.file.set_len(self.length).ok();
            return Err(Error::writing(&self.path, cause));
        }
        self.length += bytes.len() as u64;
        Ok(())
    }
}

pub fn encode(record: &Record) -> Vec<u8> {
    let json = serde_json::to_vec(record).expect("records have only string keys");
    let [s, raw] =
        if let Record::Point(point) = record { [&point.s[..], &point.raw_s] } else { [&[][..]; 2] };
    let binary_length = size_of_val(s) + size_of_val(raw);
    let mut bytes = Vec::with_capacity(json.len() + binary_length + 12);
    bytes.extend((json.len() as u32).to_le_bytes());
    bytes.extend((binary_length as u32).to_le_bytes());
    bytes.extend(json);
    for entry in s.iter().chain(raw).flat_map(|s| s.entries()) {
        bytes.extend(entry.re.to_le_bytes());
        bytes.extend(entry.im.to_le_bytes());
    }
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

/// A journal that has been read up to the end of its first record.
struct Opened {
    header: Header,
    reader: BufReader<File>,
    /// Where the other records lie in the file.
    records: Range<u64>,
}

fn open(path: &Path) -> Result<Opened> {
    let unreadable = |cause: io::Error| Error::reading(path, cause);
    let file = File::open(path).map_err(unreadable)?;
    let length = file.metadata().map_err(unreadable)?.len();
    let mut left = length;
    let mut reader = BufReader::new(file);
    let mut opening = [0; MAGIC.len() + 4];
    if left < opening.len() as u64
        || reader.read_exact(&mut opening).is_err()
        || !opening.starts_with(MAGIC)
    {
        return Err(Error::reading(path, "it is not a fetbench journal"));
    }
    left -= opening.len() as u64;
    let version = word(&opening[MAGIC.len()..]);
    if version != VERSION {
        return Err(Error::reading(
            path,
            format!("it has format {version}, from a newer fetbench; this one reads {VERSION}"),
        ));
    }
    let Some(Record::Start(header)) = next_record(&mut reader, &mut left).map_err(unreadable)?
    else {
        return Err(Error::reading(path, "its first record is damaged"));
    };
    Ok(Opened { header: *header, reader, records: length - left..length })
}

/// Reads every record up to the first that is torn or corrupt, and notes that in the log.
/// Each point passes through `sift`, which may take its S-parameters away.
pub(super) fn read(path: &Path, mut sift: impl FnMut(&Header, &mut Point)) -> Result<Run> {
    let unreadable = |cause: io::Error| Error::reading(path, cause);
    let Opened { header, mut reader, records } = open(path)?;
    let mut left = records.end - records.start;
    let mut run = Run::new(header);
    while left > 0 {
        match next_record(&mut reader, &mut left).map_err(unreadable)? {
            Some(Record::Point(mut point)) => {
                point.raw_s = point.s.split_off(run.header.frequencies.len().min(point.s.len()));
                sift(&run.header, &mut point);
                run.points.push(point);
            }
            Some(Record::Note { time, message }) => run.log.push((time, message)),
            Some(Record::Lesson(lesson)) => run.lessons.push(lesson),
            Some(Record::End { status, .. }) => run.status = status,
            Some(Record::Start(_)) | None => {
                let time = run.points.last().map_or(0.0, |point| point.time);
                run.log.push((time, format!("{DAMAGED} after point {}", run.points.len())));
                break;
            }
        }
    }
    Ok(run)
}

/// Whether [`read`] has had to stop before the end of this run's journal.
pub(super) fn is_damaged(run: &Run) -> bool {
    run.log.last().is_some_and(|(_, note)| note.starts_with(DAMAGED))
}

fn word(bytes: &[u8]) -> u32 {
    bytes.first_chunk().map_or(0, |four| u32::from_le_bytes(*four))
}

/// `None` for a record that is cut short or fails its checksum.
fn next_record(reader: &mut impl Read, left: &mut u64) -> io::Result<Option<Record>> {
    let Some((mut record, binary)) = next_parts(reader, left)? else { return Ok(None) };
    if let Record::Point(point) = &mut record {
        let matrix = |bytes: &[[u8; 8]]| {
            let entry = |k: usize| {
                Complex::new(f64::from_le_bytes(bytes[2 * k]), f64::from_le_bytes(bytes[2 * k + 1]))
            };
            Matrix2::new(entry(0), entry(1), entry(2), entry(3))
        };
        point.s = binary.as_chunks().0.chunks_exact(8).map(matrix).collect();
    }
    Ok(Some(record))
}

/// What the next record's JSON says, and its binary part, both checked.
fn next_parts(reader: &mut impl Read, left: &mut u64) -> io::Result<Option<(Record, Vec<u8>)>> {
    let mut bytes = Vec::new();
    reader.take(LENGTHS_BYTES as u64).read_to_end(&mut bytes)?;
    let json_length = u64::from(word(&bytes));
    let whole = LENGTHS_BYTES as u64
        + json_length
        + u64::from(word(bytes.get(4..).unwrap_or_default()))
        + 4;
    if whole > *left {
        return Ok(None);
    }
    *left -= whole;
    bytes.resize(whole as usize, 0);
    reader.read_exact(&mut bytes[LENGTHS_BYTES..])?;
    let (checked, checksum) = bytes.split_at(bytes.len() - 4);
    if crc32fast::hash(checked) != word(checksum) {
        return Ok(None);
    }
    let (json, binary) = checked[LENGTHS_BYTES..].split_at(json_length as usize);
    Ok(Some((serde_json::from_slice(json)?, binary.to_vec())))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::storage::record::tests::sample_run;

    /// The journal's bytes, and where each point's record ends.
    fn written(run: &Run, path: &Path) -> (Vec<u8>, Vec<usize>) {
        let mut journal = Journal::create(path, &Run::new(run.header.clone())).unwrap();
        let mut ends = vec![journal.length as usize];
        for point in &run.points {
            journal.append(&Record::Point(point.clone())).unwrap();
            ends.push(journal.length as usize);
        }
        (std::fs::read(path).unwrap(), ends)
    }

    #[test]
    fn a_cut_or_a_flipped_bit_anywhere_keeps_exactly_the_points_before_it() {
        let folder = tempfile::tempdir().unwrap();
        let (run, path) = (sample_run(), folder.path().join("journal"));
        let (bytes, ends) = written(&run, &path);
        for at in 0..bytes.len() {
            let mut flipped = bytes.clone();
            flipped[at] ^= 1 << (at % 8);
            for damaged in [&bytes[..at], &flipped] {
                std::fs::write(&path, damaged).unwrap();
                let kept = ends.iter().filter(|end| **end <= at).count().checked_sub(1);
                let found = read(&path, |_, _| {}).ok().map(|run| run.points);
                assert_eq!(found.as_deref(), kept.map(|count| &run.points[..count]), "byte {at}");
            }
        }
    }

    #[test]
    fn a_newer_format_is_refused_by_name() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("journal");
        let (mut bytes, _) = written(&sample_run(), &path);
        bytes[MAGIC.len()] = 2;
        std::fs::write(&path, bytes).unwrap();
        assert!(read(&path, |_, _| {}).unwrap_err().message().contains("newer fetbench"));
    }
}
