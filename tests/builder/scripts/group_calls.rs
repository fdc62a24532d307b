//! TS 36.579-2 clause 6.1.1: pre-arranged group calls.

use crate::builder::bodies::{emergency_location, param, server_info};
use crate::builder::floor::field;
use crate::builder::identity::{ALIAS_A, DOMAIN, GROUP_A, GROUP_T};
use crate::builder::{Call, Grant, Lab, Script, Side, Urgency};

pub const SCRIPTS: &[Script] = &[
    Script::new("6.1.1.1", floor_control_co),
    Script::new("6.1.1.1/with queueing", |lab| floor_control_co(queueing(lab))),
    Script::new("6.1.1.2", floor_control_ct),
    Script::new("6.1.1.2/with queueing", |lab| floor_control_ct(queueing(lab))),
    Script::new("6.1.1.3", manual_co),
    Script::new("6.1.1.4", manual_ct),
    Script::new("6.1.1.5", pre_established_co),
    Script::new("6.1.1.6", pre_established_ct),
    Script::new("6.1.1.8", broadcast_co),
    Script::new("6.1.1.9", |lab| answered_by_hand(lab, Call::prearranged().broadcast())),
    Script::new("6.1.1.10", broadcast_to_temporary_group),
    Script::new("6.1.1.11", |lab| urgent_co(lab, Call::prearranged().emergency())),
    Script::new("6.1.1.11/with an alert", emergency_with_alert),
    Script::new("6.1.1.12", |lab| answered_by_hand(lab, Call::prearranged().emergency())),
    Script::new("6.1.1.13", |lab| urgent_co(lab, Call::prearranged().imminent_peril())),
    Script::new("6.1.1.14", |lab| answered_by_hand(lab, Call::prearranged().imminent_peril())),
    Script::new("6.1.1.16", emergency_alert_ct),
    Script::new("6.1.1.17", pre_established_broadcast_co),
    Script::new("6.1.1.18", pre_established_broadcast_ct),
    Script::new("6.1.1.19", functional_alias),
    Script::new("6.1.1.20", multi_talker),
    Script::new("6.1.1.21", no_implicit_request),
];

fn queueing(lab: &mut Lab) -> &mut Lab {
    lab.ue.queueing = true;
    lab
}

fn denied_for_another_reason(lab: &mut Lab) {
    lab.request_denied().last("Floor Deny").floor().set(field::REJECT_CAUSE, *b"\0\xffNot now");
}

/// The UE is queued, asks where it stands, leaves the queue, is queued again, and gets the floor.
fn through_the_queue(lab: &mut Lab, [queued, asks, leaves, again, granted]: [&'static str; 5]) {
    lab.step(queued).request_queued().wait(1.0);
    lab.step(asks).ask_queue_position().wait(1.0);
    lab.step(leaves).release_taken().wait(1.0);
    lab.step(again).request_queued().wait(1.0);
    lab.step(granted).floor_granted();
}

fn floor_control_co(lab: &mut Lab) {
    lab.preamble();
    lab.step("2").call_co(Call::prearranged(), Grant::InAnswer).talk(Side::Ue, 3);
    lab.step("9").release_idle();
    lab.step("13").request_granted().talk(Side::Ue, 3);
    lab.step("18").floor_revoke();
    lab.step("19").release_taken().talk(Side::Server, 3);
    denied_for_another_reason(lab.step("22"));
    if lab.ue.queueing {
        through_the_queue(lab, ["25a2", "25a5", "25a8", "25a10", "25a12"]);
    } else {
        lab.step("25b2").request_granted();
    }
    lab.step("42").release_idle();
    lab.step("45").release_ct();

    lab.step("48").call_co(Call::prearranged(), Grant::InAnswer).talk(Side::Ue, 3);
    lab.step("55").release_idle();
    for (urgency, steps) in [
        (Urgency::Emergency, ["60", "63", "67", "72", "76", "77A", "79"]),
        (Urgency::ImminentPeril, ["83", "86", "90", "95", "99", "100A", "102"]),
    ] {
        lab.step(steps[0]).modify_co(urgency).talk(Side::Ue, 3);
        lab.step(steps[1]).release_idle();
        lab.step(steps[2]).request_granted();
        lab.step(steps[3]).release_idle();
        lab.step(steps[4]).modify_co(Urgency::Normal);
        lab.step(steps[5]).request_granted();
        lab.step(steps[6]).release_idle();
    }
    lab.step("106").release_co();
}

fn floor_control_ct(lab: &mut Lab) {
    lab.preamble();
    lab.step("1").call_ct(Call::prearranged());
    lab.step("11").request_granted().talk(Side::Ue, 3);
    lab.step("16").floor_revoke();
    lab.step("17").release_taken().talk(Side::Server, 3);
    denied_for_another_reason(lab.step("20"));
    if lab.ue.queueing {
        through_the_queue(lab, ["23a2", "23a5", "23a8", "23a10", "23a12"]);
    } else {
        lab.step("23b2").request_granted();
    }
    lab.step("40").release_idle();
    lab.step("44").release_co();

    lab.step("46").call_ct(Call::prearranged());
    lab.step("52").floor_taken();
    lab.step("53").modify_ct(Urgency::Emergency);
    lab.step("54B").floor_taken().step("55").floor_idle();
    lab.step("57").request_granted().step("62").release_idle();
    lab.step("65").modify_ct(Urgency::Normal);
    lab.step("67").floor_taken().step("68").floor_idle();
    lab.step("70").request_granted().step("75").release_idle();
    lab.step("78").modify_ct(Urgency::ImminentPeril);
    lab.step("80").floor_idle();
    lab.step("82").request_granted().step("87").release_idle();
    lab.step("90").modify_ct(Urgency::Normal);
    lab.step("92").floor_taken().step("93").floor_idle();
    lab.step("95").request_granted().step("100").release_idle();
    lab.step("103").release_ct();
}

fn manual_co(lab: &mut Lab) {
    lab.preamble();
    lab.step("2").call_co(Call::prearranged().manual(), Grant::ByMessage).talk(Side::Ue, 3);
    lab.step("6C").release_idle();
    lab.step("8").release_co();
}

fn answered_by_hand(lab: &mut Lab, call: Call) {
    lab.preamble();
    lab.step("1").call_ct(call.manual()).wait(1.0);
    lab.step("8").release_ct();
}

fn manual_ct(lab: &mut Lab) {
    answered_by_hand(lab, Call::prearranged());
    let invite = lab.step("10-13").invite_ct(Call::prearranged().manual());
    lab.step("15").refuse(Side::Ue, &invite, 480, "110 user declined the call invitation");
    lab.last("ACK").step = "16";
}

fn pre_established_co(lab: &mut Lab) {
    lab.preamble().pre_establish();
    lab.step("2").pre_established_call_co(Call::prearranged(), Some(Grant::ByMessage));
    lab.step("2A").floor_granted().talk(Side::Ue, 3);
    lab.step("8").pre_established_release_co();
}

fn pre_established_ct(lab: &mut Lab) {
    lab.preamble().pre_establish();
    lab.step("1").pre_established_call_ct(Call::prearranged(), false).wait(1.0);
    lab.step("3").pre_established_release_ct();
}

fn broadcast_co(lab: &mut Lab) {
    lab.preamble();
    lab.step("2").call_co(Call::prearranged().broadcast(), Grant::Ignored).wait(0.3);
    lab.step("6-7").release_ct();
}

fn broadcast_to_temporary_group(lab: &mut Lab) {
    let call = Call::prearranged().broadcast().to(GROUP_T).param("associated-group-id", GROUP_A);
    lab.preamble();
    lab.step("2").call_co(call, Grant::Ignored);
    lab.step("5A-5B").floor_taken().acknowledged().talk(Side::Server, 3);
    lab.step("6").release_ct();
}

fn urgent_co(lab: &mut Lab, call: Call) {
    lab.preamble();
    lab.step("2").call_co(call, Grant::InAnswer).talk(Side::Ue, 3);
    lab.step("6").release_ct();
}

fn emergency_with_alert(lab: &mut Lab) {
    lab.ue.alerts = true;
    urgent_co(lab, Call::prearranged().emergency());
}

fn emergency_alert_ct(lab: &mut Lab) {
    let alert = |is_on| [param("mcptt-calling-group-id", GROUP_A), param("alert-ind", is_on)];
    let raised = server_info(&lab.ue, alert(true).into_iter().chain([param("mc-org", DOMAIN)]));
    let cancelled = server_info(&lab.ue, alert(false));
    lab.preamble();
    lab.step("1").message_ct([raised, emergency_location()]).wait(2.0);
    lab.step("4").message_ct([cancelled]);
}

fn pre_established_broadcast_co(lab: &mut Lab) {
    lab.preamble().pre_establish();
    lab.step("2").pre_established_call_co(Call::prearranged().broadcast(), None).wait(1.0);
    lab.step("7").pre_established_release_co();
}

fn pre_established_broadcast_ct(lab: &mut Lab) {
    lab.preamble().pre_establish();
    lab.step("1").pre_established_call_ct(Call::prearranged().broadcast(), false);
    lab.step("3").floor_taken().talk(Side::Server, 3);
    lab.step("5").pre_established_release_ct();
}

fn functional_alias(lab: &mut Lab) {
    let call = Call::prearranged().any_ext([param("functional-alias-URI", ALIAS_A)]);
    lab.preamble();
    lab.step("2").call_co(call, Grant::ByMessage).talk(Side::Ue, 3);
    lab.step("5").release_co();
}

fn multi_talker(lab: &mut Lab) {
    lab.preamble();
    lab.step("2").call_co(Call::prearranged(), Grant::ByMessage).talk(Side::Ue, 3);
    lab.step("4").floor_taken_by_both().talk(Side::Server, 3);
    lab.step("6").release_multi_talker().talk(Side::Ue, 3);
    lab.step("9").release_co();
}

fn no_implicit_request(lab: &mut Lab) {
    lab.preamble();
    lab.step("2").call_co(Call::prearranged(), Grant::NotRequested);
    lab.step("4").request_granted().talk(Side::Ue, 3);
    lab.step("7").release_co();
}
