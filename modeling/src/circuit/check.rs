//! Slips in a circuit that would otherwise end as a singular matrix or a wrong number.

use super::{Circuit, CircuitError, Feed, Lumped, Node};
use rf::Complex;

/// Which nodes are joined.
struct Islands(Vec<usize>);

impl Islands {
    fn root(&self, Node(mut node): Node) -> usize {
        while self.0[node] != node {
            node = self.0[node];
        }
        node
    }

    /// False if the two were joined already.
    fn join(&mut self, [a, b]: [Node; 2]) -> bool {
        let (a, b) = (self.root(a), self.root(b));
        self.0[a.max(b)] = a.min(b);
        a != b
    }
}

fn refuse(message: String) -> Result<(), CircuitError> {
    Err(CircuitError(message))
}

impl Circuit {
    /// Finds loose ends, loops of supplies, gates without bias, and values without sense.
    pub fn check(&self) -> Result<(), CircuitError> {
        self.check_values()?;
        let direct = self.supplies.iter().filter_map(|supply| match &supply.feed {
            Feed::Between(nodes) => Some(nodes),
            Feed::Port(_) => None,
        });
        let pairs = self
            .lumped
            .iter()
            .map(|(nodes, _)| nodes)
            .chain(self.ports.iter().map(|port| &port.nodes));
        let ends: Vec<Node> = (pairs.chain(direct).flatten())
            .chain(self.networks.iter().flat_map(|network| network.nodes()))
            .chain(self.fets.iter().flat_map(|fet| &fet.nodes))
            .copied()
            .collect();
        if ends.iter().any(|node| node.0 > self.names.len()) {
            return refuse("a node belongs to another circuit".into());
        }
        for (index, name) in self.names.iter().enumerate() {
            if ends.iter().filter(|node| node.0 == index + 1).count() == 1 {
                return refuse(format!("only one element is connected to the node `{name}`"));
            }
        }
        self.check_dc_paths()
    }

    fn check_values(&self) -> Result<(), CircuitError> {
        for (_, Lumped::Resistor(value) | Lumped::Inductor(value) | Lumped::Capacitor(value)) in
            &self.lumped
        {
            if !(value.is_finite() && *value >= 0.0) {
                return refuse(format!("a resistor, inductor or capacitor cannot be {value}"));
            }
        }
        for port in &self.ports {
            let name = &port.name;
            if !port.reflections.iter().all(|reflection| reflection.norm() <= 1.0 + 1e-9) {
                return refuse(format!("the port `{name}` has a negative resistance"));
            }
            if port.drive != Complex::ZERO && port.reflection(1).norm() > 1.0 - 1e-9 {
                return refuse(format!(
                    "the port `{name}` has no resistance, so no power is available from it"
                ));
            }
        }
        for supply in &self.supplies {
            let name = &supply.name;
            if matches!(supply.feed, Feed::Port(port) if port >= self.ports.len()) {
                return refuse(format!("the supply `{name}` feeds a port that is not there"));
            }
            if !supply.waveform.is_sorted_by(|a, b| a.0 < b.0) {
                return refuse(format!(
                    "the times of the waveform of `{name}` must rise: give each edge a duration"
                ));
            }
        }
        Ok(())
    }

    fn check_dc_paths(&self) -> Result<(), CircuitError> {
        let mut islands = Islands((0..=self.names.len()).collect());
        let is_wire =
            |element: &Lumped| matches!(element, Lumped::Inductor(_) | Lumped::Resistor(0.0));
        for (nodes, _) in self.lumped.iter().filter(|(_, element)| is_wire(element)) {
            islands.join(*nodes);
        }
        for supply in &self.supplies {
            let nodes = match supply.feed {
                Feed::Between(nodes) => nodes,
                Feed::Port(port) => self.ports[port].nodes,
            };
            if !islands.join(nodes) {
                return refuse(format!(
                    "the supply `{}` is shorted at DC, by inductors or other supplies",
                    supply.name
                ));
            }
        }
        let resistors =
            self.lumped.iter().filter(|(_, element)| matches!(element, Lumped::Resistor(_)));
        let channels = self.fets.iter().map(|fet| [fet.nodes[1], fet.nodes[2]]);
        let networks = self.networks.iter().flat_map(|network| network.dc_paths());
        for nodes in resistors.map(|(nodes, _)| *nodes).chain(channels).chain(networks) {
            islands.join(nodes);
        }
        for fet in &self.fets {
            if let Some(terminal) = (0..2).find(|k| islands.root(fet.nodes[*k]) != 0) {
                let terminal = ["gate", "channel"][terminal];
                return refuse(format!(
                    "the {terminal} of `{}` has no DC path to a supply or to ground",
                    fet.name
                ));
            }
        }
        Ok(())
    }
}
