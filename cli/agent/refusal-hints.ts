import type { RequestHead } from "../../protocol/heads.ts";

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
      `Rails refused the host name. Use --host-header local, or start it with RAILS_DEVELOPMENT_HOSTS=${hostname}.`,
  },
  {
    statuses: [422],
    body: /HTTP Origin header .* match request\.base_url/,
    cure: () => "Rails refused the form's origin. Use --host-header local.",
  },
  {
    statuses: [500],
    body: /Invalid Server Actions request/,
    cure: ({ host }) =>
      `Next.js refused a Server Action's origin. Use --host-header rewrite, or add "${host}" to serverActions.allowedOrigins.`,
  },
  {
    statuses: [403],
    body: /Cross-site \w+ form submissions are forbidden/,
    cure: () => "The app refused the form's origin. Use --host-header local.",
  },
];

const REFUSAL_STATUSES = new Set(KNOWN_REFUSALS.flatMap(({ statuses }) => statuses));

/** Whether a response's body is worth reading for `cureFor`. */
export const mayBeRefusal = (status: number): boolean => REFUSAL_STATUSES.has(status);

/** What to do about a framework's host or CSRF check, if that is what refused the request. */
export function cureFor(request: RequestHead, status: number, body: string): string | undefined {
  if (!URL.canParse(request.origin)) return undefined;
  const url = new URL(request.origin);
  // Next.js says only "Unauthorized", so it is known by the path.
  if (status === 403 && /^\/(_next|__nextjs)/.test(request.path) && body === "Unauthorized") {
    return `Next.js refused the page's origin. Use --host-header rewrite, or add "${url.hostname}" to allowedDevOrigins.`;
  }
  return KNOWN_REFUSALS.find(
    (known) => known.statuses.includes(status) && known.body.test(body),
  )?.cure(url);
}
