import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { parse } from "yaml";
import { scratchDirectory } from "../../test/harness/scratch.ts";
import { importConfig } from "../import/import-config.ts";
import { readTunnelsFile } from "../tunnels-file/read.ts";

const folder = scratchDirectory();
afterAll(() => folder[Symbol.dispose]());
beforeEach(() => void vi.stubEnv("TUNNEL_HOME", folder.path));
afterEach(() => void vi.unstubAllEnvs());

function save(name: string, text: string): string {
  writeFileSync(join(folder.path, name), text);
  return join(folder.path, name);
}

async function convert(text: string) {
  const result = await importConfig(save("old.yml", text));
  expect(JSON.stringify(result)).not.toContain("SECRET-");
  const start = () => readTunnelsFile(save("tunnels.yaml", result.yaml));
  return { ...result, tunnels: parse(result.yaml).tunnels, start };
}

const endpoint = (rules: string) =>
  `endpoints: [{ name: web, upstream: { url: 80 }, traffic_policy: { on_http_request: [${rules}] } }]`;
const ingress = (rules: string) => `ingress: [${rules}, { service: "http_status:404" }]`;

describe("ngrok", () => {
  test("version 1, with a map of protocols", async () => {
    const { tunnels, start } = await convert(`
auth_token: SECRET-1
tunnels:
  shop: { auth: "me:long-password", proto: { http: 8080, https: 8080 } }
  ssh: { remote_port: 60123, proto: { tcp: 22 } }`);
    expect(tunnels).toEqual([
      { name: "shop", port: 8080, subdomain: "shop", auth: "me:long-password" },
      { name: "ssh", proto: "tcp", port: 22, subdomain: "ssh" },
    ]);
    expect((await start()).entries).toHaveLength(2);
  });

  test("version 2, with its rules, and secrets as variables", async () => {
    const { tunnels, notes, start } = await convert(`
version: "2"
authtoken: SECRET-1
api_key: SECRET-2
region: eu
proxy_url: http://me:SECRET-3@proxy.test
tunnels:
  web:
    proto: http
    addr: app.test:443
    domain: api.ngrok.app
    inspect: false
    compression: true
    oauth: { provider: google, allow_domains: [example.com], client_secret: SECRET-4 }
    ip_restriction: { allow_cidrs: [192.0.2.0/24], deny_cidrs: [192.0.2.7/32] }
    verify_webhook: { provider: github, secret: SECRET-5 }
    request_header: { add: ["x-env: dev", x-api-key: SECRET-6], remove: [cookie] }`);
    expect(tunnels).toEqual([
      {
        name: "web",
        target: "https://app.test",
        subdomain: "api-ngrok",
        region: "weur",
        history: false,
        require_login: true,
        allow_email: ["*@example.com"],
        allow_cidr: ["192.0.2.0/24"],
        deny_cidr: ["192.0.2.7/32"],
        verify: ["github:/"],
        webhook_secret: ["github:/=${WEB_GITHUB_SECRET}"],
        request_header: ["cookie:", "x-env: dev", "x-api-key: ${WEB_X_API_KEY_HEADER}"],
      },
    ]);
    expect(notes).toContain("These settings were left out: proxy_url.");
    expect(notes).toContain("web: These settings were left out: compression.");

    vi.stubEnv("WEB_X_API_KEY_HEADER", "key");
    await expect(start()).rejects.toThrow("WEB_GITHUB_SECRET is not set");
    vi.stubEnv("WEB_GITHUB_SECRET", "hook-secret");
    expect((await start()).entries[0].spec.rules.verify).toMatchObject([{ secret: "hook-secret" }]);
  });

  test("version 3, with a policy in its own file, and endpoints that share an app", async () => {
    save(
      "policy.yml",
      `
on_http_request:
  - actions:
      - { type: oauth, config: { provider: google } }
      - { type: rate-limit, config: { capacity: 50, rate: 30s, bucket_key: [conn.client_ip] } }
      - { type: add-headers, config: { headers: { x-user: "\${actions.ngrok.oauth.identity.name}" } } }
  - expressions: ["!(actions.ngrok.oauth.identity.email in ['a@example.com', 'b@example.com'])"]
    actions: [{ type: deny }]
on_http_response:
  - actions: [{ type: remove-headers, config: { headers: [server] } }]`,
    );
    const { tunnels, start } = await convert(`
version: 3
agent: { authtoken: SECRET-1 }
endpoints:
  - { name: a, url: "https://a.ngrok.app", upstream: { url: 80 }, traffic_policy_file: policy.yml }
  - { name: b, url: b.ngrok.app, upstream: { url: "http://localhost:80" } }
  - { name: c, url: c.ngrok.app, upstream: { url: 80 } }
  - { name: d, upstream: { url: 81, protocol: http2 } }
  - { name: e, url: "tcp://1.tcp.ngrok.io:12345", upstream: { url: 22 } }`);
    expect(tunnels).toEqual([
      {
        name: "a",
        port: 80,
        subdomain: "a",
        require_login: true,
        allow_email: ["a@example.com", "b@example.com"],
        visitor_rate_limit: 100,
        request_header: ["x-user:"],
        response_header: ["server:"],
      },
      { name: "b", subdomain: "b", route: ["/=80"] },
      { name: "c", subdomain: "c", route: ["c/=80"] },
      { name: "d", target: "h2c://localhost:81" },
      { name: "e", proto: "tcp", port: 22 },
    ]);
    expect((await start()).entries).toHaveLength(5);
  });

  test.for(["me:$HOME", "me:0123 #x", "me:%PATH%"])("the password %s is kept", async (auth) => {
    const { start } = await convert(`tunnels: { web: { addr: 80, basic_auth: ["${auth}"] } }`);
    expect((await start()).entries[0].spec.rules.auth).toBe(auth);
  });

  test("a policy by itself takes its port, and a password from ngrok's vault, from variables", async () => {
    const { tunnels } = await convert(
      `inbound: [{ actions: [{ type: basic-auth, config: { credentials: ["me:\${secrets.get('a')}"] } }] }]`,
    );
    expect(tunnels).toEqual([{ name: "app", target: "${PORT}", auth: "${APP_USER_PASSWORD}" }]);
  });
});

describe("cloudflared", () => {
  test("each hostname becomes a tunnel, and its paths become routes", async () => {
    const { tunnels, notes, start } = await convert(`
tunnel: SECRET-1
credentials-file: /etc/SECRET-2.json
originRequest: { noTLSVerify: true, httpHostHeader: app.test }
ingress:
  - { hostname: shop.example.com, path: ^/api/, service: "http://localhost:4000" }
  - { hostname: shop.example.com, path: ^/api/old, service: "http://localhost:4001" }
  - { hostname: shop.example.com, service: "https://localhost:8443" }
  - { hostname: box.example.com, service: "ssh://localhost" }
  - { hostname: socket.example.com, service: "unix:/run/app.sock" }
  - service: http_status:404`);
    expect(tunnels).toEqual([
      {
        name: "shop.example.com",
        target: "https+insecure://localhost:8443",
        subdomain: "shop",
        host_header: "app.test",
        route: ["/api=4000"],
      },
      { name: "box.example.com", proto: "tcp", port: 22, subdomain: "box" },
    ]);
    expect(notes.join()).toContain("socket.example.com was left out");
    expect(notes.join()).toContain("Cloudflare Access");
    expect((await start()).entries).toHaveLength(2);
  });

  test("one url with no ingress", async () => {
    const { tunnels } = await convert("url: localhost:8000\nallowed-mail: a@example.com");
    expect(tunnels).toEqual([
      { name: "default", port: 8000, require_login: true, allow_email: ["a@example.com"] },
    ]);
  });
});

const allow = "{ type: restrict-ips, config: { allow: [192.0.2.0/24] } }";
const app = `{ hostname: a.example.com, service: "http://localhost:80" }`;

test.for([
  "tunnels: { web: { addr: 80, oidc: { client_secret: SECRET-1 } } }",
  "tunnels: { web: { addr: 80, oauth: { provider: google, client_id: mine } } }",
  "tunnels: { web: { addr: 80, mutual_tls_cas: ca.pem } }",
  "tunnels: { web: { addr: 80, labels: [edge=one] } }",
  "tunnels: { web: { addr: 80, user_agent_filter: { deny: [bot] } } }",
  "tunnels: { web: { addr: 80, ip_restriction: { allow: [192.0.2.7] } } }",
  "tunnels: { web: { addr: 80, verify_webhook: { provider: xero, secret: SECRET-1 } } }",
  "tunnels: { web: { addr: 80, traffic_policy_file: missing.yml } }",
  "endpoints: [{ url: 'https://db.internal', upstream: { url: 80 } }]",
  endpoint("{ actions: [{ type: jwt-validation }] }"),
  endpoint("{ actions: [{ type: restrict-ips, config: { ip_policies: [ipp_1] } }] }"),
  endpoint(`{ actions: [${allow}, ${allow}] }`),
  endpoint(`{ expressions: ["req.method == 'POST'"], actions: [${allow}] }`),
  endpoint(`{ expressions: ["req.url.path == '/admin'"], actions: [{ type: deny }] }`),
  endpoint(`{ action: [${allow}] }`),
  ingress(`{ service: "http://localhost:80", originRequest: { access: { required: true } } }`),
  ingress(`{ hostname: "*.example.com", path: ^/admin, service: "http_status:403" }, ${app}`),
  ingress(`{ hostname: a.example.com, path: '\\.php$', service: "http://localhost:81" }, ${app}`),
  ingress(`{ hostname: a.example.com, path: ^/hook$, service: "http://localhost:80" }`),
])("a lost rule keeps the file from starting: %s", async (config) => {
  const { lostRules, start } = await convert(config);
  expect(lostRules).not.toEqual([]);
  await expect(start()).rejects.toThrow("lost an access rule");
});

test.for([
  ["authtoken: SECRET-1", "has no tunnel"],
  ["SECRET-1", "is not a config of ngrok or cloudflared"],
  ["tunnels: [{ port: 3000 }]", "is not a config of ngrok or cloudflared"],
  ["tunnels: { web: { addr: 80, basic_auth: [me: SECRET-1] } }", "line 1: basic_auth: must be"],
])("%s is refused", async ([config, message]) => {
  await expect(convert(config)).rejects.toThrow(message);
});
