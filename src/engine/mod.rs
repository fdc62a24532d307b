//! Who is who, dialogs, floor state and test progress. Timestamped messages in, findings out.
//!
//! The engine has no socket, file or clock, so a replay gives the live result.

mod calls;
mod dialog;
mod dialogs;
mod facts;
mod findings;
mod grammar;
mod judge;
mod losses;
mod outcome;
mod placement;
mod profile;
mod roles;
mod rota;
mod selection;
mod testing;
mod timers;
mod transactions;
mod ues;

use std::collections::BTreeSet;
use std::sync::Arc;

pub use outcome::*;
pub use profile::Profile;
pub use testing::UnknownTest;
pub use timers::Section;

use calls::Calls;
use dialogs::Dialogs;
use facts::MessageFacts;
use findings::{Drafts, Outlet, Site};
use losses::Losses;
use placement::{Placement, Proxy};
use roles::Servers;
use selection::Selection;
use testing::{Signal, Testing};
use transactions::{Tables, Transactions};
use ues::Ues;

use crate::capture::{Loss, Origin, Payload, Rtp, Timestamp};
use crate::rules::{Evaluator, Kind, Memory, RuleSet, Truth, Value};
use crate::security::{Body, Message, Opened};
use crate::wire::floor::Floor;
use crate::wire::sip::{Sip, StartLine};
use crate::wire::{Arena, DefectKind};

/// The most distinct notes that a report carries.
const MAX_NOTES: usize = 64;

const CORE_ONLY: &str = "Nothing was judged, because MCPTT was seen only between servers, and the rules are for the \
    leg of a UE. Capture between the UE and its first hop. If one of these addresses is a UE's, name it with --ue.";

pub struct Engine {
    rules: Arc<RuleSet>,
    memory: Memory,
    outlet: Outlet,
    servers: Servers,
    ues: Ues,
    dialogs: Dialogs,
    transactions: Transactions,
    calls: Calls,
    testing: Testing,
    losses: Losses,
    counts: Counts,
    notes: BTreeSet<String>,
    now: Timestamp,
}

/// Lends the tests the fields that they need. A method would borrow the whole engine.
macro_rules! context {
    ($engine:ident) => {
        testing::Context {
            rules: &$engine.rules,
            memory: &$engine.memory,
            outlet: &mut $engine.outlet,
            ues: &$engine.ues,
            losses: &$engine.losses,
            now: $engine.now,
        }
    };
}

/// Lends the calls what they need, with the findings of one event.
macro_rules! for_calls {
    ($engine:ident, $drafts:ident, $observer:ident) => {
        &mut calls::Context {
            ues: &mut $engine.ues,
            servers: &$engine.servers,
            losses: &$engine.losses,
            drafts: &mut $drafts,
            observer: $observer,
        }
    };
}

/// The same for the checks of transactions.
macro_rules! tables {
    ($engine:ident) => {
        Tables { ues: &mut $engine.ues, dialogs: &mut $engine.dialogs, losses: &$engine.losses }
    };
}

/// One message on its way through the engine.
struct Incoming<'m, 'a> {
    payload: &'m Payload,
    opened: &'m Opened<'a>,
    arena: &'m Arena,
}

impl Incoming<'_, '_> {
    /// Shows the observer a message that is not judged.
    fn pass_by(&self, site: Option<&Site>, observer: &mut dyn Observer) {
        if observer.wants_messages() {
            observer.message(&Seen { is_retransmission: site.is_some(), ..self.seen(site, &[]) });
        }
    }

    fn seen<'s>(&'s self, site: Option<&Site>, rows: &'s [RowResult]) -> Seen<'s, 's> {
        Seen {
            origin: &self.payload.origin,
            earlier_frames: &self.payload.earlier_frames,
            opened: self.opened,
            leg: site.map(|site| (site.ue, site.sender)),
            call: site.and_then(|site| site.call),
            is_retransmission: false,
            rows,
        }
    }
}

impl Engine {
    /// `tests` are the test cases to give verdicts for, and `ues` the addresses or URIs of the UEs to judge.
    pub fn new(rules: Arc<RuleSet>, profile: &Profile, tests: &[String], ues: &[String]) -> Result<Self, UnknownTest> {
        let selection = Selection::new(ues, profile, &rules, !tests.is_empty());
        Ok(Self {
            testing: Testing::new(&rules, profile, tests)?,
            servers: Servers::new(profile, &selection),
            calls: Calls::new(profile),
            outlet: Outlet::new(profile, selection),
            memory: Memory::new(&rules),
            ues: Ues::default(),
            dialogs: Dialogs::default(),
            transactions: Transactions::default(),
            losses: Losses::default(),
            counts: Counts::default(),
            notes: BTreeSet::new(),
            now: Timestamp::default(),
            rules,
        })
    }

    pub fn message(&mut self, payload: &Payload, opened: &Opened, arena: &Arena, observer: &mut dyn Observer) {
        let incoming = Incoming { payload, opened, arena };
        let origin = &payload.origin;
        self.now = self.now.max(origin.time);
        self.fire_call_timers(origin.time, observer);
        self.losses.unopened(&opened.unopened, origin.frame);
        for note in opened.notes.iter().take(MAX_NOTES.saturating_sub(self.notes.len())) {
            self.notes.insert(note.clone());
        }
        match opened.message {
            Message::Sip(sip, body) => self.sip(&incoming, sip, body, observer),
            Message::Floor { floor, .. } => self.floor(&incoming, floor, observer),
            Message::Http(http, _) => self.http(&incoming, http.start, observer),
            Message::SealedFloor => self.sealed_floor(&incoming, observer),
        }
    }

    pub fn rtp(&mut self, rtp: &Rtp, observer: &mut dyn Observer) {
        self.fire_call_timers(rtp.origin.time, observer);
        self.with_calls(observer, |calls, context| calls.rtp(rtp, context));
    }

    /// A packet fires the timers that ran out before it, so that nothing depends on how often the clock ticks.
    fn fire_call_timers(&mut self, now: Timestamp, observer: &mut dyn Observer) {
        if self.calls.is_due(now) {
            self.with_calls(observer, |calls, context| calls.clock(now, context));
        }
    }

    /// Gives the calls an event that is no message to be judged, and lets out what they find.
    fn with_calls<T>(
        &mut self,
        observer: &mut dyn Observer,
        event: impl FnOnce(&mut Calls, &mut calls::Context) -> T,
    ) -> T {
        let mut drafts = Drafts::new(&self.rules);
        let result = event(&mut self.calls, for_calls!(self, drafts, observer));
        self.outlet.send_all(drafts, &self.ues, observer);
        result
    }

    pub fn loss(&mut self, loss: &Loss) {
        self.losses.add(loss);
    }

    /// Fires the timers that ran out by `now`, and forgets what has been idle.
    pub fn clock(&mut self, now: Timestamp, observer: &mut dyn Observer) {
        self.now = self.now.max(now);
        self.fire_call_timers(now, observer);
        let mut drafts = Drafts::new(&self.rules);
        self.transactions.clock(self.now, tables!(self), &mut drafts);
        self.outlet.send_all(drafts, &self.ues, observer);
        self.testing.clock(&mut context!(self), observer);
        while let Some(dialog) = self.dialogs.next_expired(self.now) {
            self.counts.evictions += u64::from(dialog.is_open());
            self.with_calls(observer, |calls, context| calls.forget(dialog.key, context));
            self.ues.dialog_ended(&dialog);
        }
        while let Some(id) = self.ues.next_idle(self.now) {
            self.counts.evictions += u64::from(self.ues.get(id).is_some_and(|ue| ue.is_mcptt && ue.is_registered));
            self.forget_ue(id, observer);
        }
    }

    /// The figures so far.
    pub fn summary(&self) -> Summary {
        let mut summary = Summary { capture: self.counts.clone(), timing: self.calls.timing(), ..Summary::default() };
        summary.capture.evictions += self.calls.evictions;
        self.losses.add_to(&mut summary);
        summary.notes = self.notes.iter().cloned().chain(self.outlet.note()).collect();
        if self.counts.mcptt_messages == 0 && self.counts.other_hop_messages.min(self.counts.sip_messages) > 0 {
            summary.notes.push(CORE_ONLY.to_owned());
        }
        summary
    }

    /// Concludes all that is still open.
    pub fn finish(&mut self, observer: &mut dyn Observer) -> Summary {
        self.with_calls(observer, Calls::finish);
        for id in self.ues.ids() {
            self.forget_ue(id, observer);
        }
        self.testing.finish(&mut context!(self), observer);
        self.outlet.finish(observer);
        self.summary()
    }

    fn forget_ue(&mut self, id: UeId, observer: &mut dyn Observer) {
        self.testing.conclude_ue(id, &mut context!(self), observer);
        if let Some(ue) = self.ues.remove(id).filter(|ue| ue.is_mcptt) {
            self.outlet.forget(&ue, observer);
            let judged = self.outlet.selection.includes(&ue) != Truth::False;
            observer.ue(ue.summary(judged));
        }
    }

    /// What was judged on the leg of a supposed UE was on a hop between servers.
    fn take_back(&mut self, proxy: &Proxy) {
        self.outlet.discard(proxy.ue);
        self.testing.discard(proxy.ue);
        for &dialog in &proxy.dialogs {
            self.with_calls(&mut Unobserved, |calls, context| calls.forget(dialog, context));
        }
        self.counts.mcptt_messages -= proxy.judged;
        self.counts.other_hop_messages += proxy.judged;
    }

    fn sip(&mut self, incoming: &Incoming, sip: &Sip, body: Body, observer: &mut dyn Observer) {
        let origin = &incoming.payload.origin;
        self.counts.sip_messages += 1;
        if let Some(proxy) = placement::unmask(origin, sip, &mut self.servers, &mut self.ues, &mut self.dialogs) {
            self.take_back(&proxy);
        }
        let place = match placement::place(origin, sip, body, &mut self.servers, &mut self.ues, &mut self.dialogs) {
            Placement::OnLeg(place) => place,
            Placement::OtherHop => {
                self.counts.other_hop_messages += 1;
                return incoming.pass_by(None, observer);
            }
            Placement::NotMcptt => {
                self.counts.other_sip_messages += 1;
                return incoming.pass_by(None, observer);
            }
        };
        let Some((ue, dialog)) = self.ues.get_mut(place.ue).zip(self.dialogs.get(place.dialog)) else { return };
        ue.identify(place.sender, incoming.opened, sip, body);
        let kind = sip.status().map_or(Kind::Request(sip.method), |status| Kind::Response(status, sip.method));
        let mut site = Site::new(origin, place.sender, kind, ue);
        let is_mcptt = dialog.is_mcptt;
        ue.is_mcptt |= is_mcptt;
        ue.judged += u64::from(is_mcptt && !place.is_retransmission);
        self.outlet.confirm(ue, observer);
        if !is_mcptt {
            self.counts.other_sip_messages += 1;
            incoming.pass_by(None, observer);
        } else if place.is_retransmission {
            site.call = self.calls.of_dialog(place.dialog);
            self.testing.repeated(&site, place.transaction);
            incoming.pass_by(Some(&site), observer);
            let mut drafts = Drafts::new(&self.rules);
            self.transactions.repeated(&site, &place, tables!(self), &mut drafts);
            self.outlet.send_all(drafts, &self.ues, observer);
        } else {
            let mut drafts = Drafts::new(&self.rules);
            site.call = self.calls.sip(&site, &place, sip, body, for_calls!(self, drafts, observer));
            judge::refusal(&site, sip, &mut drafts);
            grammar::check(&site, sip, &mut drafts);
            self.transactions.message(&site, &place, sip, tables!(self), &mut drafts);
            let facts = MessageFacts::for_sip(&place, sip, &self.ues, &self.dialogs, &self.losses, incoming.arena);
            let mut context = context!(self);
            judge_message(
                incoming,
                &Signal::sip(site, &place),
                &facts,
                drafts,
                &mut self.testing,
                &mut context,
                observer,
            );
            self.counts.mcptt_messages += 1;
        }
        if !place.is_retransmission {
            self.dialogs.record(&place, origin, sip, body, &mut self.ues);
        }
    }

    fn floor(&mut self, incoming: &Incoming, floor: &Floor, observer: &mut dyn Observer) {
        self.counts.floor_messages += 1;
        let mut drafts = Drafts::new(&self.rules);
        let origin = &incoming.payload.origin;
        let placed = self.calls.floor(origin, incoming.opened, for_calls!(self, drafts, observer));
        let Some((site, dialog)) = placed else {
            self.counts.other_hop_messages += 1;
            return incoming.pass_by(None, observer);
        };
        self.counts.mcptt_messages += 1;
        let facts = MessageFacts::for_ue(self.ues.get(site.ue), incoming.arena);
        let mut context = context!(self);
        let signal = Signal::floor(site, dialog, floor.ack_requested);
        judge_message(incoming, &signal, &facts, drafts, &mut self.testing, &mut context, observer);
    }

    /// All that can be judged of it is a wrong tag under a key that is known to be right.
    fn sealed_floor(&mut self, incoming: &Incoming, observer: &mut dyn Observer) {
        incoming.pass_by(None, observer);
        let mut drafts = Drafts::new(&self.rules);
        if let Some(site) = self.calls.sealed(&incoming.payload.origin, for_calls!(self, drafts, observer)) {
            self.testing.sealed(site.ue, incoming.opened);
            judge::defects(&site, incoming.opened, &mut drafts);
        }
        self.outlet.send_all(drafts, &self.ues, observer);
    }

    /// Of HTTP, only a PUT by a known UE can be a step.
    fn http(&mut self, incoming: &Incoming, start: StartLine, observer: &mut dyn Observer) {
        self.counts.http_messages += 1;
        let origin: &Origin = &incoming.payload.origin;
        let is_put = matches!(start, StartLine::Request { method: "PUT", .. });
        let Some(ue) = self.ues.latest_at(origin.source.ip()).filter(|ue| is_put && ue.is_mcptt) else {
            return incoming.pass_by(None, observer);
        };
        let signal = Signal::http(Site::new(origin, Party::Ue, Kind::HttpPut, ue));
        let facts = MessageFacts::for_ue(self.ues.get(signal.site.ue), incoming.arena);
        let mut context = context!(self);
        judge_message(incoming, &signal, &facts, Drafts::new(&self.rules), &mut self.testing, &mut context, observer);
    }
}

/// Takes results that are not to be reported.
struct Unobserved;

impl Observer for Unobserved {
    fn finding(&mut self, _: Finding) {}

    fn test_run(&mut self, _: TestRun) {}

    fn call(&mut self, _: Call) {}

    fn ue(&mut self, _: UeSummary) {}
}

/// Holds a message against its table for ordinary traffic, and offers it to the test cases.
fn judge_message(
    incoming: &Incoming,
    signal: &Signal,
    facts: &MessageFacts,
    mut drafts: Drafts,
    testing: &mut Testing,
    context: &mut testing::Context,
    observer: &mut dyn Observer,
) {
    let Incoming { opened, arena, .. } = *incoming;
    let site = &signal.site;
    let Some(subject) = Value::of_message(opened.message, arena) else { return };
    judge::defects(site, opened, &mut drafts);
    let parameters = testing.parameters.clone();
    let evaluator = Evaluator::new(context.rules, context.memory, subject, facts, arena);
    // What was read only in part would seem to lack the rest.
    let is_whole = opened.defects.iter().all(|defect| defect.kind != DefectKind::Limit);
    let mut rows = observer.wants_messages().then(Vec::new);
    if is_whole {
        judge::traffic(site, &evaluator, &mut drafts, rows.as_mut());
    }
    let offered = testing::Offered { signal, opened, evaluator: &evaluator, arena, parameters: &parameters, is_whole };
    let finished = testing.offer(&offered, &mut drafts, rows.as_mut(), context);
    if evaluator.is_overworked() {
        judge::overwork(site, &mut drafts);
    }
    judge::merge_unprotected(site, opened.message.body(), &mut drafts);
    if let Some(rows) = &rows {
        observer.message(&incoming.seen(Some(site), rows));
    }
    context.outlet.send_all(drafts, context.ues, observer);
    testing.conclude(site.ue, finished, context, observer);
}
