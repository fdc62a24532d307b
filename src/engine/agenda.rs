//! When each of many things next needs attention, so that one which only waits costs nothing.

use std::collections::BTreeSet;

use crate::capture::Timestamp;

/// Keys by the time that they are due.
pub struct Agenda<K>(BTreeSet<(Timestamp, K)>);

/// The time that something is on an [`Agenda`] for. That thing keeps it, and resets it when it is taken off.
#[derive(Debug, Default)]
pub struct Alarm(Option<Timestamp>);

impl<K> Default for Agenda<K> {
    fn default() -> Self {
        Self(BTreeSet::new())
    }
}

impl<K: Ord + Copy> Agenda<K> {
    /// Puts a key on the agenda, unless it is on it for an earlier time. Putting a timer off thus costs nothing.
    pub fn wake_by(&mut self, key: K, alarm: &mut Alarm, time: Timestamp) {
        if alarm.0.is_none_or(|due| time < due) {
            self.cancel(key, alarm);
            self.0.insert((time, key));
            alarm.0 = Some(time);
        }
    }

    pub fn cancel(&mut self, key: K, alarm: &mut Alarm) {
        if let Some(due) = alarm.0.take() {
            self.0.remove(&(due, key));
        }
    }

    pub fn due(&self) -> Option<Timestamp> {
        self.0.first().map(|(time, _)| *time)
    }

    /// Takes the first key off, whether it is due or not.
    pub fn pop(&mut self) -> Option<K> {
        self.0.pop_first().map(|(_, key)| key)
    }

    /// Takes off a key that was due before `now`. One that is put back for `now` or later does not come again.
    pub fn pop_overdue(&mut self, now: Timestamp) -> Option<K> {
        self.due().filter(|&due| due < now).and_then(|_| self.pop())
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_key_comes_once_and_at_the_earliest_of_its_times() {
        let at = |seconds| Timestamp::default() + Duration::from_secs(seconds);
        let (mut agenda, mut alarms) = (Agenda::default(), <[Alarm; 3]>::default());
        for (key, time) in [(0, 30), (1, 20), (2, 5), (0, 10), (1, 40)] {
            agenda.wake_by(key, &mut alarms[key], at(time));
        }
        agenda.cancel(2, &mut alarms[2]);
        let woken = [10, 11, 11, 21, 99].map(|now| agenda.pop_overdue(at(now)));
        assert_eq!(woken, [None, Some(0), None, Some(1), None]);
    }
}
