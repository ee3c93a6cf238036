//! Tables and JSON Lines, clean and as people save them.

use annalist::admin::import::{Row, file};
use annalist_events::Secret;
use serde_json::json;

use super::{PASSWORD, bcrypt_hash, import, pbkdf2_parts, sub_of, user};
use crate::harness::Server;

const CLEAN: &str = "username,sub,given_name,email_verified,birthdate,groups\n\
                     õie,007,Šarlote,true,1990-02-01,a|b\n\
                     bob,008,Bob,false,,\n";

fn rows(bytes: impl AsRef<[u8]>) -> Vec<Row> {
    let claims = ["given_name", "email_verified", "birthdate"].map(str::to_owned);
    let contents = file::read(bytes.as_ref(), None, &"acme".into(), &claims).unwrap();
    assert!(contents.faults.is_empty(), "{:?}", contents.faults);
    contents.rows.into_iter().map(|(_, row)| row).collect()
}

#[tokio::test]
async fn people_keep_their_sub_and_their_password() {
    let server = Server::acme().await;
    let [salt, output] = pbkdf2_parts().map(|part| part.replace('=', ""));
    let argon2 = server.runtime.hasher.hash(&Secret::new(PASSWORD)).await.unwrap();
    let table = format!(
        "username,password_hash,sub,email,policy_number,groups,disabled\n\
         b,{},old-1,b@old.example,0042,\"staff, claims\",\n\
         p,$pbkdf2-sha256$i=1000${salt}${output},old-2,,,,\n\
         a,\"{}\",old-3,,,,\n\
         gone,,,,,,yes\n",
        bcrypt_hash(),
        argon2.expose()
    );
    let output = import(&server, table, &[]);
    assert!(output.stderr.contains("Importing: 4 of 4 users"), "{output:?}");
    assert_eq!(output.ok(), "Realm acme: 4 created, 0 already there.\n");

    for (name, sub) in [("b@old.example", "old-1"), ("p", "old-2"), ("a", "old-3")] {
        assert_eq!(sub_of(&server, name).await, sub);
    }
    let b = user(&server, "b").await;
    assert_eq!((&b["groups"], &b["claims"]["policy_number"]), (&json!(["staff", "claims"]), &json!("0042")));
    assert_eq!(user(&server, "gone").await["disabled"], true);
}

#[test]
fn a_file_as_it_is_saved_reads_like_a_clean_one() {
    let clean = rows(CLEAN);
    let claims = json!({ "given_name": "Šarlote", "email_verified": true, "birthdate": "1990-02-01" });
    assert_eq!((json!(clean[0].claims), clean[0].sub.as_deref(), clean.len()), (claims, Some("007"), 2));
    assert_eq!(clean[0].groups, ["a", "b"]);

    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let variants: [Vec<u8>; _] = [
        format!("\u{feff}{}", CLEAN.replace('\n', "\r\n")).into(),
        CLEAN.replace('\n', "\r").into(),
        format!("sep=;\n{}", CLEAN.replace(',', ";")).into(),
        utf16(&format!("\u{feff}{}", CLEAN.replace(',', "\t")), u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
        encoding_rs::WINDOWS_1252.encode(CLEAN).0.into_owned(),
        CLEAN.replace("username", " User Name ").replace("given_name", "GIVEN-NAME").into(),
        format!("Customers, March,,,,\n\n{}", CLEAN.replace('\n', "\n,,,,,\n\n")).into(),
        CLEAN.replace("true", "TRUE").replace("false,,", "FALSCH").into(),
        CLEAN.replace('\n', ",,\n").replace(',', " , ").into(),
        CLEAN.replace("007", "=\"007\"").replace("1990-02-01", "01.02.1990").into(),
    ];
    for variant in variants {
        assert_eq!(rows(&variant), clean, "{}", String::from_utf8_lossy(&variant));
    }
}

#[test]
fn json_reads_like_a_table() {
    let users = [
        json!({ "username": "õie", "sub": "007", "groups": ["a", "b"], "birthdate": "1990-02-01",
                "claims": { "given_name": "Šarlote", "email_verified": true } }),
        json!({ "Username": "bob", "sub": "008", "given_name": "Bob", "email_verified": "false", "birthdate": null }),
    ];
    assert_eq!(rows(format!("\u{feff}{}\r\n\r\n{}", users[0], users[1])), rows(CLEAN));
    assert_eq!(rows(serde_json::to_string_pretty(&users).unwrap()), rows(CLEAN));
    assert_eq!(rows(users[0].to_string()), rows(CLEAN)[..1]);
}

fn names_in(encoding: &'static encoding_rs::Encoding, names: &[&str]) -> Vec<u8> {
    let rows: String = names.iter().enumerate().map(|(number, name)| format!("u{number},{name}\n")).collect();
    encoding.encode(&format!("username,given_name\n{rows}")).0.into_owned()
}

#[test]
fn an_older_encoding_is_told_from_the_names() {
    use encoding_rs::{WINDOWS_1250, WINDOWS_1251, WINDOWS_1252, WINDOWS_1257};
    let lists: [(_, &[&str]); _] = [
        (WINDOWS_1257, &["Jānis Bērziņš", "Līga Kalniņa", "Pēteris Krūmiņš", "Kristīne Liepiņa"]),
        (WINDOWS_1250, &["Jiří Dvořák", "Věra Kučerová", "Tomáš Černý", "Lukáš Procházka"]),
        (WINDOWS_1251, &["Иван Петров", "Ольга Иванова"]),
        (WINDOWS_1252, &["Tõnu Mägi", "Jürgen Müller"]),
        (WINDOWS_1252, &["Hélène Lefèvre", "José Muñoz", "João Gonçalves", "Søren Kjær"]),
    ];
    for (encoding, names) in lists {
        let read: Vec<_> =
            rows(names_in(encoding, names)).into_iter().map(|row| row.claims["given_name"].clone()).collect();
        assert_eq!(read, names);
    }
}

#[tokio::test]
async fn baltic_letters_that_could_be_western_need_the_encoding_named() {
    let server = Server::acme().await;
    let lists: [&[&str]; _] = [&["Tõnu", "Žydrūnas Šimkus", "Eglė Petrauskaitė"], &["Ülle", "Nataša Sõber"]];
    for names in lists {
        let printed = import(&server, names_in(encoding_rs::WINDOWS_1257, names), &[]).failed();
        assert!(
            printed.contains("line 3: this may be windows-1252 or windows-1257; say which with --encoding"),
            "{printed}"
        );
    }
    import(&server, names_in(encoding_rs::WINDOWS_1257, lists[0]), &["--encoding", "windows-1257"]).ok();
    assert_eq!(user(&server, "u1").await["claims"]["given_name"], "Žydrūnas Šimkus");
}

#[test]
fn a_distinguished_name_is_one_group() {
    let groups = |cell: &str| rows(format!("username,groups\na,\"{cell}\"\n")).remove(0).groups;
    let [tellers, risk] = ["CN=Tellers,OU=Groups,DC=acme,DC=example", r"cn=Risk\, North, o=Acme"];
    assert_eq!(groups(tellers), [tellers]);
    assert_eq!(groups(&format!("{tellers}; {risk}|a,b")), [tellers, risk, "a", "b"]);
    assert_eq!(groups("level=3,staff"), ["level=3", "staff"]);
}
