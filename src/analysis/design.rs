//! The circuits and networks of a design, as files that `simulate` and other programs read.

use crate::error::{Error, Result};
use crate::model_file;
use crate::storage::write_whole;
use modeling::circuit::{AtDc, Circuit, Feed, Lumped, Node};
use modeling::large_signal::Model;
use modeling::{Extraction, export};
use rf::{Complex, Network};
use std::path::Path;

pub(super) fn write_network(folder: &Path, name: &str, network: &Network) -> Result<()> {
    let (path, mut bytes) = (folder.join(name), Vec::new());
    rf::touchstone::write(network, &["Written by fetbench."], &mut bytes)
        .map_err(|cause| Error::writing(&path, cause))?;
    write_whole(&path, &bytes)
}

fn write_model(folder: &Path, stem: &str, model: &Model) -> Result<()> {
    let code = export::verilog_a(model, &stem.replace('-', "_"), &[])
        .map_err(|cause| Error::failure(cause.to_string()))?;
    write_whole(&folder.join(format!("{stem}.va")), code.as_bytes())?;
    write_whole(
        &folder.join(format!("{stem}.toml")),
        model_file::model_text(model, &[], &Extraction::default()).as_bytes(),
    )
}

/// With a file for each of its models and networks, whose names begin with its own.
pub(super) fn write_circuit(folder: &Path, name: &str, circuit: &Circuit) -> Result<()> {
    let (stem, mut text) = (
        name.trim_end_matches(".toml"),
        String::from("# Written by fetbench, for `fetbench simulate`.\n"),
    );
    let names = |nodes: &[Node]| {
        format!("{:?}", Vec::from_iter(nodes.iter().map(|node| circuit.name_of(*node))))
    };
    for fet in &circuit.fets {
        let first = circuit.fets.iter().find(|other| other.model == fet.model).unwrap_or(fet);
        let (model, [gate, drain, source]) =
            (format!("{stem}-{}", first.name), fet.nodes.map(|node| circuit.name_of(node)));
        if first.name == fet.name {
            write_model(folder, &model, &fet.model)?;
        }
        text += &format!(
            "\n[[fet]]\nname = {:?}\nmodel = \"{model}.toml\"\ngate = {gate:?}\ndrain = {drain:?}\nsource = {source:?}\n",
            fet.name
        );
    }
    for (nodes, element) in &circuit.lumped {
        let (kind, value, unit) = match element {
            Lumped::Resistor(ohms) => ("resistor", ohms, "ohm"),
            Lumped::Inductor(henries) => ("inductor", henries, "H"),
            Lumped::Capacitor(farads) => ("capacitor", farads, "F"),
            _ => {
                return Err(Error::failure("the circuit has an element that its file cannot hold"));
            }
        };
        text +=
            &format!("\n[[{kind}]]\nnodes = {}\nvalue = \"{value:.6e} {unit}\"\n", names(nodes));
    }
    for (number, own) in (1..).zip(&circuit.networks) {
        let (_, network, at_dc) = own.parts();
        let file = format!("{stem}-network{number}.s{}p", network.ports());
        write_network(folder, &file, network)?;
        let rule = [
            (AtDc::Open, "open"),
            (AtDc::Through, "through"),
            (AtDc::Short, "short"),
            (AtDc::Lowest, "lowest"),
        ]
        .into_iter()
        .find(|(rule, _)| Some(*rule) == at_dc);
        text += &format!(
            "\n[[network]]\nfile = {file:?}\nnodes = {}\n{}",
            names(own.nodes()),
            rule.map(|(_, word)| format!("at_dc = {word:?}\n")).unwrap_or_default()
        );
    }
    for port in &circuit.ports {
        let reflections = (1..=port.reflections.len().max(1))
            .map(|k| port.reflection(k))
            .map(|own| format!("{:.8}@{:.6}", own.norm(), own.arg().to_degrees()));
        text += &format!(
            "\n[[port]]\nname = {:?}\nnodes = {}\nimpedance = {:?}\n",
            port.name,
            names(&port.nodes),
            Vec::from_iter(reflections)
        );
        if port.drive != Complex::ZERO {
            text += &format!(
                "drive = true\ndrive_db = {:?}\ndrive_deg = {:?}\n",
                20.0 * port.drive.norm().log10(),
                port.drive.arg().to_degrees()
            );
        }
    }
    for supply in &circuit.supplies {
        let feed = match supply.feed {
            Feed::Between(nodes) => format!("nodes = {}", names(&nodes)),
            Feed::Port(port) => format!("port = {:?}", circuit.ports[port].name),
            _ => String::new(),
        };
        text += &format!(
            "\n[[supply]]\nname = {:?}\nvoltage = \"{} V\"\n{feed}\n",
            supply.name, supply.volts
        );
    }
    write_whole(&folder.join(name), text.as_bytes())
}
