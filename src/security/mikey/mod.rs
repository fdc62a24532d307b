//! Keys from the wire: MIKEY-SAKKE (RFC 6507, 6508, 6509; TS 33.180).

mod eccsi;
mod examiner;
mod exchange;
mod identities;
mod key_parameters;
mod kms;
mod pairing;
mod party;
mod recovery;
mod sakke;
pub mod sources;

pub use eccsi::Kpak;
pub use exchange::{Exchange, NotRecovered};
pub use kms::{KeySet, Kms, KmsKeys, Uid, read_uid};
pub use recovery::Recovery;
pub use sakke::{MasterSecret, ReceiverKey};
#[cfg(test)]
pub use {eccsi::sign, sakke::encapsulate};
