//! Makes a bench safe while no job has it, and tells what may still be unsafe.
//!
//! `safe`, the guard and the daemon all use this. Each call takes the guard's lock for itself, so
//! it waits for whoever else is at work, and a new run can come between two attempts.

use super::chuck::{CHUCK_IS_MOVING, Stillness, check_chuck_range};
use super::outputs::Outputs;
use super::stored_state::{BenchState, StoredState};
use super::{Claim, safe_request};
use crate::error::{Error, Kind, Result};
use crate::profiles::bench::Bench;
use crate::profiles::device::Device;
use drivers::Clock;
use std::time::Duration;

/// The bench's time between two attempts.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// The least real time between them, since a simulated bench may grant a wait at once.
const LEAST_REAL_INTERVAL: Duration = Duration::from_millis(20);
/// Beyond the bench's `patience`, after which the guard has ended an owner that does not stop.
const STOP_MARGIN: Duration = Duration::from_secs(5);
/// Two tuners may each take three minutes to home.
const WITHDRAWAL_TIMEOUT: Duration = Duration::from_secs(400);

pub struct Caretaker<'a> {
    bench: &'a Bench,
    clock: Clock,
    chuck: Stillness,
}

impl<'a> Caretaker<'a> {
    pub fn new(bench: &'a Bench) -> Self {
        Self {
            bench,
            clock: Clock::new(bench.simulated_clock.clone()),
            chuck: Stillness::default(),
        }
    }

    /// What the stored state says must be done, a sentence each. Sends nothing.
    pub fn stored_hazards(&self) -> Vec<String> {
        StoredState::load(self.bench).hazards()
    }

    pub fn are_outputs_confirmed_off(&self) -> bool {
        StoredState::load(self.bench).outputs.is_empty()
    }

    /// A sentence, if the stored state says that the chuck has not settled. Sends nothing.
    pub fn moving_chuck(&self) -> Option<String> {
        StoredState::load(self.bench).is_chuck_moving().then(|| CHUCK_IS_MOVING.into())
    }

    /// Takes every output down, whatever is stored, and then does all else that is left to do.
    pub async fn make_safe(&self) -> Result<()> {
        let _alone = Claim::as_guard(self.bench)?;
        Outputs::of_last_device(self.bench)?.make_safe().await
    }

    /// The same, after the program that has the bench has been told to stop and has done so.
    pub async fn stop_owner_and_make_safe(&self) -> Result<()> {
        if Claim::is_taken(self.bench)
            && let Err(cause) = safe_request::send(self.bench)
        {
            tracing::warn!("the fetbench that has this bench cannot be told to stop: {cause}");
        }
        let timeout = self.bench.guard_patience + STOP_MARGIN + self.longest_ramp_down();
        let mut alone = Claim::as_guard_within(self.bench, timeout);
        let state = StoredState::load(self.bench);
        if alone.is_none() && state.outputs.is_empty() && !state.tuners.is_empty() {
            alone = Claim::as_guard_within(self.bench, WITHDRAWAL_TIMEOUT);
        }
        let mut outputs = Outputs::of_last_device(self.bench)?;
        if alone.is_some() {
            return outputs.make_safe().await;
        }
        // Two programs at once are a lesser risk than a bias that stays on.
        outputs.take_down().await?;
        Err(Error::failure(
            "the outputs were taken down, but another fetbench has not let go of the bench, and may switch them on again",
        )
        .help("end that program, and run `fetbench safe` again"))
    }

    fn longest_ramp_down(&self) -> Duration {
        let limits = StoredState::load(self.bench).device;
        let Some((dc, limits)) = self.bench.dc.as_ref().zip(limits) else { return Duration::ZERO };
        let gate_volts = limits.vgs_max.max(-limits.vgs_min);
        let seconds = limits.vds_max / dc.drain.ramp.rate + gate_volts / dc.gate.ramp.rate;
        Duration::try_from_secs_f64(seconds).unwrap_or_default()
    }

    /// One more attempt at what the stored state says must be done.
    pub async fn try_again(&self) -> Result<()> {
        let _alone = Claim::as_guard(self.bench)?;
        let mut outputs = Outputs::of_last_device(self.bench)?;
        let taken_down = outputs.take_down_unconfirmed().await;
        outputs.do_the_rest(taken_down, false).await
    }

    /// A simulator's device goes with it, and another program may get its ports.
    pub(super) async fn has_simulator_gone(&mut self) -> bool {
        if self.bench.simulated_clock.is_none() {
            return false;
        }
        self.clock.wait(Duration::from_nanos(1)).await;
        !self.clock.is_simulated()
    }

    /// For an operator who has made the bench safe by hand. The last device is still remembered.
    pub fn forget_hazards(&self) -> Result<()> {
        let _alone = Claim::as_guard(self.bench)?;
        StoredState::load(self.bench)
            .change(|state| *state = BenchState { device: state.device, ..BenchState::default() });
        Ok(())
    }

    /// Lets [`RETRY_INTERVAL`] pass.
    pub async fn wait(&mut self) {
        tokio::time::sleep(LEAST_REAL_INTERVAL).await;
        self.clock.wait(RETRY_INTERVAL).await;
        self.chuck.let_pass(RETRY_INTERVAL);
    }

    /// Reads the chuck, and returns a sentence if it is still moving or `next` must not be on it.
    pub async fn check_chuck(&mut self, next: Option<&Device>) -> Option<String> {
        let is_moving = self.moving_chuck().is_some();
        let Some(profile) = self.bench.chuck.as_ref().filter(|_| is_moving || next.is_some())
        else {
            return self.moving_chuck();
        };
        let read = async {
            let alone = Claim::as_guard(self.bench)?;
            let mut outputs = Outputs::new(self.bench, None)?;
            let kelvin = outputs.read_chuck().await?;
            Ok::<_, Error>((alone, outputs, kelvin))
        };
        let (_alone, mut outputs, kelvin) = match read.await {
            Ok(found) => found,
            // Whether a job can do without the chuck is for the job to find.
            Err(_) if !is_moving => return None,
            Err(cause) => return Some(format!("{CHUCK_IS_MOVING}: {}", cause.message())),
        };
        if is_moving {
            if !self.chuck.has_settled(kelvin, profile) {
                return Some(CHUCK_IS_MOVING.into());
            }
            outputs.record_chuck_settled();
        }
        self.chuck = Stillness::default();
        let refusal = check_chuck_range(kelvin, next?, profile).err()?;
        Some(refusal.message().into())
    }
}

impl Outputs {
    pub(super) async fn make_safe(&mut self) -> Result<()> {
        let taken_down = self.take_down().await;
        self.do_the_rest(taken_down, true).await
    }

    /// After a ramp-down: the tuners, and then the chuck. The error names all that is left.
    async fn do_the_rest(&mut self, taken_down: Result<()>, is_asked_for: bool) -> Result<()> {
        let mut errors = Vec::from_iter(taken_down.err());
        for tuner in self.state.tuners.clone() {
            if tuner.is_resting() && !is_asked_for {
                let message = format!("{}, because its motor has stalled", tuner.warning());
                errors.push(Error::failure(message));
            } else {
                errors.extend(self.withdraw(tuner).await.err());
            }
        }
        if let Some(kelvin) = self.state.final_temperature {
            errors.extend(self.park(Some(kelvin)).await.err());
        }
        let message = Vec::from_iter(errors.iter().map(Error::message)).join("; ");
        match errors.into_iter().next() {
            None => Ok(()),
            Some(first) => Err(first.with_message(|_| message).of_kind(Kind::Transient)),
        }
    }
}
