//! Floor control (MCPT) and pre-established session control (MCPC) messages of TS 24.380.

use super::Seal;

/// The bit of the subtype that asks for an acknowledgement.
pub const ACK_WANTED: u8 = 0x10;

pub mod subtype {
    pub const REQUEST: u8 = 0;
    pub const GRANTED: u8 = 1;
    pub const TAKEN: u8 = 2;
    pub const DENY: u8 = 3;
    pub const RELEASE: u8 = 4;
    pub const IDLE: u8 = 5;
    pub const REVOKE: u8 = 6;
    pub const QUEUE_POSITION_REQUEST: u8 = 8;
    pub const QUEUE_POSITION_INFO: u8 = 9;
    pub const ACK: u8 = 10;
    pub const RELEASE_MULTI_TALKER: u8 = 15;

    pub const CONNECT: u8 = 0;
    pub const DISCONNECT: u8 = 1;
    pub const ACKNOWLEDGE: u8 = 2;
}

pub mod field {
    pub const PRIORITY: u8 = 0;
    pub const DURATION: u8 = 1;
    pub const REJECT_CAUSE: u8 = 2;
    pub const QUEUE_INFO: u8 = 3;
    pub const GRANTED_PARTY: u8 = 4;
    pub const PERMISSION: u8 = 5;
    pub const USER_ID: u8 = 6;
    pub const SEQUENCE: u8 = 8;
    pub const SOURCE: u8 = 10;
    pub const TRACK_INFO: u8 = 11;
    pub const MESSAGE_TYPE: u8 = 12;
    pub const INDICATOR: u8 = 13;
    pub const SSRC: u8 = 14;
    pub const GRANTED_USERS: u8 = 15;
    pub const SSRCS: u8 = 16;
    pub const FUNCTIONAL_ALIAS: u8 = 17;
    pub const LOCATION: u8 = 19;
    pub const LOCATIONS: u8 = 20;

    pub const MEDIA_STREAMS: u8 = 0;
    pub const SESSION_IDENTITY: u8 = 1;
    pub const GROUP_IDENTITY: u8 = 3;
    pub const ANSWER_STATE: u8 = 4;
    pub const INVITING_USER: u8 = 5;
    pub const REASON_CODE: u8 = 6;
}

pub mod indicator {
    pub const NORMAL: u16 = 0x8000;
    pub const BROADCAST: u16 = 0x4000;
    pub const EMERGENCY: u16 = 0x1000;
    pub const IMMINENT_PERIL: u16 = 0x0800;
    pub const QUEUEING: u16 = 0x0400;
    pub const DUAL_FLOOR: u16 = 0x0200;
    pub const MULTI_TALKER: u16 = 0x0080;
}

#[derive(Debug, Clone)]
pub struct Floor {
    /// `MCPT` or `MCPC`.
    pub name: &'static str,
    /// With the acknowledgement bit.
    pub subtype: u8,
    pub ssrc: u32,
    pub fields: Vec<(u8, Vec<u8>)>,
    /// The SRTCP index.
    pub index: u32,
    pub seal: Seal,
}

impl Floor {
    /// The lab fills in the SSRC and the index when it sends the message.
    pub fn mcpt(subtype: u8) -> Self {
        Self { name: "MCPT", subtype, ssrc: 0, fields: Vec::new(), index: 0, seal: Seal::Encrypted }
    }

    pub fn mcpc(subtype: u8) -> Self {
        Self { name: "MCPC", ..Self::mcpt(subtype) }
    }

    pub fn with(mut self, id: u8, value: impl Into<Vec<u8>>) -> Self {
        self.set(id, value);
        self
    }

    pub fn with_number(self, id: u8, value: u16) -> Self {
        self.with(id, value.to_be_bytes())
    }

    pub fn with_ssrc(self, ssrc: u32) -> Self {
        self.with(field::SSRC, [&ssrc.to_be_bytes()[..], &[0, 0]].concat())
    }

    pub fn wanting_ack(mut self) -> Self {
        self.subtype |= ACK_WANTED;
        self
    }

    pub fn set(&mut self, id: u8, value: impl Into<Vec<u8>>) {
        match self.fields.iter_mut().find(|(known, _)| *known == id) {
            Some((_, old)) => *old = value.into(),
            None => self.fields.push((id, value.into())),
        }
    }

    pub fn remove(&mut self, id: u8) {
        self.fields.retain(|(known, _)| *known != id);
    }

    pub fn message_name(&self) -> &'static str {
        match (self.name, self.subtype & !ACK_WANTED) {
            ("MCPC", subtype::CONNECT) => "Connect",
            ("MCPC", subtype::DISCONNECT) => "Disconnect",
            ("MCPC", subtype::ACKNOWLEDGE) => "Acknowledge",
            ("MCPT", subtype::REQUEST) => "Floor Request",
            ("MCPT", subtype::GRANTED) => "Floor Granted",
            ("MCPT", subtype::TAKEN) => "Floor Taken",
            ("MCPT", subtype::DENY) => "Floor Deny",
            ("MCPT", subtype::RELEASE) => "Floor Release",
            ("MCPT", subtype::IDLE) => "Floor Idle",
            ("MCPT", subtype::REVOKE) => "Floor Revoke",
            ("MCPT", subtype::QUEUE_POSITION_REQUEST) => "Floor Queue Position Request",
            ("MCPT", subtype::QUEUE_POSITION_INFO) => "Floor Queue Position Info",
            ("MCPT", subtype::ACK) => "Floor Ack",
            ("MCPT", subtype::RELEASE_MULTI_TALKER) => "Floor Release Multi Talker",
            _ => "unknown",
        }
    }

    /// The RTCP APP packet, before SRTCP.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = vec![0x80 | self.subtype, 204, 0, 0];
        out.extend(self.ssrc.to_be_bytes());
        out.extend(self.name.as_bytes());
        for (id, value) in &self.fields {
            out.push(*id);
            out.extend(&(value.len() as u16).to_be_bytes()[usize::from(*id < 192)..]);
            out.extend(value);
            out.resize(out.len().next_multiple_of(4), 0);
        }
        let words = (out.len() / 4 - 1) as u16;
        out[2..4].copy_from_slice(&words.to_be_bytes());
        out
    }
}
