import type { IncomingHttpHeaders } from "node:http";
import { ERROR_HEADER } from "../../protocol/errors.ts";
import { dnsRecord, routeFor } from "../../protocol/formats/zone.ts";
import { QUOTA_HEADER, quotaNamed } from "../../protocol/quotas.ts";
import { isWorkerLimitPage } from "../../protocol/quotas.ts";
import { proxyRefused } from "../api/edge-errors.ts";
import { spentQuotaFailure } from "../api/spent-quota.ts";
import { codeOf, Failure } from "../base/failure.ts";

const parentOf = ({ hostname }: URL): string => hostname.slice(hostname.indexOf(".") + 1);

function dnsCure(url: URL): string {
  const { type, name, content } = dnsRecord(parentOf(url));
  return `In the zone's DNS, add a proxied ${type} record ${name} with the address ${content}`;
}

/** Replaces a bare network error with its likely cause. */
export function diagnoseNetwork(url: URL, failure: Failure): Failure {
  const code = codeOf(failure.cause) ?? "";
  const isOwnDomain = !url.hostname.endsWith(".workers.dev");
  if (code === "ENOTFOUND") {
    return new Failure(
      "missing_dns",
      `${url.hostname} has no DNS record.`,
      isOwnDomain ? `${dnsCure(url)} A new record can take some minutes.` : "Check the address.",
    );
  }
  const isUncovered =
    code === "ERR_TLS_CERT_ALTNAME_INVALID" ||
    /alert (handshake failure|number 40)|unrecognized name/i.test(failure.message);
  if (!isUncovered || !isOwnDomain) return failure;
  const problem = `No certificate covers ${url.hostname}.`;
  return parentOf(url).split(".").length > 2
    ? new Failure(
        "domain_too_deep",
        `${problem} The free one covers a single level below the zone.`,
        `Unless ${parentOf(url)} is itself the zone, deploy with --domain set to the zone, or buy a certificate for *.${parentOf(url)}.`,
      )
    : new Failure(
        "no_certificate",
        problem,
        "Turn on Universal SSL for the zone. A new certificate can take a day.",
      );
}

/** Explains a response that came from something other than the app, or the edge's API. */
export function diagnoseAnswer(
  url: URL,
  { status, headers, body }: { status: number; headers: IncomingHttpHeaders; body: Buffer },
): Failure {
  const refusal = headers[ERROR_HEADER];
  if (
    headers["cf-mitigated"] === "challenge" ||
    (status === 403 && /\b1010\b/.test(String(body)))
  ) {
    return new Failure(
      "bot_challenge",
      "Cloudflare met the request with a bot check, which no webhook sender or agent can pass.",
      "Turn off Bot Fight Mode and Browser Integrity Check for the zone, and any rule that challenges.",
    );
  }
  if (status === 407) return proxyRefused();
  const quota = headers[QUOTA_HEADER];
  if (typeof quota === "string") return spentQuotaFailure(quotaNamed(quota));
  if (typeof refusal === "string")
    return new Failure(
      refusal,
      `The edge answered ${status} (${refusal}).`,
      "docs/limits.md explains each of the edge's answers.",
    );
  if (isWorkerLimitPage(status, String(body))) return spentQuotaFailure("workerRequests");
  return new Failure(
    "unexpected_answer",
    `${url.host} answered ${status}, and not as a Tunnel edge.`,
    `Check the address, and that the Worker has the route ${routeFor(parentOf(url))}. ${dnsCure(url)}`,
  );
}
