//! A smooth step through the values that a parameter has at each preset.

use crate::Extraction;
use crate::fitting::search::{Guess, Search, Sum};
use crate::fitting::uncertainty::Estimates;
use crate::large_signal::Parameter;
use crate::large_signal::equations::step;
use crate::numbers::{Gradient, Numeric};

/// Fits base + step(height, slope, middle) to (preset, value), and returns those four. They are
/// reported as `parameters`. Fewer than four presets leave the slope and the middle at guesses.
pub(super) fn fit(
    points: &[(f64, f64)],
    size: f64,
    parameters: [&'static Parameter; 4],
    result: &mut Extraction,
) -> [f64; 4] {
    let ((low, first), (high, last)) = (points[0], points[points.len() - 1]);
    let (width, rise) = (high - low, last - first);
    let (slope, middle, freedom) = (1.5 / width, (low + high) / 2.0, f64::from(points.len() >= 4));
    // The step may not go on far beyond the presets, where nothing checks it.
    let reach = 4.0 * rise.abs() + 0.01 * size;
    let floor =
        if parameters[0].objection(0.0).is_some() { 0.05 * first } else { f64::NEG_INFINITY };
    let guesses = [
        Guess::linear(first - 0.3 * rise, size, (first - reach).max(floor), first + reach),
        Guess::linear(1.6 * rise, size, (-reach).max(floor - first), reach),
        Guess::positive(slope, slope / (1.0 + 4.0 * freedom), slope * (1.0 + 10.0 * freedom)),
        Guess::linear(middle, width, middle - freedom * width, middle + freedom * width),
    ];
    let search = Search::of(parameters, &guesses, &[]);
    let residuals = |values: &[f64], sum: &mut Sum| {
        let [base, height, slope, middle] = [0, 1, 2, 3].map(|k| Gradient::variable(values[k], k));
        for &(preset, value) in points {
            sum.add_gradient(
                (base + step(height, slope, middle, Gradient::constant(preset)) + -value)
                    * size.recip(),
            );
            sum.end_group();
        }
    };
    let found = search.descend(&search.guesses(), 200, &residuals);
    let estimates = Estimates::new(&search, &found.values, &residuals);
    for (k, parameter) in parameters.into_iter().enumerate() {
        let stderr = if points.len() > 4 { estimates.stderr(k) } else { f64::NAN };
        result.set_parameter(parameter.name, found.values[k], parameter.unit, stderr);
    }
    [0, 1, 2, 3].map(|k| found.values[k])
}
