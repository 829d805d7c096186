// Runs a command as a process group, and turns SIGTERM into a Ctrl-C for the whole group.
import { spawn } from "node:child_process";

const [program = "", ...args] = process.argv.slice(2);
const { pid } = spawn(program, args, { detached: true, stdio: "inherit" });
process.on("SIGTERM", () => pid && process.kill(-pid, "SIGINT"));
