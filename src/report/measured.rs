//! The plots of points as they were measured, before any extraction. The console draws them as they come.

use super::plot::{Axes, Colour, Panel, Plot, Section, Series, Stroke};
use crate::drive::Drive;
use crate::plan::Gate;
use crate::storage::{LineState, Point, PowerReading, Reading};
use indexmap::IndexMap;
use modeling::small_signal::Z0;
use rf::units::{format, significant};

/// So many points have their sweep, waveform or spectrum drawn.
pub const MOST_TRACES: usize = 8;
const MOST_FREQUENCIES: usize = 101;
const MOST_LABELS: usize = 16;

type Points<'a> = &'a [&'a Point];

pub fn sections(points: Points, frequencies: &[f64]) -> Vec<Section> {
    let all = [
        ("Loads", loads(points)),
        ("Power sweeps", power_sweeps(points)),
        ("Spectra", spectra(points)),
        ("S-parameters", s_parameters(points, frequencies)),
        ("Currents", currents(points)),
        ("Waveforms", waveforms(points)),
    ];
    let drawn =
        all.into_iter().filter(|(_, panel)| panel.plots.iter().any(|plot| !plot.series.is_empty()));
    drawn
        .map(|(title, panel)| Section {
            title: title.into(),
            note: String::new(),
            panels: vec![panel],
        })
        .collect()
}

fn legend(labels: impl ExactSizeIterator<Item = String>) -> Vec<(String, Colour)> {
    let count = labels.len();
    labels
        .enumerate()
        .step_by(count.div_ceil(MOST_LABELS).max(1))
        .map(|(k, label)| (label, Colour::of_curve(k, count)))
        .collect()
}

/// Some of the points that have something, evenly up to the last.
fn some<'a>(points: Points<'a>, has: impl Fn(&Point) -> bool) -> Vec<&'a Point> {
    let all: Vec<&Point> = points.iter().copied().filter(|point| has(point)).collect();
    all.iter().rev().step_by(all.len().div_ceil(MOST_TRACES).max(1)).rev().copied().collect()
}

fn traces(
    title: &str,
    axes: Axes,
    chosen: Points,
    trace: impl Fn(&Point) -> Vec<(f64, f64)>,
) -> Plot {
    let series = |(k, point): (usize, &&Point)| {
        let points = trace(point);
        Series {
            dots: points.len() < 30,
            ..Series::line(points, Colour::of_curve(k, chosen.len()), Stroke::Solid)
        }
    };
    Plot { title: title.into(), axes, series: chosen.iter().enumerate().map(series).collect() }
}

fn of_points(chosen: Points, plots: Vec<Plot>) -> Panel {
    let label = |point: &&Point| {
        point.tuning.map_or(point.bias.to_string(), |own| {
            format!("Γ = {:.2}{:+.2}j", own.load_re, own.load_im)
        })
    };
    Panel::plain(legend(chosen.iter().map(label)), plots)
}

/// Against the drain voltage, or where only the gate's is swept, against that.
fn currents(points: Points) -> Panel {
    let is_curve = |point: &Point| {
        point.tuning.is_none() && point.bias.pulse.is_none_or(|pulse| !pulse.is_recorded)
    };
    let measured: Vec<(&Point, Reading)> = points
        .iter()
        .filter(|point| is_curve(point))
        .filter_map(|point| Some((*point, point.reading?)))
        .collect();
    let over_gate =
        2 * measured.windows(2).filter(|pair| pair[0].0.bias.vds == pair[1].0.bias.vds).count()
            > measured.len();
    let mut curves: IndexMap<String, Vec<Vec<Reading>>> = IndexMap::new();
    for same in measured.chunk_by(|(a, _), (b, _)| {
        a.bias.pulse == b.bias.pulse
            && if over_gate { a.bias.vds == b.bias.vds } else { a.bias.gate == b.bias.gate }
    }) {
        let bias = same[0].0.bias;
        let label = match (bias.pulse, bias.gate) {
            _ if bias.vds == 0.0 && same.len() == 1 => "cold".into(),
            (Some(pulse), _)
                if measured.iter().any(|(other, _)| other.bias.pulse != bias.pulse) =>
            {
                pulse.to_string()
            }
            _ if over_gate => format!("vds = {} V", significant(bias.vds, 4)),
            (_, Gate::Voltage(vgs)) => format!("vgs = {} V", significant(vgs, 4)),
            (_, Gate::Current(amperes) | Gate::DrainCurrent(amperes)) => {
                format!("for {}", format(amperes, "A"))
            }
        };
        curves.entry(label).or_default().push(same.iter().map(|(_, reading)| *reading).collect());
    }
    let plot = |(title, current): (&str, fn(&Reading) -> f64)| {
        let series = |(k, parts): (usize, &Vec<Vec<Reading>>)| {
            let part = |part: &Vec<Reading>| {
                Vec::from_iter(
                    part.iter()
                        .map(|at| (if over_gate { at.vgs } else { at.vds }, current(at)))
                        .chain([(f64::NAN, f64::NAN)]),
                )
            };
            Series {
                dots: measured.len() < 1000,
                ..Series::line(
                    parts.iter().flat_map(part).collect(),
                    Colour::of_curve(k, curves.len()),
                    Stroke::Solid,
                )
            }
        };
        Plot {
            title: title.into(),
            axes: Axes::cartesian(if over_gate { "vgs" } else { "vds" }, "V", "A"),
            series: curves.values().enumerate().map(series).collect(),
        }
    };
    Panel::plain(
        legend(curves.keys().cloned()),
        vec![plot(("id", |at| at.id)), plot(("ig", |at| at.ig))],
    )
}

fn s_parameters(points: Points, frequencies: &[f64]) -> Panel {
    let (chosen, stride) = (
        some(points, |point| point.s.len() > 1),
        frequencies.len().div_ceil(MOST_FREQUENCIES).max(1),
    );
    let plot = |title, axes, entry: usize| {
        traces(title, axes, &chosen, |point| {
            point
                .s
                .iter()
                .step_by(stride)
                .map(|s| (s.entries()[entry].re, s.entries()[entry].im))
                .collect()
        })
    };
    let gain = |point: &Point| {
        frequencies
            .iter()
            .zip(&point.s)
            .step_by(stride)
            .map(|(hertz, s)| (*hertz, 20.0 * s.m21.norm().log10()))
            .collect()
    };
    let plots = vec![
        plot("S11", Axes::Smith(Z0), 0),
        plot("S22", Axes::Smith(Z0), 3),
        traces("|S21|", Axes::cartesian("frequency", "Hz", "dB"), &chosen, gain),
        plot("S12", Axes::Polar, 1),
    ];
    of_points(&chosen, plots)
}

/// A pulse has only two or three samples, which the currents show better.
fn waveforms(points: Points) -> Panel {
    let chosen = some(points, |point| point.waveform.len() > 3);
    let are_steps = chosen.iter().any(|point| point.bias.pulse.is_some());
    let over_time = |title, unit, cell: fn(&Reading) -> f64| {
        traces(title, Axes::cartesian("time", "s", unit), &chosen, |point| {
            point.waveform.iter().map(|(time, at)| (*time, cell(at))).collect()
        })
    };
    let mut plots = vec![over_time("id", "A", |at| at.id), over_time("vds", "V", |at| at.vds)];
    match are_steps {
        true => plots = plots.into_iter().map(Plot::over_decades).collect(),
        false => plots.push(traces("id", Axes::cartesian("vds", "V", "A"), &chosen, |point| {
            point.waveform.iter().map(|(_, at)| (at.vds, at.id)).collect()
        })),
    }
    of_points(&chosen, plots)
}

/// The last one's lines, which stand on the noise; and each line over the sweep.
fn spectra(points: Points) -> Panel {
    let all: Vec<&Point> =
        points.iter().copied().filter(|point| !point.spectrum.is_empty()).collect();
    let Some(last) = all.last() else { return Panel::plain(Vec::new(), Vec::new()) };
    let (centre, x_name) = if let Some(Drive::RfTones { frequency, .. }) = last.bias.drive {
        (frequency, "offset from the centre")
    } else {
        (0.0, "frequency")
    };
    let floor = last.spectrum.iter().filter_map(|line| line.noise_dbm).fold(0.0, f64::min);
    let colour = |k: usize| Colour::of_curve(k, last.spectrum.len());
    let stem = |(k, line): (usize, &crate::storage::Line)| {
        let stroke = if line.state == LineState::Measured { Stroke::Solid } else { Stroke::Dashed };
        Some(Series::line(
            vec![(line.frequency - centre, floor), (line.frequency - centre, line.level_dbm?)],
            colour(k),
            stroke,
        ))
    };
    let (swept, unit) = if centre > 0.0 { ("pavs", "dBm") } else { ("vgs", "V") };
    let place = |point: &Point| {
        if let Some(Drive::RfTones { pavs_dbm, .. }) = point.bias.drive {
            Some(pavs_dbm)
        } else {
            Some(point.reading?.vgs)
        }
    };
    let history = |k: usize| {
        Series::dots(
            all.iter()
                .filter_map(|point| place(point).zip(point.spectrum.get(k)?.level_dbm))
                .collect(),
            colour(k),
        )
    };
    let plots = vec![
        Plot {
            title: "The last spectrum".into(),
            axes: Axes::cartesian(x_name, "Hz", "dBm"),
            series: last.spectrum.iter().enumerate().filter_map(stem).collect(),
        },
        Plot {
            title: "Each line".into(),
            axes: Axes::cartesian(swept, unit, "dBm"),
            series: (0..last.spectrum.len()).map(history).collect(),
        },
    ];
    Panel::plain(
        legend(last.spectrum.iter().map(|line| format(line.frequency - centre, "Hz"))),
        plots,
    )
}

/// Each in the colour of the most power that it has taken.
fn loads(points: Points) -> Panel {
    const SHADES: usize = 6;
    let known: Vec<((f64, f64), f64)> = points
        .iter()
        .filter_map(|point| {
            Some((
                point.tuning.map(|own| (own.load_re, own.load_im))?,
                point.powers.last()?.pout_dbm?,
            ))
        })
        .collect();
    let most = known.iter().map(|(_, dbm)| *dbm).fold(f64::MIN, f64::max);
    let shade = |k: usize| {
        let own = known
            .iter()
            .filter(|(_, dbm)| ((2.0 * (most - dbm)) as usize).min(SHADES - 1) == k)
            .map(|(load, _)| *load);
        let label = if k + 1 < SHADES {
            format!("above {:.1} dBm", most - 0.5 * (k + 1) as f64)
        } else {
            "less".into()
        };
        Some(Series::dots(own.collect(), Colour::of_curve(SHADES - 1 - k, SHADES)))
            .filter(|series| !series.points.is_empty())
            .map(|series| ((label, series.colour), series))
    };
    let (legend, series) = (0..SHADES).filter_map(shade).unzip();
    Panel::plain(
        legend,
        vec![Plot {
            title: "The output at each sweep's end".into(),
            axes: Axes::Smith(Z0),
            series,
        }],
    )
}

fn power_sweeps(points: Points) -> Panel {
    let chosen = some(points, |point| !point.powers.is_empty());
    let plot = |title, unit, cell: fn(&PowerReading) -> f64| {
        traces(title, Axes::cartesian("pavs", "dBm", unit), &chosen, |point| {
            point.powers.iter().map(|step| (step.pavs_dbm, cell(step))).collect()
        })
    };
    of_points(
        &chosen,
        vec![
            plot("pout", "dBm", |step| step.level().pout_dbm),
            plot("gain", "dB", |step| step.level().gain_db),
            plot("pae", "%", |step| step.level().pae),
        ],
    )
}
