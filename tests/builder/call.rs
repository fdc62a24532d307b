//! What kind of call a procedure is to make.

use super::Element;
use super::bodies::{any_ext, param};
use super::floor::indicator;
use super::identity::{GROUP_A, USER_B};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Prearranged,
    Chat,
    Private,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Urgency {
    Normal,
    Emergency,
    ImminentPeril,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Answer {
    Automatic,
    Manual,
    Forced,
}

/// Who starts an ambient listening call.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ambient {
    /// The user who listens.
    Remote,
    /// The user who is listened to.
    Local,
}

/// The options in NOTE 1 of TS 36.579-1 Table 5.3A.1.3-1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Grant {
    /// Option a: the offer has no implicit floor request.
    NotRequested,
    /// Option b.i: the answer grants the floor.
    InAnswer,
    /// Option b.ii: the answer accepts the request, and a Floor Granted follows.
    ByMessage,
    /// Option b.iii: the answer does not accept the request.
    Ignored,
}

#[derive(Debug, Clone)]
pub struct Call {
    pub kind: Kind,
    /// The group, or the other user.
    pub target: &'static str,
    pub urgency: Urgency,
    pub broadcast: bool,
    pub answer: Answer,
    pub floor_control: bool,
    pub ambient: Option<Ambient>,
    /// Further children of `mcptt-Params`, which replace those of the same name.
    pub params: Vec<Element>,
}

impl Call {
    pub fn prearranged() -> Self {
        Self {
            kind: Kind::Prearranged,
            target: GROUP_A,
            urgency: Urgency::Normal,
            broadcast: false,
            answer: Answer::Automatic,
            floor_control: true,
            ambient: None,
            params: Vec::new(),
        }
    }

    pub fn chat() -> Self {
        Self { kind: Kind::Chat, ..Self::prearranged() }
    }

    pub fn private() -> Self {
        Self { kind: Kind::Private, target: USER_B, ..Self::prearranged() }
    }

    pub fn ambient_listening(ambient: Ambient) -> Self {
        let start = if ambient == Ambient::Remote { "remote-init" } else { "local-init" };
        let call = Self { ambient: Some(ambient), ..Self::private().forced() };
        call.param("session-type", "ambient-listening").any_ext([param("ambient-listening-type", start)])
    }

    pub fn to(self, target: &'static str) -> Self {
        Self { target, ..self }
    }

    pub fn emergency(self) -> Self {
        Self { urgency: Urgency::Emergency, ..self }
    }

    pub fn imminent_peril(self) -> Self {
        Self { urgency: Urgency::ImminentPeril, ..self }
    }

    pub fn broadcast(self) -> Self {
        Self { broadcast: true, ..self }
    }

    pub fn manual(self) -> Self {
        Self { answer: Answer::Manual, ..self }
    }

    pub fn forced(self) -> Self {
        Self { answer: Answer::Forced, ..self }
    }

    pub fn without_floor_control(self) -> Self {
        Self { floor_control: false, ..self }
    }

    pub fn param(mut self, name: &str, value: impl ToString) -> Self {
        self.params.push(param(name, value));
        self
    }

    pub fn any_ext(mut self, children: impl IntoIterator<Item = Element>) -> Self {
        self.params.push(any_ext(children));
        self
    }

    pub fn is_private(&self) -> bool {
        self.kind == Kind::Private
    }

    /// The elements of mcptt-info that say what kind of call this is, whichever side makes it.
    pub fn indications(&self, alert: bool) -> Vec<Element> {
        let session_type = match self.kind {
            Kind::Prearranged => "prearranged",
            Kind::Chat => "chat",
            Kind::Private => "private",
        };
        let mut elements = vec![param("session-type", session_type)];
        match self.urgency {
            Urgency::Normal => {}
            Urgency::Emergency => elements.extend([param("emergency-ind", true), param("alert-ind", alert)]),
            Urgency::ImminentPeril => elements.push(param("imminentperil-ind", true)),
        }
        elements.extend(self.broadcast.then(|| param("broadcast-ind", true)));
        elements.extend(self.params.iter().cloned());
        elements
    }

    /// The direction attribute of the audio in an offer or an answer, where audio flows one way.
    pub fn direction(&self, is_offer: bool) -> Option<&'static str> {
        self.ambient.map(|ambient| if (ambient == Ambient::Remote) == is_offer { "a=recvonly" } else { "a=sendonly" })
    }

    pub fn answer_header(&self) -> (&'static str, &'static str) {
        match self.answer {
            Answer::Automatic => ("Answer-Mode", "Auto"),
            Answer::Manual => ("Answer-Mode", "Manual"),
            Answer::Forced => ("Priv-Answer-Mode", "Auto;require"),
        }
    }

    pub fn resource_priority(&self) -> &'static str {
        match self.urgency {
            Urgency::Normal => "mcpttp.1",
            Urgency::Emergency => "mcpttp.8",
            Urgency::ImminentPeril => "mcpttp.5",
        }
    }

    /// The Floor Indicator, without the queueing bit.
    pub fn indicator(&self) -> u16 {
        match self.urgency {
            Urgency::Normal if self.broadcast => indicator::BROADCAST,
            Urgency::Normal => indicator::NORMAL,
            Urgency::Emergency => indicator::EMERGENCY,
            Urgency::ImminentPeril => indicator::IMMINENT_PERIL,
        }
    }
}
