//! Whole HDF5 files, through either of two libraries.
//!
//! A file is only ever created, written in whole arrays, closed, read back and renamed into
//! place: HDF5 that is changed in place does not survive a crash.

#[cfg(feature = "libhdf5")]
mod c_calls;
#[cfg(feature = "libhdf5")]
mod c_library;
#[cfg_attr(feature = "libhdf5", allow(dead_code, reason = "only its reader is used then"))]
mod pure_rust;

#[cfg(feature = "libhdf5")]
use c_library as backend;
#[cfg(not(feature = "libhdf5"))]
use pure_rust as backend;

pub(super) use pure_rust::Glance;

use super::atomic;
use crate::error::{Error, Result};
use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;

type Fallible<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// No array of a run comes near this; a file that claims more is damaged.
const MOST_ELEMENTS: usize = 1 << 28;

#[derive(Debug, Clone, Default)]
pub struct Group {
    pub attributes: BTreeMap<String, String>,
    pub variables: BTreeMap<String, Variable>,
    pub groups: BTreeMap<String, Group>,
    /// In the file that it was read from, the group has a dataset or an attribute of a type that
    /// fetbench never writes.
    pub has_unread_parts: bool,
}

#[derive(Debug, Clone)]
pub struct Variable {
    pub shape: Vec<usize>,
    pub data: Data,
    pub attributes: BTreeMap<String, String>,
    /// The variable of the same group that is each axis's scale. A scale names itself.
    /// Written, but not read back.
    pub dimensions: Vec<&'static str>,
}

#[derive(Debug, Clone)]
pub enum Data {
    Integer(Vec<i64>),
    Real(Vec<f64>),
    Complex(Vec<rf::Complex>),
    Text(Vec<String>),
}

/// The attributes in which HDF5 keeps dimension scales.
fn is_bookkeeping(attribute: &str) -> bool {
    matches!(attribute, "CLASS" | "NAME" | "DIMENSION_LIST" | "REFERENCE_LIST")
}

fn check_size(shape: &[usize]) -> Fallible<()> {
    let size = shape.iter().try_fold(1usize, |size, length| size.checked_mul(*length));
    size.filter(|size| *size <= MOST_ELEMENTS).map(drop).ok_or("an array is too large".into())
}

/// HDF5 links can form a loop.
fn check_depth(depth: usize) -> Fallible<()> {
    if depth > 8 { Err("its groups are nested too deeply".into()) } else { Ok(()) }
}

impl Variable {
    pub fn is_scale(&self, name: &str) -> bool {
        self.dimensions == [name]
    }

    /// Of the shape and every bit of the data.
    pub fn data_digest(&self) -> u64 {
        let hasher = &mut DefaultHasher::new();
        (&self.shape, std::mem::discriminant(&self.data)).hash(hasher);
        match &self.data {
            Data::Integer(values) => values.hash(hasher),
            Data::Text(texts) => texts.hash(hasher),
            Data::Real(values) => values.iter().for_each(|x| hasher.write_u64(x.to_bits())),
            Data::Complex(values) => {
                values.iter().for_each(|z| [z.re.to_bits(), z.im.to_bits()].hash(hasher))
            }
        }
        hasher.finish()
    }
}

impl Group {
    /// Of every bit. Comparing digests spares holding a file's contents twice.
    fn digest(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.attributes.hash(&mut hasher);
        for (name, variable) in &self.variables {
            (name, &variable.attributes, variable.data_digest()).hash(&mut hasher);
        }
        self.groups.iter().for_each(|(name, group)| (name, group.digest()).hash(&mut hasher));
        hasher.finish()
    }
}

pub fn write(path: &Path, root: Group) -> Result<()> {
    let digest = root.digest();
    atomic::replace(path, |draft| {
        let written = backend::write(draft, root).and_then(|()| backend::read(draft));
        match written.map_err(|cause| Error::writing(path, cause))?.digest() == digest {
            true => Ok(()),
            false => Err(Error::writing(path, "it does not read back as it was written")),
        }
    })
}

/// Any file may be damaged, and libhdf5 can crash on that, so it reads only what it has just written.
pub fn read(path: &Path) -> Result<Group> {
    pure_rust::read(path).map_err(|cause| {
        Error::reading(path, format!("it is not a sound HDF5 file of a run: {cause}"))
    })
}

#[cfg(all(test, feature = "libhdf5"))]
mod tests {
    use super::*;
    use crate::storage::record::tests::sample_run;

    #[test]
    fn each_library_reads_the_others_files() {
        let folder = tempfile::tempdir().unwrap();
        let mut empty = sample_run();
        empty.points.clear();
        for run in [sample_run(), empty] {
            let root = crate::storage::run_file::tests::laid_out(run);
            let (by_c, by_rust) = (folder.path().join("c.h5"), folder.path().join("rust.h5"));
            c_library::write(&by_c, root.clone()).unwrap();
            pure_rust::write(&by_rust, root.clone()).unwrap();
            assert_eq!(pure_rust::read(&by_c).unwrap().digest(), root.digest());
            assert_eq!(c_library::read(&by_rust).unwrap().digest(), root.digest());
        }
    }

    #[test]
    fn both_libraries_read_the_same_from_released_files() {
        let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-1-runs");
        for folder in std::fs::read_dir(fixtures).unwrap() {
            let path = folder.unwrap().path().join("run.h5");
            let mut by_c = c_library::read(&path).unwrap();
            // `rust-hdf5` cannot open an empty list of strings there, and so misses its description.
            let empty_flags = by_c.variables.get_mut("flags").filter(|flags| flags.shape == [0]);
            empty_flags.into_iter().for_each(|flags| flags.attributes.clear());
            assert_eq!(by_c.digest(), pure_rust::read(&path).unwrap().digest(), "{path:?}");
        }
    }
}
