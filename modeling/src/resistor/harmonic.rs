//! The third harmonic of a resistor's current under a sine.

use super::{REFERENCE_CELSIUS, Resistor};
use crate::extraction::{Table, TableBuilder};
use std::f64::consts::PI;

const SAMPLES: usize = 32;

/// In dB against the fundamental, for amplitudes up to `most` volts.
///
/// Heat cannot follow RF, so the resistor stays at its mean temperature. A model of the DC curve
/// alone lets it follow, and so bends more.
pub(super) fn table(resistor: &Resistor, most: f64) -> Table {
    let angles: Vec<f64> = (0..SAMPLES).map(|k| (k as f64 + 0.5) * PI / SAMPLES as f64).collect();
    let third = |peak: f64, is_static: bool| {
        let volts: Vec<f64> = angles.iter().map(|angle| peak * angle.cos()).collect();
        let mean = REFERENCE_CELSIUS + resistor.settled_rise(&volts, REFERENCE_CELSIUS);
        let current = |volts: &f64| {
            if is_static {
                resistor.dc_current(*volts, REFERENCE_CELSIUS)
            } else {
                resistor.current(*volts, mean)
            }
        };
        let amperes: Vec<f64> = volts.iter().map(current).collect();
        let [first, third] = [1.0, 3.0].map(|k| {
            amperes.iter().zip(&angles).map(|(i, angle)| i * (k * angle).cos()).sum::<f64>()
        });
        20.0 * (third / first).abs().log10()
    };
    let peaks: Vec<f64> = (1..=20).map(|k| most * f64::from(k) / 20.0).collect();
    let mut table = TableBuilder::new(&peaks);
    table.column("v_peak", "V", |peak| *peak);
    table.column("h3_dc_only", "dB", |peak| third(*peak, true));
    table.column("h3_electrothermal", "dB", |peak| third(*peak, false));
    table.table
}
