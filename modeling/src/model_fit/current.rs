//! The drain current, fitted to measured currents and to any measured slopes.

use super::current_starts::guesses;
use super::fences::Fences;
use super::shape::Shape;
use super::surface::{Sites, Surface, Trial, Unknowns, inner_voltages};
use super::{IvPoint, Options};
use crate::fitting::field::{Field, Wanted};
use crate::fitting::search::{Found, Guess, Search, Sum};
use crate::large_signal::equations::current;
use crate::large_signal::{Kind, Model, Part};
use crate::statistics::{largest, scattered};

/// The starts are compared on at most about this many points.
const SAMPLE: usize = 250;
/// More points than this would only take longer.
const MOST_POINTS: usize = 1500;

/// The floor rises until the meter's noise makes no larger residual than this.
const NOISE_AS_RESIDUAL: f64 = 0.002;

/// A bias whose S-parameters give gm and gds.
pub(crate) type Sloped = (IvPoint, [f64; 2]);

/// Measured currents.
pub(crate) struct Currents {
    pub(crate) points: Vec<IvPoint>,
    pub(crate) sites: Sites,
    kind: Kind,
    peak: f64,
    noise: f64,
}

impl Currents {
    pub(crate) fn new(points: &[IvPoint], most: usize, model: &Model, shape: &Shape) -> Self {
        let points: Vec<IvPoint> = scattered(points.len(), most).map(|k| points[k]).collect();
        Self {
            sites: Sites::new(&points, model),
            points,
            kind: model.kind(),
            peak: shape.peak,
            noise: shape.noise,
        }
    }

    /// A miss counts by the size of its own current, down to a floor, so that class AB is right
    /// and not the peak alone. A few bad points do not pull the fit far.
    pub(crate) fn add(&self, modelled: &Field, weight: f64, sum: &mut Sum) {
        // Angelov's current cannot follow class AB without giving up much of the rest.
        let (share, slope, corner) = match self.kind {
            Kind::Neural => (0.2, 1.6, 0.01),
            Kind::Angelov => (0.7, 1.0, 1.0),
            _ => (0.04, 1.0, 0.008),
        };
        let floor = (share * self.peak).max(self.noise / NOISE_AS_RESIDUAL);
        sum.add_field(modelled, corner * weight, |k, _| {
            let value = self.points[k].id;
            Some(Wanted { value, size: (floor + slope * value.abs()) / weight })
        });
    }
}

pub(crate) struct CurrentFit<'a> {
    shape: &'a Shape,
    /// The resistors and the temperatures.
    shell: Model,
    /// Those of the current come first.
    pub(crate) unknowns: Unknowns,
    pub(crate) currents: Currents,
    pub(crate) surface: Surface,
    pub(super) sloped: Vec<Sloped>,
    sloped_sites: Sites,
    fast_surface: Surface,
    pub(super) fences: Fences<'a>,
}

impl<'a> CurrentFit<'a> {
    /// `others` are unknowns besides those of the current: the heat and the dispersion.
    pub(crate) fn new(
        shell: &Model,
        shape: &'a Shape,
        points: &[IvPoint],
        sloped: &[Sloped],
        others: &Search,
        options: &Options,
    ) -> Self {
        let (kind, currents) = (options.kind, Currents::new(points, MOST_POINTS, shell, shape));
        let guesses = scaled_guesses(shell, shape, &currents.points, 0);
        let own = Search::new(kind, Part::Current, &guesses, &options.limits);
        Self {
            shape,
            shell: shell.clone(),
            unknowns: Unknowns::new(kind, Search::joined([&own, others])),
            currents,
            surface: Surface::current(kind),
            sloped: sloped.into(),
            sloped_sites: Sites::new(
                &Vec::from_iter(sloped.iter().map(|(point, _)| *point)),
                shell,
            ),
            fast_surface: Surface::fast_current(kind),
            fences: Fences::new(shell, shape, !sloped.is_empty()),
        }
    }

    pub(crate) fn solve(&self) -> (Model, Found) {
        self.solve_from(16)
    }

    /// From the first few of the starts.
    pub(crate) fn solve_from(&self, variants: usize) -> (Model, Found) {
        let found = match self.shell.kind() {
            Kind::Neural => self.descend(&self.unknowns.search.guesses(), 100),
            _ => self.best_of(variants),
        };
        (self.unknowns.trial(&self.shell, &found.values).model, found)
    }

    /// From `start`, in at most `most` steps.
    pub(super) fn descend(&self, start: &[f64], most: usize) -> Found {
        let residuals = |values: &[f64], sum: &mut Sum| self.add(&self.trial(values), sum);
        self.unknowns.search.descend(start, most, &residuals)
    }

    fn trial(&self, values: &[f64]) -> Trial<'_> {
        self.unknowns.trial(&self.shell, values)
    }

    fn best_of(&self, variants: usize) -> Found {
        let search = &self.unknowns.search;
        let start = |variant: usize| {
            let own = scaled_guesses(&self.shell, self.shape, &self.currents.points, variant);
            let mut values = search.guesses();
            values.iter_mut().zip(own).for_each(|(value, guess)| *value = guess.value);
            values
        };
        let starts: Vec<Vec<f64>> = (0..variants).map(start).collect();
        let sample = Currents::new(&self.currents.points, SAMPLE, &self.shell, self.shape);
        let rough = search.best_of(&starts, &|values: &[f64], sum: &mut Sum| {
            self.add_with(&sample, &self.trial(values), sum)
        });
        let all = |values: &[f64], sum: &mut Sum| self.add(&self.trial(values), sum);
        let mut found = self.descend(&rough.values, 400);
        if !found.converged {
            found = self.descend(&search.recall(found, &all).values, 400);
        }
        if self.fences.stray_gate_voltage(&self.trial(&found.values).model).is_none() {
            return found;
        }
        // A polynomial may turn round beyond the data. Often the data is as happy without that.
        let anchored = |values: &[f64], sum: &mut Sum| {
            all(values, sum);
            self.fences.add_against_turns(&self.trial(values), sum);
        };
        let starts = [&starts[..4], std::slice::from_ref(&found.values)].concat();
        let tamed = search.best_of(&starts, &anchored);
        if tamed.cost < 1.1 * found.cost { tamed } else { found }
    }

    pub(crate) fn add(&self, trial: &Trial, sum: &mut Sum) {
        self.add_with(&self.currents, trial, sum);
    }

    pub(crate) fn add_fences(&self, trial: &Trial, sum: &mut Sum) {
        self.fences.add_for_current(trial, 1.0, sum);
    }

    fn add_with(&self, currents: &Currents, trial: &Trial, sum: &mut Sum) {
        currents.add(&self.surface.values(trial, &currents.sites), 1.0, sum);
        self.add_fences(trial, sum);
        if self.sloped.is_empty() {
            return;
        }
        // The slopes keep their say, however many points the curves have.
        let weight = 0.5 * (currents.points.len() as f64 / self.sloped.len() as f64).sqrt();
        let steepest = largest(self.sloped.iter().map(|(_, [gm, _])| *gm));
        let floors = [0.8 * steepest, 4.0 * self.shape.peak / self.shape.vds_max];
        for (k, field) in self.fast_surface.slopes(trial, &self.sloped_sites).iter().enumerate() {
            sum.add_field(field, 0.02 * weight, |point, _| {
                let value = self.sloped[point].1[k];
                Some(Wanted { value, size: (floors[k] + [4.0, 12.0][k] * value.abs()) / weight })
            });
        }
    }
}

/// Every kind has a factor of the whole current as its first parameter.
fn scaled_guesses(shell: &Model, shape: &Shape, points: &[IvPoint], variant: usize) -> Vec<Guess> {
    let kind = shell.kind();
    let mut guesses = guesses(kind, shape, variant);
    if kind != Kind::Neural {
        let values: Vec<f64> = guesses.iter().map(|guess| guess.value).collect();
        let modelled = |point: &IvPoint| {
            let [vgs, _, vds] = inner_voltages(point, shell);
            current(kind, &values, vgs, vds)
        };
        guesses[0].value *= shape.peak / largest(points.iter().map(modelled));
    }
    guesses
}
