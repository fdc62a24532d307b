//! TS 36.579-2 clause 6.2: private calls and ambient listening.

use crate::builder::{Ambient, Call, Grant, Lab, Script, Side, Urgency};

pub const SCRIPTS: &[Script] = &[
    Script::new("6.2.1", floor_control_co),
    Script::new("6.2.2", floor_control_ct),
    Script::new("6.2.3", |lab| duplex_co(lab, Call::private(), "9")),
    Script::new("6.2.4", |lab| duplex_ct(lab, Call::private(), "5")),
    Script::new("6.2.5", |lab| duplex_co(lab, Call::private().emergency().forced(), "9")),
    Script::new("6.2.6", |lab| duplex_ct(lab, Call::private().emergency().forced(), "6")),
    Script::new("6.2.7", |lab| duplex_co(lab, Call::private().manual(), "10")),
    Script::new("6.2.8", |lab| duplex_ct(lab, Call::private().manual(), "8")),
    Script::new("6.2.14", listening_co),
    Script::new("6.2.15", listened_to_ct),
    Script::new("6.2.16", listened_to_co),
    Script::new("6.2.17", listening_ct),
];

fn floor_control_co(lab: &mut Lab) {
    lab.preamble();
    lab.step("2").call_co(Call::private(), Grant::ByMessage).talk(Side::Ue, 3);
    lab.step("7").release_taken().talk(Side::Server, 3);
    lab.step("11").request_denied();
    lab.step("14").floor_idle();
    lab.step("16").request_granted().step("18A").release_idle();
    lab.step("20").modify_co(Urgency::Emergency).talk(Side::Ue, 3);
    lab.step("24").release_taken();
    lab.step("28").request_granted().step("31").release_idle();
    lab.step("34").modify_co(Urgency::Normal);
    lab.step("34A").floor_idle();
    lab.step("36B").request_granted().step("38").release_idle();
    lab.step("41").release_co();
}

fn floor_control_ct(lab: &mut Lab) {
    lab.preamble();
    lab.step("1").call_ct(Call::private());
    lab.step("4").floor_taken().talk(Side::Server, 3);
    lab.step("6").request_denied();
    lab.step("8").floor_idle();
    lab.step("10").request_granted().step("13").release_idle();
    lab.step("16").modify_ct(Urgency::Emergency);
    lab.step("19").floor_taken().step("21").floor_idle();
    lab.step("23").request_granted().talk(Side::Ue, 3);
    lab.step("25").floor_revoke();
    lab.step("27").release_taken();
    lab.step("31").floor_idle();
    lab.step("33").request_granted();
    lab.step("35").modify_ct(Urgency::Normal);
    lab.step("39B").release_idle();
    lab.step("40").request_denied();
    lab.step("41").release_ct();
}

fn duplex_co(lab: &mut Lab, call: Call, release: &'static str) {
    lab.preamble();
    lab.step("2").call_co(call.without_floor_control(), Grant::NotRequested).talk(Side::Ue, 3).talk(Side::Server, 3);
    lab.step(release).release_co();
}

fn duplex_ct(lab: &mut Lab, call: Call, release: &'static str) {
    lab.preamble();
    lab.step("1").call_ct(call.without_floor_control()).talk(Side::Server, 3).talk(Side::Ue, 3).wait(5.0);
    lab.step(release).release_ct();
}

fn listening_co(lab: &mut Lab) {
    // The implicit request is for user B, so the UE gets no Floor Granted.
    let call = |lab: &mut Lab| {
        let invite = lab.invite_co(Call::ambient_listening(Ambient::Remote), Grant::ByMessage);
        lab.accept_co(&invite, Grant::ByMessage);
    };
    call(lab.preamble().step("2"));
    lab.step("4").floor_taken_for_good().talk(Side::Server, 3).wait(7.0);
    lab.step("8").release_co();
    call(lab.step("12"));
    lab.step("14").floor_taken_for_good().talk(Side::Server, 3);
    lab.step("16").release_ct_because("administrator-action");
}

fn listened_to_ct(lab: &mut Lab) {
    lab.preamble();
    lab.step("1").call_ct(Call::ambient_listening(Ambient::Remote));
    lab.step("3").floor_granted().acknowledged().talk(Side::Ue, 3);
    lab.step("6").release_ct();
}

fn listened_to_co(lab: &mut Lab) {
    let call = Call::ambient_listening(Ambient::Local);
    lab.preamble();
    lab.step("2").call_co(call.clone(), Grant::InAnswer).talk(Side::Ue, 3);
    lab.step("10").release_co();
    lab.step("14").call_co(call, Grant::InAnswer).talk(Side::Ue, 3);
    lab.step("19").release_ct_because("administrator-action");
}

fn listening_ct(lab: &mut Lab) {
    lab.preamble();
    lab.step("1").call_ct(Call::ambient_listening(Ambient::Local));
    lab.step("3").floor_taken_for_good().talk(Side::Server, 3).wait(7.0);
    lab.step("5").release_ct();
}
