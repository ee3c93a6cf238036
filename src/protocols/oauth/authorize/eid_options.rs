//! Reads what a request asks of an eID sign-in: which methods and countries, what the phone says, and which age counts.

use annalist_projections::client::ClientSettings;

use crate::{
    authn::{
        self, HIGH,
        eid::{MAX_SMART_ID_MESSAGE_CHARS, TextFault, TextFormat, claims},
    },
    domain::dialects::Convention,
    login::{
        LoginRequest,
        eid::{Choice, EidOptions, MobileIdMessage},
    },
    protocols::oauth::Error,
    runtime::{LiveRealm, Params},
};

/// It may be asked for, but no method has it.
const SUBSTANTIAL: &str = "http://eidas.europa.eu/LoA/substantial";
pub const ACR_VALUES: [&str; 11] =
    [HIGH, SUBSTANTIAL, "mid", "mid_ee", "mid_lt", "sid", "sid_ee", "sid_lv", "sid_lt", "idcard", "idcard_ee"];
const MAX_AGE: u8 = 150;

/// Where there are other ways to sign in, a value that means nothing to eID is passed over.
fn levels(is_strict: bool, client: &ClientSettings, params: &Params, options: &mut EidOptions) -> Result<(), Error> {
    let mut words = params.words("acr_values");
    if words.is_empty() {
        words.extend(client.default_acr_values.iter().map(String::as_str));
    }
    let is_refused = |word: &&str| !ACR_VALUES.contains(word) || words == [SUBSTANTIAL];
    let refused: Vec<&str> = words.iter().copied().filter(is_refused).collect();
    if is_strict && !refused.is_empty() {
        let supported: Vec<&str> = ACR_VALUES.into_iter().filter(|word| *word != SUBSTANTIAL).collect();
        let (refused, supported) = (refused.join(", "), supported.join(", "));
        return Err(Error::invalid_request(format_args!(
            "Invalid acr values: [{refused}]. Supported values are: [{supported}]"
        )));
    }
    for word in words.iter().copied().filter(|word| ACR_VALUES.contains(word) && *word != SUBSTANTIAL) {
        let is_meant = |choice: &Choice| word == HIGH || word == choice.family() || word == choice.name();
        let mut meant: Vec<Choice> = Choice::all().filter(is_meant).collect();
        if !meant.iter().any(|choice| choice.is_allowed(client)) {
            return Err(Error::invalid_request(format_args!(
                "Invalid acr_values provided. Client: [{}] is not allowed to use acr [{word}]",
                client.client_id
            )));
        }
        meant.retain(|choice| !options.named.contains(choice));
        options.named.extend(meant);
    }
    options.is_required = !options.named.is_empty() && !words.iter().any(|word| authn::LEVELS.contains(word));
    Ok(())
}

fn messages(params: &Params, options: &mut EidOptions) -> Result<(), Error> {
    options.smart_id_message = params.get("sid_confirmation_message").map(str::to_owned);
    if options.smart_id_message.as_ref().is_some_and(|text| text.chars().count() > MAX_SMART_ID_MESSAGE_CHARS) {
        return Err(Error::invalid_request("SID confirmation message too long"));
    }
    let unknown = || Error::invalid_request("mid_confirmation_message_format must be one of: GSM-7, UCS-2");
    let format = params.get("mid_confirmation_message_format");
    let format = format.map(|name| TextFormat::from_name(name).ok_or_else(unknown)).transpose()?;
    let Some(text) = params.get("mid_confirmation_message") else { return Ok(()) };
    let format = format.ok_or_else(|| Error::invalid_request("Missing mid_confirmation_message_format parameter"))?;
    let max_chars = match format {
        TextFormat::Gsm7 => 40,
        TextFormat::Ucs2 => 20,
    };
    format.check(text, max_chars).map_err(|fault| match fault {
        TextFault::TooLong => Error::invalid_request("MID confirmation message too long"),
        TextFault::Alphabet => Error::invalid_request(format_args!(
            "MID confirmation message has a character that is not in {}",
            format.name()
        )),
    })?;
    options.mobile_id_message = Some(MobileIdMessage { text: text.to_owned(), format });
    Ok(())
}

fn age_comparator(params: &Params) -> Result<Option<u8>, Error> {
    let wrong = || Error::invalid_request(format_args!("age_comparator must be a whole number from 0 to {MAX_AGE}"));
    let read = |text: &str| text.parse().ok().filter(|age| *age <= MAX_AGE).ok_or_else(wrong);
    params.get("age_comparator").map(read).transpose()
}

pub(in crate::protocols::oauth) fn check(
    realm: &LiveRealm,
    client: &ClientSettings,
    params: &Params,
    request: &mut LoginRequest,
) -> Result<(), Error> {
    let is_strict = realm.follows(Convention::EidOnly);
    if !is_strict && !authn::has_eid(realm) {
        return Ok(());
    }
    levels(is_strict, client, params, &mut request.needs.eid)?;
    messages(params, &mut request.needs.eid)?;
    request.needs.eid.age_comparator = age_comparator(params)?;
    if request.needs.eid.age_comparator.is_none() && request.asks_for_certified(realm, claims::COMPARISONS) {
        return Err(Error::invalid_request("Missing age_comparator parameter when using age_over or age_under scope"));
    }
    Ok(())
}
