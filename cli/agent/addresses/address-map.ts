import type { RequestHead } from "../../../protocol/heads.ts";
import { startsWithSegments } from "../../../protocol/paths.ts";
import type { AppAddress } from "../app-address.ts";

/** A public URL under which one of the tunnel's apps is served. */
export interface Mount {
  address: AppAddress;
  origin: string;
  /** The start of the public path, which the app does not receive. */
  prefix: string;
  /** Whether a request for this path of the app would reach it, and not another route. */
  serves: (path: string) => boolean;
}

interface AbsoluteUrl {
  /** Only the scheme and the host. A WebSocket's scheme is given as that of its handshake. */
  origin: URL;
  isWebSocket: boolean;
  /** The rest is kept as written, because parsing would encode it again. */
  rest: string;
}

const ROOT_RELATIVE = /^\/(?![/\\])/;
/** In path mode, this starts the address of every tunnel on the edge. */
const TUNNEL_PATH = /^\/t\/[^/?#]+/;

/** Returns the part of a request's prefix that its route has stripped. */
export const routePrefixOf = ({ prefix }: RequestHead): string => prefix.replace(TUNNEL_PATH, "");

/** Maps URLs between the tunnel's public addresses and its apps' own, for one request. */
export class AddressMap {
  readonly head: RequestHead;
  readonly own: Mount;
  readonly #findOthers: () => Mount[];
  #others: Mount[] | undefined;

  constructor(head: RequestHead, address: AppAddress, findOthers: () => Mount[]) {
    this.head = head;
    this.own = { address, origin: head.origin, prefix: head.prefix, serves: () => true };
    this.#findOthers = findOthers;
  }

  /** The app that got the request comes first. */
  get mounts(): Mount[] {
    this.#others ??= this.#findOthers();
    return [this.own, ...this.#others];
  }

  /** Returns the URL at which a visitor finds what the app refers to. */
  toPublic(reference: string): string {
    if (ROOT_RELATIVE.test(reference)) return withPrefix(reference, this.own.prefix);
    const url = parseAbsolute(reference);
    if (!url) return reference;

    const mount = this.mounts.find(
      ({ address, serves }) => address.matches(url.origin) && serves(pathOf(url)),
    );
    if (mount) return inSchemeOf(url, mount.origin) + withPrefix(url.rest, mount.prefix);
    if (!this.#isPublicHost(url.origin)) return reference;
    return inSchemeOf(url, this.own.origin) + this.#pathOnPublicHost(url);
  }

  /** Returns the public origin of an app's origin. Of several, the one that is asking is chosen. */
  toPublicOrigin(origin: string, asking: string | undefined): string {
    const url = parseAbsolute(origin);
    // In path mode, the origin belongs to the edge and to every other tunnel too.
    if (!url || url.rest !== "" || this.#isPathMode || origin === asking) return origin;
    const origins = this.mounts
      .filter(({ address }) => address.matches(url.origin))
      .map((mount) => mount.origin);
    return origins.find((each) => each === asking) ?? origins[0] ?? origin;
  }

  /** Returns the local origin of the app at the root of another of the tunnel's hostnames. */
  toLocalOrigin(origin: string): string {
    if (this.#isPathMode || origin === this.own.origin) return origin;
    const mount = this.mounts.find(
      (each) => each.origin === origin && each.prefix === "" && each.serves("/"),
    );
    return mount?.address.origin ?? origin;
  }

  /** Returns the app's own URL for a public one. `localOrigin` has the `Host` that the app gets. */
  toLocal(reference: string, localOrigin: string): string {
    const { origin, prefix } = this.own;
    if (ROOT_RELATIVE.test(reference)) {
      if (!hasPrefix(reference, prefix)) return reference;
      return reference.slice(prefix.length).replace(/^\/?/, "/");
    }
    const url = parseAbsolute(reference);
    if (url?.origin.origin !== origin || !hasPrefix(url.rest, prefix)) return reference;
    return inSchemeOf(url, localOrigin) + url.rest.slice(prefix.length);
  }

  /** As `toLocal`, but a URL that leads to another route is not the app's own resource. */
  toLocalResource(reference: string, localOrigin: string): string {
    const local = this.toLocal(reference, localOrigin);
    const url = parseAbsolute(local);
    const others = this.mounts.slice(1);
    if (!url || others.length === 0) return local;
    const isOwn = others.some(
      ({ address, origin, prefix, serves }) =>
        origin + prefix === this.own.origin + this.own.prefix &&
        this.own.address.matches(new URL(address.origin)) &&
        serves(pathOf(url)),
    );
    return isOwn ? local : reference;
  }

  get #isPathMode(): boolean {
    return TUNNEL_PATH.test(this.own.prefix);
  }

  /** An app that is given the public host may add its own scheme or port, or drop the port. */
  #isPublicHost(url: URL): boolean {
    const visited = new URL(this.own.origin);
    if (url.hostname !== visited.hostname) return false;
    if (url.port === String(this.own.address.port)) return true;
    // A redirect to https is meant, and undoing it would make a loop.
    if (url.protocol === "https:" && visited.protocol === "http:") return false;
    if (url.port === visited.port) return true;
    return url.port === "" && !this.own.address.hostnames.includes(url.hostname);
  }

  /** An app that builds its URLs from the public host leaves out the prefix, which it never sees. */
  #pathOnPublicHost({ origin, rest }: AbsoluteUrl): string {
    const { address, prefix } = this.own;
    if (origin.port === String(address.port)) return withPrefix(rest, prefix);
    if (this.#isPathMode && TUNNEL_PATH.test(rest)) return rest;
    // With no path it names the origin, as in a content security policy.
    return rest === "" ? (TUNNEL_PATH.exec(prefix)?.[0] ?? "") : withPrefix(rest, prefix);
  }
}

function parseAbsolute(reference: string): AbsoluteUrl | undefined {
  const [, scheme = "http:", host, rest = ""] =
    /^(https?:|wss?:)?\/\/([^/?#\\]+)(.*)$/is.exec(reference) ?? [];
  const origin = `${scheme.replace(/^ws/i, "http")}//${host}`;
  if (host === undefined || !URL.canParse(origin)) return undefined;
  return { origin: new URL(origin), isWebSocket: /^ws/i.test(scheme), rest };
}

const pathOf = ({ rest }: AbsoluteUrl): string => rest.replace(/#.*/s, "").replace(/^\/?/, "/");

const inSchemeOf = ({ isWebSocket }: AbsoluteUrl, origin: string): string =>
  isWebSocket ? origin.replace(/^http/, "ws") : origin;

/** An app that has been told its prefix writes it itself. */
const withPrefix = (path: string, prefix: string): string =>
  hasPrefix(path, prefix) ? path : prefix + path;

/** Unlike a request's path, a link may have a fragment. */
const hasPrefix = (path: string, prefix: string): boolean =>
  startsWithSegments(path.replace(/#.*/s, ""), prefix);
