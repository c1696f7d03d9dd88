//! What a run leaves on disk. The journal is the truth; the HDF5 file is written from it.

mod atomic;
mod driven;
mod folder;
mod hdf5;
mod journal;
pub mod json_file;
pub mod listing;
mod record;
pub mod run_file;
mod run_folder;

pub use atomic::write_whole;
pub use driven::{Line, LineState, PowerReading, ToneReading, Tuning};
pub use folder::Folder;
pub use journal::{Journal, encode};
pub use record::{Flag, Header, Lesson, Point, Reading, Record, Run, Status, name_of};
pub use run_folder::{Repaired, RunFolder};
