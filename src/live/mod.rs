//! Live traffic: the tap, the HEP collector, the proxy and the HTTP endpoint. The only place with tokio.

mod recent;
mod synthesis;

pub use synthesis::Synthesiser;
