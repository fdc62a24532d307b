//! Floor control (TS 36.579-1 clauses 5.3A and 5.5.6) and media.

use crate::builder::floor::{ACK_WANTED, field, indicator, subtype};
use crate::builder::identity::{AUDIO_SSRC_A, AUDIO_SSRC_B, SERVER_SSRC, USER_B};
use crate::builder::{Content, Floor, Lab, Side};

/// AMR-WB, the GCM tag, the MKI and the rollover counter.
const SRTP_PAYLOAD: usize = 62 + 16 + 12;

#[derive(Default)]
pub struct Counters {
    /// The UE's and the server's.
    srtcp: [u32; 2],
    rtp: [u16; 2],
    /// Shared by Floor Idle and Floor Taken.
    sequence: u16,
}

impl Lab {
    pub fn send_floor(&mut self, from: Side, mut floor: Floor) -> &mut Self {
        self.counters.srtcp[from as usize] += 1;
        floor.index = self.counters.srtcp[from as usize];
        floor.ssrc = from.pick(self.ue.ssrc, SERVER_SSRC);
        self.send(from, Content::Floor(floor))
    }

    /// Sends a floor message with the Floor Indicator of the present call.
    pub fn send_indicated(&mut self, from: Side, floor: Floor) -> &mut Self {
        let own = if self.ue.queueing { indicator::QUEUEING } else { 0 };
        let bits = self.call.indicator() | from.pick(own, indicator::QUEUEING | self.indicator_bits);
        self.send_floor(from, floor.with_number(field::INDICATOR, bits))
    }

    /// Makes the message just sent ask for an acknowledgement, and sends that.
    pub fn acknowledged(&mut self) -> &mut Self {
        let asking = self.messages.last_mut().expect("a floor message");
        let from = asking.from.other();
        let floor = asking.floor();
        let ack = match floor.name {
            "MCPC" => Floor::mcpc(subtype::ACKNOWLEDGE).with_number(field::REASON_CODE, 0),
            _ => Floor::mcpt(subtype::ACK)
                .with_number(field::SOURCE, from.pick(0, 2))
                .with(field::MESSAGE_TYPE, [floor.subtype & !ACK_WANTED, 0]),
        };
        floor.subtype |= ACK_WANTED;
        self.send_floor(from, ack)
    }

    pub fn floor_request(&mut self) -> &mut Self {
        self.send_indicated(Side::Ue, Floor::mcpt(subtype::REQUEST))
    }

    pub fn floor_release(&mut self) -> &mut Self {
        self.send_indicated(Side::Ue, Floor::mcpt(subtype::RELEASE))
    }

    pub fn queue_position_request(&mut self) -> &mut Self {
        self.send_floor(Side::Ue, Floor::mcpt(subtype::QUEUE_POSITION_REQUEST))
    }

    pub fn floor_granted(&mut self) -> &mut Self {
        let granted = Floor::mcpt(subtype::GRANTED).with_number(field::DURATION, 128).with_ssrc(AUDIO_SSRC_A);
        self.send_indicated(Side::Server, granted)
    }

    /// Another client has the floor.
    pub fn floor_deny(&mut self) -> &mut Self {
        let deny = Floor::mcpt(subtype::DENY).with(field::REJECT_CAUSE, "\0\x01Another client has the floor");
        self.send_indicated(Side::Server, deny)
    }

    pub fn floor_revoke(&mut self) -> &mut Self {
        self.send_indicated(Side::Server, Floor::mcpt(subtype::REVOKE).with(field::REJECT_CAUSE, "\0\x04Pre-empted"))
    }

    pub fn floor_idle(&mut self) -> &mut Self {
        let idle = self.sequenced(subtype::IDLE);
        self.send_indicated(Side::Server, idle)
    }

    /// User B has the floor.
    pub fn floor_taken(&mut self) -> &mut Self {
        let taken = self.sequenced(subtype::TAKEN).with(field::GRANTED_PARTY, USER_B).with_number(field::PERMISSION, 1);
        self.send_indicated(Side::Server, taken.with_ssrc(AUDIO_SSRC_B).with(field::LOCATION, [0]))
    }

    /// User B has the floor, and the UE may not ask for it.
    pub fn floor_taken_for_good(&mut self) -> &mut Self {
        self.floor_taken().last("Floor Taken").floor().set(field::PERMISSION, [0, 0]);
        self
    }

    /// Users A and B have the floor together.
    pub fn floor_taken_by_both(&mut self) -> &mut Self {
        let mut users = vec![2];
        for user in [self.ue.mcptt_id.as_str(), USER_B] {
            users.push(user.len() as u8);
            users.extend(user.bytes());
        }
        let ssrcs = [&[2, 0][..], &AUDIO_SSRC_A.to_be_bytes(), &AUDIO_SSRC_B.to_be_bytes()].concat();
        let taken = self.sequenced(subtype::TAKEN).with_number(field::PERMISSION, 1).with(field::GRANTED_USERS, users);
        self.indicator_bits |= indicator::MULTI_TALKER;
        self.send_indicated(Side::Server, taken.with(field::SSRCS, ssrcs).with(field::LOCATIONS, [2, 0, 0]))
    }

    pub fn queue_position_info(&mut self) -> &mut Self {
        self.send_indicated(Side::Server, Floor::mcpt(subtype::QUEUE_POSITION_INFO).with(field::QUEUE_INFO, [1, 0]))
    }

    pub fn release_multi_talker(&mut self) -> &mut Self {
        let bits = indicator::NORMAL | indicator::QUEUEING | indicator::MULTI_TALKER;
        let release = Floor::mcpt(subtype::RELEASE_MULTI_TALKER).with(field::USER_ID, USER_B);
        self.send_floor(Side::Server, release.with_number(field::INDICATOR, bits))
    }

    fn sequenced(&mut self, subtype: u8) -> Floor {
        self.counters.sequence += 1;
        Floor::mcpt(subtype).with_number(field::SEQUENCE, self.counters.sequence)
    }

    /// Table 5.3A.11.3-1.
    pub fn request_granted(&mut self) -> &mut Self {
        self.floor_request().floor_granted().acknowledged()
    }

    /// Table 5.3A.12.3-1.
    pub fn request_queued(&mut self) -> &mut Self {
        self.floor_request().queue_position_info()
    }

    /// Table 5.3A.13.3-1.
    pub fn ask_queue_position(&mut self) -> &mut Self {
        self.queue_position_request().queue_position_info()
    }

    /// Table 5.3A.14.3-1.
    pub fn request_denied(&mut self) -> &mut Self {
        self.floor_request().floor_deny()
    }

    /// Table 5.3A.15.3-1.
    pub fn release_idle(&mut self) -> &mut Self {
        self.floor_release().floor_idle()
    }

    /// Table 5.3A.16.3-1.
    pub fn release_taken(&mut self) -> &mut Self {
        self.floor_release().floor_taken()
    }

    /// RTP from user A, or from user B through the server: one packet of filler each 20 ms.
    pub fn talk(&mut self, from: Side, packets: usize) -> &mut Self {
        for _ in 0..packets {
            let sequence = &mut self.counters.rtp[from as usize];
            *sequence = sequence.wrapping_add(1);
            let mut packet = vec![0x80, 99];
            packet.extend(sequence.to_be_bytes());
            packet.extend((u32::from(*sequence) * 320).to_be_bytes());
            packet.extend(from.pick(AUDIO_SSRC_A, AUDIO_SSRC_B).to_be_bytes());
            packet.extend(self.random.bytes(SRTP_PAYLOAD));
            self.send(from, Content::Rtp(packet));
        }
        self
    }
}
