import { headerValue, type RequestHead } from "../../protocol/heads.ts";

interface KnownRefusal {
  statuses: number[];
  body: RegExp;
  cure: (url: URL) => string;
}

const KNOWN_REFUSALS: KnownRefusal[] = [
  {
    statuses: [403],
    body: /Blocked request\. This host .* is not allowed/,
    cure: ({ hostname }) =>
      `Vite refused the host name. Use --host-header rewrite, or add "${hostname}" to server.allowedHosts.`,
  },
  {
    statuses: [400, 403],
    body: /^Invalid Host(\/Origin)? header/i,
    cure: ({ hostname }) =>
      `The dev server refused the host name. Use --host-header rewrite, or add "${hostname}" to its allowedHosts.`,
  },
  {
    statuses: [403],
    body: /CSRF verification failed[^]*(Origin|Referer) checking failed/,
    cure: ({ origin }) =>
      `Django refused the form's origin. Use --host-header local, or set CSRF_TRUSTED_ORIGINS = ["${origin}"].`,
  },
  {
    statuses: [400],
    body: /DisallowedHost|Invalid HTTP_HOST header/,
    cure: ({ hostname }) =>
      `Django refused the host name. Use --host-header local, or add "${hostname}" to ALLOWED_HOSTS.`,
  },
  {
    statuses: [403],
    body: /Blocked hosts?: /,
    cure: ({ hostname }) =>
      `Rails refused the host name. Use --host-header local, or add "${hostname}" to config.hosts.`,
  },
  {
    statuses: [422],
    body: /HTTP Origin header .* match request\.base_url/,
    cure: () => "Rails refused the form's origin. Use --host-header local.",
  },
  {
    // Origin and X-Forwarded-Host agree in every mode, so a proxy before the app has changed one.
    statuses: [500],
    body: /Invalid Server Actions request/,
    cure: ({ host }) =>
      `Next.js refused a Server Action's origin. Use --host-header local, or add "${host}" to serverActions.allowedOrigins.`,
  },
  {
    statuses: [403],
    body: /Cross-site \w+ form submissions are forbidden/,
    cure: () => "The app refused the form's origin. Use --host-header local.",
  },
];

/** Anywhere in the path, since a `basePath` comes before it. */
const NEXT_DEV_PATH = /^[^?]*\/(_next\/|__nextjs)/;

const REFUSAL_STATUSES = new Set(KNOWN_REFUSALS.flatMap(({ statuses }) => statuses));

/** Whether a response's body is worth reading for `cureFor`. */
export const mayBeRefusal = (status: number): boolean => REFUSAL_STATUSES.has(status);

/** What to do about a framework's host or CSRF check, if that is what refused the request. */
export function cureFor(request: RequestHead, status: number, body: string): string | undefined {
  const url = curableUrl(request);
  if (!url) return undefined;
  // Next.js says only "Unauthorized", so it is known by the path.
  if (status === 403 && body === "Unauthorized" && NEXT_DEV_PATH.test(request.path)) {
    return nextOriginCure(url);
  }
  return KNOWN_REFUSALS.find(
    (known) => known.statuses.includes(status) && known.body.test(body),
  )?.cure(url);
}

/** The same for an answer that was not HTTP: Next.js refuses a socket with no status line. */
export function cureForBadResponse(request: RequestHead): string | undefined {
  const url = curableUrl(request);
  const isNextSocket = request.kind === "websocket" && NEXT_DEV_PATH.test(request.path);
  return url && isNextSocket ? nextOriginCure(url) : undefined;
}

/** The public URL, unless another site sent the request: the app is right to refuse that. */
function curableUrl({ origin, headers }: RequestHead): URL | undefined {
  const isForeign = (headerValue(headers, "origin") ?? origin) !== origin;
  return !isForeign && URL.canParse(origin) ? new URL(origin) : undefined;
}

function nextOriginCure({ hostname }: URL): string {
  return `Next.js refused the page's origin. Use --host-header rewrite, or add "${hostname}" to allowedDevOrigins.`;
}
