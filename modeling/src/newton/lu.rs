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
    /// After factoring: the multipliers, a row for each step of the elimination.
    multipliers: Vec<f64>,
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
            multipliers: vec![0.0; size * size],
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

/// Gaussian elimination with partial pivoting. False if the matrix is singular or not finite.
/// What it leaves below the diagonal has no meaning.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub(super) fn factor(matrix: &mut Jacobian) -> bool {
    let (size, width) = (matrix.size, matrix.blocks_per_row);
    for step in 0..size {
        let (block, lane) = (step / WIDTH, step % WIDTH);
        let (pivot_row, below) = matrix.blocks[step * width..].split_at_mut(width);
        let (mut largest, mut chosen) = (pivot_row[block].0[lane].abs(), 0);
        for (offset, row) in below.chunks_exact(width).enumerate() {
            if row[block].0[lane].abs() > largest {
                (largest, chosen) = (row[block].0[lane].abs(), offset + 1);
            }
        }
        if !largest.is_normal() {
            return false;
        }
        if chosen > 0 {
            pivot_row.swap_with_slice(&mut below[(chosen - 1) * width..][..width]);
        }
        let reciprocal = pivot_row[block].0[lane].recip();
        (matrix.pivot_rows[step], matrix.reciprocals[step]) = (step + chosen, reciprocal);
        let multipliers = &mut matrix.multipliers[step * size + step + 1..];
        for (row, multiplier) in below.chunks_exact_mut(width).zip(multipliers) {
            *multiplier = row[block].0[lane] * reciprocal;
            if *multiplier != 0.0 {
                for (target, pivot) in row[block..].iter_mut().zip(&pivot_row[block..]) {
                    *target = *target - *pivot * *multiplier;
                }
            }
        }
    }
    true
}

/// Replaces `right` by the solution, with a matrix that has been factored.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub(super) fn solve(factors: &Jacobian, right: &mut [f64]) {
    let size = factors.size;
    for step in 0..size {
        right.swap(step, factors.pivot_rows[step]);
        let value = right[step];
        let multipliers = &factors.multipliers[step * size + step + 1..];
        for (target, multiplier) in right[step + 1..].iter_mut().zip(multipliers) {
            *target -= multiplier * value;
        }
    }
    for step in (0..size).rev() {
        let value = right[step] * factors.reciprocals[step];
        right[step] = value;
        let rows = factors.blocks.chunks_exact(factors.blocks_per_row);
        for (target, row) in right[..step].iter_mut().zip(rows) {
            *target -= row[step / WIDTH].0[step % WIDTH] * value;
        }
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
