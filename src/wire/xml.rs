//! XML documents as trees with resolved namespaces.
//!
//! Only character references and the five predefined entities are replaced. A DOCTYPE is never read, so
//! nothing is expanded or fetched.

use std::borrow::Cow;

use quick_xml::events::attributes::{AttrError, Attribute as RawAttribute, Attributes};
use quick_xml::events::{BytesRef, Event};
use quick_xml::name::QName;
use quick_xml::{Reader, XmlVersion};

use super::text::{self, excerpt, split_at_byte};
use super::{Arena, Defect, DefectKind};

/// The deepest nesting of elements that is read.
pub const MAX_DEPTH: usize = 128;
/// The most elements that are read from one document.
pub const MAX_ELEMENTS: usize = 100_000;
/// The most attributes that are read from one element, and the most namespace declarations in scope.
pub const MAX_ATTRIBUTES: usize = 256;
/// The longest name of a namespace. It is written once, and compared for each element.
pub const MAX_NAMESPACE: usize = 1024;

const XML_NAMESPACE: &str = "http://www.w3.org/XML/1998/namespace";

/// How the content of an element, or the value of an attribute, travelled.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Secrecy {
    #[default]
    Clear,
    /// Encrypted on the wire. The tree holds the plaintext.
    Opened,
    /// Encrypted, and it could not be opened. The tree holds what was sent.
    Sealed,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Attribute<'a> {
    /// With the prefix that the sender gave it.
    pub qualified_name: &'a str,
    pub name: &'a str,
    /// Empty for an attribute without a prefix.
    pub namespace: &'a str,
    pub value: &'a str,
    pub secrecy: Secrecy,
}

/// A namespace declaration, linked to those that were in scope before it.
#[derive(Debug)]
pub struct Binding<'a> {
    /// Empty for the default namespace.
    pub prefix: &'a str,
    pub namespace: &'a str,
    pub outer: Scope<'a>,
}

/// The namespace declarations in scope, innermost first.
#[derive(Debug, Clone, Copy, Default)]
pub struct Scope<'a>(Option<&'a Binding<'a>>);

impl<'a> Scope<'a> {
    pub fn bindings(self) -> impl Iterator<Item = &'a Binding<'a>> {
        std::iter::successors(self.0, |binding| binding.outer.0)
    }

    pub fn resolve(self, prefix: &str) -> Option<&'a str> {
        let declared =
            self.bindings().find(|binding| text::same(binding.prefix, prefix)).map(|binding| binding.namespace);
        declared.or(match prefix {
            "" => Some(""),
            "xml" => Some(XML_NAMESPACE),
            _ => None,
        })
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Element<'a> {
    /// With the prefix that the sender gave it.
    pub qualified_name: &'a str,
    pub name: &'a str,
    pub namespace: &'a str,
    /// Without namespace declarations: those are in `scope`.
    pub attributes: &'a [Attribute<'a>],
    pub children: &'a [Element<'a>],
    /// The text directly inside, unescaped and trimmed.
    pub text: &'a str,
    /// The element as it was sent, with its tags.
    pub source: &'a str,
    pub scope: Scope<'a>,
    pub secrecy: Secrecy,
}

impl<'a> Element<'a> {
    pub fn is(&self, namespace: &str, name: &str) -> bool {
        self.name == name && text::same(self.namespace, namespace)
    }

    /// The first child with this name in this element's own namespace.
    pub fn child(&self, name: &str) -> Option<&'a Element<'a>> {
        self.children.iter().find(|child| child.is(self.namespace, name))
    }

    /// The attribute with this name and no namespace.
    pub fn attribute(&self, name: &str) -> Option<&'a Attribute<'a>> {
        self.attributes.iter().find(|attribute| attribute.name == name && attribute.namespace.is_empty())
    }
}

/// Reads a document as far as it is well-formed, and returns its root.
pub fn document<'a>(bytes: &'a [u8], arena: &'a Arena, defects: &mut Vec<Defect>) -> Option<&'a Element<'a>> {
    let before = defects.len();
    let top = fragment(decode(bytes, arena), Scope::default(), arena, defects);
    let problem = match top.children {
        _ if defects.len() > before => None,
        [] => Some("it has no root element"),
        [_] => (!top.text.is_empty()).then_some("text stands outside the root element"),
        _ => Some("it has more than one root element"),
    };
    defects.extend(problem.map(malformed));
    top.children.first()
}

/// Reads the content of an element that has `scope`, and returns it in an element without a name.
pub fn fragment<'a>(input: &'a str, scope: Scope<'a>, arena: &'a Arena, defects: &mut Vec<Defect>) -> Element<'a> {
    // The reader would skip a byte-order mark, and its positions would no longer be ours.
    let input = input.trim_start_matches('\u{feff}');
    // Most fragments are the plaintext of one element.
    let room = if input.len() < 128 { 2 } else { 16 };
    let mut builder =
        Builder { input, arena, open: Vec::with_capacity(room), elements: Vec::with_capacity(room), count: 0 };
    builder.elements.push(Element { scope, ..Element::default() });
    builder.open.push(Open::default());
    if let Err(defect) = builder.read() {
        defects.push(defect);
    }
    while !builder.open.is_empty() {
        builder.close(input.len());
    }
    builder.elements[0]
}

/// A byte-order mark says UTF-16 (XML 1.0 4.3.3); all else is read as UTF-8.
fn decode<'a>(bytes: &'a [u8], arena: &'a Arena) -> &'a str {
    let unit: fn([u8; 2]) -> u16 = match bytes {
        [0xff, 0xfe, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] => u16::from_be_bytes,
        _ => return text::lossy(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes), arena),
    };
    let units: Vec<u16> = bytes[2..].as_chunks().0.iter().copied().map(unit).collect();
    arena.alloc_str(&String::from_utf16_lossy(&units))
}

fn malformed(why: impl std::fmt::Display) -> Defect {
    Defect::new(DefectKind::Xml, format!("the XML is not well-formed: {}", excerpt(&why.to_string())))
}

fn past_limit(what: &str, limit: usize) -> Defect {
    Defect::new(DefectKind::Limit, format!("XML with more than {limit} {what}"))
}

/// An element whose end tag has not been read.
#[derive(Default)]
struct Open<'a> {
    /// Its place in [`Builder::elements`].
    index: usize,
    start: usize,
    bindings: usize,
    text: Cow<'a, str>,
}

struct Builder<'a> {
    input: &'a str,
    arena: &'a Arena,
    /// Outermost first, from the nameless element that holds the whole.
    open: Vec<Open<'a>>,
    /// Each open element, followed by its finished children.
    elements: Vec<Element<'a>>,
    count: usize,
}

impl<'a> Builder<'a> {
    fn read(&mut self) -> Result<(), Defect> {
        let mut reader = Reader::from_str(self.input);
        loop {
            let start = reader.buffer_position() as usize;
            let event = reader.read_event().map_err(malformed)?;
            let end = reader.buffer_position() as usize;
            match event {
                Event::Start(tag) => self.open(start, tag.len(), tag.name().0.len())?,
                Event::Empty(tag) => {
                    self.open(start, tag.len(), tag.name().0.len())?;
                    self.close(end);
                }
                Event::End(_) if self.open.len() > 1 => self.close(end),
                Event::Text(text) => self.append(text.into_inner()),
                Event::CData(text) => self.append(text.into_inner()),
                Event::GeneralRef(reference) => self.append(replace(&reference)?),
                Event::DocType(_) => {
                    return Err(Defect::new(
                        DefectKind::Limit,
                        "XML with a DOCTYPE, whose entities are never expanded",
                    ));
                }
                Event::End(_) | Event::Decl(_) | Event::Comment(_) | Event::PI(_) => {}
                Event::Eof => {
                    let unclosed = self.open[1..].last().map(|open| self.elements[open.index].name);
                    return unclosed.map_or(Ok(()), |name| Err(malformed(format_args!("<{name}> is not closed"))));
                }
            }
        }
    }

    fn append(&mut self, piece: Cow<'a, str>) {
        let Some(Open { text, .. }) = self.open.last_mut() else { return };
        // The text never begins with blanks, or a long run of them would be looked through for each piece.
        match piece {
            _ if !text.is_empty() => text.to_mut().push_str(&piece),
            Cow::Borrowed(piece) => *text = piece.trim_ascii_start().into(),
            Cow::Owned(piece) => *text = piece.trim_ascii_start().to_owned().into(),
        }
    }

    /// Opens the element whose tag, between `<` and `>` or `/>`, takes `length` octets after `start`.
    fn open(&mut self, start: usize, length: usize, name_length: usize) -> Result<(), Defect> {
        self.count += 1;
        if self.count > MAX_ELEMENTS {
            return Err(past_limit("elements", MAX_ELEMENTS));
        }
        let Some(parent) = self.open.last().filter(|_| self.open.len() <= MAX_DEPTH) else {
            return Err(past_limit("levels", MAX_DEPTH));
        };
        let tag = self.input.get(start + 1..start + 1 + length).ok_or_else(|| malformed("a tag is cut off"))?;
        let (mut scope, mut bindings) = (self.elements[parent.index].scope, parent.bindings);
        let attributes =
            if name_length < length { self.attributes(tag, name_length, &mut scope, &mut bindings)? } else { &[] };
        let qualified_name = &tag[..name_length];
        let (namespace, name) = resolve(qualified_name, scope)?;
        self.open.push(Open { index: self.elements.len(), start, bindings, text: Cow::Borrowed("") });
        self.elements.push(Element { qualified_name, name, namespace, attributes, scope, ..Element::default() });
        Ok(())
    }

    /// Reads a tag's attributes, and adds its namespace declarations to the scope and to their count.
    fn attributes(
        &self,
        tag: &'a str,
        name_length: usize,
        scope: &mut Scope<'a>,
        bindings: &mut usize,
    ) -> Result<&'a [Attribute<'a>], Defect> {
        let mut attributes = bumpalo::collections::Vec::<Attribute>::new_in(self.arena);
        for attribute in raw_attributes(tag, name_length) {
            let attribute = attribute.map_err(malformed)?;
            let value = match attribute.value {
                Cow::Borrowed(value) if !text::any_byte(value.as_bytes(), |byte| byte == b'&' || byte < b' ') => value,
                _ => text::keep(attribute.normalized_value(XmlVersion::Implicit1_0).map_err(malformed)?, self.arena),
            };
            let name = attribute.key.0;
            if let Some(prefix) = name.strip_prefix("xmlns:").or((name == "xmlns").then_some("")) {
                if value.len() > MAX_NAMESPACE {
                    return Err(past_limit("octets in the name of a namespace", MAX_NAMESPACE));
                }
                let binding = Binding { prefix, namespace: value, outer: *scope };
                *scope = Scope(Some(self.arena.alloc(binding)));
                *bindings += 1;
            } else if attributes.iter().any(|earlier| earlier.qualified_name == name) {
                return Err(malformed(format_args!("the attribute {name} is repeated")));
            } else {
                attributes.push(Attribute {
                    qualified_name: name,
                    name,
                    namespace: "",
                    value,
                    secrecy: Secrecy::Clear,
                });
            }
            if attributes.len().max(*bindings) > MAX_ATTRIBUTES {
                return Err(past_limit("attributes or namespace declarations", MAX_ATTRIBUTES));
            }
        }
        // The default namespace does not apply to attributes (Namespaces in XML 6.2).
        for attribute in
            attributes.iter_mut().filter(|attribute| text::find_byte(attribute.name.as_bytes(), b':').is_some())
        {
            (attribute.namespace, attribute.name) = resolve(attribute.qualified_name, *scope)?;
        }
        Ok(attributes.into_bump_slice())
    }

    fn close(&mut self, end: usize) {
        let Some(Open { index, start, text, .. }) = self.open.pop() else { return };
        let Some((element, children)) = self.elements[index..].split_first_mut() else { return };
        if !children.is_empty() {
            element.children = self.arena.alloc_slice_copy(children);
        }
        element.text = text::keep(text, self.arena).trim_ascii_end();
        element.source = self.input.get(start..end).unwrap_or("");
        self.elements.truncate(index + 1);
    }
}

/// The attributes of a tag from `at` on. Those of the usual form, ` name="value"`, are cut out here, because the
/// general reader goes a byte at a time.
fn raw_attributes(tag: &str, mut at: usize) -> impl Iterator<Item = Result<RawAttribute<'_>, AttrError>> {
    let mut general = None;
    std::iter::from_fn(move || {
        if general.is_none() {
            let rest = tag.get(at..).filter(|rest| !rest.is_empty())?;
            let usual = rest.strip_prefix(' ').and_then(|rest| {
                let (name, rest) = split_at_byte(rest, b'=')
                    .filter(|(name, _)| !name.is_empty() && !text::any_byte(name.as_bytes(), |byte| byte <= b' '))?;
                let rest = rest.strip_prefix('"')?;
                Some((name, &rest[..memchr::memchr(b'"', rest.as_bytes())?]))
            });
            if let Some((name, value)) = usual {
                at += name.len() + value.len() + r#" ="""#.len();
                return Some(Ok(RawAttribute { key: QName(name), value: value.into() }));
            }
        }
        general.get_or_insert_with(|| Attributes::new(tag, at)).with_checks(false).next()
    })
}

/// The namespace and the local part of a name.
fn resolve<'a>(qualified_name: &'a str, scope: Scope<'a>) -> Result<(&'a str, &'a str), Defect> {
    let (prefix, name) = split_at_byte(qualified_name, b':').unwrap_or(("", qualified_name));
    match scope.resolve(prefix) {
        Some(namespace) => Ok((namespace, name)),
        None => Err(malformed(format_args!("the prefix of {qualified_name} is not declared"))),
    }
}

fn replace<'a>(reference: &BytesRef) -> Result<Cow<'a, str>, Defect> {
    match (reference.resolve_char_ref().map_err(malformed)?, quick_xml::escape::resolve_xml_entity(reference)) {
        (Some(character), _) => Ok(character.to_string().into()),
        (None, Some(text)) => Ok(text.into()),
        (None, None) => Err(malformed(format_args!("the entity &{}; is not declared", &**reference))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn defects_of(xml: &str) -> Vec<DefectKind> {
        let mut defects = Vec::new();
        document(xml.as_bytes(), &Arena::new(), &mut defects);
        defects.iter().map(|defect| defect.kind).collect()
    }

    #[test]
    fn names_resolve_by_namespace_and_text_is_unescaped() {
        let xml = "\u{feff}<?xml version='1.0'?>\n<p:a xmlns='urn:d' p:k='1' xmlns:p='urn:p'>\n \
                   <b u='x&amp;y'> 1 &lt;<!-- c --> <![CDATA[<2>]]>&#x33; </b><p:c/></p:a>\r\n";
        let (arena, mut defects) = (Arena::new(), Vec::new());
        let root = document(xml.as_bytes(), &arena, &mut defects).unwrap();
        let b = &root.children[0];
        assert!(root.is("urn:p", "a") && b.is("urn:d", "b"));
        assert_eq!((root.attributes[0].namespace, b.attribute("u").unwrap().value), ("urn:p", "x&y"));
        assert_eq!((b.text, root.child("c").unwrap().source), ("1 < <2>3", "<p:c/>"));
        assert_eq!(defects, []);
    }

    #[test]
    fn a_broken_document_is_read_up_to_the_break() {
        let (arena, mut defects) = (Arena::new(), Vec::new());
        let root = document(b"<a><b>1</b><c></a>", &arena, &mut defects).unwrap();
        assert_eq!((root.child("b").unwrap().text, defects[0].kind), ("1", DefectKind::Xml));
        for xml in ["", "<a>", "<a/><b/>", "<p:a/>", "<a>&x;</a>", "<a k='1' k='2'/>", "x<a/>"] {
            assert_eq!(defects_of(xml), [DefectKind::Xml], "{xml}");
        }
    }

    #[test]
    fn entities_and_depth_meet_a_limit() {
        assert_eq!(defects_of("<!DOCTYPE a [<!ENTITY x SYSTEM 'file:///x'>]><a>&x;</a>"), [DefectKind::Limit]);
        assert_eq!(defects_of(&"<a>".repeat(MAX_DEPTH + 1)), [DefectKind::Limit]);
    }
}
