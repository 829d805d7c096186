import { Document, Scalar } from "yaml";
import { nameProblem } from "../../protocol/names.ts";
import { LOST_RULES_KEY } from "../config/keys.ts";
import { printable } from "../ui/printable.ts";
import { type Draft, escaped } from "./draft.ts";

/** Writes the drafts as a tunnels.yaml, with their notes as comments. It may add notes. */
export function writeTunnels(drafts: Draft[], fileNotes: string[]): string {
  const document = new Document({});
  const taken = new Set<string>();
  const nodes = drafts.map((draft) => {
    const node = document.createNode(entryOf(draft, taken));
    node.commentBefore = commentOf(draft.notes);
    return node;
  });
  document.set("tunnels", nodes);
  document.commentBefore = commentOf(fileNotes) ?? null;
  return document.toString({ lineWidth: 0 });
}

const commentOf = (notes: string[]): string | undefined =>
  notes.map((note) => ` ${printable(note)}`).join("\n") || undefined;

/** Returns the first of the choices that no earlier tunnel has. */
function claim(taken: Set<string>, kind: string, choices: string[]): string | undefined {
  const free = choices.find((choice) => !taken.has(`${kind} ${choice}`));
  if (free !== undefined) taken.add(`${kind} ${free}`);
  return free;
}

function entryOf(draft: Draft, taken: Set<string>): Record<string, unknown> {
  const name = claim(taken, "name", [draft.name]) ?? `${draft.name}-${taken.size}`;
  const subdomain = subdomainOf(draft, taken);
  const app = appOf(draft, subdomain, taken);
  if (draft.protocol === "tcp")
    draft.note("It is now private. Reach it with tunnel connect, or add public: true.");
  const auth = draft.keys.get("auth");
  return {
    name: escaped(name),
    ...(draft.protocol === "tcp" && { proto: "tcp" }),
    ...app,
    subdomain,
    ...Object.fromEntries(draft.keys),
    ...(typeof auth === "string" && { auth: literal(auth) }),
    ...(draft.lostRules.length > 0 && { [LOST_RULES_KEY]: draft.lostRules }),
  };
}

/** `!!str` says that a password with `$` or `%` is no mistyped variable. */
function literal(text: string): Scalar {
  const scalar = new Scalar(text);
  if (/[$%]/.test(text) && !text.includes("${")) scalar.tag = "tag:yaml.org,2002:str";
  return scalar;
}

/** A name such as `api` is reserved, so the next label of the hostname may be needed too. */
function subdomainOf(draft: Draft, taken: Set<string>): string | undefined {
  const { hostname } = draft;
  if (!hostname) return undefined;
  const [first = "", second = "app"] = hostname.split(".");
  const choices = [first, `${first}-${second}`].filter((choice) => !nameProblem(choice));
  const subdomain = claim(taken, "subdomain", choices);
  if (!subdomain) draft.note(`${hostname} cannot be its name here, so the edge makes one up.`);
  else if (subdomain !== hostname)
    draft.note(`${hostname} becomes the name ${subdomain} under your edge's domain.`);
  return subdomain;
}

/** No two tunnels of a file may have the same port, target or routes, so this spells them apart. */
function appOf(draft: Draft, subdomain: string | undefined, taken: Set<string>): object {
  const { target, protocol } = draft;
  if (target !== undefined) {
    const isFirst = claim(taken, "target", [target.replace(/^.*\/\/localhost:/, "")]) !== undefined;
    if (!isFirst && protocol === "tcp") draft.note("Another tunnel has this port. Remove one.");
    if (isFirst || protocol === "tcp")
      return /^\d+$/.test(target) ? { port: Number(target) } : { target };
    draft.add("route", [`/=${target}`]);
  }
  const routes = draft.list("route");
  if (claim(taken, "routes", [routes.join()])) return {};
  if (subdomain)
    draft.keys.set(
      "route",
      routes.map((route) => subdomain + route),
    );
  else draft.note("Another tunnel has the same route. Remove one.");
  return {};
}
