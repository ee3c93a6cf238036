# Installs the applications that tests/peers runs. It is sourced at the top of the repository, after tools.sh.
# Nothing joins the PATH here, where it would hide the other steps' programs: recipe.js knows these places.

peers_dir=$(realpath -m "$target_dir/peers")
source tests/peers/samba/setup.sh
source tests/peers/saml/setup.sh

conda_install() {
  has micromamba || fail "micromamba is missing. It installs the programs of $1 from conda-forge"
  micromamba create --quiet --yes --prefix "$2" --override-channels --channel conda-forge --file "$1"
}

# Running the project, with the run itself skipped, fetches all that a real run needs.
maven_install() {
  mkdir -p "$2"
  cp "$1" "$2/pom.xml"
  mvn --batch-mode --quiet --file "$2/pom.xml" -Dmaven.repo.local="$2/repository" -Dspring-boot.run.skip spring-boot:run
}

jars_install() {
  rm -rf "$2"
  mvn --batch-mode --quiet --file "$1" -Dmaven.repo.local="$peers_dir/maven/repository" -DoutputDirectory="$2" \
    dependency:copy-dependencies
}

# Keycloak would look for SSSD on the machine's D-Bus, so it is given one that is not there.
keycloak_build() {
  DBUS_SYSTEM_BUS_ADDRESS=unix:path=$1/no-bus JAVA_OPTS_APPEND=-XX:TieredStopAtLevel=1 "$1/bin/kc.sh" build --db "$2" >/dev/null
}

# Keycloak runs on Java 17 or later, as Spring does. Building it here saves that time at each start.
keycloak_install() {
  local version
  version=$(<"$1")
  rm -rf "$2"
  mkdir -p "$2"
  mvn --batch-mode --quiet -Dmaven.repo.local="$peers_dir/maven/repository" -DoutputDirectory="$2" \
    -Dartifact="org.keycloak:keycloak-quarkus-dist:$version:tar.gz" dependency:copy
  tar --extract --gzip --strip-components=1 --directory "$2" --file "$2/keycloak-quarkus-dist-$version.tar.gz"
  rm "$2/keycloak-quarkus-dist-$version.tar.gz"
  keycloak_build "$2" dev-file
}

witness_install() {
  local version
  version=$(<"$1")
  has go || fail "Go is missing. It installs litewitness, which needs 1.24 or later"
  GOBIN=$2/bin go install "filippo.io/torchwood/cmd/"{litewitness,witnessctl}"@$version"
}

need_peers() {
  need_npm_packages
  need_chromium
  need openssl openssl
  need javac default-jdk-headless
  need mvn maven
  need ssh-agent openssh-client
  need_samba
  need_saml_peers
  compgen -G '/usr/lib/*/rsyslog/lmnsd_gtls.so' >/dev/null || install_debian 'rsyslog with TLS' rsyslog rsyslog-gnutls
  install_once npm_install tests/peers/package-lock.json tests/peers/node_modules
  install_once pip_install tests/peers/requirements.txt "$peers_dir/python"
  install_once conda_install tests/peers/conda.txt "$peers_dir/conda"
  install_once maven_install tests/peers/pom.xml "$peers_dir/maven"
  install_once jars_install tests/peers/keycloak/api/pom.xml "$peers_dir/spring-api"
  install_once pip_install tests/peers/spark/requirements.txt "$peers_dir/spark"
  install_once jars_install tests/peers/spark/pom.xml "$peers_dir/s3a"
  install_once witness_install tests/peers/witness/version.txt "$peers_dir/witness"
  install_once keycloak_install tests/peers/keycloak/version.txt "$peers_dir/keycloak"
}
