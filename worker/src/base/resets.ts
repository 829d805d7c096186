import { spentQuotaIn } from "../../../protocol/quotas.ts";

/** Whether the runtime reset the object, or lost it, in a way that a second call can survive. */
function isReset(error: unknown): boolean {
  if (!(error instanceof Error) || spentQuotaIn(error)) return false;
  const isMarked = (flag: string): boolean => Reflect.get(error, flag) === true;
  return !isMarked("overloaded") && (isMarked("retryable") || isMarked("durableObjectReset"));
}

/** The first attempt may have reached the app, so only a request that changes nothing qualifies. */
function isRepeatable({ method, headers, body, signal, url }: Request): boolean {
  if ((method !== "GET" && method !== "HEAD") || body || signal.aborted) return false;
  // A WebSocket handshake is a GET too, but it may use up a ticket in the app.
  if (headers.get("upgrade")?.toLowerCase() === "websocket") return false;
  // The edge's own links there are meant to be used once.
  return !new URL(url).pathname.startsWith("/.tunnel/");
}

/**
 * Sends a visitor's request, and sends a GET or HEAD once more if its object is reset before the
 * response begins. `send` must take a new stub each time, because the old one stays broken.
 */
export async function sendAcrossReset(
  request: Request,
  send: () => Promise<Response>,
): Promise<Response> {
  try {
    return await send();
  } catch (error) {
    if (isReset(error) && isRepeatable(request)) return send();
    throw error;
  }
}
