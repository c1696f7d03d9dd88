//! A scratch folder in which to run the program, and a simulated bench to run it on.

use mock_instruments::{Event, Role, Settings, Simulator};
use serde_json::Value;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};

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

pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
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

    /// Starts the program with these blank-separated arguments.
    pub fn spawn(&self, arguments: &str) -> Child {
        let mut command = Command::new(env!("CARGO_BIN_EXE_fetbench"));
        command.args(arguments.split(' ')).current_dir(self.0.path());
        command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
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

/// The device's steady conditions.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct State {
    pub vgs: f64,
    pub vds: f64,
    pub rf_on: bool,
}

type Hook = Box<dyn FnMut(usize) + Send>;

#[derive(Default)]
struct History {
    states: Vec<State>,
    damage: Vec<String>,
    /// Called with the count of states, while the bench stands still.
    hook: Option<Hook>,
}

/// A simulator, and a folder with `bench.toml`, `recipe.toml` and `devices/gan-3mm.toml` for it.
pub struct Lab {
    pub simulator: Simulator,
    pub files: Scratch,
    history: Arc<Mutex<History>>,
}

pub const RUN: &str = "run recipe.toml --bench bench.toml --progress json --json";

impl Lab {
    pub fn new() -> Self {
        let history = Arc::new(Mutex::new(History::default()));
        let written = history.clone();
        let observer = move |event| {
            let History { states, damage, hook } = &mut *written.lock().unwrap();
            match event {
                Event::State { vgs, vds, rf_on } => states.push(State { vgs, vds, rf_on }),
                other => damage.push(format!("{other:?}")),
            }
            hook.iter_mut().for_each(|hook| hook(states.len()));
        };
        let simulator = Simulator::start(Settings::default(), observer).unwrap();
        let address =
            |role| format!("\"TCPIP::127.0.0.1::{}::SOCKET\"", simulator.address(role).port());
        let section = |name: &str, driver: &str, role| {
            format!("[{name}]\ndriver = \"keysight-{driver}\"\naddress = {}\n", address(role))
        };
        let bench = [
            "device = \"devices/gan-3mm.toml\"\n".into(),
            section("vna", "pna", Role::Vna),
            section("gate", "b2900", Role::Gate),
            section("drain", "n6700", Role::Drain),
            format!("[simulation]\nclock = {}\n", address(Role::Clock)),
        ];
        let files = Scratch::new();
        files.write("bench.toml", bench.concat());
        files.write("recipe.toml", SHORT_RECIPE);
        files.write("devices/gan-3mm.toml", include_str!("../../profiles/devices/gan-3mm.toml"));
        Self { simulator, files, history }
    }

    pub fn run(&self) -> Finished {
        self.files.fetbench(RUN)
    }

    /// For an instrument that is meant to time out.
    pub fn shorten_timeout(&self, section: &str) {
        self.files.edit(
            "bench.toml",
            &format!("[{section}]\n"),
            &format!("[{section}]\ntimeout = \"1 s\"\n"),
        );
    }

    /// Runs the recipe, and sends it `signal` at each of these counts of states.
    #[cfg(unix)]
    pub fn run_with_signal(&self, signal: &'static str, at: Vec<usize>) -> Finished {
        self.interfere(RUN, at, move |owner| format!("kill -{signal} {owner}"))
    }

    /// Runs the program, and at each of these counts of states a shell command made from its
    /// process id. Returns when the guard has ended too, since that shares the error pipe.
    #[cfg(unix)]
    pub fn interfere(
        &self,
        arguments: &str,
        at: Vec<usize>,
        command: impl Fn(u32) -> String,
    ) -> Finished {
        let mut history = self.history.lock().unwrap();
        let child = self.files.spawn(arguments);
        let order = command(child.id());
        history.hook = Some(Box::new(move |count| {
            if at.contains(&count) {
                Command::new("sh").args(["-c", &order]).status().unwrap();
            }
        }));
        drop(history);
        let finished = Finished::of(child);
        self.history.lock().unwrap().hook = None;
        finished
    }

    /// The arguments that resume the newest run.
    pub fn resume(&self) -> String {
        format!("resume {} --progress json --json", self.files.last_run()["id"].as_str().unwrap())
    }

    pub fn states(&self) -> Vec<State> {
        self.history.lock().unwrap().states.clone()
    }

    pub fn damage(&self) -> Vec<String> {
        self.history.lock().unwrap().damage.clone()
    }

    /// Sends a message that ends in a query, as another program would.
    pub fn ask(&self, role: Role, message: &str) -> String {
        let mut stream = TcpStream::connect(self.simulator.address(role)).unwrap();
        stream.write_all(format!("{message}\n").as_bytes()).unwrap();
        BufReader::new(stream).lines().next().unwrap().unwrap()
    }

    #[track_caller]
    pub fn assert_off(&self, roles: &[Role]) {
        for &role in roles {
            let query = if role == Role::Drain { "OUTP? (@1)" } else { "OUTP?" };
            assert_eq!(self.ask(role, query), "0", "{role:?} is on");
        }
    }

    /// From state `first` on: ramps are gradual, the gate holds the drain, bias stands still
    /// under RF, and in the end everything is off and the device lives.
    #[track_caller]
    pub fn assert_orderly(&self, first: usize) {
        for pair in self.states()[first..].windows(2) {
            let (before, after) = (pair[0], pair[1]);
            let (gate_step, drain_step) =
                ((after.vgs - before.vgs).abs(), (after.vds - before.vds).abs());
            assert!(gate_step < 0.101 && drain_step < 1.01, "a jump: {pair:?}");
            assert!(after.vds == 0.0 || after.vgs < -1.499, "the gate has let go: {pair:?}");
            assert!(
                before.vds > 0.0 || after.vds == 0.0 || after.vgs == -5.0,
                "not pinched off: {pair:?}"
            );
            assert!(
                !before.rf_on || gate_step + drain_step == 0.0,
                "bias moves under RF: {pair:?}"
            );
        }
        assert_eq!(self.damage(), [""; 0]);
        self.assert_off(&[Role::Vna, Role::Gate, Role::Drain]);
    }

    #[track_caller]
    pub fn assert_nothing_went_on(&self) {
        assert_eq!(self.states().len(), 1, "{:?}", self.states());
        self.assert_off(&[Role::Gate, Role::Drain]);
    }
}

/// The point numbers that `--progress json` reported.
pub fn reported_points(finished: &Finished) -> Vec<u64> {
    let lines = finished.stderr.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
    lines.map(|line| line["point"].as_u64().unwrap()).collect()
}
