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

#[tokio::test]
async fn what_stands_for_no_value_never_becomes_a_sub_or_a_name() {
    let server = Server::acme().await;
    let rows = [
        ("a,#N/A,", "sub: is a spreadsheet's error"),
        ("b,NULL,", "sub: is a word for no value"),
        ("c,\\N,", "sub: is a word for no value"),
        ("#REF!,4,", "username: is a spreadsheet's error"),
        ("e,5,\"CN=A,DC=acme,CN=B,DC=acme\"", "groups: has a comma beside a distinguished name"),
        ("f,6,\"staff,CN=B,DC=acme\"", "groups: has a comma beside a distinguished name"),
    ];
    let table = format!("username,sub,groups\n{}\nnull,7,#team", rows.map(|(row, _)| row).join("\n"));
    let printed = import(&server, table, &[]).failed();
    for (line, (_, cause)) in (2..).zip(rows) {
        assert!(printed.contains(&format!("line {line}: {cause}")), "line {line} in {printed}");
    }
    assert!(printed.contains("6 rows are bad"), "{printed}");
}

#[tokio::test]
async fn a_file_or_a_body_that_is_too_large_is_refused_with_its_limit() {
    let server = Server::acme().await;
    let path = server.setup.file("large.csv", "");
    std::fs::File::options().write(true).open(&path).unwrap().set_len(600 << 20).unwrap();
    assert!(server.cli(&["users", "import", &path, "--realm", "acme"]).failed().contains("a file may take 512 MiB"));
    for path in ["/realms/acme/import", "/realms/acme/users"] {
        let refusal = server.admin("POST", path, json!({ "users": vec![0; 100_000] })).await.problem(413);
        assert_eq!(refusal, "the body may hold 100000 JSON values");
    }
    let commas = json!({ "users": [], "other": format!("\\\"{}", ",".repeat(200_000)) });
    server.admin("POST", "/realms/acme/import", commas).await.problem(400);

    let groups = (0..200).map(|number| format!("g{number}")).collect::<Vec<_>>().join("|");
    let rows: String = (0..520).map(|number| format!("user-{number},{groups}\n")).collect();
    assert_eq!(import(&server, format!("username,groups\n{rows}"), &["--dry-run", "--json"]).json()["created"], 520);
}
