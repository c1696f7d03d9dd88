//! A PNA's pulse generator 0, which says when it takes a reading.

use crate::device::OperatingPoint;
use crate::scpi::{Command, ILLEGAL_VALUE, Outcome, reply, scientific};
use crate::world::World;

/// The samples begin this long before the generator's edge.
const LEAD: f64 = 250e-9;

#[derive(Default)]
pub(super) struct Gate {
    is_on: bool,
    is_external: bool,
    delay: f64,
    // These are kept and reported, but change nothing here.
    width: f64,
    period: f64,
    by_subpoint: bool,
    tracks_bandwidth: bool,
}

impl Gate {
    /// The device at a few instants of one reading, and the time that each reading waits for its
    /// pulse. `None` if that never comes.
    pub(super) fn look(
        &self,
        world: &mut World,
        bandwidth: f64,
    ) -> Option<(Vec<OperatingPoint>, f64)> {
        if !(self.is_on && self.is_external) {
            return Some((world.observe(&[0.0]), 0.0));
        }
        let period = world.trigger_period()?;
        let instants = [0.1, 0.5, 0.9].map(|share| self.delay - LEAD + share / bandwidth);
        Some((world.observe(&instants), period))
    }

    /// `None` for a command that is not its own.
    pub(super) fn execute(&mut self, command: &Command) -> Option<Outcome> {
        let one_of = |choices| command.choice(0, choices).map(|_| None);
        Some(match command {
            c if c.is("SENSe1:PULSe0:STATe") => c.switch(&mut self.is_on),
            c if c.is("SENSe1:PULSe0:DELay") => c.number(&mut self.delay, 0.0, 70.0),
            c if c.is("SENSe1:PULSe0:WIDTh") => c.number(&mut self.width, 20e-9, 70.0),
            c if c.is("SENSe1:PULSe0:SUBPointtrig") => c.switch(&mut self.by_subpoint),
            c if c.is("SENSe1:PULSe:PERiod") => c.number(&mut self.period, 33e-9, 70.0),
            c if c.is("SENSe1:BWIDth:TRACk") => c.switch(&mut self.tracks_bandwidth),
            c if c.asks("SENSe1:PULSe:HDELay:ADC") => reply(scientific(LEAD)),
            c if c.orders("SENSe1:PULSe:TTYPe") => one_of(&["EDGE", "LEVel"]),
            c if c.orders("SENSe1:PULSe:TPOLarity") => one_of(&["POSitive", "NEGative"]),
            c if c.orders("TRIGger:[SEQuence]:SCOPe") => one_of(&["ALL", "CURRent", "ACTive"]),
            c if c.orders("SENSe1:PATH:CONFig:ELEMent") => match (c.string(0), c.string(1)) {
                (Ok("PulseTrigInput"), Ok(source @ ("Internal" | "External"))) => {
                    self.is_external = source == "External";
                    Ok(None)
                }
                _ => Err(ILLEGAL_VALUE),
            },
            _ => return None,
        })
    }
}
