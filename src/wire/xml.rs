//! XML documents as trees with resolved namespaces.
//!
//! Only character references and the five predefined entities are replaced. A DOCTYPE is never read, so
//! nothing is expanded or fetched.

use std::borrow::Cow;

use quick_xml::events::attributes::Attributes;
use quick_xml::events::{BytesRef, Event};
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
        let declared = self.bindings().find(|binding| binding.prefix == prefix).map(|binding| binding.namespace);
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
        self.name == name && self.namespace == namespace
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
    let top = Open { element: Element { scope, source: input, ..Element::default() }, ..Open::default() };
    let mut builder = Builder {
        input,
        arena,
        current: top,
        ancestors: Vec::with_capacity(8),
        siblings: Vec::with_capacity(16),
        elements: 0,
    };
    if let Err(defect) = builder.read() {
        defects.push(defect);
    }
    while !builder.ancestors.is_empty() {
        builder.close(input.len());
    }
    builder.finish_current(input.len())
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
    element: Element<'a>,
    start: usize,
    first_child: usize,
    bindings: usize,
    text: Cow<'a, str>,
}

struct Builder<'a> {
    input: &'a str,
    arena: &'a Arena,
    current: Open<'a>,
    ancestors: Vec<Open<'a>>,
    /// The finished children of every open element, outermost first.
    siblings: Vec<Element<'a>>,
    elements: usize,
}

impl<'a> Builder<'a> {
    fn read(&mut self) -> Result<(), Defect> {
        // The reader would skip a byte-order mark, and its positions would no longer be ours.
        self.input = self.input.trim_start_matches('\u{feff}');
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
                Event::End(_) => self.close(end),
                Event::Text(text) => self.append(text.into_inner()),
                Event::CData(text) => self.append(text.into_inner()),
                Event::GeneralRef(reference) => self.append(replace(&reference)?),
                Event::DocType(_) => {
                    return Err(Defect::new(
                        DefectKind::Limit,
                        "XML with a DOCTYPE, whose entities are never expanded",
                    ));
                }
                Event::Decl(_) | Event::Comment(_) | Event::PI(_) => {}
                Event::Eof if self.ancestors.is_empty() => return Ok(()),
                Event::Eof => return Err(malformed(format_args!("<{}> is not closed", self.current.element.name))),
            }
        }
    }

    fn append(&mut self, piece: Cow<'a, str>) {
        // The text never begins with blanks, or a long run of them would be looked through for each piece.
        match piece {
            _ if !self.current.text.is_empty() => self.current.text.to_mut().push_str(&piece),
            Cow::Borrowed(piece) => self.current.text = piece.trim_ascii_start().into(),
            Cow::Owned(piece) => self.current.text = piece.trim_ascii_start().to_owned().into(),
        }
    }

    /// Opens the element whose tag, between `<` and `>` or `/>`, takes `length` octets after `start`.
    fn open(&mut self, start: usize, length: usize, name_length: usize) -> Result<(), Defect> {
        self.elements += 1;
        if self.elements > MAX_ELEMENTS {
            return Err(past_limit("elements", MAX_ELEMENTS));
        }
        if self.ancestors.len() == MAX_DEPTH {
            return Err(past_limit("levels", MAX_DEPTH));
        }
        let tag = self.input.get(start + 1..start + 1 + length).ok_or_else(|| malformed("a tag is cut off"))?;
        let mut open =
            Open { start, first_child: self.siblings.len(), bindings: self.current.bindings, ..Open::default() };
        open.element.scope = self.current.element.scope;
        if name_length < length {
            self.read_attributes(tag, name_length, &mut open)?;
        }
        let element = &mut open.element;
        element.qualified_name = &tag[..name_length];
        (element.namespace, element.name) = resolve(element.qualified_name, element.scope)?;
        self.ancestors.push(std::mem::replace(&mut self.current, open));
        Ok(())
    }

    fn read_attributes(&self, tag: &'a str, name_length: usize, open: &mut Open<'a>) -> Result<(), Defect> {
        let mut attributes = bumpalo::collections::Vec::<Attribute>::new_in(self.arena);
        for attribute in Attributes::new(tag, name_length).with_checks(false) {
            let attribute = attribute.map_err(malformed)?;
            let value = text::keep(attribute.normalized_value(XmlVersion::Implicit1_0).map_err(malformed)?, self.arena);
            let name = attribute.key.0;
            if let Some(prefix) = name.strip_prefix("xmlns:").or((name == "xmlns").then_some("")) {
                if value.len() > MAX_NAMESPACE {
                    return Err(past_limit("octets in the name of a namespace", MAX_NAMESPACE));
                }
                let binding = Binding { prefix, namespace: value, outer: open.element.scope };
                open.element.scope = Scope(Some(self.arena.alloc(binding)));
                open.bindings += 1;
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
            if attributes.len().max(open.bindings) > MAX_ATTRIBUTES {
                return Err(past_limit("attributes or namespace declarations", MAX_ATTRIBUTES));
            }
        }
        // The default namespace does not apply to attributes (Namespaces in XML 6.2).
        for attribute in attributes.iter_mut().filter(|attribute| attribute.name.contains(':')) {
            (attribute.namespace, attribute.name) = resolve(attribute.qualified_name, open.element.scope)?;
        }
        open.element.attributes = attributes.into_bump_slice();
        Ok(())
    }

    fn close(&mut self, end: usize) {
        if let Some(parent) = self.ancestors.pop() {
            let element = self.finish_current(end);
            self.siblings.push(element);
            self.current = parent;
        }
    }

    fn finish_current(&mut self, end: usize) -> Element<'a> {
        let Open { mut element, start, first_child, text, .. } = std::mem::take(&mut self.current);
        element.children = self.arena.alloc_slice_copy(&self.siblings[first_child..]);
        element.text = text::keep(text, self.arena).trim_ascii();
        element.source = self.input.get(start..end).unwrap_or("");
        self.siblings.truncate(first_child);
        element
    }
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
