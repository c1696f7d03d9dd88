//! The calls into libhdf5 that its Rust crate does not offer.
#![allow(unsafe_code)]

use super::{Fallible, check_size};
use hdf5::sync::sync;
use hdf5::types::TypeDescriptor;
use hdf5::{Container, Dataset};
use hdf5_metno_sys::{h5::H5free_memory, h5a::H5Aread, h5d::H5Dread, h5i::H5I_type_t, h5i::hid_t};
use hdf5_metno_sys::{h5p::H5P_DEFAULT, h5s::H5S_ALL};
use std::ffi::{CStr, CString, c_char, c_int, c_uint};

// These are in `libhdf5_hl`.
unsafe extern "C" {
    fn H5DSset_scale(dataset: hid_t, name: *const c_char) -> c_int;
    fn H5DSattach_scale(dataset: hid_t, scale: hid_t, axis: c_uint) -> c_int;
}

fn checked(status: c_int, what: &str) -> Fallible<()> {
    if status < 0 { Err(format!("libhdf5 could not {what}").into()) } else { Ok(()) }
}

pub(super) fn make_scale(dataset: &Dataset, name: &str) -> Fallible<()> {
    let name = CString::new(name)?;
    // SAFETY: the handle and the string outlive the call, and `sync` holds the library's lock.
    checked(sync(|| unsafe { H5DSset_scale(dataset.id(), name.as_ptr()) }), "make a scale")
}

pub(super) fn attach_scale(dataset: &Dataset, axis: c_uint, scale: &Dataset) -> Fallible<()> {
    // SAFETY: both handles outlive the call, and `sync` holds the library's lock.
    checked(sync(|| unsafe { H5DSattach_scale(dataset.id(), scale.id(), axis) }), "attach a scale")
}

/// Reads variable-length strings in the file's own type. In files that `rust-hdf5` 0.7 wrote, they
/// have a base type that libhdf5 1.10 cannot convert to the one that the crate would ask for.
pub(super) fn read_strings(source: &Container) -> Fallible<Vec<String>> {
    let kind = source.dtype()?;
    if kind.to_descriptor()? != TypeDescriptor::VarLenUnicode {
        return Err("a string has an unknown type".into());
    }
    check_size(&source.shape())?;
    let mut pointers = vec![std::ptr::null_mut::<c_char>(); source.size()];
    if pointers.is_empty() {
        return Ok(Vec::new());
    }
    let buffer = pointers.as_mut_ptr().cast();
    // SAFETY: in memory this type is a pointer for each element, and the buffer has as many.
    let status = sync(|| unsafe {
        match source.id_type() == H5I_type_t::H5I_ATTR {
            true => H5Aread(source.id(), kind.id(), buffer),
            false => H5Dread(source.id(), kind.id(), H5S_ALL, H5S_ALL, H5P_DEFAULT, buffer),
        }
    });
    checked(status, "read a string")?;
    let take = |pointer: *mut c_char| {
        if pointer.is_null() {
            return String::new();
        }
        // SAFETY: the library has allocated a NUL-terminated string, which is now ours to free.
        sync(|| unsafe {
            let text = CStr::from_ptr(pointer).to_string_lossy().into_owned();
            H5free_memory(pointer.cast());
            text
        })
    };
    Ok(pointers.into_iter().map(take).collect())
}
