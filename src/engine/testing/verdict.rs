//! The verdicts of an attempt that has ended.
//!
//! They are worked out at the end and not message by message, because whether the UE is to blame for a step depends
//! on whether everything before it happened as the test needs.

use super::Context;
use super::attempt::{Attempt, Taken};
use crate::capture::FrameNumber;
use crate::engine::dialog::RETRANSMISSION_TIME;
use crate::engine::findings::{Draft, Site};
use crate::engine::ues::Ue;
use crate::engine::{Finding, Learnt, Party, PurposeResult, Severity, StepName, StepResult, TestRun, Verdict};
use crate::rules::{Basis, Expectation, Explanation, Link, StepKind, Test, VariableKind};

/// How often the server must repeat a message before the missing reply is the UE's fault: one packet may be lost.
const REPEATS_THAT_PROVE: u8 = 2;

pub struct Concluded {
    pub test: usize,
    pub run: TestRun,
    /// Every milestone came, and the scenario is known to be this test's.
    pub is_whole_run: bool,
    /// Higher for an attempt that is more likely the test.
    pub rank: (i64, Verdict),
    pub frames: Vec<FrameNumber>,
    /// What to report if this attempt is the test, and what if it is not.
    pub findings: Vec<Finding>,
    pub as_traffic: Vec<Finding>,
}

/// None for a test that was neither requested nor recognised.
pub fn conclude(
    attempt: Attempt,
    ue: Option<&Ue>,
    parameters: &[Option<String>],
    context: &Context,
) -> Option<Concluded> {
    let test = &context.rules.tests[attempt.test];
    let given = if attempt.uses_profile { parameters } else { &[] };
    let has_every_milestone = attempt.missing(test, 0..test.expectations.len(), given).next().is_none();
    if !attempt.is_requested && !has_every_milestone {
        return None;
    }
    let mut judge = Judge {
        attempt: &attempt,
        test,
        ue,
        given,
        context,
        findings: attempt.given_up.clone(),
        notes: Vec::new(),
        trust: Trust::default(),
    };
    let mut run = judge.run();
    let is_scenario_known = attempt.taken.iter().all(|taken| !taken.is_scenario_hidden);
    if !attempt.is_requested && !is_scenario_known {
        run.verdict = Verdict::Inconclusive;
        run.notes.push("Part of the scenario could not be read, so this may have been another test case.".to_owned());
    }
    let is_scenario_row = |draft: &&Draft| draft.basis == Basis::Scenario;
    let departures = attempt
        .taken
        .iter()
        .filter(|taken| taken.is_off_scenario)
        .flat_map(|taken| &taken.failures)
        .filter(is_scenario_row)
        .count();
    let is_on_scenario = attempt.taken.iter().all(|taken| !taken.is_off_scenario);
    let milestones = attempt.taken.iter().filter(|taken| test.expectations[taken.index].is_milestone()).count();
    Some(Concluded {
        test: attempt.test,
        is_whole_run: has_every_milestone && is_on_scenario && (is_scenario_known || !attempt.is_requested),
        rank: (milestones as i64 - departures as i64, run.verdict),
        frames: attempt.taken.iter().map(|taken| taken.signal.site.origin.frame).collect(),
        run,
        findings: judge.findings,
        as_traffic: attempt
            .given_up
            .into_iter()
            .chain(attempt.taken.into_iter().flat_map(|taken| taken.as_traffic))
            .collect(),
    })
}

/// The result of a requested test of which the capture holds nothing.
pub fn never_begun(test: usize, parameters: &[Option<String>], context: &Context) -> TestRun {
    let attempt = Attempt::new(test, true, true);
    let test = &context.rules.tests[test];
    let mut judge = Judge {
        attempt: &attempt,
        test,
        ue: None,
        given: parameters,
        context,
        findings: Vec::new(),
        notes: Vec::new(),
        trust: Trust::default(),
    };
    let mut run = judge.run();
    run.notes.push("The capture holds no message that begins this test case.".to_owned());
    run.notes.extend(context.outlet.note().filter(|_| !context.outlet.has_found_selected()));
    run
}

/// How far the run has left the test's course by some step.
#[derive(Default)]
struct Trust {
    /// The last stretch in which the server's part was wrong, missing or unreadable.
    stimulus_doubted_in: Option<usize>,
    /// The server's part has been wrong or missing, or a floor message is: the state of the call is not the test's.
    is_shaken: bool,
    /// The last stretch in which the UE's part was wrong or missing.
    ue_departed_in: Option<usize>,
    /// After a loss, the messages may have been taken for earlier steps than their own.
    is_adrift: bool,
}

impl Trust {
    /// Whether the sender's message must follow the scenario. It need not when it replies to one that did not.
    fn binds(&self, test: &Test, expectation: &Expectation) -> bool {
        // A prompt may lie between a request and its response.
        let since =
            if let Link::Answers(request) = expectation.link { &test.expectations[request] } else { expectation };
        let is_in_doubt =
            self.stimulus_doubted_in >= Some(since.stretch) || (self.is_shaken && expectation.selector.is_floor());
        match expectation.sender {
            _ if self.is_adrift => false,
            Party::Ue => !is_in_doubt,
            Party::Server => self.ue_departed_in.is_none() && !self.is_shaken,
        }
    }
}

struct Judge<'j> {
    attempt: &'j Attempt,
    test: &'j Test,
    ue: Option<&'j Ue>,
    given: &'j [Option<String>],
    context: &'j Context<'j>,
    findings: Vec<Finding>,
    notes: Vec<String>,
    trust: Trust,
}

impl Judge<'_> {
    fn run(&mut self) -> TestRun {
        let Self { test, attempt, .. } = *self;
        let mut steps = Vec::with_capacity(test.steps.len());
        let mut expectations = test.expectations.iter().enumerate().peekable();
        for (number, step) in test.steps.iter().enumerate() {
            let mut result = StepResult {
                step: step.label.clone(),
                verdict: Verdict::Manual,
                frames: Vec::new(),
                title: step.title.clone(),
                tp: step.tp,
                reasons: Vec::new(),
            };
            while let Some((index, _)) = expectations.next_if(|(_, expectation)| expectation.step == number) {
                self.expectation(index, &mut result);
            }
            result.frames.sort_unstable();
            if step.needs.is_none_or(|(parameter, value)| attempt.flag(parameter, self.given) != Some(!value)) {
                steps.push((step.kind, result));
            }
        }
        if test.purposes.is_empty() {
            self.notes.push("The source of this test case gives no test purposes, so it has one verdict.".to_owned());
        }
        let purposes = (1..).zip(&test.purposes).map(|(tp, title)| PurposeResult {
            tp,
            verdict: purpose_verdict(tp, &steps),
            title: title.clone(),
        });
        let is_parameter =
            |index: usize| matches!(self.context.rules.variables[index].kind, VariableKind::Parameter { .. });
        let learnt = attempt.bindings.iter().filter(|binding| is_parameter(binding.variable.0)).map(|binding| Learnt {
            parameter: self.context.rules.variables[binding.variable.0].name.clone(),
            value: binding.value.to_string(),
            frame: binding.frame,
        });
        let named = self.context.outlet.selection.describe();
        TestRun {
            id: test.id.clone(),
            title: test.title.clone(),
            ue: self
                .ue
                .map_or_else(|| if named.is_empty() { "none".into() } else { named.into() }, |ue| ue.name.clone()),
            verdict: wire_verdict(steps.iter().map(|(_, step)| step.verdict)),
            requested: attempt.is_requested,
            purposes: purposes.collect(),
            steps: steps.into_iter().map(|(_, step)| step).collect(),
            learnt: learnt.collect(),
            same_on_the_wire: Vec::new(),
            notes: std::mem::take(&mut self.notes),
        }
    }

    fn expectation(&mut self, index: usize, step: &mut StepResult) {
        let expectation = &self.test.expectations[index];
        match (self.attempt.get(index), self.attempt.is_due(self.test, index, self.given)) {
            (Some(taken), _) => self.message(taken, step),
            (None, Some(_)) if expectation.forbidden_for.is_some() => match self.doubt_about_silence(index) {
                Some(reason) => note(step, Verdict::Inconclusive, reason),
                None => step.verdict = step.verdict.max(Verdict::Pass),
            },
            (None, Some(true)) => self.missing(index, step),
            (None, _) => {}
        }
    }

    fn message(&mut self, taken: &Taken, step: &mut StepResult) {
        let expectation = &self.test.expectations[taken.index];
        let Site { origin, sender, kind, .. } = &taken.signal.site;
        let frame = origin.frame;
        step.frames.push(frame);
        step.verdict = step.verdict.max(Verdict::Pass);
        self.trust.is_shaken |= self.attempt.changed_at.is_some_and(|changed| changed < frame);
        self.trust.is_adrift |= taken.may_be_later_step;
        let is_bound = self.trust.binds(self.test, expectation);
        let mut is_excused = false;
        for Draft { finding, basis, .. } in &taken.failures {
            if *basis == Basis::Scenario && !is_bound {
                is_excused = true;
                continue;
            }
            if !taken.reported.contains(&finding.rule) {
                self.findings.push(finding.clone());
            }
            let fault = format!("frame {frame}: {} [{}]", finding.message, finding.rule);
            match (self.context.outlet.waiver(&finding.rule), finding.severity, sender) {
                (Some(reason), Severity::Error, _) => self.notes.push(format!("Waived ({reason}): {fault}")),
                (None, Severity::Error, Party::Ue) => note(step, Verdict::Fail, fault),
                (None, Severity::Error, Party::Server) => {
                    note(step, Verdict::Inconclusive, format!("the server departs from the test in {fault}"))
                }
                _ => {}
            }
        }
        if is_excused {
            let is_unreported =
                |twin: &&Finding| self.findings.iter().all(|sent| sent.frame != frame || sent.actual != twin.actual);
            let unreported: Vec<_> = taken.as_traffic.iter().filter(is_unreported).cloned().collect();
            self.findings.extend(unreported);
            let why = match self.trust.is_adrift {
                true => "but the tap lost a message before it, so it may be a later step's: repeat the test",
                false => "and neither was what came before it",
            };
            note(step, Verdict::Inconclusive, format!("frame {frame}: the {kind} is not the test's, {why}"));
        }
        if let Some(doubt) = &taken.doubt {
            note(step, Verdict::Inconclusive, format!("frame {frame}: {doubt}"));
        }
        match sender {
            Party::Ue if taken.is_off_scenario || step.verdict == Verdict::Fail => {
                self.trust.ue_departed_in = Some(expectation.stretch)
            }
            Party::Server if taken.is_off_scenario || taken.is_scenario_hidden => {
                self.trust.stimulus_doubted_in = Some(expectation.stretch);
                self.trust.is_shaken |= taken.is_off_scenario;
            }
            _ => {}
        }
    }

    fn missing(&mut self, index: usize, step: &mut StepResult) {
        let expectation = &self.test.expectations[index];
        let Expectation { sender, selector, stretch, .. } = *expectation;
        if let Some((site, proof)) = self.proof_of_omission(index) {
            let explanation = Explanation {
                message: format!("the UE did not send the {selector}"),
                expected: selector.to_string(),
                actual: format!("none: {proof}"),
            };
            if let Some(Draft { mut finding, .. }) =
                Draft::of_check(self.context.rules, "sequence/omitted", Basis::in_test, site, Party::Ue, explanation)
            {
                let is_error =
                    finding.severity == Severity::Error && self.context.outlet.waiver(&finding.rule).is_none();
                note(
                    step,
                    if is_error { Verdict::Fail } else { Verdict::Inconclusive },
                    format!("{}: {proof}", finding.message),
                );
                finding.test = Some(StepName { id: self.test.id.clone(), step: step.step.clone() });
                self.findings.push(finding);
            }
        } else if step.reasons.is_empty() {
            note(step, Verdict::Inconclusive, format!("no {selector} from the {sender}: {}", self.why_missing(index)));
        }
        step.verdict = step.verdict.max(Verdict::Inconclusive);
        match sender {
            Party::Ue => self.trust.ue_departed_in = Some(stretch),
            Party::Server => self.trust.stimulus_doubted_in = Some(stretch),
        }
        self.trust.is_shaken |= sender == Party::Server || expectation.link == Link::InCall;
    }

    /// The last message before an expectation.
    fn before(&self, index: usize) -> Option<&Taken> {
        self.attempt.taken.iter().rfind(|taken| taken.index < index)
    }

    /// The message to point to, and why the UE cannot have sent the expected one unseen.
    fn proof_of_omission(&self, index: usize) -> Option<(&Site, String)> {
        let (expectation, ue) = (&self.test.expectations[index], self.ue?);
        let trust = &self.trust;
        let is_broken_off =
            |taken: &Taken| taken.signal.dialog.is_some_and(|dialog| self.attempt.broken_off.contains(&dialog));
        let is_possible = match expectation.link {
            Link::Answers(request) if self.test.expectations[request].sender == Party::Server => {
                self.attempt.get(request).is_some_and(|request| !is_broken_off(request))
            }
            Link::Answers(earlier) | Link::Acknowledges(earlier) => self.attempt.get(earlier).is_some(),
            Link::Within(opener) => self.attempt.get(opener).is_some_and(|opener| !is_broken_off(opener)),
            Link::Initial | Link::InCall => self.attempt.broken_off.is_empty(),
        };
        let follows_departure = trust.ue_departed_in == Some(expectation.stretch) && !expectation.is_reaction();
        if expectation.sender != Party::Ue
            || !is_possible
            || trust.is_shaken
            || !trust.binds(self.test, expectation)
            || follows_departure
        {
            return None;
        }
        let before = self.before(index);
        let since = before.map(|before| before.signal.site.origin.time).or(ue.registration.as_ref().map(|r| r.time))?;
        let peer = before.map_or(ue.server, |before| {
            crate::engine::ues::ends(&before.signal.site.origin, before.signal.site.sender).1
        });
        let is_lossy = [peer, ue.server].iter().any(|peer| self.context.losses.of_sip(ue, peer.ip(), since).is_some());
        if is_lossy
            || ue.missed_at.is_some_and(|missed| missed >= since)
            || (expectation.selector.is_floor() && self.attempt.sealed_floor.is_some())
        {
            return None;
        }
        if let Some(stimulus) = before.filter(|before| {
            expectation.is_reaction()
                && before.signal.site.sender == Party::Server
                && before.repeats >= REPEATS_THAT_PROVE
        }) {
            return Some((
                &stimulus.signal.site,
                format!(
                    "the server sent its {} {} times",
                    stimulus.signal.site.kind,
                    stimulus.repeats.saturating_add(1)
                ),
            ));
        }
        if expectation.selector.is_floor() || ue.uses_datagrams {
            return None;
        }
        let is_later_sip = |later: &&Taken| {
            later.index > index
                && later.signal.site.sender == Party::Ue
                && later.signal.transaction.is_some()
                && later.signal.site.origin.time >= since
        };
        if let Some(later) = self.attempt.taken.iter().find(is_later_sip).map(|later| &later.signal.site) {
            let site = before.map_or(later, |before| &before.signal.site);
            return Some((
                site,
                format!("its stream has no gap up to the {} in frame {}", later.kind, later.origin.frame),
            ));
        }
        // A step that waits for the user has no time limit.
        let before = before.filter(|before| self.test.expectations[before.index].stretch == expectation.stretch)?;
        (self.context.now.since(since) >= RETRANSMISSION_TIME).then(|| {
            (&before.signal.site, format!("its stream has no gap in the next {} s", RETRANSMISSION_TIME.as_secs()))
        })
    }

    /// Why a missing message proves nothing, and what would settle it.
    fn why_missing(&self, index: usize) -> String {
        let expectation = &self.test.expectations[index];
        let since = self.before(index).map(|before| before.signal.site.origin.time).unwrap_or_default();
        let loss = match self.ue {
            Some(ue) => self.context.losses.of_sip(ue, ue.server.ip(), since),
            None => self.context.losses.latest(),
        };
        let has_gone_on = self.attempt.taken.last().is_some_and(|last| last.index > index);
        match (self.attempt.sealed_floor.filter(|_| expectation.selector.is_floor()), loss) {
            (Some(remedy), _) => format!("floor control could not be decrypted: {remedy}"),
            (_, Some(loss)) => {
                format!("the capture has a {} at frame {}: {}", loss.reason.as_str(), loss.frame, loss.remedy)
            }
            _ if !self.attempt.broken_off.is_empty() => "the server ended the dialog early: repeat the test".to_owned(),
            _ if self.trust.is_shaken || self.trust.ue_departed_in.is_some() => {
                "an earlier step did not take place as the test needs".to_owned()
            }
            _ if self.attempt.taken.is_empty() => {
                "start the capture before the test, and check the UE that is named".to_owned()
            }
            _ if !has_gone_on => "the test stops before it: let the capture run to the end of the test".to_owned(),
            _ if expectation.sender == Party::Server => {
                "the server did not give the stimulus, or the tap missed it".to_owned()
            }
            _ => "the tap may have missed it, which leaves no trace here: repeat the test".to_owned(),
        }
    }

    fn doubt_about_silence(&self, index: usize) -> Option<String> {
        let Some((end, before)) = self.attempt.silence_end(self.test, index).zip(self.before(index)) else {
            return Some("the step before it did not take place".to_owned());
        };
        let loss =
            self.ue.and_then(|ue| self.context.losses.of_sip(ue, ue.server.ip(), before.signal.site.origin.time));
        if self.attempt.silence_cut_at(self.test, index).is_some_and(|cut| cut < end) {
            Some("the test went on before the time was up: wait before the next step".to_owned())
        } else if self.context.now < end {
            Some("the capture ends before the time is up: let it run longer".to_owned())
        } else if let Some(remedy) =
            self.attempt.sealed_floor.filter(|_| self.test.expectations[index].selector.is_floor())
        {
            Some(format!("floor control could not be decrypted: {remedy}"))
        } else if !self.trust.binds(self.test, &self.test.expectations[index]) {
            Some("an earlier step did not take place as the test needs".to_owned())
        } else {
            loss.map(|loss| {
                format!("the capture has a {} at frame {}: {}", loss.reason.as_str(), loss.frame, loss.remedy)
            })
        }
    }
}

fn note(step: &mut StepResult, verdict: Verdict, reason: String) {
    step.verdict = step.verdict.max(verdict);
    step.reasons.push(reason);
}

/// The worst of some verdicts. Steps at the user interface alone pass nothing.
fn wire_verdict(verdicts: impl Iterator<Item = Verdict>) -> Verdict {
    verdicts.max().filter(|worst| *worst != Verdict::Manual).unwrap_or(Verdict::Inconclusive)
}

/// A step that checks no purpose gives the stimulus for the next that does, which cannot pass without it.
fn purpose_verdict(tp: u8, steps: &[(StepKind, StepResult)]) -> Verdict {
    let mut stimulus = Verdict::Manual;
    wire_verdict(steps.iter().filter_map(|(kind, step)| match step.tp {
        Some(own) => Some(step.verdict.max(std::mem::replace(&mut stimulus, Verdict::Manual))).filter(|_| own == tp),
        None => {
            let is_unmet = *kind == StepKind::Wire && step.verdict == Verdict::Inconclusive;
            stimulus = if is_unmet { Verdict::Inconclusive } else { Verdict::Manual };
            None
        }
    }))
}
