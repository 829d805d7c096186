// Plays Wrangler and a Cloudflare account, kept in the file that STAND_IN_STATE names. Each rule
// follows the function of Wrangler 4.173's own code that its comment names.
import { appendFileSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { parseArgs } from "node:util";
import { parse as parseToml } from "smol-toml";

export interface Binding {
  type: string;
  name: string;
  text?: string;
  id?: string;
}

export interface Cloud {
  /** None when logged out. */
  accounts: { id: string; name: string }[];
  workers: Record<string, { bindings: Binding[]; routes: string[]; uploads: number }>;
  databases: { name: string; id: string }[];
  calls: string[][];
  fault?: "lookup" | "declined" | "upload" | "routes" | "hang";
}

interface Config {
  name: string;
  main: string;
  keep_vars?: boolean;
  vars?: Record<string, string>;
  routes?: string[];
  d1_databases: { binding: string; database_name: string }[];
  durable_objects: { bindings: { name: string }[] };
}

const statePath = process.env.STAND_IN_STATE ?? "";
const cloud: Cloud = JSON.parse(readFileSync(statePath, "utf8"));
const save = () => writeFileSync(statePath, JSON.stringify(cloud));
cloud.calls.push(process.argv.slice(2));
save();

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    json: { type: "boolean" },
    format: { type: "string" },
    config: { type: "string" },
    "secrets-file": { type: "string" },
  },
});
const config: Config = existsSync("wrangler.json")
  ? JSON.parse(readFileSync("wrangler.json", "utf8"))
  : parseToml(readFileSync("wrangler.toml", "utf8"));
const key = `${process.env.CLOUDFLARE_ACCOUNT_ID ?? cloud.accounts[0]?.id}/${config.name}`;

// writeOutput
function record(entry: object): void {
  const path = process.env.WRANGLER_OUTPUT_FILE_PATH;
  if (path) appendFileSync(path, `${JSON.stringify({ version: 1, ...entry })}\n`);
}

function fail(message: string, code?: number): never {
  record({ type: "command-failed", code, message });
  console.error(`✘ [ERROR] ${message}`);
  process.exit(1);
}

const print = (value: unknown) => console.log(JSON.stringify(value, undefined, 2));

function existing() {
  if (cloud.fault === "lookup") fail("Authentication error", 10_000);
  return cloud.workers[key] ?? fail("This Worker does not exist on your account.", 10_007);
}

// D1Handler: the database of that name, or else a new one.
function provision({ binding, database_name }: Config["d1_databases"][number]): Binding {
  let database = cloud.databases.find(({ name }) => name === database_name);
  if (!database)
    cloud.databases.push((database = { name: database_name, id: crypto.randomUUID() }));
  save();
  return { type: "d1", name: binding, id: database.id };
}

const typed = (type: string, values: Record<string, string> = {}): Binding[] =>
  Object.entries(values).map(([name, text]) => ({ type, name, text }));

function deploy(): void {
  if (!existsSync(config.main)) fail(`The entry-point file at "${config.main}" was not found.`);
  // A declined question ends the command with 0, and with no targets.
  if (cloud.fault === "declined") return record({ type: "deploy", version_id: null });

  const secretsFile = flags["secrets-file"];
  const given = [
    ...config.d1_databases.map(provision),
    ...config.durable_objects.bindings.map(({ name }) => ({
      type: "durable_object_namespace",
      name,
    })),
    ...typed("plain_text", config.vars),
    ...typed("secret_text", secretsFile ? JSON.parse(readFileSync(secretsFile, "utf8")) : {}),
  ];
  if (cloud.fault === "upload") fail("A request to the Cloudflare API failed.", 10_013);

  // createWorkerUploadForm: secrets are always kept, and variables only with keep_vars.
  const worker = (cloud.workers[key] ??= { bindings: [], routes: [], uploads: 0 });
  const keptTypes = ["secret_text", ...(config.keep_vars ? ["plain_text"] : [])];
  const kept = worker.bindings.filter(
    ({ type, name }) => keptTypes.includes(type) && !given.some((each) => each.name === name),
  );
  worker.bindings = [...given, ...kept];
  worker.uploads++;
  save();
  console.log(`Uploaded ${config.name}`);

  // triggersDeploy: routes follow the upload. They are replaced as a whole, unless none is given.
  if (cloud.fault === "hang") return void setTimeout(() => fail("Nothing stopped it."), 30_000);
  if (cloud.fault === "routes") fail(`Trigger configuration was only partially updated`);
  const { routes = [] } = config;
  if (routes.length > 0) worker.routes = routes;
  save();
  const targets = [`https://${config.name}.acme.workers.dev`, ...routes];
  record({ type: "deploy", version_id: `v${worker.uploads}`, targets });
}

switch (positionals.slice(0, 2).join(" ")) {
  case "whoami":
    if (cloud.accounts.length === 0) fail(JSON.stringify({ loggedIn: false }));
    print({ loggedIn: true, accounts: cloud.accounts });
    break;
  case "deployments status":
    print({ versions: [{ version_id: `v${existing().uploads}`, percentage: 100 }] });
    break;
  case "versions view": {
    const bindings = existing().bindings.map((binding) =>
      binding.type === "secret_text" ? { ...binding, text: undefined } : binding,
    );
    print({ id: positionals[2], resources: { bindings } });
    break;
  }
  case "secret list": {
    const secrets = existing().bindings.filter(({ type }) => type === "secret_text");
    print(secrets.map(({ name, type }) => ({ name, type })));
    break;
  }
  case "deploy":
    deploy();
    break;
  default:
    fail(`Unknown command: ${positionals.join(" ")}`);
}
