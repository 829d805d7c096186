import { Plus } from "lucide-react";
import type { ReactNode } from "react";
import { BUILT_IN_PLANS } from "../../protocol/api/plans.ts";
import { listPlans, updateSettings } from "../../protocol/api/settings.ts";
import { call } from "../api/client.ts";
import { useList } from "../api/queries.ts";
import { Ask } from "../ui/actions.tsx";
import { Field } from "../ui/form.tsx";
import { Card } from "../ui/page.tsx";
import { changesIn, type Setting, SettingFields } from "../ui/setting-fields.tsx";
import { ListTable } from "../ui/table.tsx";

const LIMITS: Setting[] = [
  { key: "onlineTunnels", label: "Tunnels online", kind: "number" },
  { key: "workersPerSeat", label: "Workers per seat", kind: "number" },
  { key: "workerRequestsPerMinute", label: "Worker requests a minute", kind: "number" },
  { key: "workerRequestsPerMonth", label: "Worker requests a month", kind: "number" },
  { key: "reservedNames", label: "Can hold names permanently", kind: "flag", isOnByDefault: true },
];

const limit = (value: number | undefined): string => value?.toLocaleString() ?? "Any";

const savePlan = (name: string, plan: object | null): Promise<unknown> =>
  call(updateSettings, { body: { plans: { [name]: plan } } });

export function Plans(): ReactNode {
  const creating = (
    <Ask
      label="New plan"
      icon={Plus}
      submit="Create"
      onSubmit={(fields) => savePlan(fields.text("name") ?? "", changesIn(fields, LIMITS, {}))}
    >
      <Field label="Name" name="name" required hint="A limit that is left empty does not apply." />
      <SettingFields settings={LIMITS} values={{}} />
    </Ask>
  );
  return (
    <Card title="Quota plans" lead="Assign one to a user or a team." actions={creating}>
      <ListTable
        list={useList(listPlans)}
        keyOf={({ name }) => name}
        empty="There are none."
        columns={{
          Name: ({ name }) => <strong>{name}</strong>,
          "Tunnels online": (plan) => limit(plan.onlineTunnels),
          "Reserved names": (plan) => (plan.reservedNames === false ? "No" : "Yes"),
          "Workers per seat": (plan) => limit(plan.workersPerSeat),
          "Requests a month": (plan) => limit(plan.workerRequestsPerMonth),
          Actions: ({ name, ...plan }) =>
            !Object.hasOwn(BUILT_IN_PLANS, name) && (
              <>
                <Ask
                  label="Edit"
                  of={name}
                  submit="Save"
                  onSubmit={(fields) => savePlan(name, changesIn(fields, LIMITS, plan))}
                >
                  <SettingFields settings={LIMITS} values={plan} />
                </Ask>
                <Ask
                  label="Delete"
                  of={name}
                  tone="danger"
                  title={`Delete ${name}?`}
                  onSubmit={() => savePlan(name, null)}
                />
              </>
            ),
        }}
      />
    </Card>
  );
}
