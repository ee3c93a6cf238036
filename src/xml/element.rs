//! Writes XML. Every value is escaped, so no text can become markup.

use bergshamra::xml::uppsala::XmlWriter;

#[derive(Clone)]
enum Content {
    Element(Element),
    Text(String),
    /// What this folder has written, and signed or encrypted.
    Finished(String),
}

#[derive(Clone)]
pub struct Element {
    name: &'static str,
    attributes: Vec<(String, String)>,
    content: Vec<Content>,
}

impl Element {
    pub fn new(name: &'static str) -> Self {
        Self { name, attributes: Vec::new(), content: Vec::new() }
    }

    pub fn with(mut self, attribute: &str, value: impl ToString) -> Self {
        self.attributes.push((attribute.to_owned(), value.to_string()));
        self
    }

    pub fn with_some(self, attribute: &str, value: Option<impl ToString>) -> Self {
        value.into_iter().fold(self, |element, value| element.with(attribute, value))
    }

    pub fn child(self, child: Self) -> Self {
        self.children([child])
    }

    pub fn children(mut self, children: impl IntoIterator<Item = Self>) -> Self {
        self.content.extend(children.into_iter().map(Content::Element));
        self
    }

    pub fn text(mut self, text: impl ToString) -> Self {
        self.content.push(Content::Text(text.to_string()));
        self
    }

    /// Adds what [`sign`](super::sign) or [`encrypt`](super::encrypt) gave, as it is.
    pub fn finished(mut self, xml: String) -> Self {
        self.content.push(Content::Finished(xml));
        self
    }

    pub(super) fn id(&self) -> Option<&str> {
        self.attributes.iter().find(|(name, _)| name == "ID").map(|(_, id)| id.as_str())
    }

    pub(super) fn with_second_child(mut self, child: Self) -> Self {
        self.content.insert(self.content.len().min(1), Content::Element(child));
        self
    }

    fn write(&self, writer: &mut XmlWriter) {
        let attributes: Vec<_> = self.attributes.iter().map(|(name, value)| (name.as_str(), value.as_str())).collect();
        writer.start_element(self.name, &attributes);
        for content in &self.content {
            match content {
                Content::Element(child) => child.write(writer),
                Content::Text(text) => writer.text(text),
                Content::Finished(xml) => writer.raw(xml),
            }
        }
        writer.end_element(self.name);
    }

    pub fn to_xml(&self) -> String {
        let mut writer = XmlWriter::new();
        self.write(&mut writer);
        writer.into_string()
    }
}
