//! The names, units and meanings of every model's parameters.

use super::{Kind, neural, simulated_hemt};

/// A parameter of a model.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Parameter {
    /// Its name in results, model files and exports.
    pub name: &'static str,
    /// Its SI unit. Empty for a pure number, and where the unit depends on an exponent.
    pub unit: &'static str,
    /// What it does, in a few words.
    pub meaning: &'static str,
    pub(crate) allowed: Allowed,
    /// Its value in a model that lacks its part.
    pub(crate) neutral: f64,
}

/// The values for which the equations hold.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Allowed {
    Any,
    Positive,
    NotNegative,
    NotZero,
}

impl Allowed {
    pub(crate) const fn neutral(self) -> f64 {
        if matches!(self, Self::Any | Self::NotNegative) { 0.0 } else { 1.0 }
    }
}

impl Parameter {
    /// Whether it is one of a network's many weights, which mean nothing by themselves.
    pub fn is_weight(&self) -> bool {
        self.name.starts_with("w_")
    }

    /// Why the equations do not hold for `value`, if they do not.
    pub fn objection(&self, value: f64) -> Option<String> {
        let demand = match self.allowed {
            _ if !value.is_finite() => "must be a number",
            Allowed::Positive if value <= 0.0 => "must be above zero",
            Allowed::NotNegative if value < 0.0 => "cannot be negative",
            Allowed::NotZero if value.abs() < 1e-6 => "cannot be zero",
            _ => return None,
        };
        Some(format!("{} {demand}", self.name))
    }
}

/// A group of parameters. A model has each whole, or not at all.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Part {
    /// The drain current.
    Current,
    /// The gate-source, gate-drain and drain-source charges.
    Charges,
    /// The charging resistors, and the delay of the current.
    Delays,
    /// How the current's answer to fast signals differs from its DC curves.
    Dispersion,
    /// The two Schottky diodes of the gate.
    Diodes,
    /// The access resistors and inductors, and the pads.
    Parasitics,
    /// How drain-lag traps fill and empty, and what they do to the threshold and the knee.
    Traps,
    /// Self-heating, and what it does to the scale of the current.
    Heat,
    /// What fast signals do to the drain drive and the scale of the current, besides [`Self::Dispersion`].
    Corrections,
    /// The gate's reverse leakage, and how a drain bias holds its forward current back.
    Gate,
    /// The ambient temperature, and what each kelvin does to the current.
    Temperature,
}

impl Part {
    /// Every part, in the order of a model's parameters.
    pub const ALL: &[Self] = &[
        Self::Current,
        Self::Charges,
        Self::Delays,
        Self::Dispersion,
        Self::Diodes,
        Self::Parasitics,
        Self::Traps,
        Self::Heat,
        Self::Corrections,
        Self::Gate,
        Self::Temperature,
    ];

    /// The part's heading in a model file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Current => "current",
            Self::Charges => "charges",
            Self::Delays => "delays",
            Self::Dispersion => "dispersion",
            Self::Diodes => "diodes",
            Self::Parasitics => "parasitics",
            Self::Traps => "traps",
            Self::Heat => "heat",
            Self::Corrections => "corrections",
            Self::Gate => "gate",
            Self::Temperature => "temperature",
        }
    }
}

macro_rules! parameters {
    ($($name:expr, $unit:literal, $allowed:ident, $meaning:literal;)*) => {
        &[$($crate::large_signal::Parameter {
            name: $name,
            unit: $unit,
            meaning: $meaning,
            allowed: $crate::large_signal::Allowed::$allowed,
            neutral: $crate::large_signal::Allowed::$allowed.neutral(),
        }),*]
    };
}

pub(crate) use parameters;

const FAGER_PEDRO_CURRENT: &[Parameter] = parameters! {
    "beta", "A/V^2", Positive, "scale of the current";
    "VT0", "V", Any, "threshold";
    "gamma", "V", Any, "shift of the threshold at high vds";
    "alphaT", "1/V", Any, "how fast that shift sets in";
    "VST", "V", Positive, "softness of turn-on";
    "VK", "V", Any, "gate drive at which the current saturates";
    "Delta", "V", Positive, "softness of that saturation";
    "VL", "", Positive, "where the square law turns linear";
    "plin", "", NotNegative, "exponent of that turn";
    "alpha", "", Positive, "sharpness of the knee";
    "psat", "", Any, "how the knee moves with gate drive";
    "lambda", "1/V", Any, "output slope";
};

const FAGER_PEDRO_CHARGES: &[Parameter] = parameters! {
    "Cgs0", "F", NotNegative, "constant part of Cgs";
    "Ags0", "F", Any, "height of its first step";
    "Kgs0", "1/V", NotZero, "steepness of that step";
    "VCgs0", "V", Any, "vgs at its middle";
    "Ags1", "F", Any, "height of its second step";
    "Kgs1", "1/V", NotZero, "steepness of that step";
    "VCgs1", "V", Any, "vgs at its middle";
    "Cgd0", "F", NotNegative, "constant part of Cgd";
    "Agd0", "F", Any, "height of its step";
    "Kgd0", "1/V", NotZero, "steepness of that step";
    "VCgd0", "V", Any, "vds - vgs at its middle";
    "Cds0", "F", NotNegative, "constant part of Cds";
    "Ads0", "F", Any, "height of its step";
    "Kds0", "1/V", NotZero, "steepness of that step";
    "VCds0", "V", Any, "vds at its middle";
};

const ANGELOV_CURRENT: &[Parameter] = parameters! {
    "Ipk0", "A", Positive, "current at the peak of gm";
    "Vpks", "V", Any, "vgs of that peak in saturation";
    "Dvpks", "V", Any, "how much lower it lies at vds = 0";
    "P1", "1/V", Any, "linear term of the gate function";
    "P2", "1/V^2", Any, "its square term";
    "P3", "1/V^3", Any, "its cubic term";
    "Alphar", "1/V", Any, "sharpness of the knee near pinch-off";
    "Alphas", "1/V", Any, "its growth as the channel opens";
    "Lambda", "1/V", Any, "output slope";
};

const ANGELOV_CHARGES: &[Parameter] = parameters! {
    "Cgspi", "F", NotNegative, "Cgs in pinch-off";
    "Cgs0", "F", NotNegative, "scale of the rest of Cgs";
    "P10", "", Any, "offset of its step in vgs";
    "P11", "1/V", NotZero, "steepness of that step";
    "P20", "", Any, "offset of its step in vds";
    "P21", "1/V", Any, "steepness of that step";
    "Cgdpi", "F", NotNegative, "Cgd in pinch-off";
    "Cgd0", "F", NotNegative, "scale of the rest of Cgd";
    "P40", "", Any, "offset of its step in vgd";
    "P41", "1/V", NotZero, "steepness of that step";
    "P30", "", Any, "offset of its step in vds";
    "P31", "1/V", Any, "steepness of that step";
    "Cds", "F", NotNegative, "drain-source capacitance";
};

const DELAYS: &[Parameter] = parameters! {
    "Rgs", "ohm", NotNegative, "in series with the gate-source charge";
    "Rgd", "ohm", NotNegative, "in series with the gate-drain charge";
    "tau", "s", NotNegative, "delay of the current";
};

const DISPERSION: &[Parameter] = parameters! {
    "disp_gg", "", Any, "share of a fast change of vgs that adds to the gate drive";
    "disp_gd", "", Any, "share of a fast change of vds that adds to the gate drive";
    "tau_disp", "s", Positive, "time in which both fade";
};

const DIODES: &[Parameter] = parameters! {
    "Isat", "A", NotNegative, "saturation current of each diode";
    "nVt", "V", Positive, "voltage for an e-fold of their current";
};

const PARASITICS: &[Parameter] = parameters! {
    "Rg", "ohm", NotNegative, "gate resistance";
    "Rd", "ohm", NotNegative, "drain resistance";
    "Rs", "ohm", NotNegative, "source resistance";
    "Lg", "H", NotNegative, "gate inductance";
    "Ld", "H", NotNegative, "drain inductance";
    "Ls", "H", NotNegative, "source inductance";
    "Cpg", "F", NotNegative, "gate pad";
    "Cpd", "F", NotNegative, "drain pad";
};

const TRAPS: &[Parameter] = parameters! {
    "AVT", "V", Any, "full shift of the threshold";
    "KVT", "1/V", Any, "steepness of that shift";
    "VVT", "V", Any, "trap state at its middle";
    "Aa", "", Any, "full change of the knee's sharpness";
    "Ka", "1/V", Any, "steepness of that change";
    "Va", "V", Any, "trap state at its middle";
    "weight1", "", Positive, "weight of the first cell in the trap state";
    "capture1", "s", Positive, "time in which it fills";
    "emission1", "s", Positive, "time in which it empties";
    "weight2", "", NotNegative, "weight of the second cell";
    "capture2", "s", Positive, "time in which it fills";
    "emission2", "s", Positive, "time in which it empties";
    "weight3", "", NotNegative, "weight of the third cell";
    "capture3", "s", Positive, "time in which it fills";
    "emission3", "s", Positive, "time in which it empties";
};

const HEAT: &[Parameter] = parameters! {
    "Rth", "K/W", NotNegative, "thermal resistance";
    "Cth", "J/K", Positive, "heat capacity";
    "betaTh", "", Any, "change of the current's scale for each kelvin";
};

const CORRECTIONS: &[Parameter] = parameters! {
    "disp_dg", "", Any, "share of a fast change of vgs that adds to the drain drive";
    "disp_dd", "", Any, "share of a fast change of vds that adds to the drain drive";
    "disp_power", "1/W", Any, "gain of the current for each watt above the mean dissipation";
};

const GATE: &[Parameter] = parameters! {
    "Vaccess", "V", Any, "drop along the channel's source end that the source diode does not see";
    "Kaccess", "1/V", NotNegative, "how fast that drop sets in with vds";
    "Gleak", "S", NotNegative, "linear part of each diode's leakage";
    "Gleak3", "A/V^3", NotNegative, "its cubic part";
};

/// In degrees Celsius.
pub(crate) const ROOM_TEMPERATURE: f64 = 25.0;

const TEMPERATURE: &[Parameter] = &{
    let [scale, threshold, knee, nominal, ambient] = *parameters! {
        "scaleTh", "1/K", Any, "relative change of the current's scale for each kelvin";
        "VTth", "V/K", Any, "shift of the threshold for each kelvin";
        "kneeTh", "1/K", Any, "relative change of the knee's sharpness for each kelvin";
        "Tnom", "degC", Any, "temperature from which those count";
        "Tamb", "degC", Any, "ambient temperature";
    };
    [
        scale,
        threshold,
        knee,
        Parameter { neutral: ROOM_TEMPERATURE, ..nominal },
        Parameter { neutral: ROOM_TEMPERATURE, ..ambient },
    ]
};

impl Kind {
    /// The parameters of one part.
    #[inline(always)]
    pub fn parameters_of(self, part: Part) -> &'static [Parameter] {
        match (self, part) {
            (Self::FagerPedro, Part::Current) => FAGER_PEDRO_CURRENT,
            (Self::FagerPedro, Part::Charges) => FAGER_PEDRO_CHARGES,
            (Self::Angelov, Part::Current) => ANGELOV_CURRENT,
            (Self::Angelov, Part::Charges) => ANGELOV_CHARGES,
            (Self::Neural, Part::Current) => neural::CURRENT,
            (Self::Neural, Part::Charges) => neural::CHARGES,
            (Self::SimulatedHemt, Part::Current) => simulated_hemt::CURRENT,
            (Self::SimulatedHemt, Part::Charges) => simulated_hemt::CHARGES,
            (_, Part::Delays) => DELAYS,
            (_, Part::Dispersion) => DISPERSION,
            (_, Part::Diodes) => DIODES,
            (_, Part::Parasitics) => PARASITICS,
            (_, Part::Traps) => TRAPS,
            (_, Part::Heat) => HEAT,
            (_, Part::Corrections) => CORRECTIONS,
            (_, Part::Gate) => GATE,
            (_, Part::Temperature) => TEMPERATURE,
        }
    }

    /// All parameters, part after part.
    pub fn parameters(self) -> impl Iterator<Item = &'static Parameter> {
        Part::ALL.iter().flat_map(move |part| self.parameters_of(*part))
    }

    /// Whether the parameter has a meaning only together with a network's weights.
    pub(crate) fn is_of_network(self, parameter: &Parameter) -> bool {
        let own = [Part::Current, Part::Charges].map(|part| self.parameters_of(part));
        self == Self::Neural
            && own.iter().any(|part| part.iter().any(|own| own.name == parameter.name))
    }

    /// Where `Tamb` stands among all parameters.
    pub(crate) fn place_of_ambient(self) -> usize {
        self.range_of(Part::Temperature).end - 1
    }

    /// Where a part stands among all parameters.
    #[inline(always)]
    pub(crate) fn range_of(self, part: Part) -> std::ops::Range<usize> {
        let earlier = Part::ALL.iter().take_while(|other| **other != part);
        let start = earlier.map(|other| self.parameters_of(*other).len()).sum();
        start..start + self.parameters_of(part).len()
    }
}
