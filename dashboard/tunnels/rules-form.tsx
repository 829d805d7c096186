import type { ReactNode } from "react";
import { type Tunnel, updateTunnel } from "../../protocol/api/tunnels.ts";
import { call } from "../api/client.ts";
import { Checkbox, Field, type Fields, Form } from "../ui/form.tsx";
import { Card } from "../ui/page.tsx";
import { changesIn, type Setting, SettingFields } from "../ui/setting-fields.tsx";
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

export function RulesForm({ tunnel: { id, protocol, rules } }: { tunnel: Tunnel }): ReactNode {
  const settings = [...VISITORS, ...NETWORK, ...(protocol === "http" ? WEBHOOKS : [])];
  const save = async (fields: Fields): Promise<void> => {
    const password = fields.flag("removePassword") ? null : fields.exact("password") || undefined;
    const changes = { ...changesIn(fields, settings, rules), password };
    await call(updateTunnel, { params: { id }, body: { rules: changes } });
    toast("Saved. The rules are in force.");
  };
  return (
    <Card
      title="Access rules"
      lead={protocol === "site" ? undefined : "An agent's own rules hold beside these."}
    >
      <Form key={JSON.stringify(rules)} submit="Save rules" onSubmit={save}>
        <div className="fields">
          <div className="stack">
            <Field
              label="Password"
              name="password"
              type="password"
              autoComplete="new-password"
              placeholder={rules.hasPassword ? "Set; type to change it" : "None"}
            />
            {rules.hasPassword && <Checkbox label="Remove the password" name="removePassword" />}
          </div>
          <SettingFields settings={settings} values={rules} />
        </div>
      </Form>
    </Card>
  );
}
