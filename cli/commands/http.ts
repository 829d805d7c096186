import { Command, Option } from "commander";
import { Agent } from "../agent/agent.ts";
import { EdgeRefusal } from "../api/edge-errors.ts";
import { chooseEdge, type EdgeChoice } from "../config/choose-edge.ts";
import { withRememberedName } from "../config/remembered-names.ts";
import { Failure } from "../failure.ts";
import { Output, type OutputOptions } from "../ui/output.ts";
import { TunnelPrinter } from "../ui/tunnel-printer.ts";
import { withEdgeOptions, withOutputOptions } from "./shared-options.ts";
import { untilSignalled } from "./signals.ts";
import { agentOptionsFrom, type TunnelFlags, withTunnelOptions } from "./tunnel-options.ts";

interface HttpFlags extends TunnelFlags, EdgeChoice, OutputOptions {
  port?: string;
  new?: boolean;
  qr?: boolean;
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
  return withOutputOptions(withEdgeOptions(withTunnelOptions(command)))
    .option("--qr", "draw the URL as a QR code")
    .addHelpText(
      "after",
      "\nExamples:\n  tunnel http 3000\n  tunnel http 5173 --subdomain shop --route /api=4000",
    )
    .action(runHttp);
}

async function runHttp(argument: string | undefined, flags: HttpFlags): Promise<void> {
  const target = argument ?? flags.port;
  if (target === undefined || (argument !== undefined && flags.port !== undefined)) {
    throw new Failure(
      "invalid_target",
      "Give one target.",
      "For an app on port 3000: tunnel http 3000",
    );
  }
  const output = new Output(flags);
  const options = await agentOptionsFrom(target, flags);
  const edge = await chooseEdge(flags, output);
  const place = { directory: process.cwd(), isFresh: flags.new ?? false };
  const printer = new TunnelPrinter(output, { ...options, qr: flags.qr ?? false });
  const agent = new Agent(await withRememberedName(options, edge, place, output), (event) =>
    printer.print(event),
  );
  try {
    await untilSignalled(() => agent.close(), agent.run());
  } catch (error) {
    throw withAdvice(error);
  } finally {
    printer.offline();
    output.flush();
  }
}

/** The edge knows what is wrong; which flags help is known only here. */
function withAdvice(error: unknown): unknown {
  if (!(error instanceof EdgeRefusal)) return error;
  const advice = {
    name_taken: `These are free: ${error.suggestions.join(", ")}. Choose one with --subdomain.`,
    tunnel_in_use:
      "Take it over with --replace, share it by giving both agents --pool, or use another name with --subdomain or --new.",
  }[error.code];
  return advice ? new Failure(error.code, error.message, advice, { cause: error }) : error;
}
