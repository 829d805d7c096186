import { readSettings } from "../../../database/settings.ts";
import { cookie } from "../../../durable-objects/http/cookies.ts";
import { DONE } from "../../../protocol/api/fields.ts";
import * as routes from "../../../protocol/api/sign-in.ts";
import { forSameOrigin, forUsers } from "../api/endpoint.ts";
import { requireNotOidcOnly } from "../auth/accounts.ts";
import { recordDeviceDecision } from "../sign-in/devices.ts";
import { createLink, signInBySecret } from "../sign-in/links-and-codes.ts";
import { noteSignOut } from "../sign-in/only-provider.ts";
import { requestOptions, signInByPasskey } from "../sign-in/passkeys.ts";
import { checkCode, checkPassword } from "../sign-in/passwords.ts";
import { startProviderSignIn } from "../sign-in/providers.ts";
import { endSession, refreshSession } from "../sign-in/sessions.ts";

const SIGNED_IN = { step: "done" } as const;

export const signInEndpoints = [
  forSameOrigin(routes.signInWithSecret, async (call, { body }) => {
    await signInBySecret(call, body.secret, body.name);
    return SIGNED_IN;
  }),

  forSameOrigin(routes.signInWithPassword, async (call, { body }) => {
    requireNotOidcOnly(await readSettings(call.db));
    return checkPassword(call, body.name, body.password);
  }),

  forSameOrigin(routes.signInWithCode, async (call, { body }) => {
    requireNotOidcOnly(await readSettings(call.db));
    return checkCode(call, body.code);
  }),

  forSameOrigin(routes.challengePasskey, requestOptions),

  forSameOrigin(routes.signInWithPasskey, async (call, { body }) => {
    requireNotOidcOnly(await readSettings(call.db));
    await signInByPasskey(call, body);
    return SIGNED_IN;
  }),

  forSameOrigin(routes.signInWithProvider, async (call, { body }) => ({
    next: await startProviderSignIn(call, body),
  })),

  forSameOrigin(routes.refreshSession, async (call) => {
    await refreshSession(call);
    return DONE;
  }),

  forSameOrigin(routes.signOut, async (call) => {
    if (!(await endSession(call))) call.audit.action = undefined;
    call.cookies.push(cookie("session", "", 0), cookie("refresh", "", 0));
    await noteSignOut(call);
    return DONE;
  }),

  forUsers(routes.createSignInLink, createLink),

  forUsers(routes.decideDevice, async (call, { body: { code, decision } }) => {
    await recordDeviceDecision(call, code, decision === "approve");
    return { step: decision === "approve" ? ("approved" as const) : ("denied" as const) };
  }),
];
