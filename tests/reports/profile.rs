//! The profile, as it is read and as `mcxlint profile` writes it.

use crate::support::{AS_TEST, Folder};

#[test]
fn a_uri_that_was_copied_with_its_brackets_is_not_held_against_the_ue() {
    let folder = Folder::new();
    let profile = folder.text("profile.toml");
    folder.write(
        "profile.toml",
        profile
            .replace("\"sip:", "\" <sip:")
            .replace("@mcptt.example.org", "@mcptt.example.org>")
            .replace("@ims.mcptt.example.org", "@ims.mcptt.example.org>"),
    );
    let run = folder.run(&format!("check pass.pcap {AS_TEST}"));
    assert_eq!(run.code, 0, "{}{}", run.stdout, run.stderr);

    folder.write("profile.toml", profile.replace("sip:group-a@mcptt.example.org", "group-a"));
    let run = folder.run(&format!("check pass.pcap {AS_TEST}"));
    assert!(run.code == 2 && run.stderr.contains("profile.toml:5:"), "{}", run.stderr);
}
