//! Secrets, and `--redact`.

use crate::builder::floor::field;
use crate::builder::{self, Setup};
use crate::support::{Folder, faulty_call, invite};

#[test]
fn secrets_appear_only_when_they_are_asked_for() {
    let mut trace = faulty_call(0);
    let token = trace.ue.access_token.clone();
    let headers = &mut invite(&mut trace).headers;
    headers.set("Authorization", "Bearer s3cret-bearer");
    headers.set("Proxy-Authorization", r#"Digest username="a", response="s3cret-digest""#);
    headers.set("WWW-Authenticate", r#"Digest realm="r", ck="s3cret-ck", ik="s3cret-ik""#);
    // A finding quotes this one.
    headers.set("P-Preferred-Service", "https://idms/cb?access_token=s3cret-url");
    let key = hex::encode(&trace.ue.csk.key);
    let folder = Folder::with(&[trace]);
    for (command, output) in folder.every_output("built.pcap --keys built.toml") {
        assert!(!["s3cret", &token, &key].iter().any(|secret| output.contains(secret)), "{command}: {output}");
    }
    let shown = folder.run("decode built.pcap --keys built.toml --show-secrets").stdout;
    assert!(shown.matches("s3cret").count() == 5 && shown.contains(&token));

    folder.run("extract built.pcap --keys built.toml --call 1 -o call.pcapng");
    assert!(!String::from_utf8_lossy(&folder.read("call.pcapng")).contains("s3cret"));
}

/// Parts of every identity, address and location in the samples and the builder's calls. The last is MIKEY's
/// `sip:user-a` in base64.
const NAMES: [&str; 13] = [
    "user-a",
    "user-b",
    "user-c",
    ":group-a",
    "group-t",
    "mcptt-server",
    "example.org",
    "1555",
    "192.0.2.",
    "2001:db8",
    "cdcd34fb",
    "0010100010000101",
    "NpcDp1c2VyLWF",
];

fn assert_no_name_survives(folder: &Folder, arguments: &str, more: &[&str]) {
    let plain = folder.run(&format!("decode {arguments}")).stdout;
    assert!(plain.contains("example.org") && more.iter().all(|name| plain.contains(name)));
    for (command, output) in folder.every_output(&format!("{arguments} --redact")) {
        for name in NAMES.iter().chain(more) {
            let line = output.lines().find(|line| line.contains(name));
            let context = line.map(|line| line.split_once(name).unwrap().0.chars().rev().take(150).collect::<Vec<_>>());
            let context: Option<String> = context.map(|chars| chars.into_iter().rev().collect());
            assert_eq!(context, None, "{name} in {command} {arguments}");
        }
    }
}

#[test]
fn no_identity_or_address_of_the_sample_survives_redaction() {
    let folder = Folder::new();
    assert_no_name_survives(&folder, "fail.pcap --keys keys.toml", &[]);
    assert_no_name_survives(&folder, "fail.pcap", &[]);
}

#[test]
fn nor_do_those_in_entries_http_floor_fields_and_ipv6() {
    let play = |id, ue, ipv6| builder::script(id).play(Setup { ipv6, ..Setup::ue(ue) });
    let mut traces = [play("6.2.26", 0, true), play("6.5.1", 1, false), play("6.1.2.7", 2, false)];
    let floor = traces[1].messages.iter_mut().find(|message| message.name().starts_with("Floor")).unwrap();
    floor.floor().set(field::LOCATION, [6, 0xab, 0xcd, 0xef, 0x12, 0x34, 0x56]);
    let client = traces[0].ue.client_id.replace("urn:uuid:", "");
    assert_no_name_survives(&Folder::with(&traces), "built.pcap --keys built.toml", &["abcdef123456", &client]);
}

#[test]
fn nor_do_names_that_only_their_position_gives_away() {
    let mut trace = builder::script("6.5.1").play(Setup::default());
    let request = invite(&mut trace);
    request.headers.set("P-Charging-Vector", "icid-value=1;orig-ioi=springnet");
    request.headers.set("P-Visited-Network-ID", "\"Shelby Mobile\"");
    request.headers.set("Referred-By", "<sip:12;phone-context=0498765@example.org>");
    request.body.params().find("mcptt-request-uri").set_value("firecrew".to_owned());
    request.body.params().find("mcptt-client-id").set_value("serial 777x".to_owned());
    let floor = trace.messages.iter_mut().find(|message| message.name().starts_with("Floor")).unwrap();
    floor.floor().set(field::USER_ID, "zelda");
    let names = ["springnet", "Shelby", "0498765", "firecrew", "777x", "zelda", "group-b"];
    assert_no_name_survives(&Folder::with(&[trace]), "built.pcap --keys built.toml", &names);
}

#[test]
fn a_redacted_report_keeps_its_findings_and_the_same_pseudonyms_in_every_format() {
    let folder = Folder::new();
    let check = |more| folder.run(&format!("check fail.pcap --keys keys.toml --test 6.1.3.1 {more}"));
    let (plain, redacted) = (check("-f json").json(), check("-f json --redact").json());
    assert_eq!(plain["groups"], redacted["groups"]);
    let (name, address) =
        (redacted["ues"][0]["name"].as_str().unwrap(), redacted["ues"][0]["address"].as_str().unwrap());
    let decoded = folder.run("decode fail.pcap --keys keys.toml --redact").stdout;
    for output in [check("--redact").stdout, check("-f html --redact").stdout, decoded] {
        assert!(output.contains(name) && output.contains(address), "no {name} or {address} in {output}");
    }
}
