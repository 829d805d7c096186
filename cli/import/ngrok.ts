import { basename, resolve } from "node:path";
import { NGROK_REGIONS, POLICY_PHASES } from "../config/other-tools.ts";
import { YamlSource } from "../config/yaml-source.ts";
import { splitHeader } from "../options/header-flags.ts";
import { Draft, escaped, targetOf } from "./draft.ts";
import { oauth, readPolicy, verifyWebhook } from "./ngrok-policy.ts";
import { readSource } from "./read-source.ts";
import { Section } from "./section.ts";

/** The settings of a tunnel that keep no visitor out, and have no equivalent. */
const HARMLESS_KEYS = [
  "metadata",
  "description",
  "schemes",
  "bind_tls",
  "compression",
  "circuit_breaker",
  "proxy_proto",
  "remote_addr",
  "remote_port",
];

/** Reads a config of any version, or a traffic policy by itself. */
export async function readNgrok(file: Section, directory: string): Promise<Draft[]> {
  if (POLICY_PHASES.some((phase) => file.keys.includes(phase))) return [readLonePolicy(file)];

  file.take("version");
  const theirRegion = file.text("region") ?? "auto";
  const region = NGROK_REGIONS.get(theirRegion.toLowerCase());
  const tunnels = new Section(file.node("tunnels"));
  const named = tunnels.keys.map((name) => ({ name, fields: new Section(tunnels.node(name)) }));
  const endpoints = file.items("endpoints").map((node, index) => {
    const fields = new Section(node);
    return { name: fields.text("name") ?? `endpoint-${index + 1}`, fields };
  });

  const drafts: Draft[] = [];
  for (const { name, fields } of [...named, ...endpoints]) {
    const draft = new Draft(name);
    readAddresses(fields, draft);
    if (region) draft.keys.set("region", region);
    else if (theirRegion !== "auto") draft.leaveOut(["region"]);
    readAccess(fields, draft);
    readRequests(fields, draft);
    await readPolicies(fields, draft, directory);
    draft.leaveOut(fields.take(...HARMLESS_KEYS));
    draft.loseUnknown(fields.unread);
    drafts.push(draft);
  }
  return drafts;
}

function readLonePolicy(policy: Section): Draft {
  const draft = new Draft("app");
  draft.target = "${PORT}";
  draft.note("A policy names no app. Write its port in the file, or set the variable PORT.");
  readPolicy(policy, draft);
  draft.loseUnknown(policy.unread);
  return draft;
}

/** Reads the public address and the app's, which each version of the format spells differently. */
function readAddresses(fields: Section, draft: Draft): void {
  const upstream = fields.section("upstream");
  const first = readFirstVersion(fields, draft);
  const [, scheme, host] = /^(?:(\w+):\/\/)?(?:.*@)?([^:/]*)/.exec(fields.text("url") ?? "") ?? [];
  const protocol = (first?.protocol ?? fields.text("proto") ?? scheme ?? "http").toLowerCase();
  const names = ["domain", "hostname", "subdomain"].map((key) => fields.text(key));
  const hostname = (host || names.find(Boolean) || first?.hostname)?.toLowerCase();

  draft.protocol = protocol.startsWith("http") ? "http" : "tcp";
  draft.hostname = hostname?.includes(".tcp.") ? undefined : hostname;
  if (protocol === "tls") draft.keys.set("tls_passthrough", true);
  const bindings = [...fields.texts("bindings"), ...fields.texts("binding")];
  if (hostname?.endsWith(".internal") || bindings.some((binding) => binding !== "public"))
    draft.lose("It was not public. Protect it here, for example with require_login: true.");

  const address = first?.address ?? fields.text("addr") ?? upstream.text("url") ?? "";
  const target = targetOf(withPort(address, draft.protocol), draft.protocol);
  const appProtocols = [upstream.text("protocol"), fields.text("app_protocol")];
  const isH2c = appProtocols.includes("http2") && /^(\d+$|http:)/.test(target ?? "");
  draft.target = isH2c
    ? target?.replace(/^(?=\d)/, "http://localhost:").replace("http", "h2c")
    : target;
  draft.leaveOut(upstream.take("proxy_protocol"));
  if (target?.startsWith("https:"))
    draft.note("Tunnel checks the app's certificate. Give ca_file, or use https+insecure://.");
}

/** ngrok takes a host with no port, and assumes HTTPS on port 443. */
function withPort(address: string, protocol: Draft["protocol"]): string {
  if (protocol === "tcp") return address.replace(/^tls:/, "tcp:");
  if (/^([^/]*:)?443$/.test(address)) return `https://${address.replace(/^:?443$/, "localhost")}`;
  return /^[a-z][\w.-]*$|^[\d.]+\.\d+$/i.test(address) ? `http://${address}` : address;
}

/** ngrok 1 has a map from protocols to apps, and takes the tunnel's name as its hostname. */
function readFirstVersion(
  fields: Section,
  draft: Draft,
): { protocol: string; address: string | undefined; hostname: string } | undefined {
  if (!fields.node("proto")?.isMap) return undefined;
  const apps = new Section(fields.node("proto"));
  const protocol = apps.keys.find((key) => key === "https") ?? apps.keys[0] ?? "http";
  const address = apps.text(protocol);
  draft.leaveOut(
    apps.keys.filter((key) => apps.text(key) !== address).map((key) => `proto.${key}`),
  );
  return { protocol, address, hostname: draft.name };
}

function readAccess(fields: Section, draft: Draft): void {
  draft.basicAuth([...fields.texts("basic_auth"), ...fields.texts("auth")]);
  for (const key of ["ip_restriction", "ip_restrictions"]) {
    const ranges = fields.section(key);
    draft.addresses(ranges.texts("allow_cidrs"), ranges.texts("deny_cidrs"));
  }
  if (fields.node("oauth")) {
    const config = fields.section("oauth");
    const domains = config.texts("allow_domains").map((domain) => domain.replace(/^@?/, "*@"));
    oauth(config, draft, [...config.texts("allow_emails"), ...domains]);
  }
  for (const key of ["verify_webhook", "webhook_verification"]) {
    if (fields.node(key)) verifyWebhook(fields.section(key), draft);
  }
  if (fields.node("oidc"))
    draft.lose("It had an oidc login. Add that provider to the edge, and use allow_claim.");
  if (fields.take("mutual_tls_cas", "client_cas").length > 0)
    draft.lose("It asked for client certificates. List their fingerprints in client_cert.");
  if (fields.node("labels"))
    draft.lose("It had labels, so its rules are in ngrok's dashboard and not in the file.");
}

function readRequests(fields: Section, draft: Draft): void {
  const hostHeader = fields.text("host_header");
  const keepsHistory = fields.truth("inspect");
  if (fields.truth("pooling_enabled")) draft.keys.set("pool", true);
  if (draft.protocol !== "http") return;
  if (hostHeader) draft.keys.set("host_header", escaped(hostHeader));
  if (keepsHistory === false) draft.keys.set("history", false);

  const sections = [
    ["requestHeader", fields.section("request_header")],
    ["responseHeader", fields.section("response_header")],
  ] as const;
  for (const [option, edits] of sections) {
    for (const name of edits.texts("remove")) draft.header(option, name, "");
    for (const item of edits.items("add")) {
      // Without quotes, YAML reads `name: value` as a map.
      const lines = item.isMap
        ? item.entries().map(([name, value]) => `${name}: ${value.typed()}`)
        : [item.typed()];
      for (const [name = "", value] of lines.map((line) => splitHeader(line) ?? []))
        draft.header(option, name, value ?? "");
    }
  }
}

async function readPolicies(fields: Section, draft: Draft, directory: string): Promise<void> {
  const roots = ["traffic_policy", "policy"].flatMap((key) => {
    const node = fields.node(key);
    if (!node) return [];
    return node.isMap ? node : new YamlSource(key, Buffer.from(node.typed())).root;
  });
  for (const path of [...fields.texts("traffic_policy_file"), ...fields.texts("policy_file")]) {
    const source = await readSource(resolve(directory, path)).catch(() => undefined);
    if (source?.isMap) roots.push(source);
    else draft.lose(`Its traffic policy, ${basename(path)}, could not be read.`);
  }
  for (const policy of roots.map((root) => new Section(root))) {
    policy.take("enabled");
    readPolicy(policy, draft);
    draft.loseUnknown(policy.unread);
  }
}
