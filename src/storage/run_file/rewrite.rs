//! A new file for a stored run, with what only its old file has: above all, the results.

use super::{
    RESULT_COUNTERS, RESULTS, SArray, check_version, layout, lengthen_clashing_scalars, run_in,
};
use crate::error::Result;
use crate::storage::hdf5::{self, Group};
use crate::storage::record::Run;
use std::collections::BTreeMap;
use std::path::Path;

pub enum OldFile {
    Missing,
    Unreadable,
    Readable(Box<Contents>),
}

pub struct Contents {
    pub run: Run,
    root: Group,
}

impl OldFile {
    /// Fails only for a file of a newer format, which must be left as it is.
    pub fn read(path: &Path) -> Result<Self> {
        if !path.exists() {
            return Ok(Self::Missing);
        }
        let Ok(root) = hdf5::read(path) else { return Ok(Self::Unreadable) };
        check_version(path, &root)?;
        let Ok(run) = run_in(path, &root) else { return Ok(Self::Unreadable) };
        Ok(Self::Readable(Box::new(Contents { run, root })))
    }
}

/// The contents of a file that is yet to be written.
pub struct Draft(Group);

impl Draft {
    pub fn new(run: &Run, s: SArray) -> Self {
        Self(layout(run, s, &[]))
    }

    /// Adds whatever only the old file has. Returns whether all of the old file is here now.
    pub fn take_over_from(&mut self, old: Contents) -> bool {
        let mut root = old.root;
        if let Some(results) = root.groups.get_mut(RESULTS) {
            restore_dimensions(results);
        }
        let has_all = merge(&mut self.0, root);
        lengthen_clashing_scalars(&mut self.0);
        has_all
    }

    pub fn result_methods(&self) -> Vec<String> {
        self.0.groups.get(RESULTS).iter().flat_map(|all| all.groups.keys().cloned()).collect()
    }

    pub fn write(self, path: &Path) -> Result<()> {
        hdf5::write(path, self.0)
    }
}

/// Dimension scales are not read back. In a result, each list lies along its group's counter.
fn restore_dimensions(group: &mut Group) {
    for counter in RESULT_COUNTERS {
        let Some(scale) = group.variables.get(counter) else { continue };
        let shape = scale.shape.clone();
        for variable in group.variables.values_mut() {
            if variable.shape.len() == 1 && variable.shape == shape {
                variable.dimensions = vec![counter];
            }
        }
    }
    group.groups.values_mut().for_each(restore_dimensions);
}

/// Moves into `new` what it lacks of `old`. Returns false if something of `old` stays behind,
/// because `new` has another value for it, or because its type is none that fetbench writes.
fn merge(new: &mut Group, old: Group) -> bool {
    let mut has_all = !old.has_unread_parts;
    has_all &= merge_attributes(&mut new.attributes, old.attributes);
    for (name, variable) in old.variables {
        let Some(own) = new.variables.get_mut(&name) else {
            new.variables.insert(name, variable);
            continue;
        };
        has_all &= own.data_digest() == variable.data_digest();
        has_all &= merge_attributes(&mut own.attributes, variable.attributes);
    }
    for (name, group) in old.groups {
        has_all &= merge(new.groups.entry(name).or_default(), group);
    }
    has_all
}

fn merge_attributes(new: &mut BTreeMap<String, String>, old: BTreeMap<String, String>) -> bool {
    let mut has_all = true;
    for (name, text) in old {
        has_all &= *new.entry(name).or_insert_with(|| text.clone()) == text;
    }
    has_all
}
