import { nameProblem } from "../../protocol/names.ts";
import { NGROK_REGIONS } from "../config/other-tools.ts";
import { advice, type Line, type Meaning, words } from "./habit.ts";

// The habits whose meaning depends on their value. No advice quotes a value that may be a secret.

const LOG_LEVELS = new Map([
  ["trace", "debug"],
  ["warning", "warn"],
  ["crit", "error"],
  ["fatal", "error"],
  ["panic", "error"],
]);

export function logLevel(value: string): Meaning {
  const level = value.toLowerCase();
  return words("--log-level", LOG_LEVELS.get(level) ?? level);
}

export function region(value: string, { command }: Line): Meaning {
  const ours = NGROK_REGIONS.get(value.toLowerCase()) ?? value;
  if (command !== "start") return words("--region", ours);
  return advice("Give each tunnel in the file a region. To list them: tunnel regions");
}

export function logDestination(value: string, { command }: Line): Meaning {
  if (value === "false") return words();
  if (value === "stdout" || value === "stderr")
    return command === "start" ? words("--plain") : words();
  return advice("Redirect the output with >, or record each request with --log-file <path>.");
}

export function basicAuth(value: string): Meaning {
  if (!/:.*,.*:/.test(value)) return words("--auth", value);
  return advice("Give one user with --auth user:password, or several with --allow-user.");
}

function urlOf(value: string): URL | undefined {
  const text = value.includes("://")
    ? value
    : `https://${value.replace(/^:?(?=\d+\b[^.]*$)/, "localhost:")}`;
  return URL.canParse(text) ? new URL(text) : undefined;
}

/** The hostname that visitors use. Here its domain is the edge's, so only a bare name is the same. */
export function publicName(value: string): Meaning {
  if (!nameProblem(value.toLowerCase())) return words("--subdomain", value);
  const hostname = urlOf(value)?.hostname ?? "";
  if (hostname.endsWith(".internal"))
    return advice("A tunnel is public until it has a rule. Keep it closed with --require-login.");
  const [label = ""] = hostname.split(".");
  const name = nameProblem(label) || /^\d+$/.test(label) ? "<name>" : label;
  return advice(
    `Use --subdomain ${name}, which is a name under your edge's domain. For another domain, also run: tunnel domain add <hostname> ${name}`,
  );
}

/** For cloudflared `--url` is the app, and for ngrok it is the public address. */
export function url(value: string, { command, hasArgument }: Line): Meaning {
  const isApp = /^(https?:\/\/)?localhost\b|^http:\/\/|(^|:)\d+\/?$/i.test(value);
  if (hasArgument || value.includes(".ngrok")) return publicName(value);
  if (command === "http" && /^(tcp|ssh|rdp|smb):/i.test(value))
    return advice("Use: tunnel tcp <host:port>");
  if (isApp) return words(value);
  return advice("Give the app without a flag, and its name with --subdomain: tunnel http 3000");
}

/** The Stripe CLI gets events from Stripe itself. Here Stripe sends them to a tunnel's URL. */
export function forwardTo(value: string, { hasArgument }: Line): Meaning {
  const app = urlOf(value);
  const path = app && /^[\w/.-]+$/.test(app.pathname) ? app.pathname : "/";
  if (hasArgument && path === "/") return words("--to", value);

  const scheme = /^https:/i.test(value) ? "https://" : "";
  const target = app?.port ? `${scheme}${app.host}` : "<port>";
  if (hasArgument) return advice(`A copy keeps its own path. Use: --to ${target} --path ${path}`);
  return advice(
    `Add a tunnel's URL, with your path, as a webhook endpoint in Stripe's dashboard. To get one: tunnel http ${target} --inbox ${path}`,
  );
}
