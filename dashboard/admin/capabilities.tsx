import { Plus } from "lucide-react";
import type { ReactNode } from "react";
import {
  deleteCapability,
  listCapabilities,
  registerCapability,
} from "../../protocol/api/grants.ts";
import { call } from "../api/client.ts";
import { useList } from "../api/queries.ts";
import { Ask } from "../ui/actions.tsx";
import { Field, type Fields } from "../ui/form.tsx";
import { Card } from "../ui/page.tsx";
import { ListTable } from "../ui/table.tsx";

export function Capabilities(): ReactNode {
  const register = (fields: Fields): Promise<unknown> =>
    call(registerCapability, {
      body: { name: fields.text("name") ?? "", description: fields.text("description") },
    });
  const adding = (
    <Ask label="New capability" icon={Plus} submit="Register" onSubmit={register}>
      <Field label="Name" name="name" required placeholder="shell:connect" />
      <Field label="Description" name="description" />
    </Ask>
  );
  return (
    <Card
      title="Registered capabilities"
      lead="An agent offers its tunnel under one, and a grant says who may use it."
      actions={adding}
    >
      <ListTable
        list={useList(listCapabilities)}
        keyOf={({ name }) => name}
        empty="There are none."
        columns={{
          Name: ({ name }) => <code>{name}</code>,
          Description: ({ description }) => description,
          Actions: ({ name }) => (
            <Ask
              label="Remove"
              of={name}
              tone="danger"
              title={`Remove ${name}?`}
              onSubmit={() => call(deleteCapability, { params: { name } })}
            >
              <p>Its grants go with it, and their connections end.</p>
            </Ask>
          ),
        }}
      />
    </Card>
  );
}
