//! All legs, and when each next needs attention.

use std::collections::BTreeSet;

use super::leg::Leg;
use crate::capture::Timestamp;

/// A leg's place in the table. It is used again once the leg is gone.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Slot(usize);

#[derive(Default)]
pub struct Legs {
    /// Each with the time that it is on the agenda for.
    slots: Vec<Option<(Box<Leg>, Option<Timestamp>)>>,
    free: Vec<Slot>,
    agenda: BTreeSet<(Timestamp, Slot)>,
}

impl Legs {
    pub fn get(&self, slot: Slot) -> Option<&Leg> {
        Some(&self.slots.get(slot.0)?.as_ref()?.0)
    }

    pub fn get_mut(&mut self, slot: Slot) -> Option<&mut Leg> {
        Some(&mut self.slots.get_mut(slot.0)?.as_mut()?.0)
    }

    pub fn count(&self) -> usize {
        self.slots.len() - self.free.len()
    }

    /// In the order of their first messages.
    pub fn in_order(&self) -> Vec<Slot> {
        let mut slots: Vec<_> = (0..self.slots.len()).map(Slot).filter(|&slot| self.get(slot).is_some()).collect();
        slots.sort_by_key(|&slot| self.get(slot).map(|leg| leg.record.number));
        slots
    }

    pub fn add(&mut self, leg: Leg) -> Slot {
        let slot = self.free.pop().unwrap_or_else(|| {
            self.slots.push(None);
            Slot(self.slots.len() - 1)
        });
        self.slots[slot.0] = Some((Box::new(leg), None));
        slot
    }

    pub fn remove(&mut self, slot: Slot) -> Option<Box<Leg>> {
        let (leg, due) = self.slots.get_mut(slot.0)?.take()?;
        if let Some(due) = due {
            self.agenda.remove(&(due, slot));
        }
        self.free.push(slot);
        Some(leg)
    }

    /// Puts a leg on the agenda, unless it is on it for an earlier time. Putting a timer off thus costs nothing.
    pub fn wake_by(&mut self, slot: Slot, time: Timestamp) {
        let Some(Some((_, due))) = self.slots.get_mut(slot.0) else { return };
        if due.is_none_or(|due| time < due) {
            if let Some(later) = due.replace(time) {
                self.agenda.remove(&(later, slot));
            }
            self.agenda.insert((time, slot));
        }
    }

    pub fn due(&self) -> Option<Timestamp> {
        self.agenda.first().map(|(time, _)| *time)
    }

    /// Takes the first leg off the agenda.
    pub fn wake(&mut self) -> Option<Slot> {
        let (_, slot) = self.agenda.pop_first()?;
        self.slots[slot.0].as_mut()?.1 = None;
        Some(slot)
    }
}
