import { startsWithSegments } from "../../protocol/paths.ts";
import type { YamlNode } from "../config/yaml-source.ts";
import { Draft, escaped, targetOf } from "./draft.ts";
import { Section } from "./section.ts";

/** One rule of `ingress`. cloudflared uses the first that matches a request. */
interface Rule {
  hostname: string;
  /** A regular expression. */
  path: string | undefined;
  service: string;
  /** Its `originRequest`, over that of the file. */
  origin: Map<string, YamlNode>;
  unread: string[];
}

/** The keys of `originRequest` that keep no visitor out, and have no equivalent. */
const HARMLESS_KEY =
  /Timeout$|^(tcpKeepAlive|keepAliveConnections|noHappyEyeballs|originServerName|matchSNItoHost|disableChunkedEncoding|http2Origin|proxyAddress|proxyPort)$/;
const DEFAULT_PORTS: Record<string, string> = { ssh: "22", rdp: "3389", smb: "445", tcp: "7864" };
/** Without `ingress`, the settings of the one app have the names of their flags. */
const FLAG_KEYS = {
  "no-tls-verify": "noTLSVerify",
  "http-host-header": "httpHostHeader",
  "origin-ca-pool": "caPool",
};

/** Makes one tunnel of each hostname, so that each keeps rules of its own. */
export function readCloudflared(file: Section): Draft[] {
  const rules = readRules(file);
  const emails = file.texts("allowed-mail").flatMap((list) => list.trim().split(/\s*,\s*/));
  const hostnames = new Set(rules.filter((rule) => !isRefusal(rule)).map((rule) => rule.hostname));
  return Array.from(hostnames, (hostname) => {
    const draft = new Draft(hostname === "*" ? "default" : hostname);
    if (hostname !== "*") draft.hostname = hostname;
    readHostname(
      rules.filter((rule) => covers(rule.hostname, hostname)),
      draft,
    );
    if (emails.length > 0) draft.login(emails);
    return draft;
  });
}

function readRules(file: Section): Rule[] {
  const entriesOf = (node: YamlNode | undefined): [string, YamlNode][] =>
    node?.labelled("originRequest").entries() ?? [];
  const hostnameOf = (section: Section): string => section.text("hostname")?.toLowerCase() ?? "*";
  const shared = entriesOf(file.node("originRequest"));
  const rules = file.items("ingress").map((node): Rule => {
    const rule = new Section(node);
    return {
      hostname: hostnameOf(rule),
      path: rule.text("path"),
      service: rule.text("service") ?? "",
      origin: new Map([...shared, ...entriesOf(rule.node("originRequest"))]),
      unread: rule.unread,
    };
  });
  const service = rules.length === 0 && file.text("url");
  if (!service) return rules;

  const origin = new Map(shared);
  for (const [flag, key] of Object.entries(FLAG_KEYS)) {
    const node = file.node(flag);
    if (node) origin.set(key, node);
  }
  return [{ hostname: hostnameOf(file), path: undefined, service, origin, unread: [] }];
}

const isRefusal = ({ service }: Rule): boolean => service.startsWith("http_status:");

const covers = (pattern: string, hostname: string): boolean =>
  pattern.startsWith("*") ? hostname.endsWith(pattern.slice(1)) : pattern === hostname;

/** Reads the rules that a request for one hostname meets, in their order. */
function readHostname(rules: Rule[], draft: Draft): void {
  const prefixes: string[] = [];
  const missingPaths: string[] = [];
  for (const rule of rules) {
    const { path } = rule;
    if (isRefusal(rule)) {
      if (path === undefined) return;
      missingPaths.push(path);
      continue;
    }
    // A rule that is missing here matters if a later one would now answer in its place.
    for (const missing of missingPaths)
      draft.lose(`Requests for ${missing} were blocked or sent elsewhere, and now reach the app.`);

    const [protocol, target] = appOf(rule);
    readOrigin(rule, protocol, draft);
    if (path === undefined) {
      if (prefixes.length === 0) draft.protocol = protocol;
      if (target && protocol === draft.protocol) draft.target = target;
      else draft.note("Its last service was left out, because it is no HTTP app on a port.");
      return;
    }
    const prefix = prefixOf(path, draft);
    if (prefix === undefined || !target || protocol === "tcp") {
      draft.note(`The rule for ${path} was left out. A route takes a plain path and an HTTP app.`);
      missingPaths.push(path);
    } else if (!prefixes.some((earlier) => startsWithSegments(prefix, earlier))) {
      // Here the longest path wins, so a rule that an earlier one hid must stay out.
      prefixes.push(prefix);
      draft.add("route", [`${prefix || "/"}=${target}`]);
      draft.note("A route matches whole segments, from the start of the path.");
    }
  }
}

/** Returns the path prefix that a simple expression stands for, without a slash at its end. */
function prefixOf(pattern: string, draft: Draft): string | undefined {
  const [, path, end] =
    /^\^?((?:\/(?:[\w-]|\\\.)+)*)(\$|\/?(?:\.?\*\$?)?|\(\/\.\*\)\?\$|\(\/\|\$\))$/.exec(pattern) ??
    [];
  if (end === "$")
    draft.lose(`Only the path ${pattern} was open. A route also opens all under it.`);
  return path?.replaceAll("\\", "");
}

function appOf({ service, origin }: Rule): [Draft["protocol"], string | undefined] {
  const [, scheme = "", host = ""] = /^(tcp|ssh|rdp|smb):\/\/(.*)$/.exec(service) ?? [];
  if (scheme) {
    const address = /:\d+$/.test(host) ? host : `${host}:${DEFAULT_PORTS[scheme]}`;
    return ["tcp", targetOf(address, "tcp")];
  }
  const url = service.replace(/^ws(?=s?:)/, "http");
  const isUnchecked = origin.get("noTLSVerify")?.truth();

  return ["http", targetOf(isUnchecked ? url.replace(/^https:/, "https+insecure:") : url, "http")];
}

function readOrigin({ origin, unread }: Rule, protocol: Draft["protocol"], draft: Draft): void {
  const keep = (key: string, node: YamlNode): void => {
    const value = escaped(node.typed().trim());
    if (!value || protocol !== "http") return;
    if ((draft.keys.get(key) ?? value) !== value)
      draft.note(`Its routes had different values for ${key}. The last one is used for all.`);
    draft.keys.set(key, value);
  };
  for (const [key, node] of origin) {
    if (key === "httpHostHeader") keep("host_header", node);
    else if (key === "caPool") keep("ca_file", node);
    else if (key === "access")
      draft.lose("It was behind Cloudflare Access. Use require_login or allow_email.");
    else if (HARMLESS_KEY.test(key)) draft.leaveOut([key]);
    else if (key !== "noTLSVerify") draft.loseUnknown([key]);
  }
  draft.loseUnknown(unread);
}
