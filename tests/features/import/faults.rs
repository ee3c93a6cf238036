//! Bad rows and bad files: each is named, and nobody is imported.

use serde_json::json;

use super::{import, user};
use crate::harness::Server;

#[tokio::test]
async fn every_bad_row_is_reported_with_its_line() {
    let server = Server::acme().await;
    let alice = user(&server, "alice").await["id"].as_str().unwrap().to_owned();
    let rows = [
        ("good,,s-1,good@old.example,", ""),
        ("", ""),
        (",,,nameless@old.example,", "username: must not be empty"),
        ("md5,5f4dcc3b5aa765d61d8327deb882cf99,,,", "password_hash: "),
        ("GOOD,,,,", "username: is used on line 3 too"),
        ("twin,,s-1,,", "sub: is used on line 3 too"),
        ("eve,,,alice@acme.example,", "email: belongs to another account"),
        ("juri@acme.example,,,,", "username: is another account's e-mail address"),
        ("jüri,,s-2,,", "username: belongs to an account with another sub"),
        ("alice,,,namesake@old.example,", "username: belongs to an account with another e-mail address"),
        (&format!("mallory,,{alice},,"), "sub: belongs to another account"),
        ("ann,,,no-address,", "email: must be like name@example.com"),
        ("ben,,1.23457E+11,,", "sub: was rounded by a spreadsheet"),
        ("bea,,\"1,001\",,", "sub: is written as an amount"),
        ("Total,,3007,,", "row: looks like a total"),
        ("cat,,,,maybe", "disabled: must be true or false"),
        ("dan,,,,,extra", "row: has a value under no heading"),
        ("End of report", "row: has one cell"),
        ("fay,,\"open,,\nswallowed,,,,", "sub: runs over several lines"),
    ];
    let table = format!("Users\nusername,password_hash,sub,email,disabled\n{}", rows.map(|(row, _)| row).join("\n"));
    let printed = import(&server, table, &[]).failed();
    for (line, (_, cause)) in (3..).zip(rows).filter(|(_, (_, cause))| !cause.is_empty()) {
        assert!(printed.contains(&format!("line {line}: {cause}")), "line {line} in {printed}");
    }
    assert!(printed.contains("17 rows are bad, so nothing was imported") && !printed.contains("5f4dcc3b"), "{printed}");
    server.get("/realms/acme/users/good").await.problem(404);
}

#[tokio::test]
async fn a_bad_last_row_keeps_the_first_batch_out() {
    let server = Server::acme().await;
    let rows: String = (0..1500).map(|number| format!("user-{number},\n")).collect();
    let printed = import(&server, format!("username,email\n{rows}last,alice@acme.example\n"), &[]).failed();
    assert!(printed.contains("line 1502: email: belongs to another account"), "{printed}");
    server.get("/realms/acme/users/user-0").await.problem(404);
}

#[tokio::test]
async fn a_file_that_cannot_be_read_says_why() {
    let server = Server::acme().await;
    let files: [(&[u8], &str); _] = [
        (b"", "no row of headings has the column `username`"),
        (b"username\n", "the file holds no users"),
        (b"\nusername,emial\na,b\n", "line 2: column: there is no user field or claim `emial`; did you mean `email`?"),
        (b"username,Email,e-mail\n", "email: heads two columns"),
        (b"username,birthdate\na,01/02/1990\n", "line 2: birthdate: must be a date written as YYYY-MM-DD"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        (b"username\n\xc3\xb5ie\nj\xfcri\n", "line 3: this is not text in UTF-8"),
        (b"{\"username\":\"a\"}\n\"$2b$secret\"\n", "line 2: this is not the JSON that is expected"),
        (b"{\n\"realm\": \"old\"\n}", "this realm export has no users"),
        (b"{\n\"users\": [\n{", "line 3: the JSON ends too early"),
    ];
    for (content, expected) in files {
        let printed = import(&server, content, &[]).failed();
        assert!(printed.contains(expected) && !printed.contains("$2b$secret"), "{printed}");
    }
}

#[tokio::test]
async fn the_api_takes_a_batch_whole_or_not_at_all() {
    let server = Server::acme().await;
    let post = async |users| server.admin("POST", "/realms/acme/import", json!({ "users": users })).await;
    let twice = post(json!([{ "username": "new" }, { "username": "NEW" }])).await;
    assert_eq!(twice.problem(400), "users[1]: username: is an earlier user's too");
    assert!(!post(json!([{ "username": "new", "groups": "$2b$secret" }])).await.problem(400).contains("$2b$"));
    post(json!(vec![json!({ "username": "new" }); 1001])).await.problem(413);
    server.get("/realms/acme/users/new").await.problem(404);
}
