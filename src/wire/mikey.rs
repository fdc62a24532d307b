//! MIKEY-SAKKE I_MESSAGEs (RFC 3830, RFC 6509).

use bumpalo::collections::Vec as ArenaVec;

use super::{Arena, Defect, DefectKind};

/// The most payloads that are read from one message.
pub const MAX_PAYLOADS: usize = 64;

/// The data type of a SAKKE I_MESSAGE.
pub const SAKKE_MESSAGE: u8 = 26;

/// The roles of an IDR payload.
pub mod role {
    pub const INITIATOR: u8 = 1;
    pub const RESPONDER: u8 = 2;
    pub const INITIATOR_KMS: u8 = 6;
    pub const RESPONDER_KMS: u8 = 7;
    /// The hash that stands for the initiator's URI when identities are hidden.
    pub const INITIATOR_UID: u8 = 8;
    pub const RESPONDER_UID: u8 = 9;
}

/// The types of an SRTP policy's parameters.
pub mod policy {
    pub const CIPHER: u8 = 0;
    pub const KEY_LENGTH: u8 = 1;
    pub const SALT_LENGTH: u8 = 4;
    pub const AEAD_TAG_LENGTH: u8 = 20;
}

mod payload {
    pub const LAST: u8 = 0;
    pub const SIGN: u8 = 4;
    pub const TIMESTAMP: u8 = 5;
    pub const ID: u8 = 6;
    pub const CERTIFICATE: u8 = 7;
    pub const SECURITY_POLICY: u8 = 10;
    pub const RAND: u8 = 11;
    pub const IDR: u8 = 14;
    pub const EXTENSION: u8 = 21;
    pub const SAKKE: u8 = 26;
}

const KEY_PARAMETERS_EXTENSION: u8 = 7;
const COUNTER_TIMESTAMP: u8 = 2;

/// An I_MESSAGE, as far as it could be read.
#[derive(Debug, Clone, Copy, Default)]
pub struct Mikey<'a> {
    pub bytes: &'a [u8],
    /// Reading stopped before the last payload, so one that is not here may have been sent.
    pub is_broken: bool,
    pub version: u8,
    pub data_type: u8,
    /// The V bit.
    pub wants_verification: bool,
    pub prf: u8,
    pub csb_id: u32,
    pub crypto_sessions: u8,
    pub map_type: u8,
    pub timestamp: Option<Time>,
    pub rand: Option<&'a [u8]>,
    pub identities: &'a [Identity<'a>],
    /// The parameters of the security policy.
    pub policy: Option<&'a [u8]>,
    pub sakke: Option<Sakke<'a>>,
    /// The data of the extension that says how the key is to be used. It is encrypted, as a rule.
    pub key_parameters: Option<&'a [u8]>,
    pub signature: Option<Sign<'a>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Time {
    pub kind: u8,
    /// NTP's format: seconds since 1900 in the high half.
    pub value: u64,
}

/// An IDR payload.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Identity<'a> {
    pub role: u8,
    pub kind: u8,
    pub data: &'a [u8],
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Sakke<'a> {
    pub parameter_set: u8,
    pub id_scheme: u8,
    pub data: &'a [u8],
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Sign<'a> {
    pub kind: u8,
    pub data: &'a [u8],
    /// All of the message before `data`.
    pub covered: &'a [u8],
}

impl<'a> Mikey<'a> {
    /// Reads a message that is no longer in base64. Of other kinds of MIKEY message, only the header is read.
    pub fn parse(bytes: &'a [u8], arena: &'a Arena, defects: &mut Vec<Defect>) -> Self {
        let mut reader = Reader {
            rest: bytes,
            message: Self { bytes, ..Self::default() },
            identities: ArenaVec::with_capacity_in(4, arena),
        };
        let read = reader.read();
        let is_broken = read.is_err();
        defects.extend(read.unwrap_or_else(Some));
        Self { identities: reader.identities.into_bump_slice(), is_broken, ..reader.message }
    }

    /// The number that the security policy gives for a parameter of this [`policy`] type.
    pub fn policy_value(&self, wanted: u8) -> Option<u32> {
        let mut rest = self.policy?;
        loop {
            let ([kind, length], after) = rest.split_first_chunk()?;
            let (value, after) = after.split_at_checked((*length).into())?;
            if *kind == wanted {
                return Some(value.iter().fold(0u32, |number, &octet| number.saturating_mul(256) | u32::from(octet)));
            }
            rest = after;
        }
    }

    /// The data of the first IDR payload with this [`role`].
    pub fn identity(&self, role: u8) -> Option<&'a [u8]> {
        self.identities.iter().find(|identity| identity.role == role).map(|identity| identity.data)
    }
}

struct Reader<'a> {
    rest: &'a [u8],
    message: Mikey<'a>,
    identities: ArenaVec<'a, Identity<'a>>,
}

impl<'a> Reader<'a> {
    /// Fails with what stopped it, or returns what is wrong with a message that it read whole.
    fn read(&mut self) -> Result<Option<Defect>, Defect> {
        let mut next = self.header()?;
        if self.message.data_type != SAKKE_MESSAGE {
            return Ok(None);
        }
        self.crypto_sessions()?;
        for _ in 0..=MAX_PAYLOADS {
            match (next, self.rest.len()) {
                (payload::LAST, 0) => return Ok(None),
                (payload::LAST, extra) => return Ok(Some(malformed(format_args!("has {extra} octets after its end")))),
                _ => next = self.payload(next)?,
            }
        }
        Err(Defect::new(DefectKind::Limit, format!("more than {MAX_PAYLOADS} MIKEY payloads")))
    }

    /// Returns the type of the first payload.
    fn header(&mut self) -> Result<u8, Defect> {
        let [version, data_type, next, prf, csb_id @ .., crypto_sessions, map_type] = self.array::<10>()?;
        self.message = Mikey {
            version,
            data_type,
            wants_verification: prf & 0x80 != 0,
            prf: prf & 0x7f,
            csb_id: u32::from_be_bytes(csb_id),
            crypto_sessions,
            map_type,
            ..self.message
        };
        Ok(next)
    }

    fn crypto_sessions(&mut self) -> Result<(), Defect> {
        for _ in 0..self.message.crypto_sessions {
            match self.message.map_type {
                0 => _ = self.take(9)?,
                1 => {}
                2 => {
                    let [_id, _protocol, policies] = self.array()?;
                    self.take((policies & 0x7f).into())?;
                    self.long_data()?;
                    self.short_data()?;
                }
                other => return Err(malformed(format_args!("has the unknown map type {other}"))),
            }
        }
        Ok(())
    }

    /// Reads a payload of this type, and returns the type of the next.
    fn payload(&mut self, kind: u8) -> Result<u8, Defect> {
        if kind == payload::SIGN {
            let head = u16::from_be_bytes(self.array()?);
            let covered = &self.message.bytes[..self.message.bytes.len() - self.rest.len()];
            let data = self.take((head & 0x0fff).into())?;
            self.message.signature = Some(Sign { kind: (head >> 12) as u8, data, covered });
            return Ok(payload::LAST);
        }
        let [next] = self.array()?;
        match kind {
            payload::TIMESTAMP => {
                let [kind] = self.array()?;
                let value = match kind {
                    COUNTER_TIMESTAMP => u32::from_be_bytes(self.array()?).into(),
                    _ => u64::from_be_bytes(self.array()?),
                };
                self.message.timestamp = Some(Time { kind, value });
            }
            payload::RAND => self.message.rand = Some(self.short_data()?),
            payload::IDR => {
                let ([role, kind], data) = (self.array()?, self.long_data()?);
                self.identities.push(Identity { role, kind, data });
            }
            payload::SECURITY_POLICY => {
                let ([_number, _protocol], parameters) = (self.array()?, self.long_data()?);
                self.message.policy = Some(parameters);
            }
            payload::SAKKE => {
                let ([parameter_set, id_scheme], data) = (self.array()?, self.long_data()?);
                self.message.sakke = Some(Sakke { parameter_set, id_scheme, data });
            }
            payload::EXTENSION | payload::ID | payload::CERTIFICATE => {
                let ([subtype], data) = (self.array()?, self.long_data()?);
                if (kind, subtype) == (payload::EXTENSION, KEY_PARAMETERS_EXTENSION) {
                    self.message.key_parameters = Some(data);
                }
            }
            _ => return Err(malformed(format_args!("has a payload of the unknown type {kind}"))),
        }
        Ok(next)
    }

    fn take(&mut self, length: usize) -> Result<&'a [u8], Defect> {
        self.rest.split_off(..length).ok_or_else(|| malformed("is cut off"))
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], Defect> {
        let bytes = self.take(N)?;
        Ok(std::array::from_fn(|at| bytes[at]))
    }

    /// Data after a length of one octet.
    fn short_data(&mut self) -> Result<&'a [u8], Defect> {
        let [length] = self.array()?;
        self.take(length.into())
    }

    /// Data after a length of two octets.
    fn long_data(&mut self) -> Result<&'a [u8], Defect> {
        let length = u16::from_be_bytes(self.array()?);
        self.take(length.into())
    }
}

fn malformed(why: impl std::fmt::Display) -> Defect {
    Defect::new(DefectKind::Mikey, format!("the MIKEY message {why}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A header with one crypto session, then T, RAND, IDR, SP, SAKKE, an extension and SIGN.
    const MESSAGE: &str = "011a05012208c0280102060001000000042208c028 0b00ee5bba0000000000 0e02aabb 0a01010003614062 \
                           1a00000003000106 1501020002ccdd 04070001ee 2002f0f1";

    fn message() -> Vec<u8> {
        hex::decode(MESSAGE.replace(' ', "")).unwrap()
    }

    #[test]
    fn every_payload_is_read() {
        let (bytes, arena, mut defects) = (message(), Arena::new(), Vec::new());
        let mikey = Mikey::parse(&bytes, &arena, &mut defects);
        assert_eq!(defects, []);
        assert_eq!((mikey.csb_id, mikey.prf, mikey.policy.is_some()), (0x2208_c028, 1, true));
        assert_eq!(mikey.timestamp, Some(Time { kind: 0, value: 0xee5b_ba00 << 32 }));
        assert_eq!((mikey.rand, mikey.identity(role::INITIATOR)), (Some(&b"\xaa\xbb"[..]), Some(&b"a@b"[..])));
        assert_eq!(mikey.sakke, Some(Sakke { parameter_set: 1, id_scheme: 2, data: b"\xcc\xdd" }));
        assert_eq!(mikey.key_parameters, Some(&b"\xee"[..]));
        assert_eq!(mikey.signature, Some(Sign { kind: 2, data: b"\xf0\xf1", covered: &bytes[..bytes.len() - 2] }));
    }

    #[test]
    fn a_message_that_is_cut_anywhere_is_reported() {
        let bytes = message();
        for length in 0..bytes.len() {
            let mut defects = Vec::new();
            Mikey::parse(&bytes[..length], &Arena::new(), &mut defects);
            assert_eq!(defects, [malformed("is cut off")], "{length}");
        }
    }
}
