//! Serves the instruments on loopback sockets.

use crate::fault::{Fault, Faults};
use crate::instruments::{
    Analyzer, B2900, Clock, Endpoint, Focus, Generator, LakeShore, MTune, Mainframe, Mxg, N6700,
    Pmu, Pna, PowerMeter, Scope, Sentio, Xt,
};
use crate::world::{Die, Event, World};
use crate::{Device, Flaw, Stopwatch, TunerKind};
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::oneshot;

/// One of the simulated instruments.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// A PNA-X, with the gate on port 1.
    Vna,
    /// A B2901A on the gate.
    Gate,
    /// An N6700C with a 100 V, 3 A module on the drain.
    Drain,
    /// No real instrument: `WAIT <seconds>` lets simulated time pass, and `CONNECT` changes the cables.
    Clock,
    /// A Lake Shore 336 that holds the chuck's temperature.
    Chuck,
    /// A prober under SENTIO.
    Prober,
    /// A 4225-PMU on the gate and the drain.
    Pmu,
    /// A 33622A, whose amplifiers have gains of 2 and 20, and 10 Ω and 0.5 Ω to the gate and the drain.
    Generator,
    /// An oscilloscope on the device, with current probes of 10 V/A and 1 V/A.
    Scope,
    /// A 33622A on the bias tees, whose amplifiers have gains of about 2 and 20.
    FunctionGenerator,
    /// An N5183B, with 20 dB of gain to the gate.
    RfSource,
    /// Another, for the second tone.
    SecondRfSource,
    /// An N9020B, on the drain's current probe and 40 dB behind the RF output.
    Analyzer,
    /// The tuner before the gate.
    SourceTuner,
    /// The tuner behind the drain.
    LoadTuner,
    /// An N1913A, on a coupler before the source tuner.
    InputMeter,
    /// An NRP18S, on an attenuator behind the load tuner.
    OutputMeter,
}

impl Role {
    /// Every instrument.
    pub const ALL: &[Self] = &[
        Self::Vna,
        Self::Gate,
        Self::Drain,
        Self::Clock,
        Self::Chuck,
        Self::Prober,
        Self::Pmu,
        Self::Generator,
        Self::Scope,
        Self::FunctionGenerator,
        Self::RfSource,
        Self::SecondRfSource,
        Self::Analyzer,
        Self::SourceTuner,
        Self::LoadTuner,
        Self::InputMeter,
        Self::OutputMeter,
    ];

    /// The byte that ends a message, and the most bytes of one. A PNA's input queue is that short.
    fn framing(self) -> (u8, u64) {
        match self {
            Self::Pmu => (0, 31_000),
            Self::Generator => (b'\n', 1 << 20),
            _ => (b'\n', 31_000),
        }
    }

    fn instrument(self, tuners: [TunerKind; 2]) -> Box<dyn Endpoint> {
        let tuner = |side: usize| -> Box<dyn Endpoint> {
            match tuners[side] {
                TunerKind::Focus => Box::new(Focus::new(side)),
                TunerKind::MauryXt => Box::new(Xt::new(side)),
                TunerKind::MauryMtune => Box::new(MTune::new(side)),
            }
        };
        match self {
            Self::Vna => Box::new(Mainframe::new(Pna::calibrated())),
            Self::Gate => Box::new(Mainframe::new(B2900::default())),
            Self::Drain => Box::new(Mainframe::new(N6700::default())),
            Self::Clock => Box::new(Mainframe::new(Clock)),
            Self::Chuck => Box::new(LakeShore::default()),
            Self::Prober => Box::new(Sentio::default()),
            Self::Pmu => Box::new(Pmu::default()),
            Self::Generator => Box::new(Mainframe::new(Generator::default())),
            Self::Scope => Box::new(Mainframe::new(Scope::default())),
            Self::FunctionGenerator => Box::new(Mainframe::new(Generator::behind_bias_tees())),
            Self::RfSource => Box::new(Mainframe::new(Mxg::new(0))),
            Self::SecondRfSource => Box::new(Mainframe::new(Mxg::new(1))),
            Self::Analyzer => Box::new(Mainframe::new(Analyzer::default())),
            Self::SourceTuner => tuner(0),
            Self::LoadTuner => tuner(1),
            Self::InputMeter => Box::new(Mainframe::new(PowerMeter::new(false))),
            Self::OutputMeter => Box::new(Mainframe::new(PowerMeter::new(true))),
        }
    }
}

/// What to simulate.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Settings {
    /// The transistor on the bench.
    pub device: Device,
    /// Simulated seconds for each real one; `None` is as fast as possible.
    pub speed: Option<f64>,
    /// The seed of the noise, of the spread over the wafer, and of random faults.
    pub seed: u64,
    /// What is wrong with one die, or with `None`, with all.
    pub flaws: Vec<(Option<Die>, Flaw)>,
    /// The source's tuner, and the load's.
    pub tuners: [TunerKind; 2],
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            device: Device::gan_3mm(),
            speed: None,
            seed: 1,
            flaws: Vec::new(),
            tuners: [TunerKind::MauryXt, TunerKind::Focus],
        }
    }
}

struct Bench {
    world: World,
    /// In the order of [`Role`].
    instruments: Vec<(Box<dyn Endpoint>, Faults)>,
}

#[derive(Clone)]
struct Shared(Arc<Mutex<Bench>>);

/// A running bench. It serves from a thread of its own until it is dropped.
pub struct Simulator {
    addresses: Vec<SocketAddr>,
    bench: Shared,
    seed: u64,
    _stop: oneshot::Sender<()>,
}

impl Simulator {
    /// Starts every instrument on a free loopback port, with its outputs off and the VNA
    /// calibrated. `observer` hears of each [`Event`] before the command that caused it returns.
    pub fn start(
        settings: Settings,
        observer: impl FnMut(Event) + Send + 'static,
    ) -> io::Result<Self> {
        if settings.speed.is_some_and(|speed| !(speed.is_finite() && speed > 0.0)) {
            return Err(io::Error::new(
                io::ErrorKind::InvalidInput,
                "the speed must be above zero",
            ));
        }
        let (seed, tuners) = (settings.seed, settings.tuners);
        let world = World::new(settings, Box::new(observer));
        let instruments =
            Role::ALL.iter().map(|role| (role.instrument(tuners), Faults::default())).collect();
        let bench = Shared(Arc::new(Mutex::new(Bench { world, instruments })));

        let mut addresses = Vec::new();
        let mut listeners = Vec::new();
        for &role in Role::ALL {
            let listener = std::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
            listener.set_nonblocking(true)?;
            addresses.push(listener.local_addr()?);
            listeners.push((role, listener));
        }
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        for (role, listener) in listeners {
            runtime.spawn(accept(listener, role, bench.clone()));
        }
        runtime.spawn(let_time_pass(bench.clone()));
        let (_stop, stopped) = oneshot::channel();
        std::thread::Builder::new()
            .name("simulator".into())
            .spawn(move || runtime.block_on(stopped))?;
        Ok(Self { addresses, bench, seed, _stop })
    }

    /// Where that instrument listens.
    pub fn address(&self, role: Role) -> SocketAddr {
        self.addresses[role as usize]
    }

    /// Lets `after` messages `containing` that text pass, and makes the next one fail.
    pub fn inject(&self, role: Role, containing: &str, after: usize, fault: Fault) {
        self.bench.lock().instruments[role as usize].1.add(containing, after, fault);
    }

    /// Makes each message `containing` that text fail with this `chance`. The seed decides which.
    pub fn inject_at_random(&self, role: Role, containing: &str, chance: f64, fault: Fault) {
        let seed = self.seed.wrapping_mul(1_000_003).wrapping_add(1000 * role as u64);
        self.bench.lock().instruments[role as usize].1.add_chance(containing, chance, seed, fault);
    }

    /// A handle on simulated time, which an observer may read.
    pub fn stopwatch(&self) -> Stopwatch {
        self.bench.lock().world.time.spent.clone()
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Bench> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Carries out a message. Returns the reply, and when it is due.
    fn execute(&self, role: Role, message: &str, fault: Option<Fault>) -> (Vec<u8>, Instant) {
        let Bench { world, instruments } = &mut *self.lock();
        let instrument = &mut instruments[role as usize].0;
        world.time.busy_until = Instant::now();
        match fault {
            Some(Fault::Restart | Fault::PowerCycle) => instrument.restart(world),
            Some(Fault::DestroyDevice) => world.destroy("an injected fault".into()),
            _ => {}
        }
        let reply = match fault {
            Some(Fault::Ignore | Fault::Freeze | Fault::Disconnect | Fault::PowerCycle) => {
                Vec::new()
            }
            Some(Fault::Reply(text)) => [text.as_bytes(), &[role.framing().0]].concat(),
            Some(Fault::Refuse) => instrument.refuse(),
            _ => instrument.execute(message, world),
        };
        (reply, world.time.busy_until)
    }
}

async fn let_time_pass(bench: Shared) {
    loop {
        tokio::time::sleep(Duration::from_millis(50)).await;
        let Bench { world, instruments } = &mut *bench.lock();
        instruments.iter_mut().for_each(|(instrument, _)| instrument.idle(world));
    }
}

async fn accept(listener: std::net::TcpListener, role: Role, bench: Shared) -> io::Result<()> {
    let (listener, parser) = (TcpListener::from_std(listener)?, Parser::default());
    loop {
        let (stream, _) = listener.accept().await?;
        tokio::spawn(converse(stream, role, bench.clone(), parser.clone()));
    }
}

/// An instrument has one parser, at which its connections queue.
type Parser = Arc<tokio::sync::Mutex<()>>;

async fn converse(stream: TcpStream, role: Role, bench: Shared, parser: Parser) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let (mut stream, (terminator, longest)) = (BufReader::new(stream), role.framing());
    let welcome = bench.lock().instruments[role as usize].0.welcome();
    stream.write_all(welcome.as_bytes()).await?;
    loop {
        let mut line = Vec::new();
        (&mut stream).take(longest).read_until(terminator, &mut line).await?;
        if line.last() != Some(&terminator) {
            return Ok(());
        }
        let message = String::from_utf8_lossy(&line);
        let fault = bench.lock().instruments[role as usize].1.strike(&message);
        if let Some(Fault::Delay(delay)) = fault {
            tokio::time::sleep(delay).await;
        }
        let turn = parser.lock().await;
        if let Some(Fault::Stall(delay)) = fault {
            tokio::time::sleep(delay).await;
        }
        let (reply, due) = bench.execute(role, &message, fault);
        drop(turn);
        if let Some(Fault::Disconnect | Fault::PowerCycle) = fault {
            return Ok(());
        }
        if due > Instant::now() {
            tokio::time::sleep_until(due.into()).await;
        }
        stream.write_all(&reply).await?;
    }
}
