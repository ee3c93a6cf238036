// What a command that imports people costs, until the search tables have them.
import { bytesWritten, diskBytes, memory, timeCommand, timed } from "./costs.js";
import { tenths, whole } from "./figures.js";
import { onConnections } from "./load.js";
import { account } from "./people.js";
import { Person } from "./person.js";
import { discovered } from "./providers.js";

/** The last of the people must then be able to sign in to `client`. Gives the command's report. */
export async function timeImport(store, { args, size, realm, client }, report, options) {
  const { server, catchUp } = store.provider;
  const [empty, written] = [await diskBytes(store, []), await bytesWritten(server)];
  const { seconds, peakMb, stdout } = await timeCommand(server, [...args, "--json"], { title: "Import", options });
  const all = seconds + (await timed(catchUp)).ms / 1000;
  report("Import, s", tenths(all));
  report("Users a second", whole(size / all));
  report("Written, MB", whole(((await bytesWritten(server)) - written) / 1e6));
  report("Peak memory of the server; of the command, MB", `${whole(await memory(server, "VmHWM"))}; ${whole(peakMb)}`);
  report("Growth of the store, MB", whole(((await diskBytes(store, [])) - empty) / 1e6));
  const { issuer, paths } = await discovered(server.issuer(realm));
  const pages = { ...paths, signIn: `${issuer.pathname}/signin` };
  await onConnections(issuer, (connection) => new Person(pages, connection).signIn(client, account(size - 1)), 1);
  return JSON.parse(stdout);
}
