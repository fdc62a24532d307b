//! Cutting a capture into runs of events, each with its place in the line for the key tracker.

use std::sync::mpsc::{self, Receiver, SyncSender};

use crate::capture::{self, Dissector, Event, Input};
use crate::security::KeyTracker;

/// A run is full at this many octets of messages, which stay in a core's cache, or at this many events.
const RUN_OCTETS: usize = 32 << 10;
const RUN_EVENTS: usize = 1024;

/// Is told how many octets of the capture have been read.
pub type Progress = Box<dyn Fn(u64) + Send>;

/// What the runs must use one after another, in the order of the capture.
pub struct Baton {
    pub tracker: KeyTracker,
    /// The turn of the next batch at the engine.
    pub turn: u64,
}

/// Where a run gets the baton, and where it passes it on. A thread that fails breaks the line, so none waits for ever.
pub struct Place {
    pub before: Receiver<Box<Baton>>,
    pub after: SyncSender<Box<Baton>>,
}

pub struct Reader {
    input: Input,
    dissector: Dissector,
    progress: Progress,
    end_of_line: Receiver<Box<Baton>>,
    end: Option<Result<(), capture::Error>>,
}

impl Reader {
    pub fn new(input: Input, dissector: Dissector, tracker: KeyTracker, progress: Progress) -> Self {
        let (start, end_of_line) = mpsc::sync_channel(1);
        // It has room, and its receiver is at hand.
        let _ = start.send(Box::new(Baton { tracker, turn: 0 }));
        Self { input, dissector, progress, end_of_line, end: None }
    }

    /// Fills `events` with the next run. None after the last.
    pub fn next_run(&mut self, events: &mut Vec<Event>) -> Option<Place> {
        if self.end.is_some() {
            return None;
        }
        let mut octets = 0;
        while self.end.is_none() && octets < RUN_OCTETS && events.len() < RUN_EVENTS {
            let before = events.len();
            match self.input.next() {
                Ok(Some(record)) => self.dissector.record(&record, events),
                ended => {
                    self.end = Some(ended.map(|_| ()));
                    self.dissector.finish(events);
                }
            }
            octets +=
                events[before..].iter().filter_map(Event::payload).map(|payload| payload.bytes.len()).sum::<usize>();
            // A pipe's next frame may be minutes away, so what has come is checked at once.
            if !events.is_empty() && self.input.may_wait() {
                break;
            }
        }
        (self.progress)(self.input.bytes_read());
        let (after, end_of_line) = mpsc::sync_channel(1);
        Some(Place { before: std::mem::replace(&mut self.end_of_line, end_of_line), after })
    }

    /// How many frames were read.
    pub fn finish(&mut self) -> Result<u64, capture::Error> {
        self.end.take().transpose().map(|_| self.dissector.frames())
    }
}
