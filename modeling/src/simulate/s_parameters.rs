//! S-parameters in 50 Ω at each of some biases.

use super::dc::{Sweep, grid, point_name, solve_each};
use super::{
    check_rows, excursion, report_convergence, warn_of_frequencies, warn_of_networks,
    warn_of_snapshots,
};
use crate::circuit::{Circuit, CircuitError};
use crate::extraction::{Extraction, TableBuilder};
use crate::small_signal::{TableModel, Z0};
use crate::statistics::extent;
use rf::{Complex, Network, Parameter, Reference};

/// The S-parameters at one bias.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct BiasedNetwork {
    /// Each supply's voltage, by its name in results.
    pub voltages: Vec<(String, f64)>,
    /// Each supply's current, likewise. A table model has none.
    pub currents: Vec<(String, f64)>,
    /// `None` if the DC solution did not converge.
    pub network: Option<Network>,
}

/// S-parameters over bias, as networks and as a result.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Scattering {
    /// A network for each bias.
    pub biases: Vec<BiasedNetwork>,
    /// The table `s_parameters`, with a row for each bias and frequency.
    pub result: Extraction,
}

fn network(ports: usize, frequencies: &[f64], s: Vec<Complex>) -> Result<Network, CircuitError> {
    Network::new(Parameter::S, ports, frequencies.to_vec(), s, Reference::Uniform(Z0))
        .map_err(|cause| CircuitError(cause.to_string()))
}

/// Between the circuit's ports, whose own terminations play no part.
pub fn s_parameters(
    circuit: &Circuit,
    sweeps: &[Sweep],
    frequencies: &[f64],
) -> Result<Scattering, CircuitError> {
    let (points, ports) = (grid(circuit, sweeps)?, circuit.ports.len());
    check_rows([points.len(), frequencies.len()])?;
    if ports == 0 {
        return Err(CircuitError("S-parameters need a port, and the circuit has none".into()));
    }
    let solved = solve_each(circuit, &points, |steady, volts, snapshot| {
        let s = frequencies.iter().map(|frequency| steady.s_parameters(*frequency));
        let s = snapshot.as_ref().map(|_| s.collect::<Result<Vec<_>, _>>()).transpose()?;
        let named = |column: usize, value: &dyn Fn(usize) -> f64| {
            let supplies = circuit.supplies.iter().enumerate();
            supplies.map(|(k, supply)| (supply.columns()[column].clone(), value(k))).collect()
        };
        let bias = BiasedNetwork {
            voltages: named(0, &|k| volts[k]),
            currents: named(1, &|k| snapshot.as_ref().map_or(f64::NAN, |at| at.supply_currents[k])),
            network: s.map(|s| network(ports, frequencies, s.concat())).transpose()?,
        };
        Ok((bias, snapshot))
    })?;
    let (biases, snapshots): (Vec<_>, Vec<_>) =
        solved.into_iter().collect::<Result<Vec<_>, CircuitError>>()?.into_iter().unzip();
    let mut result = tabulate(&biases, ports, frequencies);
    warn_of_frequencies(circuit, frequencies, &mut result.warnings);
    warn_of_networks(circuit, frequencies, &mut result.warnings);
    warn_of_snapshots(circuit, snapshots.iter().flatten(), &mut result.warnings);
    Ok(Scattering { biases, result })
}

/// Of a table model, at each (vgs, vds). A bias outside the table is an error.
pub fn table_s_parameters(
    model: &TableModel,
    biases: &[(f64, f64)],
    frequencies: &[f64],
) -> Result<Scattering, CircuitError> {
    check_rows([biases.len(), frequencies.len()])?;
    let at = |&(vgs, vds): &(f64, f64)| {
        let s = model.s_parameters(vgs, vds, frequencies).map_err(|cause| CircuitError(cause.0))?;
        Ok(BiasedNetwork {
            voltages: vec![("vgs".into(), vgs), ("vds".into(), vds)],
            currents: Vec::new(),
            network: Some(network(2, frequencies, s.iter().flat_map(|s| s.entries()).collect())?),
        })
    };
    let biases = biases.iter().map(at).collect::<Result<Vec<_>, CircuitError>>()?;
    let mut result = tabulate(&biases, 2, frequencies);
    let bands = extent(frequencies.iter().copied()).zip(model.band);
    let beyond = bands.and_then(|(band, covered)| excursion("the frequency", "Hz", band, covered));
    result.warnings.extend(beyond.map(|text| format!("the model is extrapolated: {text}")));
    Ok(Scattering { biases, result })
}

fn tabulate(biases: &[BiasedNetwork], ports: usize, frequencies: &[f64]) -> Extraction {
    let rows: Vec<(&BiasedNetwork, usize)> =
        biases.iter().flat_map(|bias| (0..frequencies.len()).map(move |row| (bias, row))).collect();
    let mut table = TableBuilder::new(&rows);
    for (k, (name, _)) in biases[0].voltages.iter().enumerate() {
        table.column(name, "V", |(bias, _)| bias.voltages[k].1);
    }
    for (k, (name, _)) in biases[0].currents.iter().enumerate() {
        table.column(name, "A", |(bias, _)| bias.currents[k].1);
    }
    table.column("frequency", "Hz", |(_, row)| frequencies[*row]);
    for entry in 0..ports * ports {
        let gap = if ports > 9 { "_" } else { "" };
        let name = format!("s{}{gap}{}", entry / ports + 1, entry % ports + 1);
        let s = |(bias, row): &(&BiasedNetwork, usize)| {
            bias.network.as_ref().map(|network| network.s()[row * ports * ports + entry])
        };
        table.column(&format!("{name}_re"), "", |row| s(row).map_or(f64::NAN, |s| s.re));
        table.column(&format!("{name}_im"), "", |row| s(row).map_or(f64::NAN, |s| s.im));
    }
    table.column("converged", "", |(bias, _)| f64::from(bias.network.is_some()));
    let mut result = Extraction::new("s-parameters");
    result.tables.insert("s_parameters".into(), table.table);
    let name = |bias: &BiasedNetwork| {
        point_name(&bias.voltages.iter().map(|(_, volts)| *volts).collect::<Vec<_>>())
    };
    let failed: Vec<_> = biases.iter().filter(|bias| bias.network.is_none()).map(name).collect();
    report_convergence(&mut result, biases.len(), &failed);
    result
}
