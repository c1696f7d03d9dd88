//! A run of fetbench's own.

use super::Measurements;
use crate::health::is_negligible;
use crate::plan::Gate;
use crate::profiles::Source;
use crate::profiles::device::Device;
use crate::profiles::quantity::{Kind, Temperature, ZERO_CELSIUS};
use crate::pulse::{self, Pulse};
use crate::storage::{Flag, Header, Point, Reading, Run, Status};
use modeling::dc_iv::DcPoint;
use modeling::model_fit::IvPoint;
use modeling::pulsed::{PulsedPoint, Record};
use modeling::resistor::{REFERENCE_CELSIUS, ResistorSample};
use modeling::small_signal::BiasPoint;
use std::collections::BTreeMap;

/// A chuck that nothing holds at a set point may move by this much before the result warns of it.
const CHUCK_DRIFT_KELVIN: f64 = 2.0;

impl Measurements {
    pub fn add_run(&mut self, run: Run) {
        let header = &run.header;
        let has_s = !header.frequencies.is_empty();
        self.facts.extend(facts_of(&run));
        self.warn_of(&run);
        self.has_drawn_current = self.has_drawn_current.max(has_drawn_current(&run));
        let harmonics = super::load_pull::harmonics_of(header);
        for point in
            run.points.into_iter().filter(|point| !point.flags.contains(&Flag::Oscillation))
        {
            let Some(reading) = point.reading else { continue };
            if let Some(drive) = point.bias.drive.filter(|drive| drive.is_tuned()) {
                self.add_load(&point, drive, reading, &harmonics);
                continue;
            }
            if let Some(drive) = point.bias.drive {
                self.add_driven(&point, drive, reading);
                continue;
            }
            if let Some(pulse) = point.bias.pulse {
                self.add_pulsed(header, point, pulse, reading);
                continue;
            }
            let (mut vgs, mut vds) = nominal_voltages(&point, &reading);
            if let Some([gate, drain]) = header.cable_ohms {
                vgs -= if let Gate::Voltage(_) = point.bias.gate { gate * reading.ig } else { 0.0 };
                // A cold state is known by its exact zero.
                vds -= if vds == 0.0 { 0.0 } else { drain * reading.id };
            }
            let dc = DcPoint { vgs, vds, ig: reading.ig, id: reading.id };
            let celsius =
                header.temperature.or(point.temperature).map(|kelvin| kelvin - ZERO_CELSIUS);
            self.dc.push(IvPoint::new(dc, celsius));
            if matches!(point.bias.gate, Gate::DrainCurrent(_)) && point.flags.is_empty() {
                self.sought.push(dc);
            }
            if has_s {
                let mut sweep = BiasPoint::new(
                    point.bias.to_string(),
                    vgs,
                    vds,
                    header.frequencies.clone(),
                    point.s,
                );
                (sweep.ig, sweep.id, sweep.celsius) = (Some(reading.ig), Some(reading.id), celsius);
                self.sweeps.push(sweep);
            }
        }
    }

    /// Behind a pulser's resistance, the voltages that count are those that were measured.
    fn add_pulsed(&mut self, header: &Header, point: Point, pulse: Pulse, reading: Reading) {
        let celsius = point.temperature.or(header.temperature).map(|kelvin| kelvin - ZERO_CELSIUS);
        let dc = |Reading { vgs, vds, ig, id }| DcPoint { vgs, vds, ig, id };
        let nominal = nominal_voltages(&point, &reading);
        if header.kind == "resistor" {
            let celsius = celsius.unwrap_or(REFERENCE_CELSIUS);
            let sample = |&(time, at): &(f64, Reading)| ResistorSample {
                celsius,
                time,
                v: at.vds,
                i: at.id,
            };
            match (pulse.is_recorded, pulse.rest[1] == nominal.1) {
                (true, _) => self.resistor.transient.extend(point.waveform.iter().map(sample)),
                (false, true) => self.resistor.dc.push(sample(&(f64::NAN, reading))),
                (false, false) => self.resistor.pulsed.push(sample(&(f64::NAN, reading))),
            }
            return;
        }
        if pulse.is_recorded {
            let samples = point.waveform.iter().map(|(time, at)| (*time, dc(*at))).collect();
            return self.records.push(Record::new(self.next_record(), celsius, samples));
        }
        let vds = if nominal.1 == 0.0 { 0.0 } else { reading.vds };
        let mut sweep = BiasPoint::new(
            point.bias.to_string(),
            reading.vgs,
            vds,
            header.frequencies.clone(),
            point.s,
        );
        (sweep.ig, sweep.id) = (Some(reading.ig), Some(reading.id));
        let mut pulsed = PulsedPoint::new(dc(reading));
        (pulsed.quiescent, pulsed.nominal) = (pulse.rest.into(), nominal);
        pulsed.preset = pulse.preset.map(|preset| preset.vds);
        pulsed.sweep = (!header.frequencies.is_empty()).then_some(sweep);
        self.sweeps.extend(pulsed.sweep.clone());
        self.pulsed.extend((nominal.1 > 0.0).then_some(pulsed));
    }

    fn warn_of(&mut self, run: &Run) {
        if !run.header.frequencies.is_empty() && run.header.calibration.is_none() {
            self.warnings
                .push("the VNA was not calibrated, so the elements include its cables".into());
        }
        if run.status != Status::Complete {
            self.warnings.push(format!("the run is not complete: {}", progress_of(run)));
        }
        self.warnings.extend(doubts(run).cloned());
        let notes = run.log.iter().map(|(_, note)| note);
        self.warnings.extend(
            notes
                .filter(|note| {
                    note.starts_with(pulse::doubts::OPENING)
                        || [crate::pull::UNCHECKED, crate::engine::CHUCK_UNREAD]
                            .contains(&&note[..])
                })
                .cloned(),
        );
        if let Some([coldest, hottest]) = chuck_range(run)
            && hottest - coldest > CHUCK_DRIFT_KELVIN
            && run.header.temperature.is_none()
        {
            let [coldest, hottest] = [coldest, hottest].map(Temperature::show);
            self.warnings
                .push(format!("the chuck moved between {coldest} and {hottest} during the run"));
        }
        let offset = |point: &Point| {
            point
                .reading
                .filter(|_| point.bias.vds == 0.0 && point.bias.pulse.is_none())
                .map_or(0.0, |read| read.vds.abs())
        };
        let worst = run.points.iter().map(offset).fold(0.0, f64::max);
        if worst > 0.02 {
            self.warnings.push(format!(
                "the drain measured up to {} where 0 V was set",
                rf::units::format(worst, "V")
            ));
        }
        let mut flagged: BTreeMap<(Flag, bool), usize> = BTreeMap::new();
        for point in &run.points {
            point.flags.iter().filter(|flag| **flag != Flag::SearchEnded).for_each(|flag| {
                *flagged.entry((*flag, point.reading.is_some())).or_default() += 1
            });
        }
        for ((flag, measured), count) in flagged {
            let fate = if measured { "measured" } else { "skipped as" };
            self.warnings.push(format!(
                "{count} of {} points were {fate} {}",
                run.points.len(),
                flag.meaning()
            ));
        }
    }
}

/// `None` if no point has had a drain voltage, or the device's profile cannot be read.
fn has_drawn_current(run: &Run) -> Option<bool> {
    let text = run.header.profiles.get("device")?.clone();
    let device = Device::new(Source { name: run.header.device.clone(), text }).ok()?;
    // Such a point is skipped because it draws too much.
    let overloads = [Flag::PowerLimit, Flag::DrainCurrentLimit, Flag::PulseEnergyLimit];
    let hot = run.points.iter().filter(|point| point.bias.vds > 0.0);
    hot.filter_map(|point| {
        if point.flags.iter().any(|flag| overloads.contains(flag)) {
            return Some(true);
        }
        let under_drive = point.powers.iter().map(|power| power.level().id);
        let peak = under_drive.fold(point.reading?.id, f64::max);
        Some(!is_negligible(peak, &device))
    })
    .max()
}

/// The lowest and the highest temperature that was read, in kelvin.
fn chuck_range(run: &Run) -> Option<[f64; 2]> {
    let readings = || run.points.iter().filter_map(|point| point.temperature);
    Some([readings().reduce(f64::min)?, readings().reduce(f64::max)?])
}

fn progress_of(run: &Run) -> String {
    format!("{}, {} of {} points", run.status, run.points.len(), run.header.planned)
}

/// What a run is, for the head of a report.
pub fn facts_of(run: &Run) -> Vec<(String, String)> {
    let header = &run.header;
    let measured_kelvin = chuck_range(run).map(|[coldest, hottest]| (coldest + hottest) / 2.0);
    let facts = [
        ("Run", &header.id[..]),
        ("Sample", &header.sample),
        ("Notes", &header.notes),
        ("Device", &header.device),
        ("Campaign", header.campaign.as_deref().unwrap_or_default()),
        ("Site", header.site.as_deref().unwrap_or_default()),
        (
            "Temperature",
            &header.temperature.or(measured_kelvin).map(Temperature::show).unwrap_or_default(),
        ),
        ("Started", &header.started),
        ("Status", &progress_of(run)),
        ("Calibration", header.calibration.as_deref().unwrap_or_default()),
        (
            "Reference plane",
            if header.frequencies.is_empty() { "" } else { &header.reference_plane },
        ),
    ];
    let instruments = header
        .instruments
        .iter()
        .map(|(role, identity)| (format!("Instrument ({role})"), identity.clone()));
    facts
        .into_iter()
        .filter(|(_, text)| !text.is_empty())
        .map(|(name, text)| (name.into(), text.into()))
        .chain(instruments)
        .collect()
}

/// The notes of a run that cast doubt on its device.
pub fn doubts(run: &Run) -> impl Iterator<Item = &String> {
    let openings = [crate::drift::ACCEPTED, crate::health::FINDING];
    let notes = run.log.iter().map(|(_, note)| note);
    notes.filter(move |note| openings.iter().any(|opening| note.starts_with(opening)))
}

/// The voltages that were set, which the gatekeeper has confirmed; without their noise, equal
/// settings stay one curve.
fn nominal_voltages(point: &Point, reading: &Reading) -> (f64, f64) {
    match point.bias.gate {
        Gate::Voltage(vgs) => (vgs, point.bias.vds),
        Gate::Current(_) | Gate::DrainCurrent(_) => (reading.vgs, point.bias.vds),
    }
}
