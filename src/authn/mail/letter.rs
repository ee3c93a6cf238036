//! Words a mail in the person's language, as plain text and as HTML.

use annalist_events::Time;
use lettre::{
    Address, Message,
    message::{
        Body, Mailbox, MultiPart, SinglePart,
        header::{ContentTransferEncoding, ContentType, HeaderName, HeaderValue},
    },
};

use crate::runtime::{LiveRealm, Look, Rewordings};

/// RFC 5322 §2.1.1.
const MAX_LINE_BYTES: usize = 998;

pub(super) struct Letter<'a> {
    pub look: &'a Look,
    pub realm: &'a LiveRealm,
    /// Names its subject and its text in the catalogues.
    pub topic: &'a str,
    pub language: &'a str,
    pub to: Address,
    pub username: &'a str,
    pub link: Option<String>,
    /// When the thing happened that it tells of.
    pub time: Time,
    /// The same on each retry, so that a mailbox can drop repeats.
    pub id: &'a str,
}

fn on_one_line(text: &str) -> String {
    text.replace(char::is_control, " ")
}

impl Letter<'_> {
    fn say(&self, key: &str) -> Option<String> {
        self.look.catalogues.say(
            &Rewordings::of(&self.realm.state.settings.theme),
            self.language,
            &format!("mail.{key}"),
            |name| match name {
                "realm" => Some(on_one_line(self.realm.display_name())),
                "username" => Some(on_one_line(self.username)),
                "time" => Some(self.time.format("%Y-%m-%d %H:%M UTC").to_string()),
                _ => None,
            },
        )
    }

    fn text(&self) -> Option<String> {
        let middle = match &self.link {
            Some(link) => [link.clone(), self.say(&format!("{}.unasked", self.topic))?],
            None => [self.say("notice.facts")?, self.say("notice.unasked")?],
        };
        let paragraphs = [self.say("greeting")?, self.say(self.topic)?, middle.join("\n\n"), self.say("signature")?];
        Some(paragraphs.join("\n\n").replace('\n', "\r\n") + "\r\n")
    }

    /// `None` if the operator's template fails. The text then goes alone.
    fn html(&self) -> Option<String> {
        let values = minijinja::context! {
            lang => self.language,
            realm => self.realm.display_name(),
            color => self.realm.state.settings.theme.color.as_deref(),
            topic => self.topic,
            subject => self.say(&format!("{}.subject", self.topic)),
            greeting => self.say("greeting"),
            text => self.say(self.topic),
            link => self.link.as_deref(),
            facts => self.say("notice.facts"),
            unasked => self.say(&format!("{}.unasked", if self.link.is_some() { self.topic } else { "notice" })),
            signature => self.say("signature"),
        };
        let rendered = self.look.templates.get_template("mail.html").and_then(|template| template.render(values));
        rendered.inspect_err(|error| tracing::error!(%error, "a mail could not be rendered as HTML")).ok()
    }

    /// Where the way is known to take 8 bits, or none are needed, the text is not encoded and its link stays whole.
    pub fn message(&self, from: &Address, takes_8_bits: bool) -> Option<Message> {
        let text = self.text()?;
        let body = match (text.lines().all(|line| line.len() <= MAX_LINE_BYTES), text.is_ascii(), takes_8_bits) {
            (true, true, _) => Body::dangerous_pre_encoded(text.into(), ContentTransferEncoding::SevenBit),
            (true, _, true) => Body::dangerous_pre_encoded(text.into(), ContentTransferEncoding::EightBit),
            _ => Body::new(text),
        };
        let header = |name, value: &str| HeaderValue::new(HeaderName::new_from_ascii_str(name), value.to_owned());
        let mut parts =
            MultiPart::alternative().singlepart(SinglePart::builder().header(ContentType::TEXT_PLAIN).body(body));
        if let Some(html) = self.html() {
            parts = parts.singlepart(
                SinglePart::builder().header(ContentType::TEXT_HTML).header(ContentTransferEncoding::Base64).body(html),
            );
        }
        Message::builder()
            .from(Mailbox::new(Some(on_one_line(self.realm.display_name())), from.clone()))
            .to(Mailbox::new(None, self.to.clone()))
            .subject(self.say(&format!("{}.subject", self.topic))?)
            .date(self.time.into())
            .message_id(Some(format!("<{}@{}>", self.id, from.domain())))
            .raw_header(header("Content-Language", self.language))
            .raw_header(header("Auto-Submitted", "auto-generated"))
            .multipart(parts)
            .ok()
    }
}
