# Installs the SAML applications of this folder. It is sourced by tests/peers/setup.sh.

need_saml_peers() {
  need xmlsec1 xmlsec1
  need_apache
  [[ -f $ANNALIST_TEST_APACHE_MODULES/mod_auth_mellon.so ]] || install_debian mod_auth_mellon libapache2-mod-auth-mellon
  install_once pip_install tests/peers/saml/requirements.txt "$(realpath -m "$target_dir/peers/pysaml2")"
}
