//! All legs, and when each next needs attention.

use super::leg::Leg;
use crate::capture::Timestamp;
use crate::engine::agenda::{Agenda, Alarm};

/// A leg's place in the table. It is used again once the leg is gone.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Slot(usize);

#[derive(Default)]
pub struct Legs {
    slots: Vec<Option<(Box<Leg>, Alarm)>>,
    free: Vec<Slot>,
    agenda: Agenda<Slot>,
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
        self.slots[slot.0] = Some((Box::new(leg), Alarm::default()));
        slot
    }

    pub fn remove(&mut self, slot: Slot) -> Option<Box<Leg>> {
        let (leg, mut alarm) = self.slots.get_mut(slot.0)?.take()?;
        self.agenda.cancel(slot, &mut alarm);
        self.free.push(slot);
        Some(leg)
    }

    pub fn wake_by(&mut self, slot: Slot, time: Timestamp) {
        if let Some(Some((_, alarm))) = self.slots.get_mut(slot.0) {
            self.agenda.wake_by(slot, alarm, time);
        }
    }

    pub fn due(&self) -> Option<Timestamp> {
        self.agenda.due()
    }

    /// Takes the first leg off the agenda.
    pub fn wake(&mut self) -> Option<Slot> {
        let slot = self.agenda.pop()?;
        self.slots[slot.0].as_mut()?.1 = Alarm::default();
        Some(slot)
    }
}
