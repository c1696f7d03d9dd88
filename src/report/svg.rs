//! Draws plots as inline SVG.

use super::escape;
use super::plot::{Axes, Plot, Series, Stroke};
use crate::wording::Scale;
use rf::units::significant;

const WIDTH: f64 = 300.0;

pub fn draw(plot: &Plot) -> String {
    let (height, unit, body) = match &plot.axes {
        Axes::Cartesian { x_name, x_unit, y_unit, is_logarithmic } => {
            let x = match is_logarithmic {
                true => Axis::new(plot, |point| point.0, "", (46.0, 282.0)).of_decades(x_unit),
                false => Axis::new(plot, |point| point.0, x_unit, (46.0, 286.0)),
            };
            let y = Axis::new(plot, |point| point.1, y_unit, (214.0, 26.0));
            (250.0, y.scale.unit.clone(), cartesian(&plot.series, x_name, &x, &y))
        }
        Axes::Smith(z0) => (300.0, String::new(), smith(&plot.series, *z0)),
        Axes::Polar => (300.0, String::new(), polar(&plot.series)),
        Axes::Wafer { cells, range } => {
            (300.0, String::new(), super::wafer::draw(cells, range.as_ref()))
        }
    };
    let title = escape(&with_unit(&plot.title, &unit));
    format!(
        "<svg viewBox=\"0 0 {WIDTH} {height}\" role=img aria-label=\"{title}\">\
         <text class=title x=150 y=15 text-anchor=middle>{title}</text>{body}</svg>"
    )
}

pub(super) fn with_unit(name: &str, unit: &str) -> String {
    if unit.is_empty() { name.into() } else { format!("{name} ({unit})") }
}

pub(super) fn label(x: f64, y: f64, anchor: &str, text: &str) -> String {
    format!("<text class=tick x={x:.1} y={y:.1} text-anchor={anchor}>{text}</text>")
}

fn circle(class: &str, (x, y): (f64, f64), radius: f64) -> String {
    format!("<circle class={class} cx={x:.1} cy={y:.1} r=\"{radius:.1}\"/>")
}

fn curves(series: &[Series], place: impl Fn((f64, f64)) -> (f64, f64)) -> String {
    let mut out = String::new();
    for series in series {
        let (mut line, mut dots, mut pen) = (String::new(), String::new(), 'M');
        for (x, y) in series.points.iter().map(|point| place(*point)) {
            if x.is_finite() && y.is_finite() {
                line += &format!("{pen}{x:.1} {y:.1}");
                // A stroke of no length with round ends is the shortest way to write a dot.
                dots += &format!("M{x:.1} {y:.1}h0");
                pen = 'L';
            } else {
                pen = 'M';
            }
        }
        let stroke = if series.line == Some(Stroke::Dashed) { "dashed" } else { "line" };
        for (_, class, path) in [(series.dots, "dots", dots), (series.line.is_some(), stroke, line)]
            .iter()
            .filter(|part| part.0)
        {
            out += &format!("<path class={class} stroke=\"{}\" d=\"{path}\"/>", series.colour);
        }
    }
    out
}

/// The smallest of 1, 2 or 5 times a power of ten that is at least `least`.
fn round_step(least: f64) -> f64 {
    let decade = 10f64.powf(least.log10().floor());
    [1.0, 2.0, 5.0].into_iter().find(|digit| digit * decade >= least).unwrap_or(10.0) * decade
}

struct Axis {
    scale: Scale,
    step: f64,
    /// The ends, in steps.
    ends: (f64, f64),
    pixels: (f64, f64),
    /// If its values are decimal logarithms: of what unit.
    decades_of: Option<&'static str>,
}

impl Axis {
    fn new(
        plot: &Plot,
        coordinate: fn(&(f64, f64)) -> f64,
        unit: &str,
        pixels: (f64, f64),
    ) -> Self {
        let points = plot.series.iter().flat_map(|series| &series.points);
        let values: Vec<f64> = points.map(coordinate).filter(|value| value.is_finite()).collect();
        let scale = Scale::of(unit, &values);
        let least = scale.apply(values.iter().copied().reduce(f64::min).unwrap_or(0.0));
        let most = scale.apply(values.iter().copied().reduce(f64::max).unwrap_or(0.0));
        // A nearly constant value is shown as such, not as its magnified noise.
        let span = (most - least).max(0.1 * most.abs());
        let step = round_step(if span > 0.0 { span / 6.0 } else { 1.0 });
        let margin = (span - (most - least)) / 2.0;
        // Noise just below zero must not cost a whole step.
        let first = ((least - margin) / step + 0.01).floor();
        Self {
            scale,
            step,
            ends: (first, ((most + margin) / step).ceil().max(first + 1.0)),
            pixels,
            decades_of: None,
        }
    }

    fn of_decades(self, unit: &'static str) -> Self {
        let (least, most) = (self.ends.0 * self.step, self.ends.1 * self.step);
        // Its labels are wider than plain numbers.
        let step = ((most - least) / 5.0).ceil();
        Self {
            step,
            ends: ((least / step).floor(), (most / step).ceil()),
            decades_of: Some(unit),
            ..self
        }
    }

    fn pixel_of_step(&self, steps: f64) -> f64 {
        self.pixels.0
            + (self.pixels.1 - self.pixels.0) * (steps - self.ends.0) / (self.ends.1 - self.ends.0)
    }

    fn pixel(&self, value: f64) -> f64 {
        self.pixel_of_step(self.scale.apply(value) / self.step)
    }

    fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let steps = (0..12)
            .map(|count| self.ends.0 + f64::from(count))
            .filter(|steps| *steps <= self.ends.1);
        let text = |value: f64| {
            self.decades_of.map_or_else(
                || significant(value, 5),
                |unit| rf::units::format(10f64.powf(value), unit),
            )
        };
        steps.map(move |steps| (self.pixel_of_step(steps), text(steps * self.step)))
    }
}

fn cartesian(series: &[Series], x_name: &str, x: &Axis, y: &Axis) -> String {
    let ((left, right), (bottom, top)) = (x.pixels, y.pixels);
    let (mut grid, mut labels) = (String::new(), String::new());
    for (at, text) in x.ticks() {
        grid += &format!("M{at:.1} {top}V{bottom}");
        labels += &label(at, bottom + 14.0, "middle", &text);
    }
    for (at, text) in y.ticks() {
        grid += &format!("M{left} {at:.1}H{right}");
        labels += &label(left - 5.0, at + 4.0, "end", &text);
    }
    labels +=
        &label((left + right) / 2.0, bottom + 30.0, "middle", &with_unit(x_name, &x.scale.unit));
    let data = curves(series, |point| (x.pixel(point.0), y.pixel(point.1)));
    format!(
        "<path class=grid d=\"{grid}\"/><path class=frame d=\"M{left} {top}V{bottom}H{right}\"/>{labels}{data}"
    )
}

const CENTRE: (f64, f64) = (150.0, 160.0);
const RADIUS: f64 = 128.0;

/// The pixel of a complex number, on a chart whose rim is at `rim`.
fn on_disc((re, im): (f64, f64), rim: f64) -> (f64, f64) {
    (CENTRE.0 + RADIUS * re / rim, CENTRE.1 - RADIUS * im / rim)
}

fn smith(series: &[Series], z0: f64) -> String {
    let (left, right) = (on_disc((-1.0, 0.0), 1.0), on_disc((1.0, 0.0), 1.0));
    let mut arcs = format!("M{} {}H{}", left.0, left.1, right.0);
    let mut out = String::new();
    for value in [0.2, 0.5, 1.0, 2.0, 5.0] {
        out += &circle("grid", on_disc((value / (1.0 + value), 0.0), 1.0), RADIUS / (1.0 + value));
        out += &label(
            on_disc(((value - 1.0) / (value + 1.0), 0.0), 1.0).0,
            CENTRE.1 + 11.0,
            "middle",
            &significant(z0 * value, 3),
        );
        for reactance in [value, -value] {
            let rim = (rf::Complex::new(-1.0, reactance)) / rf::Complex::new(1.0, reactance);
            let ((x, y), radius) = (on_disc((rim.re, rim.im), 1.0), RADIUS / value);
            arcs += &format!(
                "M{} {}A{radius} {radius} 0 0 {} {x:.1} {y:.1}",
                right.0,
                right.1,
                u8::from(reactance > 0.0)
            );
        }
    }
    format!(
        "<path class=grid d=\"{arcs}\"/>{out}{}{}",
        circle("frame", CENTRE, RADIUS),
        curves(series, |point| on_disc(point, 1.0))
    )
}

fn polar(series: &[Series]) -> String {
    let magnitudes = series.iter().flat_map(|series| &series.points).map(|(re, im)| re.hypot(*im));
    let largest = magnitudes.filter(|magnitude| magnitude.is_finite()).fold(1e-9, f64::max);
    let step = round_step(largest / 5.0);
    let rings = (largest / step).ceil();
    let spoke = |sixth: u8| {
        let (sin, cos) = (f64::from(sixth) * std::f64::consts::FRAC_PI_6).sin_cos();
        let (from, to) = (on_disc((cos, sin), 1.0), on_disc((cos, sin), -1.0));
        format!("M{:.1} {:.1}L{:.1} {:.1}", from.0, from.1, to.0, to.1)
    };
    let mut out = format!("<path class=grid d=\"{}\"/>", (0..6).map(spoke).collect::<String>());
    for ring in (1..=rings as u8).map(f64::from) {
        out += &circle(if ring == rings { "frame" } else { "grid" }, CENTRE, RADIUS * ring / rings);
        out += &label(
            CENTRE.0 + 3.0,
            CENTRE.1 + RADIUS * ring / rings - 3.0,
            "start",
            &significant(ring * step, 3),
        );
    }
    out + &curves(series, |point| on_disc(point, rings * step))
}
