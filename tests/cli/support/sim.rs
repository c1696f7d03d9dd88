//! `fetbench sim` as a process of its own.

use super::{SHORT_RECIPE, Scratch, wait_until};
use std::process::Child;

/// With `bench.toml`, a short `recipe.toml`, and every built-in profile.
///
/// Dropping it fails the test if a safety rule was broken or the device was destroyed.
pub struct Sim {
    pub files: Scratch,
    process: Child,
}

impl Sim {
    pub fn start(arguments: &str) -> Self {
        let files = Scratch::new();
        let process = files
            .spawn(format!("sim --write-bench bench.toml --events events {arguments}").trim_end());
        files.fetbench("init").ok();
        files.write("recipe.toml", SHORT_RECIPE);
        wait_until("the bench is written", || files.path("bench.toml").exists());
        Self { files, process }
    }

    /// The result of a recipe that the device has survived.
    #[track_caller]
    pub fn measure(&self, recipe: &str) -> serde_json::Value {
        let result = self.files.fetbench(&format!("run {recipe} --bench bench.toml --json")).json();
        assert!(!self.files.read("events").contains("damage"));
        result
    }
}

impl Drop for Sim {
    fn drop(&mut self) {
        self.process.kill().and_then(|()| self.process.wait()).ok();
        if !std::thread::panicking() {
            let events = self.files.read("events");
            let is_harm =
                |line: &&str| line.contains("\"violation\"") || line.contains("\"damage\"");
            let harm = Vec::from_iter(events.lines().filter(is_harm));
            assert!(harm.is_empty(), "the simulator has seen {harm:#?}");
        }
    }
}
