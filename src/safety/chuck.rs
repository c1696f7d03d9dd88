//! The thermal chuck: its set point, whether it has settled, and whether the device bears it.

use super::outputs::Outputs;
use super::shutdown::CHECK_BY_HAND;
use super::station::{Waiting, lacks};
use super::{Gatekeeper, Step};
use crate::error::{Error, Kind, Result};
use crate::profiles::bench::Bench;
use crate::profiles::device::Device;
use crate::profiles::quantity::{Kind as _, Temperature};
use crate::profiles::station::ChuckProfile;
use crate::wording;
use drivers::{Clock, DriverError, Thermostat};
use std::time::Duration;

const POLL: Duration = Duration::from_secs(2);
/// How often a long wait says what it is for.
const REMARK_SECONDS: u64 = 30;
/// A chuck that has further to go than this grows too much to stay in contact.
const SMALL_CHANGE_KELVIN: f64 = 2.0;

pub(super) const CHUCK_IS_MOVING: &str = "the chuck is still on its way to a new temperature";

pub(super) struct Chuck {
    profile: ChuckProfile,
    driver: Box<dyn Thermostat>,
    /// The set point at which it has settled, and has been found ever since.
    settled: Option<f64>,
    /// Without a set point of ours: it was seen to hold still.
    is_steady: bool,
    /// It has answered during this job, and so is read at each point.
    is_watched: bool,
    /// The heater was switched off for a fault, and must stay so.
    has_given_up: bool,
}

impl Chuck {
    pub(super) fn of(bench: &Bench) -> Option<Self> {
        let profile = bench.chuck.clone()?;
        Some(Self {
            driver: profile.driver.open(&profile.link.connection),
            profile,
            settled: None,
            is_steady: false,
            is_watched: false,
            has_given_up: false,
        })
    }
}

/// For how long a chuck has stayed within its `tolerance` of one reading.
#[derive(Default)]
pub(super) struct Stillness {
    reference_kelvin: Option<f64>,
    duration: Duration,
}

impl Stillness {
    pub(super) fn let_pass(&mut self, duration: Duration) {
        self.duration += duration;
    }

    /// Takes in a reading, and returns whether the chuck has held still for its `soak`.
    pub(super) fn has_settled(&mut self, kelvin: f64, chuck: &ChuckProfile) -> bool {
        if self.reference_kelvin.is_none_or(|before| (kelvin - before).abs() > chuck.tolerance) {
            *self = Self { reference_kelvin: Some(kelvin), duration: Duration::ZERO };
        }
        self.duration >= chuck.soak.max(POLL)
    }
}

/// Fails if a chuck that reads `kelvin` is beyond a limit that the device's profile states.
pub(super) fn check_chuck_range(kelvin: f64, device: &Device, chuck: &ChuckProfile) -> Result<()> {
    let coldest = device.states_temperature_min.then_some(device.temperature_min);
    let (side, limit) = match (coldest, device.temperature_max) {
        (_, Some(hottest)) if kelvin > hottest + chuck.tolerance => ("above", hottest),
        (Some(coldest), _) if kelvin < coldest - chuck.tolerance => ("below", coldest),
        _ => return Ok(()),
    };
    let [found, limit] = [kelvin, limit].map(Temperature::show);
    let message =
        format!("the chuck is at {found}, {side} the limit of {limit} of {}", device.name);
    Err(Error::new(Kind::NeedsOperator, message)
        .help("change its set point, or measure in a campaign that has `temperatures`"))
}

impl Outputs {
    fn chuck(&mut self) -> Result<&mut Chuck> {
        self.chuck.as_mut().ok_or_else(|| lacks("chuck"))
    }

    async fn ask_chuck<T>(
        &mut self,
        ask: impl AsyncFnOnce(&mut dyn Thermostat, &mut Clock) -> std::result::Result<T, DriverError>,
    ) -> Result<T> {
        let Chuck { profile, driver, .. } = self.chuck.as_mut().ok_or_else(|| lacks("chuck"))?;
        ask(driver.as_mut(), &mut self.clock).await.map_err(|cause| profile.link.failed(cause))
    }

    pub(super) async fn identify_chuck(&mut self) -> Result<String> {
        self.ask_chuck(async |chuck, clock| chuck.identify(clock).await).await
    }

    /// In kelvin.
    pub(super) async fn read_chuck(&mut self) -> Result<f64> {
        self.ask_chuck(async |chuck, clock| chuck.read(clock).await).await
    }

    async fn set_chuck(&mut self, kelvin: f64) -> Result<()> {
        if self.chuck()?.settled != Some(kelvin) {
            self.record_chuck_moving()?;
        }
        let range = self.chuck()?.profile.heater_range;
        self.ask_chuck(async |chuck, clock| chuck.set(kelvin, range, clock).await).await
    }

    /// With the probes lifted: lets the chuck go toward `kelvin` by itself.
    pub(super) async fn leave_chuck_at(&mut self, kelvin: f64) -> Result<()> {
        if !self.chuck().map_err(|error| error.help(CHECK_BY_HAND))?.has_given_up {
            self.set_chuck(kelvin).await?;
        }
        self.state.change(|state| state.final_temperature = None);
        Ok(())
    }

    fn record_chuck_moving(&mut self) -> Result<()> {
        let chuck = self.chuck()?;
        chuck.settled = None;
        let longest = chuck.profile.patience + chuck.profile.soak;
        let end = jiff::Timestamp::now().as_second() + longest.as_secs() as i64;
        self.state.change(|state| state.chuck_moves_until = Some(end));
        Ok(())
    }

    pub(super) fn record_chuck_settled(&mut self) {
        self.state.change(|state| state.chuck_moves_until = None);
    }
}

impl Gatekeeper {
    /// For a job without a temperature of its own: waits for a chuck that is known to be moving,
    /// and refuses one that the device does not bear. Before a prober makes contact, the chuck
    /// must be seen to hold still in any case.
    pub(super) async fn accept_chuck(
        &mut self,
        before_contact: bool,
        waiting: Waiting<'_>,
    ) -> Step<()> {
        let is_moving = self.outputs.state.is_chuck_moving();
        let Some(chuck) = &self.outputs.chuck else {
            let unseen = format!("{CHUCK_IS_MOVING}, and this bench profile has no [chuck]");
            let error = Error::new(Kind::NeedsOperator, unseen).help(CHECK_BY_HAND);
            return if is_moving { Err(error.into()) } else { Ok(()) };
        };
        let profile = chuck.profile.clone();
        let must_wait = is_moving || (before_contact && !chuck.is_steady);
        let is_needed = must_wait || chuck.is_watched;
        let mut reading = self.outputs.read_chuck().await;
        if reading.is_err() && !is_needed {
            reading = self.outputs.read_chuck().await;
        }
        let mut kelvin = match reading {
            // A controller that is switched off must not keep a room-temperature run from starting.
            Err(cause) if !is_needed => {
                tracing::warn!("the chuck's temperature is not checked: {}", cause.message());
                return Ok(());
            }
            other => other?,
        };
        self.outputs.chuck()?.is_watched = true;
        if must_wait {
            if before_contact {
                self.separate().await?;
            }
            kelvin = self.await_still_chuck(kelvin, &profile, waiting).await?;
        }
        Ok(check_chuck_range(kelvin, &self.device, &profile)?)
    }

    /// Whether the bench has a chuck whose controller did not answer at the set-up.
    pub fn is_chuck_unread(&self) -> bool {
        self.outputs.chuck.as_ref().is_some_and(|chuck| !chuck.is_watched)
    }

    /// Returns the temperature at which it has settled.
    async fn await_still_chuck(
        &mut self,
        mut kelvin: f64,
        profile: &ChuckProfile,
        waiting: Waiting<'_>,
    ) -> Step<f64> {
        let mut stillness = Stillness::default();
        let mut waited = Duration::ZERO;
        while !stillness.has_settled(kelvin, profile) {
            if waited > profile.patience + profile.soak {
                let message =
                    format!("the chuck is still changing after {}", wording::duration(waited));
                return Err(Error::new(Kind::NeedsOperator, message).into());
            }
            if waited.as_secs().is_multiple_of(REMARK_SECONDS) {
                let found = Temperature::show(kelvin);
                waiting(&format!("for the chuck to hold still; it is at {found}"));
            }
            self.idle(POLL).await?;
            stillness.let_pass(POLL);
            waited += POLL;
            kelvin = self.outputs.read_chuck().await?;
        }
        self.outputs.chuck()?.is_steady = true;
        self.outputs.record_chuck_settled();
        Ok(kelvin)
    }

    pub(super) async fn reach_temperature(
        &mut self,
        kelvin: f64,
        waiting: Waiting<'_>,
    ) -> Step<()> {
        let ChuckProfile { tolerance, soak, patience, .. } = self.outputs.chuck()?.profile;
        let is_set = self
            .outputs
            .ask_chuck(async |chuck, clock| chuck.is_set_to(kelvin, clock).await)
            .await?;
        let start = self.outputs.read_chuck().await?;
        let distance = (start - kelvin).abs();
        let chuck = self.outputs.chuck()?;
        chuck.is_watched = true;
        if is_set && distance <= tolerance && chuck.settled == Some(kelvin) {
            return Ok(());
        }
        chuck.settled = None;
        if !is_set || distance > SMALL_CHANGE_KELVIN {
            self.separate().await?;
        }
        self.outputs.set_chuck(kelvin).await?;
        // A chuck that an earlier job has left too hot may cool down, but not heat up further.
        let ceiling = self.device.temperature_max.map(|hottest| hottest.max(start) + tolerance);
        let mut waited = Duration::ZERO;
        let mut steady = Duration::ZERO;
        loop {
            let found = self.outputs.read_chuck().await?;
            let is_inside = (found - kelvin).abs() <= tolerance;
            if is_inside && steady >= soak {
                self.outputs.chuck()?.settled = Some(kelvin);
                self.outputs.record_chuck_settled();
                return Ok(());
            }
            let is_too_hot = ceiling.is_some_and(|ceiling| found > ceiling);
            if is_too_hot || (!is_inside && waited >= patience) {
                return Err(self.give_up_heating(kelvin, found, is_too_hot).await.into());
            }
            if waited.as_secs().is_multiple_of(REMARK_SECONDS) {
                let [wanted, found] = [kelvin, found].map(Temperature::show);
                waiting(&format!("for the chuck to settle at {wanted}; it is at {found}"));
            }
            self.idle(POLL).await?;
            waited += POLL;
            steady = if is_inside { steady + POLL } else { Duration::ZERO };
        }
    }

    /// A sensor that has come off reads low while the heater runs away, so that goes off.
    async fn give_up_heating(&mut self, wanted: f64, found: f64, is_too_hot: bool) -> Error {
        self.outputs.chuck.iter_mut().for_each(|chuck| chuck.has_given_up = true);
        self.outputs.state.change(|state| state.final_temperature = None);
        let lifted = self.separate().await;
        let off = self.outputs.ask_chuck(async |chuck, clock| chuck.switch_off(clock).await).await;
        let [wanted, found] = [wanted, found].map(Temperature::show);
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

    /// The chuck's temperature, if it can be read. Fails if that has left the set point that was
    /// asked for, or without one, the device's range.
    pub async fn confirm_temperature(&mut self) -> Result<Option<f64>> {
        if self.outputs.chuck.as_ref().is_none_or(|chuck| !chuck.is_watched) {
            return Ok(None);
        }
        let found = self.outputs.read_chuck().await?;
        let chuck = self.outputs.chuck()?;
        let Some(kelvin) = chuck.settled else {
            return check_chuck_range(found, &self.device, &chuck.profile).map(|()| Some(found));
        };
        if (found - kelvin).abs() <= chuck.profile.tolerance {
            return Ok(Some(found));
        }
        chuck.settled = None;
        let [wanted, found] = [kelvin, found].map(Temperature::show);
        Err(Error::new(Kind::Transient, format!("the chuck has moved from {wanted} to {found}"))
            .help("if the device heats it, raise the chuck's `tolerance`"))
    }
}
