//! What earlier messages showed, as the rules ask for it. What the capture cannot prove is hidden, not guessed.

use std::cell::OnceCell;

use super::Party;
use super::dialog::{Dialog, LastSdp, Transaction};
use super::dialogs::Dialogs;
use super::losses::Losses;
use super::placement::Place;
use super::ues::{Ue, Ues};
use crate::capture::Timestamp;
use crate::rules::{Fact, Facts, Headed, Value, Values};
use crate::security::Body;
use crate::wire::Arena;
use crate::wire::sdp::Sdp;
use crate::wire::sip::{Method, Sip};

pub struct MessageFacts<'a> {
    arena: &'a Arena,
    ue: Option<&'a Ue>,
    sip: Option<SipFacts<'a>>,
    /// What takes parsing or formatting is made once, when it is first asked for.
    request: OnceCell<Option<Value<'a>>>,
    offer: OnceCell<Value<'a>>,
    previous_sdp: OnceCell<Value<'a>>,
    address: OnceCell<&'a str>,
}

#[derive(Clone, Copy)]
struct SipFacts<'a> {
    place: Place,
    method: Method,
    is_request: bool,
    from_tag: Option<&'a str>,
    dialog: &'a Dialog,
    transaction: Option<&'a Transaction>,
    session: Option<&'a Dialog>,
    losses: &'a Losses,
}

impl<'a> MessageFacts<'a> {
    pub fn for_ue(ue: Option<&'a Ue>, arena: &'a Arena) -> Self {
        let (request, offer, previous_sdp, address) = Default::default();
        Self { arena, ue, sip: None, request, offer, previous_sdp, address }
    }

    pub fn for_sip(
        place: &Place,
        sip: &Sip<'a>,
        ues: &'a Ues,
        dialogs: &'a Dialogs,
        losses: &'a Losses,
        arena: &'a Arena,
    ) -> Self {
        let sip = dialogs.get(place.dialog).map(|dialog| SipFacts {
            place: *place,
            method: sip.method,
            is_request: sip.is_request(),
            from_tag: sip.from.tag,
            dialog,
            transaction: place.transaction.and_then(|key| dialog.transaction(key)),
            session: place.session.and_then(|key| dialogs.get(key)),
            losses,
        });
        Self { sip, ..Self::for_ue(ues.get(place.ue), arena) }
    }

    /// Adds the values of a fact, or returns None if it is hidden.
    fn add<'o>(&self, fact: Fact, out: &mut Values<'o>) -> Option<()>
    where
        'a: 'o,
    {
        let ue = self.ue?;
        let texts = |list: &'a [Box<str>]| list.iter().map(|text| Value::Text(text));
        // Of a dialog whose beginning was missed, nothing is certain.
        let dialog = || self.sip.map(|sip| sip.dialog).filter(|dialog| dialog.begun_by.is_some());
        let own = || Some(dialog()?.side(self.sip?.place.sender));
        let other = || Some(dialog()?.side(self.sip?.place.sender.other()));
        let filled = |uri: &'a str| Some(uri).filter(|uri| !uri.is_empty());
        match fact {
            Fact::Request => out.push((*self.request.get_or_init(|| self.parse_request()))?),
            Fact::Offer => {
                let sip = self.sip?;
                if !sip.is_request {
                    self.add_sdp(&sip.transaction?.offer, &self.offer, out)?;
                }
            }
            Fact::PreviousSdp => {
                let sip = self.sip?;
                let carrier = if sip.method == Method::Refer { sip.session? } else { dialog()? };
                let previous = &carrier.side(sip.place.sender).sdp;
                if matches!(previous, LastSdp::Seen(_, time) if !self.saw_all_since(*time)) {
                    return None;
                }
                self.add_sdp(previous, &self.previous_sdp, out)?;
            }
            Fact::InDialog => out.push(!self.sip?.place.is_initial),
            Fact::CallId => out.push(&*self.sip?.dialog.call_id),
            Fact::RemoteTarget => out.push(other()?.contact.as_deref()?),
            Fact::RouteSet => out.extend(texts(dialog()?.route_set.as_deref()?)),
            Fact::LocalUri => out.push(filled(&own()?.uri)?),
            // A NOTIFY that overtakes the response to its SUBSCRIBE is the first to give the server's tag.
            Fact::LocalTag => out.push(
                own()?
                    .tag
                    .as_deref()
                    .or(self.sip?.from_tag.filter(|_| self.sip.is_some_and(|sip| sip.method == Method::Notify)))?,
            ),
            Fact::RemoteUri => out.push(filled(&other()?.uri)?),
            Fact::RemoteTag => out.push(other()?.tag.as_deref()?),
            Fact::LastCSeq => {
                out.push(own().filter(|own| !ue.uses_datagrams && self.saw_all_since(own.last_request))?.highest_cseq?)
            }
            Fact::HighestCSeq => {
                out.extend(self.sip?.dialog.side(self.sip?.place.sender).highest_cseq.map(Value::from))
            }
            Fact::InviteStatus => out.push(self.sip?.transaction?.final_status?),
            Fact::SessionIdentity => out.push(self.sip?.session?.side(Party::Server).contact.as_deref()?),
            Fact::SessionCallId => out.push(&*self.sip?.session?.call_id),
            Fact::SessionServerUri => out.push(filled(&self.sip?.session?.side(Party::Server).uri)?),
            Fact::UeAddress => {
                out.extend(ue.via_host.as_deref().map(Value::Text));
                out.push(*self.address.get_or_init(|| self.arena.alloc_str(&ue.ip().to_string())));
            }
            Fact::PublicId => {
                out.extend(ue.registration.as_ref().map(|_| &ue.public_ids)?.iter().map(|id| Value::Text(id)))
            }
            Fact::McpttId => out.push(ue.mcptt_id.as_deref()?),
            Fact::ClientId => out.push(ue.client_id.as_deref()?),
            Fact::ServiceId => out.push(ue.service_id.as_deref()?),
            Fact::ServiceRoute => out.extend(texts(&ue.registration.as_ref()?.service_route)),
            Fact::SecurityAgreed => out.push(ue.registration.as_ref()?.has_security_agreement),
        }
        Some(())
    }

    /// Whether nothing shows that the tap missed SIP of this UE since then.
    fn saw_all_since(&self, time: Timestamp) -> bool {
        self.ue.zip(self.sip).is_some_and(|(ue, sip)| {
            ue.missed_at.is_none_or(|missed| missed < time) && sip.losses.since(ue.ip(), ue.server.ip(), time).is_none()
        })
    }

    fn parse_request(&self) -> Option<Value<'a>> {
        let sip = self.sip.filter(|sip| !sip.is_request || sip.method == Method::Ack)?;
        let request = Sip::parse_head(sip.transaction?.head.as_deref()?, self.arena, &mut Vec::new());
        Some(Value::Message(self.arena.alloc(Headed {
            start: request.start,
            headers: request.headers,
            body: Body::default(),
        })))
    }

    fn add_sdp<'o>(&self, sdp: &'a LastSdp, parsed: &OnceCell<Value<'a>>, out: &mut Values<'o>) -> Option<()>
    where
        'a: 'o,
    {
        match sdp {
            LastSdp::Seen(text, _) => {
                out.push(
                    *parsed.get_or_init(|| {
                        Value::Sdp(self.arena.alloc(Sdp::parse(text, self.arena, &mut Vec::new())), &[])
                    }),
                );
            }
            LastSdp::None => {}
            LastSdp::Hidden => return None,
        }
        Some(())
    }
}

impl Facts for MessageFacts<'_> {
    fn read<'a>(&'a self, fact: Fact, out: &mut Values<'a>) {
        out.is_hidden = self.add(fact, out).is_none();
    }
}
