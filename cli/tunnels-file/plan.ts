import { dirname } from "node:path";
import { labelOf } from "../agent/routes.ts";
import { protocolOf } from "../agent/target.ts";
import { Failure } from "../base/failure.ts";
import { type ChosenEdge, chooseEdge, type EdgeChoice } from "../profiles/choose-edge.ts";
import type { Observers } from "../run/observers.ts";
import { withRememberedName } from "../run/remembered-names.ts";
import type { Output } from "../ui/output.ts";
import type { Entry } from "./entry.ts";
import { readTunnelsFile, type TunnelsFile } from "./read.ts";
import type { DesiredTunnel } from "./tunnel-set.ts";

/** Returns the named entries, or all of them if no name is given. */
export function selectEntries({ entries }: TunnelsFile, names: string[]): Entry[] {
  const isCalled = (entry: Entry, name: string): boolean =>
    entry.name === name || entry.name === `:${name}`;
  const missing = names.find((name) => !entries.some((entry) => isCalled(entry, name)));
  if (missing !== undefined) {
    throw new Failure(
      "invalid_config",
      `There is no tunnel "${missing}" in the file. It has: ${entries.map(({ name }) => name).join(", ")}.`,
    );
  }
  return entries.filter(
    (entry) => names.length === 0 || names.some((name) => isCalled(entry, name)),
  );
}

export interface PlannerOptions {
  path: string;
  names: string[];
  /** These values come from flags and variables, and they override the file's. */
  choice: EdgeChoice;
  /** This applies if neither the choice nor the file names an edge. */
  defaultEdge?: EdgeChoice;
  observers: Observers;
  output: Output;
}

export const namesEdge = ({ server, token, profile }: EdgeChoice): boolean =>
  Boolean(server || token || profile);

/** Returns a function that reads the file and lists the tunnels that should run. It starts none. */
export function planner({
  path,
  names,
  choice,
  defaultEdge = {},
  observers,
  output,
}: PlannerOptions): () => Promise<DesiredTunnel[]> {
  // Each edge is chosen once, so that a later `tunnel profile use` does not move running tunnels.
  const edges = new Map<string, ChosenEdge>();

  return async () => {
    const file = await readTunnelsFile(path);
    for (const warning of file.warnings) output.warnOnce(warning);
    // A token from the environment must not be sent to a server that the file names.
    const source = [choice, file.edge].find(namesEdge) ?? defaultEdge;
    const { server, token, profile } = source;
    const wanted: DesiredTunnel[] = [];
    for (const { name, isNamed, context: own, spec } of selectEntries(file, names)) {
      const context = own ?? (choice.context || file.edge.context || source.context);
      const edgeKey = JSON.stringify([server, token, profile, context]);
      const edge =
        edges.get(edgeKey) ?? (await chooseEdge({ server, token, profile, context }, output));
      edges.set(edgeKey, edge);

      const label = isNamed ? `name ${name}` : labelOf(spec);
      const place = { directory: dirname(path), label, isFresh: false };
      const identity = JSON.stringify([edgeKey, spec.name ?? label, protocolOf(spec.target)]);
      const options = await withRememberedName(observers.adaptSpec(spec), edge, place, output);
      // A new agent gives a new warning. A warning that has only moved to another line is not new.
      const warnings = spec.warnings?.map((warning) => warning.replaceAll(/\d/g, ""));
      wanted.push({
        name,
        inspects: spec.sampleBytes > 0,
        identity,
        fingerprint: identity + JSON.stringify({ ...spec, warnings }),
        options,
      });
    }
    return wanted;
  };
}
