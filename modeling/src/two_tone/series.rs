//! The current that a Taylor series gives for two tones behind a drain impedance, order by order.

use rf::Complex;

/// The amount of each exp(j (m ω₁ + n ω₂) t), of a real signal.
#[derive(Clone, Default)]
pub(super) struct Spectrum(Vec<((i32, i32), Complex)>);

impl Spectrum {
    pub(super) fn of_tones(tones: &[((i32, i32), f64)]) -> Self {
        Self(
            tones
                .iter()
                .flat_map(|&((m, n), peak)| {
                    [(m, n), (-m, -n)].map(|line| (line, (peak / 2.0).into()))
                })
                .collect(),
        )
    }

    /// The peak phasor of a line.
    pub(super) fn at(&self, line: (i32, i32)) -> Complex {
        2.0 * self
            .0
            .iter()
            .filter(|(own, _)| *own == line)
            .map(|(_, amount)| amount)
            .sum::<Complex>()
    }

    fn times(&self, other: &Self) -> Self {
        Self(
            self.0
                .iter()
                .flat_map(|&((m, n), a)| {
                    other.0.iter().map(move |&((k, l), b)| ((m + k, n + l), a * b))
                })
                .collect(),
        )
    }

    fn scaled(mut self, factor: impl Fn((i32, i32)) -> Complex) -> Self {
        self.0.iter_mut().for_each(|(line, amount)| *amount *= factor(*line));
        self
    }

    fn sum(terms: &[(f64, &Self)]) -> Self {
        let mut sum = Self::default();
        for (line, amount) in terms.iter().flat_map(|(weight, part)| {
            part.0.iter().map(move |(line, amount)| (*line, amount * weight))
        }) {
            match sum.0.iter_mut().find(|(own, _)| *own == line) {
                Some((_, own)) => *own += amount,
                None => sum.0.push((line, amount)),
            }
        }
        sum
    }
}

/// The currents of first, second and third order. `vd` is a tone that is known at the drain itself.
pub(super) fn respond(
    terms: &[f64; 9],
    vg: &Spectrum,
    vd: &Spectrum,
    impedance: impl Fn((i32, i32)) -> Complex,
) -> [Spectrum; 3] {
    let [gm, gd, gm2, gmd, gd2, gm3, gm2d, gmd2, gd3] = *terms;
    let flowing = |source: Spectrum| source.scaled(|line| (1.0 + gd * impedance(line)).inv());
    let drop = |current: &Spectrum| current.clone().scaled(|line| -impedance(line));
    let by_gate = flowing(Spectrum::sum(&[(gm, vg)]));
    let (first, vd) = (
        Spectrum::sum(&[(1.0, &by_gate), (gd, vd)]),
        Spectrum::sum(&[(1.0, vd), (1.0, &drop(&by_gate))]),
    );
    let (gg, dd) = (vg.times(vg), vd.times(&vd));
    let second = flowing(Spectrum::sum(&[(gm2, &gg), (gmd, &vg.times(&vd)), (gd2, &dd)]));
    let mixed = drop(&second).times(&Spectrum::sum(&[(gmd, vg), (2.0 * gd2, &vd)]));
    let third = [
        (gm3, &gg.times(vg)),
        (gm2d, &gg.times(&vd)),
        (gmd2, &dd.times(vg)),
        (gd3, &dd.times(&vd)),
        (1.0, &mixed),
    ];
    [first, second, flowing(Spectrum::sum(&third))]
}
