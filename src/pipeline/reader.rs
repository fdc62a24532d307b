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
        let mut octets = 0;
        while octets < RUN_OCTETS && events.len() < RUN_EVENTS {
            if let Some(event) = self.dissector.events().next() {
                octets += event.payload().map_or(0, |payload| payload.bytes.len());
                events.push(event);
            } else if self.end.is_some() || (!events.is_empty() && self.input.may_wait()) {
                // A pipe's next frame may be minutes away, so what has come is checked at once.
                break;
            } else {
                self.read();
            }
        }
        (self.progress)(self.input.bytes_read());
        if events.is_empty() {
            return None;
        }
        let (after, end_of_line) = mpsc::sync_channel(1);
        Some(Place { before: std::mem::replace(&mut self.end_of_line, end_of_line), after })
    }

    fn read(&mut self) {
        match self.input.next() {
            Ok(Some(record)) => self.dissector.record(&record),
            ended => {
                self.end = Some(ended.map(|_| ()));
                self.dissector.finish();
            }
        }
    }

    /// How many frames were read.
    pub fn finish(&mut self) -> Result<u64, capture::Error> {
        self.end.take().transpose().map(|_| self.dissector.frames())
    }
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use super::*;
    use crate::capture::tests::network::{Link, pcap};
    use crate::capture::tests::{UE, Wire, payloads, request};

    #[test]
    fn what_waited_behind_a_hole_comes_in_order_and_a_run_at_a_time() {
        let (mut wire, message) = (Wire::connected(), request("MESSAGE", &"x".repeat(1000)));
        wire.send(UE, &message).miss();
        for _ in 0..500 {
            wire.send(UE, &message);
        }
        // The hole is never filled, so the whole comes out when the input ends.
        let input = Input::from_reader("hole", Cursor::new(pcap(Link::Raw, &wire.packets, false, false))).unwrap();
        let tracker = KeyTracker::new(Default::default());
        let mut reader = Reader::new(input, Dissector::without_keys(), tracker, Box::new(|_| ()));
        let (mut all, mut run) = (Vec::new(), Vec::new());
        while reader.next_run(&mut run).is_some() {
            assert!(payloads(&run).len() <= RUN_OCTETS.div_ceil(message.len()));
            all.append(&mut run);
        }
        assert!(payloads(&all).len() == 500 && all == wire.events());
        assert_eq!(reader.finish().unwrap(), wire.packets.len() as u64);
    }
}
