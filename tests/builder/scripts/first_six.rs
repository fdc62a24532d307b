//! The test cases that follow the text of TS 36.579-2.

use crate::builder::bodies::{
    affiliation, any_ext, conference, info, param, regroup, resource_lists, server_info, set_param,
};
use crate::builder::identity::{CLIENT_B, GROUP_A, GROUP_T, ICSI, MCPTT_TAG, PSI, PUBLIC_B, USER_B, USER_C};
use crate::builder::{Call, Element, Grant, Lab, Script, Side, demand};

pub const SCRIPTS: &[Script] = &[
    Script::new("6.1.2.7", emergency_chat_call),
    Script::new("6.1.3.1", conference_event_package),
    Script::new("6.1.5.1", remotely_initiated_group_call_co),
    Script::new("6.1.5.2", remotely_initiated_group_call_ct),
    Script::new("6.1.5.2/with the Release 18 schema", |lab| {
        remotely_initiated_group_call_ct(lab);
        let params = lab.last("MESSAGE").sip().body.params();
        params.find("anyExt").remove("mcptt-request-uri");
        set_param(params, param("mcptt-request-uri", GROUP_A));
    }),
    Script::new("6.2.26", remotely_initiated_private_call),
    Script::new("6.5.1", regroup_with_preconfigured_group),
];

fn emergency_chat_call(lab: &mut Lab) {
    lab.preamble();
    lab.step("2").call_co(Call::chat().emergency(), Grant::ByMessage).talk(Side::Ue, 3);
    lab.step("11").release_co();
}

fn conference_event_package(lab: &mut Lab) {
    let state = |lab: &Lab, version, status_of_c| {
        let about = [param("mcptt-request-uri", &lab.ue.mcptt_id), param("mcptt-calling-group-id", GROUP_A)];
        [info(about), conference(&lab.ue, version, status_of_c)]
    };
    let (all_there, one_left) = (state(lab, 1, "connected"), state(lab, 2, "disconnected"));
    lab.preamble();
    lab.step("2").call_co(Call::prearranged(), Grant::InAnswer).talk(Side::Ue, 3);
    let session = lab.session().id.clone();
    let mut subscription =
        lab.step("5-8").subscribe("conference", &session, [info([param("mcptt-request-uri", GROUP_A)])]);
    lab.notify(&mut subscription, all_there).wait(0.3);
    lab.step("9").notify(&mut subscription, one_left).wait(0.3);
    lab.last("200 to NOTIFY").step = "10";
    lab.step("12").resubscribe(&mut subscription, 0);
    lab.last("200 to SUBSCRIBE").step = "13";
    lab.step("15").release_co();
}

fn request(kind: &str, notify: bool) -> Element {
    any_ext([
        param("request-type", format!("remotely-initiated-{kind}-call-request")),
        param("notify-remote-user", notify),
    ])
}

fn success(kind: &str) -> Element {
    let response = param("response-type", format!("remotely-initiated-{kind}-call-response"));
    any_ext([response, param("remotely-initiated-call-outcome", "success")])
}

/// A MESSAGE from user B about group A.
fn group_message_ct(lab: &mut Lab, extension: Element) {
    lab.message_ct([server_info(&lab.ue, [param("mcptt-calling-group-id", GROUP_A), extension])]);
    lab.last("MESSAGE").sip().headers.add("P-Asserted-Identity", format!("<{PUBLIC_B}>"));
}

fn remotely_initiated_group_call_co(lab: &mut Lab) {
    lab.preamble();
    let mut subscription = lab.step("2").subscribe("presence", PSI, [info([param("mcptt-request-uri", USER_B)])]);
    lab.notify(&mut subscription, [affiliation(USER_B, CLIENT_B, Some("affiliated"))]);
    let ask = info([param("mcptt-request-uri", GROUP_A), request("group", false)]);
    lab.step("3").message_co([ask, resource_lists(USER_B)]).wait(1.0);
    group_message_ct(lab, success("group"));
}

fn remotely_initiated_group_call_ct(lab: &mut Lab) {
    lab.preamble();
    group_message_ct(lab.step("1-3"), request("group", true));
    lab.step("4").call_co(Call::prearranged(), Grant::InAnswer).talk(Side::Ue, 3);
    let mut outcome = success("group");
    outcome.children.insert(0, param("mcptt-request-uri", GROUP_A));
    lab.step("6-7").message_co([info([outcome]), resource_lists(USER_B)]).wait(0.3);
    lab.step("8").release_ct();
}

fn remotely_initiated_private_call(lab: &mut Lab) {
    let ask = |lab: &mut Lab, requester, notify| {
        let roles = [param("mcptt-calling-user-id", requester), param("mcptt-called-party-id", USER_B)];
        let call = [param("session-type", "private"), request("private", notify)];
        lab.message_ct([server_info(&lab.ue, roles.into_iter().chain(call))]);
    };
    let call = Call::private().without_floor_control();
    lab.preamble().pre_establish();
    ask(lab.step("2-3A"), USER_B, false);
    lab.step("5-5C").pre_established_call_co(call.clone(), Some(Grant::NotRequested)).wait(6.0);
    lab.step("8").pre_established_release_co();
    ask(lab.step("9-11"), USER_C, true);
    lab.step("12-12C").pre_established_call_co(call, Some(Grant::NotRequested));
    let outcome = info([param("mcptt-called-party-id", USER_B), success("private")]);
    lab.step("13").message_co([outcome, resource_lists(USER_C)]).wait(1.0);
    lab.step("16").pre_established_release_co();
}

fn regroup_with_preconfigured_group(lab: &mut Lab) {
    let ask = |lab: &mut Lab, action| {
        lab.message_co([info([param("mcptt-client-id", &lab.ue.client_id)]), regroup(action)]).wait(1.0);
        let headers = &mut lab.last("MESSAGE").sip().headers;
        headers.remove("P-Preferred-Service");
        headers.add("P-Asserted-Service", ICSI);
        headers.add("Accept-Contact", demand(MCPTT_TAG));
    };
    lab.preamble();
    lab.step("2").create_group().wait(2.0);
    ask(lab.step("5"), "create");
    lab.step("7").call_co(Call::prearranged().to(GROUP_T), Grant::InAnswer).talk(Side::Ue, 3);
    lab.step("10").release_idle();
    lab.step("12").release_co();
    ask(lab.step("14"), "remove");
}
