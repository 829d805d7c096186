import type { ReactNode } from "react";
import { useLocation } from "wouter";
import { listRows, listTables } from "../../protocol/api/database.ts";
import { HIDDEN } from "../../protocol/api/sign-in-settings.ts";
import { useList } from "../api/queries.ts";
import { Page } from "../ui/page.tsx";
import { ListTable } from "../ui/table.tsx";

export function DatabasePage({ table = "tunnels" }: { table?: string }): ReactNode {
  const [, navigate] = useLocation();
  const tables = useList(listTables).data ?? [];
  const rows = useList(listRows, { params: { table } });
  const columns = (tables.find(({ name }) => name === table)?.columns ?? []).map((name) => [
    name,
    (row: Record<string, unknown>) => cellOf(row[name]),
  ]);
  const choosing = (
    <select
      aria-label="Table"
      value={table}
      onChange={({ target }) => navigate(`/admin/database/${target.value}`)}
    >
      {tables.map(({ name }) => (
        <option key={name}>{name}</option>
      ))}
    </select>
  );
  return (
    <Page title="Database" lead="Read-only, newest first, with secrets hidden." actions={choosing}>
      <ListTable
        isWide
        list={rows}
        keyOf={JSON.stringify}
        columns={Object.fromEntries(columns)}
        empty="This table has no rows."
      />
    </Page>
  );
}

function cellOf(value: unknown): ReactNode {
  const text = typeof value === "string" ? value : JSON.stringify(value);
  return (
    <code className={value === null || value === HIDDEN ? "muted" : undefined} title={text}>
      {text}
    </code>
  );
}
