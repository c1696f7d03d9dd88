//! What a trial measures, and on which bench.

use crate::support::Lab;
use mock_instruments::{Link, Model, Role, Settings, TunerKind};

/// The smallest recipe of a kind that still takes every step of that kind.
pub struct Recipe {
    pub kind: &'static str,
    device: &'static str,
    /// All but its first line.
    text: &'static str,
}

const fn recipe(kind: &'static str, device: &'static str, text: &'static str) -> Recipe {
    Recipe { kind, device, text }
}

/// The first seeds take these in turn with the benches, so the order decides a short soak's makers.
pub const RECIPES: [Recipe; 16] = [
    recipe(
        "double-pulse",
        "gan-400um",
        "settle = '20 ms'
        presets = ['8 V']
        pulse = { preset_width = '40 us', width = '2 us', period = '100 us' }
        sweep = { vgs = '-2 V', vds = ['2 V', '4 V'] }
        vna = { start = '1 GHz', stop = '10 GHz', points = 5, power = '-10 dBm' }
        cold = { pinched_vgs = '-5 V', open_vgs = '0.1 V' }",
    ),
    recipe("two-tone", "mesfet", "sweep = { vgs = ['-1.9 V', '-1.8 V'], vds = '3.6 V' }"),
    recipe(
        "pulsed-iv",
        "gan-400um",
        "settle = '20 ms'
        quiescent = [{ vgs = '-5 V', vds = '6 V' }]
        pulse = { width = '2 us', period = '100 us' }
        sweep = { vgs = '-2 V', vds = ['2 V', '4 V'] }",
    ),
    recipe(
        "trap-step",
        "gan-400um",
        "duration = '50 ms'\ndrain = { vgs = '-2.3 V', low = '3 V', high = '8 V' }",
    ),
    recipe(
        "load-pull",
        "gan-3mm",
        "method = 'scalar'
        frequency = '2 GHz'
        vds = '15 V'
        vgs = '-2.1 V'
        source = '20+10j'
        power = ['4 dBm', '7 dBm', '10 dBm']
        stability = { vna_power = '-10 dBm' }
        loads = { pattern = 'list', list = ['24+9j', '40'] }",
    ),
    recipe(
        "tone-spacing",
        "gan-3mm",
        "vgs = '-2.1 V'
        vds = '15 V'
        frequency = '2 GHz'
        spacing = ['100 kHz', '2 MHz']
        power = '5 dBm'",
    ),
    recipe(
        "small-signal",
        "gan-3mm",
        "vna = { start = '500 MHz', stop = '20 GHz', points = 8, power = '-15 dBm' }
        cold = { pinched_vgs = '-5 V', gate_currents = ['10 mA', '40 mA'] }
        hot = { vgs = '-2.5 V', vds = ['8 V', '55 V'] }",
    ),
    recipe(
        "cold-fet",
        "gan-3mm",
        "vna = { start = '500 MHz', stop = '20 GHz', points = 8, power = '-15 dBm' }
        cold = { pinched_vgs = '-6 V', gate_currents = ['10 mA', '40 mA'] }",
    ),
    recipe(
        "load-line",
        "gan-3mm",
        "vds = '12 V'
        vds_min = '6 V'
        vgs_peak = '-1.5 V'
        classes = { AB = '-2.1 V' }
        dc = { vgs = '-2 V', vds = '4 V' }",
    ),
    recipe(
        "power-sweep",
        "gan-3mm",
        "method = 'scalar'
        frequency = '2 GHz'
        vds = '15 V'
        id = '50 mA'
        load = '24+9j'
        power = ['4 dBm', '7 dBm', '10 dBm']
        stability = { vna_power = '-10 dBm' }",
    ),
    // Its last point is beyond `power_max`, and is skipped.
    recipe(
        "dc-iv",
        "gan-3mm",
        "sweep = { vgs = ['-2.5 V', '-1 V'], vds = ['2 V', '10 V', '30 V'] }",
    ),
    recipe(
        "thermal-step",
        "gan-400um",
        "duration = '50 ms'\nvgs = ['-2 V', '-1.8 V']\nvds = '8 V'",
    ),
    recipe(
        "resistor",
        "gaas-6k",
        "pulse = { width = '1 us', period = '1 ms' }
        pulsed = { v = '5 V' }
        dc = { v = '4 V' }
        transient = { v = '6 V', duration = '5 ms' }",
    ),
    recipe(
        "common-gate",
        "gan-3mm",
        "vna = { start = '500 MHz', stop = '20 GHz', points = 8, power = '-15 dBm' }
        sweep = { vgs = '-2.2 V', vds = ['8 V', '14 V'] }",
    ),
    recipe("bias-search", "ldmos", "vds = '12 V'\nid = '100 mA'"),
    recipe(
        "campaign",
        "gan-3mm",
        "temperatures = ['30 C']
        final_temperature = '25 C'
        wafer = { sites = [[0, 0], [1, 0]] }
        step = [{ recipe = 'step.toml' }]",
    ),
];

const CAMPAIGN_STEP: &str =
    "recipe = 'dc-iv'\nsweep = { vgs = ['-2 V', '-1.5 V'], vds = ['1 V', '4 V'] }";

struct Bench {
    models: &'static [Model],
    pulser: Role,
    shares_generator: bool,
    load_tuner: TunerKind,
}

const BENCHES: [Bench; 4] = [
    Bench {
        models: &[],
        pulser: Role::Generator,
        shares_generator: true,
        load_tuner: TunerKind::Focus,
    },
    Bench {
        models: &[Model::Znb, Model::Keithley2400, Model::Fsw, Model::Smb, Model::Afg, Model::Mso],
        pulser: Role::Generator,
        shares_generator: false,
        load_tuner: TunerKind::MauryXt,
    },
    // Its 2602B makes the pulses of `pulsed-iv`, which can be slow enough.
    Bench {
        models: &[Model::Ena, Model::Keithley2602b, Model::Ssa],
        pulser: Role::Generator,
        shares_generator: false,
        load_tuner: TunerKind::MauryMtune,
    },
    Bench {
        models: &[Model::CopperMountain],
        pulser: Role::Pmu,
        shares_generator: false,
        load_tuner: TunerKind::Focus,
    },
];

pub const LINKS: [Link; 5] =
    [Link::Socket, Link::Vxi11, Link::Hislip, Link::Serial, Link::Prologix];

/// A recipe on a bench. Its data must not depend on the link, nor on any fault.
#[derive(Clone, Copy)]
pub struct Setup {
    /// Below [`Self::COUNT`].
    pub number: usize,
    pub recipe: &'static Recipe,
    bench: &'static Bench,
}

impl Setup {
    pub const COUNT: usize = RECIPES.len() * BENCHES.len();

    pub fn of_seed(seed: u64) -> Self {
        let number = seed as usize % Self::COUNT;
        let round = number / RECIPES.len();
        Self {
            number,
            recipe: &RECIPES[number % RECIPES.len()],
            bench: &BENCHES[(number + round) % BENCHES.len()],
        }
    }

    pub fn is_campaign(self) -> bool {
        self.recipe.kind == "campaign"
    }

    pub fn has(self, model: Model) -> bool {
        self.models().contains(&model)
    }

    /// Only a PNA measures within pulses, so `double-pulse` has one on every bench.
    fn models(self) -> Vec<Model> {
        let needs_pna = self.recipe.kind == "double-pulse";
        let is_vna =
            |model: &Model| matches!(model, Model::Ena | Model::Znb | Model::CopperMountain);
        self.bench.models.iter().copied().filter(|model| !(needs_pna && is_vna(model))).collect()
    }

    pub fn load_tuner(self) -> TunerKind {
        self.bench.load_tuner
    }

    pub fn shares_generator(self) -> bool {
        self.bench.shares_generator
    }

    /// Whether its VNA can get its calibration back after a power cycle, without an operator.
    pub fn can_recall_calibration(self) -> bool {
        !self.has(Model::Ena) && !self.has(Model::CopperMountain)
    }

    /// Only a PNA's driver reads waves.
    fn is_vector(self) -> bool {
        self.recipe.kind == "power-sweep" && self.can_recall_calibration() && !self.has(Model::Znb)
    }

    fn pulser(self) -> Role {
        if self.has(Model::Keithley2602b) && self.recipe.kind == "pulsed-iv" {
            Role::Gate
        } else {
            self.bench.pulser
        }
    }

    /// The instruments that the recipe uses. Others may only be identified and switched off.
    pub fn roles_at_work(self) -> Vec<Role> {
        use Role::*;
        let dc: &[Role] = if self.has(Model::Keithley2602b) { &[Gate] } else { &[Gate, Drain] };
        let pulses: &[Role] =
            if self.pulser() == Generator { &[Generator, Scope] } else { &[self.pulser()] };
        let meters: &[Role] = if self.is_vector() { &[] } else { &[InputMeter, OutputMeter] };
        match self.recipe.kind {
            "double-pulse" => [pulses, &[Vna]].concat(),
            "pulsed-iv" | "trap-step" | "thermal-step" | "resistor" => pulses.into(),
            "small-signal" | "cold-fet" | "common-gate" => [dc, &[Vna]].concat(),
            "two-tone" => [dc, &[FunctionGenerator, Scope, Analyzer]].concat(),
            "load-line" => [dc, &[FunctionGenerator, Scope]].concat(),
            "tone-spacing" => [dc, &[RfSource, SecondRfSource, Analyzer]].concat(),
            "load-pull" => [dc, meters, &[Vna, RfSource, SourceTuner, LoadTuner]].concat(),
            "power-sweep" => [dc, meters, &[Vna, RfSource, LoadTuner]].concat(),
            "campaign" => [dc, &[Chuck, Prober]].concat(),
            _ => dc.into(),
        }
    }

    /// Such as "Vna (Znb)". The usual maker's instrument has its role's name alone.
    pub fn instrument_name(self, role: Role) -> String {
        let is_generator = matches!(role, Role::Generator | Role::FunctionGenerator);
        let others: &[Model] = match role {
            Role::LoadTuner => return format!("{role:?} ({:?})", self.load_tuner()),
            Role::Gate if self.pulser() == Role::Gate => {
                return "Gate (Keithley2602b, as the pulser)".into();
            }
            _ if is_generator && self.shares_generator() => return format!("{role:?} (shared)"),
            _ if is_generator => &[Model::Afg],
            Role::Vna => &[Model::Ena, Model::Znb, Model::CopperMountain],
            Role::Gate => &[Model::Keithley2400, Model::Keithley2602b],
            Role::Scope => &[Model::Mso],
            Role::RfSource | Role::SecondRfSource => &[Model::Smb],
            Role::Analyzer => &[Model::Fsw, Model::Ssa],
            _ => &[],
        };
        match others.iter().find(|model| self.has(**model)) {
            Some(model) => format!("{role:?} ({model:?})"),
            None => format!("{role:?}"),
        }
    }

    fn recipe_text(self) -> String {
        let mut text = format!("recipe = '{}'\n{}\n", self.recipe.kind, self.recipe.text);
        if self.pulser() == Role::Gate {
            text = text
                .replace("width = '2 us', period = '100 us'", "width = '2 ms', period = '50 ms'");
        }
        if self.has(Model::Keithley2602b) {
            text = text.replace("55 V", "38 V");
        }
        if self.is_vector() {
            text = text.replace("'scalar'", "'vector'");
        }
        text
    }

    /// Every lab has the same wafer. `timeout` is that of each instrument.
    pub fn lab(self, link: Link, noise_seed: u64, timeout: &str) -> Lab {
        let mut settings = Settings::default();
        settings.seed = noise_seed;
        settings.wafer_seed = Some(1);
        settings.link = link;
        settings.models = self.models();
        settings.tuners[1] = self.bench.load_tuner;
        settings.shares_generator = self.bench.shares_generator;
        settings.is_common_gate = self.recipe.kind == "common-gate";
        let lab = Lab::whole_without_profiles(self.recipe.device, self.pulser(), settings);
        lab.files.write("recipe.toml", self.recipe_text());
        lab.files.write("step.toml", CAMPAIGN_STEP);

        let mut bench: toml::Table = lab.files.read("bench.toml").parse().unwrap();
        let sections = bench.iter_mut().filter_map(|(_, section)| section.as_table_mut());
        for section in sections.filter(|section| section.contains_key("driver")) {
            section.insert("timeout".into(), timeout.into());
        }
        let mut set = |section: &str, key: &str, value: &str| {
            bench[section].as_table_mut().unwrap().insert(key.into(), value.into());
        };
        if self.can_recall_calibration() {
            set("vna", "cal_set", "ProbeTips");
        }
        // The chuck comes to within its noise of the set point, however long it has had.
        set("chuck", "tolerance", "0.1 K");
        set("chuck", "soak", "150 s");
        lab.files.write("bench.toml", bench.to_string());
        lab
    }
}

impl std::fmt::Display for Setup {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Bench { shares_generator, load_tuner, .. } = self.bench;
        let models = self.models();
        let shared = if *shares_generator { ", one generator" } else { "" };
        write!(
            f,
            "{} with {models:?}, pulser {:?}, tuner {load_tuner:?}{shared}",
            self.recipe.kind,
            self.pulser()
        )
    }
}
