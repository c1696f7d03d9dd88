//! The SCPI link against scripted peers on loopback.

use drivers::{DriverError, Scpi};
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

/// Starts a peer that gives each line to `answer`, and returns a link to it.
fn peer(timeout: Duration, answer: impl Fn(&str, &mut TcpStream) + Clone + Send + 'static) -> Scpi {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let answer = answer.clone();
            stream.set_nodelay(true).unwrap();
            std::thread::spawn(move || {
                for line in
                    BufReader::new(stream.try_clone().unwrap()).lines().map_while(Result::ok)
                {
                    answer(&line, &mut stream);
                }
            });
        }
    });
    Scpi::new(address.into(), timeout)
}

const PATIENT: Duration = Duration::from_secs(20);

#[tokio::test]
async fn blocks_full_of_line_feeds_arrive_whole_however_they_are_framed_and_split() {
    let value = f64::from_le_bytes([b'\n'; 8]);
    for (header, terminator) in
        [("#216", "\n"), ("#216", ""), ("#9000000016", "\r\n"), ("#0", "\n")]
    {
        let reply = [header.as_bytes(), &[b'\n'; 16], terminator.as_bytes()].concat();
        let length = reply.len();
        let mut scpi = peer(PATIENT, move |line, stream| {
            if let Some(split) = line.strip_prefix("DATA? ") {
                let (first, second) = reply.split_at(split.parse().unwrap());
                stream.write_all(first).unwrap();
                std::thread::sleep(Duration::from_millis(1));
                stream.write_all(second).unwrap();
            } else if line == "NEXT?" {
                stream.write_all(b"+7.0E+000\n").unwrap();
            }
        });
        for split in 0..length {
            assert_eq!(scpi.block(&format!("DATA? {split}"), 2).await.unwrap(), [value; 2]);
            assert_eq!(scpi.number("NEXT?").await.unwrap(), 7.0);
        }
    }
}

#[tokio::test]
async fn a_late_reply_is_never_taken_for_a_later_answer() {
    let mut scpi = peer(Duration::from_secs(1), |line, stream| match line {
        // The late answer goes out just ahead of the next one on the same connection.
        "SLOW?" => {
            std::thread::sleep(Duration::from_millis(1200));
            stream.write_all(b"1\n").ok();
        }
        "FAST?" => stream.write_all(b"2\n").unwrap(),
        _ => {}
    });
    assert!(matches!(scpi.number("SLOW?").await, Err(DriverError::Timeout { .. })));
    assert_eq!(scpi.number("FAST?").await.unwrap(), 2.0);
}

#[tokio::test]
async fn an_error_queue_that_never_empties_is_reported_and_left() {
    let mut scpi = peer(PATIENT, |line, stream| {
        if line == "SYST:ERR?" {
            stream.write_all(b"-222,\"Data out of range\"\n").unwrap();
        }
    });
    let message = scpi.command("VOLT 900").await.unwrap_err().to_string();
    assert!(message.starts_with("refused `VOLT 900`: -222,\"Data out of range\""), "{message}");
}

#[tokio::test]
async fn wrong_replies_are_errors_that_name_the_cause() {
    let mut scpi = peer(PATIENT, |line, stream| {
        if let Some(reply) = line.strip_prefix("ECHO? ") {
            writeln!(stream, "{reply}").unwrap();
        }
    });
    for reply in ["+9.910000E+37", "nan", "1,2", "volts"] {
        let message = scpi.number(&format!("ECHO? {reply}")).await.unwrap_err().to_string();
        assert!(message.contains("is not a number"), "{message}");
    }
    for (reply, cause) in
        [("#9999999999", "declares 999999999 bytes"), ("1.0,2.0", "not a binary block")]
    {
        let message = scpi.block(&format!("ECHO? {reply}"), 2).await.unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}
