//! Nelder and Mead's search, for a goal that has no useful derivatives.

/// Returns the best place that about `evaluations` calls find, from `start` with steps of `step`. NaN counts as worst.
pub(crate) fn maximize(
    start: &[f64],
    step: f64,
    evaluations: usize,
    goal: impl Fn(&[f64]) -> f64,
) -> Vec<f64> {
    let at = |place: Vec<f64>| (goal(&place).max(f64::MIN), place);
    let corner = |k: usize| {
        at(start
            .iter()
            .enumerate()
            .map(|(own, value)| value + step * f64::from(own + 1 == k))
            .collect())
    };
    let (mut corners, size) = (Vec::from_iter((0..=start.len()).map(corner)), start.len());
    let toward = |from: &[f64], to: &[f64], share: f64| {
        at(from.iter().zip(to).map(|(from, to)| from + share * (to - from)).collect())
    };
    for _ in 0..evaluations / 2 {
        corners.sort_by(|a, b| b.0.total_cmp(&a.0));
        if corners[0]
            .1
            .iter()
            .zip(&corners[size].1)
            .all(|(best, worst)| (best - worst).abs() < 1e-3 * step)
        {
            break;
        }
        let middle =
            Vec::from_iter((0..size).map(|k| {
                corners[..size].iter().map(|corner| corner.1[k]).sum::<f64>() / size as f64
            }));
        let mirrored = toward(&middle, &corners[size].1, -1.0);
        let next = match mirrored.0 {
            height if height > corners[0].0 => {
                std::cmp::max_by(toward(&middle, &corners[size].1, -2.0), mirrored, |a, b| {
                    a.0.total_cmp(&b.0)
                })
            }
            height if height > corners[size - 1].0 => mirrored,
            _ => toward(&middle, &corners[size].1, 0.5),
        };
        if next.0 > corners[size].0 {
            corners[size] = next;
        } else {
            (1..=size).for_each(|k| corners[k] = toward(&corners[0].1, &corners[k].1, 0.5));
        }
    }
    corners.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1).unwrap_or_default()
}
