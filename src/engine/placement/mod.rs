//! Finding the UE, the dialog and the transaction that a SIP message belongs to.
//!
//! A message that is seen on several hops is placed once, on the leg that has the UE at one end. Transactions are
//! matched by branch and never by port, because a server may send from another address than its Via names.

mod legs;
mod proxies;
mod request;
mod response;

pub use proxies::{Proxy, unmask};

use super::dialog::{DialogKey, TransactionKey, hash};
use super::dialogs::Dialogs;
use super::roles::{self, Servers, Tier};
use super::ues::Ues;
use super::{Party, UeId};
use crate::capture::Origin;
use crate::security::Body;
use crate::wire::header::Name;
use crate::wire::sip::Sip;
use crate::wire::value::Value;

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

impl Place {
    fn new(ue: UeId, sender: Party, dialog: DialogKey) -> Self {
        Self { ue, sender, dialog, transaction: None, session: None, is_initial: false, is_retransmission: false }
    }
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
    let mut placer = Placer { origin, sip, body, branch: hash(sip.branch), via_count, servers, ues, dialogs };
    let placed = if sip.is_request() { placer.request() } else { placer.response() };
    let Some(place) = placed else {
        let is_mcptt = roles::suggests_mcptt(sip, body) || dialogs.legs(sip.call_id).any(|leg| leg.is_mcptt);
        return if is_mcptt { Placement::OtherHop } else { Placement::NotMcptt };
    };
    // A REFER that names an MCPTT session is MCPTT, whatever service it claims.
    let target = place.session.and_then(|_| sip.headers.get(Name::TargetDialog));
    let names_session = target.is_some_and(|target| dialogs.legs(Value::token(target).main).any(|leg| leg.is_mcptt));
    if let Some(dialog) = dialogs.get_mut(place.dialog) {
        let shows_mcptt = if dialog.begun_by.is_some() { roles::names_mcptt } else { roles::suggests_mcptt };
        dialog.last_seen = origin.time;
        dialog.is_mcptt = dialog.is_mcptt || names_session || shows_mcptt(sip, body);
    }
    ues.note_message(&place, origin, sip);
    if place.sender == Party::Ue && sip.is_request() {
        servers.add(origin.destination, Tier::Access);
    }
    Placement::OnLeg(place)
}

/// One message, and the tables that it is placed in.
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
}
