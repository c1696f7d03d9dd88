//! Serves the instruments on loopback sockets and pseudo-terminals.

mod conversation;
mod hislip;
mod prologix;
mod serial;
mod vxi11;

use crate::fault::{Fault, Faults};
use crate::instruments::Endpoint;
use crate::world::{Die, Event, World};
use crate::{Device, Flaw, Limits, Model, Role, Stopwatch, TunerKind, Violation};
use conversation::Conversation;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::oneshot;

/// How the instruments are served, besides on a socket each.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Link {
    /// In no other way.
    #[default]
    Socket,
    /// Without a port mapper, so that each address has its port.
    Vxi11,
    /// In synchronized mode.
    Hislip,
    /// On a pseudo-terminal each, which only Unix has.
    Serial,
    /// On one GPIB bus, behind a Prologix Ethernet adapter.
    Prologix,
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
    /// If given, the spread over the wafer has this seed instead: the same dies, under other noise.
    pub wafer_seed: Option<u64>,
    /// What is wrong with one die, or with `None`, with all.
    pub flaws: Vec<(Option<Die>, Flaw)>,
    /// The source's tuner, and the load's.
    pub tuners: [TunerKind; 2],
    /// Other makers' instruments.
    pub models: Vec<Model>,
    /// What [`Simulator::resource`] leads through.
    pub link: Link,
    /// The resistance from the DC sources to the gate and to the drain.
    pub cable_ohms: [f64; 2],
    /// Whether the VNA has its port 1 on the source, with the gate grounded for RF.
    pub is_common_gate: bool,
    /// Whether [`Role::Generator`] is the function generator too. It pulses the device while the
    /// gate's DC source is off, and otherwise reaches it through the bias tees.
    pub shares_generator: bool,
    /// Those of the device's profile. With them, each broken safety rule is an [`Event::Violation`].
    pub limits: Option<Limits>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            device: Device::gan_3mm(),
            speed: None,
            seed: 1,
            wafer_seed: None,
            flaws: Vec::new(),
            tuners: [TunerKind::MauryXt, TunerKind::Focus],
            models: Vec::new(),
            link: Link::Socket,
            cable_ohms: [0.0; 2],
            is_common_gate: false,
            shares_generator: false,
            limits: None,
        }
    }
}

struct Bench {
    world: World,
    /// In the order of [`Role`].
    instruments: Vec<(Box<dyn Endpoint>, Faults)>,
    /// How many messages each has been sent.
    message_counts: Vec<usize>,
}

impl Bench {
    /// Lets happen what needs no command.
    fn catch_up(&mut self) {
        self.world.follow_train();
        self.world.unasked(|world| {
            self.instruments.iter_mut().for_each(|(instrument, _)| instrument.idle(world));
        });
    }
}

#[derive(Clone)]
struct Shared(Arc<Mutex<Bench>>);

/// A running bench.
pub struct Simulator {
    addresses: Vec<SocketAddr>,
    resources: Vec<String>,
    bench: Shared,
    seed: u64,
    shares_generator: bool,
    _stop: Option<oneshot::Sender<()>>,
}

impl Simulator {
    /// Starts every instrument on a free loopback port, with its outputs off and the VNA
    /// calibrated. `observer` hears of each [`Event`] before the command that caused it returns.
    /// It serves from a thread of its own until it is dropped.
    pub fn start(
        settings: Settings,
        observer: impl FnMut(Event) + Send + 'static,
    ) -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let within = runtime.enter();
        let simulator = Self::start_here(settings, observer)?;
        drop(within);
        let (stop, stopped) = oneshot::channel();
        std::thread::Builder::new()
            .name("simulator".into())
            .spawn(move || runtime.block_on(stopped))?;
        Ok(Self { _stop: Some(stop), ..simulator })
    }

    /// The same, but it serves from the caller's Tokio runtime, until that ends. A client there then
    /// wakes no other core, which on a virtual machine can take longer than the reply itself.
    pub fn start_here(
        settings: Settings,
        observer: impl FnMut(Event) + Send + 'static,
    ) -> io::Result<Self> {
        let runtime = tokio::runtime::Handle::try_current().map_err(io::Error::other)?;
        if settings.speed.is_some_and(|speed| !(speed.is_finite() && speed > 0.0)) {
            return Err(io::Error::new(
                io::ErrorKind::InvalidInput,
                "the speed must be above zero",
            ));
        }
        let (seed, link) = (settings.seed, settings.link);
        let shares_generator = settings.shares_generator;
        let instruments =
            Role::ALL.iter().map(|role| (role.instrument(&settings), Faults::default())).collect();
        let bench = Shared(Arc::new(Mutex::new(Bench {
            world: World::new(settings, Box::new(observer)),
            instruments,
            message_counts: vec![0; Role::ALL.len()],
        })));
        let openings =
            Vec::from_iter(Role::ALL.iter().map(|role| Conversation::new(*role, bench.clone())));
        let adapter = (link == Link::Prologix)
            .then(|| listen(openings.clone(), prologix::serve))
            .transpose()?;
        let (mut addresses, mut resources) = (Vec::new(), Vec::new());
        for (&role, opening) in Role::ALL.iter().zip(openings) {
            let socket = listen(opening.clone(), conversation::over_stream)?;
            addresses.push(socket);
            resources.push(
                match (if role == Role::Clock { Link::Socket } else { link }, adapter) {
                    (Link::Vxi11, _) => format!(
                        "TCPIP::127.0.0.1,{}::inst0::INSTR",
                        listen(opening, vxi11::serve)?.port()
                    ),
                    (Link::Hislip, _) => format!(
                        "TCPIP::127.0.0.1::hislip0,{}::INSTR",
                        listen(opening, hislip::serve)?.port()
                    ),
                    (Link::Serial, _) => format!("ASRL{}::INSTR", serial::serve(opening)?),
                    (Link::Prologix, Some(adapter)) => format!(
                        "PRLGX-TCPIP::127.0.0.1::{}::GPIB::{}::INSTR",
                        adapter.port(),
                        role as usize + 1
                    ),
                    _ => format!("TCPIP::127.0.0.1::{}::SOCKET", socket.port()),
                },
            );
        }
        runtime.spawn(let_time_pass(bench.clone()));
        Ok(Self { addresses, resources, bench, seed, shares_generator, _stop: None })
    }

    /// The place of the instrument that has this role.
    fn place(&self, role: Role) -> usize {
        let is_shared = self.shares_generator && role == Role::FunctionGenerator;
        (if is_shared { Role::Generator } else { role }) as usize
    }

    /// Where that instrument listens.
    pub fn address(&self, role: Role) -> SocketAddr {
        self.addresses[self.place(role)]
    }

    /// Its VISA resource string, over the link that was chosen.
    pub fn resource(&self, role: Role) -> &str {
        &self.resources[self.place(role)]
    }

    /// Lets `after` messages `containing` that text pass, and makes the next one fail.
    pub fn inject(&self, role: Role, containing: &str, after: usize, fault: Fault) {
        self.bench.lock().instruments[self.place(role)].1.add(containing, after, fault);
    }

    /// Makes each message `containing` that text fail with this `chance`. The seed decides which.
    pub fn inject_at_random(&self, role: Role, containing: &str, chance: f64, fault: Fault) {
        let seed = self.seed.wrapping_mul(1_000_003).wrapping_add(1000 * role as u64);
        self.bench.lock().instruments[self.place(role)]
            .1
            .add_chance(containing, chance, seed, fault);
    }

    /// How many messages that instrument has been sent.
    pub fn message_count(&self, role: Role) -> usize {
        self.bench.lock().message_counts[self.place(role)]
    }

    /// The safety rules that have been broken so far, in their order.
    pub fn violations(&self) -> Vec<Violation> {
        self.bench.lock().world.monitor.violations.clone()
    }

    /// What a client has left on or in the way, such as "the drain is on". It is empty for a bench
    /// at rest: with every output off, and the tuners' probes withdrawn.
    pub fn left_undone(&self) -> Vec<String> {
        let mut bench = self.bench.lock();
        bench.catch_up();
        bench.world.left_undone()
    }

    /// Judges by these limits from now on, as for another device; with `None`, not at all.
    /// An observer must not call it.
    pub fn set_limits(&self, limits: Option<Limits>) {
        let world = &mut self.bench.lock().world;
        world.monitor.set_limits(limits);
        world.watch();
    }

    /// The faults that have struck that instrument so far.
    pub fn faults_struck(&self, role: Role) -> Vec<Fault> {
        self.bench.lock().instruments[self.place(role)].1.struck.clone()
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

    /// The fault, if any, that strikes this message.
    fn strike(&self, role: Role, message: &str) -> Option<Fault> {
        let Bench { world, instruments, message_counts } = &mut *self.lock();
        message_counts[role as usize] += 1;
        let fault = instruments[role as usize].1.strike(message, world.time.now());
        if let Some(Fault::Delay(_) | Fault::Stall(_) | Fault::Disconnect | Fault::Freeze) = fault {
            let makes_signals = role == Role::Generator && world.shares_generator();
            let source = if makes_signals { Role::FunctionGenerator } else { role };
            world.monitor.note_failed_link(source);
        }
        fault
    }

    /// Carries out a message. Returns the reply, and when it is due.
    fn execute(&self, role: Role, message: &str, fault: Option<Fault>) -> (Vec<u8>, Instant) {
        let Bench { world, instruments, .. } = &mut *self.lock();
        let (instrument, faults) = &mut instruments[role as usize];
        world.time.busy_until = Instant::now();
        match fault {
            Some(Fault::Restart | Fault::PowerCycle) => {
                world.unasked(|world| instrument.restart(world))
            }
            Some(Fault::DestroyDevice) => world.destroy("an injected fault".into()),
            _ => {}
        }
        let mut reply = match fault {
            Some(Fault::Ignore | Fault::Freeze | Fault::Disconnect | Fault::PowerCycle) => {
                Vec::new()
            }
            Some(Fault::Reply(text)) => [text.as_bytes(), &[role.framing().0]].concat(),
            Some(Fault::Refuse) => instrument.refuse(),
            _ => instrument.execute(message, world),
        };
        faults.corrupt(&mut reply);
        (reply, world.time.busy_until)
    }
}

async fn let_time_pass(bench: Shared) {
    loop {
        tokio::time::sleep(Duration::from_millis(50)).await;
        bench.lock().catch_up();
    }
}

/// Serves each connection to a new port with a copy of `opening`.
fn listen<T: Clone + Send + 'static, F: Future<Output = io::Result<()>> + Send + 'static>(
    opening: T,
    serve: fn(TcpStream, T) -> F,
) -> io::Result<SocketAddr> {
    let listener = std::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    listener.set_nonblocking(true)?;
    let (address, listener) = (listener.local_addr()?, TcpListener::from_std(listener)?);
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            stream.set_nodelay(true).ok();
            tokio::spawn(serve(stream, opening.clone()));
        }
    });
    Ok(address)
}
