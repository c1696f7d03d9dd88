//! Reads a Touchstone or MDIF file, and writes each network in it as Touchstone.
//!
//! `cargo run -p rf --example to_touchstone -- FILE FOLDER` makes FOLDER/0.sNp and so on.

use rf::{Network, mdif, touchstone};
use std::error::Error;
use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::PathBuf;

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let [input, folder] = &arguments[..] else { return Err("give a file and a folder".into()) };
    let bytes = fs::read(input)?;
    let extension = input.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let networks: Vec<Network> = match &extension[..] {
        "mdf" | "mdif" => {
            let blocks = mdif::parse(&bytes)?;
            blocks
                .iter()
                .filter_map(|block| block.network().transpose())
                .collect::<Result<_, _>>()?
        }
        _ => vec![touchstone::parse(&bytes, touchstone::ports_in_extension(&extension))?.network],
    };
    for (index, network) in networks.iter().enumerate() {
        let mut out =
            BufWriter::new(File::create(folder.join(format!("{index}.s{}p", network.ports())))?);
        touchstone::write(network, &[], &mut out)?;
        out.flush()?;
    }
    Ok(())
}
