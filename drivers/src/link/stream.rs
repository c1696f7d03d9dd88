//! Plain bytes, over TCP or a serial line.

use super::Wire;
use super::address::Carrier;
use async_trait::async_trait;
use std::io;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_serial::{SerialPortBuilderExt, SerialStream};

pub(super) enum Stream {
    Tcp(TcpStream),
    Serial(SerialStream),
}

pub(super) async fn dial(host: &str, port: u16) -> io::Result<TcpStream> {
    let stream = TcpStream::connect((host, port)).await?;
    // Otherwise a write followed by a query waits for a delayed acknowledgement.
    stream.set_nodelay(true).map(|()| stream)
}

/// After a plain close the system goes on trying, and a stale setting could arrive when a cable is plugged back in.
pub(super) fn discard_unsent(stream: &TcpStream) {
    stream.set_zero_linger().ok();
}

impl Stream {
    pub(super) async fn open(carrier: &Carrier) -> io::Result<Self> {
        match carrier {
            Carrier::Tcp(host, port) => dial(host, *port).await.map(Self::Tcp),
            Carrier::Serial(line) => {
                let (data, parity, stop) = line.frame;
                let settings = tokio_serial::new(&line.path, line.baud)
                    .data_bits(data)
                    .parity(parity)
                    .stop_bits(stop);
                // `fetbench safe` must get through while another process has the line.
                #[cfg(unix)]
                let settings = settings.exclusive(false);
                Ok(Self::Serial(settings.open_native_async()?))
            }
        }
    }
}

#[async_trait]
impl Wire for Stream {
    async fn send(&mut self, message: &[u8]) -> io::Result<()> {
        match self {
            Self::Tcp(stream) => stream.write_all(message).await,
            Self::Serial(port) => port.write_all(message).await,
        }
    }

    async fn receive(&mut self, buffer: &mut Vec<u8>) -> io::Result<bool> {
        buffer.reserve(1 << 16);
        let count = match self {
            Self::Tcp(stream) => stream.read_buf(buffer).await?,
            Self::Serial(port) => port.read_buf(buffer).await?,
        };
        if count > 0 {
            Ok(false)
        } else {
            Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the instrument hung up"))
        }
    }

    fn may_be_stale(&self) -> bool {
        matches!(self, Self::Serial(_))
    }

    fn abandon(&self) {
        if let Self::Tcp(stream) = self {
            discard_unsent(stream);
        }
    }
}

#[cfg(test)]
mod tests {
    #[tokio::test]
    async fn a_query_after_a_write_is_not_held_back() {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let stream = super::dial("127.0.0.1", listener.local_addr().unwrap().port()).await.unwrap();
        assert!(stream.nodelay().unwrap());
    }
}
