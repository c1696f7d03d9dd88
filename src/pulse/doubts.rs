//! Where a recipe's timing would not measure what it is meant to, on a device whose constants are known.

use super::Pulse;
use crate::profiles::device::Device;
use rf::units::format;

/// How each of these begins in a run's log.
pub const OPENING: &str = "timing:";

/// The share by which a trap's state may miss the preset.
const MOST_MISS: f64 = 0.02;
/// After so many of its constants, a state has settled.
const SETTLED: f64 = 5.0;

fn time(seconds: f64) -> String {
    format(seconds, "s")
}

fn percent(share: f64) -> String {
    format!("{:.0} %", 100.0 * share)
}

/// Of a measuring pulse, which is to leave traps and heat as they are. `settle` is in seconds.
pub fn of_pulse(pulse: &Pulse, settle: f64, device: &Device) -> Vec<String> {
    let (mut doubts, constants) = (Vec::new(), &device.time_constants);
    let moved = |constant: f64| 1.0 - (-pulse.width / constant).exp();
    for &(capture, emission) in &constants.traps {
        let trap = format!("the trap of {} and {}", time(capture), time(emission));
        if let Some(preset) = pulse.preset {
            // What each preset captures, each rest emits again.
            let unfilled = (-preset.width / capture).exp();
            let kept = (-(pulse.period - preset.width) / emission).exp();
            let filled = (1.0 - unfilled) / (1.0 - unfilled * kept);
            doubts.extend((filled < 1.0 - MOST_MISS).then(|| {
                format!("the presets fill {trap} to only {}: lengthen `preset_width`, or shorten `period`", percent(filled))
            }));
        }
        // Below its preset a trap can only emit. Without one, it may capture.
        let (fastest, what) =
            if pulse.preset.is_some() { (emission, "empties") } else { (capture, "fills") };
        doubts.extend((moved(fastest) > MOST_MISS).then(|| {
            format!("{trap} {what} by {} within a pulse, so the curves are not iso-dynamic: shorten `width`", percent(moved(fastest)))
        }));
    }
    if let Some(thermal) = constants.thermal.filter(|thermal| moved(*thermal) > MOST_MISS) {
        doubts.push(format!(
            "a pulse heats the device by {} of its final rise: shorten `width`",
            percent(moved(thermal))
        ));
    }
    if constants.thermal.is_some() && pulse.duty() > MOST_MISS {
        doubts.push(format!(
            "at a duty cycle of {} the device stays warm: lengthen `period`",
            percent(pulse.duty())
        ));
    }
    let slowest = constants
        .traps
        .iter()
        .map(|(capture, emission)| capture.max(*emission))
        .fold(0.0, f64::max);
    if device
        .pulse
        .is_some_and(|limits| pulse.width > limits.width_max || pulse.duty() > limits.duty_max)
    {
        doubts.push(
            "the pulses pass the device's `width_max` or `duty_max`, so its limits for DC hold"
                .into(),
        );
    }
    with_opening(doubts).into_iter().chain(of_settling(settle, slowest)).collect()
}

pub fn of_settling(settle: f64, constant: f64) -> Option<String> {
    (settle < SETTLED * constant).then(|| {
        format!(
            "{OPENING} the device remembers the point before: `settle` should be {}",
            time(SETTLED * constant)
        )
    })
}

/// Of a step, which is to show these `constants` to their end.
pub fn of_step(step: &Pulse, constants: impl Iterator<Item = f64>) -> Vec<String> {
    let needed = SETTLED * constants.fold(0.0, f64::max);
    let doubt = (step.width < needed).then(|| {
        format!("a step ends before the device has settled: `duration` should be {}", time(needed))
    });
    with_opening(doubt.into_iter().collect())
}

fn with_opening(doubts: Vec<String>) -> Vec<String> {
    doubts.iter().map(|doubt| format!("{OPENING} {doubt}")).collect()
}
