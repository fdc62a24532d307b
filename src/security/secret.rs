//! Key material that is wiped when dropped, and cannot be printed by accident.

use std::fmt;

use zeroize::{Zeroize, Zeroizing};

/// The octets live on the heap, so moving a `Secret` leaves no copy behind.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(Zeroizing<Box<[u8]>>);

impl Secret {
    pub fn new(bytes: &[u8]) -> Self {
        Self(Zeroizing::new(bytes.into()))
    }

    /// Wipes the octets where they were.
    pub fn take(bytes: &mut [u8]) -> Self {
        let secret = Self::new(bytes);
        bytes.zeroize();
        secret
    }

    pub fn expose(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Secret(…)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn debug_shows_no_octet() {
        assert_eq!(format!("{:?}", Secret::new(&[7; 16])), "Secret(…)");
    }
}
