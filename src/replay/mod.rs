//! Measures a run again, against its recorded traffic in the place of its instruments.

mod script;

use crate::error::{Error, Result, read_file};
use crate::logging::TRAFFIC_FILE;
use crate::profiles::Source;
use crate::profiles::bench::Bench;
use crate::runner::{Runner, stored_with};
use crate::safety::{Claim, Control};
use crate::storage::{Point, Record, RunFolder, encode};
use drivers::Address;
use script::{Actor, Script};
use std::collections::BTreeMap;
use std::path::Path;

/// For each recorded address, who acts it, and where.
type Cast = BTreeMap<String, (Actor, String)>;

/// With every address replaced, so that no real instrument can be reached.
fn rewired(
    stored: &Source,
    files: Option<&Path>,
    mut scripts: BTreeMap<String, Script>,
) -> Result<(Bench, Cast)> {
    let start = |script| {
        Actor::start(script)
            .map(|(actor, socket)| (actor, Address::from(socket).to_string()))
            .map_err(|cause| Error::failure(format!("cannot listen on loopback: {cause}")))
    };
    let (mut profile, mut actors) = (stored.parse::<toml::Table>()?, BTreeMap::new());
    let keys = profile.iter_mut().filter_map(|(_, section)| section.as_table_mut()).flatten();
    for (_, value) in keys.filter(|(key, _)| ["address", "scope", "second"].contains(&&key[..])) {
        let Some(address) = value
            .as_str()
            .and_then(|text| text.parse::<Address>().ok())
            .map(|address| address.to_string())
        else {
            continue;
        };
        if !actors.contains_key(&address) {
            actors.insert(address.clone(), start(scripts.remove(&address).unwrap_or_default())?);
        }
        *value = actors[&address].1.as_str().into();
    }
    let mut clock = Script::default();
    clock.is_clock = true;
    profile.insert(
        "simulation".into(),
        toml::Table::from_iter([("clock".into(), start(clock)?.1.into())]).into(),
    );
    profile.extend(files.map(|folder| ("folder".into(), folder.to_string_lossy().as_ref().into())));
    Ok((
        Bench::new(Source { name: stored.name.clone(), text: profile.to_string() }, Path::new(""))?,
        actors,
    ))
}

/// Returns the number of points, all of which have come out as they were stored. `scratch` takes the new run.
pub async fn replay(folder: &RunFolder, files: Option<&Path>, scratch: &Path) -> Result<usize> {
    let (old, log) = (folder.read(true)?, folder.path().join(TRAFFIC_FILE));
    if old.header.campaign.is_some() {
        return Err(Error::input("a step of a campaign cannot be replayed; run its recipe alone"));
    }
    let scripts = script::scripts(&String::from_utf8_lossy(&read_file(&log)?))
        .map_err(|why| Error::reading(&log, why))?;
    let (order, stored) = stored_with(&old.header);
    let (bench, actors) = rewired(&stored, files, scripts)?;
    let (claim, watcher) = (&Claim::as_owner(&bench)?, &mut |_: crate::engine::Event| {});
    let ending = Runner {
        bench: &bench,
        claim,
        data: scratch,
        control: Control::on_signals()?,
        watcher,
        is_attended: true,
    }
    .start(&order)
    .await;
    let differs = |fault: fn(&Script) -> Option<String>| {
        match actors.iter().find_map(|(address, (actor, _))| Some((address, fault(&actor.script())?))) {
        Some((address, fault)) => Err(Error::failure(format!("{address} {fault}")).help("a run that was paused, stopped or resumed cannot be replayed; any other difference is one of the drivers")),
        None => Ok(()),
    }
    };
    differs(|script| script.fault.clone())?;
    let new = RunFolder::open(&scratch.join(ending?.id))
        .ok_or_else(|| Error::failure("the replay has left no run"))?
        .read(true)?;
    differs(Script::unsent)?;
    // As bytes, in which one NaN equals another.
    let timeless = |point: Option<&Point>| {
        point.map(|point| encode(&Record::Point(Point { time: 0.0, ..point.clone() })))
    };
    match (0..old.points.len().max(new.points.len()))
        .find(|at| timeless(old.points.get(*at)) != timeless(new.points.get(*at)))
    {
        Some(at) => {
            Err(Error::failure(format!("point {at} comes out otherwise than it was stored")))
        }
        None => Ok(new.points.len()),
    }
}
