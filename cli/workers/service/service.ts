import type { Output } from "../../ui/output.ts";

/** Installs and controls a service. Calling any method twice is safe. */
export interface ServiceManager {
  kind: "systemd" | "launchd";
  /** Where its unit or property list is, if it is installed. */
  pathOf: (name: string) => string | undefined;
  /** Writes that file, for a command that must restart whenever it fails. */
  write: (name: string, command: string[]) => Promise<{ path: string; hasChanged: boolean }>;
  isInstalled: (name: string) => boolean;
  /** Throws if this session cannot manage services at all. */
  check: () => Promise<void>;
  /** Restarts the service from its file, and makes it start at every login. */
  start: (name: string) => Promise<void>;
  /** Stops the service, and removes its file. */
  remove: (name: string, output: Output) => Promise<void>;
  state: (name: string) => Promise<"running" | "restarting" | "failed" | "stopped" | "unknown">;
}
