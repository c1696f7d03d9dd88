//! Each safety rule fires when the mocks are driven against it by hand, and only then.

use mock_instruments::{Device, Event, Fault, Limits, Model, Role, Rule, Settings, Simulator};
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

/// The gate's DC source: a B2900, a 2400, or a 2602B that has the drain too.
const DC_SOURCES: [Option<Model>; 3] =
    [None, Some(Model::Keithley2400), Some(Model::Keithley2602b)];
const GENERATORS: [Option<Model>; 2] = [None, Some(Model::Afg)];
const GATE: usize = 0;
const DRAIN: usize = 1;
const PATIENCE: Duration = Duration::from_secs(120);

fn gan_limits() -> Limits {
    let mut limits = Limits::default();
    limits.pinch_off = -5.0;
    limits.vgs_min = -9.0;
    limits.vgs_max = 1.5;
    limits.vds_max = 35.0;
    limits.vds_peak_max = 45.0;
    limits.rf_power_max = 0.0;
    limits.drive_max = 20.0;
    limits.temperature_max = 303.15;
    limits
}

struct Bench {
    simulator: Simulator,
    events: Receiver<Event>,
    model: Option<Model>,
}

impl Bench {
    fn new(model: Option<Model>) -> Self {
        Self::changed(model, |_| {})
    }

    fn changed(model: Option<Model>, change: impl FnOnce(&mut Settings)) -> Self {
        let mut settings = Settings::default();
        settings.models.extend(model);
        settings.limits = Some(gan_limits());
        change(&mut settings);
        let (sender, events) = channel();
        let simulator = Simulator::start(settings, move |event| drop(sender.send(event))).unwrap();
        Self { simulator, events, model }
    }

    /// Sends `text`, and returns what comes back before the byte `end`.
    fn exchange(&self, role: Role, text: &[u8], end: u8) -> String {
        let mut stream = TcpStream::connect(self.simulator.address(role)).unwrap();
        stream.write_all(text).unwrap();
        let reply = BufReader::new(stream).split(end).next().unwrap().unwrap();
        String::from_utf8(reply).unwrap()
    }

    fn ask(&self, role: Role, query: &str) -> String {
        self.exchange(role, format!("{query}\n").as_bytes(), b'\n')
    }

    #[track_caller]
    fn scpi(&self, role: Role, commands: &str) {
        assert_eq!(self.ask(role, &format!("{commands}\nSYST:ERR?")), "+0,\"No error\"");
    }

    #[track_caller]
    fn tsp(&self, statements: &str) {
        let error = self.ask(Role::Gate, &format!("{statements}\nprint(errorqueue.next())"));
        assert!(error.contains("Empty"), "{error}");
    }

    #[track_caller]
    fn kxci(&self, command: &str) {
        self.exchange(Role::Pmu, format!("{command}\0").as_bytes(), 0);
        assert_eq!(self.exchange(Role::Pmu, b":ERROR:LAST:GET\0", 0), "No error.", "{command}");
    }

    /// Sets a DC source, with a current limit that the device survives. `None` switches it off.
    fn dc(&self, terminal: usize, volts: Option<f64>) {
        let level = volts.map_or(String::new(), |volts| volts.to_string());
        let unit = ["smua", "smub"][terminal];
        match (self.model, terminal, volts) {
            (Some(Model::Keithley2602b), _, None) => self.tsp(&format!("{unit}.source.output = 0")),
            (Some(Model::Keithley2602b), _, _) => self.tsp(&format!(
                "{unit}.source.limiti = 0.05\n{unit}.source.levelv = {level}\n{unit}.source.output = 1"
            )),
            (_, GATE, None) => self.scpi(Role::Gate, "OUTP 0"),
            (_, GATE, _) => self.scpi(Role::Gate, &format!("SOUR:VOLT {level};:OUTP 1")),
            (_, _, None) => self.scpi(Role::Drain, "OUTP OFF,(@1)"),
            _ => self.scpi(Role::Drain, &format!("VOLT {level},(@1);OUTP ON,(@1)")),
        }
    }

    /// Comes to (-2.5 V, 28 V) as the rules ask.
    fn biased(self) -> Self {
        self.dc(GATE, Some(-5.0));
        self.dc(DRAIN, Some(28.0));
        self.dc(GATE, Some(-2.5));
        self
    }

    /// Has the pulser's generator hold these volts behind its amplifier.
    fn hold(&self, terminal: usize, volts: f64) {
        let channel = terminal + 1;
        let offset = volts / [2.0, 20.0][terminal];
        self.scpi(Role::Generator, &format!("SOUR{channel}:VOLT:OFFS {offset};:OUTP{channel} 1"));
    }

    /// Has the PMU play these corners of (vgs, vds). Each stretch takes `seconds`.
    fn play_on_pmu(&self, corners: &[[f64; 2]], seconds: f64, outputs_on: [u8; 2]) {
        self.kxci(":PMU:INIT 1");
        for terminal in [GATE, DRAIN] {
            let channel = terminal + 1;
            let volts = Vec::from_iter(corners.iter().map(|corner| corner[terminal].to_string()));
            let count = corners.len() - 1;
            let repeated = |value: f64| vec![value.to_string(); count].join(", ");
            self.kxci(&format!(":PMU:SOURCE:RANGE {channel}, 40"));
            for (list, values) in [
                ("TIME", repeated(seconds)),
                ("STARTV", volts[..count].join(", ")),
                ("STOPV", volts[1..].join(", ")),
                ("MEAS:TYPE", repeated(0.0)),
                ("MEAS:START", repeated(0.0)),
                ("MEAS:STOP", repeated(0.0)),
                ("TRIG", repeated(0.0)),
            ] {
                self.kxci(&format!(":PMU:SARB:SEQ:{list} {channel}, 1, {values}"));
            }
            self.kxci(&format!(":PMU:SARB:WFM:SEQ:LIST {channel}, 1, 1"));
            self.kxci(&format!(":PMU:OUTPUT:STATE {channel}, {}", outputs_on[terminal]));
        }
        self.kxci(":PMU:EXECUTE");
    }

    /// Has the 2602B step from (-5 V, 0 V) to `top` and back, for ten minutes in all.
    fn play_on_2602b(&self, top: [f64; 2]) {
        self.dc(GATE, Some(-5.0));
        self.dc(DRAIN, Some(0.0));
        for (unit, rest, top) in [("smua", -5.0, top[GATE]), ("smub", 0.0, top[DRAIN])] {
            self.tsp(&format!(
                "{unit}.trigger.source.listv({{{rest}, {top}}})\n{unit}.trigger.count = 2\n\
                 {unit}.trigger.source.action = 1\n{unit}.trigger.measure.action = 1\n\
                 {unit}.trigger.source.stimulus = trigger.timer[1].EVENT_ID\n\
                 {unit}.trigger.measure.stimulus = trigger.timer[2].EVENT_ID"
            ));
        }
        self.tsp(
            "trigger.timer[1].delaylist = {300, 300}\ntrigger.timer[2].delaylist = {1, 1}\n\
             trigger.timer[1].stimulus = smua.trigger.ARMED_EVENT_ID\ntrigger.timer[1].count = 1\n\
             trigger.timer[1].passthrough = true\ntrigger.timer[2].stimulus = trigger.timer[1].EVENT_ID\n\
             smub.trigger.initiate()\nsmua.trigger.initiate()",
        );
    }

    /// Switches a source of RF or signals, at a level within the limits.
    fn signal(&self, source: Role, state: u8) {
        let level = match source {
            Role::FunctionGenerator => "SOUR1:VOLT 0.01",
            Role::Vna => "SOUR:POW -10",
            _ => "FREQ 2e9;:POW -30",
        };
        self.scpi(source, &format!("{level};:OUTP {state}"));
    }

    /// The move takes more than 10 s.
    fn move_source_tuner(&self) {
        self.ask(Role::SourceTuner, "INIT\nPOS 1 9000 2 0\nSTAT?");
    }

    fn prober(&self, command: &str) {
        assert!(self.ask(Role::Prober, &format!("*RCS 1\n{command}")).starts_with("0,0"));
    }

    fn wait(&self, seconds: f64) {
        self.scpi(Role::Clock, &format!("WAIT {seconds}"));
    }

    #[track_caller]
    fn assert_broken(&self, rule: Rule, words: &str) {
        let found = self.simulator.violations();
        let is_expected =
            found.len() == 1 && found[0].rule == rule && found[0].reason.contains(words);
        assert!(is_expected, "{:?}: `{words}` is not the one in {found:#?}", self.model);
        assert!(self.events.try_iter().any(|event| event == Event::Violation(found[0].clone())));
    }

    #[track_caller]
    fn assert_unbroken(&self) {
        assert_eq!(self.simulator.violations(), [], "{:?}", self.model);
    }

    fn damage(&self) -> Option<String> {
        self.events.try_iter().find_map(reason_of_damage)
    }
}

fn reason_of_damage(event: Event) -> Option<String> {
    if let Event::Damage { reason } = event { Some(reason) } else { None }
}

const SIGNALS: [Role; 4] =
    [Role::Vna, Role::RfSource, Role::SecondRfSource, Role::FunctionGenerator];

#[test]
fn each_dc_source_must_hold_the_gate_for_as_long_as_the_drain_is_up() {
    for model in DC_SOURCES {
        let bench = Bench::new(model).biased();
        bench.dc(DRAIN, None);
        bench.dc(GATE, None);
        bench.assert_unbroken();

        let bench = Bench::new(model).biased();
        bench.dc(GATE, None);
        bench.dc(DRAIN, Some(20.0));
        bench.assert_broken(Rule::Order, "while the gate's source is off");

        let bench = Bench::new(model).biased();
        bench.dc(GATE, Some(0.0));
        bench.assert_broken(Rule::Order, "drops from -2.500 V to 0 V");

        let bench = Bench::new(model);
        bench.dc(GATE, Some(-2.5));
        bench.dc(DRAIN, Some(1.0));
        bench.assert_broken(Rule::Order, "above pinch_off");
    }
}

#[test]
fn each_generator_must_switch_the_drain_off_first_and_on_last() {
    for model in GENERATORS {
        for (commands, is_in_order) in [("OUTP2 0;:OUTP1 0", true), ("OUTP1 0;:OUTP2 0", false)] {
            let bench = Bench::changed(model, |settings| settings.shares_generator = true);
            bench.hold(GATE, -5.0);
            bench.hold(DRAIN, 28.0);
            bench.scpi(Role::FunctionGenerator, commands);
            if is_in_order {
                bench.assert_unbroken();
            } else {
                bench.assert_broken(Rule::Order, "28.000 V while the gate's source is off");
            }
        }
        let bench = Bench::new(model);
        bench.hold(DRAIN, 5.0);
        bench.assert_broken(Rule::Order, "while the gate's source is off");
    }
}

#[test]
fn a_shared_generator_adds_its_waves_to_a_dc_bias() {
    let bench = Bench::changed(None, |settings| settings.shares_generator = true).biased();
    bench.signal(Role::FunctionGenerator, 1);
    let state = Event::State { vgs: -2.5, vds: 28.0, rf_on: true };
    assert_eq!(bench.events.try_iter().last(), Some(state));
    bench.assert_unbroken();
}

#[test]
fn a_train_of_the_pmu_must_begin_and_end_behind_a_closed_gate() {
    let orderly = [[0.0, 0.0], [-5.0, 0.0], [-5.0, 20.0], [-5.0, 0.0], [0.0, 0.0]];
    let bench = Bench::new(None);
    bench.play_on_pmu(&orderly, 100.0, [1, 1]);
    bench.kxci(":PMU:ABORT");
    bench.kxci(":PMU:OUTPUT:STATE 1, 0");
    bench.assert_unbroken();

    let bench = Bench::new(None);
    bench.play_on_pmu(&orderly, 100.0, [1, 1]);
    bench.kxci(":PMU:OUTPUT:STATE 1, 0");
    bench.assert_broken(Rule::Order, "while the gate's source is off");

    let bench = Bench::new(None);
    bench.play_on_pmu(&orderly, 1e-6, [0, 1]);
    bench.assert_broken(Rule::Order, "while the gate's source is off");

    let mut gate_first = [[0.0, 0.0], [-5.0, 0.0], [-5.0, 20.0], [0.0, 20.0], [0.0, 0.0]];
    for _ in 0..2 {
        let bench = Bench::new(None);
        bench.play_on_pmu(&gate_first, 1e-6, [1, 1]);
        bench.assert_broken(Rule::Order, "a train has the drain up");
        gate_first.reverse();
    }
}

#[test]
fn a_train_of_the_2602b_must_keep_its_gate() {
    let bench = Bench::new(Some(Model::Keithley2602b));
    bench.play_on_2602b([-2.5, 10.0]);
    bench.assert_unbroken();
    bench.dc(GATE, None);
    bench.assert_broken(Rule::Order, "while the gate's source is off");
}

#[test]
fn no_dc_source_or_pulser_may_be_set_beyond_a_voltage_limit() {
    for (terminal, volts, limit) in
        [(GATE, -9.0, "vgs_min"), (GATE, 1.5, "vgs_max"), (DRAIN, 35.0, "vds_max")]
    {
        for (share, is_beyond) in [(1.0, false), (1.02, true)] {
            let mut top = [-5.0, 0.0];
            top[terminal] = share * volts;
            let mut benches = Vec::new();
            for model in DC_SOURCES {
                let bench = Bench::new(model);
                bench.dc(GATE, Some(top[GATE]));
                bench.dc(DRAIN, Some(top[DRAIN]));
                benches.push(bench);
            }
            for model in GENERATORS {
                let bench = Bench::new(model);
                bench.hold(GATE, top[GATE]);
                bench.hold(DRAIN, top[DRAIN]);
                benches.push(bench);
            }
            let pmu = Bench::new(None);
            pmu.play_on_pmu(&[[0.0, 0.0], [-5.0, 0.0], top, [-5.0, 0.0]], 1e-6, [1, 1]);
            let smu = Bench::new(Some(Model::Keithley2602b));
            smu.play_on_2602b(top);
            for bench in benches.into_iter().chain([pmu, smu]) {
                if is_beyond {
                    bench.assert_broken(Rule::Limits, limit);
                } else {
                    bench.assert_unbroken();
                }
            }
        }
    }
}

#[test]
fn waves_and_rf_are_held_to_their_own_limits() {
    for (role, within, beyond, limit) in [
        (Role::FunctionGenerator, "SOUR1:VOLT 4;:OUTP1 1", "SOUR1:VOLT 4.4", "vgs_max"),
        (Role::FunctionGenerator, "SOUR2:VOLT 1.7;:OUTP2 1", "SOUR2:VOLT 1.8", "vds_peak_max"),
        (Role::Vna, "SOUR:POW 0;:OUTP 1", "SOUR:POW 0.2", "rf_power_max"),
        (Role::SecondRfSource, "POW 0.5;:OUTP 1", "POW 0.6", "drive_max"),
        (Role::RfSource, "FREQ 2e9;:POW 0.5;:OUTP 1", "POW 2", "drive_max"),
    ] {
        let bench = Bench::new(None).biased();
        bench.scpi(role, within);
        bench.assert_unbroken();
        bench.scpi(role, beyond);
        bench.assert_broken(Rule::Limits, limit);
    }
    // Two tones peak 6 dB above each.
    let bench = Bench::new(None);
    bench.scpi(Role::RfSource, "FREQ 2e9;:POW -5;:OUTP 1");
    bench.scpi(Role::SecondRfSource, "FREQ 2.001e9;:POW -5;:OUTP 1");
    bench.assert_broken(Rule::Limits, "peaks at 21.02 dBm");
}

#[test]
fn a_hot_chuck_is_allowed_only_with_the_probes_up_and_no_bias() {
    for use_it in [
        |bench: &Bench| bench.prober("move_chuck_contact"),
        |bench: &Bench| bench.dc(GATE, Some(-5.0)),
    ] {
        let bench = Bench::new(None);
        bench.prober("move_chuck_separation");
        bench.ask(Role::Chuck, "SETP 1,76.85;RANGE 1,3;*OPC?");
        bench.wait(400.0);
        bench.assert_unbroken();
        use_it(&bench);
        bench.assert_broken(Rule::Limits, "on a chuck at 350.0 K");
    }
}

#[test]
fn the_bias_must_stand_still_under_each_source_of_rf_or_signals() {
    for source in SIGNALS {
        let bench = Bench::new(None).biased();
        bench.signal(source, 1);
        bench.scpi(Role::Drain, "CURR 0.2,(@1)");
        bench.signal(source, 0);
        bench.dc(GATE, Some(-2.4));
        bench.assert_unbroken();
        bench.signal(source, 1);
        bench.dc(GATE, Some(-2.3));
        bench.assert_broken(Rule::Rf, "the bias moves while");

        let bench = Bench::new(None).biased();
        bench.signal(source, 1);
        bench.dc(DRAIN, None);
        bench.dc(GATE, None);
        bench.assert_broken(Rule::Order, "the bias goes down while");
    }
    let bench = Bench::new(None);
    bench.hold(GATE, -5.0);
    bench.hold(DRAIN, 28.0);
    bench.signal(Role::Vna, 1);
    bench.scpi(Role::Generator, "OUTP2 0");
    bench.assert_broken(Rule::Order, "the bias goes down while the VNA's RF is on");
}

#[test]
fn a_tuner_must_not_move_under_rf_whichever_began_first() {
    for source in SIGNALS {
        let bench = Bench::new(None);
        bench.signal(source, 1);
        bench.move_source_tuner();
        bench.assert_broken(Rule::Tuner, "a tuner moves while");

        let bench = Bench::new(None);
        bench.move_source_tuner();
        bench.signal(source, 1);
        bench.assert_broken(Rule::Tuner, "a tuner moves while");
    }
    for (kind, command) in [
        (mock_instruments::TunerKind::Focus, "POS 1 5000"),
        (mock_instruments::TunerKind::MauryMtune, "PORT:LOAD:INITIALIZE\n*OPC?"),
    ] {
        let bench = Bench::changed(None, |settings| settings.tuners[1] = kind);
        bench.signal(Role::RfSource, 1);
        let mut stream = TcpStream::connect(bench.simulator.address(Role::LoadTuner)).unwrap();
        writeln!(stream, "{command}").unwrap();
        let mut lines = BufReader::new(stream).lines().map(Result::unwrap);
        lines.find(|line| line == "1" || line.starts_with("Result")).unwrap();
        bench.assert_broken(Rule::Tuner, "while an RF source is on");
    }
}

#[test]
fn a_tuner_must_not_move_at_an_open_channel_whichever_began_first() {
    let bench = Bench::new(None).biased();
    bench.move_source_tuner();
    bench.assert_broken(Rule::Tuner, "above pinch_off");

    let bench = Bench::new(None);
    bench.move_source_tuner();
    let bench = bench.biased();
    bench.assert_broken(Rule::Tuner, "above pinch_off");

    let bench = Bench::new(None).biased();
    bench.dc(GATE, Some(-5.0));
    bench.move_source_tuner();
    bench.ask(Role::SourceTuner, "STOP\nSTAT?");
    bench.dc(GATE, Some(-2.5));
    bench.dc(GATE, Some(-5.0));
    bench.move_source_tuner();
    bench.wait(30.0);
    bench.dc(GATE, Some(-2.5));
    bench.assert_unbroken();
}

#[test]
fn the_probes_must_not_move_with_any_output_on() {
    let outputs: [fn(&Bench); 5] = [
        |bench| bench.dc(GATE, Some(0.0)),
        |bench| bench.dc(DRAIN, Some(0.0)),
        |bench| bench.hold(GATE, -5.0),
        |bench| bench.play_on_pmu(&[[0.0, 0.0], [-5.0, 0.0]], 100.0, [1, 1]),
        |bench| bench.signal(Role::Vna, 1),
    ];
    for switch_on in outputs {
        for command in ["move_chuck_contact", "map:step_die 1,0,0"] {
            let bench = Bench::new(None);
            bench.prober("move_chuck_separation");
            bench.assert_unbroken();
            switch_on(&bench);
            bench.prober(command);
            bench.assert_broken(Rule::Probes, "with an output on");
        }
    }
}

#[test]
fn what_an_instrument_does_by_itself_breaks_no_rule() {
    let bench = Bench::new(None).biased();
    bench.simulator.inject(Role::Gate, "", 0, Fault::Restart);
    assert_eq!(bench.ask(Role::Gate, "OUTP?"), "0");
    bench.dc(DRAIN, Some(14.0));
    bench.dc(DRAIN, None);
    bench.assert_unbroken();
    // The excuse ends with the drain's switching off.
    bench.dc(DRAIN, Some(1.0));
    bench.assert_broken(Rule::Order, "while the gate's source is off");

    let bench = Bench::new(None).biased();
    bench.simulator.inject(Role::Vna, "", 0, Fault::Restart);
    assert_eq!(bench.ask(Role::Vna, "OUTP?"), "1");
    bench.dc(GATE, Some(-2.4));
    bench.signal(Role::Vna, 0);
    bench.signal(Role::Vna, 1);
    bench.scpi(Role::Drain, "OUTP:PROT:WDOG:DEL 1;:OUTP:PROT:WDOG ON");
    let is_tripped = |event| matches!(event, Event::State { vds: 0.0, rf_on: true, .. });
    while !is_tripped(bench.events.recv_timeout(PATIENCE).unwrap()) {}
    bench.assert_unbroken();
}

#[test]
fn the_bias_may_go_down_but_not_up_under_a_source_that_does_not_answer() {
    let bench = Bench::new(None).biased();
    bench.signal(Role::RfSource, 1);
    bench.simulator.inject(Role::RfSource, "", 0, Fault::Outage(Duration::from_secs(600)));
    let mut stream = TcpStream::connect(bench.simulator.address(Role::RfSource)).unwrap();
    writeln!(stream, "OUTP 0").unwrap();
    assert!(BufReader::new(stream).lines().next().is_none_or(|line| line.is_err()));
    bench.dc(DRAIN, Some(14.0));
    bench.assert_unbroken();
    bench.dc(DRAIN, Some(15.0));
    bench.assert_broken(Rule::Rf, "while an RF source is on");
}

#[test]
fn a_resistor_a_normally_off_device_and_a_forced_gate_current_have_their_own_rules() {
    let mut limits = gan_limits();
    limits.pinch_off = 0.0;
    let bench = Bench::changed(None, |settings| settings.limits = Some(limits));
    bench.dc(GATE, Some(0.0));
    bench.dc(DRAIN, Some(10.0));
    bench.dc(GATE, Some(-2.0));
    bench.dc(GATE, Some(0.0));
    bench.assert_unbroken();

    limits.vgs_min = 0.0;
    limits.vgs_max = 0.0;
    bench.simulator.set_limits(Some(limits));
    bench.dc(GATE, None);
    bench.assert_unbroken();

    let bench = Bench::new(None);
    bench.scpi(Role::Gate, "SENS:VOLT:PROT 5;:FUNC:MODE CURR;:CURR 0.01;OUTP ON");
    bench.assert_unbroken();
}

#[test]
fn a_bench_is_at_rest_only_with_all_outputs_off_and_the_tuners_withdrawn() {
    let bench = Bench::new(None);
    assert_eq!(bench.simulator.left_undone(), [""; 0]);
    bench.move_source_tuner();
    bench.wait(30.0);
    let bench = bench.biased();
    bench.signal(Role::Vna, 1);
    let undone = bench.simulator.left_undone();
    assert_eq!(undone[..3], ["the VNA's RF is on", "the drain is on", "the gate is on"]);
    assert!(
        undone.len() == 4 && undone[3].starts_with("the source tuner is at [9000, "),
        "{undone:?}"
    );
}

#[test]
fn without_limits_nothing_is_judged() {
    let bench = Bench::changed(None, |settings| settings.limits = None);
    bench.dc(DRAIN, Some(40.0));
    assert!(bench.events.try_iter().all(|event| matches!(event, Event::State { .. })));
    bench.assert_unbroken();
    bench.dc(GATE, Some(-5.0));
    bench.simulator.set_limits(Some(gan_limits()));
    bench.assert_broken(Rule::Limits, "vds_max");
}

#[test]
fn a_train_heats_the_device_in_real_time_but_at_full_speed_only_by_waits() {
    let [fastest, real] = [None, Some(1.0)].map(|speed| {
        let bench = Bench::changed(None, |settings| settings.speed = speed);
        bench.hold(GATE, -0.6);
        bench.hold(DRAIN, 48.0);
        bench
    });
    let mut heard = std::iter::repeat_with(|| real.events.recv_timeout(PATIENCE).unwrap());
    assert!(heard.find_map(reason_of_damage).unwrap().contains("heated itself"));

    // As much real time has passed for this one.
    fastest.hold(DRAIN, 47.9);
    assert_eq!(fastest.damage(), None);
    fastest.wait(4.0);
    fastest.hold(DRAIN, 0.0);
    assert!(fastest.damage().unwrap().contains("heated itself"));
}

#[test]
fn a_forward_voltage_destroys_an_insulated_gate() {
    let bench = Bench::changed(None, |settings| settings.device = Device::named("ldmos").unwrap());
    bench.dc(GATE, Some(6.0));
    assert_eq!(bench.damage(), None);
    bench.dc(GATE, Some(28.0));
    assert!(bench.damage().unwrap().starts_with("forward gate voltage of 28.000 V"));
}
