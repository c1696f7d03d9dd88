//! The default back end, `rust-hdf5`, which needs no system library.

use super::{Data, Fallible, Group, Variable, check_size, is_bookkeeping};
use rust_hdf5::{
    Complex64, DatatypeMessage, H5Attribute, H5Dataset, H5File, H5Group, H5Type, Hdf5Error,
    VarLenUnicode,
};
use std::collections::BTreeMap;
use std::path::Path;

pub(super) fn write(path: &Path, mut root: Group) -> Fallible<()> {
    let file = H5File::options().no_locking().create(path)?;
    write_group(&file.root_group(), &mut root)?;
    Ok(file.close()?)
}

fn write_group(target: &H5Group, group: &mut Group) -> Fallible<()> {
    for (name, text) in &group.attributes {
        target.set_attr_string(name, text)?;
    }
    let mut datasets = BTreeMap::new();
    for (name, variable) in &mut group.variables {
        let dataset = write_variable(target, name, variable)?;
        if variable.is_scale(name) {
            dataset.set_scale(Some(name))?;
        }
        datasets.insert(name.clone(), dataset);
    }
    for (name, variable) in
        group.variables.iter().filter(|(name, variable)| !variable.is_scale(name))
    {
        for (axis, scale) in variable.dimensions.iter().enumerate() {
            datasets[name].attach_scale(axis, &datasets[*scale])?;
        }
    }
    group
        .groups
        .iter_mut()
        .try_for_each(|(name, inner)| write_group(&target.create_group(name)?, inner))
}

/// Uses complex data up: it is converted where it lies, to spare a copy of the largest array.
fn write_variable(target: &H5Group, name: &str, variable: &mut Variable) -> Fallible<H5Dataset> {
    fn numbers<T: H5Type>(
        target: &H5Group,
        name: &str,
        shape: &[u64],
        values: &[T],
    ) -> Fallible<H5Dataset> {
        let dataset = target.new_dataset::<T>().shape(shape).create(name)?;
        if !values.is_empty() {
            dataset.write_raw(values)?;
        }
        Ok(dataset)
    }
    let shape = &Vec::from_iter(variable.shape.iter().map(|length| *length as u64));
    let dataset = match &mut variable.data {
        Data::Integer(values) => numbers(target, name, shape, values)?,
        Data::Real(values) => numbers(target, name, shape, values)?,
        Data::Complex(values) => {
            let values: Vec<_> = std::mem::take(values)
                .into_iter()
                .map(|z| Complex64 { re: z.re, im: z.im })
                .collect();
            numbers(target, name, shape, &values)?
        }
        Data::Text(texts) => target
            .write_vlen_strings(name, &texts.iter().map(String::as_str).collect::<Vec<_>>())?,
    };
    for (name, text) in &variable.attributes {
        dataset.new_attr::<VarLenUnicode>().shape(()).create(name)?.write_string(text)?;
    }
    Ok(dataset)
}

/// A file of which only single items are read.
pub struct Glance(H5File);

impl Glance {
    pub fn at(path: &Path) -> Fallible<Self> {
        Ok(Self(H5File::options().no_locking().open(path)?))
    }

    pub fn attribute(&self, name: &str) -> Fallible<String> {
        Ok(self.0.root_group().attr_string(name)?)
    }

    pub fn shape(&self, dataset: &str) -> Fallible<Vec<usize>> {
        shape_of(&self.0.dataset(dataset)?)
    }
}

pub(super) fn read(path: &Path) -> Fallible<Group> {
    let file = H5File::options().no_locking().open(path)?;
    read_group(&file, &file.root_group(), "", 0)
}

fn read_group(file: &H5File, source: &H5Group, prefix: &str, depth: usize) -> Fallible<Group> {
    super::check_depth(depth)?;
    let mut group = Group::default();
    for name in source.attr_names()? {
        match source.attr(&name).ok().and_then(text_of) {
            Some(text) => drop(group.attributes.insert(name, text)),
            None => group.has_unread_parts = true,
        }
    }
    let mut refused = Vec::new();
    for name in source.dataset_names()? {
        let dataset = match file.dataset(&format!("{prefix}{name}")) {
            Err(cause @ Hdf5Error::Unsupported(_)) => {
                refused.push((name, cause));
                continue;
            }
            opened => opened?,
        };
        let Some(mut variable) = read_variable(&dataset)? else {
            group.has_unread_parts = true;
            continue;
        };
        for name in dataset.attr_names()?.into_iter().filter(|name| !is_bookkeeping(name)) {
            match text_of(dataset.attr(&name)?) {
                Some(text) => drop(variable.attributes.insert(name, text)),
                None => group.has_unread_parts = true,
            }
        }
        group.variables.insert(name, variable);
    }
    for (name, cause) in refused {
        let empty = empty_texts_in(&group).ok_or(cause)?;
        group.variables.insert(name, empty);
    }
    for name in source.group_names()? {
        let inner =
            read_group(file, &source.group(&name)?, &format!("{prefix}{name}/"), depth + 1)?;
        group.groups.insert(name, inner);
    }
    Ok(group)
}

/// `None` for anything but one string. The crate would take the bytes of a number for text.
fn text_of(attribute: H5Attribute) -> Option<String> {
    let is_text = matches!(
        attribute.datatype().ok()?,
        DatatypeMessage::VarLenString { .. } | DatatypeMessage::FixedString { .. }
    );
    if !is_text || !attribute.shape().ok()?.is_empty() {
        return None;
    }
    attribute.read_string().ok()
}

/// `rust-hdf5` 0.7 gave an empty list of strings an address, for which later versions and HDF5 2
/// refuse it. Such a list lies along a counter of its group, so that counter is empty too.
fn empty_texts_in(group: &Group) -> Option<Variable> {
    let is_empty_counter =
        |own: &Variable| own.shape == [0] && matches!(own.data, Data::Integer(_));
    group.variables.values().any(is_empty_counter).then(|| Variable {
        shape: vec![0],
        data: Data::Text(Vec::new()),
        attributes: BTreeMap::new(),
        dimensions: Vec::new(),
    })
}

/// Without its attributes. `None` for a type that fetbench never writes.
fn read_variable(dataset: &H5Dataset) -> Fallible<Option<Variable>> {
    let shape = shape_of(dataset)?;
    check_size(&shape)?;
    let data = match dataset.datatype()? {
        DatatypeMessage::FixedPoint { size: 8, signed: true, .. } => {
            Data::Integer(dataset.read_raw()?)
        }
        DatatypeMessage::FloatingPoint { size: 8, .. } => Data::Real(dataset.read_raw()?),
        DatatypeMessage::VarLenString { .. } => Data::Text(dataset.read_vlen_strings()?),
        DatatypeMessage::Compound { size: 16, .. } => Data::Complex(
            dataset
                .read_raw::<Complex64>()?
                .into_iter()
                .map(|z| rf::Complex::new(z.re, z.im))
                .collect(),
        ),
        _ => return Ok(None),
    };
    Ok(Some(Variable { shape, data, attributes: BTreeMap::new(), dimensions: Vec::new() }))
}

fn shape_of(dataset: &H5Dataset) -> Fallible<Vec<usize>> {
    dataset.shape()?.into_iter().map(|length| Ok(usize::try_from(length)?)).collect()
}
