//! A scratch folder in which to run the program, and what many tests assert of it.

mod judge;
mod lab;
mod relay;
mod server;
mod sim;
mod webhook;

pub use lab::*;
pub use relay::*;
pub use server::*;
pub use sim::*;
pub use webhook::*;

use serde_json::Value;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

/// Two pinched, two open and four hot points. The gate is never above -1.5 V under drain bias.
pub const SHORT_RECIPE: &str = r#"recipe = "small-signal"
[vna]
start = "500 MHz"
stop = "20 GHz"
points = 40
power = "-15 dBm"
[cold]
pinched_vgs = ["-6 V", "-5 V"]
gate_currents = ["10 mA", "40mA"]
[hot]
vgs = ["-2 V", "-1.5 V"]
vds = ["8 V", "20 V"]
"#;

/// The simulated die, as its source publishes it, with the reference cases' absolute tolerances.
const TRUE_EXTRINSICS: [(&str, f64, f64); 8] = [
    ("Rg", 1.29, 0.03),
    ("Rd", 0.93, 0.03),
    ("Rs", 0.09, 0.03),
    ("Lg", 54.1e-12, 0.5e-12),
    ("Ld", 167.3e-12, 0.5e-12),
    ("Ls", 4.95e-12, 0.5e-12),
    ("Cpg", 26.6e-15, 6e-15),
    ("Cpd", 68.8e-15, 6e-15),
];

#[track_caller]
pub fn assert_true_extrinsics(result: &Value) {
    for (name, wanted, absolute) in TRUE_EXTRINSICS {
        let found = result["parameters"][name]["value"].as_f64().unwrap();
        assert!((found - wanted).abs() <= absolute + 0.04 * wanted, "{name} = {found:e}");
    }
}

/// A column of a result; undetermined is NaN.
pub fn column(result: &Value, table: &str, name: &str) -> Vec<f64> {
    let cells = result["tables"][table][name].as_array().unwrap();
    cells.iter().map(|cell| cell.as_f64().unwrap_or(f64::NAN)).collect()
}

#[track_caller]
pub fn assert_has(text: &str, words: &str) {
    assert!(text.contains(words), "`{words}` is not in:\n{text}");
}

pub fn metric(result: &Value, name: &str) -> f64 {
    result["metrics"][name].as_f64().unwrap()
}

pub struct Finished {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    pub fn of(child: Child) -> Self {
        let output = child.wait_with_output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            code: output.status.code(),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }

    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        self.stdout
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    #[track_caller]
    pub fn fails(&self, code: i32, words: &[&str]) {
        assert_eq!(self.code, Some(code), "{}", self.stderr);
        words.iter().for_each(|words| assert_has(&self.stderr, words));
    }
}

/// Hears the folder and the arguments of each command before it starts.
type Listener = Box<dyn Fn(&Path, &str) + Send + Sync>;

pub struct Scratch {
    folder: tempfile::TempDir,
    listener: Option<Listener>,
}

impl Scratch {
    pub fn new() -> Self {
        Self { folder: tempfile::tempdir().unwrap(), listener: None }
    }

    pub fn with_profiles() -> Self {
        let files = Self::new();
        files.fetbench("init").ok();
        files
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), contents).unwrap();
    }

    /// Replaces `old`, which must be there.
    #[track_caller]
    pub fn edit(&self, name: &str, old: &str, new: &str) {
        assert_has(&self.read(name), old);
        self.write(name, self.read(name).replacen(old, new, 1));
    }

    /// The program with these blank-separated arguments, and none of the user's settings.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_fetbench"));
        command.args(arguments.split(' ')).current_dir(self.folder.path());
        if let Some(listener) = &self.listener {
            listener(self.folder.path(), arguments);
        }
        for (name, _) in
            std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("FETBENCH_"))
        {
            command.env_remove(name);
        }
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn spawn(&self, arguments: &str) -> Child {
        self.command(arguments).spawn().unwrap()
    }

    pub fn fetbench(&self, arguments: &str) -> Finished {
        Finished::of(self.spawn(arguments))
    }

    /// The newest entry of `runs --json`.
    pub fn last_run(&self) -> Value {
        self.fetbench("runs --json").json().as_array().unwrap().last().unwrap().clone()
    }

    /// A file of the newest run, from the scratch folder.
    pub fn run_file(&self, name: &str) -> String {
        format!("fetbench-data/{}/{name}", self.last_run()["id"].as_str().unwrap())
    }
}

/// The point numbers that `--progress json` reported.
pub fn reported_points(finished: &Finished) -> Vec<u64> {
    let lines = finished.stderr.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
    lines.map(|line| line["point"].as_u64().unwrap()).collect()
}

pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = std::time::Instant::now() + std::time::Duration::from_secs(120);
    while !condition() {
        assert!(std::time::Instant::now() < deadline, "never happened: {what}");
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
}
