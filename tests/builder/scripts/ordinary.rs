//! Conforming traffic that no test case has.

use crate::builder::bodies::{affiliation, info, param};
use crate::builder::identity::PSI;
use crate::builder::{Body, Call, Grant, Lab, Script, Side};

pub const SCRIPTS: &[Script] = &[
    Script::new("authorisation in REGISTER", authorisation_in_register),
    Script::new("affiliation", affiliate),
    Script::new("a call that the server refuses", refused_call),
    Script::new("a call that the UE cancels", cancelled_call),
    Script::new("a call of a UE that registered earlier", |lab| {
        lab.call_co(Call::prearranged(), Grant::InAnswer).release_co();
    }),
    Script::new("the end of a pre-established session", |lab| {
        lab.preamble().pre_establish().release_co();
    }),
];

fn authorisation_in_register(lab: &mut Lab) {
    lab.preamble_with_csk_in_register();
    lab.call_co(Call::chat(), Grant::NotRequested).floor_idle().request_granted().talk(Side::Ue, 3);
    lab.floor_release().acknowledged().floor_idle().release_co();
    let mut registration = lab.register(Body::default());
    lab.refresh_registration(&mut registration, 0, Body::default());
}

fn affiliate(lab: &mut Lab) {
    let (user, client) = (lab.ue.mcptt_id.clone(), lab.ue.client_id.clone());
    let own = info([param("mcptt-request-uri", &user)]);
    let mut subscription = lab.preamble().subscribe("presence", PSI, [own.clone()]);
    lab.publish("presence", [own, affiliation(&user, &client, None)]);
    for status in ["affiliating", "affiliated"] {
        lab.notify(&mut subscription, [affiliation(&user, &client, Some(status))]);
    }
    lab.resubscribe(&mut subscription, 0);
}

fn refused_call(lab: &mut Lab) {
    let invite = lab.preamble().invite_co(Call::prearranged(), Grant::InAnswer);
    lab.refuse(Side::Server, &invite, 403, "120 user is not affiliated to this group");
}

fn cancelled_call(lab: &mut Lab) {
    let invite = lab.preamble().invite_co(Call::private().manual(), Grant::NotRequested);
    lab.cancel(&invite);
}
