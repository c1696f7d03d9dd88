//! The `libhdf5` back end: the HDF Group's own library.

use super::{Data, Fallible, Group, Variable, check_size, is_bookkeeping};
use hdf5::types::{FloatSize, IntSize, TypeDescriptor, VarLenUnicode};
use hdf5::{Dataset, H5Type, Location};
use std::collections::BTreeMap;
use std::path::Path;

pub(super) fn write(path: &Path, root: &Group) -> Fallible<()> {
    let file = hdf5::File::create(path)?;
    write_group(&file, root)?;
    Ok(file.close()?)
}

fn write_group(target: &hdf5::Group, group: &Group) -> Fallible<()> {
    write_attributes(target, &group.attributes)?;
    let mut datasets = BTreeMap::new();
    for (name, variable) in &group.variables {
        let dataset = write_variable(target, name, variable)?;
        if variable.is_scale(name) {
            scales::make(&dataset, name)?;
        }
        datasets.insert(name.as_str(), dataset);
    }
    for (name, variable) in
        group.variables.iter().filter(|(name, variable)| !variable.is_scale(name))
    {
        for (axis, scale) in (0..).zip(&variable.dimensions) {
            scales::attach(&datasets[name.as_str()], axis, &datasets[scale])?;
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
    read_group(&hdf5::File::open(path)?, 0)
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
        TypeDescriptor::VarLenUnicode => Data::Text(
            dataset.read_raw::<VarLenUnicode>()?.iter().map(ToString::to_string).collect(),
        ),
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
        let text = source.attr(&name)?.read_scalar::<VarLenUnicode>().ok();
        attributes.extend(text.map(|text| (name, text.to_string())));
    }
    Ok(attributes)
}

/// Dimension scales are in `libhdf5_hl`, for which the crate has no bindings.
#[allow(unsafe_code)]
mod scales {
    use super::{Dataset, Fallible};
    use hdf5_metno_sys::h5i::hid_t;
    use std::ffi::{CString, c_char, c_int, c_uint};

    unsafe extern "C" {
        fn H5DSset_scale(dataset: hid_t, name: *const c_char) -> c_int;
        fn H5DSattach_scale(dataset: hid_t, scale: hid_t, axis: c_uint) -> c_int;
    }

    pub(super) fn make(dataset: &Dataset, name: &str) -> Fallible<()> {
        let name = CString::new(name)?;
        // SAFETY: the handle and the string outlive the call, and `sync` holds the library's lock.
        checked(hdf5::sync::sync(|| unsafe { H5DSset_scale(dataset.id(), name.as_ptr()) }))
    }

    pub(super) fn attach(dataset: &Dataset, axis: c_uint, scale: &Dataset) -> Fallible<()> {
        // SAFETY: both handles outlive the call, and `sync` holds the library's lock.
        checked(hdf5::sync::sync(|| unsafe { H5DSattach_scale(dataset.id(), scale.id(), axis) }))
    }

    fn checked(status: c_int) -> Fallible<()> {
        if status < 0 { Err("a dimension scale was refused".into()) } else { Ok(()) }
    }
}
