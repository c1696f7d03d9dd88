//! A receiver of the daemon's notices.

use serde_json::Value;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

/// Answers one request with `status`, and returns its body.
pub fn receive(listener: &TcpListener, status: &str) -> Value {
    let mut reader = BufReader::new(listener.accept().unwrap().0);
    let head: Vec<_> =
        (&mut reader).lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
    let length = head
        .iter()
        .find_map(|line| line.to_lowercase().strip_prefix("content-length: ")?.parse().ok());
    let body = serde_json::from_reader((&mut reader).take(length.unwrap())).unwrap();
    write!(reader.get_mut(), "HTTP/1.1 {status}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n")
        .unwrap();
    body
}

/// Accepts every notice, and keeps it.
pub struct Webhook {
    pub url: String,
    notices: Arc<Mutex<Vec<Value>>>,
}

impl Webhook {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/hook", listener.local_addr().unwrap());
        let notices = Arc::<Mutex<Vec<Value>>>::default();
        let kept = notices.clone();
        std::thread::spawn(move || {
            loop {
                let notice = receive(&listener, "200 OK");
                kept.lock().unwrap().push(notice);
            }
        });
        Self { url, notices }
    }

    /// Waits for the first notice that has this status.
    pub fn notice(&self, status: &str) -> Value {
        let find = || {
            self.notices.lock().unwrap().iter().find(|notice| notice["status"] == status).cloned()
        };
        super::wait_until(&format!("the webhook hears `{status}`"), || find().is_some());
        find().unwrap()
    }
}
