import { html } from "hono/html";
import type { Html, Page } from "../../../durable-objects/http/page.ts";
import type { SignInSettings } from "../../../protocol/api/sign-in-settings.ts";
import * as routes from "../../../protocol/api/sign-in.ts";
import { apiForm, fromLink, hidden, nameField, providerForms, recoverySection } from "./parts.ts";

export const CLAIM_PATH = "/claim";
export const INVITATION_PATH = "/invitation";

export interface SignInView {
  settings: SignInSettings;
  returnTo: string;
  /** What they are signing in for. */
  reason?: Html;
  /** The browser has a session whose access cookie is stale, and the page tries to refresh it first. */
  mayResume: boolean;
  /** The page's script sends its only form. A redirect would let each crawler start a sign-in. */
  startsAtOnce: boolean;
}

const codeForm = (label: string): Html =>
  apiForm(
    routes.signInWithCode,
    html`<label
        >${label}
        <input name="code" autocomplete="one-time-code" spellcheck="false" required /></label
      ><button class="main">Verify</button>`,
  );

export function signInPage(view: SignInView): Page {
  const { settings, returnTo, reason, mayResume, startsAtOnce } = view;
  const ownMethods = [
    apiForm(routes.signInWithPasskey, html`<button>Use a passkey</button>`, { usesPasskey: true }),
    apiForm(
      routes.signInWithPassword,
      html`${nameField("User name")}
        <label
          >Password <input name="password" type="password" autocomplete="current-password" required
        /></label>
        <button class="main">Sign in</button>`,
    ),
  ];
  const body = html`${mayResume && html`<section id="resuming"><p>Signing you in…</p></section>`}
    <section id="start" ${mayResume && "hidden"} ${startsAtOnce && "data-at-once"}>
      <h1>Sign in</h1>
      ${reason && html`<p>${reason}</p>`}
      <noscript><p>Signing in needs JavaScript.</p></noscript>
      ${providerForms(settings, "Continue with", hidden("returnTo", returnTo))}
      ${!settings.oidcOnly && ownMethods}
      <small
        >Signed in on the command line? Run <strong>tunnel open</strong>. Or
        <a href="${CLAIM_PATH}">use the admin token</a>.</small
      >
    </section>
    <section id="code" hidden>
      <h1>Enter your code</h1>
      ${codeForm("From your authenticator, or a recovery code")}
    </section>
    <section id="enrol" hidden>
      <h1>Add an authenticator</h1>
      <p>
        A password needs a second step. Scan this with an authenticator app, or type in the key.
      </p>
      <img data-show="qr" alt="A QR code of the key" />
      <p class="code" data-show="secret"></p>
      ${codeForm("The code that it shows")}
    </section>
    ${recoverySection()}`;
  return { title: "Sign in", body };
}

export function claimPage(): Page {
  const fields = html`<label
      >Admin token <input name="secret" type="password" autocomplete="off" required
    /></label>
    ${nameField("Your user name")}
    <input type="hidden" data-secret />
    <button class="main">Continue as an admin</button>`;
  const body = html`<h1>Claim this edge</h1>
    <p>
      The admin token is the edge's <strong>ADMIN_TOKEN</strong> secret. After tunnel deploy, it is
      in ~/.tunnel/config.yaml.
    </p>
    ${apiForm(routes.signInWithSecret, fields)}`;
  return { title: "Claim this edge", body };
}

export function invitationPage(settings: SignInSettings): Page {
  const ownAccount = apiForm(
    routes.signInWithSecret,
    html`${fromLink("secret")}${nameField("Choose a user name")}<button class="main">
        Create my account
      </button>`,
  );
  const body = html`<h1>You are invited</h1>
    ${providerForms(settings, "Join with", fromLink("invitation"))}
    ${!settings.oidcOnly && ownAccount}`;
  return { title: "You are invited", body };
}

/** It waits for a click, so that no other page can sign a browser in just by sending it here. */
export function linkPage(): Page {
  const body = html`<h1>Sign in from the command line</h1>
    <p>Go on only if you have just asked for this link yourself.</p>
    ${apiForm(routes.signInWithSecret, html`${fromLink("secret")}<button class="main" autofocus>Continue</button>`)}`;
  return { title: "Sign in", body };
}
