import { Keeper } from "../../durable-objects/keeper/keeper.ts";
import { countApiCall } from "./base/api-tally.ts";
import type { Env } from "./base/env.ts";
import { isSocketOpened, type OpenSocket } from "./base/sockets.ts";
import { controlHost } from "./control-host.ts";
import { runCron } from "./cron.ts";

const refuseSocket: OpenSocket = () => Promise.reject(new Error("This request is no upgrade"));

/**
 * The Keeper as it is deployed: it also runs the API, the pages and the cron, which need more CPU
 * time than a Worker has. They keep nothing here, so any instance can take any call.
 *
 * It is no class of its own, because Cloudflare refuses a rollback to before a class was added.
 */
export class ControlKeeper extends Keeper {
  readonly #env: Env;

  constructor(state: DurableObjectState, env: Env) {
    super(state, env);
    this.#env = env;
  }

  /** Takes a request for the control host, exactly as the Worker received it. */
  override fetch(request: Request): Promise<Response> {
    return this.#serve(request, refuseSocket);
  }

  /** Takes a request for a WebSocket. Returns nothing if the caller gets the one that was opened. */
  async serveUpgrade(request: Request, openSocket: OpenSocket): Promise<Response | undefined> {
    const response = await this.#serve(request, openSocket);
    return isSocketOpened(response) ? undefined : response;
  }

  runCron(now: number): Promise<void> {
    return runCron(this.#env, now);
  }

  async #serve(request: Request, openSocket: OpenSocket): Promise<Response> {
    countApiCall(this.#env, request);
    const waitUntil = (work: Promise<unknown>): void => this.ctx.waitUntil(work);
    return controlHost.fetch(request, { env: this.#env, waitUntil, openSocket });
  }
}

/** The bindings, with the Keeper's full type. */
export interface WorkerEnv extends Env {
  KEEPER: DurableObjectNamespace<ControlKeeper>;
  /** Changes with every deploy, and with every change of a secret. A local edge has none. */
  VERSION?: WorkerVersionMetadata;
}
