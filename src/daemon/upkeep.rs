//! Keeps the bench safe between jobs, and holds the queue for as long as it may not be.

use super::Daemon;
use super::job::Job;
use crate::error::Result;
use crate::notify::{Message, Notice, safety_sentence};
use crate::profiles::device::Device;
use crate::safety::Caretaker;
use std::sync::mpsc::Sender;

pub(super) struct Upkeep<'a> {
    daemon: &'a Daemon,
    caretaker: Caretaker<'a>,
    notices: Sender<Message>,
    /// Whether the last word to the webhook was that the bench may be unsafe.
    has_warned: bool,
}

impl<'a> Upkeep<'a> {
    pub(super) fn new(daemon: &'a Daemon, notices: Sender<Message>) -> Self {
        Self { daemon, caretaker: Caretaker::new(&daemon.bench), notices, has_warned: false }
    }

    /// What the bench's stored state says, before anything has been tried.
    pub(super) fn stored_hazards(&self) -> Vec<String> {
        let mut hazards = self.caretaker.stored_hazards();
        hazards.extend(self.caretaker.moving_chuck());
        hazards
    }

    /// Takes every output down, whatever is stored.
    pub(super) async fn make_safe(&mut self) -> Result<()> {
        let outcome = self.caretaker.make_safe().await;
        self.show_outputs();
        let failure = outcome.as_ref().err().map(|error| error.message().to_owned());
        let mut record = self.daemon.live.record();
        record.note(failure.clone().unwrap_or("all outputs are off".into()), failure.is_some());
        record.instruments.iter_mut().for_each(|own| (own.state, own.is_on) = (None, None));
        drop(record);
        self.publish(failure.into_iter().chain(self.caretaker.moving_chuck()).collect());
        outcome
    }

    /// Makes one attempt at what is left to do, and looks at the chuck for the job that is `next`.
    /// Returns whether the bench is safe.
    pub(super) async fn attend(&mut self, next: Option<&Job>) -> bool {
        let mut hazards = Vec::new();
        if !self.caretaker.stored_hazards().is_empty() {
            hazards
                .extend(self.caretaker.try_again().await.err().map(|error| error.message().into()));
            self.show_outputs();
        }
        // A job with temperatures of its own is what brings the chuck into its device's range.
        if !next.is_some_and(|job| job.sets_temperature) {
            let device = next.and_then(|job| self.device_of(job));
            hazards.extend(self.caretaker.check_chuck(device.as_ref()).await);
        }
        let is_safe = hazards.is_empty();
        self.publish(hazards);
        is_safe
    }

    /// Lets the time between two attempts pass.
    pub(super) async fn wait(&mut self) {
        self.caretaker.wait().await;
    }

    /// A job whose order cannot be read will fail, and say why, when it starts.
    fn device_of(&self, job: &Job) -> Option<Device> {
        Device::new(self.daemon.store.order(job.id).ok()?.device).ok()
    }

    fn show_outputs(&self) {
        let may_be_on = !self.caretaker.are_outputs_confirmed_off();
        self.daemon.state().control.show_outputs(Some(may_be_on));
    }

    /// The log and the webhook hear once that the bench may be unsafe, and once that it is safe again.
    fn publish(&mut self, hazards: Vec<String>) {
        let is_unsafe = !hazards.is_empty();
        if is_unsafe != self.has_warned {
            self.has_warned = is_unsafe;
            let sentence = safety_sentence(&hazards);
            if is_unsafe {
                tracing::error!("{sentence}");
            } else {
                tracing::info!("{sentence}");
            }
            self.daemon.live.record().note(sentence, is_unsafe);
            let outputs_off = self.caretaker.are_outputs_confirmed_off();
            let notice = Notice::of_safety(hazards.clone(), outputs_off);
            self.notices.send(Message::Safety(notice)).ok();
        }
        if self.daemon.state().queue.may_be_unsafe != hazards {
            self.daemon.force(|state| state.queue.set_hazards(hazards));
        }
    }
}
