//! A simulated bench, and what its device went through.

use super::judge::Judge;
use super::{Finished, SHORT_RECIPE, Scratch};
use fetbench::simulated::{self, SimulatedBench};
use mock_instruments::{
    Device, Die, Event, Flaw, Role, Settings, Simulator, Stopwatch, TunerKind, Violation,
};
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::process::Command;
use std::sync::{Arc, Mutex};

/// The device's steady conditions.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct State {
    pub vgs: f64,
    pub vds: f64,
    pub rf_on: bool,
}

/// The truth at the device under one tone.
#[derive(Debug, Clone, Copy)]
pub struct Tone {
    pub pavs_dbm: f64,
    pub pout_dbm: f64,
    pub load: rf::Complex,
}

pub type Hook = Box<dyn FnMut(usize) + Send>;
pub type EventHook = Box<dyn FnMut(&Event) + Send>;

#[derive(Default)]
struct History {
    states: Vec<State>,
    /// The bench's own time at each state.
    times: Vec<f64>,
    stopwatch: Stopwatch,
    damage: Vec<String>,
    /// The state in which each move of a tuner began, and how long it took.
    moves: Vec<(State, f64)>,
    tones: Vec<Tone>,
    /// Each die that the probes have touched down on, or with `None`, that they have lifted.
    probes: Vec<Option<Die>>,
    /// Called with the count of states, while the bench stands still.
    hook: Option<Hook>,
    /// Called with each event, likewise.
    event_hook: Option<EventHook>,
}

/// A simulator, and a folder with `bench.toml`, `recipe.toml` and `devices/gan-3mm.toml` for it.
///
/// Dropping it fails the test if a safety rule was broken or the device was destroyed. The limits are
/// those of the device that the last `run`, `serve` or `calibrate` named, or of [`Lab::judge_by`].
pub struct Lab {
    pub simulator: Arc<Simulator>,
    pub files: Scratch,
    history: Arc<Mutex<History>>,
    judge: Arc<Judge>,
}

impl Drop for Lab {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.judge.assert_no_harm(&self.damage());
        }
    }
}

pub const RUN: &str = "run recipe.toml --bench bench.toml --progress json --json";

const AMPLIFIERS: &str = r#"gate = { gain = 2, resistance = "10 ohm", current_probe = "10 V/A" }
drain = { gain = 20, resistance = "0.5 ohm", current_probe = "1 V/A" }
"#;

fn quoted_address(simulator: &Simulator, role: Role) -> String {
    format!("\"TCPIP::127.0.0.1::{}::SOCKET\"", simulator.address(role).port())
}

impl Lab {
    pub fn new() -> Self {
        Self::with_flaws(&[])
    }

    pub fn with_flaws(flaws: &[(Option<Die>, Flaw)]) -> Self {
        Self::with_device("gan-3mm", Device::gan_3mm(), flaws)
    }

    /// With `Role::Pmu` or `Role::Generator` for its pulser, and every built-in profile.
    pub fn pulsed(device: &str, pulser: Role, flaws: &[(Option<Die>, Flaw)]) -> Self {
        let lab = Self::with_device(device, Device::named(device).unwrap(), flaws);
        let address = |role| quoted_address(&lab.simulator, role);
        let driver = match pulser {
            Role::Pmu => "driver = \"keithley-4225-pmu\"\n".into(),
            _ => format!(
                "driver = \"keysight-33500\"\nscope = {}\n{AMPLIFIERS}",
                address(Role::Scope)
            ),
        };
        lab.add_to_bench(&format!("[pulser]\naddress = {}\n{driver}", address(pulser)));
        lab.files.fetbench("init").ok();
        lab
    }

    /// With the function generator, both RF sources and the analyzer, and every built-in profile.
    pub fn driven(device: &str, flaws: &[(Option<Die>, Flaw)]) -> Self {
        let lab = Self::with_device(device, Device::named(device).unwrap(), flaws);
        let [generator, scope, first, second, analyzer] = [
            Role::FunctionGenerator,
            Role::Scope,
            Role::RfSource,
            Role::SecondRfSource,
            Role::Analyzer,
        ]
        .map(|role| quoted_address(&lab.simulator, role));
        let entry = |megahertz: u8| {
            let ohms = mock_instruments::drain_impedance(1e6 * f64::from(megahertz));
            format!("['{megahertz} MHz', '{}{:+}j'],", ohms.re, ohms.im)
        };
        let impedances: String = (1..=80).map(entry).collect();
        lab.add_to_bench(&format!(
            r#"[generator]
driver = "keysight-33500"
address = {generator}
scope = {scope}
gate_gain = 2
drain_gain = 20
current_probe = "1 V/A"
drain_impedance = [{impedances}]
[rf_source]
driver = "keysight-mxg"
address = {first}
second = {second}
gain = "20 dB"
[analyzer]
driver = "keysight-x-series"
address = {analyzer}
coupling = "dc"
rf_loss = "40 dB"
"#
        ));
        lab.files.fetbench("init").ok();
        lab
    }

    pub fn with_device(profile: &str, device: Device, flaws: &[(Option<Die>, Flaw)]) -> Self {
        let mut settings = Settings::default();
        (settings.device, settings.flaws) = (device, flaws.into());
        Self::with_settings(profile, settings)
    }

    /// With the tuners, the meters and the calibrations that `sim` gives, and every built-in profile.
    pub fn pulled(load_tuner: TunerKind, flaws: &[Flaw]) -> Self {
        let mut settings = Settings::default();
        (settings.tuners[1], settings.flaws) =
            (load_tuner, flaws.iter().map(|flaw| (None, *flaw)).collect());
        let lab = Self::with_settings("gan-3mm", settings.clone());
        lab.write_whole_bench("sim.toml", "gan-3mm", Role::Generator, &settings);
        let mut written: toml::Table = lab.files.read("sim.toml").parse().unwrap();
        written["rf_source"].as_table_mut().unwrap().remove("second");
        for name in ["rf_source", "source_tuner", "load_tuner", "input_meter", "output_meter"] {
            lab.add_to_bench(&format!("[{name}]\n{}", written[name].as_table().unwrap()));
        }
        lab.files.fetbench("init").ok();
        lab
    }

    /// Every instrument of `settings` over its link, as `sim` writes them, and every built-in profile.
    /// `device` names the simulated device and its profile. `pulser` is `Role::Generator`,
    /// `Role::Pmu`, or `Role::Gate` if `settings` has a 2602B.
    pub fn whole(device: &str, pulser: Role, settings: Settings) -> Self {
        let lab = Self::whole_without_profiles(device, pulser, settings);
        lab.files.edit(
            "bench.toml",
            &format!("\"{device}\""),
            &format!("\"devices/{device}.toml\""),
        );
        lab.files.fetbench("init").ok();
        lab
    }

    /// The same with the built-in device, since writing the profiles takes longer than a short run.
    pub fn whole_without_profiles(device: &str, pulser: Role, mut settings: Settings) -> Self {
        settings.device = Device::named(device).unwrap();
        let lab = Self::with_settings(device, settings.clone());
        lab.write_whole_bench("bench.toml", device, pulser, &settings);
        lab
    }

    fn write_whole_bench(&self, name: &str, device: &str, pulser: Role, settings: &Settings) {
        let bench = SimulatedBench { simulator: &self.simulator, settings, device, pulser };
        self.files.write(
            name,
            simulated::bench_profile(&bench, &self.files.path(""), "sim-simulated").unwrap(),
        );
    }

    fn with_settings(profile: &str, settings: Settings) -> Self {
        let history = Arc::new(Mutex::new(History::default()));
        let written = history.clone();
        let observer = move |event| {
            let History {
                states,
                times,
                stopwatch,
                damage,
                moves,
                tones,
                probes,
                hook,
                event_hook,
            } = &mut *written.lock().unwrap();
            event_hook.iter_mut().for_each(|hook| hook(&event));
            match event {
                Event::State { vgs, vds, rf_on } => {
                    states.push(State { vgs, vds, rf_on });
                    times.push(stopwatch.seconds());
                    hook.iter_mut().for_each(|hook| hook(states.len()));
                }
                Event::Probes { column, row, in_contact } => {
                    probes.push(in_contact.then_some((column, row)))
                }
                Event::TunerMoves { seconds, .. } => moves.push((*states.last().unwrap(), seconds)),
                Event::Tone { pavs_dbm, pout_dbm, load: [re, im] } => {
                    tones.push(Tone { pavs_dbm, pout_dbm, load: rf::Complex::new(re, im) })
                }
                Event::Violation(_) => {}
                other => damage.push(format!("{other:?}")),
            }
        };
        let simulator = Arc::new(Simulator::start(settings, observer).unwrap());
        history.lock().unwrap().stopwatch = simulator.stopwatch();
        let address = |role| quoted_address(&simulator, role);
        let section = |name: &str, driver: &str, role| {
            format!("[{name}]\ndriver = \"{driver}\"\naddress = {}\n", address(role))
        };
        let bench = [
            format!("device = \"devices/{profile}.toml\"\n"),
            section("vna", "keysight-pna", Role::Vna),
            section("gate", "keysight-b2900", Role::Gate),
            section("drain", "keysight-n6700", Role::Drain),
            section("chuck", "lakeshore-33x", Role::Chuck) + "heater_range = \"high\"\n",
            section("prober", "mpi-sentio", Role::Prober),
            format!("[simulation]\nclock = {}\n", address(Role::Clock)),
        ];
        let judge = Arc::new(Judge::new(simulator.clone()));
        let mut files = Scratch::new();
        // Before any test has written a profile, the name is that of a built-in one.
        judge.judge_by(&files.path(""), profile);
        let follower = judge.clone();
        files.listener =
            Some(Box::new(move |folder, arguments| follower.follow(folder, arguments)));
        files.write("bench.toml", bench.concat());
        files.write("recipe.toml", SHORT_RECIPE);
        files.write("devices/gan-3mm.toml", include_str!("../../../profiles/devices/gan-3mm.toml"));
        Self { simulator, files, history, judge }
    }

    /// From now on the limits are those of this device: a path in the folder, or a built-in name.
    /// A job that is sent to a daemon needs this, if it has another device than the bench names.
    #[track_caller]
    pub fn judge_by(&self, device: &str) {
        assert!(
            self.judge.judge_by(&self.files.path(""), device),
            "`{device}` is no device profile"
        );
    }

    /// The rules that were broken since the last call. They no longer fail the test; later ones do.
    pub fn take_violations(&self) -> Vec<Violation> {
        self.judge.take_violations()
    }

    /// For a test that breaks rules on purpose, whatever that does to the device.
    pub fn expect_violations(&self) {
        self.judge.allow_violations();
        self.expect_damage();
    }

    /// For a test that destroys the device on purpose. The rules still hold.
    pub fn expect_damage(&self) {
        self.judge.allow_damage();
    }

    pub fn run(&self) -> Finished {
        self.files.fetbench(RUN)
    }

    pub fn add_to_bench(&self, section: &str) {
        self.files.write("bench.toml", self.files.read("bench.toml") + section);
    }

    pub fn set_hook(&self, hook: Option<Hook>) {
        self.history.lock().unwrap().hook = hook;
    }

    pub fn set_event_hook(&self, hook: Option<EventHook>) {
        self.history.lock().unwrap().event_hook = hook;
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
        let mut program = self.files.command(arguments);
        let mut history = self.history.lock().unwrap();
        let child = program.spawn().unwrap();
        let order = command(child.id());
        history.hook = Some(Box::new(move |count| {
            if at.contains(&count) {
                Command::new("sh").args(["-c", &order]).status().unwrap();
            }
        }));
        drop(history);
        let finished = Finished::of(child);
        self.set_hook(None);
        finished
    }

    /// The arguments that resume the newest run.
    pub fn resume(&self) -> String {
        format!("resume {} --progress json --json", self.files.last_run()["id"].as_str().unwrap())
    }

    pub fn states(&self) -> Vec<State> {
        self.history.lock().unwrap().states.clone()
    }

    pub fn times(&self) -> Vec<f64> {
        self.history.lock().unwrap().times.clone()
    }

    pub fn probes(&self) -> Vec<Option<Die>> {
        self.history.lock().unwrap().probes.clone()
    }

    pub fn moves(&self) -> Vec<(State, f64)> {
        self.history.lock().unwrap().moves.clone()
    }

    pub fn tones(&self) -> Vec<Tone> {
        self.history.lock().unwrap().tones.clone()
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
