//! Which loads a load-pull visits, and in what order.

use crate::error::Result;
use crate::plan::Planner;
use crate::profiles::Source;
use crate::profiles::load_pull::lossy_reflection;
use crate::profiles::quantity::{Ampere, Farad, Ohm, Quantity, or_default};
use crate::pull::TunedSide;
use modeling::large_signal::Model;
use modeling::load_pull::{ClassB, Goal, Search, disc, in_short_order, rings};
use rf::Complex;
use rf::tuner::Position;
use serde::Deserialize;
use std::f64::consts::TAU;
use toml::Spanned;

const MOST_LOADS: usize = 2000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct LoadsSection {
    pattern: Pattern,
    centre: Option<Spanned<String>>,
    count: Option<Spanned<usize>>,
    radius: Option<f64>,
    radii: Option<Vec<f64>>,
    list: Option<Vec<Spanned<String>>>,
    goal: Option<GoalName>,
}

#[derive(Deserialize, PartialEq, Clone, Copy)]
#[serde(rename_all = "snake_case")]
enum Pattern {
    Rings,
    Disc,
    List,
    Search,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum GoalName {
    Power,
    Pae,
    Both,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct EstimateSection {
    ron: Option<Quantity<Ohm>>,
    imax: Option<Quantity<Ampere>>,
    cout: Option<Quantity<Farad>>,
}

/// A reflection that the recipe names, if the tuner reaches it.
pub(super) fn reached(
    text: &Spanned<String>,
    side: &TunedSide,
    recipe: &Source,
) -> Result<Complex> {
    let wanted = lossy_reflection(text, recipe)?;
    side.setting(wanted).map(|_| wanted).ok_or_else(|| {
        let [asked, nearest] = [wanted, side.nearest(wanted).reflection]
            .map(|own| format!("{:.3}@{:.0}", own.norm(), own.arg().to_degrees()));
        recipe.error(
            text.span(),
            format!("the tuner does not reach {asked} at the device; the nearest is {nearest}"),
        )
    })
}

impl EstimateSection {
    /// The class-B estimate of the best load: from the recipe's figures, those of an earlier
    /// `dc-iv`, or a model at its gate voltage. Without any, 50 Ω.
    pub(super) fn load(
        given: Option<&Spanned<Self>>,
        modelled: Option<(&Model, f64)>,
        vds: f64,
        frequency: f64,
        planner: &Planner,
    ) -> Result<Complex> {
        let (recipe, knee) = (planner.recipe, planner.inherited.knee);
        if given.is_none() && (knee.is_none() || modelled.is_some()) {
            return Ok(modelled
                .and_then(|(model, vgs)| ClassB::of_model(model, vgs, vds, frequency))
                .map_or(Complex::ZERO, |(_, load)| load));
        }
        let (span, nothing) =
            (given.map_or(0..0, Spanned::span), Self { ron: None, imax: None, cout: None });
        let (own, (ron, imax)) =
            (given.map_or(&nothing, Spanned::get_ref), knee.unwrap_or((f64::NAN, f64::NAN)));
        let estimate = ClassB {
            vds,
            ron: or_default(&own.ron, ron, 0.0..=1e6, "ron", recipe)?,
            imax: or_default(&own.imax, imax, 1e-6..=1e3, "imax", recipe)?,
            idq: 0.0,
        };
        if (estimate.ron + estimate.imax).is_nan() {
            return Err(recipe.error(
                span,
                "[estimate] needs `ron` and `imax`, unless this step `uses` a dc-iv step",
            ));
        }
        estimate.check().map_err(|why| recipe.error(span, why.to_string()))?;
        Ok(estimate.load_at_terminals(
            TAU * frequency * or_default(&own.cout, 0.0, 0.0..=1e-8, "cout", recipe)?,
        ))
    }
}

impl LoadsSection {
    /// The centre and the count, once every key is known to belong to the pattern.
    fn checked(
        section: &Spanned<Self>,
        estimated: Complex,
        recipe: &Source,
    ) -> Result<(Complex, usize)> {
        let own = section.get_ref();
        let (keys, centre, count): (&[&str], _, _) = match own.pattern {
            Pattern::Rings => (&["radii", "count", "centre"], Complex::ZERO, 24),
            Pattern::Disc => (&["radius", "count", "centre"], estimated, 60),
            Pattern::List => (&["list"], Complex::ZERO, 1),
            Pattern::Search => (&["goal", "count", "centre"], estimated, 25),
        };
        let given = [
            ("centre", own.centre.is_some()),
            ("count", own.count.is_some()),
            ("radius", own.radius.is_some()),
            ("radii", own.radii.is_some()),
            ("list", own.list.is_some()),
            ("goal", own.goal.is_some()),
        ];
        if let Some((key, _)) =
            given.iter().find(|(key, is_given)| *is_given && !keys.contains(key))
        {
            return Err(recipe.error(
                section.span(),
                format!("this pattern has no `{key}`, only `{}`", keys.join("`, `")),
            ));
        }
        if let Some(count) =
            own.count.as_ref().filter(|count| !(3..=MOST_LOADS).contains(count.get_ref()))
        {
            return Err(
                recipe.error(count.span(), format!("`count` must be from 3 to {MOST_LOADS}"))
            );
        }
        let centre =
            own.centre.as_ref().map_or(Ok(centre), |text| lossy_reflection(text, recipe))?;
        Ok((centre, own.count.as_ref().map_or(count, |count| *count.get_ref())))
    }

    /// With the most loads that it may take. `None` for a fixed pattern.
    pub(super) fn search(
        section: &Spanned<Self>,
        estimated: Complex,
        recipe: &Source,
    ) -> Result<Option<(Search, usize)>> {
        let (start, count) = Self::checked(section, estimated, recipe)?;
        let goal = match section.get_ref().goal {
            Some(GoalName::Power) => Goal::Power,
            Some(GoalName::Pae) => Goal::Pae,
            Some(GoalName::Both) | None => Goal::Both,
        };
        Ok((section.get_ref().pattern == Pattern::Search)
            .then_some((Search { start, goal }, count)))
    }

    /// A fixed pattern's loads, in the order of least travel.
    pub(super) fn ordered(
        section: &Spanned<Self>,
        estimated: Complex,
        tuner: &TunedSide,
        recipe: &Source,
    ) -> Result<Vec<Complex>> {
        let (own, (centre, count)) =
            (section.get_ref(), Self::checked(section, estimated, recipe)?);
        let refuse = |why: String| Err(recipe.error(section.span(), why));
        let is_radius = |radius: &f64| (0.001..1.0).contains(radius);
        let loads: Vec<Complex> = match (own.pattern, &own.radii, own.radius, &own.list) {
            (Pattern::Rings, Some(radii), ..)
                if (1..=100).contains(&radii.len()) && radii.iter().all(is_radius) =>
            {
                rings(centre, radii, count)
            }
            (Pattern::Rings, ..) => {
                return refuse("rings need their `radii`, each between 0 and 1".into());
            }
            (Pattern::Disc, _, Some(radius), _) if is_radius(&radius) => {
                disc(centre, radius, count)
            }
            (Pattern::Disc, ..) => {
                return refuse("a disc needs its `radius`, between 0 and 1".into());
            }
            (.., Some(list)) if !list.is_empty() => list
                .iter()
                .take(MOST_LOADS + 1)
                .map(|text| reached(text, tuner, recipe))
                .collect::<Result<_>>()?,
            _ => return refuse("this pattern needs its `list` of loads".into()),
        };
        if loads.len() > MOST_LOADS {
            return refuse(format!("a load-pull has at most {MOST_LOADS} loads"));
        }
        if loads.iter().all(|load| tuner.setting(*load).is_none()) {
            return refuse("the tuner reaches none of these loads".into());
        }
        let positions: Vec<Position> =
            loads.iter().map(|load| tuner.nearest(*load).destination.position).collect();
        // The axes move at once, so the longest way takes the time.
        let travel = |a: &Position, b: &Position| {
            (0..3).map(|axis| f64::from(a[axis].abs_diff(b[axis]))).fold(0.0, f64::max)
        };
        // Rounded, so that a resumed run finds the same points on any computer.
        let rounded =
            |load: Complex| Complex::new((load.re * 1e6).round(), (load.im * 1e6).round()) / 1e6;
        Ok(in_short_order(&tuner.withdrawn().destination.position, &positions, travel)
            .into_iter()
            .map(|k| rounded(loads[k]))
            .collect())
    }
}
