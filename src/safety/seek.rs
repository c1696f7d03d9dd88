//! Finds the gate voltage for a wanted drain current.

use super::{Gatekeeper, Step};
use std::time::Duration;

/// Of the wanted current.
const CLOSE_ENOUGH: f64 = 0.003;
/// From this share of the wanted current on, each reading waits for the bias to settle.
const NEAR: f64 = 0.8;
const MOST_SETTLED_READINGS: usize = 20;
/// Of `ig_max`. Once the gate conducts, more voltage brings no more drain current.
const FORWARD: f64 = 0.01;

impl Gatekeeper {
    /// From pinch-off, by secants that are never longer than a ramp's step. Ends as near as it
    /// gets; the point's own reading shows how near that is.
    pub async fn seek_drain_current(&mut self, wanted: f64, settle: Duration) -> Step<()> {
        let longest = self.outputs.supplies()?.0.profile.ramp.step;
        let (mut last, mut slope, mut settled_readings) = (None::<(f64, f64)>, 0.0, 0);
        while settled_readings < MOST_SETTLED_READINGS {
            let (mut gate, mut drain) = self.watch().await?;
            // One reading is enough for the ramp's next step, but not for ending it or turning back.
            let gate_conducts = gate.current > FORWARD * self.device.ig_max;
            if drain.current > NEAR * wanted || gate_conducts || settled_readings > 0 {
                self.dwell(settle).await?;
                (gate, drain) = self.watch_closely().await?;
                settled_readings += 1;
            }
            let (vgs, lack) = (self.outputs.supplies()?.0.level, wanted - drain.current);
            let is_wide_open =
                vgs >= self.device.vgs_max || gate.current > FORWARD * self.device.ig_max;
            if lack.abs() <= CLOSE_ENOUGH * wanted || (lack > 0.0 && is_wide_open) {
                break;
            }
            // Over a short step, heating and noise would outweigh the slope.
            let shortest = longest / 10.0;
            if let Some((v, i)) =
                last.replace((vgs, drain.current)).filter(|(v, _)| (vgs - v).abs() > 0.9 * shortest)
            {
                slope = (drain.current - i) / (vgs - v);
            }
            let step = if slope > 0.0 { lack / slope } else { longest.copysign(lack) };
            // Until it is near, it must not creep.
            let step = step.clamp(if settled_readings == 0 { shortest } else { -longest }, longest);
            let next = (vgs + step).clamp(self.device.pinch_off, self.device.vgs_max);
            let (source, _, clock) = self.outputs.supplies()?;
            source.step_to(next, clock).await?;
            // An ignored step would spoil the secant, and the search would end at another bias.
            source.read_level_back().await?;
        }
        Ok(())
    }
}
