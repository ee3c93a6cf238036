# Sourced by the benchmarks that have no peer.

# Runs a benchmark's script with its arguments. It builds Annalist for deployment, unless ANNALIST_BINARY names a build.
measure() {
  need_node 22.0.0
  need_npm_packages
  if [[ -z ${ANNALIST_BINARY:-} ]]; then
    need_rust
    cargo build --profile dist --locked
    export ANNALIST_BINARY=${target_dir:?}/dist/annalist
  fi
  # The stores must be on a real disk, and /tmp is often in memory.
  TMPDIR=$(mktemp -d /var/tmp/annalist-bench.XXXXXX)
  chmod 711 "$TMPDIR"
  export TMPDIR
  trap 'rm -rf "$TMPDIR"' EXIT
  node "$@"
}
