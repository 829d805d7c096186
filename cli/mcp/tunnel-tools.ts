import * as z from "zod";
import { Connection, listConnections } from "../../protocol/api/activity.ts";
import { Reference } from "../../protocol/api/fields.ts";
import { listRegions, Region } from "../../protocol/api/status.ts";
import { closeTunnel } from "../../protocol/api/tunnels.ts";
import { serveCommand } from "../../protocol/formats/serve-snippets.ts";
import { MAX_LABEL_LENGTH } from "../../protocol/names.ts";
import { Protocol } from "../../protocol/protocols.ts";
import { isLoopback } from "../base/loopback.ts";
import { checkedName } from "../options/tunnel-spec.ts";
import { AccessResult, accessResult, settingsToKeep } from "./protections.ts";
import { type Tool, tool } from "./tool.ts";
import { tunnelPage } from "./tunnel-page.ts";

/** p2p is left out: its secret would have to pass through the prompt. */
const TunnelInput = z.object({
  local_port: z.int().min(1).max(65_535).describe("The port of the service on this machine"),
  protocol: Protocol.exclude(["p2p"]).default("http"),
  subdomain: z
    .string()
    .min(1)
    .max(MAX_LABEL_LENGTH)
    .optional()
    .describe("The tunnel's name. Without one, a made-up name is kept for this port"),
  region: Region.optional().describe("Where to place a new tunnel; see list_regions"),
});

export const limit = z.int().min(1).max(100).default(25);
export const cursor = z.string().max(300).optional().describe("`next` from the page before");

export const TUNNEL_TOOLS: Tool[] = [
  tool(
    {
      name: "create_tunnel",
      description:
        "Give a service on this machine a URL, until close_tunnel or the end of this server. Anyone who has an HTTP tunnel's URL can reach the service, unless `access` says otherwise; TCP and UDP tunnels are private.",
      effect: "exposes",
      input: TunnelInput,
      result: z.object({
        public_url: z.string(),
        tunnel_id: z.string(),
        protocol: z.string(),
        connect_command: z
          .string()
          .optional()
          .describe("What reaches a TCP or UDP tunnel from another machine"),
        note: z.string().optional(),
        ...AccessResult.shape,
        warnings: z.array(z.string()).describe("Tell these to the user"),
      }),
    },
    async ({ local_port: port, ...options }, context) => {
      const { online, ruleWarnings } = await context.open({ port, ...options });
      const { url, id, protocol, connect } = online;
      const note = isLoopback(new URL(url).hostname)
        ? "The edge is a local one, so this URL works on this machine only. For a public one, the user runs: tunnel setup"
        : undefined;
      return {
        public_url: url,
        tunnel_id: id,
        protocol,
        connect_command: connect,
        note,
        ...accessResult(online),
        warnings: ruleWarnings,
      };
    },
  ),
  tool(
    {
      name: "list_tunnels",
      description: "List the user's tunnels, or only those that are online.",
      effect: "reads",
      input: z.object({
        online: z
          .boolean()
          .optional()
          .describe("True lists only the tunnels that are online, and false only the others"),
        limit,
        cursor,
      }),
      result: z.object({
        tunnels: z.array(
          z.object({
            tunnel_id: z.string(),
            name: z.string(),
            public_url: z.string(),
            protocol: z.string(),
            state: z.string(),
            opened_here: z.boolean(),
            ...AccessResult.shape,
            webhooks_waiting: z.int().optional(),
            webhooks_set_aside: z.int().optional(),
          }),
        ),
        next: z.string().nullable(),
      }),
    },
    async (query, context) => {
      const { items, next } = await tunnelPage(await context.api(), query);
      const tunnels = items.map((tunnel) => ({
        tunnel_id: tunnel.id,
        name: tunnel.name,
        public_url: tunnel.url,
        protocol: tunnel.protocol,
        state: tunnel.state,
        opened_here: context.opened(tunnel.id) !== undefined,
        ...accessResult(tunnel),
        webhooks_waiting: tunnel.backlog?.waiting,
        webhooks_set_aside: tunnel.backlog?.setAside,
      }));
      return { tunnels, next };
    },
  ),
  tool(
    {
      name: "close_tunnel",
      description:
        "Take a tunnel offline, whoever is serving it. Its name, history and undelivered webhooks are kept, and its inbox still accepts new ones.",
      effect: "ends",
      input: z.object({ tunnel_id: Reference.describe("Its id or name") }),
      result: z.object({ tunnel_id: z.string(), closed: z.boolean() }),
    },
    async ({ tunnel_id: reference }, context) => {
      const own = context.opened(reference);
      await own?.close();
      const { id } =
        own ?? (await (await context.api()).call(closeTunnel, { params: { id: reference } }));
      return { tunnel_id: id, closed: true };
    },
  ),
  tool(
    {
      name: "get_connection_info",
      description:
        "Give the command that opens a tunnel from a terminal, for one that should outlast this server. It repeats the rules that the named tunnel's last agent brought, and opens no tunnel.",
      effect: "reads",
      input: TunnelInput,
      result: z.object({ command: z.string(), note: z.string().optional() }),
    },
    async ({ local_port: port, protocol, subdomain, region }, context) => {
      const flags = {
        subdomain: subdomain && checkedName(subdomain),
        region,
        ...context.edgeFlags,
      };
      const words = Object.entries(flags).flatMap(([flag, value]) =>
        value ? [`--${flag}`, value] : [],
      );
      const { settings, notes } = flags.subdomain
        ? await settingsToKeep(context, flags.subdomain, protocol)
        : { settings: [], notes: [] };
      return {
        command: serveCommand(["tunnel", protocol, String(port), ...words], settings),
        note: notes.join(" ") || undefined,
      };
    },
  ),
  tool(
    {
      name: "get_tunnel_history",
      description:
        "List when tunnels were connected, by whom, and why each connection ended; newest first. For requests, use list_requests.",
      effect: "reads",
      input: z.object({ protocol: Protocol.optional(), limit, cursor }),
      result: z.object({ connections: z.array(Connection), next: z.string().nullable() }),
    },
    async (query, context) => {
      const { items, next } = await (await context.api()).call(listConnections, { query });
      return { connections: items, next };
    },
  ),
  tool(
    {
      name: "list_regions",
      description: "List the regions in which a tunnel can ask to be placed.",
      effect: "reads",
      input: z.object({}),
      result: z.object({ regions: z.array(z.object({ id: z.string(), name: z.string() })) }),
    },
    async (_input, context) => ({ regions: (await (await context.api()).call(listRegions)).items }),
  ),
];
