//! Taking back a guess: what got a server's request was presumed to be a UE, and turns out to be a proxy.

use crate::capture::Origin;
use crate::engine::dialog::{Dialog, DialogKey, Transaction};
use crate::engine::dialogs::Dialogs;
use crate::engine::roles::{Servers, Tier};
use crate::engine::ues::{RELAY_TIME, Ue, Ues};
use crate::engine::{Party, UeId};
use crate::wire::header::Name;
use crate::wire::sip::{Method, Sip};

/// What had been kept about a UE that is none.
pub struct Proxy {
    pub ue: UeId,
    pub dialogs: Vec<DialogKey>,
    /// How many messages were judged on its leg.
    pub judged: u64,
}

/// Forgets the UE that this message shows to be a proxy or a B2BUA, and remembers it as a server.
pub fn unmask(
    origin: &Origin,
    sip: &Sip,
    servers: &mut Servers,
    ues: &mut Ues,
    dialogs: &mut Dialogs,
) -> Option<Proxy> {
    if !ues.has_presumed() {
        return None;
    }
    let at_source = ues.at(origin.source).filter(|ue| ue.is_presumed);
    let by_leg = dialogs.legs(sip.call_id).find_map(|leg| {
        let ue = ues.get(leg.ue).filter(|ue| ue.is_presumed && ue.ip() == origin.source.ip())?;
        is_passed_on_by(leg, sip).then_some(ue)
    });
    let has_second_via = |_: &&Ue| sip.is_request() && sip.headers.items(Name::Via).nth(1).is_some();
    let by_callee = || ues.latest_as(sip.to.uri).filter(|ue| ue.is_presumed && is_sent_anew_by(ue, origin, sip));
    let id = by_leg.or(at_source.filter(has_second_via)).or_else(by_callee)?.id;
    let proxy = ues.remove(id)?;
    proxy.endpoints.iter().chain([proxy.server]).for_each(|endpoint| servers.add(endpoint, Tier::Core));
    let dialogs = proxy.dialogs.iter().filter_map(|&key| Some(dialogs.remove(key)?.key)).collect();
    Some(Proxy { ue: id, dialogs, judged: proxy.judged })
}

/// A proxy adds a Via to the request, and the response comes back through it with more Record-Route values.
fn is_passed_on_by(leg: &Dialog, sip: &Sip) -> bool {
    let cseq = sip.cseq.map(|cseq| cseq.number);
    let is_same =
        |first: &&Transaction| first.sender == Party::Server && first.cseq == cseq && first.method == sip.method;
    let Some(first) = leg.transactions.first().filter(is_same) else { return false };
    let count = |name| sip.headers.items(name).count();
    if sip.is_request() {
        count(Name::Via) > first.via_count
    } else {
        count(Name::Via) == first.via_count
            && leg.route_set.as_ref().is_some_and(|routes| count(Name::RecordRoute) > routes.len())
    }
}

/// A B2BUA makes a new request for the same user, from its own address or from another of its interfaces.
fn is_sent_anew_by(ue: &Ue, origin: &Origin, sip: &Sip) -> bool {
    let is_one_host = origin.source.ip() == origin.destination.ip();
    let is_other_sender = if is_one_host { origin.source != ue.server } else { origin.source.ip() != ue.server.ip() };
    matches!(sip.method, Method::Invite | Method::Message | Method::Notify)
        && sip.is_request()
        && origin.time.since(ue.last_seen) <= RELAY_TIME
        && !ue.endpoints.contains(origin.destination)
        && (ue.endpoints.contains(origin.source) || is_other_sender)
}
