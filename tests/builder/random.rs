//! Seeded randomness, so that every capture can be built again octet for octet.

/// SplitMix64.
#[derive(Debug, Clone)]
pub struct Random(pub u64);

impl Random {
    pub fn number(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        z ^ (z >> 31)
    }

    pub fn below(&mut self, limit: usize) -> usize {
        (self.number() % limit as u64) as usize
    }

    pub fn bytes(&mut self, count: usize) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(count + 8);
        while bytes.len() < count {
            bytes.extend_from_slice(&self.number().to_be_bytes());
        }
        bytes.truncate(count);
        bytes
    }

    /// For tags, branches, boundaries and Call-IDs.
    pub fn token(&mut self) -> String {
        format!("{:016x}", self.number())
    }

    /// A key ID, whose top four bits give the key's purpose (TS 33.180).
    pub fn key_id(&mut self, purpose: u32) -> u32 {
        purpose << 28 | self.number() as u32 >> 4
    }
}
