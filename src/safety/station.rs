//! Brings a device under the probes, at its temperature. The probes move only just after the outputs were taken down.

use super::outputs::Outputs;
use super::stored_state::not_parked;
use super::{Gatekeeper, Step};
use crate::error::{Error, Kind, Result};
use crate::profiles::bench::Retries;
use crate::profiles::quantity::{Kind as _, Temperature};
use crate::wording;
use drivers::{DriverError, Prober, Site};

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

/// Hears what a long wait is for.
pub type Waiting<'a> = &'a mut dyn FnMut(&str);

pub(super) fn lacks(section: &str) -> Error {
    Error::input(format!("this bench has no [{section}]"))
}

impl Outputs {
    async fn ask_prober<T>(
        &mut self,
        ask: impl AsyncFnOnce(&mut dyn Prober) -> std::result::Result<T, DriverError>,
    ) -> Result<T> {
        let (link, prober) = self.prober.as_mut().ok_or_else(|| lacks("prober"))?;
        ask(prober.as_mut()).await.map_err(|cause| link.failed(cause))
    }

    /// Lifts the probes, and lets the chuck go toward `kelvin` by itself.
    pub(super) async fn park(&mut self, kelvin: Option<f64>) -> Result<()> {
        let parked = async {
            self.lift_probes_to_park().await?;
            match kelvin {
                Some(kelvin) => self.leave_chuck_at(kelvin).await,
                None => Ok(()),
            }
        };
        parked.await.map_err(|cause| {
            let undone = kelvin.map_or("the probes are not lifted".into(), not_parked);
            cause.with_message(|why| format!("{undone}: {why}"))
        })
    }

    async fn lift_probes_to_park(&mut self) -> Result<()> {
        if self.prober.is_none() {
            return Ok(());
        }
        if !self.state.outputs.is_empty() {
            return Err(Error::failure("the probes move only with all outputs off"));
        }
        // A prober that is out of reach is tried again and again, and must not cost a ramp-down each time.
        let identity = self.ask_prober(async |prober| prober.identify().await).await;
        if let Some(error) = identity.err().filter(|error| error.kind() == Kind::Transient) {
            return Err(error);
        }
        self.take_down().await?;
        self.lift_probes().await
    }

    async fn lift_probes(&mut self) -> Result<()> {
        self.probes_are_up = true;
        self.ask_prober(async |prober| prober.separate().await).await
    }
}

impl Gatekeeper {
    /// Makes sure that all of `positions` can be reached. Moves nothing. However the campaign
    /// ends after its first step, the chuck is then set to its `final_temperature`.
    pub async fn survey(
        &mut self,
        positions: &[Position],
        final_temperature: Option<f64>,
    ) -> Step<()> {
        self.final_temperature = final_temperature;
        self.take_over().await?;
        self.identify_station(positions.first().copied().unwrap_or_default()).await?;
        let once_each =
            positions.iter().take_while(|position| position.kelvin == positions[0].kelvin);
        for site in once_each.filter_map(|position| position.site) {
            if !self.outputs.ask_prober(async |prober| prober.has(site).await).await? {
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
            let identity = self.outputs.identify_chuck().await?;
            self.identities.insert("chuck".into(), identity);
        }
        if position != Position::default() && self.outputs.prober.is_some() {
            let identity = self.outputs.ask_prober(async |prober| prober.identify().await).await?;
            self.identities.insert("prober".into(), identity);
        }
        Ok(())
    }

    /// Assumes nothing of where things stand, since a pause or a fault may have come between.
    pub(super) async fn reach(&mut self, position: Position, waiting: Waiting<'_>) -> Step<()> {
        self.outputs.state.change(|state| state.final_temperature = self.final_temperature);
        if position == Position::default() {
            return self.accept_chuck(false, waiting).await;
        }
        self.identify_station(position).await?;
        match position.kelvin {
            Some(kelvin) => self.reach_temperature(kelvin, waiting).await?,
            None => self.accept_chuck(true, waiting).await?,
        }
        if let Some(site) = position.site
            && !self.outputs.ask_prober(async |prober| prober.is_at(site).await).await?
        {
            self.separate().await?;
            self.heed_operator()?;
            self.outputs.ask_prober(async |prober| prober.step_to(site).await).await?;
        }
        if self.outputs.prober.is_some() {
            self.take_down().await?;
            self.heed_operator()?;
            self.outputs.ask_prober(async |prober| prober.contact().await).await?;
            self.outputs.probes_are_up = false;
        }
        Ok(())
    }

    /// Whether this job has lifted the probes, and not set them down again.
    pub fn has_lifted_probes(&self) -> bool {
        self.outputs.probes_are_up
    }

    /// At a campaign's end: lifts the probes, and lets the chuck go toward any final temperature.
    /// Like a ramp-down, it heeds no stop.
    pub async fn park(&mut self, retries: Retries) -> Result<()> {
        self.outputs.state.change(|state| state.final_temperature = self.final_temperature);
        let mut left = retries.count;
        loop {
            match self.outputs.park(self.final_temperature).await {
                Err(error) if error.kind() == Kind::Transient && left > 0 => left -= 1,
                last => return last.map_err(|error| error.of_kind(Kind::NeedsOperator)),
            }
            self.outputs.clock.wait(retries.wait).await;
            self.outputs.take_down_unconfirmed().await.ok();
        }
    }

    pub(super) async fn separate(&mut self) -> Result<()> {
        if self.outputs.prober.is_none() {
            return Ok(());
        }
        self.take_down().await?;
        self.outputs.lift_probes().await
    }
}
