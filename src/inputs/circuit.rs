//! A circuit file: TOML with a table for each element. docs/simulation.md describes it.

use super::typed;
use crate::error::{Error, Result, unknown_name};
use crate::model_file;
use crate::profiles::Source;
use crate::profiles::quantity::{Farad, Henry, Kind, Ohm, Quantity, Second, Volt};
use modeling::circuit::{AtDc, Circuit, Feed, Fet, Lumped, NPort, Node, Port, Supply};
use rf::Complex;
use serde::Deserialize;
use std::path::{Path, PathBuf};
use toml::Spanned;

/// The matrices are dense.
const MOST_ELEMENTS: usize = 500;

type Name = Spanned<String>;

#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields, default)]
struct File {
    fet: Vec<FetTable>,
    resistor: Vec<LumpedTable<Ohm>>,
    inductor: Vec<LumpedTable<Henry>>,
    capacitor: Vec<LumpedTable<Farad>>,
    network: Vec<NetworkTable>,
    port: Vec<PortTable>,
    supply: Vec<SupplyTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FetTable {
    name: Name,
    model: PathBuf,
    gate: Name,
    drain: Name,
    source: Name,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, bound = "")]
struct LumpedTable<K: Kind> {
    nodes: Spanned<Vec<Name>>,
    value: Quantity<K>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NetworkTable {
    file: Spanned<PathBuf>,
    nodes: Vec<Name>,
    at_dc: Option<DcRule>,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum DcRule {
    Open,
    Lowest,
    Through,
    Short,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PortTable {
    name: Name,
    nodes: Spanned<Vec<Name>>,
    impedance: Option<Spanned<toml::Value>>,
    #[serde(default)]
    drive: bool,
    drive_db: Option<Spanned<f64>>,
    drive_deg: Option<Spanned<f64>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SupplyTable {
    name: Name,
    voltage: Quantity<Volt>,
    nodes: Option<Spanned<Vec<Name>>>,
    port: Option<Name>,
    #[serde(default)]
    waveform: Vec<(Quantity<Second>, Quantity<Volt>)>,
}

struct Builder<'a> {
    source: &'a Source,
    /// Where the files that the circuit names are looked for.
    folder: &'a Path,
    circuit: Circuit,
}

pub fn parse(source: &Source, folder: &Path) -> Result<Circuit> {
    let keys: toml::Table = source.parse()?;
    if !["fet", "port", "supply"].iter().any(|key| keys.contains_key(*key)) {
        return Err(Error::input(format!("{} is neither a model file nor a circuit", source.name))
.help("a model has the line format = \"fetbench-model\", and a circuit a [[fet]], [[port]] or [[supply]]"));
    }
    let file: File = source.parse()?;
    let lumped = file.resistor.len() + file.inductor.len() + file.capacitor.len();
    let network_ports: usize = file.network.iter().map(|network| network.nodes.len()).sum();
    if 5 * file.fet.len() + lumped + network_ports + file.port.len() + file.supply.len()
        > MOST_ELEMENTS
    {
        return Err(Error::input(format!(
            "{} has more than {MOST_ELEMENTS} elements, with five for each FET",
            source.name
        )));
    }
    let mut builder = Builder { source, folder, circuit: Circuit::default() };
    builder.check_unique(file.fet.iter().map(|fet| &fet.name))?;
    builder.check_unique(file.port.iter().map(|port| &port.name))?;
    builder.check_unique(file.supply.iter().map(|supply| &supply.name))?;
    file.fet.iter().try_for_each(|fet| builder.add_fet(fet))?;
    builder.add_lumped(&file.resistor, Lumped::Resistor)?;
    builder.add_lumped(&file.inductor, Lumped::Inductor)?;
    builder.add_lumped(&file.capacitor, Lumped::Capacitor)?;
    file.network.iter().try_for_each(|network| builder.add_network(network))?;
    file.port.iter().try_for_each(|port| builder.add_port(port))?;
    file.supply.iter().try_for_each(|supply| builder.add_supply(supply))?;
    builder
        .circuit
        .check()
        .map_err(|cause| Error::input(format!("in {}, {cause}", source.name)))?;
    Ok(builder.circuit)
}

impl Builder<'_> {
    /// Names become the headings of columns.
    fn plain<'n>(&self, name: &'n Name) -> Result<&'n str> {
        let text = name.get_ref();
        match (1..=40).contains(&text.len())
            && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
        {
            true => Ok(text),
            false => Err(self
                .source
                .error(name.span(), "a name has 1 to 40 of A to Z, a to z, 0 to 9 and `_`")),
        }
    }

    fn check_unique<'n>(&self, mut names: impl Iterator<Item = &'n Name>) -> Result<()> {
        let mut seen = std::collections::HashSet::new();
        names.try_for_each(|name| match self.plain(name)? {
            "node" => Err(self.source.error(name.span(), "results keep this name for the nodes")),
            text if seen.insert(text) => Ok(()),
            _ => Err(self.source.error(name.span(), "this name is taken")),
        })
    }

    fn node(&mut self, name: &Name) -> Result<Node> {
        Ok(self.circuit.node(self.plain(name)?))
    }

    fn two_nodes(&mut self, names: &Spanned<Vec<Name>>) -> Result<[Node; 2]> {
        match &names.get_ref().iter().map(|name| self.node(name)).collect::<Result<Vec<_>>>()?[..] {
            [first, second] if first != second => Ok([*first, *second]),
            _ => Err(self
                .source
                .error(names.span(), "`nodes` takes two different nodes; ground is \"0\"")),
        }
    }

    fn add_fet(&mut self, table: &FetTable) -> Result<()> {
        let nodes = [self.node(&table.gate)?, self.node(&table.drain)?, self.node(&table.source)?];
        let (model, _) = model_file::read_nonlinear(&self.folder.join(&table.model))?;
        self.circuit.fets.push(Fet::new(table.name.get_ref(), nodes, model));
        Ok(())
    }

    fn add_lumped<K: Kind>(
        &mut self,
        tables: &[LumpedTable<K>],
        element: fn(f64) -> Lumped,
    ) -> Result<()> {
        for table in tables {
            let entry = (
                self.two_nodes(&table.nodes)?,
                element(table.value.within(0.0..=1e12, "value", self.source)?),
            );
            self.circuit.lumped.push(entry);
        }
        Ok(())
    }

    fn add_network(&mut self, table: &NetworkTable) -> Result<()> {
        let path = self.folder.join(table.file.get_ref());
        let file = crate::correction::Part::read(&path)?;
        let nodes = table.nodes.iter().map(|name| self.node(name)).collect::<Result<_>>()?;
        let at_dc = table.at_dc.as_ref().map(|rule| match rule {
            DcRule::Open => AtDc::Open,
            DcRule::Lowest => AtDc::Lowest,
            DcRule::Through => AtDc::Through,
            DcRule::Short => AtDc::Short,
        });
        let network = NPort::new(&table.file.get_ref().display().to_string(), nodes, &file.network, at_dc).map_err(|cause| {
            let help = "give a node for each port; and without data at 0 Hz, at_dc = \"open\", \"through\", \"short\" or \"lowest\"";
            self.source.error(table.file.span(), cause.to_string()).help(help)
        })?;
        self.circuit.networks.push(network);
        Ok(())
    }

    fn add_port(&mut self, table: &PortTable) -> Result<()> {
        let mut port = Port::new(table.name.get_ref(), self.two_nodes(&table.nodes)?);
        if let Some(given) = &table.impedance {
            let values = given
                .get_ref()
                .as_array()
                .map_or(std::slice::from_ref(given.get_ref()), Vec::as_slice);
            if values.is_empty() {
                return Err(self.source.error(given.span(), "this list is empty"));
            }
            let read = |value: &toml::Value| {
                typed::reflection(&value.as_str().map_or_else(|| value.to_string(), str::to_owned))
            };
            let reflections = values.iter().map(read).collect::<std::result::Result<_, _>>();
            port.reflections = reflections.map_err(|why| self.source.error(given.span(), why))?;
        }
        let setting = |given: &Option<Spanned<f64>>| match given {
            Some(given) if !table.drive => {
                Err(self.source.error(given.span(), "this needs `drive = true`"))
            }
            Some(given) if given.get_ref().abs() <= 360.0 => Ok(*given.get_ref()),
            Some(given) => Err(self.source.error(given.span(), "this must lie within ±360")),
            None => Ok(0.0),
        };
        let drive = Complex::from_polar(
            10f64.powf(setting(&table.drive_db)? / 20.0),
            setting(&table.drive_deg)?.to_radians(),
        );
        port.drive = if table.drive { drive } else { Complex::ZERO };
        self.circuit.ports.push(port);
        Ok(())
    }

    fn add_supply(&mut self, table: &SupplyTable) -> Result<()> {
        let feed = match (&table.nodes, &table.port) {
            (Some(nodes), None) => Feed::Between(self.two_nodes(nodes)?),
            (None, Some(wanted)) => {
                let names: Vec<&str> =
                    self.circuit.ports.iter().map(|port| &port.name[..]).collect();
                let place = names.iter().position(|name| name == wanted.get_ref());
                Feed::Port(place.ok_or_else(|| {
                    unknown_name("port", wanted.get_ref(), &names)
                        .at(self.source.place(wanted.span()))
                })?)
            }
            _ => {
                return Err(self
                    .source
                    .error(table.name.span(), "a supply has either `nodes` or a `port`"));
            }
        };
        let mut supply = Supply::new(table.name.get_ref(), table.voltage.value, feed);
        supply.waveform =
            table.waveform.iter().map(|(time, volts)| (time.value, volts.value)).collect();
        self.circuit.supplies.push(supply);
        Ok(())
    }
}

pub fn schema() -> serde_json::Value {
    crate::profiles::schema::of::<File>()
}
