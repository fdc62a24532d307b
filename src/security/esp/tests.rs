use std::process::Command;

use aes::cipher::block_padding::NoPadding;
use aes::cipher::{BlockModeEncrypt, KeyInit, KeyIvInit};
use aes_gcm::aead::{Aead, Payload};

use crate::capture::tests::network::{self, Link, Timed};
use crate::capture::tests::{Random, SERVER, UE, Wire, dissect, losses, payloads, request, sample, story};
use crate::capture::{Dissector, Event, FrameNumber};
use crate::security::{BadLine, TunnelKeys, hmac_sha256};

const CK: &str = "000102030405060708090a0b0c0d0e0f";
const IK: &str = "f0e0d0c0b0a090807060504030201000";
const SHA_1: &str = "HMAC-SHA-1-96 [RFC2404]";

/// Each encryption with the key that CK and IK give it, and an authentication.
fn transforms() -> [(&'static str, String, &'static str); 4] {
    let derived = hmac_sha256(&hex::decode([CK, IK].concat()).unwrap(), &[&[0x59], b"AES_GCM_SALT", &[0, 12]]);
    [
        ("TripleDES-CBC [RFC2451]", [CK, &CK[..16]].concat(), SHA_1),
        ("AES-CBC [RFC3602]", CK.into(), SHA_1),
        ("AES-CBC [RFC3602]", CK.into(), "HMAC-SHA-256-128 [RFC4868]"),
        ("AES-GCM with 16 octet ICV [RFC4106]", [CK, &hex::encode(&derived[28..])].concat(), "NULL"),
    ]
}

fn entry(address: &str, spi: &str, (encryption, key, authentication): &(&str, String, &str)) -> String {
    format!(r#""IPv4","{address}","*","{spi}","{encryption}","0x{key}","{authentication}","0x{IK}""#)
}

/// The packet in transport mode, with SPI 0x1234.
fn protect(packet: &[u8], (encryption, key, authentication): &(&str, String, &str), random: &mut Random) -> Vec<u8> {
    fn cbc<E: KeyIvInit + BlockModeEncrypt>(key: &[u8], iv: &[u8], mut padded: Vec<u8>) -> Vec<u8> {
        let length = padded.len();
        [iv, E::new_from_slices(key, iv).unwrap().encrypt_padded::<NoPadding>(&mut padded, length).unwrap()].concat()
    }
    let (source, destination, protocol, payload) = network::split(packet);
    let (key, iv, header) = (hex::decode(key).unwrap(), random.bytes(16), [0, 0, 0x12, 0x34, 0, 0, 0, 1]);
    let padded = |block| network::esp_padded(payload, protocol, block);
    let body = match &encryption[..7] {
        "TripleD" => cbc::<cbc::Encryptor<des::TdesEde3>>(&key, &iv[..8], padded(8)),
        "AES-CBC" => cbc::<cbc::Encryptor<aes::Aes128>>(&key, &iv, padded(16)),
        _ => {
            let (cipher, nonce) = (aes_gcm::Aes128Gcm::new_from_slice(&key[..16]), [&key[16..], &iv[..8]].concat());
            let sealed =
                cipher.unwrap().encrypt(nonce[..].try_into().unwrap(), Payload { msg: &padded(4), aad: &header });
            [&iv[..8], &sealed.unwrap()].concat()
        }
    };
    let check = random.bytes(match *authentication {
        "NULL" => 0,
        SHA_1 => 12,
        _ => 16,
    });
    network::ip(source, destination, 50, &[&header[..], &body, &check].concat())
}

fn protected_call(transform: &(&str, String, &str)) -> Vec<Timed> {
    let random = &mut Random(1);
    sample("6.5.1-pass.pcap").into_iter().map(|(time, packet)| (time, protect(&packet, transform, random))).collect()
}

fn events(esp_sa: &str, packets: &[Timed]) -> Vec<Event> {
    let mut keys = TunnelKeys::default();
    keys.add_esp_sa(esp_sa).unwrap();
    dissect(Dissector::new(keys.decryptor()), Link::Raw, packets, usize::MAX)
}

#[test]
fn an_esp_sa_file_gives_the_events_of_the_plain_call() {
    for transform in transforms() {
        let file = format!("# Wireshark\r\n{}\r\n", entry("192.0.2.0/24", "0x00001234", &transform));
        assert!(TunnelKeys::is_esp_sa(&file) && !TunnelKeys::is_key_log(&file));
        assert!(
            events(&file, &protected_call(&transform)) == events("", &sample("6.5.1-pass.pcap")),
            "{}",
            transform.0
        );
    }
}

#[test]
#[ignore = "needs tshark"]
fn tshark_opens_the_same_packets_with_the_same_entries() {
    for transform in transforms() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, network::pcap(Link::Raw, &protected_call(&transform), false, false)).unwrap();
        let entry = format!("uat:esp_sa:{}", entry("*", "0x00001234", &transform));
        let options = ["-o", "esp.enable_encryption_decode:TRUE", "-o", &entry, "-Y", "sip", "-r"];
        let output = Command::new("tshark").args(options).arg(file.path()).output().unwrap();
        assert_eq!(String::from_utf8_lossy(&output.stdout).lines().count(), 16, "{}", transform.0);
    }
}

#[test]
fn the_keys_in_a_401_open_what_follows_it() {
    let challenge =
        |ck: &str| format!("SIP/2.0 401 No\r\nWWW-Authenticate: Digest nonce=\"ck=\", ck=\"{ck}\",ik=\"{IK}\"\r\n\r\n");
    for transform in transforms() {
        let packet = protect(&network::udp(UE, SERVER, request("REGISTER", "").as_bytes()), &transform, &mut Random(2));
        let mut wire = Wire::new();
        wire.packet(packet.clone()).udp(challenge(CK)).udp(challenge(IK)).packet(packet);
        let events = events("", &wire.packets);
        assert_eq!(story(&events), "esp-without-key@1 401@2 401@3 REGISTER@4", "{}", transform.0);
        assert_eq!(payloads(&events)[2].earlier_frames[..], [FrameNumber(2)]);
    }
}

#[test]
fn a_wrong_key_and_a_missing_one_open_nothing_and_have_their_own_remedies() {
    let [_, right, ..] = transforms();
    let wrong = (right.0, IK.into(), right.2);
    for (entry, remedy) in [
        (entry("192.0.*.*", "4660", &wrong), "the esp_sa entry for this SPI does not open them"),
        (entry("192.0.3.*", "*", &right), "give --keys an esp_sa file"),
        (entry("*", "0x1235", &right), "give --keys an esp_sa file"),
    ] {
        let events = events(&entry, &protected_call(&right));
        assert_eq!(losses(&events).iter().filter(|loss| loss.remedy.starts_with(remedy)).count(), 77, "{entry}");
    }
}

#[test]
fn a_bad_entry_gives_its_line_and_the_cause() {
    let [good, ..] = transforms();
    for (entry, start) in [
        (r#""IPv4","*""#.into(), "an esp_sa entry has eight"),
        (entry("host", "1", &good), "an address"),
        (entry("*", "0xg", &good), "the SPI"),
        (entry("*", "1", &("BLOWFISH-CBC [RFC2451]", CK.into(), SHA_1)), "the encryption is"),
        (entry("*", "1", &(good.0, CK.into(), SHA_1)), "the encryption key"),
    ] {
        let BadLine { line, cause } = TunnelKeys::default().add_esp_sa(&format!("\n{entry}")).unwrap_err();
        assert!(line == 2 && cause.starts_with(start), "{cause}");
    }
}
