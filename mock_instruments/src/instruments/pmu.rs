//! A Keithley 4225-PMU behind KXCI, in segment ARB mode, with the gate on channel 1.

use super::Endpoint;
use crate::device::OperatingPoint;
use crate::pulses::{Piece, Waveform};
use crate::world::World;
use std::collections::HashMap;

const OHMS: f64 = 50.0;
const SETTLING: f64 = 60e-9;
const COMMAND_TIME: f64 = 1e-3;
/// The instants of a window whose mean is its reading, as shares of its length.
const SAMPLES: [f64; 2] = [0.211, 0.789];
const LISTS: [&str; 7] =
    ["TIME", "STARTV", "STOPV", "MEAS:TYPE", "MEAS:START", "MEAS:STOP", "TRIG"];

type Refusal = &'static str;
const COMMAND_ERROR: Refusal = "KXCI command error. (-992)";
/// The real texts and codes of these two are not known.
const RANGE_ERROR: Refusal = "Parameter out of range. (-122)";
const SEQUENCE_ERROR: Refusal = "Invalid segment ARB sequence. (-823)";

#[derive(Clone)]
struct Channel {
    is_on: bool,
    volts: f64,
    amperes: f64,
    load: f64,
    /// By sequence, in the order of `LISTS`.
    sequences: HashMap<u64, [Vec<f64>; 7]>,
    order: Vec<f64>,
    data: Vec<[f64; 2]>,
}

impl Default for Channel {
    fn default() -> Self {
        Self {
            is_on: false,
            volts: 10.0,
            amperes: 0.01,
            load: 1e6,
            sequences: HashMap::new(),
            order: Vec::new(),
            data: Vec::new(),
        }
    }
}

#[derive(Default)]
pub(crate) struct Pmu {
    is_segment_arb: bool,
    channels: [Channel; 2],
    /// The bench's time at which the present run ends.
    ends: Option<f64>,
    error: Option<Refusal>,
}

impl Channel {
    /// The lists of a sequence, if they fit together and the ranges.
    fn sequence(&self, number: f64) -> Result<&[Vec<f64>; 7], Refusal> {
        let lists @ [times, from, to, kinds, starts, stops, _] =
            self.sequences.get(&(number as u64)).ok_or(SEQUENCE_ERROR)?;
        let is_whole = !times.is_empty()
            && lists.iter().all(|list| list.len() == times.len())
            && from[1..] == to[..to.len() - 1];
        let has_window = |k: usize| match kinds[k] {
            0.0 => starts[k] == 0.0 && stops[k] == 0.0,
            _ => starts[k] < stops[k] && stops[k] <= times[k],
        };
        match is_whole && (0..times.len()).all(has_window) {
            false => Err(SEQUENCE_ERROR),
            _ if times.iter().any(|time| *time < 19.9e-9)
                || from.iter().chain(to).any(|volts| volts.abs() > self.volts) =>
            {
                Err(RANGE_ERROR)
            }
            true => Ok(lists),
        }
    }

    /// It is 50 Ω itself, whatever load it is told to assume.
    fn factor(&self) -> f64 {
        if self.is_on { (self.load + OHMS) / self.load } else { 0.0 }
    }
}

impl Pmu {
    fn is_running(&mut self, world: &mut World) -> bool {
        if self.ends.take_if(|ends| world.time.now() >= *ends).is_some() {
            world.cut_short();
        }
        self.ends.is_some()
    }

    fn run(&mut self, world: &mut World) -> Result<(), Refusal> {
        let [gate, drain] = &self.channels;
        if !self.is_segment_arb || gate.order.is_empty() || gate.order != drain.order {
            return Err(SEQUENCE_ERROR);
        }
        let (mut parts, mut windows) = (Vec::new(), Vec::new());
        for entry in gate.order.chunks_exact(2) {
            let (first, second) = (gate.sequence(entry[0])?, drain.sequence(entry[0])?);
            // Both channels of a card share one clock.
            let [times, _, _, kinds, starts, stops, triggers] =
                Some(first).filter(|first| first[0] == second[0]).ok_or(SEQUENCE_ERROR)?;
            let volts = |list: usize, k: usize| {
                [first[list][k] * gate.factor(), second[list][k] * drain.factor()]
            };
            let pieces = (0..times.len())
                .map(|k| Piece { seconds: times[k], from: volts(1, k), to: volts(2, k) })
                .collect();
            let (mut instants, mut lengths, mut start) = (Vec::new(), Vec::new(), 0.0);
            for k in 0..times.len() {
                if kinds[k] != 0.0 {
                    instants.extend(
                        SAMPLES.map(|share| start + starts[k] + share * (stops[k] - starts[k])),
                    );
                    lengths.push(stops[k] - starts[k]);
                }
                start += times[k];
            }
            if windows.len() as f64 + lengths.len() as f64 * entry[1] > 65_536.0 || entry[1] < 1.0 {
                return Err(RANGE_ERROR);
            }
            windows.extend(lengths.iter().cycle().take(lengths.len() * entry[1] as usize));
            let has_trigger = triggers[0] != 0.0 && triggers.contains(&0.0);
            parts.push((
                Waveform {
                    pieces,
                    outputs_on: [gate.is_on, drain.is_on],
                    ohms: [OHMS; 2],
                    settling: SETTLING,
                },
                entry[1] as u64,
                instants,
                has_trigger,
            ));
        }
        let seen = world.play_through(&parts);
        self.ends = Some(
            world.time.now()
                + parts
                    .iter()
                    .map(|(waveform, count, ..)| waveform.seconds() * *count as f64)
                    .sum::<f64>(),
        );
        for (terminal, channel) in self.channels.iter_mut().enumerate() {
            let reading = |(points, seconds): (&[OperatingPoint], &f64)| {
                let share = 1e-4 * (1e-6 / seconds).max(0.05).sqrt();
                let mut mean = |value: fn(&OperatingPoint) -> [f64; 2], range: f64| {
                    let mean = points.iter().map(|point| value(point)[terminal]).sum::<f64>()
                        / points.len() as f64;
                    world.metered(mean, share * range).clamp(-range, range)
                };
                [
                    mean(|at| [at.vgs, at.vds], 1.1 * channel.volts),
                    mean(|at| [at.ig, at.id], channel.amperes),
                ]
            };
            let data = seen.chunks(SAMPLES.len()).zip(&windows).map(reading).collect();
            // The set-up is dropped after each run.
            *channel = Channel { data, is_on: channel.is_on, ..Channel::default() };
        }
        Ok(())
    }

    fn for_channel(&mut self, header: &str, numbers: &[f64]) -> Result<Option<String>, Refusal> {
        let (number, values) = numbers.split_first().ok_or(COMMAND_ERROR)?;
        let channel =
            self.channels.get_mut((*number as usize).wrapping_sub(1)).ok_or(RANGE_ERROR)?;
        let list = header
            .strip_prefix(":PMU:SARB:SEQ:")
            .map(|name| name.strip_suffix(":ADD").map_or((name, false), |name| (name, true)));
        match (header, values) {
            (":PMU:SOURCE:RANGE", &[volts @ (10.0 | 40.0)]) => channel.volts = volts,
            (":PMU:MEASURE:RANGE", &[2.0, amperes])
                if [0.01, if channel.volts == 10.0 { 0.2 } else { 0.8 }].contains(&amperes) =>
            {
                channel.amperes = amperes
            }
            (":PMU:LOAD", &[ohms @ 1.0..=1e7]) => channel.load = ohms,
            (":PMU:OUTPUT:STATE", &[state @ (0.0 | 1.0)]) => channel.is_on = state == 1.0,
            (":PMU:SARB:WFM:SEQ:LIST", order) if order.len().is_multiple_of(2) => {
                channel.order = order.into()
            }
            (":PMU:DATA:COUNT?", []) => return Ok(Some(channel.data.len().to_string())),
            (":PMU:DATA:GET", &[first, count @ ..=2048.0]) => {
                let points = channel.data.iter().skip(first as usize).take(count as usize);
                return Ok(Some(
                    points
                        .map(|[volts, amperes]| format!("{volts:.6e},{amperes:.6e},0,0"))
                        .collect::<Vec<_>>()
                        .join(";"),
                ));
            }
            (_, [sequence, values @ ..]) if values.len() <= 128 => {
                let (name, adds) = list.ok_or(COMMAND_ERROR)?;
                let place = LISTS.iter().position(|known| *known == name).ok_or(COMMAND_ERROR)?;
                let list = &mut channel.sequences.entry(*sequence as u64).or_default()[place];
                list.truncate(if adds { usize::MAX } else { 0 });
                list.extend(values);
            }
            _ => return Err(COMMAND_ERROR),
        }
        Ok(None)
    }

    fn answer(&mut self, message: &str, world: &mut World) -> Result<Option<String>, Refusal> {
        let (header, arguments) = message.split_once(' ').unwrap_or((message, ""));
        let is_running = self.is_running(world);
        match (header, arguments) {
            ("*IDN?", "") => {
                return Ok(Some("KEITHLEY INSTRUMENTS,KI4200A,SIMULATED,V1.13".into()));
            }
            (":ERROR:LAST:GET", "") => return Ok(Some(self.error.unwrap_or("No error.").into())),
            (":PMU:TEST:STATUS?", "") => return Ok(Some(u8::from(is_running).to_string())),
            (":ERROR:LAST:CLEAR", "") => self.error = None,
            (":PMU:ABORT", "") => self.abort(world),
            (":PMU:INIT", mode @ ("0" | "1")) if !is_running => {
                (self.is_segment_arb, self.channels) = (mode == "1", Default::default())
            }
            (":PMU:RPM:CONFIGURE", "PMU1-1, 0" | "PMU1-2, 0") => {}
            (":PMU:EXECUTE", "") if !is_running => self.run(world)?,
            _ => {
                let numbers: Option<Vec<f64>> = arguments
                    .split(',')
                    .map(|word| word.trim().parse().ok().filter(|x: &f64| x.is_finite()))
                    .collect();
                let reply = self.for_channel(header, &numbers.ok_or(COMMAND_ERROR)?);
                if is_running {
                    world.switch_train(self.channels.each_ref().map(|channel| channel.is_on));
                    world.watch();
                }
                return reply;
            }
        }
        Ok(None)
    }

    fn abort(&mut self, world: &mut World) {
        if self.ends.take().is_some() {
            world.cut_short();
        }
        self.channels.iter_mut().for_each(|channel| channel.is_on = false);
    }
}

impl Endpoint for Pmu {
    /// What it has refused is acknowledged all the same.
    fn execute(&mut self, message: &str, world: &mut World) -> Vec<u8> {
        world.spend(COMMAND_TIME);
        match self.answer(message.trim_end_matches('\0').trim(), world) {
            Ok(Some(reply)) => format!("{reply}\0").into(),
            Ok(None) => "ACK\0".into(),
            Err(refusal) => {
                self.error = Some(refusal);
                "ACK\0".into()
            }
        }
    }

    fn refuse(&mut self) -> Vec<u8> {
        self.error = Some(COMMAND_ERROR);
        "ACK\0".into()
    }

    fn restart(&mut self, world: &mut World) {
        self.abort(world);
        *self = Self::default();
    }

    fn idle(&mut self, world: &mut World) {
        self.is_running(world);
    }
}
