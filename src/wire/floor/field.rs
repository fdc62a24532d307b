//! The fields of MCPT and MCPC messages: an ID, a length, a value, and zeros up to a multiple of four octets.

use std::fmt;

use bumpalo::collections::Vec as ArenaVec;

use super::App;
use crate::wire::{Arena, Defect, DefectKind, text};

/// From this ID on, a field's length takes two octets.
const FIRST_LONG_ID: u8 = 192;

/// How a field's value is laid out.
#[derive(Clone, Copy)]
enum Layout {
    /// One octet and a spare one.
    Octet,
    Word,
    /// Four octets and two spare ones.
    Ssrc,
    Text,
    Cause,
    Queue,
    Streams,
    Session,
    Indicator,
    Texts,
    Ssrcs,
    Location,
    Locations,
    Track,
    Flag,
    Opaque,
}

macro_rules! fields {
    ($($variant:ident $app:ident $id:pat, $name:literal $layout:ident;)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        pub enum FieldId { $($variant,)* Unknown(u8) }

        impl FieldId {
            fn new(app: App, id: u8) -> (Self, Layout) {
                match (app, id) {
                    $((App::$app, $id) => (Self::$variant, Layout::$layout),)*
                    _ => (Self::Unknown(id), Layout::Opaque),
                }
            }

            pub fn as_str(self) -> &'static str {
                match self { $(Self::$variant => $name,)* Self::Unknown(_) => "Unknown field" }
            }
        }
    };
}

// The IDs from 102 on are those of early Release 13, which some clients still send.
fields! {
    Priority Mcpt 0 | 102, "Floor Priority" Octet;
    Duration Mcpt 1 | 103, "Duration" Word;
    RejectCause Mcpt 2 | 104, "Reject Cause" Cause;
    QueueInfo Mcpt 3 | 105, "Queue Info" Queue;
    GrantedParty Mcpt 4 | 106, "Granted Party" Text;
    Permission Mcpt 5 | 108, "Permission to Request" Word;
    UserId Mcpt 6 | 109, "User ID" Text;
    QueueSize Mcpt 7 | 110, "Queue Size" Word;
    SequenceNumber Mcpt 8 | 111, "Sequence Number" Word;
    QueuedUserId Mcpt 9 | 112, "Queued User ID" Text;
    Source Mcpt 10 | 113, "Source" Word;
    TrackInfo Mcpt 11 | 114, "Track Info" Track;
    MessageType Mcpt 12 | 115, "Message Type" Octet;
    Indicator Mcpt 13 | 116, "Floor Indicator" Indicator;
    Ssrc Mcpt 14, "SSRC" Ssrc;
    GrantedUsers Mcpt 15, "List of Granted Users" Texts;
    Ssrcs Mcpt 16, "List of SSRCs" Ssrcs;
    FunctionalAlias Mcpt 17, "Functional Alias" Text;
    FunctionalAliases Mcpt 18, "List of Functional Aliases" Texts;
    Location Mcpt 19, "Location" Location;
    Locations Mcpt 20, "List of Locations" Locations;
    QueuedRequestsPurpose Mcpt 21, "Queued Requests Purpose" Word;
    QueuedUsers Mcpt 22, "List of Queued Users" Texts;
    QueuedRequestsResult Mcpt 23, "Queued Requests Result" Word;
    MediaFlowControl Mcpt 24, "Media Flow Control" Flag;
    RevokeRequestUserId Mcpt 25, "Revoke Request User ID" Text;
    MediaStreams Mcpc 0, "Media Streams" Streams;
    SessionIdentity Mcpc 1, "Session Identity" Session;
    WarningText Mcpc 2, "Warning Text" Text;
    GroupIdentity Mcpc 3, "Group Identity" Text;
    AnswerState Mcpc 4, "Answer State" Word;
    InvitingUser Mcpc 5, "Inviting User" Text;
    ReasonCode Mcpc 6, "Reason Code" Word;
    ReasonCause Mcpc 7, "Reason Cause" Word;
    InvitedUser Mcpc 8, "Invited User" Text;
    PckMessage Mcpc 192, "PCK I_MESSAGE" Opaque;
}

/// The Floor Indicator: a set of bits.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Indicator(pub u16);

impl Indicator {
    pub const NORMAL: Self = Self(0x8000);
    pub const BROADCAST: Self = Self(0x4000);
    pub const SYSTEM: Self = Self(0x2000);
    pub const EMERGENCY: Self = Self(0x1000);
    pub const IMMINENT_PERIL: Self = Self(0x0800);
    pub const QUEUEING: Self = Self(0x0400);
    pub const DUAL_FLOOR: Self = Self(0x0200);
    pub const TEMPORARY_GROUP: Self = Self(0x0100);
    pub const MULTI_TALKER: Self = Self(0x0080);

    pub const NAMED: [(&str, Self); 9] = [
        ("normal", Self::NORMAL),
        ("broadcast", Self::BROADCAST),
        ("system", Self::SYSTEM),
        ("emergency", Self::EMERGENCY),
        ("imminent-peril", Self::IMMINENT_PERIL),
        ("queueing", Self::QUEUEING),
        ("dual-floor", Self::DUAL_FLOOR),
        ("temporary-group", Self::TEMPORARY_GROUP),
        ("multi-talker", Self::MULTI_TALKER),
    ];

    /// Whether any of `bits` is set.
    pub fn has(self, bits: Self) -> bool {
        self.0 & bits.0 != 0
    }

    pub fn names<'n>(self) -> impl Iterator<Item = &'n str> {
        Self::NAMED.into_iter().filter(move |(_, bit)| self.has(*bit)).map(|(name, _)| name)
    }
}

impl std::ops::BitOr for Indicator {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl fmt::Display for Indicator {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "0x{:04x} ({})", self.0, self.names().collect::<Vec<_>>().join(", "))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Location<'a> {
    pub kind: u8,
    pub value: &'a [u8],
}

/// The name of each location type, and the octets that its value takes.
const LOCATION_TYPES: [(&str, usize); 8] = [
    ("not provided", 0),
    ("ECGI", 7),
    ("tracking area", 5),
    ("PLMN", 3),
    ("MBMS service area", 2),
    ("MBSFN area", 1),
    ("coordinates", 6),
    ("altitude", 2),
];

impl fmt::Display for Location<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match LOCATION_TYPES.get(usize::from(self.kind)) {
            Some((name, 0)) => f.write_str(name),
            Some((name, _)) => write!(f, "{name} {}", hex::encode(self.value)),
            None => write!(f, "type {} {}", self.kind, hex::encode(self.value)),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FieldValue<'a> {
    Number(u32),
    Text(&'a str),
    Cause {
        code: u16,
        phrase: &'a str,
    },
    Queue {
        position: u8,
        priority: u8,
    },
    /// The numbers of the `m=` lines. Control 0 means no floor control.
    Streams {
        audio: u8,
        control: u8,
    },
    Session {
        kind: u8,
        uri: &'a str,
    },
    Indicator(Indicator),
    Texts(&'a [&'a str]),
    Ssrcs(&'a [u32]),
    Locations(&'a [Location<'a>]),
    Track {
        queueing: u8,
        participant_type: &'a str,
        references: &'a [u32],
    },
    /// A value that has no layout, or does not fit the one it has.
    Opaque(&'a [u8]),
}

impl fmt::Display for FieldValue<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fn list<T: ToString>(items: &[T]) -> String {
            items.iter().map(T::to_string).collect::<Vec<_>>().join(", ")
        }
        match *self {
            Self::Number(number) => write!(f, "{number}"),
            Self::Text(text) => f.write_str(text),
            Self::Cause { code, phrase: "" } => write!(f, "{code}"),
            Self::Cause { code, phrase } => write!(f, "{code} \"{phrase}\""),
            Self::Queue { position, priority } => write!(f, "position {position}, priority {priority}"),
            Self::Streams { audio, control } => write!(f, "audio {audio}, control {control}"),
            Self::Session { kind, uri } => write!(f, "type {kind}, {uri}"),
            Self::Indicator(indicator) => indicator.fmt(f),
            Self::Texts(texts) => f.write_str(&list(texts)),
            Self::Ssrcs(ssrcs) => f.write_str(&list(ssrcs)),
            Self::Locations(locations) => f.write_str(&list(locations)),
            Self::Track { queueing, participant_type, references } => {
                write!(f, "queueing {queueing}, type \"{participant_type}\", references {}", list(references))
            }
            Self::Opaque(bytes) => write!(f, "0x{}", hex::encode(bytes)),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Field<'a> {
    pub id: FieldId,
    pub value: FieldValue<'a>,
}

impl<'a> Field<'a> {
    /// Reads the field that `data` begins with, and returns it with what follows its padding.
    pub(super) fn parse(
        app: App,
        data: &'a [u8],
        arena: &'a Arena,
        defects: &mut Vec<Defect>,
    ) -> Option<(Self, &'a [u8])> {
        let (id, layout) = FieldId::new(app, *data.first()?);
        let (header, length) = match *data {
            [FIRST_LONG_ID..=u8::MAX, high, low, ..] => (3, usize::from(u16::from_be_bytes([high, low]))),
            // 3GPP's suite gives this list a length of two octets and implementations one. A list is never empty.
            [_, 0, low, ..] if id == FieldId::QueuedUsers => (3, usize::from(low)),
            [_, length, ..] => (2, usize::from(length)),
            _ => (2, 0),
        };
        let mut defect = |problem: &str| {
            let detail = format!("field {} ({}) {problem}", data[0], id.as_str());
            defects.push(Defect::new(DefectKind::FloorField, detail));
        };
        let Some(bytes) = data.get(header..header + length) else {
            defect(&format!("has length {length} and runs past the end of the packet"));
            return None;
        };
        let value = decode(layout, bytes, arena).unwrap_or_else(|| {
            // The sources disagree on how the lists are laid out, so no reading of them is called wrong.
            if !matches!(layout, Layout::Texts | Layout::Ssrcs | Layout::Locations | Layout::Track) {
                defect(&format!("cannot have length {length}"));
            }
            FieldValue::Opaque(bytes)
        });
        Some((Self { id, value }, data.get((header + length).next_multiple_of(4)..).unwrap_or(&[])))
    }
}

fn decode<'a>(layout: Layout, bytes: &'a [u8], arena: &'a Arena) -> Option<FieldValue<'a>> {
    let string = |bytes: &'a [u8]| text::lossy(bytes, arena).trim_end_matches('\0');
    let words =
        |bytes: &[u8]| &*arena.alloc_slice_fill_iter(bytes.as_chunks().0.iter().map(|w| u32::from_be_bytes(*w)));
    Some(match (layout, bytes) {
        (Layout::Octet, &[value, _]) => FieldValue::Number(value.into()),
        (Layout::Flag, &[value, _]) => FieldValue::Number((value >> 7).into()),
        (Layout::Word, &[high, low]) => FieldValue::Number(u16::from_be_bytes([high, low]).into()),
        (Layout::Ssrc, &[a, b, c, d, _, _]) => FieldValue::Number(u32::from_be_bytes([a, b, c, d])),
        (Layout::Indicator, &[high, low]) => FieldValue::Indicator(Indicator(u16::from_be_bytes([high, low]))),
        (Layout::Queue, &[position, priority]) => FieldValue::Queue { position, priority },
        (Layout::Streams, &[audio, control]) => FieldValue::Streams { audio, control },
        (Layout::Text, _) => FieldValue::Text(string(bytes)),
        (Layout::Cause, [high, low, phrase @ ..]) => {
            FieldValue::Cause { code: u16::from_be_bytes([*high, *low]), phrase: string(phrase) }
        }
        (Layout::Session, [kind, uri @ ..]) => FieldValue::Session { kind: *kind, uri: string(uri) },
        (Layout::Location, [kind, value @ ..]) => FieldValue::Locations(arena.alloc([Location { kind: *kind, value }])),
        // One spare octet or two follow the count, so the SSRCs are counted from the end.
        (Layout::Ssrcs, [count, rest @ ..]) => {
            FieldValue::Ssrcs(words(&rest[rest.len().checked_sub(usize::from(*count) * 4)?..]))
        }
        (Layout::Texts, _) => FieldValue::Texts(list(bytes, arena, |entry| {
            let (length, rest) = entry.strip_prefix(&[0]).unwrap_or(entry).split_first()?;
            rest.split_at_checked((*length).into()).map(|(text, rest)| (string(text), rest))
        })?),
        (Layout::Locations, _) => FieldValue::Locations(list(bytes, arena, |entry| {
            let (&kind, rest) = entry.split_first()?;
            let (value, rest) = rest.split_at_checked(LOCATION_TYPES.get(usize::from(kind))?.1)?;
            Some((Location { kind, value }, rest))
        })?),
        (Layout::Track, [queueing, length, rest @ ..]) => {
            let (name, references) = rest.split_at_checked(usize::from(*length).next_multiple_of(4))?;
            FieldValue::Track { queueing: *queueing, participant_type: string(name), references: words(references) }
        }
        (Layout::Opaque, _) => FieldValue::Opaque(bytes),
        _ => return None,
    })
}

/// Reads a count, and then that many entries.
fn list<'a, T: Copy>(
    bytes: &'a [u8],
    arena: &'a Arena,
    entry: impl Fn(&'a [u8]) -> Option<(T, &'a [u8])>,
) -> Option<&'a [T]> {
    let (&count, mut rest) = bytes.split_first()?;
    let mut entries = ArenaVec::new_in(arena);
    for _ in 0..count {
        let (item, after) = entry(rest)?;
        entries.push(item);
        rest = after;
    }
    Some(entries.into_bump_slice())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn show(app: App, data: &[u8]) -> String {
        let (arena, mut defects) = (Arena::new(), Vec::new());
        let field = Field::parse(app, data, &arena, &mut defects);
        match (field, defects.first()) {
            (_, Some(defect)) => defect.detail.clone(),
            (Some((field, [])), None) => format!("{}: {}", field.id.as_str(), field.value),
            other => panic!("{other:?}"),
        }
    }

    #[test]
    fn each_layout_is_read() {
        assert_eq!(show(App::Mcpt, b"\x02\x07\x00\x01busy!\0\0\0"), "Reject Cause: 1 \"busy!\"");
        assert_eq!(show(App::Mcpt, b"\x74\x02\x14\x00"), "Floor Indicator: 0x1400 (emergency, queueing)");
        assert_eq!(show(App::Mcpt, b"\x0f\x06\x02\x01a\x02bc"), "List of Granted Users: a, bc");
        assert_eq!(show(App::Mcpt, b"\x16\x00\x04\x01\x00\x01a\0"), "List of Queued Users: a");
        assert_eq!(show(App::Mcpt, b"\x10\x06\x01\0\0\0\0\x07"), "List of SSRCs: 7");
        assert_eq!(
            show(App::Mcpt, b"\x14\x05\x02\x00\x07\x01\x02\0"),
            "List of Locations: not provided, altitude 0102"
        );
        assert_eq!(
            show(App::Mcpt, b"\x0b\x0a\x01\x02ab\0\0\0\0\0\x09"),
            "Track Info: queueing 1, type \"ab\", references 9"
        );
        assert_eq!(show(App::Mcpc, b"\x01\x06\x03sip:s"), "Session Identity: type 3, sip:s");
        assert_eq!(show(App::Mcpc, b"\xc0\x00\x01\x2a"), "PCK I_MESSAGE: 0x2a");
    }

    #[test]
    fn a_length_that_does_not_fit_is_reported() {
        assert_eq!(show(App::Mcpt, b"\x01\x01\x05\0"), "field 1 (Duration) cannot have length 1");
        assert_eq!(
            show(App::Mcpt, b"\x06\x09ab"),
            "field 6 (User ID) has length 9 and runs past the end of the packet"
        );
    }
}
