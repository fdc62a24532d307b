//! What the reports show of one call.

use std::sync::Arc;

use super::nature::Nature;
use super::timeline::Timeline;
use crate::capture::{FrameNumber, Origin, Timestamp};
use crate::engine::ues::Ue;
use crate::engine::{Call, CallNumber, CallOutcome, Party};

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
    /// None when nobody will draw it.
    pub timeline: Option<Box<Timeline>>,
}

impl Record {
    pub fn new(number: CallNumber, call_id: &str, origin: &Origin, with_timeline: bool) -> Self {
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
            timeline: with_timeline.then(Box::default),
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

    pub fn into_call(self, ue: &Ue, is_session: bool) -> Call {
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
            spans: self.timeline.map(|timeline| timeline.into_spans(&ue.name)).unwrap_or_default(),
        }
    }
}
