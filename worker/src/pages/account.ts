import { html } from "hono/html";
import type { UserRecord } from "../../../database/users.ts";
import type { Html, Page } from "../../../durable-objects/page.ts";
import type { Route } from "../../../protocol/api/route.ts";
import * as routes from "../../../protocol/api/sign-in-methods.ts";
import type { SignInSettings } from "../../../protocol/api/sign-in-settings.ts";
import { decideDevice } from "../../../protocol/api/sign-in.ts";
import { type Device, shownCode } from "../sign-in/devices.ts";
import { apiForm, hidden, providerForms, recoverySection, signOutForm } from "./parts.ts";

export interface AccountView {
  user: UserRecord;
  settings: SignInSettings;
  methods: routes.SignInMethods;
  sessions: routes.Session[];
}

const when = (time: string): string => `${time.slice(0, 16).replace("T", " ")} UTC`;

function row(title: string, detail: string, action?: [Route, id: string, verb: string]): Html {
  const form =
    action &&
    apiForm(action[0], html`<button aria-label="${action[2]}: ${title}">${action[2]}</button>`, {
      id: action[1],
    });
  return html`<li>
    <span>${title}<small>${detail}</small></span
    >${form}
  </li>`;
}

export function accountPage({ user, settings, methods, sessions }: AccountView): Page {
  const { items, hasPassword, hasAuthenticator, recoveryCodesLeft } = methods;
  const secondStep = hasAuthenticator
    ? `With an authenticator, and ${recoveryCodesLeft} recovery codes`
    : "You add an authenticator when you first use it";
  const ways = [
    ...items.map(({ id, label, createdAt }) =>
      row(label, `Added ${when(createdAt)}`, [routes.removeSignInMethod, id, "Remove"]),
    ),
    ...(hasPassword
      ? [row("Password", secondStep, [routes.removeSignInMethod, "password", "Remove"])]
      : []),
  ];
  const passwordFields = html`<input autocomplete="username" value="${user.name}" hidden />
    <label
      >New password
      <input name="password" type="password" autocomplete="new-password" minlength="12" required
    /></label>
    <button class="main">Save password</button>`;
  const ownMethods = [
    apiForm(routes.addPasskey, html`<button>Add a passkey</button>`, { passkey: "create" }),
    hasAuthenticator &&
      apiForm(routes.replaceRecoveryCodes, html`<button>New recovery codes</button>`),
    html`<details>
      <summary>${hasPassword ? "Change your password" : "Set a password"}</summary>
      ${apiForm(routes.setPassword, passwordFields)}
    </details>`,
  ];
  const body = html`<section>
      <h1>${user.name}</h1>
      <p>${[user.role, user.email].filter(Boolean).join(" · ")}</p>
      <h2>Ways to sign in</h2>
      ${
        ways.length > 0
          ? html`<ul>
              ${ways}
            </ul>`
          : html`<p>You have none yet. Add one, so that you can come back.</p>`
      }
      ${providerForms(settings, "Connect", hidden("connect", "true"))}
      ${!settings.oidcOnly && ownMethods}
      <h2>Sessions</h2>
      <ul>
        ${sessions.map(({ id, method, address, lastUsedAt, isCurrent }) =>
          row(
            isCurrent ? "This browser" : address,
            `By ${method}, last used ${when(lastUsedAt)}`,
            isCurrent ? undefined : [routes.revokeSession, id, "Revoke"],
          ),
        )}
      </ul>
      ${signOutForm()}
    </section>
    ${recoverySection()}`;
  return { title: "Your account", body };
}

export function deviceCodePage(problem = ""): Page {
  const body = html`<h1>Sign in a machine</h1>
    <form>
      <label
        >The code that tunnel login shows
        <input name="code" autocomplete="off" autocapitalize="characters" required autofocus
      /></label>
      <p role="alert">${problem}</p>
      <button class="main">Continue</button>
    </form>`;
  return { title: "Sign in a machine", body };
}

export function deviceApprovalPage(
  user: UserRecord,
  code: string,
  { label, address }: Device,
): Page {
  const buttons = html`${hidden("code", code)}
    <button class="main" name="decision" value="approve">Approve</button>
    <button name="decision" value="deny">Deny</button>`;
  const body = html`<section>
      <h1>Sign in ${label}?</h1>
      <p class="code">${shownCode(code)}</p>
      <p>
        A machine at <strong>${address}</strong> asks to act as <strong>${user.name}</strong>.
        Approve only if your own terminal shows this code.
      </p>
      ${apiForm(decideDevice, buttons)}
    </section>
    <section id="approved" hidden>
      <h1>Approved</h1>
      <p>You can go back to your terminal.</p>
    </section>
    <section id="denied" hidden>
      <h1>Denied</h1>
      <p>That machine was given nothing.</p>
    </section>`;
  return { title: "Sign in a machine", body };
}

export function unwelcomePage(user: UserRecord, host: string, how = ""): Page {
  const body = html`<h1>No access</h1>
    <p>
      You are signed in as <strong>${user.name}</strong>${how && ` ${how}`}, and may not visit
      <strong>${host}</strong>. Ask its owner, or use another account.
    </p>
    ${signOutForm()}`;
  return { title: "No access", body };
}
