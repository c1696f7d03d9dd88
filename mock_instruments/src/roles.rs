//! Which instruments the bench has.

use crate::instruments::{
    Analyzer, B2900, Clock, Endpoint, Focus, Generator, Keithley2400, Keithley2602b, LakeShore,
    MTune, Mainframe, N6700, Pmu, PowerMeter, RfSource, Scope, Sentio, Vna, Xt,
};
use crate::{Settings, TunerKind};

/// An instrument that takes the place of its [`Role`]'s usual one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Model {
    /// A Keysight E5071C.
    Ena,
    /// An R&S ZNB40.
    Znb,
    /// A Copper Mountain S5243.
    CopperMountain,
    /// On the gate.
    Keithley2400,
    /// At the gate's address, with the drain on its second channel. It makes pulses too.
    Keithley2602b,
    /// An R&S FSW.
    Fsw,
    /// A Siglent SSA3032X.
    Ssa,
    /// An R&S SMB100A for each tone.
    Smb,
    /// A Tektronix AFG31252 for each generator.
    Afg,
    /// A Tektronix MSO44.
    Mso,
}

/// One of the simulated instruments.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Role {
    /// A PNA-X, with the gate on port 1.
    Vna,
    /// A B2901A on the gate.
    Gate,
    /// An N6700C with a 100 V, 3 A module on the drain.
    Drain,
    /// No real instrument: `WAIT <seconds>` lets simulated time pass, and `CONNECT` changes the cables.
    #[serde(skip)]
    Clock,
    /// A Lake Shore 336 that holds the chuck's temperature.
    Chuck,
    /// A prober under SENTIO.
    Prober,
    /// A 4225-PMU on the gate and the drain.
    Pmu,
    /// A 33622A, whose amplifiers have gains of 2 and 20, and 10 Ω and 0.5 Ω to the gate and the drain.
    Generator,
    /// An oscilloscope on the device, with current probes of 10 V/A and 1 V/A.
    Scope,
    /// A 33622A on the bias tees, whose amplifiers have gains of about 2 and 20.
    FunctionGenerator,
    /// An N5183B, with 20 dB of gain to the gate.
    RfSource,
    /// Another, for the second tone.
    SecondRfSource,
    /// An N9020B, on the drain's current probe and 40 dB behind the RF output.
    Analyzer,
    /// The tuner before the gate.
    SourceTuner,
    /// The tuner behind the drain.
    LoadTuner,
    /// An N1913A, on a coupler before the source tuner.
    InputMeter,
    /// An NRP18S, on an attenuator behind the load tuner.
    OutputMeter,
}

impl Role {
    /// Every instrument.
    pub const ALL: &[Self] = &[
        Self::Vna,
        Self::Gate,
        Self::Drain,
        Self::Clock,
        Self::Chuck,
        Self::Prober,
        Self::Pmu,
        Self::Generator,
        Self::Scope,
        Self::FunctionGenerator,
        Self::RfSource,
        Self::SecondRfSource,
        Self::Analyzer,
        Self::SourceTuner,
        Self::LoadTuner,
        Self::InputMeter,
        Self::OutputMeter,
    ];

    /// The byte that ends a message, and the most bytes of one. A PNA's input queue is that short.
    pub(crate) fn framing(self) -> (u8, usize) {
        match self {
            Self::Pmu => (0, 31_000),
            Self::Generator => (b'\n', 1 << 20),
            _ => (b'\n', 31_000),
        }
    }

    pub(crate) fn instrument(
        self,
        Settings { tuners, models, .. }: &Settings,
    ) -> Box<dyn Endpoint> {
        let among =
            |choices: &[Model]| models.iter().copied().find(|model| choices.contains(model));
        let has = |model| models.contains(&model);
        let tuner = |side: usize| -> Box<dyn Endpoint> {
            match tuners[side] {
                TunerKind::Focus => Box::new(Focus::new(side)),
                TunerKind::MauryXt => Box::new(Xt::new(side)),
                TunerKind::MauryMtune => Box::new(MTune::new(side)),
            }
        };
        match self {
            Self::Vna => Box::new(Mainframe::new(Vna::calibrated(among(&[
                Model::Ena,
                Model::Znb,
                Model::CopperMountain,
            ])))),
            Self::Gate if has(Model::Keithley2602b) => Box::new(Keithley2602b::default()),
            Self::Gate if has(Model::Keithley2400) => {
                Box::new(Mainframe::new(Keithley2400::default()))
            }
            Self::Gate => Box::new(Mainframe::new(B2900::default())),
            Self::Drain => Box::new(Mainframe::new(N6700::default())),
            Self::Clock => Box::new(Mainframe::new(Clock)),
            Self::Chuck => Box::new(LakeShore::default()),
            Self::Prober => Box::new(Sentio::default()),
            Self::Pmu => Box::new(Pmu::default()),
            Self::Generator => Box::new(Mainframe::new(Generator::new(false, has(Model::Afg)))),
            Self::Scope => Box::new(Mainframe::new(Scope::new(has(Model::Mso)))),
            Self::FunctionGenerator => {
                Box::new(Mainframe::new(Generator::new(true, has(Model::Afg))))
            }
            Self::RfSource => Box::new(Mainframe::new(RfSource::new(0, has(Model::Smb)))),
            Self::SecondRfSource => Box::new(Mainframe::new(RfSource::new(1, has(Model::Smb)))),
            Self::Analyzer => {
                Box::new(Mainframe::new(Analyzer::new(among(&[Model::Fsw, Model::Ssa]))))
            }
            Self::SourceTuner => tuner(0),
            Self::LoadTuner => tuner(1),
            Self::InputMeter => Box::new(Mainframe::new(PowerMeter::new(false))),
            Self::OutputMeter => Box::new(Mainframe::new(PowerMeter::new(true))),
        }
    }
}
