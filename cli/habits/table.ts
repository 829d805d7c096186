import {
  advice,
  ALREADY_SO,
  byValue,
  type CommandHabit,
  type FlagHabit,
  headers,
  renamed,
  repeated,
  target,
  words,
} from "./habit.ts";
import {
  basicAuth,
  forwardTo,
  logDestination,
  logLevel,
  publicName,
  region,
  url,
} from "./values.ts";

// What users of ngrok, cloudflared, localtunnel and the Stripe CLI type, and what it means here.
// A habit that protects a tunnel becomes a rule that protects as much, or else it gets advice.

const HTTP = ["http"];
const TUNNELS = ["http", "tcp"];
const AGENTS = ["http", "tcp", "start"];
const START = ["start"];
const LISTEN = ["listen"];

const SIGN_IN = advice("That token is of no use here. Sign in to your edge with: tunnel login");
const IMPORT = advice("Convert the file with tunnel import <file>, and then run: tunnel start");
const NO_NEED = advice("Tunnel has no such setting. Leave it out.");
const IN_STRIPE = advice(
  "Choose the events and find the signing secret in Stripe's dashboard. For the endpoint's URL, run: tunnel http <port> --inbox <path>",
);

/** The first row that matches is used. */
// prettier-ignore
export const HABITS: { commands: CommandHabit[]; flags: FlagHabit[] } = {
  commands: [
    // ngrok
    { typed: ["version", "-v"], means: words("--version") },
    { typed: ["diagnose"], means: words("doctor") },
    { typed: ["config check"], means: words("start", "--check") },
    { typed: ["config add-authtoken", "config add-api-key", "authtoken"], means: SIGN_IN },
    { typed: ["config upgrade"], means: IMPORT },
    { typed: ["config"], means: advice("Edit tunnels.yaml or ~/.tunnel/config.yaml. To choose an edge: tunnel login --server <url>") },
    { typed: ["tls"], means: advice("Use: tunnel tcp <port> --public --tls-passthrough") },
    { typed: ["api"], means: advice("Use commands such as tunnel list, with --json. To see them all: tunnel --help") },
    // cloudflared
    { typed: ["tunnel"], means: ALREADY_SO },
    { typed: ["info"], means: words("show") },
    { typed: ["run"], means: advice("Convert your config with tunnel import <file>, and then run: tunnel start") },
    { typed: ["ingress"], means: advice("Convert the file with tunnel import <file>, and then run: tunnel start --check") },
    { typed: ["route"], means: advice("Choose a name with --subdomain, or run: tunnel domain add <hostname> <tunnel>") },
    { typed: ["delete"], means: advice("Use: tunnel rm <tunnel>") },
    { typed: ["cleanup"], means: advice("Use: tunnel close <tunnel>") },
    { typed: ["access"], means: advice("Use: tunnel connect <name> --listen <port>, or --stdio for SSH.") },
    // The Stripe CLI
    { typed: ["logs", "tail"], means: advice("Use: tunnel requests tail") },
    { typed: ["trigger", "events"], means: advice("Send a new event with the provider's own tool. To send one again: tunnel replay <id>") },
  ],

  flags: [
    // ngrok: the agent
    { typed: ["--authtoken", "--api-key"], means: SIGN_IN },
    { typed: ["--log-level", "--loglevel"], isOurs: true, means: logLevel },
    { typed: ["--log", "--logfile", "--log-directory"], on: AGENTS, means: logDestination },
    { typed: ["--log-format", "--output"], means: byValue({ json: words("--json"), term: ALREADY_SO, default: ALREADY_SO }, "Use --json, or leave it out for plain lines.") },
    { typed: ["--region"], on: [...AGENTS, "udp", "p2p", "create"], isOurs: true, means: region },
    { typed: ["--config"], on: [...START, "service install"], means: renamed("--config-file") },
    { typed: ["--config"], on: TUNNELS, means: advice("Convert another tool's file with tunnel import <file>, and then run: tunnel start --config-file <file>") },
    { typed: ["--all"], on: START, means: ALREADY_SO },
    { typed: ["--none"], on: START, means: advice("Write tunnels: [] in tunnels.yaml. Each tunnel that you add starts when you save.") },
    // ngrok: the address
    { typed: ["--url"], on: TUNNELS, means: url },
    { typed: ["--domain", "--hostname"], on: TUNNELS, means: publicName },
    { typed: ["--name", "--remote-addr"], on: TUNNELS, means: advice("Use --subdomain <name>. Others reach a TCP tunnel with: tunnel connect <name>") },
    { typed: ["--pooling-enabled"], on: TUNNELS, means: words("--pool") },
    { typed: ["--label", "--lb-pool"], on: TUNNELS, means: advice("Give each agent the same --subdomain and --pool, and the rules that it needs.") },
    { typed: ["--description", "--metadata"], on: TUNNELS, means: advice("Use: tunnel edit <tunnel> --description <text>") },
    // ngrok: who may visit
    { typed: ["--basic-auth", "--httpauth"], on: HTTP, means: basicAuth },
    { typed: ["--cidr-allow"], on: TUNNELS, means: repeated("--allow-cidr") },
    { typed: ["--cidr-deny"], on: TUNNELS, means: repeated("--deny-cidr") },
    { typed: ["--verify-webhook"], on: HTTP, means: renamed("--verify") },
    { typed: ["--verify-webhook-secret"], on: HTTP, means: renamed("--webhook-secret") },
    { typed: ["--oauth", "--oidc", "--binding"], on: TUNNELS, means: advice("Use --require-login, or --allow-email for some people only. Visitors sign in to your edge.") },
    { typed: ["--oauth-allow-email", "--oauth-allow-domain", "--allowed-mail"], on: HTTP, means: advice("Use --allow-email with an address or '*@example.com'. Visitors sign in to your edge.") },
    { typed: ["--oauth-client-id", "--oauth-client-secret", "--oauth-scope", "--oidc-client-id", "--oidc-client-secret", "--oidc-scope"], on: HTTP, means: advice("An admin adds the provider to the edge, once. Then use --require-login.") },
    { typed: ["--mutual-tls-cas"], on: TUNNELS, means: advice("Use --client-cert <sha256> for each certificate that may visit.") },
    { typed: ["--ua-filter-allow", "--ua-filter-deny"], on: HTTP, means: advice("Tunnel has no rule for user agents. Use --password or --allow-cidr.") },
    { typed: ["--traffic-policy-file", "--traffic-policy-url", "--policy-file"], on: TUNNELS, means: IMPORT },
    // ngrok: requests and the app
    { typed: ["--inspect"], on: HTTP, isOurs: true, means: byValue({ true: ALREADY_SO, false: words("--no-history") }, "Use --no-history to keep no record of requests.") },
    { typed: ["--request-header-add"], on: HTTP, means: headers("--request-header") },
    { typed: ["--response-header-add"], on: HTTP, means: headers("--response-header") },
    { typed: ["--request-header-remove"], on: HTTP, means: repeated("--request-header", ":") },
    { typed: ["--response-header-remove"], on: HTTP, means: repeated("--response-header", ":") },
    { typed: ["--upstream-protocol", "--app-protocol"], on: HTTP, means: byValue({ http1: ALREADY_SO, http2: target({ isHttp2: true }) }, "For HTTP/2, use a target such as h2c://localhost:8080.") },
    { typed: ["--upstream-tls-verify", "--verify-upstream-tls"], on: HTTP, means: ALREADY_SO },
    { typed: ["--upstream-tls-verify-cas", "--upstream-ca-path", "--origin-ca-pool", "--local-ca"], on: HTTP, means: renamed("--ca-file") },
    { typed: ["--scheme", "--bind-tls"], on: HTTP, means: advice("The URL of a deployed edge starts with https. Leave it out.") },
    { typed: ["--circuit-breaker"], on: HTTP, means: advice("Limit the load on the app with --rate-limit <n>.") },
    { typed: ["--websocket-tcp-converter"], on: HTTP, means: advice("Use: tunnel tcp <port>") },
    { typed: ["--compression", "--proxy-proto", "--upstream-proxy-protocol", "--crt", "--key", "--terminate-at"], on: TUNNELS, means: NO_NEED },

    // cloudflared
    { typed: ["--no-autoupdate"], on: AGENTS, means: ALREADY_SO },
    { typed: ["--http-host-header"], on: HTTP, means: renamed("--host-header") },
    { typed: ["--no-tls-verify", "--allow-invalid-cert"], on: HTTP, means: target({ isUnchecked: true }) },
    { typed: ["--http2-origin"], on: HTTP, means: ALREADY_SO },
    { typed: ["--ha-connections"], on: TUNNELS, means: renamed("--count") },
    { typed: ["--metrics"], on: AGENTS, means: advice("Use --status-port <port>, which serves /health and /status.") },
    { typed: ["--credentials-file", "--cred-file", "--origincert", "--token-file"], on: AGENTS, means: SIGN_IN },
    { typed: ["--hello-world"], on: HTTP, means: advice("Share a folder to try it: tunnel http ./<folder>") },
    { typed: ["--unix-socket"], on: HTTP, means: advice("The app must listen on a port: tunnel http <port>") },
    { typed: ["--origin-server-name"], on: HTTP, means: advice("Put that name in the target: tunnel http https://<name>:<port>") },
    { typed: ["--protocol", "--edge-ip-version", "--edge-bind-address", "--post-quantum", "--autoupdate-freq", "--grace-period", "--retries", "--pidfile", "--tag", "--no-chunked-encoding"], on: AGENTS, means: NO_NEED },

    // localtunnel
    { typed: ["-p"], on: HTTP, means: renamed("--port") },
    { typed: ["-s"], on: HTTP, means: renamed("--subdomain") },
    { typed: ["--local-host", "-l"], on: HTTP, means: (hostname) => target({ hostname }) },
    { typed: ["--local-https"], on: HTTP, means: target({ isHttps: true }) },
    { typed: ["--print-requests"], on: HTTP, means: ALREADY_SO },
    { typed: ["--host"], on: HTTP, means: advice("Choose your edge with --server <url>.") },
    { typed: ["--open", "-o"], on: HTTP, means: advice("Open the URL that is printed, or draw it for a phone with --qr.") },
    { typed: ["--local-cert", "--local-key"], on: HTTP, means: advice("Tunnel shows the app no certificate. To trust the app's own, use --ca-file <path>.") },

    // The Stripe CLI
    { typed: ["--forward-to", "-f"], on: LISTEN, means: forwardTo },
    { typed: ["--headers", "-H"], on: LISTEN, means: headers("--request-header") },
    { typed: ["--print-json", "-j"], on: LISTEN, means: words("--json") },
    { typed: ["--format"], on: LISTEN, means: byValue({ json: words("--json") }, "Use --json.") },
    { typed: ["--skip-update", "-s"], on: LISTEN, means: ALREADY_SO },
    { typed: ["--skip-verify"], on: LISTEN, means: advice("Give the app as https+insecure://localhost:<port>.") },
    { typed: ["--events", "-e", "--thin-events", "--latest", "-l", "--live", "--print-secret", "--use-configured-webhooks", "-a", "--load-from-webhooks-api"], on: LISTEN, means: IN_STRIPE },
    { typed: ["--forward-connect-to", "-c", "--connect-headers", "--forward-thin-to", "--forward-thin-connect-to"], on: LISTEN, means: IN_STRIPE },
  ],
};
