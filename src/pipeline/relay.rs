//! Hands the engine's results to an observer on another thread, so that writing a report does not hold up checking.

use std::sync::mpsc::{self, Receiver, SyncSender};

use crate::engine::{Call, Delay, Finding, Observer, TestRun, UeSummary};

/// A parcel is sent with this many results.
const PARCEL_ITEMS: usize = 256;
/// With so many parcels waiting the engine waits too, so a slow reader of the report costs no memory.
const MAX_PARCELS: usize = 8;

enum Item {
    Finding(Finding),
    Provisional(Finding),
    TestRun(TestRun),
    Call(Call),
    Ue(UeSummary),
    Delay(Delay),
}

/// Runs `check` with an observer that passes everything on to `observer`, in order. Messages borrow from their batch
/// and cannot be passed on, and spans would make a parcel large, so an observer that wants either is called directly.
pub fn relayed<T>(observer: &mut (dyn Observer + Send), check: impl FnOnce(&mut dyn Observer) -> T) -> T {
    if observer.wants_messages() || observer.wants_spans() {
        return check(observer);
    }
    let (sender, receiver) = mpsc::sync_channel(MAX_PARCELS);
    let outcome = std::thread::scope(|scope| {
        match std::thread::Builder::new().spawn_scoped(scope, || deliver(receiver, observer)) {
            Ok(_) => Ok(check(&mut Relay { sender, parcel: Vec::new(), is_closed: false })),
            Err(_) => Err(check),
        }
    });
    // Without the thread, the result is the same.
    outcome.unwrap_or_else(|check| check(observer))
}

fn deliver(parcels: Receiver<Vec<Item>>, observer: &mut (dyn Observer + Send)) {
    for parcel in parcels {
        for item in parcel {
            match item {
                Item::Finding(finding) => observer.finding(finding),
                Item::Provisional(finding) => observer.provisional(finding),
                Item::TestRun(run) => observer.test_run(run),
                Item::Call(call) => observer.call(call),
                Item::Ue(ue) => observer.ue(ue),
                Item::Delay(delay) => observer.delay(&delay),
            }
        }
        if observer.is_closed() {
            return;
        }
    }
}

struct Relay {
    sender: SyncSender<Vec<Item>>,
    parcel: Vec<Item>,
    is_closed: bool,
}

impl Relay {
    fn push(&mut self, item: Item) {
        self.parcel.push(item);
        if self.parcel.len() >= PARCEL_ITEMS {
            self.send();
        }
    }

    fn send(&mut self) {
        let parcel = std::mem::replace(&mut self.parcel, Vec::with_capacity(PARCEL_ITEMS));
        self.is_closed |= self.sender.send(parcel).is_err();
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.send();
    }
}

impl Observer for Relay {
    fn finding(&mut self, finding: Finding) {
        self.push(Item::Finding(finding));
    }

    fn provisional(&mut self, finding: Finding) {
        self.push(Item::Provisional(finding));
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

    fn is_closed(&self) -> bool {
        self.is_closed
    }
}
