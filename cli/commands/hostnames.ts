import type { Command } from "commander";
import * as routes from "../../protocol/api/hostnames.ts";
import { createTunnel } from "../../protocol/api/tunnels.ts";
import { nameProblem } from "../../protocol/names.ts";
import { collect } from "../api/api.ts";
import { EdgeRefusal } from "../api/edge-errors.ts";
import { printDone, printList, shortTime } from "../ui/table.ts";
import { findWorker } from "../workers/register.ts";
import { apiCommand, type ApiRun, commandGroup } from "./api-command.ts";
import { checkRelease } from "./check-release.ts";

export function subdomainCommands(): Command {
  return commandGroup("subdomain", "hold and free names", [
    apiCommand(
      {
        usage: "reserve <name>",
        summary: "hold a name indefinitely",
        example: "subdomain reserve shop",
      },
      async ({ api, output, args: [name] }) => {
        const subdomain = await api.call(routes.reserveSubdomain, { body: { name } });
        printDone(output, subdomain, `Reserved ${subdomain.url}`);
      },
    ),

    apiCommand(
      {
        usage: "release <name>",
        summary:
          "free a name now; a tunnel's own name takes the tunnel with it, unless it holds webhooks",
        example: "subdomain release shop",
      },
      async ({ api, output, args: [name] }) => {
        await checkRelease(api, name);
        const result = await api.call(routes.releaseSubdomain, { params: { name } });
        printDone(output, result, `Released ${name}.`);
        for (const warning of result.warnings ?? []) output.log("warn", warning);
      },
    ),

    apiCommand(
      {
        usage: "list",
        summary: "list the names that the context holds",
        example: "subdomain list",
      },
      async ({ api, output }) => {
        printList(
          output,
          await collect(api.each(routes.listSubdomains)),
          {
            NAME: (held) => held.name,
            HELD: (held) =>
              held.reserved ? "reserved" : held.protected ? "while protected" : "30 days after use",
            "LAST OPENED": (held) => shortTime(held.lastUsedAt),
            URL: (held) => held.url,
          },
          "No names are held. Reserve one with: tunnel subdomain reserve <name>",
        );
      },
    ),

    apiCommand(
      {
        usage: "check <name>",
        summary: "see whether a name is free",
        example: "subdomain check shop",
      },
      async ({ api, output, args: [name] }) => {
        const result = await api.call(routes.checkSubdomain, { params: { name } });
        const verdict = {
          free: "is available",
          yours: "is yours",
          taken: "is taken",
          invalid: result.problem,
        }[result.status];
        const others =
          result.suggestions.length > 0 ? ` These are free: ${result.suggestions.join(", ")}.` : "";
        printDone(output, result, `"${result.name}" ${verdict}.${others}`);
      },
    ),
  ]);
}

/** An agent cannot start with a domain that is not approved, so its tunnel may not exist yet. */
async function requestDomain({
  api,
  edge,
  output,
  args: [hostname, typed],
}: ApiRun<unknown>): Promise<routes.Domain> {
  const request = (tunnel: string): Promise<routes.Domain> =>
    api.call(routes.requestDomain, { body: { hostname, tunnel } });
  const name = typed.toLowerCase();
  try {
    return await request(name);
  } catch (error) {
    if (!(error instanceof EdgeRefusal && error.code === "not_found")) throw error;
    const worker = edge.context === "personal" ? undefined : await findWorker(api, name);
    if (worker) return request(worker.id);
    if (nameProblem(name)) throw error;
    const { id } = await api.call(createTunnel, { body: { subdomain: name } });
    output.log("info", `There was no tunnel ${name}, so it was created.`);
    return request(id);
  }
}

export function domainCommands(): Command {
  return commandGroup("domain", "serve a tunnel at a hostname of your own", [
    apiCommand(
      {
        usage: "add <hostname> <tunnel>",
        summary: "ask for a custom domain; an admin approves it",
        example: "domain add app.example.org staging",
      },
      async (run) => {
        const domain = await requestDomain(run);
        const next =
          domain.status === "pending"
            ? ` once an admin runs: tunnel domain approve ${domain.id}`
            : ".";
        printDone(run.output, domain, `${domain.hostname} serves ${domain.tunnel}${next}`);
      },
    ),

    apiCommand<{ all?: boolean }>(
      {
        usage: "list",
        summary: "list the context's custom domains",
        example: "domain list",
        options: (command) => command.option("--all", "everyone's (admins)"),
      },
      async ({ api, output, flags: { all = false } }) => {
        printList(
          output,
          await collect(api.each(routes.listDomains, { query: { all: String(all) } })),
          {
            HOSTNAME: (domain) => domain.hostname,
            ID: (domain) => domain.id,
            TUNNEL: (domain) => domain.tunnel,
            STATUS: (domain) => domain.status,
          },
          "There are no custom domains.",
        );
      },
    ),

    apiCommand(
      {
        usage: "approve <domain>",
        summary: "approve a custom domain, by hostname or id (admins)",
        example: "domain approve app.example.org",
      },
      async ({ api, output, args: [id] }) => {
        const domain = await api.call(routes.approveDomain, { params: { id } });
        printDone(
          output,
          domain,
          `${domain.hostname} serves ${domain.tunnel}, once Cloudflare sends its traffic to the edge.`,
        );
      },
    ),

    apiCommand(
      {
        usage: "rm <domain>",
        summary: "remove a custom domain, by hostname or id",
        example: "domain rm app.example.org",
      },
      async ({ api, output, args: [id] }) => {
        printDone(
          output,
          await api.call(routes.deleteDomain, { params: { id } }),
          `Removed ${id}.`,
        );
      },
    ),
  ]);
}
