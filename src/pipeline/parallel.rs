//! Checking a file on several threads, with the result of one.
//!
//! The calling thread runs the engine, others read, parse and decrypt ahead of it, and one takes its results.

use std::sync::{Mutex, PoisonError};

use super::batch::{Batch, Storage, message_octets};
use super::queue::{Queue, Supplier};
use super::relay::relayed;
use super::{Checker, Error, Settings};
use crate::capture::{self, Dissector, Event, Input};
use crate::engine::{Observer, Summary};
use crate::security::Keys;

/// A batch is full at this many octets of messages, which stay in a core's cache, or at this many events.
const BATCH_OCTETS: usize = 96 << 10;
const BATCH_EVENTS: usize = 1024;
/// More would only wait for the engine.
const MAX_SUPPLIERS: usize = 4;

/// Checks a whole capture. `progress` is told how many octets of it have been read.
pub fn run(
    input: Input,
    settings: &Settings,
    threads: usize,
    observer: &mut (dyn Observer + Send),
    progress: &(dyn Fn(u64) + Sync),
) -> Result<Summary, Error> {
    // A pipe has no size, and its next frame may be minutes away: what has come is checked at once.
    match threads.saturating_sub(1).min(MAX_SUPPLIERS) {
        suppliers @ 1.. if input.total_size().is_some() => {
            relayed(observer, |observer| check(input, settings, suppliers, observer, progress))
        }
        _ => check(input, settings, 0, observer, progress),
    }
}

fn check(
    input: Input,
    settings: &Settings,
    suppliers: usize,
    observer: &mut dyn Observer,
    progress: &(dyn Fn(u64) + Sync),
) -> Result<Summary, Error> {
    let is_pipe = input.total_size().is_none();
    let reader = Mutex::new(Reader { input, dissector: settings.dissector(), is_pipe, batches: 0, end: None });
    let source = Source { reader: &reader, keys: &settings.keys, progress };
    let mut checker = Checker::new(settings)?;
    let queue = Queue::default();
    std::thread::scope(|scope| {
        let consumer = queue.consumer();
        let spawn = |supplier| std::thread::Builder::new().spawn_scoped(scope, move || source.supply(supplier));
        // With fewer threads than were asked for, the result is the same.
        let suppliers = (0..suppliers).filter(|_| spawn(queue.supplier()).is_ok()).count();
        let next = |used: Option<Batch>| match suppliers {
            0 => source.next(used.map(Batch::into_storage).unwrap_or_default()).map(|(_, batch)| batch),
            _ => consumer.next(used),
        };
        let mut used = None;
        while let Some(mut batch) = next(used.take()) {
            batch.check(&mut checker, observer);
            if observer.is_closed() {
                break;
            }
            used = Some(batch);
        }
    });
    let Reader { dissector, end, .. } = reader.into_inner().unwrap_or_else(PoisonError::into_inner);
    end.transpose()?;
    let mut summary = checker.finish(observer);
    summary.capture.frames = dissector.frames();
    Ok(summary)
}

/// Where batches come from, on any thread.
#[derive(Clone, Copy)]
struct Source<'s> {
    reader: &'s Mutex<Reader>,
    keys: &'s Keys,
    progress: &'s (dyn Fn(u64) + Sync),
}

impl Source<'_> {
    /// The next batch, with its turn.
    fn next(self, mut storage: Storage) -> Option<(u64, Batch)> {
        let mut reader = self.reader.lock().unwrap_or_else(PoisonError::into_inner);
        let turn = reader.next_batch(&mut storage.events)?;
        (self.progress)(reader.input.bytes_read());
        drop(reader);
        Some((turn, Batch::open(storage, self.keys)))
    }

    fn supply(self, supplier: Supplier) {
        while let Some((turn, batch)) = supplier.wait().and_then(|storage| self.next(storage)) {
            supplier.put(turn, batch);
        }
    }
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
            octets += events[before..].iter().map(message_octets).sum::<usize>();
        }
        self.batches += 1;
        Some(self.batches - 1)
    }
}
