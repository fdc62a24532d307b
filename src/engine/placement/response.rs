//! Placing a response with its request.

use super::{Place, Placer};
use crate::engine::dialog::{Dialog, DialogKey, LastSdp, Transaction, hash};
use crate::engine::ues::{Ue, ends};
use crate::engine::{Party, roles};
use crate::wire::header::Name;
use crate::wire::sip::Method;

/// The most distinct responses to one request that are remembered.
pub const MAX_RESPONSES: usize = 8;

impl Placer<'_, '_> {
    pub(super) fn response(&mut self) -> Option<Place> {
        let Some((key, index)) = self.find_request() else { return self.response_without_request() };
        let dialog = self.dialogs.get_mut(key)?;
        let transaction = &mut dialog.transactions[index];
        let mark = hash((self.sip.status(), self.sip.to.tag, self.sip.headers.get(Name::RSeq)));
        let is_retransmission = transaction.responses.contains(&mark);
        if !is_retransmission && transaction.responses.len() < MAX_RESPONSES {
            transaction.responses.push(mark);
        } else if !is_retransmission {
            // Each response has the request parsed again, which must not go on for ever.
            (transaction.head, transaction.offer) = (None, LastSdp::Hidden);
        }
        Some(Place {
            transaction: Some(transaction.key),
            session: transaction.session,
            is_initial: transaction.is_initial,
            is_retransmission,
            ..Place::new(dialog.ue, transaction.sender.other(), key)
        })
    }

    /// A response with one of its branch, its CSeq and its Call-ID wrong still answers the request.
    fn find_request(&self) -> Option<(DialogKey, usize)> {
        let (sip, cseq) = (self.sip, self.cseq());
        let legs = || self.dialogs.legs(sip.call_id);
        let is_same = |t: &Transaction| t.method == sip.method && t.cseq == cseq;
        let has_branch = |t: &Transaction| t.branch == self.branch && sip.branch.is_some() && t.final_status.is_none();
        let has_as_many_vias = |t: &Transaction| t.via_count == self.via_count || self.via_count == 0;
        self.find_in(legs(), |t| t.branch == self.branch && is_same(t))
            .or_else(|| self.find_in(legs(), |t| has_branch(t) && sip.method != Method::Cancel))
            .or_else(|| self.find_in(legs(), |t| is_same(t) && t.final_status.is_none() && has_as_many_vias(t)))
            .or_else(|| {
                let ues = [self.origin.source, self.origin.destination].into_iter().filter_map(|end| self.ues.at(end));
                let own = ues.flat_map(Ue::newest_dialogs).filter_map(|key| self.dialogs.get(key));
                self.find_in(own, |t| has_branch(t) && is_same(t))
            })
    }

    fn find_in<'d>(
        &self,
        mut legs: impl Iterator<Item = &'d Dialog>,
        fits: impl Fn(&Transaction) -> bool,
    ) -> Option<(DialogKey, usize)> {
        let is_on_leg = |leg: &Dialog, request: &Transaction| {
            let (near_end, _) = ends(self.origin, request.sender.other());
            near_end.ip() == leg.ue_ip
                && (request.branch == self.branch || self.servers.side_of(near_end, self.ues) != Some(Party::Server))
        };
        legs.find_map(|leg| Some((leg.key, leg.transactions.iter().rposition(|t| fits(t) && is_on_leg(leg, t))?)))
    }

    /// The tap missed the request, or this is another hop's copy.
    fn response_without_request(&mut self) -> Option<Place> {
        let side = |endpoint| self.servers.side_of(endpoint, self.ues);
        let sender = match (side(self.origin.source), side(self.origin.destination)) {
            (Some(Party::Ue), Some(Party::Server) | None) => Party::Ue,
            (Some(Party::Server) | None, Some(Party::Ue)) if self.via_count <= 1 => Party::Server,
            (Some(Party::Server) | None, None) if self.via_count == 1 && roles::is_from_focus(self.sip) => {
                Party::Server
            }
            _ => return None,
        };
        let known = self.ue_for(sender, sender.other()).map(|ue| ue.id);
        if known.is_none() && !roles::suggests_mcptt(self.sip, self.body) {
            return None;
        }
        let leg = self.dialogs.legs(self.sip.call_id).find(|leg| Some(leg.ue) == known).map(|leg| leg.key);
        let dialog = leg.or_else(|| self.add_leg(known, sender, sender.other()))?;
        let ue = self.ues.get_mut(self.dialogs.get(dialog)?.ue)?;
        ue.missed_at = Some(self.origin.time);
        Some(Place::new(ue.id, sender, dialog))
    }
}
