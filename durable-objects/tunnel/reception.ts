import type { Traffic } from "../../protocol/api/activity.ts";
import type { RequestHead } from "../../protocol/heads.ts";
import type { Denial, Gate, Requirements } from "../gate/gate.ts";
import { readOffers, withoutPasswords } from "../gate/password.ts";
import { refusal } from "../gate/refusal.ts";
import { clientAddress, destinationOf, type HostEnv } from "../hosts.ts";
import { soon } from "../soon.ts";
import type { Agents } from "./agents.ts";
import type { HeldPolicy } from "./held-policy.ts";
import { addVia, describeRequest } from "./request-head.ts";
import type { Requests } from "./requests.ts";

export interface ReceptionOptions {
  env: HostEnv;
  policy: HeldPolicy;
  gate: Gate;
  agents: Agents;
  requests: Requests;
  traffic: Traffic;
  settle: () => void;
}

type Respond = (response: Response) => void;

/** Takes a visitor's request through the gate, and into the tunnel's queue. */
export class Reception {
  readonly #options: ReceptionOptions;

  constructor(options: ReceptionOptions) {
    this.#options = options;
  }

  receive(request: Request): Promise<Response> {
    return new Promise((respond) => this.#screen(request, this.#counted(respond)));
  }

  #screen(request: Request, respond: Respond): void {
    const { env, policy, gate } = this.#options;
    const { current, requirements } = policy;
    const visit = destinationOf(request.url, env);
    if (visit.to !== "tunnel" || !current?.names.includes(visit.name))
      return respond(refusal(request, "unknown_tunnel"));

    const head = describeRequest(request, visit, clientAddress(request, env));
    const { passwordHashes } = requirements;
    if (passwordHashes.length === 0)
      return this.#admit({ request, head, respond }, current.id, requirements);

    void readOffers(current.id, head.headers).then((offers) => {
      const denial = gate.checkPasswords(head, offers, requirements);
      head.headers = withoutPasswords(head.headers, offers, passwordHashes);
      return this.#admit({ request, head, respond }, current.id, requirements, denial);
    });
  }

  #admit(
    { request, head, respond }: { request: Request; head: RequestHead; respond: Respond },
    tunnelId: string,
    requirements: Requirements,
    earlierDenial?: Denial,
  ): void {
    const { policy, gate, requests, settle } = this.#options;
    const denial = earlierDenial ?? gate.checkLimits(head, tunnelId, requirements);
    if (denial) {
      respond(refusal(request, denial.code, denial.retryAfterSeconds));
    } else {
      addVia(head, tunnelId);
      requests.add({
        request,
        head,
        respond,
        maxBodyBytes: requirements.maxBodyBytes ?? Infinity,
        // While it waits, an agent may arrive with a password that it was never asked for.
        rescreen: () => {
          const isStale = policy.requirements !== requirements;
          if (isStale) soon(() => this.#screen(request, respond));
          return isStale;
        },
      });
    }
    settle();
  }

  #counted(respond: Respond): Respond {
    const { agents, traffic } = this.#options;
    // With no agent there is no attachment to keep counts in, and scanners must cost no writes.
    if (!agents.areExpected) return respond;
    const startedAt = Date.now();
    return (response) => {
      traffic.requests++;
      traffic.waitMs += Date.now() - startedAt;
      if (response.status >= 500) traffic.errors++;
      respond(response);
    };
  }
}
