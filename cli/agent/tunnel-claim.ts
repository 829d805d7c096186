import type { Region } from "../../protocol/api/status.ts";
import { claimTunnel, openAnonymousTunnel, type Tunnel } from "../../protocol/api/tunnels.ts";
import type { Protocol } from "../../protocol/protocols.ts";
import { Api } from "../api/api.ts";
import { EdgeRefusal } from "../api/edge-errors.ts";
import type { Edge } from "../api/edge.ts";
import { Failure } from "../base/failure.ts";

/** A name that the edge generated. In open mode, it comes with a token. */
export interface GeneratedName {
  name: string;
  token?: string;
  /** Names to try next if this one belongs to another account. */
  others?: string[];
}

export type ClaimedTunnel = Tunnel & { loginByDefault?: boolean };

export interface ClaimOptions {
  edge: Edge;
  /** If this is undefined, the edge generates a name. */
  name: string | undefined;
  aliases: string[];
  protocol: Protocol;
  isPublic: boolean;
  tlsPassthrough?: boolean;
  region?: Region;
  remembered?: GeneratedName;
  /**
   * This is awaited before the tunnel goes online, so a generated name is saved before it is used.
   */
  onClaim?: (claimed: GeneratedName) => Promise<void>;
}

/**
 * Claims an agent's tunnel once for all its connections, and again if the edge loses the tunnel.
 */
export class TunnelClaim {
  readonly #options: ClaimOptions;
  readonly #warn: (message: string) => void;
  readonly #taken = new Set<string>();
  #claim: { server: string; tunnel: Promise<ClaimedTunnel> } | undefined;
  #held: GeneratedName | undefined;
  #generation: { id: string; value: number } | undefined;

  constructor(options: ClaimOptions, warn: (message: string) => void) {
    this.#options = options;
    this.#warn = warn;
    this.#held = options.remembered;
  }

  /** Returns the edge, with the token that may attach to the claimed tunnel. */
  get edge(): Edge {
    const { server, token, context, onVersion } = this.#options.edge;
    return { server, token: token || (this.#held?.token ?? ""), context, onVersion };
  }

  tunnel(signal: AbortSignal): Promise<ClaimedTunnel> {
    // A local edge may restart on another port, which changes the tunnel's URLs.
    const server = this.edge.server.origin;
    if (this.#claim?.server !== server) {
      const tunnel = this.#requestClaim(signal);
      this.#claim = { server, tunnel };
      tunnel.catch(() => this.forget(tunnel));
    }
    return this.#claim.tunnel;
  }

  forget(tunnel: Promise<ClaimedTunnel>): void {
    if (this.#claim?.tunnel === tunnel) this.#claim = undefined;
  }

  async #requestClaim(signal: AbortSignal): Promise<ClaimedTunnel> {
    const { token, ...tunnel } = await (this.#options.edge.token
      ? this.#claimAsUser(signal)
      : this.#claimAnonymously(signal));
    this.#held = { name: tunnel.name, token, others: this.#otherNames(tunnel.name) };
    await this.#options.onClaim?.(this.#held);
    // The first generation is kept, so that claiming again does not undo a `tunnel close`.
    if (this.#generation?.id !== tunnel.id)
      this.#generation = { id: tunnel.id, value: tunnel.generation };
    return { ...tunnel, generation: this.#generation.value };
  }

  #otherNames(claimed: string): string[] {
    const names = new Set([...this.#taken, ...(this.#held?.others ?? [])]);
    return [...names].filter((name) => name !== claimed);
  }

  /** Last time's name may belong to another account, if the user has since signed in again. */
  async #claimAsUser(signal: AbortSignal): Promise<ClaimedTunnel & { token?: string }> {
    const held = this.#held;
    // A name from open mode belongs to its token, and not to the user who has since signed in.
    if (!held || held.token) return this.#claimByName(undefined, signal);
    // A tunnel that has been online must not move to another URL.
    if (this.#generation) return this.#claimByName(held.name, signal);

    for (const name of [held.name, ...(held.others ?? [])]) {
      try {
        return await this.#claimByName(name, signal);
      } catch (error) {
        const isTaken = error instanceof EdgeRefusal && error.code === "name_taken";
        if (!isTaken || !error.message.includes(`"${name}"`)) throw error;
        if (this.#taken.size === 0)
          this.#warn(
            `Last time's name, ${name}, is not yours. You get another tunnel, with its own rules.`,
          );
        this.#taken.add(name);
      }
    }
    return this.#claimByName(undefined, signal);
  }

  /** `last` is a name that the edge generated before. */
  async #claimByName(
    last: string | undefined,
    signal: AbortSignal,
  ): Promise<ClaimedTunnel & { token?: string }> {
    const { name, aliases, region, protocol, isPublic, tlsPassthrough } = this.#options;
    const body = {
      name: name ?? last,
      isRemembered: name === undefined,
      aliases,
      region,
      protocol,
      public: isPublic,
      tlsPassthrough,
    };
    const { warnings, ...tunnel } = await new Api(this.edge).call(claimTunnel, { body, signal });
    if (tunnel.protocol !== protocol) {
      const problem = {
        code: "unsupported_protocol",
        message: `This edge is too old for ${protocol} tunnels.`,
      };
      throw new EdgeRefusal(426, problem);
    }
    warnings.forEach(this.#warn);
    return tunnel;
  }

  async #claimAnonymously(signal: AbortSignal): Promise<ClaimedTunnel & { token?: string }> {
    const { edge, name, aliases, region, protocol } = this.#options;
    if (name !== undefined || aliases.length > 0 || protocol !== "http") {
      const feature = protocol === "http" ? "Choosing a name" : `A ${protocol} tunnel`;
      throw new Failure(
        "no_token",
        `${feature} needs a token, and there is no saved token for ${edge.server.origin}.`,
        "Sign in with tunnel login, or give --token.",
      );
    }
    try {
      if (this.#held?.token)
        return { ...(await this.#claimByName(this.#held.name, signal)), token: this.#held.token };
    } catch (error) {
      if (!(error instanceof EdgeRefusal && error.isFinal) || this.#generation) throw error;
      this.#warn(`Last time's name, ${this.#held?.name}, has expired.`);
    }
    const tunnel = await new Api(edge).call(openAnonymousTunnel, { body: { region }, signal });
    this.#warn("This tunnel was opened without an account, and lasts 24 hours.");
    return tunnel;
  }
}
