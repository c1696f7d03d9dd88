//! Asks every instrument who it is and how it stands. Changes nothing.

use crate::profiles::Link;
use crate::profiles::bench::{Bench, SourceProfile};
use crate::profiles::quantity::{Kind, Temperature};
use crate::storage::Reading;
use drivers::{Clock, DcReading, DriverError, OutputState};
use futures_util::FutureExt;
use futures_util::future::{LocalBoxFuture, join_all};
use rf::units::format;
use serde::Serialize;
use std::time::Duration;

/// A request to take the outputs down may have to wait this long.
const PATIENCE: Duration = Duration::from_millis(1500);

#[derive(Clone, Serialize, utoipa::ToSchema)]
pub struct Instrument {
    /// Its name among a run's instruments.
    pub name: &'static str,
    pub role: &'static str,
    pub address: String,
    pub identity: Option<String>,
    /// In words, where it has one that can be asked for.
    pub state: Option<String>,
    pub is_on: Option<bool>,
    /// Why it has not answered.
    pub problem: Option<String>,
    #[serde(skip)]
    reading: Option<DcReading>,
}

/// Fills an instrument in.
type Question<'a> = LocalBoxFuture<'a, Result<Answer, DriverError>>;

#[derive(Default)]
struct Answer {
    identity: String,
    state: Option<String>,
    is_on: Option<bool>,
    reading: Option<DcReading>,
}

fn named(identity: String) -> Answer {
    Answer { identity, ..Answer::default() }
}

fn with_rf(identity: String, is_on: bool) -> Answer {
    Answer {
        state: Some(if is_on { "RF on" } else { "RF off" }.into()),
        is_on: Some(is_on),
        ..named(identity)
    }
}

async fn of_source(profile: &SourceProfile) -> Result<Answer, DriverError> {
    let mut source = profile.driver.driver.open(&profile.link.connection);
    let (identity, is_on) = (source.identify().await?, source.state().await? != OutputState::Off);
    let reading = if is_on { source.read().await? } else { Err("off") };
    let state = reading.map_or_else(String::from, |at| {
        format!("on: {}, {}", format(at.voltage, "V"), format(at.current, "A"))
    });
    Ok(Answer { identity, state: Some(state), is_on: Some(is_on), reading: reading.ok() })
}

fn questions(bench: &Bench) -> Vec<(&'static str, &Link, Question<'_>)> {
    let mut all: Vec<(&'static str, &Link, Question)> = Vec::new();
    for (name, own) in bench.dc.iter().flat_map(|dc| [("gate", &dc.gate), ("drain", &dc.drain)]) {
        all.push((name, &own.link, of_source(own).boxed_local()));
    }
    all.extend(bench.vna.as_ref().map(|own| {
        let mut vna = own.driver.open(&own.link.connection);
        (
            "vna",
            &own.link,
            async move { Ok(with_rf(vna.identify().await?, vna.is_on().await?)) }.boxed_local(),
        )
    }));
    all.extend(bench.pulser.as_ref().map(|own| {
        (
            "pulser",
            &own.link,
            async { (own.driver.open)(&own.setup).identify().await.map(named) }.boxed_local(),
        )
    }));
    all.extend(bench.generator.as_ref().map(|own| {
        (
            "generator",
            &own.link,
            async {
                (own.driver.open)(&own.link.connection, &own.scope.connection)
                    .identify()
                    .await
                    .map(named)
            }
            .boxed_local(),
        )
    }));
    for (own, (name, link)) in bench.rf_source.iter().flat_map(|own| {
        std::iter::repeat(own).zip(["rf_source", "second_rf_source"].into_iter().zip(&own.links))
    }) {
        let mut source = own.driver.open(&link.connection);
        all.push((
            name,
            link,
            async move { Ok(with_rf(source.identify().await?, source.is_on().await?)) }
                .boxed_local(),
        ));
    }
    all.extend(bench.analyzer.as_ref().map(|own| {
        (
            "analyzer",
            &own.link,
            async { own.driver.open(&own.link.connection).identify().await.map(named) }
                .boxed_local(),
        )
    }));
    for (name, own) in ["source_tuner", "load_tuner"].into_iter().zip(&bench.tuners) {
        all.extend(own.as_ref().map(|own| {
            (
                name,
                &own.link,
                async { (own.driver.open)(&own.setup).identify().await.map(named) }.boxed_local(),
            )
        }));
    }
    for (name, own) in ["input_meter", "output_meter"].into_iter().zip(&bench.meters) {
        all.extend(own.as_ref().map(|own| {
            (
                name,
                &own.link,
                async { own.driver.open(&own.link.connection).identify().await.map(named) }
                    .boxed_local(),
            )
        }));
    }
    all.extend(bench.chuck.as_ref().map(|own| {
        let (mut chuck, mut clock) =
            (own.driver.open(&own.link.connection), Clock::new(bench.simulated_clock.clone()));
        let ask = async move {
            let identity = chuck.identify(&mut clock).await?;
            Ok(Answer {
                state: Some(Temperature::show(chuck.read(&mut clock).await?)),
                ..named(identity)
            })
        };
        ("chuck", &own.link, ask.boxed_local())
    }));
    all.extend(bench.prober.as_ref().map(|own| {
        (
            "prober",
            &own.link,
            async { own.driver.open(&own.link.connection).identify().await.map(named) }
                .boxed_local(),
        )
    }));
    all
}

fn unasked(name: &'static str, link: &Link) -> Instrument {
    let (identity, state, is_on, problem, reading) = Default::default();
    Instrument {
        name,
        role: link.role,
        address: link.connection.address.to_string(),
        identity,
        state,
        is_on,
        problem,
        reading,
    }
}

/// Sends nothing.
pub fn instruments(bench: &Bench) -> Vec<Instrument> {
    questions(bench).into_iter().map(|(name, link, _)| unasked(name, link)).collect()
}

/// Only while no job has the bench.
pub async fn take(bench: &Bench) -> Vec<Instrument> {
    let ask = async |(name, link, question): (&'static str, &Link, Question<'_>)| {
        let answer = match link.connection.address.is_placeholder() {
            true => Err("has a placeholder for its address".into()),
            false => tokio::time::timeout(PATIENCE, question)
                .await
                .map_or(Err("does not answer".into()), |answer| {
                    answer.map_err(|cause| cause.to_string())
                }),
        };
        match answer {
            Ok(Answer { identity, state, is_on, reading }) => Instrument {
                identity: Some(identity),
                state,
                is_on,
                reading,
                ..unasked(name, link)
            },
            Err(problem) => Instrument { problem: Some(problem), ..unasked(name, link) },
        }
    };
    join_all(questions(bench).into_iter().map(ask)).await
}

/// Whether an output is on, and the DC bias. `None` if a source has not said, as a pulser never does.
pub fn outputs_in(all: &[Instrument]) -> (Option<bool>, Option<Reading>) {
    let sources = || {
        all.iter().filter(|own| {
            ["gate", "drain", "vna", "rf_source", "second_rf_source"].contains(&own.name)
        })
    };
    let is_on = sources().any(|own| own.is_on == Some(true));
    let is_known =
        sources().all(|own| own.is_on.is_some()) && sources().any(|own| own.name == "drain");
    let reading = |name: &str| all.iter().find(|own| own.name == name)?.reading;
    (
        (is_on || is_known).then_some(is_on),
        reading("gate").zip(reading("drain")).map(|(gate, drain)| Reading::of(&gate, &drain)),
    )
}
