//! The browser and the system that a user agent names, in words of our own: a stranger chooses the user agent.

/// The first that a user agent holds counts, since each also claims to be its forebears.
const BROWSERS: [(&str, &str); 8] = [
    ("Edg", "Edge"),
    ("OPR/", "Opera"),
    ("SamsungBrowser/", "Samsung Internet"),
    ("Firefox/", "Firefox"),
    ("FxiOS/", "Firefox"),
    ("Chrome/", "Chrome"),
    ("CriOS/", "Chrome"),
    ("Safari/", "Safari"),
];
const SYSTEMS: [(&str, &str); 7] = [
    ("Android", "Android"),
    ("iPhone", "iOS"),
    ("iPad", "iOS"),
    ("Windows", "Windows"),
    ("Mac OS", "macOS"),
    ("CrOS", "ChromeOS"),
    ("Linux", "Linux"),
];

pub(super) fn browser_and_system(user_agent: &str) -> [Option<&'static str>; 2] {
    [&BROWSERS[..], &SYSTEMS].map(|marks| marks.iter().find(|(mark, _)| user_agent.contains(mark)).map(|it| it.1))
}
