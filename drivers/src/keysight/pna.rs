//! PNA, PNA-X and PNA-L network analyzers.
//!
//! The commands are from Keysight's VNA help for the B models. The sources disagree on the
//! column order of the `SNP` query, so each S-parameter is a named measurement, read by itself.
//! Unconfirmed: that waves come in the root of milliwatts, and how a cal set corrects them.

use crate::scpi::Wanted;
use crate::{Connection, DriverError, Scpi, SweepGate, SweepGrid, SweepSetup, Vna, Waves};
use async_trait::async_trait;
use rf::{Complex, Matrix2};

/// In the order of [`Matrix2::new`].
const PARAMETERS: [&str; 4] = ["S11", "S12", "S21", "S22"];
/// A wave's phase repeats only in a ratio.
const WAVES: [&str; 4] = ["a1,1", "b1/a1,1", "a2/a1,1", "b2/a1,1"];
const SWITCH_TERMS: [&str; 2] = ["a2/b2,1", "a1/b1,2"];

struct Pna {
    scpi: Scpi,
    channel: u8,
    points: usize,
    corrected: bool,
}

pub(crate) fn open(connection: &Connection) -> Box<dyn Vna> {
    Box::new(Pna {
        scpi: connection.link(),
        channel: connection.channel,
        points: 0,
        corrected: false,
    })
}

impl Pna {
    /// Names are unique in the whole instrument, hence the channel.
    fn name(&self, parameter: &str) -> String {
        format!("fetbench{}_{}", self.channel, parameter.replace(['/', ','], "_"))
    }

    async fn select(&mut self, parameter: &str) -> Result<(), DriverError> {
        self.scpi.set(&format!("CALC{}:PAR:SEL '{}'", self.channel, self.name(parameter))).await
    }

    /// Adds our measurements, and leaves the user's alone.
    async fn define_measurements<const N: usize>(
        &mut self,
        parameters: [&str; N],
    ) -> Result<(), DriverError> {
        let c = self.channel;
        let catalogue = self.scpi.agreed(&format!("CALC{c}:PAR:CAT:EXT?")).await?;
        for parameter in parameters {
            let name = self.name(parameter);
            if !catalogue.contains(&format!("{name},{}", parameter.replace(',', "_"))) {
                self.scpi.order(&format!("CALC{c}:PAR:DEF:EXT '{name}','{parameter}'")).await?;
            }
        }
        Ok(())
    }

    async fn take_over(&mut self, parameters: [&str; 4]) -> Result<(), DriverError> {
        let ohms = self.scpi.agreed_number("SENS:CORR:IMP:INP:MAGN?").await?;
        if ohms != 50.0 {
            return Err(DriverError::Unable(format!(
                "has a system impedance of {ohms} ohm, not 50"
            )));
        }
        // RF is switched for all channels at once: one left sweeping would apply its own power.
        self.scpi.order("SYST:CHAN:HOLD").await?;
        let common = ["TRIG:SOUR IMM", "FORM REAL,64", "FORM:BORD SWAP"];
        self.scpi.set_all(&common.map(String::from)).await?;
        self.define_measurements(parameters).await
    }

    async fn read_traces<const N: usize>(
        &mut self,
        parameters: [&str; N],
    ) -> Result<Vec<[Complex; N]>, DriverError> {
        let mut points = vec![[Complex::ZERO; N]; self.points];
        for (k, parameter) in parameters.into_iter().enumerate() {
            self.select(parameter).await?;
            let trace = self
                .scpi
                .agreed_block(&format!("CALC{}:DATA? SDATA", self.channel), 2 * self.points)
                .await?;
            points
                .iter_mut()
                .zip(trace.as_chunks().0)
                .for_each(|(point, [re, im])| point[k] = Complex::new(*re, *im));
        }
        Ok(points)
    }

    /// The commands that would put the present stimulus back.
    async fn present_stimulus(&mut self) -> Result<Vec<String>, DriverError> {
        let mut commands = Vec::new();
        for setting in ["SWE:TYPE", "FREQ:STAR", "FREQ:STOP", "SWE:POIN"] {
            let header = format!("SENS{}:{setting}", self.channel);
            commands.push(format!("{header} {}", self.scpi.agreed(&format!("{header}?")).await?));
        }
        Ok(commands)
    }

    async fn set_stimulus(&mut self, setup: &SweepSetup) -> Result<(), DriverError> {
        let c = self.channel;
        let spacing = if setup.logarithmic { "LOG" } else { "LIN" };
        self.scpi.set(&format!("SENS{c}:SWE:TYPE {spacing}")).await?;
        // The instrument rounds these. The band is checked later, against the sweep's frequencies.
        self.order_all(&[
            format!("SENS{c}:FREQ:STAR {:e}", setup.start),
            format!("SENS{c}:FREQ:STOP {:e}", setup.stop),
            format!("SENS{c}:BWID {:e}", setup.if_bandwidth),
        ])
        .await?;
        let settings = [
            format!("SENS{c}:SWE:POIN {}", setup.points),
            // Averaging by point needs one sweep, where averaging by sweep needs as many.
            format!("SENS{c}:AVER:MODE POIN"),
            format!("SENS{c}:AVER:COUN {}", setup.averages),
            format!("SENS{c}:AVER:STAT {}", if setup.averages > 1 { "ON" } else { "OFF" }),
            format!("SENS{c}:SWE:TRIG:MODE CHAN"),
            format!("SENS{c}:SWE:GRO:COUN 1"),
        ];
        self.scpi.set_all(&settings).await
    }

    async fn order_all(&mut self, commands: &[String]) -> Result<(), DriverError> {
        for command in commands {
            self.scpi.order(command).await?;
        }
        Ok(())
    }

    /// Point in pulse, with wideband detection and the RF on throughout.
    async fn set_gate(&mut self, gate: Option<SweepGate>) -> Result<(), DriverError> {
        let c = self.channel;
        let Some(SweepGate { delay, width, .. }) = gate else {
            return match self.scpi.set(&format!("SENS{c}:PULS0:STAT OFF")).await {
                // It has no pulse generators.
                Err(DriverError::Refused { .. }) => Ok(()),
                other => other,
            };
        };
        self.scpi.set(&format!("SENS{c}:PULS0:STAT ON")).await?;
        // The samples begin this long before the generator's edge.
        let delay = delay + self.scpi.agreed_number("SENS:PULS:HDEL:ADC?").await?;
        let commands = [
            "TRIG:SCOP CURR".into(),
            format!("SENS{c}:PATH:CONF:ELEM \"PulseTrigInput\",\"External\""),
            format!("SENS{c}:PULS:TTYP EDGE"),
            format!("SENS{c}:PULS:TPOL POS"),
            // A shorter period than delay and width together would raise no error.
            format!("SENS{c}:PULS:PER {:.8}", delay + width + 20e-9),
            format!("SENS{c}:PULS0:WIDT {width:.8}"),
            format!("SENS{c}:PULS0:DEL {delay:.8}"),
        ];
        self.order_all(&commands).await?;
        self.scpi.set(&format!("SENS{c}:BWID:TRAC OFF")).await?;
        self.scpi.set(&format!("SENS{c}:PULS0:SUBP ON")).await?;
        let wanted = Wanted::new("its pulse delay", delay, 20e-9);
        self.scpi.verify(&format!("SENS{c}:PULS0:DEL?"), wanted).await
    }

    async fn set_power(&mut self, dbm: f64) -> Result<(), DriverError> {
        // A slope would add up to 2 dB for each GHz, unseen by the read-back.
        self.scpi.set(&format!("SOUR{}:POW:SLOP:STAT OFF", self.channel)).await?;
        for port in 1..=2 {
            let header = format!("SOUR{}:POW{port}", self.channel);
            let wanted = Wanted::new("its power", dbm, 0.05);
            self.scpi
                .set_number(&[format!("{header} {dbm:.3}")], &format!("{header}?"), wanted)
                .await?;
            self.scpi.set(&format!("{header}:MODE AUTO")).await?;
        }
        Ok(())
    }

    async fn apply_cal_set(&mut self, name: &str) -> Result<(), DriverError> {
        // A quote or a line break would end the string, and the rest would run as commands.
        if name.contains(|c: char| c == '"' || c.is_control())
            || !self.scpi.is_on(&format!("CSET:EXIS? \"{name}\"")).await?
        {
            return Err(DriverError::Unable(format!("has no cal set named {name:?}")));
        }
        // 0 keeps our stimulus; 1 would replace it with the cal set's.
        self.scpi.order(&format!("SENS{}:CORR:CSET:ACT \"{name}\",0", self.channel)).await
    }

    /// Whether the selected measurement has full two-port correction. The channel's switch is
    /// also on for a response or a one-port calibration.
    async fn is_corrected(&mut self) -> Result<bool, DriverError> {
        let c = self.channel;
        if !matches!(&self.scpi.agreed(&format!("CALC{c}:CORR:IND?")).await?[..], "MAST" | "INT") {
            return Ok(false);
        }
        let kind = self.scpi.agreed(&format!("CALC{c}:CORR:TYPE?")).await?;
        Ok(kind.contains("Full") && !kind.contains("Full 1 "))
    }

    async fn describe_calibration(&mut self) -> Result<String, DriverError> {
        let c = self.channel;
        let name = self.scpi.agreed(&format!("SENS{c}:CORR:CSET:ACT? NAME")).await?;
        let mut description = name.trim_matches('"').to_owned();
        for (query, words) in [
            (format!("SENS{c}:CORR:EXT?"), ", with port extensions"),
            (format!("CALC{c}:FSIM:STAT?"), ", with fixturing"),
        ] {
            if self.scpi.is_on(&query).await? {
                description += words;
            }
        }
        Ok(description)
    }

    async fn all_corrected(&mut self) -> Result<bool, DriverError> {
        let mut all = true;
        for parameter in PARAMETERS {
            self.select(parameter).await?;
            all &= self.is_corrected().await?;
        }
        Ok(all)
    }

    async fn read_grid(&mut self, setup: &SweepSetup) -> Result<SweepGrid, DriverError> {
        let c = self.channel;
        let points = setup.points as f64;
        self.points = setup.points;
        let frequencies = self.scpi.agreed_block(&format!("CALC{c}:X?"), self.points).await?;
        // A two-port measurement is a forward and a reverse sweep.
        let seconds = 2.0 * self.scpi.agreed_number(&format!("SENS{c}:SWE:TIME?")).await?;
        let seconds = seconds
            + setup.gate.map_or(0.0, |gate| 2.0 * points * f64::from(setup.averages) * gate.period);
        let calibration =
            if self.corrected { Some(self.describe_calibration().await?) } else { None };
        SweepGrid::checked(setup, frequencies, seconds, calibration)
    }
}

#[async_trait]
impl Vna for Pna {
    async fn identify(&mut self) -> Result<String, DriverError> {
        self.scpi.identify(&["N52", "E836"], "a PNA network analyzer").await
    }

    async fn configure(&mut self, setup: &SweepSetup) -> Result<SweepGrid, DriverError> {
        self.take_over(PARAMETERS).await?;
        let was_corrected = self.scpi.is_on(&format!("SENS{}:CORR?", self.channel)).await?;
        let mut restore = self.present_stimulus().await?;
        restore.extend(was_corrected.then(|| format!("SENS{}:CORR ON", self.channel)));

        let attempt = async {
            self.set_stimulus(setup).await?;
            self.set_gate(setup.gate).await?;
            self.set_power(setup.power_dbm).await?;
            if let Some(name) = &setup.cal_set {
                self.apply_cal_set(name).await?;
            }
            if setup.is_raw {
                self.scpi.set(&format!("SENS{}:CORR OFF", self.channel)).await?;
            }
            self.corrected = self.all_corrected().await?;
            setup.check_calibration(self.corrected)?;
            self.read_grid(setup).await
        };
        let outcome = attempt.await;
        // A band outside the calibration switches correction off.
        if outcome.as_ref().is_err_and(|error| !error.is_link_failure())
            && let Err(error) = self.order_all(&restore).await
        {
            tracing::warn!("the VNA's former sweep could not be put back: it {error}");
        }
        outcome
    }

    async fn set_rf(&mut self, on: bool) -> Result<(), DriverError> {
        self.scpi.switch(if on { "OUTP ON" } else { "OUTP OFF" }, "OUTP?", on).await
    }

    async fn is_on(&mut self) -> Result<bool, DriverError> {
        self.scpi.is_on("OUTP?").await
    }

    async fn start_sweep(&mut self) -> Result<(), DriverError> {
        // Unlike `*OPC?`, polling leaves the link free for switching RF off. A channel that has
        // missed this is on hold too, with the sweep before, so only the receipt tells them apart.
        self.scpi.order(&format!("SENS{}:SWE:MODE GRO", self.channel)).await
    }

    async fn sweep_finished(&mut self) -> Result<bool, DriverError> {
        Ok(self.scpi.agreed(&format!("SENS{}:SWE:MODE?", self.channel)).await? == "HOLD")
    }

    async fn read_sweep(&mut self) -> Result<Vec<Matrix2>, DriverError> {
        let points = self.read_traces(PARAMETERS).await?;
        if self.corrected && !self.is_corrected().await? {
            return Err(DriverError::Uncalibrated);
        }
        Ok(points
            .into_iter()
            .map(|[s11, s12, s21, s22]| Matrix2::new(s11, s12, s21, s22))
            .collect())
    }

    async fn add_switch_terms(&mut self) -> Result<(), DriverError> {
        self.define_measurements(SWITCH_TERMS).await
    }

    async fn read_switch_terms(&mut self) -> Result<[Vec<Complex>; 2], DriverError> {
        Ok(<(_, _)>::into(
            self.read_traces(SWITCH_TERMS)
                .await?
                .into_iter()
                .map(|[forward, reverse]| (forward, reverse))
                .unzip(),
        ))
    }

    async fn tune_receivers(
        &mut self,
        frequency: f64,
        cal_set: Option<&str>,
    ) -> Result<(), DriverError> {
        self.take_over(WAVES).await?;
        self.set_stimulus(&SweepSetup::new(frequency, frequency, 1, f64::NAN)).await?;
        self.set_gate(None).await?;
        if let Some(name) = cal_set {
            self.apply_cal_set(name).await?;
        }
        self.points = 1;
        let c = self.channel;
        DriverError::verify(
            "its frequency",
            frequency,
            self.scpi.agreed_number(&format!("SENS{c}:FREQ:STAR?")).await?,
            1.0,
        )?;
        self.scpi
            .is_on(&format!("SENS{c}:CORR?"))
            .await?
            .then_some(())
            .ok_or(DriverError::Uncalibrated)
    }

    async fn read_waves(&mut self) -> Result<Waves, DriverError> {
        let points = self.read_traces(WAVES).await?;
        let &[[a1, b1, a2, b2]] = &points[..] else {
            return Err(DriverError::Unable("is not set up for waves".into()));
        };
        if !(a1 + b1 + a2 + b2).is_finite() {
            return Err(DriverError::bad_reply("CALC:DATA? SDATA", "9.91E37", "a wave"));
        }
        let a1 = a1.norm() * 1e-3f64.sqrt();
        Ok(Waves { a1, b1: b1 * a1, a2: a2 * a1, b2: b2 * a1 })
    }
}
