import type { Hello } from "../../protocol/handshake.ts";
import type { HeldRules } from "../../protocol/rules.ts";

// An object's `fetch` takes visitors' requests untouched, and the Worker's own calls that need a
// socket. All other calls are methods. During a deploy the Worker and an object may differ in
// version, so a call's fields may be added to but never changed.

/** No name under `.invalid` is ever served, and this path is no tunnel's in path mode. */
const CALL_URL = "https://call.invalid/";
const CALL_HEADER = "tunnel-call";

export interface AttachCall {
  hello: Omit<Hello, "rules">;
  rules: HeldRules;
  /** The hash of the agent's token. The object checks it against its policy. */
  credential: string;
  address: string;
  /** The fingerprint of its client certificate. */
  certificate?: string;
}

/** A WebSocket upgrade that carries `call`, and nothing that came from outside. */
export function attachCall(call: AttachCall): Request {
  const headers = { upgrade: "websocket", [CALL_HEADER]: encodeURIComponent(JSON.stringify(call)) };
  return new Request(CALL_URL, { headers });
}

export function readAttachCall(request: Request): AttachCall | undefined {
  if (request.url !== CALL_URL) return undefined;
  return JSON.parse(decodeURIComponent(request.headers.get(CALL_HEADER) ?? ""));
}
