// The plans that are run: our name for each, which is also its alias, the suite's name, and the variant.
const registered = { client_registration: "dynamic_client" };
const core = { server_metadata: "discovery", ...registered };
const logout = { response_type: "code", ...registered };

function connect(name, variant, id = name) {
  return { name, id: `oidcc-${id}-certification-test-plan`, variant };
}

function fapi(plan, authentication, binding, more) {
  const name = `fapi2-${plan}-${authentication === "mtls" ? "mtls" : "key"}-${binding}`;
  const client = { client_auth_type: authentication, sender_constrain: binding };
  const variant = { fapi_profile: "plain_fapi", openid: "openid_connect", ...client, ...more };
  return { name, id: `fapi2-${plan}-final-test-plan`, variant };
}

function signed(responseMode) {
  return { fapi_request_method: "signed_non_repudiation", fapi_response_mode: responseMode };
}

export const PLANS = [
  connect("config"),
  connect("basic", core),
  connect("implicit", core),
  connect("hybrid", core),
  connect("formpost-basic", core),
  connect("formpost-implicit", core),
  connect("formpost-hybrid", core),
  connect("dynamic", { response_type: "code" }),
  connect("rp-initiated-logout", logout),
  connect("backchannel-logout", logout, "backchannel-rp-initiated-logout"),
  connect("frontchannel-logout", logout, "frontchannel-rp-initiated-logout"),
  connect("session-management", logout),
  fapi("security-profile", "private_key_jwt", "dpop"),
  fapi("security-profile", "private_key_jwt", "mtls"),
  fapi("security-profile", "mtls", "dpop"),
  fapi("security-profile", "mtls", "mtls"),
  fapi("message-signing", "private_key_jwt", "dpop", signed("jarm")),
  fapi("message-signing", "mtls", "mtls", signed("plain_response")),
];
