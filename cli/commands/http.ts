import { Command, Option } from "commander";
import { formatTarget } from "../agent/target.ts";
import { Api } from "../api/api.ts";
import { withAdvice } from "../api/edge-errors.ts";
import { chooseEdge, type EdgeChoice } from "../config/choose-edge.ts";
import { withRememberedName } from "../config/remembered-names.ts";
import { specFrom } from "../config/tunnel-flags.ts";
import { Failure } from "../failure.ts";
import { Output, type OutputOptions } from "../ui/output.ts";
import { TunnelPrinter } from "../ui/tunnel-printer.ts";
import { serveOne } from "../watch/serve-one.ts";
import { type WatchFlags, Watchers } from "../watch/watchers.ts";
import { dashboardLinker } from "./sessions.ts";
import { withEdgeOptions, withOutputOptions, withWatchOptions } from "./shared-options.ts";
import { givenFlags, withTunnelOptions } from "./tunnel-options.ts";

interface HttpFlags extends EdgeChoice, OutputOptions, WatchFlags {
  port?: string;
  new?: boolean;
  qr?: boolean;
  dashboard?: boolean;
}

export function httpCommand(): Command {
  const command = new Command("http")
    .summary("give a local HTTP service a public URL")
    .description("Give a local HTTP service a public URL. WebSockets and streams pass too.")
    .argument("[target]", "a port, host:port, or an http, https, https+insecure or h2c URL")
    .optionsGroup("App:")
    .option("--port <port>", "the same as giving a port as the target")
    .optionsGroup("Tunnel:")
    .addOption(
      new Option("--new", "make up a new name, in place of last time's").conflicts("subdomain"),
    );
  return withOutputOptions(withWatchOptions(withEdgeOptions(withTunnelOptions(command))))
    .option("--qr", "draw the URL as a QR code")
    .option("--dashboard", "print a link that opens the dashboard, signed in")
    .addHelpText(
      "after",
      "\nExamples:\n  tunnel http 3000\n  tunnel http 5173 --subdomain shop --route /api=4000",
    )
    .action(runHttp);
}

async function runHttp(
  argument: string | undefined,
  flags: HttpFlags,
  command: Command,
): Promise<void> {
  const target = argument ?? flags.port;
  if (target === undefined || (argument !== undefined && flags.port !== undefined)) {
    throw new Failure(
      "invalid_target",
      "Give one target.",
      "For an app on port 3000: tunnel http 3000",
    );
  }
  const output = new Output(flags);
  const spec = await specFrom(target, givenFlags(command));
  const edge = await chooseEdge(flags, output);
  const place = {
    directory: process.cwd(),
    label: formatTarget(spec.target),
    isFresh: flags.new ?? false,
  };
  const options = await withRememberedName(spec, edge, place, output);
  const watchers = await Watchers.open(flags, output);
  watchers.add(new TunnelPrinter(output, { isLabelled: false, qr: flags.qr }));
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
