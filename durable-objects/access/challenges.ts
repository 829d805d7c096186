import { html } from "hono/html";
import { ERROR_HEADER } from "../../protocol/errors.ts";
import type { RequestHead } from "../../protocol/heads.ts";
import { HOUR_MS } from "../../protocol/limits.ts";
import { cookie, readCookie, withLocalCopies } from "../http/cookies.ts";
import { errorResponse, type Refusal } from "../http/error-response.ts";
import { controlOrigin, type HostEnv } from "../http/hosts.ts";
import { pageResponse, wantsPage } from "../http/page.ts";
import { hashPassword } from "./password.ts";

/** The paths on a tunnel's host that the edge serves itself. */
export const ACCESS_PATHS = {
  unlock: "/.tunnel/unlock",
  share: "/.tunnel/share",
  enter: "/.tunnel/enter",
};
/** The page on the control host where a visitor signs in for a tunnel. */
export const VISIT_PATH = "/auth/visit";

const STATE_MS = HOUR_MS;
/** A longer path would not fit the URL that goes through the control host. */
const MAX_RETURN_PATH = 2000;

export const stateDigest = (state: string): Promise<string> => hashPassword("state", state);

export function redirect(location: string, cookies: string[] = []): Response {
  const headers = new Headers({
    location,
    "cache-control": "no-store",
    "referrer-policy": "no-referrer",
  });
  for (const each of withLocalCopies(location, cookies)) headers.append("set-cookie", each);
  return new Response(null, { status: 303, headers });
}

export function askForLogin(
  request: Request,
  { method, origin, prefix, path }: RequestHead,
  env: HostEnv,
): Refusal {
  if (prefix) return { code: "needs_domain" };
  if (method !== "GET" || !wantsPage(request)) return { code: "login_required" };
  const answer = async (): Promise<Response> => {
    // An existing state is used again, so that several tabs can sign in at the same time.
    const state = readCookie(request, "state") || crypto.randomUUID();
    const query = new URLSearchParams({
      to: origin + (path.length > MAX_RETURN_PATH ? "/" : path),
      state: await stateDigest(state),
    });
    return redirect(`${controlOrigin(new URL(origin), env)}${VISIT_PATH}?${query.toString()}`, [
      cookie("state", state, STATE_MS),
    ]);
  };
  return { code: "login_required", answer };
}

/** `--auth` checks the user name too, so the usual message would mislead. */
export function askForAuth(request: Request, head: RequestHead): Refusal {
  const message = "This tunnel needs its user name and password, by HTTP Basic.";
  return { ...askForBasic(request, head), message };
}

function askForBasic(request: Request, { prefix, path }: RequestHead): Refusal {
  const code = "password_required";
  // A browser sends the password to every URL in the same folder. For `/t/name` without the final
  // slash, that folder holds all other tunnels.
  const lacksSlash = wantsPage(request) && new URL(request.url).pathname === prefix;
  return lacksSlash ? { code, answer: async () => redirect(prefix + path) } : { code };
}

/** A browser gets a form. In path mode all tunnels share one host, so it gets the Basic prompt. */
export function askForPassword(request: Request, head: RequestHead): Refusal {
  const { prefix, path } = head;
  const code = "password_required";
  if (prefix || !(wantsPage(request) || request.headers.has("sec-fetch-dest")))
    return askForBasic(request, head);
  const answer = async (): Promise<Response> => {
    if (wantsPage(request)) return passwordForm(path.length > MAX_RETURN_PATH ? "/" : path);
    // A request for an image or a script must not open the browser's Basic prompt.
    const response = errorResponse(request, code);
    response.headers.delete("www-authenticate");
    return response;
  };
  return { code, answer };
}

export function passwordForm(returnTo: string, problem = ""): Response {
  const body = html`<h1>Password required</h1>
    <form method="post" action="${ACCESS_PATHS.unlock}">
      <input type="hidden" name="to" value="${returnTo}" />
      <label
        >Password
        <input name="password" type="password" autocomplete="current-password" required autofocus
      /></label>
      <p role="alert">${problem}</p>
      <button class="main">Continue</button>
    </form>`;
  return pageResponse(
    { title: "Password required", body },
    { status: 401, headers: new Headers({ [ERROR_HEADER]: "password_required" }) },
  );
}

/** The link's secret follows its `#`, which keeps it out of every log. This page sends it in. */
export function shareForm(): Response {
  const body = html`<h1>Opening a shared link</h1>
    <form method="post" action="${ACCESS_PATHS.unlock}">
      <input type="hidden" name="password" />
    </form>
    <noscript><p>This link needs JavaScript.</p></noscript>`;
  const script = `const [form] = document.forms;
    form.password.value = location.hash.slice(1);
    history.replaceState(null, "", "/");
    form.submit();`;
  return pageResponse({ title: "Opening a shared link", body, script });
}
