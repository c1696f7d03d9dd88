//! What goes wrong on a simulated bench.

use super::Source;
use super::quantity::{Quantity, Second, Share, or_default};
use crate::error::Result;
use mock_instruments::{Die, Fault, Flaw, Role, Simulator};
use serde::Deserialize;
use std::time::Duration;
use toml::Spanned;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FaultsFile {
    #[serde(default)]
    fault: Vec<FaultSection>,
    #[serde(default)]
    flaw: Vec<FlawSection>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FaultSection {
    kind: Spanned<FaultKind>,
    instrument: Option<Role>,
    #[serde(default)]
    containing: String,
    chance: Option<Quantity<Share>>,
    after: Option<usize>,
    delay: Option<Quantity<Second>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
enum FaultKind {
    Delay,
    DroppedLink,
    Garbage,
    NoValue,
    Ignore,
    Refuse,
    PowerCycle,
    Freeze,
    WrongDigit,
    WrongSign,
    Outage,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FlawSection {
    kind: Flaw,
    site: Option<Die>,
}

#[derive(Clone, Copy)]
enum When {
    Chance(f64),
    After(usize),
}

#[derive(Default)]
pub struct Faults {
    of_instruments: Vec<(Role, String, When, Fault)>,
    pub flaws: Vec<(Option<Die>, Flaw)>,
}

impl Faults {
    pub fn new(source: &Source) -> Result<Self> {
        let all = Vec::from_iter(Role::ALL.iter().copied().filter(|role| *role != Role::Clock));
        let file: FaultsFile = source.parse()?;
        let mut of_instruments = Vec::new();
        for section in &file.fault {
            let (when, fault) = (section.when(source)?, section.fault(source)?);
            let roles = section.instrument.as_ref().map_or(&all[..], std::slice::from_ref);
            of_instruments
                .extend(roles.iter().map(|role| (*role, section.containing.clone(), when, fault)));
        }
        let flaws = file.flaw.iter().map(|section| (section.site, section.kind)).collect();
        Ok(Self { of_instruments, flaws })
    }

    pub fn inject_into(&self, simulator: &Simulator) {
        for &(role, ref containing, when, fault) in &self.of_instruments {
            match when {
                When::Chance(chance) => simulator.inject_at_random(role, containing, chance, fault),
                When::After(count) => simulator.inject(role, containing, count, fault),
            }
        }
    }
}

impl FaultSection {
    fn when(&self, source: &Source) -> Result<When> {
        match (&self.chance, self.after) {
            (Some(chance), None) => chance.within(0.0..=1.0, "chance", source).map(When::Chance),
            (None, Some(count)) => Ok(When::After(count)),
            _ => Err(source.error(self.kind.span(), "a fault needs either a `chance` or `after`")),
        }
    }

    fn fault(&self, source: &Source) -> Result<Fault> {
        let delay = or_default(&self.delay, 6.0, 0.0..=3600.0, "delay", source)?;
        Ok(match self.kind.get_ref() {
            FaultKind::Delay => Fault::Stall(Duration::from_secs_f64(delay)),
            FaultKind::DroppedLink => Fault::Disconnect,
            FaultKind::Garbage => Fault::Reply("\u{1}#\u{fffd}<b>,;"),
            FaultKind::NoValue => Fault::Reply("9.91E37"),
            FaultKind::Ignore => Fault::Ignore,
            FaultKind::Refuse => Fault::Refuse,
            FaultKind::PowerCycle => Fault::PowerCycle,
            FaultKind::Freeze => Fault::Freeze,
            FaultKind::WrongDigit => Fault::WrongDigit(0),
            FaultKind::WrongSign => Fault::WrongSign(0),
            FaultKind::Outage => Fault::Outage(Duration::from_secs_f64(delay)),
        })
    }
}

pub fn schema() -> serde_json::Value {
    crate::profiles::schema::of::<FaultsFile>()
}
