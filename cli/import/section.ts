import type { YamlNode } from "../config/yaml-source.ts";

const isEmpty = (node: YamlNode): boolean =>
  !node.isMap && !node.isList && ["", "~", "null"].includes(node.typed());

/** One map of another tool's config. It knows which keys were read, so that none is lost silently. */
export class Section {
  readonly #fields: Map<string, YamlNode>;
  readonly #prefix: string;
  readonly #read = new Set<string>();
  readonly #children: Section[] = [];

  constructor(node: YamlNode | undefined, prefix = "") {
    const entries = node && !isEmpty(node) ? node.entries() : [];
    this.#fields = new Map(entries.filter(([, value]) => !isEmpty(value)));
    this.#prefix = prefix;
  }

  get keys(): string[] {
    return [...this.#fields.keys()];
  }

  /** The keys that nothing has asked for, here and in the sections inside. */
  get unread(): string[] {
    const own = this.keys.filter((key) => !this.#read.has(key));
    return [
      ...own.map((key) => this.#prefix + key),
      ...this.#children.flatMap((child) => child.unread),
    ];
  }

  node(key: string): YamlNode | undefined {
    this.#read.add(key);
    return this.#fields.get(key);
  }

  /** Marks the keys as read, and returns those that are there. */
  take(...keys: string[]): string[] {
    return keys.filter((key) => this.node(key)).map((key) => this.#prefix + key);
  }

  text(key: string): string | undefined {
    return this.node(key)?.labelled(key).typed().trim();
  }

  truth(key: string): boolean | undefined {
    return this.node(key)?.labelled(key).truth();
  }

  /** Reads one value or a list, as it was typed. */
  texts(key: string): string[] {
    return this.items(key).map((item) => item.labelled(key).typed());
  }

  items(key: string): YamlNode[] {
    return this.node(key)?.items() ?? [];
  }

  section(key: string): Section {
    const child = new Section(this.node(key)?.labelled(key), `${this.#prefix}${key}.`);
    this.#children.push(child);
    return child;
  }
}
