//! The plots of what a recipe is going to do.

use super::plot::{Axes, Colour, Panel, Plot, Series, Stroke};
use crate::drive::Drive;
use crate::plan::{Bias, Gate};
use crate::profiles::device::Device;
use crate::pulse::Pulse;
use modeling::small_signal::Z0;

const LIMIT: Colour = Colour([0xd6, 0x45, 0x3d]);
const MOST_DOTS: usize = 4000;

pub fn panel(points: &[Bias], device: &Device) -> Panel {
    let dots = |place: &dyn Fn(&Bias) -> Option<(f64, f64)>, colour| {
        Series::dots(
            points
                .iter()
                .step_by(points.len().div_ceil(MOST_DOTS).max(1))
                .filter_map(place)
                .collect(),
            colour,
        )
    };
    let Device { vgs_min, vgs_max, vds_max, id_max, power_max, pinch_off, .. } = *device;
    let bounds = Series::line(
        vec![(0.0, vgs_min), (vds_max, vgs_min), (vds_max, vgs_max), (0.0, vgs_max)],
        LIMIT,
        Stroke::Solid,
    );
    let voltages = vec![
        bounds,
        Series::line(vec![(0.0, pinch_off), (vds_max, pinch_off)], Colour::INK, Stroke::Dashed),
        dots(&|bias| bias.pulse.map(|pulse| (pulse.rest[1], pulse.rest[0])), Colour::ORANGE),
        dots(&|bias| Some((bias.pulse?.preset?.vds, pinch_off)), Colour::ORANGE),
        dots(
            &|bias| if let Gate::Voltage(vgs) = bias.gate { Some((bias.vds, vgs)) } else { None },
            Colour::BLUE,
        ),
    ];
    let most_current = |vds: f64| id_max.min(power_max / vds);
    let edge = (0..=110)
        .map(|k| vds_max * f64::from(k) / 110.0)
        .map(|vds| (vds, most_current(vds)))
        .chain([(vds_max, 0.0)]);
    let mut drains: Vec<f64> = points
        .iter()
        .filter(|bias| matches!(bias.gate, Gate::Voltage(_)) && bias.pulse.is_none())
        .map(|bias| bias.vds)
        .collect();
    drains.sort_by(f64::total_cmp);
    drains.dedup_by(|later, kept| *later - *kept < vds_max / 100.0);
    let mut currents = vec![
        Series::line(
            drains
                .iter()
                .flat_map(|vds| [(*vds, 0.0), (*vds, most_current(*vds)), (f64::NAN, f64::NAN)])
                .collect(),
            Colour::BLUE,
            Stroke::Dashed,
        ),
        Series::line(edge.collect(), LIMIT, Stroke::Solid),
        dots(
            &|bias| {
                if let Gate::DrainCurrent(id) = bias.gate { Some((bias.vds, id)) } else { None }
            },
            Colour::BLUE,
        ),
    ];
    let pulsed = points.iter().rev().find_map(|bias| Some((bias, bias.pulse?)));
    currents.extend(device.pulse.filter(|_| pulsed.is_some()).map(|limits| {
        Series::line(
            vec![(0.0, limits.id_max), (vds_max, limits.id_max), (vds_max, 0.0)],
            LIMIT,
            Stroke::Dashed,
        )
    }));
    let mut plots = vec![
        Plot {
            title: "Bias points: vgs".into(),
            axes: Axes::cartesian("vds", "V", "V"),
            series: voltages,
        },
        Plot {
            title: "Safe area: id".into(),
            axes: Axes::cartesian("vds", "V", "A"),
            series: currents,
        },
    ];
    plots.extend(pulsed.into_iter().flat_map(|(bias, pulse)| timing(bias, pulse, pinch_off)));
    let loads = dots(
        &|bias| {
            if let Some(Drive::Load { gamma_re, gamma_im, .. }) = bias.drive {
                Some((gamma_re, gamma_im))
            } else {
                None
            }
        },
        Colour::BLUE,
    );
    plots.extend((!loads.points.is_empty()).then(|| Plot {
        title: "Loads".into(),
        axes: Axes::Smith(Z0),
        series: vec![loads],
    }));
    let mut legend = vec![
        ("points; dashed, where the current is not known before".into(), Colour::BLUE),
        ("the device's limits; dashed, for pulses".into(), LIMIT),
        ("pinch_off".into(), Colour::INK),
    ];
    legend.extend(pulsed.map(|_| ("quiescent points and presets".into(), Colour::ORANGE)));
    Panel::plain(legend, plots)
}

/// One period of the last point.
fn timing(bias: &Bias, pulse: Pulse, pinch_off: f64) -> [Plot; 2] {
    let (top, preset) = (
        [if let Gate::Voltage(vgs) = bias.gate { vgs } else { f64::NAN }, bias.vds],
        pulse.preset.map(|preset| (preset.width, [pinch_off, preset.vds])),
    );
    let rest = (pulse.period - pulse.width - preset.map_or(0.0, |(width, _)| width)) / 2.0;
    let levels =
        [Some((rest, pulse.rest)), preset, Some((pulse.width, top)), Some((rest, pulse.rest))];
    [0, 1].map(|terminal| {
        let corners = levels.iter().flatten().scan(0.0, |time, (seconds, volts)| {
            let start = std::mem::replace(time, *time + seconds);
            Some([(start, volts[terminal]), (*time, volts[terminal])])
        });
        let series = vec![Series::line(corners.flatten().collect(), Colour::BLUE, Stroke::Solid)];
        Plot {
            title: format!("The last pulse: {}", ["vgs", "vds"][terminal]),
            axes: Axes::cartesian("time", "s", "V"),
            series,
        }
    })
}
