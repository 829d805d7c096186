import type { ReactNode } from "react";
import { type Tunnel, updateTunnel } from "../../protocol/api/tunnels.ts";
import { takesPeers } from "../../protocol/protocols.ts";
import { call } from "../api/client.ts";
import { Checkbox, Field, type Fields } from "../ui/form.tsx";
import { Card } from "../ui/page.tsx";
import { PatchForm, type Setting, SettingFields } from "../ui/setting-fields.tsx";
import { toast } from "../ui/toast.tsx";

const LOGIN = [
  ["", "As the team or the edge says"],
  ["true", "Required"],
  ["false", "Not required"],
] as const;

const VISITORS: Setting[] = [
  { key: "requireLogin", label: "Login", kind: "choice", options: LOGIN },
  {
    key: "allowUsers",
    label: "Allowed users",
    kind: "list",
    hint: "Any of these lists requires a login.",
  },
  { key: "allowTeams", label: "Allowed teams", kind: "list" },
  { key: "allowEmails", label: "Allowed emails", kind: "list", example: "*@example.com" },
  {
    key: "publicPaths",
    label: "Public paths",
    kind: "list",
    example: "/webhooks",
    hint: "Open to all.",
  },
  { key: "allowPreflight", label: "Let CORS preflights by", kind: "flag" },
];
const NETWORK: Setting[] = [
  { key: "allowCidrs", label: "Allowed addresses", kind: "list", example: "192.0.2.0/24" },
  { key: "denyCidrs", label: "Denied addresses", kind: "list" },
  { key: "requestsPerMinute", label: "Requests a minute", kind: "number" },
  {
    key: "requestsPerMinutePerVisitor",
    label: "Requests a minute for each visitor",
    kind: "number",
  },
];
const WEBHOOKS: Setting[] = [
  {
    key: "inbox",
    label: "Inbox paths",
    kind: "list",
    example: "/webhooks",
    hint: "Stored until the app takes them.",
  },
  { key: "history", label: "Keep a history of requests", kind: "flag", isOnByDefault: true },
];

const PEERS: Setting[] = [
  {
    key: "public",
    label: "Who may connect",
    kind: "choice",
    options: [
      ["", "As its agent says"],
      ["false", "Its owners, and those with a grant"],
      ["true", "Anyone"],
    ],
  },
  { key: "capability", label: "Offered under", kind: "text", example: "shell:connect" },
];

export function RulesForm({ tunnel: { id, protocol, rules } }: { tunnel: Tunnel }): ReactNode {
  const isWeb = !takesPeers(protocol);
  const settings = [
    ...(isWeb ? VISITORS : PEERS),
    ...NETWORK,
    ...(protocol === "http" ? WEBHOOKS : []),
  ];
  const save = async (patch: object, fields: Fields): Promise<object> => {
    const password = fields.flag("removePassword") ? null : fields.exact("password") || undefined;
    const changes = { ...patch, password, auth: fields.flag("removeAuth") ? null : undefined };
    const saved = await call(updateTunnel, { params: { id }, body: { rules: changes } });
    toast("Saved. The rules are in force.");
    return saved.rules;
  };
  return (
    <Card
      title="Access rules"
      lead={protocol === "site" ? undefined : "An agent's own rules hold beside these."}
    >
      <PatchForm submit="Save rules" settings={settings} initial={rules} save={save}>
        {(values) => (
          <div className="fields">
            {isWeb && (
              <Field
                label="Password"
                name="password"
                type="password"
                autoComplete="new-password"
                placeholder={rules.hasPassword ? "Set; type to change it" : "None"}
              />
            )}
            <SettingFields settings={settings} values={values} />
            {rules.hasPassword && <Checkbox label="Remove the password" name="removePassword" />}
            {rules.hasAuth && (
              <Checkbox
                label="Remove HTTP Basic auth"
                name="removeAuth"
                hint="Visitors are asked for a user name and a password."
              />
            )}
          </div>
        )}
      </PatchForm>
    </Card>
  );
}
