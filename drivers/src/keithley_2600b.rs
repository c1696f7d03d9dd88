//! Slow pulses from a two-channel Keithley 2600B, with the gate on `smua` and the drain on `smub`.
//!
//! Timer 1 steps both through their lists, and timer 2 starts a reading in each step. The statements are from Keithley's
//! examples, tm_devices and public lab code. Unconfirmed: the shortest step, that both timers' lists repeat as the
//! sources' do, and that an abort returns to the idle level.

use crate::pulser::{Pulser, PulserDriver, PulserSetup, Spot, Train};
use crate::{DriverError, Scpi};
use async_trait::async_trait;

pub(crate) const DRIVER: PulserDriver = PulserDriver {
    name: "keithley-2600b",
    source_ohms: Some(0.0),
    usual_edge: SHORTEST_STEP,
    reach: |_, _| 40.0,
    objection,
    open,
};

const UNITS: [&str; 2] = ["smua", "smub"];
const SHORTEST_STEP: f64 = 200e-6;
/// A thousandth of a line cycle, and how long a source needs after a reading.
const SHORTEST_READING: f64 = 20e-6;
const RECOVERY: f64 = 60e-6;
const MOST_STEPS: usize = 100;
const MOST_READINGS: usize = 60_000;
const MOST_CURRENT: f64 = 1.0;

struct Step {
    volts: [f64; 2],
    seconds: f64,
    /// From its start.
    window: Option<(f64, f64)>,
}

/// What is running.
struct Expected {
    /// Of each period's readings, those that were asked for.
    wanted: Vec<bool>,
    periods: std::ops::Range<usize>,
    limits: [f64; 2],
}

struct Smu {
    link: Scpi,
    expected: Option<Expected>,
}

fn open(setup: &PulserSetup) -> Box<dyn Pulser> {
    let mut link = setup.connection.link();
    link.set_error_query("print(errorqueue.next())");
    Box::new(Smu { link, expected: None })
}

/// A step has one reading, so a level is cut before each of its windows but the first.
fn steps(train: &Train) -> Vec<Step> {
    let (mut steps, mut start) = (Vec::new(), 0.0);
    for level in &train.levels {
        let end = start + level.seconds;
        let own = train
            .windows
            .iter()
            .filter(|window| (start..end).contains(&((window.0 + window.1) / 2.0)));
        let windows = Vec::from_iter(own.copied().map(Some));
        for (k, window) in
            (if windows.is_empty() { vec![None] } else { windows.clone() }).into_iter().enumerate()
        {
            let until =
                windows.get(k + 1).copied().flatten().map_or(end, |next| next.0 - SHORTEST_READING);
            steps.push(Step {
                volts: level.volts,
                seconds: until - start,
                window: window.map(|(from, to)| (from - start, to - start)),
            });
            start = until;
        }
    }
    steps
}

fn periods(train: &Train) -> std::ops::Range<usize> {
    let first = (train.lead_in / train.period()).ceil() as usize;
    first..first + train.averages as usize
}

fn objection(train: &Train) -> Option<String> {
    let steps = steps(train);
    if train.hold > 0.0 {
        Some("it does not trigger a VNA".into())
    } else if steps.iter().any(|step| step.seconds < 0.999 * SHORTEST_STEP) {
        Some("its edges and windows take at least 200 µs".into())
    } else {
        (steps.len() > MOST_STEPS || steps.len() * periods(train).end > MOST_READINGS)
            .then(|| format!("it holds {MOST_STEPS} steps and {MOST_READINGS} readings"))
    }
}

fn list(values: impl Iterator<Item = f64>) -> String {
    format!("{{{}}}", Vec::from_iter(values.map(|value| format!("{value:.6}"))).join(", "))
}

impl Smu {
    /// `SMU` stands for that terminal's unit.
    async fn order(&mut self, terminal: usize, statement: &str) -> Result<(), DriverError> {
        self.link.order(&statement.replace("SMU", UNITS[terminal])).await
    }

    async fn switch(&mut self, terminal: usize, on: bool) -> Result<(), DriverError> {
        let output = format!("{}.source.output", UNITS[terminal]);
        self.link
            .switch(&format!("{output} = {}", u8::from(on)), &format!("print({output})"), on)
            .await
    }

    async fn is_running(&mut self) -> Result<bool, DriverError> {
        Ok(self.link.agreed_number("print(status.operation.sweeping.condition)").await? != 0.0)
    }

    /// The level that is set, but no more than is measured: a wrong digit must not raise it.
    async fn present_level(&mut self, unit: &str) -> Result<f64, DriverError> {
        let programmed = self.link.number(&format!("print({unit}.source.levelv)")).await?;
        let measured = self.link.number(&format!("print({unit}.measure.v())")).await?;
        Ok(programmed.clamp(measured.min(0.0), measured.max(0.0)))
    }

    /// A level that a DC recipe has left goes down in steps of `step` volts.
    async fn take_down(&mut self, terminal: usize, step: f64) -> Result<(), DriverError> {
        let unit = UNITS[terminal];
        if !self.link.is_on(&format!("print({unit}.source.output)")).await? {
            return Ok(());
        }
        let level = if self.expected.is_some() { 0.0 } else { self.present_level(unit).await? };
        let count = (level.abs() / step).ceil().clamp(1.0, 500.0) as u32;
        for left in (0..count).rev() {
            self.order(
                terminal,
                &format!("SMU.source.levelv = {:.6}", level * f64::from(left) / f64::from(count)),
            )
            .await?;
        }
        // A capacitor may hold the drain up.
        let query = format!("print({unit}.measure.v())");
        if self.link.number(&query).await?.abs() > 0.2 {
            // One wrong reply must not end the run.
            DriverError::verify("its voltage", 0.0, self.link.number(&query).await?, 0.2)?;
        }
        self.switch(terminal, false).await
    }
}

#[async_trait]
impl Pulser for Smu {
    async fn identify(&mut self) -> Result<String, DriverError> {
        let models =
            ["Model 2602", "Model 2604", "Model 2612", "Model 2614", "Model 2634", "Model 2636"];
        self.link.identify(&models, "a Keithley 2600B with two channels").await
    }

    async fn rehearse(&mut self, train: &Train) -> Result<(), DriverError> {
        train.unless(objection)?;
        let (steps, periods) = (steps(train), periods(train));
        let shortest = steps.iter().map(|step| {
            step.window.map_or(step.seconds, |(from, to)| (to - from).min(step.seconds - from))
        });
        let reading =
            (shortest.fold(0.02, f64::min) - RECOVERY - SHORTEST_READING).max(SHORTEST_READING);
        let delay = |step: &Step| {
            step.window.map_or(SHORTEST_READING, |(from, to)| {
                ((from + to - reading) / 2.0).min(step.seconds - reading - RECOVERY)
            })
        };
        let (count, limits) = (
            steps.len() * periods.end,
            train.current_ranges.map(|amperes| amperes.min(MOST_CURRENT)),
        );
        for (terminal, limit) in limits.into_iter().enumerate() {
            let (low, high) = train.swing(terminal);
            let range = [low, high, train.closed_gate * (1 - terminal) as f64]
                .into_iter()
                .fold(1.0, |most, volts| volts.abs().max(most));
            for statement in [
                "SMU.source.func = SMU.OUTPUT_DCVOLTS",
                "SMU.source.levelv = 0",
                &format!("SMU.source.rangev = {range:.6}"),
                &format!("SMU.source.limiti = {limit:e}"),
                &format!("SMU.trigger.source.limiti = {limit:e}"),
                &format!("SMU.measure.rangei = {limit:e}"),
                &format!("SMU.measure.nplc = {:.4}", 50.0 * reading),
                "SMU.measure.autozero = SMU.AUTOZERO_ONCE",
                "SMU.measure.delay = 0",
                "SMU.measure.count = 1",
                "SMU.nvbuffer1.clear()",
                "SMU.nvbuffer2.clear()",
                &format!(
                    "SMU.trigger.source.listv({})",
                    list(steps.iter().map(|step| step.volts[terminal]))
                ),
                "SMU.trigger.measure.iv(SMU.nvbuffer1, SMU.nvbuffer2)",
                "SMU.trigger.source.action = SMU.ENABLE",
                "SMU.trigger.measure.action = SMU.ENABLE",
                "SMU.trigger.source.stimulus = trigger.timer[1].EVENT_ID",
                "SMU.trigger.measure.stimulus = trigger.timer[2].EVENT_ID",
                "SMU.trigger.endpulse.stimulus = 0",
                "SMU.trigger.endpulse.action = SMU.SOURCE_HOLD",
                "SMU.trigger.endsweep.action = SMU.SOURCE_IDLE",
                "SMU.trigger.arm.stimulus = 0",
                "SMU.trigger.arm.count = 1",
                &format!("SMU.trigger.count = {count}"),
            ] {
                self.order(terminal, statement).await?;
            }
        }
        for (timer, delays, count, passes, stimulus) in [
            (
                1,
                list(steps.iter().map(|step| step.seconds)),
                count - 1,
                true,
                "smua.trigger.ARMED_EVENT_ID",
            ),
            (2, list(steps.iter().map(delay)), 1, false, "trigger.timer[1].EVENT_ID"),
        ] {
            let settings = [
                "reset()".into(),
                format!("delaylist = {delays}"),
                format!("count = {count}"),
                format!("passthrough = {passes}"),
                format!("stimulus = {stimulus}"),
            ];
            for setting in settings {
                self.link.order(&format!("trigger.timer[{timer}].{setting}")).await?;
            }
        }
        self.expected = Some(Expected {
            wanted: steps.iter().map(|step| step.window.is_some()).collect(),
            periods,
            limits,
        });
        Ok(())
    }

    /// Both return to their idle levels by themselves, and those hold the gate closed.
    async fn start(&mut self, train: &Train) -> Result<(), DriverError> {
        self.rehearse(train).await?;
        for (terminal, idle) in
            [train.closed_gate, train.levels[0].volts[1]].into_iter().enumerate()
        {
            self.switch(terminal, true).await?;
            self.order(terminal, &format!("SMU.source.levelv = {idle:.6}")).await?;
        }
        // The gate's unit starts the timers, so it comes last.
        self.order(1, "SMU.trigger.initiate()").await?;
        self.order(0, "SMU.trigger.initiate()").await
    }

    async fn poll(&mut self) -> Result<Option<Vec<Spot>>, DriverError> {
        let (false, Some(Expected { wanted, periods, limits })) =
            (self.is_running().await?, &self.expected)
        else {
            return Ok(None);
        };
        let mut spots =
            vec![Spot::default(); wanted.iter().filter(|is_wanted| **is_wanted).count()];
        let (first, last, count) =
            (periods.start * wanted.len() + 1, periods.end * wanted.len(), spots.len());
        self.link.order("format.data = format.ASCII").await?;
        for (terminal, unit) in UNITS.into_iter().enumerate() {
            let query = format!(
                "printbuffer({first}, {last}, {unit}.nvbuffer1.readings, {unit}.nvbuffer2.readings)"
            );
            let numbers = self.link.list(&query).await?;
            if numbers.len() != 2 * (last + 1 - first) {
                return Err(self.link.out_of_step(
                    &query,
                    &format!("{} numbers", numbers.len()),
                    "all readings",
                ));
            }
            let readings = numbers
                .as_chunks()
                .0
                .iter()
                .zip(wanted.iter().cycle())
                .filter(|(_, is_wanted)| **is_wanted);
            for (index, ([amperes, volts], _)) in readings.enumerate() {
                let (spot, limit) = (&mut spots[index % count], limits[terminal]);
                // An overflow reads as no value.
                let amperes = if amperes.is_nan() { limit } else { *amperes };
                spot.volts[terminal] += volts / periods.len() as f64;
                spot.amperes[terminal] += amperes / periods.len() as f64;
                spot.is_clipped[terminal] |= amperes.abs() >= 0.99 * limit || volts.is_nan();
            }
        }
        Ok(Some(spots))
    }

    async fn stop(&mut self) -> Result<(), DriverError> {
        if self.is_running().await? {
            // The gate's idle level closes the channel.
            self.order(0, "SMU.abort()").await?;
            self.order(1, "SMU.abort()").await?;
        }
        self.take_down(1, 1.0).await?;
        self.take_down(0, 0.1).await.map(|()| self.expected = None)
    }
}
