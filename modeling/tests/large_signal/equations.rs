//! The models against their published equations, and against their own derivatives.

use crate::devices::*;
use modeling::large_signal::{Kind, Model};

#[test]
fn currents_and_capacitances_are_the_published_ones() {
    for kind in PUBLISHED {
        let model = Model::new(kind, &inside(kind)).unwrap();
        let p = |name: &str| model.get(name).unwrap();
        let step = |name: &str, v: f64| {
            p(&format!("A{name}")) / 2.0
                * (1.0 + (p(&format!("K{name}")) * (v - p(&format!("VC{name}")))).tanh())
        };
        let rise = |x: f64| 1.0 + x.tanh();
        for (vgs, vds) in [(-3.0, 40.0), (-2.2, 0.7), (-1.0, 5.0), (0.5, 20.0)] {
            let (at, vgd) = (model.operating_point(vgs, vds).unwrap(), vgs - vds);
            assert_near(&[at.id], &[published_current(&model, vgs, vds)], 1e-10);
            let wanted = match kind {
                Kind::FagerPedro => [
                    p("Cgs0") + step("gs0", vgs) + step("gs1", vgs),
                    p("Cgd0") + step("gd0", vds - vgs),
                    p("Cds0") + step("ds0", vds),
                ],
                _ => [
                    p("Cgspi")
                        + p("Cgs0")
                            * rise(p("P10") + p("P11") * vgs)
                            * rise(p("P20") + p("P21") * vds),
                    p("Cgdpi")
                        + p("Cgd0")
                            * rise(p("P40") + p("P41") * vgd)
                            * rise(p("P30") - p("P31") * vds),
                    p("Cds"),
                ],
            };
            let slopes = model.linearized(&at);
            assert_near(&[slopes.cgs, slopes.cgd, slopes.cds], &wanted, 1e-24);
        }
    }
}

#[test]
fn everything_stays_finite_far_from_any_data() {
    for kind in PUBLISHED {
        let model = whole(kind);
        for (vgs, vds) in [(-8.0, 0.0), (-1000.0, 0.0), (-100.0, 500.0), (50.0, 0.0), (0.0, -30.0)]
        {
            let at = model.operating_point(vgs, vds).unwrap();
            assert!(model.s_parameters(&at, &[1e9])[0].is_finite(), "{kind:?} at {vgs} V, {vds} V");
            assert!(vgs > -5.0 || at.id.abs() < 1e-9);
        }
    }
}

#[test]
fn an_insulated_gate_draws_nothing() {
    let mut model = whole(Kind::Angelov);
    model.set("Isat", 0.0).unwrap();
    assert_eq!(model.operating_point(20.0, 1.0).unwrap().ig, 0.0);
}

#[test]
fn a_part_is_given_whole_and_within_its_range() {
    let refusal = |values: &[_]| Model::new(Kind::Angelov, values).unwrap_err().to_string();
    let all = inside(Kind::Angelov);
    assert_eq!(refusal(&all[..all.len() - 2]), "the charges cannot do without P31 and Cds");
    assert_eq!(refusal(&[&all[..], &[("P11", 0.0)]].concat()), "P11 cannot be zero");
    assert_eq!(refusal(&[("VT0", 1.0)]), "angelov has no parameter VT0");
}
