//! TS 36.579-2 clause 6.1.2: chat group calls.

use crate::builder::bodies::param;
use crate::builder::identity::ALIAS_A;
use crate::builder::{Call, Grant, Lab, Script, Side, Urgency};

pub const SCRIPTS: &[Script] = &[
    Script::new("6.1.2.8", |lab| urgent_ct(lab, Call::chat().emergency())),
    Script::new("6.1.2.9", imminent_peril_co),
    Script::new("6.1.2.10", |lab| urgent_ct(lab, Call::chat().imminent_peril())),
    Script::new("6.1.2.11", up_and_down_co),
    Script::new("6.1.2.12", up_and_down_ct),
    Script::new("6.1.2.13", functional_alias),
    Script::new("6.1.2.12/with Resource-Priority", |lab| {
        (super::script("6.1.2.12").run)(lab);
        let upgrade =
            lab.messages.iter_mut().find(|message| message.from == Side::Server && message.name() == "INVITE");
        upgrade.expect("an upgrade").sip().headers.add("Resource-Priority", "mcpttp.8");
    }),
];

fn urgent_ct(lab: &mut Lab, call: Call) {
    lab.preamble();
    lab.step("1").call_ct(call);
    lab.step("3A-3B").floor_taken().acknowledged().talk(Side::Server, 3);
    lab.step("4-5").release_ct();
}

fn imminent_peril_co(lab: &mut Lab) {
    lab.preamble();
    lab.step("2").call_co(Call::chat().imminent_peril(), Grant::ByMessage).talk(Side::Ue, 3);
    lab.step("11").release_co();
}

fn join(lab: &mut Lab) {
    lab.preamble();
    lab.step("2").call_co(Call::chat(), Grant::ByMessage).talk(Side::Ue, 3);
    lab.step("7B").release_idle();
}

fn up_and_down_co(lab: &mut Lab) {
    join(lab);
    for (urgency, steps) in [
        (Urgency::Emergency, ["9", "16", "20", "20A", "24B", "27"]),
        (Urgency::ImminentPeril, ["31", "38", "42", "42A", "46B", "49"]),
    ] {
        lab.step(steps[0]).modify_co(urgency).talk(Side::Ue, 3);
        lab.step(steps[1]).release_idle();
        lab.step(steps[2]).modify_co(Urgency::Normal);
        lab.step(steps[3]).floor_idle();
        lab.step(steps[4]).request_granted();
        lab.step(steps[5]).release_idle();
    }
    lab.step("53").release_co();
}

fn up_and_down_ct(lab: &mut Lab) {
    join(lab);
    for (urgency, [change, taken, idle]) in [
        (Urgency::Emergency, ["8", "10-11", "12"]),
        (Urgency::Normal, ["13", "15", "16"]),
        (Urgency::ImminentPeril, ["18", "20-21", "22"]),
        (Urgency::Normal, ["23", "25", "26"]),
    ] {
        lab.step(change).modify_ct(urgency);
        lab.step(taken).floor_taken().acknowledged().talk(Side::Server, 3);
        lab.step(idle).floor_idle();
    }
    lab.step("28").release_ct();
}

fn functional_alias(lab: &mut Lab) {
    let call = Call::chat().any_ext([param("functional-alias-URI", ALIAS_A)]);
    lab.preamble();
    lab.step("2").call_co(call, Grant::InAnswer).talk(Side::Ue, 3);
    lab.step("5").release_co();
}
