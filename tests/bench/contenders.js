// All that can take a turn in a comparison. Each has a `name`, a `round(workload, seconds, profile)` and a `stop()`.
import { Relay } from "./latency.js";
import { measure } from "./load.js";
import { bareHashing, bareSigning } from "./peers/bare.js";
import { startHydra } from "./peers/hydra.js";
import { startKeycloak } from "./peers/keycloak.js";
import { startOidcProvider } from "./peers/oidc-provider.js";
import { profiled } from "./profile.js";
import { orStop, startWithPeople } from "./providers.js";
import { warmUp } from "./warm-up.js";

/** A server is frozen outside its rounds, so that its background work does not fall in another's. */
const server = (start) => async (launcher, options, workloads) => {
  const provider = await start(launcher, options);
  // A frozen process would not see the signal that ends it.
  const thaw = () => provider.signal("SIGCONT");
  process.on("exit", thaw);
  const contender = {
    get name() {
      return provider.name;
    },
    async round(workload, seconds, profile) {
      thaw();
      try {
        const load = await workload.load(provider, options);
        const round = () => measure(provider, load, seconds, options["load-core"]);
        const result = await profiled({ profile }, `${workload.title}: ${contender.name}`, provider.server, round);
        await workload.verify(provider, result.sample);
        provider.signal("SIGSTOP");
        return result;
      } catch (cause) {
        throw new Error(`${provider.name} failed at ${workload.id}`, { cause });
      }
    },
    stop() {
      process.off("exit", thaw);
      thaw();
      return provider.stop();
    },
  };
  await orStop(contender.stop, () => warmUp(contender, workloads, provider.warmUp ?? {}, options));
  return contender;
};

/** The relay costs time even when it holds nothing back, so both sides of this comparison have one. */
const throughRelay = (delayMs) => async (launcher, options) => {
  const relay = await Relay.start(options.postgres, delayMs);
  const provider = await orStop(() => relay.stop(), () => startWithPeople(launcher, { ...options, postgres: relay.url }));
  return {
    ...provider,
    get name() {
      return `${provider.name}, ${relay.meanDelayMs.toFixed(1)} ms away`;
    },
    stop: () => provider.stop().finally(() => relay.stop()),
  };
};

/** `start` gives it warm. One that `isKept` takes too long over that to be started for each comparison. */
export const CONTENDERS = {
  sqlite: { start: server((launcher, options) => startWithPeople(launcher, { ...options, postgres: null })) },
  postgres: { start: server(startWithPeople) },
  "distant-postgres": { start: server(throughRelay(2)) },
  "near-postgres": { start: server(throughRelay(0)) },
  "oidc-provider": { start: server(startOidcProvider) },
  keycloak: { start: server(startKeycloak), isKept: true },
  hydra: { start: server(startHydra), isKept: true },
  signing: { start: bareSigning, isBare: true },
  hashing: { start: bareHashing, isBare: true },
};
