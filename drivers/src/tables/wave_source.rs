//! A two-channel waveform generator. Channel 1 drives the gate's amplifier and the trigger output, and 2 the drain's.

use super::{Key, Table, needed, optional};
use crate::scpi::Wanted;
use crate::{Connection, DriverError};

pub(crate) const KEYS: &[Key] = &[
    optional("least_amplitude", &[]),
    needed("sine", &["hertz"]),
    needed("upload", &["codes", "block", "count"]),
    needed("play", &["rate", "hertz"]),
    optional("steps", &[]),
    optional("smooth", &[]),
    needed("set_amplitude", &["volts"]),
    needed("get_amplitude", &[]),
    needed("set_offset", &["volts"]),
    needed("get_offset", &[]),
    needed("synchronize", &[]),
    needed("on", &[]),
    needed("off", &[]),
    needed("is_on", &[]),
];

/// Volts are into 50 Ω, and terminals count from 0.
pub(crate) struct WaveSource(pub(crate) Table);

impl WaveSource {
    pub(crate) fn new(connection: &Connection, texts: &[&str]) -> Self {
        Self(Table::new(connection, texts))
    }

    fn channel(&mut self, terminal: usize) -> &mut Table {
        self.0.channel = terminal as u8 + 1;
        &mut self.0
    }

    pub(crate) async fn switch(&mut self, terminal: usize, on: bool) -> Result<(), DriverError> {
        self.channel(terminal).switch(on).await
    }

    pub(crate) async fn synchronize(&mut self) -> Result<(), DriverError> {
        self.channel(0).run("synchronize", &[]).await
    }

    /// From peak to peak.
    fn amplitude_for(&self, swing: f64) -> f64 {
        swing.max(
            self.0
                .texts("least_amplitude", &[])
                .first()
                .and_then(|volts| volts.parse().ok())
                .unwrap_or(1e-3),
        )
    }

    /// Both are read back: behind the amplifier, a wrong level could be fatal.
    async fn set_levels(&mut self, amplitude: f64, offset: f64) -> Result<(), DriverError> {
        // The former offset may leave no room for this amplitude.
        self.0.run("set_offset", &[("volts", &0)]).await?;
        for (set, get, volts) in
            [("set_amplitude", "get_amplitude", amplitude), ("set_offset", "get_offset", offset)]
        {
            let wanted = Wanted::new("a level", volts, 1e-3 + 1e-3 * volts.abs());
            self.0.set_number(set, get, &[("volts", &format!("{volts:.5}"))], wanted).await?;
        }
        Ok(())
    }

    pub(crate) async fn load_sine(
        &mut self,
        terminal: usize,
        frequency: f64,
        peak: f64,
    ) -> Result<(), DriverError> {
        self.channel(terminal).set("prepare", &[]).await?;
        self.0.run("sine", &[("hertz", &format!("{frequency:.6}"))]).await?;
        self.set_levels(self.amplitude_for(2.0 * peak), 0.0).await
    }

    /// `runs` are each level of a period, and its number of samples. The waveform spans all codes,
    /// or stays at the middle one, so that its amplitude means the same to every firmware.
    pub(crate) async fn load_samples(
        &mut self,
        terminal: usize,
        runs: &[(f64, usize)],
        frequency: f64,
        is_smooth: bool,
    ) -> Result<(), DriverError> {
        let (low, high) = runs.iter().fold((f64::MAX, f64::MIN), |(low, high), (volts, _)| {
            (low.min(*volts), high.max(*volts))
        });
        let (amplitude, offset) = (self.amplitude_for(high - low), (high + low) / 2.0);
        let shares =
            || runs.iter().map(|(volts, count)| (2.0 * (volts - offset) / amplitude, *count));
        let (count, table) =
            (runs.iter().map(|(_, count)| count).sum::<usize>(), self.channel(terminal));
        table.set("prepare", &[]).await?;
        if table.uses("upload", "block") {
            let codes = shares().flat_map(|(share, count)| {
                (((1.0 + share) * 8191.0).round() as u16).to_be_bytes().repeat(count)
            });
            let (start, length) = (
                table.lead_up_to("upload", &[("count", &count), ("block", &"")]).await?,
                (2 * count).to_string(),
            );
            table
                .order(&Vec::from_iter(
                    format!("{start}#{}{length}", length.len()).bytes().chain(codes),
                ))
                .await?;
        } else {
            let codes: String = shares()
                .map(|(share, count)| {
                    format!("{},", (share * 32767.0).round() as i32).repeat(count)
                })
                .collect();
            table
                .set("upload", &[("count", &count), ("codes", &codes.trim_end_matches(','))])
                .await?;
        }
        table
            .run(
                "play",
                &[
                    ("rate", &format!("{:.9e}", frequency * count as f64)),
                    ("hertz", &format!("{frequency:.11e}")),
                ],
            )
            .await?;
        table.run(if is_smooth { "smooth" } else { "steps" }, &[]).await?;
        self.set_levels(amplitude, offset).await
    }
}
