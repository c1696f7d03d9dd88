//! Measures pulsed points. A pulser has no current limit, so `approach` first feels its way to
//! each with a few short pulses, and `aim` then finds the levels that give the voltages asked for.

mod aim;
mod approach;

use super::envelope::{self, Overload};
use super::limits::check_train;
use super::outputs::Outputs;
use super::{Gatekeeper, Halt, Step};
use crate::error::{Error, Kind, Result};
use crate::plan::{Bias, Gate, Pulsing};
use crate::profiles::pulser::PulserProfile;
use crate::pulse::{Levels, Pulse, Timeline};
use crate::storage::Reading;
use aim::Aim;
use approach::Explored;
use drivers::{Spot, Train};
use rf::Matrix2;
use rf::units::format;
use std::time::Duration;

const MOST_TRIES: usize = 8;
const POLL: Duration = Duration::from_millis(20);
/// A current range reaches this far beyond its limit, so that passing the limit shows.
const HEADROOM: f64 = 1.1;
/// A step's range is this many times the current that the short pulses have found.
const STEP_RANGE: f64 = 4.0;

pub(super) struct Pulsed {
    pulser: PulserProfile,
    averages: u32,
    explored: Explored,
}

impl Pulsed {
    pub(super) fn new(pulsing: &Pulsing, outputs: &Outputs) -> Result<Self> {
        let (pulser, _) = outputs.pulser.as_ref().ok_or_else(not_pulsed)?;
        Ok(Self {
            pulser: pulser.clone(),
            averages: pulsing.averages,
            explored: Explored::default(),
        })
    }
}

fn not_pulsed() -> Error {
    Error::failure("the bench is not set up for pulses")
}

/// What a pulsed point has given.
pub struct PulsedReading {
    /// Late in the pulse.
    pub reading: Reading,
    /// In the order of time.
    pub waveform: Vec<(f64, Reading)>,
    pub s: Vec<Matrix2>,
    /// Whether the device had the voltages that were asked for.
    pub is_on_target: bool,
}

/// What a train is to put on the device.
struct Shot {
    pulse: Pulse,
    timeline: Timeline,
    asked: Levels,
}

impl Shot {
    fn new(pulse: Pulse, top: [f64; 2], pinch_off: f64, edge: f64) -> Self {
        let preset =
            pulse.preset.map_or(pulse.rest, |preset| [pinch_off.min(pulse.rest[0]), preset.vds]);
        Self { pulse, timeline: Timeline::new(pulse, edge), asked: [pulse.rest, preset, top] }
    }

    /// Each spot of a train, with the level that it belongs to.
    fn by_level<'a>(&self, spots: &'a [Spot]) -> impl Iterator<Item = (usize, &'a Spot)> + use<'a> {
        let (is_step, last) = (self.pulse.is_recorded, spots.len() - 1);
        spots.iter().enumerate().map(move |(index, spot)| match (is_step, index) {
            (true, _) => (if index == last { 0 } else { 2 }, spot),
            (false, _) => (if index == last { 2 } else { index }, spot),
        })
    }

    fn reading(
        &self,
        train: &Train,
        spots: &[Spot],
        s: Vec<Matrix2>,
        is_on_target: bool,
    ) -> PulsedReading {
        let reading =
            |Spot { volts: [vgs, vds], amperes: [ig, id], .. }: Spot| Reading { vgs, vds, ig, id };
        let mut waveform: Vec<_> = self
            .timeline
            .times(train)
            .into_iter()
            .zip(spots.iter().copied().map(reading))
            .collect();
        waveform.sort_by(|a, b| a.0.total_cmp(&b.0));
        PulsedReading { reading: waveform[waveform.len() - 1].1, waveform, s, is_on_target }
    }
}

impl Gatekeeper {
    fn pulsed(&mut self) -> Result<&mut Pulsed> {
        self.pulsed.as_mut().ok_or_else(not_pulsed)
    }

    pub(super) async fn stop_pulses(&mut self) -> Result<()> {
        self.outputs.ask_pulser(async |pulser| pulser.stop().await).await
    }

    /// Measures one point, after its train has run for `settle`. The pulser is off again after it.
    pub async fn pulse(&mut self, bias: Bias, settle: Duration) -> Step<PulsedReading> {
        self.heed_operator()?;
        let (Gate::Voltage(vgs), Some(pulse)) = (bias.gate, bias.pulse) else {
            return Err(not_pulsed().into());
        };
        let Pulsed { pulser, averages, .. } = self.pulsed()?;
        let (pulser, averages) = (pulser.clone(), *averages);
        let shot = Shot::new(pulse, [vgs, bias.vds], self.device.pinch_off, pulser.edge);
        shot.asked
            .iter()
            .try_for_each(|[vgs, vds]| self.admit(Bias::steady(Gate::Voltage(*vgs), *vds)))?;
        let currents = self.approach(&shot).await?;
        let mut aim = Aim::new(shot.asked, currents, &pulser, &self.device);
        if pulse.is_recorded {
            return self.follow_step(&shot, aim.levels, currents[0].max(currents[2])).await;
        }
        let mut tries = 0;
        let (mut train, mut spots, mut s);
        loop {
            train = self.train(&shot, aim.levels);
            (train.lead_in, train.averages) = (settle.as_secs_f64(), averages);
            (spots, s) = self.play(&train, false).await?;
            self.judge(&shot, &train, &spots, Some(&pulse))?;
            tries += 1;
            if tries == MOST_TRIES || !aim.correct(shot.by_level(&spots)) {
                break;
            }
        }
        // A pulser may have to be told beforehand that it is to go on for the VNA.
        if let Some(grid) = &self.grid {
            train.hold = 2.0 * grid.duration.as_secs_f64() + 1.0;
            (spots, s) = self.play(&train, true).await?;
            self.judge(&shot, &train, &spots, Some(&pulse))?;
        }
        let point = shot.reading(&train, &spots, s, aim.is_met(shot.by_level(&spots)));
        self.pulsed()?.explored.reached(shot.asked[2], point.reading.vds, point.reading.id);
        Ok(point)
    }

    /// The current changes all through a step, so its levels stay as the short pulses found them.
    async fn follow_step(
        &mut self,
        shot: &Shot,
        levels: Levels,
        amperes: f64,
    ) -> Step<PulsedReading> {
        let mut train = self.train(shot, levels);
        // One step goes by unrecorded, so that the next starts from a full rest.
        train.lead_in = 0.95 * train.period();
        let widest = train.current_ranges[1];
        train.current_ranges[1] = (STEP_RANGE * amperes).clamp(0.01 * widest, widest);
        let mut spots = self.play(&train, false).await?.0;
        if train.current_ranges[1] < widest && spots.iter().any(|spot| spot.is_clipped[1]) {
            // Only what is known to be safe may be played again.
            self.check_before_repeating(shot, &train)?;
            train.current_ranges[1] = widest;
            spots = self.play(&train, false).await?.0;
        }
        self.judge(shot, &train, &spots, Some(&shot.pulse))?;
        Ok(shot.reading(&train, &spots, Vec::new(), true))
    }

    /// A clipped current is at least its range.
    fn check_before_repeating(&self, shot: &Shot, train: &Train) -> Step<()> {
        let vds = shot.asked[0][1].max(shot.asked[2][1]);
        let (most, overload) = envelope::most_current(&self.device, Some(&shot.pulse), vds, 0.0);
        if train.current_ranges[1] > most { Err(Halt::Overload(overload)) } else { Ok(()) }
    }

    fn train(&self, shot: &Shot, levels: Levels) -> Train {
        let (mut train, device) = (shot.timeline.train(levels), &self.device);
        train.closed_gate = device.pinch_off;
        let id_max = device.pulse.map_or(device.id_max, |limits| limits.id_max);
        train.current_ranges = [HEADROOM * device.ig_max, HEADROOM * id_max];
        train
    }

    async fn play(&mut self, train: &Train, sweeps: bool) -> Step<(Vec<Spot>, Vec<Matrix2>)> {
        self.heed_operator()?;
        check_train(&self.device, train)?;
        self.outputs.ask_pulser(async |pulser| pulser.start(train).await).await?;
        self.dwell(Duration::from_secs_f64(train.lead_in)).await?;
        let s = if sweeps { self.sweep().await? } else { Vec::new() };
        // An oscilloscope may wait for its trigger once for each window.
        let passes = f64::from(train.averages + 2) * train.windows.len().min(12) as f64;
        let patience = Duration::from_secs_f64(10.0 + 2.0 * (train.hold + passes * train.period()));
        let mut waited = Duration::ZERO;
        loop {
            if let Some(spots) = self.outputs.ask_pulser(async |pulser| pulser.poll().await).await?
            {
                self.stop_pulses().await?;
                return Ok((spots, s));
            }
            if waited > patience {
                let message =
                    format!("the pulses have not been measured after {} s", waited.as_secs());
                return Err(Error::new(Kind::Transient, message)
                    .help("check the trigger's cable")
                    .into());
            }
            let pause = POLL.max(waited / 16).min(10 * POLL);
            self.idle(pause).await?;
            waited += pause;
        }
    }

    /// Holds the rest to the limits for DC, and the top to those of `pulse`.
    fn judge(
        &mut self,
        shot: &Shot,
        train: &Train,
        spots: &[Spot],
        pulse: Option<&Pulse>,
    ) -> Step<()> {
        let resting = shot.by_level(spots).find(|(level, _)| *level == 0);
        let resting_watts = resting.map_or(0.0, |(_, spot)| spot.volts[1] * spot.amperes[1]);
        let ohms = self.pulsed()?.pulser.ohms;
        for ((level, spot), window) in shot.by_level(spots).zip(&train.windows) {
            if (0..2).any(|k| {
                spot.is_clipped[k] && spot.amperes[k].abs() < 0.05 * train.current_ranges[k]
            }) {
                return Err(Error::new(
                    Kind::Transient,
                    "a reading of the pulses is clipped, though its current is small",
                )
                .help("check the probes' factors, and the gains in [pulser]")
                .into());
            }
            let most = envelope::most_current(
                &self.device,
                pulse.filter(|_| level == 2),
                spot.volts[1],
                resting_watts,
            );
            match envelope::judge_spot(&self.device, shot.asked[level], spot, most)? {
                Some(Overload::Power | Overload::DrainCurrent) if level == 0 => {
                    return Err(Halt::Overload(Overload::Quiescent));
                }
                Some(overload) => return Err(Halt::Overload(overload)),
                None => confirm(volts_at(train, window.0), spot, ohms)?,
            }
        }
        Ok(())
    }
}

fn volts_at(train: &Train, mut time: f64) -> [f64; 2] {
    let level = train.levels.iter().find(|level| {
        time -= level.seconds;
        time < 0.0
    });
    level.map_or([f64::NAN; 2], |level| level.volts)
}

/// Fails if the device has another voltage than the source's level and resistance explain.
fn confirm(levels: [f64; 2], spot: &Spot, ohms: [f64; 2]) -> Result<()> {
    for (terminal, name) in ["gate", "drain"].into_iter().enumerate() {
        let (level, drop) = (levels[terminal], ohms[terminal] * spot.amperes[terminal]);
        // The cables add to the resistance.
        let allowance = 0.2 + 0.1 * level.abs() + 0.3 * drop.abs() + spot.amperes[terminal].abs();
        if (spot.volts[terminal] + drop - level).abs() > allowance {
            let (wanted, found) = (format(level - drop, "V"), format(spot.volts[terminal], "V"));
            return Err(Error::failure(format!("the pulser should give the {name} {wanted}, but it measures {found}"))
                .help("check the wiring, the probes' factors, and the gains, resistances and `edge` in [pulser]"));
        }
    }
    Ok(())
}
