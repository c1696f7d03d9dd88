//! Links and drivers against damaged replies. `FETBENCH_FUZZ_ROUNDS` makes it last longer.

use drivers::{ANALYZERS, Address, Connection, DC_SOURCES, Scpi, SweepSetup, Tuning, VNAS};
use mock_instruments::{Link, Role, Settings, Simulator};
use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::time::Duration;

const WORDS: [&[u8]; 9] = [
    b"\xff\xff\xff\xff",
    b"\0\0\0\0",
    b"#9999999999",
    b"#0",
    b"nan",
    b"-1e308",
    b",",
    b"\n",
    b"\xc2",
];

fn rounds() -> u64 {
    std::env::var("FETBENCH_FUZZ_ROUNDS").map_or(40, |count| count.parse().unwrap())
}

fn damage(bytes: &mut Vec<u8>, random: &mut fastrand::Rng) {
    let (at, byte) = (random.usize(..=bytes.len().min(48)), [random.u8(..)]);
    let piece = if random.bool() { &byte } else { WORDS[random.usize(..WORDS.len())] };
    let end = if random.bool() { at + piece.len() } else { at + random.usize(..4) };
    bytes.splice(at..end.min(bytes.len()), piece.iter().copied());
}

/// The same resource, through a relay that damages one reply in `rarity`.
fn damaged(resource: &str, rarity: u32) -> Address {
    let port = resource
        .split(|c: char| !c.is_ascii_digit())
        .find(|number| number.len() > 3)
        .unwrap()
        .to_owned();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = resource.replace(&port, &listener.local_addr().unwrap().port().to_string());
    std::thread::spawn(move || {
        for (seed, mut near) in (0..).zip(listener.incoming().flatten()) {
            let mut far = TcpStream::connect(format!("127.0.0.1:{port}")).unwrap();
            let [mut asked, mut asking] = [&far, &near]
                .map(|stream| stream.set_nodelay(true).and(stream.try_clone()).unwrap());
            std::thread::spawn(move || {
                std::io::copy(&mut asking, &mut asked).and(asked.shutdown(Shutdown::Both))
            });
            std::thread::spawn(move || {
                let (mut random, mut chunk) = (fastrand::Rng::with_seed(seed), [0; 4096]);
                while let Ok(count @ 1..) = far.read(&mut chunk) {
                    let mut bytes = chunk[..count].to_vec();
                    (random.u32(..rarity) == 0).then(|| damage(&mut bytes, &mut random));
                    near.write_all(&bytes).ok();
                }
            });
        }
    });
    address.parse().unwrap()
}

#[tokio::test]
async fn damaged_replies_are_errors_and_never_a_panic() {
    for link in [Link::Socket, Link::Vxi11, Link::Hislip, Link::Prologix] {
        let mut settings = Settings::default();
        settings.link = link;
        let bench = Simulator::start(settings, |_| {}).unwrap();
        let [vna, gate, analyzer] =
            [(Role::Vna, 60), (Role::Gate, 5), (Role::Analyzer, 8)].map(|(role, rarity)| {
                let mut connection = Connection::new(damaged(bench.resource(role), rarity));
                connection.timeout = Duration::from_millis(25);
                connection
            });
        let (mut vna, mut gate, mut analyzer) =
            (VNAS[0].open(&vna), DC_SOURCES[0].driver.open(&gate), ANALYZERS[0].open(&analyzer));
        let mut failures = 0;
        for _ in 0..rounds() {
            let outcomes = [
                vna.configure(&SweepSetup::new(1e9, 2e9, 3, -15.0))
                    .await
                    .and(vna.read_sweep().await)
                    .is_err(),
                gate.set_output(true).await.and(gate.read().await).and(gate.state().await).is_err(),
                analyzer
                    .start(Tuning { frequency: 2e9, bandwidth: 100.0, attenuation: 10.0 })
                    .await
                    .and(analyzer.peak().await)
                    .is_err(),
            ];
            failures += outcomes.iter().filter(|has_failed| **has_failed).count();
        }
        assert!(failures > 5, "{link:?}");
    }
}

#[test]
fn a_damaged_address_is_refused_or_reads_back_as_itself() {
    let mut random = fastrand::Rng::with_seed(1);
    let samples = [
        "TCPIP0::[::1]::5025::SOCKET",
        "TCPIP::a.example,99::gpib0,5::INSTR",
        "TCPIP::a.example::hislip0,4880",
        "ASRL3,9600,7O1,CR::INSTR",
        "PRLGX-ASRL::x::GPIB::5::2",
        "VISA::GPIB0::4",
    ];
    for sample in samples.repeat(50 * rounds() as usize) {
        let mut bytes = sample.into();
        damage(&mut bytes, &mut random);
        if let Ok(address) = String::from_utf8_lossy(&bytes).parse::<Address>() {
            assert_eq!(
                address.to_string().parse::<Address>().map(|again| again.is_loopback()),
                Ok(address.is_loopback()),
                "{address}"
            );
        }
    }
}

#[tokio::test]
async fn a_block_beyond_the_limit_is_refused_before_it_is_read() {
    let bench = Simulator::start(Settings::default(), |_| {}).unwrap();
    let mut link = Scpi::new(bench.address(Role::Vna).into(), Duration::from_secs(60));
    assert!(
        link.block("*IDN?", usize::MAX)
            .await
            .unwrap_err()
            .to_string()
            .contains("longer than 64 MiB")
    );
}
