//! Turns the two byte streams of a connection into messages, whatever the ports.

mod buffer;
mod start_line;
mod text;

use std::time::Duration;

use self::buffer::Buffer;
use self::text::Text;
use super::output::Output;
use super::seen::{Route, Seen};
use super::{FrameNumber, Loss, LossReason, Side, Timestamp, Transport};
use crate::wire::framing::Protocol;

/// After this many octets without anything recognisable, a connection's holes are no longer waited for.
const FOREIGN_AFTER: usize = 16 << 10;
/// A message that looks complete and has not grown for this long falls short of its Content-Length.
const STALL: Duration = Duration::from_secs(2);

/// Bytes of a stream that will never be seen.
#[derive(Debug, Clone, Copy)]
pub struct Gap {
    pub reason: LossReason,
    pub frame: FrameNumber,
    pub time: Timestamp,
    pub since: Timestamp,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Unit {
    Message(Protocol),
}

/// What to do with the first bytes of a stream.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Step {
    /// Keep them. The unit will have this length, or 0 if that is not known.
    Wait(usize),
    Unit(Unit, usize),
    /// Drop this many, which mean nothing.
    Filler(usize),
    /// Drop this many, which cannot be read.
    Junk(usize),
    TooLarge,
}

struct Direction {
    buffer: Buffer,
    text: Text,
    /// Whether its first octet is still to come and will be seen, or a unit has been read.
    is_in_step: bool,
    /// Whether the junk that is being dropped has been accounted for.
    is_excused: bool,
}

pub struct Conversation {
    /// From side A.
    route: Route,
    transport: Transport,
    directions: [Direction; 2],
    carries: Option<Unit>,
    /// The octets dropped before anything was recognised.
    junk: usize,
    /// The first loss from before anything was recognised. It counts if the connection turns out to carry SIP.
    deferred: Option<Box<Loss>>,
}

impl Conversation {
    pub fn new(route: Route) -> Self {
        let direction =
            |_| Direction { buffer: Buffer::default(), text: Text::START, is_in_step: false, is_excused: false };
        let directions = Side::BOTH.map(direction);
        Self { route, transport: Transport::Tcp, directions, carries: None, junk: 0, deferred: None }
    }

    pub fn is_recognised(&self) -> bool {
        self.carries.is_some()
    }

    pub fn is_foreign(&self) -> bool {
        self.carries.is_none() && self.junk > FOREIGN_AFTER
    }

    pub fn buffered(&self) -> usize {
        self.directions.iter().map(|direction| direction.buffer.cost()).sum()
    }

    /// Whether `side`'s last message may be complete although nothing says so. See [`Self::settle`].
    pub fn is_in_doubt(&self, side: Side) -> bool {
        matches!(self.directions[side.index()].text, Text::Overrun { .. })
    }

    /// `side`'s stream will be seen from its first octet.
    pub fn open(&mut self, side: Side) {
        self.directions[side.index()].is_in_step = true;
    }

    pub fn data(&mut self, side: Side, mut bytes: &[u8], seen: &Seen, output: &mut Output) {
        // Units that lie within one segment are read in place.
        let is_buffered = !self.directions[side.index()].buffer.is_empty();
        if is_buffered {
            self.directions[side.index()].buffer.push(bytes, seen);
        }
        loop {
            let Direction { buffer, text, .. } = &mut self.directions[side.index()];
            let view = if is_buffered { buffer.bytes() } else { bytes };
            if view.is_empty() {
                return;
            }
            let step = text.step(view);
            let length = match step {
                Step::Wait(length) => {
                    buffer.expect(length);
                    if !is_buffered {
                        buffer.push(bytes, seen);
                    }
                    if let Some(protocol) = text.protocol() {
                        self.recognise(Unit::Message(protocol), output);
                    }
                    return;
                }
                Step::Unit(_, length) | Step::Filler(length) | Step::Junk(length) => length,
                Step::TooLarge => 1,
            };
            let unit_seen = if is_buffered { buffer.seen(length) } else { seen.clone() };
            let mut unit = Vec::new();
            match (step, is_buffered) {
                (Step::Unit(..), true) => unit = buffer.take(length),
                (Step::Unit(..), false) => unit = bytes[..length].to_vec(),
                (_, true) => buffer.skip(length),
                (_, false) => {}
            }
            if !is_buffered {
                bytes = &bytes[length..];
            }
            match step {
                Step::Unit(kind, _) => self.unit(side, kind, unit, unit_seen, output),
                Step::Junk(1..) => self.junk(side, length, &unit_seen, output),
                Step::TooLarge => {
                    self.directions[side.index()].is_excused = true;
                    output.loss(seen.loss(LossReason::Limit, self.route(side).hosts(), "messages of more than 4 MiB"));
                }
                _ => {}
            }
        }
    }

    pub fn gap(&mut self, side: Side, gap: Gap, output: &mut Output) {
        let what = match gap.reason {
            LossReason::SnapLength => "TCP segments cut short",
            _ => "gaps in TCP streams",
        };
        let loss = self.loss(side, gap, what);
        let direction = &mut self.directions[side.index()];
        (direction.buffer, direction.text, direction.is_excused) = (Buffer::default(), Text::LOST, true);
        if self.carries.is_none() && self.junk > 0 {
            self.deferred.get_or_insert_with(|| Box::new(loss));
        } else {
            output.loss(loss);
        }
    }

    /// Takes a message that is in doubt as complete.
    pub fn settle(&mut self, side: Side, output: &mut Output) {
        if self.is_in_doubt(side) {
            self.close(side, output);
        }
    }

    /// `side` has sent all that it will, so an unfinished message is its own doing.
    pub fn close(&mut self, side: Side, output: &mut Output) {
        let Direction { buffer, text, .. } = &mut self.directions[side.index()];
        if let Some(protocol) = text.protocol() {
            *text = Text::START;
            let length = buffer.bytes().len();
            let (seen, bytes) = (buffer.seen(length), buffer.take(length));
            self.unit(side, Unit::Message(protocol), bytes, seen, output);
        }
    }

    /// No more of the connection will be seen.
    pub fn end(&mut self, gap: Gap, output: &mut Output) {
        for side in Side::BOTH {
            let Direction { buffer, text, is_excused, .. } = &self.directions[side.index()];
            let seen = buffer.seen(buffer.bytes().len());
            let has_stalled = matches!(text, Text::Body { .. }) && gap.time.since(seen.time) > STALL;
            if has_stalled && gap.reason != LossReason::Limit && looks_complete(buffer.bytes()) {
                self.close(side, output);
            } else if self.is_recognised() && !buffer.is_empty() && !(*is_excused && text.protocol().is_none()) {
                let gap = Gap { frame: seen.frame, since: seen.time, ..gap };
                output.loss(self.loss(side, gap, "messages whose end was not captured"));
            }
        }
    }

    fn route(&self, sender: Side) -> Route {
        if sender == Side::A { self.route } else { self.route.reversed() }
    }

    fn loss(&self, side: Side, gap: Gap, what: &str) -> Loss {
        Loss { since: gap.since, ..Seen::at(gap.frame, gap.time).loss(gap.reason, self.route(side).hosts(), what) }
    }

    fn recognise(&mut self, unit: Unit, output: &mut Output) {
        self.carries = Some(unit);
        if let Some(loss) = self.deferred.take().filter(|_| unit == Unit::Message(Protocol::Sip)) {
            output.loss(*loss);
        }
    }

    fn unit(&mut self, side: Side, unit: Unit, bytes: Vec<u8>, seen: Seen, output: &mut Output) {
        self.recognise(unit, output);
        let direction = &mut self.directions[side.index()];
        (direction.is_in_step, direction.is_excused) = (true, false);
        match unit {
            Unit::Message(protocol) => output.message(protocol, seen, self.route(side), self.transport, bytes),
        }
    }

    fn junk(&mut self, side: Side, length: usize, seen: &Seen, output: &mut Output) {
        self.junk = self.junk.saturating_add(length);
        let direction = &mut self.directions[side.index()];
        // An HTTP body may run until the connection closes.
        if std::mem::replace(&mut direction.is_excused, true) || self.carries == Some(Unit::Message(Protocol::Http)) {
            return;
        }
        let (reason, what) = match direction.is_in_step {
            true => (LossReason::Unreadable, "runs of bytes on a connection that are no message"),
            false => (LossReason::PartialMessage, "messages whose beginning was not captured"),
        };
        let loss = seen.loss(reason, self.route(side).hosts(), what);
        if self.is_recognised() {
            output.loss(loss);
        } else {
            self.deferred.get_or_insert_with(|| Box::new(loss));
        }
    }
}

/// Whether a message ends as SDP, XML and multipart bodies do.
fn looks_complete(message: &[u8]) -> bool {
    [&b"\n"[..], b">", b"--"].iter().any(|ending| message.ends_with(ending))
}
