//! Undoing the codings of a body and of its parts. One that is not read is a limit of ours, and no fault of the sender.

use std::io::Read;

use super::encoding;
use crate::wire::header::{Headers, Name};
use crate::wire::mime::Entity;
use crate::wire::text::excerpt;
use crate::wire::{Arena, Defect, DefectKind};

/// The most octets that a compressed body is expanded to.
pub const MAX_EXPANDED_BODY: u64 = 1 << 20;

/// Undoes a message's Content-Encoding (RFC 3261 20.12).
pub fn expand<'a>(headers: Headers, bytes: &'a [u8], arena: &'a Arena) -> Result<&'a [u8], Defect> {
    let Some(coding) = headers.get(Name::ContentEncoding) else { return Ok(bytes) };
    let decoder: Box<dyn Read> = match coding.to_ascii_lowercase().as_str() {
        "gzip" | "x-gzip" => Box::new(flate2::bufread::MultiGzDecoder::new(bytes)),
        "deflate" => Box::new(flate2::bufread::ZlibDecoder::new(bytes)),
        name if name == "identity" || is_text(bytes) => return Ok(bytes),
        _ => return Err(unread("Content-Encoding", coding)),
    };
    let mut expanded = Vec::new();
    match decoder.take(MAX_EXPANDED_BODY + 1).read_to_end(&mut expanded) {
        Ok(length) if length as u64 > MAX_EXPANDED_BODY => {
            Err(Defect::new(DefectKind::Limit, format!("a body that expands to more than {MAX_EXPANDED_BODY} octets")))
        }
        Ok(_) => Ok(arena.alloc_slice_copy(&expanded)),
        Err(_) => Err(Defect::new(DefectKind::Multipart, "the body is not compressed as Content-Encoding says")),
    }
}

/// Undoes a part's Content-Transfer-Encoding. It fails for SDP or XML that is left in any coding.
///
/// `is_expanded` says that [`expand`] has dealt with the Content-Encoding among its headers.
pub fn decode_part<'a>(part: &mut Entity<'a>, is_expanded: bool, arena: &'a Arena) -> Result<(), Defect> {
    let transfer = part.headers.get(Name::ContentTransferEncoding).unwrap_or_default();
    if transfer.eq_ignore_ascii_case("base64") {
        part.bytes = encoding::base64(part.bytes, arena).map_or(part.bytes, |decoded| decoded);
    }
    let left = match part.headers.get(Name::ContentEncoding) {
        _ if transfer.eq_ignore_ascii_case("quoted-printable") => unread("Content-Transfer-Encoding", transfer),
        Some(coding) if !is_expanded && !is_text(part.bytes) => unread("Content-Encoding", coding),
        _ => return Ok(()),
    };
    if part.is("application/sdp") || part.is_xml() { Err(left) } else { Ok(()) }
}

/// Text is not compressed, whatever a header says. Its start is enough, since the rest may be in any character set.
fn is_text(bytes: &[u8]) -> bool {
    let has_mark = [&b"\xef\xbb\xbf"[..], b"\xff\xfe", b"\xfe\xff"].iter().any(|mark| bytes.starts_with(mark));
    has_mark || bytes.iter().take(16).all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace())
}

fn unread(header: &str, coding: &str) -> Defect {
    Defect::new(DefectKind::Limit, format!("a body in the {header} \"{}\", which is not read", excerpt(coding)))
}
