/** The peer broke the protocol. Only its own session ends. */
export class ProtocolError extends Error {
  override name = "ProtocolError";
}

interface VisitorError {
  status: number;
  title: string;
  message: string;
  retryAfterSeconds?: number;
}

export const ERROR_HEADER = "tunnel-error";

/** The errors that the edge sends to visitors itself, keyed by the code in `Tunnel-Error`. */
export const VISITOR_ERRORS = {
  unknown_tunnel: {
    status: 404,
    title: "No tunnel here",
    message: "No tunnel has this address. Check the URL.",
  },
  offline: {
    status: 503,
    title: "Tunnel offline",
    message: "The tunnel's agent is not connected. Try again once it is running.",
    retryAfterSeconds: 5,
  },
  not_http: {
    status: 404,
    title: "Not a web address",
    message: "This tunnel carries TCP or UDP. Reach it with: tunnel connect",
  },
  disabled: {
    status: 503,
    title: "Switched off",
    message: "Its owner or an admin has disabled this address.",
  },
  unknown_rule: {
    status: 503,
    title: "Closed for now",
    message:
      "This address has a rule that the edge cannot enforce. Its owner must remove the rule.",
  },
  not_found: {
    status: 404,
    title: "Page not found",
    message: "This site has nothing at this path.",
  },
  method_not_allowed: {
    status: 405,
    title: "Method not allowed",
    message: "A static site answers GET and HEAD only.",
  },
  overloaded: {
    status: 503,
    title: "Tunnel busy",
    message: "The tunnel has more requests than it can carry. Try again shortly.",
    retryAfterSeconds: 1,
  },
  too_many_connections: {
    status: 503,
    title: "Too many connections",
    message: "The tunnel has as many connections as it allows. Try again shortly.",
    retryAfterSeconds: 1,
  },
  edge_unavailable: {
    status: 503,
    title: "Edge unavailable",
    message: "The edge could not reach this tunnel. Try again shortly.",
    retryAfterSeconds: 1,
  },
  app_unreachable: {
    status: 502,
    title: "App unreachable",
    message: "The tunnel is online, but the app behind it did not answer. Is it running?",
  },
  bad_response: {
    status: 502,
    title: "Bad response",
    message: "The app behind the tunnel sent a response that is broken or cannot be relayed.",
  },
  response_too_large: {
    status: 502,
    title: "Response too large",
    message: "The app's response is larger than this tunnel allows.",
  },
  app_timeout: {
    status: 504,
    title: "App timed out",
    message: "The app behind the tunnel took too long to answer.",
  },
  password_required: {
    status: 401,
    title: "Password required",
    message: "This tunnel needs its password. Send it by HTTP Basic, with any user name.",
  },
  login_required: {
    status: 401,
    title: "Sign-in required",
    message: "This tunnel is for people who have signed in. Open it in a browser.",
  },
  link_expired: {
    status: 403,
    title: "This link does not work",
    message: "It has expired, was revoked, or was made for another browser.",
  },
  address_denied: {
    status: 403,
    title: "Not from this address",
    message: "This tunnel does not take visitors from your network.",
  },
  certificate_required: {
    status: 403,
    title: "Certificate required",
    message: "This tunnel needs a client certificate that it knows.",
  },
  needs_domain: {
    status: 403,
    title: "This needs a domain",
    message:
      "Logins and static sites work only at their own hostnames, on an edge that has a domain.",
  },
  bad_signature: {
    status: 401,
    title: "Bad signature",
    message:
      "This path takes signed webhooks only, and the signature is missing, wrong or too old.",
  },
  incomplete_request: {
    status: 408,
    title: "Request incomplete",
    message: "The request's body did not arrive in time.",
  },
  inbox_full: {
    status: 503,
    title: "Inbox full",
    message: "The tunnel's inbox is full. Try again later.",
    retryAfterSeconds: 60,
  },
  rate_limited: {
    status: 429,
    title: "Too many requests",
    message: "The tunnel's rate limit was reached. Try again later.",
  },
  too_large: {
    status: 413,
    title: "Request too large",
    message: "The request body is larger than this tunnel accepts.",
  },
  head_too_large: {
    status: 431,
    title: "Headers too large",
    message: "The request's URL and headers are larger than this tunnel accepts.",
  },
  loop_detected: {
    status: 508,
    title: "Loop detected",
    message: "This request already passed through this tunnel. Its target points back at it.",
  },
} as const satisfies Record<string, VisitorError>;

export type VisitorErrorCode = keyof typeof VISITOR_ERRORS;

export function isVisitorErrorCode(code: string): code is VisitorErrorCode {
  return Object.hasOwn(VISITOR_ERRORS, code);
}

/**
 * Why a stream was reset: an error for the visitor, or `cancelled` if one end no longer wants it.
 */
export type ResetReason = VisitorErrorCode | "cancelled";
