//! Where a UE's packets come from and go to.

use std::net::SocketAddr;

use smallvec::SmallVec;

/// The most ports that are remembered for one UE.
pub const MAX_PORTS: usize = 16;

/// One IP address with its ports. A capture may hold them for a hundred thousand UEs.
#[derive(Debug)]
pub struct Endpoints {
    first: SocketAddr,
    /// The newest last.
    later_ports: SmallVec<[u16; 4]>,
}

impl Endpoints {
    pub fn new(first: SocketAddr) -> Self {
        Self { first, later_ports: SmallVec::new() }
    }

    pub fn first(&self) -> SocketAddr {
        self.first
    }

    pub fn iter(&self) -> impl Iterator<Item = SocketAddr> {
        std::iter::once(self.first).chain(self.later_ports.iter().map(|&port| self.with_port(port)))
    }

    pub fn contains(&self, endpoint: SocketAddr) -> bool {
        endpoint.ip() == self.first.ip()
            && (endpoint.port() == self.first.port() || self.later_ports.contains(&endpoint.port()))
    }

    /// Returns the endpoint that has given way to it, which is never the first.
    pub fn add_port(&mut self, port: u16) -> Option<SocketAddr> {
        let oldest = (1 + self.later_ports.len() == MAX_PORTS).then(|| self.later_ports.remove(0));
        self.later_ports.push(port);
        oldest.map(|port| self.with_port(port))
    }

    fn with_port(&self, port: u16) -> SocketAddr {
        let mut endpoint = self.first;
        endpoint.set_port(port);
        endpoint
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn past_the_limit_the_oldest_port_but_the_first_gives_way() {
        let at = |host, port| SocketAddr::from(([192, 0, 2, host], port));
        let mut endpoints = Endpoints::new(at(1, 5060));
        let given_way: Vec<_> = (1..=MAX_PORTS as u16).filter_map(|port| endpoints.add_port(port)).collect();
        assert_eq!((given_way, endpoints.iter().count()), (vec![at(1, 1)], MAX_PORTS));
        let asked = [at(1, 5060), at(1, 2), at(1, 1), at(2, 2)];
        assert_eq!(asked.map(|endpoint| endpoints.contains(endpoint)), [true, true, false, false]);
    }
}
