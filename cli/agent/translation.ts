import {
  type HeaderList,
  headerValue,
  type RequestHead,
  withoutCookieDomain,
} from "../../protocol/heads.ts";
import { AddressMap, type Mount, routePrefixOf } from "./addresses/address-map.ts";
import { withCookiePathUnder } from "./addresses/cookie-path.ts";
import {
  ORIGIN_LISTS,
  PAGE_HEADERS,
  RESOURCE_HEADERS,
  responseSyntax,
} from "./addresses/header-urls.ts";
import { AppAddress } from "./app-address.ts";
import type { AppResponse } from "./app/app.ts";
import { localReplacer, publicReplacer } from "./body-rewrite/replacers.ts";
import {
  askingForRewritable,
  restoringAddresses,
  type Send,
} from "./body-rewrite/request-rewrite.ts";
import { rewriteResponse } from "./body-rewrite/response-rewrite.ts";
import { fromNodeHeader, toNodeHeader } from "./header-bytes.ts";
import { editRequest, editResponse, type HeaderEdits, secretNames } from "./header-edits.ts";
import { isSecure, type Target } from "./target.ts";

/** `rewrite`, `preserve`, `local`, or else the value to send. */
export type HostHeader = string;

export interface TranslationOptions extends HeaderEdits {
  hostHeader: HostHeader;
  /** Whether response headers that name the target are changed to the public address. */
  translateResponses: boolean;
  /** Whether text bodies are changed too, for an app whose address is fixed. */
  rewritesBodies: boolean;
}

/** A visitor could send these to pose as someone else. CGI-style servers read `_` as `-`. */
const SPOOFABLE_HEADERS =
  /^(forwarded|x[-_]forwarded[-_].*|x[-_]real[-_]ip|x[-_]request[-_]id|(x|true)[-_]client[-_]ip)$/;
/** Cloudflare adds these headers, which reveal the public scheme and zone. */
const PUBLIC_DETAILS = new Set(["cf-visitor", "cf-worker"]);
/** Next.js refuses requests for these paths from any origin but its own. */
export const DEV_SERVER_PATH = /^\/(_next|__nextjs)/;

/** Rewrites requests and responses between the public URL and the app's local address. */
export class Translation {
  /** The response headers whose values the edge must not keep. */
  readonly secrets: string[] | undefined;
  readonly #target: Target;
  readonly #address: AppAddress;
  readonly #options: TranslationOptions;
  readonly #findMounts: (head: RequestHead) => Mount[];

  /** `findMounts` says where the tunnel serves its other apps. */
  constructor(
    target: Target,
    options: TranslationOptions,
    findMounts: (head: RequestHead) => Mount[] = () => [],
  ) {
    this.#findMounts = findMounts;
    this.#target = target;
    this.#options = options;
    this.secrets = secretNames(options.responseEdits);
    const { hostHeader } = options;
    const isMode = ["rewrite", "preserve", "local"].includes(hostHeader);
    this.#address = new AppAddress(target, isMode ? undefined : hostHeader);
  }

  /** `mode` is given when the agent has chosen one for the app. */
  requestHeaders(
    head: RequestHead,
    requestId: string,
    mode = this.#options.hostHeader,
  ): HeaderList {
    const [scheme = "", publicHost = ""] = head.origin.split("://");
    const host = mode === "preserve" ? publicHost : this.#address.host;
    const localOrigin = `${isSecure(this.#target) ? "https" : "http"}://${host}`;
    // Dev servers compare a WebSocket's Origin with Host, while forms are checked against
    // X-Forwarded-Host. So in the default mode, only WebSockets and dev-server paths get a local
    // Origin.
    const hidesOrigin =
      mode === "local" ||
      (mode !== "preserve" && (head.kind === "websocket" || DEV_SERVER_PATH.test(head.path)));

    const hasFixedAddress = this.#options.rewritesBodies && mode !== "preserve";
    const addresses = this.#addresses(head);

    const toLocal = (name: string, value: string): string => {
      if (name === "cf-connecting-ip") return head.address;
      // Only the tunnel's own origins are rewritten. Rewriting another would defeat CSRF checks.
      if (name === "origin" && hidesOrigin && value === head.origin) return localOrigin;
      if (name === "origin" && hasFixedAddress) return addresses.toLocalOrigin(value);
      if (PAGE_HEADERS.has(name) && (hidesOrigin || hasFixedAddress))
        return this.#inQuery(addresses.toLocal(value, localOrigin), localReplacer, addresses);
      const syntax = RESOURCE_HEADERS.get(name);
      return syntax?.(value, (url) => addresses.toLocalResource(url, localOrigin)) ?? value;
    };

    const headers: HeaderList = [["host", host]];
    for (const [name, value] of head.headers) {
      if (SPOOFABLE_HEADERS.test(name) || (mode === "local" && PUBLIC_DETAILS.has(name))) continue;
      headers.push([name, toNodeHeader(toLocal(name, value))]);
    }

    headers.push(
      ["x-forwarded-for", head.address],
      ["x-real-ip", head.address],
      ["x-request-id", requestId],
    );
    if (mode !== "local")
      headers.push(["x-forwarded-proto", scheme], ["x-forwarded-host", publicHost]);
    const prefix = mode === "local" && !routePrefixOf(head) ? "" : head.prefix;
    if (prefix) headers.push(["x-forwarded-prefix", prefix]);
    return editRequest(head.method, headers, this.#options.requestEdits);
  }

  responseHeaders(headers: HeaderList, head: RequestHead): HeaderList {
    const { translateResponses, responseEdits } = this.#options;
    const addresses = this.#addresses(head);
    const translated: HeaderList = headers.map(([name, raw]) => {
      const value = fromNodeHeader(raw);
      return [name, translateResponses ? this.#toPublic(name, value, addresses) : value];
    });
    return editResponse(translated, responseEdits);
  }

  /** Adds to `send` what `--rewrite-body` does to a request. */
  sender(send: Send, head: RequestHead, mode = this.#options.hostHeader): Send {
    if (!this.#options.rewritesBodies) return send;
    // An app that is given the public host expects the public address back.
    const restoring = mode === "preserve" ? send : restoringAddresses(send, this.#addresses(head));
    return askingForRewritable(restoring);
  }

  /** Applies `--rewrite-body` to a response. */
  withPublicBody(response: AppResponse, head: RequestHead): AppResponse {
    if (!this.#options.rewritesBodies) return response;
    return rewriteResponse(response, this.#addresses(head));
  }

  #toPublic(name: string, value: string, addresses: AddressMap): string {
    if (name === "set-cookie") {
      const cookie = withCookiePathUnder(routePrefixOf(addresses.head), value);
      return withoutCookieDomain(cookie, (domain) => this.#address.hostnames.includes(domain));
    }

    const originList = ORIGIN_LISTS.get(name);
    if (originList) {
      const asking = headerValue(addresses.head.headers, "origin");
      return originList(value, (origin) => addresses.toPublicOrigin(origin, asking));
    }
    const syntax = responseSyntax(name);
    if (!syntax) return value;
    return syntax(value, (url) =>
      this.#inQuery(addresses.toPublic(url), publicReplacer, addresses),
    );
  }

  /** With `--rewrite-body`, the addresses in a URL's query and fragment are replaced too. */
  #inQuery(url: string, replacerOf: typeof publicReplacer, addresses: AddressMap): string {
    if (!this.#options.rewritesBodies) return url;
    return url.replace(/[?#].*/s, (query) => replacerOf(addresses).replace(query));
  }

  #addresses(head: RequestHead): AddressMap {
    return new AddressMap(head, this.#address, () => this.#findMounts(head));
  }
}
