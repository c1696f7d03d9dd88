//! Where an instrument is.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

/// A VISA resource string for a raw SCPI socket: `TCPIP::host::port::SOCKET`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Address {
    pub(crate) host: String,
    pub(crate) port: u16,
}

/// A text that is not an [`Address`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("\"{0}\" is not a raw socket address, such as \"TCPIP::192.0.2.10::5025::SOCKET\"")]
pub struct AddressError(String);

impl Address {
    /// Whether the host is this computer.
    pub fn is_loopback(&self) -> bool {
        self.host == "localhost" || self.host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
    }

    /// Whether the host is one that standards reserve for examples, which no instrument has.
    pub fn is_placeholder(&self) -> bool {
        let reserved = ["192.0.2.", "198.51.100.", "203.0.113."];
        reserved.iter().any(|network| self.host.starts_with(network))
            || [".example", ".invalid"].iter().any(|domain| self.host.ends_with(domain))
    }
}

impl From<std::net::SocketAddr> for Address {
    fn from(socket: std::net::SocketAddr) -> Self {
        Self { host: socket.ip().to_string(), port: socket.port() }
    }
}

impl FromStr for Address {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        let parse = || {
            let (interface, rest) = text.trim().split_once("::")?;
            let (rest, class) = rest.rsplit_once("::")?;
            let (host, port) = rest.rsplit_once("::")?;
            let host = host.trim_start_matches('[').trim_end_matches(']').to_ascii_lowercase();
            let interface = interface.trim_end_matches(|c: char| c.is_ascii_digit());
            let understood = interface.eq_ignore_ascii_case("TCPIP")
                && class.eq_ignore_ascii_case("SOCKET")
                && !host.is_empty()
                && !host.contains(char::is_whitespace);
            understood.then_some(Self { host, port: port.parse().ok()? })
        };
        parse().ok_or_else(|| AddressError(text.to_owned()))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (open, close) = if self.host.contains(':') { ("[", "]") } else { ("", "") };
        write!(f, "TCPIP::{open}{}{close}::{}::SOCKET", self.host, self.port)
    }
}

#[cfg(test)]
mod tests {
    use super::Address;

    #[test]
    fn reads_socket_resources_and_nothing_else() {
        let read = |text: &str| text.parse::<Address>().map(|address| address.to_string()).ok();
        assert_eq!(
            read("tcpip0::VNA.example::5025::socket").unwrap(),
            "TCPIP::vna.example::5025::SOCKET"
        );
        assert_eq!(read("TCPIP::[::1]::5025::SOCKET").unwrap(), "TCPIP::[::1]::5025::SOCKET");
        for other in ["GPIB0::16::INSTR", "TCPIP::a::inst0::INSTR", "TCPIP::a::70000::SOCKET", ""] {
            assert_eq!(read(other), None, "{other}");
        }
    }
}
