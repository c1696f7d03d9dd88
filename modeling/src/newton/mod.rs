//! Newton's method, behind every DC, transient and harmonic-balance solution.

mod lu;

pub(crate) use lu::Jacobian;

const MOST_JACOBIANS: usize = 40;
const LEAST_DAMPING: f64 = 1e-4;
/// While corrections shrink this fast, updating an old Jacobian is cheaper than a new one.
const GOOD_CONTRACTION: f64 = 0.4;
const MOST_UPDATES: usize = 12;

/// Equations to bring to zero.
pub(crate) trait System {
    /// Fills in `residual`, and the whole of `jacobian` if there is one.
    fn evaluate(&mut self, at: &[f64], residual: &mut [f64], jacobian: Option<&mut Jacobian>);
}

/// Room for solving systems of one size.
#[derive(Clone)]
pub(crate) struct Newton {
    factors: Jacobian,
    /// On the last correction, in volts or amperes, and relative to the largest unknown above one.
    tolerance: f64,
    /// The corrections since the Jacobian was factored.
    steps: Vec<Vec<f64>>,
    trial: Vec<f64>,
}

/// The largest magnitude; infinite if any is not a number.
fn size_of(values: &[f64]) -> f64 {
    let most = values
        .iter()
        .fold(0.0, |most: f64, value| if value.abs() > most { value.abs() } else { most });
    if values.iter().sum::<f64>().is_nan() { f64::INFINITY } else { most }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

impl Newton {
    pub(crate) fn new(size: usize) -> Self {
        Self::with_tolerance(size, 1e-10)
    }

    pub(crate) fn with_tolerance(size: usize, tolerance: f64) -> Self {
        let steps = vec![vec![0.0; size]; 2];
        Self { factors: Jacobian::new(size), tolerance, steps, trial: vec![0.0; size] }
    }

    /// Moves `x` to a solution. After `false`, `x` means nothing.
    ///
    /// A step is taken if the correction after it, by the same Jacobian, is smaller. Unlike the
    /// residual, that does not depend on how the equations are scaled (Deuflhard's test).
    pub(crate) fn solve(&mut self, system: &mut impl System, x: &mut [f64]) -> bool {
        let mut damping: f64 = 1.0;
        for _ in 0..MOST_JACOBIANS {
            system.evaluate(x, &mut self.steps[0], Some(&mut self.factors));
            if !lu::factor(&mut self.factors) {
                return false;
            }
            lu::solve(&self.factors, &mut self.steps[0]);
            let (mut size, mut count) = (size_of(&self.steps[0]), 0);
            damping = (4.0 * damping).min(1.0);
            while count < MOST_UPDATES {
                if size <= self.tolerance * size_of(x).max(1.0) {
                    x.iter_mut().zip(&self.steps[count]).for_each(|(x, step)| *x -= step);
                    return size_of(x).is_finite();
                }
                let next_size = self.try_step(system, x, count, damping);
                if next_size < size * (1.0 - damping / 4.0) {
                    x.copy_from_slice(&self.trial);
                    if damping < 1.0 || next_size > GOOD_CONTRACTION * size {
                        break;
                    }
                    count += 1;
                    size = self.finish_update(count);
                } else if count > 0 {
                    break;
                } else if damping > LEAST_DAMPING {
                    damping /= 2.0;
                } else {
                    return false;
                }
            }
        }
        false
    }

    /// Finds the correction that would follow this share of step `count`, and returns its size.
    /// The Jacobian is the factored one, with Broyden's update for each earlier step.
    fn try_step(&mut self, system: &mut impl System, x: &[f64], count: usize, share: f64) -> f64 {
        if self.steps.len() < count + 2 {
            self.steps.push(x.to_vec());
        }
        let (taken, [next, ..]) = self.steps.split_at_mut(count + 1) else { return f64::INFINITY };
        for ((trial, x), step) in self.trial.iter_mut().zip(x).zip(&taken[count]) {
            *trial = x - share * step;
        }
        system.evaluate(&self.trial, next, None);
        lu::solve(&self.factors, next);
        for pair in taken.windows(2) {
            let share = dot(next, &pair[0]) / dot(&pair[0], &pair[0]);
            next.iter_mut().zip(&pair[1]).for_each(|(next, step)| *next += share * step);
        }
        size_of(next)
    }

    /// Gives step `count` the update for the step before it, and returns its size.
    fn finish_update(&mut self, count: usize) -> f64 {
        let (last, next) = (&self.steps[count - 1], &self.steps[count]);
        let stretch = (1.0 - dot(next, last) / dot(last, last)).recip();
        self.steps[count].iter_mut().for_each(|step| *step *= stretch);
        size_of(&self.steps[count])
    }

    /// Divides by the Jacobian with which the last solution was found.
    pub(crate) fn divide(&self, right: &mut [f64]) {
        lu::solve(&self.factors, right);
    }
}

/// Follows a solution from the share 0 of some change, where `x` solves it, to the share 1.
/// After `false`, `x` is the last solution on the way.
pub(crate) fn continuation(x: &mut [f64], mut solve: impl FnMut(f64, &mut [f64]) -> bool) -> bool {
    const LEAST_STRIDE: f64 = 1e-4;
    const MOST_TRIES: usize = 200;
    let (mut reached, mut stride, mut trial) = (0.0, 0.5, x.to_vec());
    for _ in 0..MOST_TRIES {
        let share = f64::min(reached + stride, 1.0);
        trial.copy_from_slice(x);
        if solve(share, &mut trial) {
            x.copy_from_slice(&trial);
            (reached, stride) = (share, 2.0 * stride);
        } else {
            stride = (share - reached) / 4.0;
        }
        if reached == 1.0 || stride < LEAST_STRIDE {
            break;
        }
    }
    reached == 1.0
}

#[cfg(test)]
mod tests {
    use super::{Jacobian, Newton, System, continuation};

    /// A function of one unknown, with its slope.
    impl<F: Fn(f64) -> (f64, f64)> System for F {
        fn evaluate(&mut self, at: &[f64], residual: &mut [f64], jacobian: Option<&mut Jacobian>) {
            let (value, slope) = self(at[0]);
            residual[0] = value;
            jacobian.into_iter().for_each(|jacobian| jacobian[(0, 0)] = slope);
        }
    }

    #[test]
    fn damping_tames_a_function_on_which_full_steps_diverge() {
        let mut x = [30.0];
        assert!(Newton::new(1).solve(&mut |x: f64| (x.atan() - 1.0, 1.0 / (1.0 + x * x)), &mut x));
        assert!((x[0] - 1f64.tan()).abs() < 1e-9);
    }

    #[test]
    fn an_equation_without_a_solution_is_not_solved() {
        let (mut newton, mut x) = (Newton::new(1), [1.0]);
        assert!(!continuation(&mut x, |share, x| {
            newton.solve(&mut |x: f64| (x * x - 1.0 + 2.0 * share, 2.0 * x), x)
        }));
        assert!(!newton.solve(&mut |_| (f64::NAN, 1.0), &mut [0.0]));
    }
}
