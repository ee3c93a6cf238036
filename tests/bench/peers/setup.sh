# Installs the providers that Annalist is measured beside. It is sourced at the top of the repository, after tools.sh.

source tests/peers/setup.sh

# The database is chosen when Keycloak is built, so the one of tests/peers is copied and built again.
keycloak_postgres_install() {
  install_once keycloak_install "$1" "$peers_dir/keycloak"
  rm -rf "$2"
  cp --recursive --dereference "$peers_dir/keycloak" "$2"
  rm "$2/.installed"
  keycloak_build "$2" postgres
}

need_keycloak() {
  need javac default-jdk-headless
  need mvn maven
  install_once keycloak_postgres_install tests/peers/keycloak/version.txt "$peers_dir/keycloak-postgres"
}

hydra_install() {
  has go || fail "Go 1.22 or later is missing. It installs Hydra"
  rm -rf "$2"
  mkdir -p "$2"
  cp "$1" "$2/go.mod"
  CGO_ENABLED=0 go build -C "$2" -mod=mod -buildvcs=false -o hydra github.com/ory/hydra/v2
}

need_hydra() { install_once hydra_install tests/bench/peers/hydra/go.mod "$peers_dir/hydra"; }
