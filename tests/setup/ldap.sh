# Finds or installs OpenLDAP. It is sourced at the top of the repository, after tools.sh.

# Installing Debian's `slapd` would start a server on port 389. So only what it depends on is installed, and the package
# itself is unpacked into the build directory, which runs none of its scripts.
unpack_slapd() {
  local download libraries
  # This also brings the package lists up to date.
  install_debian OpenLDAP ldap-utils
  download=$(mktemp -d)
  (cd "$download" && apt-get download -qq -o APT::Sandbox::User="$(id -un)" slapd) || fail "slapd could not be downloaded"
  mapfile -t libraries < <(dpkg-deb --field "$download"/slapd_*.deb Depends | tr , '\n' | awk '$1 ~ /^lib/ { print $1 }')
  install_debian OpenLDAP --no-upgrade "${libraries[@]}"
  mkdir -p "$1"
  dpkg-deb --extract "$download"/slapd_*.deb "$1"
  rm -r "$download"
}

# A build directory can outlive the machine's packages. `libslapi` is in the package itself.
has_libraries() { ! ldd "$1" | grep -v libslapi | grep -q 'not found'; }

# ANNALIST_TEST_OPENLDAP is the folder that has `usr/sbin/slapd`, `usr/lib/ldap` and `etc/ldap/schema`.
need_openldap() {
  export ANNALIST_TEST_OPENLDAP=${ANNALIST_TEST_OPENLDAP:-$(realpath -m "$target_dir/openldap")}
  need openssl openssl
  need ldapmodify ldap-utils
  [[ -x $ANNALIST_TEST_OPENLDAP/usr/sbin/slapd ]] && has_libraries "$ANNALIST_TEST_OPENLDAP/usr/sbin/slapd" && return
  unpack_slapd "$ANNALIST_TEST_OPENLDAP"
}
