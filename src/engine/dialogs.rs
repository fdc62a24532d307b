//! All dialogs: finding them by Call-ID, recording what each message changes, and forgetting them.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::sync::Arc;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::Party;
use super::agenda::{Agenda, Alarm};
use super::dialog::{
    Dialog, DialogKey, LastSdp, MAX_ROUTES, RETRANSMISSION_TIME, State, TransactionKey, has_too_many_routes, hash,
};
use super::placement::Place;
use super::roles::{MCPTT_INFO, info_element};
use super::ues::{Ue, Ues};
use crate::capture::{Origin, Timestamp};
use crate::security::Body;
use crate::wire::header::Name;
use crate::wire::sip::{Method, Sip};
use crate::wire::{Arena, Defect};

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
    agenda: Agenda<DialogKey>,
    keys_given: u64,
    /// No dialog has a lower key.
    oldest: u64,
    /// The dialog and the size of each large message, the oldest first.
    large: VecDeque<(DialogKey, usize)>,
    large_octets: usize,
    /// A route set was too long to be remembered.
    has_overflowed: bool,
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
        let mut dialog = Box::new(Dialog::new(key, call_id.clone(), ue.id, ip, now));
        // Most dialogs end at once, and then this entry need not be moved.
        self.agenda.wake_by(key, &mut dialog.alarm, now + RETRANSMISSION_TIME);
        self.all.insert(key, dialog);
        let legs = self.by_call_id.entry(call_id).or_default();
        if legs.len() == MAX_LEGS {
            legs.remove(0);
        }
        legs.push(key);
        ue.dialogs.insert(key);
        key
    }

    pub fn remove(&mut self, key: DialogKey) -> Option<Box<Dialog>> {
        let mut dialog = self.all.remove(&key)?;
        self.agenda.cancel(key, &mut dialog.alarm);
        if let Some(legs) = self.by_call_id.get_mut(&dialog.call_id) {
            legs.retain(|leg| *leg != key);
            if legs.is_empty() {
                self.by_call_id.remove(&dialog.call_id);
            }
        }
        Some(dialog)
    }

    /// Takes out a dialog that has ended or been idle for long enough. `call_seen` gives the time of the last packet
    /// of a dialog's call: a chat call or a pre-established session can be in use all day without SIP in its dialog.
    pub fn next_expired(
        &mut self,
        now: Timestamp,
        call_seen: impl Fn(DialogKey) -> Option<Timestamp>,
    ) -> Option<Box<Dialog>> {
        while self.large_octets > MAX_LARGE_OCTETS {
            let (key, octets) = self.large.pop_front()?;
            self.large_octets -= octets;
            if let Some(dialog) = self.remove(key) {
                return Some(dialog);
            }
        }
        while self.all.len() > MAX_DIALOGS {
            self.oldest += 1;
            if let Some(dialog) = self.remove(DialogKey(self.oldest - 1)) {
                return Some(dialog);
            }
        }
        loop {
            let key = self.agenda.pop_overdue(now)?;
            let dialog = self.all.get_mut(&key)?;
            dialog.alarm = Alarm::default();
            if dialog.state == State::Established {
                dialog.last_seen = dialog.last_seen.max(call_seen(key).unwrap_or_default());
            }
            match dialog.expiry() {
                expiry if expiry < now => return self.remove(key),
                expiry => self.agenda.wake_by(key, &mut dialog.alarm, expiry),
            }
        }
    }

    /// Records a message once it has been judged against the state before it.
    pub fn record(&mut self, place: &Place, origin: &Origin, sip: &Sip, body: Body, defects: &[Defect], ues: &mut Ues) {
        let sdp = LastSdp::of(body, defects, origin.time);
        let octets = sip.head.len() + if let LastSdp::Seen(text, _) = &sdp { text.len() } else { 0 };
        if octets >= LARGE {
            self.large.push_back((place.dialog, octets));
            self.large_octets += octets;
        }
        // The SDP of a refusal lists capabilities, and is neither an offer nor an answer.
        let is_exchanged = !matches!(sdp, LastSdp::None) && sip.status().is_none_or(|status| status < 300);
        if let Some(carrier) = self.get_mut(place.session.unwrap_or(place.dialog)).filter(|_| is_exchanged) {
            carrier.side_mut(place.sender).sdp = sdp.clone();
        }
        // The SDP that a REFER's entry seems to lack may have been there and unreadable, and counted a version.
        let lacks_sdp =
            sip.method == Method::Refer && matches!(sdp, LastSdp::None) && sip.is_request() && !body.parts.is_empty();
        if let Some(session) = place.session.filter(|_| lacks_sdp).and_then(|key| self.get_mut(key)) {
            session.side_mut(place.sender).sdp = LastSdp::Hidden;
        }
        let Some(dialog) = self.all.get_mut(&place.dialog) else { return };
        self.has_overflowed |= dialog.is_mcptt && has_too_many_routes(sip);
        match sip.status() {
            None => record_request(dialog, place, origin.time, sip, body, sdp, ues),
            Some(_) => record_response(dialog, place, origin.time, sip, sdp, ues),
        }
        let expiry = dialog.expiry();
        self.agenda.wake_by(place.dialog, &mut dialog.alarm, expiry);
    }

    pub fn limit_note(&self) -> Option<String> {
        self.has_overflowed.then(|| {
            format!("A dialog had more than {MAX_ROUTES} Record-Route entries. Its requests' Route was not checked.")
        })
    }
}

fn record_request(
    dialog: &mut Dialog,
    place: &Place,
    time: Timestamp,
    sip: &Sip,
    body: Body,
    sdp: LastSdp,
    ues: &mut Ues,
) {
    let is_answer = matches!(sip.method, Method::Ack | Method::Prack)
        && !matches!(std::mem::take(&mut dialog.open_offer), LastSdp::None);
    match dialog.transactions.iter_mut().rfind(|transaction| Some(transaction.key) == place.transaction) {
        Some(invite) if sip.method == Method::Ack => (invite.head, invite.offer) = (None, LastSdp::None),
        Some(transaction) if !is_answer => transaction.offer = sdp,
        _ => {}
    }
    dialog.note_request(place.sender, sip, time);
    let Some(ue) = ues.get_mut(place.ue).filter(|_| place.sender == Party::Ue) else { return };
    ue.note_request(sip, body);
    if place.is_initial && sip.method == Method::Invite && dialog.is_mcptt {
        dialog.is_pre_established = info_element(body, "session-type").is_none();
        if body.part(MCPTT_INFO).is_none() {
            ue.session = Some(place.dialog);
        }
    }
}

fn record_response(dialog: &mut Dialog, place: &Place, time: Timestamp, sip: &Sip, sdp: LastSdp, ues: &mut Ues) {
    let status = sip.status().unwrap_or(0);
    let mut is_offer_refused = false;
    if let Some(transaction) = dialog.transactions.iter_mut().rfind(|t| Some(t.key) == place.transaction) {
        let is_reliable = (200..300).contains(&status) || (status < 200 && sip.headers.has(Name::RSeq));
        if transaction.method == Method::Invite && is_reliable && !matches!(sdp, LastSdp::None) {
            if matches!(transaction.offer, LastSdp::None) && !transaction.has_early_sdp && !transaction.is_acknowledged
            {
                dialog.open_offer = sdp;
            }
            transaction.has_early_sdp |= status < 200;
        }
        if status >= 200 && !transaction.is_complete() {
            (transaction.final_status, transaction.final_tag) = (Some(status), hash(sip.to.tag));
            transaction.final_time = time;
            is_offer_refused = status >= 300 && !matches!(transaction.offer, LastSdp::None);
            if transaction.method == Method::Register {
                let arena = Arena::new();
                let request = transaction.head.as_ref().map(|head| head.headers(&arena));
                ues.note_registration(place.ue, time, request, sip);
            }
            if transaction.method != Method::Invite {
                (transaction.head, transaction.offer) = (None, LastSdp::None);
            }
        }
    }
    dialog.note_response(place.sender, sip, place.is_initial);
    if dialog.state == State::Ended {
        (dialog.side_mut(Party::Ue).sdp, dialog.side_mut(Party::Server).sdp) = (LastSdp::Hidden, LastSdp::Hidden);
    } else if is_offer_refused {
        // Implementations disagree on whether the next version follows the refused one.
        dialog.side_mut(place.sender.other()).sdp = LastSdp::Hidden;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::capture::{FrameNumber, Transport};
    use crate::engine::ues::MAX_UES;

    fn origin() -> Origin {
        let (end, time) = (([192, 0, 2, 1], 5060).into(), Timestamp::default());
        Origin { frame: FrameNumber(1), time, source: end, destination: end, transport: Transport::Udp }
    }

    #[test]
    fn a_full_table_gives_up_its_oldest_dialogs_and_no_more() {
        let (mut ues, mut dialogs, now) = (Ues::default(), Dialogs::default(), origin().time);
        let ue = ues.add(&origin(), Party::Ue, None);
        let keys: Vec<_> = (0..MAX_DIALOGS + 3).map(|_| dialogs.add("call", ues.get_mut(ue).unwrap(), now)).collect();
        dialogs.remove(keys[1]);
        let forgotten: Vec<_> = std::iter::from_fn(|| Some(dialogs.next_expired(now, |_| None)?.key)).collect();
        assert_eq!(forgotten, [keys[0], keys[2]]);
    }

    #[test]
    fn a_full_table_gives_up_its_oldest_ues_and_no_more() {
        let (mut ues, now) = (Ues::default(), origin().time);
        let ids: Vec<_> = (0..MAX_UES + 3).map(|_| ues.add(&origin(), Party::Ue, None)).collect();
        ues.remove(ids[1]);
        let forgotten: Vec<_> = std::iter::from_fn(|| ues.next_idle(now).and_then(|id| ues.remove(id))).collect();
        assert_eq!(forgotten.iter().map(|ue| ue.id).collect::<Vec<_>>(), [ids[0], ids[2]]);
    }
}
