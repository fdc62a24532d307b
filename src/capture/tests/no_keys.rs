use std::net::IpAddr;

use crate::capture::{
    Decrypt, Dissector, EspPayload, LossReason, Payload, Secrets, Side, TlsRecord, TlsSession, Unkeyed,
};

impl Dissector {
    pub fn without_keys() -> Self {
        Self::new(Box::new(NoKeys))
    }
}

/// Opens nothing. ESP with null encryption needs no key and is still read.
struct NoKeys;

impl Decrypt for NoKeys {
    fn esp(&mut self, _: IpAddr, _: IpAddr, _: &[u8]) -> Result<EspPayload, Unkeyed> {
        Err(Unkeyed(LossReason::EspWithoutKey.remedy()))
    }

    fn tls(&mut self) -> Box<dyn TlsSession + Send> {
        Box::new(Self)
    }

    fn secrets(&mut self, _: Secrets) {}

    fn sip(&mut self, _: &Payload) {}
}

impl TlsSession for NoKeys {
    fn record(&mut self, _: Side, record: &[u8]) -> TlsRecord {
        const APPLICATION_DATA: u8 = 23;
        match record.first() {
            Some(&APPLICATION_DATA) => TlsRecord::Closed(Unkeyed(LossReason::TlsWithoutKey.remedy())),
            _ => TlsRecord::Other,
        }
    }

    fn gap(&mut self, _: Side) {}

    fn buffered(&self) -> usize {
        0
    }
}
