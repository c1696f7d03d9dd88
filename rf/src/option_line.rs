//! The `# GHz S MA R 50` line, which Touchstone and MDIF share.

use crate::{Complex, Parameter, Reference};

/// How a pair of numbers spells a complex value.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum PairFormat {
    RealImaginary,
    MagnitudeAngle,
    DecibelAngle,
}

impl PairFormat {
    #[inline]
    pub(crate) fn complex(self, first: f64, second: f64) -> Complex {
        match self {
            Self::RealImaginary => Complex::new(first, second),
            Self::MagnitudeAngle => Complex::from_polar(first, second.to_radians()),
            Self::DecibelAngle => {
                Complex::from_polar(10f64.powf(first / 20.0), second.to_radians())
            }
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct OptionLine {
    pub(crate) hertz_per_unit: f64,
    pub(crate) parameter: Parameter,
    pub(crate) format: PairFormat,
    pub(crate) z0: Complex,
}

impl OptionLine {
    /// Reads what follows the `#`. Words come in any order, and each has a default.
    pub(crate) fn parse(words: &str) -> Result<Self, String> {
        let mut options = Self {
            hertz_per_unit: 1e9,
            parameter: Parameter::S,
            format: PairFormat::MagnitudeAngle,
            z0: Complex::from(50.0),
        };
        let lowered = words.to_ascii_lowercase().replace(['(', ')'], " ");
        let mut words = lowered.split_whitespace();
        while let Some(word) = words.next() {
            match word {
                "hz" => options.hertz_per_unit = 1.0,
                "khz" => options.hertz_per_unit = 1e3,
                "mhz" => options.hertz_per_unit = 1e6,
                "ghz" => options.hertz_per_unit = 1e9,
                "s" => options.parameter = Parameter::S,
                "y" => options.parameter = Parameter::Y,
                "z" => options.parameter = Parameter::Z,
                "h" => options.parameter = Parameter::H,
                "g" => options.parameter = Parameter::G,
                "ri" => options.format = PairFormat::RealImaginary,
                "ma" => options.format = PairFormat::MagnitudeAngle,
                "db" => options.format = PairFormat::DecibelAngle,
                "r" => {
                    options.z0 = (words.next().and_then(|word| word.parse().ok()))
                        .filter(|z0: &Complex| z0.is_finite() && z0.re > 0.0)
                        .ok_or("`R` on the option line needs a resistance above zero")?;
                }
                _ => {
                    return Err(format!(
                        "`{word}` has no meaning on an option line, such as `# GHz S RI R 50`"
                    ));
                }
            }
        }
        Ok(options)
    }

    pub(crate) fn reference(&self, ports: usize) -> Reference {
        Reference::of_ports(vec![self.z0; ports])
    }

    /// Restores ohms and siemens to matrices that are given as multiples of `R`.
    pub(crate) fn denormalize(&self, ports: usize, values: &mut [Complex]) {
        if self.parameter == Parameter::S {
            return;
        }
        let root = self.z0.sqrt();
        let factor = |port| if self.parameter.is_current_driven(port) { root } else { root.inv() };
        for (index, value) in values.iter_mut().enumerate() {
            *value *= factor(index / ports % ports) * factor(index % ports);
        }
    }
}
