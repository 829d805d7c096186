import type { Exchange, ExchangeSummary, Message } from "../../protocol/api/history.ts";
import { SECRET_PREFIXES } from "../../protocol/api/tokens.ts";
import { decompressed } from "../agent/body-sampler.ts";

const MASK = "[masked]";
/** Shorter values are too common to be hunted through the rest of an exchange. */
const MIN_ECHO_LENGTH = 8;

const SECRET_NAME =
  /authorization|cookie|token|secret|passw|pwd|credential|signature|hmac|session|jwt|(api|access|private|auth)[-_]?key|(^|[-_.])(auth|key|sig|otp|pin|pass|cvc|cvv)$/i;
/** In a query it is OAuth's. In a body it is more often an error's. */
const SECRET_PARAMETER = /^code$/i;

/** Credentials that say what they are, wherever they stand. */
const SECRET_SHAPES = new RegExp(
  [
    String.raw`\b(?:Bearer|Basic) [\w.~+/=-]{12,}`,
    String.raw`(?<![\w-])eyJ[\w-]{8,}\.[\w-]+\.[\w-]*`,
    String.raw`\b(?:${Object.values(SECRET_PREFIXES).join("|")}|[sr]k_(?:live|test)_|whsec_|gh[pousr]_|github_pat_|glpat-|xox[a-z]-|shp[a-z]{2}_|sk-)[\w+/=-]{16,}`,
    String.raw`\bAKIA[A-Z\d]{16}`,
    String.raw`-----BEGIN [A-Z ]{0,30}PRIVATE KEY-----[^-]*`,
    String.raw`(?<=://[^\s/:@]{1,100}:)[^\s/@]{1,200}(?=@)`,
  ].join("|"),
  "g",
);

/** Each has a name, and then its value, as its two groups. A body may stop in the middle of either. */
const FIELDS = {
  json: /"([^"\\]{1,100})"\s{0,20}:\s{0,20}("(?:[^"\\]|\\.)*"?|-?\d+|\[(?:\s*"(?:[^"\\]|\\.)*"\s*,?)+\])/g,
  escapedJson: /\\"([^"\\]{1,100})\\":\s?\\"([^"\\]+)/g,
  form: /(?<=^|[?&#;\s])([\w.%[\]-]{1,100})=([^&#?\s"'<>]+)/g,
  multipart: /; name="([^"]{1,100})"\r\n\r\n([^\r]+)/g,
  xml: /<([\w:.-]{1,100})>([^<]+)/g,
};

/** Takes credentials out of captured text. One that it has met under a name, it then finds anywhere. */
export class Masker {
  readonly #met = new Set<string>();

  /** Reads all the parts before it masks any, since a response may echo a request's secret. */
  static exchange(exchange: Exchange): Exchange {
    const masker = new Masker();
    const mask = (): Exchange => ({
      ...masker.summary(exchange),
      url: masker.text(exchange.url),
      request: masker.#message(exchange.request),
      response: exchange.response && masker.#message(exchange.response),
    });
    mask();
    return mask();
  }

  summary<Summary extends ExchangeSummary>(summary: Summary): Summary {
    return {
      ...summary,
      path: this.text(summary.path),
      eventType: summary.eventType && this.text(summary.eventType),
    };
  }

  text(text: string): string {
    let masked = text;
    for (const [kind, pattern] of Object.entries(FIELDS)) {
      masked = masked.replaceAll(pattern, (whole, name: string, value: string) => {
        const isSecret =
          SECRET_NAME.test(name.replace(/(\]|%5D)$/i, "")) ||
          (kind === "form" && SECRET_PARAMETER.test(name));
        if (!isSecret) return whole;
        this.#note(value.replaceAll('"', ""));
        return whole.slice(0, -value.length) + (kind === "json" ? `"${MASK}"` : MASK);
      });
    }
    masked = masked.replaceAll(SECRET_SHAPES, MASK);
    for (const secret of this.#met) masked = masked.replaceAll(secret, MASK);
    return masked;
  }

  #message<Part extends Message>(message: Part): Part {
    const stored = Buffer.from(message.body, "base64");
    const plain = decompressed(stored, message.headers);
    const isCut = message.truncated || stored.length < message.storedBytes;
    const headers = message.headers
      .filter(([name]) => plain === stored || name !== "content-encoding")
      .map(([name, value]): [string, string] => [name, this.#header(name, value)]);
    // As Latin-1, so that the fields of a multipart body are found between its files.
    const body = Buffer.from(this.text(plain.toString("latin1")), "latin1");
    return {
      ...message,
      headers,
      body: body.toString("base64"),
      storedBytes: body.length,
      truncated: isCut,
    };
  }

  #header(name: string, value: string): string {
    if (!SECRET_NAME.test(name) || name.startsWith("access-control-")) return this.text(value);
    const secrets = name === "set-cookie" ? value.split(";", 1) : value.split(/[;,]/);
    for (const secret of secrets) this.#note(secret.trim().replace(/^(\w+ |[^=]+=(?=[^=]))/, ""));
    return MASK;
  }

  #note(secret: string): void {
    if (secret.length >= MIN_ECHO_LENGTH && secret !== MASK && this.#met.size < 100)
      this.#met.add(secret);
  }
}
