//! The doctor, shell completions, and the event feed's start. Its clients are in the interop tests.

mod doctor;
mod feed_filters;

use std::{net::TcpListener, sync::Arc};

use crate::harness::{Server, Setup};

#[test]
fn completions_know_the_commands_and_their_flags() {
    let setup = Setup::new(&[]);
    for shell in ["bash", "zsh", "fish", "elvish", "powershell"] {
        let script = setup.cli(&["completions", shell]).ok();
        assert!(script.contains("doctor") && script.contains("eventstore-listen"), "{shell}");
    }
    let refused = setup.cli(&["completions", "csh"]);
    assert!(refused.code == Some(2) && refused.stderr.contains("possible values: bash"), "{refused:?}");
}

#[test]
fn bash_completes_a_flag() {
    let setup = Setup::new(&[]);
    let script = setup.file("annalist.bash", setup.cli(&["completions", "bash"]).ok());
    let typing = r#"source "$0"; COMP_WORDS=(annalist serve --events); COMP_CWORD=2
        _annalist annalist --events serve; echo "${COMPREPLY[@]}""#;
    let offered = crate::harness::Output::of(std::process::Command::new("bash").args(["-c", typing, &script])).ok();
    assert_eq!(offered.trim(), "--eventstore-listen");
}

async fn launch_with_feed(address: &str) -> Result<Server, String> {
    let setup = Setup::new(&[]).flags(&["--eventstore-listen", address]);
    let options = setup.options(&setup.data(), "127.0.0.1:0");
    Server::launch(Arc::new(setup), options).await
}

#[tokio::test]
async fn the_feed_is_plain_text_only_on_loopback_even_behind_a_proxy() {
    let refusal = launch_with_feed("0.0.0.0:0").await.err().unwrap();
    assert!(refusal.contains("plain text only on loopback"), "{refusal}");
}

#[tokio::test]
async fn the_feed_needs_its_port_and_gives_it_back() {
    let taken = TcpListener::bind("127.0.0.3:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let refusal = launch_with_feed(&address).await.err().unwrap();
    assert!(refusal.contains(&format!("the event feed cannot listen on {address}")), "{refusal}");

    drop(taken);
    let mut server = launch_with_feed(&address).await.unwrap();
    server.restart().await;
    assert!(TcpListener::bind(&address).is_err());
}
