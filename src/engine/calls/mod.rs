//! Calls and their floor control.

use std::net::SocketAddr;

use foldhash::HashMap;

use super::dialog::DialogKey;
use super::findings::{Drafts, Site};
use super::losses::Losses;
use super::placement::Place;
use super::ues::Ues;
use super::{CallNumber, Observer, Party, Profile, Timing, UeId};
use crate::capture::{Origin, Rtp, Timestamp};
use crate::rules::Kind;
use crate::security::{Body, Opened};
use crate::wire::floor::Floor;
use crate::wire::sip::Sip;

#[derive(Default)]
pub struct Calls {
    by_ue_endpoint: HashMap<SocketAddr, (UeId, DialogKey)>,
}

impl Calls {
    pub fn new(_profile: &Profile) -> Self {
        Self::default()
    }

    /// Takes a SIP message on a UE's leg, and returns the call that it belongs to.
    pub fn sip(
        &mut self,
        site: &Site,
        place: &Place,
        _sip: &Sip,
        body: Body,
        _drafts: &mut Drafts,
        _observer: &mut dyn Observer,
    ) -> Option<CallNumber> {
        let sdp = body.sdp().filter(|_| site.sender == Party::Ue)?;
        self.by_ue_endpoint.insert(sdp.endpoint(sdp.floor()?)?, (place.ue, place.dialog));
        None
    }

    pub fn of_dialog(&self, _dialog: DialogKey) -> Option<CallNumber> {
        None
    }

    fn locate(&self, origin: &Origin) -> Option<(UeId, DialogKey, Party)> {
        let at = |endpoint, sender| self.by_ue_endpoint.get(&endpoint).map(|&(ue, dialog)| (ue, dialog, sender));
        at(origin.source, Party::Ue).or_else(|| at(origin.destination, Party::Server))
    }

    /// Takes a floor message, and returns its site with the dialog of the INVITE that set up its ports.
    pub fn floor(
        &mut self,
        origin: &Origin,
        _opened: &Opened,
        floor: &Floor,
        ues: &mut Ues,
        _losses: &Losses,
        _drafts: &mut Drafts,
        _observer: &mut dyn Observer,
    ) -> Option<(Site, Option<DialogKey>)> {
        let (ue, dialog, sender) = self.locate(origin)?;
        Some((Site::new(origin, sender, Kind::Floor(floor.kind), ues.get(ue)?), Some(dialog)))
    }

    /// Takes a floor message that could not be opened, and returns its UE.
    pub fn sealed(&mut self, origin: &Origin) -> Option<UeId> {
        self.locate(origin).map(|(ue, ..)| ue)
    }

    pub fn rtp(&mut self, _rtp: &Rtp, _losses: &Losses, _drafts: &mut Drafts) {}

    pub fn clock(&mut self, _now: Timestamp, _losses: &Losses, _drafts: &mut Drafts, _observer: &mut dyn Observer) {}

    pub fn forget(&mut self, _dialog: DialogKey, _observer: &mut dyn Observer) {}

    pub fn finish(&mut self, _now: Timestamp, _losses: &Losses, _drafts: &mut Drafts, _observer: &mut dyn Observer) {}

    pub fn timing(&self) -> Vec<Timing> {
        Vec::new()
    }
}
