//! MIKEY-SAKKE I_MESSAGEs (TS 36.579-1 clause 5.5.9.1). The SAKKE and ECCSI octets are filler.

use std::time::Duration;

use super::Random;
use super::identity::{EPOCH, KMS};

pub const SIGN: u8 = 4;
pub const TIMESTAMP: u8 = 5;
pub const POLICY: u8 = 10;
pub const RAND: u8 = 11;
pub const IDENTITY: u8 = 14;
pub const SAKKE: u8 = 26;

const SECONDS_FROM_1900_TO_1970: u64 = 2_208_988_800;

#[derive(Debug, Clone)]
pub struct Mikey {
    pub version: u8,
    pub data_type: u8,
    /// The V bit and the PRF.
    pub prf: u8,
    pub key_id: u32,
    /// The count of crypto sessions, the map type and the map.
    pub sessions: Vec<u8>,
    pub payloads: Vec<MikeyPayload>,
}

#[derive(Debug, Clone)]
pub struct MikeyPayload {
    pub kind: u8,
    /// The one-octet fields before the length, such as an identity's role and type.
    pub fields: Vec<u8>,
    pub data: Vec<u8>,
}

impl Mikey {
    pub fn new(key_id: u32, rand: &[u8], from: &str, to: &str, time: Duration, random: &mut Random) -> Self {
        let payload =
            |kind, fields: &[u8], data: &[u8]| MikeyPayload { kind, fields: fields.into(), data: data.into() };
        let ntp = (SECONDS_FROM_1900_TO_1970 + EPOCH + time.as_secs()) << 32;
        let payloads = vec![
            payload(TIMESTAMP, &[0], &ntp.to_be_bytes()),
            payload(RAND, &[], rand),
            payload(IDENTITY, &[1, 1], from.as_bytes()),
            payload(IDENTITY, &[2, 1], to.as_bytes()),
            payload(IDENTITY, &[6, 1], KMS.as_bytes()),
            payload(IDENTITY, &[7, 1], KMS.as_bytes()),
            // Both curve points are uncompressed, which 4 announces.
            payload(SAKKE, &[1, 2], &[vec![4], random.bytes(272)].concat()),
            payload(SIGN, &[2], &[random.bytes(64), vec![4], random.bytes(64)].concat()),
        ];
        Self { version: 1, data_type: 26, prf: 1, key_id, sessions: vec![0, 1], payloads }
    }

    pub fn encode(&self) -> Vec<u8> {
        let kind_at = |at: usize| self.payloads.get(at).map_or(0, |payload| payload.kind);
        let mut out = vec![self.version, self.data_type, kind_at(0), self.prf];
        out.extend(self.key_id.to_be_bytes());
        out.extend(&self.sessions);
        for (at, MikeyPayload { kind, fields, data }) in self.payloads.iter().enumerate() {
            let length = data.len() as u16;
            if *kind == SIGN {
                out.extend((u16::from(fields[0]) << 12 | length).to_be_bytes());
            } else {
                out.push(kind_at(at + 1));
                out.extend(fields);
                match *kind {
                    TIMESTAMP => {}
                    RAND => out.push(length as u8),
                    _ => out.extend(length.to_be_bytes()),
                }
            }
            out.extend(data);
        }
        out
    }
}
