//! A common-gate device from the common-source one's intrinsic model, after Choupan and others.

use super::networks::{common_band, s_error};
use super::{Biased, Named};
use crate::circuit::{AtDc, Circuit, CircuitError, Feed, Fet, NPort, Node, Supply};
use crate::large_signal::Part;
use crate::simulate::Design;
use crate::small_signal::{Extrinsic, Z0};
use rf::{Complex, Matrix2};

/// What the device is made of. Its port 1 is the source.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct CommonGate {
    /// The source's and the drain's, each with port 1 outward.
    pub access: [Named; 2],
    /// The one-port from the gate to ground.
    pub gate_ground: Named,
    /// In common source.
    pub intrinsic: Option<Named>,
    /// Its intrinsic part stands in for a missing `intrinsic`.
    pub model: Option<Biased>,
    /// Those of the common-source device, for the naive model. By default, the model's.
    pub parasitics: Option<Extrinsic>,
    /// To compare with.
    pub measured: Option<Named>,
}

impl CommonGate {
    /// With no transistor yet.
    pub fn new(access: [Named; 2], gate_ground: Named) -> Self {
        Self { access, gate_ground, intrinsic: None, model: None, parasitics: None, measured: None }
    }

    /// The source is at 0 V, through its port, and the gate's supply sits on its way to ground.
    fn circuit(&self, biased: &Biased) -> Result<Circuit, CircuitError> {
        let (mut circuit, mut model, terminals) =
            (Circuit::default(), biased.model.clone(), biased.terminals());
        let [input, output, source, drain, gate, foot] =
            ["input", "output", "source", "drain", "gate", "gate_ground"]
                .map(|name| circuit.node(name));
        model.set_part(Part::Parasitics, &[0.0; 8]);
        circuit.fets.push(Fet::new("fet", [gate, drain, source], model));
        circuit.ports = terminals.ports;
        circuit
            .ports
            .iter_mut()
            .zip([input, output])
            .for_each(|(port, node)| port.nodes = [node, Node::GROUND]);
        circuit.supplies = vec![
            Supply::new("vgs", biased.vgs, Feed::Between([gate, foot])),
            Supply::new("vds", biased.vds, Feed::Port(1)),
            Supply::new("source", 0.0, Feed::Port(0)),
        ];
        for (own, nodes, rule) in [
            (&self.access[0], vec![input, source], AtDc::Through),
            (&self.access[1], vec![output, drain], AtDc::Through),
            (&self.gate_ground, vec![foot], AtDc::Short),
        ] {
            // A point close to DC knows the resistance, which sets the bias.
            let first = own.network.frequencies()[0];
            let is_near = own.at(&[first])?[0].iter().all(|s| s.im.abs() < 0.05);
            let at_dc = (first > 0.0).then_some(if is_near { AtDc::Lowest } else { rule });
            circuit.networks.push(NPort::new(&own.name, nodes, &own.network, at_dc)?);
        }
        Ok(circuit)
    }
}

/// From a common-source Y to the S between source and drain, with this reflection from the gate to ground.
fn turned(y: Matrix2, gate: Complex) -> Matrix2 {
    let (from_gate, to_gate) = ([-y.m11 - y.m21, y.m21], [-y.m11 - y.m12, y.m12]);
    let grounded =
        Matrix2::new(y.m11 + y.m12 + y.m21 + y.m22, -y.m12 - y.m22, -y.m21 - y.m22, y.m22);
    let share = Z0 * (1.0 + gate) / (1.0 - gate + y.m11 * Z0 * (1.0 + gate));
    let through_gate = Matrix2::new(
        from_gate[0] * to_gate[0],
        from_gate[0] * to_gate[1],
        from_gate[1] * to_gate[0],
        from_gate[1] * to_gate[1],
    );
    (grounded - through_gate * share).y_to_s(Z0)
}

/// The tables `common_gate`, and as far as they are known `naive`, `measured`, and under drive `sweep` and `loads`.
pub fn common_gate(parts: &CommonGate) -> Result<Design, CircuitError> {
    let mut design = Design::new("common-gate");
    let structures = [
        parts.access[0].passive()?,
        parts.access[1].passive()?,
        parts.gate_ground.with_ports(|ports| ports == 1, "1")?.passive()?,
    ];
    let frequencies = common_band(
        &Vec::from_iter(parts.measured.iter().chain(&parts.intrinsic).chain(structures)),
        &mut design.result.warnings,
    )?;
    let intrinsic: Vec<Matrix2> = match (&parts.intrinsic, &parts.model) {
        (Some(own), _) => {
            own.two_port_at(&frequencies)?.into_iter().map(|s| s.s_to_y(Z0)).collect()
        }
        (None, Some(own)) => {
            let slopes = own.model.linearized(&own.operating_point()?);
            frequencies.iter().map(|hertz| slopes.admittance(*hertz)).collect()
        }
        _ => {
            return Err(CircuitError(
                "the transistor needs intrinsic S-parameters or a model".into(),
            ));
        }
    };
    let (before, behind, gate) = (
        parts.access[0].two_port_at(&frequencies)?,
        parts.access[1].two_port_at(&frequencies)?,
        parts.gate_ground.at(&frequencies)?,
    );
    let whole = |(at, y): (usize, &Matrix2)| {
        before[at].cascaded(turned(*y, gate[at][0])).cascaded(behind[at].flipped())
    };
    let mut models =
        vec![("common_gate", "s_error", Vec::from_iter(intrinsic.iter().enumerate().map(whole)))];
    if let Some(outer) = parts.parasitics.or(parts.model.as_ref().map(|own| own.model.extrinsic()))
    {
        let naive = |(y, hertz): (&Matrix2, &f64)| {
            turned(outer.embed(*y, *hertz).s_to_y(Z0), -Complex::ONE)
        };
        models.push((
            "naive",
            "naive_s_error",
            intrinsic.iter().zip(&frequencies).map(naive).collect(),
        ));
    }
    models.iter().try_for_each(|(name, _, all)| design.add_two_port(name, &frequencies, all))?;
    design.result.set_metrics(
        models.get(1).map(|naive| ("naive_difference", s_error(&naive.2, &models[0].2))),
    );
    if let Some(measured) =
        parts.measured.as_ref().map(|own| own.two_port_at(&frequencies)).transpose()?
    {
        design.add_two_port("measured", &frequencies, &measured)?;
        design
            .result
            .set_metrics(models.iter().map(|(_, metric, all)| (*metric, s_error(all, &measured))));
        if design.result.metrics["s_error"] > 0.1 {
            design.result.warnings.push("the model is far from the measurement: check the bias, and that port 1 is the source".into());
        }
    }
    if parts.intrinsic.as_ref().is_some_and(Named::is_noise) {
        return Ok(design.discarded());
    }
    if let Some(biased) = &parts.model {
        let circuit = parts.circuit(biased)?;
        if let Some(sweep) = &biased.sweep {
            design.add_sweep("", &circuit, sweep)?;
        }
        design.circuits.push(("common-gate.toml".into(), circuit));
    }
    Ok(design)
}
