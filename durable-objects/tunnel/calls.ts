import type { Hello } from "../../protocol/handshake.ts";

/** How a visitor reached the tunnel. */
export interface Visit {
  name: string;
  /** `/t/<name>` in path mode, else empty. */
  prefix: string;
  address: string;
}

/**
 * What the Worker wants of the object's `fetch`. Everything that needs no socket is a method.
 * During a deploy the two may differ in version, so fields may be added but never changed.
 */
export type Call = ({ kind: "visit" } & Visit) | { kind: "attach"; hello: Hello };

export const CALL_HEADER = "tunnel-call";

/** The only way to the object's `fetch`. It overwrites the header, so nobody can bring their own. */
export function withCall(request: Request, call: Call): Request {
  const forwarded = new Request(request);
  forwarded.headers.set(CALL_HEADER, JSON.stringify(call));
  return forwarded;
}

export function readCall(request: Request): Call {
  const header = request.headers.get(CALL_HEADER);
  if (header === null) throw new Error("The object was fetched without a call");
  return JSON.parse(header);
}
