//! The plots of a `dc-iv` result.

use super::plot::{Section, family};
use modeling::Extraction;

pub fn sections(result: &Extraction) -> Vec<Section> {
    let Some(curves) = result.tables.get("curves") else { return Vec::new() };
    vec![Section {
        title: "Measured currents".into(),
        note: "A curve that stops early has reached one of the device's limits.".into(),
        panels: vec![
            family(curves, "vds", "vgs", &["id", "ig"]),
            family(curves, "vgs", "vds", &["id", "ig"]),
        ],
    }]
}
