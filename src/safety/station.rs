//! The thermal chuck and the prober. Both move only just after the outputs were taken down.

use super::{Gatekeeper, Step};
use crate::error::{Error, Kind, Result};
use crate::profiles::Link;
use crate::profiles::bench::{Bench, Retries};
use crate::profiles::quantity::{Kind as _, Temperature};
use crate::profiles::station::ChuckProfile;
use crate::wording;
use drivers::{Clock, DriverError, Prober, Site, Thermostat};
use std::time::Duration;

const POLL: Duration = Duration::from_secs(2);
/// A chuck that has further to go than this, in kelvin, grows too much to stay in contact.
const SMALL_CHANGE: f64 = 2.0;

/// Which device is measured, and at what temperature. What is `None` is left as it is.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Position {
    pub site: Option<Site>,
    pub kelvin: Option<f64>,
}

impl std::fmt::Display for Position {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let site = self.site.map(|site| format!("site {}", wording::site(site)));
        let parts = Vec::from_iter(site.into_iter().chain(self.kelvin.map(Temperature::show)));
        f.write_str(&if parts.is_empty() { "the device".into() } else { parts.join(" at ") })
    }
}

pub(super) struct Station {
    chuck: Option<(ChuckProfile, Box<dyn Thermostat>)>,
    prober: Option<(Link, Box<dyn Prober>)>,
    /// The set point at which the chuck has settled, and has been found ever since.
    settled: Option<f64>,
    /// Without a set point of ours: the chuck was seen to hold still.
    is_steady: bool,
    probes_are_up: bool,
    /// The heater was switched off for a fault, and must stay so.
    has_given_up: bool,
}

/// Hears what a long wait is for.
pub type Waiting<'a> = &'a mut dyn FnMut(&str);

type Answer<T> = std::result::Result<T, DriverError>;

impl Station {
    pub(super) fn new(bench: &Bench) -> Self {
        Self {
            chuck: (bench.chuck.as_ref())
                .map(|chuck| (chuck.clone(), chuck.driver.open(&chuck.link.connection))),
            prober: (bench.prober.as_ref())
                .map(|prober| (prober.link.clone(), prober.driver.open(&prober.link.connection))),
            settled: None,
            is_steady: false,
            probes_are_up: false,
            has_given_up: false,
        }
    }

    fn chuck_profile(&self) -> Result<&ChuckProfile> {
        self.chuck.as_ref().map(|(profile, _)| profile).ok_or_else(|| lacks("chuck"))
    }
}

fn lacks(section: &str) -> Error {
    Error::input(format!("this bench has no [{section}]"))
}

impl Gatekeeper {
    async fn ask_chuck<T>(
        &mut self,
        ask: impl AsyncFnOnce(&mut dyn Thermostat, &mut Clock) -> Answer<T>,
    ) -> Result<T> {
        let (profile, chuck) = self.station.chuck.as_mut().ok_or_else(|| lacks("chuck"))?;
        ask(chuck.as_mut(), &mut self.outputs.clock)
            .await
            .map_err(|cause| profile.link.failed(cause))
    }

    async fn ask_prober<T>(
        &mut self,
        ask: impl AsyncFnOnce(&mut dyn Prober) -> Answer<T>,
    ) -> Result<T> {
        let (link, prober) = self.station.prober.as_mut().ok_or_else(|| lacks("prober"))?;
        ask(prober.as_mut()).await.map_err(|cause| link.failed(cause))
    }

    /// Makes sure that all of `positions` can be reached. Moves nothing.
    pub async fn survey(&mut self, positions: &[Position]) -> Step<()> {
        self.take_over().await?;
        self.identify_station(positions.first().copied().unwrap_or_default()).await?;
        let once_each =
            positions.iter().take_while(|position| position.kelvin == positions[0].kelvin);
        for site in once_each.filter_map(|position| position.site) {
            if !self.ask_prober(async |prober| prober.has(site).await).await? {
                let message = format!("the prober's map has no site {}", wording::site(site));
                return Err(Error::input(message)
                    .help("load the wafer's map, or mend [wafer]")
                    .into());
            }
        }
        Ok(())
    }

    async fn identify_station(&mut self, position: Position) -> Result<()> {
        if position.kelvin.is_some() {
            let identity = self.ask_chuck(async |chuck, clock| chuck.identify(clock).await).await?;
            self.identities.insert("chuck".into(), identity);
        }
        if position != Position::default() && self.station.prober.is_some() {
            let identity = self.ask_prober(async |prober| prober.identify().await).await?;
            self.identities.insert("prober".into(), identity);
        }
        Ok(())
    }

    /// Assumes nothing of where things stand, since a pause or a fault may have come between.
    pub(super) async fn reach(&mut self, position: Position, waiting: Waiting<'_>) -> Step<()> {
        if position == Position::default() {
            return Ok(());
        }
        self.identify_station(position).await?;
        match position.kelvin {
            Some(kelvin) => self.reach_temperature(kelvin, waiting).await?,
            None => self.await_steady_chuck(waiting).await?,
        }
        if let Some(site) = position.site
            && !self.ask_prober(async |prober| prober.is_at(site).await).await?
        {
            self.separate().await?;
            self.heed_operator()?;
            self.ask_prober(async |prober| prober.step_to(site).await).await?;
        }
        if self.station.prober.is_some() {
            self.take_down().await?;
            self.heed_operator()?;
            self.ask_prober(async |prober| prober.contact().await).await?;
            self.station.probes_are_up = false;
        }
        Ok(())
    }

    /// An earlier job may have left the chuck on its way to another temperature.
    async fn await_steady_chuck(&mut self, waiting: Waiting<'_>) -> Step<()> {
        if self.station.chuck.is_none() || self.station.is_steady {
            return Ok(());
        }
        let ChuckProfile { tolerance, soak, patience, .. } = *self.station.chuck_profile()?;
        let (mut before, mut waited) = (self.read_temperature().await?, Duration::ZERO);
        self.separate().await?;
        while !self.station.is_steady {
            if waited > patience {
                let message =
                    format!("the chuck is still changing after {}", wording::duration(waited));
                return Err(Error::failure(message).into());
            }
            waiting(&format!(
                "for the chuck to hold still; it is at {}",
                Temperature::show(before)
            ));
            self.idle(soak.max(POLL)).await?;
            waited += soak.max(POLL);
            let now = self.read_temperature().await?;
            self.station.is_steady = (now - std::mem::replace(&mut before, now)).abs() <= tolerance;
        }
        Ok(())
    }

    /// Whether this job has lifted the probes, and not set them down again.
    pub fn has_lifted_probes(&self) -> bool {
        self.station.probes_are_up
    }

    /// Lifts the probes, and lets the chuck go toward `kelvin` by itself.
    /// Like a ramp-down, it heeds no stop.
    pub async fn park(&mut self, kelvin: Option<f64>, retries: Retries) -> Result<()> {
        let mut left = retries.count;
        loop {
            let mut parked = self.separate().await;
            if let (Ok(()), Some(kelvin)) = (&parked, kelvin.filter(|_| !self.station.has_given_up))
            {
                parked = self.set_temperature(kelvin).await;
            }
            match parked {
                Err(error) if error.kind() == Kind::Transient && left > 0 => left -= 1,
                last => return last.map_err(|error| error.of_kind(Kind::NeedsOperator)),
            }
            self.outputs.clock.wait(retries.wait).await;
        }
    }

    async fn separate(&mut self) -> Result<()> {
        if self.station.prober.is_none() {
            return Ok(());
        }
        self.take_down().await?;
        self.station.probes_are_up = true;
        self.ask_prober(async |prober| prober.separate().await).await
    }

    async fn set_temperature(&mut self, kelvin: f64) -> Result<()> {
        self.station.settled = None;
        let range = self.station.chuck_profile()?.heater_range;
        self.ask_chuck(async |chuck, clock| chuck.set(kelvin, range, clock).await).await
    }

    async fn read_temperature(&mut self) -> Result<f64> {
        self.ask_chuck(async |chuck, clock| chuck.read(clock).await).await
    }

    async fn reach_temperature(&mut self, kelvin: f64, waiting: Waiting<'_>) -> Step<()> {
        let ChuckProfile { tolerance, soak, patience, .. } = *self.station.chuck_profile()?;
        let is_set =
            self.ask_chuck(async |chuck, clock| chuck.is_set_to(kelvin, clock).await).await?;
        let distance = (self.read_temperature().await? - kelvin).abs();
        if is_set && distance <= tolerance && self.station.settled == Some(kelvin) {
            return Ok(());
        }
        if !is_set || distance > SMALL_CHANGE {
            self.separate().await?;
        }
        self.set_temperature(kelvin).await?;
        let (mut waited, mut steady) = (Duration::ZERO, Duration::ZERO);
        loop {
            let found = self.read_temperature().await?;
            let is_inside = (found - kelvin).abs() <= tolerance;
            if is_inside && steady >= soak {
                self.station.settled = Some(kelvin);
                return Ok(());
            }
            let is_too_hot =
                self.device.temperature_max.is_some_and(|most| found > most + tolerance);
            if is_too_hot || (!is_inside && waited >= patience) {
                return Err(self.give_up_heating(kelvin, found, is_too_hot).await.into());
            }
            if waited.as_secs().is_multiple_of(30) {
                let (wanted, found) = (Temperature::show(kelvin), Temperature::show(found));
                waiting(&format!("for the chuck to settle at {wanted}; it is at {found}"));
            }
            self.idle(POLL).await?;
            waited += POLL;
            steady = if is_inside { steady + POLL } else { Duration::ZERO };
        }
    }

    /// A sensor that has come off reads low while the heater runs away, so that goes off.
    async fn give_up_heating(&mut self, wanted: f64, found: f64, is_too_hot: bool) -> Error {
        self.station.has_given_up = true;
        let lifted = self.separate().await;
        let off = self.ask_chuck(async |chuck, clock| chuck.switch_off(clock).await).await;
        let (wanted, found) = (Temperature::show(wanted), Temperature::show(found));
        let what = if is_too_hot {
            "has passed the device's limit on its way to"
        } else {
            "has not settled at"
        };
        let done = lifted
            .and(off)
            .map_or_else(|error| error.message().to_owned(), |()| "its heater is now off".into());
        Error::new(Kind::NeedsOperator, format!("the chuck {what} {wanted}: it is at {found}; {done}"))
            .help("check the sensor, the heater's range and the loop's gains, and `patience` and `tolerance`")
    }

    /// The chuck's temperature, if one was asked for. Fails if that is no longer the settled one.
    pub async fn confirm_temperature(&mut self) -> Result<Option<f64>> {
        let Some(kelvin) = self.station.settled else { return Ok(None) };
        let found = self.read_temperature().await?;
        if (found - kelvin).abs() <= self.station.chuck_profile()?.tolerance {
            return Ok(Some(found));
        }
        self.station.settled = None;
        let (wanted, found) = (Temperature::show(kelvin), Temperature::show(found));
        Err(Error::new(Kind::Transient, format!("the chuck has moved from {wanted} to {found}"))
            .help("if the device heats it, raise the chuck's `tolerance`"))
    }
}
