//! Where an instrument is, as a VISA resource string.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;
use tokio_serial::{DataBits, Parity, StopBits};

const HISLIP_PORT: u16 = 4880;
const PROLOGIX_PORT: u16 = 1234;

/// A VISA resource string. Its form chooses the link.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Address {
    /// In one spelling for each instrument.
    text: String,
    pub(super) route: Route,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Route {
    Stream(Carrier),
    /// The adapter, and what follows `++addr`.
    Prologix(Carrier, String),
    /// Without a port, the port mapper is asked.
    Vxi11 {
        host: String,
        port: Option<u16>,
        device: String,
    },
    Hislip {
        host: String,
        port: u16,
        device: String,
    },
    Library(String),
}

/// What carries plain bytes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Carrier {
    Tcp(String, u16),
    Serial(SerialLine),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct SerialLine {
    pub(super) path: String,
    pub(super) baud: u32,
    pub(super) frame: (DataBits, Parity, StopBits),
    pub(super) ending: Option<&'static str>,
}

/// A text that is not an [`Address`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error(
    "\"{0}\" is not an address, such as \"TCPIP::192.0.2.10::5025::SOCKET\", \"TCPIP::192.0.2.10::hislip0::INSTR\", \
     \"ASRL/dev/ttyUSB0,9600::INSTR\" or \"GPIB0::24::INSTR\""
)]
pub struct AddressError(String);

impl Address {
    fn host(&self) -> Option<&str> {
        match &self.route {
            Route::Stream(Carrier::Tcp(host, _)) | Route::Prologix(Carrier::Tcp(host, _), _) => {
                Some(host)
            }
            Route::Vxi11 { host, .. } | Route::Hislip { host, .. } => Some(host),
            _ => None,
        }
    }

    /// What the VISA library's address would be without the library.
    fn inner(&self) -> Option<Self> {
        let Route::Library(name) = &self.route else { return None };
        name.parse().ok().filter(|inner: &Self| !matches!(inner.route, Route::Library(_)))
    }

    /// Whether it leads to a program on this computer: by a loopback address, or a pseudo-terminal.
    pub fn is_loopback(&self) -> bool {
        match (&self.route, self.host()) {
            (_, Some(host)) => {
                host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
            }
            (
                Route::Stream(Carrier::Serial(line)) | Route::Prologix(Carrier::Serial(line), _),
                _,
            ) => line.path.starts_with("/dev/pts/"),
            _ => self.inner().is_some_and(|inner| inner.is_loopback()),
        }
    }

    /// Whether the host is one that standards reserve for examples, which no instrument has.
    pub fn is_placeholder(&self) -> bool {
        let Some(host) = self.host() else {
            return self.inner().is_some_and(|inner| inner.is_placeholder());
        };
        ["192.0.2.", "198.51.100.", "203.0.113."].iter().any(|network| host.starts_with(network))
            || [".example", ".invalid"].iter().any(|domain| host.ends_with(domain))
    }

    /// The same for all instruments behind one connection.
    pub(super) fn port_name(&self) -> String {
        match &self.route {
            Route::Prologix(adapter, _) => format!("{adapter:?}"),
            _ => self.text.clone(),
        }
    }

    /// What a serial line is set to end messages with.
    pub(crate) fn line_ending(&self) -> Option<&'static str> {
        if let Route::Stream(Carrier::Serial(line)) = &self.route { line.ending } else { None }
    }
}

impl From<std::net::SocketAddr> for Address {
    fn from(socket: std::net::SocketAddr) -> Self {
        let (host, port) = (socket.ip().to_string(), socket.port());
        Self {
            text: format!("TCPIP::{}::{port}::SOCKET", bracketed(&host)),
            route: Route::Stream(Carrier::Tcp(host, port)),
        }
    }
}

fn bracketed(host: &str) -> String {
    if host.contains(':') { format!("[{host}]") } else { host.into() }
}

fn host_of(text: &str) -> Option<String> {
    let host = text.trim_start_matches('[').trim_end_matches(']').to_ascii_lowercase();
    (!host.is_empty() && !host.contains(|c: char| c.is_whitespace() || ",[]".contains(c)))
        .then_some(host)
}

/// `name` and `name,PORT`.
fn with_port(text: &str) -> Option<(&str, Option<u16>)> {
    text.split_once(',')
        .map_or(Some((text, None)), |(name, port)| Some((name, Some(port.parse().ok()?))))
}

/// At each `::` outside square brackets.
fn parts_of(text: &str) -> Vec<&str> {
    let (mut parts, mut start) = (Vec::new(), 0);
    for (at, _) in text.match_indices("::") {
        if at >= start && text[..at].matches('[').count() == text[..at].matches(']').count() {
            parts.push(&text[start..at]);
            start = at + 2;
        }
    }
    parts.push(&text[start..]);
    parts
}

/// A port's name or number, and then any of a baud rate, a frame such as `7O1`, and `CR` or `CRLF`.
fn serial_line(text: &str, baud: u32) -> Option<SerialLine> {
    let mut words = text.split(',').map(str::trim);
    let name = words.next().filter(|name| !name.is_empty())?;
    let path = match name.parse::<u16>() {
        Ok(number) if cfg!(windows) => format!("COM{number}"),
        Ok(number) => format!("/dev/ttyS{}", number.checked_sub(1)?),
        Err(_) => name.into(),
    };
    let mut line = SerialLine {
        path,
        baud,
        frame: (DataBits::Eight, Parity::None, StopBits::One),
        ending: None,
    };
    for word in words.map(str::to_ascii_uppercase) {
        match word.as_bytes() {
            b"LF" => line.ending = Some("\n"),
            b"CR" => line.ending = Some("\r"),
            b"CRLF" => line.ending = Some("\r\n"),
            &[data @ (b'7' | b'8'), parity @ (b'N' | b'O' | b'E'), stop @ (b'1' | b'2')] => {
                let parity = if parity == b'N' {
                    Parity::None
                } else if parity == b'O' {
                    Parity::Odd
                } else {
                    Parity::Even
                };
                line.frame = (
                    if data == b'7' { DataBits::Seven } else { DataBits::Eight },
                    parity,
                    if stop == b'1' { StopBits::One } else { StopBits::Two },
                );
            }
            _ => line.baud = word.parse().ok().filter(|baud| *baud > 0)?,
        }
    }
    Some(line)
}

fn over_lan(parts: &[&str]) -> Option<(String, Route)> {
    let (host, port) = with_port(parts.first()?)?;
    let (host, device) = (host_of(host)?, parts.get(1).copied().unwrap_or("inst0"));
    let shown = bracketed(&host);
    match parts {
        [_, number, class] if class.eq_ignore_ascii_case("SOCKET") && port.is_none() => {
            let port = number.parse().ok()?;
            Some((
                format!("TCPIP::{shown}::{port}::SOCKET"),
                Route::Stream(Carrier::Tcp(host, port)),
            ))
        }
        // A port without `::SOCKET` is a slip, and no device's name.
        _ if parts.len() > 2
            || !device.starts_with(char::is_alphabetic)
            || device.eq_ignore_ascii_case("SOCKET") =>
        {
            None
        }
        _ if device.to_ascii_lowercase().starts_with("hislip") => {
            let (device, own) = with_port(device).filter(|_| port.is_none())?;
            let (device, port) = (device.to_owned(), own.unwrap_or(HISLIP_PORT));
            Some((
                format!("TCPIP::{shown}::{device},{port}::INSTR"),
                Route::Hislip { host, port, device },
            ))
        }
        _ => {
            let number = port.map(|port| format!(",{port}")).unwrap_or_default();
            Some((
                format!("TCPIP::{shown}{number}::{device}::INSTR"),
                Route::Vxi11 { host, port, device: device.into() },
            ))
        }
    }
}

fn through_prologix(is_serial: bool, parts: &[&str]) -> Option<Route> {
    let (adapter, instrument) =
        parts.split_at(parts.iter().position(|part| part.eq_ignore_ascii_case("GPIB"))?);
    let carrier = match adapter {
        [port] if is_serial => Carrier::Serial(serial_line(port, 115_200)?),
        [host] => Carrier::Tcp(host_of(host)?, PROLOGIX_PORT),
        [host, port] if !is_serial => Carrier::Tcp(host_of(host)?, port.parse().ok()?),
        _ => return None,
    };
    let number = |text: &str| text.parse::<u8>().ok().filter(|number| *number <= 30);
    let target = match instrument[1..] {
        [primary] => number(primary)?.to_string(),
        [primary, secondary] => format!("{} {}", number(primary)?, 96 + number(secondary)?),
        _ => return None,
    };
    Some(Route::Prologix(carrier, target))
}

fn parse(text: &str) -> Option<(String, Route)> {
    let mut parts = parts_of(text);
    parts.pop_if(|class| class.eq_ignore_ascii_case("INSTR"));
    let (first, rest) =
        parts.split_first().filter(|_| text.len() <= 200 && !text.contains(char::is_control))?;
    let interface = first.to_ascii_uppercase();
    let route = match interface.trim_end_matches(|c: char| c.is_ascii_digit()) {
        "TCPIP" => return over_lan(rest),
        "PRLGX-TCPIP" => through_prologix(false, rest)?,
        "PRLGX-ASRL" => through_prologix(true, rest)?,
        "GPIB" | "USB" if !rest.is_empty() => Route::Library(text.into()),
        "VISA" if !rest.is_empty() => Route::Library(text[first.len() + 2..].into()),
        own if own.starts_with("ASRL") && rest.is_empty() => {
            Route::Stream(Carrier::Serial(serial_line(&first[4..], 9600)?))
        }
        _ => return None,
    };
    Some((text.into(), route))
}

impl FromStr for Address {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        parse(text.trim())
            .map(|(text, route)| Self { text, route })
            .ok_or_else(|| AddressError(text.to_owned()))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::Address;

    const SAMPLES: [(&str, &str); 10] = [
        ("tcpip0::VNA.example::5025::socket", r#"Tcp("vna.example", 5025)"#),
        ("TCPIP::[::1]::5025::SOCKET", r#"Tcp("::1", 5025)"#),
        ("TCPIP::a", r#"port: None, device: "inst0""#),
        ("TCPIP::a,99::gpib0,5::INSTR", r#"port: Some(99), device: "gpib0,5""#),
        ("TCPIP::a::hislip0::INSTR", r#"port: 4880, device: "hislip0""#),
        (
            "ASRL/dev/ttyUSB0,57600,7O1,cr::INSTR",
            r#"baud: 57600, frame: (Seven, Odd, One), ending: Some("\r")"#,
        ),
        ("PRLGX-TCPIP::a::GPIB::24::0::INSTR", r#"Tcp("a", 1234), "24 96""#),
        ("PRLGX-ASRL::COM4::GPIB::7", r#"path: "COM4", baud: 115200"#),
        ("GPIB0::16::INSTR", r#"Library("GPIB0::16::INSTR")"#),
        ("VISA::TCPIP::a::INSTR", r#"Library("TCPIP::a::INSTR")"#),
    ];

    #[test]
    fn each_form_chooses_its_link() {
        for (text, route) in SAMPLES {
            let address: Address = text.parse().unwrap();
            assert!(format!("{:?}", address.route).contains(route), "{address:?}");
            assert_eq!(address.to_string().parse(), Ok(address));
        }
        for other in [
            "TCPIP::a::70000::SOCKET",
            "TCPIP::a::5025",
            "ASRL1,fast",
            "PRLGX-TCPIP::a::GPIB::31",
            "GPIB",
            "192.0.2.1",
            "",
        ] {
            assert!(other.parse::<Address>().is_err(), "{other}");
        }
        assert!("VISA::TCPIP::192.0.2.1::INSTR".parse::<Address>().unwrap().is_placeholder());
    }

    #[test]
    fn any_splice_of_two_is_read_or_refused_by_name() {
        for ((head, _), (tail, _)) in
            SAMPLES.iter().flat_map(|head| SAMPLES.iter().map(move |tail| (head, tail)))
        {
            for (end, start) in (0..head.len())
                .flat_map(|end| (0..tail.len()).step_by(3).map(move |start| (end, start)))
            {
                let text =
                    format!("{}{}{}", &head[..end], ["", "µ", "::"][end % 3], &tail[start..]);
                assert!(
                    text.parse::<Address>()
                        .err()
                        .is_none_or(|error| error.to_string().contains(&text))
                );
            }
        }
    }
}
