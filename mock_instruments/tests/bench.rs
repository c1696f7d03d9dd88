//! The simulated bench, as a plain socket client sees it.

use mock_instruments::{Event, Role, Settings, Simulator};
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::sync::mpsc::{Receiver, channel};

fn start() -> (Simulator, Receiver<Event>) {
    let (sender, events) = channel();
    (Simulator::start(Settings::default(), move |event| drop(sender.send(event))).unwrap(), events)
}

/// Sends `message`, which must end in a query, and returns the reply.
fn ask(simulator: &Simulator, role: Role, message: &str) -> String {
    let mut stream = TcpStream::connect(simulator.address(role)).unwrap();
    stream.write_all(format!("{message}\n").as_bytes()).unwrap();
    BufReader::new(stream).lines().next().unwrap().unwrap()
}

fn bias(simulator: &Simulator, vgs: f64, vds: f64) {
    let gate = format!("SENS:CURR:PROT 1;:VOLT {vgs};:OUTP ON;:SYST:ERR?");
    let drain = format!("CURR 3,(@1);VOLT {vds},(@1);OUTP ON,(@1);SYST:ERR?");
    assert_eq!(ask(simulator, Role::Gate, &gate), "+0,\"No error\"");
    assert_eq!(ask(simulator, Role::Drain, &drain), "+0,\"No error\"");
}

fn damage(events: &Receiver<Event>) -> Vec<String> {
    let reason = |event| if let Event::Damage { reason } = event { Some(reason) } else { None };
    events.try_iter().filter_map(reason).collect()
}

#[test]
fn each_kind_of_excess_destroys_the_device_once_and_says_why() {
    for (vgs, vds, reason) in [
        (-5.0, 95.0, "drain voltage"),
        (-20.0, 0.0, "reverse gate voltage"),
        (2.0, 0.0, "gate current"),
        (-1.0, 50.0, "dissipated power"),
        (0.7, 16.0, "drain current"),
    ] {
        let (simulator, events) = start();
        bias(&simulator, vgs, vds);
        let found = damage(&events);
        assert!(found.len() == 1 && found[0].starts_with(reason), "{reason}: {found:?}");
        bias(&simulator, -4.0, 10.0);
        assert_eq!(
            ask(&simulator, Role::Drain, "STAT:OPER:COND? (@1)"),
            "+2",
            "a dead device is a short"
        );
    }
}

#[test]
fn switching_the_gate_off_first_destroys_the_device() {
    let (simulator, events) = start();
    bias(&simulator, -2.0, 28.0);
    assert_eq!(damage(&events), [""; 0]);
    ask(&simulator, Role::Gate, "*RST;*OPC?");
    assert_eq!(damage(&events).len(), 1);
}

#[test]
fn faulty_commands_fill_the_error_queue_and_change_nothing() {
    let (simulator, _) = start();
    for (role, command, code) in [
        (Role::Gate, "SOUR:VOLTS 1", "-113"),
        (Role::Gate, "SOUR:VOLT 500", "-222"),
        (Role::Drain, "VOLT 1", "-109"),
        (Role::Drain, "VOLT -1,(@1)", "-222"),
        (Role::Vna, "CALC:DATA? SDATA", "-200"),
    ] {
        assert!(
            ask(&simulator, role, &format!("{command}\nSYST:ERR?")).starts_with(code),
            "{command}"
        );
    }
    assert_eq!(ask(&simulator, Role::Gate, "VOLT?"), "+0.00000000000E+000");
}

#[test]
fn the_hazards_of_the_real_instruments_are_there() {
    let (simulator, _) = start();
    assert_eq!(ask(&simulator, Role::Vna, "OUTP?;SENS:CORR?;*RST;:OUTP?;SENS:CORR?"), "0;1;1;0");
    assert!(
        ask(&simulator, Role::Gate, "MEAS? (@1);:OUTP?").ends_with(";1"),
        "measuring switches on"
    );
    let tripped = "VOLT:PROT 1,(@1);:VOLT 2,(@1);OUTP ON,(@1);OUTP? (@1);STAT:QUES:COND? (@1)";
    assert_eq!(ask(&simulator, Role::Drain, tripped), "1;+1");
}
