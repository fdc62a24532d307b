//! Checking a file on several threads, with the result of one.
//!
//! Each thread takes the next batch of events, parses and decrypts it by itself, and then waits its turn at the
//! engine. So a message is borrowed on one thread from start to end, and the engine sees capture order.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use super::{Checker, Error, Settings};
use crate::capture::{self, Dissector, Event, Input};
use crate::engine::{Observer, Summary};
use crate::wire::Arena;

/// A batch is full at this many octets of messages, which stay in a core's cache, or at this many events.
const BATCH_OCTETS: usize = 192 << 10;
const BATCH_EVENTS: usize = 2048;
/// A compressed body can open to thousands of times its size. Once a batch has opened to this many octets, its other
/// messages are opened one at a time.
const MAX_OPENED_OCTETS: usize = 8 << 20;

/// Checks a whole capture. `progress` is told how many octets of it have been read.
pub fn run(
    input: Input,
    settings: &Settings,
    threads: usize,
    observer: &mut (dyn Observer + Send),
    progress: &(dyn Fn(u64) + Sync),
) -> Result<Summary, Error> {
    // A pipe has no size, and its next frame may be minutes away: what has come is checked at once.
    let is_pipe = input.total_size().is_none();
    let reader = Reader { input, dissector: settings.dissector(), is_pipe, batches: 0, end: None };
    let judge = Judge { checker: Checker::new(settings)?, observer, turn: 0 };
    let shared = Shared {
        reader: Mutex::new(reader),
        judge: Mutex::new(judge),
        next_turn: Condvar::new(),
        stop: AtomicBool::new(false),
    };
    std::thread::scope(|scope| {
        for _ in 1..if is_pipe { 1 } else { threads } {
            // With fewer threads than were asked for, the result is the same.
            let _ = std::thread::Builder::new().spawn_scoped(scope, || shared.work(settings, progress));
        }
        shared.work(settings, progress);
    });
    let Reader { dissector, end, .. } = shared.reader.into_inner().unwrap_or_else(PoisonError::into_inner);
    let Judge { mut checker, observer, .. } = shared.judge.into_inner().unwrap_or_else(PoisonError::into_inner);
    end.transpose()?;
    let mut summary = checker.finish(observer);
    summary.capture.frames = dissector.frames();
    Ok(summary)
}

struct Reader {
    input: Input,
    dissector: Dissector,
    is_pipe: bool,
    batches: u64,
    end: Option<Result<(), capture::Error>>,
}

impl Reader {
    /// Fills `events`, and returns the batch's turn.
    fn next_batch(&mut self, events: &mut Vec<Event>) -> Option<u64> {
        if self.end.is_some() {
            return None;
        }
        let mut octets = 0;
        while self.end.is_none() && octets < BATCH_OCTETS && events.len() < if self.is_pipe { 1 } else { BATCH_EVENTS }
        {
            let before = events.len();
            match self.input.next() {
                Ok(Some(record)) => self.dissector.record(&record, events),
                ended => {
                    self.end = Some(ended.map(|_| ()));
                    self.dissector.finish(events);
                }
            }
            for event in &events[before..] {
                if let Event::Sip(payload) | Event::Http(payload) | Event::Rtcp(payload) = event {
                    octets += payload.bytes.len();
                }
            }
        }
        self.batches += 1;
        Some(self.batches - 1)
    }
}

struct Judge<'o> {
    checker: Checker,
    observer: &'o mut (dyn Observer + Send),
    turn: u64,
}

struct Shared<'o> {
    reader: Mutex<Reader>,
    judge: Mutex<Judge<'o>>,
    next_turn: Condvar,
    stop: AtomicBool,
}

impl Shared<'_> {
    fn work(&self, settings: &Settings, progress: &dyn Fn(u64)) {
        let _wake_others = StopOnPanic(self);
        let (mut events, mut arena) = (Vec::new(), Arena::new());
        while !self.stop.load(Ordering::Relaxed) {
            let turn = {
                let mut reader = lock(&self.reader);
                let Some(turn) = reader.next_batch(&mut events) else { return };
                progress(reader.input.bytes_read());
                turn
            };
            let has_room = |_: &_| arena.allocated_bytes() < MAX_OPENED_OCTETS;
            let opened: Vec<_> =
                events.iter().take_while(has_room).map(|event| settings.keys.open(event, &arena)).collect();
            let unopened = &events[opened.len()..];
            let waiting = self
                .next_turn
                .wait_while(lock(&self.judge), |judge| judge.turn != turn && !self.stop.load(Ordering::Relaxed));
            let mut guard = waiting.unwrap_or_else(PoisonError::into_inner);
            let judge = &mut *guard;
            if judge.turn != turn {
                return;
            }
            for (event, opened) in events.iter().zip(opened) {
                judge.checker.opened(event, opened, &arena, judge.observer);
            }
            unopened.iter().for_each(|event| judge.checker.event(event, judge.observer));
            judge.turn += 1;
            self.stop.fetch_or(judge.observer.is_closed(), Ordering::Relaxed);
            drop(guard);
            self.next_turn.notify_all();
            events.clear();
            // Resetting keeps the largest block, which would count against every later batch.
            if arena.allocated_bytes() < MAX_OPENED_OCTETS { arena.reset() } else { arena = Arena::new() }
        }
    }
}

/// Keeps the other threads from waiting for ever for the turn of one that has panicked.
struct StopOnPanic<'s, 'o>(&'s Shared<'o>);

impl Drop for StopOnPanic<'_, '_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let _no_waiter_in_between = lock(&self.0.judge);
            self.0.stop.store(true, Ordering::Relaxed);
            self.0.next_turn.notify_all();
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
