//! One quantity at many points, with its derivatives, and the normal equations that come of it.

use super::sum::Sum;
use crate::least_squares::Quadratic;
use nalgebra::{DMatrix, DMatrixView, DVector, Dyn};

#[derive(Clone)]
pub(crate) struct Field {
    pub(crate) values: Vec<f64>,
    /// The unknowns on which it depends, each once.
    pub(crate) unknowns: Vec<usize>,
    /// A row for each point, and a column for each of `unknowns`.
    pub(crate) slopes: DMatrix<f64>,
}

impl Field {
    /// A parameter that is the same at `count` points. It is this unknown, or else is held.
    pub(crate) fn uniform(value: f64, unknown: Option<usize>, count: usize) -> Self {
        let unknowns = Vec::from_iter(unknown);
        let slopes = DMatrix::from_element(count, unknowns.len(), 1.0);
        Self { values: vec![value; count], unknowns, slopes }
    }

    /// Gives the unknown `new` the slopes of `old`, times `factor`. The two may be the same.
    pub(crate) fn follow(&mut self, new: usize, old: usize, factor: f64) {
        let Some(column) = self.unknowns.iter().position(|unknown| *unknown == old) else { return };
        let slopes = self.slopes.column(column) * factor;
        let place = places_among(&mut self.unknowns, &[new])[0];
        self.slopes.resize_horizontally_mut(self.unknowns.len(), 0.0);
        self.slopes.set_column(place, &slopes);
    }

    /// Both must depend on the same unknowns.
    pub(crate) fn minus(mut self, other: &Self) -> Self {
        self.values.iter_mut().zip(&other.values).for_each(|(own, other)| *own -= other);
        self.slopes -= &other.slopes;
        self
    }
}

/// What a fit wants of one value of a field.
pub(crate) struct Wanted {
    pub(crate) value: f64,
    /// The residual is the miss over this.
    pub(crate) size: f64,
}

/// A sum of squares that grows as its root beyond `corner`, so that a few bad points cannot
/// pull a fit far. Returns it, and its derivative by `squares`.
pub(crate) fn softened(squares: f64, corner: f64) -> (f64, f64) {
    let root = (1.0 + squares / (corner * corner)).sqrt();
    (2.0 * squares / (root + 1.0), root.recip())
}

/// A part of each point's gradient: its row of `slopes`, times its factor.
struct Share<'a> {
    unknowns: &'a [usize],
    slopes: &'a DMatrix<f64>,
    factors: DVector<f64>,
}

impl Sum {
    /// A residual for each point of which something is wanted. See [`softened`] for `corner`.
    pub(crate) fn add_field(
        &mut self,
        field: &Field,
        corner: f64,
        wanted: impl Fn(usize, f64) -> Option<Wanted>,
    ) {
        let (mut points, mut factors, mut residuals) = (Vec::new(), Vec::new(), Vec::new());
        for (point, value) in field.values.iter().enumerate() {
            let Some(Wanted { value: target, size }) = wanted(point, *value) else { continue };
            let residual = (value - target) / size;
            let (cost, slope) = softened(residual * residual, corner);
            self.total.cost += cost;
            points.push(point);
            factors.push(slope.sqrt() / size);
            residuals.push(slope.sqrt() * residual);
        }
        let mut rows = DMatrix::zeros(points.len(), field.unknowns.len());
        for (mut column, slopes) in rows.column_iter_mut().zip(field.slopes.column_iter()) {
            let (column, slopes) = (column.as_mut_slice(), slopes.as_slice());
            for ((entry, point), factor) in column.iter_mut().zip(&points).zip(&factors) {
                *entry = slopes[*point] * factor;
            }
        }
        let (residuals, unknowns) = (DVector::from(residuals), &field.unknowns[..]);
        add_block(&mut self.total.curvature, unknowns, unknowns, &products(&rows, &rows));
        self.add_groups(unknowns, &[Share { unknowns, slopes: &rows, factors: residuals }]);
        self.rows += points.len();
    }

    /// Residuals that depend on the unknowns through `fields` alone. Each of `terms` holds the
    /// normal equations of one point, in the values that the fields have there.
    pub(crate) fn add_through(&mut self, fields: &[Field], terms: &[Quadratic]) {
        self.total.cost += terms.iter().map(|term| term.cost).sum::<f64>();
        let across = |entry: &dyn Fn(&Quadratic) -> f64| {
            DVector::from_iterator(terms.len(), terms.iter().map(entry))
        };
        // Each pair of fields is multiplied once, and then added on both sides of the diagonal.
        let (mut seen, mut columns_of) = (Vec::new(), Vec::new());
        for (own, field) in fields.iter().enumerate() {
            columns_of.push(places_among(&mut seen, &field.unknowns));
            if field.unknowns.is_empty() {
                continue;
            }
            let mut weighted = DMatrix::zeros(terms.len(), seen.len());
            for (other, columns) in columns_of.iter().enumerate() {
                let share = if other == own { 0.5 } else { 1.0 };
                let factors = across(&|term| share * term.curvature[(own, other)]);
                for (column, slopes) in columns.iter().zip(fields[other].slopes.column_iter()) {
                    add_scaled(
                        weighted.column_mut(*column).as_mut_slice(),
                        slopes.as_slice(),
                        &factors,
                    );
                }
            }
            let block = products(&field.slopes, &weighted);
            add_block(&mut self.total.curvature, &field.unknowns, &seen, &block);
            add_block(&mut self.total.curvature, &seen, &field.unknowns, &block.transpose());
        }
        let shares = fields.iter().enumerate().map(|(own, field)| Share {
            unknowns: &field.unknowns,
            slopes: &field.slopes,
            factors: across(&|term| term.gradient[own]),
        });
        self.add_groups(&seen, &Vec::from_iter(shares));
    }

    /// Adds the gradients of points that err independently. `all` lists every share's unknowns.
    fn add_groups(&mut self, all: &[usize], shares: &[Share]) {
        let count = shares.first().map_or(0, |share| share.factors.len());
        self.groups += count;
        for Share { unknowns, slopes, factors } in shares {
            for (unknown, column) in unknowns.iter().zip(slopes.column_iter()) {
                self.total.gradient[*unknown] += column.dot(factors);
            }
        }
        let Some((scatter, before)) = &mut self.scatter else { return };
        let mut gradients = DMatrix::zeros(count, all.len());
        for Share { unknowns, slopes, factors } in shares {
            let columns = places_among(&mut all.to_vec(), unknowns);
            for (column, slopes) in columns.into_iter().zip(slopes.column_iter()) {
                add_scaled(gradients.column_mut(column).as_mut_slice(), slopes.as_slice(), factors);
            }
        }
        add_block(scatter, all, all, &products(&gradients, &gradients));
        before.copy_from(&self.total.gradient);
    }
}

/// Where each of `unknowns` stands in `list`, which gains those that it lacks.
fn places_among(list: &mut Vec<usize>, unknowns: &[usize]) -> Vec<usize> {
    let place = |unknown: &usize| {
        list.iter().position(|listed| listed == unknown).unwrap_or_else(|| {
            list.push(*unknown);
            list.len() - 1
        })
    };
    unknowns.iter().map(place).collect()
}

fn add_scaled(sums: &mut [f64], slopes: &[f64], factors: &DVector<f64>) {
    for ((sum, slope), factor) in sums.iter_mut().zip(slopes).zip(factors.as_slice()) {
        *sum += slope * factor;
    }
}

/// `left`ᵀ `right`.
fn products(left: &DMatrix<f64>, right: &DMatrix<f64>) -> DMatrix<f64> {
    /// Above this size, nalgebra hands a product to its fast kernel, which `tr_mul` never reaches.
    /// Up to it, nalgebra writes out of bounds for a transposed view.
    const SMALL: usize = 5;
    let (points, columns) = left.shape();
    if points.min(columns).min(right.ncols()) <= SMALL {
        return left.tr_mul(right);
    }
    let entries = left.as_slice();
    let transposed =
        DMatrixView::<f64, Dyn, Dyn>::from_slice_with_strides(entries, columns, points, points, 1);
    let mut product = DMatrix::zeros(columns, right.ncols());
    product.gemm(1.0, &transposed, right, 0.0);
    product
}

fn add_block(matrix: &mut DMatrix<f64>, rows: &[usize], columns: &[usize], block: &DMatrix<f64>) {
    for (column, entries) in columns.iter().zip(block.column_iter()) {
        let mut target = matrix.column_mut(*column);
        let target = target.as_mut_slice();
        rows.iter().zip(entries.as_slice()).for_each(|(row, entry)| target[*row] += entry);
    }
}
