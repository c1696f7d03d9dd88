//! Lake Shore 335 and 336 temperature controllers. The channel is the heater output.
//!
//! The commands are from the vendor's Python driver and the Model 335 manual. Unconfirmed: the
//! 50 ms between messages, which is the Model 218's, and that `SETP?` shows a ramp's present value.

use crate::{Clock, DriverError, HeaterRange, Scpi, Thermostat};
use async_trait::async_trait;
use std::time::Duration;

const QUIET: Duration = Duration::from_millis(50);
/// The query, execution and command error bits of the standard event register.
const ERRORS: u8 = 4 | 16 | 32;
const ZERO_CELSIUS: f64 = 273.15;
/// How closely a set point must read back, in kelvin.
const ROUNDING: f64 = 0.02;

struct LakeShore {
    scpi: Scpi,
    output: u8,
    /// The input that controls the output, once that has been asked.
    input: Option<char>,
}

pub(crate) fn open(scpi: Scpi, output: u8) -> Box<dyn Thermostat> {
    Box::new(LakeShore { scpi, output, input: None })
}

fn unable<T>(why: impl Into<String>) -> Result<T, DriverError> {
    Err(DriverError::Unable(why.into()))
}

impl LakeShore {
    /// Each number is the median of three replies: a temperature or a ramp is never quite steady.
    async fn ask<const N: usize>(
        &mut self,
        message: &str,
        clock: &mut Clock,
    ) -> Result<[f64; N], DriverError> {
        let first: [f64; N] = self.send(message, clock).await?;
        let second: [f64; N] = self.send(message, clock).await?;
        let third: [f64; N] = self.send(message, clock).await?;
        Ok(std::array::from_fn(|k| {
            third[k].clamp(first[k].min(second[k]), first[k].max(second[k]))
        }))
    }

    /// Reading clears the event register, so only a second refusal tells it from a wrong digit.
    async fn send<const N: usize>(
        &mut self,
        message: &str,
        clock: &mut Clock,
    ) -> Result<[f64; N], DriverError> {
        match self.send_once(message, clock).await {
            Err(DriverError::Refused { .. }) => self.send_once(message, clock).await,
            outcome => outcome,
        }
    }

    /// Sends a message whose queries give `N` numbers in all. There is no error queue.
    async fn send_once<const N: usize>(
        &mut self,
        message: &str,
        clock: &mut Clock,
    ) -> Result<[f64; N], DriverError> {
        clock.wait(QUIET).await;
        let reply = self.scpi.query(&format!("{message};*ESR?")).await?;
        let (answers, register) = reply.rsplit_once(';').unwrap_or(("", &reply));
        let register = register.trim().parse::<u8>().ok();
        if let Some(bits) = register.filter(|bits| bits & ERRORS != 0) {
            let errors = format!("its event register holds {bits}");
            return Err(DriverError::Refused { command: message.into(), errors });
        }
        let words = answers.split([';', ',']).filter(|word| !word.is_empty());
        let numbers: Option<Vec<f64>> =
            words.map(|word| word.trim().parse().ok().filter(|x: &f64| x.is_finite())).collect();
        (register.and(numbers).and_then(|numbers| numbers.try_into().ok()))
            .ok_or_else(|| self.scpi.out_of_step(message, &reply, "the expected list of numbers"))
    }

    async fn find_input(&mut self, clock: &mut Clock) -> Result<char, DriverError> {
        let [mode, input, _] = self.ask(&format!("OUTMODE? {}", self.output), clock).await?;
        let (1 | 2, input @ 1..=4) = (mode as u8, input as u8) else {
            return unable(format!(
                "does not have output {} in a closed loop on input A to D",
                self.output
            ));
        };
        Ok(*self.input.insert(char::from(b'A' + input - 1)))
    }

    /// A set point is in the control input's preferred unit. Returns that unit's zero, in kelvin.
    async fn zero_of_scale(&mut self, clock: &mut Clock) -> Result<f64, DriverError> {
        let input = self.find_input(clock).await?;
        match self.ask(&format!("INTYPE? {input}"), clock).await? {
            [_, _, _, _, 1.0] => Ok(0.0),
            [_, _, _, _, 2.0] => Ok(ZERO_CELSIUS),
            _ => unable(format!("has input {input} in sensor units, not in kelvin or °C")),
        }
    }

    async fn set_range(&mut self, range: f64, clock: &mut Clock) -> Result<(), DriverError> {
        let [found] =
            self.ask(&format!("RANGE {0},{range};RANGE? {0}", self.output), clock).await?;
        DriverError::verify("its heater's range", range, found, 0.0)
    }

    /// The set point, whether it is ramping, and the heater's range.
    async fn setting(&mut self, clock: &mut Clock) -> Result<[f64; 3], DriverError> {
        self.ask(&format!("SETP? {0};RAMPST? {0};RANGE? {0}", self.output), clock).await
    }
}

#[async_trait]
impl Thermostat for LakeShore {
    async fn identify(&mut self, clock: &mut Clock) -> Result<String, DriverError> {
        clock.wait(QUIET).await;
        let models = ["MODEL335", "MODEL336"];
        let identity = self.scpi.identify(&models, "a Lake Shore 335 or 336").await?;
        // A 336's outputs 3 and 4 are voltages, not heaters.
        DriverError::verify_channel(self.output, 2)?;
        self.zero_of_scale(clock).await.map(|_| identity)
    }

    async fn is_set_to(&mut self, kelvin: f64, clock: &mut Clock) -> Result<bool, DriverError> {
        let wanted = kelvin - self.zero_of_scale(clock).await?;
        let [set_point, _, range] = self.setting(clock).await?;
        Ok(range > 0.0 && (set_point - wanted).abs() <= ROUNDING)
    }

    async fn set(
        &mut self,
        kelvin: f64,
        range: Option<HeaterRange>,
        clock: &mut Clock,
    ) -> Result<(), DriverError> {
        let zero = self.zero_of_scale(clock).await?;
        let (output, wanted) = (self.output, kelvin - zero);
        let [] = self.send(&format!("SETP {output},{wanted:.3}"), clock).await?;
        let [set_point, ramping, found_range] = self.setting(clock).await?;
        // The heater goes on only once the old set point, which may be far too hot, is gone.
        if ramping == 0.0 {
            DriverError::verify("its set point", wanted, set_point, ROUNDING)?;
        } else if found_range == 0.0 && set_point + zero > kelvin.max(self.read(clock).await?) + 1.0
        {
            return unable(
                "is ramping down from a higher set point with its heater off: switch its ramp off",
            );
        }
        let range = match range {
            Some(HeaterRange::Low) => 1.0,
            Some(HeaterRange::Medium) => 2.0,
            Some(HeaterRange::High) => 3.0,
            None if found_range > 0.0 => return Ok(()),
            None => {
                return unable(
                    "has its heater off: switch it on, or give the bench a `heater_range`",
                );
            }
        };
        self.set_range(range, clock).await
    }

    async fn switch_off(&mut self, clock: &mut Clock) -> Result<(), DriverError> {
        self.set_range(0.0, clock).await
    }

    async fn read(&mut self, clock: &mut Clock) -> Result<f64, DriverError> {
        let input = match self.input {
            Some(input) => input,
            None => self.find_input(clock).await?,
        };
        let message = format!("KRDG? {input};RDGST? {input};HTRST? {}", self.output);
        match self.ask(&message, clock).await? {
            [kelvin, 0.0, 0.0] => Ok(kelvin),
            [_, 0.0, 1.0] => unable("reports an open heater"),
            [_, 0.0, _] => unable("reports a shorted heater"),
            [_, status, _] => {
                unable(format!("has no valid reading on input {input} (status {status})"))
            }
        }
    }
}
