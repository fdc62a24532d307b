//! A run of events, parsed and decrypted as far as that needs no earlier message.

use self_cell::self_cell;
use smallvec::SmallVec;

use super::Checker;
use crate::capture::Event;
use crate::engine::Observer;
use crate::security::{Keys, Opened};
use crate::wire::Arena;

/// A compressed body can open to thousands of times its size. Once a batch has opened to this many octets, its other
/// messages are opened one at a time.
const MAX_OPENED_OCTETS: usize = 8 << 20;
/// The largest arena that is used again.
const MAX_KEPT_OCTETS: usize = 2 << 20;

/// What the messages of a batch borrow from. It is used again and again.
#[derive(Default)]
pub struct Storage {
    pub events: Vec<Event>,
    arena: Arena,
}

/// The messages of each event, for the first events.
type Messages<'a> = Vec<SmallVec<[Opened<'a>; 1]>>;

self_cell! {
    pub struct Batch {
        owner: Storage,
        #[not_covariant]
        dependent: Messages,
    }
}

impl Batch {
    pub fn open(storage: Storage, keys: &Keys) -> Self {
        Self::new(storage, |Storage { events, arena }| {
            let mut messages = Vec::with_capacity(events.len());
            let has_room = |_: &_| arena.allocated_bytes() < MAX_OPENED_OCTETS;
            messages.extend(events.iter().take_while(has_room).map(|event| keys.open(event, arena)));
            messages
        })
    }

    pub fn into_storage(self) -> Storage {
        let Storage { mut events, mut arena } = self.into_owner();
        events.clear();
        // Resetting keeps the largest block, which would count against every later batch.
        if arena.allocated_bytes() < MAX_KEPT_OCTETS {
            arena.reset()
        } else {
            arena = Arena::new()
        }
        Storage { events, arena }
    }

    /// About how much memory it takes.
    pub fn octets(&self) -> usize {
        let Storage { events, arena } = self.borrow_owner();
        let slots = events.len() * (size_of::<Event>() + size_of::<Opened>());
        slots + arena.allocated_bytes() + events.iter().map(message_octets).sum::<usize>()
    }

    pub fn check(&mut self, checker: &mut Checker, observer: &mut dyn Observer) {
        self.with_dependent_mut(|Storage { events, arena }, messages| {
            for (event, opened) in events.iter().zip(messages.iter_mut()) {
                checker.opened(event, opened, arena, observer);
            }
            events[messages.len()..].iter().for_each(|event| checker.event(event, observer));
        });
    }
}

pub fn message_octets(event: &Event) -> usize {
    match event {
        Event::Sip(payload) | Event::Http(payload) | Event::Rtcp(payload) => payload.bytes.len(),
        _ => 0,
    }
}
