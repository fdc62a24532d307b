//! MIKEY-SAKKE I_MESSAGEs (RFC 3830, RFC 6509).

/// An I_MESSAGE, as far as it could be read.
#[derive(Debug, Clone, Copy, Default)]
pub struct Mikey<'a> {
    pub bytes: &'a [u8],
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
    pub has_security_policy: bool,
    pub sakke: Option<Sakke<'a>>,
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
}
