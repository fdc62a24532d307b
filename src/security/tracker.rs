//! The second stage of opening: all that depends on earlier messages.

use std::net::SocketAddr;
use std::sync::Arc;

use smallvec::{SmallVec, smallvec};

use super::csk::{Csk, Csks, Keyring};
use super::history::History;
use super::keys::floor_messages;
use super::recent::Recent;
use super::srtcp::{self, Srtcp};
use super::trial::{Candidates, Failure};
use super::{Fault, FaultKind, KeyId, Keys, Message, Opened, body};
use crate::capture::{Event, Origin, Payload};
use crate::wire::Arena;
use crate::wire::mikey::Mikey;

/// The most floor control ports that are remembered from SDP.
pub const MAX_FLOOR_PORTS: usize = 32_768;

/// Follows keys through a capture.
pub struct KeyTracker {
    keys: Arc<Keys>,
    recovered: Keyring,
    history: History,
    floor_ports: Recent<SocketAddr, (), MAX_FLOOR_PORTS>,
}

impl KeyTracker {
    pub fn new(keys: Arc<Keys>) -> Self {
        Self { keys, recovered: Keyring::default(), history: History::default(), floor_ports: Recent::default() }
    }

    /// Adds an MCPTT ID that a hidden identity may stand for.
    pub fn know_identity(&mut self, _identity: &str) {}

    /// Completes what [`Keys::open`] made of an event. Events must come in the order of the capture.
    pub fn settle<'a>(&mut self, event: &'a Event, opened: &mut SmallVec<[Opened<'a>; 1]>, arena: &'a Arena) {
        match event {
            Event::Sip(payload) | Event::Http(payload) => {
                opened.iter_mut().for_each(|opened| self.settle_body(&payload.origin, opened, arena));
            }
            Event::Rtcp(payload) if opened.is_empty() && !srtcp::is_clear(&payload.bytes, arena) => {
                *opened = self.open_srtcp(payload, arena);
            }
            _ => {}
        }
    }

    fn settle_body<'a>(&mut self, origin: &Origin, opened: &mut Opened<'a>, arena: &'a Arena) {
        let body = opened.message.body();
        if let Some(port) = body.sdp().and_then(|sdp| sdp.endpoint(sdp.floor()?)) {
            self.floor_ports.write(port);
        }
        for mikey in body.parts.iter().flat_map(|part| part.mikey) {
            self.learn_rand(mikey, &opened.attempts.worked, origin);
        }
        // A second try may prove a key, which changes the meaning of what still fails: hence a third.
        for round in 0..3 {
            let attempts = &opened.attempts;
            let proves_more = round > 0 && attempts.worked.iter().any(|key| !self.history.is_proven(key, origin));
            attempts.worked.iter().for_each(|key| self.history.prove(key, origin));
            let may_help = attempts.wants_unnamed || attempts.wanted.iter().any(|&id| self.has_key(id));
            if !may_help || round == 2 || round == 1 && !proves_more && !attempts.wants_unnamed {
                break;
            }
            let mut in_message = attempts.wanted.clone();
            in_message.extend(attempts.worked.iter().map(|key| key.id));
            in_message.sort();
            in_message.dedup();
            let candidates = Candidates {
                rings: &[&self.recovered, &self.keys.csks],
                recent: &self.history.recent(origin),
                in_message: &in_message,
                is_proven: &|key| self.history.is_proven(key, origin),
            };
            if round == 0 && !attempts.wanted.iter().any(|&id| self.has_key(id)) && candidates.for_item(None).is_empty()
            {
                break;
            }
            body::open(opened, candidates, arena);
        }
    }

    fn with_id(&self, id: KeyId) -> impl Iterator<Item = &Arc<Csk>> {
        self.recovered.with_id(id).chain(self.keys.csks.with_id(id))
    }

    fn has_key(&self, id: KeyId) -> bool {
        self.with_id(id).next().is_some()
    }

    /// Of several keys with the upload's ID, one that `worked` on the same message is the one meant.
    fn learn_rand(&mut self, mikey: &Mikey, worked: &Csks, origin: &Origin) {
        let (id, Some(rand)) = (KeyId(mikey.csb_id), mikey.rand) else { return };
        let meant: Csks = match worked.iter().find(|key| key.id == id) {
            Some(key) => smallvec![key.clone()],
            None => self.with_id(id).cloned().collect(),
        };
        meant.iter().for_each(|key| self.history.upload(key, rand, origin));
    }

    fn open_srtcp<'a>(&mut self, payload: &'a Payload, arena: &'a Arena) -> SmallVec<[Opened<'a>; 1]> {
        let origin = &payload.origin;
        let Some(packet) = Srtcp::parse(&payload.bytes, |id| self.has_key(id)).filter(Srtcp::may_hold_app) else {
            return SmallVec::new();
        };
        let failure = match self.try_keys(&packet, origin, arena) {
            Ok((rtcp, key)) => {
                let mut messages = floor_messages(rtcp, Some(packet.index()), arena);
                messages.iter_mut().for_each(|message| message.key_user = key.user.get().cloned());
                return messages;
            }
            Err(failure) => failure,
        };
        let mut messages = SmallVec::new();
        if !packet.is_encrypted() {
            messages = floor_messages(packet.rtcp(), Some(packet.index()), arena);
        }
        // The audio's reports are SRTCP under the same key: only the port tells them from a compound with floor control.
        let on_floor_port =
            || [origin.source, origin.destination].iter().any(|end| self.floor_ports.get(end).is_some());
        if messages.is_empty() && (packet.is_evidently_floor_control() || on_floor_port()) {
            messages.push(Opened::new(Message::SealedFloor, Vec::new()));
        }
        match (messages.first_mut(), failure.excuse("SRTCP packets")) {
            (None, _) => {}
            (Some(first), Ok(unopened)) => first.unopened.push(unopened),
            (Some(first), Err(id)) => {
                let detail = format!("the SRTCP packet has a wrong tag under key {id}, which opens other items");
                first.faults.push(Fault { kind: FaultKind::SrtcpTag, detail });
            }
        }
        messages
    }

    fn try_keys<'a>(
        &mut self,
        packet: &Srtcp<'a>,
        origin: &Origin,
        arena: &'a Arena,
    ) -> Result<(&'a [u8], Arc<Csk>), Failure> {
        let recent = self.history.recent(origin);
        let rings = [&self.recovered, &self.keys.csks];
        let candidates = Candidates { rings: &rings, recent: &recent, in_message: &[], is_proven: &|_| false };
        let mut failure = None;
        for key in candidates.for_item(packet.mki) {
            match self.history.open(key, packet, origin, arena) {
                Ok(rtcp) => return Ok((rtcp, key.clone())),
                // The likeliest key comes first, and the verdict is its own.
                Err(this) => failure = failure.or(Some(this)),
            }
        }
        Err(match (packet.mki, failure) {
            (Some(id), failure) => failure.unwrap_or(Failure::NoKey(id)),
            (None, Some(Failure::NoRand(id))) => Failure::NoRand(id),
            (None, _) => Failure::Unnamed,
        })
    }
}
