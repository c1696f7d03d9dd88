//! The `libhdf5` back end: the HDF Group's own library.

use super::{Data, Fallible, Group, Variable, c_calls, check_size, is_bookkeeping};
use hdf5::types::{FloatSize, IntSize, TypeDescriptor, VarLenUnicode};
use hdf5::{Dataset, H5Type, Location};
use std::collections::BTreeMap;
use std::path::Path;

/// A draft needs no lock. A child process that another thread starts would inherit one, and bar
/// readers for as long as it lives.
fn without_locking() -> hdf5::FileBuilder {
    let mut options = hdf5::File::with_options();
    options.fapl().file_locking(false);
    options
}

pub(super) fn write(path: &Path, root: Group) -> Fallible<()> {
    // From the 1.8 format on, metadata has checksums; without them, damage can crash the library.
    let file = without_locking().with_fapl(|access| access.libver_v18()).create(path)?;
    write_group(&file, &root)?;
    Ok(file.close()?)
}

fn write_group(target: &hdf5::Group, group: &Group) -> Fallible<()> {
    write_attributes(target, &group.attributes)?;
    let mut datasets = BTreeMap::new();
    for (name, variable) in &group.variables {
        let dataset = write_variable(target, name, variable)?;
        if variable.is_scale(name) {
            c_calls::make_scale(&dataset, name)?;
        }
        datasets.insert(name.as_str(), dataset);
    }
    for (name, variable) in
        group.variables.iter().filter(|(name, variable)| !variable.is_scale(name))
    {
        for (axis, scale) in (0..).zip(&variable.dimensions) {
            c_calls::attach_scale(&datasets[name.as_str()], axis, &datasets[scale])?;
        }
    }
    group
        .groups
        .iter()
        .try_for_each(|(name, inner)| write_group(&target.create_group(name)?, inner))
}

fn write_variable(target: &hdf5::Group, name: &str, variable: &Variable) -> Fallible<Dataset> {
    fn array<T: H5Type>(
        target: &hdf5::Group,
        name: &str,
        shape: &[usize],
        values: &[T],
    ) -> Fallible<Dataset> {
        let dataset = target.new_dataset::<T>().shape(shape).create(name)?;
        dataset.write_raw(values)?;
        Ok(dataset)
    }
    let shape = &variable.shape;
    let dataset = match &variable.data {
        Data::Integer(values) => array(target, name, shape, values)?,
        Data::Real(values) => array(target, name, shape, values)?,
        Data::Complex(values) => array(target, name, shape, values)?,
        Data::Text(texts) => {
            let texts: Result<Vec<VarLenUnicode>, _> =
                texts.iter().map(|text| text.parse()).collect();
            array(target, name, shape, &texts?)?
        }
    };
    write_attributes(&dataset, &variable.attributes)?;
    Ok(dataset)
}

fn write_attributes(target: &Location, attributes: &BTreeMap<String, String>) -> Fallible<()> {
    for (name, text) in attributes {
        target
            .new_attr::<VarLenUnicode>()
            .create(name.as_str())?
            .write_scalar(&text.parse::<VarLenUnicode>()?)?;
    }
    Ok(())
}

pub(super) fn read(path: &Path) -> Fallible<Group> {
    let file = without_locking().open(path)?;
    read_group(&file, 0)
}

fn read_group(source: &hdf5::Group, depth: usize) -> Fallible<Group> {
    super::check_depth(depth)?;
    let mut group = Group { attributes: read_attributes(source)?, ..Group::default() };
    for name in source.member_names()? {
        if let Ok(dataset) = source.dataset(&name) {
            group.variables.extend(read_variable(&dataset)?.map(|variable| (name, variable)));
        } else if let Ok(inner) = source.group(&name) {
            group.groups.insert(name, read_group(&inner, depth + 1)?);
        }
    }
    Ok(group)
}

/// `None` for a type that fetbench never writes.
fn read_variable(dataset: &Dataset) -> Fallible<Option<Variable>> {
    check_size(&dataset.shape())?;
    let data = match dataset.dtype()?.to_descriptor()? {
        TypeDescriptor::Integer(IntSize::U8) => Data::Integer(dataset.read_raw()?),
        TypeDescriptor::Float(FloatSize::U8) => Data::Real(dataset.read_raw()?),
        TypeDescriptor::Compound(compound) if compound.size == 16 => {
            Data::Complex(dataset.read_raw()?)
        }
        TypeDescriptor::VarLenUnicode => Data::Text(c_calls::read_strings(dataset)?),
        _ => return Ok(None),
    };
    Ok(Some(Variable {
        shape: dataset.shape(),
        data,
        attributes: read_attributes(dataset)?,
        dimensions: Vec::new(),
    }))
}

fn read_attributes(source: &Location) -> Fallible<BTreeMap<String, String>> {
    let mut attributes = BTreeMap::new();
    for name in source.attr_names()?.into_iter().filter(|name| !is_bookkeeping(name)) {
        let attribute = source.attr(&name)?;
        let text = c_calls::read_strings(&attribute).ok().and_then(|mut texts| texts.pop());
        attributes.extend(text.map(|text| (name, text)));
    }
    Ok(attributes)
}
