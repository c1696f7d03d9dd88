//! A figure between the measured loads, by natural neighbours, and its contours.

use super::optimum::Sample;
use crate::statistics::{extent, largest, median};
use rf::Complex;
use spade::{DelaunayTriangulation, HasPosition, Point2, Triangulation};
use std::collections::BTreeMap;

/// The nodes along each side of the grid.
const NODES: usize = 81;

struct Vertex(Sample);

fn point(load: Complex) -> Point2<f64> {
    spade::mitigate_underflow(Point2::new(load.re, load.im))
}

impl HasPosition for Vertex {
    type Scalar = f64;

    fn position(&self) -> Point2<f64> {
        point(self.0.0)
    }
}

pub(super) struct Surface {
    mesh: DelaunayTriangulation<Vertex>,
    /// The usual distance from a load to its nearest neighbour, and the largest.
    spacing: (f64, f64),
    corners: [Complex; 2],
}

/// A side of a cell of the grid, by its two nodes.
type Side = (usize, usize);

impl Surface {
    /// `None` if the loads span no area.
    pub(super) fn new(samples: &[Sample]) -> Option<Self> {
        let mesh =
            DelaunayTriangulation::bulk_load(samples.iter().copied().map(Vertex).collect()).ok()?;
        let gaps: Vec<f64> = mesh
            .vertices()
            .map(|vertex| -largest(vertex.out_edges().map(|edge| -edge.length_2().sqrt())))
            .collect();
        let [re, im] = [|load: Complex| load.re, |load: Complex| load.im]
            .map(|part| extent(samples.iter().map(|(load, _)| part(*load))));
        let (re, im) = (re?, im?);
        let corners = [Complex::new(re.0, im.0), Complex::new(re.1, im.1)];
        let area: f64 = mesh.inner_faces().map(|face| face.area()).sum();
        (area > 1e-3 * (corners[1] - corners[0]).norm_sqr()).then(|| Self {
            mesh,
            spacing: (median(gaps.iter().copied()), largest(gaps)),
            corners,
        })
    }

    /// NaN outside the loads' hull, and in holes that are wider than any gap between neighbours.
    pub(super) fn at(&self, load: Complex) -> f64 {
        let is_near = self
            .mesh
            .nearest_neighbor(point(load))
            .is_some_and(|vertex| (vertex.data().0.0 - load).norm() <= 1.5 * self.spacing.1);
        let value =
            self.mesh.natural_neighbor().interpolate(|vertex| vertex.data().0.1, point(load));
        value.filter(|_| is_near).unwrap_or(f64::NAN)
    }

    /// Whether the measured area ends within half a step of `load`.
    pub(super) fn is_on_rim(&self, load: Complex) -> bool {
        (0..16).any(|k| {
            self.at(load
                + Complex::from_polar(
                    self.spacing.0 / 2.0,
                    f64::from(k) * std::f64::consts::FRAC_PI_8,
                ))
            .is_nan()
        })
    }

    /// Row by row.
    pub(super) fn grid(&self) -> Vec<Sample> {
        let [low, high] = self.corners;
        let share = |k: usize| k as f64 / (NODES - 1) as f64;
        let node = |k: usize| {
            low + Complex::new(
                (high - low).re * share(k % NODES),
                (high - low).im * share(k / NODES),
            )
        };
        (0..NODES * NODES).map(node).map(|load| (load, self.at(load))).collect()
    }
}

/// The lines along which a [`Surface::grid`] has `level`. A closed one ends where it begins.
pub(super) fn contours(grid: &[Sample], level: f64) -> Vec<Vec<Complex>> {
    let mut links: BTreeMap<Side, Vec<Side>> = BTreeMap::new();
    let cells = (0..NODES * (NODES - 1)).filter(|k| k % NODES + 1 < NODES);
    // A line passes a triangle in one way only, and a square in two.
    for nodes in cells.flat_map(|k| [[k, k + 1, k + NODES + 1], [k, k + NODES, k + NODES + 1]]) {
        let sides = [(nodes[0], nodes[1]), (nodes[1], nodes[2]), (nodes[0], nodes[2])];
        let crossed: Vec<Side> = sides
            .into_iter()
            .filter(|(a, b)| (grid[*a].1 < level) != (grid[*b].1 < level))
            .collect();
        if let (&[a, b], true) = (&crossed[..], nodes.iter().all(|node| grid[*node].1.is_finite()))
        {
            links.entry(a).or_default().push(b);
            links.entry(b).or_default().push(a);
        }
    }
    let crossing = |(a, b): Side| {
        grid[a].0 + (grid[b].0 - grid[a].0) * ((level - grid[a].1) / (grid[b].1 - grid[a].1))
    };
    // Open lines first, each from one of its ends.
    let mut starts: Vec<Side> = links.keys().copied().collect();
    starts.sort_by_key(|side| links[side].len());
    let follow = |mut side: Side| {
        let mut line = vec![crossing(side)];
        while let Some(next) = links.get_mut(&side).and_then(Vec::pop) {
            links.entry(next).or_default().retain(|other| *other != side);
            line.push(crossing(next));
            side = next;
        }
        line
    };
    starts.into_iter().map(follow).filter(|line| line.len() > 1).collect()
}
