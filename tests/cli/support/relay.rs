//! A network between the program and one simulated instrument, which a test can cut and mend.

use super::Lab;
use mock_instruments::{Event, Role};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

#[derive(Default)]
struct Network {
    is_cut: bool,
    connections: Vec<TcpStream>,
}

#[derive(Clone, Default)]
pub struct Relay(Arc<Mutex<Network>>);

impl Relay {
    /// Puts a relay's address in the place of that instrument's, in the lab's bench profile.
    pub fn to(lab: &Lab, role: Role) -> Self {
        let instrument = lab.simulator.address(role);
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let [old, new] = [instrument, listener.local_addr().unwrap()]
            .map(|address| format!("::{}::", address.port()));
        lab.files.write("bench.toml", lab.files.read("bench.toml").replace(&old, &new));
        let relay = Self::default();
        let serving = relay.clone();
        std::thread::spawn(move || {
            listener.incoming().flatten().for_each(|client| serving.connect(client, instrument));
        });
        relay
    }

    fn connect(&self, client: TcpStream, instrument: SocketAddr) {
        let mut network = self.0.lock().unwrap();
        if network.is_cut {
            return;
        }
        let Ok(server) = TcpStream::connect(instrument) else { return };
        for (from, to) in [(&client, &server), (&server, &client)] {
            to.set_nodelay(true).ok();
            let mut from = from.try_clone().unwrap();
            let mut to = to.try_clone().unwrap();
            std::thread::spawn(move || {
                std::io::copy(&mut from, &mut to).ok();
                to.shutdown(Shutdown::Both).ok();
            });
        }
        network.connections.push(client);
    }

    pub fn cut(&self) {
        let mut network = self.0.lock().unwrap();
        network.is_cut = true;
        for connection in network.connections.drain(..) {
            connection.shutdown(Shutdown::Both).ok();
        }
    }

    pub fn mend(&self) {
        self.0.lock().unwrap().is_cut = false;
    }
}

/// Cuts the relay when the drain first reaches `volts`, before the program hears of that.
pub fn cut_at(lab: &Lab, relay: &Relay, volts: f64) {
    let mut relay = Some(relay.clone());
    lab.set_event_hook(Some(Box::new(move |event| {
        if matches!(event, Event::State { vds, .. } if *vds >= volts)
            && let Some(relay) = relay.take()
        {
            relay.cut();
        }
    })));
}
