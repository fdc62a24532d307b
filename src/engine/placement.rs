//! Finding the UE, the dialog and the transaction that a SIP message belongs to.
//!
//! A message that is seen on several hops is placed once, on the leg that has the UE at one end. Transactions are
//! matched by branch and never by port, because a server may send from another address than its Via names.

use smallvec::SmallVec;

use super::dialog::{Dialog, DialogKey, LastSdp, State, Transaction, TransactionKey, hash};
use super::dialogs::Dialogs;
use super::roles::{self, Servers};
use super::ues::{Ue, Ues, ends};
use super::{Party, UeId};
use crate::capture::Origin;
use crate::security::Body;
use crate::wire::header::Name;
use crate::wire::sip::{Method, Sip};
use crate::wire::uri;
use crate::wire::value::Value;

/// The most distinct responses to one request that are remembered.
pub const MAX_RESPONSES: usize = 8;

pub enum Placement {
    OnLeg(Place),
    OtherHop,
    NotMcptt,
}

#[derive(Debug, Clone, Copy)]
pub struct Place {
    pub ue: UeId,
    pub sender: Party,
    pub dialog: DialogKey,
    /// For an ACK, the INVITE's. None if the capture missed the request.
    pub transaction: Option<TransactionKey>,
    /// The pre-established session that a REFER, or the response to one, is about.
    pub session: Option<DialogKey>,
    /// A request outside any dialog, or a response to one.
    pub is_initial: bool,
    pub is_retransmission: bool,
}

pub fn place(
    origin: &Origin,
    sip: &Sip,
    body: Body,
    servers: &mut Servers,
    ues: &mut Ues,
    dialogs: &mut Dialogs,
) -> Placement {
    let via_count = sip.headers.items(Name::Via).count();
    let mut placer = Placer { origin, sip, body, branch: hash(sip.branch()), via_count, servers, ues, dialogs };
    let placed = if sip.is_request() { placer.request() } else { placer.response() };
    let Some(place) = placed else {
        let is_mcptt = roles::is_mcptt(sip, body) || dialogs.legs(sip.call_id).any(|leg| leg.is_mcptt);
        return if is_mcptt { Placement::OtherHop } else { Placement::NotMcptt };
    };
    if let Some(dialog) = dialogs.get_mut(place.dialog) {
        dialog.last_seen = origin.time;
        dialog.is_mcptt = dialog.is_mcptt || roles::is_mcptt(sip, body);
    }
    ues.note_address(place.ue, origin, place.sender, sip);
    if place.sender == Party::Ue && sip.is_request() {
        servers.add(origin.destination);
    }
    Placement::OnLeg(place)
}

struct Placer<'p, 'a> {
    origin: &'p Origin,
    sip: &'p Sip<'a>,
    body: Body<'a>,
    branch: u64,
    via_count: usize,
    servers: &'p mut Servers,
    ues: &'p mut Ues,
    dialogs: &'p mut Dialogs,
}

impl Placer<'_, '_> {
    fn cseq(&self) -> Option<u32> {
        self.sip.cseq.map(|cseq| cseq.number)
    }

    fn request(&mut self) -> Option<Place> {
        self.unmask_proxy();
        let known = self.dialogs.legs(self.sip.call_id).find_map(|leg| Some((leg.key, self.sender_on(leg)?)));
        let (key, sender) = match known {
            Some(found) => found,
            None => self.new_leg_for_request()?,
        };
        let (sip, cseq) = (self.sip, self.cseq());
        let new_key = self.dialogs.new_transaction_key();
        let session = (sip.method == Method::Refer).then(|| self.session_of(key)).flatten();
        let dialog = self.dialogs.get_mut(key)?;
        let mut place = Place {
            ue: dialog.ue,
            sender,
            dialog: key,
            transaction: None,
            session,
            is_initial: false,
            is_retransmission: false,
        };
        let mut own = dialog.transactions.iter_mut().rev().filter(|transaction| transaction.sender == sender);
        if sip.method == Method::Ack {
            let mut invites: SmallVec<[_; 4]> =
                own.filter(|transaction| transaction.method == Method::Invite).collect();
            let awaits_one = |invite: &&mut Transaction| invite.final_status.is_some() && !invite.is_acknowledged;
            let index =
                invites.iter().position(|invite| invite.cseq == cseq).or_else(|| invites.iter().position(awaits_one));
            if let Some(invite) = index.map(|index| &mut invites[index]) {
                place.transaction = Some(invite.key);
                place.is_retransmission = std::mem::replace(&mut invite.is_acknowledged, true);
                // The server acknowledges a response that the tap missed.
                if sender == Party::Server && invite.final_status.is_none() {
                    self.ues.get_mut(place.ue)?.missed_at = Some(self.origin.time);
                }
            }
            return Some(place);
        }
        if let Some(first) = own.find(|t| t.method == sip.method && t.cseq == cseq && t.branch == self.branch) {
            return Some(Place { transaction: Some(first.key), is_retransmission: true, ..place });
        }
        place.is_initial = is_initial(sip, sender, dialog);
        if place.is_initial {
            dialog.begin(sender, sip);
        }
        dialog.add_transaction(Transaction {
            key: new_key,
            sender,
            method: sip.method,
            cseq,
            branch: self.branch,
            via_count: self.via_count,
            is_initial: place.is_initial,
            session,
            head: Some(sip.head.into()),
            offer: LastSdp::None,
            final_status: None,
            responses: SmallVec::new(),
            is_acknowledged: false,
            time: self.origin.time,
        });
        Some(Place { transaction: Some(new_key), ..place })
    }

    /// Who sent a request, if it travels on this leg.
    fn sender_on(&self, leg: &Dialog) -> Option<Party> {
        let Origin { source, destination, .. } = *self.origin;
        let is_copy = |sender| {
            let same = |t: &Transaction| t.sender == sender && t.method == self.sip.method && t.cseq == self.cseq();
            leg.transactions.iter().any(|transaction| same(transaction) && transaction.via_count != self.via_count)
        };
        let sender = match (source.ip() == leg.ue_ip, destination.ip() == leg.ue_ip) {
            (false, false) => return None,
            (true, false) => Party::Ue,
            (false, true) => Party::Server,
            // One host holds both ends, so the tags and the ports must tell.
            (true, true) => {
                let has_from_tag = |party| leg.side(party).tag.as_deref() == self.sip.from.tag;
                let by_tag = [Party::Ue, Party::Server].into_iter().find(|&party| has_from_tag(party));
                let sender = by_tag.or_else(|| self.servers.side_of(source, self.ues)).unwrap_or(Party::Server);
                let (ue_end, _) = ends(self.origin, sender);
                let is_elsewhere = self.servers.side_of(ue_end, self.ues) == Some(Party::Server)
                    || (sender == Party::Ue && self.via_count > 1 && self.ues.at(source).is_none());
                if is_elsewhere {
                    return None;
                }
                sender
            }
        };
        (!is_copy(sender)).then_some(sender)
    }

    /// What was taken for a UE, because a server's request went to it, is a proxy if it passes that request on.
    fn unmask_proxy(&mut self) {
        let is_passed_on = |leg: &&Dialog| {
            let ue = self.ues.get(leg.ue).filter(|ue| ue.via_host.is_none() && ue.ip() == self.origin.source.ip());
            ue.is_some()
                && self.sip.to.tag.is_none()
                && leg.transactions.first().is_some_and(|first| {
                    first.sender == Party::Server && first.cseq == self.cseq() && first.via_count < self.via_count
                })
        };
        let Some((key, ue)) = self.dialogs.legs(self.sip.call_id).find(is_passed_on).map(|leg| (leg.key, leg.ue))
        else {
            return;
        };
        self.dialogs.remove(key);
        self.ues
            .remove(ue)
            .into_iter()
            .flat_map(|proxy| proxy.endpoints)
            .for_each(|endpoint| self.servers.add(endpoint));
    }

    fn new_leg_for_request(&mut self) -> Option<(DialogKey, Party)> {
        let Self { origin, sip, body, .. } = *self;
        let is_wanted = sip.method == Method::Register || roles::is_mcptt(sip, body);
        let is_near_ue = [origin.source, origin.destination]
            .iter()
            .any(|end| self.ues.latest_at(end.ip()).is_some_and(|ue| ue.is_mcptt));
        if !is_wanted && !is_near_ue {
            return None;
        }
        let Some(sender) = self.servers.sender_of(origin, sip, body, self.ues) else {
            // The next hop of a UE's request is the network's too.
            let is_from_ue = |leg: &Dialog| leg.transactions.first().is_some_and(|first| first.sender == Party::Ue);
            if self.dialogs.legs(sip.call_id).any(is_from_ue)
                && self.servers.side_of(origin.destination, self.ues).is_none()
            {
                self.servers.add(origin.destination);
            }
            return None;
        };
        let has_tags = |leg: &Dialog| {
            let tag = |party| leg.side(party).tag.as_deref();
            leg.state == State::Established
                && sip.to.tag.is_some()
                && tag(sender) == sip.from.tag
                && tag(sender.other()) == sip.to.tag
        };
        let found = self.ue_for(sender, sender);
        match found.and_then(|ue| self.dialog_of(ue, has_tags)) {
            Some(key) => Some((key, sender)),
            None if found.is_none() && !is_wanted => None,
            None => Some((self.add_leg(found.map(|ue| ue.id), sender, sender)?, sender)),
        }
    }

    /// One of the UE's own dialogs, for a message whose Call-ID is wrong.
    fn dialog_of(&self, ue: &Ue, fits: impl Fn(&Dialog) -> bool) -> Option<DialogKey> {
        ue.dialogs.iter().copied().rfind(|&key| self.dialogs.get(key).is_some_and(&fits))
    }

    /// The identities that a message gives the UE, where `requester` sent the request.
    fn identities(&self, requester: Party) -> impl Iterator<Item = &str> {
        let Self { sip, .. } = self;
        let own = if requester == Party::Ue && sip.method != Method::Register { sip.from.uri } else { sip.to.uri };
        let called = sip.headers.get(Name::PCalledPartyId).map(|called| Value::address(called).main);
        [own].into_iter().chain(called.into_iter().chain(sip.start.uri()).filter(move |_| requester == Party::Server))
    }

    /// The known UE at the near end: by identity, since one address may hold several, and else by port.
    fn ue_for(&self, sender: Party, requester: Party) -> Option<&Ue> {
        let (endpoint, _) = ends(self.origin, sender);
        let at_endpoint = self.ues.at(endpoint);
        let is_spelt_alike = |ue: &&Ue| self.identities(requester).next() == ue.public_ids.first().map(|id| &**id);
        let by_identity = || self.identities(requester).find_map(|identity| self.ues.known_as(endpoint.ip(), identity));
        let by_port = || match requester {
            // A registered UE that uses another From is still that UE, and a row says so.
            Party::Ue => at_endpoint
                .filter(|ue| (ue.is_registered && self.sip.method != Method::Register) || ue.public_ids.is_empty()),
            Party::Server => at_endpoint.or_else(|| self.ues.latest_at(endpoint.ip())),
        };
        at_endpoint.filter(is_spelt_alike).or_else(by_identity).or_else(by_port)
    }

    fn add_leg(&mut self, known: Option<UeId>, sender: Party, requester: Party) -> Option<DialogKey> {
        let identity = self.identities(requester).next().map(str::to_owned);
        let ue = known.unwrap_or_else(|| self.ues.add(self.origin, sender, identity.as_deref()));
        Some(self.dialogs.add(self.sip.call_id, self.ues.get_mut(ue)?, self.origin.time))
    }

    /// The session that a REFER names in Target-Dialog or its Request-URI, or else the UE's only candidate.
    fn session_of(&self, refer: DialogKey) -> Option<DialogKey> {
        let ue = self.ues.get(self.dialogs.get(refer)?.ue)?;
        let is_session =
            |leg: &Dialog| leg.ue == ue.id && leg.begun_by == Some(Method::Invite) && leg.state == State::Established;
        let named = self.sip.headers.get(Name::TargetDialog).map(|target| Value::token(target).main);
        let has_identity = |leg: &Dialog| {
            leg.side(Party::Server).contact.as_deref().zip(self.sip.start.uri()).is_some_and(|(a, b)| uri::equal(a, b))
        };
        let by_call_id =
            named.and_then(|call_id| self.dialogs.legs(call_id).find(|leg| is_session(leg))).map(|leg| leg.key);
        let newest = ue.session.and_then(|key| self.dialogs.get(key)).filter(|leg| is_session(leg));
        // A session from before the capture began may be meant, unless the capture saw the UE register.
        let only_one = newest.filter(|leg| has_identity(leg) || ue.registration.is_some()).map(|leg| leg.key);
        by_call_id.or(only_one)
    }

    fn response(&mut self) -> Option<Place> {
        let (sip, cseq) = (self.sip, self.cseq());
        let is_on_leg = |leg: &Dialog, t: &Transaction| ends(self.origin, t.sender.other()).0.ip() == leg.ue_ip;
        let find = |legs: &mut dyn Iterator<Item = &Dialog>, fits: &dyn Fn(&Transaction) -> bool| {
            for leg in legs {
                if let Some(index) = leg.transactions.iter().rposition(|t| fits(t) && is_on_leg(leg, t)) {
                    return Some((leg.key, index));
                }
            }
            None
        };
        let legs = || self.dialogs.legs(sip.call_id);
        let is_same = |t: &Transaction| t.method == sip.method && t.cseq == cseq;
        let has_branch =
            |t: &Transaction| t.branch == self.branch && sip.branch().is_some() && t.final_status.is_none();
        // A response with one of its branch, its CSeq and its Call-ID wrong still answers the request.
        let found = find(&mut legs(), &|t| t.branch == self.branch && is_same(t))
            .or_else(|| find(&mut legs(), &|t| has_branch(t) && sip.method != Method::Cancel))
            .or_else(|| {
                find(&mut legs(), &|t| {
                    is_same(t) && t.final_status.is_none() && (t.via_count == self.via_count || self.via_count == 0)
                })
            })
            .or_else(|| {
                let ues = [self.origin.source, self.origin.destination].into_iter().filter_map(|end| self.ues.at(end));
                let mut own = ues.flat_map(|ue| &ue.dialogs).filter_map(|&key| self.dialogs.get(key));
                find(&mut own, &|t| has_branch(t) && is_same(t))
            });
        let Some((key, index)) = found else { return self.response_without_request() };
        let dialog = self.dialogs.get_mut(key)?;
        let transaction = &mut dialog.transactions[index];
        let mark = hash((sip.status(), sip.to.tag, sip.headers.get(Name::RSeq)));
        let is_retransmission = transaction.responses.contains(&mark);
        if !is_retransmission && transaction.responses.len() < MAX_RESPONSES {
            transaction.responses.push(mark);
        } else if !is_retransmission {
            // Each response has the request parsed again, which must not go on for ever.
            (transaction.head, transaction.offer) = (None, LastSdp::Hidden);
        }
        Some(Place {
            ue: dialog.ue,
            sender: transaction.sender.other(),
            dialog: key,
            transaction: Some(transaction.key),
            session: transaction.session,
            is_initial: transaction.is_initial,
            is_retransmission,
        })
    }

    /// The tap missed the request, or this is another hop's copy.
    fn response_without_request(&mut self) -> Option<Place> {
        let side = |endpoint| self.servers.side_of(endpoint, self.ues);
        let is_focus = self.via_count == 1
            && self.sip.contact().is_some_and(|contact| contact.parameters.get("isfocus").is_some());
        let sender = match (side(self.origin.source), side(self.origin.destination)) {
            (Some(Party::Ue), Some(Party::Server) | None) => Party::Ue,
            (Some(Party::Server) | None, Some(Party::Ue)) if self.via_count <= 1 => Party::Server,
            (Some(Party::Server) | None, None) if is_focus => Party::Server,
            _ => return None,
        };
        let known = self.ue_for(sender, sender.other()).map(|ue| ue.id);
        if known.is_none() && !roles::is_mcptt(self.sip, self.body) {
            return None;
        }
        let leg = self.dialogs.legs(self.sip.call_id).find(|leg| Some(leg.ue) == known).map(|leg| leg.key);
        let dialog = leg.or_else(|| self.add_leg(known, sender, sender.other()))?;
        let ue = self.ues.get_mut(self.dialogs.get(dialog)?.ue)?;
        ue.missed_at = Some(self.origin.time);
        Some(Place {
            ue: ue.id,
            sender,
            dialog,
            transaction: None,
            session: None,
            is_initial: false,
            is_retransmission: false,
        })
    }
}

/// Whether a request is outside any dialog. A missing or stray To tag is a fault for a row to report, and must not
/// move the request in or out of one.
fn is_initial(sip: &Sip, sender: Party, dialog: &Dialog) -> bool {
    let has_same_tag = dialog.side(sender).tag.as_deref() == sip.from.tag;
    let is_ongoing = dialog.state == State::Established && has_same_tag;
    match sip.method {
        Method::Bye | Method::Cancel | Method::Info | Method::Notify | Method::Prack | Method::Update => false,
        Method::Register | Method::Publish => true,
        Method::Invite | Method::Subscribe | Method::Refer if sip.to.tag.is_some() => {
            let is_addressed_afresh = sip.start.uri().is_some_and(|target| uri::equal(target, sip.to.uri))
                || sip.headers.has(Name::TargetDialog);
            sender == Party::Ue
                && dialog.transactions.is_empty()
                && dialog.state == State::Trying
                && sip.cseq.is_some_and(|cseq| cseq.number <= 1)
                && is_addressed_afresh
        }
        Method::Invite | Method::Subscribe => !(is_ongoing && dialog.begun_by == Some(sip.method)),
        _ => sip.to.tag.is_none() && !is_ongoing,
    }
}
