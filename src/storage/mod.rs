//! What a run leaves on disk. The journal is the truth; the HDF5 file is written from it.

mod atomic;
mod hdf5;
mod journal;
mod record;
pub mod run_file;
mod run_folder;

pub use atomic::write_whole;
pub use journal::Journal;
pub use record::{Flag, Header, Point, Reading, Record, Run, Status};
pub use run_folder::RunFolder;
