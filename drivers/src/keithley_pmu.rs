//! A Keithley 4225-PMU in a 4200A-SCS, over KXCI, with the gate on channel 1 and the drain on 2.
//!
//! The commands are from Keithley's examples and from public programs, for Clarius 1.13 and 1.14.
//! Unconfirmed: the reply of `:ERROR:LAST:GET` when there is no error, and that a segment's spot
//! mean comes as `V,I,T,S`.
//!
//! The outputs rest at 0 V between runs, so each run closes the gate before it raises the drain,
//! and ends by itself the other way round, whatever becomes of this program.

use crate::pulser::{PULSE_GRID, Pulser, PulserDriver, PulserSetup, Spot, Train};
use crate::{DriverError, Scpi};
use async_trait::async_trait;

pub(crate) const DRIVER: PulserDriver = PulserDriver {
    name: "keithley-4225-pmu",
    source_ohms: Some(50.0),
    usual_edge: 200e-9,
    reach: |_, _| 40.0,
    objection,
    open,
};

const MOST_SEGMENTS: usize = 2048;
const VALUES_PER_MESSAGE: usize = 128;
const POINTS_PER_MESSAGE: usize = 2048;
const MOST_POINTS: usize = 65_536;
/// Longer ones are split, since their limit is not confirmed.
const LONGEST_SEGMENT: f64 = 1.0;
const SHORTEST_SEGMENT: f64 = 20e-9;
const SHORTEST_EDGE: f64 = 100e-9;
/// Each step of the way up and down.
const APPROACH: f64 = 10e-6;

#[derive(Clone, Copy)]
struct Segment {
    seconds: f64,
    from: [f64; 2],
    to: [f64; 2],
    /// From the segment's start.
    window: Option<(f64, f64)>,
}

struct Pmu {
    link: Scpi,
    /// Of the present run: its windows and averages, and each channel's current range.
    expected: (usize, usize, [f64; 2]),
}

fn open(setup: &PulserSetup) -> Box<dyn Pulser> {
    let link = setup.connection.link().with_greeting("").with_line_ending("\0");
    Box::new(Pmu { link, expected: (0, 0, [0.0; 2]) })
}

fn on_grid(seconds: f64) -> f64 {
    (seconds / PULSE_GRID).round() * PULSE_GRID
}

/// A segment has one window at most, so each level is cut at the ends of its windows.
fn period(train: &Train) -> Vec<Segment> {
    let (mut segments, mut start) = (Vec::new(), 0.0);
    for (index, level) in train.levels.iter().enumerate() {
        let (volts, end) = (level.volts, start + level.seconds - train.edge);
        let windows = train
            .windows
            .iter()
            .filter(|window| (start..end).contains(&((window.0 + window.1) / 2.0)));
        let mut now = start;
        for (until, opening) in windows
            .map(|window| (window.1.min(end), Some(window.0)))
            .chain([(end, None)])
            .collect::<Vec<_>>()
        {
            while on_grid(until - now) >= SHORTEST_SEGMENT {
                let is_last = until - now < 1.5 * LONGEST_SEGMENT;
                let seconds = if is_last { on_grid(until - now) } else { LONGEST_SEGMENT };
                let window = opening
                    .filter(|_| is_last)
                    .map(|opening| (on_grid((opening - now).max(0.0)), seconds));
                segments.push(Segment { seconds, from: volts, to: volts, window });
                now += seconds;
            }
        }
        start += level.seconds;
        let to = train.levels[(index + 1) % train.levels.len()].volts;
        segments.push(Segment { seconds: on_grid(start - now), from: volts, to, window: None });
    }
    segments
}

fn path(corners: &[[f64; 2]]) -> Vec<Segment> {
    corners
        .windows(2)
        .map(|pair| Segment { seconds: APPROACH, from: pair[0], to: pair[1], window: None })
        .collect()
}

fn objection(train: &Train) -> Option<String> {
    if train.edge < SHORTEST_EDGE * 0.999 {
        return Some("its edges take at least 100 ns".into());
    }
    let segments = if train.period() < 1e3 { period(train) } else { Vec::new() };
    if segments.is_empty()
        || 2 * segments.len() + 6 > MOST_SEGMENTS
        || train.windows.len() * train.averages as usize > MOST_POINTS
    {
        return Some(format!("it holds {MOST_SEGMENTS} segments and {MOST_POINTS} readings"));
    }
    let measured =
        segments.iter().filter(|segment| segment.window.is_some_and(|(start, stop)| start < stop));
    (measured.count() != train.windows.len()).then(|| "its windows last at least 20 ns".into())
}

impl Pmu {
    /// KXCI answers `ACK` even to what it has refused, so the error is asked for after each.
    async fn command(&mut self, command: &str) -> Result<(), DriverError> {
        self.acknowledged(command).await?;
        let error = self.link.query(":ERROR:LAST:GET").await?;
        if !error.contains("(-") {
            return Ok(());
        }
        self.acknowledged(":ERROR:LAST:CLEAR").await?;
        Err(DriverError::Refused {
            command: command.chars().take(80).collect(),
            errors: error.replace(char::is_control, "?"),
        })
    }

    async fn acknowledged(&mut self, command: &str) -> Result<(), DriverError> {
        match self.link.query(command).await? {
            reply if reply == "ACK" => Ok(()),
            reply => Err(self.link.out_of_step(command, &reply, "ACK")),
        }
    }

    async fn load(
        &mut self,
        terminal: usize,
        sequence: usize,
        segments: &[Segment],
        triggers: bool,
    ) -> Result<(), DriverError> {
        let each =
            |value: &dyn Fn(&Segment) -> String| segments.iter().map(value).collect::<Vec<_>>();
        let window = |segment: &Segment| segment.window.unwrap_or_default();
        let lists = [
            ("TIME", each(&|segment| format!("{:.8}", segment.seconds))),
            ("STARTV", each(&|segment| format!("{:.4}", segment.from[terminal]))),
            ("STOPV", each(&|segment| format!("{:.4}", segment.to[terminal]))),
            ("MEAS:TYPE", each(&|segment| u8::from(segment.window.is_some()).to_string())),
            ("MEAS:START", each(&|segment| format!("{:.8}", window(segment).0))),
            ("MEAS:STOP", each(&|segment| format!("{:.8}", window(segment).1))),
            (
                "TRIG",
                (0..segments.len())
                    .map(|index| u8::from(triggers && index == 0).to_string())
                    .collect(),
            ),
        ];
        for (name, values) in lists {
            for (part, values) in values.chunks(VALUES_PER_MESSAGE).enumerate() {
                let more = if part > 0 { ":ADD" } else { "" };
                self.acknowledged(&format!(
                    ":PMU:SARB:SEQ:{name}{more} {}, {sequence}, {}",
                    terminal + 1,
                    values.join(", ")
                ))
                .await?;
            }
        }
        Ok(())
    }

    /// (volts, amperes) of each reading.
    async fn readings(
        &mut self,
        channel: usize,
        count: usize,
    ) -> Result<Vec<(f64, f64)>, DriverError> {
        let held = self.link.agreed_number(&format!(":PMU:DATA:COUNT? {channel}")).await?;
        DriverError::verify("its number of readings", count as f64, held, 0.0)?;
        let mut readings = Vec::new();
        for first in (0..count).step_by(POINTS_PER_MESSAGE) {
            let length = POINTS_PER_MESSAGE.min(count - first);
            let query = format!(":PMU:DATA:GET {channel}, {first}, {length}");
            let reply = self.link.agreed(&query).await?;
            let reading = |point: &str| {
                let mut fields = point
                    .split(',')
                    .map(|field| field.trim().parse().ok().filter(|x: &f64| x.is_finite()));
                Some((fields.next()??, fields.next()??))
            };
            let part: Option<Vec<_>> = reply.split_terminator(';').map(reading).collect();
            readings.extend(
                part.filter(|part| part.len() == length)
                    .ok_or_else(|| self.link.out_of_step(&query, &reply, "a list of readings"))?,
            );
        }
        Ok(readings)
    }

    async fn is_running(&mut self) -> Result<bool, DriverError> {
        self.link.is_on(":PMU:TEST:STATUS?").await
    }
}

#[async_trait]
impl Pulser for Pmu {
    async fn identify(&mut self) -> Result<String, DriverError> {
        self.link.identify(&["KI4200"], "a Keithley 4200A").await
    }

    async fn rehearse(&mut self, train: &Train) -> Result<(), DriverError> {
        train.unless(objection)?;
        let (measured, rest, closed) = (period(train), train.levels[0].volts, train.closed_gate);
        let plain = period(&Train { windows: Vec::new(), ..train.clone() });
        let mut corners = [[0.0, 0.0], [closed, 0.0], [closed, rest[1]], rest];
        let up = path(&corners);
        corners.reverse();
        let loops = |seconds: f64| (seconds / train.period()).ceil() as u64;
        let order = [
            (1, 1),
            (2, loops(train.lead_in)),
            (3, train.averages.into()),
            (2, loops(train.hold)),
            (4, 1),
        ];
        let order: Vec<_> = order
            .iter()
            .filter(|(_, loops)| *loops > 0)
            .map(|(sequence, loops)| format!("{sequence}, {loops}"))
            .collect();

        self.acknowledged(":ERROR:LAST:CLEAR").await?;
        self.command(":PMU:INIT 1").await?;
        let mut ranges = [0.0; 2];
        for (terminal, range) in ranges.iter_mut().enumerate() {
            let (channel, (low, high), wanted) =
                (terminal + 1, train.swing(terminal), train.current_ranges[terminal]);
            let is_small = terminal == 0 && low.min(closed) >= -10.0 && high <= 10.0;
            *range = if wanted <= 0.01 {
                0.01
            } else if is_small {
                0.2
            } else {
                0.8
            };
            self.acknowledged(&format!(":PMU:RPM:CONFIGURE PMU1-{channel}, 0")).await?;
            self.acknowledged(&format!(
                ":PMU:SOURCE:RANGE {channel}, {}",
                if is_small { 10 } else { 40 }
            ))
            .await?;
            self.acknowledged(&format!(":PMU:MEASURE:RANGE {channel}, 2, {range}")).await?;
            // With 50 Ω assumed, a closed channel would get twice the voltage.
            self.command(&format!(":PMU:LOAD {channel}, 1e6")).await?;
            for (sequence, segments) in (1..).zip([&up, &plain, &measured, &path(&corners)]) {
                self.load(terminal, sequence, segments, matches!(sequence, 2 | 3)).await?;
            }
            self.command(&format!(":PMU:SARB:WFM:SEQ:LIST {channel}, {}", order.join(", ")))
                .await?;
        }
        self.expected = (train.windows.len(), train.averages as usize, ranges);
        Ok(())
    }

    async fn start(&mut self, train: &Train) -> Result<(), DriverError> {
        self.rehearse(train).await?;
        // The gate first, and confirmed: the drain must never run alone.
        self.command(":PMU:OUTPUT:STATE 1, 1").await?;
        self.command(":PMU:OUTPUT:STATE 2, 1").await?;
        self.command(":PMU:EXECUTE").await
    }

    async fn poll(&mut self) -> Result<Option<Vec<Spot>>, DriverError> {
        if self.is_running().await? {
            return Ok(None);
        }
        let (windows, averages, ranges) = self.expected;
        let mut spots = vec![Spot::default(); windows];
        for (terminal, range) in ranges.into_iter().enumerate() {
            for (index, (volts, amperes)) in
                self.readings(terminal + 1, windows * averages).await?.into_iter().enumerate()
            {
                let spot = &mut spots[index % windows];
                spot.volts[terminal] += volts / averages as f64;
                spot.amperes[terminal] += amperes / averages as f64;
                spot.is_clipped[terminal] |= amperes.abs() >= range || volts.abs() > 100.0;
            }
        }
        Ok(Some(spots))
    }

    async fn stop(&mut self) -> Result<(), DriverError> {
        if self.is_running().await? {
            self.acknowledged(":PMU:ABORT").await?;
            DriverError::verify("its test's status", 0.0, self.is_running().await?.into(), 0.0)?;
        }
        self.acknowledged(":PMU:OUTPUT:STATE 2, 0").await?;
        self.acknowledged(":PMU:OUTPUT:STATE 1, 0").await
    }
}
