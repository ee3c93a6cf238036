// What tests/realms/acme.toml defines.
import { join } from "node:path";

export const ACME = join(import.meta.dirname, "../../realms/acme.toml");

export const ALICE = { username: "alice", password: "plum tree on the north wall" };
export const JURI = { username: "jüri", password: "õunapuu õitseb mais 🌸" };

export const WEB = {
  client_id: "web",
  client_secret: "web-secret-0123456789abcdefghijklmnopqrs",
  redirect_uris: ["https://portal.example/callback"],
  post_logout_redirect_uris: ["https://portal.example/bye"],
};
export const SPA = { client_id: "spa", redirect_uris: ["https://claims.example/callback"] };
export const BATCH = { client_id: "batch", client_secret: "batch-secret-0123456789abcdefghijklmnopq" };
export const BATCH_JWT = { ...BATCH, client_id: "batch-jwt" };
export const LEDGER = { client_id: "ledger", client_secret: "ledger-secret-0123456789abcdefghijklmnop" };
