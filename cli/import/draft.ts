import { providerNamed } from "../../protocol/webhooks/verify-rule.ts";
import { formatTarget, isApp, localPortOf, parseAnyTarget } from "../agent/target.ts";
import { messageOf } from "../base/failure.ts";
import { type HeaderOption, parseHeaderEdit } from "../options/header-flags.ts";

type Value = string | number | boolean | string[];

/** The names of headers whose values are likely to be tokens. */
const SECRET_HEADER = /auth|token|secret|key|cookie|password|credential|jwt|session|signature/i;
const SECRET_VALUE = /^(bearer|basic|token) /i;

/** In tunnels.yaml `${` starts a variable, and `$${` is the plain text. */
export const escaped = (text: string): string =>
  text.replaceAll(/\$\{\w+(:-[^}]*)?\}/g, (reference) => `$${reference}`);

/** Returns the target as tunnels.yaml spells it, or undefined if Tunnel cannot reach such an app. */
export function targetOf(address: string, protocol: "http" | "tcp"): string | undefined {
  try {
    const target = parseAnyTarget(address, protocol);
    // The other tools share a folder only by its URL, so a bare path must not share one here.
    if (!isApp(target) && !/^file:/i.test(address)) return undefined;
    const port = target.scheme === protocol ? localPortOf(target) : undefined;
    return port === undefined ? formatTarget(target).replace("tcp://", "") : String(port);
  } catch {
    return undefined;
  }
}

/** One tunnel of the new file, with what could not be carried over. No note may quote a secret. */
export class Draft {
  readonly name: string;
  protocol: "http" | "tcp" = "http";
  target: string | undefined;
  /** The hostname that it had, or only its first label. */
  hostname: string | undefined;
  /** The other keys, as tunnels.yaml spells them. */
  readonly keys = new Map<string, Value>();
  readonly notes: string[] = [];
  /** What may have kept visitors out, and no longer does. The tunnel does not start with these. */
  readonly lostRules: string[] = [];

  constructor(name: string) {
    this.name = name;
  }

  note(text: string): void {
    if (!this.notes.includes(text)) this.notes.push(text);
  }

  lose(text: string): void {
    if (!this.lostRules.includes(text)) this.lostRules.push(text);
  }

  leaveOut(keys: string[]): void {
    if (keys.length > 0) this.note(`These settings were left out: ${keys.join(", ")}.`);
  }

  /** A key that is not known to be harmless may be an access rule. */
  loseUnknown(keys: string[]): void {
    for (const key of keys) this.lose(`Tunnel has no ${key}, which may have kept visitors out.`);
  }

  /** Visitors had to pass both of two such rules, and one key cannot say that. */
  setRule(key: string, value: Value): void {
    if (this.keys.has(key))
      this.lose(`There was a second rule for ${key}. Only the first is kept.`);
    else this.keys.set(key, value);
  }

  list(key: string): string[] {
    const value = this.keys.get(key);
    return Array.isArray(value) ? value : [];
  }

  add(key: string, items: string[]): void {
    if (items.length > 0) this.keys.set(key, [...this.list(key), ...items]);
  }

  /** Returns a variable to write in place of a secret. The file does not start until it is set. */
  variableFor(what: string): string {
    const name = `${this.name}_${what}`.toUpperCase().replaceAll(/[^A-Z\d]+/g, "_");
    const variable = name.replace(/^(?=\d|TUNNEL_)/, "APP_");
    this.note(`The ${what} was not copied. Put it in the variable ${variable}.`);
    return `\${${variable}}`;
  }

  basicAuth(credentials: string[]): void {
    const [first, second] = credentials;
    if (first === undefined) return;
    if (second !== undefined) this.note("Only the first user of Basic auth is kept.");
    // ngrok fills in `${…}` from its vault, so that text is not the password.
    if (first.includes("${")) return this.setRule("auth", this.variableFor("user:password"));
    this.setRule("auth", first);
    this.note("Its password is in the file. Use a ${VARIABLE} before you share the file.");
  }

  addresses(allowed: string[], denied: string[]): void {
    const plain = (range: string): string => escaped(range.trim());
    if (allowed.length > 0) this.setRule("allow_cidr", allowed.map(plain));
    this.add("deny_cidr", denied.map(plain));
  }

  login(emails: string[]): void {
    this.keys.set("require_login", true);
    if (emails.length > 0) this.setRule("allow_email", emails.map(escaped));
    this.note("Visitors now sign in to your edge, so each needs an account there.");
  }

  verify(typed: string, path = "/"): void {
    const provider = providerNamed(typed);
    if (!provider) return this.lose(`Tunnel cannot verify "${typed}" by name. Try verify: hmac.`);
    const earlier = this.list("verify");
    // Here a request that passes one of two such rules would be let in.
    const overlaps = (other: string): boolean => other.startsWith(path) || path.startsWith(other);
    if (earlier.some((rule) => overlaps(rule.slice(rule.indexOf(":") + 1))))
      return this.lose(`A second signature, of ${provider}, was checked on the same path.`);

    const secret = this.variableFor(
      `${provider} secret${earlier.length > 0 ? ` ${earlier.length + 1}` : ""}`,
    );
    this.add("verify", [`${provider}:${path}`]);
    this.add("webhook_secret", [`${provider}:${path}=${secret}`]);
  }

  /** An empty value removes the header. */
  header(option: HeaderOption, name: string, value: string): void {
    try {
      parseHeaderEdit(option, `${name}: ${value}`);
    } catch (error) {
      return this.note(`A header was left out: ${messageOf(error)}`);
    }
    const isSecret = value !== "" && (SECRET_HEADER.test(name) || SECRET_VALUE.test(value));
    const isSent = option === "requestHeader";
    const isPolicy = !isSent && /^(access-control-|www-authenticate$)/i.test(name);
    const text = isSecret && !isPolicy ? this.variableFor(`${name} header`) : escaped(value);
    this.add(isSent ? "request_header" : "response_header", [`${name}: ${text}`.trim()]);
  }
}
