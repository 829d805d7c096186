// Finds what a zone serves apart from the edge, and what the edge's route would do to it.
import { dnsRecord, namesIn } from "../../protocol/formats/zone.ts";
import { KiB } from "../../protocol/limits.ts";
import { CONTROL_NAME, isLabel } from "../../protocol/names.ts";
import { Failure } from "../base/failure.ts";
import { type Hosts, WORKER_NAME } from "./deployed-state.ts";
import type { DnsRecord, Zone } from "./zone.ts";

/** Cloudflare's limit for one variable. */
const MAX_LIST_BYTES = 5 * KiB;

export interface NameChanges {
  exclude?: string[];
  include?: string[];
}

const sorted = (names: string[]): string[] => [...new Set(names)].toSorted();
const hostOf = (pattern: string): string =>
  pattern.toLowerCase().replace(/^https?:\/\/|\/.*$/g, "");
/** The pattern `*shop.example.com` matches `shop.example.com` too. */
const namedHostOf = (pattern: string): string => hostOf(pattern).replace(/^\*(?!\.)/, "");
const isTunnelName = (name: string): boolean => isLabel(name) && name !== CONTROL_NAME;

/** Applies the operator's changes to the edge's lists, and adds the names that the zone uses. */
export function chooseNames(
  domain: string,
  before: Hosts,
  changes: NameChanges,
  zone: Zone | undefined,
): Hosts {
  const exclude = checkedNames("--exclude", changes.exclude, domain);
  const include = checkedNames("--include", changes.include, domain);
  const inBoth = exclude.find((name) => include.includes(name));
  if (inBoth) throw new Failure("invalid_name", `"${inBoth}" is both excluded and included.`);

  // A name that was free for the edge in one zone may be a site in the next.
  const stillIncluded = (before.domain === domain ? before.included : []).filter(
    (name) => !exclude.includes(name) && !before.excluded.includes(name),
  );
  const inUse = zone ? namesInUse(zone, domain) : [];
  // Without the records, it is unknown whether a later deploy would find the name in use.
  const overrides = include.filter((name) => !zone?.records || inUse.includes(name));
  const included = sorted([...stillIncluded, ...overrides]);
  const excluded = sorted([...before.excluded, ...exclude, ...inUse]).filter(
    (name) => !include.includes(name) && !included.includes(name),
  );
  if (excluded.join().length > MAX_LIST_BYTES) {
    throw new Failure(
      "zone_too_large",
      `${domain} has ${excluded.length} other hostnames, and their list would not fit in a Worker's variable.`,
      "Give the edge a domain that serves less.",
    );
  }
  return { domain, excluded, included };
}

function checkedNames(flag: string, given: string[] | undefined, domain: string): string[] {
  const names = namesIn(given?.join(), domain);
  const invalid = names.find((name) => !isTunnelName(name));
  if (invalid === undefined) return names;
  throw new Failure(
    "invalid_name",
    `${flag}: "${invalid}" is not a name that a tunnel could have under ${domain}.`,
    `Give a name such as blog. The edge needs ${CONTROL_NAME}.${domain}, and never takes deeper names.`,
  );
}

/** A record of any type counts, because it hides the wildcard record from its name. */
function namesInUse(
  { records = [], routes = [], customDomains = [] }: Zone,
  domain: string,
): string[] {
  const hosts = [
    ...records.map(({ name }) => name),
    ...routes
      .filter(({ script }) => script !== WORKER_NAME)
      .map(({ pattern }) => namedHostOf(pattern)),
    ...customDomains.map(({ hostname }) => hostname),
  ];
  const ownHosts = [
    ...routes.filter(({ script }) => script === WORKER_NAME).map(({ pattern }) => hostOf(pattern)),
    ...customDomains.filter(({ service }) => service === WORKER_NAME).map((own) => own.hostname),
  ];
  const others = hosts.filter((host) => host.endsWith(`.${domain}`) && !ownHosts.includes(host));
  return namesIn(others.join(), domain).filter(isTunnelName);
}

/** Returns the record that gives a hostname its address. */
export function addressRecord({ records }: Zone, host: string): DnsRecord | undefined {
  return records?.find(({ name, type }) => name === host && ["A", "AAAA", "CNAME"].includes(type));
}

/** Says what a new route may break, which the list of excluded names cannot prevent. */
export function risksOfRoute(zone: Zone, domain: string): string[] {
  const risks: string[] = [];
  if (!zone.records) {
    risks.push(
      `This login may not read the DNS records of ${zone.name}. The edge will take every proxied <name>.${domain}, ` +
        "except www and the other reserved names. If you have other sites there, name them: --exclude blog,shop",
    );
  }
  const placeholder = dnsRecord(domain);
  for (const host of [placeholder.name, `${CONTROL_NAME}.${domain}`]) {
    const record = addressRecord(zone, host);
    if (record?.proxied && record.content !== placeholder.content)
      risks.push(`${host} leads to ${record.content} now. The edge will answer in its place.`);
  }
  if (domain !== zone.name) {
    risks.push(
      `Cloudflare's free certificate does not cover *.${domain}, so HTTPS fails there unless you have another. ` +
        `It does cover --domain ${zone.name}.`,
    );
  }
  return [...risks, ...risksOfOverlap(zone, domain), ...risksToControlHost(zone, domain)];
}

function risksOfOverlap({ routes = [] }: Zone, domain: string): string[] {
  return routes.flatMap(({ pattern, script }) => {
    const host = hostOf(pattern);
    // A wider route with no Worker gives way to the edge's, and loses nothing by that.
    const isWider = script && host.startsWith("*") && `.${domain}`.endsWith(host.slice(1));
    const isWithin = host === `*.${domain}` || host === `${CONTROL_NAME}.${domain}`;
    if (script === WORKER_NAME || !(isWider || isWithin)) return [];
    const owner = script ? `the Worker "${script}"` : "no Worker";
    return `The edge's route overlaps ${pattern}, which leads to ${owner}.`;
  });
}

function risksToControlHost(zone: Zone, domain: string): string[] {
  const host = `${CONTROL_NAME}.${domain}`;
  const { service } = zone.customDomains?.find(({ hostname }) => hostname === host) ?? {};
  if (service && service !== WORKER_NAME)
    return [`${host} belongs to the Worker "${service}". The edge will answer in its place.`];
  const record = zone.records?.find(({ name }) => name === host);
  if (!record || addressRecord(zone, host)) return [];
  return [
    `The ${record.type} record of ${host} hides the wildcard record. Give that name a proxied address record too.`,
  ];
}
