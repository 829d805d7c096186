import { createPrivateKey, X509Certificate } from "node:crypto";
import { readFile } from "node:fs/promises";
import type { RequestOptions } from "node:https";
import { getProxyForUrl } from "proxy-from-env";
import { CONTEXT_HEADER } from "../../protocol/api/route.ts";
import { ANY_PROVIDER_HEADER } from "../../protocol/webhooks/first-providers.ts";
import { Failure, messageOf } from "../base/failure.ts";
import { dialOptions, isLoopback } from "../base/loopback.ts";
import { VERSION } from "../base/version.ts";
import { homePath } from "../config/home.ts";
import { readIfReachable } from "../config/unusable-home.ts";

/** An edge, and the credential for it. */
export interface Edge {
  server: URL;
  /** Empty when there is none. */
  token: string;
  context?: string;
  /** Called with the edge's version, which each API response includes. */
  onVersion?: (version: string) => void;
}

export function parseServer(text: string): URL {
  const hasScheme = text.includes("://");
  const url = URL.canParse(hasScheme ? text : `https://${text}`)
    ? new URL(hasScheme ? text : `https://${text}`)
    : undefined;
  if (!url || !["http:", "https:"].includes(url.protocol) || url.username || url.password) {
    throw new Failure(
      "invalid_server",
      "The server address is not a plain http or https URL.",
      "Give one such as https://tunnel.example.com.",
    );
  }
  if (!hasScheme && isLoopback(url.hostname)) return new URL(`http://${text}`);
  if (url.protocol === "http:" && !isLoopback(url.hostname)) {
    throw new Failure(
      "insecure_server",
      `Refusing to send a token over plain HTTP to ${url.host}.`,
      `Use https://${url.host}.`,
    );
  }
  return new URL(url.origin);
}

/** One PEM file holds the certificate and its key. Services also find it at the default path. */
async function clientCertificate(): Promise<{ cert: Buffer; key: Buffer } | undefined> {
  const path = process.env.TUNNEL_CLIENT_CERT;
  try {
    const pem = await (path ? readFile(path) : readIfReachable(homePath("client.pem")));
    if (pem && !new X509Certificate(pem).checkPrivateKey(createPrivateKey(pem)))
      throw new Error("the key is another's");
    return pem && { cert: pem, key: pem };
  } catch (cause) {
    const advice = "Put a certificate and its key in one PEM file.";
    throw new Failure(
      "invalid_certificate",
      `Cannot use ${path || homePath("client.pem")}: ${messageOf(cause)}`,
      advice,
      { cause },
    );
  }
}

/** Returns the headers, TLS options and proxy for any request to the edge, including WebSockets. */
export async function requestOptions({
  server,
  token,
  context,
}: Edge): Promise<Omit<RequestOptions, "headers"> & { headers: Record<string, string> }> {
  if (!/^[\x20-\x7e]*$/.test(token)) {
    throw new Failure(
      "invalid_token",
      "The token holds characters that no token has.",
      "Copy it again.",
    );
  }
  const headers = {
    "user-agent": `durable-tunnel/${VERSION}`,
    [ANY_PROVIDER_HEADER]: "1",
    ...(token && { authorization: `Bearer ${token}` }),
    ...(context && { [CONTEXT_HEADER]: context }),
  };
  // `rejectUnauthorized` is explicit, so that no environment variable can turn it off.
  const options = {
    headers,
    rejectUnauthorized: true,
    ...(server.protocol === "https:" && (await clientCertificate())),
  };
  // Plain HTTP is for loopback only, and a proxy would see the token.
  const proxy = server.protocol === "https:" && getProxyForUrl(server.href);
  if (!proxy) return { ...options, ...dialOptions(server.hostname), agent: false };

  // The library reads a proxy with no scheme as https, but people mean http, as curl does.
  const isBare = !Object.values(process.env).includes(proxy);
  const address = isBare ? proxy.replace(/^https:/, "http:") : proxy;
  if (!URL.canParse(address)) {
    throw new Failure(
      "invalid_proxy",
      "HTTPS_PROXY is not a URL.",
      "Use http://user:password@host:port.",
    );
  }
  const { HttpsProxyAgent } = await import("https-proxy-agent");
  return { ...options, agent: new HttpsProxyAgent(address) };
}
