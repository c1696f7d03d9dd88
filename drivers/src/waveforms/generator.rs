//! Tones and load lines, behind bias tees.

use super::scope::Scope;
use super::{identify_both, of_scope};
use crate::tables::wave_source::WaveSource;
use crate::{Connection, DriverError, Generator, Shot, Trace, Wave};
use async_trait::async_trait;

struct FunctionGenerator {
    source: WaveSource,
    scope: Scope,
}

pub(crate) fn open(
    generator: &Connection,
    scope: &Connection,
    texts: &[&str],
) -> Box<dyn Generator> {
    Box::new(FunctionGenerator {
        source: WaveSource::new(generator, texts),
        scope: Scope::new(scope.link(), [1.0; 2]),
    })
}

#[async_trait]
impl Generator for FunctionGenerator {
    async fn identify(&mut self) -> Result<String, DriverError> {
        identify_both(&mut self.source, &mut self.scope).await
    }

    /// A driven gate beside a still drain would dissipate the most, so it comes last and goes first.
    async fn load(&mut self, waves: [Option<&Wave>; 2]) -> Result<(), DriverError> {
        self.source.switch(0, false).await?;
        self.source.switch(1, false).await?;
        for (terminal, wave) in waves.into_iter().enumerate() {
            match wave {
                Some(Wave::Sine { frequency, volts }) => {
                    self.source.load_sine(terminal, *frequency, *volts).await?
                }
                Some(Wave::Samples { frequency, volts }) => {
                    self.source
                        .load_samples(
                            terminal,
                            &Vec::from_iter(volts.iter().map(|volts| (*volts, 1))),
                            *frequency,
                            true,
                        )
                        .await?
                }
                None => {}
            }
        }
        if matches!(waves[0], Some(Wave::Samples { .. })) {
            self.source.synchronize().await
        } else {
            Ok(())
        }
    }

    async fn play(&mut self, waves: [Option<&Wave>; 2]) -> Result<(), DriverError> {
        self.load(waves).await?;
        for terminal in [1, 0].into_iter().filter(|terminal| waves[*terminal].is_some()) {
            self.source.switch(terminal, true).await?;
        }
        Ok(())
    }

    async fn stop_drain_first(&mut self) -> Result<(), DriverError> {
        self.source.switch(1, false).await?;
        self.source.switch(0, false).await
    }

    async fn capture(&mut self, shot: &Shot) -> Result<[Trace; 4], DriverError> {
        self.scope.capture(shot).await.map_err(of_scope)
    }
}
