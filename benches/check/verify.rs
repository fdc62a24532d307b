//! Reads the report of a timed run, to be sure that no work was skipped.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use serde::Deserialize;

use crate::Result;
use crate::workload::{Workload, Written};

#[derive(Deserialize)]
struct Report {
    capture: Counts,
    findings: Vec<Finding>,
    test_cases: Vec<TestRun>,
}

#[derive(Deserialize)]
struct Counts {
    frames: u64,
    sip_messages: u64,
    undecrypted: u64,
}

#[derive(Deserialize)]
struct Finding {
    frame: u64,
    severity: String,
}

#[derive(Deserialize)]
struct TestRun {
    id: String,
    ue: String,
    verdict: String,
}

pub fn report(path: &Path, workload: Workload, written: &Written) -> Result<()> {
    let report: Report = serde_json::from_reader(BufReader::new(File::open(path)?))?;
    let expect = |what: &str, actual: u64, expected: u64| -> Result<()> {
        if actual == expected {
            return Ok(());
        }
        Err(format!("the report on the {} capture has {actual} {what}, not {expected}", workload.name()).into())
    };
    expect("frames", report.capture.frames, written.frames)?;
    if workload == Workload::Lossy {
        let errors = report.findings.iter().filter(|finding| finding.severity == "error");
        expect("errors", errors.count() as u64, 0)?;
        return expect("failed runs", report.test_cases.iter().filter(|run| run.verdict == "fail").count() as u64, 0);
    }
    expect("SIP messages", report.capture.sip_messages, written.sip_messages)?;
    expect("undecrypted items", report.capture.undecrypted, 0)?;

    let faults = report.findings.iter().filter(|finding| finding.severity != "info");
    let faulty_frames = faults.map(|finding| finding.frame).collect::<BTreeSet<_>>().len() as u64;
    if workload == Workload::Findings {
        return expect("frames with a finding", faulty_frames, written.sip_messages);
    }
    expect("frames with a finding", faulty_frames, 0)?;
    let own_runs = report.test_cases.iter().filter(|run| written.tests.get(&run.ue) == Some(&run.id.as_str()));
    let passed = own_runs.filter(|run| run.verdict == "pass").count();
    expect("passed runs of the UEs' test cases", passed as u64, written.tests.len() as u64 * u64::from(written.rounds))
}
