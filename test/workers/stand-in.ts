// Plays systemctl, loginctl and launchctl: `stand-in.ts <state folder> <program> <arguments…>`.
// It reads the generated unit or property list, and really runs its command under its restart policy.
import { spawn } from "node:child_process";
import { once } from "node:events";
import {
  appendFileSync,
  existsSync,
  mkdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

interface Job {
  command: string[];
  restartsOnFailure: boolean;
}

const [state = "", program = "", ...args] = process.argv.slice(2);
const file = (name: string): string => join(state, name);
const has = (name: string): boolean => existsSync(file(name));

/** The manager has a config folder of its own, whatever the caller's XDG_CONFIG_HOME is. */
const UNIT_FOLDER = join(
  process.env.HOME ?? "",
  has("config-home") ? readFileSync(file("config-home"), "utf8") : ".config",
  "systemd/user",
);
const wantsLinkOf = (unit: string): string => join(UNIT_FOLDER, "default.target.wants", unit);

function fail(message: string, code = 1): never {
  console.error(message);
  process.exit(code);
}

/** As systemd.service(5) has it: specifiers, then quotes and escapes, then variables. */
function readUnit(unit: string): Job {
  if (!existsSync(join(UNIT_FOLDER, unit))) fail(`Unit ${unit} not found.`);
  const text = readFileSync(join(UNIT_FOLDER, unit), "utf8");
  const line =
    /^ExecStart=(.*)$/m
      .exec(text)?.[1]
      ?.replaceAll(/%(.)/g, (_all, letter) => (letter === "%" ? "%" : "<specifier>")) ?? "";
  const command = Array.from(line.matchAll(/"((?:\\.|[^"\\])*)"|(\S+)/g), ([, quoted, bare]) =>
    (quoted ?? bare ?? "")
      .replaceAll(/\\(.)/g, "$1")
      .replaceAll(/\$(\$|\{\w+\})/g, (_all, rest) => (rest === "$" ? "$" : "")),
  );
  return { command, restartsOnFailure: /^Restart=on-failure$/m.test(text) };
}

async function stop(name: string): Promise<void> {
  if (!has(`${name}.supervisor`)) return;
  process.kill(Number(readFileSync(file(`${name}.supervisor`), "utf8")));
  while (has(`${name}.supervisor`)) await sleep(20);
}

async function start(name: string, job: Job): Promise<void> {
  writeFileSync(file(`${name}.job`), JSON.stringify(job));
  const options = { detached: true, stdio: ["ignore", "pipe", "ignore"] } as const;
  const supervisor = spawn(process.execPath, [import.meta.filename, state, "supervise", name], {
    ...options,
    stdio: [...options.stdio],
  });
  await once(supervisor.stdout, "data");
  supervisor.stdout.destroy();
  supervisor.unref();
}

async function supervise(name: string): Promise<void> {
  const {
    command: [executable = "", ...words],
    restartsOnFailure,
  }: Job = JSON.parse(readFileSync(file(`${name}.job`), "utf8"));
  const stopping = new AbortController();
  process.on("SIGTERM", () => stopping.abort());
  writeFileSync(file(`${name}.supervisor`), String(process.pid));
  console.log("started");
  for (let runsAgain = true; runsAgain; await sleep(100)) {
    // A service's environment: a home, and a PATH with no Node on it.
    const child = spawn(executable, words, {
      env: { HOME: process.env.HOME, PATH: state },
      cwd: "/",
      stdio: "ignore",
    });
    stopping.signal.addEventListener("abort", () => child.kill());
    if (stopping.signal.aborted) child.kill();
    writeFileSync(file(`${name}.pid`), String(child.pid));
    const [code] = await once(child, "exit");
    appendFileSync(file(`${name}.exits`), `${code}\n`);
    runsAgain = code !== 0 && restartsOnFailure && !stopping.signal.aborted;
  }
  rmSync(file(`${name}.supervisor`));
}

const words = args.filter((word) => !word.startsWith("--"));
const [verb = "", subject = "", path = ""] = words;
const label = subject.split("/")[2] ?? "";
if (program !== "supervise") appendFileSync(file("calls"), `${program} ${args.join(" ")}\n`);
if (has(`fail-${verb}`)) fail(`${verb} is out of order\nSee the journal for details.`);
if (has("no-bus") && program !== "supervise") fail("Failed to connect to bus: No medium found");
if (program === "systemctl" && !args.includes("--user")) fail("Access denied");

switch (program === "supervise" ? program : `${program} ${verb}`) {
  case "supervise":
    await supervise(verb);
    break;
  case "systemctl daemon-reload":
  case "launchctl enable":
    break;
  case "systemctl show":
    console.log(
      `UnitPath="${UNIT_FOLDER.replaceAll(/["\\`$]/g, "\\$&")}.control" /etc/systemd/user`,
    );
    break;
  case "systemctl enable":
    readUnit(subject);
    mkdirSync(dirname(wantsLinkOf(subject)), { recursive: true });
    if (!existsSync(wantsLinkOf(subject)))
      symlinkSync(join(UNIT_FOLDER, subject), wantsLinkOf(subject));
    break;
  case "systemctl restart":
    await stop(subject);
    await start(subject, readUnit(subject));
    break;
  case "systemctl disable":
    readUnit(subject);
    rmSync(wantsLinkOf(subject), { force: true });
    if (args.includes("--now")) await stop(subject);
    break;
  case "systemctl is-active":
    console.log(has(`${subject}.supervisor`) ? "active" : "inactive");
    process.exitCode = has(`${subject}.supervisor`) ? 0 : 3;
    break;
  case "loginctl show-user":
    console.log(`Linger=${has("linger") ? "yes" : "no"}`);
    break;
  case "loginctl enable-linger":
    writeFileSync(file("linger"), "");
    break;
  case "loginctl disable-linger":
    rmSync(file("linger"));
    break;
  case "launchctl print":
    if (label && !has(`${label}.loaded`)) fail("Could not find service", 113);
    console.log(`\tstate = ${has(`${label}.supervisor`) ? "running" : "not running"}`);
    break;
  case "launchctl bootstrap": {
    // Only this command needs the parser, which is slow to load.
    const plist = await import("plist");
    const job = plist.parse(readFileSync(path, "utf8")) as {
      Label: string;
      ProgramArguments: string[];
      RunAtLoad: boolean;
      KeepAlive: { SuccessfulExit: boolean };
    };
    if (has(`${job.Label}.loaded`)) fail("Bootstrap failed: 5: Input/output error", 5);
    writeFileSync(file(`${job.Label}.loaded`), "");
    if (job.RunAtLoad)
      await start(job.Label, {
        command: job.ProgramArguments,
        restartsOnFailure: !job.KeepAlive.SuccessfulExit,
      });
    break;
  }
  case "launchctl bootout":
    await stop(label);
    rmSync(file(`${label}.loaded`));
    break;
  default:
    fail(`The stand-in does not know: ${program} ${args.join(" ")}`);
}
