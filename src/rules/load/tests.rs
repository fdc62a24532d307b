//! Each mistake in a rule file is refused, with its cause and its line.

use super::*;

fn error_of(text: &str) -> String {
    RuleSet::with_file(text).map(|_| ()).unwrap_err().to_string()
}

fn row_error(row: &str) -> String {
    error_of(&format!("[table.t]\nderives = \"5.5.2.14-1\"\nrows = [\n  '{row}',\n]"))
}

#[test]
fn a_misspelt_field_gives_file_line_and_a_suggestion() {
    let expected = "there is no field \"Expirse\" here\n --> extra.toml:4:4\n  |\n4 |   'Expirse absent',\n  \
                    |    ^^^^^^^\n  = help: did you mean \"Expires\"?";
    assert_eq!(row_error("Expirse absent"), expected);
}

#[test]
fn every_kind_of_name_is_checked() {
    for (row, help) in [
        ("body.mcptt-info.sesion-type absent", "session-type"),
        ("Contact;+g.3gpp.mcpt absent", "+g.3gpp.mcptt"),
        ("request-uri == $px_MCPTT_Group_A", "px_MCPTT_Group_A_ID"),
        ("when EMERGENCY_CALL, Expires absent", "EMERGENCY-CALL"),
        ("body.sdp matches \"5.5.3.1.1-9\"", "5.5.3.1.1-1"),
        ("Expires presnet", "present"),
        ("Expires present | shal", "shall"),
        ("From == dialog.local-url", "dialog.local-uri"),
    ] {
        assert!(row_error(row).ends_with(&format!("did you mean \"{help}\"?")), "{}", row_error(row));
    }
}

#[test]
fn types_are_checked() {
    for (row, message) in [
        ("Expires == \"0\"", "this is of type text, and the field of type number"),
        ("Event > 3", "Event is not a number"),
        ("Expires encrypted", "only XML elements and attributes are encrypted"),
        ("body.sdp matches \"5.5.3.2.1-1\"", "table \"5.5.3.2.1-1\" is for another kind of subject"),
        ("Event ~ \"(\"", "the pattern is wrong: unclosed group"),
        ("Event absent | shall", "a row that rests on a core specification names its clause"),
    ] {
        assert!(row_error(row).starts_with(message), "{}", row_error(row));
    }
}

#[test]
fn a_table_cannot_lead_back_to_itself() {
    assert!(error_of("[table.a]\nderives = \"b\"\n[table.b]\nderives = \"a\"").contains("leads back to itself"));
    assert!(row_error("again: this matches \"t\"").contains("leads back to itself"));
}

#[test]
fn an_amendment_overrides_one_row_and_keeps_the_rest() {
    let rules = RuleSet::with_file("[amend.\"5.5.2.5.1-1\"]\nrows = ['Session-Expires any']").unwrap();
    let judged: Vec<_> = rules.traffic_plans().flat_map(|plan| plan.judged_rows()).map(|row| &*row.id).collect();
    assert!(judged.contains(&"5.5.2.5.1-1/supported") && !judged.contains(&"5.5.2.5.1-1/session-expires"));
}

/// The mistake is on the file's last line.
#[track_caller]
fn assert_refused(text: &str, cause: &str) {
    let (error, line) = (error_of(text), text.lines().count());
    assert!(error.starts_with(cause) && error.contains(&format!("--> extra.toml:{line}:")), "{error}");
}

#[test]
fn a_wrong_declaration_is_refused() {
    for (text, cause) in [
        ("format = 2", "this release reads rule files of format 1"),
        ("[warning]\n1x0 = 'a'", "a warning code is a number"),
        ("[parameter.p]\nabout = ''\ntype = 'string'", "no type is called \"string\""),
        ("[parameter.p]\nabout = ''\ntype = 'uri'\nis = 'ue.nothing'", "no fact is called \"ue.nothing\""),
        ("[condition.C]\nimplies = ['NOTHING']", "no condition is called \"NOTHING\""),
    ] {
        assert_refused(text, cause);
    }
    let many = String::from_iter((0..ConditionSet::CAPACITY).map(|n| format!("zz{n} = {{}}\n")));
    assert!(error_of(&format!("[condition]\n{many}")).starts_with("there are more than"));
}

#[test]
fn a_name_may_be_defined_again_in_a_later_folder_alone() {
    let load = |layer| {
        let file = |name: &str, layer| Source::new(name.to_owned(), "[table.t]".into(), layer);
        RuleSet::from_sources(&[file("a.toml", 1), file("b.toml", layer)]).map(|_| ()).map_err(|e| e.to_string())
    };
    let error = load(1).unwrap_err();
    assert!(error.starts_with("\"t\" is defined twice") && error.ends_with("the other is at a.toml:1"), "{error}");
    assert_eq!(load(2), Ok(()));
}

#[test]
fn a_wrong_table_or_watch_is_refused() {
    for (text, cause) in [
        ("amend.nothing.rows = []", "no table is called \"nothing\""),
        ("[table.t]\nderives = 'nothing'", "no table is called \"nothing\""),
        ("[table.t]\nsubject = 'rtp'", "no subject is called \"rtp\""),
        ("[table.t]\nsubject = 'sdp'\nderives = 'request'", "table \"request\" is for another kind of subject"),
        ("[table.t]\nrows = ['Event present',\n'Event absent']", "two rows have the ID t/event"),
        ("watch = [{ table = 'request' }]", "name the message under either `ue` or `server`"),
        ("watch = [{ ue = 'INVTE', table = 'request' }]", "no message is called \"INVTE\""),
        ("watch = [{ ue = 'BYE', table = 'nothing' }]", "no table is called \"nothing\""),
        ("watch = [{ ue = 'Floor Request', table = 'request' }]", "table \"request\" is for another kind of subject"),
    ] {
        assert_refused(text, cause);
    }
}

/// A test case with one purpose and one step, which is on the last line.
fn test_with(step: &str) -> String {
    format!("[test.t]\ntitle = ''\nedition = ''\npurposes = ['a']\nsteps = [{{ step = '1', {step} }}]")
}

#[test]
fn a_wrong_step_is_refused() {
    assert!(RuleSet::with_file(&test_with("tp = 1, run = '5.3A.1.3-1', only = '2-5'")).is_ok());
    for (step, cause) in [
        ("tp = 2, ue = 'INVITE'", "the test has 1 purposes"),
        ("tp = 1", "a step has one of"),
        ("ue = 'INVITE', user = 'Call'", "a step has one of"),
        ("ue = 'INVITE', when = 'Event present'", "a step's `when` names conditions"),
        ("ue = 'INVITE', not-within = -1.0", "`not-within` is a number of seconds"),
        ("ue = 'INVITE', lasting = true", "`lasting` goes with `not-within`"),
        ("ue = 'ACK'", "no earlier step sends what this ACK belongs to"),
        ("ue = 'BYE', in = 'call'", "no earlier step opens the dialog \"call\""),
        ("ue = 'any request'", "a step names one message"),
        ("run = 'nothing'", "no procedure is called \"nothing\""),
        ("run = '5.3A.1.3-1', only = '2-9'", "the procedure has no step 9"),
        ("run = '5.3A.1.3-1', tables = { 9 = 'request' }", "the procedure has no step 9"),
        ("run = '5.3A.1.3-1', only = '4-5'", "no earlier step sends"),
        ("run = '5.3A.1.3-1', only = '5-2'", "step 5 of the procedure comes after step 2"),
    ] {
        assert_refused(&test_with(step), cause);
    }
}

#[test]
fn a_test_case_that_could_not_fail_is_refused() {
    assert!(error_of(&test_with("ue = 'INVITE'")).starts_with("no step checks test purpose 1"));
    assert!(error_of(&test_with("tp = 1, confirm = 'It rings'")).starts_with("the test expects no message"));
}

#[test]
fn a_range_takes_every_step_from_its_first_number_to_its_last() {
    let procedure = "[procedure.p]\ntitle = ''\nsteps = [{ step = 'a', ue = 'INFO' }, { step = 'a-b', ue = 'REFER' }, \
                     { step = 'c', ue = 'NOTIFY' }, { step = 'c', ue = 'BYE' }]\n";
    let messages = |only: &str| {
        let text = procedure.to_owned() + &test_with(&format!("tp = 1, run = 'p', only = '{only}'"));
        let rules = RuleSet::with_file(&text).unwrap();
        let test = rules.tests.iter().find(|test| &*test.id == "t").unwrap();
        Vec::from_iter(test.expectations.iter().map(|expectation| expectation.selector.to_string())).join(" ")
    };
    let taken = ["a", "a-b", "c", "a-a-b", "a-b-c"].map(messages);
    assert_eq!(taken, ["INFO", "REFER", "NOTIFY BYE", "INFO REFER", "REFER NOTIFY BYE"]);
}
