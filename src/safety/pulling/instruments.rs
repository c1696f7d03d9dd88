//! The tuners and power meters of a bench that has them.

use super::motion::Standing;
use crate::error::{Error, Result};
use crate::profiles::Link;
use crate::profiles::bench::Bench;
use drivers::{DriverError, PowerMeter, Side, Tuner};

type Answer<T> = std::result::Result<T, DriverError>;

pub(in crate::safety) struct PullInstruments {
    tuners: [Option<(Link, Box<dyn Tuner>)>; 2],
    pub(super) standing: [Standing; 2],
    meters: [Option<(Link, Box<dyn PowerMeter>)>; 2],
}

async fn ask<I: ?Sized, T>(
    own: &mut Option<(Link, Box<I>)>,
    section: &str,
    ask: impl AsyncFnOnce(&mut I) -> Answer<T>,
) -> Result<T> {
    let (link, instrument) =
        own.as_mut().ok_or_else(|| Error::input(format!("this bench has no [{section}]")))?;
    link.refuse_placeholder()?;
    ask(instrument.as_mut()).await.map_err(|cause| link.failed(cause))
}

impl PullInstruments {
    pub(in crate::safety) fn new(bench: &Bench) -> Self {
        Self {
            tuners: bench.tuners.each_ref().map(|own| {
                own.as_ref().map(|own| (own.link.clone(), (own.driver.open)(&own.setup)))
            }),
            standing: Default::default(),
            meters: bench.meters.each_ref().map(|own| {
                own.as_ref().map(|own| (own.link.clone(), own.driver.open(&own.link.connection)))
            }),
        }
    }

    pub(super) fn has_tuner(&self, side: Side) -> bool {
        self.tuners[side as usize].is_some()
    }

    pub(super) async fn identify_tuner(&mut self, side: Side) -> Result<String> {
        self.ask_tuner(side, async |tuner| tuner.identify().await).await
    }

    pub(super) async fn ask_tuner<T>(
        &mut self,
        side: Side,
        question: impl AsyncFnOnce(&mut (dyn Tuner + 'static)) -> Answer<T>,
    ) -> Result<T> {
        ask(
            &mut self.tuners[side as usize],
            ["source_tuner", "load_tuner"][side as usize],
            question,
        )
        .await
    }

    /// 0 is the input's meter, and 1 the output's.
    pub(super) async fn ask_meter<T>(
        &mut self,
        meter: usize,
        question: impl AsyncFnOnce(&mut (dyn PowerMeter + 'static)) -> Answer<T>,
    ) -> Result<T> {
        ask(&mut self.meters[meter], ["input_meter", "output_meter"][meter], question).await
    }

    pub(super) fn tuner_fault(&self, side: Side, what: &str) -> Error {
        let name =
            self.tuners[side as usize].as_ref().map_or("the tuner".into(), |(link, _)| link.name());
        Error::failure(format!("{name} {what}"))
            .help("check that nothing is in its way; `fetbench safe` and the next run home it")
    }
}
