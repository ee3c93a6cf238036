# A throw-away PostgreSQL cluster on a free loopback port. It is sourced after tools.sh.

postgres_url='' postgres_dir='' postgres_bin=''

# Debian keeps the server's programs off the PATH, in a folder for each version.
find_postgres() {
  local initdb
  initdb=$(command -v initdb || compgen -G '/usr/lib/postgresql/*/bin/initdb' | sort -V | tail -n 1) || return
  postgres_bin=$(dirname "$(realpath "$initdb")")
}

need_postgres_programs() {
  find_postgres || { install_debian PostgreSQL postgresql && find_postgres; }
  need psql postgresql-client
}

# PostgreSQL refuses to run as root.
in_cluster() (
  local as_owner=()
  if ((EUID == 0)); then as_owner=(setpriv --reuid nobody --regid "$(id -g nobody)" --clear-groups); fi
  cd "$postgres_dir" && "${as_owner[@]}" "$postgres_bin/$1" --pgdata data "${@:2}"
)

# Sets `postgres_url` to a superuser's URL. The caller runs `stop_postgres` and removes TMPDIR when it exits.
need_postgres() {
  local port password
  [[ -z $postgres_url ]] || return 0
  need_postgres_programs
  need_python
  # Below the ports that the system hands out by itself, and those of `freePort`.
  port=$((10000 + RANDOM % 10000))
  while (: <"/dev/tcp/127.0.0.1/$port") 2>/dev/null; do ((++port)); done
  password=$(python3 -c 'import secrets; print(secrets.token_hex())')

  postgres_dir=$(mktemp -d)
  echo "$password" >"$postgres_dir/password"
  if ((EUID == 0)); then chown -R nobody "$postgres_dir"; fi
  # Checking a SCRAM password would be a fifth of the server's work, since each test makes some thirty connections.
  in_cluster initdb --username annalist --pwfile password --auth md5 --encoding UTF8 --no-locale --no-sync >/dev/null
  cat >>"$postgres_dir/data/postgresql.conf" <<CONF
listen_addresses = '127.0.0.1'
port = $port
unix_socket_directories = ''
max_connections = 500
# The tests kill Annalist, never the database or the machine.
fsync = off
full_page_writes = off
CONF
  in_cluster pg_ctl start --silent --wait --log log || fail "PostgreSQL did not start: $(cat "$postgres_dir/log")"
  postgres_url=postgres://annalist:$password@127.0.0.1:$port/postgres
}

stop_postgres() {
  if [[ -f $postgres_dir/data/postmaster.pid ]]; then in_cluster pg_ctl stop --silent --wait --mode immediate; fi
}
