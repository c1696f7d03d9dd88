//! Plays a script once for each message and fault, and compares each pass with a clean one.

use crate::bench::{Bench, Note, Outcome, PATIENT};
use mock_instruments::{Fault, Model, Role, Settings};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

/// An ignored query costs this long, so passes run side by side.
const TIMEOUT: Duration = Duration::from_millis(400);
const THREADS: usize = 6;
/// Of each kind of fault, for each instrument under test.
const SAMPLE_SIZE: usize = 8;
/// On a busy machine, a reply may miss the time-out without any fault.
const MOST_TRIES: usize = 5;

/// A driver on its bench.
pub struct Trial<'a> {
    pub driver: &'a str,
    pub settings: Settings,
    /// The instruments whose messages are struck.
    pub roles: &'a [Role],
}

impl<'a> Trial<'a> {
    pub fn new(driver: &'a str, models: &[Model], roles: &'a [Role]) -> Self {
        let mut settings = Settings::default();
        settings.models = models.into();
        Self { driver, settings, roles }
    }

    /// `open` makes the driver's handle. `script` must bear being played again after an error.
    pub fn strike_each_message<Handle>(
        &self,
        open: impl Fn(&Bench) -> Handle + Sync,
        script: impl AsyncFn(&mut Handle, &mut Bench) -> Outcome + Sync,
    ) {
        let (clean, counts) = block_on(async {
            let mut bench = Bench::start(self.settings.clone(), PATIENT);
            script(&mut open(&bench), &mut bench).await.expect(self.driver);
            assert_eq!(bench.damage(), None, "{}", self.driver);
            let counts = self.roles.iter().map(|role| bench.simulator.message_count(*role));
            let counts = Vec::from_iter(counts);
            (bench.notes, counts)
        });
        let strikes = self.choose_strikes(&counts);
        let next = AtomicUsize::new(0);
        let failures = Mutex::new(Vec::new());
        let work = || {
            while let Some(strike) = strikes.get(next.fetch_add(1, Ordering::Relaxed)) {
                if let Err(why) = block_on(self.play(strike, &clean, &open, &script)) {
                    failures.lock().unwrap().push(format!("{strike:?}: {why:.300}"));
                }
            }
        };
        std::thread::scope(|scope| (0..THREADS).for_each(|_| drop(scope.spawn(work))));
        let failures = failures.into_inner().unwrap();
        let verdict = format!("{}: {} of {} fail", self.driver, failures.len(), strikes.len());
        println!("{verdict}, in {counts:?} messages");
        assert!(failures.is_empty(), "{verdict}\n{}", failures[..failures.len().min(8)].join("\n"));
    }

    fn choose_strikes(&self, counts: &[usize]) -> Vec<Strike> {
        let faults: [fn(u64) -> Fault; 3] =
            [|_| Fault::Ignore, Fault::WrongDigit, Fault::WrongSign];
        let is_exhaustive = std::env::var_os("FETBENCH_EVERY_FAULT").is_some();
        let mut random = fastrand::Rng::with_seed(1);
        let mut strikes = Vec::new();
        for (&role, &count) in self.roles.iter().zip(counts) {
            assert!(count > 0, "{} sends nothing to {role:?}", self.driver);
            for fault in faults {
                let size = if is_exhaustive { count } else { SAMPLE_SIZE };
                for message in random.choose_multiple(0..count, size) {
                    strikes.push(Strike { role, message, fault: fault(random.u64(..1000)) });
                }
            }
        }
        strikes
    }

    async fn play<Handle>(
        &self,
        strike: &Strike,
        clean: &[Note],
        open: &impl Fn(&Bench) -> Handle,
        script: &impl AsyncFn(&mut Handle, &mut Bench) -> Outcome,
    ) -> Result<(), String> {
        let mut bench = Bench::start(self.settings.clone(), TIMEOUT);
        bench.simulator.inject(strike.role, "", strike.message, strike.fault);
        let mut handle = open(&bench);
        for _ in 0..MOST_TRIES {
            bench.notes.clear();
            let outcome = script(&mut handle, &mut bench).await;
            if let Some(damage) = bench.damage() {
                return Err(format!("{damage:?}"));
            }
            // What was returned before an error counts too.
            bench.notes.iter().zip(clean).try_for_each(|(found, clean)| compare(found, clean))?;
            match outcome {
                Ok(()) => return Ok(()),
                Err(error) if error.is_transient() => {}
                Err(error) => return Err(format!("it {error}, which ends a run")),
            }
        }
        Err("it does not recover".into())
    }
}

#[derive(Debug)]
struct Strike {
    role: Role,
    /// Counted from 0.
    message: usize,
    fault: Fault,
}

fn compare(found: &Note, clean: &Note) -> Result<(), String> {
    if found.label != clean.label || found.numbers.len() != clean.numbers.len() {
        return Err(format!("{found:?} should be {clean:?}"));
    }
    for (index, (number, wanted)) in found.numbers.iter().zip(&clean.numbers).enumerate() {
        let is_close = (number - wanted).abs() <= clean.tolerance;
        if !is_close {
            return Err(format!("{}: number {index} is {number:e}, not {wanted:e}", clean.label));
        }
    }
    Ok(())
}

/// The simulator lives in the runtime, so each pass has its own.
fn block_on<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(work)
}
