import { VISITOR_ERRORS, type VisitorErrorCode } from "../../protocol/errors.ts";

export const ERROR_HEADER = "tunnel-error";

/** The edge's own answer to a visitor: a page for a browser, JSON for a program. */
export function refusal(
  request: Request,
  code: VisitorErrorCode,
  retryAfterSeconds?: number,
): Response {
  const error = VISITOR_ERRORS[code];
  const headers = new Headers({ [ERROR_HEADER]: code, "cache-control": "no-store" });
  const retryAfter = retryAfterSeconds ?? ("retryAfterSeconds" in error && error.retryAfterSeconds);
  if (retryAfter) headers.set("retry-after", String(retryAfter));

  if (code === "password_required")
    headers.set("www-authenticate", 'Basic realm="Tunnel", charset="UTF-8"');

  const init = { status: error.status, headers };
  if (!request.headers.get("accept")?.includes("text/html")) {
    return Response.json({ error: { code, message: error.message } }, init);
  }
  headers.set("content-type", "text/html; charset=utf-8");
  headers.set("content-security-policy", "default-src 'none'; style-src 'unsafe-inline'");
  return new Response(errorPage(code), init);
}

function errorPage(code: VisitorErrorCode): string {
  const { status, title, message } = VISITOR_ERRORS[code];
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title>
<style>
  :root { color-scheme: light dark; font: 1rem/1.5 system-ui, sans-serif }
  body { margin: 0; min-height: 90vh; display: grid; place-items: center }
  main { max-width: 28rem; padding: 1.5rem }
  h1 { margin: .25rem 0 .5rem; font-size: 1.6rem }
  p { margin: 0 }
  code { color: light-dark(#5b6472, #9aa4b2) }
</style>
<main>
  <code>${status} · ${code}</code>
  <h1>${title}</h1>
  <p>${message}</p>
</main>
</html>
`;
}
