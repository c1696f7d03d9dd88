//! Sends each instrument the commands that recipes use, except those that switch on, move or heat.

use super::survey;
use crate::error::{Error, Result};
use crate::profiles::Link;
use crate::profiles::bench::{Bench, SourceProfile};
use crate::pulse::{Pulse, Timeline};
use drivers::{Clock, DcSetup, DriverError, Shot, Site, SweepGate, SweepSetup, Tuning, Wave};
use serde::Serialize;
use std::time::Duration;

pub const UNTRIED: &str =
    "switching outputs on and reading them, moving tuners or probes, and heating";
const POLL: Duration = Duration::from_millis(50);
const MOST_POLLS: usize = 1200;

#[derive(Serialize)]
pub struct Trial {
    pub instrument: &'static str,
    pub step: &'static str,
    pub passed: bool,
    /// An identity, or what went wrong.
    pub detail: String,
}

struct Rehearsal {
    trials: Vec<Trial>,
    role: &'static str,
    clock: Clock,
}

type Answer<T> = std::result::Result<T, DriverError>;

async fn until(clock: &mut Clock, mut has_ended: impl AsyncFnMut() -> Answer<bool>) -> Answer<()> {
    for _ in 0..MOST_POLLS {
        if has_ended().await? {
            return Ok(());
        }
        clock.wait(POLL).await;
    }
    Err(DriverError::Unable("has not finished within a minute".into()))
}

impl Rehearsal {
    fn note<T>(&mut self, step: &'static str, outcome: Answer<T>) -> Option<T> {
        let detail = outcome.as_ref().err().map(|cause| format!("it {cause}"));
        self.trials.push(Trial {
            instrument: self.role,
            step,
            passed: detail.is_none(),
            detail: detail.unwrap_or_default(),
        });
        outcome.ok()
    }

    /// Nothing more is sent to an instrument that is not what the profile says.
    fn meet(&mut self, link: &Link, identity: Answer<String>) -> Option<()> {
        self.role = link.role;
        let identity = self.note("identify", identity)?;
        self.trials.last_mut().map(|trial| trial.detail = identity)
    }

    async fn source(&mut self, own: &SourceProfile, watchdog: Option<Duration>) -> Option<()> {
        let (mut source, mut setup) =
            (own.driver.driver.open(&own.link.connection), DcSetup::new(5.0));
        self.meet(&own.link, source.identify().await)?;
        let is_off = |state| {
            (state == drivers::OutputState::Off)
                .then_some(())
                .ok_or_else(|| DriverError::Unable("is on: run `fetbench safe`".into()))
        };
        self.note("state", source.state().await.and_then(is_off))?;
        self.note("output off", source.set_output(false).await)?;
        setup.remote_sense = own.remote_sense;
        self.note("set-up", source.prepare(setup).await);
        self.note("current limit", source.set_current_limit(0.01).await);
        self.note(
            "voltage",
            source
                .set_voltage(0.0)
                .await
                .and(source.terminal_voltage().await)
                .and(source.read().await),
        );
        watchdog?;
        self.note(
            "watchdog",
            source.set_watchdog(watchdog).await.and(source.set_watchdog(None).await),
        )
    }

    async fn vna(&mut self, bench: &Bench, mut setup: SweepSetup) -> Option<()> {
        let own = bench.vna.as_ref()?;
        let mut vna = own.driver.open(&own.link.connection);
        self.meet(&own.link, vna.identify().await)?;
        self.note("RF off", vna.set_rf(false).await)?;
        (setup.cal_set, setup.is_raw) = (own.cal_set.clone(), own.correction.has_calibration());
        if bench.pulser.is_some() {
            let mut gated = setup.clone();
            (gated.gate, gated.if_bandwidth) =
                (Some(SweepGate { delay: 1e-6, width: 1e-6, period: 1e-3 }), 1e6);
            match vna.configure(&gated).await {
                // Pulsed I/V can do without.
                Err(DriverError::Unable(_)) => {}
                outcome => drop(self.note("pulsed set-up", outcome)),
            }
        }
        self.note("set-up and calibration", vna.configure(&setup).await)?;
        let sweep = async {
            vna.start_sweep().await?;
            until(&mut self.clock, async || vna.sweep_finished().await).await?;
            vna.read_sweep().await
        };
        let outcome = sweep.await;
        self.note("sweep", outcome).map(drop)
    }

    async fn pulser(&mut self, bench: &Bench) -> Option<()> {
        let own = bench.pulser.as_ref()?;
        let mut pulser = (own.driver.open)(&own.setup);
        self.meet(&own.link, pulser.identify().await)?;
        self.note("outputs off", pulser.stop().await)?;
        let mut train =
            Timeline::new(Pulse::single([0.0; 2], 10.0 * own.edge, 500.0 * own.edge), own.edge)
                .train([[0.0; 2], [0.0; 2], [-0.1, 0.1]]);
        (train.averages, train.current_ranges) = (1, [0.01; 2]);
        self.note("waveforms", pulser.rehearse(&train).await.and(pulser.stop().await))
    }

    async fn generator(&mut self, bench: &Bench) -> Option<()> {
        let own = bench.generator.as_ref()?;
        let mut generator = (own.driver.open)(&own.link.connection, &own.scope.connection);
        self.meet(&own.link, generator.identify().await)?;
        // It may be the pulser too, with a train that a killed run has left playing.
        self.note("outputs off", generator.stop_drain_first().await)?;
        let volts = (0..64).map(|k| 0.01 * f64::from(k % 2)).collect();
        for (step, wave) in [
            ("sines", Wave::Sine { frequency: 1e6, volts: 0.01 }),
            ("waveforms", Wave::Samples { frequency: 1e5, volts }),
        ] {
            self.note(step, generator.load([Some(&wave); 2]).await);
        }
        let shot = Shot { seconds: 1e-5, is_ac_coupled: true, ranges: [Some((-1.0, 1.0)); 4] };
        self.note("oscilloscope", generator.capture(&shot).await).map(drop)
    }

    async fn analyzer(&mut self, bench: &Bench, frequency: f64) -> Option<()> {
        let own = bench.analyzer.as_ref()?;
        let mut analyzer = own.driver.open(&own.link.connection);
        self.meet(&own.link, analyzer.identify().await)?;
        self.note("set-up", analyzer.configure(own.is_dc_coupled).await)?;
        let sweep = async {
            analyzer.start(Tuning { frequency, bandwidth: 1e3, attenuation: 30.0 }).await?;
            until(&mut self.clock, async || analyzer.has_finished().await).await?;
            analyzer.peak().await
        };
        let outcome = sweep.await;
        self.note("sweep", outcome).map(drop)
    }

    async fn rf_sources(&mut self, bench: &Bench, frequency: f64) {
        for (own, link) in
            bench.rf_source.iter().flat_map(|own| own.links.iter().map(move |link| (own, link)))
        {
            let mut source = own.driver.open(&link.connection);
            if self.meet(link, source.identify().await).is_some()
                && self.note("RF off", source.set_output(false).await).is_some()
            {
                self.note("tone", source.set(frequency, -20.0).await);
            }
        }
    }

    async fn load_pull(&mut self, bench: &Bench, frequency: f64) {
        for own in bench.tuners.iter().flatten() {
            let mut tuner = (own.driver.open)(&own.setup);
            if self.meet(&own.link, tuner.identify().await).is_some() {
                self.note("travel", tuner.travel().await);
            }
        }
        for own in bench.meters.iter().flatten() {
            let mut meter = own.driver.open(&own.link.connection);
            if self.meet(&own.link, meter.identify().await).is_some() {
                self.note("set-up", meter.configure(frequency).await);
                let zeroed = async {
                    meter
                        .start_zeroing()
                        .await
                        .and(until(&mut self.clock, async || meter.has_zeroed().await).await)
                }
                .await;
                self.note("zeroing", zeroed);
                self.note("reading", meter.read().await);
            }
        }
    }

    async fn station(&mut self, bench: &Bench) -> Option<()> {
        if let Some(own) = &bench.chuck {
            let mut chuck = own.driver.open(&own.link.connection);
            let identity = chuck.identify(&mut self.clock).await;
            if self.meet(&own.link, identity).is_some() {
                let outcome = chuck
                    .read(&mut self.clock)
                    .await
                    .and(chuck.is_set_to(300.0, &mut self.clock).await);
                self.note("reading", outcome);
            }
        }
        let own = bench.prober.as_ref()?;
        let (mut prober, site) =
            (own.driver.open(&own.link.connection), Site { column: 0, row: 0, subsite: 0 });
        self.meet(&own.link, prober.identify().await)?;
        self.note("map", prober.has(site).await.and(prober.is_at(site).await)).map(drop)
    }
}

/// The VNA sweeps from `start` to `stop`, and the other instruments work at `start`.
pub async fn hold(bench: &Bench, [start, stop]: [f64; 2]) -> Result<Vec<Trial>> {
    let found = survey::take(bench).await;
    if let Some(live) =
        found.iter().find(|own| ["gate", "drain"].contains(&own.name) && own.is_on == Some(true))
    {
        return Err(Error::failure(format!("the {} is on", live.role))
            .help("`fetbench safe` takes the outputs down in order"));
    }
    let mut all = Rehearsal {
        trials: Vec::new(),
        role: "",
        clock: Clock::new(bench.simulated_clock.clone()),
    };
    all.vna(bench, SweepSetup::new(start, stop, 11, -20.0)).await;
    all.rf_sources(bench, start).await;
    all.generator(bench).await;
    all.pulser(bench).await;
    if let Some(dc) = &bench.dc {
        all.source(&dc.drain, dc.watchdog).await;
        all.source(&dc.gate, None).await;
    }
    all.analyzer(bench, start).await;
    all.load_pull(bench, start).await;
    all.station(bench).await;
    Ok(all.trials)
}
