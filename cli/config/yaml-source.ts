import {
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  parseDocument,
  type Document,
} from "yaml";
import { Failure, messageOf } from "../base/failure.ts";
import { decodeTextFile } from "./text-file.ts";
import { checkSecretText, fillVariables } from "./variables.ts";

const MAX_MERGE_DEPTH = 8;
/** YAML's `!!str`. */
const STRING_TAG = "tag:yaml.org,2002:str";

export const TRUTH = new Map([
  ...["true", "yes", "on"].map((word) => [word, true] as const),
  ...["false", "no", "off"].map((word) => [word, false] as const),
]);

/** Reads one node of the YAML file, and makes errors that name its line. */
export class YamlNode {
  readonly #source: YamlSource;
  readonly #node: unknown;
  readonly #offset: number;
  /** The prefix of each error message, such as `tunnel[1]: `. */
  readonly #label: string;

  constructor(source: YamlSource, node: unknown, offset: number, label: string) {
    this.#source = source;
    this.#node = isAlias(node) ? node.resolve(source.document) : node;
    this.#offset = offset;
    this.#label = label;
  }

  get isList(): boolean {
    return isSeq(this.#node);
  }

  get isMap(): boolean {
    return isMap(this.#node);
  }

  labelled(label: string): YamlNode {
    return new YamlNode(this.#source, this.#node, this.#offset, `${this.#label}${label}: `);
  }

  error(problem: string): Failure {
    return this.#source.error(this.#offset, this.#label + problem);
  }

  /** Runs `read`, and reports anything that it throws as an error at this line. */
  withLine<Value>(read: () => Value): Value {
    try {
      return read();
    } catch (error) {
      throw this.errorFrom(error);
    }
  }

  errorFrom(error: unknown): Failure {
    return error instanceof Failure && error.code === "invalid_config"
      ? error
      : this.error(messageOf(error));
  }

  items(): YamlNode[] {
    if (!isSeq(this.#node)) return [this];
    return this.#node.items.map((item) => this.#child(item, item));
  }

  /** Returns a map's entries. Those that `<<` merges in come first. */
  entries(depth = 0): [key: string, value: YamlNode][] {
    if (!isMap(this.#node) || depth > MAX_MERGE_DEPTH)
      throw this.error("must be a map of keys and values");
    const own = this.#node.items.map(({ key, value }): [string, YamlNode] => [
      String(isScalar(key) ? key.value : key),
      this.#child(value, key),
    ]);
    const merged = own
      .filter(([key]) => key === "<<")
      .flatMap(([, from]) => from.items().flatMap((map) => map.entries(depth + 1)));
    return [...new Map([...merged, ...own.filter(([key]) => key !== "<<")])];
  }

  /** Returns a single value as it was typed, with `${NAME}` and `${NAME:-default}` filled in. */
  text(): string {
    return this.withLine(() => fillVariables(this.typed()));
  }

  truth(): boolean {
    const truth = TRUTH.get(this.text().trim().toLowerCase());
    if (truth === undefined) throw this.error("must be true or false");
    return truth;
  }

  /** Returns `text()`, after a check for a variable that was written the wrong way. */
  secret(warnings: string[]): string {
    const isLiteral = isScalar(this.#node) && this.#node.tag === STRING_TAG;
    const wayToKeep = " To keep the text as it is, put !!str before it.";
    const warning = !isLiteral && this.withLine(() => checkSecretText(this.typed(), wayToKeep));
    if (warning) warnings.push(this.error(warning).message);
    return this.text();
  }

  /** Returns a single value as it was typed, with no variable filled in. */
  typed(): string {
    if (!isScalar(this.#node) && this.#node !== null) throw this.error("must be a single value");
    const typed = typeof this.#node?.value === "string" ? this.#node.value : "";
    if (typed.includes("\uFFFD"))
      throw this.error("has a character that is not valid UTF-8; save the file as UTF-8");
    return typed;
  }

  #child(node: unknown, at: unknown): YamlNode {
    return new YamlNode(
      this.#source,
      node,
      (isNode(at) ? at.range?.[0] : undefined) ?? this.#offset,
      this.#label,
    );
  }
}

/**
 * Parses a YAML file with every value as text, so that `012345` and `no` stay as they were typed.
 */
export class YamlSource {
  readonly document: Document;
  readonly #name: string;
  readonly #lines = new LineCounter();

  constructor(name: string, bytes: Uint8Array) {
    this.#name = name;
    // Pretty errors are off, because they quote the line, which may hold a password.
    this.document = parseDocument(decodeTextFile(bytes), {
      schema: "failsafe",
      lineCounter: this.#lines,
      prettyErrors: false,
    });
    const [error] = this.document.errors;
    if (error) throw this.error(error.pos[0], error.message);
  }

  get root(): YamlNode {
    return new YamlNode(this, this.document.contents, 0, "");
  }

  error(offset: number, problem: string): Failure {
    return new Failure(
      "invalid_config",
      `${this.#name}, line ${Math.max(1, this.#lines.linePos(offset).line)}: ${problem}`,
    );
  }
}
