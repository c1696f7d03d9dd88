//! A dense matrix that factors itself in place, eight columns at a time.

use crate::numbers::{Lanes, WIDTH};
use multiversion::multiversion;
use nalgebra::{Dim, Matrix, RawStorage};
use std::ops::{Index, IndexMut};

/// A square matrix, row by row. Each row is padded with zeros to whole [`Lanes`].
#[derive(Clone)]
pub(crate) struct Jacobian {
    size: usize,
    blocks_per_row: usize,
    blocks: Vec<Lanes>,
    /// After factoring, column by column: U above the diagonal, and the multipliers below it.
    factors: Vec<f64>,
    pivot_rows: Vec<usize>,
    reciprocals: Vec<f64>,
}

impl Jacobian {
    pub(crate) fn new(size: usize) -> Self {
        let blocks_per_row = size.div_ceil(WIDTH);
        Self {
            size,
            blocks_per_row,
            blocks: vec![Lanes::ZERO; size * blocks_per_row],
            factors: vec![0.0; size * size],
            pivot_rows: vec![0; size],
            reciprocals: vec![0.0; size],
        }
    }

    pub(crate) fn copy_from<R: Dim, C: Dim>(
        &mut self,
        matrix: &Matrix<f64, R, C, impl RawStorage<f64, R, C>>,
    ) {
        self.clear();
        for row in 0..self.size {
            (0..self.size).for_each(|column| self[(row, column)] = matrix[(row, column)]);
        }
    }

    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        self.blocks.fill(Lanes::ZERO);
    }

    #[inline(always)]
    pub(crate) fn row(&self, row: usize) -> &[Lanes] {
        &self.blocks[row * self.blocks_per_row..][..self.blocks_per_row]
    }

    #[inline(always)]
    pub(crate) fn row_mut(&mut self, row: usize) -> &mut [Lanes] {
        &mut self.blocks[row * self.blocks_per_row..][..self.blocks_per_row]
    }
}

impl Index<(usize, usize)> for Jacobian {
    type Output = f64;
    #[inline(always)]
    fn index(&self, (row, column): (usize, usize)) -> &f64 {
        &self.blocks[row * self.blocks_per_row + column / WIDTH].0[column % WIDTH]
    }
}

impl IndexMut<(usize, usize)> for Jacobian {
    #[inline(always)]
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut f64 {
        &mut self.blocks[row * self.blocks_per_row + column / WIDTH].0[column % WIDTH]
    }
}

/// Gaussian elimination with partial pivoting, which uses the matrix up. False if it is singular.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub(super) fn factor(matrix: &mut Jacobian) -> bool {
    let (size, width) = (matrix.size, matrix.blocks_per_row);
    for step in 0..size {
        let column = &mut matrix.factors[step * size..][..size];
        let (mut largest, mut chosen) = (0.0, step);
        for (row, (entry, blocks)) in
            column.iter_mut().zip(matrix.blocks.chunks_exact(width)).enumerate()
        {
            *entry = blocks[step / WIDTH].0[step % WIDTH];
            if row >= step && entry.abs() > largest {
                (largest, chosen) = (entry.abs(), row);
            }
        }
        if !largest.is_normal() {
            return false;
        }
        let (pivot_row, below) = matrix.blocks[step * width..].split_at_mut(width);
        if chosen > step {
            column.swap(step, chosen);
            pivot_row.swap_with_slice(&mut below[(chosen - step - 1) * width..][..width]);
        }
        let reciprocal = column[step].recip();
        (matrix.pivot_rows[step], matrix.reciprocals[step]) = (chosen, reciprocal);
        let multipliers = &mut column[step + 1..];
        multipliers.iter_mut().for_each(|entry| *entry *= reciprocal);
        let mut first = (step + 1) / WIDTH;
        while first < width {
            first += match width - first {
                1 => subtract::<1>(pivot_row, below, first, multipliers),
                2 => subtract::<2>(pivot_row, below, first, multipliers),
                3 => subtract::<3>(pivot_row, below, first, multipliers),
                4 => subtract::<4>(pivot_row, below, first, multipliers),
                _ => subtract::<5>(pivot_row, below, first, multipliers),
            };
        }
    }
    true
}

/// Takes multiples of `N` blocks of the pivot's row, which fit into registers, off the rows below.
#[inline(always)]
fn subtract<const N: usize>(
    pivot_row: &[Lanes],
    below: &mut [Lanes],
    first: usize,
    multipliers: &[f64],
) -> usize {
    let pivots: [Lanes; N] = std::array::from_fn(|k| pivot_row[first + k]);
    for (row, multiplier) in below.chunks_exact_mut(pivot_row.len()).zip(multipliers) {
        if *multiplier != 0.0 {
            for (target, pivot) in row[first..first + N].iter_mut().zip(&pivots) {
                *target = *target - *pivot * *multiplier;
            }
        }
    }
    N
}

/// Replaces `right` by the solution, with a matrix that has been factored.
pub(super) fn solve(matrix: &Jacobian, right: &mut [f64]) {
    let columns = || matrix.factors.chunks_exact(matrix.size.max(1)).enumerate();
    let take_off = |targets: &mut [f64], column: &[f64], value: f64| {
        targets.iter_mut().zip(column).for_each(|(target, entry)| *target -= entry * value);
    };
    for (step, column) in columns() {
        right.swap(step, matrix.pivot_rows[step]);
        let value = right[step];
        take_off(&mut right[step + 1..], &column[step + 1..], value);
    }
    for (step, column) in columns().rev() {
        right[step] *= matrix.reciprocals[step];
        let value = right[step];
        take_off(&mut right[..step], column, value);
    }
}

#[cfg(test)]
mod tests {
    use super::{Jacobian, factor, solve};
    use nalgebra::{DMatrix, DVector};

    #[test]
    fn solves_systems_that_need_pivoting_and_refuses_singular_ones() {
        let mut random = fastrand::Rng::with_seed(3);
        for size in [2, 7, 8, 9, 33] {
            let mut matrix = DMatrix::from_fn(size, size, |_, _| random.f64() - 0.5);
            matrix.fill_diagonal(0.0);
            let wanted = DVector::from_fn(size, |row, _| row as f64 + 1.0);
            let (mut factors, mut found) = (Jacobian::new(size), &matrix * &wanted);
            factors.copy_from(&matrix);
            assert!(factor(&mut factors));
            solve(&factors, found.as_mut_slice());
            assert!((found - wanted).amax() < 1e-10, "size {size}");

            matrix.column_mut(1).fill(0.0);
            factors.copy_from(&matrix);
            assert!(!factor(&mut factors));
        }
    }
}
