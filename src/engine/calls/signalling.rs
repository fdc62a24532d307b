//! What SIP does to a call.

use super::Books;
use super::acks::Acks;
use super::leg::Leg;
use super::nature::{self, Nature};
use super::repeats::Sequence;
use super::stopwatch::Stopwatch;
use super::terms::Declared;
use crate::engine::dialog::TransactionKey;
use crate::engine::findings::Site;
use crate::engine::placement::Place;
use crate::engine::roles::{MCPTT_INFO, info_value};
use crate::engine::{CallOutcome, Party};
use crate::security::{Body, Content};
use crate::wire::header::{Headers, Name};
use crate::wire::sip::{Method, Sip};
use crate::wire::text::percent_decode_str;
use crate::wire::uri::Uri;
use crate::wire::value::Value;
use crate::wire::xml::Secrecy;

/// The INVITE or REFER that is under way.
#[derive(Default)]
pub struct Exchange {
    transaction: Option<TransactionKey>,
    /// It sets up the call, rather than changing it.
    begins_call: bool,
    /// It asks for the floor in earnest, and not by repeating the SDP of an earlier one.
    asks_for_floor: bool,
    /// The offer is to come in the response.
    lacks_offer: bool,
}

/// A SIP message on a leg.
#[derive(Clone, Copy)]
pub struct Signalled<'m, 'a> {
    pub site: &'m Site,
    pub place: &'m Place,
    pub sip: &'m Sip<'a>,
    pub body: Body<'a>,
    /// Its offer or answer.
    pub declared: Option<Declared>,
}

impl<'m, 'a> Signalled<'m, 'a> {
    pub fn new(site: &'m Site, place: &'m Place, sip: &'m Sip<'a>, body: Body<'a>) -> Self {
        let message = Self { site, place, sip, body, declared: None };
        let carries_session = matches!(sip.status(), None | Some(101..300))
            && matches!(sip.method, Method::Invite | Method::Ack | Method::Update | Method::Prack | Method::Refer);
        let sdp = body.sdp().or_else(|| message.request().1.sdp()).filter(|_| carries_session);
        Self { declared: sdp.map(Declared::of), ..message }
    }

    /// The headers and the body that describe the call. A REFER has them in the URI of its resource-lists entry.
    fn request(&self) -> (Headers<'a>, Body<'a>) {
        let entry = self.body.parts.iter().flat_map(|part| part.entries).next();
        let entry = entry.filter(|_| self.sip.method == Method::Refer);
        entry.map_or((self.sip.headers, self.body), |entry| (entry.headers, entry.body))
    }

    /// The first user or group in the resource list.
    fn listed(&self) -> Option<&'a str> {
        let Content::Xml(root) = self.body.part("application/resource-lists+xml")?.content else { return None };
        let uri = root.child("list")?.child("entry")?.attribute("uri").filter(|uri| uri.secrecy != Secrecy::Sealed)?;
        uri.value.split('?').next()
    }

    /// Whether a REFER leaves the call and keeps the session.
    fn is_referred_bye(&self) -> bool {
        let target = Value::address(self.sip.headers.get(Name::ReferTo).unwrap_or(""));
        let method = Uri::parse(target.main).parameters.get("method").or(target.parameters.get("method"));
        method.is_some_and(|method| percent_decode_str(method).eq_ignore_ascii_case("BYE"))
    }
}

impl Leg {
    pub fn sip(&mut self, message: Signalled, books: &mut Books) {
        let Signalled { site, sip, body, declared, .. } = message;
        let now = site.origin.time;
        self.evidence.now = now;
        match sip.status() {
            None => self.request(message, books),
            Some(status) => self.response(message, status, books),
        }
        if let Some(declared) = declared {
            let is_offer = match sip.method {
                Method::Ack | Method::Prack => false,
                _ => sip.is_request() || std::mem::take(&mut self.exchange.lacks_offer),
            };
            match is_offer {
                true => self.terms.offer(site.sender, declared),
                false => self.terms.answer(site.sender, declared, now),
            }
        }
        // The server tells of an emergency that the UE joins, or that it may not declare, in an INFO.
        if sip.method == Method::Info && nature::tells_urgency(body) {
            self.doubt_urgency();
        }
        self.record.touch(&site.origin);
        if self.is_in_use() || sip.method == Method::Refer {
            self.call_mut().touch(&site.origin);
        }
        self.follow_grant(now);
    }

    pub fn doubt_urgency(&mut self) {
        self.call_mut().nature.lose_sight();
        self.evidence.excuse_by_signalling();
    }

    fn request(&mut self, message: Signalled, books: &mut Books) {
        let Signalled { site, place, sip, body, .. } = message;
        let now = site.origin.time;
        match sip.method {
            Method::Invite if place.is_initial => {
                self.acks = Acks::complete_from(now);
                (self.record.originator, self.record.status, self.record.ended) = (Some(site.sender), None, None);
                // An INVITE that names no call sets up a pre-established session (TS 24.379 8.2.1).
                if site.sender == Party::Ue && body.part(MCPTT_INFO).is_none() {
                    self.session.get_or_insert_default();
                    self.exchange =
                        Exchange { transaction: place.transaction, begins_call: true, ..Exchange::default() };
                } else {
                    self.begin_call(now);
                    self.set_up(message);
                }
            }
            Method::Invite
                if self.session.is_some() && !self.is_in_use() && info_value(body, "session-type").is_some() =>
            {
                self.begin_session_call(sip.call_id, site.sender, &site.origin, books);
                self.set_up(message);
            }
            Method::Invite => {
                self.record.answered.get_or_insert(now);
                self.modify(message);
            }
            Method::Refer if message.is_referred_bye() => {
                let is_up = self.call().answered.is_some();
                self.end_session_call(now, if is_up { CallOutcome::Released } else { CallOutcome::Cancelled });
            }
            // On a call that was set up on demand, a REFER transfers it or adds to it.
            Method::Refer if self.session.is_some() || self.record.originator.is_none() => {
                self.begin_session_call(sip.call_id, Party::Ue, &site.origin, books);
                self.set_up(message);
            }
            Method::Bye => {
                self.end_session_call(now, CallOutcome::Released);
                self.end_call(now, CallOutcome::Released);
                self.record.ended.get_or_insert((now, CallOutcome::Released));
            }
            // The tap missed the final response, and cannot tell which it was.
            Method::Ack if self.record.status.is_none() => {
                self.record.answered.get_or_insert(now);
            }
            _ => {}
        }
    }

    /// Takes the request that begins a call.
    fn set_up(&mut self, message: Signalled) {
        let Signalled { site, place, sip, declared, .. } = message;
        let (headers, info) = message.request();
        let nature = Nature::of(info, site.sender, message.listed());
        let (is_refer, is_group_call) = (sip.method == Method::Refer, nature.is_group_call());
        self.call_mut().nature = nature;
        // A REFER asks for the floor if the session's own offer did.
        let asks = is_refer || declared.is_none_or(|offer| offer.asks_for_floor);
        let asks_for_floor = asks && site.sender == Party::Ue;
        if asks || (site.sender == Party::Server && declared.is_some_and(|offer| offer.grants_floor)) {
            self.participant.ask_implicitly();
            self.participant.lift_bar();
        } else if site.sender == Party::Server && !is_group_call {
            // In ambient listening the caller asks for the floor on behalf of the user who is called.
            self.participant.ask_implicitly();
        }
        // An INVITE that is sent again with credentials is the same attempt.
        if site.sender == Party::Ue && (self.exchange.transaction.is_none() || self.session.is_some()) {
            self.stopwatch = Stopwatch::started(&site.origin, is_group_call);
        }
        if headers.get(Name::AnswerMode).is_some_and(|mode| Value::token(mode).main.eq_ignore_ascii_case("Manual")) {
            self.stopwatch.waits_for_a_person();
        }
        let lacks_offer = declared.is_none() && !is_refer;
        self.exchange = Exchange { transaction: place.transaction, begins_call: true, asks_for_floor, lacks_offer };
        if let Some(contact) = sip.contact().filter(|_| site.sender == Party::Server && self.session.is_none()) {
            self.join(contact.main);
        }
    }

    /// Takes a re-INVITE. An upgrade may ask for the floor (TS 24.379 6.4).
    fn modify(&mut self, message: Signalled) {
        let Signalled { site, place, body, declared, .. } = message;
        self.evidence.excuse_by_signalling();
        self.call_mut().nature.propose(body);
        // Another server may have taken over the floor.
        self.sequence = Sequence::default();
        let asks = declared.is_none_or(|offer| offer.asks_for_floor);
        let asks_for_floor = asks && site.sender == Party::Ue && nature::is_urgent(body);
        if asks || nature::is_urgent(body) {
            self.participant.ask_implicitly();
        }
        if asks {
            self.participant.lift_bar();
        }
        let lacks_offer = declared.is_none();
        self.exchange = Exchange { transaction: place.transaction, begins_call: false, asks_for_floor, lacks_offer };
    }

    fn response(&mut self, message: Signalled, status: u16, books: &mut Books) {
        let Signalled { site, place, sip, .. } = message;
        let now = site.origin.time;
        if !matches!(sip.method, Method::Invite | Method::Refer | Method::Update) {
            return;
        }
        if status >= 300 || place.transaction.is_none() {
            self.terms.lose_sight();
        }
        if place.transaction.is_none() && sip.method == Method::Invite {
            // The tap missed the request, which may have changed anything.
            self.doubt_urgency();
            self.lose_sight(books);
            match status {
                200..300 => _ = self.record.answered.get_or_insert(now),
                300.. if self.record.answered.is_none() => self.refused(status, site),
                _ => {}
            }
        }
        if place.transaction.is_none() || place.transaction != self.exchange.transaction {
            return;
        }
        match status {
            180 if !self.call().nature.is_group_call() => self.stopwatch.waits_for_a_person(),
            ..200 => {}
            200..300 => self.accepted(message, status, books),
            _ if self.exchange.begins_call => self.refused(status, site),
            _ => self.call_mut().nature.conclude(false, now),
        }
    }

    fn accepted(&mut self, message: Signalled, status: u16, books: &mut Books) {
        let Signalled { site, sip, body, declared, .. } = message;
        let now = site.origin.time;
        let is_invite = sip.method == Method::Invite;
        self.call_mut().nature.conclude(true, now);
        if self.exchange.begins_call {
            self.call_mut().status = Some(status);
        }
        if site.sender == Party::Server && self.exchange.begins_call && self.session.is_none() {
            // The server names the group of an ad hoc call.
            let group = info_value(body, "mcptt-calling-group-id").filter(|_| self.record.nature.target.is_none());
            self.record.nature.target = self.record.nature.target.take().or(group.map(|group| group.trim().into()));
            sip.contact().into_iter().for_each(|contact| self.join(contact.main));
        }
        // A call that a REFER asks for is up only with its Connect.
        if self.exchange.begins_call && is_invite {
            self.call_mut().answered.get_or_insert(now);
            self.stopwatch.answered(&site.origin, &mut books.timings);
        }
        if site.sender == Party::Ue || self.call().ended.is_some() {
            return;
        }
        // A warning says that the call is not quite what was asked for, such as a normal one for an emergency.
        if sip.headers.has(Name::Warning) || nature::tells_urgency(body) && !self.call().nature.agrees_with(body) {
            self.doubt_urgency();
        }
        match declared.map(|answer| answer.grants_floor) {
            Some(true) if self.exchange.asks_for_floor => self.participant.give_floor(site, false, None),
            Some(true) => {
                self.participant.ask_implicitly();
                self.participant.lift_bar();
            }
            Some(false) if is_invite && self.exchange.begins_call => self.participant.withhold(now),
            _ => {}
        }
    }

    fn refused(&mut self, status: u16, site: &Site) {
        let outcome = match status {
            487 => CallOutcome::Cancelled,
            408 => CallOutcome::Unanswered,
            _ => CallOutcome::Refused,
        };
        self.call_mut().status = Some(status);
        match self.is_in_use() {
            true => self.end_session_call(site.origin.time, outcome),
            false if self.record.answered.is_none() => self.end_call(site.origin.time, outcome),
            false => {}
        }
    }
}
