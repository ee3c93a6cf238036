# Installs Samba's domain controller. It is sourced at the top of the repository, after tools.sh.

# Debian starts Samba's file and name servers as it installs them, unless this script of the machine forbids it.
SERVICE_POLICY=/usr/sbin/policy-rc.d

install_samba() (
  local verdict=0 service
  if [[ ! -e $SERVICE_POLICY ]]; then
    trap 'rm "$SERVICE_POLICY"' EXIT
    printf '#!/bin/sh\nexit 101\n' >"$SERVICE_POLICY"
    chmod 755 "$SERVICE_POLICY"
  fi
  "$SERVICE_POLICY" smbd start || verdict=$?
  ((verdict == 101)) || fail "Samba is missing, and $SERVICE_POLICY would let its services start. Install it yourself"
  install_debian Samba samba samba-ad-provision samba-dsdb-modules samba-vfs-modules
  # Nor are they to start with the machine.
  for service in smbd nmbd samba-ad-dc; do update-rc.d "$service" disable; done
)

need_samba() {
  ((EUID == 0)) || fail "Samba's test needs root, since a domain controller's ports are fixed at 389 and 636"
  need openssl openssl
  need ldapmodify ldap-utils
  [[ -x /usr/sbin/samba && -d /usr/share/samba/setup ]] || install_samba
}
