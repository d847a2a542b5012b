//! Ports that no other test, and no outgoing connection, can take before a server has bound them.

use std::net::{TcpStream, UdpSocket};
use std::ops::Range;
use std::sync::Mutex;

/// Below those that the kernel gives out unasked, and so are the cluster bus's ports.
const PORTS: Range<u16> = 11_000..21_000;
const BUS_OFFSET: u16 = 10_000;
const BLOCK: u16 = 50;

/// A process claims a block by holding its first port's UDP namesake.
static CLAIMED: Mutex<(Vec<UdpSocket>, Range<u16>)> = Mutex::new((Vec::new(), 0..0));

/// It is given out once, and the port 10,000 above it is free too.
pub fn free_port() -> u16 {
    let (claims, unused) = &mut *CLAIMED.lock().unwrap();
    // A trial bind would live on in any child that another thread is just starting.
    let is_free = |port: u16| TcpStream::connect(("127.0.0.1", port)).is_err();
    loop {
        if let Some(port) = unused.find(|&port| is_free(port) && is_free(port + BUS_OFFSET)) {
            return port;
        }
        let claim = |first| Some((first, UdpSocket::bind(("127.0.0.1", first)).ok()?));
        let (first, claim) = PORTS.step_by(BLOCK.into()).find_map(claim).expect("a block of ports is unclaimed");
        claims.push(claim);
        *unused = first..first + BLOCK;
    }
}
