import { type Answer, visit, type VisitOptions } from "./visitor.ts";

/** As much of a browser as the edge can tell: cookies by host, redirects, and `Origin`. */
export class CookieJar {
  readonly #byHost = new Map<string, Map<string, string>>();
  readonly #headers: Record<string, string>;
  readonly #keepsSecure: boolean;

  constructor(headers: Record<string, string> = {}, { keepsSecure = true } = {}) {
    this.#keepsSecure = keepsSecure;
    this.#headers = headers;
  }

  cookieFor(url: string): string {
    return Array.from(this.#cookies(url), (pair) => pair.join("=")).join("; ");
  }

  async send(url: string, options: VisitOptions = {}): Promise<Answer> {
    const cookie = this.cookieFor(url);
    const answer = await visit(url, {
      ...options,
      headers: { ...this.#headers, ...(cookie && { cookie }), ...options.headers },
    });
    for (const line of answer.headers["set-cookie"] ?? []) {
      if (!this.#keepsSecure && /; Secure/i.test(line)) continue;
      const [, name = "", value = ""] = /^([^=]*)=([^;]*)/.exec(line) ?? [];
      if (value) this.#cookies(url).set(name, value);
      else this.#cookies(url).delete(name);
    }
    return answer;
  }

  async navigate(
    url: string,
    options: VisitOptions = {},
    hopsLeft = 10,
  ): Promise<Answer & { url: string }> {
    const answer = await this.send(url, {
      ...options,
      headers: { accept: "text/html", ...options.headers },
    });
    const { location } = answer.headers;
    return location && hopsLeft > 0
      ? this.navigate(new URL(location, url).href, {}, hopsLeft - 1)
      : Object.assign(answer, { url });
  }

  /** As one of that origin's own pages would. */
  call(method: string, url: string, body?: object): Promise<Answer> {
    return this.send(url, {
      method,
      body: JSON.stringify(body),
      headers: { origin: new URL(url).origin },
    });
  }

  #cookies(url: string): Map<string, string> {
    const { hostname } = new URL(url);
    const cookies = this.#byHost.get(hostname) ?? new Map();
    this.#byHost.set(hostname, cookies);
    return cookies;
  }
}

/** Signs in as `tunnel open` does. */
export async function signedIn(
  control: string,
  token: string,
  jar = new CookieJar(),
): Promise<CookieJar> {
  const link = await visit(`${control}/api/auth/links`, {
    method: "POST",
    headers: { authorization: `Bearer ${token}` },
  });
  const { status, text } = await jar.call("POST", `${control}/api/auth/secret`, {
    secret: new URL(link.json.url).hash.slice(1),
  });
  if (status !== 200) throw new Error(text);
  return jar;
}
