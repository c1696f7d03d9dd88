//! Serves the instruments on loopback sockets.

use crate::fault::{Fault, Faults};
use crate::instruments::{B2900, Clock, Mainframe, N6700, Pna};
use crate::world::{Event, World};
use crate::{Device, scpi};
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::oneshot;

/// The size of a PNA's input queue, in bytes.
const LONGEST_MESSAGE: u64 = 31_000;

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
    /// No real instrument: `WAIT <seconds>` lets simulated time pass.
    Clock,
}

/// What to simulate.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Settings {
    /// The transistor on the bench.
    pub device: Device,
    /// Simulated seconds for each real one; `None` is as fast as possible.
    pub speed: Option<f64>,
    /// The seed of the noise.
    pub seed: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Self { device: Device::gan_3mm(), speed: None, seed: 1 }
    }
}

struct Bench {
    world: World,
    /// In the order of [`Role`].
    instruments: Vec<(Mainframe, Faults)>,
}

#[derive(Clone)]
struct Shared(Arc<Mutex<Bench>>);

/// A running bench. It serves from a thread of its own until it is dropped.
pub struct Simulator {
    addresses: Vec<SocketAddr>,
    bench: Shared,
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
        let world = World::new(settings.device, settings.speed, settings.seed, Box::new(observer));
        let mainframes = [
            Mainframe::new(Pna::calibrated()),
            Mainframe::new(B2900::default()),
            Mainframe::new(N6700::default()),
            Mainframe::new(Clock),
        ];
        let instruments = mainframes.map(|mainframe| (mainframe, Faults::default())).into();
        let bench = Shared(Arc::new(Mutex::new(Bench { world, instruments })));

        let mut addresses = Vec::new();
        let mut listeners = Vec::new();
        for role in [Role::Vna, Role::Gate, Role::Drain, Role::Clock] {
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
        Ok(Self { addresses, bench, _stop })
    }

    /// Where that instrument listens.
    pub fn address(&self, role: Role) -> SocketAddr {
        self.addresses[role as usize]
    }

    /// Lets `after` messages `containing` that text pass, and makes the next one fail.
    pub fn inject(&self, role: Role, containing: &str, after: usize, fault: Fault) {
        self.bench.lock().instruments[role as usize].1.add(containing, after, fault);
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Bench> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Carries out a message. Returns the reply, and when it is due.
    fn execute(&self, role: Role, message: &str, fault: Option<Fault>) -> (Vec<u8>, Instant) {
        let Bench { world, instruments } = &mut *self.lock();
        let mainframe = &mut instruments[role as usize].0;
        world.busy_until = Instant::now();
        match fault {
            Some(Fault::Ignore | Fault::Freeze) => return (Vec::new(), world.busy_until),
            Some(Fault::Reply(text)) => return (format!("{text}\n").into(), world.busy_until),
            Some(Fault::Refuse) => {
                mainframe.queue(scpi::EXECUTION);
                return (Vec::new(), world.busy_until);
            }
            Some(Fault::Restart) => drop(mainframe.execute("*RST;*CLS", world)),
            Some(Fault::DestroyDevice) => world.destroy("an injected fault".into()),
            _ => {}
        }
        (mainframe.execute(message, world), world.busy_until)
    }
}

async fn let_time_pass(bench: Shared) {
    loop {
        tokio::time::sleep(Duration::from_millis(50)).await;
        let Bench { world, instruments } = &mut *bench.lock();
        instruments.iter_mut().for_each(|(mainframe, _)| mainframe.idle(world));
    }
}

async fn accept(listener: std::net::TcpListener, role: Role, bench: Shared) -> io::Result<()> {
    let listener = TcpListener::from_std(listener)?;
    loop {
        let (stream, _) = listener.accept().await?;
        tokio::spawn(converse(stream, role, bench.clone()));
    }
}

async fn converse(stream: TcpStream, role: Role, bench: Shared) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut stream = BufReader::new(stream);
    loop {
        let mut line = Vec::new();
        (&mut stream).take(LONGEST_MESSAGE).read_until(b'\n', &mut line).await?;
        if line.last() != Some(&b'\n') {
            return Ok(());
        }
        let message = String::from_utf8_lossy(&line);
        let fault = bench.lock().instruments[role as usize].1.strike(&message);
        match fault {
            Some(Fault::Disconnect) => return Ok(()),
            Some(Fault::Delay(delay)) => tokio::time::sleep(delay).await,
            _ => {}
        }
        let (reply, due) = bench.execute(role, &message, fault);
        if due > Instant::now() {
            tokio::time::sleep_until(due.into()).await;
        }
        stream.write_all(&reply).await?;
    }
}
