import assert from "node:assert/strict";
import { test } from "node:test";

import { eventually } from "../interop/frame/process.js";
import { Recipe } from "./recipe.js";

test("Vault", async (t) => {
  const recipe = await Recipe.follow(t, "vault", [8200, 8250]);
  const { reader } = recipe;

  /** Runs `vault login` in place of whoever was signed in, and gives what it printed. */
  async function login(username) {
    await reader.run("rm -f ~/.vault-token");
    const command = `vault login -method=oidc skip_browser=true listenaddress=127.0.0.1 port=${reader.ports[8250]}`;
    const program = await reader.leaveRunning(command, "…\nWaiting for OIDC authentication to complete...");
    await recipe.signIn(username, program.output.match(/http:\S+/)[0]);
    await eventually("vault login ends", () => /token_policies|Error authenticating/.test(program.output));
    await program.stop();
    return program.output;
  }
  const write = (pin) => reader.run(`vault kv put secret/till pin=${pin}`);
  const read = () => reader.run("vault kv get -field=pin secret/till");

  await t.test("alice writes a secret", async () => {
    assert.match(await login("alice"), /identity_policies +\["admins"\]/);
    await write(1234);
  });
  await t.test("bob reads it, and cannot change it", async () => {
    await login("bob");
    await assert.rejects(write(5678), /permission denied/);
    assert.equal(await read(), "1234");
  });
  await t.test("carol is refused", async () => {
    assert.match(await login("carol"), /Error authenticating/);
    await assert.rejects(read(), /permission denied/);
    await recipe.assertCarolWasRefused();
  });
  await t.test("a change of groups counts from the next sign-in", async () => {
    await recipe.handOver();
    await login("bob");
    await write(5678);
    await login("alice");
    await assert.rejects(write(1234), /permission denied/);
    assert.equal(await read(), "5678");
  });
});
