//! All dialogs: finding them by Call-ID, recording what each message changes, and forgetting them.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::sync::Arc;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::Party;
use super::dialog::{Dialog, DialogKey, LastSdp, State, TransactionKey};
use super::placement::Place;
use super::roles::MCPTT_INFO;
use super::rota::Rota;
use super::ues::{MAX_ALIASES, Ue, Ues};
use crate::capture::{Origin, Timestamp};
use crate::security::Body;
use crate::wire::Arena;
use crate::wire::sip::{Method, Sip};

/// The most dialogs that are remembered at once.
pub const MAX_DIALOGS: usize = 500_000;
/// The most UEs that are followed under one Call-ID.
pub const MAX_LEGS: usize = 64;
/// The most octets of large messages that dialogs keep parts of. Past it, the dialog with the oldest is forgotten.
pub const MAX_LARGE_OCTETS: usize = 64 << 20;

/// From this size on, a head and its SDP are counted against that.
const LARGE: usize = 16 << 10;

#[derive(Default)]
pub struct Dialogs {
    all: HashMap<DialogKey, Box<Dialog>>,
    by_call_id: HashMap<Arc<str>, SmallVec<[DialogKey; 2]>>,
    rota: Rota<DialogKey, 16>,
    keys_given: u64,
    /// The dialog and the size of each large message, the oldest first.
    large: VecDeque<(DialogKey, usize)>,
    large_octets: usize,
}

impl Dialogs {
    pub fn get(&self, key: DialogKey) -> Option<&Dialog> {
        self.all.get(&key).map(Box::as_ref)
    }

    pub fn get_mut(&mut self, key: DialogKey) -> Option<&mut Dialog> {
        self.all.get_mut(&key).map(Box::as_mut)
    }

    /// One for each UE: a proxy leaves the Call-ID as it is.
    pub fn legs(&self, call_id: &str) -> impl Iterator<Item = &Dialog> + Clone {
        self.by_call_id.get(call_id).into_iter().flatten().filter_map(|&key| self.get(key))
    }

    pub fn new_transaction_key(&mut self) -> TransactionKey {
        self.keys_given += 1;
        TransactionKey(self.keys_given)
    }

    pub fn add(&mut self, call_id: &str, ue: &mut Ue, now: Timestamp) -> DialogKey {
        self.keys_given += 1;
        let (key, call_id, ip): (_, Arc<str>, IpAddr) = (DialogKey(self.keys_given), call_id.into(), ue.ip());
        self.all.insert(key, Box::new(Dialog::new(key, call_id.clone(), ue.id, ip, now)));
        self.rota.push(key, now);
        let legs = self.by_call_id.entry(call_id).or_default();
        if legs.len() == MAX_LEGS {
            legs.remove(0);
        }
        legs.push(key);
        if ue.dialogs.len() == MAX_ALIASES {
            ue.dialogs.remove(0);
        }
        ue.dialogs.push(key);
        key
    }

    pub fn remove(&mut self, key: DialogKey) -> Option<Box<Dialog>> {
        let dialog = self.all.remove(&key)?;
        if let Some(legs) = self.by_call_id.get_mut(&dialog.call_id) {
            legs.retain(|leg| *leg != key);
            if legs.is_empty() {
                self.by_call_id.remove(&dialog.call_id);
            }
        }
        Some(dialog)
    }

    /// Takes out a dialog that has ended or been idle for long enough.
    pub fn next_expired(&mut self, now: Timestamp) -> Option<Box<Dialog>> {
        while self.large_octets > MAX_LARGE_OCTETS {
            let (key, octets) = self.large.pop_front()?;
            self.large_octets -= octets;
            if let Some(dialog) = self.remove(key) {
                return Some(dialog);
            }
        }
        loop {
            let is_too_full = self.all.len() > MAX_DIALOGS;
            let key = self.rota.pop(now, is_too_full)?;
            match self.get(key) {
                Some(dialog) if is_too_full || dialog.is_expired(now) => return self.remove(key),
                Some(_) => self.rota.push(key, now),
                None => {}
            }
        }
    }

    /// Records a message once it has been judged against the state before it.
    pub fn record(&mut self, place: &Place, origin: &Origin, sip: &Sip, body: Body, ues: &mut Ues) {
        let sdp = LastSdp::of(body, origin.time);
        let octets = sip.head.len() + if let LastSdp::Seen(text, _) = &sdp { text.len() } else { 0 };
        if octets >= LARGE {
            self.large.push_back((place.dialog, octets));
            self.large_octets += octets;
        }
        if let Some(carrier) =
            self.get_mut(place.session.unwrap_or(place.dialog)).filter(|_| !matches!(sdp, LastSdp::None))
        {
            carrier.side_mut(place.sender).sdp = sdp.clone();
        }
        let Some(dialog) = self.get_mut(place.dialog) else { return };
        let index = dialog.transactions.iter().rposition(|transaction| Some(transaction.key) == place.transaction);
        let mut transaction = index.map(|index| &mut dialog.transactions[index]);
        let Some(status) = sip.status() else {
            match &mut transaction {
                Some(invite) if sip.method == Method::Ack => (invite.head, invite.offer) = (None, LastSdp::None),
                Some(transaction) => transaction.offer = sdp,
                None => {}
            }
            dialog.note_request(place.sender, sip, origin.time);
            if let Some(ue) = ues.get_mut(place.ue).filter(|_| place.sender == Party::Ue) {
                ue.note_request(sip, body);
                // An INVITE that names no call sets up a pre-established session (TS 24.379 8.2.1).
                if place.is_initial
                    && sip.method == Method::Invite
                    && dialog.is_mcptt
                    && body.part(MCPTT_INFO).is_none()
                {
                    ue.session = Some(place.dialog);
                }
            }
            return;
        };
        let is_initial = transaction.as_ref().is_some_and(|transaction| transaction.is_initial);
        if let Some(transaction) = transaction.filter(|_| status >= 200) {
            transaction.final_status.get_or_insert(status);
            if transaction.method == Method::Register {
                let arena = Arena::new();
                let request = transaction.head.as_deref().map(|head| Sip::parse_head(head, &arena, &mut Vec::new()));
                ues.note_registration(place.ue, origin.time, request.as_ref(), sip);
            }
            if transaction.method != Method::Invite {
                (transaction.head, transaction.offer) = (None, LastSdp::None);
            }
        }
        dialog.note_response(place.sender, sip, is_initial);
        if dialog.state == State::Ended {
            (dialog.side_mut(Party::Ue).sdp, dialog.side_mut(Party::Server).sdp) = (LastSdp::Hidden, LastSdp::Hidden);
        }
    }
}
