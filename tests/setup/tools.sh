# Finds or installs the programs and packages that the checks need. It is sourced at the top of the repository.

target_dir=${CARGO_TARGET_DIR:-$PWD/target}
export npm_config_audit=false npm_config_fund=false npm_config_update_notifier=false

fail() {
  echo "error: $*" >&2
  exit 2
}

has() { command -v "$1" >/dev/null; }

# Usage: install_debian WHAT_IS_MISSING PACKAGE...
install_debian() {
  local missing=$1 as_root=(env DEBIAN_FRONTEND=noninteractive)
  shift
  has apt-get || fail "$missing is missing. Install it and run this again; Debian has it in: $*"
  if ((EUID != 0)); then
    has sudo || fail "$missing is missing, and there is no sudo. As root, run: apt-get install $*"
    as_root=(sudo "${as_root[@]}")
  fi
  echo "Installing $*"
  "${as_root[@]}" apt-get update -qq || echo "warning: the package lists could not be updated" >&2
  "${as_root[@]}" apt-get install -qq -y --no-install-recommends -o DPkg::Lock::Timeout=300 "$@" >/dev/null ||
    fail "$missing is missing, and this failed: apt-get install $*"
}

# Usage: need PROGRAM PACKAGE...
need() { has "$1" || install_debian "$@"; }

need_rust() {
  has cargo || fail "Rust is missing. Install it from https://rustup.rs"
  need cc build-essential
}

# Builds the Rust tests, and with them the binary that the other tests run.
build_tests() { cargo test --workspace --locked --no-run; }

# Usage: in_background COMMAND... It gets a process group of its own, whose id is `$!`, so that it can be ended whole.
in_background() {
  set -m
  "$@" </dev/null &
  set +m
}

end_background() {
  local job
  for job in $(jobs -pr); do kill -- "-$job" 2>/dev/null || true; done
  wait
}

# It goes into the build directory: ready-made from conda-forge if `micromamba` is installed, or else compiled.
need_cargo_deny() {
  local version=0.19.0 home=$target_dir/cargo-deny
  PATH=$home/bin:$PATH
  if has cargo-deny; then return; fi
  echo "Installing cargo-deny $version into $home"
  if has micromamba; then
    micromamba create --quiet --yes --prefix "$home" --override-channels --channel conda-forge "cargo-deny=$version"
  else
    env -u RUSTC_WORKSPACE_WRAPPER -u CARGO_TARGET_DIR cargo install --locked --debug --root "$home" "cargo-deny@$version"
  fi
}

has_node() {
  has node && [[ $(printf '%s\n' "v$1" "$(node --version)" | sort -V | head -n 1) == "v$1" ]]
}

# Usage: need_node OLDEST_VERSION. If the machine's Node is older, a newer one goes into the build directory.
need_node() {
  local major=22 home=$target_dir/node
  need npm npm
  if has_node "$1"; then return; fi
  PATH=$home/bin:$PATH
  if has_node "$1"; then return; fi
  echo "Installing Node $major into $home"
  if has micromamba; then
    micromamba create --quiet --yes --prefix "$home" --override-channels --channel conda-forge "nodejs=$major"
  else
    npm install --global --prefix "$home" "node@$major"
  fi
  hash -r
  has_node "$1" || fail "Node $1 or later is missing"
}

# Usage: install_once INSTALLER LIST FOLDER. Runs `INSTALLER LIST FOLDER`, unless the folder already has that very list.
install_once() {
  if cmp -s "$2" "$3/.installed"; then return; fi
  "$@"
  cp "$2" "$3/.installed"
}

npm_install() { (cd "$(dirname "$1")" && npm ci --ignore-scripts); }

need_npm_packages() {
  need_node 20.19.0
  install_once npm_install tests/package-lock.json tests/node_modules
}

need_python() {
  need python3 python3
  python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || fail "Python 3.11 or later is missing"
}

pip_install() {
  need_python
  python3 -c 'import ensurepip' 2>/dev/null || install_debian "Python's venv module" python3-venv
  python3 -m venv --clear "$2"
  "$2/bin/python" -m pip install --quiet --disable-pip-version-check --requirement "$1"
}

need_python_packages() {
  install_once pip_install tests/setup/requirements.txt "$PWD/tests/.venv"
  PATH=$PWD/tests/.venv/bin:$PATH
}

need_chromium() {
  [[ -z ${ANNALIST_TEST_CHROMIUM:-} ]] || return 0
  need chromium chromium fonts-dejavu-core
  ANNALIST_TEST_CHROMIUM=$(command -v chromium)
  export ANNALIST_TEST_CHROMIUM
}

# `apache2-bin` is the program alone, without the service that would listen on port 80.
need_apache() {
  export ANNALIST_TEST_APACHE=${ANNALIST_TEST_APACHE:-/usr/sbin/apache2}
  export ANNALIST_TEST_APACHE_MODULES=${ANNALIST_TEST_APACHE_MODULES:-/usr/lib/apache2/modules}
  [[ -x $ANNALIST_TEST_APACHE && -f $ANNALIST_TEST_APACHE_MODULES/mod_auth_openidc.so ]] ||
    install_debian "Apache with mod_auth_openidc" apache2-bin libapache2-mod-auth-openidc
}

need_nginx() {
  PATH=$PATH:/usr/sbin
  need nginx nginx
}

# With OpenSC, which says what a token holds, and libfaketime, which spares a move the wait for clients' caches.
need_softhsm() {
  local faketime=${ANNALIST_TEST_FAKETIME:-/usr/lib/*/faketime/*}
  if has softhsm2-util && has pkcs11-tool && compgen -G "$faketime" >/dev/null; then return; fi
  install_debian "SoftHSM2, OpenSC or libfaketime" softhsm2 opensc libfaketime
}
