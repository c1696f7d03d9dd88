//! Reads a data folder's journals, with no code of the program's.

use serde_json::Value;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// The magic word and the version.
const OPENING_BYTES: usize = 20;
/// The lengths of a record's JSON and of its binary part.
const LENGTHS_BYTES: usize = 8;
const CHECKSUM_BYTES: usize = 4;
const S_PARTS: [&str; 8] =
    ["s11_re", "s11_im", "s12_re", "s12_im", "s21_re", "s21_im", "s22_re", "s22_im"];

/// Numbers by their path, such as `.spectrum[3].level_dbm`.
pub type Numbers = BTreeMap<String, f64>;

#[derive(Debug, Clone, PartialEq)]
pub struct Point {
    pub index: u64,
    pub flags: BTreeSet<String>,
    /// All but its time.
    pub numbers: Numbers,
}

#[derive(Debug, Clone)]
pub struct Run {
    pub id: String,
    pub planned: u64,
    pub is_complete: bool,
    pub admits_missing_temperatures: bool,
    /// Those of its header, such as the frequencies.
    pub numbers: Numbers,
    pub points: Vec<Point>,
}

/// By their kind and site, which are the same in each measurement of one set-up.
pub type Runs = BTreeMap<String, Run>;

fn collect_numbers(value: &Value, path: &str, numbers: &mut Numbers) {
    match value {
        Value::Number(number) => drop(numbers.insert(path.into(), number.as_f64().unwrap())),
        Value::Array(items) => {
            for (index, item) in items.iter().enumerate() {
                collect_numbers(item, &format!("{path}[{index}]"), numbers);
            }
        }
        Value::Object(fields) => {
            for (name, field) in fields.iter().filter(|(name, _)| *name != "time") {
                collect_numbers(field, &format!("{path}.{name}"), numbers);
            }
        }
        _ => {}
    }
}

fn numbers_of(value: &Value) -> Numbers {
    let mut numbers = Numbers::new();
    collect_numbers(value, "", &mut numbers);
    numbers
}

fn point_of(json: &Value, binary: &[u8]) -> Point {
    let mut numbers = numbers_of(json);
    for (place, bytes) in binary.as_chunks().0.iter().enumerate() {
        let path = format!(".{}[{}]", S_PARTS[place % S_PARTS.len()], place / S_PARTS.len());
        numbers.insert(path, f64::from_le_bytes(*bytes));
    }
    let flags = json["flags"].as_array().unwrap().iter().map(Value::to_string);
    Point { index: json["index"].as_u64().unwrap(), flags: flags.collect(), numbers }
}

/// The JSON and the binary part of the record at the start of `bytes`, unless a kill has torn it.
fn take_record<'a>(bytes: &mut &'a [u8]) -> Option<(Value, &'a [u8])> {
    let length_at = |at: usize| Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?) as usize);
    let json_length = length_at(0)?;
    let binary_length = length_at(4)?;
    let record = bytes.split_off(..LENGTHS_BYTES + json_length + binary_length + CHECKSUM_BYTES)?;
    let (json, rest) = record[LENGTHS_BYTES..].split_at(json_length);
    Some((serde_json::from_slice(json).ok()?, &rest[..binary_length]))
}

fn read_run(journal: &[u8]) -> (String, Run) {
    let mut bytes = &journal[OPENING_BYTES..];
    let header =
        take_record(&mut bytes).expect("a journal begins with its header").0["start"].take();
    let mut run = Run {
        id: header["id"].as_str().unwrap().into(),
        planned: header["planned"].as_u64().unwrap(),
        is_complete: false,
        admits_missing_temperatures: false,
        numbers: numbers_of(&header),
        points: Vec::new(),
    };
    while let Some((record, binary)) = take_record(&mut bytes) {
        let note = record["note"]["message"].as_str().unwrap_or_default();
        run.admits_missing_temperatures |= note.ends_with("points lack their temperature");
        run.points.extend(record.get("point").map(|json| point_of(json, binary)));
        run.is_complete |= record["end"]["status"] == "complete";
    }
    let site = header["site"].as_str().map_or(String::new(), |site| format!(" at {site}"));
    (format!("{}{site}", header["kind"].as_str().unwrap()), run)
}

/// The names of the folders in `data`, but for drafts.
pub fn folders(data: &Path) -> Vec<String> {
    let entries = std::fs::read_dir(data).into_iter().flatten().map(Result::unwrap);
    let names = entries.filter(|entry| entry.path().is_dir()).map(|entry| entry.file_name());
    names.map(|name| name.into_string().unwrap()).filter(|name| !name.starts_with('.')).collect()
}

pub fn read(data: &Path) -> Result<Runs, String> {
    let mut runs = Runs::new();
    for folder in folders(data) {
        let Ok(journal) = std::fs::read(data.join(folder).join("journal")) else { continue };
        let (name, run) = read_run(&journal);
        if runs.insert(name.clone(), run).is_some() {
            return Err(format!("{name} is stored twice"));
        }
    }
    Ok(runs)
}
