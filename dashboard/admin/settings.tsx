import { Plus } from "lucide-react";
import type { ReactNode } from "react";
import { listDomains } from "../../protocol/api/hostnames.ts";
import {
  getSettings,
  plansOf,
  type Settings,
  updateSettings,
} from "../../protocol/api/settings.ts";
import type { LoginProvider } from "../../protocol/api/sign-in-settings.ts";
import { unitOfSetting } from "../../protocol/formats/setting-units.ts";
import { call } from "../api/client.ts";
import { useApi, useList } from "../api/queries.ts";
import { domainColumns } from "../tunnels/hostnames.tsx";
import { Ask } from "../ui/actions.tsx";
import { Field, type Fields, Select } from "../ui/form.tsx";
import { Card } from "../ui/page.tsx";
import { changesIn, PatchForm, type Setting, SettingFields } from "../ui/setting-fields.tsx";
import { Loaded } from "../ui/states.tsx";
import { byId, ListTable, Table } from "../ui/table.tsx";
import { toast } from "../ui/toast.tsx";

const EXAMPLES = { bytes: "10MiB", days: "30d" };

const numbers = (group: string, labels: Record<string, string>): Setting[] =>
  Object.entries(labels).map(([name, label]) => {
    const key = `${group}.${name}`;
    const unit = unitOfSetting(key);
    if (!unit) return { key, label, kind: "number" };
    return { key, label, kind: "amount", unit, example: `Such as ${EXAMPLES[unit]}` };
  });

const groupsFor = (settings: Settings): Record<string, Setting[]> => ({
  Accounts: [
    {
      key: "signUp",
      label: "Sign-up",
      kind: "choice",
      options: [
        ["closed", "By invitation"],
        ["open", "Open to anyone"],
      ],
    },
    {
      key: "defaultPlan",
      label: "Default plan",
      kind: "choice",
      options: [...plansOf(settings).keys()],
    },
    { key: "requireLogin", label: "Tunnels require a login by default", kind: "flag" },
    { key: "signIn.oidcOnly", label: "Sign in through OIDC only", kind: "flag" },
    {
      key: "allowedOrigins",
      label: "Origins that may call the API",
      hint: "Their pages need a token. Cookies never work from there.",
      example: "https://app.example.com",
      kind: "list",
    },
  ],
  "Limits on every tunnel": numbers("limits", {
    requestsPerMinute: "Requests a minute",
    requestsPerMinutePerVisitor: "Requests a minute for each visitor",
    maxBodyBytes: "Largest body",
    maxResponseBytes: "Largest response",
    maxConnections: "Connections at once",
    tunnelsPerOwner: "Tunnels for each owner",
  }),
  "Tunnels without an account": [
    { key: "openMode.enabled", label: "Allow them, for 24 hours each", kind: "flag" },
    ...numbers("openMode", {
      tunnels: "In all",
      tunnelsPerAddress: "For each address",
      requestsPerMinute: "Their requests a minute",
    }),
  ],
  Storage: [
    ...numbers("history", {
      days: "Days of history",
      requests: "Requests in a history",
      bytes: "Size of a history",
      requestBodyBytes: "Size kept of a request body",
      responseBodyBytes: "Size kept of a response body",
      rowsPerDay: "Rows of history a day",
    }),
    ...numbers("inbox", { requests: "Requests in an inbox", bytes: "Size of an inbox" }),
    ...numbers("sites", { bytes: "Size of a site", totalBytes: "Size of all sites" }),
    ...numbers("retention", {
      auditDays: "Days of audit log",
      connectionDays: "Days of connections",
      statsDays: "Days of statistics",
    }),
  ],
});

export function GeneralSettings(): ReactNode {
  const save = (body: Record<string, unknown>): Promise<Settings> =>
    call(updateSettings, { body }).then((saved) => {
      toast("Saved.");
      return saved;
    });
  const show = (initial: Settings): ReactNode => {
    const groups = groupsFor(initial);
    return (
      <PatchForm
        submit="Save settings"
        settings={Object.values(groups).flat()}
        initial={initial}
        save={save}
      >
        {(values) =>
          Object.entries(groups).map(([title, settings]) => (
            <Card key={title} title={title}>
              <div className="fields">
                <SettingFields settings={settings} values={values} />
              </div>
            </Card>
          ))
        }
      </PatchForm>
    );
  };
  return <Loaded query={useApi(getSettings)}>{show}</Loaded>;
}

const ROLE_RULES: Setting[] = ["admins", "members", "visitors"].map((role) => ({
  key: `${role}.emails`,
  label: `Emails of ${role}`,
  kind: "list",
  example: "*@example.com",
}));

const saveProvider = (name: string, provider: object | null): Promise<unknown> =>
  call(updateSettings, { body: { signIn: { providers: { [name]: provider } } } });

export function Providers(): ReactNode {
  const show = ({ signIn: { providers } }: Settings): ReactNode =>
    Object.keys(providers).length === 0 ? (
      <p className="muted">There are none. People sign in with passkeys and passwords.</p>
    ) : (
      <Table
        items={Object.entries(providers)}
        keyOf={([name]) => name}
        columns={{
          Name: ([name]) => <strong>{name}</strong>,
          Kind: ([, { kind }]) => kind,
          Address: ([, { url }]) => url,
          Actions: ([name, provider]) => (
            <>
              <ProviderDialog name={name} provider={provider} />
              <Ask
                label="Remove"
                of={name}
                tone="danger"
                title={`Remove ${name}?`}
                onSubmit={() => saveProvider(name, null)}
              />
            </>
          ),
        }}
      />
    );
  return (
    <Card title="Providers" lead="GitHub, GitLab, or any OIDC issuer." actions={<ProviderDialog />}>
      <Loaded query={useApi(getSettings)}>{show}</Loaded>
    </Card>
  );
}

function ProviderDialog({
  name,
  provider,
}: {
  name?: string;
  provider?: LoginProvider;
}): ReactNode {
  const save = (fields: Fields): Promise<unknown> =>
    saveProvider(name ?? fields.text("name") ?? "", {
      kind: fields.text("kind"),
      url: fields.text("url") ?? null,
      clientId: fields.text("clientId"),
      clientSecret: fields.text("clientSecret"),
      ...changesIn(fields, ROLE_RULES, provider ?? {}),
    });
  return (
    <Ask
      label={name ? "Edit" : "Add provider"}
      of={name}
      icon={name ? undefined : Plus}
      submit="Save"
      onSubmit={save}
    >
      {!name && (
        <Field
          label="Name"
          name="name"
          required
          hint={`Its callback URL is ${location.origin}/auth/callback`}
        />
      )}
      <Select
        label="Kind"
        name="kind"
        options={["github", "gitlab", "oidc"]}
        defaultValue={provider?.kind}
      />
      <Field
        label="Issuer, or self-hosted address"
        name="url"
        type="url"
        defaultValue={provider?.url}
      />
      <Field label="Client id" name="clientId" required defaultValue={provider?.clientId} />
      <Field
        label="Client secret"
        name="clientSecret"
        type="password"
        required={!name}
        placeholder={name && "Set; type to change it"}
      />
      <SettingFields settings={ROLE_RULES} values={provider ?? {}} />
    </Ask>
  );
}

export function Domains(): ReactNode {
  return (
    <Card title="Domains" lead="Approve one only if whoever asked for it owns it.">
      <ListTable
        list={useList(listDomains, { query: { all: "true" } })}
        keyOf={byId}
        columns={domainColumns(true)}
        empty="Nobody has asked for one."
      />
    </Card>
  );
}
