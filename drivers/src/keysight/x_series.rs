//! An X-series signal analyzer, in its swept measurement.
//!
//! The commands are from the QCoDeS driver and Keysight's references. Unconfirmed: port 5025, and
//! `:TRAC1:TYPE WRIT`.

use super::settings::Settings;
use crate::{Analyzer, DriverError, Peak, Scpi, Tuning};
use async_trait::async_trait;

const POINTS: usize = 101;
const POINTS_PER_BANDWIDTH: usize = 5;

struct XSeries {
    scpi: Scpi,
    settings: Settings,
}

pub(crate) fn open(scpi: Scpi, _: u8) -> Box<dyn Analyzer> {
    Box::new(XSeries { scpi, settings: Settings::default() })
}

#[async_trait]
impl Analyzer for XSeries {
    async fn identify(&mut self) -> Result<String, DriverError> {
        self.scpi.identify(&["N900", "N901", "N902", "N903", "N904"], "an X-series analyzer").await
    }

    async fn configure(&mut self, is_dc_coupled: bool) -> Result<(), DriverError> {
        self.settings.forget();
        let commands = [
            ":INST:SEL SA",
            ":CONF:SAN",
            ":INIT:CONT OFF",
            ":ABOR",
            ":POW:GAIN:STAT OFF",
            if is_dc_coupled { ":INP:COUP DC" } else { ":INP:COUP AC" },
            ":UNIT:POW DBM",
            ":FORM ASC",
            ":TRAC1:TYPE WRIT",
            ":DET:TRAC AVER",
            ":AVER:TYPE RMS",
            ":SWE:TIME:AUTO ON",
            &format!(":SWE:POIN {POINTS}"),
            "*CLS",
        ];
        self.scpi.commands(&commands.map(String::from)).await
    }

    async fn start(
        &mut self,
        Tuning { frequency, bandwidth, attenuation }: Tuning,
    ) -> Result<(), DriverError> {
        let span = bandwidth * (POINTS / POINTS_PER_BANDWIDTH) as f64;
        for (header, value) in [
            (":POW:ATT", attenuation),
            (":FREQ:SPAN", span),
            (":FREQ:CENT", frequency),
            (":BAND:RES", bandwidth),
        ] {
            // Values out of reach are clipped in silence.
            if !self.settings.has(header, &value.to_string()) {
                self.settings.set(&mut self.scpi, header, value).await?;
                let tolerance = if header == ":FREQ:CENT" { 0.2 * bandwidth } else { 0.1 * value };
                DriverError::verify(
                    header,
                    value,
                    self.scpi.number(&format!("{header}?")).await?,
                    tolerance,
                )?;
            }
        }
        self.scpi.command(":INIT:IMM;*OPC").await
    }

    async fn has_finished(&mut self) -> Result<bool, DriverError> {
        Ok(self.scpi.number("*ESR?").await? as u32 & 1 != 0)
    }

    async fn peak(&mut self) -> Result<Option<Peak>, DriverError> {
        const QUERY: &str = ":TRAC? TRACE1";
        let reply = self.scpi.query(QUERY).await?;
        let levels = match reply
            .split(',')
            .map(|word| word.trim().parse().ok())
            .collect::<Option<Vec<f64>>>()
        {
            Some(levels) if levels.iter().any(|dbm| dbm.is_nan() || dbm.abs() > 1e30) => {
                return Ok(None);
            }
            Some(levels) if levels.len() == POINTS => levels,
            _ => return Err(self.scpi.out_of_step(QUERY, &reply, "a trace")),
        };
        let within = |bandwidths: usize| {
            POINTS / 2 - bandwidths * POINTS_PER_BANDWIDTH
                ..=POINTS / 2 + bandwidths * POINTS_PER_BANDWIDTH
        };
        let beside: Vec<f64> = (0..POINTS)
            .filter(|point| !within(5).contains(point))
            .map(|point| 10f64.powf(levels[point] / 10.0))
            .collect();
        let level = levels[within(2)].iter().copied().fold(f64::MIN, f64::max);
        Ok(Some(Peak {
            level,
            noise: 10.0 * (beside.iter().sum::<f64>() / beside.len() as f64).log10(),
        }))
    }
}
