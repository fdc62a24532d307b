//! Going ahead of the engine on another thread, with guesses in place of what only the engine knows.

use std::collections::VecDeque;
use std::net::IpAddr;

use super::{Party, roles};
use crate::capture::Origin;
use crate::rules::{Fact, Facts, Groundwork, Kind, RuleSet, Surveyor, Value, Values};
use crate::security::{Body, Message};
use crate::wire::Arena;
use crate::wire::sip::{Method, Sip};

/// How many addresses are taken for the network's.
const SERVERS: usize = 16;

pub struct Scout {
    surveyor: Surveyor,
    /// The latest to get a request of a kind that no UE receives.
    servers: VecDeque<IpAddr>,
}

impl Scout {
    pub fn new(rules: &RuleSet) -> Self {
        Self { surveyor: Surveyor::new(rules), servers: VecDeque::new() }
    }

    /// The groundwork for a SIP message whose sender can be guessed. Floor control has too few rows to need any.
    pub fn groundwork<'a>(
        &mut self,
        rules: &'a RuleSet,
        origin: &Origin,
        message: Message<'a>,
        arena: &'a Arena,
    ) -> Option<Groundwork<'a>> {
        let Message::Sip(sip, body) = message else { return None };
        let what = (self.likely_sender(origin, sip, body)?, Kind::of_sip(sip));
        self.surveyor.survey(rules, what, Value::of_message(message, arena), arena.alloc(Guesses(sip)), arena)
    }

    fn likely_sender(&mut self, origin: &Origin, sip: &Sip, body: Body) -> Option<Party> {
        if self.servers.contains(&origin.destination.ip()) {
            Some(Party::Ue)
        } else if self.servers.contains(&origin.source.ip()) {
            Some(Party::Server)
        } else if sip.is_request() && roles::is_for_network(sip, body) {
            self.servers.truncate(SERVERS - 1);
            self.servers.push_front(origin.destination.ip());
            Some(Party::Ue)
        } else {
            None
        }
    }
}

/// The facts that choose between many rows, as they mostly are for such a message.
struct Guesses<'a>(&'a Sip<'a>);

impl Facts for Guesses<'_> {
    fn read<'a>(&'a self, fact: Fact, out: &mut Values<'a>) {
        let Self(sip) = self;
        match fact {
            Fact::InDialog => out.push(sip.is_request() && sip.to.tag.is_some()),
            Fact::InviteStatus => out.push(200_u16),
            Fact::Offer if sip.is_request() && sip.method != Method::Ack => {}
            _ => out.is_hidden = true,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::capture::{FrameNumber, Timestamp, Transport};

    #[test]
    fn the_sender_is_guessed_once_a_request_has_shown_where_the_network_is() {
        let (mut scout, arena) = (Scout::new(&RuleSet::default()), Arena::new());
        let mut guess = |from: u8, to: u8, start_line: &str| {
            let [source, destination] = [from, to].map(|host| ([192, 0, 2, host], 5060).into());
            let (frame, time) = (FrameNumber(1), Timestamp::default());
            let origin = Origin { frame, time, source, destination, transport: Transport::Udp };
            scout.likely_sender(&origin, &Sip::parse(start_line.as_bytes(), &arena, &mut Vec::new()), Body::default())
        };
        assert_eq!(guess(1, 9, "BYE sip:a SIP/2.0"), None);
        assert_eq!(guess(2, 9, "REGISTER sip:a SIP/2.0"), Some(Party::Ue));
        assert_eq!(guess(1, 9, "SIP/2.0 200 OK"), Some(Party::Ue));
        assert_eq!(guess(9, 3, "BYE sip:a SIP/2.0"), Some(Party::Server));
    }
}
