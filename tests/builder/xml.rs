//! XML as a tree of plaintext, with a mark on what is to be encrypted.

use super::{Body, Headers};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Seal {
    #[default]
    Plain,
    Encrypted,
    /// Encrypted, with a tag that does not verify.
    Corrupt,
}

#[derive(Debug, Clone, Default)]
pub struct Element {
    pub name: String,
    /// None means the parent's.
    pub namespace: Option<&'static str>,
    pub attributes: Vec<Attribute>,
    pub text: String,
    pub children: Vec<Element>,
    /// Covers the text and the children.
    pub seal: Seal,
}

#[derive(Debug, Clone)]
pub struct Attribute {
    pub name: String,
    pub value: String,
    pub embedded: Option<Embedded>,
    pub seal: Seal,
}

/// The header fields that follow `?` in a URI (TS 36.579-1 Table 5.5.2.12-2).
#[derive(Debug, Clone)]
pub struct Embedded {
    pub headers: Headers,
    pub body: Body,
}

impl Element {
    pub fn new(name: &str) -> Self {
        Self { name: name.to_owned(), ..Self::default() }
    }

    pub fn text(name: &str, text: impl ToString) -> Self {
        Self { text: text.to_string(), ..Self::new(name) }
    }

    pub fn within(mut self, namespace: &'static str) -> Self {
        self.namespace = Some(namespace);
        self
    }

    pub fn child(mut self, child: Element) -> Self {
        self.children.push(child);
        self
    }

    pub fn children(mut self, children: impl IntoIterator<Item = Element>) -> Self {
        self.children.extend(children);
        self
    }

    pub fn with(mut self, name: &str, value: impl ToString) -> Self {
        let attribute =
            Attribute { name: name.to_owned(), value: value.to_string(), embedded: None, seal: Seal::Plain };
        self.attributes.push(attribute);
        self
    }

    pub fn with_encrypted(self, name: &str, value: &str) -> Self {
        let mut element = self.with(name, value);
        element.attribute(name).seal = Seal::Encrypted;
        element
    }

    pub fn encrypted(mut self) -> Self {
        self.seal = Seal::Encrypted;
        self
    }

    /// Sends the content in the clear, and no longer claims otherwise.
    pub fn expose(&mut self) {
        self.seal = Seal::Plain;
        self.attributes.retain(|attribute| attribute.value != "Encrypted");
    }

    /// The first element of that name below this one.
    #[track_caller]
    pub fn find(&mut self, name: &str) -> &mut Element {
        self.search(name).expect("an element of that name")
    }

    fn search(&mut self, name: &str) -> Option<&mut Element> {
        self.children.iter_mut().find_map(|child| if child.name == name { Some(child) } else { child.search(name) })
    }

    #[track_caller]
    pub fn attribute(&mut self, name: &str) -> &mut Attribute {
        self.attributes.iter_mut().find(|attribute| attribute.name == name).expect("an attribute of that name")
    }

    pub fn remove(&mut self, name: &str) {
        self.children.retain(|child| child.name != name);
    }

    /// Sets the text, inside the wrapper if there is one.
    pub fn set_value(&mut self, value: impl ToString) {
        match self.children.first_mut() {
            Some(wrapper) => wrapper.set_value(value),
            None => self.text = value.to_string(),
        }
    }

    /// Visits this element and all below it.
    pub fn walk(&mut self, visit: &mut impl FnMut(&mut Element)) {
        visit(self);
        self.children.iter_mut().for_each(|child| child.walk(visit));
    }
}
