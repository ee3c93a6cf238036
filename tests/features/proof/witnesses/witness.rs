//! A small C2SP witness on loopback, which can be made to misbehave. The real `litewitness` is in `tests/peers`.

use std::sync::Arc;

use annalist_events::{Digest, checkpoint::Checkpoint, random};
use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use base64::{Engine, engine::general_purpose::STANDARD};
use parking_lot::Mutex;
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{TcpListener, TcpStream},
};

/// The time in each cosignature: 2033-05-18T03:33:20Z.
const TIME: u64 = 2_000_000_000;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Mode {
    #[default]
    Honest,
    /// It gives this status and nothing else.
    Refusing(u16),
    Silent,
    /// It signs another time than it states.
    Forging,
    /// It answers 409 for the same size with another root, as version 1.0.0 of the protocol does.
    FirstVersion,
}

#[derive(Default)]
pub struct State {
    pub mode: Mode,
    pub known: Option<Checkpoint>,
    /// The status of each answer.
    pub answers: Vec<u16>,
}

#[derive(Clone)]
pub struct Witness {
    name: String,
    url: String,
    pair: Arc<Ed25519KeyPair>,
    pub state: Arc<Mutex<State>>,
}

impl Witness {
    pub async fn start(name: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let witness = Self {
            name: name.to_owned(),
            url: format!("http://{}/prefix", listener.local_addr().unwrap()),
            pair: Arc::new(Ed25519KeyPair::from_seed_unchecked(&random::<32>()).unwrap()),
            state: Arc::default(),
        };
        let serving = witness.clone();
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                tokio::spawn(serving.clone().serve(stream));
            }
        });
        witness
    }

    fn typed_key(&self) -> Vec<u8> {
        [&[4], self.pair.public_key().as_ref()].concat()
    }

    fn id(&self) -> Vec<u8> {
        Digest::of(&[self.name.as_bytes(), b"\n", &self.typed_key()]).0[..4].to_vec()
    }

    pub fn key(&self) -> String {
        format!("{}+{}+{}", self.name, hex::encode(self.id()), STANDARD.encode(self.typed_key()))
    }

    /// The value of `serve --witness`.
    pub fn flag(&self) -> String {
        format!("{} {}", self.key(), self.url)
    }

    pub fn set(&self, mode: Mode) {
        self.state.lock().mode = mode;
    }

    pub fn size(&self) -> u64 {
        self.state.lock().known.map_or(0, |known| known.size)
    }

    /// How often it has answered with this status.
    pub fn count(&self, status: u16) -> usize {
        self.state.lock().answers.iter().filter(|answer| **answer == status).count()
    }

    async fn serve(self, stream: TcpStream) -> std::io::Result<()> {
        let (mut stream, mut head) = (BufReader::new(stream), String::new());
        while stream.read_line(&mut head).await? > 2 {}
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        let mut body = vec![0; length.unwrap_or_default()];
        stream.read_exact(&mut body).await?;
        if self.state.lock().mode == Mode::Silent {
            return stream.read_to_end(&mut body).await.map(drop);
        }
        let (status, text) = match head.starts_with("POST /prefix/add-checkpoint ") {
            true => self.answer(str::from_utf8(&body).unwrap()),
            false => (404, String::new()),
        };
        self.state.lock().answers.push(status);
        stream
            .write_all(format!("HTTP/1.1 {status} -\r\ncontent-length: {}\r\n\r\n{text}", text.len()).as_bytes())
            .await
    }

    fn answer(&self, request: &str) -> (u16, String) {
        let (proof, note) = request.split_once("\n\n").unwrap();
        let old: u64 = proof.lines().next().unwrap().strip_prefix("old ").unwrap().parse().unwrap();
        let proof: Vec<_> = proof.lines().skip(1).map(|hash| Digest::from_base64(hash).unwrap()).collect();
        let (text, lines) = (note.split_once("\n\n").unwrap().0, Vec::from_iter(note.lines()));
        let offered = Checkpoint { size: lines[1].parse().unwrap(), root: Digest::from_base64(lines[2]).unwrap() };

        let mut state = self.state.lock();
        let known = state.known.unwrap_or(Checkpoint { size: 0, root: Digest::of(&[]) });
        let is_consistent = offered.extends(known, &proof);
        let signed_time = match state.mode {
            Mode::Refusing(status) => return (status, String::new()),
            _ if old > offered.size => return (400, String::new()),
            _ if old != known.size => return (409, format!("{}\n", known.size)),
            Mode::FirstVersion if !is_consistent && old == offered.size => return (409, format!("{old}\n")),
            _ if !is_consistent => return (422, String::new()),
            Mode::Forging => TIME + 1,
            _ => TIME,
        };
        state.known = Some(offered);
        let signature = self.pair.sign(format!("cosignature/v1\ntime {signed_time}\n{text}\n").as_bytes());
        let encoded = STANDARD.encode([&self.id()[..], &TIME.to_be_bytes(), signature.as_ref()].concat());
        // A witness may sign with further keys.
        (200, format!("\u{2014} stranger.test AAAAAAAA\n\u{2014} {} {encoded}\n", self.name))
    }
}
