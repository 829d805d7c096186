import { html } from "hono/html";
import { readSettings } from "../../../database/settings.ts";
import { isEdgeClaimed } from "../../../database/users.ts";
import { redirect, VISIT_PATH } from "../../../durable-objects/access/challenges.ts";
import { type Html, type Page, pageResponse } from "../../../durable-objects/http/page.ts";
import { ApiError } from "../../../protocol/api/errors.ts";
import { isDashboardPath } from "../../../protocol/dashboard-paths.ts";
import type { Call } from "../auth/call.ts";
import { hasAllScopes } from "../auth/delegation.ts";
import { DEVICE_PATH, findDevice } from "../sign-in/devices.ts";
import { LINK_PATH } from "../sign-in/links-and-codes.ts";
import { goesStraightToProvider } from "../sign-in/only-provider.ts";
import { CALLBACK_PATH, finishProviderSignIn } from "../sign-in/providers.ts";
import { findRefreshSession, sessionCaller } from "../sign-in/sessions.ts";
import { logInToTunnel, loginTargetOf } from "../sign-in/tunnel-login.ts";
import { deviceApprovalPage, deviceCodePage, noAccessPage } from "./approvals.ts";
import { dashboardPage } from "./assets.ts";
import {
  CLAIM_PATH,
  claimPage,
  INVITATION_PATH,
  invitationPage,
  linkPage,
  signInPage,
} from "./sign-in.ts";

const respond = (page: Page, status?: number): Response =>
  pageResponse({ ...page, scriptUrl: "/assets/sign-in.js" }, { status });

/** Shows the sign-in form at the requested address, so that a reload continues after signing in. */
async function askToSignIn(call: Call, reason?: Html): Promise<Response> {
  const [{ signIn: settings }, chain] = await Promise.all([
    readSettings(call.db),
    findRefreshSession(call),
  ]);
  return respond(
    signInPage({
      settings,
      reason,
      returnTo: call.url.pathname + call.url.search,
      mayResume: chain !== undefined,
      startsAtOnce: goesStraightToProvider(call, settings),
    }),
  );
}

/** Serves the dashboard, or the sign-in form at the same address if nobody is signed in. */
async function dashboard(call: Call): Promise<Response> {
  if (await sessionCaller(call)) return dashboardPage(call);
  const { providers } = (await readSettings(call.db)).signIn;
  const isNew = Object.keys(providers).length === 0 && !(await isEdgeClaimed(call.db));
  return isNew ? respond(claimPage()) : askToSignIn(call);
}

/** Returns the handler of the control host's page at that path, if there is one. */
export const pageAt = (path: string): ((call: Call) => Promise<Response>) | undefined =>
  isDashboardPath(path) ? dashboard : PAGES[path];

const PAGES: Record<string, (call: Call) => Promise<Response>> = {
  [CLAIM_PATH]: async () => respond(claimPage()),
  [LINK_PATH]: async () => respond(linkPage()),
  [INVITATION_PATH]: async ({ db }) => respond(invitationPage((await readSettings(db)).signIn)),

  async [CALLBACK_PATH](call) {
    const returnTo = await finishProviderSignIn(call);
    call.audit.action = "session.start";
    return redirect(returnTo);
  },

  async [DEVICE_PATH](call) {
    const [caller, code] = [await sessionCaller(call), call.url.searchParams.get("code")];
    if (!caller) return askToSignIn(call, html`Then you can approve the machine that is waiting.`);
    // Lookups are rate limited, so another site must not use them up by loading this page as an
    // image.
    const isShown = (call.request.headers.get("sec-fetch-dest") ?? "document") === "document";
    if (!code || !isShown) return respond(deviceCodePage());
    try {
      return respond(
        deviceApprovalPage(caller.user, code, await findDevice(call, caller.user.id, code, "peek")),
      );
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      return respond(deviceCodePage(error.message), error.status);
    }
  },

  async [VISIT_PATH](call) {
    const [target, caller] = await Promise.all([loginTargetOf(call), sessionCaller(call)]);
    if (!caller) return askToSignIn(call, html`To visit <strong>${target.url.host}</strong>.`);
    // A token with only some of a user's scopes must not log in to tunnels as that user.
    if (!hasAllScopes(caller))
      return respond(
        noAccessPage(caller.user, target.url.host, "with a token of limited scopes"),
        403,
      );
    const next = await logInToTunnel(call, target, caller.session);
    return next ? redirect(next) : respond(noAccessPage(caller.user, target.url.host), 403);
  },
};

export function errorPage({ message, status }: ApiError): Response {
  const body = html`<h1>That did not work</h1>
    <p>${message}</p>
    <a href="/">Start again</a>`;
  return pageResponse({ title: "That did not work", body }, { status });
}
