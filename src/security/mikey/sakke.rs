//! Recovers the key from SAKKE's encapsulated data (RFC 6508 6.2.2).

use std::fmt;
use std::sync::LazyLock;

use crypto_bigint::U1024;
use zeroize::Zeroizing;

use super::pairing::{COORDINATE_LENGTH, Lines, POINT_LENGTH, Point, Powers, Q, Value};
use crate::security::{Secret, sha256};

/// The octets of the key, in parameter set 1.
const KEY_LENGTH: usize = 16;

static BASE_LINES: LazyLock<Option<Lines>> = LazyLock::new(|| Lines::of(&Point::BASE));
static GENERATOR: LazyLock<Powers> = LazyLock::new(|| Powers::of(Value::GENERATOR));

/// The point R and the masked key H.
pub struct Encapsulated {
    point: Point,
    masked: [u8; KEY_LENGTH],
}

impl Encapsulated {
    pub fn parse(data: &[u8]) -> Option<Self> {
        let (point, masked) = data.split_at_checked(POINT_LENGTH)?;
        Some(Self { point: Point::parse(point)?, masked: masked.try_into().ok()? })
    }

    /// The key, if `w` is the pairing of R with the secret key of `id`.
    fn unmask(&self, w: &Value, id: &[u8]) -> Option<Secret> {
        let w = Zeroizing::new(w.representative()?);
        let mask = hash_to_octets::<32>(&[&w.to_be_bytes()]);
        let mut key = Zeroizing::new(self.masked);
        key.iter_mut().zip(&mask[mask.len() - KEY_LENGTH..]).for_each(|(octet, mask)| *octet ^= mask);
        let r = U1024::from_be_slice(&*hash_to_octets::<COORDINATE_LENGTH>(&[&*key, id])).rem(Q.as_nz_ref());
        // The RFC tests R = [r]([id]P + Z). Pairing both sides with the secret key gives w = g^r, which costs far
        // less. It only overlooks a part of R whose order is 2 or 4, and that has no effect on the key.
        (GENERATOR.raise(&r).representative()? == *w).then(|| Secret::new(&*key))
    }
}

/// A user's receiver secret key, the RSK.
pub struct ReceiverKey(Box<Zeroizing<Point>>);

impl ReceiverKey {
    pub fn parse(bytes: &Secret) -> Option<Self> {
        Some(Self(Box::new(Zeroizing::new(Point::parse(bytes.expose())?))))
    }

    /// `None` if the point is not one that a KMS can have issued.
    pub fn prepare(&self) -> Option<PreparedKey> {
        Lines::of(&self.0).map(PreparedKey)
    }
}

/// An RSK in a form that is much larger, and quicker to use.
pub struct PreparedKey(Lines);

impl PreparedKey {
    /// The key, and the first of the `ids` for which it was encapsulated.
    pub fn open<I: AsRef<[u8]>>(&self, data: &Encapsulated, ids: impl IntoIterator<Item = I>) -> Option<(Secret, I)> {
        let w = self.0.pair(&data.point);
        ids.into_iter().find_map(|id| Some((data.unmask(&w, id.as_ref())?, id)))
    }
}

/// A KMS's master secret z, from which every RSK follows.
pub struct MasterSecret(Box<Zeroizing<U1024>>);

impl MasterSecret {
    pub fn parse(bytes: &Secret) -> Option<Self> {
        Some(Self(Box::new(Zeroizing::new(integer(bytes.expose())?))))
    }

    /// The key, and the first of the `ids` for which it was encapsulated.
    pub fn open<I: AsRef<[u8]>>(&self, data: &Encapsulated, ids: impl IntoIterator<Item = I>) -> Option<(Secret, I)> {
        // The RSK is [1 / (id + z)]P. The pairing is bilinear, so one with P serves every ID.
        let with_base = Powers::of(BASE_LINES.as_ref()?.pair(&data.point));
        ids.into_iter().find_map(|id| {
            let sum = Zeroizing::new(integer(id.as_ref())?.add_mod(&self.0, Q.as_nz_ref()));
            let inverse = Zeroizing::new(sum.invert_odd_mod_vartime(&Q).into_option()?);
            Some((data.unmask(&with_base.raise(&inverse), id.as_ref())?, id))
        })
    }
}

impl fmt::Debug for ReceiverKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("ReceiverKey(…)")
    }
}

impl fmt::Debug for MasterSecret {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("MasterSecret(…)")
    }
}

/// A big-endian number, modulo q.
fn integer(bytes: &[u8]) -> Option<U1024> {
    let mut padded = Zeroizing::new([0; COORDINATE_LENGTH]);
    padded[COORDINATE_LENGTH.checked_sub(bytes.len())?..].copy_from_slice(bytes);
    Some(U1024::from_be_slice(&*padded).rem(Q.as_nz_ref()))
}

/// HashToIntegerRange (RFC 6508 5.1), before the reduction.
fn hash_to_octets<const N: usize>(pieces: &[&[u8]]) -> Zeroizing<[u8; N]> {
    let digest = sha256(pieces);
    let (mut output, mut chain) = (Zeroizing::new([0; N]), [0; 32]);
    for block in output.chunks_exact_mut(32) {
        chain = sha256(&[&chain]);
        block.copy_from_slice(&sha256(&[&chain, &digest]));
    }
    output
}

/// What a sender does (RFC 6508 6.2.1), with the master secret in place of the public key.
#[cfg(test)]
pub fn encapsulate(key: &[u8], id: &[u8], master_secret: &[u8]) -> Vec<u8> {
    let q = Q.as_nz_ref();
    let r = integer(&*hash_to_octets::<COORDINATE_LENGTH>(&[key, id])).unwrap();
    let sum = integer(id).unwrap().add_mod(&integer(master_secret).unwrap(), q);
    let mask = hash_to_octets::<32>(&[&GENERATOR.raise(&r).representative().unwrap().to_be_bytes()]);
    let masked = key.iter().zip(&mask[32 - KEY_LENGTH..]).map(|(octet, mask)| octet ^ mask);
    super::pairing::base_times(&r.mul_mod(&sum, q)).into_iter().chain(masked).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::security::tests::{octets, secret, vectors};

    #[test]
    fn the_rfc_example_opens_with_either_secret_and_only_for_its_id() {
        let rfc = vectors("rfc6508-sakke.json");
        let (data, id) = (Encapsulated::parse(&octets(&rfc["sed"])).unwrap(), octets(&rfc["b"]));
        let (ids, expected) = ([&b"somebody else"[..], &id], Some((secret(&rfc["SSV"]), &id[..])));
        assert_eq!(encapsulate(&octets(&rfc["SSV"]), &id, &octets(&rfc["z"])), octets(&rfc["sed"]));
        assert_eq!(ReceiverKey::parse(&secret(&rfc["RSK"])).unwrap().prepare().unwrap().open(&data, ids), expected);
        assert_eq!(MasterSecret::parse(&secret(&rfc["z"])).unwrap().open(&data, ids), expected);
    }

    #[test]
    fn an_altered_key_fails_the_test() {
        let rfc = vectors("rfc6508-sakke.json");
        let mut data = Encapsulated::parse(&octets(&rfc["sed"])).unwrap();
        data.masked[0] ^= 1;
        assert_eq!(
            ReceiverKey::parse(&secret(&rfc["RSK"])).unwrap().prepare().unwrap().open(&data, [octets(&rfc["b"])]),
            None
        );
    }
}
