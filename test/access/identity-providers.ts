import { createHash, randomUUID } from "node:crypto";
import http from "node:http";
import { text } from "node:stream/consumers";
import { Provider } from "oidc-provider";
import { listen } from "../harness/app.ts";

export const CLIENT = { clientId: "edge", clientSecret: "the-client-secret" };

/** The real thing, with its own sign-in pages. Any password will do for the `accounts` given. */
export async function startOidc(callback: string, accounts: Record<string, object>) {
  const listening = await listen(http.createServer());
  const url = `http://127.0.0.1:${listening.port}`;
  const provider = new Provider(url, {
    clients: [
      { client_id: CLIENT.clientId, client_secret: CLIENT.clientSecret, redirect_uris: [callback] },
    ],
    pkce: { required: () => true },
    claims: {
      email: ["email", "email_verified"],
      profile: ["preferred_username", "nickname", "upn", "groups", "department"],
    },
    findAccount: (_context, sub) => ({ accountId: sub, claims: () => ({ sub, ...accounts[sub] }) }),
  });
  listening.server.on("request", provider.callback());
  return { ...listening, url };
}

export interface ForgeAccount {
  id: number;
  name: string;
  email: string;
  isVerified: boolean;
}

/** GitHub's or GitLab's documented OAuth replies and errors. `state.account` is who is signed in. */
export async function startForge(kind: "github" | "gitlab") {
  const state: { account?: ForgeAccount; fault?: "denied" | "bad code" | "bad state" } = {};
  const grants = new Map<string, { challenge: string | null; account: ForgeAccount }>();
  const isGitHub = kind === "github";

  async function answer(
    request: http.IncomingMessage,
  ): Promise<[status: number, body: unknown, location?: string]> {
    const { pathname, searchParams: query } = new URL(request.url ?? "", "http://forge");
    if (pathname === (isGitHub ? "/login/oauth/authorize" : "/oauth/authorize")) {
      const code = randomUUID();
      if (state.account && state.fault !== "bad code")
        grants.set(code, { challenge: query.get("code_challenge"), account: state.account });
      const outcome = state.fault === "denied" ? "error=access_denied" : `code=${code}`;
      return [
        302,
        "",
        `${query.get("redirect_uri")}?${outcome}&state=${state.fault === "bad state" ? "other" : query.get("state")}`,
      ];
    }
    if (pathname === (isGitHub ? "/login/oauth/access_token" : "/oauth/token")) {
      const form = new URLSearchParams(await text(request));
      const challenge = createHash("sha256")
        .update(form.get("code_verifier") ?? "")
        .digest("base64url");
      if (
        form.get("client_secret") !== CLIENT.clientSecret ||
        grants.get(form.get("code") ?? "")?.challenge !== challenge
      ) {
        return isGitHub
          ? [200, { error: "bad_verification_code" }]
          : [400, { error: "invalid_grant" }];
      }
      return [
        200,
        { access_token: form.get("code"), token_type: isGitHub ? "bearer" : "Bearer", scope: "" },
      ];
    }

    const account = grants.get(
      request.headers.authorization?.replace("Bearer ", "") ?? "",
    )?.account;
    if (!account) return [401, { message: "Bad credentials" }];
    if (isGitHub && !request.headers["user-agent"])
      return [403, { message: "A User-Agent is required" }];
    const { id, name, email, isVerified } = account;
    const replies = isGitHub
      ? {
          "/api/v3/user": { id, login: name, email },
          "/api/v3/user/emails": [{ email, primary: true, verified: isVerified }],
        }
      : {
          "/api/v4/user": {
            id,
            username: name,
            email,
            confirmed_at: isVerified ? "2026-01-01T00:00:00Z" : null,
          },
        };
    return replies[pathname] ? [200, replies[pathname]] : [404, { message: "Not Found" }];
  }

  const listening = await listen(
    http.createServer((request, response) => {
      void answer(request).then(([status, body, location]) =>
        response
          .writeHead(status, { "content-type": "application/json", ...(location && { location }) })
          .end(JSON.stringify(body)),
      );
    }),
  );
  return { ...listening, url: `http://127.0.0.1:${listening.port}`, state };
}
