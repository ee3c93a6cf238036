//! Parses a document within limits, and reads it from parent to child only.

use std::collections::{BTreeMap, HashSet};

use annalist_events::Time;
use bergshamra::xml::uppsala::{self, NodeId, Parser, XmlError};

use super::Error;

pub(super) const MAX_MESSAGE_BYTES: usize = 128 * 1024;
const MAX_METADATA_BYTES: usize = 256 * 1024;
const MAX_DEPTH: u32 = 32;
/// The attributes by which a signature's reference finds its element.
const ID_ATTRIBUTES: [&str; 4] = ["ID", "Id", "id", "AssertionID"];

/// An element's namespace and local name.
pub type Name = (&'static str, &'static str);

pub struct Document<'t> {
    pub(super) tree: uppsala::Document<'t>,
    root: NodeId,
}

/// An element.
#[derive(Clone, Copy)]
pub struct Node<'d> {
    tree: &'d uppsala::Document<'d>,
    pub(super) id: NodeId,
}

/// The parser's own message is left out, since it may quote the document.
fn malformed(error: XmlError) -> Error {
    let (message, line, column) = match error {
        XmlError::Parse(error) => (error.message, error.line, error.column),
        XmlError::WellFormedness(error) => (error.message, error.line, error.column),
        XmlError::Namespace(error) => (error.message, error.line, error.column),
        _ => return Error::new("the XML breaks off before its end"),
    };
    Error::new(if message.starts_with("DOCTYPE") {
        "the XML must have no DOCTYPE; is it an HTML page?".to_owned()
    } else if message.contains("maximum depth") {
        format!("the XML may be {MAX_DEPTH} elements deep")
    } else {
        format!("the XML is malformed at line {line}, column {column}")
    })
}

impl<'t> Document<'t> {
    fn parse(text: &'t str, max_bytes: usize) -> Result<Self, Error> {
        Error::unless(text.len() <= max_bytes, &format!("the XML may have {} KiB", max_bytes / 1024))?;
        let parser = Parser::new().with_forbid_dtd(true).with_max_depth(MAX_DEPTH);
        let tree = parser.parse(text.trim_start_matches('\u{feff}').trim_start()).map_err(malformed)?;
        Ok(Self { root: tree.document_element().ok_or_else(|| Error::new("the XML has no element"))?, tree })
    }

    /// What an administrator vouches for. It may have comments.
    pub fn metadata(text: &'t str) -> Result<Self, Error> {
        Self::parse(text, MAX_METADATA_BYTES)
    }

    /// What anyone may have sent. A comment splits a text without breaking its signature (CVE-2017-11427), and a second
    /// element with the same id could be read in place of the one that is signed.
    pub fn message(text: &'t str) -> Result<Self, Error> {
        let document = Self::parse(text, MAX_MESSAGE_BYTES)?;
        let is_plain = !document.tree.has_any_misc_kind(true, true, true);
        Error::unless(is_plain, "the XML has a comment, a CDATA section or a processing instruction")?;
        let mut ids = HashSet::new();
        let is_unique = document
            .elements()
            .flat_map(|node| ID_ATTRIBUTES.into_iter().filter_map(move |name| node.attribute(name)))
            .all(|id| ids.insert(id));
        Error::unless(is_unique, "two elements have the same ID")?;
        Ok(document)
    }

    pub fn root(&self) -> Node<'_> {
        Node { tree: &self.tree, id: self.root }
    }

    /// All of them, wherever they are. It is for counting: what is read is found from the root down.
    pub fn elements(&self) -> impl Iterator<Item = Node<'_>> {
        let all = self.tree.descendants(self.tree.root()).into_iter();
        all.filter(|id| self.tree.element(*id).is_some()).map(|id| Node { tree: &self.tree, id })
    }
}

impl<'d> Node<'d> {
    pub fn is(self, (namespace, local): Name) -> bool {
        self.tree.element(self.id).is_some_and(|element| element.matches_name_ns(namespace, local))
    }

    /// Whether it is this very element of this very document.
    pub fn is_same(self, other: Node<'_>) -> bool {
        std::ptr::addr_eq(self.tree, other.tree) && self.id == other.id
    }

    pub(super) fn parent(self) -> Option<Self> {
        self.tree.parent(self.id).filter(|id| self.tree.element(*id).is_some()).map(|id| Self { id, ..self })
    }

    pub fn elements(self) -> impl Iterator<Item = Self> {
        let children = self.tree.children(self.id).into_iter();
        children.filter(move |id| self.tree.element(*id).is_some()).map(move |id| Self { id, ..self })
    }

    pub fn children(self, name: Name) -> impl Iterator<Item = Self> {
        self.elements().filter(move |child| child.is(name))
    }

    /// A second one is refused, since two readers could each take another.
    pub fn optional(self, name: Name) -> Result<Option<Self>, Error> {
        let mut found = self.children(name);
        match (found.next(), found.next()) {
            (first, None) => Ok(first),
            _ => Err(Error::new(format!("there is more than one {}", name.1))),
        }
    }

    pub fn child(self, name: Name) -> Result<Self, Error> {
        self.optional(name)?.ok_or_else(|| Error::new(format!("{} is missing", name.1)))
    }

    /// One that is in no namespace.
    pub fn attribute(self, name: &str) -> Option<&'d str> {
        self.tree.get_attribute_exact(self.id, None, name)
    }

    pub fn require(self, name: &str) -> Result<&'d str, Error> {
        let value = self.attribute(name).filter(|value| !value.is_empty());
        value.ok_or_else(|| Error::new(format!("the attribute {name} is missing")))
    }

    pub fn flag(self, name: &str) -> bool {
        matches!(self.attribute(name), Some("true" | "1"))
    }

    /// SAML Core §1.3.3: a time is in UTC, so some leave the zone out.
    pub fn time(self, name: &str) -> Result<Option<Time>, Error> {
        let read = |text: &str| text.parse().or_else(|_| format!("{text}Z").parse());
        self.attribute(name).map(read).transpose().map_err(|_| Error::new(format!("{name} is not a time")))
    }

    /// All of it, exactly. An element within would split it as a comment does.
    pub fn text(self) -> Result<String, Error> {
        Error::unless(self.elements().next().is_none(), "an element stands where only text may")?;
        Ok(self.tree.text_content_deep(self.id))
    }

    /// A text such as a URI, in which white space at the ends means nothing.
    pub fn token(self) -> Result<String, Error> {
        Ok(self.text()?.trim().to_owned())
    }

    /// The prefixes that are declared here or above, and their namespaces.
    pub(super) fn namespaces(self) -> BTreeMap<&'d str, &'d str> {
        let mut found = self.parent().map(Self::namespaces).unwrap_or_default();
        self.tree.for_each_ns_decl(self.id, |prefix, namespace| {
            found.insert(prefix, namespace);
        });
        found
    }
}
