//! Decides where a message goes and what it looks like there: a stateless proxy (RFC 3261 16.11) with one upstream.
//!
//! What is judged is one UE-to-server leg on which the proxy stands as the P-CSCF. A UE's message is judged as it
//! was sent. The server's is judged with the routing headers that the UE got, because the UE has to echo and follow
//! those, and with its body as the server sent it: no edit of SDP is ever judged.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use super::calls::Calls;
use super::directory::Directory;
use super::flow::{Flow, Peer, Side, Tokens, Transport};
use super::pending::Pending;
use super::routable::{Refusal, Routable};
use super::upstream::Upstream;
use crate::live::Context;
use crate::live::notice::Trouble;
use crate::wire::Arena;
use crate::wire::edit::Edits;
use crate::wire::header::{Name, split_block};
use crate::wire::sip::{Method, Sip};
use crate::wire::text::digits;
use crate::wire::uri::Uri;
use crate::wire::value::Value;

/// The Via parameter that holds the way back.
const FLOW_PARAMETER: &str = "mcx-flow";

/// A message on its way out.
pub struct Delivery {
    pub to: Peer,
    pub bytes: Vec<u8>,
    /// What to judge in its place, for a message from the upstream.
    pub judged: Option<Vec<u8>>,
}

/// The proxy's place in the network.
pub struct Topology {
    pub upstream: Upstream,
    /// Our listener for the upstream.
    pub upstream_facing: SocketAddr,
    /// The ports of all our listeners.
    pub ports: Vec<u16>,
    /// Host names under which UEs know the proxy.
    pub aliases: Vec<String>,
}

pub struct Router {
    topology: Topology,
    tokens: Tokens,
    hasher: RandomState,
    pub directory: Directory,
    pub calls: Calls,
    pub pending: Pending,
    context: Rc<Context>,
}

impl Router {
    pub fn new(topology: Topology, tokens: Tokens, calls: Calls, context: Rc<Context>) -> Self {
        let (hasher, directory, pending) = Default::default();
        Self { topology, tokens, hasher, directory, calls, pending, context }
    }

    pub fn route(&mut self, bytes: &[u8], from: Flow) -> Option<Delivery> {
        let arena = Arena::new();
        let sip = Sip::parse(bytes, &arena, &mut Vec::new());
        match Routable::read(bytes, sip, &arena) {
            Some(message) if sip.is_request() => self.request(&message, from),
            Some(message) => self.response(&message, from),
            None => self.pass_on(bytes, &sip, from, "has no SIP start line, no Via or no end of headers"),
        }
    }

    /// Answers a request of ours in place of the peer on `flow`. The answer takes the way of any response, which
    /// also releases the call.
    pub fn answer_for(&mut self, flow: Flow, request: &[u8], refusal: Refusal) -> Option<Delivery> {
        let arena = Arena::new();
        let request = Routable::read(request, Sip::parse(request, &arena, &mut Vec::new()), &arena)?;
        self.pending.abandon(request.transaction()?);
        let delivery = self.route(&request.refuse(refusal)?, flow)?;
        Some(Delivery { judged: None, ..delivery })
    }

    /// The flow to the upstream for what comes from `ue`.
    pub fn upstream_for(&self, ue: Flow) -> Flow {
        let Topology { upstream, upstream_facing, .. } = &self.topology;
        let transport = upstream.transport.unwrap_or(ue.transport);
        let owner = if transport.is_stream() { self.hasher.hash_one(ue) | 1 } else { 0 };
        Flow { side: Side::Upstream, transport, local: *upstream_facing, remote: upstream.address, owner }
    }

    fn request(&mut self, message: &Routable, from: Flow) -> Option<Delivery> {
        let Routable { sip, head, .. } = message;
        let (sender, mut edits) = (message.sender(from), Edits::new(message.bytes));
        let named = self.pop_own_routes(message, from, &mut edits);
        let (to, ue) = match from.side {
            Side::Ue => {
                let upstream = self.upstream_for(sender.flow);
                self.directory.learn(sip, sender, upstream);
                (upstream.into(), sender)
            }
            Side::Upstream => {
                let Some(ue) = named.or_else(|| self.directory.addressee(sip)) else {
                    return self.refuse(message, sender, Refusal::NotFound, "it is for no UE that the proxy knows");
                };
                self.directory.learn_dialog(sip, ue);
                (ue, ue)
            }
        };
        if let Some(hops) = head.first(Name::MaxForwards) {
            match digits::<u32>(hops.value) {
                Some(0) => return self.refuse(message, sender, Refusal::TooManyHops, "Max-Forwards is 0"),
                Some(left) => edits.replace(hops.value, (left - 1).to_string()),
                None => {}
            }
        }
        let branch = self.push_own_headers(message, sender, to.flow, ue, &mut edits);
        let (delivery, anchored) = self.finish(message, edits, from, to, ue.flow);
        if let Err(error) = anchored {
            self.give_up(Trouble::NoPorts, || format!("refused {} from {from}: {error}", sip.label()));
            return self.answer_for(to.flow, &delivery.bytes, Refusal::Unavailable);
        }
        if sip.method != Method::Ack {
            let must_repeat = from.transport.is_stream() && !to.flow.transport.is_stream();
            self.pending.sent((branch, sip.method), to, must_repeat.then_some(&delivery.bytes));
        }
        Some(delivery)
    }

    /// Takes our own entries off the top of Route, and returns the UE that they name.
    fn pop_own_routes(&self, message: &Routable, from: Flow, edits: &mut Edits) -> Option<Peer> {
        let mut routes = message.sip.headers.items(Name::Route).map(|route| Uri::parse(Value::address(route).main));
        let first = routes.next()?;
        let named = self.tokens.open(first.user).filter(|peer| peer.flow.side == Side::Ue);
        let is_our_host = first.ip() == Some(from.local.ip())
            || self.topology.aliases.iter().any(|alias| alias.eq_ignore_ascii_case(first.host));
        let port = digits(first.port).unwrap_or(from.transport.default_port());
        if named.is_some() || is_our_host && self.topology.ports.contains(&port) {
            let is_pair = !first.user.is_empty() && routes.next().is_some_and(|second| second.user == first.user);
            message.head.pop(Name::Route, 1 + usize::from(is_pair), edits);
        }
        named
    }

    /// Adds our Via, and what keeps us in the path of later requests. Returns our branch's number.
    fn push_own_headers(&self, message: &Routable, sender: Peer, out: Flow, ue: Peer, edits: &mut Edits) -> u64 {
        let Routable { sip, head, .. } = message;
        let (number, branch) = message.next_branch(&self.hasher);
        // With `alias` the upstream may send its own requests back over our connection (RFC 5923).
        let alias = if out.side == Side::Upstream && out.transport == Transport::Tls { ";alias" } else { "" };
        let (transport, back) = (out.transport.as_str(), self.tokens.seal(sender));
        let via = format!("SIP/2.0/{transport} {};branch={branch};{FLOW_PARAMETER}={back}{alias}", out.local);
        head.push(Name::Via, &via, edits);
        let own_uri = |flow: Flow| {
            let transport = flow.transport.as_str().to_ascii_lowercase();
            format!("<sip:{}@{};transport={transport};lr>", self.tokens.seal(ue), flow.local)
        };
        let makes_dialog = match sip.method {
            Method::Invite | Method::Subscribe | Method::Refer => sip.to.tag.is_none(),
            // Any NOTIFY may be the one that makes the subscriber's dialog (RFC 6665).
            Method::Notify => true,
            _ => false,
        };
        if makes_dialog {
            // One entry for each side, which may differ in address and transport (RFC 5658).
            head.push(Name::RecordRoute, &format!("{}, {}", own_uri(out), own_uri(sender.flow)), edits);
        } else if sip.method == Method::Register && out.side == Side::Upstream {
            head.push(Name::Path, &own_uri(out), edits);
        }
        number
    }

    fn response(&mut self, message: &Routable, from: Flow) -> Option<Delivery> {
        let sip = &message.sip;
        let back = message.via.parameters.get(FLOW_PARAMETER).and_then(|token| self.tokens.open(token));
        let Some(to) = back.filter(|to| to.flow.side != from.side) else {
            return self.pass_on(message.bytes, sip, from, "is a response without the proxy's Via on top");
        };
        let status = sip.status().unwrap_or(0);
        if let Some(transaction) = message.transaction() {
            self.pending.answered(transaction, status, &self.context.notices);
        }
        if (sip.method, status) == (Method::Register, 200) && sip.contact().is_some() && !sip.headers.has(Name::Path) {
            let text = || format!("{from} registered a UE and returned no Path: its requests may go around the proxy");
            self.context.notices.say(Trouble::Bypass, text);
        }
        let mut edits = Edits::new(message.bytes);
        message.head.pop(Name::Via, 1, &mut edits);
        let ue = if from.side == Side::Ue { from } else { to.flow };
        let (delivery, anchored) = self.finish(message, edits, from, to, ue);
        if let Err(error) = anchored {
            self.give_up(Trouble::NoPorts, || {
                format!("cannot relay the media of {} from {from}: {error}", sip.label())
            });
        }
        Some(delivery)
    }

    /// Completes the edits of the headers with those of the body. Where media cannot be anchored, the SDP stays.
    fn finish(
        &mut self,
        message: &Routable,
        mut edits: Edits,
        from: Flow,
        to: Peer,
        ue: Flow,
    ) -> (Delivery, io::Result<()>) {
        let Routable { sip, head, bytes, arena, .. } = message;
        let length = head.first(Name::ContentLength);
        // A stream has no other end to a message than its Content-Length (RFC 3261 18.3).
        let is_first_on_stream = to.flow.transport.is_stream() && !from.transport.is_stream();
        if is_first_on_stream && let Some((_, rest)) = split_block(bytes.trim_ascii_start()) {
            edits.replace(&rest[sip.body.len()..], "");
        }
        let with_length = |mut edits: Edits, growth: isize| {
            match length {
                Some(length) => edits.adjust_length(length.value, growth),
                None if is_first_on_stream => {
                    head.push(
                        Name::ContentLength,
                        &sip.body.len().saturating_add_signed(growth).to_string(),
                        &mut edits,
                    );
                }
                None => {}
            }
            edits.apply()
        };
        let judged = (from.side == Side::Upstream).then(|| with_length(edits.clone(), 0));
        let before = edits.growth();
        let anchored = self.calls.follow(sip, from, ue, arena, &mut edits);
        let growth = edits.growth() - before;
        (Delivery { to, bytes: with_length(edits, growth), judged }, anchored)
    }

    /// Sends what cannot be routed by its headers to the other side as it is.
    fn pass_on(&mut self, bytes: &[u8], sip: &Sip, from: Flow, flaw: &str) -> Option<Delivery> {
        let to = match from.side {
            Side::Ue => {
                self.directory.learn_dialog(sip, from.into());
                Some(self.upstream_for(from).into())
            }
            Side::Upstream => self.directory.addressee(sip).or_else(|| self.directory.user_of(from)),
        };
        let Some(to) = to else {
            self.give_up(Trouble::Unroutable, || format!("dropped a message from {from}: it {flaw}, and names no UE"));
            return None;
        };
        self.context.notices.say(Trouble::Unreadable, || format!("passed on a message from {from} that {flaw}"));
        Some(Delivery { to, bytes: bytes.to_vec(), judged: (from.side == Side::Upstream).then(|| bytes.to_vec()) })
    }

    fn refuse(&self, request: &Routable, sender: Peer, refusal: Refusal, reason: &str) -> Option<Delivery> {
        self.give_up(Trouble::Unroutable, || format!("refused {} from {}: {reason}", request.sip.label(), sender.flow));
        Some(Delivery { to: sender, bytes: request.refuse(refusal)?, judged: None })
    }

    /// Says why a message goes no further, and keeps the checker from blaming anybody for what follows from that.
    fn give_up(&self, trouble: Trouble, text: impl FnOnce() -> String) {
        self.context.notices.say(trouble, text);
        self.context.feed.not_forwarded(Duration::ZERO);
    }
}
