//! Devices for the tests, and the published equations written out once more, plainly.

use fastrand::Rng;
use modeling::Extraction;
use modeling::large_signal::{Kind, Model};

/// The families with published equations.
pub const PUBLISHED: [Kind; 2] = [Kind::FagerPedro, Kind::Angelov];

pub type Values = Vec<(&'static str, f64)>;

#[rustfmt::skip]
const SHELL: &[(&str, f64)] = &[
    ("Rgs", 0.35), ("Rgd", 1.0), ("tau", 2.5e-12), ("Isat", 2e-12), ("nVt", 0.0465),
    ("disp_gg", -0.05), ("disp_gd", 0.01), ("tau_disp", 1e-5),
    ("Rg", 1.29), ("Rd", 0.93), ("Rs", 0.09), ("Cpg", 26.6e-15), ("Cpd", 68.8e-15),
    ("Lg", 54.1e-12), ("Ld", 167.3e-12), ("Ls", 4.95e-12),
];

#[rustfmt::skip]
pub fn inside(kind: Kind) -> Values {
    match kind {
        Kind::FagerPedro => vec![
            ("beta", 1.165), ("VT0", -2.36), ("gamma", -0.3), ("alphaT", 0.02), ("VST", 0.095),
            ("VK", 3.95), ("Delta", 0.96), ("VL", 0.786), ("plin", 1.219),
            ("alpha", 0.4), ("psat", 1.228), ("lambda", 0.002),
            ("Cgs0", 2.878e-12), ("Ags0", 4.395e-12), ("Kgs0", 3.625), ("VCgs0", -2.748),
            ("Ags1", 2.768e-12), ("Kgs1", 1.159), ("VCgs1", -0.285),
            ("Cgd0", 0.1e-12), ("Agd0", 1.162e-12), ("Kgd0", -0.0756), ("VCgd0", 5.738),
            ("Cds0", 0.398e-12), ("Ads0", 1.123e-12), ("Kds0", -0.0156), ("VCds0", -24.975),
        ],
        _ => vec![
            ("Ipk0", 0.52), ("Vpks", -1.2), ("Dvpks", 0.15), ("P1", 0.75), ("P2", -0.05),
            ("P3", 0.12), ("Alphar", 0.12), ("Alphas", 0.14), ("Lambda", 0.002),
            ("Cgspi", 1.5e-12), ("Cgs0", 0.8e-12), ("P10", 3.0), ("P11", 1.3), ("P20", 0.2), ("P21", 0.02),
            ("Cgdpi", 0.15e-12), ("Cgd0", 0.3e-12), ("P40", 0.4), ("P41", 0.12), ("P30", 0.3), ("P31", 0.02),
            ("Cds", 0.5e-12),
        ],
    }
}

pub fn whole(kind: Kind) -> Model {
    Model::new(kind, &[&inside(kind), SHELL].concat()).unwrap()
}

pub fn published_current(model: &Model, vgs: f64, vds: f64) -> f64 {
    let p = |name| model.get(name).unwrap();
    if model.kind() == Kind::FagerPedro {
        let v1 = vgs - p("VT0") - p("gamma") * (p("alphaT") * vds).tanh();
        let v2 = v1 - (v1 + (v1 - p("VK")).hypot(p("Delta")) - p("VK").hypot(p("Delta"))) / 2.0;
        let v3 = p("VST") * (v2 / p("VST")).exp().ln_1p();
        let knee = (p("alpha") * vds / v3.powf(p("psat"))).tanh();
        p("beta") * v3 * v3 / (1.0 + v3.powf(p("plin")) / p("VL"))
            * (1.0 + p("lambda") * vds)
            * knee
    } else {
        let x = vgs - (p("Vpks") - p("Dvpks") + p("Dvpks") * (p("Alphas") * vds).tanh());
        let on = 1.0 + (p("P1") * x + p("P2") * x * x + p("P3") * x.powi(3)).tanh();
        p("Ipk0") * on * ((p("Alphar") + p("Alphas") * on) * vds).tanh() * (1.0 + p("Lambda") * vds)
    }
}

/// Of the normal distribution.
pub fn noise(random: &mut Rng) -> f64 {
    (0..12).map(|_| random.f64()).sum::<f64>() - 6.0
}

pub fn column<'a>(result: &'a Extraction, table: &str, name: &str) -> &'a [f64] {
    &result.tables[table][name].values
}

#[track_caller]
pub fn assert_near(found: &[f64], wanted: &[f64], tolerance: f64) {
    assert_eq!(found.len(), wanted.len());
    for (row, (found, wanted)) in found.iter().zip(wanted).enumerate() {
        assert!((found - wanted).abs() <= tolerance, "row {row}: {found} is not {wanted}");
    }
}
