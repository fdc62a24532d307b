//! Hands the engine's results to a report on another thread, so that scrubbing and writing do not hold up checking.

use std::iter;
use std::sync::mpsc::{self, Receiver, SyncSender};

use super::intake::{Arrival, Intake};
use super::{Pace, Report};
use crate::engine::{Call, Delay, Finding, Observer, Seen, Span, TestRun, UeSummary, Wants};

/// A parcel is sent with this many results, or with this many octets of messages, rows and spans.
const PARCEL_ITEMS: usize = 256;
const PARCEL_OCTETS: usize = 256 << 10;
/// With so many parcels waiting the engine waits too, so a slow reader of the report costs no memory.
const MAX_PARCELS: usize = 8;

enum Item {
    Message(Arrival),
    Finding(Finding),
    TestRun(TestRun),
    Call(Call),
    Ue(UeSummary),
    Delay(Delay),
}

impl Item {
    /// About how much it holds of what has no small limit.
    fn octets(&self) -> usize {
        match self {
            Self::Message(Arrival::Copied(copied)) => {
                let rows = copied.rows.iter().map(|row| size_of_val(row) + row.expected.len() + row.actual.len());
                copied.message.octets() + rows.sum::<usize>()
            }
            Self::Call(call) => call.spans.list.len() * size_of::<Span>(),
            _ => 0,
        }
    }
}

impl Report {
    /// Runs `check` with an observer that passes everything on to the report, in order.
    pub fn relayed<T>(&mut self, check: impl FnOnce(&mut dyn Observer) -> T) -> T {
        // Results wait until there is a parcel of them, and from a pipe each is wanted at once.
        if self.pace != Pace::File {
            return check(self);
        }
        let (sender, receiver) = mpsc::sync_channel(MAX_PARCELS);
        let mut relay = Relay { intake: self.intake.clone(), sender, parcel: Vec::new(), octets: 0 };
        let outcome = std::thread::scope(|scope| {
            if std::thread::Builder::new().spawn_scoped(scope, || self.deliver(receiver)).is_err() {
                return Err(check);
            }
            let result = check(&mut relay);
            Ok((result, relay.finish()))
        });
        match outcome {
            Ok((result, intake)) => {
                self.intake = intake;
                result
            }
            // Without the thread, the result is the same.
            Err(check) => check(self),
        }
    }

    fn deliver(&mut self, parcels: Receiver<Vec<Item>>) {
        for item in parcels.into_iter().flatten() {
            match item {
                Item::Message(arrival) => self.arrive(arrival),
                Item::Finding(finding) => self.finding(finding),
                Item::TestRun(run) => self.test_run(run),
                Item::Call(call) => self.call(call),
                Item::Ue(ue) => self.ue(ue),
                Item::Delay(delay) => self.delay(&delay),
            }
        }
    }
}

struct Relay {
    intake: Intake,
    sender: SyncSender<Vec<Item>>,
    parcel: Vec<Item>,
    octets: usize,
}

impl Relay {
    fn push(&mut self, item: Item) {
        self.octets += item.octets();
        self.parcel.push(item);
        if self.parcel.len() >= PARCEL_ITEMS || self.octets >= PARCEL_OCTETS {
            self.send();
        }
    }

    fn send(&mut self) {
        let parcel = std::mem::replace(&mut self.parcel, Vec::with_capacity(PARCEL_ITEMS));
        // One message can be as large as a hundred parcels. Empty ones take the places that it is worth, up to so many
        // that the engine waits until it has been written.
        let places = (std::mem::take(&mut self.octets) / PARCEL_OCTETS).clamp(1, MAX_PARCELS + 2);
        for parcel in iter::once(parcel).chain(iter::repeat_with(Vec::new)).take(places) {
            // This fails only if the report's thread has panicked, which its scope passes on.
            let _ = self.sender.send(parcel);
        }
    }

    fn finish(mut self) -> Intake {
        self.send();
        self.intake
    }
}

impl Observer for Relay {
    fn wants(&self) -> Wants {
        self.intake.wants()
    }

    fn message(&mut self, seen: &Seen) {
        if let Some(arrival) = self.intake.take(seen) {
            self.push(Item::Message(arrival));
        }
    }

    fn finding(&mut self, finding: Finding) {
        self.push(Item::Finding(finding));
    }

    fn test_run(&mut self, run: TestRun) {
        self.push(Item::TestRun(run));
    }

    fn call(&mut self, call: Call) {
        self.push(Item::Call(call));
    }

    fn ue(&mut self, ue: UeSummary) {
        self.push(Item::Ue(ue));
    }

    fn delay(&mut self, delay: &Delay) {
        self.push(Item::Delay(*delay));
    }
}
