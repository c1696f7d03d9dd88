//! The pads and the access elements, solved round any intrinsic admittance.

use super::circuit::{Extrinsic, Z0};
use super::sensitivity::Element::*;
use super::wide::{Wide, WideMatrix};
use crate::numbers::Lanes;

/// The solved circuit. Column k of each state is for a unit source behind Z0 at port k.
pub(crate) struct Shell {
    series: WideMatrix,
    /// 1 + Z0 × each pad's admittance.
    pads: [Wide; 2],
    port_voltages: WideMatrix,
    pub(crate) core_voltages: WideMatrix,
    pub(crate) core_currents: WideMatrix,
}

impl Shell {
    #[inline(always)]
    pub(crate) fn around(y: WideMatrix, outer: &Extrinsic, omega: Lanes) -> Self {
        let source = Wide::immittance(outer.rs, outer.ls, omega);
        let gate = Wide::immittance(outer.rg, outer.lg, omega);
        let drain = Wide::immittance(outer.rd, outer.ld, omega);
        let series = WideMatrix([gate + source, source, source, drain + source]);
        let gate_pad = Wide::immittance(1.0, Z0 * outer.cpg, omega);
        let drain_pad = Wide::immittance(1.0, Z0 * outer.cpd, omega);

        let outward = WideMatrix::IDENTITY + series * y;
        let [a, b, c, d] = outward.0;
        let sources =
            WideMatrix([gate_pad * a, gate_pad * b, drain_pad * c, drain_pad * d]) + y * Z0;
        let core_voltages = sources.inverse();
        Self {
            series,
            pads: [gate_pad, drain_pad],
            port_voltages: outward * core_voltages,
            core_voltages,
            core_currents: y * core_voltages,
        }
    }

    #[inline(always)]
    pub(crate) fn s(&self) -> WideMatrix {
        self.port_voltages * 2.0 - WideMatrix::IDENTITY
    }

    /// dS for a voltage dropped in the gate or the drain lead.
    #[inline(always)]
    pub(crate) fn voltage_response(&self) -> WideMatrix {
        let ([a, b, c, d], [gate, drain]) = (self.port_voltages.0, self.pads);
        (WideMatrix::IDENTITY - WideMatrix([a * gate, b * drain, c * gate, d * drain])) * 2.0
    }

    /// dS for a current drawn from the core's gate or drain.
    #[inline(always)]
    pub(crate) fn current_response(&self) -> WideMatrix {
        self.voltage_response() * self.series - self.port_voltages * (2.0 * Z0)
    }

    /// Writes dS by each extrinsic element into the first eight of `d`.
    #[inline(always)]
    pub(crate) fn extrinsic_derivatives(&self, omega: Lanes, d: &mut [WideMatrix]) {
        let [from_g1, from_d1, from_g2, from_d2] = self.voltage_response().0;
        let [g1, g2, d1, d2] = self.core_currents.0;
        d[Rg as usize] = WideMatrix::outer([from_g1, from_g2], [g1, g2]);
        d[Rd as usize] = WideMatrix::outer([from_d1, from_d2], [d1, d2]);
        d[Rs as usize] =
            WideMatrix::outer([from_g1 + from_d1, from_g2 + from_d2], [g1 + d1, g2 + d2]);
        for (inductor, resistor) in [(Lg, Rg), (Ld, Rd), (Ls, Rs)] {
            d[inductor as usize] = d[resistor as usize].times_j(omega);
        }
        let [v11, v12, v21, v22] = self.port_voltages.0;
        d[Cpg as usize] = WideMatrix::outer([v11, v21], [v11, v12]).times_j(omega * (-2.0 * Z0));
        d[Cpd as usize] = WideMatrix::outer([v12, v22], [v21, v22]).times_j(omega * (-2.0 * Z0));
    }
}
