//! Pre-established sessions, and the calls on them.

use super::transaction::demand;
use crate::builder::bodies::{media, resource_lists};
use crate::builder::floor::{field, subtype};
use crate::builder::identity::{DOMAIN, ICSI, ICSI_TAG, MCPTT_TAG, PSI, USER_B};
use crate::builder::{Body, Call, ContentId, Embedded, Floor, Grant, Headers, Kind, Lab, Side, Urgency};

impl Lab {
    /// Clause 5.3.3.
    pub fn pre_establish(&mut self) -> &mut Self {
        self.call = Call::prearranged();
        self.open_session(true);
        let offer = self.offer(Side::Ue, Grant::NotRequested, false);
        let invite = self.ue_invite().with_body(Body::single(offer.into()));
        self.send_sip(Side::Ue, &invite).accept_co(&invite, Grant::NotRequested).wait(2.0)
    }

    /// Table 5.3A.3.3-1. With `sdp`, the entry's URI has an offer, which may ask for the floor.
    pub fn pre_established_call_co(&mut self, call: Call, sdp: Option<Grant>) -> &mut Self {
        self.call = call;
        let mut headers = Headers::default();
        if self.call.is_private() {
            let (name, value) = self.call.answer_header();
            headers.add(name, value);
        } else {
            headers.add("Accept-Contact", demand(MCPTT_TAG));
            headers.add("Accept-Contact", demand(ICSI_TAG));
        }
        let offer = sdp.map(|grant| self.offer(Side::Ue, grant, self.call.is_private()).into());
        let body = Body::multipart(offer.into_iter().chain([self.ue_call_info([])]).collect::<Vec<_>>());
        let id = format!("{}@{DOMAIN}", self.random.token());
        let mut list = Body::multipart([resource_lists(self.call.target)]);
        list.parts[0].id = ContentId::Given(id.clone());
        let entry = list.xml(media::RESOURCE_LISTS).find("entry");
        entry.attribute("uri").embedded = Some(Embedded { headers, body });
        self.refer(&format!("cid:{id}"), list);
        if self.call.urgency != Urgency::Normal {
            let priority = self.call.resource_priority();
            self.last("REFER").sip().headers.add("Resource-Priority", priority);
        }
        self.connect(true)
    }

    /// Table 5.3A.8.3-1.
    pub fn pre_established_call_ct(&mut self, call: Call, confirmed: bool) -> &mut Self {
        self.call = call;
        self.connect(confirmed)
    }

    /// Table 5.3A.4.3-1.
    pub fn pre_established_release_co(&mut self) -> &mut Self {
        let target = format!("{};method=BYE", self.session().id);
        self.refer(&target, Body::default()).wait(2.0)
    }

    /// Table 5.3A.5.3-1.
    pub fn pre_established_release_ct(&mut self) -> &mut Self {
        let disconnect = Floor::mcpc(subtype::DISCONNECT).with(field::SESSION_IDENTITY, self.session_identity());
        self.send_floor(Side::Server, disconnect).acknowledged().wait(2.0)
    }

    /// Table 5.5.2.12-1, and the 200.
    fn refer(&mut self, target: &str, body: Body) -> &mut Self {
        let session = self.session().clone();
        let mut dialog = self.dialog(PSI);
        dialog.server.target = session.id.clone();
        let mut refer = self
            .request(&mut dialog, Side::Ue, "REFER")
            .with("Contact", self.contact())
            .with("P-Preferred-Service", ICSI)
            .with("Supported", "norefersub")
            .with("Refer-Sub", "false")
            .with("Target-Dialog", session.dialog.call_id)
            .with("Refer-To", format!("<{target}>"))
            .with_body(body);
        refer.headers.set("Require", "sec-agree, multiple-refer");
        let ok = self.response(&mut dialog, Side::Server, &refer, 200);
        let ok = ok.with("Contact", format!("<{}>", session.id)).with("Refer-Sub", "false");
        self.send_sip(Side::Ue, &refer).send_sip(Side::Server, &ok)
    }

    /// Table 5.5.6.12-1, and the Acknowledge.
    fn connect(&mut self, confirmed: bool) -> &mut Self {
        let mut connect = Floor::mcpc(subtype::CONNECT).with(field::SESSION_IDENTITY, self.session_identity());
        if !self.call.is_private() {
            connect.set(field::GROUP_IDENTITY, self.call.target);
        }
        let connect = connect
            .with(field::MEDIA_STREAMS, [1, if self.call.floor_control { 2 } else { 0 }])
            .with_number(field::ANSWER_STATE, confirmed.into())
            .with(field::INVITING_USER, USER_B);
        self.send_floor(Side::Server, connect).acknowledged()
    }

    fn session_identity(&mut self) -> Vec<u8> {
        let session_type = match self.call.kind {
            Kind::Private => 1,
            Kind::Prearranged => 3,
            Kind::Chat => 4,
        };
        [&[session_type], self.session().id.as_bytes()].concat()
    }
}
