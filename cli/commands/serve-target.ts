import { Option } from "commander";
import { formatTarget } from "../agent/target.ts";
import { Api } from "../api/api.ts";
import { withAdvice } from "../api/edge-errors.ts";
import { chooseEdge, type EdgeChoice } from "../config/choose-edge.ts";
import { withRememberedName } from "../config/remembered-names.ts";
import { specFrom, type TunnelFlags } from "../config/tunnel-flags.ts";
import type { Output } from "../ui/output.ts";
import { TunnelPrinter } from "../ui/tunnel-printer.ts";
import { serveOne } from "../watch/serve-one.ts";
import { Watchers, type WatchFlags } from "../watch/watchers.ts";
import { dashboardLinker } from "./sessions.ts";

export const newNameOption = (): Option =>
  new Option("--new", "make up a new name, in place of last time's").conflicts("subdomain");

export interface ServeTargetFlags extends EdgeChoice, WatchFlags {
  new?: boolean;
  qr?: boolean;
  dashboard?: boolean;
}

/** What `http`, `tcp`, `udp` and `p2p` all do. `madeUpSecret` is shown, since nobody else knows it. */
export async function serveTarget(
  target: string,
  given: TunnelFlags,
  flags: ServeTargetFlags,
  output: Output,
  madeUpSecret?: string,
): Promise<void> {
  const spec = await specFrom(target, given);
  const edge = await chooseEdge(flags, output);
  const place = {
    directory: process.cwd(),
    label: formatTarget(spec.target),
    isFresh: flags.new ?? false,
  };
  const options = await withRememberedName(spec, edge, place, output);
  const watchers = await Watchers.open(flags, output);
  watchers.add(new TunnelPrinter(output, { isLabelled: false, qr: flags.qr, madeUpSecret }));
  if (flags.dashboard) watchers.add(dashboardLinker(new Api(edge), output));
  try {
    await serveOne(spec.name ?? `:${spec.target.port}`, options, watchers);
  } catch (error) {
    throw withAdvice(error, ({ suggestions }) => ({
      name_taken: `These are free: ${suggestions.join(", ")}. Choose one with --subdomain.`,
      tunnel_in_use:
        "Take it over with --replace, share it by giving both agents --pool, or use another name with --subdomain or --new.",
    }));
  } finally {
    output.flush();
  }
}
