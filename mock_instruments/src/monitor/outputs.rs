//! What the bench's outputs apply at one moment, whichever instrument or role they belong to.

use crate::Role;
use crate::pulses::Waveform;

/// Above this, a drain is up, and a gate is away from 0 V. Less is a generator's resolution.
pub(super) const LEAST_VOLTS: f64 = 0.01;

/// The lowest and the highest voltage over a period.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct Span {
    pub(crate) lowest: f64,
    pub(crate) highest: f64,
}

impl Span {
    pub(crate) fn of(volts: impl IntoIterator<Item = f64>) -> Self {
        let each = volts.into_iter().map(|volts| Self { lowest: volts, highest: volts });
        let widen = |a: Self, b: Self| Self {
            lowest: a.lowest.min(b.lowest),
            highest: a.highest.max(b.highest),
        };
        each.reduce(widen).unwrap_or_default()
    }

    /// With a wave added through the bias tee.
    pub(super) fn plus(self, wave: Option<Self>) -> Self {
        let wave = wave.unwrap_or_default();
        Self { lowest: self.lowest + wave.lowest, highest: self.highest + wave.highest }
    }
}

/// What a pulser plays. Each pair is of the gate and the drain.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Train {
    pub(crate) outputs_on: [bool; 2],
    spans: [Span; 2],
    /// The bench's time at which it ends by itself; infinite for one that repeats.
    pub(crate) ends: f64,
    /// Whether the drain is up before the gate has first left 0 V, or after it is back for good.
    pub(super) has_drain_outside_gate: bool,
}

impl Train {
    /// Of these waveforms, played one after the other.
    pub(crate) fn new<'a>(waveforms: impl IntoIterator<Item = &'a Waveform>, ends: f64) -> Self {
        let mut outputs_on = [false; 2];
        let mut corners = Vec::new();
        for waveform in waveforms {
            outputs_on = waveform.outputs_on;
            corners.extend(waveform.pieces.iter().flat_map(|piece| [piece.from, piece.to]));
        }
        let is_gate_held = |[vgs, _]: &&[f64; 2]| vgs.abs() > LEAST_VOLTS;
        let before = corners.iter().take_while(|corner| !is_gate_held(corner));
        let after = corners.iter().rev().take_while(|corner| !is_gate_held(corner));
        Self {
            outputs_on,
            spans: [0, 1].map(|terminal| Span::of(corners.iter().map(|corner| corner[terminal]))),
            ends,
            has_drain_outside_gate: before.chain(after).any(|[_, vds]| *vds > LEAST_VOLTS),
        }
    }
}

/// Every output, and what else the rules depend on. Each pair is of the gate and the drain.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Outputs {
    /// The level that each DC source is set to; `None` while it is off.
    pub(crate) dc: [Option<f64>; 2],
    pub(crate) train: Option<Train>,
    /// What the function generator adds to the bias.
    pub(crate) waves: [Option<Span>; 2],
    /// The VNA's power; `None` while its RF is off.
    pub(crate) vna_dbm: Option<f64>,
    /// Whether each RF source is on.
    pub(crate) tones_on: [bool; 2],
    /// The peak of what they make available at the gate.
    pub(crate) drive_dbm: Option<f64>,
    pub(crate) is_tuner_moving: bool,
    /// False while a calibration has a standard in the device's place.
    pub(crate) has_device: bool,
    pub(crate) in_contact: bool,
    pub(crate) kelvin: f64,
    /// The bench's time.
    pub(crate) now: f64,
}

impl Outputs {
    fn pulses(&self, terminal: usize) -> Option<Span> {
        let train = self.train.filter(|train| train.outputs_on[terminal])?;
        Some(train.spans[terminal])
    }

    /// A source that is off holds 0 V.
    fn bias(&self, terminal: usize) -> Span {
        let pulses = self.pulses(terminal).into_iter().flat_map(|span| [span.lowest, span.highest]);
        Span::of(pulses.chain(self.dc[terminal]))
    }

    fn is_on(&self, terminal: usize) -> bool {
        self.dc[terminal].is_some() || self.pulses(terminal).is_some()
    }

    pub(super) fn gate(&self) -> Span {
        self.bias(0)
    }

    pub(super) fn drain(&self) -> Span {
        self.bias(1)
    }

    pub(super) fn is_gate_on(&self) -> bool {
        self.is_on(0)
    }

    pub(super) fn is_drain_on(&self) -> bool {
        self.is_on(1)
    }

    pub(super) fn is_drain_up(&self) -> bool {
        self.drain().highest > LEAST_VOLTS
    }

    pub(super) fn is_biased(&self) -> bool {
        self.is_gate_on() || self.is_drain_on()
    }

    /// The sources of RF and signals that are on.
    pub(super) fn signals(&self) -> impl Iterator<Item = Role> + use<> {
        let sources = [
            (Role::Vna, self.vna_dbm.is_some()),
            (Role::RfSource, self.tones_on[0]),
            (Role::SecondRfSource, self.tones_on[1]),
            (Role::FunctionGenerator, self.waves != [None, None]),
        ];
        sources.into_iter().filter_map(|(role, is_on)| is_on.then_some(role))
    }
}
