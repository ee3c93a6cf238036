// What is measured beside what, and the ratio that Annalist aims for.
import { CONTENDERS } from "./contenders.js";
import { WORKLOADS } from "./workloads.js";

/** `ours` and the keys of `targets` are contenders. With `either`, meeting one of the targets is enough. */
const COMPARISONS = [
  { work: "reference", ours: "sqlite", targets: { "oidc-provider": 4 } },
  { work: "jwt", ours: "sqlite", targets: { "oidc-provider": 1.5, signing: 0.8 } },
  { work: "introspection", ours: "sqlite", targets: { "oidc-provider": 15 } },
  { work: "first-use", ours: "sqlite", targets: { "oidc-provider": 2 } },
  { work: "userinfo", ours: "sqlite", targets: { "oidc-provider": 12 } },
  { work: "code", ours: "sqlite", targets: { "oidc-provider": 1.5 } },
  { work: "refresh", ours: "sqlite", targets: { "oidc-provider": 1.5 } },
  { work: "latency", ours: "distant-postgres", targets: { "near-postgres": 0.9 } },
  { work: "reference", ours: "postgres", targets: { hydra: 20 } },
  { work: "jwt", ours: "postgres", targets: { keycloak: 4.5, hydra: 8 } },
  { work: "introspection", ours: "postgres", targets: { keycloak: 20, hydra: 50 } },
  { work: "code", ours: "postgres", targets: { keycloak: 5, signing: 0.8 }, either: true },
  { work: "refresh", ours: "postgres", targets: { keycloak: 5, signing: 0.8 }, either: true },
  { work: "password", ours: "postgres", targets: { keycloak: null, hashing: 0.9 } },
];

export const PEERS = [...new Set(COMPARISONS.flatMap(({ targets }) => Object.keys(targets)))];

/** The comparisons of these workloads with these peers. Bare signing and hashing take seconds, so they stay beside a peer. */
export function choose(works, peers) {
  return COMPARISONS.flatMap(({ work, ...comparison }) => {
    const all = Object.keys(comparison.targets);
    if (!works.includes(work) || !all.some((peer) => peers.includes(peer))) return [];
    const beside = all.filter((peer) => peers.includes(peer) || CONTENDERS[peer].isBare);
    return { ...comparison, workload: WORKLOADS.find(({ id }) => id === work), beside };
  });
}
