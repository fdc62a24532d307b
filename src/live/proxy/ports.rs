//! The UDP ports that media is relayed on.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;
use std::str::FromStr;

use foldhash::HashSet;
use tokio::net::UdpSocket;

use crate::live::net;
use crate::wire::text::digits;

/// The first and the last port.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PortRange(u16, u16);

impl PortRange {
    /// The even port of each pair: RTCP takes the odd one after it (RFC 3550).
    fn pairs(self) -> impl Iterator<Item = u16> {
        (self.0.max(1)..self.1).filter(|port| port % 2 == 0)
    }
}

impl FromStr for PortRange {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let range = text.split_once('-').and_then(|(first, last)| Some(Self(digits(first)?, digits(last)?)));
        let range = range.ok_or("expected FIRST-LAST, such as 20000-29999")?;
        if range.pairs().count() < 4 { Err("one call with floor control takes eight ports") } else { Ok(range) }
    }
}

pub struct Ports {
    /// The pair that has rested longest is first, so that stray packets of an old call reach no new one.
    free: RefCell<VecDeque<u16>>,
    bound: RefCell<HashSet<SocketAddr>>,
}

/// A socket of the range. Its pair is free again when both of the pair's sockets are dropped.
pub struct Port {
    pub socket: UdpSocket,
    pub address: SocketAddr,
    lease: Rc<Lease>,
}

struct Lease {
    even: u16,
    ports: Rc<Ports>,
}

impl Ports {
    pub fn new(range: PortRange) -> Rc<Self> {
        Rc::new(Self { free: RefCell::new(range.pairs().collect()), bound: RefCell::default() })
    }

    /// Binds the first `count` ports of a pair.
    pub fn bind(self: &Rc<Self>, ip: IpAddr, count: u16) -> io::Result<Vec<Port>> {
        // A pair that another program holds goes to the back, so each is tried once.
        let pairs = self.free.borrow().len();
        for _ in 0..pairs {
            let Some(even) = self.free.borrow_mut().pop_front() else { break };
            let lease = Rc::new(Lease { even, ports: self.clone() });
            let port = |offset| {
                let address = SocketAddr::new(ip, even + offset);
                let socket = net::bind_udp(address)?;
                self.bound.borrow_mut().insert(address);
                Ok(Port { socket, address, lease: lease.clone() })
            };
            match (0..count).map(port).collect::<io::Result<_>>() {
                Err(error) if error.kind() == io::ErrorKind::AddrInUse => {}
                bound => return bound,
            }
        }
        Err(io::Error::other("every port of --media-ports is in use"))
    }

    pub fn is_ours(&self, address: SocketAddr) -> bool {
        self.bound.borrow().contains(&address)
    }

    pub fn in_use(&self) -> usize {
        self.bound.borrow().len()
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        self.lease.ports.bound.borrow_mut().remove(&self.address);
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.ports.free.borrow_mut().push_back(self.even);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_long_row_of_ports_that_another_program_holds_is_passed_over() {
        let (range, ip) = (PortRange(19_000, 19_399), [127, 0, 0, 1].into());
        let others = Ports::new(range);
        let held: Vec<_> = (0..100).map(|_| others.bind(ip, 1).unwrap()).collect();
        assert!(Ports::new(range).bind(ip, 2).unwrap()[0].address > held[99][0].address);
    }

    #[test]
    fn a_range_holds_whole_pairs_for_at_least_one_call() {
        let pairs = |text: &str| text.parse().map(|range: PortRange| range.pairs().collect::<Vec<_>>());
        assert_eq!(pairs("65527-65535"), Ok(vec![65528, 65530, 65532, 65534]));
        assert!(["20000-20006", "30000-20000", "20000"].iter().all(|text| pairs(text).is_err()));
    }
}
