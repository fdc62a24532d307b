//! The one server that requests from UEs go to.

use std::net::SocketAddr;
use std::str::FromStr;

use super::flow::Transport;
use crate::live::address::resolve;
use crate::wire::text::{digits, strip_prefix_ignore_case, unwrap};
use crate::wire::uri::split_host_port;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Upstream {
    /// Without one, each UE's own.
    pub(super) transport: Option<Transport>,
    /// The name or address that its certificate must be for.
    pub(super) host: String,
    pub address: SocketAddr,
}

/// Reads `[udp:|tcp:|tls:]HOST[:PORT]`, or a port on loopback.
impl FromStr for Upstream {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let after = |transport: Transport| strip_prefix_ignore_case(text, transport.as_str())?.strip_prefix(':');
        let transport = Transport::ALL.into_iter().find(|&transport| after(transport).is_some());
        let rest = transport.and_then(after).unwrap_or(text);
        let (host, port) = if digits::<u64>(rest).is_some() { ("", rest) } else { split_host_port(rest) };
        let host = if host.is_empty() { "127.0.0.1" } else { host };
        let port = match port {
            "" if !rest.is_empty() => Some(transport.unwrap_or(Transport::Udp).default_port()),
            _ => digits(port).filter(|&port| port != 0),
        };
        let port = port.ok_or("expected [udp:|tcp:|tls:]HOST[:PORT], such as tls:mcx.example.org:5061")?;
        Ok(Self { transport, host: unwrap(host, b'[', b']').to_owned(), address: resolve(host, port)? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_transport_gives_the_default_port() {
        let read =
            |text: &str| text.parse().map(|upstream: Upstream| (upstream.transport, upstream.address.to_string()));
        assert_eq!(read("tls:[::1]"), Ok((Some(Transport::Tls), "[::1]:5061".into())));
        assert_eq!(read("192.0.2.1"), Ok((None, "192.0.2.1:5060".into())));
        assert_eq!(read("TCP:5070"), Ok((Some(Transport::Tcp), "127.0.0.1:5070".into())));
        assert!(["", "192.0.2.1:0", "192.0.2.1:x", "::1"].iter().all(|text| read(text).is_err()));
    }
}
