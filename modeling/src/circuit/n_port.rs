//! A linear network that is known by its S-parameters.

use super::{CircuitError, Node};
use crate::small_signal::Z0;
use nalgebra::DMatrix;
use rf::units::format;
use rf::{Complex, Network};

/// What a network does at DC, if its data does not reach down to 0 Hz.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum AtDc {
    /// No current flows into any port.
    Open,
    /// The real part of its S matrix at the lowest frequency.
    Lowest,
    /// A wire between all its ports.
    Through,
    /// A wire from each port to ground.
    Short,
}

/// Each port lies between a node and ground. Frequencies are interpolated linearly, and none
/// but DC is ever extrapolated.
#[derive(Debug, Clone)]
pub struct NPort {
    pub(super) name: String,
    nodes: Vec<Node>,
    pub(super) frequencies: Vec<f64>,
    pub(super) s: Vec<DMatrix<Complex>>,
    pub(super) dc: DMatrix<f64>,
    /// The largest imaginary part that was dropped to make `dc`.
    dropped: f64,
    at_dc: Option<AtDc>,
    network: Network,
}

impl NPort {
    /// `name` is for messages. `at_dc` is needed unless `network` has 0 Hz.
    pub fn new(
        name: &str,
        nodes: Vec<Node>,
        network: &Network,
        at_dc: Option<AtDc>,
    ) -> Result<Self, CircuitError> {
        let refuse = |why: String| CircuitError(format!("{name} {why}"));
        let ports = network.ports();
        if nodes.len() != ports {
            return Err(refuse(format!("has {ports} ports, and {} nodes are given", nodes.len())));
        }
        let network =
            network.renormalized(Z0).map_err(|cause| refuse(format!("is not usable: {cause}")))?;
        let frequencies = network.frequencies().to_vec();
        if frequencies.is_empty()
            || !frequencies.is_sorted_by(|a, b| a < b)
            || !network.s().iter().all(|s| s.is_finite())
        {
            return Err(refuse("needs rising frequencies, and numbers at each".into()));
        }
        let s: Vec<_> = network
            .s()
            .chunks(ports * ports)
            .map(|s| DMatrix::from_row_slice(ports, ports, s))
            .collect();
        let dc = match (at_dc, frequencies[0]) {
            (Some(AtDc::Open), _) => DMatrix::identity(ports, ports),
            (Some(AtDc::Through), _) => DMatrix::from_fn(ports, ports, |row, column| {
                2.0 / ports as f64 - f64::from(row == column)
            }),
            (Some(AtDc::Short), _) => -DMatrix::identity(ports, ports),
            (Some(AtDc::Lowest), _) | (None, 0.0) => s[0].map(|entry| entry.re),
            (None, lowest) => {
                let lowest = format(lowest, "Hz");
                return Err(refuse(format!(
                    "starts at {lowest}, so its DC behaviour must be given"
                )));
            }
        };
        let dropped =
            if at_dc == Some(AtDc::Lowest) { s[0].map(|entry| entry.im).amax() } else { 0.0 };
        Ok(Self { name: name.into(), nodes, frequencies, s, dc, dropped, at_dc, network })
    }

    /// What it was made of: its name, its data and its rule for DC.
    pub fn parts(&self) -> (&str, &Network, Option<AtDc>) {
        (&self.name, &self.network, self.at_dc)
    }

    /// The node of each port.
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    pub(crate) fn at(&self, frequency: f64) -> Result<DMatrix<Complex>, CircuitError> {
        let (lowest, highest) = (self.frequencies[0], self.frequencies[self.s.len() - 1]);
        if !(lowest * (1.0 - 1e-9)..=highest * (1.0 + 1e-9)).contains(&frequency) {
            let [lowest, highest, wanted] = [lowest, highest, frequency].map(|f| format(f, "Hz"));
            return Err(CircuitError(format!(
                "{} has data from {lowest} to {highest}, and is needed at {wanted}",
                self.name
            )));
        }
        let above =
            self.frequencies.partition_point(|known| *known < frequency).min(self.s.len() - 1);
        let Some(below) = above.checked_sub(1) else { return Ok(self.s[0].clone()) };
        let share = (frequency - self.frequencies[below])
            / (self.frequencies[above] - self.frequencies[below]);
        Ok(self.s[below].scale(1.0 - share) + self.s[above].scale(share))
    }

    /// What may be wrong with it at DC and at `frequencies`.
    pub(crate) fn doubts(&self, frequencies: &[f64]) -> Vec<String> {
        let (name, mut doubts) = (&self.name, Vec::new());
        if self.dropped > 0.03 {
            doubts.push(format!("{name} is far from DC at its lowest frequency, so the bias sees a loss that is not there; give it a point at 0 Hz"));
        }
        let is_in_a_leap = |frequency: &&f64| {
            let above =
                self.frequencies.partition_point(|known| *known < **frequency * (1.0 - 1e-9));
            (1..self.s.len()).contains(&above)
                && self.frequencies[above] > **frequency * (1.0 + 1e-9)
                && (&self.s[above] - &self.s[above - 1]).iter().any(|change| change.norm() > 0.2)
        };
        if let Some(frequency) = frequencies.iter().find(is_in_a_leap) {
            doubts.push(format!(
                "{name} has too few points near {} to be interpolated well",
                format(*frequency, "Hz")
            ));
        }
        if let Some(Err(cause)) = frequencies.last().map(|highest| self.at(*highest)) {
            doubts.push(format!("{cause}: it is extrapolated"));
        }
        doubts
    }

    /// The pairs of nodes between which a direct current can flow.
    pub(super) fn dc_paths(&self) -> Vec<[Node; 2]> {
        let mut paths = Vec::new();
        for (row, node) in self.nodes.iter().enumerate() {
            let coupled = (0..row).filter(|column| self.dc[(row, *column)].abs() > 1e-9);
            paths.extend(coupled.map(|column| [*node, self.nodes[column]]));
            if (self.dc.row(row).sum() - 1.0).abs() > 1e-9 {
                paths.push([*node, Node::GROUND]);
            }
        }
        paths
    }
}
