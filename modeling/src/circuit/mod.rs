//! Circuits of FETs, lumped elements and N-ports, and the solvers for them.
//!
//! `nodal` writes the linear equations once. DC and transient solve them whole, and harmonic
//! balance reduces them to the three branches of each FET.

mod balance;
mod check;
mod corrections;
mod harmonics;
mod instant;
mod n_port;
mod nodal;
mod rational;
mod reduced;
mod transient;

use crate::large_signal::Model;
use crate::small_signal::Z0;
pub(crate) use balance::{Balance, SteadyState};
pub(crate) use instant::{Snapshot, Steady};
pub use n_port::{AtDc, NPort};
pub(crate) use reduced::Reduced;
use rf::Complex;
pub(crate) use transient::{Tone, Transient};

/// A point of a circuit, from [`Circuit::node`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Node(usize);

impl Node {
    /// The node against which voltages count.
    pub const GROUND: Self = Self(0);
}

/// A resistor, inductor or capacitor, in SI units.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Lumped {
    /// Ohms; zero is a wire.
    Resistor(f64),
    /// Henries.
    Inductor(f64),
    /// Farads.
    Capacitor(f64),
}

/// A DC voltage source.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Supply {
    /// What sweeps and results call it.
    pub name: String,
    /// Its voltage.
    pub volts: f64,
    /// In a transient, (time, volts) corners that replace `volts`, by rising time.
    pub waveform: Vec<(f64, f64)>,
    /// Where it feeds the circuit.
    pub feed: Feed,
}

/// How a supply is connected.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Feed {
    /// From the second node up to the first. It is a short at RF.
    Between([Node; 2]),
    /// Through an ideal bias tee, at the port of this index.
    Port(usize),
}

impl Supply {
    /// A steady supply.
    pub fn new(name: &str, volts: f64, feed: Feed) -> Self {
        Self { name: name.into(), volts, waveform: Vec::new(), feed }
    }

    /// The names of its voltage and its current in results.
    pub fn columns(&self) -> [String; 2] {
        match &self.name[..] {
            "vgs" => ["vgs".into(), "ig".into()],
            "vds" => ["vds".into(), "id".into()],
            name => [format!("v_{name}"), format!("i_{name}")],
        }
    }
}

/// A source or a load, behind an ideal DC block.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Port {
    /// What results call it.
    pub name: String,
    /// Its positive and its negative node.
    pub nodes: [Node; 2],
    /// Its reflection in 50 Ω at each harmonic from the first. The last holds for all above.
    pub reflections: Vec<Complex>,
    /// Its share of the drive as an amplitude with a phase; zero for a load.
    pub drive: Complex,
}

impl Port {
    /// A 50 Ω load.
    pub fn new(name: &str, nodes: [Node; 2]) -> Self {
        Self { name: name.into(), nodes, reflections: Vec::new(), drive: Complex::ZERO }
    }

    /// The reflection at this harmonic, from 1.
    pub fn reflection(&self, harmonic: usize) -> Complex {
        let given = self.reflections.get(harmonic.saturating_sub(1)).or(self.reflections.last());
        given.copied().unwrap_or_default()
    }
}

/// The reflection of an impedance in 50 Ω.
pub fn reflection_of(impedance: Complex) -> Complex {
    (impedance - Z0) / (impedance + Z0)
}

/// A transistor.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Fet {
    /// What results call it.
    pub name: String,
    /// Gate, drain and source. The pads end at the source.
    pub nodes: [Node; 3],
    /// Its model.
    pub model: Model,
}

impl Fet {
    /// `nodes` are gate, drain and source.
    pub fn new(name: &str, nodes: [Node; 3], model: Model) -> Self {
        Self { name: name.into(), nodes, model }
    }
}

/// Why a circuit cannot be simulated.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct CircuitError(pub(crate) String);

/// Elements, and the nodes that join them.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Circuit {
    /// Of the nodes after ground.
    names: Vec<String>,
    /// Each between two nodes.
    pub lumped: Vec<([Node; 2], Lumped)>,
    /// The DC sources.
    pub supplies: Vec<Supply>,
    /// In the order of the S matrix. The first without drive is the output.
    pub ports: Vec<Port>,
    /// The linear networks.
    pub networks: Vec<NPort>,
    /// The transistors.
    pub fets: Vec<Fet>,
}

impl Circuit {
    /// One FET with its source grounded, between the ports `source` and `load`, through which the
    /// supplies `vgs` and `vds` feed it.
    pub fn common_source(model: Model, vgs: f64, vds: f64) -> Self {
        let mut circuit = Self::default();
        let (gate, drain) = (circuit.node("gate"), circuit.node("drain"));
        circuit.fets.push(Fet::new("fet", [gate, drain, Node::GROUND], model));
        circuit.ports = vec![
            Port { drive: Complex::ONE, ..Port::new("source", [gate, Node::GROUND]) },
            Port::new("load", [drain, Node::GROUND]),
        ];
        circuit.supplies =
            vec![Supply::new("vgs", vgs, Feed::Port(0)), Supply::new("vds", vds, Feed::Port(1))];
        circuit
    }

    /// The node of this name, which is made if it is new. `0`, `gnd` and `ground` are ground.
    pub fn node(&mut self, name: &str) -> Node {
        if ["0", "gnd", "ground"].iter().any(|ground| name.eq_ignore_ascii_case(ground)) {
            return Node::GROUND;
        }
        let known = self.names.iter().position(|known| known == name);
        Node(
            1 + known.unwrap_or_else(|| {
                self.names.push(name.into());
                self.names.len() - 1
            }),
        )
    }

    /// The name of one of its nodes.
    pub fn name_of(&self, node: Node) -> &str {
        node.0.checked_sub(1).and_then(|place| self.names.get(place)).map_or("0", String::as_str)
    }

    /// The names of the nodes other than ground.
    pub fn node_names(&self) -> &[String] {
        &self.names
    }

    /// The index of the port whose power is the output.
    pub fn output_port(&self) -> Option<usize> {
        self.ports.iter().position(|port| port.drive == Complex::ZERO)
    }

    /// The open-circuit voltage of each port's source when 1 W is available from all together.
    fn source_volts(&self) -> Vec<Complex> {
        let total: f64 = self.ports.iter().map(|port| port.drive.norm_sqr()).sum();
        let volts = |port: &Port| {
            let ohms = (Z0 * (1.0 + port.reflection(1)) / (1.0 - port.reflection(1))).re;
            if port.drive == Complex::ZERO {
                port.drive
            } else {
                port.drive * (8.0 * ohms / total).sqrt()
            }
        };
        self.ports.iter().map(volts).collect()
    }

    fn supply_through(&self, port: usize) -> Option<usize> {
        self.supplies.iter().position(|supply| supply.feed == Feed::Port(port))
    }
}
