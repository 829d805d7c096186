import { expect, test } from "vitest";
import { asFailure, explain } from "../base/failure.ts";
import { HABITS } from "../habits/table.ts";
import { inOwnWords } from "./own-words.ts";
import { buildProgram } from "./program.ts";

const program = buildProgram();

function outcomeOf(line: string): string {
  try {
    return inOwnWords(line.split(" "), program).join(" ");
  } catch (error) {
    return `Error: ${explain(asFailure(error))}`;
  }
}

test.for([
  ["http 80 --basic-auth me:secret-word", "http 80 --auth me:secret-word"],
  [
    "http -auth=me:secret-word -subdomain=shop 80",
    "http --auth=me:secret-word --subdomain=shop 80",
  ],
  ["http 80 --cidr-allow 192.0.2.0/24,::1", "http 80 --allow-cidr 192.0.2.0/24 --allow-cidr ::1"],
  ["tcp 22 --cidr-deny=192.0.2.7", "tcp 22 --deny-cidr 192.0.2.7"],
  [
    "80 --verify-webhook slack --verify-webhook-secret s",
    "http 80 --verify slack --webhook-secret s",
  ],
  ["http 80 --log stdout --log-format=json", "http 80 --json"],
  ["http 80 --region eu --log-level DEBUG", "http 80 --region weur --log-level debug"],
  ["http 80 --inspect=false --pooling-enabled=false", "http 80 --no-history"],
  ["http 80 --domain shop", "http 80 --subdomain shop"],
  ["http 80 --request-header-add a:1,2,b:3", "http 80 --request-header a:1,2 --request-header b:3"],
  ["http 80 --response-header-remove server", "http 80 --response-header server:"],
  ["http 8080 --upstream-protocol http2", "http h2c://localhost:8080"],
  ["start --all --config my.yaml --log=stdout", "start --config-file my.yaml --plain"],
  ["service install --config=my.yaml", "service install --config-file my.yaml"],
  ["version", "--version"],
  ["config check --config my.yaml", "start --check --config-file my.yaml"],
  ["tunnel --no-autoupdate --url localhost:3000", "http localhost:3000"],
  ["--url https://localhost:8443 --no-tls-verify", "http https+insecure://localhost:8443"],
  ["--profile work info shop", "show shop --profile work"],
  ["-p 3000 -s shop --print-requests", "http --port 3000 --subdomain shop"],
  ["--local-host app.test --port 3000", "http http://app.test:3000"],
  ["--allow-invalid-cert --localHttps -p 8443 -l ::1", "http https+insecure://[::1]:8443"],
  ["listen shop --forward-to localhost:3000 -j", "listen shop --to localhost:3000 --json"],
])("%s means %s", ([typed, ours]) => {
  expect(outcomeOf(typed)).toBe(ours);
});

test.for([
  ["http 80 --url https://shop.ngrok.app", "--subdomain shop"],
  ["http --url http://shop.ngrok.app", "--subdomain shop"],
  ["http --domain=shop.example.org 80", "tunnel domain add"],
  ["http 80 --url https://db.internal", "--require-login"],
  ["--url ssh://localhost:22", "tunnel tcp"],
  ["http 80 --oauth google", "--require-login"],
  ["--url localhost:80 --allowed-mail a@example.com", "--allow-email"],
  ["http 80 --traffic-policy-file policy.yml", "tunnel import"],
  ["http 80 --basic-auth a:SECRET --basic-auth b:SECRET", "only once"],
  ["http 80 --auth a:SECRET --basic-auth b:SECRET", "only once"],
  ["http 80 --basic-auth a:SECRET,b:SECRET", "one user"],
  ["http 80 --basic-auth", "needs a value"],
  ["http 80 --log --basic-auth=a:SECRET", "needs a value"],
  ["http 80 --authtoken=SECRET", "tunnel login"],
  ["config add-authtoken SECRET", "tunnel login"],
  ["tunnel run --token SECRET", "tunnel start"],
  ["--no-autoupdate run --token SECRET", "tunnel start"],
  ["--token SECRET run", "tunnel start"],
  ["listen --forward-to localhost:4242/hook", "tunnel http localhost:4242 --inbox /hook"],
  ["listen shop -f me:SECRET@localhost:4242/hook", "--to localhost:4242 --path /hook"],
])("%s stops, and advises %s", ([typed, advice]) => {
  const outcome = outcomeOf(typed);
  expect(outcome).toMatch(/^Error: /);
  expect(outcome).toContain(advice);
  expect(outcome).not.toContain("SECRET");
});

test.for([
  "http 80 --password --oauth",
  "http 80 --inspect --region me",
  "http 80 --auth a:first --auth b:second",
  "http 80 --oauth google --help",
  "p2p 5432 --name db",
  "list --all",
  "replay 4 -Hx-debug:1 --body -json",
  "worker logs api -f",
])("%s stays as it is", (line) => {
  expect(outcomeOf(line)).toBe(line);
});

test("no habit has the name of a command, and advice names only flags that exist", () => {
  const names = program.commands.flatMap((command) => [command.name(), ...command.aliases()]);
  const typed = HABITS.commands.flatMap((habit) => habit.typed);
  expect(typed.filter((each) => names.includes(each.split(" ")[0]))).toEqual([]);

  const commands = program.commands.flatMap((command) => [command, ...command.commands]);
  const flags = commands.flatMap(({ options }) => options.map(({ long }) => long));
  const meanings = [...HABITS.commands, ...HABITS.flags].map(({ means }) =>
    typeof means === "function" ? means("value", { command: "http", hasArgument: true }) : means,
  );
  const named = JSON.stringify(meanings).match(/--[a-z-]+/g) ?? [];
  expect(named.filter((flag) => ![...flags, "--help", "--version"].includes(flag))).toEqual([]);
});
