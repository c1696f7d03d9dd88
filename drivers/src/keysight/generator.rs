//! A 33500B or 33600A as a function generator, with an InfiniiVision on the device.
//!
//! The commands are from public programs. Unconfirmed: the ports, the limit of ±5 V into 50 Ω,
//! and the queries of amplitude and offset.

use super::generator_pulser::{identify_both, of_scope, set_level, switch};
use super::infiniivision::Scope;
use crate::{Connection, DriverError, Generator, GeneratorDriver, Scpi, Shot, Trace, Wave};
use async_trait::async_trait;

pub(crate) const DRIVER: GeneratorDriver =
    GeneratorDriver { name: "keysight-33500", reach: 5.0, open };

/// In volts from peak to peak.
const LEAST_SWING: f64 = 1e-3;

struct FunctionGenerator {
    link: Scpi,
    scope: Scope,
}

fn open(generator: &Connection, scope: &Connection) -> Box<dyn Generator> {
    Box::new(FunctionGenerator {
        link: generator.link(),
        scope: Scope::new(scope.link(), [1.0; 2]),
    })
}

impl FunctionGenerator {
    async fn load(&mut self, channel: u8, wave: &Wave) -> Result<(), DriverError> {
        let (mut commands, low, high) = match wave {
            Wave::Sine { frequency, volts } => {
                (vec!["FUNC SIN".into(), format!("FREQ {frequency:.6}")], -volts, *volts)
            }
            Wave::Samples { frequency, volts } => {
                let (low, high) = volts.iter().fold((f64::MAX, f64::MIN), |(low, high), volts| {
                    (low.min(*volts), high.max(*volts))
                });
                let code = |volts: &f64| {
                    format!(
                        ",{:.0}",
                        (2.0 * (volts - low) / (high - low).max(1e-9) - 1.0) * 32767.0
                    )
                };
                let upload =
                    format!("DATA:ARB:DAC fetbench{}", volts.iter().map(code).collect::<String>());
                let rate = format!("FUNC:ARB:SRAT {:.9e}", frequency * volts.len() as f64);
                let commands = [
                    "DATA:VOL:CLE",
                    &upload,
                    "FUNC:ARB fetbench",
                    "FUNC ARB",
                    "FUNC:ARB:FILT NORM",
                    &rate,
                ];
                (commands.map(String::from).into(), low, high)
            }
        };
        commands.extend(["VOLT:UNIT VPP", "BURS:STAT 0", "VOLT:OFFS 0"].map(String::from));
        let commands: String =
            commands.iter().map(|command| format!(";:SOUR{channel}:{command}")).collect();
        self.link.command(&format!("OUTP{channel}:LOAD 50{commands}")).await?;
        set_level(&mut self.link, &format!("SOUR{channel}:VOLT"), (high - low).max(LEAST_SWING))
            .await?;
        set_level(&mut self.link, &format!("SOUR{channel}:VOLT:OFFS"), (high + low) / 2.0).await
    }
}

#[async_trait]
impl Generator for FunctionGenerator {
    async fn identify(&mut self) -> Result<String, DriverError> {
        identify_both(&mut self.link, &mut self.scope).await
    }

    /// A driven gate beside a still drain would dissipate the most, so it comes last and goes first.
    async fn play(&mut self, waves: [Option<&Wave>; 2]) -> Result<(), DriverError> {
        switch(&mut self.link, 1, false).await?;
        switch(&mut self.link, 2, false).await?;
        let wanted = || {
            [(2, waves[1]), (1, waves[0])]
                .into_iter()
                .filter_map(|(channel, wave)| Some((channel, wave?)))
        };
        for (channel, wave) in wanted() {
            self.load(channel, wave).await?;
        }
        if let Some(Wave::Samples { .. }) = waves[0] {
            self.link.command("SOUR1:FUNC:ARB:SYNC").await?;
        }
        for (channel, _) in wanted() {
            switch(&mut self.link, channel, true).await?;
        }
        Ok(())
    }

    async fn capture(&mut self, shot: &Shot) -> Result<[Trace; 4], DriverError> {
        self.scope.capture(shot).await.map_err(of_scope)
    }
}
