//! Runs each fuzz target on its kept inputs, which are its seeds and all that it has ever found, and on their prefixes.

macro_rules! targets {
    ($($target:ident = $path:literal),+ $(,)?) => {$(
        #[path = $path]
        mod $target;

        #[test]
        fn $target() {
            replay(stringify!($target), $target::run);
        }
    )+};
}

targets!(
    certificate_header = "../fuzz/targets/certificate_header.rs",
    feed_request = "../fuzz/targets/feed_request.rs",
    import = "../fuzz/targets/import.rs",
    jwe = "../fuzz/targets/jwe.rs",
    jws = "../fuzz/targets/jws.rs",
    log_filter = "../fuzz/targets/log_filter.rs",
    time = "../fuzz/targets/time.rs",
);

fn replay(target: &str, run: fn(&[u8])) {
    let folder = format!("{}/tests/fuzz/inputs/{target}", env!("CARGO_MANIFEST_DIR"));
    let inputs: Vec<_> =
        std::fs::read_dir(folder).unwrap().map(|file| std::fs::read(file.unwrap().path()).unwrap()).collect();
    assert!(!inputs.is_empty());
    inputs.iter().for_each(|input| (0..=input.len()).for_each(|length| run(&input[..length])));
}
