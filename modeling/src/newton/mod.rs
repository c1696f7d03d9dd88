//! Newton's method, behind every DC, transient and harmonic-balance solution.

mod lu;

pub(crate) use lu::Jacobian;

const MOST_JACOBIANS: usize = 40;
const LEAST_DAMPING: f64 = 1e-4;
/// While corrections shrink this fast, an old Jacobian is cheaper than a new one.
const GOOD_CONTRACTION: f64 = 0.1;
/// On the last correction, in volts or amperes, and relative to the largest unknown above one.
const TOLERANCE: f64 = 1e-9;

/// Equations to bring to zero.
pub(crate) trait System {
    /// Fills in `residual`, and the whole of `jacobian` if there is one.
    fn evaluate(&mut self, at: &[f64], residual: &mut [f64], jacobian: Option<&mut Jacobian>);
}

/// Room for solving systems of one size.
#[derive(Clone)]
pub(crate) struct Newton {
    factors: Jacobian,
    step: Vec<f64>,
    next_step: Vec<f64>,
    trial: Vec<f64>,
}

/// The largest magnitude; infinite if any is not a number.
fn size_of(values: &[f64]) -> f64 {
    let most = values
        .iter()
        .fold(0.0, |most: f64, value| if value.abs() > most { value.abs() } else { most });
    if values.iter().sum::<f64>().is_nan() { f64::INFINITY } else { most }
}

impl Newton {
    pub(crate) fn new(size: usize) -> Self {
        let zeros = || vec![0.0; size];
        Self { factors: Jacobian::new(size), step: zeros(), next_step: zeros(), trial: zeros() }
    }

    /// Moves `x` to a solution. After `false`, `x` means nothing.
    ///
    /// A step is taken if the correction after it, by the same Jacobian, is smaller. Unlike the
    /// residual, that does not depend on how the equations are scaled (Deuflhard's test).
    pub(crate) fn solve(&mut self, system: &mut impl System, x: &mut [f64]) -> bool {
        let mut damping: f64 = 1.0;
        for _ in 0..MOST_JACOBIANS {
            system.evaluate(x, &mut self.step, Some(&mut self.factors));
            if !lu::factor(&mut self.factors) {
                return false;
            }
            lu::solve(&self.factors, &mut self.step);
            let mut size = size_of(&self.step);
            let mut is_fresh = true;
            damping = (4.0 * damping).min(1.0);
            loop {
                if size <= TOLERANCE * size_of(x).max(1.0) {
                    x.iter_mut().zip(&self.step).for_each(|(x, step)| *x -= step);
                    return size_of(x).is_finite();
                }
                let next_size = self.try_step(system, x, damping);
                if next_size < size * (1.0 - damping / 4.0) {
                    x.copy_from_slice(&self.trial);
                    if next_size > GOOD_CONTRACTION * size {
                        break;
                    }
                    std::mem::swap(&mut self.step, &mut self.next_step);
                    (size, is_fresh) = (next_size, false);
                } else if !is_fresh {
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

    /// The size of the correction that would follow this share of the step.
    fn try_step(&mut self, system: &mut impl System, x: &[f64], share: f64) -> f64 {
        for ((trial, x), step) in self.trial.iter_mut().zip(x).zip(&self.step) {
            *trial = x - share * step;
        }
        system.evaluate(&self.trial, &mut self.next_step, None);
        lu::solve(&self.factors, &mut self.next_step);
        size_of(&self.next_step)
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
