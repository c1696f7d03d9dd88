//! A 33500B or 33600A generator behind two amplifiers, with an oscilloscope to measure.
//!
//! Channel 1 drives the gate's amplifier, channel 2 the drain's, and Sync the oscilloscope's and the
//! VNA's trigger. The commands are from public programs. Unconfirmed: the port, the limit of ±5 V
//! into 50 Ω, and the queries of amplitude and offset.

use super::infiniivision::{Scope, group};
use super::settings::Settings;
use crate::pulser::{PULSE_GRID, Pulser, PulserDriver, PulserSetup, Spot, Train};
use crate::{DriverError, Scpi};
use async_trait::async_trait;

pub(crate) const DRIVER: PulserDriver = PulserDriver {
    name: "keysight-33500",
    source_ohms: None,
    reach: |setup, terminal| 5.0 * setup.gains[terminal].abs(),
    objection,
    open,
};

const MOST_SAMPLES: u64 = 65_536;
const FEWEST_SAMPLES: u64 = 32;
const SHORTEST_SAMPLE: f64 = 20e-9;
/// The least amplitude of a waveform, in volts from peak to peak.
const LEAST_SWING: f64 = 1e-3;

struct GeneratorPulser {
    generator: Scpi,
    settings: Settings,
    scope: Scope,
    gains: [f64; 2],
    train: Train,
    spots: Vec<Spot>,
    /// How many windows the oscilloscope is acquiring.
    armed: Option<usize>,
}

fn open(setup: &PulserSetup) -> Box<dyn Pulser> {
    Box::new(GeneratorPulser {
        generator: setup.connection.link(),
        settings: Settings::default(),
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

fn objection(train: &Train) -> Option<String> {
    match sample_counts(train).iter().sum::<u64>() {
        count if count > MOST_SAMPLES => Some(format!(
            "this period takes {count} samples, and it holds {MOST_SAMPLES}; shorten the period, or give the pulser a longer `edge`"
        )),
        count => (train.period() / (count as f64) < SHORTEST_SAMPLE)
            .then(|| "its samples last at least 20 ns".into()),
    }
}

/// The oscilloscope has an address of its own, which the caller's message would not name.
pub(super) fn of_scope(cause: DriverError) -> DriverError {
    match cause.is_transient() {
        true => DriverError::Link {
            command: "its oscilloscope".into(),
            source: std::io::Error::other(cause.to_string()),
        },
        false => DriverError::Unable(format!("has an oscilloscope that {cause}")),
    }
}

pub(super) async fn switch(generator: &mut Scpi, channel: u8, on: bool) -> Result<(), DriverError> {
    generator
        .switch(&format!("OUTP{channel} {}", u8::from(on)), &format!("OUTP{channel}?"), on)
        .await
}

/// Sets a level, and reads it back: behind the amplifier, a wrong one could be fatal.
pub(super) async fn set_level(
    generator: &mut Scpi,
    header: &str,
    volts: f64,
) -> Result<(), DriverError> {
    generator.command(&format!("{header} {volts:.5}")).await?;
    DriverError::verify(
        "a level",
        volts,
        generator.number(&format!("{header}?")).await?,
        1e-3 + 1e-3 * volts.abs(),
    )
}

pub(super) async fn identify_both(
    generator: &mut Scpi,
    scope: &mut Scope,
) -> Result<String, DriverError> {
    scope.settings.forget();
    let generator = generator
        .identify(&["3351", "3352", "3361", "3362"], "a 33500B or 33600A generator")
        .await?;
    let scope = scope.link.identify(&["DSO", "MSO", "EDUX"], "an InfiniiVision oscilloscope").await;
    Ok(format!("{generator}; {}", scope.map_err(of_scope)?))
}

impl GeneratorPulser {
    async fn set(&mut self, header: &str, value: impl ToString) -> Result<(), DriverError> {
        self.settings.set(&mut self.generator, header, value).await
    }

    /// The waveform spans all codes, so that its amplitude means the same to every firmware.
    async fn load(
        &mut self,
        terminal: usize,
        mut volts: Vec<f64>,
        counts: &[u64],
        triggers: bool,
    ) -> Result<(), DriverError> {
        let source = format!("SOUR{}", terminal + 1);
        let ends = |volts: &[f64]| {
            volts.iter().fold((f64::MAX, f64::MIN), |(low, high), volts| {
                (low.min(*volts), high.max(*volts))
            })
        };
        self.set(&format!("OUTP{}:LOAD", terminal + 1), 50).await?;
        self.set(&format!("{source}:VOLT:UNIT"), "VPP").await?;
        self.set(&format!("{source}:BURS:STAT"), 0).await?;
        if ends(&volts).1 - ends(&volts).0 < LEAST_SWING {
            if !triggers {
                self.generator.command(&format!("{source}:FUNC DC")).await?;
                return set_level(&mut self.generator, &format!("{source}:VOLT:OFFS"), volts[0])
                    .await;
            }
            volts[0] -= 2.0 * LEAST_SWING;
        }
        let (low, high) = ends(&volts);
        let mut data = String::from("fetbench");
        for (volts, count) in volts.iter().zip(counts) {
            let code = format!(",{:.0}", (2.0 * (volts - low) / (high - low) - 1.0) * 32767.0);
            data += &code.repeat(*count as usize);
        }
        let upload = format!("{source}:DATA:ARB:DAC");
        if !self.settings.has(&upload, &data) {
            self.generator.command(&format!("{source}:DATA:VOL:CLE")).await?;
            self.set(&upload, data).await?;
        }
        let rate = counts.iter().sum::<u64>() as f64 / self.train.period();
        let commands = [
            "FUNC:ARB fetbench",
            "FUNC ARB",
            "FUNC:ARB:FILT OFF",
            &format!("FUNC:ARB:SRAT {rate:.9e}"),
            "VOLT:OFFS 0",
        ];
        self.generator
            .command(&commands.map(|command| format!("{source}:{command}")).join(";:"))
            .await?;
        set_level(&mut self.generator, &format!("{source}:VOLT"), high - low).await?;
        set_level(&mut self.generator, &format!("{source}:VOLT:OFFS"), (high + low) / 2.0).await
    }

    async fn play(&mut self, train: &Train) -> Result<(), DriverError> {
        objection(train)
            .map_or(Ok(()), |why| Err(DriverError::Unable(format!("cannot play this: {why}"))))?;
        (self.train, self.spots, self.armed) = (train.clone(), Vec::new(), None);
        self.scope.prepare(train).await.map_err(of_scope)?;
        // Only a channel that plays a waveform has a Sync, and a steady one should stay steady.
        let (counts, (low, high)) = (sample_counts(train), train.swing(1));
        let leader = usize::from((high - low) / self.gains[1].abs() >= LEAST_SWING);
        for terminal in 0..2 {
            let volts =
                train.levels.iter().map(|level| level.volts[terminal] / self.gains[terminal]);
            self.load(terminal, volts.collect(), &counts, terminal == leader).await?;
        }
        self.set("OUTP:SYNC:SOUR", format!("CH{}", leader + 1)).await?;
        self.set("OUTP:SYNC", 1).await?;
        switch(&mut self.generator, 1, true).await?;
        // Out of step, the drain's highest level could meet an open gate.
        self.generator.command(&format!("SOUR{}:FUNC:ARB:SYNC", leader + 1)).await?;
        switch(&mut self.generator, 2, true).await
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
        self.settings.forget();
        identify_both(&mut self.generator, &mut self.scope).await
    }

    async fn start(&mut self, train: &Train) -> Result<(), DriverError> {
        self.play(train).await.inspect_err(|_| self.settings.forget())
    }

    async fn poll(&mut self) -> Result<Option<Vec<Spot>>, DriverError> {
        self.acquire().await.map_err(of_scope)
    }

    /// If the drain does not go off, the gate goes on pulsing: at 0 V it would be open for good.
    async fn stop(&mut self) -> Result<(), DriverError> {
        switch(&mut self.generator, 2, false).await?;
        switch(&mut self.generator, 1, false).await
    }
}
