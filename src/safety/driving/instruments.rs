//! The function generator, the RF sources and the analyzer of a bench that has them.

use crate::error::{Error, Result};
use crate::profiles::bench::Bench;
use crate::profiles::signals::{AnalyzerProfile, GeneratorProfile, RfSourceProfile};
use drivers::{Analyzer, DriverError, Generator, RfSource};

type Answer<T> = std::result::Result<T, DriverError>;

pub(in crate::safety) struct Signals {
    generator: Option<(GeneratorProfile, Box<dyn Generator>)>,
    sources: Option<(RfSourceProfile, Vec<Box<dyn RfSource>>)>,
    analyzer: Option<(AnalyzerProfile, Box<dyn Analyzer>)>,
}

fn lacks(section: &str) -> Error {
    Error::input(format!("this bench has no [{section}]"))
}

impl Signals {
    pub(in crate::safety) fn new(bench: &Bench) -> Self {
        let sources = |profile: &RfSourceProfile| {
            profile.links.iter().map(|link| profile.driver.open(&link.connection)).collect()
        };
        Self {
            generator: bench.generator.as_ref().map(|own| {
                (own.clone(), (own.driver.open)(&own.link.connection, &own.scope.connection))
            }),
            sources: bench.rf_source.as_ref().map(|own| (own.clone(), sources(own))),
            analyzer: bench
                .analyzer
                .as_ref()
                .map(|own| (own.clone(), own.driver.open(&own.link.connection))),
        }
    }

    pub(super) fn generator(&self) -> Result<&GeneratorProfile> {
        self.generator.as_ref().map(|(profile, _)| profile).ok_or_else(|| lacks("generator"))
    }

    pub(super) fn sources(&self) -> Result<&RfSourceProfile> {
        self.sources.as_ref().map(|(profile, _)| profile).ok_or_else(|| lacks("rf_source"))
    }

    pub(super) fn analyzer(&self) -> Result<&AnalyzerProfile> {
        self.analyzer.as_ref().map(|(profile, _)| profile).ok_or_else(|| lacks("analyzer"))
    }

    pub(super) async fn ask_generator<T>(
        &mut self,
        ask: impl AsyncFnOnce(&mut dyn Generator) -> Answer<T>,
    ) -> Result<T> {
        let (profile, generator) = self.generator.as_mut().ok_or_else(|| lacks("generator"))?;
        ask(generator.as_mut()).await.map_err(|cause| profile.link.failed(cause))
    }

    pub(in crate::safety) async fn ask_source<T>(
        &mut self,
        tone: usize,
        ask: impl AsyncFnOnce(&mut dyn RfSource) -> Answer<T>,
    ) -> Result<T> {
        let (profile, sources) = self
            .sources
            .as_mut()
            .filter(|(_, sources)| tone < sources.len())
            .ok_or_else(|| lacks("rf_source"))?;
        ask(sources[tone].as_mut()).await.map_err(|cause| profile.links[tone].failed(cause))
    }

    pub(super) async fn ask_analyzer<T>(
        &mut self,
        ask: impl AsyncFnOnce(&mut dyn Analyzer) -> Answer<T>,
    ) -> Result<T> {
        let (profile, analyzer) = self.analyzer.as_mut().ok_or_else(|| lacks("analyzer"))?;
        ask(analyzer.as_mut()).await.map_err(|cause| profile.link.failed(cause))
    }

    fn source_count(&self) -> usize {
        self.sources.as_ref().map_or(0, |(_, sources)| sources.len())
    }

    /// Of those that have an output.
    pub(in crate::safety) async fn identify(&mut self) -> Vec<(&'static str, Result<String>)> {
        let mut answers = Vec::new();
        if self.generator.is_some() {
            answers.push((
                "generator",
                self.ask_generator(async |generator| generator.identify().await).await,
            ));
        }
        for (tone, name) in
            ["rf_source", "second_rf_source"].into_iter().enumerate().take(self.source_count())
        {
            answers
                .push((name, self.ask_source(tone, async |source| source.identify().await).await));
        }
        answers
    }

    /// Returns its identity.
    pub(in crate::safety) async fn set_analyzer_up(&mut self) -> Result<String> {
        let is_dc_coupled = self.analyzer()?.is_dc_coupled;
        let identity = self.ask_analyzer(async |analyzer| analyzer.identify().await).await?;
        self.ask_analyzer(async |analyzer| analyzer.configure(is_dc_coupled).await)
            .await
            .map(|()| identity)
    }

    pub(in crate::safety) async fn switch_source_off(&mut self, tone: usize) -> Result<()> {
        self.ask_source(tone, async |source| source.set_output(false).await).await
    }

    /// Behind bias tees, the gate's signal goes first. Under pulses it is all that holds the gate.
    pub(in crate::safety) async fn switch_generator_off(
        &mut self,
        may_be_pulsing: bool,
    ) -> Result<()> {
        if may_be_pulsing {
            self.ask_generator(async |generator| generator.stop_drain_first().await).await
        } else {
            self.ask_generator(async |generator| generator.play([None, None]).await).await
        }
    }

    /// Under a DC bias.
    pub(super) async fn switch_all_off(&mut self) -> Result<()> {
        for tone in 0..self.source_count() {
            self.switch_source_off(tone).await?;
        }
        if self.generator.is_some() {
            self.switch_generator_off(false).await?;
        }
        Ok(())
    }
}
