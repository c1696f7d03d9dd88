//! Pulses, behind two amplifiers. The generator's Sync or trigger output goes to the oscilloscope and the VNA.

use super::scope::{Scope, group};
use super::{identify_both, of_scope};
use crate::pulser::{PULSE_GRID, Pulser, PulserSetup, Spot, Train};
use crate::tables::wave_source::WaveSource;
use crate::{DriverError, Shot};
use async_trait::async_trait;

const MOST_SAMPLES: u64 = 65_536;
const FEWEST_SAMPLES: u64 = 32;
const SHORTEST_SAMPLE: f64 = 20e-9;

struct GeneratorPulser {
    source: WaveSource,
    scope: Scope,
    gains: [f64; 2],
    train: Train,
    spots: Vec<Spot>,
    /// How many windows the oscilloscope is acquiring.
    armed: Option<usize>,
}

pub(crate) fn open(setup: &PulserSetup, texts: &[&str]) -> Box<dyn Pulser> {
    Box::new(GeneratorPulser {
        source: WaveSource::new(&setup.connection, texts),
        scope: Scope::new(setup.scope.as_ref().unwrap_or(&setup.connection).link(), setup.probes),
        gains: setup.gains,
        train: Train::default(),
        spots: Vec::new(),
        armed: None,
    })
}

/// The number of samples of each level, at the slowest rate that fits them all.
fn sample_counts(train: &Train) -> Vec<u64> {
    let ticks: Vec<u64> =
        train.levels.iter().map(|level| (level.seconds / PULSE_GRID).round() as u64).collect();
    let common = ticks.iter().fold(0, |mut a, &(mut b)| {
        while b != 0 {
            (a, b) = (b, a % b);
        }
        a
    });
    let finer = FEWEST_SAMPLES.div_ceil((ticks.iter().sum::<u64>() / common.max(1)).max(1));
    ticks.iter().map(|ticks| ticks / common.max(1) * finer).collect()
}

pub(crate) fn objection(train: &Train) -> Option<String> {
    match sample_counts(train).iter().sum::<u64>() {
        count if count > MOST_SAMPLES => Some(format!(
            "this period takes {count} samples, and it holds {MOST_SAMPLES}; shorten the period, or give the pulser a longer `edge`"
        )),
        count => (train.period() / (count as f64) < SHORTEST_SAMPLE)
            .then(|| "its samples last at least 20 ns".into()),
    }
}

impl GeneratorPulser {
    async fn load(&mut self, train: &Train) -> Result<(), DriverError> {
        train.unless(objection)?;
        (self.train, self.spots, self.armed) = (train.clone(), Vec::new(), None);
        self.scope.prepare(train).await.map_err(of_scope)?;
        let counts = sample_counts(train);
        for terminal in 0..2 {
            let runs = train.levels.iter().zip(&counts).map(|(level, count)| {
                (level.volts[terminal] / self.gains[terminal], *count as usize)
            });
            self.source
                .load_samples(terminal, &Vec::from_iter(runs), train.period().recip(), false)
                .await?;
        }
        Ok(())
    }

    async fn acquire(&mut self) -> Result<Option<Vec<Spot>>, DriverError> {
        while let left @ [_, ..] = &self.train.windows[self.spots.len()..] {
            let count = self.armed.unwrap_or_else(|| group(left));
            if self.armed.replace(count).is_none() {
                self.scope.arm(&self.train, &left[..count]).await?;
            }
            if self.scope.is_acquiring().await? {
                return Ok(None);
            }
            let spots = self.scope.spots(&left[..count]).await?;
            self.spots.extend(spots);
            self.armed = None;
        }
        Ok(Some(self.spots.clone()))
    }
}

#[async_trait]
impl Pulser for GeneratorPulser {
    async fn identify(&mut self) -> Result<String, DriverError> {
        identify_both(&mut self.source, &mut self.scope).await
    }

    async fn rehearse(&mut self, train: &Train) -> Result<(), DriverError> {
        self.load(train).await?;
        self.source.synchronize().await?;
        let shot = Shot { seconds: 1e-3, is_ac_coupled: false, ranges: [Some((-1.0, 1.0)); 4] };
        self.scope.capture(&shot).await.map(drop).map_err(of_scope)
    }

    async fn start(&mut self, train: &Train) -> Result<(), DriverError> {
        self.load(train).await.inspect_err(|_| self.source.0.forget())?;
        self.source.switch(0, true).await?;
        // Out of step, the drain's highest level could meet an open gate.
        self.source.synchronize().await?;
        self.source.switch(1, true).await
    }

    async fn poll(&mut self) -> Result<Option<Vec<Spot>>, DriverError> {
        self.acquire().await.map_err(of_scope)
    }

    /// If the drain does not go off, the gate goes on pulsing: at 0 V it would be open for good.
    async fn stop(&mut self) -> Result<(), DriverError> {
        self.source.switch(1, false).await?;
        self.source.switch(0, false).await
    }
}
