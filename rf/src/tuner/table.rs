//! Interpolates between calibrated positions: along each ring of one probe depth, and then across the rings.

use super::{Band, Position};
use crate::{Complex, Matrix2};
use std::collections::BTreeMap;

/// How many neighbours a polynomial passes through. Rings have as few as eight points in a turn.
const ALONG: usize = 6;
const ACROSS: usize = 4;
/// A fit begins from so many of the nearest calibrated positions: a ring's two ends overlap.
const STARTS: usize = 4;

/// By rising position.
type Curve = Vec<(f64, Matrix2)>;

/// A tuner at one frequency, at any position within its calibration.
#[derive(Debug, Clone)]
pub struct Table {
    withdrawn: (Position, Matrix2),
    /// The axis of the probe that works at this frequency.
    probe: usize,
    /// By rising steps of that probe.
    rings: Vec<(f64, Curve)>,
    /// The least and the most steps of the carriage, and of the probe.
    ranges: [(f64, f64); 2],
}

fn polynomial<T>(
    known: &[(f64, T)],
    count: usize,
    at: f64,
    value: impl Fn(&T) -> Matrix2,
) -> Matrix2 {
    let first = known.partition_point(|(place, _)| *place < at).saturating_sub(count / 2);
    let near = &known[first.min(known.len().saturating_sub(count))..][..count.min(known.len())];
    near.iter().fold(Matrix2::default(), |sum, (own, entry)| {
        let others = near.iter().map(|(place, _)| place).filter(|place| *place != own);
        sum + value(entry) * others.map(|place| (at - place) / (own - place)).product::<f64>()
    })
}

impl Table {
    /// Uses the rings of whichever probe has the most, with the other withdrawn.
    pub fn new(band: &Band) -> Result<Self, &'static str> {
        let &withdrawn = band.points.first().ok_or("it has no position")?;
        let rings_of = |probe: usize| {
            let mut rings: BTreeMap<i32, BTreeMap<i32, Matrix2>> = BTreeMap::new();
            for (at, s) in
                band.points.iter().filter(|(at, _)| at[3 - probe] == withdrawn.0[3 - probe])
            {
                rings.entry(at[probe]).or_default().insert(at[0], *s);
            }
            // With the probe out of the line, the carriage makes no difference.
            rings.retain(|steps, ring| ring.len() >= ALONG || *steps == withdrawn.0[probe]);
            let curve = |ring: BTreeMap<i32, Matrix2>| {
                ring.into_iter().map(|(steps, s)| (f64::from(steps), s)).collect()
            };
            rings
                .into_iter()
                .map(|(steps, ring)| (f64::from(steps), curve(ring)))
                .collect::<Vec<(f64, Curve)>>()
        };
        let probe = if rings_of(2).len() > rings_of(1).len() { 2 } else { 1 };
        let rings = rings_of(probe);
        let whole = rings.iter().map(|(_, ring)| ring).filter(|ring| ring.len() >= ALONG);
        let carriage = whole.fold((f64::MIN, f64::MAX), |(least, most), ring| {
            (least.max(ring[0].0), most.min(ring[ring.len() - 1].0))
        });
        if rings.len() < 3 || carriage.0 >= carriage.1 {
            return Err(
                "it needs two or more probe depths, each at six or more positions of the carriage",
            );
        }
        let ranges = [carriage, (rings[0].0, rings[rings.len() - 1].0)];
        Ok(Self { withdrawn, probe, rings, ranges })
    }

    /// The position with the probes out of the line.
    pub fn withdrawn(&self) -> Position {
        self.withdrawn.0
    }

    /// Whether the probe goes into the line as its steps rise, as Focus counts. Maury counts the other way.
    pub fn counts_inward(&self) -> bool {
        let reflection = |(_, ring): &(f64, Curve)| ring[0].1.m11.norm();
        self.rings.last().map(reflection) > self.rings.first().map(reflection)
    }

    /// The S-parameters at a position; outside the calibration, at the nearest one within it.
    pub fn at(&self, position: Position) -> Matrix2 {
        match position == self.withdrawn.0 {
            true => self.withdrawn.1,
            false => self.between([position[0], position[self.probe]].map(f64::from)),
        }
    }

    fn within(&self, steps: [f64; 2]) -> [f64; 2] {
        [0, 1].map(|k| steps[k].clamp(self.ranges[k].0, self.ranges[k].1))
    }

    fn between(&self, steps: [f64; 2]) -> Matrix2 {
        let [carriage, probe] = self.within(steps);
        polynomial(&self.rings, ACROSS, probe, |ring| match ring.len() < ALONG {
            true => ring[0].1,
            false => polynomial(ring, ALONG, carriage, |s| *s),
        })
    }

    /// The position at which `reflection`, a function of the S-parameters, comes nearest to `wanted`.
    pub fn nearest(&self, wanted: Complex, reflection: impl Fn(Matrix2) -> Complex) -> Position {
        let miss = |steps: [f64; 2]| reflection(self.between(steps)) - wanted;
        let whole = self.rings.iter().filter(|(_, ring)| ring.len() >= ALONG);
        let mut starts: Vec<(f64, [f64; 2])> = whole
            .flat_map(|(probe, ring)| {
                ring.iter()
                    .map(|(carriage, s)| ((reflection(*s) - wanted).norm(), [*carriage, *probe]))
            })
            .collect();
        starts.sort_by(|a, b| a.0.total_cmp(&b.0));
        let fits = starts
            .iter()
            .take(STARTS)
            .map(|(_, start)| self.descend(self.within(*start), &miss).map(f64::round));
        let mut position = self.withdrawn.0;
        if let Some([carriage, probe]) =
            fits.min_by(|a, b| miss(*a).norm().total_cmp(&miss(*b).norm()))
        {
            (position[0], position[self.probe]) = (carriage as i32, probe as i32);
        }
        position
    }

    /// Newton's method, and where that leaves the calibration, one axis at a time.
    fn descend(&self, mut steps: [f64; 2], miss: &impl Fn([f64; 2]) -> Complex) -> [f64; 2] {
        for _ in 0..30 {
            let here = miss(steps);
            let [a, b] = [0, 1].map(|k| {
                let (mut moved, way) =
                    (steps, if steps[k] + 1.0 > self.ranges[k].1 { -1.0 } else { 1.0 });
                moved[k] += way;
                (miss(moved) - here) * way
            });
            let (cross, along) =
                (|x: Complex, y: Complex| (x.conj() * y).im, |x: Complex| -(here / x).re);
            let ways = [
                [cross(b, here) / cross(a, b), cross(here, a) / cross(a, b)],
                [along(a), 0.0],
                [0.0, along(b)],
            ];
            let tries = ways.into_iter().flat_map(|way| {
                [1.0, 0.3, 0.05].map(|share| self.within([0, 1].map(|k| steps[k] + share * way[k])))
            });
            let gains = tries
                .map(|tried| (miss(tried).norm(), tried))
                .filter(|(size, _)| *size < here.norm() - 1e-6);
            let Some((_, better)) = gains.min_by(|a, b| a.0.total_cmp(&b.0)) else { break };
            steps = better;
        }
        steps
    }
}
