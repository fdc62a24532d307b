//! What the reports show of one call.

use std::sync::Arc;

use smallvec::SmallVec;

use super::nature::Nature;
use crate::capture::{FrameNumber, Origin, Timestamp};
use crate::engine::ues::Ue;
use crate::engine::{Call, CallNumber, CallOutcome, Party, Span, SpanKind};
use crate::wire::floor::{FieldId, FieldValue, Floor, Kind};
use crate::wire::text::excerpt;

/// The most spans that are kept of one call. Later ones are left out of the ladder, and are still checked.
pub const MAX_SPANS: usize = 4096;
/// The most other users that are shown to hold the floor at once.
pub const MAX_TALKERS: usize = 32;

pub struct Record {
    pub number: CallNumber,
    call_id: Arc<str>,
    pub originator: Option<Party>,
    pub nature: Nature,
    pub status: Option<u16>,
    /// When the capture first showed it to be up.
    pub answered: Option<Timestamp>,
    pub ended: Option<(Timestamp, CallOutcome)>,
    first: (FrameNumber, Timestamp),
    last: (FrameNumber, Timestamp),
    spans: Vec<Span>,
    /// The other users who hold the floor, and since when.
    talkers: SmallVec<[(Arc<str>, Timestamp); 1]>,
}

impl Record {
    pub fn new(number: CallNumber, call_id: &str, origin: &Origin) -> Self {
        Self {
            number,
            call_id: call_id.into(),
            originator: None,
            nature: Nature::default(),
            status: None,
            answered: None,
            ended: None,
            first: (origin.frame, origin.time),
            last: (origin.frame, origin.time),
            spans: Vec::new(),
            talkers: SmallVec::new(),
        }
    }

    pub fn call_id(&self) -> &str {
        &self.call_id
    }

    pub fn touch(&mut self, origin: &Origin) {
        self.last = (self.last.0.max(origin.frame), self.last.1.max(origin.time));
    }

    pub fn last_seen(&self) -> Timestamp {
        self.last.1
    }

    pub fn outcome(&self) -> CallOutcome {
        let unended = if self.answered.is_some() { CallOutcome::Open } else { CallOutcome::Unanswered };
        self.ended.map_or(unended, |(_, outcome)| outcome)
    }

    /// The UE's own spans get its name at the end, when that is best known.
    pub fn add_span(&mut self, kind: SpanKind, party: Party, start: Timestamp, end: Timestamp) {
        let is_own = party == Party::Ue;
        let who = match &self.talkers[..] {
            [(who, _)] if !is_own => who.clone(),
            _ => Arc::default(),
        };
        self.push(Span { kind, who, is_own, start, end });
    }

    /// Follows who the server says has the floor. `own_name` is left out, because its grants show that.
    pub fn follow_talkers(&mut self, floor: &Floor, is_shared: bool, own_name: &str, now: Timestamp) {
        let text = |id| floor.text(id).filter(|name| name.contains(':'));
        match floor.kind {
            Kind::Taken => {
                let one = [text(FieldId::GrantedParty).unwrap_or("")];
                let named = match floor.field(FieldId::GrantedUsers) {
                    Some(FieldValue::Texts(names)) => names,
                    _ => &one,
                };
                let keeps_others = is_shared && named == one;
                self.end_talkers(now, |who| !keeps_others && !named.iter().any(|name| excerpt(name) == who));
                for name in named.iter().filter(|name| **name != own_name).map(|name| excerpt(name)) {
                    if self.talkers.len() < MAX_TALKERS && self.talkers.iter().all(|(who, _)| **who != *name) {
                        self.talkers.push((name.into(), now));
                    }
                }
            }
            Kind::ReleaseMultiTalker => self.end_talkers(now, |who| text(FieldId::UserId) == Some(who)),
            Kind::Granted if is_shared => {}
            Kind::Idle | Kind::Granted => self.end_talkers(now, |_| true),
            _ => {}
        }
    }

    pub fn end_talkers(&mut self, end: Timestamp, has_ended: impl Fn(&str) -> bool) {
        for (who, start) in std::mem::take(&mut self.talkers) {
            match has_ended(&who) {
                true => self.push(Span { kind: SpanKind::HeldFloor, who, is_own: false, start, end }),
                false => self.talkers.push((who, start)),
            }
        }
    }

    fn push(&mut self, span: Span) {
        if self.spans.len() < MAX_SPANS {
            self.spans.push(span);
        }
    }

    pub fn into_call(mut self, ue: &Ue, is_session: bool) -> Call {
        self.spans.iter_mut().filter(|span| span.is_own).for_each(|span| span.who = ue.name.clone());
        self.spans.sort_by_key(|span| span.start);
        Call {
            number: self.number,
            outcome: self.outcome(),
            call_id: self.call_id,
            ue: ue.name.clone(),
            ue_id: ue.id,
            originator: self.originator,
            kind: if is_session { "pre-established session".to_owned() } else { self.nature.describe() },
            target: self.nature.target,
            status: self.status,
            first_frame: self.first.0,
            last_frame: self.last.0,
            start: self.first.1,
            end: self.last.1,
            spans: self.spans,
        }
    }
}
