//! A simulated bench for one pass of a script, and the notes that the script takes on it.

use drivers::{Clock, Connection, DriverError, Scpi};
use mock_instruments::{Event, Role, Settings, Simulator};
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// For the links that no fault strikes.
pub const PATIENT: Duration = Duration::from_secs(60);

pub type Outcome = Result<(), DriverError>;

/// Something that a script has seen, and by how much noise may change its numbers.
#[derive(Debug, Clone)]
pub struct Note {
    pub label: String,
    pub numbers: Vec<f64>,
    pub tolerance: f64,
}

pub struct Bench {
    pub simulator: Simulator,
    events: Arc<Mutex<Vec<Event>>>,
    pub notes: Vec<Note>,
    timeout: Duration,
}

impl Bench {
    /// Drivers wait `timeout` for each reply.
    pub fn start(settings: Settings, timeout: Duration) -> Self {
        let events = Arc::new(Mutex::new(Vec::new()));
        let written = events.clone();
        let observer = move |event| written.lock().unwrap().push(event);
        let simulator = Simulator::start_here(settings, observer).unwrap();
        Self { simulator, events, notes: Vec::new(), timeout }
    }

    pub fn connection(&self, role: Role) -> Connection {
        let mut connection = Connection::new(self.simulator.address(role).into());
        connection.timeout = self.timeout;
        connection
    }

    pub fn clock(&self) -> Clock {
        Clock::new(Some(self.simulator.address(Role::Clock).into()))
    }

    /// Operates an instrument that is not under test.
    pub async fn tell(&self, role: Role, command: &str) {
        Scpi::new(self.simulator.address(role).into(), PATIENT).command(command).await.unwrap();
    }

    /// Biases the device from the usual DC sources.
    pub async fn bias(&self, vgs: f64, vds: f64) {
        self.tell(Role::Gate, &format!("VOLT {vgs};:SENS:CURR:PROT 0.02;:OUTP 1")).await;
        self.tell(Role::Drain, &format!("CURR 1,(@1);:VOLT {vds},(@1);:OUTP ON,(@1)")).await;
    }

    /// Drives the device with one tone at 2 GHz, of this power at the source.
    pub async fn drive(&self, dbm: f64) {
        self.tell(Role::RfSource, &format!("FREQ 2e9;:POW {dbm};:OUTP ON")).await;
    }

    pub fn note(&mut self, label: &str, numbers: impl IntoIterator<Item = f64>, tolerance: f64) {
        let numbers = numbers.into_iter().collect();
        self.notes.push(Note { label: label.into(), numbers, tolerance });
    }

    /// Notes something that must be exactly as on a clean bench.
    pub fn note_exactly(&mut self, value: impl std::fmt::Debug) {
        self.note(&format!("{value:?}"), [], 0.0);
    }

    fn last_event(&self, is_wanted: fn(&Event) -> bool) -> Option<Event> {
        self.events.lock().unwrap().iter().rev().find(|event| is_wanted(event)).cloned()
    }

    /// Notes the true bias of the device, and whether it is driven.
    pub fn note_device(&mut self) {
        let state = self.last_event(|event| matches!(event, Event::State { .. }));
        let Some(Event::State { vgs, vds, rf_on }) = state else { panic!("there is no state") };
        self.note("the device's vgs, vds and RF", [vgs, vds, rf_on.into()], 1e-3);
    }

    /// Notes the true powers and the true load under one tone.
    pub fn note_tone(&mut self) {
        let tone = self.last_event(|event| matches!(event, Event::Tone { .. }));
        let Some(Event::Tone { pavs_dbm, pout_dbm, load }) = tone else { panic!("no tone is on") };
        self.note("the device's tone", [pavs_dbm, pout_dbm, load[0], load[1]], 1e-3);
    }

    pub fn note_probes(&mut self) {
        self.note_exactly(self.last_event(|event| matches!(event, Event::Probes { .. })));
    }

    pub fn damage(&self) -> Option<Event> {
        self.last_event(|event| matches!(event, Event::Damage { .. }))
    }
}

/// Polls as a caller does. Work that never ends is a time-out, after which a caller tries again.
pub async fn until(
    clock: &mut Clock,
    pause: Duration,
    mut has_ended: impl AsyncFnMut() -> Result<bool, DriverError>,
) -> Outcome {
    const MOST_POLLS: u32 = 60;
    for _ in 0..MOST_POLLS {
        if has_ended().await? {
            return Ok(());
        }
        clock.wait(pause).await;
    }
    Err(DriverError::Timeout { command: "the script's polls".into(), waited: MOST_POLLS * pause })
}
