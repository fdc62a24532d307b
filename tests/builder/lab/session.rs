//! On-demand calls: set-up, modification and release.

use super::transaction::demand;
use crate::builder::bodies::{any_ext, emergency_location, info, media, param, resource_lists, server_info};
use crate::builder::identity::{AUDIO_SSRC_A, DOMAIN, ICSI, ICSI_TAG, MCPTT_TAG, PSI, USER_B};
use crate::builder::mikey::Mikey;
use crate::builder::{Ambient, Answer, Body, Call, Dialog, Element, Grant, Lab, Part, Sdp, Side, Sip, Urgency};

/// Lets the UE end an ambient listening call (TS 24.379 annex D.3).
const MAY_RELEASE: &str = "*;+g.3gpp.mcptt.ambient-listening-call-release";

#[derive(Debug, Clone)]
pub struct Session {
    pub dialog: Dialog,
    /// The session identity.
    pub id: String,
    pub is_pre_established: bool,
    /// Of the latest SDP of the UE and of the server.
    versions: [u32; 2],
}

impl Session {
    fn focus(&self) -> String {
        format!("<{}>;{MCPTT_TAG};{ICSI_TAG};audio;isfocus", self.id)
    }
}

impl Lab {
    /// Table 5.3A.1.3-1, or for a private call with manual answer Table 5.3.35.3-1.
    pub fn call_co(&mut self, call: Call, grant: Grant) -> &mut Self {
        let invite = self.invite_co(call, grant);
        self.accept_co(&invite, grant);
        if grant == Grant::ByMessage { self.floor_granted() } else { self }
    }

    /// The UE's INVITE alone.
    pub fn invite_co(&mut self, call: Call, grant: Grant) -> Sip {
        self.call = call;
        self.open_session(false);
        let (name, value) = self.call.answer_header();
        let mut invite = self.ue_invite().with(name, value);
        if self.call.urgency != Urgency::Normal {
            invite.headers.add("Resource-Priority", self.call.resource_priority());
        }
        let mut parts = vec![self.offer(Side::Ue, grant, self.call.is_private()).into(), self.ue_call_info([])];
        parts.extend(self.call.is_private().then(|| resource_lists(self.call.target)));
        parts.extend(self.alert_location());
        invite.body = Body::multipart(parts);
        self.send_sip(Side::Ue, &invite);
        invite
    }

    /// The server's 100 and 200, and the ACK.
    pub fn accept_co(&mut self, invite: &Sip, grant: Grant) -> &mut Self {
        let trying = self.session_response(Side::Server, invite, 100);
        self.send_sip(Side::Server, &trying);
        if self.call.is_private() && self.call.answer == Answer::Manual && !self.session().dialog.server.is_known {
            let ringing = self.session_response(Side::Server, invite, 180);
            self.send_sip(Side::Server, &ringing).wait(1.0);
        }
        let mut ok = self
            .session_response(Side::Server, invite, 200)
            .with("Require", "timer")
            .with("Session-Expires", "3600;refresher=uac")
            .with("Supported", "norefersub, tdialog, explicitsub, nosub")
            .with_body(Body::single(self.answer(Side::Server, grant).into()));
        if self.call.ambient.is_some() {
            ok.headers.add("Feature-Caps", MAY_RELEASE);
        }
        let ack = self.session_request(Side::Ue, "ACK");
        self.send_sip(Side::Server, &ok).send_sip(Side::Ue, &ack)
    }

    /// Table 5.3.4.3-1, or with manual answer Table 5.3.5.3-1 or 5.3.6.3-1.
    pub fn call_ct(&mut self, call: Call) -> &mut Self {
        let invite = self.invite_ct(call);
        self.accept_ct(&invite)
    }

    /// The server's INVITE, and the UE's provisional responses.
    pub fn invite_ct(&mut self, call: Call) -> Sip {
        self.call = call;
        self.open_session(false);
        let (name, value) = self.call.answer_header();
        let body =
            [self.offer(Side::Server, Grant::NotRequested, self.call.is_private()).into(), self.server_call_info([])];
        let mut invite = self.server_invite().with(name, value).with_body(Body::multipart(body));
        if self.call.ambient == Some(Ambient::Remote) {
            invite.headers.add("Alert-Info", "<file:///dev/null>");
        }
        let trying = self.session_response(Side::Ue, &invite, 100);
        self.send_sip(Side::Server, &invite).send_sip(Side::Ue, &trying);
        if self.call.answer == Answer::Manual {
            let code = if self.call.is_private() { 180 } else { 183 };
            let progress = self.session_response(Side::Ue, &invite, code).with("Supported", "norefersub");
            self.send_sip(Side::Ue, &progress).wait(1.0);
        }
        invite
    }

    /// The UE's 200, and the ACK.
    pub fn accept_ct(&mut self, invite: &Sip) -> &mut Self {
        let answer = self.answer(Side::Ue, Grant::NotRequested);
        let ok = self
            .session_response(Side::Ue, invite, 200)
            .with("Require", "timer")
            .with("Session-Expires", "1800;refresher=uas")
            .with_body(Body::multipart([answer.into(), info([param("mcptt-called-party-id", &self.ue.mcptt_id)])]));
        let ack = self.session_request(Side::Server, "ACK");
        self.send_sip(Side::Ue, &ok).send_sip(Side::Server, &ack)
    }

    /// A final response of `by` that refuses the INVITE, and the ACK within that transaction.
    pub fn refuse(&mut self, by: Side, invite: &Sip, code: u16, warning: &str) -> &mut Self {
        let host = self.ue.sip_server(by);
        let refusal = self.session_response(by, invite, code).with("Warning", format!("399 {host} \"{warning}\""));
        let mut ack = self.session_request(by.other(), "ACK");
        ack.headers.set("Via", invite.headers.get("Via").expect("a Via"));
        ack.uri().clone_from(invite.clone().uri());
        self.send_sip(by, &refusal).send_sip(by.other(), &ack)
    }

    /// The UE gives up its INVITE (RFC 3261 clause 9).
    pub fn cancel(&mut self, invite: &Sip) -> &mut Self {
        let trying = self.session_response(Side::Server, invite, 100);
        let mut cancel = Sip::request("CANCEL", invite.clone().uri());
        let kept = |name: &str| ["Via", "Max-Forwards", "Route", "From", "To", "Call-ID"].contains(&name);
        cancel.headers.0 = invite.headers.0.iter().filter(|(name, _)| kept(name)).cloned().collect();
        cancel.headers.add("CSeq", format!("{} CANCEL", self.session().dialog.ue.cseq));
        let ok = self.session_response(Side::Server, &cancel, 200);
        self.send_sip(Side::Server, &trying).wait(1.0).send_sip(Side::Ue, &cancel).send_sip(Side::Server, &ok);
        self.refuse(Side::Server, invite, 487, "").last("487 to INVITE").sip().headers.remove("Warning");
        self
    }

    /// Table 5.3A.6.3-1. An upgrade asks for the floor, and gets it.
    pub fn modify_co(&mut self, urgency: Urgency) -> &mut Self {
        let cancelled = self.change_urgency(urgency);
        let asks = urgency != Urgency::Normal && self.call.floor_control;
        let grant = if asks { Grant::ByMessage } else { Grant::NotRequested };
        let mut parts = vec![self.offer(Side::Ue, grant, self.call.is_private()).into(), self.ue_call_info(cancelled)];
        parts.extend(self.call.is_private().then(|| resource_lists(self.call.target)));
        parts.extend(self.alert_location());
        let priority = self.call.resource_priority();
        let invite = self.ue_invite().with("Resource-Priority", priority).with_body(Body::multipart(parts));
        self.send_sip(Side::Ue, &invite).accept_co(&invite, grant);
        if asks { self.floor_granted().acknowledged() } else { self }
    }

    /// Table 5.3.4.3-1 within the call.
    pub fn modify_ct(&mut self, urgency: Urgency) -> &mut Self {
        let no_alert = (self.call.urgency == Urgency::Emergency).then(|| param("alert-ind", false));
        let cancelled = self.change_urgency(urgency).into_iter().chain(no_alert);
        let offer = self.offer(Side::Server, Grant::NotRequested, self.call.is_private());
        let parts = [offer.into(), self.server_call_info(cancelled)];
        let invite = self.server_invite().with_body(Body::multipart(parts));
        self.send_sip(Side::Server, &invite).accept_ct(&invite)
    }

    /// Table 5.3.10.3-1.
    pub fn release_co(&mut self) -> &mut Self {
        self.in_session(Side::Ue, "BYE").wait(2.0)
    }

    /// Table 5.3.12.3-1.
    pub fn release_ct(&mut self) -> &mut Self {
        self.in_session(Side::Server, "BYE").wait(2.0)
    }

    /// The same, with a `release-reason` in the BYE.
    pub fn release_ct_because(&mut self, reason: &str) -> &mut Self {
        let why = server_info(&self.ue, [any_ext([param("release-reason", reason)])]);
        self.release_ct().last("BYE").sip().body = Body::multipart([why]);
        self
    }

    /// A request without a body within the session, and its 200.
    pub fn in_session(&mut self, from: Side, method: &str) -> &mut Self {
        let request = self.session_request(from, method);
        let ok = self.session_response(from.other(), &request, 200);
        self.send_sip(from, &request).send_sip(from.other(), &ok)
    }

    #[track_caller]
    pub fn session(&mut self) -> &mut Session {
        self.session.as_mut().expect("a session")
    }

    pub fn open_session(&mut self, is_pre_established: bool) {
        let name = if is_pre_established { "sessionB" } else { "mcptt-session-A" };
        let id = match self.ue.setup.ue {
            0 => format!("sip:{name}@cf.{DOMAIN}"),
            number => format!("sip:{name}-{number}@cf.{DOMAIN}"),
        };
        self.session = Some(Session { dialog: self.dialog(PSI), id, is_pre_established, versions: [0, 0] });
    }

    pub fn session_request(&mut self, from: Side, method: &str) -> Sip {
        let mut dialog = self.session().dialog.clone();
        let request = self.request(&mut dialog, from, method);
        self.session().dialog = dialog;
        request
    }

    /// A response within the session. One that makes the dialog has Record-Route and Contact.
    pub fn session_response(&mut self, from: Side, request: &Sip, code: u16) -> Sip {
        let mut session = self.session().clone();
        let mut response = self.response(&mut session.dialog, from, request, code);
        if request.name() == "INVITE" && (101..300).contains(&code) {
            response.headers.add("Record-Route", self.record_route(from.other()));
            response.headers.add("Contact", from.pick(self.contact(), session.focus()));
            session.dialog.ue.target = self.contact_uri();
            session.dialog.server.target = session.id.clone();
        }
        self.session = Some(session);
        response
    }

    /// Table 5.5.2.5.1-1, without the answer mode, the priority and the body.
    pub fn ue_invite(&mut self) -> Sip {
        let invite = self.session_request(Side::Ue, "INVITE").with("Contact", self.contact());
        with_features(invite)
            .with("P-Preferred-Service", ICSI)
            .with("Supported", "timer")
            .with("Session-Expires", "3600")
    }

    /// Table 5.5.2.5.2-1, without the answer mode and the body.
    pub fn server_invite(&mut self) -> Sip {
        self.session().dialog.ue.target = self.contact_uri();
        with_features(self.session_request(Side::Server, "INVITE"))
            .with("Record-Route", self.record_route(Side::Server))
            .with("Contact", self.session().focus())
            .with("P-Asserted-Identity", format!("<{PSI}>"))
            .with("P-Called-Party-ID", format!("<{}>", self.ue.public_id))
            .with("Supported", "100rel, timer, tdialog, norefersub")
            .with("Session-Expires", "1800")
            .with("P-Early-Media", "inactive")
            .with("Require", "sec-agree")
            .with("Proxy-Require", "sec-agree")
    }

    /// Table 5.5.3.2.1-1 with condition INVITE_REFER, and these parameters on top.
    pub fn ue_call_info(&self, more: impl IntoIterator<Item = Element>) -> Part {
        let mut elements = vec![param("mcptt-client-id", &self.ue.client_id)];
        elements.extend((!self.call.is_private()).then(|| param("mcptt-request-uri", self.call.target)));
        info(elements.into_iter().chain(self.call.indications(self.ue.alerts)).chain(more))
    }

    /// Table 5.5.3.2.2-1 for the call, and these parameters on top.
    pub fn server_call_info(&self, more: impl IntoIterator<Item = Element>) -> Part {
        let group = (!self.call.is_private()).then(|| param("mcptt-calling-group-id", self.call.target));
        server_info(&self.ue, group.into_iter().chain(self.call.indications(false)).chain(more))
    }

    fn alert_location(&self) -> Option<Part> {
        (self.ue.alerts && self.call.urgency == Urgency::Emergency).then(emergency_location)
    }

    /// Gives the indication that cancels the old state, if the call returns to normal.
    fn change_urgency(&mut self, urgency: Urgency) -> Option<Element> {
        match (std::mem::replace(&mut self.call.urgency, urgency), urgency) {
            (Urgency::Emergency, Urgency::Normal) => Some(param("emergency-ind", false)),
            (Urgency::ImminentPeril, Urgency::Normal) => Some(param("imminentperil-ind", false)),
            _ => None,
        }
    }

    /// An offer for the present call. `with_pck` adds the key of a private call.
    pub fn offer(&mut self, side: Side, grant: Grant, with_pck: bool) -> Sdp {
        let is_ue = side == Side::Ue;
        let parameters = [
            (!is_ue || self.ue.queueing).then_some("mc_queueing"),
            Some(side.pick("mc_priority=5", "mc_priority=3")),
            (is_ue && self.session().versions[0] == 0).then_some("mc_granted"),
            (grant != Grant::NotRequested).then_some("mc_implicit_request"),
        ];
        let key = with_pck.then(|| {
            let (id, rand, own) = (self.random.key_id(1), self.random.bytes(16), self.ue.mcptt_id.as_str());
            let (from, to) = side.pick((own, self.call.target), (USER_B, own));
            Mikey::new(id, &rand, from, to, self.now, &mut self.random)
        });
        self.sdp(side, &parameters, key).with_direction(self.call.direction(true))
    }

    pub fn answer(&mut self, side: Side, grant: Grant) -> Sdp {
        let accepted = format!("mc_implicit_request;mc_ssrc={AUDIO_SSRC_A}");
        let parameters = [
            self.ue.queueing.then_some("mc_queueing"),
            Some("mc_priority=3"),
            (grant == Grant::InAnswer).then_some("mc_granted"),
            matches!(grant, Grant::InAnswer | Grant::ByMessage).then_some(accepted.as_str()),
        ];
        self.sdp(side, &parameters, None).with_direction(self.call.direction(false))
    }

    fn sdp(&mut self, side: Side, parameters: &[Option<&str>], key: Option<Mikey>) -> Sdp {
        let session = self.session();
        session.versions[side as usize] += 1;
        let (version, ice) = (session.versions[side as usize], session.is_pre_established);
        let floor = match self.call.floor_control {
            true => Some(parameters.iter().flatten().copied().collect::<Vec<_>>().join(";")),
            false => ice.then(|| "mc_no_floor_ctrl".to_owned()),
        };
        Sdp::new(&self.ue, side, version, floor, ice, key)
    }
}

fn with_features(invite: Sip) -> Sip {
    invite
        .with("Accept-Contact", demand(MCPTT_TAG))
        .with("Accept-Contact", demand(ICSI_TAG))
        .with("Accept", format!("{}, {}", media::SDP, media::INFO))
}
