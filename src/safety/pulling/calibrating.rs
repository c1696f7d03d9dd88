//! Measures a tuner with the VNA, and the gains outside the tuners with the power meters. No bias is on.

use crate::error::Error;
use crate::profiles::load_pull::TunerProfile;
use crate::pull::{PowerCalibration, TunedSide};
use crate::safety::{Gatekeeper, Step};
use drivers::{Destination, Side, SweepSetup, Waves};
use modeling::simulate::dbm;
use rf::tuner::{Band, Position};
use rf::{Complex, Matrix2};
use std::f64::consts::TAU;

const RINGS: i32 = 14;
const ALONG: i32 = 24;
/// Where the carriage begins, clear of its limit switch.
const FIRST_STEP: i32 = 100;
const READINGS: u8 = 8;
/// In dBm: at a bare sensor, and through the thru.
const SENSOR_LEVEL: f64 = 0.0;
const THRU_LEVEL: f64 = 20.0;
/// Of `gain` in the bench profile, in dB.
const MOST_GAIN_MISS: f64 = 10.0;
/// Of a thru's waves, as the VNA sees them.
const MOST_MISS: f64 = 0.03;

impl Gatekeeper {
    /// Rings that lie closer together where the probe (1 or 2) nears the line, each over a little more than a turn.
    pub async fn characterize(
        &mut self,
        tuner: &TunerProfile,
        probe: usize,
        sweep: &SweepSetup,
        progress: &mut dyn FnMut(usize, usize),
    ) -> Step<Band> {
        let side = tuner.setup.side;
        self.grid = Some(self.outputs.ask_vna(async |vna| vna.configure(sweep).await).await?);
        let travel = self
            .outputs
            .pull
            .ask_tuner(side, async |own| own.travel().await)
            .await?
            .or(tuner.travel);
        let travel = travel.filter(|travel| travel[probe] > 0).ok_or_else(|| {
            Error::input(format!("the {}'s travel is not known", tuner.link.role))
                .help("give its `travel` in the bench profile, such as [9400, 5000, 5000]")
        })?;
        let withdrawn = if tuner.driver.counts_inward {
            [FIRST_STEP, 0, 0]
        } else {
            [FIRST_STEP, travel[1], travel[2]]
        };
        let position = |carriage: i32, ring: i32| {
            let (mut position, gap) = (withdrawn, travel[probe] * ring * ring / (RINGS * RINGS));
            (position[0], position[probe]) =
                (carriage, if tuner.driver.counts_inward { travel[probe] - gap } else { gap });
            position
        };
        self.home(
            side,
            sweep.start,
            Destination { position: withdrawn, reflection: Complex::ZERO },
        )
        .await?;
        self.arm()?;
        let mut points = vec![self.measure_tuner(side, withdrawn).await?];
        let trial = travel[0] / 50;
        let [first, second] = [
            self.measure_tuner(side, position(FIRST_STEP, 0)).await?.1,
            self.measure_tuner(side, position(FIRST_STEP + trial, 0)).await?.1,
        ];
        if points[0].1.m21.norm() < 0.5 || first.m11.norm() < points[0].1.m11.norm() + 0.1 {
            let help = "check that the VNA's ports 1 and 2 are on the tuner's, its `driver` and `travel`, and --probe";
            return Err(Error::failure("this is no tuner that passes power with its probe withdrawn, and reflects with it lowered").help(help).into());
        }
        let turn = f64::from(trial) * TAU / (second.m11 / first.m11).arg().abs();
        let span = (1.15 * turn).min(f64::from(travel[0] - 2 * FIRST_STEP)) as i32;
        for k in 0..RINGS * ALONG {
            // To and fro, which halves the travel.
            let (ring, along) =
                (k / ALONG, if k / ALONG % 2 == 0 { k % ALONG } else { ALONG - 1 - k % ALONG });
            points.push(
                self.measure_tuner(side, position(FIRST_STEP + span * along / (ALONG - 1), ring))
                    .await?,
            );
            progress(k as usize + 1, (RINGS * ALONG) as usize);
        }
        self.measure_tuner(side, withdrawn).await?;
        points[1..]
            .chunks_mut(ALONG as usize)
            .for_each(|ring| ring.sort_by_key(|(position, _)| position[0]));
        Ok(Band { frequency: sweep.start, points })
    }

    async fn measure_tuner(&mut self, side: Side, position: Position) -> Step<(Position, Matrix2)> {
        self.move_tuner(side, Destination { position, reflection: Complex::ZERO }).await?;
        let s = self
            .sweep()
            .await?
            .first()
            .copied()
            .filter(|s| s.is_finite() && s.largest_gain() < 1.05);
        Ok((
            position,
            s.ok_or_else(|| Error::failure("the VNA measures gain, or nothing, on the tuner"))?,
        ))
    }

    /// With the output meter's sensor in the source tuner's place: `gain` and `coupling`.
    pub async fn calibrate_drive(
        &mut self,
        frequency: f64,
        nominal_gain: f64,
        has_input_meter: bool,
    ) -> Step<PowerCalibration> {
        for meter in usize::from(!has_input_meter)..2 {
            self.set_meter_up(meter, frequency).await?;
        }
        let set = SENSOR_LEVEL.min(self.device.drive_max) - nominal_gain;
        let mismatch = |found: f64, promised: f64| {
            Error::failure(format!("the sensor reads {found:.1} dBm, and `gain` in [rf_source] promises {promised:.1} dBm"))
                .help("is the amplifier on, and the sensor without its attenuator?")
        };
        // A bare sensor burns at about 20 dBm, and `gain` may be far off.
        for lower in [40.0, 30.0, 20.0, 10.0] {
            self.apply(frequency, set - lower).await?;
            let (found, promised) = (dbm(self.read_meter(1).await?), set - lower + nominal_gain);
            if found > promised + MOST_GAIN_MISS {
                return Err(mismatch(found, promised).into());
            }
        }
        self.apply(frequency, set).await?;
        let offered = self.mean_reading(1).await?;
        let coupled = if has_input_meter { Some(self.mean_reading(0).await?) } else { None };
        self.take_down().await?;
        if (offered - set - nominal_gain).abs() > MOST_GAIN_MISS {
            return Err(mismatch(offered, set + nominal_gain).into());
        }
        Ok(PowerCalibration {
            frequency,
            gain: offered - set,
            coupling: coupled.map(|dbm| offered - dbm),
            attenuation: 0.0,
            receivers: None,
        })
    }

    /// With a thru in the device's place: `attenuation`, and with a VNA's cal set, `receivers`.
    pub async fn calibrate_output(
        &mut self,
        known: &mut PowerCalibration,
        source: Option<&TunedSide>,
        load: &TunedSide,
        receivers: Option<Option<&str>>,
    ) -> Step<()> {
        let frequency = known.frequency;
        for tuner in source.into_iter().chain([load]) {
            self.home(tuner.side, frequency, tuner.withdrawn().destination).await?;
        }
        for meter in usize::from(known.coupling.is_none())..2 {
            self.set_meter_up(meter, frequency).await?;
        }
        // Without an input meter, the amplifier must be as linear as it was for the sensor.
        let level =
            known.coupling.map_or(SENSOR_LEVEL + 10.0, |_| THRU_LEVEL).min(self.device.drive_max);
        self.apply(frequency, level - known.gain).await?;
        let offered = match known.coupling {
            Some(coupling) => self.mean_reading(0).await? + coupling,
            None => level,
        };
        let ((from, reaching), to) = (
            source
                .map(TunedSide::withdrawn)
                .map_or((Complex::ZERO, 0.0), |own| (own.reflection, own.gain_db)),
            load.withdrawn(),
        );
        let matched = (1.0 - from.norm_sqr()) * (1.0 - to.reflection.norm_sqr())
            / (1.0 - from * to.reflection).norm_sqr();
        let delivered = offered + reaching + 10.0 * matched.log10();
        known.attenuation = delivered + to.gain_db - self.mean_reading(1).await?;
        if let Some(cal_set) = receivers {
            self.outputs.ask_vna(async |vna| vna.tune_receivers(frequency, cal_set).await).await?;
            let Waves { a1, b1, a2, b2 } = self.read_waves().await?;
            let miss = [b2 / a1 - 1.0, b1 / a1 - to.reflection, a2 / b2 - to.reflection]
                .map(Complex::norm)
                .into_iter()
                .fold(0.0, f64::max);
            if miss > MOST_MISS || a1 == 0.0 {
                let help = "the VNA's calibration must end at the device, and the load tuner's `fixture` begin there";
                return Err(Error::failure(format!(
                    "the VNA's waves are {miss:.3} off those of a thru into the load tuner"
                ))
                .help(help)
                .into());
            }
            known.receivers = Some(delivered - dbm(b2.norm_sqr() - a2.norm_sqr()));
        }
        Ok(self.take_down().await?)
    }

    async fn apply(&mut self, frequency: f64, dbm: f64) -> Step<()> {
        self.arm()?;
        self.outputs.signals.ask_source(0, async |source| source.set(frequency, dbm).await).await?;
        Ok(self.outputs.signals.ask_source(0, async |source| source.set_output(true).await).await?)
    }

    /// In dBm.
    async fn mean_reading(&mut self, meter: usize) -> Step<f64> {
        let mut sum = 0.0;
        for _ in 0..READINGS {
            self.heed_operator()?;
            sum += self.read_meter(meter).await?;
        }
        let mean = Some(dbm(sum / f64::from(READINGS))).filter(|dbm| *dbm > -50.0);
        Ok(mean.ok_or_else(|| {
            Error::failure(format!("the {} meter reads only noise", ["input", "output"][meter]))
                .help("check what is connected")
        })?)
    }
}
