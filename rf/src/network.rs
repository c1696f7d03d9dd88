//! N-port networks over frequency.
//!
//! Every conversion goes through the port voltages and currents of N independent excitations,
//! so none of them needs a matrix that the network lacks (a series element has no Z).

use crate::{Complex, Matrix2};
use nalgebra::DMatrix;

type Matrix = DMatrix<Complex>;

/// A way of describing a linear network.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Parameter {
    /// Scattering.
    S,
    /// Admittance.
    Y,
    /// Impedance.
    Z,
    /// Hybrid; two-ports only.
    H,
    /// Inverse hybrid; two-ports only.
    G,
}

impl Parameter {
    /// Whether `port` has its current as the independent quantity.
    pub(crate) fn is_current_driven(self, port: usize) -> bool {
        matches!((self, port), (Self::Z, _) | (Self::H, 0) | (Self::G, 1))
    }
}

/// How waves are defined. The two differ only for a complex reference impedance.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Waves {
    /// Kurokawa's power waves.
    #[default]
    Power,
    /// Travelling waves, as field solvers export them.
    Traveling,
}

/// The impedances that S-parameters refer to.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Reference {
    /// One resistance for every port and frequency.
    Uniform(f64),
    /// An impedance for each port, as power waves.
    PerPort(Vec<Complex>),
    /// An impedance for each frequency and port; the port varies fastest.
    PerFrequency(Vec<Complex>, Waves),
}

impl Reference {
    /// The simplest form of an impedance for each port.
    pub(crate) fn of_ports(z0: Vec<Complex>) -> Self {
        match z0.first() {
            Some(first) if first.im == 0.0 && z0.iter().all(|z| z == first) => {
                Self::Uniform(first.re)
            }
            _ => Self::PerPort(z0),
        }
    }
}

/// Why a network cannot be built or converted.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum NetworkError {
    /// The arrays do not match the numbers of ports and frequencies.
    #[error("the data does not fit {ports} ports at {frequencies} frequencies")]
    Shape {
        /// The number of ports asked for.
        ports: usize,
        /// The number of frequencies given.
        frequencies: usize,
    },
    /// The operation is defined for two-ports only.
    #[error("a two-port is needed, but this network has {0} port(s)")]
    NotTwoPort(usize),
    /// The wanted matrix does not exist.
    #[error("the network has no {0:?} matrix at {1} Hz")]
    Singular(Parameter, f64),
    /// A frequency lies outside those of the network.
    #[error("its frequencies do not reach {}", crate::units::format(*.0, "Hz"))]
    OutOfBand(f64),
    /// The phase turns too far between the frequencies on either side.
    #[error("its frequencies are too far apart to interpolate at {}", crate::units::format(*.0, "Hz"))]
    TooCoarse(f64),
}

/// S-parameters of an N-port at a list of frequencies.
#[derive(Debug, Clone, PartialEq)]
pub struct Network {
    ports: usize,
    frequencies: Vec<f64>,
    s: Vec<Complex>,
    reference: Reference,
}

impl Network {
    /// Builds a network from one matrix for each frequency (Hz), each row by row.
    pub fn new(
        parameter: Parameter,
        ports: usize,
        frequencies: Vec<f64>,
        values: Vec<Complex>,
        reference: Reference,
    ) -> Result<Self, NetworkError> {
        let count = frequencies.len();
        let reference_fits = match &reference {
            Reference::Uniform(_) => true,
            Reference::PerPort(z0) => z0.len() == ports,
            Reference::PerFrequency(z0, _) => Some(z0.len()) == ports.checked_mul(count),
        };
        let size = ports.checked_mul(ports).and_then(|n| n.checked_mul(count));
        if ports == 0 || size != Some(values.len()) || !reference_fits {
            return Err(NetworkError::Shape { ports, frequencies: count });
        }
        let mut network = Self { ports, frequencies, s: values, reference };
        if parameter != Parameter::S {
            network.require_defined(parameter)?;
            network.s = network.map_frequencies(Parameter::S, |index| {
                let (mut v, mut i) = (Matrix::identity(ports, ports), network.matrix(index));
                exchange_current_driven(parameter, &mut v, &mut i);
                network.scattering(index, &v, &i)
            })?;
        }
        Ok(network)
    }

    /// Builds a two-port from S matrices that refer to `z0` ohms.
    pub fn from_two_port(
        frequencies: Vec<f64>,
        s: &[Matrix2],
        z0: f64,
    ) -> Result<Self, NetworkError> {
        let values = s.iter().flat_map(|matrix| matrix.entries()).collect();
        Self::new(Parameter::S, 2, frequencies, values, Reference::Uniform(z0))
    }

    /// The number of ports.
    pub fn ports(&self) -> usize {
        self.ports
    }

    /// The frequencies, in Hz.
    pub fn frequencies(&self) -> &[f64] {
        &self.frequencies
    }

    /// All S-parameters: for each frequency, the matrix row by row.
    pub fn s(&self) -> &[Complex] {
        &self.s
    }

    /// What the S-parameters refer to.
    pub fn reference(&self) -> &Reference {
        &self.reference
    }

    /// The reference impedance of one port at one frequency, both counted from 0.
    ///
    /// # Panics
    /// May panic if either is out of range.
    pub fn z0(&self, frequency_index: usize, port: usize) -> Complex {
        match &self.reference {
            Reference::Uniform(z0) => Complex::from(*z0),
            Reference::PerPort(z0) => z0[port],
            Reference::PerFrequency(z0, _) => z0[frequency_index * self.ports + port],
        }
    }

    /// The network as another kind of matrix, laid out like [`Network::s`].
    pub fn to(&self, parameter: Parameter) -> Result<Vec<Complex>, NetworkError> {
        if parameter == Parameter::S {
            return Ok(self.s.clone());
        }
        self.require_defined(parameter)?;
        self.map_frequencies(parameter, |index| {
            let (mut v, mut i) = self.voltages_and_currents(index);
            exchange_current_driven(parameter, &mut v, &mut i);
            Some(i * v.try_inverse()?)
        })
    }

    /// The same network, referred to `z0` ohms on every port.
    pub fn renormalized(&self, z0: f64) -> Result<Self, NetworkError> {
        let mut target = Self { reference: Reference::Uniform(z0), ..self.clone() };
        if target.reference != self.reference {
            target.s = self.map_frequencies(Parameter::S, |index| {
                let (v, i) = self.voltages_and_currents(index);
                target.scattering(index, &v, &i)
            })?;
        }
        Ok(target)
    }

    /// The S matrices of a two-port, referred to `z0` ohms.
    pub fn two_port(&self, z0: f64) -> Result<Vec<Matrix2>, NetworkError> {
        if self.ports != 2 {
            return Err(NetworkError::NotTwoPort(self.ports));
        }
        if self.reference != Reference::Uniform(z0) {
            return self.renormalized(z0)?.two_port(z0);
        }
        Ok(self.s.chunks_exact(4).map(|s| Matrix2::new(s[0], s[1], s[2], s[3])).collect())
    }

    fn require_defined(&self, parameter: Parameter) -> Result<(), NetworkError> {
        match parameter {
            Parameter::H | Parameter::G if self.ports != 2 => {
                Err(NetworkError::NotTwoPort(self.ports))
            }
            _ => Ok(()),
        }
    }

    fn matrix(&self, index: usize) -> Matrix {
        let size = self.ports * self.ports;
        Matrix::from_row_slice(self.ports, self.ports, &self.s[index * size..][..size])
    }

    fn map_frequencies(
        &self,
        wanted: Parameter,
        convert: impl Fn(usize) -> Option<Matrix>,
    ) -> Result<Vec<Complex>, NetworkError> {
        let mut values = Vec::with_capacity(self.s.len());
        for (index, &frequency) in self.frequencies.iter().enumerate() {
            let matrix = convert(index).ok_or(NetworkError::Singular(wanted, frequency))?;
            values.extend(matrix.transpose().iter());
        }
        Ok(values)
    }

    /// The factors in a = scale (V + forward I) and b = scale (V − backward I).
    fn wave_factors(&self, index: usize, port: usize) -> (Complex, Complex, Complex) {
        let z0 = self.z0(index, port);
        match self.reference {
            Reference::PerFrequency(_, Waves::Traveling) => (0.5 / z0.sqrt(), z0, z0),
            _ => (Complex::from(0.5 / z0.re.sqrt()), z0, z0.conj()),
        }
    }

    /// Column k holds the port voltages and currents for a unit wave into port k.
    fn voltages_and_currents(&self, index: usize) -> (Matrix, Matrix) {
        let b = self.matrix(index);
        let (mut v, mut i) = (b.clone(), b.clone());
        for port in 0..self.ports {
            let (scale, forward, backward) = self.wave_factors(index, port);
            for column in 0..self.ports {
                let (a, at) = (Complex::from(f64::from(port == column)), (port, column));
                i[at] = (a - b[at]) / (scale * (forward + backward));
                v[at] = a / scale - forward * i[at];
            }
        }
        (v, i)
    }

    fn scattering(&self, index: usize, v: &Matrix, i: &Matrix) -> Option<Matrix> {
        let (mut a, mut b) = (v.clone(), v.clone());
        for port in 0..self.ports {
            let (scale, forward, backward) = self.wave_factors(index, port);
            for at in (0..self.ports).map(|column| (port, column)) {
                a[at] = scale * (v[at] + forward * i[at]);
                b[at] = scale * (v[at] - backward * i[at]);
            }
        }
        Some(b * a.try_inverse()?)
    }
}

/// Turns (voltages, currents) into (independent, dependent) quantities, or back.
fn exchange_current_driven(parameter: Parameter, v: &mut Matrix, i: &mut Matrix) {
    for port in (0..v.nrows()).filter(|&port| parameter.is_current_driven(port)) {
        for column in 0..v.ncols() {
            std::mem::swap(&mut v[(port, column)], &mut i[(port, column)]);
        }
    }
}
