/** The name of the one service that runs a tunnels.yaml. No worker's name has an underscore. */
export const FILE_SERVICE = "_tunnels";

export interface ServiceNames {
  /** What a sentence calls it. */
  title: string;
  description: string;
  systemdUnit: string;
  launchdLabel: string;
  logFile: string;
  /** Returns the command that does `verb` to it. */
  command: (verb: "install" | "uninstall" | "status") => string;
}

/** `name` is a worker's name, or `FILE_SERVICE`. */
export function namesOf(name: string): ServiceNames {
  if (name === FILE_SERVICE) {
    return {
      title: "tunnels service",
      description: "Tunnels from tunnels.yaml",
      systemdUnit: "tunnels.service",
      launchdLabel: "dev.durable-tunnel.tunnels",
      logFile: "tunnels.log",
      command: (verb) => `tunnel service ${verb}`,
    };
  }
  return {
    title: `worker ${name}`,
    description: `Tunnel worker ${name}`,
    systemdUnit: `tunnel-worker-${name}.service`,
    launchdLabel: `dev.durable-tunnel.worker.${name}`,
    logFile: `worker-${name}.log`,
    command: (verb) => `tunnel worker ${verb} ${name}`,
  };
}
