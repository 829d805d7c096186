const FINGERPRINT = "ab".repeat(32);

interface Sample {
  /** The flag as it is typed, with the value in `text`. A switch has no text. */
  flag: string;
  text?: string;
  value: unknown;
  /** Its line in `tunnel show`. */
  line: [label: string, text: string];
}

const typed = (
  flag: string,
  text: string,
  value: unknown,
  label: string,
  shown = text,
): Sample => ({
  flag,
  text,
  value,
  line: [label, shown],
});
const list = (flag: string, text: string, label: string) => typed(flag, text, [text], label);
const switched = (flag: string, label: string, shown: string): Sample => ({
  flag,
  value: !flag.startsWith("--no-"),
  line: [label, shown],
});

export const WEBHOOK_SECRET = "webhook-secret";

/** A value for every rule. It is written by hand, so that it can catch a wrong entry in the table. */
export const RULE_SAMPLES: Record<string, Sample> = {
  password: typed("--password", "open sesame ", "open sesame ", "Password", "set"),
  auth: typed("--auth", "ann:basic-secret", "ann:basic-secret", "Basic auth", "set"),
  requireLogin: switched("--require-login", "Login", "required"),
  allowUsers: list("--allow-user", "ann", "Allowed users"),
  allowTeams: list("--allow-team", "acme", "Allowed teams"),
  allowEmails: list("--allow-email", "*@example.com", "Allowed emails"),
  allowClaims: list("--allow-claim", "groups=Sales, EMEA", "Allowed claims"),
  identityHeader: typed("--identity-header", "x-who", "x-who", "Identity header"),
  identityClaim: typed("--identity-claim", "email", "email", "Identity claim"),
  allowCidrs: list("--allow-cidr", "192.0.2.0/24", "Allowed addresses"),
  denyCidrs: list("--deny-cidr", "192.0.2.7", "Denied addresses"),
  clientCerts: list("--client-cert", FINGERPRINT, "Certificates"),
  publicPaths: list("--public-path", "/health", "Public paths"),
  allowPreflight: switched("--allow-preflight", "CORS preflights", "on"),
  requestsPerMinute: typed("--rate-limit", "600", 600, "Rate limit"),
  requestsPerMinutePerVisitor: typed("--visitor-rate-limit", "60", 60, "Visitor rate limit"),
  maxBodyBytes: typed("--max-body-size", "10MiB", 10_485_760, "Max body size"),
  maxResponseBytes: typed("--max-response-size", "20MiB", 20_971_520, "Max response size"),
  maxConnections: typed("--max-connections", "50", 50, "Max connections"),
  lifetimeMs: typed("--expires", "2h", 7_200_000, "Expires after"),
  public: switched("--no-public", "Who may connect", "its owners, and those with a grant"),
  capability: typed("--capability", "shell:connect", "shell:connect", "Capability"),
  history: switched("--no-history", "History", "off"),
  inbox: list("--inbox", "/hooks", "Inbox"),
  inboxWaitMs: typed("--inbox-wait", "1.5s", 1500, "Inbox wait"),
  inboxReply: typed("--inbox-reply", "200", 200, "Inbox reply"),
  inboxAttempts: typed("--inbox-attempts", "3", 3, "Inbox attempts"),
  inboxOrder: typed("--inbox-order", "path", "path", "Inbox order"),
  verify: typed(
    "--verify",
    "github:/hooks",
    [{ provider: "github", path: "/hooks", secret: WEBHOOK_SECRET }],
    "Verify",
  ),
  resign: switched("--no-resign", "Sign again", "off"),
};

/** These rules with their sample values. */
export const sampleRules = (keys = Object.keys(RULE_SAMPLES)) =>
  Object.fromEntries(keys.map((key) => [key, RULE_SAMPLES[key].value]));

/** The same, as the API shows them. */
export function shownSampleRules(keys?: string[]) {
  const { password, auth, verify, ...open } = sampleRules(keys);
  return {
    ...open,
    hasPassword: password !== undefined,
    ...(auth && { hasAuth: true }),
    ...(verify && { verify: [{ provider: "github", path: "/hooks" }] }),
  };
}
