//! Lists the files under `profiles/`, so that a new one is built in by being there.

use std::path::Path;
use std::{env, fs, io};

fn sorted_names(folder: &Path) -> io::Result<Vec<String>> {
    let name = |entry: io::Result<fs::DirEntry>| Ok(entry?.file_name().to_string_lossy().into());
    let mut names = fs::read_dir(folder)?.map(name).collect::<io::Result<Vec<String>>>()?;
    names.sort();
    Ok(names)
}

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=profiles");
    let (root, mut entries) = (Path::new("profiles"), String::new());
    for folder in sorted_names(root)?.iter().filter(|name| root.join(name).is_dir()) {
        for file in sorted_names(&root.join(folder))?.iter().filter(|name| name.ends_with(".toml"))
        {
            let path = format!("{folder}/{file}");
            entries += &format!(
                "({path:?}, include_str!(concat!(env!(\"CARGO_MANIFEST_DIR\"), \"/profiles/\", {path:?}))),\n"
            );
        }
    }
    let out = env::var_os("OUT_DIR").expect("Cargo sets it");
    fs::write(Path::new(&out).join("profiles.rs"), format!("&[\n{entries}]"))
}
