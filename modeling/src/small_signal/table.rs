//! The equivalent circuit at any bias between the measured ones.

use super::{Extrinsic, Intrinsic};
use crate::large_signal::ModelError;
use rf::Matrix2;
use rf::units::format;

/// Measured voltages of one curve differ a little.
const SAME_VOLTAGE: f64 = 0.005;

/// The intrinsic elements at one pair of terminal voltages.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct TableRow {
    /// Gate voltage.
    pub vgs: f64,
    /// Drain voltage.
    pub vds: f64,
    /// The elements there.
    pub intrinsic: Intrinsic,
}

/// A small-signal model that interpolates linearly: along vgs on the two nearest curves of
/// constant vds, and then between those. Repeated biases are averaged. It never extrapolates.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct TableModel {
    /// The elements that do not change with bias.
    pub extrinsic: Extrinsic,
    /// The biases, in any order. They need not fill a rectangle.
    pub rows: Vec<TableRow>,
    /// The lowest and the highest frequency of the data, if known.
    pub band: Option<(f64, f64)>,
}

impl TableModel {
    /// A model whose band is not known.
    pub fn new(extrinsic: Extrinsic, rows: Vec<TableRow>) -> Self {
        Self { extrinsic, rows, band: None }
    }

    /// The intrinsic elements at a bias within the table.
    pub fn intrinsic(&self, vgs: f64, vds: f64) -> Result<Intrinsic, ModelError> {
        let mut rows = self.rows.clone();
        rows.sort_by(|a, b| a.vds.total_cmp(&b.vds));
        let curves: Vec<_> = rows.chunk_by(|a, b| b.vds - a.vds <= SAME_VOLTAGE).collect();
        let outside = |what: String| {
            let (vgs, vds) = (format(vgs, "V"), format(vds, "V"));
            ModelError(format!("vgs = {vgs}, vds = {vds} is outside the table, whose {what}"))
        };
        let middle = |curve: &[TableRow]| curve[curve.len() / 2].vds;
        let levels: Vec<f64> = curves.iter().map(|curve| middle(curve)).collect();
        let mut values = [0.0; 8];
        for (index, share) in
            neighbours(&levels, vds).map_err(|ends| outside(format!("vds {ends}")))?
        {
            let mut curve = curves[index].to_vec();
            curve.sort_by(|a, b| a.vgs.total_cmp(&b.vgs));
            let repeats: Vec<_> = curve.chunk_by(|a, b| b.vgs - a.vgs <= SAME_VOLTAGE).collect();
            let gates: Vec<f64> = repeats.iter().map(|rows| rows[rows.len() / 2].vgs).collect();
            let level = format(levels[index], "V");
            let along = neighbours(&gates, vgs);
            for (gate, part) in along.map_err(|ends| outside(format!("vgs at {level} {ends}")))? {
                let weight = share * part / repeats[gate].len() as f64;
                for row in repeats[gate] {
                    values
                        .iter_mut()
                        .zip(row.intrinsic.values())
                        .for_each(|(sum, x)| *sum += weight * x);
                }
            }
        }
        Ok(Intrinsic::from_values(values))
    }

    /// The S matrices at the terminals, in 50 Ω.
    pub fn s_parameters(
        &self,
        vgs: f64,
        vds: f64,
        frequencies: &[f64],
    ) -> Result<Vec<Matrix2>, ModelError> {
        let intrinsic = self.intrinsic(vgs, vds)?;
        Ok(frequencies.iter().map(|&f| self.extrinsic.embed(intrinsic.admittance(f), f)).collect())
    }
}

/// The one or two of the rising `levels` that make up `wanted`, with their shares.
fn neighbours(levels: &[f64], wanted: f64) -> Result<Vec<(usize, f64)>, String> {
    let distance = |index: &usize| (levels[*index] - wanted).abs();
    let nearest = (0..levels.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)));
    let nearest = nearest.ok_or("has no value")?;
    let above = levels.partition_point(|level| *level < wanted);
    if distance(&nearest) <= SAME_VOLTAGE {
        Ok(vec![(nearest, 1.0)])
    } else if (1..levels.len()).contains(&above) {
        let share = (wanted - levels[above - 1]) / (levels[above] - levels[above - 1]);
        Ok(vec![(above - 1, 1.0 - share), (above, share)])
    } else {
        let [first, last] = [levels[0], levels[levels.len() - 1]].map(|end| format(end, "V"));
        Err(format!("runs from {first} to {last}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn interpolates_a_plane_exactly_on_a_ragged_grid_and_refuses_its_gaps() {
        let plane =
            |vgs: f64, vds: f64| Intrinsic { gm: 3.0 + vgs + 0.1 * vds, ..Default::default() };
        let rows = [(-1.0, 10.0), (-3.0, 20.0), (-3.0, 10.0), (-2.2, 10.0), (-2.0, 20.0)]
            .map(|(vgs, vds)| TableRow { vgs, vds, intrinsic: plane(vgs, vds) });
        let table = TableModel::new(Extrinsic::default(), rows.into());
        for (vgs, vds) in [(-2.5, 12.5), (-1.5, 10.0), (-3.0, 20.0)] {
            assert!((table.intrinsic(vgs, vds).unwrap().gm - plane(vgs, vds).gm).abs() < 1e-12);
        }
        let refusal = |vgs, vds| table.intrinsic(vgs, vds).unwrap_err().to_string();
        assert!(refusal(-1.5, 11.0).ends_with("vgs at 20 V runs from -3 V to -2 V"));
        assert!(refusal(-2.5, 21.0).ends_with("vds runs from 10 V to 20 V"));
    }
}
