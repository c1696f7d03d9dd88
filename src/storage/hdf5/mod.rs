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

use super::atomic;
use crate::error::{Error, Result};
use std::collections::BTreeMap;
use std::path::Path;

type Fallible<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// No array of a run comes near this; a file that claims more is damaged.
const MOST_ELEMENTS: usize = 1 << 28;

#[derive(Debug, Clone, Default)]
pub struct Group {
    pub attributes: BTreeMap<String, String>,
    pub variables: BTreeMap<String, Variable>,
    pub groups: BTreeMap<String, Group>,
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
    fn is_scale(&self, name: &str) -> bool {
        self.dimensions == [name]
    }

    fn same_as(&self, other: &Self) -> bool {
        let bits = |z: &rf::Complex| (z.re.to_bits(), z.im.to_bits());
        let same_data = match (&self.data, &other.data) {
            (Data::Integer(a), Data::Integer(b)) => a == b,
            (Data::Text(a), Data::Text(b)) => a == b,
            (Data::Real(a), Data::Real(b)) => {
                a.iter().map(|x| x.to_bits()).eq(b.iter().map(|x| x.to_bits()))
            }
            (Data::Complex(a), Data::Complex(b)) => a.iter().map(bits).eq(b.iter().map(bits)),
            _ => false,
        };
        same_data && self.shape == other.shape && self.attributes == other.attributes
    }
}

impl Group {
    /// Equal to the bit, so that NaN equals NaN.
    fn same_as(&self, other: &Self) -> bool {
        self.attributes == other.attributes
            && self.variables.keys().eq(other.variables.keys())
            && self.groups.keys().eq(other.groups.keys())
            && self.variables.values().zip(other.variables.values()).all(|(a, b)| a.same_as(b))
            && self.groups.values().zip(other.groups.values()).all(|(a, b)| a.same_as(b))
    }
}

pub fn write(path: &Path, root: &Group) -> Result<()> {
    atomic::replace(path, |draft| {
        let written = backend::write(draft, root).and_then(|()| backend::read(draft));
        match written.map_err(|cause| Error::writing(path, cause))?.same_as(root) {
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
            let root = crate::storage::run_file::layout(&run, Some(&modeling::dc_iv::extract(&[])));
            let (by_c, by_rust) = (folder.path().join("c.h5"), folder.path().join("rust.h5"));
            c_library::write(&by_c, &root).unwrap();
            pure_rust::write(&by_rust, &root).unwrap();
            assert!(pure_rust::read(&by_c).unwrap().same_as(&root));
            assert!(c_library::read(&by_rust).unwrap().same_as(&root));
        }
    }
}
