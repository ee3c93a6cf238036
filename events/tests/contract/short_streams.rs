//! Streams that are read at the same time get what each would get alone.

use annalist_events::{
    Error,
    store::{Expected::Any, ShortStreams},
};
use futures_util::future::join_all;

use crate::{
    samples::{plain, stream},
    store::{Steps, Store},
};

async fn lengths<const N: usize>(reader: &ShortStreams, names: [&str; N]) -> Vec<Result<Option<usize>, Error>> {
    let length = async |name| Ok(reader.read(&stream(name)).await?.map(|events| events.len()));
    join_all(names.into_iter().map(|name| Box::pin(length(name)))).await
}

#[tokio::test]
async fn each_caller_gets_its_own_stream_and_a_damaged_one_fails_no_other() {
    let log = Store::new().await;
    for (name, length) in [("a", 1), ("b", 3), ("long", 4)] {
        log.write(plain(&log, name, Any, length)).await.unwrap();
    }
    let reader = ShortStreams::new(&log, 4);
    let read = lengths(&reader, ["a", "b", "long", "never", "b"]).await;
    assert_eq!(Vec::from_iter(read.into_iter().map(Result::unwrap)), [Some(1), Some(3), None, Some(0), Some(3)]);

    log.sql("UPDATE events SET body = replace(body, 'v1', 'v9') WHERE stream = 'system-b'").await;
    let read = lengths(&reader, ["b", "never"]).await;
    assert!(matches!(read[..], [Err(Error::Tampered(_)), Ok(Some(0))]), "{read:?}");
}

#[tokio::test]
async fn more_callers_than_a_batch_holds_are_all_answered() {
    let log = Store::new().await;
    log.write(plain(&log, "a", Any, 2)).await.unwrap();
    let read = lengths(&ShortStreams::new(&log, 4), ["a"; 300]).await;
    assert!(read.iter().all(|length| matches!(length, Ok(Some(2)))));
}
